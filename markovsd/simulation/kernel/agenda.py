"""The agenda: the nodes that have a step to take at this instant, by stage and then by order."""

from markovsd.simulation.data.codes import Duty, Stage, Status
from markovsd.simulation.data.nodes import Node, StandbyNode, UnitNode
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel.undo_log import count_steps, save


def set_step(sim: SimulationState, node: Node, stage: Stage, order: int) -> None:
    """Put a node on the agenda or move it there, or with `Stage.NONE` take it off."""
    agenda = sim.model.agenda
    if node.stage == Stage.NONE:
        if stage == Stage.NONE:
            return
        agenda[sim.agenda_length] = node
        sim.agenda_length += 1
    elif stage == Stage.NONE:
        sim.agenda_length -= 1
        for position in range(sim.agenda_length):
            if agenda[position] is node:
                agenda[position] = agenda[sim.agenda_length]
    save(sim, node)
    node.stage, node.order = stage, order


def next_on_agenda(sim: SimulationState) -> Node:
    """Return the node whose step comes first. There is seldom more than one."""
    count_steps(sim, 2 * sim.agenda_length)  # to find it, and to take it off
    first = sim.model.agenda[0]
    for position in range(1, sim.agenda_length):
        node = sim.model.agenda[position]
        if node.stage < first.stage or (node.stage == first.stage and node.order < first.order):
            first = node
    return first


def plan_unit_step(sim: SimulationState, unit: UnitNode) -> None:
    """Give a unit the place on the agenda that its state calls for, if any."""
    is_working, is_running = unit.status == Status.WORKING, unit.duty == Duty.RUNNING
    stage = Stage.NONE
    if is_running and (unit.status == Status.LATENT or (unit.is_cold and is_working)):
        stage = Stage.START_UNIT
    elif unit.has_request and unit.status == Status.AWAITING_PART:
        stage = Stage.ORDER_PART
    elif unit.has_request:
        stage = Stage.REQUEST_REPAIR
    elif unit.demand_failure_probability and unit.is_cold != (is_working and not is_running):
        stage = Stage.UPDATE_COLD
    set_step(sim, unit, stage, unit.index)


def plan_standby_step(sim: SimulationState, group: StandbyNode) -> None:
    """Give a standby group the place on the agenda that its state calls for, if any."""
    if is_changing_over(group):
        set_step(sim, group, Stage.CHANGE_OVER, group.index)
    elif not group.back_count:
        set_step(sim, group, Stage.NONE, group.index)
    elif group.in_service_count >= group.places:
        set_step(sim, group, Stage.RETURN_AS_SPARE, group.index)
    elif group.waiting_order:
        set_step(sim, group, Stage.FILL_OLD_VACANCY, group.waiting_order)
    else:
        set_step(sim, group, Stage.FILL_NEW_VACANCY, group.index)


def is_changing_over(group: StandbyNode) -> bool:
    """Tell whether a group has a step to take for which it need not wait for other groups."""
    may_take_back = group.back_count > 0 and not group.shares_spares
    return group.lost_count > 0 or group.vacancies > 0 or may_take_back
