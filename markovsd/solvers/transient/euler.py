"""Stock-flow stepping: each level gains its net flow times dt.

Rao and Naikan (2014), "Reliability analysis of repairable systems using system dynamics
modeling and simulation", J. Ind. Eng. Int. 10:69, equations (a) to (d).
"""

import math

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import AccuracyWarning, warn
from markovsd._common.progress import progress
from markovsd.solvers.numerics.rates import Rates, VaryingRates
from markovsd.solvers.transient.problem import Answer, Problem

DENSE_LIMIT = 300  # states, up to which powers of the dense matrix are faster than stepping
MAX_SINGLE_STEPS = 100  # steps, up to which they are taken one by one


def solve(problem: Problem) -> Answer:
    """Solve by Euler's method, with no clipping or renormalising, and with no error estimate."""
    dt = problem.options.dt or default_step(problem.rates, problem.origin, problem.horizon)
    steps = problem.horizon / dt
    entries = problem.rates.at(problem.origin + problem.horizon).entries
    budget.require_time(
        3 * steps * (budget.SECONDS_PER_CALL + entries * budget.SECONDS_PER_ENTRY),
        f"euler would take {steps:.3g} steps",
        "use a larger dt or method='auto'",
    )
    # An unsafe step may overflow, which the warning below explains better than numpy's.
    with np.errstate(over="ignore", invalid="ignore"):
        values, fastest = _integrate(problem, dt)
    warn_if_unsafe(dt, fastest)
    return Answer(values, "euler", math.inf, math.inf)


def warn_if_unsafe(dt: float, fastest: float) -> None:
    """Warn of a step in which the fastest rate takes more than a stock holds."""
    if dt * fastest > 1 + 1e-12:
        message = f"dt={dt:g} can drive a stock negative; the largest safe step is {1 / fastest:g}"
        warn(AccuracyWarning(message))


def default_step(
    rates: Rates | VaryingRates, origin: float, horizon: float, fewest: int = 1000
) -> float:
    """Return a round step: at most half the safe one, with `fewest` steps or more in all."""
    clocks = origin + horizon * np.geomspace(1e-3, 1, 12)
    fastest = max(rates.at(clock).fastest for clock in clocks)
    return round_step(1 / max(fewest / horizon, 2 * fastest))


def round_step(limit: float) -> float:
    """Return the largest step within a limit that is 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(limit))
    return decade * max(factor for factor in (0.5, 1, 2, 5) if decade * factor <= limit)


def _integrate(problem: Problem, dt: float) -> tuple[Floats, float]:
    """Return the values, and the fastest exit rate met on the way."""
    levels, total = problem.start, np.zeros(problem.width)
    values = np.empty((len(problem.times), problem.width))
    # A rate that is infinite at time zero is read in the middle of the first step.
    singular = not math.isfinite(problem.rates.at(problem.origin).fastest)
    first = problem.origin + dt / 2 * singular
    step, clock, fastest = 0, first, 0.0
    rates = problem.rates.at(clock)
    use_powers = rates is problem.rates and rates.size <= DENSE_LIMIT
    powers = _MatrixPowers(problem, dt) if use_powers else None
    with progress("euler", problem.horizon / dt) as report:
        for row, time in enumerate(problem.times):
            if powers and (count := math.floor(time / dt) - 1 - step) > MAX_SINGLE_STEPS:
                levels, total = powers.over(count, levels, total)
                step += count
            while (step + 1) * dt < time:
                if problem.accumulate:
                    total = total + dt * problem.observe(levels, clock)
                levels = levels + dt * rates.derivative(levels)
                fastest = max(fastest, rates.fastest)
                step += 1
                clock = problem.origin + step * dt
                rates = problem.rates.at(clock)
                report(step)
            # An output time is interpolated within the current step, and does not move the grid.
            part = time - step * dt
            if problem.accumulate:
                values[row] = total + part * problem.observe(levels, clock)
            else:
                now = levels + part * rates.derivative(levels)
                values[row] = problem.observe(now, problem.origin + time)
    return values, max(fastest, rates.fastest)


class _MatrixPowers:
    """Takes a long run of steps at constant rates at once, as a power of one step's matrix."""

    def __init__(self, problem: Problem, dt: float) -> None:
        rates, weights = problem.constant()
        step = np.eye(rates.size + problem.width * problem.accumulate)
        step[: rates.size, : rates.size] += dt * (rates.dense() - np.diag(rates.exits))
        if problem.accumulate and weights is not None:
            step[: rates.size, rates.size :] = dt * weights
        self.powers, self.accumulate = [step], problem.accumulate

    def over(self, count: int, levels: Floats, total: Floats) -> tuple[Floats, Floats]:
        state = np.concatenate([levels, total]) if self.accumulate else levels
        while len(self.powers) < count.bit_length():
            self.powers.append(self.powers[-1] @ self.powers[-1])
        for digit, power in enumerate(self.powers):
            state = state @ power if count >> digit & 1 else state
        return state[: len(levels)], state[len(levels) :] if self.accumulate else total
