"""The rules of starts, spare parts, overhauls and ride-through, for many states at once.

Each step changes the codes in place, and tells where it did.
"""

import numpy as np

from markovsd._common.arrays import Integers, Mask
from markovsd.rbd.model import schedule
from markovsd.rbd.model.levels import meets
from markovsd.rbd.statespace.automata import RUNG, STOPPED, Condition
from markovsd.rbd.statespace.encoding import COLD, MISFIRED, TRYING, WARM, StateEncoding, Store
from markovsd.rbd.statespace.nodes import Role

UP, PLANNED, FAILED = range(3)  # how a system with planned outages stands


def after_dates(encoding: StateEncoding, codes: Integers, due: Integers) -> Integers:
    """Return the states after what the calendar holds: overhauls go before tests."""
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
    """Tell where each leaf's overhaul is due, and is not skipped."""
    seems_up = encoding.condition(codes) <= Condition.LATENT
    return np.asarray((due[schedule.BEGIN, :, None] > 0) & seems_up)


def _begin_overhaul(encoding: StateEncoding, codes: Integers, row: int, chosen: Mask) -> None:
    codes[row, chosen] = encoding.automata[row].overhauled
    if encoding.leaves[row].own_units[0].has_planned_outages:
        codes[encoding.outage[1], chosen] = 1


def overhaul_by_age(encoding: StateEncoding, codes: Integers) -> Mask:
    """Begin the overhaul of each unit that has reached its age."""
    acted = np.zeros(len(codes.T), dtype=bool)
    for row, timer in encoding.timers.ages.items():
        due = codes[timer] == RUNG
        _begin_overhaul(encoding, codes, row, due)
        codes[timer, due] = encoding.automata[timer].renewed
        acted |= due
    return acted


def start(encoding: StateEncoding, codes: Integers, running: Mask) -> Mask:
    """Try to start the units that were waiting and now run, and fail those that did not start."""
    acted = np.zeros(len(codes.T), dtype=bool)
    for row, warmth in encoding.starters.items():
        called, misfired = running[row] & (codes[warmth] == COLD), codes[warmth] == MISFIRED
        codes[warmth, called], codes[warmth, misfired] = TRYING, WARM
        codes[row, misfired] = encoding.automata[row].found
        acted |= called | misfired
    return acted


def deal_with_found(encoding: StateEncoding, codes: Integers, free: Mask) -> Mask:
    """Let failures that have just been found reset their ages, and order and take their parts."""
    found = (encoding.condition(codes) == Condition.FOUND) & free
    for row, timer in encoding.timers.ages.items():
        codes[timer, found[row]] = encoding.automata[timer].renewed
        codes[row, found[row]] = encoding.automata[row].mended
    acted = found.any(axis=0)
    for store in encoding.stores:
        for row, place in zip(store.rows.tolist(), store.places.tolist(), strict=True):
            columns = np.flatnonzero(found[row])
            codes[row, columns] = encoding.automata[row].awaiting
            codes[place, columns] = codes[store.places][:, columns].max(axis=0) + 1
            idle = (codes[store.orders][:, columns] == STOPPED).argmax(axis=0)
            codes[store.orders[idle], columns] = encoding.automata[store.orders[0]].renewed
        acted |= _hand_out(encoding, store, codes, free)
    return np.asarray(acted)


def _hand_out(encoding: StateEncoding, store: Store, codes: Integers, free: Mask) -> Mask:
    """Serve the first in a store's queue. One must wait for each order beyond its stock."""
    places = codes[store.places]
    short = np.maximum((codes[store.orders] != STOPPED).sum(axis=0) - store.stock, 0)
    served = (places.max(axis=0) - short) * free
    for row, place in zip(store.rows.tolist(), places, strict=True):
        codes[row, (place > 0) & (place <= served)] = encoding.automata[row].mended
    codes[store.places] = np.maximum(places - served, 0)
    return np.asarray(served > 0)


def ride_through(encoding: StateEncoding, codes: Integers, working: Mask, free: Mask) -> Mask:
    """Start the timer of each block that has gone down, and stop that of each that is up."""
    acted = np.zeros_like(free)
    for node in encoding.rides:
        (row,), up = node.timers, node.members[0].up(working, codes)
        timer, excused = codes[row], codes[node.excused]
        starts = free & ~up & (timer == STOPPED)
        timer[free & up], timer[starts] = STOPPED, encoding.automata[row].renewed
        if encoding.outage:  # the end of a bridge is planned if its start was
            begun = codes[encoding.outage[1]]
            begun[free & (timer == RUNG) & (excused > 0)] = 1
            excused[free & (timer <= RUNG)] = 0
            excused[starts] = begun[starts]
        acted |= starts
    return acted


def hold_capacities(encoding: StateEncoding, codes: Integers) -> None:
    """Note what each block that can be bridged delivers, for when it goes down."""
    for node in encoding.rides:
        timer, level = (
            codes[node.timers[0]],
            node.level_of(encoding.capacities[encoding.entries(codes)], codes),
        )
        codes[node.held] = np.where(timer == STOPPED, level, codes[node.held] * (timer != RUNG))


def judge_outage(encoding: StateEncoding, codes: Integers, up: Mask) -> None:
    """Note whether a system that is down is so by plan."""
    status, begun = encoding.outage
    overhauled = encoding.condition(codes) == Condition.OVERHAUL
    at_best = codes.copy()
    for node in encoding.standbys.values():
        inside = overhauled[[encoding.row[name] for name in node.block.leaves]].any(axis=0)
        at_best[node.roles] = np.where(inside, Role.RUNNING, codes[node.roles])
    if encoding.system.demand is None:
        enough = encoding.root.up(encoding.working(codes) | overhauled, at_best)
    else:
        own = encoding.capacities[encoding.entries(codes)]
        most = encoding.root.capacity(np.where(overhauled, encoding.full_capacities, own), at_best)
        enough = meets(most, encoding.system.demand.levels[0])
    excused = (codes[status] == PLANNED) | ((codes[status] == UP) & (codes[begun] > 0))
    planned = excused & enough & overhauled.any(axis=0)
    codes[status], codes[begun] = np.where(up, UP, np.where(planned, PLANNED, FAILED)), 0
