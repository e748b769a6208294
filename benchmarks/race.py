"""Time a task, check its answer, and make a row of the table."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

PATIENCE = 1.5  # seconds, within which a task is repeated
TOLERANCE = 1e-9  # relative
HEADER = ("Task", "markovsd", "its error", "Peer", "its error", "Result", "Wanted")


class Run(NamedTuple):
    seconds: float
    error: float | None  # relative


class Row(NamedTuple):
    cells: tuple[str, ...]
    met: bool


def run(task: Callable[[], Any], expected: Any = None) -> Run:
    """Return the best time of as many tries as fit in `PATIENCE`, and the answer's error."""
    times: list[float] = []
    while sum(times) < PATIENCE and len(times) < 300:
        start = time.perf_counter()
        answer = task()
        times.append(time.perf_counter() - start)
    return Run(min(times), None if expected is None else error_of(answer, expected))


def error_of(answer: Any, expected: Any) -> float:
    scale = np.maximum(np.abs(expected), np.finfo(float).tiny)
    return float(np.max(np.abs(np.subtract(answer, expected)) / scale))


def versus(task: str, ours: Run, peer: Run, speedup: float, tolerance: float = TOLERANCE) -> Row:
    ratio = peer.seconds / ours.seconds
    cells = task, *_cells(ours), *_cells(peer), f"{ratio:,.{1 if ratio < 10 else 0}f}x"
    return Row((*cells, f"{speedup:g}x"), ratio >= speedup and _within(ours, tolerance))


def at_most(task: str, ours: Run, peer: Run, times: float) -> Row:
    ratio = ours.seconds / peer.seconds
    cells = task, *_cells(ours), *_cells(peer), f"{ratio:.1f}x its time", f"{times:g}x"
    return Row(cells, ratio <= times and _within(ours, TOLERANCE))


def alone(
    task: str,
    ours: Run,
    result: str = "",
    wanted: str = "",
    met: bool = True,
    tolerance: float = TOLERANCE,
) -> Row:
    return Row((task, *_cells(ours), "", "", result, wanted), met and _within(ours, tolerance))


def in_time(task: str, ours: Run, seconds: float) -> Row:
    return alone(task, ours, wanted=f"{seconds:g} s", met=ours.seconds <= seconds)


def _within(ours: Run, tolerance: float) -> bool:
    return ours.error is None or ours.error <= tolerance


def _cells(own: Run) -> tuple[str, str]:
    amount, unit = (own.seconds, "s") if own.seconds >= 0.1 else (own.seconds * 1e3, "ms")
    error = "" if own.error is None else f"{own.error:.0e}".replace("0e+00", "0")
    return f"{amount:.3g} {unit}", error
