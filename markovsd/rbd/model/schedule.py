"""When the proof tests fall, as one pattern that repeats."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import SolverError, listing
from markovsd.rbd.model.block import Leaf

MOST_TESTS = 20_000  # in one cycle


class Schedule(NamedTuple):
    """The `times` of the tests, and the `leaves` at each. Those after `lead_in` repeat."""

    times: Floats
    leaves: list[Mask]
    lead_in: int


def common_period(intervals: Sequence[float]) -> float:
    """Return the least common multiple of some intervals, if it is within reach."""
    shortest = min(intervals)
    ratios = [Fraction(interval / shortest).limit_denominator(MOST_TESTS) for interval in intervals]
    cycles = math.lcm(*(ratio.numerator for ratio in ratios))
    exact = np.allclose(np.array(ratios, float) * shortest, intervals, rtol=1e-11, atol=0)
    if cycles > MOST_TESTS or not exact:
        raise SolverError(
            f"the test intervals {listing(sorted(set(intervals)))} share no cycle of under "
            f"{MOST_TESTS:,} tests; round them to multiples of one step"
        )
    return shortest * cycles


def schedule(leaves: Sequence[Leaf]) -> Schedule | None:
    """Return the leaves' tests, to the end of their first common cycle, if there are any."""
    tests = {row: u.test for row, leaf in enumerate(leaves) for u in leaf.own_units if u.test}
    if not tests:
        return None
    period = common_period([test.interval for test in tests.values()])
    settled = max(max((test.first or 0) - test.interval, 0.0) for test in tests.values())
    if settled > MOST_TESTS * min(test.interval for test in tests.values()):
        raise SolverError(f"over {MOST_TESTS:,} tests come before the last unit's first one")
    due: dict[float, Mask] = {}

    def on(time: float) -> Mask:
        return due.setdefault(float(f"{time:.13g}"), np.zeros(len(leaves), dtype=bool))

    on(settled + period)
    for row, test in tests.items():
        first = test.first or test.interval
        for count in range(math.floor((settled + period - first) / test.interval + 1e-9) + 1):
            on(first + count * test.interval)[row] = True
    if settled:
        on(settled)
    times = np.array(sorted(due))
    lead_in = int(np.searchsorted(times, settled * (1 + 1e-12), side="right"))
    return Schedule(times, [due[time] for time in times], lead_in)
