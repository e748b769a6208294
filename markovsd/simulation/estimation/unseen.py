"""What the runs that a sample lacks could have scored, for which its intervals must allow."""

from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.distributions.standard_form import lifetime
from markovsd.rbd.model.units import Subsystem
from markovsd.simulation import time_scales
from markovsd.simulation.building.experiment import Experiment
from markovsd.simulation.data.scoring import (
    CHANNELS,
    LEAF_CHANNELS,
    Channel,
    LeafChannel,
    Mode,
    PassageChannel,
    Reward,
)
from markovsd.simulation.estimation.samples import Sample
from markovsd.simulation.timed_edges import TimedEdges
from markovsd.solvers.regenerative.process import ClockedChain
from markovsd.solvers.transient.piecewise import PiecewiseChain

SURELY_SEEN = 7.0  # expected failures, of which none comes in one sample in a thousand
ROUGH_MARGIN = 3.0  # on a share of the time that pilot runs have estimated


class ScoreLimits(NamedTuple):
    """By time and channel, what one more run of an experiment may score."""

    experiment: Experiment
    spans: Floats  # of time that each row covers, or 1 for an instant
    bounds: Floats  # at most
    unseen: Floats  # if no run has scored
    least: Floats  # however little the others have scored
    # For the long run of a chain with clocks, by state: the rate of entries, and the rough shares
    # of the time that it adds to the down time and to all time.
    states: tuple[Floats, Floats] | None = None

    def interval(self, sample: Sample, splitting_intensity: float) -> Floats:
        """Return a sample's interval. With no splitting, any state at an instant may be unseen."""
        mode = self.experiment.scoring.mode
        is_plain_instant = mode in (Mode.AT_TIMES, Mode.DENSITIES) and not splitting_intensity
        least = self.unseen if is_plain_instant else self.least
        ends = sample.interval(self.bounds, self.unseen, least)
        if mode == Mode.TOTALS:  # in which one long outage can outweigh all others
            ends[2, :, :CHANNELS] += self._of_unseen_failures(sample.runs, splitting_intensity)
            if self.states is not None and not splitting_intensity:
                ends[2, :, [Channel.DOWN, Channel.REWARD]] += self._of_unseen_states(sample.runs)
        return ends

    def _of_unseen_states(self, runs: int) -> Floats:
        """Return the down time and the reward of the states that the runs may not have entered."""
        assert self.states is not None
        (entry_rates, shares), scoring = self.states, self.experiment.scoring
        entries = runs * (scoring.times[-1] - scoring.warm_up) * entry_rates
        missed = shares[(entries > 0) & (entries < SURELY_SEEN)].sum(axis=0)
        return np.outer(ROUGH_MARGIN * missed * [1, scoring.highest_reward], self.spans)

    def _of_unseen_failures(self, runs: int, splitting_intensity: float) -> Floats:
        """Return what the sources that may not have failed would add by stopping the system."""
        experiment, scoring = self.experiment, self.experiment.scoring
        rates, exposure = experiment.nominal_rates, scoring.times[-1] - scoring.warm_up
        effects = np.zeros((len(rates), CHANNELS))
        effects[:, Channel.DOWN] = np.minimum(rates / experiment.recovery_rates, 1.0)
        effects[:, Channel.REWARD] = effects[:, Channel.DOWN] * scoring.highest_reward
        if scoring.reward == Reward.COST:
            effects[:, Channel.REWARD] += rates * experiment.repair_costs
        failures = runs * exposure * (rates + splitting_intensity * experiment.root_forcing_rates)
        return np.outer(self.spans, effects[failures < SURELY_SEEN].sum(axis=0))


def score_limits(model: time_scales.Simulated, experiment: Experiment, pace: float) -> ScoreLimits:
    """Return an experiment's limits. A count has no bound, and is at least 1 if it is seen."""
    scoring, channels = experiment.scoring, experiment.shape[1]
    times, is_total = scoring.times, scoring.mode == Mode.TOTALS
    spans = times if scoring.first_cumulative_row else np.diff(times, prepend=0.0)
    spans = spans if is_total else np.ones(len(times))
    bounds = np.outer(spans, np.ones(channels))
    bounds[:, Channel.REWARD] *= scoring.highest_reward
    unseen, counts = bounds.copy(), [int(Channel.FAILURES)]
    for count in (LeafChannel.FAILURES, LeafChannel.SYSTEM_FAILURES) if scoring.by_leaf else ():
        counts += range(CHANNELS + count, channels, LEAF_CHANNELS)
    bounds[:, counts] = np.inf
    one_failure = np.sign(spans)[:, None] if is_total else time_scales.highest_hazard(model, pace)
    unseen[:, counts] = one_failure
    if scoring.warm_up and is_total and not _has_one_start(model):
        unseen[:, Channel.FAILURES] = np.maximum(pace * spans, 1.0)  # its start may decide them all
    if isinstance(model, ClockedChain) and is_total and TimedEdges(model).moves_at_zero:
        unseen[:, Channel.FAILURES] = np.maximum(unseen[:, Channel.FAILURES], 1.0)
    if len(amounts := scoring.passage_rewards):  # a passage is counted as a failure is
        bounds[:, [*PassageChannel]] = np.inf
        highest = np.maximum([amounts.max(), -amounts.min()], 0.0)
        unseen[:, [*PassageChannel]] = np.outer(unseen[:, Channel.FAILURES], highest)
    if scoring.reward == Reward.COST:
        bounds[:, Channel.REWARD] = np.inf
        unseen[:, Channel.REWARD] += scoring.highest_cost
    if scoring.mode == Mode.FIRST_FAILURES:
        bounds[:, Channel.FAILURE_TIME] = np.inf
        # With fixed times, every run so far may have had one lifetime, and the next a shorter one.
        shortest = time_scales.SHORTEST_TIME if isinstance(model, ClockedChain) else 0.0
        unseen[:, Channel.FAILURE_TIME] = np.where(times < np.inf, times, shortest)
    if not is_total and _has_one_start(model):
        bounds[times == 0], unseen[times == 0] = np.inf, 0.0
    # Splitting looks for failures. It does not look for a slow first repair, nor for survivors.
    is_early = times < time_scales.end_of_initial_repairs(model)
    least = unseen * (is_early & (scoring.mode in (Mode.AT_TIMES, Mode.DENSITIES)))[:, None]
    least[:, Channel.UP] = unseen[:, Channel.UP]
    return ScoreLimits(experiment, spans, bounds, unseen, least)


def _has_one_start(model: time_scales.Simulated) -> bool:
    """Tell whether every run starts in the same way."""
    if isinstance(model, PiecewiseChain):
        return bool(model.start.max() == 1)
    if isinstance(model, ClockedChain):
        return bool(model.start.max() == 1) and not TimedEdges(model).moves_at_zero
    block, units = model.block, model.block.all_units
    if block.has_initial_failures and any(inner.has_state for inner in block.walk()):
        return False  # a changeover may go either way
    is_sure = all(leaf.chain.initial.max() == 1 for leaf in block.blocks_of_kind(Subsystem))
    for unit in units:  # a failure at the start that may go unseen is not sure either
        is_sure &= unit.initial_failure_probability in ((0, 1) if unit.failure is None else (0,))
    fails_at_zero = any(lifetime(u.failure).curve(np.zeros(1)).down[0] for u in units if u.failure)
    one_level = model.demand is None or len(model.demand.levels) == 1
    return is_sure and one_level and not fails_at_zero
