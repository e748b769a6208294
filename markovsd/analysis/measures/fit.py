"""Fit one lifetime distribution to a whole system."""

import math
from collections.abc import Callable

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, held_warnings, unknown
from markovsd.analysis.measures.first_failure import reliability, reliable_life, unreliability
from markovsd.analysis.measures.models import AnyModel
from markovsd.distributions import lifetimes
from markovsd.distributions.standard_form import Fit

# Each family from a typical time and a relative spread, which the search then adjusts.
FAMILIES: dict[type[lifetimes.Lifetime], Callable[[float, float], lifetimes.Lifetime]] = {
    lifetimes.Weibull: lambda time, spread: lifetimes.Weibull(shape=1 / spread, scale=time),
    lifetimes.Lognormal: lambda time, spread: lifetimes.Lognormal(mu=math.log(time), sigma=spread),
    lifetimes.Normal: lambda time, spread: lifetimes.Normal(mean=time, sd=time * spread),
    lifetimes.Gamma: lambda time, spread: lifetimes.Gamma(shape=spread**-2, scale=time * spread**2),
    lifetimes.Exponential: lambda time, spread: lifetimes.Exponential(mean=time),
}
EDGE = 1e-3  # of probability, left out of the fit at each end
POINTS = 400  # times at which the fit is compared with the reliability
ROUGH = 1e-3  # the tolerance of the fitted reliability: a fit is seldom closer than this


def fit_lifetime(model: AnyModel, family: type[lifetimes.Lifetime] = lifetimes.Weibull) -> Fit:
    """Fit one distribution to the time of the first system failure.

    The fit is by least squares on the reliability, weighted by the probability of failure near
    each time.

    Parameters
    ----------
    model : Chain, Phased, block or System
    family : Weibull, Lognormal, Normal, Gamma or Exponential

    Returns
    -------
    Fit

    See Also
    --------
    reliability : The probability of no system failure up to a time.
    hazard : The hazard rate of the first failure.
    ttf_sd : The standard deviation of the time to failure.

    Notes
    -----
    The reliability is compared at 400 times, which leave out the first and the last 0.1 % of the
    failures. The result's ``error`` is the largest difference in probability at those times.

    Examples
    --------
    >>> fit = msd.fit_lifetime(msd.example("bridge"))
    >>> round(fit.lifetime.shape, 2), round(fit.error, 3)
    (1.93, 0.017)
    """
    from scipy.optimize import least_squares

    if not isinstance(family, type) or family not in FAMILIES:
        raise unknown("family (give the class)", family, (known.__name__ for known in FAMILIES))
    times, down = _failures(model)
    weights = np.sqrt(np.maximum(np.gradient(down), 0.0))
    levels = down[0] + (1 - down[0]) * np.array([0.2, 0.6, 0.8])
    early, middle, late = np.interp(levels, down, times)

    def candidate(logs: Floats) -> lifetimes.Lifetime:
        spread = math.log(late / early) / 2 * math.exp(logs[1])
        return FAMILIES[family](middle * math.exp(logs[0]), spread)

    def residuals(logs: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(candidate(logs).curve(times).down - down)

    best = least_squares(
        lambda logs: weights * residuals(logs), np.zeros(2), bounds=(-8, 8), gtol=1e-14
    ).x
    return Fit(candidate(best), float(np.abs(residuals(best)).max()))


def _failures(model: AnyModel) -> tuple[Floats, Floats]:
    """Return times that span the lifetime distribution, and the unreliability at each."""
    with held_warnings():  # they only place the times
        initially_up = reliability(model, 0, tolerance=ROUGH)
        levels = [initially_up * (1 - EDGE), initially_up * EDGE]
        first, last = reliable_life(model, levels, tolerance=ROUGH)
    if not 0 < first < last < math.inf:
        raise ModelError("the system may never fail, or fails all at once, so no lifetime fits it")
    times = np.geomspace(first, last, POINTS)
    return times, unreliability(model, times, tolerance=ROUGH)
