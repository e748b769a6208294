"""Turn a model's distributions into the records that the kernel draws from."""

import math

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.distributions.lifetimes import Fixed, Gamma, Lifetime, Lognormal, Weibull
from markovsd.distributions.standard_form import TimeDistribution
from markovsd.simulation.data.distributions import (
    HIGHEST_LOG_HAZARD,
    LOWEST_LOG_HAZARD,
    TABLE_POINTS,
    Distribution,
    ExponentialTime,
    TabulatedTime,
    WeibullTime,
)

LARGEST_AGE = 1e300  # in a table, so that differences of ages stay finite
NEAR_LIMIT = 1 - 1e-12  # of a cumulative hazard, at which the age is still finite


class DistributionRecords:
    """Makes one record for each different distribution of a model."""

    def __init__(self) -> None:
        self._records: dict[TimeDistribution, Distribution] = {}
        self._tables: dict[Lifetime, Floats] = {}

    def of(self, time: TimeDistribution) -> Distribution:
        """Return the record of a distribution, or of a constant rate."""
        if time not in self._records:
            self._records[time] = self._new_record(time)
        return self._records[time]

    def if_any(self, time: TimeDistribution | None) -> Distribution | None:
        """Return the same, or None for a time that never ends."""
        return self.of(time) if time else None

    def _new_record(self, time: TimeDistribution) -> Distribution:
        """Make a record. Distributions that differ only in scale share a table."""
        if not isinstance(time, Lifetime):
            return ExponentialTime(scale=1 / float(time))
        if isinstance(time, Weibull):
            return WeibullTime(scale=time.scale, shape=time.shape)
        if isinstance(time, Fixed):
            return Distribution(scale=time.time)
        scale = 1.0
        if isinstance(time, Gamma):
            time, scale = time.replace(scale=1), time.scale
        elif isinstance(time, Lognormal):
            time, scale = time.replace(mu=0), math.exp(time.mu)
        limit = time.total_hazard
        if time not in self._tables:
            hazards = np.exp(np.linspace(LOWEST_LOG_HAZARD, HIGHEST_LOG_HAZARD, TABLE_POINTS))
            if limit < math.inf:
                hazards = np.minimum(-limit * np.expm1(-hazards / limit), limit * NEAR_LIMIT)
            ages = np.minimum(time.age_at(hazards), LARGEST_AGE)
            self._tables[time] = np.maximum.accumulate(ages)
        return TabulatedTime(scale=scale, ages=self._tables[time], hazard_limit=limit)
