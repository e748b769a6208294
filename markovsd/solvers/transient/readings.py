"""Read a course: the chances of up and down, the flow between them, and survival."""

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
from markovsd.solvers.transient.piecewise import Course, Gauge, Stage
from markovsd.solvers.transient.problem import Answer, Options

Quantity: TypeAlias = Literal["up", "down", "flow"]
UNDERFLOW = 1e-250
TAIL_LIMIT = 2000  # states


def gauges(course: Course, *quantities: Quantity) -> list[Gauge]:
    """Return a gauge for each stage. The flow includes the failures that a move brings."""

    def weights(stage: Stage, time: float) -> Floats:
        known = {"up": ~stage.down, "down": stage.down}
        columns = [
            stage.rates.at(time).crossing(stage.down) if name == "flow" else known[name]
            for name in quantities
        ]
        return np.array(columns, dtype=float).T

    result = []
    for index, stage in enumerate(course.stages):
        at_move = None
        if "flow" in quantities and stage.duration < math.inf:
            down = course.following(index).down.astype(float)
            falls = (down if stage.move is None else stage.move @ down) * ~stage.down
            at_move = np.outer(falls, [name == "flow" for name in quantities])
        constant = isinstance(stage.rates, Rates) or "flow" not in quantities
        result.append(Gauge(weights(stage, 0.0) if constant else partial(weights, stage), at_move))
    return result


def checked(answer: Answer) -> Floats:
    """Return the values, and note their error. Euler's is the user's own choice."""
    if answer.method != "euler":
        reason = f"method {answer.method!r} can do no better on this chain; {answer.second_opinion}"
        error_estimates.note(answer.relative, reason)
    return answer.values


def read(
    course: Course,
    times: Floats,
    what: Sequence[Gauge] | None,
    options: Options,
    accumulate: bool = False,
) -> Floats:
    with np.errstate(invalid="ignore"):  # a hazard that is infinite at zero
        return checked(segments.evaluate(course, times, what, options, accumulate))


def curve(course: Course, times: Floats, options: Options) -> Curve:
    values = read(course, times.ravel(), gauges(course, "up", "down", "flow"), options)
    return Curve.from_chances(*values.T.reshape(3, *times.shape))


def survival(course: Course, times: Floats, options: Options) -> Curve:
    """Return the curve of a course that ends at its failure, also beyond underflow."""
    exposure, hazard = (np.array(part) for part in curve(course, times, options))
    stage = course.stages[0]
    for index in map(tuple, np.argwhere(exposure > -math.log(UNDERFLOW))):
        tail = _far_tail(course, float(times[index]))
        if tail is None:
            error_estimates.note(1.0, "the reliability underflows", in_tail=True)
            break
        exposure[index], hazard[index] = tail[1], tail[0] @ stage.rates.at(0).crossing(stage.down)
    return Curve(exposure, hazard)


def survivors(course: Course, age: float, options: Options) -> Course | None:
    """Return what is left of such a course for those that reach an age, if any do."""
    levels = read(course, np.array([age]), None, options)[0] * ~course.stages[0].down
    if levels.sum() < UNDERFLOW:
        tail = _far_tail(course, age)
        return None if tail is None else course.after(age, tail[0])
    return course.after(age, levels / levels.sum())


def _far_tail(course: Course, time: float) -> tuple[Floats, float] | None:
    """Return the survivors' distribution and the exposure, by squaring with rescaling."""
    rates, up = course.stages[0].rates, ~course.stages[0].down
    plain = isinstance(rates, Rates) and course.stages[0].duration == math.inf
    if not (plain and course.size <= TAIL_LIMIT and time and course.start[up].any()):
        return None
    squarings = max(0, math.frexp(rates.at(0).fastest * time / 100)[1])
    moves = expm.transfer(rates.at(0), math.ldexp(time, -squarings)).moves * np.outer(up, up)
    exposure = 0.0
    for _ in range(squarings):
        moves = moves @ moves
        if not (largest := moves.max()):
            return None
        moves, exposure = moves / largest, 2 * exposure - math.log(largest)
    levels = course.start @ moves
    return (levels / levels.sum(), exposure - math.log(levels.sum())) if levels.any() else None
