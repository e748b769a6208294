"""The distributions of lifetimes and repair times."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from markovsd._common import values
from markovsd._common.arrays import Floats, log
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.model import Model
from markovsd._common.values import Value
from markovsd.solvers.numerics.curve import CERTAIN_FAILURE, Curve
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.numerics.table import LogTable
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import state_measures
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment
from markovsd.solvers.transient.problem import Options

FEW = 50  # ages, up to which solving a phase-type time for each is cheaper than a table
ROUNDING = 1e-12  # relative to its diagonal, a row sum this small counts as zero
LARGEST_LOG = 709  # beyond which exp overflows


class Lifetime(Model):
    """A distribution of time: the base of `Weibull` and the rest, for annotations.

    See Also
    --------
    Exponential : A constant rate.
    Weibull : The Weibull distribution.
    PhaseType : A phase-type distribution.

    Notes
    -----
    For contributors. A kind of lifetime gives its `curve`, the inverse `age_at`, its
    `expectation` and its `kinks`. These need numbers, not expressions, in its fields.

    Examples
    --------
    >>> isinstance(msd.Weibull(shape=2, scale=1000), msd.Lifetime)
    True
    """

    features: frozenset[str] = frozenset()  # any distribution is read through the methods below

    def curve(self, ages: Floats) -> Curve:
        """Return the cumulative hazard and the hazard, in the shape of the ages."""
        raise NotImplementedError

    def expectation(self) -> float:
        """Return the mean, which may be inf."""
        raise NotImplementedError

    @property
    def kinks(self) -> list[float]:
        """The ages after zero at which the density is not smooth."""
        return []

    @property
    def total_hazard(self) -> float:
        """The limit of the cumulative hazard, which is finite if some of the times never end."""
        return math.inf

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Return the ages at which the cumulative hazard has these values."""
        raise NotImplementedError


def _one_form(kind: str, *forms: dict[str, Any]) -> None:
    given = [form for form in forms if any(item is not None for item in form.values())]
    if len(given) != 1 or None in given[0].values():
        choices = ", or ".join(" and ".join(f"{name}=" for name in form) for form in forms)
        raise ModelError(f"{kind} takes {choices}")


@dataclass(frozen=True, repr=False, init=False)
class Exponential(Lifetime):
    """The exponential distribution: a constant rate. A bare number or expression means the same.

    Parameters
    ----------
    rate, mean : float or str
        Give one of them.

    See Also
    --------
    Weibull : The Weibull distribution.
    Fixed : A deterministic time.

    Examples
    --------
    >>> msd.Exponential(mean=500)
    Exponential(rate=0.002)
    """

    rate: Any
    formula_fields = ("rate",)

    def __init__(self, *, rate: Value | None = None, mean: Value | None = None) -> None:
        _one_form("Exponential", {"rate": rate}, {"mean": mean})
        if mean is not None:
            rate = values.reciprocal(values.value(mean, "Exponential: mean", "positive"))
        self._set(rate=values.value(rate, "Exponential: rate"))

    def curve(self, ages: Floats) -> Curve:
        """Return the rate times the age, and the rate."""
        return Curve(self.rate * ages, np.full(np.shape(ages), self.rate))

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Return the cumulative hazards divided by the rate."""
        if not self.rate:
            return np.where(cumulative_hazards > 0, np.inf, 0.0)
        return cumulative_hazards / float(self.rate)

    def expectation(self) -> float:
        """Return one over the rate."""
        return 1 / self.rate if self.rate else math.inf


@dataclass(frozen=True, repr=False, init=False)
class Weibull(Lifetime):
    """The Weibull distribution, with the survival function ``exp(-(t / scale) ** shape)``.

    Parameters
    ----------
    shape : float or str
    scale, mean : float or str
        Give one of them.

    See Also
    --------
    Exponential : A constant rate.
    Gamma : The gamma and Erlang distributions.
    Lognormal : The lognormal distribution.

    Notes
    -----
    The hazard rate decreases for a shape below 1, is constant for 1, and increases above 1.

    Examples
    --------
    >>> round(msd.Weibull(shape=2, mean=1000).scale, 2)
    1128.38
    """

    shape: Any
    scale: Any
    formula_fields = ("shape", "scale")

    def __init__(
        self, *, shape: Value, scale: Value | None = None, mean: Value | None = None
    ) -> None:
        _one_form("Weibull", {"scale": scale}, {"mean": mean})
        shape = values.value(shape, "Weibull: shape", "positive")
        if mean is not None:
            mean = values.value(mean, "Weibull: mean", "positive")
            scale = values.formula("{}/gamma(1 + 1/{})", mean, shape)
        self._set(shape=shape, scale=values.value(scale, "Weibull: scale", "positive"))

    def curve(self, ages: Floats) -> Curve:
        """Return the power of the scaled age, and its slope."""
        scaled = ages / self.scale
        return Curve(scaled**self.shape, self.shape / self.scale * scaled ** (self.shape - 1))

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Return the scale times the `shape`-th root of the cumulative hazards."""
        return np.asarray(self.scale * cumulative_hazards ** (1 / self.shape))

    def expectation(self) -> float:
        """Return ``scale * gamma(1 + 1 / shape)``."""
        return float(self.scale * special.gamma(1 + 1 / self.shape))


def _standard_normal(scores: Floats) -> Curve:
    hazard = math.sqrt(2 / math.pi) / special.erfcx(scores / math.sqrt(2))
    return Curve(-special.log_ndtr(-scores), hazard)


@dataclass(frozen=True, repr=False, kw_only=True)
class Normal(Lifetime):
    """The normal distribution. Its probability below zero counts as failure at time zero.

    Parameters
    ----------
    mean, sd : float or str

    See Also
    --------
    Lognormal : The lognormal distribution.
    Weibull : The Weibull distribution.

    Examples
    --------
    >>> msd.reliability(msd.Unit("belt", failure=msd.Normal(mean=900, sd=100)), 900)
    0.5
    """

    mean: Any
    sd: Any
    formula_fields = ("mean", "sd")

    def __post_init__(self) -> None:
        self._set(mean=values.value(self.mean, "Normal: mean", "positive"))
        self._set(sd=values.value(self.sd, "Normal: sd", "positive"))

    def curve(self, ages: Floats) -> Curve:
        """Return the curve by the scaled complementary error function, to avoid underflow."""
        cumulative_hazard, hazard = _standard_normal((ages - self.mean) / self.sd)
        return Curve(cumulative_hazard, hazard / self.sd)

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Invert the logarithm of the survival."""
        ages = self.mean - self.sd * special.ndtri_exp(-cumulative_hazards)
        return np.asarray(np.maximum(ages, 0.0))

    def expectation(self) -> float:
        """Return the mean, counting a time below zero as zero."""
        score = self.mean / self.sd
        density = math.exp(-(score**2) / 2) / math.sqrt(math.tau)
        return float(self.mean * special.ndtr(score) + self.sd * density)


@dataclass(frozen=True, repr=False, init=False)
class Lognormal(Lifetime):
    """The lognormal distribution, which often fits repair times.

    Parameters
    ----------
    mu, sigma : float or str
        The mean and standard deviation of the natural logarithm of the time.
    mean, sd : float or str
        Those of the time itself, in place of `mu` and `sigma`.

    See Also
    --------
    Normal : The normal distribution.
    Gamma : The gamma and Erlang distributions.

    Examples
    --------
    >>> round(msd.Lognormal(mean=24, sd=12).sigma, 4)
    0.4724
    """

    mu: Any
    sigma: Any
    formula_fields = ("mu", "sigma")

    def __init__(
        self,
        *,
        mu: Value | None = None,
        sigma: Value | None = None,
        mean: Value | None = None,
        sd: Value | None = None,
    ) -> None:
        _one_form("Lognormal", {"mu": mu, "sigma": sigma}, {"mean": mean, "sd": sd})
        if mean is not None:
            mean = values.value(mean, "Lognormal: mean", "positive")
            sd = values.value(sd, "Lognormal: sd", "positive")
            if isinstance(mean, str) or isinstance(sd, str):
                sigma = values.formula("sqrt(log(1 + ({}/{})^2))", sd, mean)
            else:
                sigma = math.sqrt(math.log1p((sd / mean) * (sd / mean)))
            mu = values.formula("log({}) - {}^2/2", mean, sigma)
        self._set(mu=values.value(mu, "Lognormal: mu", "finite"))
        self._set(sigma=values.value(sigma, "Lognormal: sigma", "positive"))
        if not self.symbols and self.mu + self.sigma * self.sigma / 2 > LARGEST_LOG:
            raise ModelError(
                "Lognormal: mu and sigma are those of the logarithm; for the time itself, "
                "give mean= and sd="
            )

    def curve(self, ages: Floats) -> Curve:
        """Return the curve, from the normal curve of the age's logarithm."""
        cumulative_hazard, hazard = _standard_normal((log(ages) - self.mu) / self.sigma)
        return Curve(cumulative_hazard, hazard / np.maximum(self.sigma * ages, 1e-300))

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Invert the logarithm of the survival."""
        return np.asarray(np.exp(self.mu - self.sigma * special.ndtri_exp(-cumulative_hazards)))

    def expectation(self) -> float:
        """Return exp(mu + sigma^2 / 2)."""
        return math.exp(self.mu + self.sigma**2 / 2)


@dataclass(frozen=True, repr=False, kw_only=True)
class Gamma(Lifetime):
    """The gamma distribution. A whole `shape` gives an Erlang one, which is exact in a chain.

    Parameters
    ----------
    shape, scale : float or str

    See Also
    --------
    PhaseType : A phase-type distribution.
    Weibull : The Weibull distribution.

    Examples
    --------
    >>> round(msd.mttf(msd.Unit("seal", failure=msd.Gamma(shape=3, scale=100))), 6)
    300.0
    """

    shape: Any
    scale: Any
    formula_fields = ("shape", "scale")

    def __post_init__(self) -> None:
        self._set(shape=values.value(self.shape, "Gamma: shape", "positive"))
        self._set(scale=values.value(self.scale, "Gamma: scale", "positive"))

    def curve(self, ages: Floats) -> Curve:
        """Use the incomplete gamma functions, and a continued fraction where they underflow."""
        shape, scaled = self.shape, np.asarray(ages / self.scale)
        log_density = special.xlogy(shape - 1, scaled) - scaled - special.gammaln(shape)
        up, down = special.gammaincc(shape, scaled), special.gammainc(shape, scaled)
        curve = Curve.from_probabilities(up, down, np.exp(log_density))
        cumulative_hazard, hazard = map(np.array, curve)
        far = up < state_measures.UNDERFLOW
        if far.any():  # Legendre's continued fraction, DLMF 8.9.2
            fraction = scaled[far]
            for term in range(40, 0, -1):
                fraction = scaled[far] + 2 * term - 1 - shape - term * (term - shape) / fraction
            hazard[far] = fraction / scaled[far]
            cumulative_hazard[far] = np.log(hazard[far]) - log_density[far]
        return Curve(cumulative_hazard, hazard / self.scale)

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Return the quantiles, each computed from the nearer tail."""
        early = special.gammaincinv(self.shape, -np.expm1(-cumulative_hazards))
        late = special.gammainccinv(self.shape, np.exp(-cumulative_hazards))
        return np.asarray(self.scale * np.where(cumulative_hazards < 1, early, late))

    def expectation(self) -> float:
        """Return the shape times the scale."""
        return float(self.shape * self.scale)


@dataclass(frozen=True, repr=False)
class Fixed(Lifetime):
    """A deterministic time. ``repair=Fixed(0)`` repairs instantly; the failure still counts.

    Parameters
    ----------
    time : float or str

    See Also
    --------
    Exponential : A constant rate.
    Gamma : The gamma and Erlang distributions.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.001, repair=msd.Fixed(24))
    >>> round(msd.unavailability(pump), 6)
    0.023438
    """

    time: Any

    formula_fields = ("time",)

    def __post_init__(self) -> None:
        self._set(time=values.value(self.time, "Fixed: time"))

    def curve(self, ages: Floats) -> Curve:
        """Return a curve that jumps from survival to failure. The jump has no density."""
        return Curve(np.where(ages >= self.time, CERTAIN_FAILURE, 0.0), np.zeros(np.shape(ages)))

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Return the one time."""
        return np.where(cumulative_hazards > 0, self.time, 0.0)

    def expectation(self) -> float:
        """Return the one time."""
        return float(self.time)

    @property
    def kinks(self) -> list[float]:
        """The one time."""
        return [self.time] if self.time else []

    def __repr__(self) -> str:
        return f"Fixed({self.time!r})"


@dataclass(frozen=True, repr=False, kw_only=True)
class PhaseType(Lifetime):
    """A phase-type distribution: the time to absorption of a small Markov chain.

    Parameters
    ----------
    initial : sequence of float
        The probability of starting in each phase.
    generator : square array
        The rates among the phases. A row's sum, negated, is that phase's rate of absorption.

    See Also
    --------
    Gamma : The gamma and Erlang distributions.
    to_markov : The Markov chain of a block diagram.

    Examples
    --------
    >>> wear = msd.PhaseType(initial=[1, 0], generator=[[-0.1, 0.1], [0, -0.05]])
    >>> round(msd.mttf(msd.Unit("bearing", failure=wear)), 6)
    30.0
    """

    initial: Any
    generator: Any

    def __post_init__(self) -> None:
        try:
            start, matrix = np.array(self.initial, float), np.array(self.generator, float)
        except (TypeError, ValueError, OverflowError):
            raise ModelError("PhaseType takes a vector and a matrix of numbers") from None
        if start.ndim != 1 or matrix.shape != (len(start),) * 2:
            raise ModelError("PhaseType: the generator needs a row and a column for each phase")
        self._set(initial=tuple(start.tolist()), generator=tuple(map(tuple, matrix.tolist())))
        with located("PhaseType"):
            if not (np.all(start >= 0) and abs(start.sum() - 1) <= values.SUM_TOLERANCE):
                raise ModelError(
                    f"initial must be probabilities that sum to 1, not {quote(self.initial)}"
                )
            if not np.all(matrix.sum(axis=1) <= ROUNDING * np.abs(matrix.diagonal())):
                raise ModelError("each row of the generator must sum to zero or less")
            if self.expectation() == math.inf:
                raise ModelError("every phase must lead to the end")

    @cached_property
    def rates(self) -> Rates:
        """The rates among the phases, and into a last state that is the end."""
        matrix = np.array(self.generator)
        ending = -matrix.sum(axis=1)
        ending[ending <= ROUNDING * np.abs(matrix.diagonal())] = 0.0
        whole = np.vstack([np.column_stack([matrix, ending]), np.zeros(len(matrix) + 1)])
        whole[np.diag_indices(len(whole))] = 0.0
        if not np.all((whole >= 0) & (whole < np.inf)):
            raise ModelError("the rate from one phase to another must be finite, and zero or more")
        sources, targets = np.nonzero(whole)
        return Rates.from_arcs(len(whole), sources, targets, whole[sources, targets])

    @property
    def process(self) -> PiecewiseChain:
        """The chain of the phases and their end."""
        ended = np.arange(self.rates.size) == len(self.initial)
        return PiecewiseChain([Segment(self.rates, ended)], np.append(self.initial, 0.0))

    def curve(self, ages: Floats) -> Curve:
        """Solve the chain for a few ages, and read many from a table."""
        ages = np.asarray(ages)
        if ages.size <= FEW:
            return self._solved(ages)
        at_zero = self._solved(np.zeros(1)).hazard[0]
        cumulative_hazard, hazard = np.exp(self._tables[0](np.where(ages > 0, ages, 1.0)))
        cumulative_hazard = np.where(ages > 0, cumulative_hazard, 0.0)
        return Curve(cumulative_hazard, np.where(ages > 0, hazard, at_zero))

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Read the inverse from a table."""
        (ages,) = np.exp(self._tables[1](np.where(cumulative_hazards > 0, cumulative_hazards, 1.0)))
        return np.where(cumulative_hazards > 0, ages, 0.0)

    def _solved(self, ages: Floats) -> Curve:
        return state_measures.survival(self.process.until_failure(), ages, Options())

    @cached_property
    def _tables(self) -> tuple[LogTable, LogTable]:
        """The curve and its inverse, for quadrature and simulation, which ask for millions."""
        curve = LogTable(lambda ages: log(np.array(self._solved(ages))), 1e-13)
        return curve, LogTable(self._log_ages, 1e-13)

    def _log_ages(self, cumulative_hazards: Floats) -> Floats:
        """Bisect on the logarithm of the age."""
        low, width = np.full(len(cumulative_hazards), math.log(self.expectation()) - 500), 512.0
        for _ in range(60):
            width /= 2
            low += width * (self._tables[0](np.exp(low + width))[0] < np.log(cumulative_hazards))
        return low[None]

    def __getstate__(self) -> dict[str, Any]:
        return self.arguments()

    def expectation(self) -> float:
        """Return the mean time to absorption."""
        return horizon.time_to_absorption(self.process, Options())
