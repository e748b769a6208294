"""Put a block diagram's fixed and general times on the clocks of a state diagram.

Such a time has two codes: not begun, and begun. States hold only the first. The rules are applied
to a state in which each running time has the second, so the result shows which times have gone on,
which have started afresh, and which have been paused. A clock cannot be paused.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from markovsd._common import values
from markovsd._common.arrays import Integers, Mask
from markovsd._common.errors import SolverError, quote
from markovsd._common.text.names import unused
from markovsd._common.values import Value
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.phases import (
    END,
    Phases,
    PhaseTypeExpansion,
    dormancy_factor,
    is_exact,
)
from markovsd.distributions.standard_form import TimeDistribution, checked_time, of_time
from markovsd.markov.clocks import TimedEdge
from markovsd.markov.transitions import Transitions
from markovsd.rbd.model import features
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace import rules
from markovsd.rbd.statespace.automata import Condition, Mode
from markovsd.rbd.statespace.encoding import StateEncoding
from markovsd.rbd.statespace.exploration import Explorer, Space, Step
from markovsd.rbd.statespace.rules import Batch
from markovsd.rbd.statespace.symmetry import SymmetryClass

SUPPORTS = features.MARKOVIAN | features.named(Unit="overhaul", Overhaul="age duration cost")
NO_CLOCK = -1
WORDS = {Condition.WORKING: "lifetime", Condition.REPAIR: "repair", Condition.OVERHAUL: "overhaul"}
OTHER_SPEED = "can run at another speed (by a duty cycle, standby, a shared load or shared crews)"


class NoClock(SolverError):
    """A clock cannot stand for one of a system's times."""

    def __init__(self, time: str, reason: str) -> None:
        super().__init__(
            f"{time} {reason}, so a clock cannot stand for it; "
            "use phases= in place of clocks=True, or ask the diagram for a measure"
        )


class LumpedClock(NoClock):
    """Identical blocks that are lumped would need a clock each."""


@dataclass
class ClockExpansion(PhaseTypeExpansion):
    """Gives a clock to each time that has no exact phases, or to `all_times` that are no rates."""

    order: int = 1
    all_times: bool = False

    def has_clock(self, time: TimeDistribution | None) -> bool:
        """Return whether a time is put on a clock."""
        return isinstance(time, Lifetime) and (self.all_times or not is_exact(time))

    def time(self, distribution: TimeDistribution, age: float = 0.0) -> Phases:
        """Return a clock's two phases. The second ends at a rate of 1, which gives the shares."""
        if not (isinstance(distribution, Lifetime) and self.has_clock(distribution)):
            return super().time(distribution, age)
        return Phases([(1.0, 0)], [[], [(1.0, END)]], distribution)

    def check(self, system: System) -> None:
        """Reject a feature that clocks do not support, and a lifetime that is not one time."""
        features.require(system, SUPPORTS, "the conversion to clocks")
        for unit in system.block.all_units:
            ages = self.has_clock(unit.failure) or self.has_clock(unit.dormant)
            due = unit.overhaul and self.has_clock(of_time(unit.overhaul.age))
            if unit.age and (ages or due):
                raise NoClock(f"the age of {quote(unit.name)}", "does not start from zero")
            if ages and dormancy_factor(unit.failure, unit.dormant) is None:
                raise NoClock(f"the lifetime of {quote(unit.name)}", OTHER_SPEED)


class Clock(NamedTuple):
    """The time that some leaves have in one code. Those that are lumped share it."""

    name: str
    time: Lifetime
    rows: list[int]
    code: int
    is_ageing: bool  # whether it is a lifetime or an age, and no repair, delay or lead time


def _clocks(encoding: StateEncoding, classes: list[SymmetryClass]) -> list[Clock]:
    """Return the clocks, in the order in which fixed times that tie end: see docs/rules.md."""
    alike = nx.utils.UnionFind(range(len(encoding.leaves)))
    for symmetric in classes:
        for rows in symmetric.rows.T.tolist():
            alike.union(*rows)
    timers = [row for node in encoding.root.walk() for row in node.timers]
    timers += [row for orders in encoding.timers.orders for row in orders]
    ages, ranked, names = encoding.timers.ages.values(), [], set[str]()
    for rows in sorted(map(sorted, alike.to_sets())):
        if (row := rows[0]) >= len(encoding.leaves):
            continue
        owner = "..".join(dict.fromkeys(encoding.leaves[end].name for end in (row, rows[-1])))
        for code, time in encoding.automata[row].clocks.items():
            condition = encoding.automata[row].codes[code].condition
            name = f"{WORDS[condition]} of {owner}" if condition in WORDS else owner
            names.add(name := unused(name, names, "'"))
            is_ageing = condition == Condition.WORKING or row in ages
            rank = (1, timers.index(row)) if row in timers else (2 * is_ageing, row)
            ranked.append((rank, Clock(name, time, rows, code, is_ageing)))
    return [clock for _, clock in sorted(ranked, key=lambda pair: pair[0])]


class ClockExplorer(Explorer):
    """Explores the states, and checks that each transition treats each time as a clock would."""

    keys_follow_moves = False

    def __init__(
        self, encoding: StateEncoding, classes: list[SymmetryClass], absorbing: bool, limit: int
    ) -> None:
        super().__init__(encoding, classes, absorbing, limit)
        self.clocks = _clocks(encoding, classes)
        # By entry of the leaves' tables, the clock that has not begun there, and that which has.
        self._waiting, self._begun = np.full((2, len(encoding.conditions)), NO_CLOCK)
        for number, clock in enumerate(self.clocks):
            entries = encoding.offsets[clock.rows, 0] + clock.code
            self._waiting[entries], self._begun[entries + 1] = number, number
            speeds = (encoding.automata[row].failing for row in clock.rows)
            if any(s.get((clock.code + 1, mode), 0) not in (0, 1) for s in speeds for mode in Mode):
                raise NoClock(quote(clock.name), OTHER_SPEED)
        by_move = self._begun.repeat(len(Mode)).repeat(encoding.moves.count)
        self._fired = np.append(by_move, np.full(len(encoding.common_causes), NO_CLOCK))
        # Clock x state, of the states last numbered: the times that went on, and the new ones.
        self._continued = self._started = np.zeros((0, 0), dtype=bool)

    def transitions(self, keys: NDArray[Any], codes: Integers) -> Iterator[Step]:
        """Yield the transitions out of some states, with the times that run marked as begun."""
        activity = rules.activity(self.encoding, codes)
        waiting = self._waiting[self.encoding.entries(codes)]
        runs = (waiting != NO_CLOCK) & self._would_run(codes, activity)
        if activity.speeds is not None:
            self._reject(self._counts(waiting, runs & (activity.speeds != 1)) > 0, OTHER_SPEED)
        running = self._counts(waiting, runs)
        self._reject(running > 1, "runs for several identical blocks at once", LumpedClock)
        begun = codes.copy()
        begun[: len(runs)] += runs
        for step in super().transitions(keys, begun):
            fired = self._clock_of(step.rate_index) == np.arange(len(self.clocks))[:, None]
            goes_on = (running[:, step.sources] > 0) & ~fired
            self._reject(self._continued & ~goes_on, "can run beside another of its group")
            self._reject(self._started & goes_on, "can start again before it ends", LumpedClock)
            yield step

    def _numbered(self, batch: Batch) -> Step:
        """Note which times have gone on, and number the states without that mark."""
        encoding, codes = self.encoding, batch.codes
        rules.update_derived_rows(encoding, codes)
        entries = encoding.entries(codes)
        waiting, begun = self._waiting[entries], self._begun[entries]
        codes[: len(begun)] -= begun != NO_CLOCK
        runs = self._would_run(codes, rules.activity(encoding, codes))
        matters = ~(rules.has_failed(encoding, codes) & self.absorbing)
        paused = self._counts(begun, ~runs & matters) > 0
        self._reject(paused, "can be paused (by a pre-emption, standby or suspension)")
        self._continued = self._counts(begun, runs & matters) > 0
        self._started = self._counts(waiting, runs & matters) > 0
        return self._in_order(batch)

    def _would_run(self, codes: Integers, activity: rules.Activity) -> Mask:
        """Return where the time of each leaf runs, if it has a clock that has not begun."""
        entries = len(Mode) * (self.encoding.entries(codes) + 1) + activity.modes
        runs = activity.going & (self.encoding.moves.count.take(entries, mode="clip") > 0)
        return np.asarray(runs if activity.speeds is None else runs & (activity.speeds > 0))

    def _counts(self, clocks: Integers, chosen: Mask) -> Integers:
        """Return clock x state: how many of the chosen leaves have each clock."""
        rows, columns = np.nonzero(chosen & (clocks != NO_CLOCK))
        counts = np.zeros((len(self.clocks), clocks.shape[1]), dtype=int)
        np.add.at(counts, (clocks[rows, columns], columns), 1)
        return counts

    def _reject(self, found: Mask, reason: str, error: type[NoClock] = NoClock) -> None:
        if found.any():
            raise error(quote(self.clocks[found.any(axis=1).argmax()].name), reason)

    def _clock_of(self, rate_index: Integers) -> Integers:
        return np.asarray(self._fired[np.array(self.origins, dtype=int)[rate_index]])

    def separated(self, space: Space) -> tuple[Space, tuple[TimedEdge, ...]]:
        """Return the space with only the arcs that have a rate, and the other arcs as edges."""
        shares = defaultdict[tuple[int, int], dict[int, list[Value]]](lambda: defaultdict(list))
        kept = []
        for step in (
            Step(space.arcs.sources, space.arcs.targets, space.arcs.rate_index),
            space.loops,
        ):
            clocks = self._clock_of(step.rate_index)
            kept.append(Step(*(part[clocks == NO_CLOCK] for part in step)))
            timed = (part[clocks != NO_CLOCK].tolist() for part in (*step, clocks))
            for source, target, kind, clock in zip(*timed, strict=True):
                shares[source, clock][target].append(self.rates[kind])
        times, edges = [checked_time(clock.time, "time") for clock in self.clocks], []
        for (source, clock), targets in sorted(shares.items()):
            for target, parts in targets.items():
                share = values.total(parts) if len(targets) > 1 else None
                edges.append(
                    TimedEdge(source, target, times[clock], self.clocks[clock].name, share)
                )
        arcs = Transitions(*kept[0], space.arcs.rates)
        return replace(space, arcs=arcs, loops=kept[1]), tuple(edges)
