"""What a system delivers, and what it leaves unserved."""

from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd.analysis.measures.asking import (
    Solving,
    Time,
    Times,
    ask,
    delivered,
    measured,
    now_or_in_the_end,
    options_of,
)
from markovsd.analysis.results.capacity import Capacity
from markovsd.markov.chain import Chain
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.model.units import Subsystem
from markovsd.solvers.transient.problem import TOLERANCE


def capacity(
    system: Block | System | Chain,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Capacity:
    """Return the distribution of a system's capacity, by the universal generating function.

    Parameters
    ----------
    system : block or System, or a Chain with a reward ``"capacity"``
    t : float or array, optional
        By default the long run.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    Capacity

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> msd.capacity(pumps).probabilities.round(2)
    array([0.01, 0.18, 0.81])
    """
    whole = as_system(Subsystem("chain", system) if isinstance(system, Chain) else system)
    times = None if t is None else values.times_array(t, "t")
    options = options_of(method, dt, tolerance)
    question = replace(
        now_or_in_the_end("levels", t), times=None if times is None else times.ravel()
    )
    answer = ask(whole, question, options)
    levels, probabilities = np.array(answer.labels), delivered(answer, options)
    possible = probabilities.any(axis=0)
    single = times is None or not times.ndim
    return Capacity(
        levels[possible],
        probabilities[0, possible] if single else probabilities[:, possible],
        times,
    )


@overload
def unserved_demand(system: System, t: Time | None = None, **options: Unpack[Solving]) -> float: ...
@overload
def unserved_demand(system: System, t: Times, **options: Unpack[Solving]) -> Floats: ...
def unserved_demand(
    system: System,
    t: Time | Times | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> float | Floats:
    """Return the expected shortfall of the capacity below the demand.

    Times the length of the period, it is the expected energy not served.

    Parameters
    ----------
    system : System
        With a demand.
    t : float or array, optional
        By default the long run.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> round(msd.unserved_demand(msd.System(pumps, demand=80)), 6)
    6.2
    """
    whole, options = as_system(system), options_of(method, dt, tolerance)
    if whole.demand is None:
        raise ModelError("there is no demand; give System(block, demand=...)")
    return measured(whole, now_or_in_the_end("shortfall", t), t, options)
