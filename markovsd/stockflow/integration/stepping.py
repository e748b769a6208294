"""Euler's method, as system-dynamics programs step it."""

import math
from typing import Any

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import AccuracyWarning, quote, warn
from markovsd._common.progress import progress
from markovsd.solvers.transient.euler import round_step
from markovsd.stockflow.integration import interpreter
from markovsd.stockflow.integration.evaluator import Evaluator
from markovsd.stockflow.model import StockFlow

SECONDS_PER_INSTRUCTION = 5e-9
BATCH = 20_000_000  # instructions between two checks for Ctrl-C
SAFETY_CHECKS = 4  # times at which the step is checked for safety
RELATIVE_SLACK, STEP_SLACK = 1e-14, 1e-9  # within which a time is on a step, but for rounding
SAFE_DRAIN = 1 + 1e-6  # of a stock in one step: all of it, to the accuracy of a measured rate


def default_step(model: StockFlow, last: float, fewest: int = 1000) -> float:
    """Return a round step: at most half the safe one at the start, with `fewest` or more in all."""
    span = (last - model.start) or 1.0
    evaluator = Evaluator(model, model.dt or span / fewest)
    fastest = evaluator.drain_rates(evaluator.registers[None, evaluator.inputs]).max(initial=0.0)
    return round_step(1 / max(fewest / span, 2 * fastest))


def stepped(model: StockFlow, times: Floats, dt: float) -> Floats:
    """Return the evaluator's outputs at increasing times."""
    evaluator, program = Evaluator(model, dt, stepped=True), model.program
    count, cost = (times[-1] - model.start) / dt, len(program.code) + 10
    budget.require_time(
        count * cost * SECONDS_PER_INSTRUCTION,
        f"euler would take {count:.3g} steps",
        "use a larger dt or method='auto'",
    )
    # The start and a few times on the way are added, to see whether the step is safe there.
    checks = model.start + dt * np.floor(np.linspace(0, count, SAFETY_CHECKS))
    clocks, rows = np.unique(np.concatenate([checks, times]), return_inverse=True)
    exact = (clocks - model.start) / dt
    due = np.floor(exact * (1 + RELATIVE_SLACK) + STEP_SLACK).astype(np.int64)
    beyond = np.where(exact * (1 - RELATIVE_SLACK) - due > STEP_SLACK, (exact - due) * dt, 0.0)
    last = int(due[-1]) + 1
    lags = np.clip(np.floor(evaluator.lags / dt + 0.5), 1, last).astype(np.int64)
    budget.require_memory(len(lags) * lags.max(initial=0), "the delays", "use a larger dt")
    past = np.repeat(evaluator.before[:, None], lags.max(initial=0), axis=1)
    # Times are rounded to 14 digits, so that the third step of 0.3 is at 0.9 and not before it.
    digits = 13 - math.floor(math.log10(max(abs(model.start), abs(times[-1]), dt)))
    grid = model.start, dt, 10.0 ** min(digits, 300)
    results = np.empty((len(clocks), len(evaluator.outputs)))
    code = program.code, program.pieces, program.drains, evaluator.registers
    state = program.levels, program.nets, program.finite, program.delays, lags, past
    batch = max(1, BATCH // cost)
    with progress("euler", last) as report:
        for first in range(0, last, batch):
            steps = first, min(first + batch, last)
            arguments: Any = *code, *state, grid, steps, due, beyond, evaluator.outputs, results
            if not interpreter.euler_steps(*arguments):
                raise evaluator.failure(advice=f"; if dt={dt:g} is the cause, use method='ode'")
            report(steps[1])
    if last > 1:
        _warn_if_unsafe(evaluator, results[rows[:SAFETY_CHECKS], : len(evaluator.inputs)], dt)
    return results[rows[SAFETY_CHECKS:]]


def _warn_if_unsafe(evaluator: Evaluator, points: Floats, dt: float) -> None:
    rates = evaluator.drain_rates(points)
    if dt * rates.max(initial=0.0) > SAFE_DRAIN:
        name = quote(evaluator.program.owners[evaluator.program.levels[rates.argmax()]])
        safe = f"the largest safe step is {1 / rates.max():.3g}"
        warn(AccuracyWarning(f"dt={dt:g} makes {name} overshoot; {safe}"))
