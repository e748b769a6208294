"""Read the state of the system, and add what a path shows to its run's scores and event log."""

import math

from markovsd._common.arrays import Floats
from markovsd.rbd.structure.levels import SLACK
from markovsd.simulation.data.codes import Outage
from markovsd.simulation.data.distributions import last_below
from markovsd.simulation.data.nodes import (
    ChainNode,
    ClockedChainNode,
    CommonCauseNode,
    LeafNode,
    Node,
    UnitNode,
)
from markovsd.simulation.data.scoring import (
    CHANNELS,
    LEAF_CHANNELS,
    LOG_COLUMNS,
    Channel,
    LeafChannel,
    LogColumn,
    Mode,
    PassageChannel,
    Reward,
)
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel.outages import classify_outage
from markovsd.simulation.kernel.undo_log import count_steps

JUST_ABOVE_ZERO = 1e-300  # so that a capacity of 0 meets a level of 0


def read_system(sim: SimulationState) -> None:
    """Set whether the system is down, and the rate of its reward."""
    model, root, demand = sim.model, sim.model.root, sim.model.demand
    if not demand:
        shortfall = sim.down = 1.0 - root.up
    elif demand.is_drawn:
        sim.down = float(root.capacity < sim.demand_level * (1 - SLACK))
        shortfall = sim.demand_level - root.capacity if sim.down else 0.0
    else:
        unmet = _highest_level_met(demand.levels, root.capacity) + 1
        sim.down = demand.shares_from[unmet]
        shortfall = demand.means_from[unmet] - sim.down * root.capacity if sim.down else 0.0
    sim.failed = sim.down
    if model.has_planned_outages:
        classify_outage(sim)
    if model.scoring.reward == Reward.COST:
        sim.reward_rate = model.downtime_cost * shortfall
    elif model.scoring.reward == Reward.LOST_CAPACITY:
        sim.reward_rate = max(model.scoring.highest_reward - root.capacity, 0.0)
    elif model.scoring.reward == Reward.SHORTFALL:
        sim.reward_rate = shortfall
    elif model.scoring.reward == Reward.OF_STATE and isinstance(root, ChainNode):
        sim.reward_rate = root.epoch.rewards[root.state]


def _highest_level_met(levels: Floats, capacity: float) -> int:
    return last_below(levels, capacity * (1 + SLACK) + JUST_ABOVE_ZERO)


def score(sim: SimulationState, channel: int, amount: float) -> None:
    """Add to a score in the present row."""
    sim.batch.scores[sim.row * sim.model.channels + channel] += amount


def score_state(sim: SimulationState, amount: float) -> None:
    """Score the present state, for a weighted length of time or at one instant."""
    model, scoring = sim.model, sim.model.scoring
    not_up = sim.failed if scoring.mode == Mode.DENSITIES else sim.down
    score(sim, Channel.DOWN, amount * sim.down)
    score(sim, Channel.UP, amount * (1 - not_up))
    score(sim, Channel.REWARD, amount * sim.reward_rate)
    score(sim, Channel.EVER_DOWN, amount * sim.has_ever_failed)
    if len(scoring.levels):
        score(sim, CHANNELS + _highest_level_met(scoring.levels, model.root.capacity), amount)
    if scoring.by_leaf and sim.down:
        count_steps(sim, len(model.leaves))
        for leaf in model.leaves:
            if not leaf.up or (model.demand and leaf.capacity < leaf.full_capacity):
                score(sim, _channel(leaf, LeafChannel.TIME_DOWN_WITH_SYSTEM), amount * sim.down)


def score_system_failure(sim: SimulationState, amount: float) -> None:
    """Score a system failure, also for the leaf that set it off or a common cause's units."""
    score(sim, Channel.FAILURES, amount)
    trigger, by_leaf = sim.trigger, sim.model.scoring.by_leaf
    if by_leaf and isinstance(trigger, LeafNode):
        score(sim, _channel(trigger, LeafChannel.SYSTEM_FAILURES), amount)
    elif by_leaf and isinstance(trigger, CommonCauseNode):
        struck = 0
        for unit in trigger.units:
            struck += unit.struck_instant == sim.instant
        for unit in trigger.units:
            if unit.struck_instant == sim.instant:
                score(sim, _channel(unit, LeafChannel.SYSTEM_FAILURES), amount / struck)


def score_passage(sim: SimulationState, chain: ClockedChainNode, weight: float) -> None:
    """Score what a chain's latest transition has earned, if it was a timed edge."""
    if chain.earned > 0:
        score(sim, PassageChannel.GAINS, weight * chain.earned)
    elif chain.earned < 0:
        score(sim, PassageChannel.LOSSES, -weight * chain.earned)


def score_leaf_failure(sim: SimulationState, leaf: LeafNode) -> None:
    """Score a leaf's own failure. That is not rare, so branches leave it to the run's own path."""
    if sim.model.scoring.by_leaf and sim.depth == 1 and sim.now > 0:
        score(sim, _channel(leaf, LeafChannel.FAILURES), sim.initial_weight)


def score_leaf_outage(sim: SimulationState, leaf: LeafNode) -> None:
    """Score all the time that is left when a leaf goes down, and take back the rest when it is up.

    This goes into the last row, and only on the run's own path.
    """
    scoring = sim.model.scoring
    if scoring.by_leaf and sim.depth == 1:
        last_row = len(scoring.times) - 1
        left = scoring.times[last_row] + sim.shift - max(sim.now, sim.warm_up)
        cell = last_row * sim.model.channels + _channel(leaf, LeafChannel.DOWN_TIME)
        sim.batch.scores[cell] += sim.initial_weight * (-left if leaf.up else left)


def _channel(leaf: Node, channel: LeafChannel) -> int:
    return CHANNELS + LEAF_CHANNELS * leaf.index + channel


def log_changes(sim: SimulationState) -> None:
    """If there is an event log, add a row for each leaf that has changed, and for the system."""
    if not sim.model.scoring.log_rows:
        return
    for leaf in sim.model.leaves:
        state, duty = leaf.state if isinstance(leaf, ChainNode) else 0, int(leaf.duty)
        if isinstance(leaf, UnitNode):
            state = leaf.queue_key < math.inf
        if isinstance(leaf, ClockedChainNode):  # which is logged even if its state is the same
            sim.batch.latest_rows[LOG_COLUMNS * leaf.index + LogColumn.STATE] = -1.0
            duty = leaf.fired
        _log_row(sim, leaf.index, leaf.status, duty, state, leaf.capacity)
    outage = max(sim.outage, Outage.UNPLANNED if sim.down else Outage.NONE)
    _log_row(sim, len(sim.model.leaves), outage, 0, 0, sim.model.root.capacity)


def _log_row(
    sim: SimulationState, leaf: int, status: int, duty: int, state: int, capacity: float
) -> None:
    batch, latest, start = sim.batch, sim.batch.latest_rows, LOG_COLUMNS * leaf
    if (
        latest[start + LogColumn.STATUS] == status
        and latest[start + LogColumn.DUTY] == duty
        and latest[start + LogColumn.STATE] == state
        and latest[start + LogColumn.CAPACITY] == capacity
    ):
        return
    latest[start + LogColumn.TIME], latest[start + LogColumn.LEAF] = sim.now, leaf
    latest[start + LogColumn.STATUS], latest[start + LogColumn.DUTY] = status, duty
    latest[start + LogColumn.STATE], latest[start + LogColumn.CAPACITY] = state, capacity
    if batch.logged_rows < sim.model.scoring.log_rows:
        for column in range(LOG_COLUMNS):
            batch.log[LOG_COLUMNS * batch.logged_rows + column] = latest[start + column]
    batch.logged_rows += 1
