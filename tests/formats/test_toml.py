"""The files in format_1 stay as they are for good: every release must open them."""

import os
from pathlib import Path

import networkx as nx
import pytest
from scipy import stats

import markovsd as msd
from markovsd.formats.files import examples
from tests.rbd.test_conversion import random_system
from tests.support import chain_of, graph_of

KEPT = Path(__file__).parent / "format_1"


def test_the_format_1_chain():
    graph = graph_of(("new", 1, "2*lam"), (1, (2, "b"), 0.25))
    graph.nodes["new"]["pos"] = 0, 1
    assert msd.load(KEPT / "chain.toml") == msd.Chain(
        graph,
        initial={"new": 0.75, 1: 0.25},
        parameters={"lam": 0.5},
        labels={"lost": (2, "b")},
        rewards={"output": {"new": 3, 1: -1}},
        breaks=[10],
    )


def test_the_format_1_mission():
    chain = chain_of(("new", "worn", "lam"), ("worn", "failed", 1), parameters={"lam": 0.1})
    first = msd.Phase(chain.replace(parameters={"lam": 0.3}, down=["worn", "failed"]), 2)
    second = msd.Phase(chain, 5, then={"worn": {"new": 0.9, "worn": 0.1}, "failed": "new"})
    assert msd.load(KEPT / "mission.toml") == msd.Phased([first, second], repeat=True, lead_in=1)


def test_the_format_1_diagram():
    pump = msd.Unit("pump", failure="lam", repair=1, capacity=1, cost={"cost": 2, "weight": 3})
    seal = msd.Unit("seal", reliability=0.9, cost=4)
    test = msd.ProofTest(10, first=5, coverage=0.9, diagnostic_coverage=0.5)
    grid = msd.Subsystem("grid", chain_of(("on", "off", 2)))
    a = msd.Unit("a", failure=msd.Weibull(shape=2, scale=9), age=1, duty_cycle=0.5)
    b = msd.Unit("b", failure=msd.Normal(mean=9, sd=1), dormant=0.25)
    c = msd.Unit("c", failure=msd.Gamma(shape=2, scale=3), repair=msd.Lognormal(mu=0, sigma=1))
    d = msd.Unit("d", failure=msd.PhaseType(initial=[1, 0], generator=[[-1, 1], [0, -2]]))
    switch = msd.Switch(probability=0.9, failure=0.1, repair=2, restarts=1, restart_probability=0.5)
    mesh = nx.DiGraph([("in", "out", {"block": seal})])
    mesh.nodes["in"]["block"] = msd.Unit("e", failure=stats.fisk(3, scale=2))
    whole = msd.Series(
        msd.Parallel(pump.copies(2)),
        msd.KOutOfN(2, grid, seal, msd.Unit("valve", failure=1e-3, test=test)),
        msd.Standby(a, b, switch=switch, monitored=False, switch_back=False),
        msd.LoadSharing(c, d, loads=[1, 3], exponent=2),
        msd.Network(mesh, "in", "out"),
    )
    assert msd.load(KEPT / "diagram.toml") == msd.System(
        whole,
        crews=1,
        policy="fifo",
        suspend_when_down=True,
        common_causes=[msd.CommonCause(pump.copies(2), 0.1)],
        demand=msd.Demand([1, 2], [3, 1]),
        parameters={"lam": 0.01},
    )


def round_trip(model, folder):
    msd.save(model, folder / "model.toml")
    return msd.load(folder / "model.toml")


@pytest.mark.parametrize(
    "path", [*examples().values(), *sorted(KEPT.iterdir())], ids=os.path.basename
)
def test_save_then_load(path, tmp_path):
    assert round_trip(msd.load(path), tmp_path) == msd.load(path)


@pytest.mark.parametrize("seed", range(20))
def test_random_diagrams_and_their_chains_survive_a_round_trip(seed, tmp_path):
    system = random_system(seed)
    for model in system, system.block, msd.to_markov(system, absorbing=True):
        assert round_trip(model, tmp_path) == model


def test_odd_names_survive_a_round_trip(tmp_path):
    names = ['a "b" \\', "x.y", "[t]\n#", "\N{SNOWMAN}"]
    block = msd.Series(msd.Unit(name, failure=1) for name in [*names, "series1"])
    chain = chain_of(*((name, True, 1) for name in names), initial=dict.fromkeys(names, 0.25))
    assert round_trip(block, tmp_path) == block
    assert round_trip(chain, tmp_path) == chain


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("chain", "format = 1", "format = 2", "format 2 is newer"),
        ("chain", "format = 1", "", "format = 1"),
        ("chain", "transitions", "transitons", "'transitons'; did you mean 'transitions'"),
        ("chain", "rate = 0.25", "rat = 0.25", "transition 2.*did you mean 'rate'"),
        ("chain", "[chain]", "[chain", "line 6"),
        ("mission", "duration = 5", "durration = 5", "phase 2.*did you mean 'duration'"),
        ("diagram", "age = 1", "ages = 1", r"units.a\].*did you mean 'age'"),
        ("diagram", "sd = 1", "std = 1", r"units.b\]: failure.*did you mean 'sd'"),
        ("diagram", "crews", "crew", "did you mean 'crews'"),
        ("diagram", '"c", "d"', '"c", "all"', "inside itself"),
        ("diagram", "copies = 2", "copies = 1000000000000", "over 100,000 units"),
    ],
)
def test_mistakes_are_named(tmp_path, name, old, new, message):
    (tmp_path / "x.toml").write_text((KEPT / f"{name}.toml").read_text().replace(old, new))
    with pytest.raises(msd.ModelError, match=message):
        msd.load(tmp_path / "x.toml")


def test_changes_apply_on_loading():
    assert msd.load(KEPT / "diagram.toml", crews=2, parameters={"lam": 1}).parameters == {"lam": 1}
    assert msd.load(examples()["bridge"], crews=1).crews == 1


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model.toml").write_text("old")
    with pytest.raises(msd.ModelError, match="function cannot be saved"):
        msd.save(chain_of(("a", "b", lambda t: t)), path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(msd.ModelError, match="No space left"):
        msd.save(msd.example("duplex"), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("failure = 0,001", "0,001 has a decimal comma"),
        ("pump = { failure = 1,5e-3, repair = 2 }", "1,5e-3 has a decimal comma"),
        ("failure = 2*lam", "bare word '2\\*lam' needs quotes"),
        ('of = ["a", pump]', "bare word 'pump' needs quotes"),
        ("block = \u201cplant\u201d", "curly quote"),
        ('name = "C:\\plant"', "a backslash"),
        ("repeat = True", "True in lower case"),
        ("failure = .5", "a digit on each side"),
        ('name = "pump', "left open"),
        ("\u03bb = 1", "in quotes"),
        ("format = 1", "given twice"),
    ],
)
def test_syntax_errors_get_a_hint(tmp_path, line, cause):
    (tmp_path / "x.toml").write_text(f"format = 1\n\n{line}\nother = 1\n", "utf-8")
    with pytest.raises(msd.ModelError, match=f"line 3: .*{cause}"):
        msd.load(tmp_path / "x.toml")
