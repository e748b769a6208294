"""Fire one node's event, and then take all the steps that follow at the same instant."""

from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Stage, Status
from markovsd.simulation.data.epochs import pick_entry
from markovsd.simulation.data.heap import FIRST
from markovsd.simulation.data.state import SAME_INSTANT, SimulationState
from markovsd.simulation.kernel import crews, leaves, maintenance, standby, timers
from markovsd.simulation.kernel.agenda import next_on_agenda, plan_unit_step, set_step
from markovsd.simulation.kernel.clocks import draw_uniform, schedule
from markovsd.simulation.kernel.diagram import share_load
from markovsd.simulation.kernel.undo_log import count_steps, save


def fire(sim: SimulationState, node: nodes.Node) -> None:
    """Carry out a node's event, with all that follows from it at once.

    The event must cancel the node's clock or set it anew, or else it would fire again.
    """
    sim.instant += 1
    sim.trigger = node
    if isinstance(node, nodes.UnitNode) and node.status == Status.WORKING:
        leaves.fail(sim, node, leaves.draw_concealment(sim, node))
    elif isinstance(node, nodes.UnitNode) and node.status == Status.UNDER_REPAIR:
        crews.end_repair(sim, node)
        leaves.renew(sim, node)
    elif isinstance(node, nodes.ClockedChainNode):
        leaves.take_transition(sim, node)
    elif isinstance(node, nodes.ChainNode):
        leaves.enter_state(sim, node, node.epoch.rates.columns[sim.pending_entry])
    elif isinstance(node, nodes.CommonCauseNode):
        leaves.strike(sim, node)
    elif isinstance(node, nodes.AgeOverhaulClock):
        maintenance.begin_overhaul(sim, node)
    elif isinstance(node, nodes.Order):
        maintenance.receive_part(sim, node)
    elif isinstance(node, nodes.DelayTimer):
        standby.end_delay(sim, node)
    elif isinstance(node, nodes.RideThroughNode):
        standby.end_ride_through(sim, node)
    else:  # all the dated events of one instant count as one event
        while _fire_dated(sim, node) and sim.model.calendar.keys[FIRST] <= sim.now * SAME_INSTANT:
            node = sim.model.nodes[sim.model.calendar.indexes[FIRST]]
    settle(sim)


def _fire_dated(sim: SimulationState, node: nodes.Node) -> bool:
    """Carry out a test, or the start or end of an overhaul or epoch; tell if the node has one."""
    if isinstance(node, nodes.ProofTestClock):
        maintenance.schedule_next_date(sim, node, node.dates)
        maintenance.proof_test(sim, node)
    elif isinstance(node, nodes.CalendarOverhaulClock):
        maintenance.schedule_next_date(sim, node, node.dates)
        maintenance.begin_overhaul(sim, node)
    elif isinstance(node, nodes.UnitNode) and node.status == Status.UNDER_OVERHAUL:
        maintenance.end_overhaul(sim, node)
    elif isinstance(node, nodes.EpochClock):
        _end_epoch(sim, node)
    else:
        return False
    return True


def _end_epoch(sim: SimulationState, clock: nodes.EpochClock) -> None:
    chain = clock.chain
    move, state = chain.epoch.closing_move, chain.state
    if move:
        state = move.columns[pick_entry(move, state, draw_uniform(sim, chain))]
    save(sim, chain)
    if isinstance(chain, nodes.ClockedChainNode):
        timers.note_other_event(sim, chain)
    chain.epoch = chain.epoch.following
    schedule(sim, clock, clock.calendar_due + chain.epoch.length)
    leaves.enter_state(sim, chain, state)


def settle(sim: SimulationState) -> None:
    """Take the steps on the agenda until none is left, and then give out the crews."""
    model = sim.model
    while sim.agenda_length:
        node = next_on_agenda(sim)
        if isinstance(node, nodes.StandbyNode):
            standby.take_standby_step(sim, node)
        elif isinstance(node, nodes.UnitNode):
            _take_unit_step(sim, node)
        else:
            set_step(sim, node, Stage.NONE, 0)
            if isinstance(node, nodes.LoadSharingNode):
                share_load(sim, node)
            elif isinstance(node, nodes.RideThroughNode):
                standby.update_ride_through(sim, node)
    count_steps(sim, len(model.spare_sharing_groups) + len(model.trades))
    for group in model.spare_sharing_groups:
        save(sim, group)
        if group.in_service_count >= group.places:
            group.waiting_order = 0
        elif not group.waiting_order:
            group.waiting_order = 1 + sim.instant * len(model.nodes) + group.index
    for trade in model.trades:
        crews.dispatch_crews(sim, trade)


def _take_unit_step(sim: SimulationState, unit: nodes.UnitNode) -> None:
    """Start a unit, get it a part or a crew, or note whether it has become cold."""
    save(sim, unit)
    if unit.stage == Stage.START_UNIT:
        leaves.start_unit(sim, unit)
    elif unit.stage == Stage.UPDATE_COLD:
        unit.is_cold = not unit.is_cold
    elif unit.store and unit.stage == Stage.ORDER_PART:
        unit.has_request = False
        maintenance.order_part(sim, unit, unit.store)
    else:
        unit.has_request = False
        crews.request_repair(sim, unit)
    plan_unit_step(sim, unit)
