"""The probability of each state, over time and in the long run."""

import math
from typing import Any

import numpy as np

from markovsd._common import error_estimates, values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, SolverError
from markovsd.analysis.measures.asking import options_of
from markovsd.analysis.measures.models import AnyModel, as_markov
from markovsd.analysis.results.solution import Solution, SteadyState
from markovsd.markov.chain import Chain
from markovsd.markov.core import StateSpace
from markovsd.markov.phased import Phased
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import segments
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure
from markovsd.solvers.transient.problem import TOLERANCE, Options


def solve(
    model: AnyModel,
    times: Any,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Return the probability of each state at each time.

    Parameters
    ----------
    model : Chain, Phased, block or System
        A block diagram is converted with `to_markov`, with up to 16 phases for a fitted time.
    times : float or array
        In any order.
    method : {"auto", "euler", "ode", "expm", "uniformization", "krylov"}
        ``"euler"`` steps stocks and flows, ``"ode"`` is scipy's ``solve_ivp``, and ``"expm"``
        the matrix exponential. The last two are for large sparse chains.
    dt : float, optional
        Euler's step. By default at most a thousandth of the last time, and a safe one.
    tolerance : float
        The relative error allowed. Euler's error follows from `dt` instead.

    Returns
    -------
    Solution

    Examples
    --------
    >>> chain = msd.example("standby-generator")
    >>> round(msd.solve(chain, 30, method="euler", dt=0.25)["S4"], 6)
    0.117491
    """
    options = options_of(method, dt, tolerance)
    return solved(as_markov(model), values.times_array(times), options)


def solved(model: Chain | Phased, given: Floats, options: Options) -> Solution:
    """Solve for every state, and warn if the rarest miss the tolerance."""
    if options.method == "simulation":
        raise ModelError("simulation gives measures, not the chance of each state; see simulate")
    if given.ndim > 1:
        raise ModelError(f"times must be a number or a flat list, not of shape {given.shape}")
    process, times = model.process(), given.ravel()
    answer = segments.evaluate(process, times, None, options)
    if answer.method != "euler":
        reason = (
            f"method {answer.method!r} resolves probabilities to {answer.absolute:.0e}, "
            f"which is coarse for the rarest states; {answer.second_opinion}"
        )
        error_estimates.warn_beyond(options.tolerance, answer.relative, reason)
    error = (
        _error_of(answer.values, process, times) if answer.method == "euler" else answer.absolute
    )
    downs = np.array([segment.down for segment in process.segments])
    down = downs[0] if len(downs) == 1 else downs[process.locate(times)[1]]
    sides = _sides(answer.values, down)
    return Solution(
        answer.values, _space(model), sides, times, answer.method, error, not given.ndim
    )


def _error_of(stepped: Floats, process: PiecewiseChain, times: Floats) -> float:
    """Measure Euler's error, since a run at half the step can understate it."""
    try:
        exact = segments.evaluate(process, times, None, Options())
    except SolverError:
        return math.inf
    return float(np.abs(stepped - exact.values).max(initial=0.0) + exact.absolute)


def steady_state(model: AnyModel, *, tolerance: float = TOLERANCE) -> SteadyState:
    """Return the limit of the probabilities from the initial state.

    For a mission that repeats, it is their mean over a cycle.

    Parameters
    ----------
    model : Chain, Phased, block or System
    tolerance : float
        The relative error allowed.

    Returns
    -------
    SteadyState

    Examples
    --------
    >>> msd.steady_state(msd.Unit("pump", failure=0.01, repair=0.09))
    pump: running  0.9
    pump: repair   0.1
    """
    markov, options = as_markov(model), options_of(tolerance=tolerance)
    with error_estimates.gathered() as noted:
        late = horizon.steady_state(markov.process(), options)
        probabilities, sides = late.start, _sides(late.start, late.segments[0].down)
        if late.loop is not None:
            each = np.eye(late.size)
            columns = (np.column_stack([each, ~own.down, own.down]) for own in late.segments)
            means = horizon.mean(late, list(map(RewardStructure, columns)), options)
            probabilities, sides = means[:-2], {"up": means[-2], "down": means[-1]}
    error_estimates.warn_beyond(tolerance, *error_estimates.worst(noted)[:2])
    return SteadyState(probabilities, _space(markov), sides)


def _space(model: Chain | Phased) -> StateSpace:
    return model.core.space if isinstance(model, Chain) else model.space


def _sides(probabilities: Floats, down: Mask) -> dict[str, Floats]:
    up = probabilities.sum(axis=-1, where=~down)
    return {"up": up, "down": probabilities.sum(axis=-1, where=down)}
