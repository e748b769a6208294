"""Measures of a repairable system."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, SolverError
from markovsd.analysis.measures.models import AnyModel
from markovsd.analysis.measures.query import (
    SolverKeywords,
    Time,
    Times,
    ask,
    delivered,
    mean_over,
    measured,
    options_of,
    point_question,
    shaped,
)
from markovsd.analysis.question import Quantity, Question
from markovsd.solvers.transient.problem import TOLERANCE, Options


@overload
def availability(
    model: AnyModel, t: Time | None = None, **options: Unpack[SolverKeywords]
) -> float: ...
@overload
def availability(model: AnyModel, t: Times, **options: Unpack[SolverKeywords]) -> Floats: ...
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
    """Return the point availability: the probability of being up at a time.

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

    See Also
    --------
    unavailability : The probability of being down at a time.
    mean_availability : The mean availability over an interval.
    reliability : The probability of no system failure up to a time.
    production_availability : The share of the demand that is delivered.

    Notes
    -----
    With a time it is the instantaneous availability A(t). With none it is the steady-state
    (limiting) availability. Unlike the reliability, it counts a system that has failed and been
    repaired as up.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> msd.availability(pump, [0, 10]).round(4)
    array([1.    , 0.9368])
    """
    return _point(model, "up", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def unavailability(
    model: AnyModel, t: Time | None = None, **options: Unpack[SolverKeywords]
) -> float: ...
@overload
def unavailability(model: AnyModel, t: Times, **options: Unpack[SolverKeywords]) -> Floats: ...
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
    """Return the probability of being down at a time. With a demand, it is the loss of load.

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

    See Also
    --------
    availability : The probability of being up at a time.
    mean_unavailability : The mean unavailability over an interval, or PFDavg.
    plot_pfd : The probability of failure on demand over time.

    Notes
    -----
    It is computed directly, and never as ``1 - availability``, so the tolerance is relative to the
    unavailability itself. For a safety function it is the probability of failure on demand (PFD).

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.unavailability(pump), 6)
    0.1
    """
    return _point(model, "down", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def mean_availability(
    model: AnyModel, t: Time | None = None, **options: Unpack[SolverKeywords]
) -> float: ...
@overload
def mean_availability(model: AnyModel, t: Times, **options: Unpack[SolverKeywords]) -> Floats: ...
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
    """Return the interval availability: the expected share of [0, t] in which the system is up.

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

    See Also
    --------
    availability : The probability of being up at a time.
    mean_unavailability : The mean unavailability over an interval, or PFDavg.

    Notes
    -----
    It is the integral of the point availability over [0, t], divided by t. At t = 0 it is the point
    availability.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_availability(pump, 10), 4)
    0.9632
    """
    return _mean(model, "up", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def mean_unavailability(
    model: AnyModel, t: Time | None = None, **options: Unpack[SolverKeywords]
) -> float: ...
@overload
def mean_unavailability(model: AnyModel, t: Times, **options: Unpack[SolverKeywords]) -> Floats: ...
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

    See Also
    --------
    unavailability : The probability of being down at a time.
    mean_availability : The mean availability over an interval.
    plot_pfd : The probability of failure on demand over time.
    ProofTest : A periodic test that finds hidden failures.

    Notes
    -----
    It is the integral of the unavailability over [0, t], divided by t. For a safety function in
    low-demand mode, that is the average probability of failure on demand of IEC 61508. Choose a `t`
    that covers the longest test interval.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_unavailability(pump, 10), 4)
    0.0368
    """
    return _mean(model, "down", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def failure_frequency(
    model: AnyModel, t: Time | None = None, **options: Unpack[SolverKeywords]
) -> float: ...
@overload
def failure_frequency(model: AnyModel, t: Times, **options: Unpack[SolverKeywords]) -> Floats: ...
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
    """Return the expected number of transitions from up to down per unit of time.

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

    See Also
    --------
    expected_failures : The expected number of failures up to a time.
    mtbf : The mean time between failures.
    hazard : The hazard rate of the first failure.

    Notes
    -----
    It is also called the rate of occurrence of failures (ROCOF), or the unconditional failure
    intensity. An outage for an overhaul counts as down time, but not as a failure.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.failure_frequency(pump), 6)
    0.009
    """
    return _point(model, "flow", t, options_of(method, dt, tolerance, time_limit, seed, executor))


@overload
def expected_failures(model: AnyModel, t: Time, **options: Unpack[SolverKeywords]) -> float: ...
@overload
def expected_failures(model: AnyModel, t: Times, **options: Unpack[SolverKeywords]) -> Floats: ...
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
    """Return the expected number of transitions from up to down in (0, t].

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    See Also
    --------
    failure_frequency : The expected number of failures per unit of time.
    unreliability : The probability of a system failure by a time.

    Notes
    -----
    It is the mean of the counting process of system failures. For one repaired unit, that is the
    renewal function.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.expected_failures(pump, 1000), 4)
    9.01
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return measured(model, Question("cumulative", ("flow",)), values.times_array(t, "t"), options)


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

    See Also
    --------
    mean_down_time : The mean length of a down period.
    mtbf : The mean time between failures.
    mttf : The mean time to failure.

    Notes
    -----
    The mean up time (MUT) is the steady-state availability over the steady-state failure frequency.
    It can differ from the MTTF, which starts from the initial state and not from the end of a
    repair.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_up_time(pump), 4)
    100.0
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return _per_failure(model, [1, 0], options)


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

    See Also
    --------
    mean_up_time : The mean length of an up period.
    mtbf : The mean time between failures.

    Notes
    -----
    The mean down time (MDT) is the steady-state unavailability over the steady-state failure
    frequency.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_down_time(pump), 4)
    11.1111
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return _per_failure(model, [0, 1], options)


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

    See Also
    --------
    mttf : The mean time to failure.
    mean_up_time : The mean length of an up period.
    mean_down_time : The mean length of a down period.
    failure_frequency : The expected number of failures per unit of time.

    Notes
    -----
    It is one over the steady-state failure frequency, which equals the mean up time plus the mean
    down time.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mtbf(pump), 4)
    111.1111
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return _per_failure(model, [1, 1], options)


def _point(model: AnyModel, quantity: Quantity, t: Any, options: Options) -> float | Floats:
    return measured(model, point_question(quantity, t), t, options)


def _mean(model: AnyModel, quantity: Quantity, t: Any, options: Options) -> float | Floats:
    if t is None:
        return _point(model, quantity, None, options)
    times = values.times_array(t, "t")
    return shaped(mean_over(model, quantity, times.ravel(), options), times, options)


def _per_failure(model: AnyModel, counted: list[int], options: Options) -> float:
    """Return the time up, down or both for each failure in the long run."""
    # The share of time and the frequency each get half of the tolerance.
    halved = replace(options, tolerance=options.tolerance / 2)
    answer = ask(model, Question("steady_state", ("up", "down", "flow")), halved)
    (_, down, flow), share = answer.value[0], answer.mapped(lambda table: table[0, :2] @ counted)
    if not flow and answer.basis == "statistical":
        raise SolverError("no failure was seen in the simulation's long run; give it a time_limit")
    if down and not flow:
        raise ModelError(
            "in the long run the system is down permanently or only by plan, so it has no cycle of "
            "failures and repairs; ask for mttf"
        )
    flows = np.maximum([flow, answer.high[0, 2], answer.low[0, 2]], 0.0)
    with np.errstate(all="ignore"):  # a system that never fails is up for ever, and down for 0
        ends = np.nan_to_num([share.value, share.low, share.high] / flows, posinf=np.inf)
        replicates = [values[0, :2] @ counted / values[0, 2] for values in answer.replicates]
    ratio = replace(answer, value=ends[0], low=ends[1], high=ends[2], replicates=replicates)
    return float(delivered(replace(ratio, error=2 * answer.error), options))
