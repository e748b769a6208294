"""Run independent jobs, in this process or on an executor."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar
from uuid import uuid4

from markovsd._common.errors import ModelError, quote
from markovsd._common.progress import progress

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_all(
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    executor: Executor | None,
    task: str,
    on_loss: Callable[[Job, Exception], Result] | None = None,
) -> list[Result]:
    """Return the results in the order of the jobs. `on_loss` gives the result of a failed job."""
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {quote(executor)}")
    futures = []
    if executor is not None:
        futures = [executor.submit(_run, work, job, uuid4().int) for job in jobs]
    results = []
    try:
        with progress(task, len(jobs)) as report:
            for number, job in enumerate(jobs):
                try:
                    results.append(futures[number].result() if futures else work(job))
                except Exception as error:
                    if on_loss is None:
                        raise
                    results.append(on_loss(job, error))
                report(number + 1)
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results


def _run(work: Callable[[Job], Result], job: Job, _token: int) -> Result:
    """Run one job. The unique token keeps Dask from merging equal jobs, which may be random."""
    return work(job)


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
