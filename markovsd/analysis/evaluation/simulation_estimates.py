"""What to score in a simulation for each question, and how to read the answer from the scores.

An estimate is an array of three layers: the values, their lower ends and their upper ends.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd._common.progress import progress
from markovsd.analysis.evaluation import chains, importance_table, infinite_lifetime
from markovsd.analysis.question import Question, Solvable, relative_errors
from markovsd.markov.chain import Chain
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.functions import check_capacities, full_capacity, possible_capacities
from markovsd.simulation import time_scales
from markovsd.simulation.data.scoring import (
    CHANNELS,
    LEAF_CHANNELS,
    Channel,
    Mode,
    PassageChannel,
    Reward,
    Scoring,
)
from markovsd.simulation.estimation.estimator import LIFETIME_SEED
from markovsd.simulation.estimation.samples import ROUNDING
from markovsd.simulation.estimation.simulator import Plan, Simulator
from markovsd.simulation.timed_edges import TimedEdges, restarted_at_failure, stopped_when_safe
from markovsd.solvers.regenerative.process import ClockedChain
from markovsd.solvers.transient.problem import Options

Estimate: TypeAlias = tuple[Floats, Floats]  # an estimate, and each value's relative error
SWAPPED = [0, 2, 1]  # the layers with the ends exchanged, for a function that decreases
# For the MTTF, a trial decides whether to follow runs to their failure or to estimate its rate.
TRIAL_RUNS, TRIAL_WORK = 32, 300_000
SHORT_RUN_WORK = 300  # below which a run to the failure costs less than a warm-up and splitting
MANY_WARM_UPS = 100  # in the MTTF, beyond which the time to failure is nearly exponential
RUN_SHARE_OF_MTTF = 1 / 20  # at most, of a run that estimates the rate, so that few runs fail
COMMON_FAILURE = 0.2  # the probability of failure in such a run, beyond which the trial was wrong
# For quantiles, the last time grows until enough runs fail. Two grids then close in on each.
GROWTH, MOST_GROWTHS, GROWTH_RUNS = 4, 40, 300
OUTLASTING, MOST_GROWTH_RUNS = 20, 1e5  # of those runs, that are expected to outlast the quantile
RARE_SHARE = 1e-2  # of failed runs, below which those few runs need splitting
EARLY_SHARE = 1e-3  # of the last time: the rough grid starts at a tenth of this, or of less
ROUGH_TOLERANCE, ROUGH_POINTS, FINE_POINTS, GRID_MARGIN = 0.2, 160, 200, 1.1
FEWEST_IMPORTANCE_RUNS = 8  # for each variant of the system
SURVIVORS = 1e-3  # at most, of runs, that are not yet in their long run after the warm-up


def _first_failures(times: Any, first_cumulative_row: int = 1) -> Scoring:
    mode, row = Mode.FIRST_FAILURES, first_cumulative_row
    return Scoring(mode=mode, times=np.array(times), first_cumulative_row=row)


def _complement(ends: Floats, whole: Floats | float = 1.0) -> Floats:
    return np.asarray(np.maximum(whole - ends[SWAPPED], 0.0))


def _sides(up: Floats, down: Floats, whole: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """Return the estimates of up and down, both from the smaller, whose noise is the less."""
    mostly_up = down[0] <= up[0]
    return (
        np.where(mostly_up, _complement(down, whole), up),
        np.where(mostly_up, down, _complement(up, whole)),
    )


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.nan_to_num(above / below[SWAPPED], nan=0.0, posinf=np.inf)


def _with_errors(ends: Floats) -> Estimate:
    return ends, relative_errors(ends, ends[0])


def _mean(ends: Floats) -> Estimate:
    return _unless_infinite(ends, ends[..., Channel.FAILURE_TIME, None])


def _spread(scale: float, ends: Floats) -> Estimate:
    means = ends[SWAPPED][..., Channel.FAILURE_TIME, None]
    variance = ends[..., Channel.SQUARED_FAILURE_TIME, None] - (means / scale) ** 2
    return _unless_infinite(ends, scale * np.sqrt(np.maximum(variance, 0.0)))


def _unless_infinite(ends: Floats, moment: Floats) -> Estimate:
    """Return a moment of the time to failure, or inf if a run ran out of events with no failure."""
    if ends[0, 0, Channel.DOWN] < 1 - ROUNDING:
        return np.full((3, 1, 1), np.inf), np.zeros(1)
    return _with_errors(moment)


def simulated(model: Solvable) -> time_scales.Simulated:
    """Return a model whose parameters are numbers as the simulator takes it."""
    if isinstance(model, System):
        return model
    return model.core.clocked if isinstance(model, Chain) and model.core.timed else model.process()


def _lifetime_may_be_infinite(model: time_scales.Simulated) -> bool:
    if isinstance(model, ClockedChain):
        return TimedEdges(model.until_failure()).may_stay_up
    return isinstance(model, System) and infinite_lifetime.is_possible(model)


def _lifetime_is_infinite(model: time_scales.Simulated) -> bool:
    if isinstance(model, ClockedChain):
        return TimedEdges(model.until_failure()).surely_may_stay_up
    return infinite_lifetime.is_proven(model)


class Estimates:
    """Answers questions on one model by simulation."""

    def __init__(self, model: Solvable, options: Options, plan: Plan | None) -> None:
        self.model, self.options = model, options
        self.labels: tuple[Any, ...] = ()
        self.simulator = Simulator(simulated(model), options, plan=plan)

    def of(self, question: Question) -> Estimate:
        """Return the estimate by time and quantity."""
        quantity = question.quantities[0]
        if not isinstance(self.model, System) and quantity != "reward":
            chains.require_down_state(chains.can_fail(self.model))
        if question.view == "first_passage" and question.times is None:
            chains.check_timeless(question, [self.simulator.pace] if self.simulator.pace else [])
        if not len(question.at):
            return np.zeros((3, 0, 1)), np.zeros(0)
        if question.view == "mttf":
            ends, errors = self._mttf(quantity == "spread")
            if ends[0] < np.inf and _lifetime_may_be_infinite(self.simulator.model):
                ends[2] = errors[0] = np.inf  # every run failed, but the next might not
            return ends, errors
        if question.view == "total":
            return self.of(replace(question, view="cumulative", times=self._end_of(question.name)))
        is_rate = quantity in ("flow", "hazard")
        at_instants = is_rate and question.view in ("transient", "first_passage")
        if at_instants and self._fails_by_timers(question.view == "first_passage"):
            raise SolverError(
                "where a timer can fail the system, simulation has no frequency at an instant; "
                "ask for expected_failures or the unreliability"
            )
        if question.view == "quantile":
            return self._quantiles(1 - question.at)
        if quantity == "importance":
            return self._importance(question)
        if question.view == "first_passage":
            return self._density(question) if is_rate else self._reliability(question)
        if quantity == "contributions":
            return self._contributions(question)
        scoring = Scoring(mode=Mode.TOTALS, times=question.at)
        scoring.frequencies = "flow" in question.quantities and question.view == "transient"
        offset = self._set_reward(question, scoring)
        if quantity == "reward" and isinstance(self.model, Chain):
            self._set_passage_rewards(self.model, question, scoring)

        def read(ends: Floats, whole: Floats) -> Estimate:
            if len(scoring.levels):
                probabilities = ends[..., CHANNELS:]  # each to within the tolerance of the whole
                return probabilities, relative_errors(probabilities, np.ones(1))
            up, down = _sides(ends[..., Channel.UP], ends[..., Channel.DOWN], whole)
            reward, is_loss = ends[..., Channel.REWARD], scoring.reward == Reward.LOST_CAPACITY
            known = {"down": down, "up": up, "flow": ends[..., Channel.FAILURES]}
            rewards = offset * whole + (-reward[SWAPPED] if is_loss else reward)
            if len(scoring.passage_rewards):
                rewards += ends[..., PassageChannel.GAINS]
                rewards -= ends[SWAPPED][..., PassageChannel.LOSSES]
            rewards[np.abs(rewards) < ROUNDING * abs(offset) * whole] = 0.0
            each = np.stack([known.get(name, rewards) for name in question.quantities], axis=-1)
            smaller = np.minimum(down[0], up[0])[:, None]
            is_probability = [name in ("up", "down") for name in question.quantities]
            return each, relative_errors(each, np.where(is_probability, smaller, each[0]))

        return self._viewed(question, scoring, read)

    def _end_of(self, reward: str) -> Floats:
        """Return a time after which a chain with clocks earns no more of a reward."""
        model, chain = self.model, self.simulator.model
        if isinstance(model, Chain) and isinstance(chain, ClockedChain) and not chain.varying:
            edges = TimedEdges(chain)
            earns = model.core.reward_rates(reward)(0.0).any(axis=1) & ~edges.is_vanishing
            paying = model.core.timed_rewards(reward).any(axis=1) & edges.is_possible
            earns[chain.arcs.sources[paying]] = True
            if not (earns & edges.is_lasting & edges.is_reachable).any():
                return np.array([self.simulator.long_run()[0]])
        raise SolverError("a reward is simulated only up to a time")

    def _fails_by_timers(self, only_first_failure: bool) -> bool:
        """Tell whether the end of a fixed time, which has no hazard, can fail the system."""
        model = self.simulator.model
        if not isinstance(model, ClockedChain):
            return isinstance(model, System) and model.fails_by_timers
        model = model.until_failure() if only_first_failure else model
        failing = model.down[model.arcs.targets] & ~model.down[model.arcs.sources]
        return TimedEdges(model).follows_fixed_time(failing)

    def _set_passage_rewards(self, chain: Chain, question: Question, scoring: Scoring) -> None:
        """Have a scoring count what the timed edges earn, if any does."""
        gains, losses = chain.core.timed_rewards(question.name).T
        if not (amounts := gains - losses).any():
            return
        scoring.passage_rewards, scoring.frequencies = amounts, question.view == "transient"
        if scoring.frequencies and TimedEdges(chain.core.clocked).follows_fixed_time(amounts != 0):
            raise SolverError(
                "where a fixed time earns a reward, simulation has no rate of it at an instant; "
                "ask for the accumulated_reward"
            )

    def _viewed(
        self, question: Question, scoring: Scoring, read: Callable[[Floats, Floats], Estimate]
    ) -> Estimate:
        """Score at the times, up to them, or in the long run. `read` also gets the time scored."""
        if question.view == "steady_state":
            begin, end = self.simulator.long_run()
            times = np.array([begin, end])
            scoring = replace(scoring, times=times, warm_up=begin, first_cumulative_row=0)
            if self.simulator.may_have_cycles:
                scoring = replace(scoring, longest_shift=end - begin)
            decays = time_scales.has_permanent_failures(self.simulator.model)

            def read_means(ends: Floats) -> Estimate:
                means = ends[:, 1:] / (end - begin)
                return read(self._with_survivors(means) if decays else means, np.ones(1))

            return self.simulator.estimate(scoring, read_means)
        times, order = np.unique(question.at, return_inverse=True)
        summed = question.view == "cumulative"
        scoring = replace(scoring, times=times, mode=Mode.TOTALS if summed else Mode.AT_TIMES)
        whole = question.at if summed else np.ones(len(order))
        return self.simulator.estimate(scoring, lambda ends: read(ends[:, order], whole))

    def _with_survivors(self, means: Floats) -> Floats:
        """Allow for the runs in which a unit that is never repaired has outlived the warm-up."""
        means[2] /= 1 - SURVIVORS
        means[2, :, Channel.DOWN] = np.minimum(means[2, :, Channel.DOWN], 1.0)
        means[1, :, Channel.UP] = np.maximum(means[1, :, Channel.UP] - SURVIVORS, 0.0)
        spurious = SURVIVORS * self.simulator.pace * means[0, :, Channel.DOWN]
        means[1, :, Channel.FAILURES] = np.maximum(means[1, :, Channel.FAILURES] - spurious, 0.0)
        return means

    def _set_reward(self, question: Question, scoring: Scoring) -> float:
        """Make a scoring's reward one that is never negative, and return its offset."""
        model, quantity = self.model, question.quantities[0]
        if not isinstance(model, System):
            if quantity != "reward":
                return 0.0
            sides = chains.rewards_by_segment(model, question.name)
            rates = [side[:, 0] - side[:, 1] for side in sides if not callable(side)]
            if len(rates) < len(sides):
                raise SolverError("an edge's reward is simulated only if its rate is constant")
            least = float(min(map(np.min, rates)))
            self.simulator.rewards = [rate - least for rate in rates]
            scoring.reward, scoring.highest_reward = Reward.OF_STATE, float(np.max(rates)) - least
            return least
        units, demand = model.block.all_units, max(model.demand.levels) if model.demand else 1.0
        scoring.needs_capacity = quantity in ("shortfall", "capacity", "levels")
        if scoring.needs_capacity:
            check_capacities(model.block)
        if quantity == "cost":
            costs = (max(u.repair_cost, u.overhaul.cost if u.overhaul else 0) for u in units)
            scoring.reward, scoring.highest_reward = Reward.COST, model.downtime_cost * demand
            scoring.highest_cost = max(costs, default=0.0)
        elif quantity == "shortfall":
            scoring.reward, scoring.highest_reward = Reward.SHORTFALL, demand
        elif quantity == "capacity":
            scoring.reward = Reward.LOST_CAPACITY
            scoring.highest_reward = full_capacity(model.block)
            return scoring.highest_reward
        elif quantity == "levels":
            scoring.levels = possible_capacities(model.block)
            self.labels = tuple(scoring.levels.tolist())
        return 0.0

    def _density(self, question: Question) -> Estimate:
        """Estimate the density or the hazard of the time to the first failure."""
        times, order = np.unique(question.at, return_inverse=True)

        def read(ends: Floats) -> Estimate:
            rate = ends[:, order, Channel.FAILURES]
            if question.quantities == ("hazard",):
                up, _ = _sides(ends[:, order, Channel.UP], ends[:, order, Channel.EVER_DOWN])
                rate = _ratio(rate, up)
            return _with_errors(rate[..., None])

        scoring = Scoring(mode=Mode.DENSITIES, times=times, frequencies=True)
        return self.simulator.estimate(scoring, read)

    def _reliability(self, question: Question) -> Estimate:
        """Estimate the reliability or the unreliability."""
        (quantity,), age = question.quantities, question.age
        times, order = np.unique(np.append(age + question.at, age), return_inverse=True)

        def read(ends: Floats) -> Estimate:
            up, down = ends[:, order[:-1], Channel.UP], ends[:, order[:-1], Channel.DOWN]
            if age:  # the first row has what came before it, and the later ones what came since
                alive = _sides(ends[:, :1, Channel.UP], ends[:, :1, Channel.DOWN])[0]
                up, down = (np.minimum(_ratio(side, alive), 1.0) for side in (up, down))
                down[:, question.at == 0] = 0.0
            up, down = _sides(up, down)
            smaller = np.where(down[0] <= up[0], down, up)
            errors = relative_errors(smaller, smaller[0])
            return (up if quantity == "up" else down)[..., None], errors

        return self.simulator.estimate(_first_failures(times, 2 if age else 1), read)

    def _mttf(self, of_spread: bool) -> Estimate:
        """Follow runs to their failure, or if that is rare, find its rate after a warm-up."""
        simulator = self.simulator
        if _lifetime_is_infinite(simulator.model):
            return np.full((3, 1, 1), np.inf), np.zeros(1)
        scale = 1 / (simulator.pace or 1.0)
        to_the_end = replace(_first_failures([np.inf]), time_scale=scale)
        if not isinstance(simulator.model, System) and simulator.model.varying:
            raise SolverError("rates that change with time are simulated only up to a time")
        if isinstance(simulator.model, ClockedChain):
            # The interval of a moment needs the moment of twice its order.
            if TimedEdges(simulator.model.until_failure()).lacks_moment(4 if of_spread else 2):
                raise SolverError("a clock's tail is too heavy to simulate this; give a time t")
            simulator.model = stopped_when_safe(simulator.model)
        trial = simulator.trial(simulator.build(to_the_end), TRIAL_RUNS, TRIAL_WORK, LIFETIME_SEED)
        guess = trial.sums[0, Channel.FAILURE_TIME] / trial.runs if trial.is_complete else math.inf
        try:
            begin, end = self._constant_hazard_span()
        except SolverError:
            begin = end = math.inf
        is_short = trial.work < TRIAL_RUNS * SHORT_RUN_WORK or guess < MANY_WARM_UPS * begin
        plain = is_short or begin == math.inf
        moments = partial(_spread, scale) if of_spread else _mean
        if len(simulator.plan.times) == 1 if simulator.plan else plain:
            return simulator.estimate(to_the_end, moments, False)
        end = end if simulator.plan else min(end, guess * RUN_SHARE_OF_MTTF)
        shift = end - begin if isinstance(simulator.model, ClockedChain) else 0.0
        mean_begin = begin + shift / 2

        is_common = False

        def read(ends: Floats) -> Estimate:
            nonlocal is_common
            early, late = ends[SWAPPED, 0, Channel.DOWN], ends[SWAPPED, 1, Channel.DOWN]
            if is_common := not simulator.plan and early[2] + late[2] > COMMON_FAILURE:
                return np.zeros((3, 1, 1)), np.zeros(1)  # which ends the sampling
            # The hazard is constant after the warm-up. A failure may come at any time within that.
            alive = np.maximum(1 - early, 0.0)
            hazard = -np.log1p(-np.fmin(late / alive, 1.0)) / (end - begin)
            lost = np.minimum(early, 1.0) * np.array([1 / 2, 1, 0])
            mttf = mean_begin * (1 - lost) + alive / hazard
            if of_spread and mttf[0] < np.inf:  # the time is exponential, but for its start
                mttf += (mean_begin + mttf[0] * early.max()) * np.array([0, -1, 1])
            return _with_errors(mttf.reshape(3, 1, 1))

        scoring = replace(_first_failures([begin, end], 0), longest_shift=shift)
        found = simulator.estimate(scoring, read)
        if is_common:
            return simulator.estimate(to_the_end, moments, False)
        if found[0][0] == np.inf:
            raise SolverError("no failure was seen in the simulation; give it a time_limit")
        return found

    def _constant_hazard_span(self) -> tuple[float, float]:
        """Return a time from which rare first failures have a constant rate, and a later one."""
        simulator = self.simulator
        if not isinstance(simulator.model, ClockedChain):
            return simulator.long_run()
        repeated = replace(simulator, model=restarted_at_failure(simulator.model))
        if repeated.pilot.keeps_phases:  # each run may then have a rate of its own
            return math.inf, math.inf
        return repeated.long_run()

    def _quantiles(self, shares: Floats) -> Estimate:
        """Find when the unreliability reaches each share: roughly, and then on a fine grid."""
        simulator, pace = self.simulator, self.simulator.pace
        if not pace or shares.max() == 1:
            raise SolverError(
                "simulation finds no time at which a reliability is 0, or never falls"
            )

        def read(times: Floats, ends: Floats) -> Estimate:
            rising = np.maximum.accumulate(ends[SWAPPED, :, Channel.DOWN], axis=1)
            after = [np.searchsorted(curve, shares) for curve in rising]
            value = np.interp(shares, rising[0], times, right=np.inf)
            padded = np.concatenate([[0.0], times, [np.inf]])
            found = np.array([value, padded[after[1]], padded[after[2] + 1]])
            return _with_errors(np.where(shares > 0, found, 0.0)[..., None])

        rough = Simulator(simulator.model, replace(self.options, tolerance=ROUGH_TOLERANCE))
        runs = max(GROWTH_RUNS, math.ceil(min(OUTLASTING / (1 - shares.max()), MOST_GROWTH_RUNS)))
        few = replace(rough, plan=Plan(1.0 if shares.max() < RARE_SHARE else 0.0, runs))
        last = shares.max() / pace
        for _ in range(MOST_GROWTHS):
            last *= GROWTH
            ends = few.estimate(_first_failures([last]), lambda ends: (ends, ends[0]))[0]
            if ends[1, 0, Channel.DOWN] > shares.max() or ends[0, 0, Channel.DOWN] >= 1:
                break
        earliest = shares[shares > 0].min(initial=EARLY_SHARE) / 10
        times = last * np.geomspace(earliest, 1, ROUGH_POINTS)
        _, lows, highs = rough.estimate(_first_failures(times), partial(read, times))[0][..., 0]
        lows, highs = lows / GRID_MARGIN, np.minimum(highs, last) * GRID_MARGIN
        times = np.unique(np.linspace(lows, highs, FINE_POINTS))
        return simulator.estimate(_first_failures(times), partial(read, times))

    def _contributions(self, question: Question) -> Estimate:
        """Estimate unit x measure. The last two are each judged against their system's whole."""
        assert isinstance(self.model, System)
        scoring = Scoring(mode=Mode.TOTALS, times=question.at, by_leaf=True)
        names = self.simulator.build(scoring).leaf_names
        self.labels = tuple(self.model.units)
        rows = [names.index(name) for name in self.labels]

        def read(ends: Floats, whole: Floats) -> Estimate:
            units = ends[:, 0, CHANNELS:].reshape(3, -1, LEAF_CHANNELS)[:, rows] / whole
            # A unit may have had a part in any system failure, also in a way that no run has shown.
            # One more run adds about the square of the system's interval, over its value.
            system = ends[:, 0, [Channel.FAILURES, Channel.DOWN]] / whole
            reach = system[2] - system[0]
            units[2, :, 2:] += np.nan_to_num(reach * (reach / system[0]), posinf=0.0)
            units[..., 3] = np.minimum(_ratio(units[..., 3], system[:, 1:]), 1.0)
            sizes = np.array([*units[0, :, :3].max(axis=0)[:2], units[0, :, 2].sum(), 1.0])
            return units, relative_errors(units, sizes)

        return self._viewed(question, scoring, read)

    def _importance(self, question: Question) -> Estimate:
        """Take differences on common random numbers. The variants share the work allowed."""
        assert isinstance(self.model, System)
        system, if_down = self.model, replace(question, quantities=("down",))
        limit = self.options.time_limit and budget.current().left() / 3
        finer = self.options.tolerance / (3 * math.sqrt(len(system.units)))
        self.simulator.options = replace(self.options, tolerance=finer)
        with budget.scope(time_limit=limit):
            down = self.of(if_down)[0][..., 0]
        assert self.simulator.last_plan
        runs = max(self.simulator.last_plan.runs // len(system.units), FEWEST_IMPORTANCE_RUNS)
        plan = self.simulator.last_plan._replace(runs=runs)

        def by_plan(variant: System) -> Floats:
            return Estimates(variant, self.options, plan).of(if_down)[0][..., 0]

        if runs < self.simulator.last_plan.runs:
            down = by_plan(system)
        terms = []
        with progress("importance", len(system.units)) as report:
            for name in system.units:
                variants = importance_table.failed_and_perfect(system, name)
                failed, perfect = map(by_plan, variants)
                terms.append([failed - perfect[SWAPPED], perfect, failed])
                report(len(terms))
        self.labels = tuple(system.units)
        critical, perfect, failed = np.moveaxis(np.array(terms), 0, -1)
        down = np.broadcast_to(down[..., None], perfect.shape)
        criticality = _complement(_ratio(perfect, down))
        each = critical, criticality, criticality, _ratio(failed, down), _ratio(down, perfect)
        ends = np.stack(each, axis=-1)
        largest = np.abs(ends[0, ..., :2]).max(axis=1, keepdims=True)
        return ends, relative_errors(ends[..., :2], largest)
