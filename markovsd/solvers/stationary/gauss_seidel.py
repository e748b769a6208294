"""The stationary distribution of a large chain by iteration.

Plain symmetric Gauss-Seidel sweeps, or cycles that also solve for the flow between groups
of states: Horton and Leutenegger (1994), "A multi-level solution algorithm for steady-state
Markov chains", SIGMETRICS.

A small change per sweep proves nothing when the chain is nearly decomposable. So two
iterations run, one from a single state and one from all states alike, and the answer
stands only once they agree on every probability: a slow mode would keep them apart.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from markovsd._common.arrays import Floats, Integers
from markovsd._common.progress import progress
from markovsd.solvers.numerics import kernels
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import gth

WINDOW = 10  # rounds over which the speed of convergence is measured


def stationary(rates: Rates, tolerance: float, rounds: int, multilevel: bool) -> Floats | None:
    """Return the distribution, or None once it is clear that `rounds` will not do."""
    improve: Callable[[Floats], Floats] = partial(_cycle if multilevel else _smooth, rates)
    even = np.full(rates.size, 1 / rates.size)
    single = even * 1e-200
    single[-1] = 1.0  # a sweep reads the last state before it overwrites it
    probabilities, gaps = [single, even], list[float]()
    with ThreadPoolExecutor(2) as pool, progress("long run") as report:
        mapper = pool.map if rates.entries > 200_000 else map
        for done in range(rounds):
            previous, probabilities = probabilities, list(mapper(improve, probabilities))
            gaps.append(kernels.largest_gap(*probabilities))
            if (
                gaps[-1] <= tolerance
                and kernels.largest_gap(previous[0], probabilities[0]) <= tolerance
            ):
                return probabilities[0]
            if not math.isfinite(gaps[-1]) or _stalled(gaps, tolerance, rounds):
                return None
            report(done)
    return None


def _stalled(gaps: list[float], tolerance: float, rounds: int) -> bool:
    if len(gaps) < max(3 * WINDOW, rounds // 10):
        return False
    speed = math.log((gaps[-WINDOW - 1] + 1e-300) / (gaps[-1] + 1e-300)) / WINDOW
    return speed * (rounds - len(gaps)) < math.log(gaps[-1] / tolerance + 1e-300)


def _smooth(rates: Rates, probabilities: Floats) -> Floats:
    probabilities = probabilities.copy()
    for backwards in False, True:
        kernels.sweep(kernels.unsigned(rates.columns), rates.exits, probabilities, backwards)
    probabilities /= probabilities.sum()
    return probabilities


def _cycle(rates: Rates, probabilities: Floats) -> Floats:
    """Smooth, solve the chain of groups, and rescale each group to its share."""
    if rates.size <= 200:
        return gth.stationary(rates.dense())
    probabilities = np.maximum(_smooth(rates, probabilities), 1e-300)
    count, group = _basins(rates)
    mass = np.bincount(group, probabilities).astype(float)
    within = probabilities / mass[group]
    sources, targets, values = rates.arcs()
    flows = np.maximum(values * within[sources], 1e-300)
    coarse = Rates.from_arcs(count, group[sources], group[targets], flows)
    return _smooth(rates, within * _cycle(coarse, mass)[group])


def _basins(rates: Rates) -> tuple[int, Integers]:
    """Group each state with the one that it most likely moves to."""
    sources, targets, values = rates.arcs()
    largest = np.zeros(rates.size)
    np.maximum.at(largest, sources, values)
    likeliest = values == largest[sources]
    successor = np.empty(rates.size, np.int32)
    successor[sources[likeliest]] = targets[likeliest]
    links = np.ones(rates.size), successor, np.arange(rates.size + 1, dtype=np.int32)
    count, group = connected_components(sparse.csr_array(links, (rates.size,) * 2), directed=False)
    return count, group
