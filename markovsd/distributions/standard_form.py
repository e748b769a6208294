"""Convert what a user gives as a lifetime, scipy.stats distributions too, to a standard form."""

import math
import sys
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, quote
from markovsd._common.values import Value
from markovsd.distributions import foreign
from markovsd.distributions.lifetimes import (
    Exponential,
    Fixed,
    Gamma,
    Lifetime,
    Lognormal,
    Normal,
    Weibull,
)
from markovsd.solvers.numerics.curve import Curve

TimeDistribution: TypeAlias = Value | Lifetime  # a constant rate, or a distribution that is not one


class StatedRate(float):
    """A rate that was given as an `Exponential`, and so cannot be a time written by mistake."""


@dataclass(frozen=True, repr=False)
class ScipyLifetime(Lifetime):
    """A frozen scipy.stats distribution, equal to another of its family and arguments."""

    family: Any  # its name in scipy.stats, or the user's own distribution
    settings: tuple[tuple[str, float], ...]
    frozen: Any = field(compare=False)

    def curve(self, ages: Floats) -> Curve:
        """Return the curve from scipy's logarithms, which are accurate in the tails."""
        log_up = self.frozen.logsf(ages)
        hazard = np.where(log_up > -np.inf, np.exp(self.frozen.logpdf(ages) - log_up), 0.0)
        return Curve.from_logs(log_up, self.frozen.logcdf(ages), hazard)

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Return the quantiles, each computed from the nearer tail."""
        early = self.frozen.ppf(-np.expm1(-cumulative_hazards))
        late = self.frozen.isf(np.exp(-cumulative_hazards))
        ages = np.maximum(np.where(cumulative_hazards < 1, early, late), 0.0)
        return np.where(cumulative_hazards > 0, ages, 0.0)

    @cached_property
    def total_hazard(self) -> float:
        """The cumulative hazard at which a user-defined distribution levels off, or inf."""
        if isinstance(self.family, str):
            return math.inf
        with np.errstate(all="ignore"):
            return foreign.levelled_hazard(self.frozen.sf(foreign.FAR_AGES))

    def expectation(self) -> float:
        """Return the mean, counting a time below zero as zero."""
        if self.total_hazard < math.inf:
            return math.inf
        negative = self.frozen.support()[0] < 0
        mean = float(self.frozen.expect(lb=0) if negative else self.frozen.mean())
        return math.inf if math.isnan(mean) else mean  # scipy gives NaN for some heavy tails

    @cached_property
    def kinks(self) -> list[float]:
        """The ends of the support."""
        return [float(end) for end in self.frozen.support() if 0 < end < math.inf]

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={number:g}" for name, number in self.settings)
        return f"{self.frozen.dist.name}({arguments})"


@dataclass(frozen=True)
class Fit:
    """A distribution fitted to a whole system's reliability. A unit accepts it as `failure`.

    Attributes
    ----------
    lifetime : Weibull, Lognormal, Normal, Gamma or Exponential
    error : float
        The largest difference between its reliability and the system's.

    See Also
    --------
    fit_lifetime : Fit one distribution to a system.

    Examples
    --------
    >>> fit = msd.fit_lifetime(msd.example("bridge"))
    >>> round(msd.mttf(msd.Unit("bridge", failure=fit)), -2)
    1000.0
    """

    lifetime: Lifetime
    error: float


def typical_age(distribution: Lifetime, cumulative_hazard: float = 1.0) -> float:
    """Return the age at a cumulative hazard, or at half of all that the lifetime ever reaches."""
    reached = min(cumulative_hazard, distribution.total_hazard / 2)
    return float(distribution.age_at(np.array([reached], float))[0])


def checked_distribution(given: Any, what: str, plain: str = "a rate") -> TimeDistribution:
    """Check a lifetime. One with a constant hazard becomes its rate."""
    if isinstance(given, Fit):
        given = given.lifetime
    if hasattr(given, "kwds") and hasattr(getattr(given, "dist", None), "pdf"):
        given = _from_scipy(given, what)
    elif foreign.has_functions(given):
        given = foreign.ForeignLifetime.of(given, what)
    elif foreign.has_functions(getattr(given, "distribution", None)):  # a fit of `reliability`
        given = foreign.ForeignLifetime.of(given.distribution, what)
    if isinstance(given, StatedRate):
        return given
    if isinstance(given, Exponential):
        rate = values.value(given.rate, what)
        return rate if isinstance(rate, str) else StatedRate(rate)
    if isinstance(given, Weibull | Gamma) and given.shape == 1:
        return values.reciprocal(given.scale)
    if isinstance(given, Lifetime):
        return given
    if isinstance(given, str) or values.is_number(given):
        return values.value(given, what)
    raise ModelError(
        f"{what} must be {plain}, a lifetime such as Weibull, or a frozen continuous "
        f"distribution with a survival function, not {quote(given)}"
    )


def lifetime(given: TimeDistribution) -> Lifetime:
    """Return a distribution unchanged, and a constant rate as an `Exponential`."""
    return given if isinstance(given, Lifetime) else Exponential(rate=given)


def checked_time(given: Any, what: str) -> Value | Lifetime:
    """Check an argument that is named as a time: a number is a fixed time, and no rate."""
    if isinstance(given, str) or values.is_number(given):
        return values.value(given, what)
    if isinstance(given, Fixed):
        return cast(Value, given.time)
    if not (checked := checked_distribution(given, what, "a number")):
        raise ModelError(f"{what} must be a time that ends")
    return lifetime(checked)


def of_time(given: Value | Lifetime) -> TimeDistribution:
    """Return the distribution of a time argument, for which a number is a fixed time."""
    return checked_distribution(given, "a time") if isinstance(given, Lifetime) else Fixed(given)


def _from_scipy(frozen: Any, what: str) -> Lifetime:
    """Return our own form of a frozen distribution if there is one, or else wrap it."""
    family = frozen.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    arguments = {name: values.number(given[name], f"{what}: {name}", "finite") for name in names}
    if math.isnan(frozen.support()[0]):
        raise ModelError(f"{what}: scipy.stats.{family.name} does not allow {arguments}")
    standard = type(getattr(sys.modules["scipy.stats"], str(family.name), None)) is type(family)
    *shapes, location, scale = arguments.values()
    # Our own forms of these keep their digits further into the tails.
    match family.name if standard else None, location:
        case "expon", 0:
            return Exponential(mean=scale)
        case "weibull_min", 0:
            return Weibull(shape=shapes[0], scale=scale)
        case "gamma" | "erlang", 0:
            return Gamma(shape=shapes[0], scale=scale)
        case "lognorm", 0:
            return Lognormal(mu=math.log(scale), sigma=shapes[0])
        case "norm", _:
            return Normal(mean=location, sd=scale)
    return ScipyLifetime(family.name if standard else family, tuple(arguments.items()), frozen)
