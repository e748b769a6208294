"""Distributions of time as the kernel reads them: a closed form, or a table of the inverse.

A time is drawn as the age at which the cumulative hazard H reaches an exponential variate.
"""

import math

from markovsd._common.arrays import Floats
from markovsd.simulation.translator.runtime import Record, divide, exp, power

TABLE_POINTS = 4096
# The logarithms of the cumulative hazards that a table spans: probabilities of 4e-18 in each tail.
LOWEST_LOG_HAZARD, HIGHEST_LOG_HAZARD = -40.0, 3.8
SPACING = (HIGHEST_LOG_HAZARD - LOWEST_LOG_HAZARD) / (TABLE_POINTS - 1)
LARGEST_EXPONENT = 700.0  # whose exponential does not overflow


class Distribution(Record):
    """A time. This class is a fixed one, and its subclasses are random."""

    scale: float  # to which the time is proportional


class ExponentialTime(Distribution):
    """A constant hazard, of one over the scale."""


class WeibullTime(Distribution):
    """A Weibull distribution."""

    shape: float


class TabulatedTime(Distribution):
    """Any other distribution, by its ages at even steps of log H.

    If some of the times never end, H has a finite limit L. The table then goes by
    -L log(1 - H / L), which has none.
    """

    ages: Floats  # at a scale of 1
    hazard_limit: float


def age_at(time: Distribution, cumulative_hazard: float) -> float:
    """Return the age at which the cumulative hazard has a value."""
    if isinstance(time, ExponentialTime):
        return time.scale * cumulative_hazard
    if cumulative_hazard <= 0:
        return 0.0
    if isinstance(time, WeibullTime):
        return time.scale * exp(math.log(cumulative_hazard) / time.shape)
    if isinstance(time, TabulatedTime):
        return _tabulated_age(time, cumulative_hazard)
    return time.scale


def cumulative_hazard_at(time: Distribution, age: float) -> float:
    """Return the inverse of `age_at`."""
    if not age:
        return 0.0
    if isinstance(time, ExponentialTime):
        return age / time.scale
    if isinstance(time, WeibullTime):
        return power(age / time.scale, time.shape)
    if isinstance(time, TabulatedTime):
        unlimited, limit = _unlimited_hazard(time, age), time.hazard_limit
        return -limit * math.expm1(-unlimited / limit) if limit < math.inf else unlimited
    return 0.0


def hazard_at(time: Distribution, age: float) -> float:
    """Return the derivative of `cumulative_hazard_at`. A fixed time has none, and gives 0."""
    if isinstance(time, ExponentialTime):
        return 1 / time.scale
    if isinstance(time, WeibullTime):
        return time.shape / time.scale * power(age / time.scale, time.shape - 1)
    if isinstance(time, TabulatedTime) and age / time.scale > time.ages[0]:
        unlimited, cell = _unlimited_hazard(time, age), _cell_of(time, age)
        hazard = divide(unlimited * SPACING, (time.ages[cell + 1] - time.ages[cell]) * time.scale)
        return hazard * exp(-unlimited / time.hazard_limit)
    return 0.0


def _tabulated_age(time: TabulatedTime, cumulative_hazard: float) -> float:
    if cumulative_hazard >= time.hazard_limit:
        return math.inf
    if time.hazard_limit < math.inf:
        cumulative_hazard = -time.hazard_limit * math.log1p(-cumulative_hazard / time.hazard_limit)
    position = max((math.log(cumulative_hazard) - LOWEST_LOG_HAZARD) / SPACING, 0.0)
    cell = min(int(position), TABLE_POINTS - 2)
    low, high = float(time.ages[cell]), float(time.ages[cell + 1])
    return time.scale * (low + (position - cell) * (high - low))


def _cell_of(time: TabulatedTime, age: float) -> int:
    return min(last_below(time.ages, age / time.scale), TABLE_POINTS - 2)


def _unlimited_hazard(time: TabulatedTime, age: float) -> float:
    """Return the cumulative hazard by which the table goes."""
    cell = _cell_of(time, age)
    if cell < 0:
        return 0.0
    fraction = divide(age / time.scale - time.ages[cell], time.ages[cell + 1] - time.ages[cell])
    return exp(min(LOWEST_LOG_HAZARD + SPACING * (cell + fraction), LARGEST_EXPONENT))


def last_below(values: Floats, bound: float) -> int:
    """Return the index of the last of some sorted values that is below a bound, or -1."""
    low, high = -1, len(values)
    while high - low > 1:
        middle = (low + high) >> 1
        if values[middle] < bound:
            low = middle
        else:
            high = middle
    return low
