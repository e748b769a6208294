"""The names and labels of a converted chain's states, worked out only when they are read."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovsd._common.arrays import Integers, Mask
from markovsd.rbd.model.blocks import Block, Subsystem
from markovsd.rbd.statespace import rules
from markovsd.rbd.statespace.automata import Condition, Mode
from markovsd.rbd.statespace.encoding import Plant
from markovsd.rbd.statespace.nodes import Role
from markovsd.rbd.statespace.state_index import Packing
from markovsd.rbd.statespace.symmetry import Family

MERGED = "down"
WORDS = ("running", "hidden", "latent", "repair", "failed")  # by condition
CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Census:
    """The states, packed."""

    plant: Plant
    families: list[Family]
    packing: Packing
    keys: NDArray[Any]
    size: int

    def chunks(self) -> Iterator[Integers]:
        for first in range(0, len(self.keys), CHUNK):
            yield self.packing.unpack(self.keys[first : first + CHUNK])

    @cached_property
    def parties(self) -> dict[str, list[int]]:
        """The rows of each leaf, or of each family of leaves, by its name."""
        names = [leaf.name for leaf in self.plant.leaves]
        parties = {row: [row] for row in range(len(names))}
        for rows in (
            family.leaves.tolist() for family in self.families if family.leaves is not None
        ):
            parties = {first: own for first, own in parties.items() if first not in rows[1:]}
            parties[rows[0]] = rows
        return {
            names[rows[0]] + f"..{names[rows[-1]]}" * (len(rows) > 1): rows
            for rows in parties.values()
        }


@dataclass(frozen=True, eq=False)
class Names(Sequence[str]):
    census: Census

    def __len__(self) -> int:
        return self.census.size

    def __getitem__(self, number: Any) -> Any:
        keys = self.census.keys[range(len(self))[number] :][:1]
        return self._describe(self.census.packing.unpack(keys))[0] if len(keys) else MERGED

    def __iter__(self) -> Iterator[str]:
        for codes in self.census.chunks():
            yield from self._describe(codes)
        yield from [MERGED] * (len(self) - len(self.census.keys))

    def _describe(self, codes: Integers) -> list[str]:
        plant = self.census.plant
        pace = rules.pace(plant, codes)
        places = 2 * ~pace.going if plant.queue is None else codes[plant.queue]
        words = []
        for row in range(len(plant.leaves)):
            facts = list(
                zip(*(part[row].tolist() for part in (codes, pace.modes, places)), strict=True)
            )
            known = {fact: self._word(row, *fact) for fact in set(facts)}
            words.append([known[fact] for fact in facts])
        parts = [
            [f"{name}: {_tally(own)}" for own in zip(*(words[row] for row in rows), strict=True)]
            for name, rows in self.census.parties.items()
        ]
        names = [", ".join(own) for own in zip(*parts, strict=True)]
        return self._with_idle_groups(names, codes, pace.modes)

    def _word(self, row: int, code: int, mode: int, place: int) -> str:
        plant = self.census.plant
        condition, detail, _, _ = plant.automata[row].codes[code]
        word, waits = WORDS[condition], mode != Mode.RUNNING
        if isinstance(plant.leaves[row], Subsystem):
            word, detail = detail, "standby" * (waits and condition == Condition.WORKING)
        elif waits and condition <= Condition.HIDDEN:
            word = "standby" if condition == Condition.WORKING else "hidden in standby"
        elif condition == Condition.REPAIR and place > 1:
            word = "queued" if plant.queue is None else f"queued #{place - 1}"
        return f"{word} ({detail})" if detail else word

    def _with_idle_groups(self, names: list[str], codes: Integers, modes: Integers) -> list[str]:
        """Say who is in line in a standby group, unless the leaves' words show it."""
        plant = self.census.plant
        running = modes == Mode.RUNNING
        seen_to_run = running & (plant.condition(codes) <= Condition.HIDDEN)
        titles = dict(zip(plant.standbys, _titles(plant.standbys), strict=True))
        for group, title in titles.items():
            rows = [[plant.row[name] for name in member._leaves] for member in group.blocks]
            in_line = codes[plant.roles(group)] == Role.RUNNING
            unclear = in_line != running[[own[0] for own in rows]]
            if any(plant.system.block._uses[name] > 1 for name in group._leaves):
                unclear |= in_line != [seen_to_run[own].any(axis=0) for own in rows]
            else:
                title = next(iter(group._leaves))
            members = _titles(group.blocks)
            for column in np.flatnonzero(unclear.any(axis=0)):
                chosen = [members[place] for place in np.flatnonzero(in_line[:, column])]
                names[column] += f", in line for {title}: {' + '.join(chosen) or 'none'}"
        for groups, rows_of_turns in plant.pools:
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
        first = next(iter(block._leaves))
        seen[first] += 1
        titles.append(first if seen[first] == 1 else f"{first} #{seen[first]}")
    return titles


def _tally(words: tuple[str, ...]) -> str:
    if len(words) == 1:
        return words[0]
    return " + ".join(f"{count} {word}" for word, count in Counter(words).items())


@dataclass(frozen=True, eq=False)
class Labels(Mapping[str, Mask]):
    """Such as "pump: repair" and "pump: down", or "pump1..pump3: 2 down" for a family.

    The units in like blocks that were lumped have none, as no state says which is which.
    """

    census: Census

    @cached_property
    def _meanings(self) -> dict[str, tuple[list[int], str, int]]:
        plant, families = self.census.plant, self.census.families
        blurred = {row for rows, leaves in families if leaves is None for row in rows.ravel()}
        meanings: dict[str, tuple[list[int], str, int]] = {}
        for name, rows in self.census.parties.items():
            automaton = plant.automata[rows[0]]
            if rows[0] in blurred:
                continue
            if len(rows) > 1:
                meanings |= {f"{name}: {n} down": (rows, "down", n) for n in range(len(rows) + 1)}
                continue
            codes = automaton.codes[: plant.sizes[rows[0]]]
            words = [WORDS[code.condition] for code in codes]
            words += ["standby"] * (len(automaton.failures) > 1)
            if isinstance(plant.leaves[rows[0]], Subsystem):
                words = [code.detail for code in codes]
            meanings |= {f"{name}: {word}": (rows, word, 1) for word in ("down", *words)}
        return meanings

    def __getitem__(self, label: str) -> Mask:
        rows, word, count = self._meanings[label]
        parts = [
            self._holds(codes, rows, word).sum(axis=0) == count for codes in self.census.chunks()
        ]
        return np.concatenate([*parts, np.zeros(self.census.size - len(self.census.keys), bool)])

    def _holds(self, codes: Integers, rows: list[int], word: str) -> Mask:
        plant = self.census.plant
        details = [code.detail for code in plant.automata[rows[0]].codes]
        if len(rows) == 1 and isinstance(plant.leaves[rows[0]], Subsystem) and word in details:
            return np.asarray(codes[rows] == details.index(word))
        condition = plant.condition(codes)[rows]
        if word in ("running", "standby"):
            running = rules.pace(plant, codes).modes[rows] == Mode.RUNNING
            return np.asarray((condition == Condition.WORKING) & (running == (word == "running")))
        return np.asarray(condition != 0 if word == "down" else condition == WORDS.index(word))

    def __contains__(self, label: object) -> bool:
        return label in self._meanings

    def __iter__(self) -> Iterator[str]:
        return iter(self._meanings)

    def __len__(self) -> int:
        return len(self._meanings)
