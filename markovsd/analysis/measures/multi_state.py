"""Measures of multi-state systems: capacity, unserved demand and production availability."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import NEGLIGIBLE, Floats
from markovsd._common.errors import ModelError
from markovsd._common.text.names import unused
from markovsd.analysis.measures import query
from markovsd.analysis.question import Answer, Question
from markovsd.analysis.results.capacity import Capacity
from markovsd.analysis.routes.route import has_clocks
from markovsd.markov.chain import Chain, wrap
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.model.units import Subsystem
from markovsd.solvers.transient.problem import TOLERANCE, Options

ROUNDING = 1e-14  # a shortfall this near to the whole demand means that nothing is delivered


def capacity(
    system: Block | System | Chain,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Capacity:
    """Return the distribution of a system's capacity, by the universal generating function.

    Parameters
    ----------
    system : block or System, or a Chain with a reward ``"capacity"``
    t : float or array, optional
        By default the long run.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    Capacity

    See Also
    --------
    unserved_demand : The expected shortfall below the demand.
    production_availability : The share of the demand that is delivered.
    Demand : The capacity that a system must deliver.

    Notes
    -----
    The universal generating function (UGF) combines the capacity distributions of independent
    parts. A series delivers the least of its members, and a parallel group their sum. Parts that
    depend on each other are solved as one chain, or simulated.

    References
    ----------
    Lisnianski and Levitin (2003), "Multi-State System Reliability", World Scientific, chapter 3.

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> msd.capacity(pumps).probabilities.round(2)
    array([0.01, 0.18, 0.81])
    """
    times = None if t is None else values.times_array(t, "t")
    options = query.options_of(method, dt, tolerance, time_limit, seed, executor)
    flat = None if times is None else times.ravel()
    question = replace(query.point_question("levels", t), times=flat)
    if has_clocks(system):
        answer = _levels_as_rewards(system, question, options)
    else:
        whole = as_system(Subsystem("chain", system) if isinstance(system, Chain) else system)
        answer = query.ask(whole, question, options)
    levels, probabilities = np.array(answer.labels), query.delivered(answer, options)
    possible = probabilities.any(axis=0)
    rows = 0 if times is None or not times.ndim else slice(None)
    return Capacity(levels[possible], probabilities[rows, possible], times)


def _levels_as_rewards(chain: Chain, question: Question, options: Options) -> Answer:
    """Return the probability of each level as a reward, since a subsystem takes no clocks."""
    core, name = chain.core, unused("level", set(chain.core.reward_names))
    outline = replace(core, timed=())  # whose states deliver the same
    capacities = Subsystem("chain", wrap(outline)).capacities
    levels, answers = np.unique(capacities).tolist(), []
    for level in levels:
        counted = chain.replace(
            rewards={name: dict.fromkeys(core.space.members(capacities == level), 1)}
        )
        answers.append(
            query.ask(counted, replace(question, quantities=("reward",), name=name), options)
        )
    value, low, high = np.concatenate([(one.value, one.low, one.high) for one in answers], axis=-1)
    worst = max(answers, key=lambda answer: answer.error)
    return replace(worst, value=value, low=low, high=high, labels=tuple(levels), replicates=())


@overload
def unserved_demand(
    system: System, t: query.Time | None = None, **options: Unpack[query.SolverKeywords]
) -> float: ...
@overload
def unserved_demand(
    system: System, t: query.Times, **options: Unpack[query.SolverKeywords]
) -> Floats: ...
def unserved_demand(
    system: System,
    t: query.Time | query.Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the expected shortfall of the capacity below the demand.

    Multiplied by the length of the period, it is the expected energy not served.

    Parameters
    ----------
    system : System
        With a demand.
    t : float or array, optional
        By default the long run.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    See Also
    --------
    production_availability : The share of the demand that is delivered.
    capacity : The distribution of the capacity.
    unavailability : The probability of being down at a time.

    Notes
    -----
    It is the mean of max(demand - capacity, 0), which power engineers call the expected demand not
    served.

    References
    ----------
    Lisnianski and Levitin (2003), "Multi-State System Reliability", World Scientific, chapter 3.

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> round(msd.unserved_demand(msd.System(pumps, demand=80)), 6)
    6.2
    """
    whole = as_system(system)
    options = query.options_of(method, dt, tolerance, time_limit, seed, executor)
    if whole.demand is None:
        raise ModelError("there is no demand; give System(block, demand=...)")
    return query.measured(whole, query.point_question("shortfall", t), t, options)


@overload
def production_availability(
    system: System, t: query.Time | None = None, **options: Unpack[query.SolverKeywords]
) -> float: ...
@overload
def production_availability(
    system: System, t: query.Times, **options: Unpack[query.SolverKeywords]
) -> Floats: ...
def production_availability(
    system: System,
    t: query.Time | query.Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the production availability: the share of the demand that is delivered.

    Parameters
    ----------
    system : System
        With a demand.
    t : float or array, optional
        For the mean over [0, t]. By default the long run.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    See Also
    --------
    unserved_demand : The expected shortfall below the demand.
    mean_availability : The mean availability over an interval.
    capacity : The distribution of the capacity.

    Notes
    -----
    It is one minus the mean unserved demand over the mean demand. Capacity above the demand does
    not count.

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", failure=0.01, repair=0.09, capacity=50).copies(2))
    >>> round(msd.production_availability(msd.System(pumps, demand=80)), 6)
    0.9225
    """
    whole = as_system(system)
    options = query.options_of(method, dt, tolerance, time_limit, seed, executor)
    demand = whole.numeric.demand
    if demand is None or not any(demand.levels):
        raise ModelError("there is no demand; give System(block, demand=...)")
    times = None if t is None else values.times_array(t, "t")
    if times is None:
        shortfall = query.ask(whole, Question("steady_state", ("shortfall",)), options)
    else:
        shortfall = query.mean_over(whole, "shortfall", times.ravel(), options)
    demanded = demand.weights @ demand.levels
    served = replace(shortfall, low=shortfall.high, high=shortfall.low).mapped(
        lambda lost: np.where(lost < demanded * (1 - ROUNDING), 1 - lost / demanded, 0.0)
    )
    # The error was relative to the shortfall, which need not be the smaller.
    ratio = np.max(shortfall.value / np.maximum(served.value * demanded, NEGLIGIBLE), initial=1.0)
    error = served.error if served.basis == "exact" else served.error * ratio
    return query.shaped(replace(served, error=error), times, options)
