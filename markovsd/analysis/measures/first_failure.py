"""Measures of the first system failure."""

import math
from typing import Any

import numpy as np

from markovsd._common import error_estimates, values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd.analysis.routes.choice import AnyModel, Route, ask, options_of, over_time
from markovsd.solvers.transient.problem import TOLERANCE, Options
from markovsd.solvers.transient.readings import Quantity


def reliability(
    model: AnyModel,
    t: Any = None,
    *,
    age: float = 0,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the chance of never being down in [0, t]. Repairs before that count.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        It may be left out where nothing depends on time.
    age : float
        Count `t` from this age on, given no failure so far.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(msd.reliability(msd.example("standby-generator"), 30), 10)
    0.8825711872
    """
    return _first_failure(model, "up", t, age, options_of(method, dt, tolerance))


def unreliability(
    model: AnyModel,
    t: Any = None,
    *,
    age: float = 0,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the chance of a system failure by `t`, with all its digits however small.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        It may be left out where nothing depends on time.
    age : float
        Count `t` from this age on, given no failure so far.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> fans = msd.Parallel(msd.Unit("fan", failure=1e-9).copies(3))
    >>> f"{msd.unreliability(fans, 1):.6e}"
    '1.000000e-27'
    """
    return _first_failure(model, "down", t, age, options_of(method, dt, tolerance))


def density(
    model: AnyModel,
    t: Any,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the probability density of the time of the first system failure.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> msd.density(msd.Unit("lamp", failure=0.5), 0)
    0.5
    """
    return _first_failure(
        model, "flow", values.times_array(t, "t"), 0, options_of(method, dt, tolerance)
    )


def hazard(
    model: AnyModel,
    t: Any,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the rate of the first system failure, given none so far.

    It stays finite far into the tail, where the reliability underflows.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(msd.hazard(msd.example("standby-generator"), 1e6), 6)
    0.005849
    """
    options = options_of(method, dt, tolerance)
    return over_time(
        t,
        lambda times: ask(
            model, lambda route: route.life_curve(times).hazard, options, tail_matters=True
        ),
    )


def mttf(model: AnyModel, *, tolerance: float = TOLERANCE) -> float:
    """Return the mean time to the first system failure; inf if that may never come.

    Parameters
    ----------
    model : Chain, Phased, block or System
    tolerance : float
        The relative error allowed.

    Returns
    -------
    float

    Examples
    --------
    >>> round(msd.mttf(msd.example("standby-generator")), 4)
    191.6667
    """
    return float(ask(model, lambda route: route.mttf(), options_of(tolerance=tolerance)))


def reliable_life(model: AnyModel, reliability: Any, *, tolerance: float = TOLERANCE) -> Any:
    """Return the time by which the reliability has fallen to a value: 0.9 gives the B10 life.

    Parameters
    ----------
    model : Chain, Phased, block or System
    reliability : float or array
    tolerance : float
        The relative error allowed.

    Returns
    -------
    float or array

    Examples
    --------
    >>> round(msd.reliable_life(msd.Unit("lamp", failure=0.001), 0.9), 3)
    105.361
    """
    options = options_of(tolerance=tolerance)

    def lives(levels: Floats) -> Floats:
        wanted = [values.number(level, "reliability", "between 0 and 1") for level in levels]
        return ask(model, lambda route: [life_at(route, level) for level in wanted], options)

    return over_time(reliability, lives, "reliability")


def _first_failure(
    model: AnyModel, quantity: Quantity, t: Any, age: float, options: Options
) -> Any:
    age = values.number(age, "age")

    def answer(times: Floats) -> Floats:
        def question(route: Route) -> Floats:
            if t is None and route.life_scales():
                raise ModelError("this reliability changes with time; give a time t")
            return route.first_failure(quantity, times, age)

        return ask(model, question, options)

    return over_time(0.0 if t is None else t, answer)


def life_at(route: Route, reliability: float) -> float:
    """Find the time by Brent's method, on the logarithms of time and cumulative hazard."""
    from scipy.optimize import brentq

    def cumulative_hazard(time: float) -> float:
        return float(route.life_curve(np.array([time])).cumulative_hazard[0])

    def excess(log_time: float) -> float:
        with error_estimates.gathered():  # only the error at the answer matters
            return math.log(max(cumulative_hazard(math.exp(log_time)), 1e-300) / wanted)

    wanted = -math.log(reliability) if reliability else math.inf
    if cumulative_hazard(0.0) >= wanted:
        return 0.0
    if wanted == math.inf or not route.life_scales():
        return math.inf
    there = here = math.log(min(route.life_scales()))
    gap = first = excess(here)
    while gap * first > 0:
        here, there = there, there - math.copysign(min(1 + abs(gap), 7.0), gap)
        if abs(there) > 650:
            return math.exp(there) if there < 0 else math.inf
        gap = excess(there)
    time = math.exp(brentq(excess, here, there, xtol=1e-14) if first else here)
    cumulative_hazard(time)  # notes the error
    return time
