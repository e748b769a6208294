"""The Kolmogorov equations by ``scipy.integrate.solve_ivp``, with the exact Jacobian."""

import threading
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd._common.progress import progress
from markovsd.solvers.numerics.rates import VaryingRates
from markovsd.solvers.transient.problem import Answer, Problem

DENSE_LIMIT = 300  # LSODA takes only a dense Jacobian
STIFF = 2e4  # the fastest rate times the horizon, beyond which implicit steps are faster
SMALLEST = 1e-100  # scipy squares errors divided by atol, which must not overflow
FINEST = 3e-14  # close to the smallest rtol that scipy accepts
OUTPUTS = 4_000_000  # numbers held at once while only their weighted sums are wanted


# Before scipy 1.17, LSODA keeps its state in Fortran globals, so threads must take turns.
LSODA_IN_USE = threading.RLock()
REFINEMENT = 100  # by which a third run's tolerance is finer; a larger excess is beyond its reach


def solve(problem: Problem) -> Answer:
    """Integrate twice; the difference between the two runs estimates the error."""
    method = _choose_method(problem)
    rtol = max(problem.options.tolerance / 300, 10 * FINEST)
    # scipy needs an absolute tolerance, so lower it until it is below every value asked for.
    floor = 1e-10
    while True:
        rough = _integrate(problem, method, rtol, rtol * floor)
        scale = np.abs(rough)
        if problem.width > DENSE_LIMIT:  # following every state at every time would cost too much
            scale = scale.max(axis=0)
        smallest = float(np.min((scale / _scales(problem))[scale > 0], initial=1.0))
        if smallest >= floor or floor <= SMALLEST:
            break
        floor = max(min(smallest * 1e-3, floor * 1e-6), SMALLEST)
    fine = _integrate(problem, method, rtol / 10, rtol * floor / 1000)
    answer = Answer.within(fine, "ode", np.abs(fine - rough) + FINEST * np.abs(fine))
    # That difference is mostly the rough run's error, so a third run may meet the tolerance.
    if 1 < answer.relative / problem.options.tolerance < REFINEMENT and rtol / REFINEMENT >= FINEST:
        finest = _integrate(problem, method, rtol / REFINEMENT, rtol * floor / REFINEMENT**2)
        return Answer.within(finest, "ode", 2 * np.abs(finest - fine) + FINEST * np.abs(fine))
    return answer


def _scales(problem: Problem) -> Floats:
    """Return the size of each quantity when all probability is in its state of largest weight."""
    weights = problem.weights_at(problem.origin + problem.horizon)
    largest_weights = np.ones(1) if weights is None else weights.max(axis=0)
    duration = problem.horizon if problem.accumulate else 1
    return np.where(largest_weights > 0, largest_weights, 1.0) * duration


def _choose_method(problem: Problem) -> str:
    """Return the name of scipy's method that suits the size and the stiffness."""
    rates = problem.rates.at(problem.origin + problem.horizon)
    if rates.size <= DENSE_LIMIT:
        return "LSODA"
    stiffness = rates.fastest * problem.horizon
    if stiffness > STIFF:
        from markovsd.solvers.numerics.elimination import factorise

        if factorise(rates, 1 / problem.horizon, seconds=0.5):
            return "Radau"
    seconds = 10 * stiffness * rates.entries * budget.SECONDS_PER_ENTRY
    task = f"ode cannot factorise this chain and would take {stiffness:.3g} explicit steps"
    budget.require_time(seconds, task, "use method='auto'")
    return "DOP853"


def _integrate(problem: Problem, method: str, rtol: float, atol: float) -> Floats:
    """Return the values by time and quantity, restarting at each break in the rates."""
    size, end = problem.rates.size, problem.origin + problem.horizon
    clocks, order = np.unique(problem.origin + problem.times, return_inverse=True)
    knots = [problem.origin, *clocks[:: max(1, OUTPUTS // size)][1:], end]
    if isinstance(problem.rates, VaryingRates):
        knots += [time for time in problem.rates.breaks if problem.origin < time < end]
        first = min(time for time in [*knots, *clocks] if time > 0)
        knots[0] = problem.origin or problem.rates.negligible_start(first, rtol)
    knots = sorted(set(knots))
    scales = _scales(problem)
    state = np.concatenate([problem.start, np.zeros(problem.width * problem.accumulate)])

    def read(state: Floats, clock: float) -> Floats:
        return state[size:] * scales if problem.accumulate else problem.observe(state, clock)

    values = [read(state, clock) for clock in clocks[clocks <= knots[0]]]
    for start, stop in pairwise(knots):
        wanted = clocks[(clocks > start) & (clocks <= stop)]
        outputs = np.union1d(wanted, [stop])
        states = _run(problem, state, start, outputs, method, rtol=rtol, atol=atol)
        values += [read(states[row], clock) for row, clock in enumerate(wanted)]
        state = states[-1]
    return np.array(values)[order]


def _run(
    problem: Problem, state: Floats, start: float, clocks: Floats, method: str, **options: Any
) -> Floats:
    """Integrate one smooth piece, in a time scaled to [0, 1] so that the unit cannot matter."""
    from scipy.integrate import solve_ivp

    size, span, scales = problem.rates.size, clocks[-1] - start, _scales(problem)
    # The rates at a step belong to the neighbouring piece.
    earliest, latest = np.nextafter(start, np.inf), np.nextafter(clocks[-1], 0)

    def clock_at(fraction: float) -> float:
        return float(min(max(start + fraction * span, earliest), latest))

    def derivative(fraction: float, state: Floats) -> Floats:
        report(fraction)
        clock, probabilities = clock_at(fraction), state[:size]
        change = problem.rates.at(clock).derivative(probabilities)
        if problem.accumulate:
            change = np.concatenate([change, problem.observe(probabilities, clock) / scales])
        return np.asarray(span * change)

    def jacobian(fraction: float, state: Floats) -> Any:
        clock = clock_at(fraction)
        matrix = problem.rates.at(clock).generator().T
        if problem.accumulate and (weights := problem.weights_at(clock)) is not None:
            gains = sparse.csr_array((weights / scales).T)
            idle = sparse.csr_array((len(scales),) * 2)
            matrix = sparse.block_array([[matrix, None], [gains, idle]])
        return span * (matrix.toarray() if method == "LSODA" else matrix.tocsc())

    fractions, order = np.unique((clocks - start) / span, return_inverse=True)
    if method != "DOP853":
        options["jac"] = jacobian
    lock = LSODA_IN_USE if method == "LSODA" else nullcontext()
    entries = size**2 if method == "LSODA" else 20 * problem.rates.at(latest).entries
    work = 8 * budget.SECONDS_PER_CALL + entries * budget.SECONDS_PER_ENTRY  # of a derivative
    with lock, progress("ode", 1.0, work) as report:
        result = solve_ivp(derivative, (0, 1), state, method, fractions, **options)
    if not result.success:
        raise SolverError(f"solve_ivp failed: {result.message} Use method='expm'.")
    return np.asarray(result.y.T[order])
