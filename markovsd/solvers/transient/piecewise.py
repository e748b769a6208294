"""A run of stages, each with its own rates. A plain chain is one stage with no end."""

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
class Stage:
    """Rates for a time, then a move of probability: ``move[i, j]`` of state i goes to j."""

    rates: Rates | VaryingRates
    down: Mask
    duration: float = math.inf
    move: sparse.csr_array | None = None

    def moved(self, probabilities: Floats) -> Floats:
        return probabilities if self.move is None else np.asarray(probabilities @ self.move)


@dataclass(frozen=True, eq=False)
class Gauge:
    """What to read in one stage, and what each state earns in the move that ends it."""

    weights: Weights
    at_move: Floats | None = None


@dataclass(frozen=True, eq=False)
class Course:
    """The stages from `loop` on repeat. With no loop, the last stage has no end."""

    stages: Sequence[Stage]
    start: Floats
    loop: int | None = None

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def varying(self) -> bool:
        return any(isinstance(stage.rates, VaryingRates) for stage in self.stages)

    @cached_property
    def starts(self) -> list[float]:
        """When each stage first starts, and last when the final one ends."""
        return [0.0, *accumulate(stage.duration for stage in self.stages)]

    @cached_property
    def period(self) -> float:
        return math.fsum(stage.duration for stage in self.stages[self.loop :])

    @property
    def scales(self) -> list[float]:
        """The spans of time over which something happens."""
        spans = [stage.duration for stage in self.stages if stage.duration < math.inf]
        for stage in self.stages:
            if isinstance(stage.rates, VaryingRates):
                spans.append(stage.rates.first_stir())
            elif (exits := stage.rates.exits).any():
                spans += [1 / exits.max(), 1 / exits[exits > 0].min()]
        return spans

    @property
    def recovers(self) -> bool:
        """Whether anything leads from a down state to an up state."""
        for index, stage in enumerate(self.stages):
            sources, targets = stage.rates.ends()
            moved = stage.moved(stage.down.astype(float)) > 0
            if (stage.down[sources] & ~stage.down[targets]).any():
                return True
            if stage.duration < math.inf and (moved & ~self.following(index).down).any():
                return True
        return False

    def following(self, index: int) -> Stage:
        return self.stages[index + 1 if index + 1 < len(self.stages) else self.loop or 0]

    def visits(self) -> Iterator[tuple[int, int, float]]:
        """Yield the round, the index and the starting time of each stage in turn."""
        lap, indices = 0, range(len(self.stages))
        repeats = () if self.loop is None else cycle(indices[self.loop :])
        for index in chain(indices, repeats):
            yield lap, index, self.starts[index] + (lap * self.period if lap else 0.0)
            lap += index == indices[-1]

    def locate(self, times: Floats) -> tuple[Floats, Integers, Floats]:
        """Return each time's round, stage and offset. A boundary belongs to the later stage."""
        nudged = times * (1 + 8 * EPSILON)  # so that 3 * 0.1 and 0.3 fall on the same side
        laps = elapsed = np.zeros_like(times)
        if self.loop is not None:
            laps = np.maximum(np.floor((nudged - self.starts[self.loop]) / self.period), 0)
            elapsed = laps * self.period
        index = np.searchsorted(self.starts[1:-1], nudged - elapsed, side="right")
        if self.loop is not None:
            index = np.where(laps > 0, np.maximum(index, self.loop), index)
        return laps, index, np.maximum(times - elapsed - np.take(self.starts, index), 0.0)

    def boundaries(self, until: float) -> Floats:
        """Return the times before `until` at which a stage starts or a rate steps."""
        times = np.array(self.starts[1:-1])
        if self.loop is not None:
            laps = np.arange(1, max(1, math.ceil((until - self.starts[self.loop]) / self.period)))
            repeated = self.period * laps[:, None] + self.starts[self.loop : -1]
            times = np.append(times, repeated)
        for stage in self.stages:
            if isinstance(stage.rates, VaryingRates):
                times = np.append(times, stage.rates.breaks)
        return np.unique(times[(times > 0) & (times < until)])

    def after(self, time: float, start: Floats) -> "Course":
        """Return the course from a time on, with the clock set back to zero."""
        _, (index,), (offset,) = self.locate(np.array([time]))
        current = self.stages[index]
        rest = [replace(current, duration=current.duration - offset), *self.stages[index + 1 :]]
        cycle = [] if self.loop is None else self.stages[self.loop :]
        stages = [replace(stage, rates=stage.rates.later(time)) for stage in (*rest, *cycle)]
        return Course(stages, start, len(rest) if cycle else None)

    def until_failure(self) -> "Course":
        """Return the course in which going down leads to one last state that is never left."""
        first = self.stages[0]
        if len(self.stages) == 1 and self.loop is None and isinstance(first.rates, Rates):
            return self._pruned(first.rates, first.down)
        size = self.size + 1
        failed = np.arange(size) == self.size

        def numbers(down: Mask) -> Integers:
            return np.where(down, self.size, np.arange(self.size))

        stages = []
        for index, stage in enumerate(self.stages):
            move = sparse.coo_array(
                sparse.eye_array(self.size) if stage.move is None else stage.move
            )
            targets = numbers(self.following(index).down)[move.col]
            cells = np.append(move.row, self.size), np.append(targets, self.size)
            absorbed = sparse.csr_array((np.append(move.data, 1.0), cells), shape=(size, size))
            rates = stage.rates.merged(numbers(stage.down), size, ~stage.down)
            stages.append(Stage(rates, failed, stage.duration, absorbed))
        start = np.bincount(numbers(first.down), self.start, size).astype(float)
        return replace(self, stages=stages, start=start)

    def _pruned(self, rates: Rates, down: Mask) -> "Course":
        """Absorb, and drop the up states that are reached only by way of a failure."""
        count = int((~down).sum())
        numbers = np.where(down, count, np.cumsum(~down) - 1)
        rates = rates.merged(numbers, count + 1, ~down)
        start = np.bincount(numbers, self.start, count + 1).astype(float)
        failed = np.arange(count + 1) == count
        kept = reachable(rates, start > 0) | failed
        return Course([Stage(rates.within(kept), failed[kept])], start[kept])
