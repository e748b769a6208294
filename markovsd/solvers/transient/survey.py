"""Find where rates that change with time turn or jump.

An adaptive integrator sees only the times at which it evaluates, and can stride over a whole
rise and fall. It cannot once it restarts at every turn, as each rate is then monotone.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import SolverError
from markovsd.solvers.numerics.rates import VaryingRates

SAMPLES = 8192  # evenly spaced, and as many again in proportion to the time
EARLIEST = 1e-12  # of the last time
MOST_TURNS = 10_000
PER_TURN = 20  # samples, with fewer of which some turns may have been missed
NOISE = 1e-12  # relative


def surveyed(rates: VaryingRates, start: float, end: float) -> VaryingRates:
    """Return the rates with their turns and jumps between two times among their breaks."""
    count = SAMPLES
    while True:
        times = _probes(start, end, count)
        values = rates.sample(times)
        if not (valid := ((values >= 0) & (values < np.inf)).all(axis=0)).all():
            rates.values(times[valid.argmin()])  # raises, naming the edge
        turns = np.unique(np.concatenate([times[_turns(row)] for row in values]))
        if len(turns) > MOST_TURNS:
            raise SolverError(
                f"the rates rise and fall over {MOST_TURNS // 2:,} times by t={end:g}; write a "
                "pattern that repeats as Phased(..., repeat=True)"
            )
        if len(turns) * PER_TURN <= count:
            break
        count *= 4
    jumps = np.unique(np.concatenate([*_jumps(rates.sample, times, values)]))
    # A turn right beside a jump is that jump.
    beside = np.searchsorted(times, jumps)[:, None] - np.arange(2)
    found = [*jumps, *np.setdiff1d(turns, times[beside])]
    new = [t for t in found if not np.isclose(t, rates.breaks, rtol=NOISE, atol=0).any()]
    return replace(rates, breaks=tuple(sorted({*rates.breaks, *map(float, new)})))


def _probes(start: float, end: float, count: int) -> Floats:
    """Return times that are slightly uneven, so as to keep in step with no cycle."""
    steps = np.arange(count)
    shares = (steps + 0.25 + (steps * (5**0.5 - 1) / 2) % 1 / 2) / count
    first = max(start, EARLIEST * end)
    return np.union1d(start + (end - start) * shares, first * (end / first) ** shares)


def _changes(values: Floats) -> Floats:
    changes = np.diff(values)
    return np.where(np.abs(changes) > NOISE * values[..., 1:], changes, 0.0)


def _turns(values: Floats) -> Integers:
    """Return the places at which a rise or a fall ends, and at which the opposite begins."""
    changes = _changes(values)
    moving = np.flatnonzero(changes)
    turning = np.flatnonzero(np.diff(np.sign(changes[moving])))
    return np.append(moving[turning] + 1, moving[turning + 1])


def _jumps(sample: Callable[[Floats], Floats], times: Floats, values: Floats) -> Iterator[Floats]:
    """Bisect each interval that is far steeper than both its neighbours, for each rate."""
    for law, row in enumerate(values):
        slopes = np.pad(np.abs(np.diff(row)) / np.diff(times), 1, mode="reflect")
        steep = slopes[1:-1] > 100 * np.maximum(slopes[:-2], slopes[2:])
        places = np.flatnonzero(steep & (_changes(row) != 0))
        low, high, before, after = times[places], times[places + 1], row[places], row[places + 1]
        for _ in range(55 if len(places) else 0):
            middle = (low + high) / 2
            value = sample(middle)[law]
            passed = np.abs(value - before) > np.abs(value - after)
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        yield high
