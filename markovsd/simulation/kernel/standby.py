"""Changeovers in a standby group, with their delays; and the time that a ride-through bridges."""

import math

from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Role
from markovsd.simulation.data.distributions import Distribution
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel import diagram
from markovsd.simulation.kernel.agenda import is_changing_over, plan_standby_step
from markovsd.simulation.kernel.clocks import draw_time, schedule
from markovsd.simulation.kernel.splitting import fails_on_demand
from markovsd.simulation.kernel.undo_log import index_role, save


def take_standby_step(sim: SimulationState, group: nodes.StandbyNode) -> None:
    """Take one step in a group. Once it has no more to take, tell the groups above it."""
    save(sim, group)
    if group.lost_count:
        while group.lost_count:
            _take_out(sim, group, group.slots[_first_in(group.lost_bits)])
    elif group.vacancies:
        _call_spare(sim, group)
    elif group.back_count:
        _take_back(sim, group, group.slots[_first_in(group.back_bits)])
    plan_standby_step(sim, group)
    if not is_changing_over(group):
        diagram.propagate_up(sim, group)


def _take_out(sim: SimulationState, group: nodes.StandbyNode, slot: nodes.StandbySlot) -> None:
    if slot is group.called:  # it failed to start, so its place is still vacant
        group.called = None
    elif slot.role == Role.IN_SERVICE and group.delay:
        _start_delay(sim, group, group.delay)
    elif slot.role == Role.IN_SERVICE:
        group.vacancies += 1
    _set_role(sim, slot, Role.OUT)


def _call_spare(sim: SimulationState, group: nodes.StandbyNode) -> None:
    position = _first_in(group.waiting_bits)
    if not group.called and position >= 0 and (group.has_switched or _switches(sim, group)):
        group.has_switched, group.called = True, group.slots[position]
        _set_role(sim, group.slots[position], Role.IN_SERVICE)
    else:  # the place is filled, or will stay empty
        group.vacancies -= 1
        group.has_switched, group.called = False, None


def _switches(sim: SimulationState, group: nodes.StandbyNode) -> bool:
    if group.switch and not group.switch.up:
        return False
    return not fails_on_demand(sim, group, group.demand_failure_probability)


def _take_back(sim: SimulationState, group: nodes.StandbyNode, slot: nodes.StandbySlot) -> None:
    if group.in_service_count < group.places:
        _set_role(sim, slot, Role.IN_SERVICE)
        if group.running_delays > group.places - group.in_service_count:
            _cancel_latest_delay(sim, group)
    elif group.switches_back and _last_in(group.in_service_bits) > slot.position:
        _set_role(sim, slot, Role.IN_SERVICE)
        _set_role(sim, group.slots[_last_in(group.in_service_bits)], Role.WAITING)
    else:
        _set_role(sim, slot, Role.WAITING)


def _set_role(sim: SimulationState, slot: nodes.StandbySlot, role: Role) -> None:
    """Give a member a role, with all that follows from it."""
    save(sim, slot)
    gain = (role == Role.IN_SERVICE) - (slot.role == Role.IN_SERVICE)
    slot.role = role
    slot.group.in_service_count += gain
    index_role(slot)
    diagram.recount(sim, slot)
    if gain:
        diagram.propagate_duty(sim, slot.member)
        for spare in slot.common_spares:
            for claim in spare.claims:
                diagram.review_member(sim, claim)


def _first_in(bits: list[int]) -> int:
    """Return the lowest position in a bit set, or -1."""
    for word in range(len(bits)):
        if bits[word]:
            return nodes.MEMBERS_PER_WORD * word + (bits[word] & -bits[word]).bit_length() - 1
    return -1


def _last_in(bits: list[int]) -> int:
    """Return the highest position in a bit set, or -1."""
    word = len(bits) - 1
    while word and not bits[word]:
        word -= 1
    return nodes.MEMBERS_PER_WORD * word + bits[word].bit_length() - 1


def _start_delay(sim: SimulationState, group: nodes.StandbyNode, delay: Distribution) -> None:
    """Start a free timer for a place that has become empty."""
    position = 0
    while group.timers[position].calendar_due < math.inf:
        position += 1
    timer = group.timers[position]
    group.running_delays += 1
    group.started_delays += 1
    save(sim, timer)
    timer.serial = group.started_delays
    schedule(sim, timer, sim.now + draw_time(sim, group, delay))


def _cancel_latest_delay(sim: SimulationState, group: nodes.StandbyNode) -> None:
    latest = group.timers[0]
    for timer in group.timers:
        is_later = latest.calendar_due == math.inf or timer.serial > latest.serial
        if is_later and timer.calendar_due < math.inf:
            latest = timer
    schedule(sim, latest, math.inf)
    group.running_delays -= 1


def end_delay(sim: SimulationState, timer: nodes.DelayTimer) -> None:
    """Ask for the changeover that a timer has held up."""
    schedule(sim, timer, math.inf)
    save(sim, timer.group)
    timer.group.running_delays -= 1
    timer.group.vacancies += 1
    plan_standby_step(sim, timer.group)


def update_ride_through(sim: SimulationState, ride: nodes.RideThroughNode) -> None:
    """Reset a ride-through whose member is up, and start the time of one whose member is down."""
    save(sim, ride)
    slot, trigger = ride.slots[0], sim.trigger
    if slot.up:
        ride.has_run_out, ride.held_capacity = False, slot.capacity
        schedule(sim, ride, math.inf)
    elif not ride.has_run_out and ride.calendar_due == math.inf:
        ride.is_planned, ride.trigger = sim.has_overhaul_begun, trigger
        if isinstance(trigger, nodes.CommonCauseNode):
            for unit in trigger.units:
                if unit.struck_instant == sim.instant:
                    ride.trigger = unit
        schedule(sim, ride, sim.now + draw_time(sim, ride, ride.time))


def end_ride_through(sim: SimulationState, ride: nodes.RideThroughNode) -> None:
    """Let a ride-through go down, for the reason that its member did."""
    save(sim, ride)
    ride.has_run_out, sim.has_overhaul_begun, sim.trigger = True, ride.is_planned, ride.trigger
    schedule(sim, ride, math.inf)
    diagram.evaluate_ride_through(sim, ride)
    diagram.propagate_up(sim, ride)
