"""Each leaf's own clock: when its life or its repair ends, at the speed that it has now."""

import math

import numpy as np

from markovsd.simulation.chains import RATES
from markovsd.simulation.compiler import inlined, step
from markovsd.simulation.laws import age_at, curve_at
from markovsd.simulation.records import (
    CALENDAR,
    CAUSE,
    CHAIN,
    FIFO,
    LIVES,
    OWN_CREWS,
    PRIORITY,
    QUEUE,
    REPAIRS,
    RUNNING,
    SERVED,
    SHARED,
    WORKING,
    World,
)
from markovsd.simulation.store import Record, best, edit, set_key, uniform


@step
def retime(w: World, leaf: Record) -> None:
    """Set when a leaf next moves, after a change in its status or its duty.

    A life ends when its cumulative hazard reaches the `goal` that was drawn for it. That carries
    a spare's wear from its dormant law to its active one.
    """
    run = w.runs[0]
    clock = run.now - run.paused
    if leaf.kind == CHAIN:
        _retime_chain(w, leaf, clock)
        return
    leaf.age += leaf.speed * (clock - leaf.since)
    leaf.since, leaf.speed, due = clock, 0.0, np.inf
    if leaf.status == WORKING:
        running = leaf.duty == RUNNING
        leaf.speed = leaf.running_speed * leaf.share if running else leaf.dormant_speed
        law = leaf.life if running else leaf.dormant
        if law != leaf.law:
            worn = curve_at(w.reals, leaf.law, leaf.age)[0] if leaf.age else 0.0
            leaf.law, leaf.age = law, age_at(w.reals, law, worn)
            leaf.end = age_at(w.reals, law, leaf.goal)
        if leaf.speed > 0:
            due = clock + max(leaf.end - leaf.age, 0.0) / leaf.speed
    leaf.life_due = due
    set_key(w, LIVES, leaf.index, due)


@step
def _retime_chain(w: World, leaf: Record, clock: float) -> None:
    """Draw a chain's stay afresh. While it is down, that runs by the calendar."""
    leaf.rate = w.reals[int(w.reals[leaf.epoch_at + RATES]) + 2 * leaf.state]
    stay = -math.log(uniform(w, leaf)) / leaf.rate
    leaf.life_due = clock + stay if leaf.up and leaf.duty == RUNNING else np.inf
    leaf.alarm = np.inf if leaf.up else w.runs[0].now + stay
    set_key(w, LIVES, leaf.index, leaf.life_due)
    set_key(w, CALENDAR, leaf.index, leaf.alarm)


@inlined
def draw_life(w: World, unit: Record, age: float) -> None:
    """Draw the life of a unit that has survived to an age. Its clock is left standing."""
    if unit.life >= 0:
        worn = curve_at(w.reals, unit.life, age)[0] if age else 0.0
        unit.goal = worn - math.log(uniform(w, unit))
        unit.law, unit.age, unit.speed = unit.life, age, 0.0
        unit.end = age_at(w.reals, unit.life, unit.goal)


@step
def failure_rate(w: World, node: Record) -> float:
    """Return how likely a unit or a common cause is to fail now, for each unit of time."""
    if node.kind == CAUSE:
        return float(node.rate)
    if node.life_due == np.inf:
        return 0.0
    age = node.age + node.speed * (w.runs[0].now - w.runs[0].paused - node.since)
    return float(node.speed * curve_at(w.reals, node.law, age)[1])


@inlined
def effort(run: Record) -> float:
    """Return the time on the repairs' clock."""
    return float(run.effort + (run.now - run.effort_since) * run.effort_speed)


@step
def request_repair(w: World, unit: Record) -> None:
    """Draw a repair's length, and start it if a crew is free; else put it in the queue."""
    run = w.runs[0]
    unit.left = unit.end = age_at(w.reals, unit.repair, -math.log(uniform(w, unit)))
    free = run.in_service == run.in_repair and run.in_service < run.crews
    run.in_repair += 1
    if free or run.policy == OWN_CREWS or run.policy == SHARED:
        _work_on(w, unit, True)
    elif run.policy == PRIORITY:
        _queue(w, unit, unit.index)
    else:
        _queue(w, unit, run.instant * run.leaves + unit.index)


@inlined
def _queue(w: World, unit: Record, key: float) -> None:
    unit.queued = key
    set_key(w, QUEUE, unit.index, key)


@inlined
def _work_on(w: World, unit: Record, starts: bool) -> None:
    """Start a repair's clock, or stop it."""
    run = w.runs[0]
    if not starts:
        unit.left = unit.repair_due - effort(run)
    unit.repair_due = effort(run) + unit.left if starts else np.inf
    set_key(w, REPAIRS, unit.index, unit.repair_due)
    run.in_service += 1 if starts else -1
    if run.policy == PRIORITY:  # the last in listed order is the first to lose its crew
        unit.served = -unit.index if starts else np.inf
        set_key(w, SERVED, unit.index, unit.served)


@inlined
def end_repair(w: World, unit: Record) -> None:
    """Free a unit's crew."""
    _work_on(w, unit, False)
    w.runs[0].in_repair -= 1


@step
def dispatch(w: World) -> None:
    """Share the crews out, once all that happens at an instant has."""
    run = w.runs[0]
    if run.policy == SHARED:
        speed = min(1.0, run.crews / max(run.in_repair, 1))
        if speed != run.effort_speed:
            run.effort, run.effort_since, run.effort_speed = effort(run), run.now, speed
    while run.in_service < run.in_repair:
        first = best(w, QUEUE).who
        if run.in_service == run.crews:
            last = best(w, SERVED)
            if run.policy == FIFO or -last.key < first:
                return
            interrupted = edit(w, last.who)
            _work_on(w, interrupted, False)
            _queue(w, interrupted, interrupted.index)
        unit = edit(w, first)
        _queue(w, unit, np.inf)
        _work_on(w, unit, True)


@step
def repair_rate(w: World, unit: Record) -> float:
    """Return how likely a unit's repair is to end now, for each unit of time."""
    run = w.runs[0]
    if unit.repair_due == np.inf:
        return 0.0
    done = unit.end - (unit.repair_due - effort(run))
    return float(run.effort_speed * curve_at(w.reals, unit.repair, done)[1])
