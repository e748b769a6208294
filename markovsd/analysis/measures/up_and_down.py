"""Measures of a system that goes down and comes up again."""

import math
from typing import Any

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd.analysis.routes.choice import AnyModel, Route, ask, options_of, over_time
from markovsd.solvers.transient.problem import TOLERANCE, Options
from markovsd.solvers.transient.readings import Quantity


def availability(
    model: AnyModel,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the chance of being up at a time.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> msd.availability(pump, [0, 10]).round(4)
    array([1.    , 0.9368])
    """
    return _point(model, "up", t, options_of(method, dt, tolerance))


def unavailability(
    model: AnyModel,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the chance of being down at a time. Against a demand, it is the loss of load.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.unavailability(pump), 6)
    0.1
    """
    return _point(model, "down", t, options_of(method, dt, tolerance))


def mean_availability(
    model: AnyModel,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the share of [0, t] in which the system is expected to be up.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_availability(pump, 10), 4)
    0.9632
    """
    return _mean(model, "up", t, options_of(method, dt, tolerance))


def mean_unavailability(
    model: AnyModel,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the share of [0, t] in which the system is expected to be down: PFDavg.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_unavailability(pump, 10), 4)
    0.0368
    """
    return _mean(model, "down", t, options_of(method, dt, tolerance))


def failure_frequency(
    model: AnyModel,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the expected passages from up to down per unit of time.

    Parameters
    ----------
    model : Chain, Phased, block or System
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.failure_frequency(pump), 6)
    0.009
    """
    return _point(model, "flow", t, options_of(method, dt, tolerance))


def expected_failures(
    model: AnyModel,
    t: Any,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the expected number of passages from up to down in (0, t].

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
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.expected_failures(pump, 1000), 4)
    9.01
    """
    options = options_of(method, dt, tolerance)
    return over_time(t, lambda times: ask(model, lambda route: route.total("flow", times), options))


def mean_up_time(model: AnyModel, *, tolerance: float = TOLERANCE) -> float:
    """Return the mean length of a stay in the up states, in the long run.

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
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_up_time(pump), 4)
    100.0
    """
    return _cycle(model, tolerance)[0]


def mean_down_time(model: AnyModel, *, tolerance: float = TOLERANCE) -> float:
    """Return the mean length of a stay in the down states, in the long run.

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
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mean_down_time(pump), 4)
    11.1111
    """
    return _cycle(model, tolerance)[1]


def mtbf(model: AnyModel, *, tolerance: float = TOLERANCE) -> float:
    """Return the mean time from one system failure to the next, down time included.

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
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.mtbf(pump), 4)
    111.1111
    """
    return sum(_cycle(model, tolerance))


def _point(model: AnyModel, quantity: Quantity, t: Any, options: Options) -> Any:
    if t is None:
        return float(ask(model, lambda route: route.long_run(quantity), options)[0])
    return over_time(
        t, lambda times: ask(model, lambda route: route.point(quantity, times), options)
    )


def _mean(model: AnyModel, quantity: Quantity, t: Any, options: Options) -> Any:
    def mean(route: Route, times: Floats) -> Floats:
        at_start = 0.0 if times.all() else route.point(quantity, np.zeros(1))
        return np.where(times > 0, route.total(quantity, times) / times, at_start)

    if t is None:
        return _point(model, quantity, None, options)
    return over_time(t, lambda times: ask(model, lambda route: mean(route, times), options))


def _cycle(model: AnyModel, tolerance: float) -> tuple[float, float]:
    """Return the mean up time and the mean down time."""
    options = options_of(tolerance=tolerance)
    up, down, flow = ask(
        model, lambda route: route.long_run("up", "down", "flow"), options
    ).tolist()
    if flow:
        return up / flow, down / flow
    if down:
        raise ModelError(
            "the system ends up down for good, so it has no cycle of failures and repairs; "
            "ask for mttf"
        )
    return math.inf, 0.0
