"""What failures, renewals and a chain's moves do to a leaf."""

from markovsd.simulation.branching import set_damage
from markovsd.simulation.chains import STATES
from markovsd.simulation.clocks import draw_life, retime
from markovsd.simulation.compiler import inlined, step
from markovsd.simulation.diagram import publish, unit_turn
from markovsd.simulation.records import (
    AGE,
    AWAITING,
    DIAGNOSED,
    FAILED,
    HIDDEN,
    LATENT,
    REPAIR,
    RUNNING,
    UNIT,
    UNTESTABLE,
    UNWATCHED,
    WORKING,
    World,
)
from markovsd.simulation.scores import count_failure, count_outage
from markovsd.simulation.store import Record, edit, uniform


@step
def set_status(w: World, leaf: Record, status: int) -> None:
    """Change a leaf's status, and tell all that depends on it."""
    was_up = leaf.up
    leaf.status, leaf.up, leaf.seems_up = status, status == WORKING, status <= LATENT
    leaf.capacity = leaf.full if leaf.up else 0.0
    retime(w, leaf)
    publish(w, leaf.index)
    unit_turn(w, leaf)
    run = w.runs[0]
    if run.by_unit and leaf.up != was_up:
        count_outage(w, leaf)
    if run.boost and leaf.kind == UNIT and leaf.up != was_up:
        set_damage(w, leaf, 1 - leaf.up, leaf.recovery)


@inlined
def draw_ages(w: World, unit: Record, is_new: bool) -> None:
    """Draw when a unit fails, and when it is to be overhauled."""
    draw_life(w, unit, 0.0 if is_new else unit.start_age)
    if unit.overhaul >= 0 and w.nodes[unit.overhaul].kind == AGE:
        timer = edit(w, unit.overhaul)
        draw_life(w, timer, 0.0 if is_new else timer.start_age)


@step
def renew(w: World, unit: Record) -> None:
    """Make a unit work, as new."""
    draw_ages(w, unit, True)
    set_status(w, unit, WORKING)


@inlined
def mend(w: World, unit: Record) -> None:
    """Deal with a known failure that needs no part, or has it."""
    if unit.restored:
        renew(w, unit)
    else:
        unit.unhandled = unit.repair >= 0
        set_status(w, unit, REPAIR if unit.repair >= 0 else FAILED)


@step
def found(w: World, unit: Record) -> None:
    """Deal with a failure that has become known."""
    if unit.store < 0:
        mend(w, unit)
    else:
        unit.unhandled = True
        set_status(w, unit, AWAITING)


@inlined
def draw_concealment(w: World, node: Record) -> float:
    """Draw what can find the failure of a tested unit, or of a common cause's victims."""
    if not node.tested:
        return DIAGNOSED
    share = uniform(w, node) - node.diagnosed
    return DIAGNOSED if share < 0 else float(share / (1 - node.diagnosed))


@inlined
def charge(w: World, unit: Record) -> None:
    """Count a unit's failure, and its cost."""
    w.runs[0].owed += unit.price
    if w.runs[0].by_unit:
        count_failure(w, unit)


@inlined
def fail(w: World, unit: Record, concealment: float) -> None:
    """Fail a unit, which may go unseen."""
    charge(w, unit)
    unit.concealment = concealment if unit.tested else UNTESTABLE
    if concealment == DIAGNOSED if unit.tested else unit.duty != UNWATCHED:
        found(w, unit)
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
