"""The standard deviation of the time to the first failure, from its first two moments."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.errors import SolverError
from markovsd.rbd.combinatorial.basic_modules import ChainModule
from markovsd.rbd.combinatorial.mean_life import mean_life
from markovsd.rbd.combinatorial.modules import Module
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient.piecewise import PiecewiseChain
from markovsd.solvers.transient.problem import Options

LARGEST = 1e140  # mean, whose square leaves room in a float


def of_life(life: Module, tolerance: float) -> float:
    """Return it for any module that ends at its failure."""
    return _from_moments(partial(mean_life, life), tolerance)


def of_process(life: PiecewiseChain, options: Options) -> float:
    """Return it for a process that ends at its failure."""
    if len(life.segments) > 1 or life.loop is not None or life.varying:
        return of_life(ChainModule(life, np.zeros(life.size), True, options), options.tolerance)

    def moment(tolerance: float, order: int) -> float:
        solve = horizon.time_to_absorption if order == 1 else horizon.second_moment
        return solve(life, replace(options, tolerance=tolerance))

    return _from_moments(moment, options.tolerance)


def _from_moments(moment: Callable[[float, int], float], tolerance: float) -> float:
    """Subtract, with the moments as much finer as the subtraction makes their errors coarser."""
    fine = max(tolerance / 100, 1e-14)
    while True:
        with error_estimates.gathered() as noted:
            if not 0 < (mean := moment(fine, 1)) < math.inf:
                return mean
            if not 1 / LARGEST < mean < LARGEST:
                raise SolverError(
                    "the square of the time is beyond floating point; change its unit"
                )
            if (square := moment(fine, 2)) == math.inf:
                return square
        variance = square - mean**2
        if variance < 1e-13 * square:  # a fixed life
            return 0.0
        worst, gain = error_estimates.worst(noted), 1.5 * square / variance
        if gain * fine <= tolerance or fine == 1e-14:
            error_estimates.note(
                gain * max(worst.error, fine), worst.reason or "the life varies very little"
            )
            return math.sqrt(variance)
        fine = max(tolerance / gain / 2, 1e-14)
