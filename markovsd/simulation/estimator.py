"""Run an experiment until its intervals are narrow enough, or the work allowed is spent."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd.simulation import sampling
from markovsd.simulation.sampling import Sample
from markovsd.simulation.world import Experiment
from markovsd.solvers.transient.problem import Options

WORK = 5e7  # about ten seconds on two cores
TRIAL = 60_000  # of work, for each strength of branching that is tried
FEWEST = 24  # runs
# From the scores' means and their ends, 3 x time x channel, to the relative error of each value.
Errors: TypeAlias = Callable[[Floats], Floats]


class Plan(NamedTuple):
    """How strongly runs branch, how many are made, and how long they are in the long run."""

    boost: float
    runs: int
    times: tuple[float, ...] = ()


class Scales(NamedTuple):
    """By time and channel, what a run that has not been seen may score."""

    bounds: Floats  # at most
    unseen: Floats  # if no run has scored
    least: Floats  # however little the others have
    at_instants: bool

    def interval(self, sample: Sample, boost: float) -> Floats:
        """Return a sample's interval. With no branching, any state at an instant may be unseen."""
        least = self.unseen if self.at_instants and not boost else self.least
        return sample.interval(self.bounds, self.unseen, least)


def best_boost(trial: Experiment, scales: Scales, errors: Errors, seed: int) -> float:
    """Try a few strengths of branching, and return the one that narrows the intervals soonest."""

    def slowness(boost: float, work: int) -> float:
        sample = sampling.run_batch(trial, boost, seed + 1, (0, 2**40, work))
        if sample.runs < 4:
            return math.inf
        each = np.minimum(errors(scales.interval(sample, boost)), 30.0)
        # A tie goes to branching, which also finds what plain runs are too few to show.
        return float(np.mean(each**2)) * (1.0 if boost else 2.0)

    one = sampling.run_batch(trial, 0.0, seed + 1, (0, 2, 100 * TRIAL))
    work = max(TRIAL, 12 * one.work)
    if work > WORK / 10:
        return 0.0
    tried = {boost: slowness(boost, work) for boost in (1.0, 0.2, 0.0)}
    if min(tried.values()) > 1 and work < WORK / 100:  # too little was seen to tell
        work *= 5
        tried = {boost: slowness(boost, work) for boost in (1.0, 2.0, 0.2, 0.0)}
    elif tried[1.0] == min(tried.values()):
        tried[2.0] = slowness(2.0, work)
    return min(tried, key=tried.__getitem__)


def sampled(
    prepared: Experiment,
    boost: float,
    scales: Scales,
    errors: Errors,
    options: Options,
    runs: int = 0,
) -> Sample:
    """Make more and more runs, or just so many. Without a time limit, the clock is never read."""
    allowed = WORK / (1 + len(prepared.nodes) / 2000) ** 0.4
    probe = sampling.run_batch(prepared, boost, options.seed + 2, (0, 2, int(allowed / 2)))
    if not probe.runs:
        raise SolverError(
            f"one simulated run takes over {probe.events:,} events; ask for an earlier time"
        )
    each, allowed = probe.work / probe.runs, allowed * budget.effort()
    fewest = max(6, min(FEWEST, int(allowed / each)), min(int(sampling.BATCH / 4 / each), 4000))

    def more(numbers: range) -> Sample:
        return sampling.run_many(prepared, boost, options.seed, numbers, each, options.executor)

    started = budget.elapsed()
    sample = more(range(runs or fewest))
    while not runs:
        error, each = (
            float(errors(scales.interval(sample, boost)).max(initial=0.0)),
            sample.work / sample.runs,
        )
        if options.time_limit is None:
            room = (allowed - sample.work) / each
        else:
            pace = sample.runs / max(budget.elapsed() - started, 1e-3)
            room = 0.9 * (options.time_limit - budget.elapsed()) * pace
        if error <= options.tolerance or room < max(1, sample.runs / 20):
            break
        # Few runs overstate the error, so a long way is gone in two steps.
        factor = 1.05 * min(error / options.tolerance, 10) ** 2
        wanted = sample.runs * (min(max(factor / 2, min(factor, 1.5)), 10) - 1)
        sample += more(
            range(sample.runs, sample.runs + int(min(max(wanted, sample.runs / 8, 2), room)))
        )
    return sample
