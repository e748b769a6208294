"""Carry a change up the diagram to the system, and a change of duty down to the leaves.

A group keeps counts of its members, so each level costs the same however many they are.
"""

import math
from enum import IntEnum

from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Duty, Role, Stage
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel import agenda
from markovsd.simulation.kernel.clocks import schedule_failure, schedule_transition
from markovsd.simulation.kernel.undo_log import count_steps, index_change, save
from markovsd.simulation.translator.runtime import power

STEPS_PER_JUNCTION = 4  # of work, in the search of a network
STEPS_PER_LOAD = 16  # of work, for each member whose load changes


class Sense(IntEnum):
    """The senses in which a member may be up."""

    TRULY = 0
    APPARENTLY = 1
    WITHOUT_OVERHAULS = 2


def propagate_up(sim: SimulationState, node: nodes.BlockNode) -> None:
    """Tell every group above a node that the node has changed."""
    height = 0
    while True:
        for slot in node.holders:
            has_changed, group = recount(sim, slot), slot.group
            # A group that is about to change over tells those above it when it has finished.
            is_busy = isinstance(group, nodes.StandbyNode) and agenda.is_changing_over(group)
            if has_changed and not is_busy:
                sim.model.stack[height] = group
                height += 1
        if not height:
            return
        height -= 1
        node = sim.model.stack[height]


def recount(sim: SimulationState, slot: nodes.Slot) -> bool:
    """Bring a slot's part in its group's counts up to date, and tell if the group has changed."""
    member, group, is_in_service = slot.member, slot.group, slot.role == Role.IN_SERVICE
    up, apparently_up = is_in_service and member.up, is_in_service and member.apparently_up
    capacity = member.capacity if is_in_service else 0.0
    if isinstance(slot, nodes.StandbySlot):
        review_member(sim, slot)
    elif isinstance(group, nodes.LoadSharingNode) and up != slot.up:
        agenda.set_step(sim, group, Stage.SHARE_LOAD, group.index)
    has_new_capacity = sim.model.tracks_capacity and capacity != slot.capacity
    if up == slot.up and apparently_up == slot.apparently_up and not has_new_capacity:
        return False
    save(sim, slot)
    save(sim, group)
    group.up_count += up - slot.up
    group.apparently_up_count += apparently_up - slot.apparently_up
    earlier_capacity = slot.capacity
    slot.up, slot.apparently_up, slot.capacity = up, apparently_up, capacity
    if isinstance(group, nodes.RideThroughNode):
        agenda.set_step(sim, group, Stage.RIDE_THROUGH, group.index)
        return evaluate_ride_through(sim, group)
    if isinstance(group, nodes.NetworkNode):
        up = is_connected(sim, group, Sense.TRULY)
        apparently_up = is_connected(sim, group, Sense.APPARENTLY)
    elif isinstance(group, nodes.PairNode):
        up, apparently_up = group.slots[0].up, group.slots[0].apparently_up
    else:
        up = group.up_count >= group.required
        apparently_up = group.apparently_up_count >= group.required
    delivered = _delivered(group, earlier_capacity, capacity) if sim.model.tracks_capacity else 0.0
    return _set_group(group, up, apparently_up, delivered)


def evaluate_ride_through(sim: SimulationState, ride: nodes.RideThroughNode) -> bool:
    """Work out a ride-through from its member, and tell whether it has changed."""
    save(sim, ride)
    slot, holds = ride.slots[0], not ride.has_run_out
    capacity = ride.held_capacity if holds and not slot.up else slot.capacity
    return _set_group(ride, slot.up or holds, slot.apparently_up or holds, capacity)


def _set_group(group: nodes.GroupNode, up: bool, apparently_up: bool, capacity: float) -> bool:
    """Set the state of a group that has been saved, and tell whether that is a change."""
    changed = up != group.up or apparently_up != group.apparently_up or capacity != group.capacity
    group.up, group.apparently_up, group.capacity = up, apparently_up, capacity
    return changed


def _delivered(group: nodes.GroupNode, before: float, after: float) -> float:
    """Return the capacity of a group that has been saved, after a change in one member's."""
    if isinstance(group, nodes.SeriesNode):  # a long series is built as a tree of short ones
        least = math.inf
        for slot in group.slots:
            least = min(least, slot.capacity)
        return least
    if isinstance(group, nodes.PairNode):
        return group.slots[1].capacity
    group.delivering_count += (after > 0) - (before > 0)
    group.unlimited_count += (after == math.inf) - (before == math.inf)
    group.finite_capacity += _if_finite(after) - _if_finite(before)
    if not group.delivering_count:  # leave no rounding behind
        group.finite_capacity = 0.0
    if group.delivering_count < group.required:
        return 0.0
    return math.inf if group.unlimited_count else group.finite_capacity


def _if_finite(capacity: float) -> float:
    return capacity if capacity < math.inf else 0.0


def is_connected(sim: SimulationState, network: nodes.NetworkNode, sense: Sense) -> bool:
    """Search a network from its source, breadth first, and tell whether that reaches the sink."""
    count_steps(sim, STEPS_PER_JUNCTION * len(network.arcs))
    for junction in range(len(network.arcs)):
        network.reached[junction] = junction == 0
    network.search_queue[0], searched, queued = 0, 0, 1
    while searched < queued:
        for arc in network.arcs[network.search_queue[searched]]:
            if not network.reached[arc.head] and (not arc.slot or _is_up(sim, arc.slot, sense)):
                network.reached[arc.head], network.search_queue[queued] = True, arc.head
                queued += 1
        searched += 1
    return network.reached[1]


def _is_up(sim: SimulationState, slot: nodes.Slot, sense: Sense) -> bool:
    if sense == Sense.WITHOUT_OVERHAULS:
        return sim.model.capacities_without_overhauls[slot.member.index] > 0
    return slot.apparently_up if sense == Sense.APPARENTLY else slot.up


def review_member(sim: SimulationState, slot: nodes.StandbySlot) -> None:
    """Note whether a standby member is due to go out or to come back."""
    can_serve = slot.member.apparently_up and not _is_taken(sim, slot)
    is_out = slot.role == Role.OUT
    is_lost, is_back = not is_out and not can_serve, is_out and can_serve
    if is_lost != slot.is_lost or is_back != slot.is_back:
        save(sim, slot)
        save(sim, slot.group)
        slot.group.lost_count += is_lost - slot.is_lost
        slot.group.back_count += is_back - slot.is_back
        slot.is_lost, slot.is_back = is_lost, is_back
        agenda.plan_standby_step(sim, slot.group)
        index_change(slot)


def _is_taken(sim: SimulationState, slot: nodes.StandbySlot) -> bool:
    """Tell whether other groups use all the places of a common spare that is in a member."""
    for spare in slot.common_spares:
        count_steps(sim, len(spare.claims))
        served, latest = 0, slot.group
        for claim in spare.claims:
            is_other = claim.group is not slot.group and claim.group is not latest
            if is_other and claim.role == Role.IN_SERVICE:
                served, latest = served + 1, claim.group
        if served >= spare.places:
            return True
    return False


def share_load(sim: SimulationState, group: nodes.LoadSharingNode) -> None:
    """Give each member of a load-sharing group its share."""
    count_steps(sim, STEPS_PER_LOAD * len(group.slots))
    carried = 0.0
    for position in range(len(group.slots)):
        carried += group.loads[position] * group.slots[position].up
    for position in range(len(group.slots)):
        slot = group.slots[position]
        save(sim, slot)
        share = group.loads[position] / carried if slot.up else 0.0
        slot.load_factor = power(share, group.exponent)
        propagate_duty(sim, slot.member)


def propagate_duty(sim: SimulationState, node: nodes.BlockNode) -> None:
    """Work out a node's duty and load from those of its places, and so on down."""
    height = 0
    while True:
        duty, load_factor = Duty.UNMONITORED, 0.0
        for slot in node.holders:
            duty_here = slot.group.duty
            if isinstance(slot, nodes.StandbySlot) and slot.role != Role.IN_SERVICE:
                duty_here = max(duty_here, slot.group.spare_duty)
            duty = min(duty, duty_here)
            if duty_here == Duty.RUNNING:
                load_factor = max(load_factor, slot.group.load_factor * slot.load_factor)
        if duty != node.duty or load_factor != node.load_factor:
            _set_duty(sim, node, duty, load_factor)
            if isinstance(node, nodes.GroupNode):
                for inner in node.slots:
                    sim.model.stack[height] = inner.member
                    height += 1
        if not height:
            return
        height -= 1
        node = sim.model.stack[height]


def _set_duty(sim: SimulationState, node: nodes.BlockNode, duty: Duty, load_factor: float) -> None:
    save(sim, node)
    node.duty, node.load_factor = duty, load_factor
    if isinstance(node, nodes.UnitNode):
        schedule_failure(sim, node)
        agenda.plan_unit_step(sim, node)
    elif isinstance(node, nodes.ChainNode):
        schedule_transition(sim, node)
    elif isinstance(node, nodes.StandbyNode) and node.switch:
        save(sim, node.switch)
        node.switch.duty = duty
        schedule_failure(sim, node.switch)
