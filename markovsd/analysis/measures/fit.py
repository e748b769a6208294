"""One distribution that stands for a whole system."""

import math
from collections.abc import Callable

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, held_warnings, unknown
from markovsd.analysis.measures.first_failure import reliability, reliable_life, unreliability
from markovsd.analysis.measures.models import AnyModel
from markovsd.distributions.laws import Fit
from markovsd.distributions.lifetimes import (
    Exponential,
    Gamma,
    Lifetime,
    Lognormal,
    Normal,
    Weibull,
)

# Each family from a typical time and a relative spread, which the search then adjusts.
FAMILIES: dict[type[Lifetime], Callable[[float, float], Lifetime]] = {
    Weibull: lambda time, spread: Weibull(shape=1 / spread, scale=time),
    Lognormal: lambda time, spread: Lognormal(mu=math.log(time), sigma=spread),
    Normal: lambda time, spread: Normal(mean=time, sd=time * spread),
    Gamma: lambda time, spread: Gamma(shape=spread**-2, scale=time * spread**2),
    Exponential: lambda time, spread: Exponential(mean=time),
}
EDGE = 1e-3  # of probability, left out of the fit at each end
POINTS = 400
ROUGH = 1e-3  # the tolerance of the reliability that is fitted


def fit_lifetime(model: AnyModel, family: type[Lifetime] = Weibull) -> Fit:
    """Fit one distribution to the time of the first system failure.

    The fit is by least squares on the reliability, with each per cent of the failures
    weighing the same.

    Parameters
    ----------
    model : Chain, Phased, block or System
    family : Weibull, Lognormal, Normal, Gamma or Exponential

    Returns
    -------
    Fit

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
    early, middle, late = np.interp(
        down[0] + (1 - down[0]) * np.array([0.2, 0.6, 0.8]), down, times
    )

    def candidate(logs: Floats) -> Lifetime:
        return FAMILIES[family](
            middle * math.exp(logs[0]), math.log(late / early) / 2 * math.exp(logs[1])
        )

    def misfit(logs: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(candidate(logs).curve(times).down - down)

    best = least_squares(
        lambda logs: weights * misfit(logs), np.zeros(2), bounds=(-8, 8), gtol=1e-14
    ).x
    return Fit(candidate(best), float(np.abs(misfit(best)).max()))


def _failures(model: AnyModel) -> tuple[Floats, Floats]:
    """Return times that span the life, and the unreliability at each."""
    with held_warnings():  # they only place the times
        sound = reliability(model, 0, tolerance=ROUGH)
        first, last = reliable_life(model, [sound * (1 - EDGE), sound * EDGE], tolerance=ROUGH)
    if not 0 < first < last < math.inf:
        raise ModelError("the system may never fail, or fails all at once, so no lifetime fits it")
    times = np.geomspace(first, last, POINTS)
    return times, unreliability(model, times, tolerance=ROUGH)
