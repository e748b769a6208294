"""Simulate many runs of a process side by side, a jump of each at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from markovsd._common.arrays import Floats, Integers
from markovsd.simulation.tally import Tally
from markovsd.solvers.numerics.quadrature import gauss
from markovsd.solvers.numerics.rates import Rates, VaryingRates
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment
from markovsd.solvers.transient.survey import surveyed

SLICES = 400  # in which rates that change with time are held at their means


def run_process(
    process: PiecewiseChain, times: Floats, runs: int, random: np.random.Generator
) -> Tally:
    """Simulate a batch of runs up to the last time."""
    tally, horizon = Tally(times), times[-1] * (1 + 1e-13)
    states: Integers = random.choice(process.size, runs, p=process.start / process.start.sum())
    down, ever_down = np.zeros((2, runs), dtype=bool)
    for _, index, origin in process.visits():
        if origin > horizon:
            break
        segment = process.segments[index]
        tally.record(np.full(runs, origin), down, segment.down[states], ever_down)
        end = min(origin + segment.duration, horizon)
        for start, stop, rates in _slices(segment, origin, end, times):
            jump, going, clocks = _Jump(rates.columns), np.arange(runs), np.full(runs, start)
            while len(going):
                with np.errstate(divide="ignore"):
                    clocks += random.standard_exponential(len(going)) / rates.exits[states[going]]
                going, clocks = going[clocks < stop], clocks[clocks < stop]
                before, ever = states[going], ever_down[going]
                states[going] = after = jump(before, random)
                tally.record(clocks, segment.down[before], segment.down[after], ever)
                ever_down[going] = ever
                tally.events += len(going)
        down = segment.down[states]
        if segment.move is not None:
            states = _Jump(segment.move)(states, random)
    return tally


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


class _Jump:
    """Draws a column for each row asked for, in proportion to the row's entries."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.rows = sparse.csr_array(matrix)
        owners = np.repeat(np.arange(self.rows.shape[0]), np.diff(self.rows.indptr))
        self.running = np.append(0.0, np.cumsum(self.rows.data / self.rows.sum(axis=1)[owners]))

    def __call__(self, states: Integers, random: np.random.Generator) -> Integers:
        first, last = self.rows.indptr[states], self.rows.indptr[states + 1] - 1
        places = np.searchsorted(self.running, self.running[first] + random.random(len(states)))
        return np.asarray(self.rows.indices[np.clip(places - 1, first, last)])
