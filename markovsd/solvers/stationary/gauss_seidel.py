"""The stationary distribution of a large chain by iteration.

Gauss-Seidel sweeps, forward or symmetric, or cycles that also solve for the flow between groups
of states: Horton and Leutenegger (1994), "A multi-level solution algorithm for steady-state
Markov chains", SIGMETRICS.

A small change per sweep proves nothing when the chain is nearly decomposable. So two
iterations run, one from a single state and one from the uniform distribution. The answer is
accepted only once they agree on every probability: a slow mode would keep them apart.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from markovsd._common import budget
from markovsd._common.arrays import Floats, Integers
from markovsd._common.progress import progress
from markovsd.solvers.numerics import kernels
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import gth

WINDOW = 10  # iterations over which the speed of convergence is measured
THREADED_ENTRIES = 200_000  # from which a sweep takes longer than passing it to a thread
COARSEST = 200  # states, up to which dense elimination is faster than another level


Improvement: TypeAlias = Callable[[Rates, Floats], Floats]


def stationary(rates: Rates, tolerance: float, limit: int, method: Improvement) -> Floats | None:
    """Return the distribution, or None once it is clear that `limit` iterations are too few."""
    improve, difference = partial(method, rates), kernels.largest_relative_difference
    uniform = np.full(rates.size, 1 / rates.size)
    single = uniform * 1e-200
    single[rates.columns.indices[0]] = 1.0  # it leads to the first state, so a sweep reads it first
    probabilities, gaps = [single, uniform], list[float]()
    work = 4 * rates.entries * budget.SECONDS_PER_ENTRY
    with ThreadPoolExecutor(2) as pool, progress("long run", work=work) as report:
        mapper = pool.map if rates.entries > THREADED_ENTRIES else map
        for done in range(limit):
            previous, probabilities = probabilities, list(mapper(improve, probabilities))
            gaps.append(difference(*probabilities))
            if gaps[-1] <= tolerance and difference(previous[0], probabilities[0]) <= tolerance:
                return probabilities[0]
            if not math.isfinite(gaps[-1]) or _stalled(gaps, tolerance, limit):
                return None
            report(done)
    return None


def _stalled(gaps: list[float], tolerance: float, limit: int) -> bool:
    if len(gaps) < max(3 * WINDOW, limit // 10):
        return False
    speed = math.log((gaps[-WINDOW - 1] + 1e-300) / (gaps[-1] + 1e-300)) / WINDOW
    return speed * (limit - len(gaps)) < math.log(gaps[-1] / tolerance + 1e-300)


def forward(rates: Rates, probabilities: Floats) -> Floats:
    """Sweep twice in the order of the states, which suits that of their exploration."""
    return symmetric(rates, probabilities, reverse=False)


def symmetric(rates: Rates, probabilities: Floats, reverse: bool = True) -> Floats:
    """Sweep forwards, and then in the reverse order unless `reverse` is false."""
    probabilities = probabilities.copy()
    for backwards in False, reverse:
        kernels.sweep(kernels.unsigned(rates.columns), rates.exits, probabilities, backwards)
    probabilities /= probabilities.sum()
    return probabilities


def multilevel(rates: Rates, probabilities: Floats) -> Floats:
    """Smooth, solve the aggregated chain, and rescale each aggregate to its probability."""
    if rates.size <= COARSEST:
        return gth.stationary(rates.dense())
    probabilities = np.maximum(symmetric(rates, probabilities), 1e-300)
    count, group = _aggregates(rates)
    mass = np.bincount(group, probabilities).astype(float)
    within = probabilities / mass[group]
    sources, targets, values = rates.arcs()
    flows = np.maximum(values * within[sources], 1e-300)
    coarse = Rates.from_arcs(count, group[sources], group[targets], flows)
    return symmetric(rates, within * multilevel(coarse, mass)[group])


def _aggregates(rates: Rates) -> tuple[int, Integers]:
    """Group each state with the one that it most likely moves to."""
    sources, targets, values = rates.arcs()
    largest = np.zeros(rates.size)
    np.maximum.at(largest, sources, values)
    is_largest = values == largest[sources]
    successor = np.empty(rates.size, np.int32)
    successor[sources[is_largest]] = targets[is_largest]
    links = np.ones(rates.size), successor, np.arange(rates.size + 1, dtype=np.int32)
    count, group = connected_components(sparse.csr_array(links, (rates.size,) * 2), directed=False)
    return count, group
