"""Any measure, with its interval and how it was found."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from markovsd._common.errors import AccuracyWarning, ModelError, held_warnings, quote, warn
from markovsd.analysis.measures.models import AnyModel
from markovsd.analysis.measures.query import answer_behind, measure_name, recorded
from markovsd.analysis.question import Basis
from markovsd.analysis.results.explanation import Explanation

Function = TypeVar("Function", bound=Callable[..., Any])


def _passing_on_measure(function: Function) -> Function:
    """Pass `measure=` on to the measure, if the measure itself was given by position."""

    @wraps(function)
    def wrapper(*given: Any, **arguments: Any) -> Any:
        if len(given) == 2 and "measure" in arguments and callable(given[1]):
            given = given[0], partial(given[1], measure=arguments.pop("measure"))
        return function(*given, **arguments)

    return cast(Function, wrapper)


@_passing_on_measure
def explain(model: AnyModel, measure: Callable[..., Any], **arguments: Any) -> Explanation:
    """Return a measure with its interval, its basis and its methods. It never warns of accuracy.

    An exact route is taken where it is cheap. Otherwise the answer comes from bounds or from
    simulation, and work stops once the tolerance is met. If it cannot be met, work stops after a
    fixed amount, about ten seconds on a typical machine, so the same call gives the same digits.
    Routes that declined are listed with their reasons. If two routes disagree, the last of the
    steps says so.

    Parameters
    ----------
    model : Chain, Phased, block or System
    measure : function
        Such as `unavailability` or `mttf`.
    **arguments
        For the measure: its own, such as ``t``, and those that every measure takes.

    Other Parameters
    ----------------
    method : str
        ``"simulation"``, or one of those of `solve`, which turns a block diagram into one chain.
    dt : float, optional
        Euler's step.
    tolerance : float
        The relative error allowed. For bounds and simulation, that of a probability is relative to
        the smaller of it and its complement.
    time_limit : float, optional
        Work towards the tolerance for so many seconds, in place of the fixed amount.
    seed : int, optional
        Varies a simulation.
    executor : concurrent.futures.Executor, optional
        For a simulation; by default a thread for each core. It does not change the digits.

    Returns
    -------
    Explanation

    See Also
    --------
    compare : Several numerical methods side by side.
    simulate : Monte Carlo estimates of the reliability and the availability.
    report : An HTML page with the main results.

    Notes
    -----
    A route is one method of answering. The exact routes solve a chain, the independent modules of a
    diagram, or a product form. Others bound the answer from the most probable states, or simulate
    it with a 99 % confidence interval. Rare failures are simulated
    by splitting with forced failures, a form of importance sampling.

    References
    ----------
    Birnbaum and Esary (1965), "Modules of coherent binary systems", J. SIAM 13.

    Munsky and Khammash (2006), J. Chem. Phys. 124, for the finite state projection.

    Examples
    --------
    >>> pumps = msd.Unit("pump", failure=0.01, repair=0.09).copies(2)
    >>> msd.explain(msd.Series(msd.Standby(pumps), msd.Unit("valve", failure=0)), msd.mttf)
    mttf = 1100, from 1099.999999 to 1100.000001 (exact, to the tolerance)
      Standby(pump1, pump2): a chain of 3 states
      valve: the closed form of a lifetime
    """
    name = measure_name(measure)
    with recorded() as answers, held_warnings() as held:
        result = measure(model, **arguments)
    for warning in held:
        if not isinstance(warning, AccuracyWarning):
            warn(warning)
    if (answer := answer_behind(result, answers)) is None:
        raise ModelError(f"explain takes one of markovsd's measures, and {quote(name)} is not")
    if arguments.get("method") == "euler":  # whose error follows from its step, and is measured
        exact = explain(model, measure, **arguments | {"method": "auto", "dt": None})
        ends = np.fmin(answer.low, exact.low), np.fmax(answer.high, exact.high)
        basis: Basis = "statistical" if exact.basis == "statistical" else "estimate"
        answer = replace(answer, low=ends[0], high=ends[1], basis=basis)
    values = answer.value, answer.low, answer.high
    value, low, high = (end if np.ndim(end) else float(end) for end in values)
    steps = *answer.steps(), *filter(None, [answer.conflict])
    declined = dict(answer.declined)
    return Explanation(value, low, high, answer.basis, name, steps, answer.labels, declined)
