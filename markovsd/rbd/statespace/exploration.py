"""Find every state that a system can reach, breadth first, and the arcs between them."""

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
from markovsd.markov.transitions import Transitions
from markovsd.rbd.model import causes
from markovsd.rbd.statespace import maintenance, rules, symmetry
from markovsd.rbd.statespace.automata import Mode, Outcomes
from markovsd.rbd.statespace.encoding import MISFIRED, StateEncoding
from markovsd.rbd.statespace.rules import Batch
from markovsd.rbd.statespace.state_index import Packing, StateIndex
from markovsd.rbd.statespace.symmetry import SymmetryClass

CELLS = 150_000  # leaves times states in one pass: what the processor's cache holds
SECONDS_PER_CELL = 1.5e-7  # for each leaf in each state, apart from the changeovers
GLANCE = 20_000  # states that are explored before an estimate of the whole is believed
MERGED = -1  # the number of the one down state, until the others are counted


class TooManyStates(SolverError):
    """The chain is larger than is allowed."""


class Step(NamedTuple):
    """Links between numbered states. `rate_index` points into a list of rates or chances."""

    sources: Integers
    targets: Integers
    rate_index: Integers


@dataclass(frozen=True, eq=False)
class Space:
    """What was found. A merged down state comes last, and has no key."""

    keys: NDArray[Any]
    packing: Packing
    down: Mask
    failed: Mask  # down, and not by plan
    arcs: Transitions
    loops: Step  # events that lead back to their state, which only a count of events sees
    start: Step
    tests: list[Step]
    probabilities: list[Value]


class Draws(NamedTuple):
    """The chances and misfires by mark, and the move, mark and factor of each further rate."""

    probabilities: tuple[Value, ...]
    misfires: tuple[tuple[int, ...], ...]
    products: tuple[tuple[int, int, float], ...]


class Explorer:
    """Numbers the tangible states, many at a time, and gathers the rates between them."""

    def __init__(
        self, encoding: StateEncoding, classes: list[SymmetryClass], absorbing: bool, limit: int
    ) -> None:
        self.encoding, self.classes, self.absorbing = encoding, classes, absorbing
        self.packing = Packing(tuple(encoding.sizes), encoding.dtype)
        self.index = StateIndex(self.packing)
        footprint = 300 + len(encoding.sizes) * 4 * np.dtype(encoding.dtype).itemsize
        self.limit = min(limit, budget.memory() // footprint)
        self.expected = 0.0  # states, if somebody has an estimate
        self.short_of_memory = self.limit < limit
        self.rates = [*encoding.moves.rates, *(event.rate for event in encoding.common_causes)]
        self.origins = list(range(len(self.rates)))  # the move or common cause behind each rate
        self.marks = [0] * len(self.rates)  # and the mark of the draws on its way
        self.probabilities: list[Value] = [1.0]  # by mark
        self.misfires: list[tuple[int, ...]] = [()]  # by mark: the leaves that did not start
        self._leaves_by_warmth = {warmth: row for row, warmth in encoding.starters.items()}
        self._products: dict[tuple[int, int, float], int] = {}
        self._marks: dict[tuple[int, Value, int | None], int] = {}

    def explore(self, tests: list[Integers]) -> Space:
        """Find all states, and where each pattern of dates moves each of them."""
        start = self.start()
        arcs, down, failed, done = list[Step](), list[Mask](), list[Mask](), 0
        moves: list[list[Step]] = [[] for _ in tests]
        with progress("states") as report:
            for keys in self._unexplored():
                codes = self.packing.unpack(keys)
                down.append(~rules.is_up(self.encoding, codes))
                failed.append(
                    rules.has_failed(self.encoding, codes) if self.encoding.outage else down[-1]
                )
                arcs += [_shifted(step, done) for step in self.transitions(keys, codes)]
                for steps, due in zip(moves, tests, strict=True):
                    after = maintenance.after_dates(self.encoding, codes, due)
                    steps.append(_shifted(self._follow(after), done))
                done += len(keys)
                budget.spend(len(keys) * len(self.encoding.leaves) * SECONDS_PER_CELL, "states")
                report(done)
        start, found, *after_tests = (_joined(steps, done) for steps in ([start], arcs, *moves))
        merged = any((step.targets == done).any() for step in (start, found, *after_tests))
        stays = found.sources == found.targets
        loops = Step(*(part[stays] for part in found))
        if stays.any():
            found = Step(*(part[~stays] for part in found))
        keys = np.concatenate(self.index.batches or [np.zeros(0, dtype=np.int32)])
        masks = (failed if self.absorbing else down), failed
        is_down, has_failed = (np.concatenate([*own, np.ones(int(merged), bool)]) for own in masks)
        compiled = Transitions(*found, tuple(self.rates))
        return Space(
            keys,
            self.packing,
            is_down,
            has_failed,
            compiled,
            loops,
            start,
            after_tests,
            self.probabilities,
        )

    def start(self) -> Step:
        """Return the states at time zero, with their chances."""
        encoding, leaves = self.encoding, self.encoding.system.block.leaves
        batch = Batch.of(np.array(encoding.start, dtype=encoding.dtype)[:, None])
        for cause in encoding.system.common_causes:
            if chance := causes.strength(cause, leaves).chance:
                self._check_size(2 * len(batch.origin))
                struck = batch.where(np.ones(len(batch.origin), dtype=bool))
                for row in (encoding.row[name] for name in cause.units):
                    struck.codes[row] = encoding.automata[row].unsound
                shares = (batch, values.complement(chance)), (struck, chance)
                batch = Batch.joined([self._marked(own, share) for own, share in shares if share])
        return self._numbered(rules.eliminate_vanishing(encoding, batch, self._branch))

    @property
    def width(self) -> int:
        """How many states to take at once."""
        leaves, rows = len(self.encoding.leaves), len(self.encoding.sizes)
        return max(1, min(CELLS // leaves, 200 * CELLS // (leaves * rows)))

    def _unexplored(self) -> Iterator[NDArray[Any]]:
        """Yield the keys of new states in batches, until following them finds no more."""
        batches, taken, width = self.index.batches, 0, self.width
        while taken < len(batches):
            level, taken = np.concatenate(batches[taken:]), len(batches)
            for first in range(0, len(level), width):
                yield level[first : first + width]

    def transitions(self, keys: NDArray[Any], codes: Integers) -> Iterator[Step]:
        """Yield the transitions out of a batch of states: each leaf's, then the common causes'."""
        encoding, activity = self.encoding, rules.activity(self.encoding, codes)
        going, factors = activity.going, activity.speeds
        if self.classes:
            counts = symmetry.multiplicities(self.classes, codes, going)
            going, factors = counts > 0, counts.astype(float) * (1 if factors is None else factors)
        if factors is not None:
            going = going & (factors > 0)
        entries = (len(Mode) * encoding.entries(codes) + activity.modes).ravel()
        options = encoding.moves.count.take(entries) * going.ravel()
        for option in range(options.max()):
            cells = np.flatnonzero(options > option)
            leaves = cells // len(keys)
            columns = cells - leaves * len(keys)
            moves = encoding.moves.first.take(entries.take(cells)) + option
            step = self._move(keys, codes, leaves, columns, moves)
            own = None if factors is None else factors.take(cells)[step.sources]
            kinds = self._kinds(moves[step.sources], step.rate_index, own)
            yield Step(columns[step.sources], step.targets, kinds)
        for kind, event in enumerate(encoding.common_causes, len(encoding.moves.rates)):
            columns = np.flatnonzero(
                activity.live & encoding.working(codes)[event.victims].any(axis=0)
            )
            step = self._follow(
                rules.after_common_cause(
                    encoding, codes[:, columns], activity.modes[:, columns], event
                )
            )
            kinds = self._kinds(np.full(len(step.rate_index), kind), step.rate_index, None)
            yield Step(columns[step.sources], step.targets, kinds)

    def _move(
        self,
        keys: NDArray[Any],
        codes: Integers,
        leaves: Integers,
        columns: Integers,
        moves: Integers,
    ) -> Step:
        """Return where some states lead when one leaf in each makes a move."""
        encoding, strides = self.encoding, self.packing.strides
        to = encoding.moves.target.take(moves)
        if encoding.forks or encoding.reacts:
            return self._numbered(self._reacted(codes, leaves, columns, moves))
        remembers = encoding.queue is not None or encoding.outage
        if strides is None or remembers or self.classes or self.absorbing:
            after = codes.take(columns, axis=1)
            after[leaves, np.arange(len(leaves))] = to
            return self._numbered(Batch.of(after))
        # Where a move changes nothing else, the new key follows from the old.
        change = to - codes.ravel().take(leaves * len(keys) + columns)
        targets = self.index.numbers(keys.take(columns) + change * strides.take(leaves))
        self._check_size(self.index.count)
        return Step(np.arange(len(targets)), targets, np.zeros(len(targets), dtype=np.int8))

    def _reacted(
        self, codes: Integers, leaves: Integers, columns: Integers, moves: Integers
    ) -> Batch:
        """Return the tangible states after some moves, but for the queue.

        What follows a move stays within the leaf's own standby groups, and depends only on their
        rows. So it is worked out once for each different case, and added to the others.
        """
        encoding = self.encoding
        local = encoding.local_keys(codes)[encoding.cluster.take(leaves), columns]
        cases = local * len(encoding.moves.target) + moves
        _, typical, case = np.unique(cases, return_index=True, return_inverse=True)
        before = codes.take(columns[typical], axis=1)
        after = before.copy()
        after[leaves[typical], np.arange(len(typical))] = encoding.moves.target.take(moves[typical])
        ends = rules.eliminate_vanishing(encoding, Batch.of(after), self._branch)
        changes = ends.codes - before.take(ends.origin, axis=1)
        # Each move takes every outcome of its case.
        counts = np.bincount(ends.origin, minlength=len(typical))
        origin = np.repeat(np.arange(len(case)), counts[case])
        firsts = (counts.cumsum() - counts)[case] - (counts[case].cumsum() - counts[case])
        outcome = ends.origin.argsort(kind="stable")[firsts[origin] + np.arange(len(origin))]
        reached = codes.take(columns[origin], axis=1)
        reached += changes.take(outcome, axis=1)
        return Batch(reached, origin, ends.draws[outcome])

    def _follow(self, codes: Integers) -> Step:
        """Return where each of these states settles, and with what chance."""
        return self._numbered(
            rules.eliminate_vanishing(self.encoding, Batch.of(codes), self._branch)
        )

    def _numbered(self, batch: Batch) -> Step:
        """Bring tangible states' queues up to date, and number them."""
        codes, origin, draws = batch
        rules.come_to_rest(self.encoding, codes)
        symmetry.sort(self.classes, codes)
        if self.absorbing:
            kept = ~rules.has_failed(self.encoding, codes)
            targets: Integers = np.full(len(origin), MERGED, np.int32)
            targets[kept] = self.index.numbers(self.packing.pack(codes.compress(kept, axis=1)))
        else:
            targets = self.index.numbers(self.packing.pack(codes))
        self._check_size(self.index.count)
        return Step(origin, targets, draws)

    def _branch(self, batch: Batch, row: int, chosen: Mask, outcomes: Outcomes) -> Batch:
        """Take every outcome of a draw, and mark each with its chance so far."""
        self._check_size(chosen.sum() * len(outcomes) // (batch.origin.max() + 1))
        branches = [batch.where(~chosen)]
        for probability, code in outcomes:
            branch = batch.where(chosen)
            branch.codes[row] = code
            misfired = self._leaves_by_warmth.get(row) if code == MISFIRED else None
            branches.append(self._marked(branch, probability, misfired))
        return Batch.joined(branches)

    def _marked(self, batch: Batch, probability: Value, misfired: int | None = None) -> Batch:
        """Return a batch with one more draw in its marks."""
        earlier, which = np.unique(batch.draws, return_inverse=True)
        for mark in earlier.tolist():
            if (mark, probability, misfired) not in self._marks:
                self._marks[mark, probability, misfired] = len(self.probabilities)
                self.probabilities.append(values.product(self.probabilities[mark], probability))
                self.misfires.append(
                    self.misfires[mark] + (() if misfired is None else (misfired,))
                )
        marks = [self._marks[mark, probability, misfired] for mark in earlier.tolist()]
        return batch._replace(draws=np.array(marks, dtype=int)[which])

    def _kinds(self, rates: Integers, draws: Integers, factors: Floats | None) -> Integers:
        """Return the numbers of the rates times their chances and factors."""
        if factors is None and not draws.any():
            return rates
        distinct, factor = np.unique(
            np.ones(1) if factors is None else factors, return_inverse=True
        )
        shape = len(self.rates), len(self.probabilities), len(distinct)
        cells, which = np.unique(
            np.ravel_multi_index((rates, draws, factor), shape), return_inverse=True
        )
        keys = np.column_stack(np.unravel_index(cells, shape)).tolist()
        kinds = [self._product(rate, draw, float(distinct[index])) for rate, draw, index in keys]
        return np.array(kinds, dtype=np.int32)[which]

    def _product(self, rate: int, draw: int, factor: float) -> int:
        kind = self._products.setdefault((rate, draw, factor), len(self.rates))
        if kind == len(self.rates):
            self.origins.append(rate)
            self.marks.append(draw)
            self.rates.append(values.product(factor, self.probabilities[draw], self.rates[rate]))
        return kind

    @property
    def draws(self) -> Draws:
        """What has been met on the way so far."""
        return Draws(tuple(self.probabilities), tuple(self.misfires), tuple(self._products))

    def repeat(self, draws: Draws) -> None:
        """Work out the rates that exploring would give, from the draws of a like system."""
        self.probabilities, self.misfires = list(draws.probabilities), list(draws.misfires)
        for product in draws.products:
            self._product(*product)

    def _check_size(self, count: int) -> None:
        """Refuse a chain with over the limit of states, or one that is well on its way there."""
        if count > self.limit or (count > GLANCE and self.expected > 2 * self.limit):
            about = f", about {self.expected:.1e}" if self.limit < self.expected < 1e300 else ""
            more = "allow more memory" if self.short_of_memory else "raise max_states"
            raise TooManyStates(
                f"the chain has over {self.limit:,} states{about}. Ask the diagram itself for a "
                "measure such as unavailability, which needs no such chain. Or shrink it: make "
                "like units with copies(n) so that they are lumped, or use absorbing=True; "
                f"or {more}"
            )


def _shifted(step: Step, offset: int) -> Step:
    return Step((step.sources + offset).astype(np.int32), step.targets, step.rate_index)


def _joined(steps: list[Step], merged: int) -> Step:
    empty = np.zeros(0, dtype=np.int32)
    step = Step(*map(np.concatenate, zip(Step(empty, empty, empty), *steps, strict=True)))
    step.targets[step.targets == MERGED] = merged
    return step
