"""The means over one period: the time in each state, and the state in which each clock fires.

A small subordinated chain is solved by its matrix exponential at the nodes of a quadrature. A
large one is solved by uniformization, with the probabilities of each number of jumps in a period
(the alpha factors): German (2000), "Performance Analysis of Communication Systems", Wiley. Both
only add, so a rare outcome keeps its digits.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import NEGLIGIBLE, Floats, Mask, relative_error
from markovsd.solvers.numerics import poisson
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.regenerative.periods import Subordinated
from markovsd.solvers.regenerative.race import Race
from markovsd.solvers.transient import expm

SMALL = 16  # states, up to which the exponential is always the quicker
EXPONENTIAL_PRODUCTS = 1e5  # of a row and the matrix, for each entry: the nodes times the terms
SECONDS_FOR_JUMPS, MOST_SECONDS = 0.5, 4.0  # that a part may take for the far tail, and at all
SECONDS_PER_PRODUCT, SECONDS_PER_JUMP = 1.5e-10, 3e-4
MOST_NUMBERS = 3e7  # in a table of the states after each number of jumps
WIDTH = 32  # columns that are multiplied together, which the cache can hold
TAIL_HAZARDS = (600.0, 300.0, 200.0, 100.0, 70.0, 45.0)  # to count jumps up to, the best first


class PeriodMeans(NamedTuple):
    """What happens in a period, by the entry in which it begins."""

    ends: sparse.csr_array  # the probability of each state in which the next period begins
    durations: Floats
    # From the number of periods by entry: the time in each state, and clock x state of firings.
    totals: Callable[[Floats], tuple[Floats, Floats]]
    neglected: float  # the probability of the periods that are too long to follow


def of_part(part: Subordinated) -> PeriodMeans:
    """Return the means by the quickest method that follows nearly all periods to their end."""
    size, entries = len(part.states), len(part.entries)
    if size <= SMALL:
        return _by_exponential(part)
    speed, blocks = part.rates.fastest, math.ceil(_reached(part).sum() / WIDTH)
    cells = part.inner.tocoo()
    band = np.ptp(np.append(cells.row - cells.col, 0))

    def seconds(jumps: float) -> float:
        rows = min(size, WIDTH + jumps * band / 2)
        products = blocks * WIDTH * rows * (2 + cells.nnz / size)
        return float(jumps * (products * SECONDS_PER_PRODUCT + SECONDS_PER_JUMP))

    for hazard in TAIL_HAZARDS:
        mean = speed * part.race.end(hazard)
        jumps = (
            mean + math.sqrt(2 * hazard * mean) + hazard / math.log(math.e + hazard / (mean or 1))
        )
        if seconds(jumps) <= SECONDS_FOR_JUMPS:
            break
    else:
        products = EXPONENTIAL_PRODUCTS * entries * size**2
        if products * budget.SECONDS_PER_DENSE_PRODUCT <= MOST_SECONDS:
            return _by_exponential(part)
        while seconds(jumps) > MOST_SECONDS and jumps > 1:
            jumps *= 0.9
    budget.spend(seconds(jumps), "a clock's period")
    return _by_jumps(part, math.ceil(jumps))


def _reached(part: Subordinated) -> Mask:
    """Return the states of the whole chain in which the next period can begin."""
    return np.asarray(sum(outlet.sum(axis=0) for outlet in (part.exits, *part.firings)) > 0)


def moves_from_entries(part: Subordinated, ages: Floats) -> Floats:
    """Return age x entry x state: where the subordinated chain is, if it has not been left."""
    size, means = len(part.states), part.rates.fastest * ages
    count = math.ceil(means.max() + poisson.reach(means.max()))
    if size <= SMALL or not means.any() or count * len(part.entries) * size > MOST_NUMBERS:
        return _advanced(part.rates, tuple(part.entries), ages, False)[0]
    jump, after = _jump_matrix(part, part.rates.fastest), [np.eye(size)[part.entries]]
    for _ in range(count):
        after.append(after[-1] @ jump)
    shares = poisson.probabilities(np.arange(count + 1.0), np.maximum(means, NEGLIGIBLE)[:, None])
    budget.spend(shares.size * after[0].size * budget.SECONDS_PER_DENSE_PRODUCT, "a clock's period")
    return np.asarray(np.tensordot(shares, after, 1))


def _jump_matrix(part: Subordinated, speed: float) -> sparse.csr_array:
    """Return the probabilities of one jump of the uniformized chain, which is not left."""
    inner = part.inner - sparse.diags_array(part.inner.diagonal())
    return sparse.csr_array((inner + sparse.diags_array(speed - part.rates.exits[:-1])) / speed)


def _advanced(rates: Rates, entries: tuple[int, ...], ages: Floats, sums: bool) -> list[Floats]:
    """Return the probabilities by age, entry and state, and with `sums` their integrals too."""
    identity = np.eye(rates.size)
    rows, times = np.tile(identity[list(entries)], (len(ages), 1)), ages.repeat(len(entries))
    budget.spend(60 * rows.size * rates.size * budget.SECONDS_PER_DENSE_PRODUCT, "a clock's period")
    found = expm.advance(rates, rows, times, identity if sums else None)
    parts = [found.moves] if found.earnings is None else [found.moves, found.earnings]
    return [part.reshape(len(ages), len(entries), -1)[..., :-1] for part in parts]


def _by_exponential(part: Subordinated) -> PeriodMeans:
    matrix = tuple(map(tuple, part.rates.dense()))
    fired, times, noted = _exponential_means(part.race, matrix, tuple(part.entries))
    for estimate in noted:
        error_estimates.note(*estimate)
    finite = np.where(np.isfinite(times), times, 0.0)
    ends = finite @ part.exits + sum(f @ to for f, to in zip(fired, part.firings, strict=True))

    def totals(periods: Floats) -> tuple[Floats, Floats]:
        return periods[periods > 0] @ times[periods > 0], periods @ fired

    neglected = math.exp(-part.race.tail_hazard) if part.race.random else 0.0
    return PeriodMeans(sparse.csr_array(ends), times.sum(axis=1), totals, neglected)


@lru_cache(maxsize=256)  # the states of a semi-Markov chain are often alike
def _exponential_means(
    race: Race, matrix: tuple[tuple[float, ...], ...], entries: tuple[int, ...]
) -> tuple[Floats, Floats, list[error_estimates.ErrorEstimate]]:
    """Return clock x entry x state of the firings, entry x state of the times, and the errors."""
    rates = Rates(np.array(matrix) if len(matrix) <= 64 else sparse.csc_array(np.array(matrix)))

    def at(ages: Floats) -> Floats:
        return np.stack(_advanced(rates, entries, ages, True), axis=1).reshape(len(ages), -1)

    with error_estimates.gathered() as noted:
        means = race.expected(at, 1 / (rates.fastest or NEGLIGIBLE))
        means = means.reshape(len(race.times), 2, len(entries), -1)
        times, last = means[:, 1].sum(axis=0), race.end(race.tail_hazard)
        if last < race.deadline:  # the periods that last longer stay where they are by then
            there, so_far = at(np.array([last])).reshape(2, *times.shape)
            left, beyond, error = race.tail()
            times = times + left * so_far + np.where(there > 0, there * beyond, 0.0)
            errors = np.where(np.isfinite(times), there * error, 0.0)
            reason = "a clock's tail is too heavy to integrate"
            error_estimates.note(
                relative_error(errors, np.where(np.isfinite(times), times, 1)), reason
            )
    return means[:, 0], times, noted


def _by_jumps(part: Subordinated, most: int) -> PeriodMeans:
    """Follow up to so many jumps of the uniformized chain. Any further ones change no state."""
    race, size = part.race, len(part.states)
    speed = part.rates.fastest or 1 / race.end(1.0)
    means = race.expected(partial(_jump_probabilities, most, speed), 1 / speed)
    counts = means[:, :-1]  # clock x number of jumps, the last for that many or more
    at_least = counts.sum(axis=0)[::-1].cumsum()[::-1]
    sojourns = np.append(at_least[1:], max(means[:, -1].sum() - most * at_least[-1], 0.0)) / speed
    jump, weights = _jump_matrix(part, speed), np.vstack([sojourns, counts]).T.copy()
    ends = _polynomial(jump, weights, [part.exits, *part.firings])[part.entries]
    durations = _polynomial(jump, weights, [sparse.csr_array(np.ones((size, 1)))])[part.entries]

    def totals(periods: Floats) -> tuple[Floats, Floats]:
        after, back = np.zeros((most + 1, size)), jump.T.tocsr()
        after[0, part.entries] = periods
        for count in range(most):
            after[count + 1] = back @ after[count]
        return sojourns @ after, counts @ after

    beyond = race.tail()[1] if race.end(race.tail_hazard) < race.deadline else 0.0
    neglected = at_least[-1] + (sojourns[-1] + beyond) / sojourns.sum()
    return PeriodMeans(ends, durations.toarray().ravel(), totals, float(neglected))


def _jump_probabilities(most: int, speed: float, ages: Floats) -> Floats:
    """Return the probability of each count below `most`, that of more, and their mean count."""
    means = speed * ages[:, None]
    bounded = means.clip(NEGLIGIBLE, 10 * most + 1000)  # beyond which they are all zero
    fewer = poisson.probabilities(np.arange(float(most)), bounded)
    return np.hstack(
        [fewer, special.gammainc(most, means), means * special.gammainc(most - 1, means)]
    )


def _polynomial(
    jump: sparse.csr_array, weights: Floats, outlets: list[sparse.csr_array]
) -> sparse.csr_array:
    """Return the sum over n and k of ``weights[n, k] * jump**n @ outlets[k]``."""
    from markovsd.solvers.numerics import kernels

    size, arcs = jump.shape[0], jump.tocoo()
    reach = np.tile(np.arange(size), (2, 1))
    np.minimum.at(reach[0], arcs.col, arcs.row)
    np.maximum.at(reach[1], arcs.col, arcs.row)
    reach = np.array([np.minimum.accumulate(reach[0, ::-1])[::-1], np.maximum.accumulate(reach[1])])
    stacked = sparse.vstack(outlets, "csc")
    used = np.flatnonzero(np.diff(stacked.indptr))
    blocks = [sparse.csc_array((size, 0))]
    for first in range(0, len(used), WIDTH):
        block = stacked[:, used[first : first + WIDTH]].tocoo()
        cells = np.array([*np.divmod(block.row, size), block.col], dtype=int)
        arguments = weights, cells, block.data, reach, block.shape[1]
        blocks.append(sparse.csc_array(kernels.polynomial(kernels.unsigned(jump), *arguments)))
    found = sparse.hstack(blocks, "coo")
    return sparse.csr_array((found.data, (found.row, used[found.col])), outlets[0].shape)
