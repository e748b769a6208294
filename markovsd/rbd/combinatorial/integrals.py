"""Means and totals over time of a block diagram that is solved in modules."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import Floats
from markovsd.rbd.combinatorial.modules import Module
from markovsd.rbd.structure.schedule import common_period
from markovsd.solvers.numerics.quadrature import running_integral

Function: TypeAlias = Callable[[Floats], Floats]  # from times to time x quantity, never negative

RATIO = 4.0  # between neighbouring knots
BLOCK = 100_000  # times evaluated at once, which bounds the memory
CYCLES_PER_SECOND = 300  # of proof tests, that are integrated


def totals(module: Module, function: Function, times: Floats, tolerance: float) -> Floats:
    """Return the integral from zero to each time."""
    until = float(times.max(initial=0.0))
    if not until:
        return np.zeros((len(times), function(np.zeros(1)).size))
    cycles = until / min(module.periods, default=math.inf)
    budget.require_time(
        cycles / CYCLES_PER_SECOND, f"{cycles:.3g} test intervals", "ask for the long run"
    )
    knots = np.union1d(first_knots(module, until), times)

    def in_blocks(times: Floats) -> Floats:
        return np.concatenate([function(t) for t in np.array_split(times, 1 + len(times) // BLOCK)])

    sums, error = running_integral(in_blocks, knots, tolerance)
    error_estimates.note(error, "the integral over time does not converge")
    return np.asarray(sums[np.searchsorted(knots, times)])


def first_knots(module: Module, until: float) -> Floats:
    """Return the times of the jumps, each followed by knots that resolve the fastest transient."""
    kinks = [kink for kink in module.kinks if kink < until]
    starts = np.union1d([0.0, *kinks], module.boundaries(until))
    gaps = np.diff(starts, append=until)
    quickest = min([*module.scales, gaps.max()])
    offsets = quickest * RATIO ** np.arange(math.log(gaps.max() / quickest, RATIO))
    return np.append(starts, (starts[:, None] + offsets)[offsets < gaps[:, None]])


def steady_state_mean(module: Module, function: Function, tolerance: float) -> Floats:
    """Return the long-run value, which for tested units is the mean over their common cycle."""
    if not module.periods:
        return np.asarray(function(np.zeros(1))[0])
    period = common_period(module.periods)
    return np.asarray(totals(module, function, np.array([period]), tolerance)[0] / period)
