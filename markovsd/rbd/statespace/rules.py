"""The transition rules of a block diagram, applied to many states at once.

They are those of docs/rules.md.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats, Integers, Mask
from markovsd.rbd.model.dynamic import Standby
from markovsd.rbd.statespace import maintenance
from markovsd.rbd.statespace.automata import EXPIRED, STOPPED, Condition, Mode, Outcomes
from markovsd.rbd.statespace.encoding import CommonCauseEvent, Pool, Request, Start, StateEncoding
from markovsd.rbd.statespace.nodes import Node, Role, StandbyNode
from markovsd.rbd.structure.levels import meets

IN_SERVICE = Role.RUNNING, Role.CALLED


class Batch(NamedTuple):
    """States, each with the column that it came from and a mark of the draws on the way."""

    codes: Integers
    origin: Integers
    draws: Integers

    @classmethod
    def of(cls, codes: Integers) -> "Batch":
        """Start a batch in which each column is its own origin."""
        return cls(codes, np.arange(codes.shape[1]), np.zeros(codes.shape[1], dtype=int))

    @classmethod
    def joined(cls, batches: list["Batch"]) -> "Batch":
        """Put batches side by side."""
        return cls(*(np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True)))

    def where(self, chosen: Mask) -> "Batch":
        """Return the chosen columns."""
        return Batch(*(part.compress(chosen, axis=-1) for part in self))


# Replaces the code in one row, in the chosen columns, by the outcomes of a draw.
Draw: TypeAlias = Callable[[Batch, int, Mask, Outcomes], Batch]


class Activity(NamedTuple):
    """Each leaf's mode, whether its clock runs, and its speed if that is not 1."""

    modes: Integers
    going: Mask
    speeds: Floats | None
    live: Mask  # where anything can fail


def is_up(encoding: StateEncoding, codes: Integers) -> Mask:
    """Return where the system is up."""
    if encoding.system.demand is None:
        return encoding.root.up(encoding.working(codes), codes)
    return meets(capacity(encoding, codes), encoding.system.demand.levels[0])


def has_failed(encoding: StateEncoding, codes: Integers) -> Mask:
    """Return where the system is down, and not by plan."""
    if encoding.outage:
        return np.asarray(codes[encoding.outage[0]] == maintenance.FAILED)
    return ~is_up(encoding, codes)


def capacity(encoding: StateEncoding, codes: Integers) -> Floats:
    """Return what the system delivers in each state."""
    return encoding.root.capacity(encoding.capacities[encoding.entries(codes)], codes)


def activity(encoding: StateEncoding, codes: Integers) -> Activity:
    """Apply the duties, the suspension and the crews' policy to each leaf in each state."""
    condition = encoding.condition(codes)
    working, broken = condition == Condition.WORKING, condition == Condition.REPAIR
    modes, speeds = _duties(encoding, codes, working)
    suspends = encoding.system.suspend_when_down
    live = is_up(encoding, codes) if suspends else np.ones(len(codes.T), bool)
    going = ~working | live
    for row, timer in encoding.timers.ages.items():
        going[timer] = live & (condition[row] <= Condition.LATENT) & (modes[row] == Mode.RUNNING)
    if encoding.queue is not None:
        going &= codes[encoding.queue] <= 1
    elif encoding.system.policy == "priority":
        for rows, crews in encoding.trades:
            ahead = np.zeros(len(codes.T), dtype=np.int32)
            for row in np.arange(len(broken))[rows]:  # far faster than cumsum along this axis
                ahead += broken[row]
                going[row] &= ~broken[row] | (ahead <= crews)
    elif encoding.trades:
        speeds = np.ones(going.shape) if speeds is None else speeds
        for rows, crews in encoding.trades:
            effort = np.minimum(crews / np.maximum(broken[rows].sum(axis=0), 1), 1.0)
            speeds[rows] = np.where(broken[rows], effort, speeds[rows])
        going &= speeds > 0
    return Activity(modes, going, speeds, live)


def _duties(
    encoding: StateEncoding, codes: Integers, working: Mask
) -> tuple[Integers, Floats | None]:
    """Return each leaf's mode, and how fast its share of a load ages it."""
    if not (encoding.standbys or encoding.loaded):
        return np.zeros(working.shape, dtype=np.int8), None
    modes = np.full(working.shape, Mode.UNMONITORED, dtype=np.int8)
    speeds = np.zeros(working.shape) if encoding.loaded else None

    def assign(rows: Integers | int, mode: Integers, speed: Floats) -> None:
        # A leaf in several places takes its most active duty.
        modes[rows] = np.minimum(modes[rows], mode)
        if speeds is not None:
            speeds[rows] = np.maximum(speeds[rows], speed * (mode == Mode.RUNNING))

    def descend(node: Node, mode: Integers, speed: Floats) -> None:
        if node.leaf is not None:
            return assign(node.leaf, mode, speed)
        if node.switch is not None:
            assign(node.switch, mode, np.ones(1))
        mode, speed = node.duties(mode, speed, working, codes)
        if node.rows is not None:
            return assign(node.rows, mode, speed)
        shape = len(node.members), len(codes.T)
        duties = np.broadcast_to(mode, shape), np.broadcast_to(speed, shape)
        for member, member_mode, member_speed in zip(node.members, *duties, strict=True):
            descend(member, member_mode, member_speed)
        return None

    descend(encoding.root, np.zeros(1, dtype=np.int8), np.ones(1))
    return modes, None if speeds is None else np.where(working & (modes == 0), speeds, 1.0)


def after_common_cause(
    encoding: StateEncoding, codes: Integers, modes: Integers, event: CommonCauseEvent
) -> Integers:
    """Return the states after a common cause."""
    rows, after = event.rows, codes.copy()
    failures = encoding.failures[rows[:, None], modes[rows], event.draw]
    after[rows] = np.where(encoding.working(codes)[rows], failures, codes[rows])
    return after


def eliminate_vanishing(encoding: StateEncoding, batch: Batch, draw: Draw) -> Batch:
    """Eliminate the vanishing states: carry out the draws and changeovers that take no time."""
    settled = []
    while True:
        for row, code, outcomes in reversed(encoding.forks):  # a later draw may lead to an earlier
            if (chosen := batch.codes[row] == code).any():
                batch = draw(batch, row, chosen, outcomes)
        if not encoding.reacts:
            break
        budget.spend(_seconds_to_react(encoding, batch.codes.shape[1]), "states")
        if not (busy := _react(encoding, batch.codes)).any():
            break
        settled.append(batch.where(~busy))
        batch = batch.where(busy)
    return Batch.joined([*settled, batch]) if settled else batch


def _seconds_to_react(encoding: StateEncoding, states: int) -> float:
    """Estimate the work of `_react`, in which each group of a pool looks at every other."""
    visits = len(encoding.standbys) + sum(len(pool.groups) ** 2 for pool in encoding.pools)
    return 20 * visits * (budget.SECONDS_PER_CALL + states * budget.SECONDS_PER_ENTRY)


def update_derived_rows(encoding: StateEncoding, codes: Integers) -> None:
    """Update in place the rows that are derived from a tangible state, such as the queues."""
    if encoding.queue is not None:
        broken = encoding.condition(codes) == Condition.REPAIR
        for rows, crews in encoding.trades:
            _update_queue(codes, encoding.queue[rows], broken[rows], crews)
    for pool in encoding.pools:
        short = _short(encoding, pool, codes)
        codes[pool.turns] = short * (_positions(short, codes[pool.turns]) + 1)
    if encoding.starters:
        working = encoding.working(codes)
        waits = working & (_duties(encoding, codes, working)[0] != Mode.RUNNING)
        for row, start_row in encoding.starters.items():
            codes[start_row] = np.where(waits[row], Start.NEEDED, Start.DONE)
    maintenance.hold_capacities(encoding, codes)
    if encoding.outage:
        maintenance.classify_outage(encoding, codes, is_up(encoding, codes))


def _update_queue(codes: Integers, rows: Integers, broken: Mask, crews: int) -> None:
    """Let those that were repaired leave a queue, and the newcomers join it."""
    # All that a crew has taken on share place 1, and only they can have left.
    places = codes[rows]
    stayed = broken & (places > 0)
    freed = (places > 0).sum(axis=0, dtype=codes.dtype) - stayed.sum(axis=0, dtype=codes.dtype)
    last = stayed.sum(axis=0, dtype=codes.dtype) - codes.dtype.type(crews - 1)
    places -= freed
    for place, is_new in zip(places, broken & ~stayed, strict=True):
        last += is_new
        np.copyto(place, last, where=is_new)
    codes[rows] = np.maximum(places, 1) * broken


def _positions(queueing: Mask, places: Integers) -> Integers:
    """Return each row's position from 0: those with a place, then newcomers, then the rest."""
    last = len(places) + 3
    arrival = np.where(queueing & (places > 0), places, last - queueing.astype(int))
    return np.asarray(arrival.argsort(axis=0, kind="stable").argsort(axis=0))


def _short(encoding: StateEncoding, pool: Pool, codes: Integers) -> Mask:
    """Return where each group of a pool lacks a member."""
    roles = {group: codes[encoding.standbys[group].roles] for group in pool.groups}
    return np.array([(rows == Role.RUNNING).sum(axis=0) < g.k for g, rows in roles.items()])


def _react(encoding: StateEncoding, codes: Integers) -> Mask:
    """Take each state's next step that needs no time, and return where there was one."""
    busy = maintenance.overhaul_by_age(encoding, codes)
    condition = encoding.condition(codes)
    working, latent = condition == Condition.WORKING, condition == Condition.LATENT
    if latent.any() or encoding.starters:
        running = _duties(encoding, codes, working)[0] == Mode.RUNNING
        np.copyto(codes[: len(condition)], encoding.found, where=latent & running, casting="unsafe")
        busy |= (latent & running).any(axis=0)
        busy |= maintenance.start(encoding, codes, working & running)
    if encoding.stores or encoding.timers.ages:
        busy |= maintenance.handle_found_failures(encoding, codes, ~busy)
    apparently_up = condition <= Condition.LATENT
    for standby, node in encoding.standbys.items():
        able = _able(encoding, standby, codes, apparently_up)
        if node.timers:
            busy |= _delay(node, codes, able, ~busy, encoding.automata[node.timers[0]].renewed)
        busy |= _change_over(node, codes, apparently_up, able, ~busy)
        if standby not in encoding.claims:
            busy |= _return_to_service(node, codes, able, ~busy)
    for pool in encoding.pools:
        positions = _positions(_short(encoding, pool, codes), codes[pool.turns])
        ables = [_able(encoding, standby, codes, apparently_up) for standby in pool.groups]
        for turn in range(len(pool.groups)):
            for standby, able, position in zip(pool.groups, ables, positions, strict=True):
                free = ~busy & (position == turn)
                busy |= _return_to_service(encoding.standbys[standby], codes, able, free)
    return busy | maintenance.ride_through(encoding, codes, working, ~busy)


def _able(encoding: StateEncoding, standby: Standby, codes: Integers, apparently_up: Mask) -> Mask:
    """Return where each member appears up to its group. One whose spare is taken does not."""
    able = encoding.standbys[standby].members_up(apparently_up, codes)
    for member, places, rivals in encoding.claims.get(standby, ()):
        served = sum(np.isin(codes[rows], IN_SERVICE).any(axis=0) for rows in rivals)
        able[member] &= served < places
    return able


def _delay(node: StandbyNode, codes: Integers, able: Mask, free: Mask, started: int) -> Mask:
    """Start a timer for each running member that fails. Request a spare when one expires."""
    roles, timers = codes[node.roles[0] : node.roles[-1] + 1], codes[list(node.timers)]
    lost, expired = (roles == Role.RUNNING) & ~able & free, (timers == EXPIRED) & free
    roles[lost], timers[expired] = Role.OUT, STOPPED
    codes[node.vacancies] += expired.sum(axis=0, dtype=codes.dtype)
    timers = np.take_along_axis(timers, (timers == STOPPED).argsort(axis=0, kind="stable"), axis=0)
    wanted = (timers != STOPPED).sum(axis=0) + lost.sum(axis=0)
    timers[(timers == STOPPED) & (np.arange(len(timers))[:, None] < wanted)] = started
    codes[list(node.timers)] = timers
    return np.asarray((lost.any(axis=0)) | expired.any(axis=0))


def _change_over(
    node: StandbyNode, codes: Integers, apparently_up: Mask, able: Mask, free: Mask
) -> Mask:
    """Take one step towards replacing the members that are lost, in the `free` states."""
    roles = codes[node.roles[0] : node.roles[-1] + 1]
    vacancies, request = codes[node.vacancies], codes[node.request]
    acted = np.zeros_like(free)

    def take_step(wanted: Mask) -> Mask:
        chosen = wanted & free & ~acted
        acted[chosen] = True
        return chosen

    lost = (roles != Role.OUT) & ~able
    lost &= take_step(lost.any(axis=0))
    vacancies += (lost & (roles == Role.RUNNING)).sum(axis=0, dtype=codes.dtype)
    roles[lost] = Role.OUT

    # A spare that was called has by now shown any latent failure.
    started = take_step((roles == Role.CALLED).any(axis=0))
    roles[(roles == Role.CALLED) & started] = Role.RUNNING

    waiting = roles == Role.WAITING
    asking = take_step(vacancies > 0)
    no_spare = asking & ~waiting.any(axis=0)
    fresh = asking & ~no_spare & (request == Request.IDLE)
    request[fresh] = Request.ASKING if node.block.request_probabilities[1] != 0 else Request.GRANTED
    if node.switch is not None:
        request[fresh & ~apparently_up[node.switch]] = Request.REFUSED
    calling = np.flatnonzero(asking & ~no_spare & (request == Request.GRANTED))
    roles[waiting[:, calling].argmax(axis=0), calling] = Role.CALLED
    over = started | no_spare | (asking & (request == Request.REFUSED))
    vacancies -= over
    request[over] = Request.IDLE

    return acted


def _return_to_service(node: StandbyNode, codes: Integers, able: Mask, free: Mask) -> Mask:
    """Return to its group the first member that was out and is up, in the `free` states."""
    roles = codes[node.roles[0] : node.roles[-1] + 1]
    back = (roles == Role.OUT) & able
    acted = np.asarray(back.any(axis=0) & free)
    columns = np.flatnonzero(acted)
    if not len(columns):
        return acted
    returning, running = back[:, columns].argmax(axis=0), roles[:, columns] == Role.RUNNING
    latest = len(roles) - 1 - running[::-1].argmax(axis=0)
    needed = running.sum(axis=0) < node.block.k
    displaces = ~needed & (latest > returning) & node.block.switch_back
    roles[returning, columns] = np.where(needed | displaces, Role.RUNNING, Role.WAITING)
    roles[latest[displaces], columns[displaces]] = Role.WAITING
    empty = node.block.k - (roles == Role.RUNNING).sum(axis=0)
    for place, timer in enumerate(node.timers):  # the latest changeover is dropped
        codes[timer, acted & (place >= empty)] = STOPPED
    return acted
