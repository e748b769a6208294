"""The simulator, as the rest of the package uses it.

An estimate is an array of three layers: the values, their lower ends and their upper ends.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd.simulation import time_scales
from markovsd.simulation.building.chains import clocks_add_damage
from markovsd.simulation.building.experiment import Experiment, build_experiment
from markovsd.simulation.data.scoring import Mode, Scoring
from markovsd.simulation.estimation import batches, estimator
from markovsd.simulation.estimation.batches import Driver, Job
from markovsd.simulation.estimation.pilot import Pilot, pilot
from markovsd.simulation.estimation.samples import ROUNDING, Sample
from markovsd.simulation.estimation.unseen import ScoreLimits, score_limits
from markovsd.solvers.regenerative.process import ClockedChain
from markovsd.solvers.transient.problem import Options

LONG_RUN_FAILURES = 400  # that a run should have at least in the long run, to repay its start
TRIAL_FAILURES = 5 * LONG_RUN_FAILURES  # at most, in a run that only tries an intensity
LENGTH_IN_WARM_UPS = 4  # of the scored part of a run, so that little of the work is lost
MOST_WARM_UPS = 1e6  # in a run, beyond which a short outage is lost in the rounding of the time
COSTLY_WARM_UP, LONGEST_RUN = 1 / 1000, 1 / 4  # as shares of the default work
PROBE_RUNS = 16  # that show how long a given number of runs will take
MOST_WORKERS = 20  # times the speed of one machine, that an executor is taken to have

# From the scores' estimate, 3 x time x channel, to that of the values and to their relative errors.
Reading: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]


class Plan(NamedTuple):
    """The runs of a simulation. Variants that follow one plan have common random numbers."""

    splitting_intensity: float
    runs: int
    times: tuple[float, ...] = ()
    seconds: float = 0.0  # of each run


@dataclass(eq=False)
class Simulator:
    """A system, or a process with its rewards. With a `plan` it makes just the runs of that."""

    model: time_scales.Simulated
    options: Options
    rewards: Sequence[Floats] = ()
    plan: Plan | None = None
    last_sample: Sample | None = None
    last_plan: Plan | None = None
    replicates: Sequence[Floats] = ()  # the last values, with each group of a plan's runs left out

    def build(self, scoring: Scoring) -> Experiment:
        """Build the model's records."""
        return build_experiment(self.model, scoring, self.rewards)

    @cached_property
    def pace(self) -> float:
        """Roughly how many failures come in each unit of time."""
        return time_scales.failure_pace(self.model)

    def trial(self, experiment: Experiment, runs: int, work: int, seed_offset: int = 0) -> Sample:
        """Make a few plain runs in this thread, or as many of them as the work allows."""
        driver = Driver(experiment, 0.0, self.options.seed + seed_offset)
        return driver.run_batch(Job(0, runs, work))

    def plain_runs(self, scoring: Scoring, runs: int) -> Sample:
        """Make exactly so many runs with no splitting, so that each is a possible history."""
        experiment, executor = self.build(scoring), self.options.executor
        if scoring.keeps_runs:
            cells = runs * math.prod(experiment.shape)
            budget.require_memory(2 * cells, f"keeping {runs:,} runs", "ask for fewer")
        probe = self.trial(experiment, min(runs, PROBE_RUNS), batches.BATCH_WORK)
        work = probe.work / max(probe.runs, 1)
        budget.require_time(
            runs * work * estimator.SECONDS_PER_WORK / (1 if executor is None else MOST_WORKERS),
            f"{runs:,} simulated runs would take too long",
            "ask for fewer runs, or for a measure with a tolerance",
        )
        driver = Driver(experiment, 0.0, self.options.seed)
        return driver.run_groups(range(runs), 1, work, executor)[0]

    def estimate(
        self, scoring: Scoring, read: Reading, may_split: bool = True
    ) -> tuple[Floats, Floats]:
        """Simulate until what is read is narrow enough, or follow the plan."""
        limits = self._limits(scoring)

        def errors(ends: Floats) -> Floats:
            return read(ends)[1]

        def sample_with(intensity: float) -> list[Sample]:
            driver = Driver(limits.experiment, intensity, self.options.seed)
            if self.plan is None:
                return [estimator.sample_to_tolerance(driver, limits, errors, self.options)]
            return estimator.sample_in_groups(driver, self.plan.runs, self.options)

        if isinstance(self.model, ClockedChain) and clocks_add_damage(self.model):
            intensity = 0.0
        elif self.plan is not None:
            intensity = self.plan.splitting_intensity
        else:
            intensity = self._best_intensity(limits, errors) if may_split else 0.0
        try:
            groups = sample_with(intensity)
        except SolverError:
            if not intensity:
                raise
            intensity = 0.0  # beside a failure that is never found, splitting makes too many paths
            groups = sample_with(intensity)
        self.last_sample = sample = reduce(Sample.__add__, groups)
        seconds = estimator.seconds_of(sample, limits.experiment) / sample.runs
        self.last_plan = Plan(intensity, sample.runs, tuple(scoring.times.tolist()), seconds)
        self.replicates = [
            read(np.array([(sample.sums - group.sums) / (sample.runs - group.runs)] * 3))[0][0]
            for group in (groups if len(groups) > 1 else ())
        ]
        return read(limits.interval(sample, intensity))

    def _limits(self, scoring: Scoring) -> ScoreLimits:
        limits = score_limits(self.model, self.build(scoring), self.pace)
        if isinstance(self.model, ClockedChain) and scoring.warm_up and scoring.mode == Mode.TOTALS:
            shares = np.column_stack([self.pilot.shares * self.model.down, self.pilot.shares])
            return limits._replace(states=(self.pilot.entry_rates, shares))
        return limits

    def _best_intensity(self, limits: ScoreLimits, errors: estimator.Errors) -> float:
        """Choose the splitting intensity. For the long run, short runs with no warm-up will do."""
        scoring, seed = limits.experiment.scoring, self.options.seed
        if not scoring.warm_up:
            return estimator.best_intensity(limits, errors, seed)
        length = scoring.times[1] - scoring.warm_up
        span = min(length, TRIAL_FAILURES / self.pace) if self.pace else length
        short = replace(scoring, warm_up=0.0, longest_shift=0.0, times=np.array([0.0, span]))
        stretch = length / span
        return estimator.best_intensity(self._limits(short), lambda e: errors(e * stretch), seed)

    @cached_property
    def pilot(self) -> Pilot:
        """The time scales of a chain with clocks."""
        assert isinstance(self.model, ClockedChain)
        if self.model.varying:
            raise SolverError("rates that change with time are simulated only up to a time")
        return pilot(self.model)

    @property
    def may_have_cycles(self) -> bool:
        """Whether fixed times may give cycles of unknown length, so that runs start at random."""
        model = self.model
        return isinstance(model, ClockedChain) or time_scales.span_of_fixed_cycles(model) > 0

    def long_run(self) -> tuple[float, float]:
        """Return when a run's warm-up ends, and when the run does."""
        model = self.model
        period = 0.0 if isinstance(model, ClockedChain) else time_scales.period(model)

        def whole_periods(length: float) -> float:
            return period * math.ceil(length / period * (1 - ROUNDING)) if period else length

        if self.plan is not None and len(self.plan.times) == 2:
            begin, end = self.plan.times
            return begin, begin + whole_periods(end - begin)
        if isinstance(model, ClockedChain):
            warm_up, many_cycles, pace, early_events, *_ = self.pilot
        else:
            warm_up, pace, early_events = time_scales.warm_up(model), self.pace, 0.0
            many_cycles = time_scales.span_of_fixed_cycles(model)
        is_costly = warm_up * pace > COSTLY_WARM_UP * estimator.DEFAULT_WORK
        enough = min(LONG_RUN_FAILURES / pace, MOST_WARM_UPS * warm_up or math.inf) if pace else 1.0
        least = warm_up * (1 if is_costly else LENGTH_IN_WARM_UPS)
        length = whole_periods(max(least, enough, many_cycles))
        events = early_events + (warm_up + length) * pace
        if events > LONGEST_RUN * estimator.DEFAULT_WORK:
            raise SolverError(
                f"the long run needs a warm-up of {warm_up:.3g} and runs of {length:.3g}, which is "
                "too long to simulate; ask for the mean over a service life"
            )
        return warm_up, warm_up + length
