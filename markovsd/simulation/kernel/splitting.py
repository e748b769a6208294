"""Find rare failures by splitting and importance sampling.

While a redundant group is damaged, its forcing clock starts branches in which one more of its
units fails at once. If a unit fails at the rate h and is forced to at the rate g, then such a
failure is (h + g) / h times too common. So it opens an *episode*, in which the path has the weight
h / (h + g), whether the failure was forced or not. The episode closes when the unit is back and the
group's damage has fallen again. A branch ends there, and any other path gets its weight back.

Rare failures on demand, of switches and starts, are treated alike. An event that makes such demands
may start a branch in which each fails half the time, and any path in which one has failed opens an
episode.

This is unbiased for any distributions, and no weight exceeds 1. It joins the splitting of
Villen-Altamirano and Villen-Altamirano (1991), "RESTART", ITC 13, to the forced failures of
Heidelberger, Shahabuddin and Nicola (1994), "Bounded relative error in estimating transient
measures of highly dependable non-Markovian systems", ACM TOMACS 4.
"""

import math

from markovsd.simulation.data.codes import Policy
from markovsd.simulation.data.distributions import last_below
from markovsd.simulation.data.epochs import adds_damage, count_damaging, damaging_entry
from markovsd.simulation.data.nodes import (
    BY_CLOCK,
    ChainNode,
    Damage,
    ForcingClock,
    GroupForcingClock,
    LeafNode,
    Node,
    RootForcingClock,
    UnitNode,
)
from markovsd.simulation.data.state import MOST_EPISODES, SimulationState
from markovsd.simulation.kernel.clocks import draw_exponential, draw_uniform, failure_rate, schedule
from markovsd.simulation.kernel.undo_log import branch, save

RARE_ON_DEMAND = 0.2  # a failure on demand that is more probable shows often enough by itself
DEMAND_BRANCH_PROBABILITY = 0.6  # that an event with such demands starts a branch
FORCED_DEMAND_PROBABILITY = 0.5  # of each failure on demand, in that branch


def set_damage(sim: SimulationState, leaf: LeafNode, amount: int, recovery_rate: float) -> None:
    """Record a leaf's damage, and set the forcing clocks of the groups around it."""
    if not sim.batch.splitting_intensity:
        return
    damage, recovery_rate = leaf.source.damage, recovery_rate if amount else 0.0
    added, added_rate = amount - damage.amount, recovery_rate - damage.recovery_rate
    save(sim, damage)
    damage.amount, damage.recovery_rate = amount, recovery_rate
    for outer in leaf.source.outer_damages:
        save(sim, outer)
        outer.amount += added
        outer.recovery_rate = max(outer.recovery_rate + added_rate, 0.0) if outer.amount else 0.0
        if outer.clock:
            served = 1.0  # the share of the damaged units that has a crew
            if (
                isinstance(leaf, UnitNode)
                and leaf.repair_time
                and leaf.trade.policy != Policy.UNLIMITED
            ):
                served = min(1.0, leaf.trade.crews / max(outer.amount, 1))
            # About as many branches as the intensity start before the next of those units is back.
            rate = sim.batch.splitting_intensity * outer.clock.tries * outer.recovery_rate * served
            schedule_forcing(sim, outer.clock, rate)


def schedule_forcing(sim: SimulationState, clock: ForcingClock, rate: float) -> None:
    """Give a forcing clock its rate, and draw its next event."""
    save(sim, clock)
    clock.rate, due = rate, math.inf
    if rate > 0:
        due = max(sim.now, _forcing_start(sim)) + draw_exponential(sim, clock) / rate
    schedule(sim, clock, due)


def _forcing_start(sim: SimulationState) -> float:
    """Return the time from which a failure can matter to the present row of scores."""
    return max(sim.warm_up, sim.row_time - sim.model.forcing_window)


def _may_branch(sim: SimulationState) -> bool:
    return sim.now >= _forcing_start(sim) and sim.down < 1 and sim.episode_count < MOST_EPISODES


def _is_forcing(sim: SimulationState, clock: ForcingClock) -> bool:
    """Tell whether a clock counts now. In a short episode, only those around its node do."""
    if not (clock.rate > 0 and _may_branch(sim)):
        return False
    if isinstance(clock, GroupForcingClock):
        if not clock.block.up or not sim.episode_count:
            return clock.block.up
        latest = sim.model.episodes[sim.episode_count - 1].node.source
        for outer in latest.outer_damages:
            if outer is clock.damage:
                return True
        return not latest.has_short_outages
    return not sim.episode_count


def force_failure(sim: SimulationState, clock: ForcingClock) -> Node | None:
    """Fire a forcing clock. If a branch starts, return the node that is to fail in it."""
    schedule_forcing(sim, clock, clock.rate)
    if not _is_forcing(sim, clock):
        return None
    share = draw_uniform(sim, clock)
    target, entry = clock.targets[int(share * len(clock.targets))], 0
    if isinstance(clock, RootForcingClock):  # whose targets each have a rate of their own
        target = clock.targets[max(last_below(clock.earlier_shares, share), 0)]
    if isinstance(target, ChainNode):
        count = count_damaging(target.epoch, target.state)
        if not count or target.ageing_due == math.inf:
            return None
        entry = damaging_entry(target.epoch, target.state, int(draw_uniform(sim, clock) * count))
    elif not failure_rate(sim, target) > 0:
        return None
    branch(sim)
    sim.pending_entry = entry
    return target


def weigh_failure(sim: SimulationState, node: Node, was_forced: bool) -> None:
    """Open an episode for a failure that is about to happen, if any clock could have forced it."""
    forcing_rate, damage = 0.0, node.source.damage
    if node.source.root_forcing_rate and _is_forcing(sim, sim.model.root_clock):
        forcing_rate = sim.batch.splitting_intensity * node.source.root_forcing_rate
    for outer in reversed(node.source.outer_damages):  # so the episode watches the innermost
        if outer.clock and _is_forcing(sim, outer.clock):
            forcing_rate, damage = forcing_rate + outer.clock.rate / len(outer.clock.targets), outer
    if not forcing_rate:
        return
    if isinstance(node, ChainNode):
        is_by_rate = sim.pending_entry != BY_CLOCK  # a timer is never forced
        if not (is_by_rate and adds_damage(node.epoch, node.state, sim.pending_entry)):
            return
        rate = node.epoch.rates.values[sim.pending_entry]
        forcing_rate /= count_damaging(node.epoch, node.state)
    else:
        rate = failure_rate(sim, node)
    if rate > 0:  # a failure at a fixed age has no rate, and is never forced
        _open_episode(sim, node, damage, damage.amount + 1, forcing_rate / rate, was_forced)


def watch_demands(sim: SimulationState, node: Node) -> None:
    """Before a node's event, perhaps start a branch in which rare failures on demand are likely."""
    if node.source.demand_damage and _may_branch(sim):
        sim.watches_demands, sim.demand_odds = True, DEMAND_BRANCH_PROBABILITY
        if draw_uniform(sim, sim.model.root_clock) < DEMAND_BRANCH_PROBABILITY:
            branch(sim)  # this path takes the same event again, once the branch has ended
            sim.forces_demands = True


def fails_on_demand(sim: SimulationState, node: Node, probability: float) -> bool:
    """Draw whether a changeover or a start fails, and keep the odds of that outcome."""
    if not probability:
        return False
    if not (sim.watches_demands and probability < RARE_ON_DEMAND):
        return draw_uniform(sim, node) < probability
    forced = FORCED_DEMAND_PROBABILITY
    fails = draw_uniform(sim, node) < (forced if sim.forces_demands else probability)
    sim.demand_odds *= forced / probability if fails else (1 - forced) / (1 - probability)
    sim.has_demand_failed |= fails
    return fails


def weigh_demands(sim: SimulationState, node: Node) -> bool:
    """After a node's event, open an episode if a demand has failed. Tell whether the path ends."""
    if sim.has_demand_failed and node.source.demand_damage:
        _open_episode(sim, node, node.source.demand_damage, 1, sim.demand_odds, sim.forces_demands)
    elif sim.forces_demands:  # none failed, and the path that was set aside stands for that case
        return True
    sim.watches_demands = sim.forces_demands = sim.has_demand_failed = False
    return False


def _open_episode(
    sim: SimulationState, node: Node, damage: Damage, level: int, odds: float, was_forced: bool
) -> None:
    """Scale the path's weight for a failure that has these `odds` of having been forced."""
    episode = sim.model.episodes[sim.episode_count]
    save(sim, episode)
    episode.node, episode.damage, episode.level = node, damage, level
    episode.odds, episode.was_forced = odds, was_forced
    sim.episode_count += 1
    sim.weight *= 1 / (1 + odds)


def close_episodes(sim: SimulationState) -> bool:
    """Drop the episodes that are over, and tell whether the path ends with one of them."""
    count, sim.episode_count, sim.weight = sim.episode_count, 0, sim.initial_weight
    for position in range(count):
        old = sim.model.episodes[position]
        is_back = isinstance(old.node, ChainNode) or not old.node.source.damage.amount
        if not (is_back and old.damage.amount < old.level):
            _open_episode(sim, old.node, old.damage, old.level, old.odds, old.was_forced)
        elif old.was_forced:
            return True
    return False
