"""Time a task, check its answer, and make a row of the table."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

REPEAT_SECONDS = 1.5  # a task is repeated for this long
TOLERANCE = 1e-9  # relative
HEADER = ("Task", "markovsd", "its error", "Peer", "its error", "Result", "Target")


class Run(NamedTuple):
    seconds: float
    error: float | None  # relative


class Row(NamedTuple):
    cells: tuple[str, ...]
    met: bool


def run(task: Callable[[], Any], expected: Any = None) -> Run:
    """Repeat a task for `REPEAT_SECONDS`. Return its best time and the answer's error."""
    times: list[float] = []
    while sum(times) < REPEAT_SECONDS and len(times) < 300:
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


def within_factor(task: str, ours: Run, peer: Run, times: float) -> Row:
    ratio = ours.seconds / peer.seconds
    cells = task, *_cells(ours), *_cells(peer), f"{ratio:.1f}x its time", f"{times:g}x"
    return Row(cells, ratio <= times and _within(ours, TOLERANCE))


def standalone(
    task: str,
    ours: Run,
    result: str = "",
    target: str = "",
    met: bool = True,
    tolerance: float = TOLERANCE,
) -> Row:
    return Row((task, *_cells(ours), "", "", result, target), met and _within(ours, tolerance))


def within_seconds(task: str, ours: Run, seconds: float) -> Row:
    return standalone(task, ours, target=f"{seconds:g} s", met=ours.seconds <= seconds)


def _within(ours: Run, tolerance: float) -> bool:
    return ours.error is None or ours.error <= tolerance


def _cells(measured: Run) -> tuple[str, str]:
    amount, unit = (
        (measured.seconds, "s") if measured.seconds >= 0.1 else (measured.seconds * 1e3, "ms")
    )
    error = "" if measured.error is None else f"{measured.error:.0e}".replace("0e+00", "0")
    return f"{amount:.3g} {unit}", error
