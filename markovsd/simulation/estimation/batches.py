"""Share runs out among workers, in batches.

Every run has its own random numbers, and the batches do not depend on the workers. So a seed gives
the same digits on one core and on a cluster.
"""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from markovsd._common.errors import SolverError
from markovsd._common.workers import cores, run_all
from markovsd.simulation.building.experiment import Experiment
from markovsd.simulation.data.scoring import LOG_COLUMNS
from markovsd.simulation.data.state import MOST_DEPTH, PLAIN_DEPTH, Batch
from markovsd.simulation.estimation.samples import Sample
from markovsd.simulation.kernel.runs import follow_runs
from markovsd.simulation.translator.program import Program
from markovsd.simulation.translator.runtime import RecordStack

KERNEL = Program(follow_runs)
BATCH_WORK = 400_000  # about one for each event: a tenth of a second
FEWEST_BATCHES = 2  # so that even a short simulation uses two cores
# A batch that takes this many times its expected work has a run that does not end. With splitting
# the limit is lower, since plain runs can then be tried.
WORK_MARGIN, WORK_MARGIN_WITH_SPLITTING = 1000, 15
MOST_WORK = 2**62  # that an integer of the kernel holds


class Job(NamedTuple):
    """The runs of one batch."""

    first_run: int
    runs: int
    work_limit: int


@dataclass(frozen=True, eq=False)
class Driver:
    """Follows the runs of one experiment. Nothing else calls the kernel."""

    experiment: Experiment
    splitting_intensity: float
    seed: int

    def run_batch(self, job: Job) -> Sample:
        """Follow some runs in this thread, until they end or pass their work limit."""
        experiment, scoring = self.experiment, self.experiment.scoring
        scores, sums, squares, largest = np.zeros((4, *experiment.shape))
        by_run = np.zeros((job.runs * scoring.keeps_runs, *experiment.shape))
        log = np.zeros((scoring.log_rows, LOG_COLUMNS))
        depth = MOST_DEPTH if self.splitting_intensity else PLAIN_DEPTH
        batch = Batch(
            seed=self.seed,
            first_run=job.first_run,
            runs=job.runs,
            work_limit=job.work_limit,
            splitting_intensity=self.splitting_intensity,
            undo_log=RecordStack(depth * experiment.image.copy_words),  # a path saves each once
            scores=scores.ravel(),
            sums=sums.ravel(),
            squares=squares.ravel(),
            largest=largest.ravel(),
            scores_by_run=by_run.ravel(),
            log=log.ravel(),
            latest_rows=np.full((len(experiment.leaf_names) + 1) * LOG_COLUMNS, np.nan),
        )
        KERNEL.run(experiment.image, batch)
        runs, is_complete = batch.ended_runs, batch.logged_rows <= len(log)
        kept = by_run[:runs], log[: batch.logged_rows]
        is_complete &= runs == job.runs
        return Sample(runs, sums, squares, largest, *kept, batch.work, batch.events, is_complete)

    def run_groups(
        self, runs: range, groups: int, work_per_run: float, executor: Executor | None
    ) -> list[Sample]:
        """Follow equal groups of runs in batches, by default in a thread for each core."""
        length = len(runs) // groups
        batches = max(FEWEST_BATCHES // groups, math.ceil(length * work_per_run / BATCH_WORK))
        size = math.ceil(length / min(length, batches))
        margin = WORK_MARGIN_WITH_SPLITTING if self.splitting_intensity else WORK_MARGIN
        limit = int(min(margin * (size * work_per_run + BATCH_WORK), MOST_WORK))
        offsets = range(0, length, size)
        jobs = [
            Job(first + offset, min(size, length - offset), limit)
            for first in runs[::length]
            for offset in offsets
        ]
        with ThreadPoolExecutor(cores()) as threads:
            if executor is None and KERNEL.is_compiled():  # plain Python stays where a debugger is
                executor = threads
            samples = run_all(self.run_batch, jobs, executor, "simulation")
        if not all(sample.is_complete for sample in samples):
            raise SolverError("a simulated run does not end; ask for an earlier time")
        firsts = range(0, len(jobs), len(offsets))
        return [reduce(Sample.__add__, samples[first : first + len(offsets)]) for first in firsts]
