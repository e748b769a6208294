"""Find the turning points and the jumps of rates that change with time.

An adaptive integrator sees only the times at which it evaluates, and can step over a whole peak.
That cannot happen if it restarts at every turning point, as each rate is then monotone.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import SolverError
from markovsd.solvers.numerics.rates import VaryingRates

SAMPLES = 8192  # evenly spaced, and as many again in proportion to the time
EARLIEST = 1e-12  # of the last time
MAX_TURNS = 10_000
PER_TURN = 20  # samples, with fewer of which some turns may have been missed
NOISE = 1e-12  # relative
JUMP_RATIO = 100  # of an interval's slope to its neighbours', from which it holds a jump


def with_breakpoints(rates: VaryingRates, start: float, end: float) -> VaryingRates:
    """Return the rates, with their turning points and jumps in a time span added as breaks."""
    count = SAMPLES
    while True:
        times = _probes(start, end, count)
        values = rates.sample(times)
        if not (valid := ((values >= 0) & (values < np.inf)).all(axis=0)).all():
            rates.values(times[valid.argmin()])  # raises, naming the edge
        turns = np.unique(np.concatenate([times[_turning_points(row)] for row in values]))
        if len(turns) > MAX_TURNS:
            raise SolverError(
                f"the rates rise and fall over {MAX_TURNS // 2:,} times by t={end:g}; write a "
                "pattern that repeats as Phased(..., repeat=True)"
            )
        if len(turns) * PER_TURN <= count:
            break
        count *= 4
    jumps = np.unique(np.concatenate([*_jumps(rates.sample, times, values)]))
    # A turning point next to a jump is that same jump.
    beside = np.searchsorted(times, jumps)[:, None] - np.arange(2)
    found = [*jumps, *np.setdiff1d(turns, times[beside])]
    new = [t for t in found if not np.isclose(t, rates.breaks, rtol=NOISE, atol=0).any()]
    return replace(rates, breaks=tuple(sorted({*rates.breaks, *map(float, new)})))


def _probes(start: float, end: float, count: int) -> Floats:
    """Return sample times that are slightly uneven, so that they alias with no periodic rate."""
    steps = np.arange(count)
    shares = (steps + 0.25 + (steps * (5**0.5 - 1) / 2) % 1 / 2) / count
    first = max(start, EARLIEST * end)
    return np.union1d(start + (end - start) * shares, first * (end / first) ** shares)


def _changes(values: Floats) -> Floats:
    changes = np.diff(values)
    return np.where(np.abs(changes) > NOISE * values[..., 1:], changes, 0.0)


def _turning_points(values: Floats) -> Integers:
    """Return the places at which a rise or a fall ends, and at which the opposite begins."""
    changes = _changes(values)
    moving = np.flatnonzero(changes)
    turning = np.flatnonzero(np.diff(np.sign(changes[moving])))
    return np.append(moving[turning] + 1, moving[turning + 1])


def _jumps(sample: Callable[[Floats], Floats], times: Floats, values: Floats) -> Iterator[Floats]:
    """Bisect each interval that is far steeper than both its neighbours, for each rate."""
    for rate_index, row in enumerate(values):
        slopes = np.pad(np.abs(np.diff(row)) / np.diff(times), 1, mode="reflect")
        steep = slopes[1:-1] > JUMP_RATIO * np.maximum(slopes[:-2], slopes[2:])
        places = np.flatnonzero(steep & (_changes(row) != 0))
        low, high, before, after = times[places], times[places + 1], row[places], row[places + 1]
        for _ in range(55 if len(places) else 0):  # 55 halvings reach rounding
            middle = (low + high) / 2
            value = sample(middle)[rate_index]
            passed = np.abs(value - before) > np.abs(value - after)
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        yield high
