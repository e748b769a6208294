"""Refuse work that would not fit in memory or would take hours, before it starts."""

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from markovsd._common.errors import SolverError

_longest = ContextVar("longest", default=3600.0)  # seconds
_started = ContextVar("started", default=0.0)
_effort = ContextVar("effort", default=1.0)
_deadline = ContextVar("deadline", default=math.inf)

# Rough costs, which only rank methods and spot the hopeless.
SECONDS_PER_ENTRY = 1e-9
SECONDS_PER_CALL = 4e-6
SECONDS_PER_DENSE_PRODUCT = 4e-11


def memory() -> int:
    """Return the bytes that one question may take: half of what this process is allowed."""
    return min([_of_machine(), *_of_control_groups(), *_left_by_ulimit()]) // 2


@cache
def _of_machine() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return 16 << 30


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""


@cache
def _of_control_groups(root: Path = Path("/")) -> list[int]:
    """Return the limits of a container or a batch job: those of its cgroup and all above it."""
    files = []
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for own in group, *group.parents:
            if not controllers:  # version 2
                files.append(own / "memory.max")
            elif "memory" in controllers.split(","):
                files.append("memory" / own / "memory.limit_in_bytes")
    limits = (_text(root / "sys/fs/cgroup" / file).strip() for file in files)
    return [int(limit) for limit in limits if limit.isdigit()]


def _left_by_ulimit() -> Iterator[int]:
    """Yield what `ulimit -v` and `-d` leave. Libraries and threads use much of these."""
    if sys.platform == "win32":
        return
    import resource

    for kind, column in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            pages = _text(Path("/proc/self/statm")).split()
            yield max(limit - (int(pages[column]) * resource.getpagesize() if pages else 0), 0)


def require_memory(numbers: float, work: str, way_out: str) -> None:
    """Refuse work that holds so many floats at once, if they would not fit."""
    if 8 * numbers > memory():
        needed, allowed = 8 * numbers / 2**30, memory() / 2**30
        raise SolverError(f"{work} would need {needed:.3g} GB, over {allowed:.3g} GB; {way_out}")


def require_time(seconds: float, work: str, way_out: str) -> None:
    """Refuse work that is estimated to take too long."""
    if seconds > _longest.get():
        span = f"{seconds / 3600:.3g} hours" if seconds > 3600 else f"{seconds:.0f} seconds"
        raise SolverError(f"{work}, about {span}; {way_out}")


@contextmanager
def _holding(setting: ContextVar[float], value: float) -> Iterator[None]:
    token = setting.set(value)
    try:
        yield
    finally:
        setting.reset(token)


def limited(seconds: float) -> AbstractContextManager[None]:
    """Refuse sooner, for work that is only a check."""
    return _holding(_longest, seconds)


@contextmanager
def cut_off(seconds: float) -> Iterator[None]:
    """Refuse likewise, and also stop work that turns out to take three times as long."""
    with _holding(_deadline, time.monotonic() + 3 * seconds), limited(seconds):
        yield


def check_deadline(work: str) -> None:
    """Stop work that has been cut off."""
    if time.monotonic() > _deadline.get():
        raise SolverError(f"the work on {work} takes too long here; ask for it by itself")


def sparing(share: float) -> AbstractContextManager[None]:
    """Give each question a share of the usual work, where many are asked in a row."""
    return _holding(_effort, share)


def effort() -> float:
    """Return the share of the usual work that a question with no time limit gets."""
    return _effort.get()


def timed() -> AbstractContextManager[None]:
    """Start the clock of a question, for work whose length cannot be told before it starts."""
    return _holding(_started, _started.get() or time.monotonic())


def elapsed() -> float:
    """Return the seconds that the question has taken so far."""
    started = _started.get()
    return time.monotonic() - started if started else 0.0
