"""Each trade's crews and queue. Repairs run on the trade's clock, which slows as they share it."""

import numpy as np

from markovsd.simulation.clocks import draw_time
from markovsd.simulation.compiler import inlined, step
from markovsd.simulation.laws import curve_at
from markovsd.simulation.records import (
    FIFO,
    OWN_CREWS,
    PRIORITY,
    QUEUE,
    REPAIRS,
    SERVED,
    SHARED,
    World,
)
from markovsd.simulation.store import Record, best, edit, set_key


@inlined
def effort(w: World, trade: Record) -> float:
    """Return the time on a trade's clock."""
    return float(trade.effort + (w.runs[0].now - trade.effort_since) * trade.effort_speed)


@step
def request_repair(w: World, unit: Record) -> None:
    """Draw a repair's length, and start it if a crew is free; else put it in the queue."""
    run, trade = w.runs[0], edit(w, unit.trade)
    unit.left = unit.end = draw_time(w, unit, unit.repair)
    free = trade.in_service == trade.in_repair and trade.in_service < trade.crews
    trade.in_repair += 1
    if free or trade.policy == OWN_CREWS or trade.policy == SHARED:
        _work_on(w, trade, unit, True)
    elif trade.policy == PRIORITY:
        _queue(w, unit, unit.index)
    else:
        _queue(w, unit, run.instant * run.leaves + unit.index)


@inlined
def _queue(w: World, unit: Record, key: float) -> None:
    unit.queued = key
    set_key(w, unit.heap + QUEUE, unit.index, key)


@inlined
def _work_on(w: World, trade: Record, unit: Record, starts: bool) -> None:
    """Start a repair's clock, or stop it."""
    if not starts:
        unit.left = unit.repair_due - effort(w, trade)
    unit.repair_due = effort(w, trade) + unit.left if starts else np.inf
    set_key(w, unit.heap + REPAIRS, unit.index, unit.repair_due)
    trade.in_service += 1 if starts else -1
    if trade.policy == PRIORITY:  # the last in listed order is the first to lose its crew
        unit.served = -unit.index if starts else np.inf
        set_key(w, unit.heap + SERVED, unit.index, unit.served)


@inlined
def end_repair(w: World, unit: Record) -> None:
    """Free a unit's crew."""
    trade = edit(w, unit.trade)
    _work_on(w, trade, unit, False)
    trade.in_repair -= 1


@step
def dispatch(w: World, trade: Record) -> None:
    """Share a trade's crews out, once all that happens at an instant has."""
    if trade.policy == SHARED:
        speed = min(1.0, trade.crews / max(trade.in_repair, 1))
        if speed != trade.effort_speed:
            trade.effort, trade.effort_since = effort(w, trade), w.runs[0].now
            trade.effort_speed = speed
    while trade.in_service < trade.in_repair:
        first = best(w, trade.heap + QUEUE).who
        if trade.in_service == trade.crews:
            last = best(w, trade.heap + SERVED)
            if trade.policy == FIFO or -last.key < first:
                return
            interrupted = edit(w, last.who)
            _work_on(w, trade, interrupted, False)
            _queue(w, interrupted, interrupted.index)
        unit = edit(w, first)
        _queue(w, unit, np.inf)
        _work_on(w, trade, unit, True)


@step
def repair_rate(w: World, unit: Record) -> float:
    """Return how likely a unit's repair is to end now, for each unit of time."""
    if unit.repair_due == np.inf:
        return 0.0
    trade = w.nodes[unit.trade]
    done = unit.end - (unit.repair_due - effort(w, trade))
    return float(trade.effort_speed * curve_at(w.reals, unit.repair, done)[1])
