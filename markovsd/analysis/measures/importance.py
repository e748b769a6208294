"""Which units matter most."""

from concurrent.futures import Executor
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, quote
from markovsd.analysis.measures.asking import ask, delivered, options_of
from markovsd.analysis.question import Question, View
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
    view: View = (
        "first_passage" if name == "reliability" else "steady_state" if t is None else "transient"
    )
    given, system = values.times_array(0 if t is None else t, "t"), as_system(model)
    if not given.size:
        raise ModelError("importance needs at least one time")
    options = options_of(method, dt, tolerance, time_limit, seed, executor)
    answer = ask(
        system, Question(view, ("importance",), None if t is None else given.ravel()), options
    )
    results = delivered(answer, options).T
    rows = results if given.ndim else results[..., 0].tolist()
    measures = {
        kind: dict(zip(answer.labels, row, strict=True))
        for kind, row in zip(KINDS, rows, strict=True)
    }
    return Importance(**measures, times=given.ravel() if given.ndim else None)
