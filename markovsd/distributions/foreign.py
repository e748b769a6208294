"""Distributions of other libraries, used only through their survival or density functions."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from markovsd._common.arrays import EPSILON, Floats, log
from markovsd._common.errors import ModelError, quote
from markovsd.distributions.lifetimes import Lifetime
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.numerics.quadrature import running_integral

# What scipy, SurPyval, `reliability` and others call each function.
SURVIVAL = ("sf", "ccdf", "SF", "survival_function")
DISTRIBUTION = ("cdf", "ff", "CDF")
DENSITY = ("pdf", "df", "PDF")

FAR_AGES = np.array([1e60, 1e100])  # by which any tail that still falls shows it
LOG_AGE_RANGE = 256.0  # ages are searched from exp(-256) to exp(256), beyond any unit of time
SURVIVAL_ROUNDING = 1e-12  # by which a survival function may rise
LEAST_TAIL_POWER = 1 + 1e-9  # a tail that falls as 1 / t, to within rounding, has no mean


def levelled_hazard(survival: Floats) -> float:
    """Return the cumulative hazard at which a survival at the far ages has levelled off, or inf."""
    # A survival that is one minus a distribution function ends in rounding.
    levelled = survival[1] > 4 * EPSILON and survival[0] == survival[1]
    return -math.log(survival[1]) if levelled else math.inf


def has_functions(given: object) -> bool:
    """Return whether an object has a survival or a distribution function, of a continuous time."""
    # scipy's newer distributions have both, and only the name of their base class tells.
    is_named_so = any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__)
    discrete = is_named_so or (hasattr(given, "pmf") and not hasattr(given, "pdf"))
    known = any(callable(getattr(given, name, None)) for name in (*SURVIVAL, *DISTRIBUTION))
    return known and not discrete and not callable(given)


@dataclass(frozen=True, repr=False)
class ForeignLifetime(Lifetime):
    """Any object with a survival or a distribution function. It is equal only to itself."""

    source: Any = field(compare=False)
    identity: int

    @classmethod
    def of(cls, source: object, what: str) -> "ForeignLifetime":
        """Wrap an object, after checking that its survival function falls continuously."""
        wrapped = cls(source, id(source))
        try:
            up = wrapped.curve(np.array([0.0, *np.geomspace(1e-12, 1e15, 28)])).up
        except Exception as error:  # it is the user's own code
            message = f"{what}: {wrapped!r} cannot be read at an array of times: {error}"
            raise ModelError(message) from None
        if not (np.all(np.diff(up) <= SURVIVAL_ROUNDING) and up[0] <= 1):
            raise ModelError(f"{what}: the survival of {wrapped!r} does not fall from 1 or less")
        wanted = np.geomspace(0.01, 4, 50)
        ages = wrapped.age_at(wanted)
        inside = (ages > 0) & (ages < math.inf)
        if not np.allclose(
            wrapped.curve(ages[inside]).cumulative_hazard, wanted[inside], rtol=1e-5
        ):
            raise ModelError(f"{what}: the survival of {wrapped!r} has steps; fit a distribution")
        return wrapped

    def _function(self, names: tuple[str, ...]) -> Callable[[Floats], Floats] | None:
        """Return the first function that the source has, for arrays of any shape."""
        name = next((key for key in names if callable(getattr(self.source, key, None))), None)
        if name is None:
            return None
        function = getattr(self.source, name)
        quiet = name.isupper() and "show_plot" in inspect.signature(function).parameters

        def read(ages: Floats) -> Floats:
            # `reliability` plots unless told not to, and wants several times, in order.
            distinct, which = np.unique(np.append(ages, [1.0, 2.0]), return_inverse=True)
            with np.errstate(all="ignore"):
                found = function(distinct, show_plot=False) if quiet else function(distinct)
            return np.asarray(found, dtype=float).ravel()[which[:-2]].reshape(np.shape(ages))

        return read

    def _probabilities(self, ages: Floats) -> tuple[Floats, Floats]:
        survival, distribution = self._function(SURVIVAL), self._function(DISTRIBUTION)
        if survival and distribution:
            return survival(ages), distribution(ages)
        if survival:
            return (up := survival(ages)), 1 - up
        assert distribution
        return 1 - (down := distribution(ages)), down

    def curve(self, ages: Floats) -> Curve:
        """Return the curve. With no density function, differentiate the smaller tail."""
        up, down = self._probabilities(ages)
        if density := self._function(DENSITY):
            flow = np.nan_to_num(density(ages), posinf=np.inf)
        else:
            step = np.maximum(ages, 1e-200) * 2.0**-17
            earlier = np.maximum(ages - step, 0.0)
            before, after = self._probabilities(earlier), self._probabilities(ages + step)
            flow = np.where(down < 0.5, after[1] - before[1], before[0] - after[0])
            flow = flow / (ages + step - earlier)
        with np.errstate(all="ignore"):
            return Curve.from_logs(log(up), log(down), np.where(up > 0, flow / up, 0.0))

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Bisect on the logarithm of the age."""
        low, width = np.full(np.shape(cumulative_hazards), -LOG_AGE_RANGE), 2 * LOG_AGE_RANGE
        early, late = -np.expm1(-cumulative_hazards), np.exp(-cumulative_hazards)
        for _ in range(60):
            width /= 2
            up, down = self._probabilities(np.exp(low + width))
            low = low + width * np.where(early < 0.5, down < early, up > late)
        ages = np.where(low < LOG_AGE_RANGE - 1, np.exp(low), np.inf)
        return np.where(low > -LOG_AGE_RANGE, ages, 0.0)

    @cached_property
    def total_hazard(self) -> float:
        """The cumulative hazard at which the survival function levels off, or inf."""
        return levelled_hazard(self._probabilities(FAR_AGES)[0])

    def expectation(self) -> float:
        """Return the mean, as the integral of the survival function."""
        return math.inf if self.total_hazard < math.inf else self._mean

    @cached_property
    def _mean(self) -> float:
        ages = self.age_at(np.array([0, 1e-9, 1e-6, 1e-3, 0.1, 1, 2, 3, 5, 10, 15, 22, 30, 36]))
        if ages[-1] == math.inf:
            return math.inf
        knots = np.union1d(ages, [kink for kink in self.kinks if kink < ages[-1]])
        up_time, _ = running_integral(lambda times: self._probabilities(times)[0], knots, 1e-11)
        if ages[-1] <= ages[-2]:
            return float(up_time[-1, 0])
        power = (36 - 30) / math.log(ages[-1] / ages[-2])  # of the time, as which the tail falls
        beyond = ages[-1] * math.exp(-36) / (power - 1) if power > LEAST_TAIL_POWER else math.inf
        return float(up_time[-1, 0] + beyond)

    @cached_property
    def kinks(self) -> list[float]:
        """The ends of the support, if the source tells them."""
        support = getattr(self.source, "support", ())
        ends = support() if callable(support) else support
        return [float(end) for end in np.ravel(np.array(ends, dtype=float)) if 0 < end < math.inf]

    def __repr__(self) -> str:
        return f"<a lifetime of type {quote(type(self.source).__name__)}>"
