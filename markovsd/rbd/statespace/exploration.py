"""Find every state that a plant can reach, breadth first, and the arcs between them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovsd._common import budget, values
from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import SolverError
from markovsd._common.progress import progress
from markovsd._common.values import Value
from markovsd.markov.transitions import Arcs
from markovsd.rbd.statespace import rules, symmetry
from markovsd.rbd.statespace.automata import Mode, Outcomes
from markovsd.rbd.statespace.encoding import Plant
from markovsd.rbd.statespace.rules import Batch
from markovsd.rbd.statespace.state_index import Catalogue, Packing
from markovsd.rbd.statespace.symmetry import Family

CELLS = 150_000  # leaves times states in one pass: what the processor's cache holds
MERGED = -1  # the number of the one down state, until the others are counted


class TooManyStates(SolverError):
    pass


class Step(NamedTuple):
    """Links between numbered states. `kinds` points into a list of rates or chances."""

    sources: Integers
    targets: Integers
    kinds: Integers


@dataclass(frozen=True, eq=False)
class Space:
    """What was found. A merged down state comes last, and has no key."""

    keys: NDArray[Any]
    packing: Packing
    down: Mask
    arcs: Arcs
    start: Step
    tests: list[Step]
    chances: list[Value]


class Explorer:
    def __init__(self, plant: Plant, families: list[Family], absorbing: bool, limit: int) -> None:
        self.plant, self.families, self.absorbing = plant, families, absorbing
        self.packing = Packing(tuple(plant.sizes), plant.dtype)
        self.catalogue = Catalogue(self.packing)
        footprint = 300 + len(plant.sizes) * 4 * np.dtype(plant.dtype).itemsize
        self.limit = min(limit, budget.memory() // footprint)
        self.short_of_memory = self.limit < limit
        self.rates = [*plant.moves.rates, *(strike.rate for strike in plant.strikes)]
        self.chances: list[Value] = [1.0]
        self._products: dict[tuple[int, int, float], int] = {}
        self._marks: dict[tuple[int, Value], int] = {}

    def explore(self, tests: list[Mask]) -> Space:
        self._check_size(self._fewest_states())
        start = self._follow(np.array(self.plant.start, dtype=self.plant.dtype)[:, None])
        arcs, down, done = list[Step](), list[Mask](), 0
        moves: list[list[Step]] = [[] for _ in tests]
        with progress("states") as report:
            for keys in self._unexplored():
                codes = self.packing.unpack(keys)
                down.append(~rules.is_up(self.plant, codes))
                arcs += [_shifted(step, done) for step in self._transitions(keys, codes)]
                for steps, leaves in zip(moves, tests, strict=True):
                    after = rules.tested(self.plant, codes, leaves[:, None])
                    steps.append(_shifted(self._follow(after), done))
                done += len(keys)
                report(done)
        start, found, *after_tests = (_joined(steps, done) for steps in ([start], arcs, *moves))
        merged = any((step.targets == done).any() for step in (start, found, *after_tests))
        if (loops := found.sources == found.targets).any():
            found = Step(*(part[~loops] for part in found))
        keys = np.concatenate(self.catalogue.batches or [np.zeros(0, dtype=np.int32)])
        is_down = np.concatenate([*down, np.ones(int(merged), dtype=bool)])
        compiled = Arcs(*found, tuple(self.rates))
        return Space(keys, self.packing, is_down, compiled, start, after_tests, self.chances)

    def _unexplored(self) -> Iterator[NDArray[Any]]:
        batches, taken = self.catalogue.batches, 0
        leaves, rows = len(self.plant.leaves), len(self.plant.sizes)
        width = max(1, min(CELLS // leaves, 200 * CELLS // (leaves * rows)))
        while taken < len(batches):
            level, taken = np.concatenate(batches[taken:]), len(batches)
            for first in range(0, len(level), width):
                yield level[first : first + width]

    def _transitions(self, keys: NDArray[Any], codes: Integers) -> Iterator[Step]:
        plant, pace = self.plant, rules.pace(self.plant, codes)
        going, factors = pace.going, pace.speeds
        if self.families:
            counts = symmetry.multiplicities(self.families, codes, going)
            going, factors = counts > 0, counts.astype(float) * (1 if factors is None else factors)
        if factors is not None:
            going = going & (factors > 0)
        entries = (len(Mode) * plant.entries(codes) + pace.modes).ravel()
        options = plant.moves.count.take(entries) * going.ravel()
        for option in range(options.max()):
            cells = np.flatnonzero(options > option)
            leaves = cells // len(keys)
            columns = cells - leaves * len(keys)
            moves = plant.moves.first.take(entries.take(cells)) + option
            step = self._move(keys, codes, leaves, columns, plant.moves.target.take(moves))
            own = None if factors is None else factors.take(cells)[step.sources]
            kinds = self._kinds(moves[step.sources], step.kinds, own)
            yield Step(columns[step.sources], step.targets, kinds)
        for kind, strike in enumerate(plant.strikes, len(plant.moves.rates)):
            columns = np.flatnonzero(pace.live & plant.working(codes)[strike.victims].any(axis=0))
            step = self._follow(
                rules.struck(plant, codes[:, columns], pace.modes[:, columns], strike)
            )
            kinds = self._kinds(np.full(len(step.kinds), kind), step.kinds, None)
            yield Step(columns[step.sources], step.targets, kinds)

    def _move(
        self, keys: NDArray[Any], codes: Integers, leaves: Integers, columns: Integers, to: Integers
    ) -> Step:
        plant, strides = self.plant, self.packing.strides
        reacts = plant.forks or plant.standbys or plant.queue is not None
        if strides is None or reacts or self.families or self.absorbing:
            after = codes.take(columns, axis=1)
            after[leaves, np.arange(len(leaves))] = to
            return self._follow(after)
        # Where a move changes nothing else, the new key follows from the old.
        change = to - codes.ravel().take(leaves * len(keys) + columns)
        targets = self.catalogue.numbers(keys.take(columns) + change * strides.take(leaves))
        self._check_size(self.catalogue.count)
        return Step(np.arange(len(targets)), targets, np.zeros(len(targets), dtype=np.int8))

    def _follow(self, codes: Integers) -> Step:
        """Return where each of these states settles, and with what chance."""
        codes, origin, draws = rules.settle(self.plant, Batch.of(codes), self._branch)
        symmetry.sort(self.families, codes)
        kept = rules.is_up(self.plant, codes) if self.absorbing else np.ones(len(origin), bool)
        targets = np.full(len(origin), MERGED, dtype=np.int32)
        targets[kept] = self.catalogue.numbers(self.packing.pack(codes.compress(kept, axis=1)))
        self._check_size(self.catalogue.count)
        return Step(origin, targets, draws)

    def _branch(self, batch: Batch, row: int, chosen: Mask, outcomes: Outcomes) -> Batch:
        self._check_size(chosen.sum() * len(outcomes) // (batch.origin.max() + 1))
        branches = [batch.where(~chosen)]
        for chance, code in outcomes:
            branch = batch.where(chosen)
            branch.codes[row] = code
            marks, which = np.unique(branch.draws, return_inverse=True)
            branch.draws[:] = np.array([self._mark(mark, chance) for mark in marks.tolist()])[which]
            branches.append(branch)
        return Batch.joined(branches)

    def _mark(self, earlier: int, chance: Value) -> int:
        if self._marks.setdefault((earlier, chance), len(self.chances)) == len(self.chances):
            self.chances.append(values.product(self.chances[earlier], chance))
        return self._marks[earlier, chance]

    def _kinds(self, rates: Integers, draws: Integers, factors: Floats | None) -> Integers:
        """Return the numbers of the rates times their chances and factors."""
        if factors is None and not draws.any():
            return rates
        distinct, factor = np.unique(
            np.ones(1) if factors is None else factors, return_inverse=True
        )
        shape = len(self.rates), len(self.chances), len(distinct)
        cells, which = np.unique(
            np.ravel_multi_index((rates, draws, factor), shape), return_inverse=True
        )
        kinds = []
        for rate, draw, index in np.column_stack(np.unravel_index(cells, shape)).tolist():
            key = rate, draw, float(distinct[index])
            if self._products.setdefault(key, len(self.rates)) == len(self.rates):
                self.rates.append(values.product(key[2], self.chances[draw], self.rates[rate]))
            kinds.append(self._products[key])
        return np.array(kinds, dtype=np.int32)[which]

    def _fewest_states(self) -> int:
        """Return a count that the chain cannot stay under, which spares a hopeless search."""
        plant = self.plant
        if self.absorbing or plant.system.suspend_when_down or plant.loaded:
            return 1
        bound: set[int | None] = {row for own in self.families for row in own.rows.ravel().tolist()}
        bound |= {node.leaf for group in plant.standbys.values() for node in group.walk()}
        bound |= {group.switch for group in plant.standbys.values()}
        free = [automaton for row, automaton in enumerate(plant.automata) if row not in bound]
        return math.prod(
            len({a.start, *(code for _, code in a.moves.get((a.start, Mode.RUNNING), []))})
            for a in free
        )

    def _check_size(self, count: int) -> None:
        if count > self.limit:
            more = "allow more memory" if self.short_of_memory else "raise max_states"
            raise TooManyStates(
                f"the chain has over {self.limit:,} states. To shrink it, make like units with "
                "copies(n) so that they are lumped, give every unit a crew so that parts can be "
                f"solved apart, or use absorbing=True; or {more}, or use simulate"
            )


def _shifted(step: Step, offset: int) -> Step:
    return Step((step.sources + offset).astype(np.int32), step.targets, step.kinds)


def _joined(steps: list[Step], merged: int) -> Step:
    empty = np.zeros(0, dtype=np.int32)
    step = Step(*map(np.concatenate, zip(Step(empty, empty, empty), *steps, strict=True)))
    step.targets[step.targets == MERGED] = merged
    return step
