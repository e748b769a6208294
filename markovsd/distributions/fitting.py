"""Fit a Coxian phase-type distribution to a distribution of time.

The time ends after the first k phases with some probability w_k: a Coxian distribution, as in Cox
(1955), "A use of complex probabilities in the theory of stochastic processes", Proc. Camb.
Phil. Soc. 51. The rates form a geometric series, whose two parameters are searched for; for
each try the w_k come from non-negative least squares.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd.distributions.lifetimes import Lifetime
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.numerics.quadrature import running_integral
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.transient import expm

# Where the fit is judged, as cumulative hazards. Early failures dominate a redundant system's
# unreliability, so they get many points and are weighted by their small probability.
CUMULATIVE_HAZARDS = np.concatenate(
    [np.geomspace(1e-5, 0.3, 40), np.linspace(0.36, 3, 30), range(4, 12)]
)
CONSTRAINT_WEIGHT = 1e4  # in least squares, which makes the total probability and the mean exact


@dataclass(frozen=True, repr=False)
class Remaining(Lifetime):
    """The residual lifetime at an age."""

    distribution: Lifetime
    age: float

    def __repr__(self) -> str:
        return f"{self.distribution!r} from age {self.age:g}"

    @property
    def _spent(self) -> float:
        return float(self.distribution.curve(np.array([self.age])).cumulative_hazard[0])

    def curve(self, ages: Floats) -> Curve:
        """Count the cumulative hazard from the age on."""
        cumulative_hazard, hazard = self.distribution.curve(self.age + ages)
        return Curve(cumulative_hazard - self._spent, hazard)

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Invert the whole lifetime's cumulative hazard."""
        ages = self.distribution.age_at(self._spent + cumulative_hazards)
        return np.maximum(ages - self.age, 0.0)

    @property
    def kinks(self) -> list[float]:
        """The lifetime's later kinks."""
        return [kink - self.age for kink in self.distribution.kinks if kink > self.age]

    def expectation(self) -> float:
        """Return the mean, as the integral of the survival function."""
        if self.distribution.total_hazard < math.inf:
            return math.inf
        knots = np.array([0, 1e-6, 1e-3, 0.1, 1, 3, 10, 30, 60])
        return float(_survival_integrals(self, knots).sum())


@lru_cache(maxsize=256)
def coxian(distribution: Lifetime, order: int) -> tuple[Floats, Floats]:
    """Return each phase's rate onward and rate of ending."""
    from scipy import optimize

    mean = distribution.expectation()
    if not 0 < mean < math.inf:
        raise SolverError(f"{distribution!r} has no finite mean, so no phases can fit it")
    times = distribution.age_at(CUMULATIVE_HAZARDS) / mean
    times = times[times > 0]
    curve = distribution.curve(times * mean)
    if squared_variation(distribution) <= 1 / order:
        # No time in so many phases varies less than Erlang's: Aldous and Shepp (1987), "The
        # least variable phase type distribution is Erlang", Stoch. Models 3. Least squares stall.
        last = np.arange(order) == order - 1
        return order / mean * ~last, order / mean * last

    scale = (curve.down + 1e-3) * (curve.up + 1e-2) ** 0.5

    def fit(logs: Floats) -> tuple[float, Floats, Floats]:
        slowest, spread = np.clip(logs, [-12, 0], [12, 40])
        rates = np.exp(slowest + np.linspace(spread, 0, order))
        visits = expm.advance(Rates(np.diag(rates, 1)), np.eye(1, order + 1), times).moves
        ended = np.cumsum(visits[:, :0:-1], axis=1)[:, ::-1]
        exact = CONSTRAINT_WEIGHT * np.array([np.ones(order), np.cumsum(1 / rates)])
        wanted = np.append(curve.down / scale, [CONSTRAINT_WEIGHT] * 2)
        rows = np.vstack([ended / scale[:, None], exact])
        weights, misfit = optimize.nnls(rows, wanted, maxiter=100 * order)
        return math.log(misfit + 1e-12), rates, weights

    tries = [
        np.array([math.log(order / reach / (1 + spread)), spread])
        for reach in np.geomspace(1, max(2, times[-1]), 5)
        for spread in (0.0, 1.0, 3.0, 6.0, 12.0)
    ]
    start = min(tries, key=lambda logs: fit(logs)[0])
    options = {"maxfev": 60, "initial_simplex": start + np.array([[0, 0], [0.3, 0], [0, 0.7]])}
    best = optimize.minimize(
        lambda logs: fit(logs)[0], start, method="Nelder-Mead", options=options
    )
    _, rates, weights = fit(best.x)
    weights = np.trim_zeros(weights / weights.sum(), "b")
    rates = rates[: len(weights)]
    rates = rates * (weights @ np.cumsum(1 / rates)) / mean
    left = np.cumsum(weights[::-1])[::-1]
    return rates * np.append(left[1:], 0) / left, rates * weights / left


@lru_cache(maxsize=4096)
def squared_variation(distribution: Lifetime) -> float:
    """Return roughly the squared coefficient of variation."""
    if distribution.total_hazard < math.inf:
        return math.inf
    ages = distribution.age_at(-np.log((np.arange(2000) + 0.5) / 2000))
    return float((ages / ages.mean()).var()) if ages.any() else 0.0


def gaps_at(distribution: Lifetime, onward: Floats, ending: Floats, times: Floats) -> Floats:
    """Return the phases' distribution function minus the exact one, accurate in both tails."""
    rates = np.diag(onward, 1)
    rates[:-1, -1] = ending
    fitted = expm.advance(Rates(rates), np.eye(1, len(rates)), times).moves
    with np.errstate(divide="ignore"):  # a hazard that is infinite at zero
        curve = distribution.curve(times)
    early, late = fitted[:, -1] - curve.down, curve.up - fitted[:, :-1].sum(axis=1)
    return np.where(curve.down < 0.5, early, late)


def misfit(distribution: Lifetime, onward: Floats, ending: Floats) -> float:
    """Return a bound on the difference between the exact and the fitted distribution function."""
    times = np.append(0.0, distribution.age_at(-np.log1p(-np.linspace(1e-6, 1 - 1e-6, 1000))))
    if not times.any():  # a time of zero has ended before any phase can
        return 1.0
    times = np.union1d(times, np.geomspace(times[times > 0][0], times[-1], 200))
    beyond = 1e-6  # the probability that lies outside the samples
    gaps = gaps_at(distribution, onward, ending, times)
    # Between two samples the gap moves by little more than it does beside them.
    return float(min(np.abs(gaps).max() + np.abs(np.diff(gaps)).max() + beyond, 1.0))


def by_wear(distribution: Lifetime, order: int) -> tuple[Floats, Floats]:
    """Return each phase's rates onward and of ending, for phases that are bands of hazard.

    Phase k then means the same cumulative hazard under any distribution. A spare needs that if its
    dormant lifetime is of another family. The mean is exact; the rest converges only as 1 / order.
    """
    shares = np.arange(order + 1) / order
    edges = -np.log1p(-np.minimum(np.sin(shares * math.pi / 2) ** 2, 1 - 1e-15))
    stays = _survival_integrals(distribution, edges) * np.exp(edges[:-1])
    onward = np.append(np.exp(-np.diff(edges))[:-1], 0.0)
    stays = np.maximum(stays, 1e-12 * stays.sum())
    return onward / stays, (1 - onward) / stays


def _survival_integrals(distribution: Lifetime, cumulative_hazards: Floats) -> Floats:
    """Return the integral of the survival function between each two cumulative hazards."""
    knots = distribution.age_at(cumulative_hazards)
    up_time, _ = running_integral(lambda ages: distribution.curve(ages).up, knots, 1e-10)
    return np.diff(up_time[:, 0])
