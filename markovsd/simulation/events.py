"""What each event does, by docs/rules.md. It shares nothing with the conversion to a chain."""

import math

import numpy as np

from markovsd.simulation.branching import set_damage
from markovsd.simulation.chains import LENGTH, MOVE, NEXT, STATES, pick
from markovsd.simulation.clocks import dispatch, draw_life, end_repair, request_repair, retime
from markovsd.simulation.compiler import inlined, step
from markovsd.simulation.diagram import end_step, publish, set_role, share_load
from markovsd.simulation.records import (
    BACK,
    CALENDAR,
    CAUSE,
    CHAIN,
    DIAGNOSED,
    EPOCH,
    FAILED,
    HIDDEN,
    IN_LINE,
    LATENT,
    LINE,
    LIVES,
    LOST,
    OUT,
    REPAIR,
    RUNNING,
    SHARED,
    SHARING,
    SPARES,
    STANDBY,
    TEST,
    TESTABLE,
    UNIT,
    UNTESTABLE,
    UNWATCHED,
    WAITING,
    WORKING,
    World,
)
from markovsd.simulation.scores import count_failure, count_outage
from markovsd.simulation.store import (
    Record,
    best,
    edit,
    first_in,
    last_in,
    most_urgent,
    put_on_agenda,
    set_key,
    uniform,
)

FOUND = 3e15  # on the agenda, units ask for a crew last, and in listed order
SAME_INSTANT = 1 + 1e-12  # times within this ratio are one


@step
def set_status(w: World, leaf: Record, status: int) -> None:
    """Change a leaf's status, and tell all that depends on it."""
    was_up = leaf.up
    leaf.status, leaf.up, leaf.seems_up = status, status == WORKING, status <= LATENT
    leaf.capacity = leaf.full if leaf.up else 0.0
    retime(w, leaf)
    publish(w, leaf.index)
    run = w.runs[0]
    if run.by_unit and leaf.up != was_up:
        count_outage(w, leaf)
    if run.boost and leaf.kind == UNIT and leaf.up != was_up:
        set_damage(w, leaf, 1 - leaf.up, leaf.recovery)


@inlined
def renew(w: World, unit: Record, age: float) -> None:
    """Make a unit work, with a life drawn afresh."""
    draw_life(w, unit, age)
    set_status(w, unit, WORKING)


@inlined
def _found(w: World, unit: Record) -> None:
    """Deal with a failure that has become known."""
    if unit.restored:
        renew(w, unit, 0.0)
    elif unit.repair < 0:
        set_status(w, unit, FAILED)
    else:
        set_status(w, unit, REPAIR)
        put_on_agenda(w, unit, FOUND + unit.index)


@inlined
def _finder(w: World, node: Record) -> int:
    """Draw what can find the failure of a tested unit, or of a common cause's victims."""
    if not node.tested:
        return DIAGNOSED
    share = uniform(w, node) - node.diagnosed
    if share < 0:
        return DIAGNOSED
    return TESTABLE if share < (1 - node.diagnosed) * node.coverage else UNTESTABLE


@inlined
def _fail(w: World, unit: Record, finder: int) -> None:
    if w.runs[0].by_unit:
        count_failure(w, unit)
    unit.finder = finder if unit.tested else UNTESTABLE
    if finder == DIAGNOSED if unit.tested else unit.duty != UNWATCHED:
        _found(w, unit)
    else:
        set_status(w, unit, HIDDEN if unit.duty == RUNNING else LATENT)


@step
def enter_state(w: World, chain: Record, state: int) -> None:
    """Move a chain to a state."""
    facts = int(w.reals[chain.epoch_at + STATES]) + 3 * state
    chain.state, chain.full, chain.total = state, w.reals[facts], w.reals[facts + 1]
    if w.runs[0].by_unit and chain.up and not chain.full:
        count_failure(w, chain)
    set_status(w, chain, WORKING if chain.full > 0 else FAILED)
    if w.runs[0].boost:
        set_damage(w, chain, int(w.reals[facts + 2]), chain.rate)


@step
def set_alarm(w: World, node: Record, time: float) -> None:
    """Set a clock that runs by the calendar."""
    node.alarm = time
    set_key(w, CALENDAR, node.index, time)


@step
def wind_cause(w: World, cause: Record) -> None:
    """Draw when a common cause next strikes."""
    cause.life_due = w.runs[0].now - w.runs[0].paused - math.log(uniform(w, cause)) / cause.rate
    set_key(w, LIVES, cause.index, cause.life_due)


@step
def fire(w: World, index: int) -> None:
    """Let a node's clock ring, and then take all the steps that take no time."""
    run, node = w.runs[0], edit(w, index)
    run.instant += 1
    if node.kind == UNIT and node.status == REPAIR:
        end_repair(w, node)
        renew(w, node, 0.0)
    elif node.kind == UNIT:
        _fail(w, node, _finder(w, node))
    elif node.kind == CHAIN:
        enter_state(w, node, int(w.reals[run.move]))
    elif node.kind == CAUSE:
        wind_cause(w, node)
        finder = _finder(w, node)
        for place in range(node.data_at, node.data_at + node.k):
            victim = edit(w, w.ints[place])
            victim.struck = run.instant if victim.status == WORKING else 0
            if victim.status == WORKING:
                _fail(w, victim, finder)
    else:
        _keep_dates(w, node)
    settle(w)


@step
def _keep_dates(w: World, node: Record) -> None:
    """Carry out a test or end an epoch, and all others that are due at the same instant."""
    while True:
        if node.kind == TEST:
            node.state += 1
            set_alarm(w, node, node.since + node.state * node.interval)
            for place in range(node.data_at, node.data_at + node.k):
                unit = w.nodes[w.ints[place]]
                if HIDDEN <= unit.status <= LATENT and unit.finder == TESTABLE:
                    _found(w, edit(w, unit.index))
        else:
            chain = edit(w, node.child)
            move, state = int(w.reals[chain.epoch_at + MOVE]), chain.state
            if move >= 0:
                state = int(w.reals[pick(w.reals, move, state, uniform(w, chain))])
            chain.epoch_at = int(w.reals[chain.epoch_at + NEXT])
            set_alarm(w, node, node.alarm + w.reals[chain.epoch_at + LENGTH])
            enter_state(w, chain, state)
        due = best(w, CALENDAR)
        if due.key > w.runs[0].now * SAME_INSTANT or not TEST <= w.nodes[due.who].kind <= EPOCH:
            return
        node = edit(w, due.who)


@step
def settle(w: World) -> None:
    """Take the most urgent step until none is left, then give out the crews."""
    run = w.runs[0]
    while run.agenda:
        node = edit(w, most_urgent(w))
        if node.kind == STANDBY:
            _change_over(w, node)
            end_step(w, node)
            continue
        put_on_agenda(w, node, np.inf)
        if node.kind == SHARING:
            share_load(w, node)
        elif node.status == REPAIR:
            request_repair(w, node)
        elif node.status == LATENT and node.duty == RUNNING:
            _found(w, node)
    for place in range(run.competing_at, run.competing_at + run.competing):
        group = edit(w, w.ints[place])
        if group.n_in_line >= group.k:
            group.short_since = 0
        elif not group.short_since:
            group.short_since = 1 + run.instant * run.size + group.turn
    if run.policy == SHARED or run.in_service < run.in_repair:
        dispatch(w)


@inlined
def _change_over(w: World, group: Record) -> None:
    """Take one step in a standby group."""
    if group.n_lost:
        while group.n_lost:
            lost = first_in(w, group, LOST)
            if lost == group.called:
                group.called = -1
            elif w.nodes[lost].role == IN_LINE:
                group.vacancies += 1
            set_role(w, lost, OUT)
    elif group.vacancies:
        spare = first_in(w, group, SPARES)
        if group.called < 0 and spare >= 0 and (group.agreed or _is_granted(w, group)):
            group.agreed, group.called = True, spare
            set_role(w, spare, IN_LINE)
        else:  # the place is filled, or will stay empty
            group.vacancies -= 1
            group.agreed, group.called = False, -1
    elif group.n_back:
        returning, last = first_in(w, group, BACK), last_in(w, group, LINE)
        if group.n_in_line < group.k:
            set_role(w, returning, IN_LINE)
        elif group.switch_back and last > returning:
            set_role(w, returning, IN_LINE)
            set_role(w, last, WAITING)
        else:
            set_role(w, returning, WAITING)


@inlined
def _is_granted(w: World, group: Record) -> bool:
    """Ask the switch. In a branch that looks for its refusal, it refuses."""
    run = w.runs[0]
    if group.switch >= 0 and not w.nodes[group.switch].up:
        return False
    refused = group.refusal > 0 and uniform(w, group) < group.refusal
    if run.asked == group.index:
        refused = refused or run.forced != 0
        run.asked, run.refused = -1, refused
    return not refused
