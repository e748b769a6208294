"""A sequence of segments, each with its own rates. A plain chain is one infinite segment."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, chain, cycle

import numpy as np
from scipy import sparse

from markovsd._common.arrays import EPSILON, Floats, Integers, Mask
from markovsd.solvers.numerics.connectivity import reachable
from markovsd.solvers.numerics.rates import Rates, VaryingRates
from markovsd.solvers.transient.problem import Weights


@dataclass(frozen=True, eq=False)
class Segment:
    """Rates for a time, then a move of probability: ``move[i, j]`` of state i goes to j."""

    rates: Rates | VaryingRates
    down: Mask
    duration: float = math.inf
    move: sparse.csr_array | None = None
    planned: Mask | None = None  # the down states that no flow of failures leads into

    @property
    def failed(self) -> Mask:
        """The down states that are not planned."""
        return self.down if self.planned is None else self.down & ~self.planned

    def moved(self, probabilities: Floats) -> Floats:
        """Return probabilities after the move."""
        return probabilities if self.move is None else np.asarray(probabilities @ self.move)


@dataclass(frozen=True, eq=False)
class RewardStructure:
    """The reward rates in one segment, and each state's impulse reward at the move that ends it."""

    weights: Weights
    at_move: Floats | None = None


@dataclass(frozen=True, eq=False)
class PiecewiseChain:
    """The segments from `loop` on repeat. With no loop, the last segment has no end."""

    segments: Sequence[Segment]
    start: Floats
    loop: int | None = None

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.start)

    @property
    def varying(self) -> bool:
        """Whether any rate changes within a segment."""
        return any(isinstance(segment.rates, VaryingRates) for segment in self.segments)

    @cached_property
    def starts(self) -> list[float]:
        """When each segment first starts, and last when the final one ends."""
        return [0.0, *accumulate(segment.duration for segment in self.segments)]

    @cached_property
    def period(self) -> float:
        """The length of the cycle; inf if there is none."""
        return math.fsum(segment.duration for segment in self.segments[self.loop :])

    @property
    def final_index(self) -> int:
        """The index of the first segment that is infinite or repeats."""
        return len(self.segments) - 1 if self.loop is None else self.loop

    @property
    def scales(self) -> list[float]:
        """The time scales of the process: segment lengths and extreme mean sojourn times."""
        spans = [segment.duration for segment in self.segments if segment.duration < math.inf]
        for segment in self.segments:
            if isinstance(segment.rates, VaryingRates):
                spans.append(segment.rates.first_transition_time())
            elif (exits := segment.rates.exits).any():
                spans += [1 / exits.max(), 1 / exits[exits > 0].min()]
        return spans

    @property
    def recovers(self) -> bool:
        """Whether anything leads from a down state to an up state."""
        for index, segment in enumerate(self.segments):
            sources, targets = segment.rates.ends()
            moved = segment.moved(segment.down.astype(float)) > 0
            if (segment.down[sources] & ~segment.down[targets]).any():
                return True
            if segment.duration < math.inf and (moved & ~self.following(index).down).any():
                return True
        return False

    def following(self, index: int) -> Segment:
        """Return the segment that comes after one."""
        return self.segments[index + 1 if index + 1 < len(self.segments) else self.loop or 0]

    def visits(self) -> Iterator[tuple[int, int, float]]:
        """Yield the cycle number, the index and the starting time of each segment in turn."""
        cycle_number, indices = 0, range(len(self.segments))
        repeats = () if self.loop is None else cycle(indices[self.loop :])
        for index in chain(indices, repeats):
            elapsed = cycle_number * self.period if cycle_number else 0.0
            yield cycle_number, index, self.starts[index] + elapsed
            cycle_number += index == indices[-1]

    def locate(self, times: Floats) -> tuple[Floats, Integers, Floats]:
        """Return each time's cycle, segment and offset. A boundary belongs to the later segment."""
        rounded_up = times * (1 + 8 * EPSILON)  # so that 3 * 0.1 and 0.3 fall on the same side
        cycles = elapsed = np.zeros_like(times)
        if self.loop is not None:
            cycles = np.maximum(np.floor((rounded_up - self.starts[self.loop]) / self.period), 0)
            elapsed = cycles * self.period
        index = np.searchsorted(self.starts[1:-1], rounded_up - elapsed, side="right")
        if self.loop is not None:
            index = np.where(cycles > 0, np.maximum(index, self.loop), index)
        return cycles, index, np.maximum(times - elapsed - np.take(self.starts, index), 0.0)

    def boundaries(self, until: float) -> Floats:
        """Return the times before `until` at which a segment starts or a rate steps."""
        times = np.array(self.starts[1:-1])
        if self.loop is not None:
            cycles = np.arange(1, max(1, math.ceil((until - self.starts[self.loop]) / self.period)))
            repeated = self.period * cycles[:, None] + self.starts[self.loop : -1]
            times = np.append(times, repeated)
        for segment in self.segments:
            if isinstance(segment.rates, VaryingRates):
                times = np.append(times, segment.rates.breaks)
        return np.unique(times[(times > 0) & (times < until)])

    def after(self, time: float, start: Floats) -> "PiecewiseChain":
        """Return the process from a time on, with the clock set back to zero."""
        _, (index,), (offset,) = self.locate(np.array([time]))
        current = self.segments[index]
        rest = [replace(current, duration=current.duration - offset), *self.segments[index + 1 :]]
        cycle = [] if self.loop is None else self.segments[self.loop :]
        segments = [replace(part, rates=part.rates.later(time)) for part in (*rest, *cycle)]
        return PiecewiseChain(segments, start, len(rest) if cycle else None)

    def until_failure(self) -> "PiecewiseChain":
        """Return the process in which all down states are merged into one last, absorbing state."""
        first = self.segments[0]
        if len(self.segments) == 1 and self.loop is None and isinstance(first.rates, Rates):
            return self._pruned(first.rates, first.down)
        size = self.size + 1
        failed = np.arange(size) == self.size

        def numbers(down: Mask) -> Integers:
            return np.where(down, self.size, np.arange(self.size))

        segments = []
        for index, segment in enumerate(self.segments):
            given = sparse.eye_array(self.size) if segment.move is None else segment.move
            move = sparse.coo_array(given)
            targets = numbers(self.following(index).down)[move.col]
            cells = np.append(move.row, self.size), np.append(targets, self.size)
            absorbed = sparse.csr_array((np.append(move.data, 1.0), cells), shape=(size, size))
            rates = segment.rates.merged(numbers(segment.down), size, ~segment.down)
            segments.append(Segment(rates, failed, segment.duration, absorbed))
        start = np.bincount(numbers(first.down), self.start, size).astype(float)
        return replace(self, segments=segments, start=start)

    def _pruned(self, rates: Rates, down: Mask) -> "PiecewiseChain":
        """Absorb, and drop the up states that are reached only by way of a failure."""
        count = int((~down).sum())
        numbers = np.where(down, count, np.cumsum(~down) - 1)
        rates = rates.merged(numbers, count + 1, ~down)
        start = np.bincount(numbers, self.start, count + 1).astype(float)
        failed = np.arange(count + 1) == count
        kept = reachable(rates, start > 0) | failed
        return PiecewiseChain([Segment(rates.within(kept), failed[kept])], start[kept])
