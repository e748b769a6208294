"""Solve a stock-flow model by the method that was asked for."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from markovsd._common import error_estimates, errors, values
from markovsd._common.arrays import Floats, Integers
from markovsd._common.expressions import TIME, parse
from markovsd.analysis.results.levels import Levels
from markovsd.analysis.routes import choice
from markovsd.analysis.solutions import chain_solution
from markovsd.markov.chain import Chain
from markovsd.markov.core import StateSpace
from markovsd.solvers.transient.problem import Options
from markovsd.stockflow.model import StockFlow

REFERENCE_TOLERANCE = 1e-6  # of the solution that Euler's is measured against


def times_of(model: StockFlow, times: Any) -> Floats:
    """Check the times, which may be negative if the model starts so."""
    given = values.numbers_array(times, "times")
    if given.ndim > 1:
        raise errors.ModelError(
            f"times must be a number or a flat list, not of shape {given.shape}"
        )
    outside = ~((given >= model.start) & (given < math.inf))
    if outside.any():
        raise errors.ModelError(
            f"times must be finite and from the start at {model.start:g} on, "
            f"but one is {given[outside].flat[0]:g}"
        )
    return given


def solved(model: StockFlow, given: Floats, options: Options) -> Levels:
    """Solve at checked times, and warn if an adaptive method misses the tolerance."""
    method, chain = choice.stock_flow_method(model, options.method)
    if chain is not None:
        return _by_chain(model, chain, given, options)
    if method == "euler":
        return _by_steps(model, given, options.dt)
    return _adaptively(model, given, options)


def _by_chain(model: StockFlow, chain: Chain, given: Floats, options: Options) -> Levels:
    if options.method == "euler" and options.dt is None:
        options = replace(options, dt=model.dt)
    found = chain_solution.solved(chain, given - model.start, options)
    if model.chain is not None:
        total, sides = 1.0, {"up": found.up, "down": found.down}
        variables = partial(_flows_of_chain, model, chain, found.times, found.probabilities)
    else:
        from markovsd.stockflow.integration.evaluator import Evaluator

        evaluator = Evaluator(model, model.dt)
        total, sides = float(evaluator.initial.sum()), {}
        points = np.column_stack([given.ravel(), total * found.probabilities])
        outputs = evaluator.checked_outputs(points, evaluator.free, evaluator.unlimited)
        variables = partial(_variables, model, outputs)
    levels, error = total * found.probabilities, partial(float, total * found.error)
    return Levels(levels, chain.core.space, sides, given, found.method, variables, error)


def _flows_of_chain(
    model: StockFlow, chain: Chain, times: Floats, levels: Floats
) -> dict[str, Floats]:
    flows = {}
    for name, source, _, rate in model.flows:
        if isinstance(rate, str):
            rate = parse(rate).evaluate({**model.parameters, TIME: times})
        rates = np.array([rate(time) for time in times]) if callable(rate) else rate
        flows[name] = rates * levels[:, chain.core.space.number(source)]
    return flows | _constants(model, len(times))


def _by_steps(model: StockFlow, given: Floats, dt: float | None) -> Levels:
    from markovsd.stockflow.integration import stepping

    times, rows = _sorted_times(model, given)
    dt = dt or model.dt or stepping.default_step(model, times[-1])
    outputs = stepping.stepped(model, times, dt)
    error = partial(_euler_error, model, dt, times, outputs[:, 1 : 1 + len(model.stocks)])
    return _levels(model, outputs[rows], given, "euler", error)


def _euler_error(model: StockFlow, dt: float, times: Floats, levels: Floats) -> float:
    """Measure Euler's error, since a run at half the step can understate it."""
    try:
        with errors.held_warnings():
            exact = solved(model.replace(dt=dt), times, Options("ode", None, REFERENCE_TOLERANCE))
    except errors.MarkovSDError:
        return math.inf
    return float(np.abs(levels - exact.probabilities).max(initial=0.0) + exact.error)


def _adaptively(model: StockFlow, given: Floats, options: Options) -> Levels:
    from markovsd.stockflow.integration import accuracy

    method = "expm" if options.method == "expm" else "ode"
    if model.program.instants:
        message = (
            f"{errors.listing(model.program.instants)} tests the time for equality, which holds "
            f"for a step of method='euler', but for no time at all in method={method!r}"
        )
        errors.warn(errors.AccuracyWarning(message))
    times, rows = _sorted_times(model, given)
    found = accuracy.solved(model, model.dt, times, method == "expm", options.tolerance)
    error_estimates.warn_if_inaccurate(options.tolerance, found.relative, found.reason)
    return _levels(model, found.outputs[rows], given, method, partial(float, found.absolute))


def _sorted_times(model: StockFlow, given: Floats) -> tuple[Floats, Integers]:
    """Return the start and the distinct times in order, and the place of each given time."""
    times, rows = np.unique(np.append(model.start, given), return_inverse=True)
    return times, rows[1:]


def _levels(
    model: StockFlow, outputs: Floats, given: Floats, method: str, error: Callable[[], float]
) -> Levels:
    levels, space = outputs[:, 1 : 1 + len(model.stocks)], StateSpace(tuple(model.stocks), {})
    return Levels(levels, space, {}, given, method, partial(_variables, model, outputs), error)


def _variables(model: StockFlow, outputs: Floats) -> dict[str, Floats]:
    names = model.program.variables
    columns = outputs[:, outputs.shape[1] - len(names) :].T
    return dict(zip(names, columns, strict=True)) | _constants(model, len(outputs))


def _constants(model: StockFlow, count: int) -> dict[str, Floats]:
    return {name: np.full(count, value) for name, value in model.parameters.items()}
