"""The rules of starts, spare parts, overhauls and ride-through, for many states at once.

Each step changes the codes in place, and returns the states in which it did.
"""

import numpy as np

from markovsd._common.arrays import Integers, Mask
from markovsd.rbd.statespace.automata import EXPIRED, STOPPED, Condition
from markovsd.rbd.statespace.encoding import Start, StateEncoding, Store
from markovsd.rbd.statespace.nodes import Role
from markovsd.rbd.structure import schedule
from markovsd.rbd.structure.levels import meets

UP, PLANNED, FAILED = range(3)  # the status of a system with planned outages


def after_dates(encoding: StateEncoding, codes: Integers, due: Integers) -> Integers:
    """Return the states after the events of one date. Overhauls go before tests."""
    after, condition = codes.copy(), encoding.condition(codes)
    levels, leaves = encoding.levels[encoding.entries(codes)], after[: len(encoding.leaves)]
    ending = (due[schedule.END, :, None] > 0) & (condition == Condition.OVERHAUL)
    beginning = overhauls_begun(encoding, codes, due)
    revealed = (levels > 0) & (levels <= due[schedule.TEST, :, None])
    np.copyto(leaves, encoding.found, where=revealed, casting="unsafe")
    np.copyto(leaves, encoding.renewed, where=ending, casting="unsafe")
    for row in np.flatnonzero(due[schedule.BEGIN]).tolist():
        _begin_overhaul(encoding, after, row, beginning[row])
    return after


def overhauls_begun(encoding: StateEncoding, codes: Integers, due: Integers) -> Mask:
    """Return where each leaf's overhaul is due, and is not skipped."""
    apparently_up = encoding.condition(codes) <= Condition.LATENT
    return np.asarray((due[schedule.BEGIN, :, None] > 0) & apparently_up)


def _begin_overhaul(encoding: StateEncoding, codes: Integers, row: int, chosen: Mask) -> None:
    codes[row, chosen] = encoding.automata[row].overhauled
    if encoding.leaves[row].own_units[0].has_planned_outages:
        codes[encoding.outage[1], chosen] = 1


def overhaul_by_age(encoding: StateEncoding, codes: Integers) -> Mask:
    """Begin the overhaul of each unit that has reached its age."""
    acted = np.zeros(len(codes.T), dtype=bool)
    for row, timer in encoding.timers.ages.items():
        due = codes[timer] == EXPIRED
        _begin_overhaul(encoding, codes, row, due)
        codes[timer, due] = encoding.automata[timer].renewed
        acted |= due
    return acted


def start(encoding: StateEncoding, codes: Integers, running: Mask) -> Mask:
    """Try to start the units that were waiting and now run, and fail those that did not start."""
    acted = np.zeros(len(codes.T), dtype=bool)
    for row, start_row in encoding.starters.items():
        called = running[row] & (codes[start_row] == Start.NEEDED)
        start_failed = codes[start_row] == Start.FAILED
        codes[start_row, called], codes[start_row, start_failed] = Start.TRYING, Start.DONE
        codes[row, start_failed] = encoding.automata[row].found
        acted |= called | start_failed
    return acted


def handle_found_failures(encoding: StateEncoding, codes: Integers, free: Mask) -> Mask:
    """Handle newly detected failures: reset their ages, and order and issue their parts."""
    found = (encoding.condition(codes) == Condition.FOUND) & free
    for row, timer in encoding.timers.ages.items():
        codes[timer, found[row]] = encoding.automata[timer].renewed
        codes[row, found[row]] = encoding.automata[row].with_part
    acted = found.any(axis=0)
    for store in encoding.stores:
        for row, place in zip(store.rows.tolist(), store.places.tolist(), strict=True):
            columns = np.flatnonzero(found[row])
            codes[row, columns] = encoding.automata[row].awaiting
            codes[place, columns] = codes[store.places][:, columns].max(axis=0) + 1
            idle = (codes[store.orders][:, columns] == STOPPED).argmax(axis=0)
            codes[store.orders[idle], columns] = encoding.automata[store.orders[0]].renewed
        acted |= _issue_parts(encoding, store, codes, free)
    return np.asarray(acted)


def _issue_parts(encoding: StateEncoding, store: Store, codes: Integers, free: Mask) -> Mask:
    """Issue parts in the order of a store's queue. One unit waits for each order beyond stock."""
    places = codes[store.places]
    short = np.maximum((codes[store.orders] != STOPPED).sum(axis=0) - store.stock, 0)
    served = (places.max(axis=0) - short) * free
    for row, place in zip(store.rows.tolist(), places, strict=True):
        codes[row, (place > 0) & (place <= served)] = encoding.automata[row].with_part
    codes[store.places] = np.maximum(places - served, 0)
    return np.asarray(served > 0)


def ride_through(encoding: StateEncoding, codes: Integers, working: Mask, free: Mask) -> Mask:
    """Start the timer of each block that has gone down, and stop that of each that is up."""
    acted = np.zeros_like(free)
    for node in encoding.rides:
        (row,), up = node.timers, node.members[0].up(working, codes)
        timer, planned_start = codes[row], codes[node.planned_start]
        starts = free & ~up & (timer == STOPPED)
        timer[free & up], timer[starts] = STOPPED, encoding.automata[row].renewed
        if encoding.outage:  # the end of a ride-through is planned if its start was
            begun = codes[encoding.outage[1]]
            begun[free & (timer == EXPIRED) & (planned_start > 0)] = 1
            planned_start[free & (timer <= EXPIRED)] = 0
            planned_start[starts] = begun[starts]
        acted |= starts
    return acted


def hold_capacities(encoding: StateEncoding, codes: Integers) -> None:
    """Record the capacity of each block with a ride-through, for when it goes down."""
    for node in encoding.rides:
        timer = codes[node.timers[0]]
        level = node.level_of(encoding.capacities[encoding.entries(codes)], codes)
        codes[node.held] = np.where(timer == STOPPED, level, codes[node.held] * (timer != EXPIRED))


def classify_outage(encoding: StateEncoding, codes: Integers, up: Mask) -> None:
    """Record whether the system is up, in a planned outage, or failed."""
    status, begun = encoding.outage
    overhauled = encoding.condition(codes) == Condition.OVERHAUL
    at_best = codes.copy()
    for node in encoding.standbys.values():
        inside = overhauled[[encoding.row[name] for name in node.block.leaves]].any(axis=0)
        at_best[node.roles] = np.where(inside, Role.RUNNING, codes[node.roles])
    if encoding.system.demand is None:
        enough = encoding.root.up(encoding.working(codes) | overhauled, at_best)
    else:
        actual = encoding.capacities[encoding.entries(codes)]
        best = np.where(overhauled, encoding.full_capacities, actual)
        enough = meets(encoding.root.capacity(best, at_best), encoding.system.demand.levels[0])
    planned_start = (codes[status] == PLANNED) | ((codes[status] == UP) & (codes[begun] > 0))
    planned = planned_start & enough & overhauled.any(axis=0)
    codes[status], codes[begun] = np.where(up, UP, np.where(planned, PLANNED, FAILED)), 0
