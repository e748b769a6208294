"""The time at which a reliability has fallen to a value."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd.solvers.numerics.curve import Curve

LONGEST_STEP = 7.0  # in the logarithm of time: a factor of about 1,000
LARGEST_LOG_TIME = 650  # a little below the logarithm of the largest float


def quantiles(curve: Callable[[Floats], Curve], scales: Sequence[float], levels: Floats) -> Floats:
    """Return a row for each level, given a survival curve and its time scales."""
    return np.array([_time_at(curve, scales, level) for level in levels.tolist()]).reshape(-1, 1)


def _time_at(
    curve: Callable[[Floats], Curve], scales: Sequence[float], reliability: float
) -> float:
    """Find the time by Brent's method, on the logarithms of time and cumulative hazard."""
    from scipy.optimize import brentq

    def cumulative_hazard(time: float) -> float:
        return float(curve(np.array([time])).cumulative_hazard[0])

    def excess(log_time: float) -> float:
        with error_estimates.gathered():  # only the error at the answer matters
            return math.log(max(cumulative_hazard(math.exp(log_time)), 1e-300) / target)

    target = -math.log(reliability) if reliability else math.inf
    if cumulative_hazard(0.0) >= target:
        return 0.0
    if target == math.inf or not scales:
        return math.inf
    trial = previous = math.log(min(scales))
    gap = first = excess(previous)
    while gap * first > 0:
        previous, trial = trial, trial - math.copysign(min(1 + abs(gap), LONGEST_STEP), gap)
        if abs(trial) > LARGEST_LOG_TIME:
            return math.exp(trial) if trial < 0 else math.inf
        gap = excess(trial)
    time = math.exp(brentq(excess, previous, trial, xtol=1e-14) if first else previous)
    cumulative_hazard(time)  # notes the error
    return time
