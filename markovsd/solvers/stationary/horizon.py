"""What a course does in the end: its long run, and its time to absorption."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse

from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, SolverError
from markovsd.solvers.numerics.connectivity import components, reachable
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import long_run
from markovsd.solvers.transient import segments
from markovsd.solvers.transient.expm import Transfer
from markovsd.solvers.transient.piecewise import Course, Gauge
from markovsd.solvers.transient.problem import Options


def settled(course: Course, options: Options) -> Course:
    """Return the part of the course that goes on for ever, started in its long-run state."""
    if course.varying:
        raise ModelError(
            "a chain whose rates change with time has no long run, since nothing says that they "
            "settle; give a time t"
        )
    final = _final_part(course, options)
    rates = final.stages[0].rates.at(0) if final.loop is None else _cycle(final, None)[0]
    return replace(final, start=long_run.limit(rates, final.start, options.tolerance))


def time_to_absorption(course: Course, options: Options) -> float:
    """Return the mean time until the last state, which is never left."""
    failed = course.stages[0].down
    gauges = [Gauge(np.asarray(~failed, dtype=float)[:, None])] * len(course.stages)
    plain = len(course.stages) == 1 and course.loop is None and not course.varying
    if not plain and (recurrent(course) & ~failed).any():  # `occupancy` sees to a plain chain
        return math.inf
    if course.varying:
        return _integrated_survival(course, gauges, options)
    lead = np.array([course.starts[_final_index(course)]])
    before = segments.evaluate(course, lead, gauges, options, True).values[0, 0] if lead[0] else 0.0
    final = _final_part(course, options)
    if final.loop is None:
        rates, lived = final.stages[0].rates.at(0), np.ones(course.size)
    else:
        rates, lived = _cycle(final, gauges)
    visits = long_run.occupancy(rates, final.start, failed, options.tolerance)
    if np.isfinite(visits[0]):
        return float(before + visits @ lived)
    if not plain:
        raise SolverError("the chance of failing in a cycle is beyond floating point")
    return math.inf


def recurrent(course: Course) -> Mask:
    """Return the states that a course can come back to for ever, from its arcs alone.

    The graph has a node for each stage and state, so it tells a probability of 1e-400 from 0.
    """
    size, count, links = course.size, len(course.stages), []
    for index, stage in enumerate(course.stages):
        links.append(np.array(stage.rates.ends()) + index * size)
        if stage.duration < math.inf:
            move = sparse.eye_array(size) if stage.move is None else stage.move
            following = index + 1 if index + 1 < count else course.loop or 0
            links.append(np.array(move.nonzero()) + size * np.array([[index], [following]]))
    sources, targets = np.hstack(links)
    graph = Rates.from_arcs(count * size, sources, targets, np.ones(len(sources)))
    start = np.append(course.start > 0, np.zeros((count - 1) * size, dtype=bool))
    closed = components(graph)[1] & reachable(graph, start)
    return np.asarray(closed.reshape(count, size).any(axis=0))


def _final_index(course: Course) -> int:
    return len(course.stages) - 1 if course.loop is None else course.loop


def _final_part(course: Course, options: Options) -> Course:
    index = _final_index(course)
    if index == 0:
        return course
    start = segments.evaluate(course, np.array([course.starts[index]]), None, options).values[0]
    return Course(course.stages[index:], start, None if course.loop is None else 0)


def _cycle(course: Course, gauges: list[Gauge] | None) -> tuple[Rates, Floats]:
    """Return a cycle's chances as the rates of a chain whose unit of time is the cycle.

    That chain has the same long run and the same mean visits as the cycles themselves.
    Also return what a cycle earns from each state.
    """
    cycle = reduce(Transfer.then, segments.transfers(course, gauges))
    sources, targets = np.nonzero(cycle.moves)
    rates = Rates.from_arcs(course.size, sources, targets, cycle.moves[sources, targets])
    return rates, np.zeros(course.size) if cycle.earnings is None else cycle.earnings[:, 0]


def _integrated_survival(course: Course, gauges: list[Gauge], options: Options) -> float:
    """Integrate the survival out to where what is left cannot matter."""
    horizon = min(course.scales)
    rough = replace(options, tolerance=1e-3)
    for _ in range(40):
        times = np.array([horizon])
        survival = segments.evaluate(course, times, gauges, rough).values[0, 0]
        if survival <= options.tolerance / 1000:
            lived = segments.evaluate(course, times, gauges, options, True).values[0, 0]
            if survival * horizon <= lived * options.tolerance / 10:
                return float(lived)
        horizon *= 4
    raise SolverError(
        f"the reliability is still {survival:.3g} at t={horizon / 4:.3g}, and with rates that "
        "change with time nothing tells whether it ever falls; ask for the reliability at a time"
    )
