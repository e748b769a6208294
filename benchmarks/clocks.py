"""State diagrams with fixed and general times."""

from collections.abc import Iterator

import numpy as np

import markovsd as msd
from benchmarks.timing import Row, run, within_seconds
from markovsd.solvers.regenerative import one_period
from tests import clocked

CASES = {  # the model, a measure of its long run with its value, and the last time of its curve
    "a pair with inspection": (clocked.inspected_pair, msd.unavailability, 0.0195190790799, 1000),
    "a patience time": (clocked.patience_time, msd.availability, 0.760779508429, 50),
    "a rejuvenation timer": (clocked.rejuvenation, msd.unavailability, 0.00678115432032, 100),
    "a cold pair, lognormal repair": (
        clocked.lognormal_pair,
        msd.unavailability,
        3.5542575146e-4,
        1000,
    ),
    "a Weibull edge": (clocked.weibull_edge, msd.mttf, 63.173615527, 200),
}
REPAIRS = {
    "fixed": 1.0,
    "lognormal": msd.Lognormal(mean=1, sd=0.5),
    "Weibull of shape 0.5": msd.Weibull(shape=0.5, scale=0.5),
}


def rows() -> Iterator[Row]:
    for name, case in CASES.items():
        yield from _small(name, *case)
    for name, time in REPAIRS.items():
        yield _queue(name, time)


def _small(name, model, measure, expected, last) -> Iterator[Row]:
    def uncached(task):
        one_period._exponential_means.cache_clear()
        return task(model())

    yield within_seconds(
        f"{name}: {measure.__name__}", run(lambda: uncached(measure), expected), 0.05
    )
    times = np.linspace(0, last, 200)
    ours = run(lambda: uncached(lambda chain: msd.availability(chain, times)))
    yield within_seconds(f"its availability at 200 times up to {last:,}", ours, 0.5)


def _queue(name, time) -> Row:
    """Time a queue at a load of 0.7, whose crew is idle for the rest of the time."""
    ours = run(
        lambda: msd.steady_state(clocked.repair_queue(2000, 0.7, time, down=range(20, 2000)))[0],
        0.3,
    )
    return within_seconds(f"2,000 states, long run: one repair clock, {name}", ours, 5)
