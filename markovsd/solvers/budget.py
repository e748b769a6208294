"""Refuse work that would not fit in memory or would take hours, before it starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from markovsd.errors import SolverError

_longest = ContextVar("longest", default=3600.0)  # seconds
# Rough costs, which only rank methods and spot the hopeless.
SECONDS_PER_ENTRY = 1e-9
SECONDS_PER_CALL = 4e-6
SECONDS_PER_DENSE_PRODUCT = 4e-11


@cache
def memory() -> int:
    """Return the bytes that one question may take: half of the machine's."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return 8 << 30


def require_memory(numbers: float, work: str, way_out: str) -> None:
    if 8 * numbers > memory():
        needed, allowed = 8 * numbers / 2**30, memory() / 2**30
        raise SolverError(f"{work} would need {needed:.3g} GB, over {allowed:.3g} GB; {way_out}")


def require_time(seconds: float, work: str, way_out: str) -> None:
    if seconds > _longest.get():
        span = f"{seconds / 3600:.3g} hours" if seconds > 3600 else f"{seconds:.0f} seconds"
        raise SolverError(f"{work}, about {span}; {way_out}")


@contextmanager
def limited(seconds: float) -> Iterator[None]:
    """Refuse sooner, for work that is only a check."""
    token = _longest.set(seconds)
    try:
        yield
    finally:
        _longest.reset(token)
