"""Markov reward measures and costs."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import Unpack, overload

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, ModelWarning, check_known, listing, warn
from markovsd.analysis.evaluation.chains import subsystem_chains
from markovsd.analysis.measures import query
from markovsd.analysis.measures.models import AnyModel, as_markov, checked
from markovsd.analysis.question import Quantity, Question
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.solvers.transient.problem import TOLERANCE


@overload
def reward_rate(
    model: AnyModel, name: str, t: query.Time | None = None, **options: Unpack[query.SolverKeywords]
) -> float: ...
@overload
def reward_rate(
    model: AnyModel, name: str, t: query.Times, **options: Unpack[query.SolverKeywords]
) -> Floats: ...
def reward_rate(
    model: AnyModel,
    name: str,
    t: query.Time | query.Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the expected reward per unit of time.

    Parameters
    ----------
    model : Chain, Phased, block or System
    name : str
        One of the chain's rewards. A block diagram has one: ``"capacity"``.
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    See Also
    --------
    accumulated_reward : The expected reward over an interval.
    cost_rate : The cost of repairs, overhauls and down time.
    formula : A measure as a symbolic expression.

    Notes
    -----
    This is a Markov reward model. Each state earns its reward per unit of time, and each transition
    its reward each time that it occurs. Gains and losses are computed separately, and subtracted
    last.

    Examples
    --------
    >>> chain = msd.example("standby-generator").replace(rewards={"fuel": {"S2": 40}})
    >>> round(msd.reward_rate(chain, "fuel", 30), 4)
    1.6797
    """
    question = query.point_question(_quantity(model, name), t, name)
    options = query.options_of(method, dt, tolerance, time_limit, seed, executor)
    return query.measured(model, question, t, options)


@overload
def accumulated_reward(
    model: AnyModel, name: str, t: query.Time, **options: Unpack[query.SolverKeywords]
) -> float: ...
@overload
def accumulated_reward(
    model: AnyModel, name: str, t: query.Times, **options: Unpack[query.SolverKeywords]
) -> Floats: ...
def accumulated_reward(
    model: AnyModel,
    name: str,
    t: query.Time | query.Times,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the reward expected over [0, t].

    Parameters
    ----------
    model : Chain, Phased, block or System
    name : str
        One of the chain's rewards. A block diagram has one: ``"capacity"``.
    t : float or array
        With ``math.inf``, the total until absorption, or inf if the reward never stops.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    See Also
    --------
    reward_rate : The expected reward per unit of time.
    cost_rate : The cost of repairs, overhauls and down time.

    Notes
    -----
    It is the integral of `reward_rate` over [0, t]. For an infinite `t`, a block diagram is first
    converted to one chain.

    Examples
    --------
    >>> chain = msd.example("standby-generator").replace(rewards={"fuel": {"S2": 40}})
    >>> round(msd.accumulated_reward(chain, "fuel", 30), 2)
    45.46
    """
    options = query.options_of(method, dt, tolerance, time_limit, seed, executor)
    question = Question("cumulative", (_quantity(model, name),), name=name)
    times = values.times_array(t, "t", endless=True)
    is_infinite = times.ravel() == math.inf
    if not is_infinite.any():
        return query.measured(model, question, times, options)
    total = query.ask(as_markov(model), Question("total", ("reward",), name=name), options)
    if is_infinite.all():
        repeated = total.mapped(lambda value: np.repeat(value, len(is_infinite)))
        return query.shaped(repeated, times, options)
    finite = replace(question, times=np.where(is_infinite, 0.0, times.ravel()))
    so_far = query.ask(model, finite, options)
    return query.shaped(so_far.amended(is_infinite, total), times, options)


@overload
def cost_rate(
    system: Block | System, t: query.Time | None = None, **options: Unpack[query.SolverKeywords]
) -> float: ...
@overload
def cost_rate(
    system: Block | System, t: query.Times, **options: Unpack[query.SolverKeywords]
) -> Floats: ...
def cost_rate(
    system: Block | System,
    t: query.Time | query.Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the cost per unit of time of repairs, preventive maintenance and down time.

    Parameters
    ----------
    system : block or System
        With any of ``Unit(repair_cost=)``, ``Overhaul(cost=)`` and ``System(downtime_cost=)``.
    t : float or array, optional
        For the mean over [0, t]. By default the long run.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    See Also
    --------
    optimize : The parameters that minimise or maximise a measure.
    reward_rate : The expected reward per unit of time.
    Overhaul : Preventive maintenance by age or by the calendar.

    Notes
    -----
    The costs of independent parts are added. For a unit under age replacement, the long run follows
    from the renewal-reward theorem: the mean cost of a cycle over its mean length.

    References
    ----------
    Barlow and Hunter (1960), "Optimum preventive maintenance policies", Oper. Res. 8.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09, repair_cost=1000)
    >>> round(msd.cost_rate(msd.System(pump, downtime_cost=50)), 6)
    14.0
    """
    whole = as_system(system)
    options = query.options_of(method, dt, tolerance, time_limit, seed, executor)
    chains = subsystem_chains(whole.block)
    if names := [name for name, chain in chains.items() if "cost" in chain.core.reward_names]:
        message = (
            f"cost_rate leaves out the reward 'cost' of subsystem {listing(names)}; "
            "add reward_rate(chain, 'cost') for its chain"
        )
        warn(ModelWarning(message))
    if t is None:
        return query.measured(whole, Question("steady_state", ("cost",)), None, options)
    times = values.times_array(t, "t")
    if not times.all():
        raise ModelError("a mean cost needs a time after zero")
    return query.shaped(query.mean_over(whole, "cost", times.ravel(), options), times, options)


def _quantity(model: AnyModel, name: str) -> Quantity:
    if not isinstance(checked(model), System):
        return "reward"
    check_known("reward of a block diagram", [name], ["capacity"])
    return "capacity"
