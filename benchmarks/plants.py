"""Plants too large for one Markov chain."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import markovsd as msd
from benchmarks import event_peers
from benchmarks.timing import Row, Run, error_of, run, standalone, versus
from tests import plants

WEAR_OUT = msd.Weibull(shape=1.2, scale=120_000)
LONG_RUN, MISSION = (msd.unavailability, {}), (msd.unreliability, {"t": 43800})
MEAN = msd.mean_unavailability, {"t": plants.TWENTY_YEARS}
PRODUCTION = msd.production_availability, {"t": plants.TWENTY_YEARS}
OUTPUT = msd.reward_rate, {"name": "capacity"}
# The title, the model, the question, the reference, the tolerance and the seconds allowed.
CASES: list[tuple[str, Any, Any, float | None, float, float]] = [
    ("5 standby pairs", plants.standby_pairs(5), LONG_RUN, 6.793378321e-6, 1e-8, 3),
    ("20 pairs that rarely fail", plants.standby_pairs(20, 0.01), LONG_RUN, 7.92009e-9, 1e-5, 5),
    ("20 pairs", plants.standby_pairs(20), LONG_RUN, 8.01926e-5, 0.01, 5),
    ("50 pairs", plants.standby_pairs(50), LONG_RUN, 7.48481e-4, 0.01, 5),
    ("250 pairs", plants.standby_pairs(250, 0.1), LONG_RUN, 7.30442e-4, 0.01, 5),
    ("100 units, shared crews", plants.shared_crews(), LONG_RUN, 2.41822751670825e-6, 1e-9, 1),
    ("a wind farm", plants.wind_farm(), OUTPUT, 77.45817364186, 1e-9, 1),
    ("a fixed repair", plants.fixed_repair(), LONG_RUN, 2.856281511593e-4, 1e-9, 1),
    ("a disk array", plants.disk_array(), MISSION, 7.9643e-9, 1e-4, 2),
    ("the same, Weibull lifetimes", plants.disk_array(WEAR_OUT), MISSION, 1.7502e-9, 0.01, 10),
    ("25 groups of trains", plants.trains(), MEAN, 0.00148794, 0.01, 15),
    ("`data-centre`", msd.example("data-centre"), LONG_RUN, None, 0.01, 15),
    ("`gas-plant`", msd.example("gas-plant"), PRODUCTION, None, 0.01, 15),
]  # fmt: skip


def rows() -> Iterator[Row]:
    msd.simulate(plants.trains(1), 1, runs=1)  # translates the simulator to machine code
    msd.unavailability(plants.standby_pairs(5, 0.9), tolerance=1e-8)  # loads the kernels of numba
    for case in CASES:
        yield timed_answer(*case)
    best_age = partial(
        msd.optimize, plants.age_replacement(300), msd.cost_rate, {"pump.overhaul.age": (50, 3000)}
    )
    ours = run(lambda: best_age().parameters["pump.overhaul.age"], 493.04695759663)
    yield standalone("the optimal overhaul age", ours, "", "2 s", ours.seconds <= 2, 1e-8)
    yield from _events()
    yield _state_generation()
    yield _coverage()


def timed_answer(
    task: str, model: Any, question: Any, expected: float | None, tolerance: float, seconds: float
) -> Row:
    """Time one answer. Its interval must be as narrow as asked, and near the reference."""
    start = time.perf_counter()
    found = msd.explain(model, question[0], tolerance=tolerance, **question[1])
    ours = Run(time.perf_counter() - start, expected and error_of(found.value, expected))
    size = 1 - found.value if 0.5 < found.value < 1 else found.value
    width = max(found.high - found.value, found.value - found.low) / size
    met = ours.seconds <= seconds and width <= 1.001 * tolerance
    target = f"{tolerance:g} in {seconds:g} s"
    return standalone(task, ours, f"{found.basis}, {width:.0e}", target, met, 1.5 * tolerance)


def _per_event(model: msd.System, runs: int) -> Run:
    """Return the time of a million events on one core."""
    with ThreadPoolExecutor(1) as core:
        simulate = partial(msd.simulate, model, plants.TWENTY_YEARS, runs=runs, executor=core)
        return Run(run(simulate).seconds / simulate().events * 1e6, None)


def _events() -> Iterator[Row]:
    ours, peer = _per_event(plants.trains(), 1000), partial(event_peers.simpy_trains, 5)
    in_simpy = Run(run(peer).seconds / peer() * 1e6, None)
    yield versus("the trains: a million events on one core, against SimPy", ours, in_simpy, 10)
    runs = run(partial(msd.simulate, plants.trains(), plants.TWENTY_YEARS, runs=50))
    in_repyability = run(partial(event_peers.repyability_trains, 50))
    yield versus("50 runs of the trains, against RePyability", runs, in_repyability, 1)
    throughput = 1 / ours.seconds
    yield standalone(
        "the trains: the throughput on one core",
        ours,
        f"{throughput:.1f}M events/s",
        "4M",
        throughput >= 4,
    )
    larger = _per_event(plants.trains(250, 20), 200)
    cost = larger.seconds / ours.seconds
    yield standalone("the same with 750 units", larger, f"{cost:.1f}x the cost", "2x", cost <= 2)
    set_up = run(lambda: msd.simulate(plants.trains(), 1, runs=1))
    yield standalone("the trains: set-up", set_up, target="0.3 s", met=set_up.seconds < 0.3)


def _state_generation() -> Row:
    convert = partial(msd.to_markov, plants.standby_pairs(4))
    ours = run(convert)
    throughput = convert().generator.shape[0] / ours.seconds
    task = "generate the states of 4 standby pairs with a queue"
    return standalone(task, ours, f"{throughput / 1e3:.0f}k states/s", "300k", throughput >= 3e5)


def _coverage() -> Row:
    start, missed = time.perf_counter(), 0
    for model, measure, arguments, value in plants.known_answers():
        for seed in range(200):
            options = {"method": "simulation", "tolerance": 0.2, "seed": seed}
            found = msd.explain(model, measure, **arguments, **options)
            missed += not found.low <= value <= found.high
    ours = Run(time.perf_counter() - start, None)
    return standalone("1,000 intervals at 99 %", ours, f"{missed} miss", "20", missed <= 20)
