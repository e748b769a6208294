"""Measures in closed form."""

from collections.abc import Callable
from typing import Any

from markovsd._common.errors import ModelError
from markovsd.analysis.measures import first_failure, rewards, up_and_down
from markovsd.analysis.measures.models import AnyModel, checked
from markovsd.analysis.measures.query import measure_name
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System

# Each measure's numerator and denominator, as fields of `LongRun`. None stands for 1.
LONG_RUN: dict[Callable[..., Any], tuple[str | None, str | None]] = {
    up_and_down.availability: ("up", None),
    up_and_down.unavailability: ("down", None),
    up_and_down.failure_frequency: ("frequency", None),
    up_and_down.mtbf: (None, "frequency"),
    up_and_down.mean_up_time: ("up", "frequency"),
    up_and_down.mean_down_time: ("down", "frequency"),
}


def formula(model: AnyModel, measure: Callable[..., Any], *, name: str | None = None) -> Any:
    """Return a measure as a factored sympy expression in the model's parameters.

    A block diagram's long run is put together from its independent parts. Any one chain may have
    up to 64 states, and its formula 1,500 terms; a larger one is a `SolverError`.

    Parameters
    ----------
    model : Chain, block or System
        With constant rates. Each parameter becomes the plain ``sympy.Symbol`` of its name.
    measure : function
        `mttf`; or for the long run `availability`, `unavailability`, `failure_frequency`, `mtbf`,
        `mean_up_time`, `mean_down_time` or `reward_rate`.
    name : str, optional
        The reward's, for `reward_rate`.

    Returns
    -------
    sympy expression

    See Also
    --------
    mttf : The mean time to failure.
    availability : The probability of being up at a time.
    sensitivity : The derivative of a measure by each parameter.

    Notes
    -----
    The states are eliminated one at a time, with symbols for the rates. Independent parts are
    combined along the binary decision diagram of the structure.

    References
    ----------
    Grassmann, Taksar and Heyman (1985), "Regenerative analysis and steady state distributions for
    Markov chains", Oper. Res. 33.

    Examples
    --------
    >>> pair = msd.Parallel(msd.Unit("pump", failure="lam", repair="mu").copies(2))
    >>> msd.formula(pair, msd.mttf)
    (3*lam + mu)/(2*lam**2)
    """
    import sympy

    from markovsd.analysis.evaluation import closed_form

    known = first_failure.mttf, *LONG_RUN, rewards.reward_rate
    if measure not in known:
        choices = ", ".join(function.__name__ for function in known)
        raise ModelError(f"there is no formula for {measure_name(measure)}; choose from {choices}")
    if (name is None) == (measure is rewards.reward_rate):
        raise ModelError("name= goes with reward_rate, and only with that")
    if isinstance(model, Block):  # its symbols need no values here, but a System checks them
        model = System(model, parameters=dict.fromkeys(sorted(model.symbols), 0.25))
    solvable = checked(model)
    if name is not None:
        return closed_form.reward_rate(solvable, name)
    if measure is first_failure.mttf:
        return closed_form.mttf(solvable)
    parts = closed_form.long_run(solvable)._asdict()
    numerator, denominator = (parts[key] if key else sympy.S.One for key in LONG_RUN[measure])
    if numerator == denominator == 0:
        raise ModelError(f"in the long run the model never fails, so it has no {measure.__name__}")
    return sympy.oo if denominator == 0 else numerator / denominator
