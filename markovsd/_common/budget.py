"""The limits on the work and the memory of one question.

Work is counted, not timed, so that the same call gives the same digits on any machine. Its unit is
the nominal second: a count of operations times their rough cost. The clock is read only under a
`time_limit`. One `Budget` is in force at a time, and `scope` passes it down to all that is called.
"""

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from markovsd._common.errors import SolverError

DEFAULT_SECONDS = 10.0  # nominal seconds to spend on a tolerance that cannot be reached
HOUR = 3600.0  # a longer step is probably a mistake by the user, and is rejected

# Rough costs. They only rank methods, and detect work that is infeasible.
SECONDS_PER_ENTRY = 1e-9
SECONDS_PER_CALL = 4e-6
SECONDS_PER_DENSE_PRODUCT = 4e-11


@dataclass
class Budget:
    """Limits in nominal seconds, and the work counted against them."""

    default_seconds: float = DEFAULT_SECONDS  # for work towards a tolerance, with no time limit
    longest_step: float = HOUR  # a step that is estimated to take longer is refused
    max_seconds: float = math.inf  # running work is stopped when `spent` exceeds this
    deadline: float | None = None  # on the clock, under a time limit
    spent: float = 0.0

    def left(self, multiple: float = 1.0) -> float:
        """Return the seconds until the deadline, or else those left of `multiple` defaults."""
        if self.deadline is None:
            return multiple * self.default_seconds - self.spent
        return self.deadline - time.monotonic()


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


def current() -> Budget:
    """Return the budget that is in force."""
    return _current.get() or Budget()


@contextmanager
def scope(
    *,
    share: float = 1.0,
    longest_step: float = math.inf,
    max_seconds: float = math.inf,
    time_limit: float | None = None,
) -> Iterator[Budget]:
    """Activate a budget within the limits of the current one. Its work counts in both."""
    outer = current()
    inner = Budget(
        outer.default_seconds * share,
        min(longest_step, outer.longest_step),
        min(max_seconds, outer.max_seconds - outer.spent),
        outer.deadline if time_limit is None else time.monotonic() + time_limit,
    )
    token = _current.set(inner)
    try:
        yield inner
    finally:
        _current.reset(token)
        outer.spent += inner.spent


def spend(seconds: float, task: str) -> None:
    """Count work, and raise a SolverError once it exceeds the limit."""
    budget = current()
    budget.spent += seconds
    if budget.spent > budget.max_seconds:
        raise SolverError(
            f"the work on {task} has passed the {budget.max_seconds:.2g} seconds allowed"
        )


def memory() -> int:
    """Return the bytes that one question may take: half of what this process is allowed."""
    return min([_physical_memory(), *_of_control_groups(), *_left_by_ulimit()]) // 2


@cache
def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return 16 << 30  # a typical size


def _read_or_empty(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""


@cache
def _of_control_groups(root: Path = Path("/")) -> list[int]:
    """Return the limits of a container or a batch job: those of its cgroup and all above it."""
    files = []
    for line in _read_or_empty(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for folder in group, *group.parents:
            if not controllers:  # version 2
                files.append(folder / "memory.max")
            elif "memory" in controllers.split(","):
                files.append("memory" / folder / "memory.limit_in_bytes")
    limits = (_read_or_empty(root / "sys/fs/cgroup" / file).strip() for file in files)
    return [int(limit) for limit in limits if limit.isdigit()]


def _left_by_ulimit() -> Iterator[int]:
    """Yield the bytes left under `ulimit -v` and `-d`. Libraries and threads use many of them."""
    if sys.platform == "win32":
        return
    import resource

    for kind, column in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            pages = _read_or_empty(Path("/proc/self/statm")).split()
            yield max(limit - (int(pages[column]) * resource.getpagesize() if pages else 0), 0)


def require_memory(numbers: float, work: str, advice: str) -> None:
    """Raise a SolverError if this many floats would not fit in memory."""
    if 8 * numbers > memory():
        needed, allowed = 8 * numbers / 2**30, memory() / 2**30
        raise SolverError(f"{work} would need {needed:.3g} GB, over {allowed:.3g} GB; {advice}")


def require_time(seconds: float, work: str, advice: str) -> None:
    """Raise a SolverError if a step is estimated to take longer than the budget allows."""
    if seconds > current().longest_step:
        span = f"{seconds / 3600:.3g} hours" if seconds > 3600 else f"{seconds:.0f} seconds"
        raise SolverError(f"{work}, about {span}; {advice}")
