"""The matrix exponential, with every entry accurate relative to its own size.

Adding the fastest exit rate to the diagonal makes the generator non-negative, so that its
Taylor series and the squarings after it only ever add. See Xue and Ye (2013), "Computing
exponentials of essentially non-negative matrices entrywise to high relative accuracy",
Math. Comp. 82. Restoring the row sums after each squaring keeps rounding from growing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from markovsd._common import budget
from markovsd._common.arrays import EPSILON, NEGLIGIBLE, Floats
from markovsd._common.progress import progress
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.transient.problem import Answer, Problem

TERMS = 16  # with at most half a jump expected, enough beyond the longest shortest path
MAX_MEAN_JUMPS = 0.5  # expected jumps in one Taylor step, so that the series converges fast
SPARSE_COST = 50  # of an entry in a sparse product, relative to a dense one
MIN_GRID = 8  # times, below which doubling saves no products


@dataclass(frozen=True, eq=False)
class Transfer:
    """The transition probabilities over a time span, and the reward earned in it by each start."""

    moves: Floats
    earnings: Floats | None = None

    def then(self, other: "Transfer") -> "Transfer":
        """Return this time span followed by another."""
        moves = self.moves @ other.moves
        moves /= moves.sum(axis=-1, keepdims=True)
        if self.earnings is None or other.earnings is None:
            return Transfer(moves)
        return Transfer(moves, self.earnings + self.moves @ other.earnings)

    def repeated(self, rows: "Transfer", counts: Floats, backwards: bool = False) -> "Transfer":
        """Apply this transfer to each of `rows` as often as its count says, by binary powering."""
        moves, power = rows.moves.copy(), self
        earnings = None if rows.earnings is None else rows.earnings.copy()
        digits = math.frexp(counts.max(initial=0.0))[1]
        with progress("expm", digits) as report:
            for digit in range(digits):
                power = power.then(power) if digit else power
                halves = np.floor(counts / 2)
                odd, counts = np.flatnonzero(counts != 2 * halves), halves
                if earnings is not None and power.earnings is not None:
                    earnings[odd] += moves[odd] @ power.earnings
                moves[odd] = moves[odd] @ (power.moves.T if backwards else power.moves)
                report(digit)
        return Transfer(moves, earnings)


def solve(problem: Problem) -> Answer:
    """Solve by the dense exponential."""
    rates, weights = problem.constant()
    floats = rates.size * (6 * rates.size + 3 * len(problem.times))
    budget.require_memory(floats, f"expm on {rates.size:,} states", "use method='auto'")
    work = seconds(problem)
    task = f"expm would multiply {rates.size:,}-state matrices"
    budget.require_time(work, task, "use method='auto'")
    budget.spend(work, "expm")
    earned = weights if problem.accumulate else None
    if earned is None and _evenly_spaced(problem.times):
        rows = Transfer(_on_grid(rates, problem.start, problem.times))
    else:
        rows = advance(rates, problem.start[None], problem.times, earned)
    values = problem.observe(rows.moves, 0.0) if rows.earnings is None else rows.earnings
    return Answer.rounded(values, "expm", rounding(rates.fastest * problem.horizon))


def seconds(problem: Problem) -> float:
    """Estimate the time that `solve` takes."""
    rates, _ = problem.constant()
    products = 2 * TERMS + math.log2(1 + rates.fastest * problem.horizon)
    work = products * rates.size**2 * (rates.size + len(problem.times))
    return work * budget.SECONDS_PER_DENSE_PRODUCT


def rounding(jumps: float) -> float:
    """Return the usual relative error after this many expected jumps."""
    return 4 * EPSILON * (TERMS + math.log2(1 + jumps))


def transfer(rates: Rates, time: float, weights: Floats | None = None) -> Transfer:
    """Return exp(R time), and its integral times the weights."""
    uniformization_rate = rates.fastest or 1 / time
    squarings = max(0, math.frexp(uniformization_rate * time / MAX_MEAN_JUMPS)[1])
    step = np.array([math.ldexp(time, -squarings)])
    jumps = _jump_matrix(rates, uniformization_rate)
    result = _series(jumps, uniformization_rate, np.eye(rates.size), step, weights)
    with progress("expm", squarings) as report:
        for done in range(squarings):
            result = result.then(result)
            report(done)
    return result


def advance(rates: Rates, rows: Floats, times: Floats, weights: Floats | None = None) -> Transfer:
    """Advance each row by the matching time, or a single row by every time."""
    uniformization_rate, step = _rate_and_step(rates, times)
    counts, jumps = np.floor(times / step), _jump_matrix(rates, uniformization_rate)
    result = _series(jumps, uniformization_rate, rows, times - counts * step, weights)
    return transfer(rates, step, weights).repeated(result, counts) if counts.any() else result


def expected(rates: Rates, weights: Floats, times: Floats) -> Floats:
    """Return exp(R t) times the weights, as time x quantity x state."""
    uniformization_rate, step = _rate_and_step(rates, times)
    counts, jumps = np.floor(times / step), _jump_matrix(rates, uniformization_rate)
    means = uniformization_rate * (times - counts * step)[:, None]
    # All times share the terms of the series. The longest of them needs the most.
    terms, longest, share = [weights], weights.copy(), 1.0
    while len(terms) <= TERMS or (share * terms[-1] > EPSILON / 8 * longest + NEGLIGIBLE).any():
        share *= MAX_MEAN_JUMPS / len(terms)
        terms.append(jumps @ terms[-1])
        longest += share * terms[-1]
    factors = np.cumprod(np.hstack([np.exp(-means), means / np.arange(1, len(terms))]), axis=1)
    rows = np.tensordot(factors, np.swapaxes(terms, 1, 2), 1)
    flat = Transfer(rows.reshape(-1, rates.size))
    carried = transfer(rates, step).repeated(flat, counts.repeat(rows.shape[1]), backwards=True)
    return carried.moves.reshape(rows.shape)


def _rate_and_step(rates: Rates, times: Floats) -> tuple[float, float]:
    """Return the uniformization rate, and a step that is a power of two and so divides exactly."""
    rate = rates.fastest or 1 / (times.max() or 1.0)
    return rate, math.ldexp(1.0, math.frexp(MAX_MEAN_JUMPS / rate)[1] - 1)


def _jump_matrix(rates: Rates, uniformization_rate: float) -> Any:
    """Return the stochastic matrix I + R / rate; a sparse one where that multiplies quicker."""
    diagonal = uniformization_rate - rates.exits
    if SPARSE_COST * rates.entries < rates.size**2:
        return (rates.columns + sparse.diags_array(diagonal)) / uniformization_rate
    jumps = rates.dense() / uniformization_rate
    jumps.flat[:: rates.size + 1] = diagonal / uniformization_rate
    return jumps


def _series(
    jumps: Any, uniformization_rate: float, rows: Floats, times: Floats, weights: Floats | None
) -> Transfer:
    """Sum the Taylor series until a term changes no entry, however small that entry is."""
    expected = (uniformization_rate * times)[:, None]
    term = rows * np.exp(-expected)
    moves = term.copy()
    # Given n jumps, the time is split evenly among the n + 1 states visited.
    spent, occupancy = np.zeros_like(term), np.zeros_like(term)
    count = 0
    while True:
        count += 1
        if weights is not None:
            spent = (spent * expected + term * times[:, None]) / count
            occupancy += spent
        term = (term @ jumps) * (expected / count)
        moves += term
        if count >= TERMS and (term <= EPSILON / 8 * moves + NEGLIGIBLE * EPSILON).all():
            return Transfer(moves, None if weights is None else occupancy @ weights)


def _evenly_spaced(times: Floats) -> bool:
    if len(times) < MIN_GRID:
        return False
    grid = times[0] + np.arange(len(times)) * ((times[-1] - times[0]) / (len(times) - 1))
    return bool((np.abs(grid - times) <= 4 * EPSILON * times).all())


def _on_grid(rates: Rates, start: Floats, times: Floats) -> Floats:
    """Fill an even grid by doubling: the second half is the first half, advanced in time."""
    rows = np.empty((len(times), rates.size))
    rows[0] = start @ transfer(rates, times[0]).moves if times[0] else start
    stride, filled = transfer(rates, (times[-1] - times[0]) / (len(times) - 1)), 1
    while filled < len(times):
        more = min(filled, len(times) - filled)
        rows[filled : filled + more] = rows[:more] @ stride.moves
        stride, filled = stride.then(stride), filled + more
    return rows
