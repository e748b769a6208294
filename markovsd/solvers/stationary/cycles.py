"""The long run of a large repeating process, by going round its cycle with no matrix of it.

The rounds are mixed as by Anderson (1965), "Iterative procedures for nonlinear integral
equations", J. ACM 12, on logarithms, so that small probabilities stay positive and count as much
as large ones. As in `gauss_seidel`, two unlike starts must come to agree on every probability.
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

SHORT = 5  # jumps in a round, below which it is worth a long run of its own
MEMORY = 25  # rounds that are mixed
MOST_ROUNDS = 600
PATIENCE = 40  # rounds that may pass with no progress


def one_round(process: PiecewiseChain, probabilities: Floats, options: Options) -> Floats:
    """Return the distribution a cycle later."""
    fine = replace(options, method="auto", dt=None, tolerance=max(options.tolerance / 1000, 1e-13))
    begun = replace(process, start=probabilities)
    return np.asarray(segments.evaluate(begun, np.array([process.period]), None, fine).values[0])


def settled(process: PiecewiseChain, lasting: Mask, options: Options) -> Floats | None:
    """Return the distribution on some states that a round leaves as it is, if it is found."""
    jumps = sum(segment.rates.at(0).fastest * segment.duration for segment in process.segments)
    even = lasting / lasting.sum()
    if jumps >= SHORT:
        single = np.where(np.arange(process.size) == lasting.argmax(), 1.0, 1e-30 * even)
        found = _agreed(partial(one_round, process, options=options), single, even, options)
        if found is not None:
            return found
    # Balancing settles what is slow by itself, so its starts need not lie so far apart.
    tilted = even * np.geomspace(1, 1e-3, process.size)
    balance = partial(_balanced_round, process, options=options)
    return _agreed(balance, tilted / tilted.sum(), even, options)


def _agreed(
    step: Callable[[Floats], Floats], first: Floats, second: Floats, options: Options
) -> Floats | None:
    """Go on from two starts until they agree, or make no more progress."""
    from markovsd.solvers.numerics import kernels

    gaps = list[float]()
    with progress("long run") as report:
        for (one, change), (other, _) in zip(
            _mixed(step, first), _mixed(step, second), strict=True
        ):
            gaps.append(max(kernels.largest_gap(one, other), change))
            stalled = min(gaps[-PATIENCE:]) > min(gaps[:-PATIENCE], default=np.inf) / 2
            if gaps[-1] <= options.tolerance / 4 or stalled or len(gaps) == MOST_ROUNDS:
                break
            report(len(gaps))
    if gaps[-1] > max(options.tolerance, 1e-7):
        return None
    error_estimates.note(4 * gaps[-1], "the cycles settle no further")
    return np.asarray(one)


def _balanced_round(process: PiecewiseChain, probabilities: Floats, options: Options) -> Floats:
    """Go round once, then rescale each state so that the round's flows would balance.

    A short round hardly moves what is slow, and this moves it all the way. It is aggregation over
    the time in the cycle: Stewart (1994), "Introduction to the Numerical Solution of Markov
    Chains", Princeton, section 6.3.
    """
    from markovsd.solvers.transient import uniformization

    fine = replace(options, tolerance=max(options.tolerance / 1000, 1e-13))
    stays, flows = np.zeros(process.size), sparse.csc_array((process.size,) * 2)
    for segment in process.segments:
        rates, span = segment.rates.at(0), np.array([segment.duration])
        problems = (
            Problem(rates, probabilities, span, None, own, 0, fine) for own in (True, False)
        )
        spent, probabilities = [uniformization.solve(problem).values[0] for problem in problems]
        stays += spent
        flows += _by_rows(rates.columns, spent)
        if segment.move is not None:
            leaving = segment.move - sparse.diags_array(segment.move.diagonal())
            flows += _by_rows(sparse.csc_array(leaving), probabilities)
        probabilities = segment.moved(probabilities)
    stays = np.maximum(stays, 1e-300)
    flows.eliminate_zeros()
    shares = long_run.limit(
        Rates(_by_rows(flows, 1 / stays)), probabilities, options.tolerance / 10
    )
    scaled = probabilities * shares / stays
    return np.asarray(scaled / scaled.sum())


def _by_rows(matrix: sparse.csc_array, factors: Floats) -> sparse.csc_array:
    scaled = matrix.data * factors[matrix.indices]
    return sparse.csc_array((scaled, matrix.indices, matrix.indptr), shape=matrix.shape)


def _mixed(step: Callable[[Floats], Floats], start: Floats) -> Iterator[tuple[Floats, float]]:
    """Yield better and better distributions, each with the largest relative change of its round."""
    ends, changes = deque[Floats](maxlen=MEMORY), deque[Floats](maxlen=MEMORY)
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
            leap = (shares / lengths) @ np.diff(np.array(ends), axis=0)
            start = after * np.exp(-leap / max(1.0, np.abs(leap).max() / 3))
            start /= start.sum()
