"""Cut a chain or a mission into epochs, in each of which the rates are constant."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovsd._common import budget
from markovsd._common.arrays import Floats, Int64s
from markovsd.simulation.data.epochs import Epoch, SparseRows
from markovsd.simulation.timed_edges import TimedEdges
from markovsd.solvers.numerics.breakpoints import with_breakpoints
from markovsd.solvers.numerics.quadrature import gauss
from markovsd.solvers.numerics.rates import Rates, VaryingRates
from markovsd.solvers.regenerative.process import ClockedChain
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment

SLICES = 400  # of equal length, in which rates that change with time are held at their means
EARLIEST_SLICE = 1e-30  # of the run: more slices close in on a rate that is infinite at 0
PAST_THE_END = 1 + 1e-9  # so that a phase which begins at the last time has its epoch


def first_epoch(
    process: PiecewiseChain, capacities: Sequence[Floats], rewards: Sequence[Floats], times: Floats
) -> Epoch:
    """Link the epochs of a process, which has capacities and rewards for each segment."""
    damages = _damages(process)
    moves = [None if part.move is None else sparse_rows(part.move) for part in process.segments]
    epochs: list[Epoch] = []

    def add(index: int, length: float, rates: Rates, ends_segment: bool) -> None:
        epoch = Epoch(
            length=length,
            rates=sparse_rows(rates.columns),
            closing_move=moves[index] if ends_segment else None,
            capacities=capacities[index],
            rewards=rewards[index],
            damages=damages,
        )
        epochs.append(epoch)

    if not process.varying:
        for index, segment in enumerate(process.segments):
            add(index, segment.duration, segment.rates.at(0), True)
    else:
        horizon = times[-1] * PAST_THE_END or 1.0
        for _, index, start in takewhile(lambda visit: visit[2] <= horizon, process.visits()):
            segment = process.segments[index]
            end = start + segment.duration
            for low, high, rates in _slices(segment, start, min(end, horizon), times):
                add(index, high - low, rates, high == end)
                numbers = 3 * len(epochs) * rates.entries  # a column, a value and a row's share
                budget.require_memory(numbers, "simulating", "use method='ode'")
    after_last = epochs[0 if process.varying else process.loop or 0]
    for epoch, following in pairwise([*epochs, after_last]):
        epoch.following = following
    return epochs[0]


def rates_alone(chain: ClockedChain) -> PiecewiseChain:
    """Return a chain without its timed arcs."""
    return PiecewiseChain([Segment(chain.rates, chain.down)], chain.start)


def clocks_add_damage(chain: ClockedChain) -> bool:
    """Tell whether a timed arc leads to a state that is fewer rates away from a down state.

    Splitting forces only rates. It would then find some rare failures, miss the others, and give
    an interval that is too narrow.
    """
    steps = _steps_to_down(rates_alone(chain))
    sources, targets = np.array(chain.arcs[:2])[:, TimedEdges(chain).is_possible]
    return bool((steps[targets] < steps[sources]).any())


def sparse_rows(matrix: Any) -> SparseRows:
    """Return the record of a dense or a sparse matrix."""
    rows = sparse.csr_array(matrix)
    return SparseRows(
        totals=rows.sum(axis=1), starts=rows.indptr, columns=rows.indices, values=rows.data
    )


def _damages(process: PiecewiseChain) -> Int64s:
    """Return how many transitions nearer to a down state each state is than the usual start."""
    steps = _steps_to_down(process)
    return np.asarray(np.maximum(steps[process.start.argmax()] - steps, 0))


def _steps_to_down(process: PiecewiseChain) -> Int64s:
    ends = np.hstack([segment.rates.ends() for segment in process.segments])
    sources, targets = ends.astype(np.int32)
    down = np.flatnonzero(np.any([segment.down for segment in process.segments], axis=0))
    if not len(down):
        return np.zeros(process.size, np.int64)
    backwards = sparse.csr_array((np.ones(len(sources)), (targets, sources)), (process.size,) * 2)
    steps = csgraph.dijkstra(backwards, indices=down, unweighted=True, min_only=True)
    return np.asarray(np.minimum(steps, process.size), np.int64)


def _slices(
    segment: Segment, start: float, stop: float, times: Floats
) -> Iterator[tuple[float, float, Rates]]:
    """Yield stretches of a segment, each with constant rates: the means of any that change."""
    rates = segment.rates
    if not isinstance(rates, VaryingRates):
        yield start, stop, rates
        return
    early = times[-1] * np.geomspace(EARLIEST_SLICE, 1, SLICES // 2)
    inner = (with_breakpoints(rates, start, stop) if start < stop else rates).breaks
    breaks = np.array([start, *inner, stop])
    between = np.linspace(breaks[:-1], breaks[1:], 4, endpoint=False).ravel()
    grids = np.linspace(0, times[-1], SLICES), early, times, between, [stop]
    nodes, weights = gauss(4)
    for low, high in pairwise(np.unique(np.clip(np.concatenate(grids), start, stop))):
        means = weights @ np.array([rates.values(low + (high - low) * node) for node in nodes])
        yield low, high, Rates.from_arcs(rates.size, rates.sources, rates.targets, means)
