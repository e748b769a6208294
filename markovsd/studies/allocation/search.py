"""The exact search for a design, by dynamic programming over the subsystems in series.

A design's criteria are its resources and its cumulative hazard at each level of demand. All of them
add along a series. Partial designs are extended one subsystem at a time. Dominated ones are
dropped, as in Kettelle (1962), "Least-cost allocations of reliability investment", Oper. Res. 10.
So are those whose best completion misses the target or the limits. Each pass is a beam search,
which keeps only the most promising designs. The beam is widened until a pass leaves none out.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, Integers
from markovsd._common.progress import progress
from markovsd.rbd.structure.levels import SLACK, rounded

CELLS = 2_000_000  # criteria examined at once, to limit the memory
MOST_STEPS = 4000  # in a bound, beyond which it is coarsened


class Design(NamedTuple):
    """A choice for each subsystem, with the resources that they use in all."""

    picks: Integers
    uses: Floats
    risk: float  # the unreliability


def undominated(criteria: Floats, most: float = math.inf) -> Integers:
    """Return the first `most` rows that no earlier row dominates or equals."""
    kept, pending = list[int](), np.arange(len(criteria))
    columns = np.ascontiguousarray(criteria.T)
    while len(pending) and len(kept) < most:
        kept.append(pending[0])
        is_better_somewhere = (columns < columns[:, :1]).any(axis=0)
        pending, columns = pending[is_better_somewhere], columns[:, is_better_somewhere]
    return np.array(kept, dtype=int)


def _front(uses: Floats, cumulative_hazards: Floats) -> tuple[Floats, Floats]:
    """Return the amounts of a resource at which the least cumulative hazard falls, and to what."""
    order = np.argsort(uses, kind="stable")
    least = np.minimum.accumulate(cumulative_hazards[order])
    falls = np.flatnonzero(np.append(True, least[1:] < least[:-1]))
    stride = math.ceil(len(falls) / MOST_STEPS)  # minima over each group keep it a bound
    starts = range(0, len(falls), stride)
    return uses[order][falls[::stride]], np.minimum.reduceat(least[falls], starts)


@dataclass(frozen=True)
class _Bound:
    """The least cumulative hazard at each level that an amount of one resource allows."""

    amounts: Floats
    cumulative_hazards: Floats

    @classmethod
    def of(cls, fronts: Sequence[tuple[Floats, Floats]]) -> "_Bound":
        amounts = np.unique(np.concatenate([uses for uses, _ in fronts]))
        columns = [
            least[np.searchsorted(uses, amounts, side="right") - 1] for uses, least in fronts
        ]
        return cls(amounts, np.vstack([np.full(len(fronts), np.inf), np.column_stack(columns)]))

    def within(self, left: Floats) -> Floats:
        rows = np.searchsorted(self.amounts, left, side="right")
        return np.asarray(self.cumulative_hazards[rows])


class Search:
    """A beam search. A stage's columns are the resources, cost first, then cumulative hazards."""

    def __init__(
        self, stages: Sequence[Floats], weights: Floats, limits: Floats, seconds: float
    ) -> None:
        self.weights, self.limits, self.deadline = weights, limits, time.monotonic() + seconds
        self.resources = len(limits)
        orders = [np.lexsort(criteria.T[::-1]) for criteria in stages]
        self.rows = [
            order[undominated(criteria[order])]
            for criteria, order in zip(stages, orders, strict=True)
        ]
        self.stages = [criteria[rows] for criteria, rows in zip(stages, self.rows, strict=True)]
        self.bounds = list(zip(*map(self._bounds, range(self.resources)), strict=True))

    def _bounds(self, resource: int) -> list[_Bound]:
        """Return for each stage a bound on the later stages, at each level of demand."""
        fronts, bounds = [(np.zeros(1), np.zeros(1))] * len(self.weights), []
        for criteria in reversed(self.stages):
            bounds.append(_Bound.of(fronts))
            for level, (uses, least) in enumerate(fronts):
                front = _front(criteria[:, resource], criteria[:, self.resources + level])
                amounts = rounded(np.add.outer(uses, front[0]).ravel())
                fronts[level] = _front(amounts, np.add.outer(least, front[1]).ravel())
        return bounds[::-1]

    def best(self, risk: float | None) -> tuple[Design | None, bool]:
        """Return the cheapest design within `risk` or the most reliable, and if it is proven."""
        found, width = None, 8
        with progress("designs") as report:
            while True:
                latest, complete = self._pass(risk, found, width)
                found, width = latest or found, 8 * width
                if complete or time.monotonic() > self.deadline:
                    return found, complete
                report(width)

    def _pass(
        self, risk: float | None, incumbent: Design | None, width: int
    ) -> tuple[Design | None, bool]:
        """Return a design as good as the incumbent or better, and whether none was skipped."""
        limits, allowed = self.limits.copy(), 1.0 if risk is None else risk
        if incumbent and risk is None:
            allowed = incumbent.risk * (1 + SLACK)
        elif incumbent:
            limits[0] = incumbent.uses[0]
        limits *= 1 + SLACK
        partial, picks = np.zeros((1, self.stages[0].shape[1])), np.zeros((1, 0), int)
        complete = True
        for stage, criteria in enumerate(self.stages):
            if incumbent and time.monotonic() > self.deadline:
                return None, False
            extended, origins, risks = self._extensions(partial, stage, limits, allowed)
            if not len(extended):
                return None, complete
            keys = extended[:, 0], risks  # the last decides first
            if risk is not None:
                keys = risks, self._least_cost(extended, stage, risk)
            order = np.lexsort((*extended.T[::-1], *keys))
            most = 1 if stage == len(self.stages) - 1 else width + 1
            kept = order[undominated(extended[order], most)]
            complete &= len(kept) <= width
            parents, choices = np.divmod(origins[kept], len(criteria))
            partial = extended[kept]
            picks = np.column_stack([picks[parents], self.rows[stage][choices]])
        return Design(picks[0], partial[0, : self.resources], float(risks[kept[0]])), complete

    def _extensions(
        self, partial: Floats, stage: int, limits: Floats, allowed: float
    ) -> tuple[Floats, Integers, Floats]:
        """Return the feasible extensions, their indices, and bounds on their unreliability."""
        criteria, count, parts = self.stages[stage], self.resources, []
        size = max(1, CELLS // criteria.size)
        for first in range(0, len(partial), size):
            batch = partial[first : first + size, None]
            extended = (batch + criteria).reshape(-1, criteria.shape[1])
            bounds = zip(self.bounds[stage], (limits - extended[:, :count]).T, strict=True)
            rest = np.max([bound.within(left) for bound, left in bounds], axis=0)
            risks = self._risk(extended[:, count:] + rest)
            feasible = np.flatnonzero((risks <= allowed) & (rest[:, 0] < np.inf))
            parts.append((extended[feasible], first * len(criteria) + feasible, risks[feasible]))
        extended, origins, risks = map(np.concatenate, zip(*parts, strict=True))
        extended[:, :count] = rounded(extended[:, :count])
        return extended, origins, risks

    def _least_cost(self, extended: Floats, stage: int, risk: float) -> Floats:
        """Bisect for the least that each design can cost once it is complete."""
        bound = self.bounds[stage][0]
        low, high = np.zeros(len(extended), int), np.full(len(extended), len(bound.amounts) - 1)
        while (low < high).any():
            middle = (low + high) // 2
            hazards = extended[:, self.resources :] + bound.cumulative_hazards[middle + 1]
            enough = self._risk(hazards) <= risk
            low = np.where(enough, low, np.minimum(middle + 1, high))
            high = np.where(enough, middle, high)
        return np.asarray(extended[:, 0] + bound.amounts[high])

    def _risk(self, cumulative_hazards: Floats) -> Floats:
        return np.minimum(-np.expm1(-cumulative_hazards) @ self.weights, 1.0)
