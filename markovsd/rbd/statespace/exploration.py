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
from markovsd.rbd.statespace.encoding import Start, StateEncoding
from markovsd.rbd.statespace.rules import Batch
from markovsd.rbd.statespace.state_index import Packing, StateIndex
from markovsd.rbd.statespace.symmetry import SymmetryClass

CELLS = 150_000  # leaves x states in one pass: what the processor's cache holds
SECONDS_PER_CELL = 1.5e-7  # for each leaf in each state, apart from the changeovers
TRIAL_STATES = 20_000  # states that are explored before an estimate of the total is trusted
MERGED = -1  # the number of the one down state, until the others are counted
BYTES_PER_STATE = 300  # for its transitions and its key, apart from its rows


class TooManyStates(SolverError):
    """The chain is larger than is allowed."""


class Step(NamedTuple):
    """Links between numbered states. `rate_index` points into a list of rates or probabilities."""

    sources: Integers
    targets: Integers
    rate_index: Integers


@dataclass(frozen=True, eq=False)
class Space:
    """The result of an exploration. A merged down state comes last, and has no key."""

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
    """The probability and the failed starts of each mark, and how each derived rate is made.

    A mark is the number of a sequence of random draws. A derived rate is a move, a mark and a
    factor.
    """

    probabilities: tuple[Value, ...]
    failed_starts: tuple[tuple[int, ...], ...]
    products: tuple[tuple[int, int, float], ...]


class Explorer:
    """Numbers the tangible states, many at a time, and gathers the rates between them."""

    keys_follow_moves = True  # whether a state's key describes all that its rules are applied to

    def __init__(
        self, encoding: StateEncoding, classes: list[SymmetryClass], absorbing: bool, limit: int
    ) -> None:
        self.encoding, self.classes, self.absorbing = encoding, classes, absorbing
        self.packing = Packing(tuple(encoding.sizes), encoding.dtype)
        self.index = StateIndex(self.packing)
        footprint = BYTES_PER_STATE + len(encoding.sizes) * 4 * np.dtype(encoding.dtype).itemsize
        self.limit = min(limit, budget.memory() // footprint)
        self.expected = 0.0  # states, if the caller has an estimate
        self.short_of_memory = self.limit < limit
        self.rates = [*encoding.moves.rates, *(event.rate for event in encoding.common_causes)]
        self.origins = list(range(len(self.rates)))  # the move or common cause behind each rate
        self.marks = [0] * len(self.rates)  # and the mark of the draws on its way
        self.probabilities: list[Value] = [1.0]  # by mark
        self.failed_starts: list[tuple[int, ...]] = [()]  # by mark: the leaves that did not start
        self._leaves_by_start_row = {start_row: row for row, start_row in encoding.starters.items()}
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
                planned = self.encoding.outage
                failed.append(rules.has_failed(self.encoding, codes) if planned else down[-1])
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
        is_down, has_failed = (np.concatenate([*m, np.ones(int(merged), bool)]) for m in masks)
        compiled = Transitions(*found, tuple(self.rates))
        events = compiled, loops, start, after_tests
        return Space(keys, self.packing, is_down, has_failed, *events, self.probabilities)

    def start(self) -> Step:
        """Return the states at time zero, with their probabilities."""
        encoding, leaves = self.encoding, self.encoding.system.block.leaves
        batch = Batch.of(np.array(encoding.start, dtype=encoding.dtype)[:, None])
        for cause in encoding.system.common_causes:
            if probability := causes.strength(cause, leaves).probability:
                self._check_size(2 * len(batch.origin))
                struck = batch.where(np.ones(len(batch.origin), dtype=bool))
                for row in (encoding.row[name] for name in cause.units):
                    struck.codes[row] = encoding.automata[row].initially_failed
                shares = (batch, values.complement(probability)), (struck, probability)
                batch = Batch.joined([self._marked(part, share) for part, share in shares if share])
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
            factor = None if factors is None else factors.take(cells)[step.sources]
            kinds = self._kinds(moves[step.sources], step.rate_index, factor)
            yield Step(columns[step.sources], step.targets, kinds)
        for kind, event in enumerate(encoding.common_causes, len(encoding.moves.rates)):
            exposed = activity.live & encoding.working(codes)[event.rows].any(axis=0)
            columns = np.flatnonzero(exposed)
            modes = activity.modes[:, columns]
            step = self._follow(rules.after_common_cause(encoding, codes[:, columns], modes, event))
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
        has_history = encoding.queue is not None or encoding.outage or not self.keys_follow_moves
        if strides is None or has_history or self.classes or self.absorbing:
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
        """Return the tangible states after some moves, with the queue not yet updated.

        What follows a move stays within the leaf's own standby groups, and depends only on their
        rows. So it is computed once for each different case, and added to the others.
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
        """Return the tangible states that these states lead to, and with what probability."""
        tangible = rules.eliminate_vanishing(self.encoding, Batch.of(codes), self._branch)
        return self._numbered(tangible)

    def _numbered(self, batch: Batch) -> Step:
        """Bring tangible states' queues up to date, and number them."""
        rules.update_derived_rows(self.encoding, batch.codes)
        return self._in_order(batch)

    def _in_order(self, batch: Batch) -> Step:
        """Put the identical blocks of some states in order, and number the states."""
        codes, origin, draws = batch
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
        """Take every outcome of a draw, and mark each with its probability so far."""
        self._check_size(chosen.sum() * len(outcomes) // (batch.origin.max() + 1))
        branches = [batch.where(~chosen)]
        for probability, code in outcomes:
            branch = batch.where(chosen)
            branch.codes[row] = code
            start_failed = self._leaves_by_start_row.get(row) if code == Start.FAILED else None
            branches.append(self._marked(branch, probability, start_failed))
        return Batch.joined(branches)

    def _marked(self, batch: Batch, probability: Value, start_failed: int | None = None) -> Batch:
        """Return a batch with one more draw in its marks."""
        earlier, which = np.unique(batch.draws, return_inverse=True)
        for mark in earlier.tolist():
            if (mark, probability, start_failed) not in self._marks:
                self._marks[mark, probability, start_failed] = len(self.probabilities)
                self.probabilities.append(values.product(self.probabilities[mark], probability))
                more = () if start_failed is None else (start_failed,)
                self.failed_starts.append(self.failed_starts[mark] + more)
        marks = [self._marks[mark, probability, start_failed] for mark in earlier.tolist()]
        return batch._replace(draws=np.array(marks, dtype=int)[which])

    def _kinds(self, rates: Integers, draws: Integers, factors: Floats | None) -> Integers:
        """Return the numbers of the rates times their probabilities and factors."""
        if factors is None and not draws.any():
            return rates
        factors = np.ones(1) if factors is None else factors
        distinct, factor = np.unique(factors, return_inverse=True)
        shape = len(self.rates), len(self.probabilities), len(distinct)
        flat = np.ravel_multi_index((rates, draws, factor), shape)
        cells, which = np.unique(flat, return_inverse=True)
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
        """The draws that the exploration has met so far."""
        return Draws(tuple(self.probabilities), tuple(self.failed_starts), tuple(self._products))

    def repeat(self, draws: Draws) -> None:
        """Compute the rates from the draws of a system of the same pattern, without exploring."""
        self.probabilities = list(draws.probabilities)
        self.failed_starts = list(draws.failed_starts)
        for product in draws.products:
            self._product(*product)

    def _check_size(self, count: int) -> None:
        """Reject a chain that has too many states, or is estimated to have far too many."""
        if count > self.limit or (count > TRIAL_STATES and self.expected > 2 * self.limit):
            about = f", about {self.expected:.1e}" if self.limit < self.expected < 1e300 else ""
            more = "allow more memory" if self.short_of_memory else "raise max_states"
            raise TooManyStates(
                f"the chain has over {self.limit:,} states{about}. Ask the diagram itself for a "
                "measure such as unavailability, which needs no such chain. Or shrink it: make "
                "identical units with copies(n) so that they are lumped, or use absorbing=True; "
                f"or {more}"
            )


def _shifted(step: Step, offset: int) -> Step:
    return Step((step.sources + offset).astype(np.int32), step.targets, step.rate_index)


def _joined(steps: list[Step], merged: int) -> Step:
    empty = np.zeros(0, dtype=np.int32)
    step = Step(*map(np.concatenate, zip(Step(empty, empty, empty), *steps, strict=True)))
    step.targets[step.targets == MERGED] = merged
    return step
