"""Choose the splitting intensity, and make runs until the intervals are narrow enough."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd.simulation.building.experiment import Experiment
from markovsd.simulation.estimation import batches
from markovsd.simulation.estimation.batches import MOST_WORK, Driver, Job
from markovsd.simulation.estimation.samples import Sample
from markovsd.simulation.estimation.unseen import ScoreLimits
from markovsd.solvers.transient.problem import Options

SECONDS_PER_WORK = 2e-7  # on two cores
DEFAULT_WORK = budget.DEFAULT_SECONDS / SECONDS_PER_WORK
# An event takes longer in a model that outgrows the processor's cache. These fit the benchmarks.
CACHED_SIZE, SLOWDOWN_EXPONENT = 2000, 0.4

TRIAL_WORK = 60_000  # for each splitting intensity that is tried
TRIAL_PAIRS = 12  # of plain runs, for whose work a trial must have room
FEWEST_TRIAL_RUNS = 4  # below which a trial says nothing
USELESS_ERROR = 30.0  # relative; any larger one counts as this, so that it cannot hide the rest
LONGER_TRIAL = 5  # times the work, if the first trials saw too little
INTENSITY_SEED, PROBE_SEED, LIFETIME_SEED = (
    1,
    2,
    3,
)  # added to the seed, so no trial biases a result

FEWEST_RUNS = 6  # for any interval
USUAL_FIRST_RUNS, MOST_FIRST_RUNS = 24, 4000  # before the first look at the interval
MOST_GROWTH, LEAST_GROWTH = 10, 1 / 8  # of the number of runs, between two looks
WORTHWHILE_GROWTH = 1 / 20  # for less than which no more runs are made
RUNS_MARGIN, BUDGET_MARGIN = 1.05, 0.9  # to meet the tolerance, and keep the budget, in one step
GROUPS = 20  # of the runs of a plan, among which differences between variants are compared
MOST_TRIAL_SHARE, CHEAP_TRIAL_SHARE = 0.1, 0.01  # of the default work: to try at all, and again

# From the scores' means and their ends, 3 x time x channel, to the relative error of each value.
Errors: TypeAlias = Callable[[Floats], Floats]


def best_intensity(limits: ScoreLimits, errors: Errors, seed: int) -> float:
    """Try a few splitting intensities, and return the one that narrows the intervals soonest."""
    plain = Driver(limits.experiment, 0.0, seed + INTENSITY_SEED)

    def mean_squared_error(intensity: float, work: int) -> float:
        sample = replace(plain, splitting_intensity=intensity).run_batch(Job(0, MOST_WORK, work))
        if sample.runs < FEWEST_TRIAL_RUNS:
            return math.inf
        each = np.minimum(errors(limits.interval(sample, intensity)), USELESS_ERROR)
        # A tie goes to splitting, which also finds what plain runs are too few to show.
        return float(np.mean(each**2)) * (1.0 if intensity else 2.0)

    work = max(TRIAL_WORK, TRIAL_PAIRS * plain.run_batch(Job(0, 2, 100 * TRIAL_WORK)).work)
    if work > MOST_TRIAL_SHARE * DEFAULT_WORK:
        return 0.0
    tried = {intensity: mean_squared_error(intensity, work) for intensity in (1.0, 0.2, 0.0)}
    if min(tried.values()) > 1 and work < CHEAP_TRIAL_SHARE * DEFAULT_WORK:
        work *= LONGER_TRIAL
        tried = {level: mean_squared_error(level, work) for level in (1.0, 2.0, 0.2, 0.0)}
    elif tried[1.0] == min(tried.values()):
        tried[2.0] = mean_squared_error(2.0, work)
    return min(tried, key=tried.__getitem__)


def seconds_of(sample: Sample, experiment: Experiment) -> float:
    """Return a sample's work in nominal seconds."""
    return sample.work / DEFAULT_WORK * budget.DEFAULT_SECONDS * _slowdown(experiment)


def _slowdown(experiment: Experiment) -> float:
    return float((1 + experiment.size / CACHED_SIZE) ** SLOWDOWN_EXPONENT)


def _probe(driver: Driver) -> Sample:
    """Make two runs, to learn the work of one."""
    job = Job(0, 2, int(DEFAULT_WORK / _slowdown(driver.experiment) / 2))
    probe = replace(driver, seed=driver.seed + PROBE_SEED).run_batch(job)
    if not probe.runs:
        raise SolverError(
            f"one simulated run takes over {probe.events:,} events; ask for an earlier time"
        )
    return probe


def sample_in_groups(driver: Driver, runs: int, options: Options) -> list[Sample]:
    """Make about so many runs, in groups of one size."""
    probe, groups = _probe(driver), min(GROUPS, runs)
    numbers = range(runs // groups * groups)
    return driver.run_groups(numbers, groups, probe.work / probe.runs, options.executor)


def sample_to_tolerance(
    driver: Driver, limits: ScoreLimits, errors: Errors, options: Options
) -> Sample:
    """Make more and more runs, until the tolerance is met or the budget is spent."""
    probe, allowed = _probe(driver), budget.current()
    affordable = allowed.default_seconds / seconds_of(probe, driver.experiment) * probe.runs
    quick = batches.BATCH_WORK / 4 / (probe.work / probe.runs)
    first = max(FEWEST_RUNS, min(USUAL_FIRST_RUNS, affordable), min(quick, MOST_FIRST_RUNS))

    def more(numbers: range, like: Sample) -> Sample:
        (latest,) = driver.run_groups(numbers, 1, like.work / like.runs, options.executor)
        budget.spend(seconds_of(latest, driver.experiment), "simulation")
        return latest

    at_first = allowed.left()
    sample = more(range(int(first)), probe)
    while True:
        ends, left = limits.interval(sample, driver.splitting_intensity), allowed.left()
        error = float(errors(ends).max(initial=0.0))
        room = BUDGET_MARGIN * left * sample.runs / max(at_first - left, 1e-9)
        if error <= options.tolerance or room < max(1, sample.runs * WORTHWHILE_GROWTH):
            return sample
        # Few runs overstate the error, so a long way is gone in two steps.
        factor = RUNS_MARGIN * min(error / options.tolerance, MOST_GROWTH) ** 2
        wanted = sample.runs * (min(max(factor / 2, min(factor, 1.5)), MOST_GROWTH) - 1)
        count = int(min(max(wanted, sample.runs * LEAST_GROWTH, 2), room))
        sample += more(range(sample.runs, sample.runs + count), sample)
