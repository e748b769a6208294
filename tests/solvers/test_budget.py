import logging

import pytest

from markovsd._common import budget, progress


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/jobs/one", {"jobs/memory.max": "1000", "jobs/one/memory.max": "max"}),
        ("0::/", {"memory.max": "1000\n"}),
        ("4:cpu,memory:/seen/from/outside", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_a_control_groups_limit_is_found(tmp_path, line, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": f"3:pids:/\n{line}\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert budget._of_control_groups(tmp_path) == [1000]


def test_a_script_is_told_once_of_long_work(monkeypatch, caplog):
    clock = iter([0, 40, 40, 80, 80])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with caplog.at_level(logging.WARNING), progress.progress("expm", 4) as report:
        report(1)
        report(2)
    assert caplog.messages == [
        "markovsd: expm has run for 40 seconds, and needs about 120 more; Ctrl-C stops it"
    ]
