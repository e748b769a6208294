"""Gather the error estimates that arise deep in a calculation into one warning."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from markovsd._common.errors import AccuracyWarning, warn


class ErrorEstimate(NamedTuple):
    error: float
    reason: str
    in_tail: bool


_estimates: ContextVar[list[ErrorEstimate] | None] = ContextVar("doubts", default=None)


def note(error: float, reason: str, in_tail: bool = False) -> None:
    """Record a relative error. One `in_tail` arose where the reliability underflows."""
    estimates = _estimates.get()
    if estimates is not None:
        estimates.append(ErrorEstimate(error, reason, in_tail))


@contextmanager
def gathered() -> Iterator[list[ErrorEstimate]]:
    """Collect the errors noted inside, and keep them from any outer watcher."""
    estimates: list[ErrorEstimate] = []
    token = _estimates.set(estimates)
    try:
        yield estimates
    finally:
        _estimates.reset(token)


@contextmanager
def watched(tolerance: float, tail_matters: bool = False) -> Iterator[None]:
    """Warn of the worst error noted inside, if it is beyond the tolerance."""
    with gathered() as estimates:
        yield
    serious = [d for d in estimates if d.error > tolerance and (tail_matters or not d.in_tail)]
    if serious:
        error, reason, _ = max(serious)
        warn(AccuracyWarning(_message(error, reason), error))


def _message(error: float, reason: str) -> str:
    if error >= 1:
        return f"the result may be off by more than its size: {reason}"
    enough = 10.0 ** math.ceil(math.log10(2 * error))
    accept = f". If that will do, say so with tolerance={enough:g}" if enough < 1 else ""
    return f"the result may be off by {error:.1e} of its size: {reason}{accept}"
