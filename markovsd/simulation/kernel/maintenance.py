"""Proof tests, preventive maintenance and spare parts."""

import math

from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Status
from markovsd.simulation.data.state import SAME_INSTANT, SimulationState
from markovsd.simulation.kernel.clocks import draw_time, schedule
from markovsd.simulation.kernel.leaves import begin_repair, detect_failure, renew, set_status
from markovsd.simulation.kernel.undo_log import save


def schedule_next_date(sim: SimulationState, clock: nodes.Node, dates: nodes.Dates) -> None:
    """Set a clock to the first of its dates that it has not yet had."""
    schedule(sim, clock, dates.first + dates.scheduled * dates.interval)
    save(sim, dates)
    dates.scheduled += 1


def proof_test(sim: SimulationState, test: nodes.ProofTestClock) -> None:
    """Find the failures that a test covers, except in a unit whose overhaul is due now."""
    for unit in test.units:
        if unit.apparently_up and not unit.up and unit.concealment < test.coverage:
            overhaul_date = unit.overhaul.calendar_due if unit.overhaul else math.inf
            if overhaul_date > sim.now * SAME_INSTANT:
                detect_failure(sim, unit)


def begin_overhaul(sim: SimulationState, clock: nodes.OverhaulClock) -> None:
    """Overhaul a clock's unit, unless that is known to be out."""
    unit = clock.unit
    if not unit.apparently_up:
        return
    sim.cost_due += clock.cost
    sim.trigger = unit
    if clock.duration:
        sim.has_overhaul_begun = True
        schedule(sim, unit, sim.now + draw_time(sim, clock, clock.duration))
        set_status(sim, unit, Status.UNDER_OVERHAUL)
    else:
        renew(sim, unit)


def end_overhaul(sim: SimulationState, unit: nodes.UnitNode) -> None:
    """Bring a unit back from its overhaul."""
    sim.trigger = unit
    schedule(sim, unit, math.inf)
    renew(sim, unit)


def order_part(sim: SimulationState, unit: nodes.UnitNode, store: nodes.Store) -> None:
    """Order a part for a store, and put a unit at the end of the store's queue."""
    save(sim, store)
    save(sim, unit)
    order = store.free_order
    store.free_order, unit.next_in_store_queue = order.next_free, None
    schedule(sim, order, sim.now + draw_time(sim, store, store.lead_time))
    if store.first_waiting:
        save(sim, store.last_waiting)
        store.last_waiting.next_in_store_queue = unit
    else:
        store.first_waiting = unit
    store.last_waiting = unit
    _issue_part(sim, store)


def receive_part(sim: SimulationState, order: nodes.Order) -> None:
    """Put a part that has arrived in stock."""
    store = order.store
    save(sim, store)
    save(sim, order)
    schedule(sim, order, math.inf)
    order.next_free, store.free_order = store.free_order, order
    store.stock += 1
    if store.first_waiting:
        sim.trigger = store.first_waiting
    _issue_part(sim, store)


def _issue_part(sim: SimulationState, store: nodes.Store) -> None:
    unit = store.first_waiting
    if unit and store.stock:
        store.stock -= 1
        store.first_waiting = unit.next_in_store_queue
        begin_repair(sim, unit)
