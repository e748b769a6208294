"""The one entry point of the transient methods, and the choice among them."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from markovsd._common import budget
from markovsd._common.errors import ModelError, SolverError
from markovsd.solvers.numerics.breakpoints import with_breakpoints
from markovsd.solvers.numerics.rates import VaryingRates
from markovsd.solvers.transient import expm
from markovsd.solvers.transient.problem import Answer, Problem

# Each is a module with a function `solve`, imported on first use since some load numba.
METHODS = ("euler", "ode", "expm", "uniformization", "krylov")
ALWAYS_DENSE = 200  # states
QUICK = 0.01  # seconds, below which the search for a cheaper method costs more than it saves
MANY_STEPS = 8000  # of uniformization; just to order the states for Krylov costs about a thousand


def solve(problem: Problem) -> Answer:
    """Solve by the method that the options name, or else by the best."""
    method = problem.options.method
    if method not in ("auto", *METHODS):
        raise ModelError(f"method {method!r} is for a Chain; see to_markov(system, clocks=True)")
    task = f"{len(problem.times):,} times of {problem.width:,} states"
    advice = "ask for fewer times, or for a measure such as availability"
    budget.require_memory(2 * len(problem.times) * problem.width, task, advice)
    if problem.origin + problem.horizon == problem.origin:
        now = problem.observe(problem.start, problem.origin) * (not problem.accumulate)
        name = "expm" if method == "auto" else method
        return Answer(np.tile(now, (len(problem.times), 1)), name, 0.0, 0.0)
    if isinstance(problem.rates, VaryingRates):
        if method in ("uniformization", "krylov"):
            raise ModelError(f"{method} needs constant rates; use 'euler', 'ode' or 'expm'")
        method = {"auto": "ode", "expm": "magnus"}.get(method, method)
        if method != "euler":
            span = problem.origin, problem.origin + problem.horizon
            problem = replace(problem, rates=with_breakpoints(problem.rates, *span))
    if method == "auto":
        return _choose(problem)
    answer: Answer = import_module(f"markovsd.solvers.transient.{method}").solve(problem)
    return answer


def _choose(problem: Problem) -> Answer:
    """Try Krylov where it may be faster, and fall back on the subtraction-free methods."""
    if problem.rates.size <= ALWAYS_DENSE:
        return expm.solve(problem)
    from markovsd.solvers.transient import krylov, uniformization

    costs = {"uniformization": uniformization.seconds(problem), "expm": expm.seconds(problem)}
    if 8 * 6 * problem.rates.size**2 > budget.memory():  # six dense matrices of floats
        del costs["expm"]
    safest = min(costs, key=costs.__getitem__)
    rough, step = None, problem.constant()[0].entries * budget.SECONDS_PER_ENTRY
    if costs[safest] > max(QUICK, MANY_STEPS * step):
        rough = krylov.attempt(problem, seconds=min(costs[safest] / 4, krylov.MAX_SECONDS))
        if rough and rough.relative <= problem.options.tolerance:
            return rough
    try:
        answer = solve(replace(problem, options=replace(problem.options, method=safest)))
    except SolverError:
        if rough is None:
            raise
        return rough
    return rough if rough and rough.relative < answer.relative else answer
