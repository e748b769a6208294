"""Measures of the first system failure."""

from concurrent.futures import Executor
from typing import Any, Unpack, overload

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd.analysis.measures.models import AnyModel
from markovsd.analysis.measures.query import SolverKeywords, Time, Times, measured, options_of
from markovsd.analysis.question import Quantity, Question
from markovsd.solvers.transient.problem import TOLERANCE, Options


@overload
def reliability(
    model: AnyModel, t: Time | None = None, *, age: float = 0, **options: Unpack[SolverKeywords]
) -> float: ...
@overload
def reliability(
    model: AnyModel, t: Times, *, age: float = 0, **options: Unpack[SolverKeywords]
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
    """Return the probability of no system failure in [0, t]. Repairs before a failure count.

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

    See Also
    --------
    unreliability : The probability of a system failure by a time.
    availability : The probability of being up at a time.
    mttf : The mean time to failure.
    explain : Any measure with its interval and its method.

    Notes
    -----
    The down states are made absorbing, so the result is the survival function R(t) of the first
    passage time to them. With an `age` a, it is the conditional reliability R(a + t) / R(a). A
    block diagram is split into independent modules where it can be, and each is solved on its own.

    References
    ----------
    Birnbaum and Esary (1965), "Modules of coherent binary systems", J. SIAM 13.

    Examples
    --------
    >>> round(msd.reliability(msd.example("standby-generator"), 30), 10)
    0.8825711872
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return _first_passage(model, "up", t, age, options)


@overload
def unreliability(
    model: AnyModel, t: Time | None = None, *, age: float = 0, **options: Unpack[SolverKeywords]
) -> float: ...
@overload
def unreliability(
    model: AnyModel, t: Times, *, age: float = 0, **options: Unpack[SolverKeywords]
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
    """Return the probability of a system failure by `t`, accurately however small it is.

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

    See Also
    --------
    reliability : The probability of no system failure up to a time.
    unavailability : The probability of being down at a time.
    density : The probability density of the time to failure.

    Notes
    -----
    It is computed directly, and never as ``1 - reliability``, so the tolerance is relative to the
    unreliability itself. Probabilities below about 1e-290 underflow.

    Examples
    --------
    >>> fans = msd.Parallel(msd.Unit("fan", failure=1e-9).copies(3))
    >>> f"{msd.unreliability(fans, 1):.6e}"
    '1.000000e-27'
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return _first_passage(model, "down", t, age, options)


@overload
def density(model: AnyModel, t: Time, **options: Unpack[SolverKeywords]) -> float: ...
@overload
def density(model: AnyModel, t: Times, **options: Unpack[SolverKeywords]) -> Floats: ...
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

    See Also
    --------
    hazard : The hazard rate of the first failure.
    unreliability : The probability of a system failure by a time.
    failure_frequency : The expected number of failures per unit of time.

    Notes
    -----
    It is f(t) = -dR/dt, where R is the reliability.

    Examples
    --------
    >>> msd.density(msd.Unit("lamp", failure=0.5), 0)
    0.5
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return _first_passage(model, "flow", values.times_array(t, "t"), 0, options)


@overload
def hazard(model: AnyModel, t: Time, **options: Unpack[SolverKeywords]) -> float: ...
@overload
def hazard(model: AnyModel, t: Times, **options: Unpack[SolverKeywords]) -> Floats: ...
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
    """Return the hazard rate: the rate of the first system failure, given none so far.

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

    See Also
    --------
    density : The probability density of the time to failure.
    reliability : The probability of no system failure up to a time.
    failure_frequency : The expected number of failures per unit of time.

    Notes
    -----
    It is h(t) = f(t) / R(t), the density over the reliability, also called the failure rate
    function. It counts only the first failure; `failure_frequency` counts every one.

    Examples
    --------
    >>> round(msd.hazard(msd.example("standby-generator"), 1e6), 6)
    0.005849
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return _first_passage(model, "hazard", values.times_array(t, "t"), 0, options)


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
    """Return the mean time to the first system failure, or inf if the system may never fail.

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
    ttf_sd : The standard deviation of the time to failure.
    mtbf : The mean time between failures.
    reliable_life : The time at which the reliability has fallen to a value.
    formula : A measure as a symbolic expression.

    Notes
    -----
    The MTTF is the integral of the reliability from zero to infinity. For a chain it is found from
    the steady state of the chain that restarts at each failure. That needs no subtraction, so a
    very large MTTF is as accurate as a small one.

    References
    ----------
    Grassmann, Taksar and Heyman (1985), "Regenerative analysis and steady state distributions for
    Markov chains", Oper. Res. 33.

    Examples
    --------
    >>> round(msd.mttf(msd.example("standby-generator")), 4)
    191.6667
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return float(measured(model, Question("mttf"), None, options))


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

    See Also
    --------
    mttf : The mean time to failure.
    reliable_life : The time at which the reliability has fallen to a value.

    Notes
    -----
    It is computed from the first two moments. Their tolerance is tightened to make up for the
    digits that the subtraction loses.

    Examples
    --------
    >>> round(msd.ttf_sd(msd.Standby(msd.Unit("pump", failure=0.01).copies(4))), 6)
    200.0
    """
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return float(measured(model, Question("mttf", ("spread",)), None, options))


@overload
def reliable_life(
    model: AnyModel, reliability: Time, **options: Unpack[SolverKeywords]
) -> float: ...
@overload
def reliable_life(
    model: AnyModel, reliability: Times, **options: Unpack[SolverKeywords]
) -> Floats: ...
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

    See Also
    --------
    reliability : The probability of no system failure up to a time.
    mttf : The mean time to failure.

    Notes
    -----
    It is a quantile of the time to the first failure. Unless it is simulated, it is found by
    Brent's method on the logarithms of the time and of the cumulative hazard.

    Examples
    --------
    >>> round(msd.reliable_life(msd.Unit("lamp", failure=0.001), 0.9), 3)
    105.361
    """
    levels = values.times_array(reliability, "reliability")
    values.number(levels.max(initial=0.0), "reliability", "between 0 and 1")
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    return measured(model, Question("quantile"), levels, options)


def _first_passage(
    model: AnyModel, quantity: Quantity, t: Any, age: float, options: Options
) -> float | Floats:
    question = Question("first_passage", (quantity,), age=values.number(age, "age"))
    return measured(model, question, t, options)
