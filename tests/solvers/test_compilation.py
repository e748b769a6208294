"""The cache of compiled code follows every source, and is optional."""

import os
import shutil
import subprocess
import sys

import pytest

from markovsd._common.compilation import PACKAGE, source_digest
from tests.support import close

DECAY = """
import networkx as nx
import markovsd as msd
graph = nx.DiGraph([("a", "b", {"flow": "0.5 * a^2"})])
graph.nodes["a"]["initial"] = 1
print(float(msd.solve(msd.StockFlow.from_graph(graph), 2, method="euler", dt=1)["a"]))
"""


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(PACKAGE, tmp_path / "markovsd", ignore=ignored)


def printed(script, package, **environment):
    inherited = {name: text for name, text in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    settings = {"cwd": package.parent, "env": inherited | environment, "text": True}
    return subprocess.check_output([sys.executable, "-c", script], **settings).strip()


@pytest.mark.parametrize("edited", ["stockflow/compilation/program.py", "_common/split_mix.py"])
def test_the_key_changes_with_any_source(copy, edited):
    entry = "stockflow/integration/interpreter.py"
    assert source_digest.__wrapped__(copy / entry, copy) == source_digest(PACKAGE / entry)
    (copy / edited).write_bytes((copy / edited).read_bytes() + b"\n")
    assert source_digest.__wrapped__(copy / entry, copy) != source_digest(PACKAGE / entry)


def test_an_edited_constant_in_another_file_takes_effect(copy):
    (copy / "constant.py").write_text("FACTOR = 2\n")
    (copy / "loop.py").write_text(
        "from markovsd._common.compilation import compiled\n"
        "from markovsd.constant import FACTOR\n"
        "@compiled\n"
        "def scaled(x):\n"
        "    return FACTOR * x\n"
    )
    script = "from markovsd.loop import scaled; print(scaled(5))"
    assert printed(script, copy) == "10"
    assert list(copy.glob("__pycache__/loop.*.nbi"))
    (copy / "constant.py").write_text("FACTOR = 30\n")
    assert printed(script, copy) == "150"


def test_stocks_and_flows_run_where_no_cache_can_be_written(copy):
    blocked = copy / "stockflow" / "__pycache__"
    blocked.write_text("a file, where the folder would be")
    homeless = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked))
    close(float(printed(DECAY, copy, **homeless)), 0.375)
