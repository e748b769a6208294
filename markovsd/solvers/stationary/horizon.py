"""Measures over an infinite horizon: the long run, the time to absorption, and total rewards."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import cast

import numpy as np
from scipy import sparse

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import ModelError, SolverError
from markovsd.solvers.numerics.connectivity import components, reachable
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import cycles, long_run
from markovsd.solvers.transient import segments, state_measures
from markovsd.solvers.transient.expm import Transfer
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure
from markovsd.solvers.transient.problem import Options

DENSE_CYCLE = 1200  # states, up to which the matrix of a cycle is faster than iteration
MAX_EXTENSIONS = 40  # of the horizon, each by a factor of 4: about 1e24 in all


def steady_state(process: PiecewiseChain, options: Options) -> PiecewiseChain:
    """Return the final or repeating part of a process, started in its long-run distribution."""
    if process.varying:
        raise ModelError(
            "a chain whose rates change with time has no long run, since nothing says that they "
            "settle; give a time t"
        )
    final = _final_part(process, options)
    if (found := _long_run_by_iteration(final, options)) is not None:
        return replace(final, start=found)
    rates = final.segments[0].rates.at(0) if final.loop is None else _embedded_chain(final, None)[0]
    return replace(final, start=long_run.limit(rates, final.start, options.tolerance))


def mean(process: PiecewiseChain, rewards: Sequence[RewardStructure], options: Options) -> Floats:
    """Return the long-run reward rates of a process: their mean over a cycle, if it has one."""
    if process.period == math.inf:
        return np.asarray(state_measures.read(process, np.zeros(1), rewards, options)[0])
    period = np.array([process.period])
    totals = state_measures.read(process, period, rewards, options, accumulate=True)
    return np.asarray(totals[0] / process.period)


def time_to_absorption(process: PiecewiseChain, options: Options) -> float:
    """Return the mean time until the last state, which is absorbing."""
    failed = process.segments[0].down
    rewards = [RewardStructure(np.asarray(~failed, dtype=float)[:, None])] * len(process.segments)
    plain = len(process.segments) == 1 and process.loop is None and not process.varying
    if not plain and (recurrent(process) & ~failed).any():  # `occupancy` checks a plain chain
        return math.inf
    if process.varying:
        end = np.array([_effective_horizon(process, ~failed, options)])
        return float(segments.evaluate(process, end, rewards, options, True).values[0, 0])
    lead_in = np.array([process.starts[process.final_index]])
    before = 0.0
    if lead_in[0]:
        before = segments.evaluate(process, lead_in, rewards, options, True).values[0, 0]
    final = _final_part(process, options)
    if (lifetime := _lifetime_by_iteration(final, rewards, options)) is not None:
        return float(before + lifetime)
    if final.loop is None:
        rates, up_time = final.segments[0].rates.at(0), np.ones(process.size)
    else:
        rates, up_time = _embedded_chain(final, rewards)
    visits = long_run.occupancy(rates, final.start, failed, options.tolerance)
    if np.isfinite(visits[0]):
        return float(before + visits @ up_time)
    if not plain:
        raise SolverError("the probability of failing in a cycle underflows")
    return math.inf


def total(process: PiecewiseChain, rewards: list[RewardStructure], options: Options) -> float:
    """Return the limit of one accumulated reward, which is never negative."""
    if process.varying:
        return _total_of_varying(process, rewards, options)
    index = process.final_index
    lead_in = np.array([process.starts[index]])
    before = state_measures.read(process, lead_in, rewards, options, accumulate=True)[0, 0]
    final = _final_part(process, options)
    if final.loop is None:
        rates, earned = final.segments[0].rates.at(0), np.ravel(cast(Floats, rewards[-1].weights))
    else:
        rates, earned = _embedded_chain(final, rewards[index:])
    closed = components(rates)[1]
    if earned[closed & reachable(rates, final.start > 0)].any():
        return math.inf
    visits = long_run.occupancy(rates, final.start, closed, options.tolerance)
    return float(before + visits @ earned)


def _total_of_varying(
    process: PiecewiseChain, rewards: list[RewardStructure], options: Options
) -> float:
    """Accumulate until the probability of the transient states is negligible."""
    is_recurrent = recurrent(process)
    horizon = _effective_horizon(process, ~is_recurrent, options)
    for reward in rewards[process.final_index :]:
        weights = reward.weights(horizon) if callable(reward.weights) else reward.weights
        if np.ravel(cast(Floats, weights))[is_recurrent].any():
            return math.inf
    return float(state_measures.read(process, np.array([horizon]), rewards, options, True)[0, 0])


def second_moment(process: PiecewiseChain, options: Options) -> float:
    """Return the second moment of a plain chain's time to absorption, which must be certain."""
    rates, failed = process.segments[0].rates.at(0), process.segments[0].down
    visits = long_run.occupancy(rates, process.start, failed, options.tolerance)
    later = long_run.occupancy(rates, visits / visits.sum(), failed, options.tolerance)
    return float(2 * visits.sum() * later.sum())


def recurrent(process: PiecewiseChain) -> Mask:
    """Return the recurrent states that a process can reach, from its arcs alone."""
    return np.asarray((_closed_classes(process) >= 0).any(axis=0))


def _closed_classes(process: PiecewiseChain) -> Integers:
    """Return segment x state: the number of its closed class if that is reached, or else -1.

    The graph has a node for each segment and state, so a probability of 1e-400 is not taken for 0.
    """
    size, count, links = process.size, len(process.segments), []
    for index, segment in enumerate(process.segments):
        links.append(np.array(segment.rates.ends()) + index * size)
        if segment.duration < math.inf:
            move = sparse.eye_array(size) if segment.move is None else segment.move
            following = index + 1 if index + 1 < count else process.loop or 0
            links.append(np.array(move.nonzero()) + size * np.array([[index], [following]]))
    sources, targets = np.hstack(links)
    graph = Rates.linking(count * size, sources, targets)
    start = np.append(process.start > 0, np.zeros((count - 1) * size, dtype=bool))
    component, closed = components(graph)
    return np.where(closed & reachable(graph, start), component, -1).reshape(count, size)


def _final_part(process: PiecewiseChain, options: Options) -> PiecewiseChain:
    index = process.final_index
    if index == 0:
        return process
    start = segments.evaluate(process, np.array([process.starts[index]]), None, options).values[0]
    return PiecewiseChain(process.segments[index:], start, None if process.loop is None else 0)


def _long_run_by_iteration(process: PiecewiseChain, options: Options) -> Floats | None:
    """Return the long run of a large periodic process that has one closed class, or else None."""
    if process.loop is None or process.size <= DENSE_CYCLE:
        return None
    classes = _closed_classes(process)
    if len(np.unique(classes[classes >= 0])) > 1:
        return None
    return cycles.periodic_distribution(process, classes[0] >= 0, options)


def _lifetime_by_iteration(
    process: PiecewiseChain, up: list[RewardStructure], options: Options
) -> float | None:
    """Return the mean lifetime of a large periodic process, by restarting it after each failure.

    In the long run of the restarted process, the mean lifetime is the up time in a cycle divided by
    the probability of failure in a cycle.
    """
    if process.loop is None or process.size <= DENSE_CYCLE:
        return None
    *earlier, last = process.segments
    initially_up = process.start[:-1].sum()
    fresh = sparse.csr_array(np.append(process.start[:-1], 0.0)[None] / (initially_up or 1.0))
    restart = sparse.vstack([sparse.eye_array(process.size - 1, process.size), fresh], "csr")
    move = sparse.csr_array(restart if last.move is None else last.move @ restart)
    renewed = replace(process, segments=[*earlier, replace(last, move=move)])
    if not initially_up or (found := _long_run_by_iteration(renewed, options)) is None:
        return None
    cycle = replace(process, start=found), np.array([process.period])
    up_time = state_measures.read(*cycle, up, options, accumulate=True)[0, 0]
    return float(initially_up * up_time / cycles.after_one_cycle(process, found, options)[-1])


def _embedded_chain(
    process: PiecewiseChain, rewards: list[RewardStructure] | None
) -> tuple[Rates, Floats]:
    """Return a cycle's transition probabilities as the rates of a chain, in cycles as its time.

    That chain has the same long run and the same mean visits as the cycles themselves. Also return
    the reward of one cycle from each state.
    """
    cycle = reduce(Transfer.then, segments.transfers(process, rewards))
    sources, targets = np.nonzero(cycle.moves)
    rates = Rates.from_arcs(process.size, sources, targets, cycle.moves[sources, targets])
    return rates, np.zeros(process.size) if cycle.earnings is None else cycle.earnings[:, 0]


def _effective_horizon(process: PiecewiseChain, up: Mask, options: Options) -> float:
    """Return a time after which the probability left in the `up` states is negligible."""
    rewards = [RewardStructure(np.asarray(up, dtype=float)[:, None])] * len(process.segments)
    horizon = min(process.scales)
    rough = replace(options, tolerance=1e-3)
    for _ in range(MAX_EXTENSIONS):
        times = np.array([horizon])
        survival = segments.evaluate(process, times, rewards, rough).values[0, 0]
        if survival <= options.tolerance / 1000:
            up_time = segments.evaluate(process, times, rewards, rough, True).values[0, 0]
            if survival * horizon <= up_time * options.tolerance / 10:
                return horizon
        horizon *= 4
    raise SolverError(
        f"the reliability is still {survival:.3g} at t={horizon / 4:.3g}, and with rates that "
        "change with time nothing tells whether it ever falls; ask for the reliability at a time"
    )
