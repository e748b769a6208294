"""Measures of a system that goes down and comes up again."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, SolverError
from markovsd.analysis.measures.asking import (
    Solving,
    Time,
    Times,
    ask,
    delivered,
    mean_over,
    measured,
    now_or_in_the_end,
    options_of,
    shaped,
)
from markovsd.analysis.measures.models import AnyModel
from markovsd.analysis.question import Quantity, Question
from markovsd.solvers.transient.problem import TOLERANCE, Options


@overload
def availability(model: AnyModel, t: Time | None = None, **options: Unpack[Solving]) -> float: ...
@overload
def availability(model: AnyModel, t: Times, **options: Unpack[Solving]) -> Floats: ...
def availability(
    model: AnyModel,
    t: Time | Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the chance of being up at a time.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> msd.availability(pump, [0, 10]).round(4)
    array([1.    , 0.9368])
    """
    return _point(model, "up", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def unavailability(model: AnyModel, t: Time | None = None, **options: Unpack[Solving]) -> float: ...
@overload
def unavailability(model: AnyModel, t: Times, **options: Unpack[Solving]) -> Floats: ...
def unavailability(
    model: AnyModel,
    t: Time | Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the chance of being down at a time. Against a demand, it is the loss of load.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.unavailability(pump), 6)
    0.1
    """
    return _point(model, "down", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def mean_availability(
    model: AnyModel, t: Time | None = None, **options: Unpack[Solving]
) -> float: ...
@overload
def mean_availability(model: AnyModel, t: Times, **options: Unpack[Solving]) -> Floats: ...
def mean_availability(
    model: AnyModel,
    t: Time | Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the share of [0, t] in which the system is expected to be up.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_availability(pump, 10), 4)
    0.9632
    """
    return _mean(model, "up", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def mean_unavailability(
    model: AnyModel, t: Time | None = None, **options: Unpack[Solving]
) -> float: ...
@overload
def mean_unavailability(model: AnyModel, t: Times, **options: Unpack[Solving]) -> Floats: ...
def mean_unavailability(
    model: AnyModel,
    t: Time | Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the share of [0, t] in which the system is expected to be down: PFDavg.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_unavailability(pump, 10), 4)
    0.0368
    """
    return _mean(model, "down", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def failure_frequency(
    model: AnyModel, t: Time | None = None, **options: Unpack[Solving]
) -> float: ...
@overload
def failure_frequency(model: AnyModel, t: Times, **options: Unpack[Solving]) -> Floats: ...
def failure_frequency(
    model: AnyModel,
    t: Time | Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the expected passages from up to down per unit of time.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.failure_frequency(pump), 6)
    0.009
    """
    return _point(model, "flow", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def expected_failures(model: AnyModel, t: Time, **options: Unpack[Solving]) -> float: ...
@overload
def expected_failures(model: AnyModel, t: Times, **options: Unpack[Solving]) -> Floats: ...
def expected_failures(
    model: AnyModel,
    t: Time | Times,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the expected number of passages from up to down in (0, t].

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.expected_failures(pump, 1000), 4)
    9.01
    """
    question, times = Question("cumulative", ("flow",)), values.times_array(t, "t")
    return measured(
        model, question, times, options_of(method, dt, tolerance, time_limit, seed, executor)
    )


def mean_up_time(
    model: AnyModel,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float:
    """Return the mean length of a stay in the up states, in the long run.

    Parameters
    ----------
    model : Chain, Phased, block or System
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_up_time(pump), 4)
    100.0
    """
    return _per_failure(
        model, [1, 0], options_of(method, dt, tolerance, time_limit, seed, executor)
    )


def mean_down_time(
    model: AnyModel,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float:
    """Return the mean length of a stay in the down states, in the long run.

    Parameters
    ----------
    model : Chain, Phased, block or System
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_down_time(pump), 4)
    11.1111
    """
    return _per_failure(
        model, [0, 1], options_of(method, dt, tolerance, time_limit, seed, executor)
    )


def mtbf(
    model: AnyModel,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float:
    """Return the mean time from one system failure to the next, down time included.

    Parameters
    ----------
    model : Chain, Phased, block or System
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mtbf(pump), 4)
    111.1111
    """
    return _per_failure(
        model, [1, 1], options_of(method, dt, tolerance, time_limit, seed, executor)
    )


def _point(model: AnyModel, quantity: Quantity, t: Any, options: Options) -> float | Floats:
    return measured(model, now_or_in_the_end(quantity, t), t, options)


def _mean(model: AnyModel, quantity: Quantity, t: Any, options: Options) -> float | Floats:
    if t is None:
        return _point(model, quantity, None, options)
    times = values.times_array(t, "t")
    return shaped(mean_over(model, quantity, times.ravel(), options), times, options)


def _per_failure(model: AnyModel, counted: list[int], options: Options) -> float:
    """Return the time up, down or both for each failure in the long run."""
    # The share and the frequency may both be off.
    halved = replace(options, tolerance=options.tolerance / 2)
    answer = ask(model, Question("steady_state", ("up", "down", "flow")), halved)
    (_, down, flow), share = answer.value[0], answer.mapped(lambda own: own[0, :2] @ counted)
    if not flow and answer.basis == "statistical":
        raise SolverError("no failure was seen in the simulation's long run; give it a time_limit")
    if down and not flow:
        raise ModelError(
            "the system ends up down for good or only by plan, so it has no cycle of failures and "
            "repairs; ask for mttf"
        )
    flows = np.maximum([flow, answer.high[0, 2], answer.low[0, 2]], 0.0)
    with np.errstate(all="ignore"):  # a system that never fails is up for ever, and down for 0
        ends = np.nan_to_num([share.value, share.low, share.high] / flows, posinf=np.inf)
        replicates = [values[0, :2] @ counted / values[0, 2] for values in answer.replicates]
    ratio = replace(answer, value=ends[0], low=ends[1], high=ends[2], replicates=replicates)
    return float(delivered(replace(ratio, error=2 * answer.error), options))
