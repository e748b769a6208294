"""Evaluate a process: the probabilities of up and down, the failure frequency, and survival."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.transient import expm, segments
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure, Segment
from markovsd.solvers.transient.problem import Options

Reading: TypeAlias = Literal["up", "down", "flow"]
UNDERFLOW = 1e-250  # a smaller reliability is recomputed with rescaling
TAIL_LIMIT = 2000  # states, up to which that is done with dense matrices
TAIL_JUMPS = 100  # expected in the first step, so that its exponential does not underflow


def reward_structures(process: PiecewiseChain, *quantities: Reading) -> list[RewardStructure]:
    """Return each segment's rewards. The flow includes the failures that a move causes."""

    def weights(segment: Segment, time: float) -> Floats:
        known = {"up": ~segment.down, "down": segment.down}
        columns = [
            segment.rates.at(time).crossing(segment.failed) if name == "flow" else known[name]
            for name in quantities
        ]
        return np.array(columns, dtype=float).T

    result = []
    for index, segment in enumerate(process.segments):
        at_move = None
        if "flow" in quantities and segment.duration < math.inf:
            down = process.following(index).failed.astype(float)
            failures = (down if segment.move is None else segment.move @ down) * ~segment.failed
            at_move = np.outer(failures, [name == "flow" for name in quantities])
        constant = isinstance(segment.rates, Rates) or "flow" not in quantities
        reward_rates = weights(segment, 0.0) if constant else partial(weights, segment)
        result.append(RewardStructure(reward_rates, at_move))
    return result


def read(
    process: PiecewiseChain,
    times: Floats,
    what: Sequence[RewardStructure] | None,
    options: Options,
    accumulate: bool = False,
) -> Floats:
    """Return the reward rates or their integrals by time and quantity, and note their error."""
    with np.errstate(invalid="ignore"):  # a hazard that is infinite at zero
        answer = segments.evaluate(process, times, what, options, accumulate)
    if answer.method != "euler":  # its error is the user's choice
        advice = answer.advice_on_method
        reason = f"method {answer.method!r} can do no better on this chain; {advice}"
        error_estimates.note(answer.relative, reason)
    return answer.values


def curve(process: PiecewiseChain, times: Floats, options: Options) -> Curve:
    """Return the curve of being up, in the shape of the times."""
    values = read(process, times.ravel(), reward_structures(process, "up", "down", "flow"), options)
    return Curve.from_probabilities(*values.T.reshape(3, *times.shape))


def survival(process: PiecewiseChain, times: Floats, options: Options) -> Curve:
    """Return the curve of a process that ends at its failure, also beyond underflow."""
    cumulative_hazard, hazard = (np.array(part) for part in curve(process, times, options))
    segment = process.segments[0]
    for index in map(tuple, np.argwhere(cumulative_hazard > -math.log(UNDERFLOW))):
        tail = _far_tail(process, float(times[index]))
        if tail is None:
            error_estimates.note(1.0, "the reliability underflows", in_tail=True)
            break
        probabilities, cumulative_hazard[index] = tail
        hazard[index] = probabilities @ segment.rates.at(0).crossing(segment.down)
    return Curve(cumulative_hazard, hazard)


def survivors(process: PiecewiseChain, age: float, options: Options) -> PiecewiseChain | None:
    """Return the process given survival to an age, or None if survival is impossible."""
    probabilities = read(process, np.array([age]), None, options)[0] * ~process.segments[0].down
    if probabilities.sum() < UNDERFLOW:
        tail = _far_tail(process, age)
        return None if tail is None else process.after(age, tail[0])
    return process.after(age, probabilities / probabilities.sum())


def _far_tail(process: PiecewiseChain, time: float) -> tuple[Floats, float] | None:
    """Return the survivors' distribution and the cumulative hazard, by squaring with rescaling."""
    rates, up = process.segments[0].rates, ~process.segments[0].down
    plain = isinstance(rates, Rates) and process.segments[0].duration == math.inf
    if not (plain and process.size <= TAIL_LIMIT and time and process.start[up].any()):
        return None
    squarings = max(0, math.frexp(rates.at(0).fastest * time / TAIL_JUMPS)[1])
    moves = expm.transfer(rates.at(0), math.ldexp(time, -squarings)).moves * np.outer(up, up)
    cumulative_hazard = 0.0
    for _ in range(squarings):
        moves = moves @ moves
        if not (largest := moves.max()):
            return None
        moves, cumulative_hazard = moves / largest, 2 * cumulative_hazard - math.log(largest)
    probabilities = process.start @ moves
    if not (mass := probabilities.sum()):
        return None
    return probabilities / mass, cumulative_hazard - math.log(mass)
