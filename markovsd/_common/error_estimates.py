"""Gather the error estimates that arise deep in a calculation into one warning."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from markovsd._common.errors import AccuracyWarning, warn

CONFIDENCE = 0.99  # of every statistical interval of a measure


class ErrorEstimate(NamedTuple):
    """A relative error and its cause. `in_tail` means that the reliability underflows there.

    A solver that also knows the largest `absolute` error of its values gives that too.
    """

    error: float
    reason: str
    in_tail: bool
    absolute: float = math.inf


_estimates: ContextVar[list[ErrorEstimate] | None] = ContextVar("error_estimates", default=None)


def note(error: float, reason: str, in_tail: bool = False, absolute: float = math.inf) -> None:
    """Record a relative error in the enclosing `gathered` block, if there is one."""
    estimates = _estimates.get()
    if estimates is not None:
        estimates.append(ErrorEstimate(error, reason, in_tail, absolute))


@contextmanager
def gathered() -> Iterator[list[ErrorEstimate]]:
    """Collect the errors that are noted inside. An outer `gathered` block does not see them."""
    estimates: list[ErrorEstimate] = []
    token = _estimates.set(estimates)
    try:
        yield estimates
    finally:
        _estimates.reset(token)


def worst(estimates: Iterable[ErrorEstimate], tail_matters: bool = False) -> ErrorEstimate:
    """Return the largest error. One that arose in the far tail matters only to a hazard."""
    relevant = (estimate for estimate in estimates if tail_matters or not estimate.in_tail)
    return max(relevant, default=ErrorEstimate(0.0, "", False))


def warn_if_inaccurate(tolerance: float, error: float, reason: str) -> None:
    """Warn if an error exceeds the tolerance."""
    if error > tolerance:
        warn(AccuracyWarning(_message(error, reason), error))


def _message(error: float, reason: str) -> str:
    if error >= 1:
        return f"the result may be off by more than its size: {reason}"
    sufficient = 10.0 ** math.ceil(math.log10(2 * error))
    advice = f". If that will do, say so with tolerance={sufficient:g}" if sufficient < 1 else ""
    return f"the result may be off by {error:.1e} of its size: {reason}{advice}"
