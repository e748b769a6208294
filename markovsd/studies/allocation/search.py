"""The exact search for a design: one choice for each subsystem in series.

Resources add along a series, and so does the cumulative hazard at each
level of demand. Partial designs grow a subsystem at a time. Those that another beats in every
burden are dropped, as in Kettelle (1962), "Least-cost allocations of reliability investment",
Oper. Res. 10, and so are those that even the best completion cannot save. A pass keeps only
the most promising few; passes widen until one has had to leave nothing out.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, Integers
from markovsd._common.progress import progress
from markovsd.rbd.model.levels import SLACK, rounded

CELLS = 2_000_000  # burdens examined at once
MOST_STEPS = 4000  # in a bound, beyond which it is coarsened


class Design(NamedTuple):
    """A choice for each subsystem, with the resources that they use in all."""

    picks: Integers
    uses: Floats
    risk: float  # the unreliability


def undominated(burdens: Floats, most: float = math.inf) -> Integers:
    """Return the first rows that no earlier one matches in every column."""
    kept, pending = list[int](), np.arange(len(burdens))
    columns = np.ascontiguousarray(burdens.T)
    while len(pending) and len(kept) < most:
        kept.append(pending[0])
        escapes = (columns < columns[:, :1]).any(axis=0)
        pending, columns = pending[escapes], columns[:, escapes]
    return np.array(kept, dtype=int)


def _front(uses: Floats, cumulative_hazards: Floats) -> tuple[Floats, Floats]:
    """Return the amounts of a resource at which the least cumulative hazard falls, and to what."""
    order = np.argsort(uses, kind="stable")
    least = np.minimum.accumulate(cumulative_hazards[order])
    falls = np.flatnonzero(np.append(True, least[1:] < least[:-1]))
    stride = math.ceil(len(falls) / MOST_STEPS)  # a run gets its least of both: still a bound
    return uses[order][falls[::stride]], np.minimum.reduceat(
        least[falls], range(0, len(falls), stride)
    )


@dataclass(frozen=True)
class _Bound:
    """The least cumulative hazard at each level that an amount of one resource can buy."""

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
        return np.asarray(
            self.cumulative_hazards[np.searchsorted(self.amounts, left, side="right")]
        )


class Search:
    """`stages` hold the choices' burdens: resources, the cost first, then cumulative hazards."""

    def __init__(
        self, stages: Sequence[Floats], weights: Floats, limits: Floats, seconds: float
    ) -> None:
        self.weights, self.limits, self.deadline = weights, limits, time.monotonic() + seconds
        self.resources = len(limits)
        orders = [np.lexsort(burdens.T[::-1]) for burdens in stages]
        self.rows = [
            order[undominated(burdens[order])]
            for burdens, order in zip(stages, orders, strict=True)
        ]
        self.stages = [burdens[rows] for burdens, rows in zip(stages, self.rows, strict=True)]
        self.bounds = list(zip(*map(self._bounds, range(self.resources)), strict=True))

    def _bounds(self, resource: int) -> list[_Bound]:
        """Return for each stage what the stages after it can do, each level on its own."""
        fronts, bounds = [(np.zeros(1), np.zeros(1))] * len(self.weights), []
        for burdens in reversed(self.stages):
            bounds.append(_Bound.of(fronts))
            for level, (uses, least) in enumerate(fronts):
                own = _front(burdens[:, resource], burdens[:, self.resources + level])
                amounts = rounded(np.add.outer(uses, own[0]).ravel())
                fronts[level] = _front(amounts, np.add.outer(least, own[1]).ravel())
        return bounds[::-1]

    def best(self, risk: float | None) -> tuple[Design | None, bool]:
        """Return the cheapest design within a risk, or else the safest, and if it is proven."""
        found, width = None, 8
        with progress("designs") as report:
            while True:
                latest, complete = self._pass(risk, found, width)
                found, width = latest or found, 8 * width
                if complete or time.monotonic() > self.deadline:
                    return found, complete
                report(width)

    def _pass(
        self, risk: float | None, rival: Design | None, width: int
    ) -> tuple[Design | None, bool]:
        """Return a design at least as good as the rival, and whether nothing was left out."""
        limits, allowed = self.limits.copy(), 1.0 if risk is None else risk
        if rival and risk is None:
            allowed = rival.risk * (1 + SLACK)
        elif rival:
            limits[0] = rival.uses[0]
        limits *= 1 + SLACK
        partial, picks = np.zeros((1, self.stages[0].shape[1])), np.zeros((1, 0), int)
        complete = True
        for stage, burdens in enumerate(self.stages):
            if rival and time.monotonic() > self.deadline:
                return None, False
            grown, origins, risks = self._grown(partial, stage, limits, allowed)
            if not len(grown):
                return None, complete
            keys = grown[:, 0], risks  # the last decides first
            if risk is not None:
                keys = risks, self._least_cost(grown, stage, risk)
            order = np.lexsort((*grown.T[::-1], *keys))
            most = 1 if stage == len(self.stages) - 1 else width + 1
            kept = order[undominated(grown[order], most)]
            complete &= len(kept) <= width
            parents, choices = np.divmod(origins[kept], len(burdens))
            partial = grown[kept]
            picks = np.column_stack([picks[parents], self.rows[stage][choices]])
        return Design(picks[0], partial[0, : self.resources], float(risks[kept[0]])), complete

    def _grown(
        self, partial: Floats, stage: int, limits: Floats, allowed: float
    ) -> tuple[Floats, Integers, Floats]:
        """Return the extensions that may still do, their numbers, and their least risks."""
        burdens, count, parts = self.stages[stage], self.resources, []
        size = max(1, CELLS // burdens.size)
        for first in range(0, len(partial), size):
            grown = (partial[first : first + size, None] + burdens).reshape(-1, burdens.shape[1])
            bounds = zip(self.bounds[stage], (limits - grown[:, :count]).T, strict=True)
            rest = np.max([bound.within(left) for bound, left in bounds], axis=0)
            risks = self._risk(grown[:, count:] + rest)
            hopeful = np.flatnonzero((risks <= allowed) & (rest[:, 0] < np.inf))
            parts.append((grown[hopeful], first * len(burdens) + hopeful, risks[hopeful]))
        grown, origins, risks = map(np.concatenate, zip(*parts, strict=True))
        grown[:, :count] = rounded(grown[:, :count])
        return grown, origins, risks

    def _least_cost(self, grown: Floats, stage: int, risk: float) -> Floats:
        """Bisect for the least that each design can cost once it is complete."""
        bound = self.bounds[stage][0]
        low, high = np.zeros(len(grown), int), np.full(len(grown), len(bound.amounts) - 1)
        while (low < high).any():
            middle = (low + high) // 2
            enough = (
                self._risk(grown[:, self.resources :] + bound.cumulative_hazards[middle + 1])
                <= risk
            )
            low = np.where(enough, low, np.minimum(middle + 1, high))
            high = np.where(enough, middle, high)
        return np.asarray(grown[:, 0] + bound.amounts[high])

    def _risk(self, cumulative_hazards: Floats) -> Floats:
        return np.minimum(-np.expm1(-cumulative_hazards) @ self.weights, 1.0)
