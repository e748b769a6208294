import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import markovsd as msd
from markovsd.cli.main import main
from markovsd.formats.files import examples
from tests.support import close


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def command(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    monkeypatch.chdir(tmp_path)
    (tmp_path / "pump.csv").write_text("from,to,rate\nup,down,lam\ndown,up,0.09\n")
    return command


def test_the_main_job(tmp_path):
    line = "compare standby-generator --until 30 --dt 0.25 --plot out.png"
    command = [sys.executable, "-m", "markovsd", *line.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    *_, last, _, errors = (row.split() for row in done.stdout.splitlines())
    close(list(map(float, last)), [30, 0.8825086169843581, 0.8825711872388583, 0.8825711872388583])
    assert float(errors[-2]) < 1e-9 < float(errors[-3])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert not done.stderr


def test_solve_with_changes_to_the_model(run, tmp_path):
    run("solve pump.csv --until 10 --set lam=1/100 --down down --initial down --output out.json")
    saved = json.loads((tmp_path / "out.json").read_text())
    close([saved["availability"][-1], saved["long-run unavailability"]], [0.5689085029457019, 0.1])


def test_an_equipment_list_with_its_flags(run, tmp_path):
    text = "Tag,Qty,Failure rate (1/year),MTTR (h),Trade,Capacity\nPompe é,2,87.6,10,fitter,50\n"
    (tmp_path / "list.csv").write_text(text, encoding="cp850")
    line = "list.csv --time-unit h --crews fitter=1 --policy fifo --demand 100 --encoding cp850"
    found = json.loads(run(f"explain {line} production_availability --json"))
    close(found["value"], (1 + 0.2 / 2) / (1 + 0.2 + 0.02), 1e-9)
    assert found["low"] < found["value"] < found["high"]
    by_unit = json.loads(run(f"explain {line} contributions --json"))["value"]
    close(by_unit["Pompe é1"]["unavailability"], 0.12 / 1.22, 1e-9)
    solved = json.loads(run(f"solve {line} --until 10 --points 2 --json --tolerance 1e-4"))
    close(solved["MTTF"], 50)
    close(solved["intervals"]["MTTF"]["high"], 50.005)
    assert run(f"report {line}") == "list-report.html\n"
    assert f"markovsd report {line}" in (tmp_path / "list-report.html").read_text(encoding="utf-8")


def test_a_simulated_answer_and_the_cut_sets(run):
    line = "explain standby-generator mttf --method simulation --tolerance 0.05 --time-limit 600"
    found = json.loads(run(f"{line} --seed 3 --json"))
    assert found["basis"] == "statistical"
    assert 0.9 * 575 / 3 < found["low"] < 575 / 3 < found["high"]
    assert run("cut-sets bridge --max-size 2") == "A, B\nD, E\n"
    assert "pump1, pump2\n" in run("cut-sets pump-station")
    assert "(to the availability; exact" in run("explain pump-station importance")


@pytest.mark.parametrize("name", ["standby-generator", "standby-blocks"])
def test_solve_by_euler_into_a_table(run, name):
    assert "191.6666667" in run(f"solve {name} --until 30 --dt 5 --output out.csv --plot out.svg")
    close(pd.read_csv("out.csv")["reliability"].iloc[-1], 0.8812050876639063)


@pytest.mark.filterwarnings("ignore::markovsd.AccuracyWarning")  # the plants are simulated
@pytest.mark.parametrize("name", examples())
def test_every_example_is_listed_drawn_and_solved(run, tmp_path, name, little_work):
    assert name in run("examples")
    (tmp_path / "copy.toml").write_text(run(f"examples {name}"))
    run("draw copy.toml --plot out.pdf")
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")
    last = run("solve copy.toml --until 20 --points 2").splitlines()[2]
    close(float(last.split()[2]), msd.unreliability(msd.example(name), 20), 1e-9)


@pytest.mark.parametrize("target", ["x.toml --markov", "x.tra"])
def test_convert_a_diagram_to_a_chain(run, target):
    run(f"convert standby-blocks {target}")
    chain = msd.load(target.split()[0])
    assert isinstance(chain, msd.Chain)
    close(msd.mttf(chain), 575 / 3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve standby-generater --until 1", "did you mean 'standby-generator'"),
        ("solve missing.csv --until 1", "missing.csv: cannot be read"),
        ("solve pump.csv --until 1", "row 2.*'lam'"),
        ("solve duplex", "--until"),
        ("solve duplex --until -1", "--until must be positive"),
        ("solve duplex --until 1 --set mtr=1", "did you mean 'mttr'"),
        ("solve duplex --until 1 --set mttr", "NAME=VALUE"),
        ("solve duplex --until 1 --down nome", "did you mean 'none'"),
        ("solve duplex --until 1 --method ode --dt 1", "dt is the step"),
        ("solve bridge --until 1 --down A", "for chains"),
        ("solve duplex --until 1 --plot nowhere/x.png", "no such folder"),
        ("solve pump.csv --until 1 --output pump.csv", "would be lost"),
        ("compare duplex --until 1e9 --dt 1e-3", "1e.12 steps"),
        ("convert flights x.csv", "save as .toml"),
        ("explain duplex mtff", "did you mean 'mttf'"),
        ("explain duplex mttf --until 5", "mttf takes no --until"),
        ("explain duplex reward-rate", "needs --reward"),
        ("explain duplex mttf --tolerance 2", "tolerance is relative"),
        ("explain duplex mttf --time-unit h", "not a table"),
        ("explain pump-station mttf --crews 1.5", "--crews"),
        ("draw gas-plant --group bosters --plot x.png", "did you mean 'boosters'"),
        ("report duplex --output x.pdf", "extension"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_a_mistake_is_one_line(run, line, message):
    assert re.fullmatch(f"markovsd: error: .*{message}.*\n", run(line, status=1))


def test_fitted_times_leave_the_chain_small_enough_to_compare(run):
    last = run("compare bridge --until 372.72163386136 --method expm --method uniformization")
    close(float(last.splitlines()[-3].split()[1]), 0.9, 0.01)


@pytest.mark.parametrize(
    "line",
    [
        "solve {}.toml --until 1",
        "solve duplex --until 1 --output {}.csv",
        "convert duplex {}.tra",
        "draw duplex --plot {}/x.png",
    ],
)
def test_an_overlong_name_is_one_line(run, line):
    assert re.fullmatch("markovsd: error: .*too long\n", run(line.format("x" * 300), status=1))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("examples > /dev/full", "markovsd: error: the output: No space left on device\n"),
        ("--help > /dev/full", "markovsd: error: the output: No space left on device\n"),
        ("examples >&-", ""),
        ("--help | true", ""),
        ("solve nothing --until 1 2>&1 | true", ""),
    ],
)
def test_output_that_cannot_be_written_gives_no_traceback(line, message):
    command = f"{sys.executable} -m markovsd {line}"
    assert subprocess.run(command, shell=True, capture_output=True, text=True).stderr == message


def test_a_table_with_times(run, tmp_path):
    (tmp_path / "timed.csv").write_text("from,to,rate,time\nup,down,0.1,\ndown,up,,mttr\n")
    model = "timed.csv --set mttr=2 --down down"
    found = json.loads(run(f"compare {model} --until 1 --points 2 --method euler --json"))
    assert found["reference"] == "renewal"
    close(found["renewal"][-1], 0.9048374180359595)  # exp(-0.1): no repair has ended
    run(f"convert {model} --output timed.toml")
    close(json.loads(run("explain timed.toml unavailability --json"))["value"], 1 / 6)
    assert "to_markov" in run("convert timed.toml timed.tra", 1)


def test_a_chain_that_is_simulated_saves_its_curves(run, tmp_path):
    rows = "a,b,1,,", "a,failed,,2,long", "b,failed,,2,long", "b,a,,0.5,"
    (tmp_path / "two.csv").write_text("\n".join(["from,to,rate,time,clock", *rows]))
    run("solve two.csv --until 3 --points 3 --time-limit 0.1 --output out.json")
    assert json.loads((tmp_path / "out.json").read_text())["reliability"] == [1, 1, 0]
