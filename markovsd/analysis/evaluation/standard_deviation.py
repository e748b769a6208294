"""The standard deviation of the time to the first failure, from its first two moments."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.errors import SolverError
from markovsd.rbd.combinatorial.basic_modules import ChainModule
from markovsd.rbd.combinatorial.mean_lifetime import mean_lifetime
from markovsd.rbd.combinatorial.modules import Module
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient.piecewise import PiecewiseChain
from markovsd.solvers.transient.problem import Options

LARGEST_MEAN = 1e140  # a larger mean has a square that is too near to overflow
FINEST = 1e-14  # the smallest relative error that the moments can have
ZERO_VARIANCE = 1e-13  # relative to the second moment: a smaller variance is rounding error


def of_module(lifetime: Module, tolerance: float) -> float:
    """Return the standard deviation for a module that ends at its failure."""
    return from_moments(partial(mean_lifetime, lifetime), tolerance)


def of_process(lifetime: PiecewiseChain, options: Options) -> float:
    """Return the standard deviation for a process that ends at its failure."""
    if len(lifetime.segments) > 1 or lifetime.loop is not None or lifetime.varying:
        module = ChainModule(lifetime, np.zeros(lifetime.size), True, options)
        return of_module(module, options.tolerance)

    def moment(tolerance: float, order: int) -> float:
        solve = horizon.time_to_absorption if order == 1 else horizon.second_moment
        return solve(lifetime, replace(options, tolerance=tolerance))

    return from_moments(moment, options.tolerance)


def from_moments(moment: Callable[[float, int], float], tolerance: float) -> float:
    """Subtract the moments, computed accurately enough to make up for the cancellation."""
    fine = max(tolerance / 100, FINEST)
    while True:
        with error_estimates.gathered() as noted:
            if not 0 < (mean := moment(fine, 1)) < math.inf:
                return mean
            if not 1 / LARGEST_MEAN < mean < LARGEST_MEAN:
                raise SolverError(
                    "the square of the time is beyond floating point; change its unit"
                )
            if (square := moment(fine, 2)) == math.inf:
                return square
        variance = square - mean**2
        if variance < ZERO_VARIANCE * square:  # a fixed lifetime
            return 0.0
        worst, gain = error_estimates.worst(noted), 1.5 * square / variance
        if gain * fine <= tolerance or fine == FINEST:
            reason = worst.reason or "the lifetime varies very little"
            error_estimates.note(gain * max(worst.error, fine), reason)
            return math.sqrt(variance)
        fine = max(tolerance / gain / 2, FINEST)
