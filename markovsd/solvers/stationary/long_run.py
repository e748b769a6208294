"""The limiting distribution of a chain, and its mean times until absorption.

Both come down to the stationary distribution of an irreducible chain. A chain that is
absorbed is made irreducible by regeneration: it restarts after absorption. That keeps a
mean time of 1e30 as well conditioned as any other.
"""

from functools import partial

import numpy as np

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import SolverError
from markovsd.solvers.numerics.connectivity import components, reachable
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import gth

DENSE_LIMIT = 300  # states, up to which dense elimination is faster than loading numba
MIN_ABSORPTION = 1e-275  # for each step; below it the probabilities underflow


def stationary(rates: Rates, tolerance: float) -> Floats:
    """Solve an irreducible chain, trying the methods from the cheapest up."""
    if rates.size <= DENSE_LIMIT:
        return gth.stationary(rates.dense())
    from markovsd.solvers.numerics import elimination
    from markovsd.solvers.stationary import gauss_seidel

    def iterate(rounds: int, method: gauss_seidel.Improvement) -> Floats | None:
        return gauss_seidel.stationary(rates, tolerance / 10, rounds, method)

    def eliminate(seconds: float) -> Floats | None:
        factors = elimination.factorise(rates, 0.0, seconds)
        return factors.stationary() if factors else None

    for attempt in (
        partial(iterate, 100, gauss_seidel.forward),
        partial(iterate, 300, gauss_seidel.symmetric),
        partial(eliminate, 3.0),
        partial(iterate, 1000, gauss_seidel.multilevel),
        partial(eliminate, 600.0),
        partial(iterate, 30_000, gauss_seidel.symmetric),
    ):
        probabilities = attempt()
        if probabilities is not None:
            return probabilities
    raise SolverError(
        f"the long run of this {rates.size:,}-state chain is out of reach: iteration stalls and "
        "elimination fills in; ask for a finite time, or shrink the model"
    )


def limit(rates: Rates, start: Floats, tolerance: float) -> Floats:
    """Return the limit of the distribution from `start`."""
    component, closed = components(rates)
    if closed.all() and component.min() == component.max():
        return stationary(rates, tolerance)
    seen = reachable(rates, start > 0)
    ends = np.flatnonzero(closed & seen)
    _, classes, sizes = np.unique(component[ends], return_inverse=True, return_counts=True)
    shares = np.ones(1)
    if len(sizes) > 1:
        _, shares = _regenerate(rates, start, seen & ~closed, ends, classes, tolerance)
    probabilities = np.zeros(rates.size)
    probabilities[ends] = shares[classes]
    for index in np.flatnonzero(sizes > 1):
        members = component == component[ends[np.argmax(classes == index)]]
        probabilities[members] *= stationary(rates.within(members), tolerance)
    return probabilities


def occupancy(rates: Rates, start: Floats, goal: Mask, tolerance: float) -> Floats:
    """Return the mean time in each state before the absorbing `goal`; inf if that is uncertain."""
    seen = reachable(rates, start > 0)
    if np.any(components(rates)[1] & seen & ~goal):
        return np.full(rates.size, np.inf)
    ends = np.flatnonzero(goal & seen)
    return _regenerate(rates, start, seen & ~goal, ends, np.zeros_like(ends), tolerance)[0]


def _regenerate(
    rates: Rates, start: Floats, visited: Mask, ends: Integers, classes: Integers, tolerance: float
) -> tuple[Floats, Floats]:
    """Return the mean time in each transient state `visited`, and each class's probability."""
    count, exits = int(visited.sum()), int(classes.max()) + 1
    number = np.cumsum(visited) - 1
    number[ends] = count + classes
    restart, uniformization_rate = count + exits, rates.fastest or 1.0
    sources, targets, values = rates.arcs()
    kept, starts = visited[sources], np.flatnonzero(start)
    cycle = Rates.from_arcs(
        restart + 1,
        np.concatenate([number[sources[kept]], count + np.arange(exits), [restart] * len(starts)]),
        np.concatenate([number[targets[kept]], [restart] * exits, number[starts]]),
        np.concatenate([values[kept] / uniformization_rate, np.ones(exits), start[starts]]),
    )
    probabilities = stationary(cycle, tolerance)
    cycles = probabilities[count:restart].sum()
    if cycles < MIN_ABSORPTION:
        raise SolverError("the chain takes over 1e275 steps to be absorbed: beyond floating point")
    times = np.zeros(rates.size)
    times[visited] = probabilities[:count] / cycles / uniformization_rate
    return times, probabilities[count:restart] / cycles
