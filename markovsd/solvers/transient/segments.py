"""Solve a course at given times: stage by stage, or by powers of the matrix of one cycle."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats, Integers
from markovsd._common.progress import progress
from markovsd.solvers.transient import expm, methods
from markovsd.solvers.transient.expm import Transfer
from markovsd.solvers.transient.piecewise import Course, Gauge
from markovsd.solvers.transient.problem import Answer, Options, Problem

DENSE_LIMIT = 400  # states, up to which the cycle's matrix always pays


def evaluate(
    course: Course,
    times: Floats,
    gauges: Sequence[Gauge] | None,
    options: Options,
    accumulate: bool = False,
) -> Answer:
    """Return the gauges' readings, or their integrals, or with no gauges the distribution."""
    gauges = gauges or [Gauge(None)] * len(course.stages)
    if np.any(times[1:] <= times[:-1]):
        distinct, order = np.unique(times, return_inverse=True)
        answer = evaluate(course, distinct, gauges, options, accumulate)
        return replace(answer, values=answer.values[order])
    if len(times) == 0:
        answer = evaluate(course, np.zeros(1), gauges, options, accumulate)
        return replace(answer, values=answer.values[:0])
    if len(course.stages) == 1 and course.loop is None:
        rates, weights = course.stages[0].rates, gauges[0].weights
        return methods.solve(Problem(rates, course.start, times, weights, accumulate, 0, options))
    laps = 0 if course.loop is None else times[-1] / course.period
    worthwhile = course.size <= DENSE_LIMIT or (laps > course.size and course.size <= 4000)
    if options.method in ("auto", "expm") and laps and worthwhile and not course.varying:
        return _by_cycles(course, times, gauges, accumulate)
    budget.require_time(
        laps * len(course.stages) * 1e-3,
        f"going through {laps:.3g} cycles one by one would take too long",
        "only expm, on constant rates, can skip cycles",
    )
    return _by_stages(course, times, gauges, options, accumulate)


def _by_stages(
    course: Course, times: Floats, gauges: Sequence[Gauge], options: Options, accumulate: bool
) -> Answer:
    laps, indices, offsets = course.locate(times)
    levels, earned, parts, answers = course.start, np.zeros(1), [], []
    with progress("phases", times[-1]) as report:
        for lap, index, origin in course.visits():
            stage, gauge = course.stages[index], gauges[index]
            here = offsets[(laps == lap) & (indices == index)]
            last = lap == laps[-1] and index == indices[-1]
            asked = np.append(here, [stage.duration] * (accumulate and not last))
            problem = Problem(
                stage.rates, levels, asked, gauge.weights, accumulate, origin, options
            )
            if len(asked):
                answers.append(methods.solve(problem))
                parts.append(earned + answers[-1].values[: len(here)])
            if last:
                break
            if accumulate:
                earned = earned + answers[-1].values[-1]
            whole = replace(
                problem, times=np.array([stage.duration]), weights=None, accumulate=False
            )
            answers.append(methods.solve(whole))
            if accumulate and gauge.at_move is not None:
                earned = earned + answers[-1].values[0] @ gauge.at_move
            levels = stage.moved(answers[-1].values[0])
            report(origin)
    absolute = sum(answer.absolute for answer in answers)
    relative = math.hypot(*(answer.relative for answer in answers))
    return Answer(np.vstack(parts), answers[-1].method, absolute, relative)


def transfers(course: Course, gauges: Sequence[Gauge] | None = None) -> list[Transfer]:
    """Return what each stage of a repeating course does, its move included."""
    size = course.size
    budget.require_memory(
        (4 + len(course.stages)) * size**2, f"a cycle of {size:,} states", "ask for a finite time"
    )
    result = []
    for index, stage in enumerate(course.stages):
        gauge = gauges[index] if gauges else Gauge(None)
        whole = expm.transfer(stage.rates.at(0), stage.duration, _constant(gauge))
        earnings = whole.earnings
        if earnings is not None and gauge.at_move is not None:
            earnings = earnings + whole.moves @ gauge.at_move
        result.append(Transfer(stage.moved(whole.moves), earnings))
    return result


def _constant(gauge: Gauge) -> Floats | None:
    return gauge.weights(0.0) if callable(gauge.weights) else gauge.weights


def _by_cycles(course: Course, times: Floats, gauges: Sequence[Gauge], accumulate: bool) -> Answer:
    laps, indices, offsets = course.locate(times)
    steps = transfers(course, gauges if accumulate else None)
    first = _constant(gauges[0])
    width = course.size if first is None else first.shape[1]
    rows = Transfer(course.start[None], np.zeros((1, width)) if accumulate else None)
    values = np.empty((len(times), width))
    distinct, row_of = np.unique(laps, return_inverse=True)
    for index, stage in enumerate(course.stages):
        if index == course.loop:  # from here on, a row for each round that is asked for
            rows = _picked(rows, np.zeros(len(distinct), int))
            rows = reduce(Transfer.then, steps[index:]).repeated(rows, distinct)
        here = indices == index
        if here.any():
            weights, begun = _constant(gauges[index]), _picked(rows, row_of[here])
            now = expm.advance(
                stage.rates.at(0), begun.moves, offsets[here], weights if accumulate else None
            )
            if begun.earnings is not None and now.earnings is not None:
                values[here] = begun.earnings + now.earnings
            else:
                values[here] = now.moves if weights is None else now.moves @ weights
        rows = rows.then(steps[index])
    fastest = max(stage.rates.at(0).fastest for stage in course.stages)
    return Answer.rounded(values, "expm", len(steps) * expm.rounding(fastest * times[-1]))


def _picked(rows: Transfer, which: Integers) -> Transfer:
    return Transfer(rows.moves[which], None if rows.earnings is None else rows.earnings[which])
