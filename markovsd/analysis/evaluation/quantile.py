"""The time at which a reliability has fallen to a value."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd.solvers.numerics.curve import Curve


def quantiles(curve: Callable[[Floats], Curve], scales: Sequence[float], levels: Floats) -> Floats:
    """Return a row for each level, given a life's curve and the spans over which it changes."""
    return np.array([_life_at(curve, scales, level) for level in levels.tolist()]).reshape(-1, 1)


def _life_at(
    curve: Callable[[Floats], Curve], scales: Sequence[float], reliability: float
) -> float:
    """Find the time by Brent's method, on the logarithms of time and cumulative hazard."""
    from scipy.optimize import brentq

    def cumulative_hazard(time: float) -> float:
        return float(curve(np.array([time])).cumulative_hazard[0])

    def excess(log_time: float) -> float:
        with error_estimates.gathered():  # only the error at the answer matters
            return math.log(max(cumulative_hazard(math.exp(log_time)), 1e-300) / wanted)

    wanted = -math.log(reliability) if reliability else math.inf
    if cumulative_hazard(0.0) >= wanted:
        return 0.0
    if wanted == math.inf or not scales:
        return math.inf
    there = here = math.log(min(scales))
    gap = first = excess(here)
    while gap * first > 0:
        here, there = there, there - math.copysign(min(1 + abs(gap), 7.0), gap)
        if abs(there) > 650:
            return math.exp(there) if there < 0 else math.inf
        gap = excess(there)
    time = math.exp(brentq(excess, here, there, xtol=1e-14) if first else here)
    cumulative_hazard(time)  # notes the error
    return time
