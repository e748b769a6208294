"""The probability of each state, over time and in the long run."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from markovsd._common import error_estimates, values
from markovsd._common.arrays import Floats
from markovsd.analysis.measures.models import AnyModel, as_markov
from markovsd.analysis.measures.query import options_of
from markovsd.analysis.results.solution import Solution, SteadyState
from markovsd.analysis.routes import regenerative
from markovsd.analysis.routes.route import has_clocks
from markovsd.analysis.solutions import chain_solution, stock_flows
from markovsd.analysis.solutions.chain_solution import space_of, up_and_down_of
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure.schedule import reading_times
from markovsd.solvers.regenerative.embedded import EmbeddedChain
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
    method : {"auto", "euler", "ode", "expm", "uniformization", "krylov", "renewal", "laplace"}
        ``"euler"`` steps stocks and flows, ``"ode"`` is scipy's ``solve_ivp``, and ``"expm"``
        the matrix exponential. The last two are for large sparse chains. Where flows are not
        linear, ``"expm"`` is an exponential integrator on their Jacobian. A chain with clocks takes
        ``"renewal"``, the Markov renewal equations; ``"laplace"``, their transform; or ``"euler"``,
        with a stock for each age of a clock.
    dt : float, optional
        Euler's step. By default a `StockFlow`'s own; or else at most a thousandth of the last
        time, and a safe one.
    tolerance : float
        The relative error allowed. Euler's error follows from `dt` instead.

    Returns
    -------
    Solution

    See Also
    --------
    steady_state : The probability of each state in the long run.
    compare : Several numerical methods side by side.
    convergence : The error of Euler's method against its step.
    to_markov : The Markov chain of a block diagram.

    Notes
    -----
    For a chain, this solves the Kolmogorov forward equations dp/dt = p Q from the initial
    probabilities. Euler's method treats each state as a stock and each transition as a flow, as in
    system dynamics.

    References
    ----------
    Stewart (1994), "Introduction to the Numerical Solution of Markov Chains".

    Rao and Naikan (2014), "Reliability analysis of repairable systems using system dynamics
    modeling and simulation", J. Ind. Eng. Int. 10:69.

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

    For a mission that repeats, or a chain whose fixed times do, it is their mean over time.

    Parameters
    ----------
    model : Chain, Phased, block or System
    tolerance : float
        The relative error allowed.

    Returns
    -------
    SteadyState

    See Also
    --------
    solve : The probability of each state over time.
    availability : The probability of being up at a time.

    Notes
    -----
    The chain need not be irreducible: each closed class is weighted by the probability of ending in
    it. Small chains are solved by the GTH algorithm, which never subtracts. Larger ones are solved
    by Gauss-Seidel iteration, sparse elimination or multilevel iteration.

    References
    ----------
    Grassmann, Taksar and Heyman (1985), "Regenerative analysis and steady state distributions for
    Markov chains", Oper. Res. 33.

    Stewart (1994), "Introduction to the Numerical Solution of Markov Chains".

    Examples
    --------
    >>> msd.steady_state(msd.Unit("pump", failure=0.01, repair=0.09))
    pump: running  0.9
    pump: repair   0.1
    """
    markov, options = as_markov(model), options_of(tolerance=tolerance)
    with error_estimates.gathered() as noted:
        if has_clocks(markov):
            shares, phased = regenerative.solved_exactly(markov, partial(_shares, options=options))
            probabilities = phased.summed(shares, len(markov.states)) if phased else shares
            sides = up_and_down_of(probabilities, markov.core.down)
        else:
            probabilities, sides = _long_run(markov, options)
    error_estimates.warn_if_inaccurate(tolerance, *error_estimates.worst(noted)[:2])
    return SteadyState(probabilities, space_of(markov), sides)


def _long_run(markov: Chain | Phased, options: Options) -> tuple[Floats, dict[str, Floats]]:
    """Return the probability of each state, and those of up and down."""
    long_run = horizon.steady_state(markov.process(), options)
    if long_run.loop is None:
        return long_run.start, up_and_down_of(long_run.start, long_run.segments[0].down)
    identity = np.eye(long_run.size)
    downs = [segment.down for segment in long_run.segments]
    columns = (np.column_stack([identity, ~down, down]) for down in downs)
    means = horizon.mean(long_run, list(map(RewardStructure, columns)), options)
    return means[:-2], {"up": means[-2], "down": means[-1]}


def _shares(chain: Chain, options: Options) -> Floats:
    """Return the long-run probability of each state of a chain that may have clocks."""
    if not chain.core.timed:
        return _long_run(chain, options)[0]
    process = chain.core.clocked
    with np.errstate(all="ignore"):
        embedded = EmbeddedChain(process, process.readings("up", "down"), options.tolerance)
        return embedded.long_run()[0]
