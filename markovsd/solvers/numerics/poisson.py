"""Poisson probabilities that stay accurate for any mean.

Loader (2000), "Fast and accurate computation of binomial probabilities": the saddle-point
form has none of the large cancelling terms of ``k log(mean) - mean - log(k!)``.
"""

import math

import numpy as np

from markovsd._common.arrays import Floats

TABULATED = 40  # counts, from which Stirling's series is accurate to rounding
_STIRLING_ERRORS = np.array(
    [0.0, *(math.log(math.factorial(k) / k**k * math.exp(k) / math.sqrt(math.tau * k))
            for k in range(1, TABULATED))]
)  # fmt: skip


def probabilities(counts: Floats, means: Floats | float) -> Floats:
    """Return the probability of each count at each mean; the two broadcast."""
    positive = np.maximum(counts, 1.0)
    square = 1 / positive**2
    series = (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / positive
    tabulated = _STIRLING_ERRORS[np.minimum(counts, TABULATED - 1).astype(int)]
    stirling = np.where(counts < TABULATED, tabulated, series)
    excess = positive - means
    with np.errstate(divide="ignore", over="ignore"):
        deviance = positive * np.log1p(excess / means) - excess
    general = np.exp(-stirling - deviance) / np.sqrt(math.tau * positive)
    return np.asarray(np.where(counts == 0, np.exp(-np.asarray(means)), general))


def reach(means: Floats | float) -> Floats:
    """Return the distance from the mean beyond which every probability underflows."""
    return np.asarray(39 * np.sqrt(means) + 250)


def tail(count: float, means: Floats) -> Floats:
    """Return a bound on the probability of `count` or more."""
    ratio = means / (count + 1)
    bound = probabilities(np.asarray(float(count)), means) / np.maximum(1 - ratio, 1e-300)
    return np.where(ratio < 1, np.minimum(bound, 1.0), 1.0)
