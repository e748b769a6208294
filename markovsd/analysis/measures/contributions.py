"""What each unit adds to a system's failures and down time."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from markovsd._common import values
from markovsd.analysis.measures.query import ask, delivered, options_of
from markovsd.analysis.question import Question
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.solvers.transient.problem import TOLERANCE

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("failure_frequency", "unavailability", "system_failures", "while_down")


def contributions(
    system: Block | System,
    t: float | None = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> "pd.DataFrame":
    """Return each unit's contribution to failures and down time, over [0, t] or in the long run.

    Parameters
    ----------
    system : block or System
    t : float, optional
        By default the long run.
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.
        A simulation's error is relative to the largest in a column, or for the last two to the
        system's total.

    Returns
    -------
    pandas.DataFrame
        By unit: its own ``failure_frequency`` and ``unavailability``; ``system_failures``, the
        frequency of system failures that it causes, which sum to the total; ``while_down``,
        the probability that it is down when the system is. Against a demand, that includes a
        `Subsystem` that delivers less than its best. The units that a common cause fails share
        the system failures that it causes.

    See Also
    --------
    importance : The importance measures of each unit.
    cut_sets : The minimal cut sets.

    Notes
    -----
    For an independent unit, ``system_failures`` is its failure frequency times the probability that
    it is critical, which is its Birnbaum importance.

    Examples
    --------
    >>> pump, valve = msd.Unit("pump", failure=0.01, repair=0.09), msd.Unit("valve", failure=0)
    >>> msd.contributions(msd.Series(pump, valve)).round(6)  # doctest: +NORMALIZE_WHITESPACE
           failure_frequency  unavailability  system_failures  while_down
    unit
    pump               0.009             0.1            0.009         1.0
    valve              0.000             0.0            0.000         0.0
    """
    import pandas as pd

    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    question = Question("steady_state", ("contributions",))
    if t is not None:
        times = np.array([values.number(t, "t", "positive")])
        question = replace(question, view="cumulative", times=times)
    answer = ask(as_system(system), question, options)
    return pd.DataFrame(delivered(answer, options), pd.Index(answer.labels, name="unit"), COLUMNS)
