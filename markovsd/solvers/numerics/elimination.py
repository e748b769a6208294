"""Sparse LU factors of ``shift I - R``, computed without subtraction.

This is the rule of Grassmann, Taksar and Heyman (see `gth`) row by row, as Alfa, Xue and
Ye (2002) apply it in "Accurate computation of the smallest eigenvalue of a diagonally
dominant M-matrix", Math. Comp. 71. The factors are stored with their signs dropped.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats, Integers
from markovsd._common.compilation import compiled
from markovsd._common.progress import progress
from markovsd.solvers.numerics.kernels import Compressed, unsigned
from markovsd.solvers.numerics.ordering import elimination_order
from markovsd.solvers.numerics.rates import Rates

OPERATIONS_PER_REPORT = 2e8  # about 0.2 seconds
BYTES_PER_ENTRY = 20  # a 32-bit index and a float, and the copy made in resizing
MIN_PIVOT = 1e-280  # relative to the fastest rate, so that dividing by it cannot overflow
RESCALE_ABOVE = 1e150  # far enough below overflow for one more row


@dataclass(frozen=True, eq=False)
class Factors:
    """Row k holds its rates to earlier states, and from ``middles[k]`` its jump probabilities."""

    order: Integers
    rows: Compressed
    middles: Integers
    pivots: Floats

    def solve(self, right: Floats) -> Floats:
        """Return the row vector x with ``x (shift I - R) = right``."""
        probabilities = right[self.order]
        _forward(self.rows, self.middles, probabilities)
        _backward(self.rows, self.middles, self.pivots, probabilities, False)
        return self._restore(probabilities)

    def stationary(self) -> Floats:
        """Return the stationary distribution of an irreducible chain factorised with no shift."""
        probabilities = np.zeros(len(self.order))
        probabilities[-1] = self.pivots[-1]
        _backward(self.rows, self.middles, self.pivots, probabilities, True)
        return self._restore(probabilities / probabilities.sum())

    def _restore(self, probabilities: Floats) -> Floats:
        restored = np.empty_like(probabilities)
        restored[self.order] = probabilities
        return restored


def factorise(rates: Rates, shift: float, seconds: float) -> Factors | None:
    """Return the factors, or None if they would take longer than this or not fit in memory."""
    allowed, size = seconds / budget.SECONDS_PER_ENTRY, rates.size
    order = elimination_order(rates, allowed)
    if order is None:
        return None
    matrix = unsigned(rates.columns[:, order].tocsr()[order])
    pointers, middles = np.zeros(size + 1, np.uint32), np.zeros(size, np.uint32)
    indices, values = np.empty(0, np.uint32), np.empty(0)
    pivots, row_sums = np.empty(size), np.full(size, shift)
    row, spent, floor = 0, 0.0, MIN_PIVOT * rates.fastest
    with progress("elimination", size) as report:
        while row < size:
            if len(values) < int(pointers[row]) + size:
                capacity = 2 * len(values) + 4 * rates.entries
                if BYTES_PER_ENTRY * capacity > budget.memory() or capacity >= 2**32:
                    return None
                indices, values = np.resize(indices, capacity), np.resize(values, capacity)
            batch = min(OPERATIONS_PER_REPORT, allowed - spent)
            rows = pointers, indices, values
            row, work = _eliminate(matrix, rows, middles, pivots, row_sums, floor, row, batch)
            spent += work
            budget.spend(work * budget.SECONDS_PER_ENTRY, "elimination")
            if spent >= allowed and row < size:
                return None
            report(row)
    return Factors(order, (pointers, indices, values), middles, pivots)


@compiled
def _eliminate(
    matrix: Compressed,
    rows: Compressed,
    middles: Integers,
    pivots: Floats,
    row_sums: Floats,
    floor: float,
    row: int,
    allowed: float,
) -> tuple[int, float]:
    """Factorise rows until `allowed` or the arrays are used up. Return the next row and work."""
    pointers, indices, values = rows
    size, work = len(pivots), 0.0
    rate, present = np.zeros(size), np.zeros(size, np.bool_)
    while row < size and work < allowed and pointers[row] + size <= len(values):
        entries = range(matrix[0][row], matrix[0][row + 1])
        pending = [np.int64(matrix[1][entry]) for entry in entries]
        for entry in entries:
            rate[matrix[1][entry]], present[matrix[1][entry]] = matrix[2][entry], True
        heapq.heapify(pending)
        end = np.int64(pointers[row])
        # Pass the rate into each earlier state on to wherever that state leads.
        while pending and pending[0] < row:
            via = heapq.heappop(pending)
            flow = rate[via]
            rate[via], present[via] = 0.0, False
            indices[end], values[end] = via, flow
            end += 1
            row_sums[row] += flow * row_sums[via]
            for entry in range(middles[via], pointers[via + 1]):
                target = indices[entry]
                rate[target] += flow * values[entry]
                if not present[target]:
                    present[target] = True
                    heapq.heappush(pending, np.int64(target))
            work += 30 + pointers[via + 1] - middles[via]
        middles[row] = end
        rate[row] = 0.0  # a return to the same state is no transition
        pivot = row_sums[row]
        for later in pending:
            pivot += rate[later]
        pivots[row] = max(pivot, floor)
        row_sums[row] /= pivots[row]
        for later in pending:
            if rate[later] > 0:
                indices[end], values[end] = later, rate[later] / pivots[row]
                end += 1
            rate[later], present[later] = 0.0, False
        row += 1
        pointers[row] = end
    return row, work


@compiled
def _forward(rows: Compressed, middles: Integers, probabilities: Floats) -> None:
    pointers, indices, values = rows
    for row in range(len(probabilities)):
        for entry in range(middles[row], pointers[row + 1]):
            probabilities[indices[entry]] += probabilities[row] * values[entry]


@compiled
def _backward(
    rows: Compressed, middles: Integers, pivots: Floats, probabilities: Floats, rescale: bool
) -> None:
    """Substitute from the last row up, in place."""
    pointers, indices, values = rows
    for row in range(len(probabilities) - 1, -1, -1):
        # The last state may be very unlikely.
        if rescale and probabilities[row] > RESCALE_ABOVE * pivots[row]:
            probabilities *= pivots[row] / probabilities[row]
        probabilities[row] /= pivots[row]
        for entry in range(pointers[row], middles[row]):
            probabilities[indices[entry]] += probabilities[row] * values[entry]
