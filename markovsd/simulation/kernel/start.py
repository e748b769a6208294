"""Bring a model to its state at time zero."""

import math

from markovsd.simulation.data import nodes
from markovsd.simulation.data.epochs import pick_entry
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel import clocks, leaves
from markovsd.simulation.kernel.diagram import propagate_duty, propagate_up
from markovsd.simulation.kernel.events import settle
from markovsd.simulation.kernel.maintenance import schedule_next_date
from markovsd.simulation.kernel.scores import log_changes, read_system
from markovsd.simulation.kernel.splitting import schedule_forcing
from markovsd.simulation.kernel.undo_log import index_role, save


def prepare_diagram(sim: SimulationState) -> None:
    """Work out every group's counts and every duty, with all leaves up. A batch does this once."""
    for node in sim.model.nodes:  # the inner first, so every group hears of all its members
        if isinstance(node, nodes.BlockNode):
            propagate_up(sim, node)
    for node in sim.model.nodes:
        if isinstance(node, nodes.GroupNode):
            for slot in node.slots:
                propagate_duty(sim, slot.member)
                if isinstance(slot, nodes.StandbySlot):
                    index_role(slot)
    settle(sim)
    for node in sim.model.nodes:  # no lifetime has been drawn yet
        clocks.schedule_ageing(sim, node, math.inf)


def start_run(sim: SimulationState) -> None:
    """Draw all that is drawn at time zero."""
    model, scoring, demand = sim.model, sim.model.scoring, sim.model.demand
    for node in model.sources:  # this fixes the run's weight, so it comes first
        if node.source.initial_failure_probability:
            _draw_initial_failure(sim, node)
    sim.weight, sim.trigger = sim.initial_weight, model.nodes[0]
    if scoring.longest_shift:
        sim.shift = scoring.longest_shift * clocks.draw_uniform(sim, model.root_clock)
    sim.warm_up, sim.row_time = scoring.warm_up + sim.shift, scoring.times[0] + sim.shift
    for node in model.nodes:
        _start_node(sim, node)
    if demand and demand.is_drawn:
        share, level = clocks.draw_uniform(sim, model.root_clock), 0
        while demand.shares_from[level + 1] > share:
            level += 1
        sim.demand_level = demand.levels[level]
    settle(sim)
    read_system(sim)
    sim.has_ever_failed, sim.cost_due = sim.failed > 0, 0.0
    log_changes(sim)


def _draw_initial_failure(sim: SimulationState, node: nodes.Node) -> None:
    """Draw whether a unit has failed at time zero, or a common cause has struck."""
    true = sampled = node.source.initial_failure_probability
    if sim.batch.splitting_intensity:  # importance sampling
        sampled = max(true, sim.model.least_initial_probability)
    has_failed = clocks.draw_uniform(sim, node) < sampled
    sim.initial_weight *= true / sampled if has_failed else (1 - true) / (1 - sampled)
    if has_failed and isinstance(node, nodes.UnitNode):
        node.has_failed_initially = True
    elif has_failed and isinstance(node, nodes.CommonCauseNode):
        for unit in node.units:
            save(sim, unit)
            unit.has_failed_initially = True


def _start_node(sim: SimulationState, node: nodes.Node) -> None:
    """Schedule a node's first event."""
    if isinstance(node, nodes.UnitNode):
        clocks.draw_lifetime(sim, node, False)
        clocks.schedule_failure(sim, node)
        if node.has_failed_initially and node.can_hide_initial_failure:
            leaves.fail(sim, node, leaves.draw_concealment(sim, node))
        elif node.has_failed_initially:
            leaves.detect_failure(sim, node)
    elif isinstance(node, nodes.ChainNode):
        entry = pick_entry(node.initial, 0, clocks.draw_uniform(sim, node))
        leaves.enter_state(sim, node, node.initial.columns[entry])
    elif isinstance(node, nodes.CommonCauseNode):
        clocks.schedule_shock(sim, node)
    elif isinstance(node, nodes.ProofTestClock):  # noqa: SIM114 - each test narrows the type
        schedule_next_date(sim, node, node.dates)
    elif isinstance(node, nodes.CalendarOverhaulClock):
        schedule_next_date(sim, node, node.dates)
    elif isinstance(node, nodes.EpochClock):
        clocks.schedule(sim, node, node.chain.epoch.length)
    elif isinstance(node, nodes.RootForcingClock):
        schedule_forcing(sim, node, sim.batch.splitting_intensity * node.total_rate)
    if isinstance(node, nodes.LeafNode) and not node.up:
        sim.trigger = node
