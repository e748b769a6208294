"""The names and labels of a converted chain's states, computed only when they are read."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovsd._common.arrays import Integers, Mask
from markovsd.rbd.model.block import Block
from markovsd.rbd.statespace import maintenance, rules
from markovsd.rbd.statespace.automata import EXPIRED, Condition, Mode
from markovsd.rbd.statespace.encoding import StateEncoding
from markovsd.rbd.statespace.nodes import Role
from markovsd.rbd.statespace.state_index import Packing
from markovsd.rbd.statespace.symmetry import SymmetryClass

MERGED = "down"
WORDS = ("running", "hidden", "latent", "repair", "failed", "awaiting a part", "overhaul")
PLANNED = "planned outage"
CHUNK = 20_000  # states unpacked at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class ReachableStates:
    """The states, packed."""

    encoding: StateEncoding
    classes: list[SymmetryClass]
    packing: Packing
    keys: NDArray[Any]
    size: int

    def chunks(self) -> Iterator[Integers]:
        """Yield the states unpacked, a block of columns at a time."""
        for first in range(0, len(self.keys), CHUNK):
            yield self.packing.unpack(self.keys[first : first + CHUNK])

    @cached_property
    def rows_by_name(self) -> dict[str, list[int]]:
        """The rows of each leaf, or of each class of leaves, by its name."""
        names = [leaf.name for leaf in self.encoding.leaves]
        parties = {row: [row] for row in range(len(names))}
        for rows in (c.leaves.tolist() for c in self.classes if c.leaves is not None):
            parties = {first: kept for first, kept in parties.items() if first not in rows[1:]}
            parties[rows[0]] = rows
        return {
            f"{names[rows[0]]}..{names[rows[-1]]}" if len(rows) > 1 else names[rows[0]]: rows
            for rows in parties.values()
        }


@dataclass(frozen=True, eq=False)
class Names(Sequence[str]):
    """The states' names, such as "pump: repair, spare: running". No two are the same."""

    reachable: ReachableStates

    def __len__(self) -> int:
        return self.reachable.size

    def __getitem__(self, number: Any) -> Any:
        keys = self.reachable.keys[range(len(self))[number] :][:1]
        return self._describe(self.reachable.packing.unpack(keys))[0] if len(keys) else MERGED

    def __iter__(self) -> Iterator[str]:
        for codes in self.reachable.chunks():
            yield from self._describe(codes)
        yield from [MERGED] * (len(self) - len(self.reachable.keys))

    def failures(self) -> Integers:
        """Return how many units are out in each state. A merged down state has the most."""
        encoding = self.reachable.encoding
        conditions = np.hstack([encoding.condition(codes) for codes in self.reachable.chunks()])
        counts = ((conditions != Condition.WORKING) & (conditions != Condition.TIMER)).sum(axis=0)
        return np.append(counts, np.full(len(self) - len(counts), counts.max() + 1))

    def _describe(self, codes: Integers) -> list[str]:
        """Return the name of each column."""
        encoding = self.reachable.encoding
        activity = rules.activity(encoding, codes)
        places = 2 * ~activity.going if encoding.queue is None else codes[encoding.queue]
        words = []
        for row in range(len(encoding.leaves)):
            columns = (part[row].tolist() for part in (codes, activity.modes, places))
            facts = list(zip(*columns, strict=True))
            known = {fact: self._word(row, *fact) for fact in set(facts)}
            words.append([known[fact] for fact in facts])
        parts = []
        for name, rows in self.reachable.rows_by_name.items():
            by_state = zip(*(words[row] for row in rows), strict=True)
            parts.append([f"{name}: {_tally(state)}" for state in by_state])
        names = [", ".join(state) for state in zip(*parts, strict=True)]
        return self._with_maintenance(self._with_idle_groups(names, codes, activity.modes), codes)

    def _with_maintenance(self, names: list[str], codes: Integers) -> list[str]:
        """Add to the names the queue for parts, the running ride-throughs and planned outages."""
        encoding = self.reachable.encoding
        for store in encoding.stores:
            places = codes[store.places]
            for column in np.flatnonzero(places.max(axis=0) > 1):
                order = [store.rows[i] for i in places[:, column].argsort() if places[i, column]]
                queue = " then ".join(encoding.leaves[row].name for row in order)
                names[column] += f", parts for {queue}"
        for node in encoding.rides:
            title = encoding.leaves[node.timers[0]].name
            for column in np.flatnonzero(codes[node.timers[0]] > EXPIRED):
                held = node.levels[codes[node.held, column]]
                names[column] += f", {title} at {held:.13g}" if held < np.inf else ""
                names[column] += f", {title} by plan" if codes[node.planned_start, column] else ""
        if encoding.outage:
            for column in np.flatnonzero(codes[encoding.outage[0]] == maintenance.PLANNED):
                names[column] += f", {PLANNED}"
        return names

    def _word(self, row: int, code: int, mode: int, place: int) -> str:
        """Return what a leaf is doing, given its code, its mode and its place in the queue."""
        encoding = self.reachable.encoding
        condition, detail, _, _ = encoding.automata[row].codes[code]
        word, waits = "" if condition == Condition.TIMER else WORDS[condition], mode != Mode.RUNNING
        if encoding.automata[row].named:
            word, detail = detail, "standby" if waits and condition == Condition.WORKING else ""
        elif waits and condition <= Condition.HIDDEN:
            word = "standby" if condition == Condition.WORKING else "hidden in standby"
        elif condition == Condition.REPAIR and place > 1:
            word = "queued" if encoding.queue is None else f"queued #{place - 1}"
        return f"{word} ({detail})" if detail else word

    def _with_idle_groups(self, names: list[str], codes: Integers, modes: Integers) -> list[str]:
        """Add to the names which members are in service, unless the leaves' words show it."""
        encoding = self.reachable.encoding
        running = modes == Mode.RUNNING
        seen_to_run = running & (encoding.condition(codes) <= Condition.HIDDEN)
        titles = dict(zip(encoding.standbys, _titles(encoding.standbys), strict=True))
        for group, title in titles.items():
            rows = [[encoding.row[name] for name in member.leaves] for member in group.blocks]
            in_service = codes[encoding.standbys[group].roles] == Role.RUNNING
            unclear = in_service != running[[inner[0] for inner in rows]]
            # A unit may run for another place, and a ride-through hold one with no unit running.
            if encoding.rides or any(encoding.system.block.uses[name] > 1 for name in group.leaves):
                unclear |= in_service != [seen_to_run[inner].any(axis=0) for inner in rows]
            else:
                title = next(iter(group.leaves))
            members = _titles(group.blocks)
            for column in np.flatnonzero(unclear.any(axis=0)):
                chosen = [members[place] for place in np.flatnonzero(in_service[:, column])]
                names[column] += f", in line for {title}: {' + '.join(chosen) or 'none'}"
        for groups, rows_of_turns in encoding.pools:
            turns = codes[rows_of_turns]
            for column in np.flatnonzero(turns.max(axis=0) > 1):
                order = [place for place in turns[:, column].argsort() if turns[place, column]]
                names[column] += f", short: {' then '.join(titles[groups[i]] for i in order)}"
        return names


def _titles(blocks: Iterable[Block]) -> list[str]:
    """Call each block after its first leaf, with a number if an earlier one has the same."""
    seen: Counter[str] = Counter()
    titles = []
    for block in blocks:
        first = next(iter(block.leaves))
        seen[first] += 1
        titles.append(first if seen[first] == 1 else f"{first} #{seen[first]}")
    return titles


def _tally(words: tuple[str, ...]) -> str:
    if len(words) == 1:
        return words[0]
    return " + ".join(f"{count} {word}" for word, count in Counter(words).items())


@dataclass(frozen=True, eq=False)
class Labels(Mapping[str, Mask]):
    """Such as "pump: repair" and "pump: down", or "pump1..pump3: 2 down" for a class.

    The units in identical blocks that were lumped have none, as no state says which is which.
    """

    reachable: ReachableStates

    @cached_property
    def _meanings(self) -> dict[str, tuple[list[int], str, int]]:
        """Each label's rows, its word, and how many of the rows the word must hold for."""
        encoding, classes = self.reachable.encoding, self.reachable.classes
        lumped = {row for rows, leaves in classes if leaves is None for row in rows.ravel()}
        meanings: dict[str, tuple[list[int], str, int]] = {}
        for name, rows in self.reachable.rows_by_name.items():
            automaton = encoding.automata[rows[0]]
            if rows[0] in lumped or rows[0] in encoding.timers.automata:
                continue
            if len(rows) > 1:
                meanings |= {f"{name}: {n} down": (rows, "down", n) for n in range(len(rows) + 1)}
                continue
            codes = automaton.codes[: encoding.sizes[rows[0]]]
            words = [WORDS[code.condition] for code in codes if code.condition < len(WORDS)]
            if len(automaton.failures) > 1:
                words.append("standby")
            if encoding.automata[rows[0]].named:
                words = [code.detail for code in codes]
            meanings |= {f"{name}: {word}": (rows, word, 1) for word in ("down", *words)}
        return meanings | ({PLANNED: ([], PLANNED, 1)} if encoding.outage else {})

    def __getitem__(self, label: str) -> Mask:
        rows, word, count = self._meanings[label]
        reachable = self.reachable
        parts = [self._holds(c, rows, word).sum(axis=0) == count for c in reachable.chunks()]
        return np.concatenate([*parts, np.zeros(reachable.size - len(reachable.keys), bool)])

    def _holds(self, codes: Integers, rows: list[int], word: str) -> Mask:
        """Return where a word holds for each of some leaves."""
        encoding = self.reachable.encoding
        if not rows:
            return np.asarray(codes[encoding.outage[:1]] == maintenance.PLANNED)
        details = [code.detail for code in encoding.automata[rows[0]].codes]
        if len(rows) == 1 and encoding.automata[rows[0]].named and word in details:
            return np.asarray(codes[rows] == details.index(word))
        condition = encoding.condition(codes)[rows]
        if word in ("running", "standby"):
            running = rules.activity(encoding, codes).modes[rows] == Mode.RUNNING
            return np.asarray((condition == Condition.WORKING) & (running == (word == "running")))
        return np.asarray(condition != 0 if word == "down" else condition == WORDS.index(word))

    def __contains__(self, label: object) -> bool:
        return label in self._meanings

    def __iter__(self) -> Iterator[str]:
        return iter(self._meanings)

    def __len__(self) -> int:
        return len(self._meanings)
