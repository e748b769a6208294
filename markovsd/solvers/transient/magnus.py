"""Matrix exponentials for rates that change with time, in error-controlled steps.

Each step is the fourth-order commutator-free Magnus scheme of Blanes and Moan (2006),
"Fourth- and sixth-order commutator-free Magnus integrators for linear and non-linear
dynamical systems", Appl. Numer. Math. 56. Its two exponents are themselves generators,
so probabilities stay non-negative and keep their relative accuracy.
"""

import math
from dataclasses import replace

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import EPSILON, NEGLIGIBLE, Floats
from markovsd._common.errors import SolverError
from markovsd._common.progress import progress
from markovsd.solvers.numerics.rates import Rates, VaryingRates
from markovsd.solvers.transient import expm
from markovsd.solvers.transient.problem import Answer, Problem

NODES = 0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6
NEAR, FAR = 0.5 + math.sqrt(3) / 3, 0.5 - math.sqrt(3) / 3
CALLS_PER_STEP = 400  # of numpy, in the three exponentials of one attempt
MAX_STEPS = 200_000
TYPICAL_EXPONENTIALS = 2000  # in both passes together, to estimate the work
# Where a step and its two halves evaluate the rates, and the weights that extrapolate to its ends.
SAMPLED = np.concatenate([NODES, np.divide(NODES, 2), np.add(NODES, 1) / 2])
TO_ENDS = np.vander([0, 1], len(SAMPLED)) @ np.linalg.inv(np.vander(SAMPLED))


def solve(problem: Problem) -> Answer:
    """Solve with rates that change, by a rough pass and then a fine one."""
    rates = problem.rates
    assert isinstance(rates, VaryingRates)
    frozen = replace(problem, rates=rates.at(problem.origin + problem.horizon), times=np.ones(1))
    task = f"expm would take thousands of {rates.size:,}-state exponentials"
    budget.require_time(TYPICAL_EXPONENTIALS * expm.seconds(frozen), task, "use method='auto'")
    # An error far below the smallest output is harmless, so a rough pass finds that output first.
    _, smallest, _ = _integrate(problem, rates, 1e-3, np.full(2, 1e-30))
    values, _, error = _integrate(problem, rates, problem.options.tolerance / 30, smallest)
    return Answer.rounded(values, "expm", error)


def _integrate(
    problem: Problem, rates: VaryingRates, tolerance: float, floors: Floats
) -> tuple[Floats, Floats, float]:
    """Return the values, the smallest probability and reward at any output, and the error."""
    size, clocks = rates.size, problem.origin + problem.times
    breaks = [time for time in rates.breaks if problem.origin < time < clocks[-1]]
    stops = np.union1d(clocks, breaks)
    state = np.concatenate([problem.start, np.zeros(problem.width * problem.accumulate)])
    floor = np.repeat(floors, [size, len(state) - size])
    clock = problem.origin or rates.negligible_start(stops[stops > 0][0], tolerance / 100)
    step, attempts, worst, states = clock, 0, 0.0, []
    work = CALLS_PER_STEP * (budget.SECONDS_PER_CALL + size**3 * budget.SECONDS_PER_DENSE_PRODUCT)
    with progress("expm", clocks[-1], work) as report:
        for stop in stops:
            while clock < stop:
                length = min(step, stop - clock)
                whole = _step(problem, state, clock, length)
                half = _step(problem, state, clock, length / 2)
                halves = _step(problem, half, clock + length / 2, length / 2)
                errors = np.abs(halves - whole)
                errors[:size] += _missed_flow(rates, halves[:size], clock, length)
                excess = np.max(errors / (halves + floor)) / tolerance
                if excess <= 1 or length <= 64 * EPSILON * clock:  # or the step is at rounding
                    state = np.maximum(halves + (halves - whole) / 15, 0.0)  # Richardson
                    worst = max(worst, min(excess, 1.0) * tolerance)
                    clock = stop if length == stop - clock else clock + length
                if excess > 1 or length == step:
                    factor = min(max(0.8 * (excess + 1e-9) ** -0.2, 0.1), 5.0)
                    step = max(length * factor, 32 * EPSILON * clock)
                attempts += 1
                if attempts > MAX_STEPS + len(stops):
                    raise SolverError(f"expm stalls at t={clock:g}; use method='ode'")
                report(clock)
            states.append(state)
    rows = np.array(states)[np.searchsorted(stops, clocks)]
    parts = rows[:, :size], rows[:, size:]
    smallest = np.array([np.min(part[part > NEGLIGIBLE], initial=np.inf) for part in parts])
    if problem.accumulate:
        return parts[1], np.minimum(smallest, 1e300), 10 * worst
    values = [problem.observe(row, time) for row, time in zip(parts[0], clocks, strict=True)]
    return np.array(values), smallest, 10 * worst


def _missed_flow(rates: VaryingRates, probabilities: Floats, clock: float, length: float) -> Floats:
    """Bound the flow missed through a kink or a jump between a step's nodes and its ends."""
    ends = np.nextafter([clock, clock + length], clock + length / 2)
    values = np.array([rates.values(time) for time in (*ends, *(clock + length * SAMPLED))])
    deviation = np.abs(values[:2] - TO_ENDS @ values[2:]) - 1e3 * EPSILON * values.max(axis=0)
    missed = np.maximum(deviation, 0.0).sum(axis=0)
    flows = missed * probabilities[rates.sources] * length * SAMPLED.min()
    out, into = (np.bincount(ends, flows, rates.size) for ends in (rates.sources, rates.targets))
    return np.asarray(out + into, dtype=float)


def _step(problem: Problem, state: Floats, clock: float, length: float) -> Floats:
    """Return the probabilities and accumulated rewards after one step of two exponentials."""
    size = problem.rates.size
    nodes = [clock + node * length for node in NODES]
    matrices = [problem.rates.at(node).dense() for node in nodes]
    gains = [problem.weights_at(node) if problem.accumulate else None for node in nodes]
    probabilities, earned = state[:size], state[size:]
    for near, far in (0, 1), (1, 0):
        # Only a step too long to be accepted makes a blend negative.
        blend = np.maximum(NEAR * matrices[near] + FAR * matrices[far], 0.0)
        this, other, weights = gains[near], gains[far], None
        if this is not None and other is not None:
            weights = np.maximum(NEAR * this + FAR * other, 0.0)
        transfer = expm.transfer(Rates(blend), length / 2, weights)
        if transfer.earnings is not None:
            earned = earned + probabilities @ transfer.earnings
        probabilities = probabilities @ transfer.moves
    return np.concatenate([probabilities, earned])
