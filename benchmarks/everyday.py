"""Everyday jobs, each compared with another program or with the time of one solution."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import markovsd as msd
from benchmarks.plants import timed_answer
from benchmarks.timing import Row, Run, run, within_factor, within_seconds
from tests import plants

GENERATORS = [3.239958583948639e-06, 0.0005214528833710849, 4.392309293213302e-07]
PFD = 0.002988856255706862


def rows() -> Iterator[Row]:
    yield _generators()
    yield from _safety_function()
    yield from _standby_pairs()
    yield from _long_tables()
    yield from _equipment_lists()
    yield from _missions()


def _outage_table(system: msd.System) -> list[float]:
    """Return the three answers by the capacity outage table of Billinton and Allan."""
    units, demand = list(system.units.values()), np.array(system.demand.levels)
    total = int(sum(unit.capacity for unit in units))
    probabilities, net_drops = np.zeros(total + 1), np.zeros(total + 1)
    probabilities[0] = 1.0
    for unit in units:
        up, size = unit.repair / (unit.repair + unit.failure), int(unit.capacity)
        raised = np.roll(probabilities, size)
        net_drops = (1 - up) * net_drops + up * np.roll(net_drops, size)
        net_drops += up * unit.failure * (probabilities - raised)
        probabilities = (1 - up) * probabilities + up * raised
    short = np.ceil(demand).astype(int) - 1  # the highest capacity that is too little
    down, delivered = (
        probabilities.cumsum()[short],
        (probabilities * np.arange(total + 1)).cumsum()[short],
    )
    return [down.mean(), (demand * down - delivered).mean(), net_drops.cumsum()[short].mean()]


def _generators() -> Row:
    def all_three() -> list[float]:
        system = plants.generators()
        measures = msd.unavailability, msd.unserved_demand, msd.failure_frequency
        return [measure(system) for measure in measures]

    peer = run(lambda: _outage_table(plants.generators()), GENERATORS)
    task = "build 90 generators, and get three measures; against an outage table in numpy"
    return within_factor(task, run(all_three, GENERATORS), peer, 10)


def _safety_function() -> Iterator[Row]:
    ours = run(lambda: msd.mean_unavailability(plants.safety_function(), plants.TWENTY_YEARS), PFD)
    yield within_seconds("a safety function: PFDavg over 20 years", ours, 0.5)
    question = msd.mean_unavailability, {"t": plants.TWENTY_YEARS}
    yield timed_answer("the same with one crew", plants.safety_function(1), question, None, 1e-3, 5)


def _standby_pairs() -> Iterator[Row]:
    def timed(study: Callable[..., Any], groups: int, **arguments: Any) -> Run:
        return run(lambda: study(plants.standby_pairs(groups, crews=None), **arguments))

    one = {groups: timed(msd.unavailability, groups) for groups in (6, 40)}
    yield within_seconds("40 standby pairs: one solution", one[40], 0.1)
    ours = timed(msd.importance, 40, measure=msd.availability)
    yield within_factor("their importance, against one solution", ours, one[40], 5)
    for groups, peer in one.items():
        ours = timed(msd.sensitivity, groups, measure=msd.unavailability)
        task = f"{groups} pairs: sensitivity to {4 * groups} rates, against one solution"
        yield within_factor(task, ours, peer, 10)


def write_long_table(file: Path, named: bool) -> None:
    """Write a million transitions among 200,000 states."""
    random, sources = np.random.default_rng(0), np.arange(200_000).repeat(5)
    targets = (sources + np.resize([1, 2, 7, 100, -1], len(sources))) % 200_000
    rates = random.random(len(sources)) if named else random.choice([0.1, 2e-3], len(sources))
    ends = [np.char.add("S" if named else "", states.astype(str)) for states in (sources, targets)]
    pd.DataFrame({"from": ends[0], "to": ends[1], "rate": rates}).to_csv(file, index=False)


def _equipment_lists() -> Iterator[Row]:
    for count, lines in (2, 4000), (1, 8000):
        data = np.random.default_rng(0).integers([5000, 4], [90000, 48], (lines, 2))
        table = pd.DataFrame(data, columns=["MTBF (h)", "MTTR (h)"])
        table = table.assign(Tag=[f"E-{line}" for line in range(lines)], Qty=count, Needed=1)
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(file := Path(folder, "list.csv"), index=False)
            ours = run(partial(msd.load, file))
        yield within_seconds(f"load an equipment list of 8,000 units in {lines:,} rows", ours, 2)


def _long_tables() -> Iterator[Row]:
    tasks = {
        True: "a CSV of a million transitions, against `pandas.read_csv`",
        False: "the same with numbered states and two different rates",
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "chain.csv")
        for named, task in tasks.items():
            write_long_table(file, named)
            yield within_factor(
                task, run(lambda: msd.load(file)), run(lambda: pd.read_csv(file)), 5
            )


def _missions() -> Iterator[Row]:
    for durations in (700, 30), (16, 8), (1, 1):
        mission, expected = plants.repeating_mission(17, *durations)
        task = "a repeating mission of 131,072 states, {} h and {} h".format(*durations)
        yield within_seconds(
            f"{task}: long run", run(partial(msd.unavailability, mission), expected), 30
        )
        yield within_seconds("its MTTF", run(partial(msd.mttf, mission)), 30)
