"""Spare parts, overhauls, delays and ride-through, by docs/rules.md."""

import numpy as np

from markovsd.simulation.clocks import draw_time, set_alarm
from markovsd.simulation.compiler import inlined, step
from markovsd.simulation.diagram import bridge, publish, take_turn
from markovsd.simulation.leaves import mend, renew, set_status
from markovsd.simulation.records import CAUSE, OVERHAUL, World
from markovsd.simulation.store import Record, edit


@step
def order_part(w: World, unit: Record) -> None:
    """Put a unit in its store's queue, which is a linked list as the free orders are."""
    store = edit(w, unit.store)
    order = edit(w, store.called)
    store.called, unit.next = order.next, -1
    set_alarm(w, order, w.runs[0].now + draw_time(w, store, store.life))
    if store.next < 0:
        store.next = unit.index
    else:
        edit(w, store.last).next = unit.index
    store.last = unit.index
    _hand_out(w, store)


@step
def receive(w: World, order: Record) -> None:
    """Put a part that has arrived in stock."""
    store = edit(w, order.parent)
    set_alarm(w, order, np.inf)
    order.next, store.called = store.called, order.index
    store.k += 1
    w.runs[0].culprit = max(store.next, 0)
    _hand_out(w, store)


@inlined
def _hand_out(w: World, store: Record) -> None:
    if store.k and store.next >= 0:
        unit = edit(w, store.next)
        store.k, store.next = store.k - 1, unit.next
        mend(w, unit)


@step
def begin_overhaul(w: World, clock: Record) -> None:
    """Overhaul a clock's unit, unless that is known to be out."""
    run, unit = w.runs[0], edit(w, clock.child)
    if not unit.seems_up:
        return
    run.owed += clock.price
    run.culprit = unit.index
    if clock.repair < 0:
        renew(w, unit)
    else:
        run.begun = True
        set_alarm(w, unit, run.now + draw_time(w, clock, clock.repair))
        set_status(w, unit, OVERHAUL)


@step
def start_delay(w: World, group: Record) -> None:
    """Start a free timer for a place that has become empty."""
    index = group.data_at
    while w.nodes[index].alarm < np.inf:
        index += 1
    timer = edit(w, index)
    group.n_delayed += 1
    group.since += 1
    timer.since = group.since
    set_alarm(w, timer, w.runs[0].now + draw_time(w, group, group.life))


@step
def drop_delay(w: World, group: Record) -> None:
    """Stop the timer that was started last."""
    latest = -1
    for index in range(group.data_at, group.data_at + group.line):
        timer = w.nodes[index]
        if timer.alarm < np.inf and (latest < 0 or timer.since > w.nodes[latest].since):
            latest = index
    set_alarm(w, edit(w, latest), np.inf)
    group.n_delayed -= 1


@step
def end_delay(w: World, timer: Record) -> None:
    """Ask for the changeover that a timer has held up."""
    group = edit(w, timer.parent)
    set_alarm(w, timer, np.inf)
    group.n_delayed -= 1
    group.vacancies += 1
    take_turn(w, group)


@step
def watch_block(w: World, ride: Record) -> None:
    """Refill a ride-through whose block is up, and start the timer of one whose block is not."""
    run, slot = w.runs[0], w.nodes[ride.first]
    if slot.up:
        ride.expired, ride.held = False, slot.capacity
        set_alarm(w, ride, np.inf)
    elif not ride.expired and ride.alarm == np.inf:
        ride.excused, ride.culprit = run.begun, run.culprit
        cause = w.nodes[run.culprit]
        for place in range(cause.data_at, cause.data_at + cause.k * (cause.kind == CAUSE)):
            if w.nodes[w.ints[place]].struck == run.instant:
                ride.culprit = w.ints[place]
        set_alarm(w, ride, run.now + draw_time(w, ride, ride.life))


@step
def run_out(w: World, ride: Record) -> None:
    """Let a ride-through go down, for the reason that its block did."""
    run = w.runs[0]
    set_alarm(w, ride, np.inf)
    ride.expired, run.begun, run.culprit = True, ride.excused, ride.culprit
    bridge(w, ride)
    publish(w, ride.index)
