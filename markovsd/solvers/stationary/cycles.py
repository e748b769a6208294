"""The long run of a large periodic process, by iterating its cycle with no matrix of it.

The iteration is accelerated as by Anderson (1965), "Iterative procedures for nonlinear integral
equations", J. ACM 12, on logarithms, so that small probabilities stay positive and count as much as
large ones. As in `gauss_seidel`, two different starts must agree on every probability.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from markovsd._common import error_estimates
from markovsd._common.arrays import NEGLIGIBLE, Floats, Mask
from markovsd._common.progress import progress
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import long_run
from markovsd.solvers.transient import segments
from markovsd.solvers.transient.piecewise import PiecewiseChain
from markovsd.solvers.transient.problem import Options, Problem

MIN_JUMPS = 5  # in a cycle, below which plain iteration is slow and aggregation is used
HISTORY = 25  # cycles that Anderson acceleration combines
MAX_CYCLES = 600
STALL_CYCLES = 40  # cycles without progress, after which the iteration stops
ACCEPTABLE_GAP = 1e-7  # a stalled iteration this close is returned, with its error noted


def _tightened(options: Options) -> Options:
    """Return the options for one cycle, whose errors add up over many. Rounding sets a floor."""
    return replace(options, tolerance=max(options.tolerance / 1000, 1e-13))


def after_one_cycle(process: PiecewiseChain, probabilities: Floats, options: Options) -> Floats:
    """Return the distribution a cycle later."""
    fine = replace(_tightened(options), method="auto", dt=None)
    begun = replace(process, start=probabilities)
    return np.asarray(segments.evaluate(begun, np.array([process.period]), None, fine).values[0])


def periodic_distribution(process: PiecewiseChain, states: Mask, options: Options) -> Floats | None:
    """Return the distribution on the recurrent `states` that a cycle leaves unchanged, or None."""
    jumps = sum(segment.rates.at(0).fastest * segment.duration for segment in process.segments)
    uniform = states / states.sum()
    if jumps >= MIN_JUMPS:
        single = np.where(np.arange(process.size) == states.argmax(), 1.0, 1e-30 * uniform)
        plain_cycle = partial(after_one_cycle, process, options=options)
        if (found := _iterate_from_two_starts(plain_cycle, single, uniform, options)) is not None:
            return found
    # Aggregation resolves the slow modes itself, so its two starts can be closer together.
    tilted = uniform * np.geomspace(1, 1e-3, process.size)
    balance = partial(_aggregated_cycle, process, options=options)
    return _iterate_from_two_starts(balance, tilted / tilted.sum(), uniform, options)


def _iterate_from_two_starts(
    step: Callable[[Floats], Floats], first: Floats, second: Floats, options: Options
) -> Floats | None:
    """Iterate from two distributions until they agree, or stop improving."""
    from markovsd.solvers.numerics import kernels

    gaps = list[float]()
    with progress("long run") as report:
        iterates = zip(_anderson(step, first), _anderson(step, second), strict=True)
        for (one, change), (other, _) in iterates:
            gaps.append(max(kernels.largest_relative_difference(one, other), change))
            stalled = min(gaps[-STALL_CYCLES:]) > min(gaps[:-STALL_CYCLES], default=np.inf) / 2
            if gaps[-1] <= options.tolerance / 4 or stalled or len(gaps) == MAX_CYCLES:
                break
            report(len(gaps))
    if gaps[-1] > max(options.tolerance, ACCEPTABLE_GAP):
        return None
    error_estimates.note(4 * gaps[-1], "the iteration over cycles converges no further")
    return np.asarray(one)


def _aggregated_cycle(process: PiecewiseChain, probabilities: Floats, options: Options) -> Floats:
    """Solve one cycle, then rescale each state so that the flows of the cycle balance.

    A short cycle hardly changes the slow modes, and this step solves for them. It is aggregation
    over the time in the cycle: Stewart (1994), "Introduction to the Numerical Solution of Markov
    Chains", Princeton, section 6.3.
    """
    from markovsd.solvers.transient import uniformization

    fine = _tightened(options)
    occupancy, flows = np.zeros(process.size), sparse.csc_array((process.size,) * 2)
    for segment in process.segments:
        rates, span = segment.rates.at(0), np.array([segment.duration])
        problem = Problem(rates, probabilities, span, options=fine)
        spent = uniformization.solve(replace(problem, accumulate=True)).values[0]
        probabilities = uniformization.solve(problem).values[0]
        occupancy += spent
        flows += _scale_rows(rates.columns, spent)
        if segment.move is not None:
            leaving = segment.move - sparse.diags_array(segment.move.diagonal())
            flows += _scale_rows(sparse.csc_array(leaving), probabilities)
        probabilities = segment.moved(probabilities)
    occupancy = np.maximum(occupancy, 1e-300)
    flows.eliminate_zeros()
    aggregated = Rates(_scale_rows(flows, 1 / occupancy))
    shares = long_run.limit(aggregated, probabilities, options.tolerance / 10)
    scaled = probabilities * shares / occupancy
    return np.asarray(scaled / scaled.sum())


def _scale_rows(matrix: sparse.csc_array, factors: Floats) -> sparse.csc_array:
    scaled = matrix.data * factors[matrix.indices]
    return sparse.csc_array((scaled, matrix.indices, matrix.indptr), shape=matrix.shape)


def _anderson(step: Callable[[Floats], Floats], start: Floats) -> Iterator[tuple[Floats, float]]:
    """Yield accelerated iterates, each with the largest relative change in its cycle."""
    ends, changes = deque[Floats](maxlen=HISTORY), deque[Floats](maxlen=HISTORY)
    while True:
        after = step(start)
        end = np.log(after + NEGLIGIBLE)
        change = end - np.log(start + NEGLIGIBLE)
        size = float(np.abs(change).max())
        yield after, size
        if size > 1:  # too far off for a linear model to hold
            ends.clear()
            changes.clear()
        ends.append(end)
        changes.append(change)
        start = after
        if len(ends) > 1:
            differences = np.diff(np.array(changes), axis=0)
            lengths = np.linalg.norm(differences, axis=1) + NEGLIGIBLE
            differences /= lengths[:, None]
            shares = np.linalg.lstsq(differences @ differences.T, differences @ change, 1e-14)[0]
            correction = (shares / lengths) @ np.diff(np.array(ends), axis=0)
            start = after * np.exp(-correction / max(1.0, np.abs(correction).max() / 3))
            start /= start.sum()
