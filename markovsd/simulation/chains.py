"""A chain or a mission as compiled code reads it: epochs, in each of which the rates are constant.

An epoch is five reals: its length, then where its rates, its closing move (or -1), its states and
the next epoch stand. A matrix is a pair of reals for each row, its total and where it starts, and
then a target and a value for each entry. A state is its capacity, its reward and its damage.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, takewhile
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd.simulation.compiler import step
from markovsd.solvers.numerics.quadrature import gauss
from markovsd.solvers.numerics.rates import Rates, VaryingRates
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment
from markovsd.solvers.transient.survey import surveyed

LENGTH, RATES, MOVE, STATES, NEXT = range(5)
SLICES = 400  # in which rates that change with time are held at their means
AddReals: TypeAlias = Callable[[ArrayLike], int]


def enter_chain(
    process: PiecewiseChain,
    capacities: Sequence[Floats],
    rewards: Sequence[Floats],
    times: Floats,
    add: AddReals,
) -> tuple[int, int]:
    """Enter a process, with a vector of each kind for each segment.

    Return where its initial distribution and its first epoch stand.
    """
    damage = _damage(process)
    states = [add(np.column_stack([*own, damage])) for own in zip(capacities, rewards, strict=True)]
    moves = [-1 if own.move is None else _matrix(own.move, add) for own in process.segments]
    epochs: list[list[float]] = []
    if not process.varying:
        for index, own in enumerate(process.segments):
            rates = _matrix(own.rates.at(0).columns, add)
            epochs.append([own.duration, rates, moves[index], states[index]])
    else:
        horizon = times[-1] * (1 + 1e-9) or 1.0
        for _, index, origin in takewhile(lambda visit: visit[2] <= horizon, process.visits()):
            end = origin + process.segments[index].duration
            for low, high, mean in _slices(
                process.segments[index], origin, min(end, horizon), times
            ):
                move = moves[index] if high == end else -1
                epochs.append([high - low, _matrix(mean.columns, add), move, states[index]])
                budget.require_memory(
                    3 * len(epochs) * mean.entries, "simulating", "use method='ode'"
                )
    first = add([])
    following = [*range(1, len(epochs)), 0 if process.varying else process.loop or 0]
    add([[*epoch, first + 5 * after] for epoch, after in zip(epochs, following, strict=True)])
    return _matrix(process.start[None], add), first


def _matrix(matrix: Any, add: AddReals) -> int:
    rows = sparse.csr_array(matrix)
    entries = add(np.column_stack([rows.indices, rows.data]))
    return add(np.column_stack([np.append(rows.sum(axis=1), 0), entries + 2 * rows.indptr]))


def _damage(process: PiecewiseChain) -> Floats:
    """Return how many transitions nearer to a down state each state is than the likeliest start."""
    sources, targets = np.hstack([segment.rates.ends() for segment in process.segments]).astype(
        np.int32
    )
    down = np.flatnonzero(np.any([segment.down for segment in process.segments], axis=0))
    if not len(down):
        return np.zeros(process.size)
    backwards = sparse.csr_array((np.ones(len(sources)), (targets, sources)), (process.size,) * 2)
    steps = csgraph.dijkstra(backwards, indices=down, unweighted=True, min_only=True)
    steps = np.minimum(steps, process.size)
    return np.asarray(np.maximum(steps[process.start.argmax()] - steps, 0.0))


def _slices(
    segment: Segment, start: float, stop: float, times: Floats
) -> Iterator[tuple[float, float, Rates]]:
    """Yield stretches of a segment, each with constant rates: the means of any that change."""
    rates = segment.rates
    if not isinstance(rates, VaryingRates):
        yield start, stop, rates
        return
    grids = np.linspace(0, times[-1], SLICES), times[-1] * np.geomspace(1e-30, 1, SLICES // 2)
    breaks = np.array(
        [start, *(surveyed(rates, start, stop) if start < stop else rates).breaks, stop]
    )
    between = np.linspace(breaks[:-1], breaks[1:], 4, endpoint=False).ravel()
    knots = np.unique(np.clip(np.concatenate([*grids, times, between, [stop]]), start, stop))
    nodes, weights = gauss(4)
    for low, high in pairwise(knots):
        means = weights @ np.array([rates.values(low + (high - low) * node) for node in nodes])
        yield low, high, Rates.from_arcs(rates.size, rates.sources, rates.targets, means)


@step
def pick(reals: Floats, matrix: int, row: int, share: float) -> int:
    """Return where the entry stands at which a row's running total passes a share of its sum."""
    left = share * reals[matrix + 2 * row]
    entry, last = int(reals[matrix + 2 * row + 1]), int(reals[matrix + 2 * row + 3]) - 2
    while entry < last and left >= reals[entry + 1]:
        left -= reals[entry + 1]
        entry += 2
    return entry


@step
def worse_move(reals: Floats, epoch: int, state: int, wanted: int) -> int:
    """Return where the `wanted` move that adds damage stands, or with -1 how many there are."""
    matrix, damages = int(reals[epoch + RATES]), int(reals[epoch + STATES]) + 2
    count = 0
    for entry in range(int(reals[matrix + 2 * state + 1]), int(reals[matrix + 2 * state + 3]), 2):
        if reals[damages + 3 * int(reals[entry])] > reals[damages + 3 * state]:
            if count == wanted:
                return entry
            count += 1
    return count
