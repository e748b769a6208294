"""Which units matter most."""

from concurrent.futures import Executor
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, quote
from markovsd.analysis.measures.query import ask, delivered, options_of, point_question
from markovsd.analysis.question import Question
from markovsd.analysis.results.importance import KINDS, Importance
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.solvers.transient.problem import TOLERANCE


def importance(
    model: Block | System,
    t: Any = None,
    *,
    measure: Any = "reliability",
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Importance:
    """Return how much each unit matters to the reliability or the availability.

    Parameters
    ----------
    model : block or System
    t : float or array, optional
        Left out, it means the long run for the availability.
    measure : `reliability` or `availability`, or its name
    method, dt, tolerance, time_limit, seed, executor
        As in `explain`.

    Returns
    -------
    Importance

    See Also
    --------
    contributions : Each unit's share of the failures and the down time.
    sensitivity : The derivative of a measure by each parameter.
    cut_sets : The minimal cut sets.

    Notes
    -----
    The measures are the Birnbaum, criticality and Fussell-Vesely importance, the risk achievement
    worth and the risk reduction worth. `Importance` defines them. One pass over the structure gives
    them for all independent units. A unit that depends on others needs two more solutions: with it
    failed, and with it perfect. A simulation uses common random numbers for those.

    References
    ----------
    Birnbaum (1969), "On the importance of different components in a multicomponent system".

    Kuo and Zhu (2012), "Importance Measures in Reliability, Risk, and Optimization", Wiley.

    Examples
    --------
    >>> result = msd.importance(msd.example("bridge"), 500)
    >>> round(result.birnbaum["A"], 4), round(result.birnbaum["C"], 4)
    (0.2891, 0.0841)
    """
    asked = str(getattr(measure, "__name__", measure))
    name = asked.removeprefix("un")
    if name not in ("reliability", "availability"):
        raise ModelError(
            f"importance is to the reliability or the availability, not to {quote(asked)}; "
            "for any other measure, use sensitivity"
        )
    view = "first_passage" if name == "reliability" else point_question("down", t).view
    given, system = values.times_array(0 if t is None else t, "t"), as_system(model)
    if not given.size:
        raise ModelError("importance needs at least one time")
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    times = None if t is None else given.ravel()
    answer = ask(system, Question(view, ("importance",), times), options)
    results = delivered(answer, options).T
    rows = results if given.ndim else results[..., 0].tolist()
    by_unit = (dict(zip(answer.labels, row, strict=True)) for row in rows)
    measures = dict(zip(KINDS, by_unit, strict=True))
    return Importance(**measures, times=given.ravel() if given.ndim else None)
