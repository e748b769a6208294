"""Array types, and arithmetic on probabilities held as logarithms."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Int64s: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
# Below this a double is too near underflow to have a relative error.
NEGLIGIBLE = 1e-290
LOG_UNDERFLOW = -700.0  # exp is close to underflow below this


def log(values: Floats | float) -> Floats:
    """Return the logarithm, with -inf for 0 and no warning."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def log_add(first: Floats, second: Floats) -> Floats:
    """Return ``numpy.logaddexp``, from ufuncs that are vectorised and so several times faster."""
    larger = np.maximum(first, second)
    with np.errstate(invalid="ignore"):
        # exp is slow where it underflows, and fmax also replaces the NaN of -inf minus -inf.
        gap = np.minimum(first, second) - larger
        ratio = np.exp(np.fmax(gap, LOG_UNDERFLOW)) * (gap > LOG_UNDERFLOW)
        return np.asarray(larger + np.log1p(ratio))


def log_sum(values: Floats, axis: int = -1) -> Floats:
    """Return the logarithm of the sum of the exponentials."""
    largest = values.max(axis=axis, keepdims=True)
    largest = np.where(np.isfinite(largest), largest, 0.0)
    return np.asarray(log(np.exp(values - largest).sum(axis=axis)) + largest.squeeze(axis))


def relative_error(errors: Floats, values: Floats) -> float:
    """Return the largest error, relative to its value."""
    scale = np.maximum(np.maximum(np.abs(values), errors), NEGLIGIBLE)
    return float(np.max(errors / scale, initial=0.0))
