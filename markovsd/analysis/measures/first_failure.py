"""Measures of the first system failure."""

from concurrent.futures import Executor
from typing import Any, Unpack, overload

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd.analysis.measures.asking import Solving, Time, Times, measured, options_of
from markovsd.analysis.measures.models import AnyModel
from markovsd.analysis.question import Quantity, Question
from markovsd.solvers.transient.problem import TOLERANCE, Options


@overload
def reliability(
    model: AnyModel, t: Time | None = None, *, age: float = 0, **options: Unpack[Solving]
) -> float: ...
@overload
def reliability(
    model: AnyModel, t: Times, *, age: float = 0, **options: Unpack[Solving]
) -> Floats: ...
def reliability(
    model: AnyModel,
    t: Time | Times | None = None,
    *,
    age: float = 0,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the chance of never being down in [0, t]. Repairs before that count.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        It may be left out where nothing depends on time.
    age : float
        Count `t` from this age on, given no failure so far.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(msd.reliability(msd.example("standby-generator"), 30), 10)
    0.8825711872
    """
    return _first_passage(
        model, "up", t, age, options_of(method, dt, tolerance, time_limit, seed, executor)
    )


@overload
def unreliability(
    model: AnyModel, t: Time | None = None, *, age: float = 0, **options: Unpack[Solving]
) -> float: ...
@overload
def unreliability(
    model: AnyModel, t: Times, *, age: float = 0, **options: Unpack[Solving]
) -> Floats: ...
def unreliability(
    model: AnyModel,
    t: Time | Times | None = None,
    *,
    age: float = 0,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the chance of a system failure by `t`, with all its digits however small.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        It may be left out where nothing depends on time.
    age : float
        Count `t` from this age on, given no failure so far.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> fans = msd.Parallel(msd.Unit("fan", failure=1e-9).copies(3))
    >>> f"{msd.unreliability(fans, 1):.6e}"
    '1.000000e-27'
    """
    return _first_passage(
        model, "down", t, age, options_of(method, dt, tolerance, time_limit, seed, executor)
    )


@overload
def density(model: AnyModel, t: Time, **options: Unpack[Solving]) -> float: ...
@overload
def density(model: AnyModel, t: Times, **options: Unpack[Solving]) -> Floats: ...
def density(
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
    """Return the probability density of the time of the first system failure.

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
    >>> msd.density(msd.Unit("lamp", failure=0.5), 0)
    0.5
    """
    return _first_passage(
        model,
        "flow",
        values.times_array(t, "t"),
        0,
        options_of(method, dt, tolerance, time_limit, seed, executor),
    )


@overload
def hazard(model: AnyModel, t: Time, **options: Unpack[Solving]) -> float: ...
@overload
def hazard(model: AnyModel, t: Times, **options: Unpack[Solving]) -> Floats: ...
def hazard(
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
    """Return the rate of the first system failure, given none so far.

    It stays finite far into the tail, where the reliability underflows.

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
    >>> round(msd.hazard(msd.example("standby-generator"), 1e6), 6)
    0.005849
    """
    times = values.times_array(t, "t")
    return _first_passage(
        model, "hazard", times, 0, options_of(method, dt, tolerance, time_limit, seed, executor)
    )


def mttf(
    model: AnyModel,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float:
    """Return the mean time to the first system failure; inf if that may never come.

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
    >>> round(msd.mttf(msd.example("standby-generator")), 4)
    191.6667
    """
    return float(
        measured(
            model,
            Question("mttf"),
            None,
            options_of(method, dt, tolerance, time_limit, seed, executor),
        )
    )


def ttf_sd(
    model: AnyModel,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float:
    """Return the standard deviation of the time to the first system failure; inf as for `mttf`.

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
    >>> round(msd.ttf_sd(msd.Standby(msd.Unit("pump", failure=0.01).copies(4))), 6)
    200.0
    """
    return float(
        measured(
            model,
            Question("mttf", ("spread",)),
            None,
            options_of(method, dt, tolerance, time_limit, seed, executor),
        )
    )


@overload
def reliable_life(model: AnyModel, reliability: Time, **options: Unpack[Solving]) -> float: ...
@overload
def reliable_life(model: AnyModel, reliability: Times, **options: Unpack[Solving]) -> Floats: ...
def reliable_life(
    model: AnyModel,
    reliability: Time | Times,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> float | Floats:
    """Return the time by which the reliability has fallen to a value: 0.9 gives the B10 life.

    Parameters
    ----------
    model : Chain, Phased, block or System
    reliability : float or array
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(msd.reliable_life(msd.Unit("lamp", failure=0.001), 0.9), 3)
    105.361
    """
    levels = values.times_array(reliability, "reliability")
    values.number(levels.max(initial=0.0), "reliability", "between 0 and 1")
    return measured(
        model,
        Question("quantile"),
        levels,
        options_of(method, dt, tolerance, time_limit, seed, executor),
    )


def _first_passage(
    model: AnyModel, quantity: Quantity, t: Any, age: float, options: Options
) -> float | Floats:
    question = Question("first_passage", (quantity,), age=values.number(age, "age"))
    return measured(model, question, t, options)
