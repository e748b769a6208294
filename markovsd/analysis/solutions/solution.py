"""The probability of each state, over time and in the long run."""

from dataclasses import replace
from typing import Any

import numpy as np

from markovsd._common import error_estimates, values
from markovsd._common.arrays import Floats
from markovsd.analysis.measures.asking import options_of
from markovsd.analysis.measures.models import AnyModel, as_markov
from markovsd.analysis.results.solution import Solution, SteadyState
from markovsd.analysis.solutions import chain_solution, stock_flows
from markovsd.analysis.solutions.chain_solution import sides_of, space_of
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.schedule import reading_times
from markovsd.rbd.model.system import System, as_system
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient.piecewise import RewardStructure
from markovsd.solvers.transient.problem import TOLERANCE, Options
from markovsd.stockflow.model import StockFlow


def solve(
    model: AnyModel,
    times: Any,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Return the probability of each state, or the level of each stock, at each time.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
        A block diagram is converted with `to_markov`, with up to 16 phases for a fitted time.
    times : float or array
        In any order.
    method : {"auto", "euler", "ode", "expm", "uniformization", "krylov"}
        ``"euler"`` steps stocks and flows, ``"ode"`` is scipy's ``solve_ivp``, and ``"expm"``
        the matrix exponential. The last two are for large sparse chains. Where flows are not
        linear, ``"expm"`` is an exponential integrator on their Jacobian.
    dt : float, optional
        Euler's step. By default a `StockFlow`'s own; or else at most a thousandth of the last
        time, and a safe one.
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
    solvable, given = prepared(model, times)
    return solved(solvable, given, options, model)


def prepared(model: AnyModel, times: Any) -> tuple[Chain | Phased | StockFlow, Floats]:
    """Check a model and the times, and convert a block diagram."""
    if isinstance(model, StockFlow):
        return model, stock_flows.times_of(model, times)
    return as_markov(model), values.times_array(times)


def solved(
    model: Chain | Phased | StockFlow, given: Floats, options: Options, source: object = None
) -> Solution:
    """Solve for every state or stock. `source` is what the model was converted from."""
    if isinstance(model, StockFlow):
        return stock_flows.solved(model, given, options)
    if isinstance(source, Block | System):
        times = reading_times(as_system(source).numeric.block.all_units, given)
        return replace(chain_solution.solved(model, times, options), times=given.ravel())
    return chain_solution.solved(model, given, options)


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
        probabilities, sides = late.start, sides_of(late.start, late.segments[0].down)
        if late.loop is not None:
            each = np.eye(late.size)
            columns = (np.column_stack([each, ~own.down, own.down]) for own in late.segments)
            means = horizon.mean(late, list(map(RewardStructure, columns)), options)
            probabilities, sides = means[:-2], {"up": means[-2], "down": means[-1]}
    error_estimates.warn_beyond(tolerance, *error_estimates.worst(noted)[:2])
    return SteadyState(probabilities, space_of(markov), sides)
