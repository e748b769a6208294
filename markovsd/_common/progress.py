"""A progress bar that appears only for slow work in a terminal or a notebook."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from markovsd._common import budget

BAR_DELAY = 2.0  # seconds before the bar appears
LOG_DELAY = 30.0  # seconds, after which a script with no terminal gets a log message
_LOG = logging.getLogger("markovsd")


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(
    task: str, total: float | None = None, work: float = 0.0
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the amount done so far.

    Each call counts `work` against the budget. The clock decides only what is shown.
    """
    started = monotonic()
    bar: Any = None
    logged = False

    def report(done: float) -> None:
        nonlocal bar, logged
        budget.spend(work, task)
        if bar is None and not logged and (spent := monotonic() - started) > LOG_DELAY:
            logged = True
            remaining = spent * (total / done - 1) if total and done else None
            left = "" if remaining is None else f", and needs about {remaining:.0f} more"
            message = "markovsd: %s has run for %.0f seconds%s; Ctrl-C stops it"
            _LOG.warning(message, task, spent, left)
        if bar is None and monotonic() > started + BAR_DELAY and _is_interactive():
            from tqdm import tqdm

            bar = tqdm(desc=task, total=total, initial=done, leave=False, unit_scale=True)
        if bar is not None:
            bar.update(done - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()
