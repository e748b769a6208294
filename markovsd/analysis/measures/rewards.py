"""Costs and output: what the states earn."""

from concurrent.futures import Executor
from typing import Unpack, overload

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import check_known
from markovsd.analysis.measures.asking import (
    Solving,
    Time,
    Times,
    measured,
    now_or_in_the_end,
    options_of,
)
from markovsd.analysis.measures.models import AnyModel, checked
from markovsd.analysis.routes.route import Quantity, Question
from markovsd.rbd.model.system import System
from markovsd.solvers.transient.problem import TOLERANCE


@overload
def reward_rate(
    model: AnyModel, name: str, t: Time | None = None, **options: Unpack[Solving]
) -> float: ...
@overload
def reward_rate(model: AnyModel, name: str, t: Times, **options: Unpack[Solving]) -> Floats: ...
def reward_rate(
    model: AnyModel,
    name: str,
    t: Time | Times | None = None,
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

    Examples
    --------
    >>> chain = msd.example("standby-generator").replace(rewards={"fuel": {"S2": 40}})
    >>> round(msd.reward_rate(chain, "fuel", 30), 4)
    1.6797
    """
    question = now_or_in_the_end(_quantity(model, name), t, name)
    return measured(
        model, question, t, options_of(method, dt, tolerance, time_limit, seed, executor)
    )


@overload
def accumulated_reward(
    model: AnyModel, name: str, t: Time, **options: Unpack[Solving]
) -> float: ...
@overload
def accumulated_reward(
    model: AnyModel, name: str, t: Times, **options: Unpack[Solving]
) -> Floats: ...
def accumulated_reward(
    model: AnyModel,
    name: str,
    t: Time | Times,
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
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    float or array

    Examples
    --------
    >>> chain = msd.example("standby-generator").replace(rewards={"fuel": {"S2": 40}})
    >>> round(msd.accumulated_reward(chain, "fuel", 30), 2)
    45.46
    """
    question = Question("cumulative", (_quantity(model, name),), name=name)
    return measured(
        model,
        question,
        values.times_array(t, "t"),
        options_of(method, dt, tolerance, time_limit, seed, executor),
    )


def _quantity(model: AnyModel, name: str) -> Quantity:
    if not isinstance(checked(model), System):
        return "reward"
    check_known("reward of a block diagram", [name], ["capacity"])
    return "capacity"
