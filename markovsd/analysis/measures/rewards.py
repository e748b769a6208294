"""Costs and output: what the states earn."""

from typing import Any

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd._common.errors import unknown
from markovsd.analysis.measures.multi_state import mean_of_capacity
from markovsd.analysis.routes.chain import ChainRoute
from markovsd.analysis.routes.choice import AnyModel, checked, options_of, over_time
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System
from markovsd.solvers.transient.problem import TOLERANCE, Options


def reward_rate(
    model: AnyModel,
    name: str,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the expected reward per unit of time.

    Parameters
    ----------
    model : Chain, Phased, block or System
    name : str
        One of the chain's rewards. A block diagram has one: ``"capacity"``.
    t : float or array, optional
        By default the long run; where that repeats, its mean over a cycle.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> chain = msd.example("standby-generator").replace(rewards={"fuel": {"S2": 40}})
    >>> round(msd.reward_rate(chain, "fuel", 30), 4)
    1.6797
    """
    options = options_of(method, dt, tolerance)
    if t is None:
        return _earnings(model, name, None, False, options).item()
    return over_time(t, lambda times: _earnings(model, name, times, False, options))


def accumulated_reward(
    model: AnyModel,
    name: str,
    t: Any,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the reward expected over [0, t].

    Parameters
    ----------
    model : Chain, Phased, block or System
    name : str
        One of the chain's rewards. A block diagram has one: ``"capacity"``.
    t : float or array
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> chain = msd.example("standby-generator").replace(rewards={"fuel": {"S2": 40}})
    >>> round(msd.accumulated_reward(chain, "fuel", 30), 2)
    45.46
    """
    options = options_of(method, dt, tolerance)
    return over_time(t, lambda times: _earnings(model, name, times, True, options))


def _earnings(
    model: AnyModel, name: str, times: Floats | None, accumulate: bool, options: Options
) -> Floats:
    model = checked(model)
    if isinstance(model, System) and name != "capacity":
        raise unknown("reward of a block diagram", name, ["capacity"])
    if isinstance(model, System):
        return mean_of_capacity(model, lambda levels: levels, times, options, accumulate)
    with error_estimates.watched(options.tolerance):
        route = ChainRoute(model.process(), options)
        return route.earnings(_by_segment(model, name), times, accumulate)


def _by_segment(model: Chain | Phased, name: str) -> list[Floats]:
    """Return the reward of each state. In a phase that lacks the reward, it is zero."""
    chains = [model] if isinstance(model, Chain) else [phase.chain for phase in model.visited()]
    known = [reward for chain in chains for reward in chain.rewards]
    if name not in known:
        raise unknown("reward", name, known)
    own = [chain.core.rewards.get(name, np.zeros_like(chain.core.initial)) for chain in chains]
    return own if isinstance(model, Chain) else list(map(model.spread, model.visited(), own))
