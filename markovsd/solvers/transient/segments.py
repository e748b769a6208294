"""Solve a process at given times: segment by segment, or by powers of the matrix of one cycle."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import EPSILON, Floats, Integers
from markovsd._common.progress import progress
from markovsd.solvers.transient import expm, methods
from markovsd.solvers.transient.expm import Transfer
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure
from markovsd.solvers.transient.problem import Answer, Options, Problem

DENSE_LIMIT = 400  # states, up to which the matrix of a cycle is always faster
MAX_DENSE = 4000  # states, beyond which that matrix is too expensive for any number of cycles
SECONDS_PER_SEGMENT = 1e-3  # to set one up, however small
DENSE_SPEEDUP = 20  # of one product of all pairs, over gathering only the pairs needed


def evaluate(
    process: PiecewiseChain,
    times: Floats,
    rewards: Sequence[RewardStructure] | None,
    options: Options,
    accumulate: bool = False,
) -> Answer:
    """Return the rewards, or their integrals, or with none given the distribution."""
    rewards = rewards or [RewardStructure(None)] * len(process.segments)
    if np.any(times[1:] <= times[:-1]):
        distinct, order = np.unique(times, return_inverse=True)
        answer = evaluate(process, distinct, rewards, options, accumulate)
        return replace(answer, values=answer.values[order])
    if len(times) == 0:
        answer = evaluate(process, np.zeros(1), rewards, options, accumulate)
        return replace(answer, values=answer.values[:0])
    if len(process.segments) == 1 and process.loop is None:
        rates, weights = process.segments[0].rates, rewards[0].weights
        return methods.solve(Problem(rates, process.start, times, weights, accumulate, 0, options))
    cycles = 0 if process.loop is None else times[-1] / process.period
    cheap = process.size <= DENSE_LIMIT or (cycles > process.size and process.size <= MAX_DENSE)
    if options.method in ("auto", "expm") and cycles and cheap and not process.varying:
        return _by_cycles(process, times, rewards, accumulate)
    budget.require_time(
        cycles * len(process.segments) * SECONDS_PER_SEGMENT,
        f"going through {cycles:.3g} cycles one by one would take too long",
        "only expm, on constant rates, can skip cycles",
    )
    return _by_segments(process, times, rewards, options, accumulate)


def _by_segments(
    process: PiecewiseChain,
    times: Floats,
    rewards: Sequence[RewardStructure],
    options: Options,
    accumulate: bool,
) -> Answer:
    """Solve one segment after another, each from where the last one ended."""
    cycles, indices, offsets = process.locate(times)
    probabilities, earned, parts, answers = process.start, np.zeros(1), [], []
    with progress("phases", times[-1], SECONDS_PER_SEGMENT) as report:
        for cycle, index, origin in process.visits():
            segment, reward = process.segments[index], rewards[index]
            here = offsets[(cycles == cycle) & (indices == index)]
            last = cycle == cycles[-1] and index == indices[-1]
            asked = np.append(here, segment.duration) if accumulate and not last else here
            rates, weights = segment.rates, reward.weights
            problem = Problem(rates, probabilities, asked, weights, accumulate, origin, options)
            if len(asked):
                answers.append(methods.solve(problem))
                parts.append(earned + answers[-1].values[: len(here)])
            if last:
                break
            if accumulate:
                earned = earned + answers[-1].values[-1]
            to_end = replace(problem, times=np.array([segment.duration]))
            answers.append(methods.solve(replace(to_end, weights=None, accumulate=False)))
            if accumulate and reward.at_move is not None:
                earned = earned + answers[-1].values[0] @ reward.at_move
            probabilities = segment.moved(answers[-1].values[0])
            report(origin)
    absolute = sum(answer.absolute for answer in answers)
    relative = math.hypot(*(answer.relative for answer in answers))
    return Answer(np.vstack(parts), answers[-1].method, absolute, relative)


def transfers(
    process: PiecewiseChain, rewards: Sequence[RewardStructure] | None = None
) -> list[Transfer]:
    """Return the transfer of each segment of a periodic process, including its move."""
    size = process.size
    floats = (4 + len(process.segments)) * size**2
    budget.require_memory(floats, f"a cycle of {size:,} states", "ask for a finite time")
    result, cache = [], {}
    for index, segment in enumerate(process.segments):
        reward = rewards[index] if rewards else RewardStructure(None)
        weights = _constant(reward)
        key = segment.rates, segment.duration, None if weights is None else weights.tobytes()
        if key not in cache:
            cache[key] = expm.transfer(segment.rates.at(0), segment.duration, weights)
        whole = cache[key]
        earnings = whole.earnings
        if earnings is not None and reward.at_move is not None:
            earnings = earnings + whole.moves @ reward.at_move
        result.append(Transfer(segment.moved(whole.moves), earnings))
    return result


def _constant(reward: RewardStructure) -> Floats | None:
    return reward.weights(0.0) if callable(reward.weights) else reward.weights


def _by_cycles(
    process: PiecewiseChain, times: Floats, rewards: Sequence[RewardStructure], accumulate: bool
) -> Answer:
    """Reach each time's cycle by squaring the matrix of one cycle."""
    cycles, indices, offsets = process.locate(times)
    steps = transfers(process, rewards if accumulate else None)
    first = _constant(rewards[0])
    width = process.size if first is None else first.shape[1]
    rows = Transfer(process.start[None], np.zeros((1, width)) if accumulate else None)
    values = np.empty((len(times), width))
    distinct, row_of = np.unique(cycles, return_inverse=True)
    expected = None if accumulate else _shared_expectations(process, rewards, times, offsets)
    for index, segment in enumerate(process.segments):
        if index == process.loop:  # from here on, a row for each cycle that is asked for
            rows = _select_rows(rows, np.zeros(len(distinct), int))
            rows = reduce(Transfer.then, steps[index:]).repeated(rows, distinct)
        here = indices == index
        if expected is not None:
            values[here] = _products(rows.moves, row_of[here], expected[0], expected[1][here])
        elif here.any():
            weights, starts = _constant(rewards[index]), _select_rows(rows, row_of[here])
            accumulated = weights if accumulate else None
            now = expm.advance(segment.rates.at(0), starts.moves, offsets[here], accumulated)
            if starts.earnings is not None and now.earnings is not None:
                values[here] = starts.earnings + now.earnings
            else:
                values[here] = now.moves if weights is None else now.moves @ weights
        rows = rows.then(steps[index])
    fastest = max(segment.rates.at(0).fastest for segment in process.segments)
    return Answer.rounded(values, "expm", len(steps) * expm.rounding(fastest * times[-1]))


def _select_rows(rows: Transfer, which: Integers) -> Transfer:
    return Transfer(rows.moves[which], None if rows.earnings is None else rows.earnings[which])


def _distinct_offsets(offsets: Floats, times: Floats) -> tuple[Floats, Integers]:
    """Merge offsets that differ only by rounding. Return them, and each time's index in them."""
    order = np.argsort(offsets)
    ordered, noise = offsets[order], 4 * EPSILON * times[order]
    is_new = np.diff(ordered, prepend=-np.inf) > noise
    # A run of close neighbours may drift, and then its members stay apart.
    is_new |= ordered - ordered[is_new][is_new.cumsum() - 1] > noise
    which = np.empty(len(order), dtype=int)
    which[order] = is_new.cumsum() - 1
    return ordered[is_new], which


def _shared_expectations(
    process: PiecewiseChain, rewards: Sequence[RewardStructure], times: Floats, offsets: Floats
) -> tuple[Floats, Integers] | None:
    """Return the expected rewards after each span from each state, and the span of each time.

    This is faster where all segments have the same chain and many times share few offsets, as the
    nodes of an integral over many test intervals do.
    """
    rates, weights = process.segments[0].rates, _constant(rewards[0])
    if weights is None or any(
        segment.rates is not rates or not np.array_equal(np.asarray(reward.weights), weights)
        for segment, reward in zip(process.segments, rewards, strict=True)
    ):
        return None
    spans, which = _distinct_offsets(offsets, times)
    if 2 * weights.shape[1] * len(spans) > len(times):
        return None
    return expm.expected(rates.at(0), weights, spans), which


def _products(starts: Floats, start_of: Integers, expected: Floats, span_of: Integers) -> Floats:
    """Return each time's rewards, from its cycle's distribution and its span's expectations."""
    if len(starts) * len(expected) <= DENSE_SPEEDUP * len(span_of):
        return np.asarray(np.tensordot(starts, expected, (1, 2))[start_of, span_of])
    return np.asarray(np.einsum("ts,tqs->tq", starts[start_of], expected[span_of]))
