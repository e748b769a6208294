"""Turn a measure's arguments into a question, and the answer into the measure's result."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, TypeAlias, TypedDict, cast

import numpy as np

from markovsd._common import error_estimates, values
from markovsd._common.arrays import Floats
from markovsd._common.errors import AccuracyWarning, ModelError, quote, unknown, warn
from markovsd.analysis.measures.models import AnyModel, checked
from markovsd.analysis.question import Answer, Quantity, Question
from markovsd.analysis.routes import choice
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.likely_mistakes import warn_of_likely_mistakes
from markovsd.rbd.structure.schedule import reading_times
from markovsd.solvers.regenerative import over_time
from markovsd.solvers.transient.methods import METHODS
from markovsd.solvers.transient.problem import TOLERANCE, Options

ALL_METHODS = ("auto", *METHODS, *over_time.METHODS, "simulation")
Time: TypeAlias = float | np.integer[Any] | np.floating[Any]
Times: TypeAlias = Iterable[Any]


_recorded: ContextVar[list[Answer] | None] = ContextVar("recorded", default=None)


class SolverKeywords(TypedDict, total=False):
    """The keywords of a measure over time, for its overloads."""

    method: str
    dt: float | None
    tolerance: float
    time_limit: float | None
    seed: int | None
    executor: Executor | None


def options_of(
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Options:
    """Check the keywords that say how a question is to be answered."""
    if not isinstance(method, str) or method not in ALL_METHODS:
        raise unknown("method", method, ALL_METHODS)
    if dt is not None and method != "euler":
        raise ModelError(f"dt is the step of method='euler'; method={method!r} has none")
    step = None if dt is None else values.number(dt, "dt", "positive")
    if not 1e-15 <= values.number(tolerance, "tolerance", "positive") < 1:
        raise ModelError(f"tolerance is relative, from 1e-15 up to 1, not {tolerance:g}")
    seconds = None if time_limit is None else values.number(time_limit, "time_limit", "positive")
    seed = seed_of(0 if seed is None else seed)
    return Options(method, step, float(tolerance), seconds, seed, executor)


def seeds(seed: int | None) -> np.random.SeedSequence:
    """Check a seed, and return its seed sequence. With no seed, that differs at each call."""
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise ModelError(f"seed must be a whole number, zero or more, not {seed!r}")
    return np.random.SeedSequence(seed)


def seed_of(seed: int | None) -> int:
    """Return a seed of any size as the 62 bits that the simulator takes."""
    if seed == 0 and isinstance(seed, int):  # the default of every measure, so it must be quick
        return 0
    return int(seeds(seed).generate_state(1, np.uint64)[0]) >> 2


def measure_name(measure: object) -> str:
    """Check that a measure is a function, and return a name for its axis or column."""
    if not callable(measure):
        raise ModelError(f"a measure is a function such as msd.reliability, not {quote(measure)}")
    name = getattr(getattr(measure, "func", measure), "__name__", "")
    return name if name.isidentifier() else "value"


@contextmanager
def recorded() -> Iterator[list[Answer]]:
    """Collect the answers that are delivered inside, for any outer collector too."""
    answers: list[Answer] = []
    token = _recorded.set(answers)
    try:
        yield answers
    finally:
        _recorded.reset(token)
        if (outer := _recorded.get()) is not None:
            outer.extend(answers)


def answer_behind(result: object, answers: list[Answer]) -> Answer | None:
    """Return the one answer that equals a function's result, or None if there is no such answer."""
    if len(answers) != 1:
        return None
    numeric, (answer,) = isinstance(result, float | np.ndarray), answers
    same = not numeric or np.array_equal(np.ravel(cast(Any, result)), np.ravel(answer.value), True)
    return answer if same else None


def ask(model: AnyModel, question: Question, options: Options) -> Answer:
    """Check a model, and get the answer from the best route."""
    solvable = checked(model)
    if isinstance(solvable, System):
        warn_of_likely_mistakes(solvable, question.view in ("first_passage", "mttf", "quantile"))
        solvable = solvable.numeric
        if question.view == "transient" and question.times is not None:
            times = reading_times(solvable.block.all_units, question.times)
            question = replace(question, times=times)
    return choice.answer(solvable, question, options)


def delivered(answer: Answer, options: Options) -> Floats:
    """Return an answer's values, with a warning if they miss the tolerance."""
    if (answers := _recorded.get()) is not None:
        answers.append(answer)
    if answer.conflict:
        warn(AccuracyWarning(answer.conflict, answer.error))
    error_estimates.warn_if_inaccurate(options.tolerance, answer.error, answer.reason)
    return answer.value


def measured(model: AnyModel, question: Question, t: Any, options: Options) -> float | Floats:
    """Return one quantity: a float for a single time or none, or else an array like `t`."""
    times = None if t is None else values.times_array(t, "t")
    answer = ask(model, replace(question, times=None if times is None else times.ravel()), options)
    return shaped(answer, times, options)


def shaped(answer: Answer, times: Floats | None, options: Options) -> float | Floats:
    """Return an answer's values in the shape of the times, with a warning as in `delivered`."""
    answer = answer.mapped(lambda array: array.reshape(() if times is None else times.shape))
    value = delivered(answer, options)
    return value if value.ndim else float(value)


def point_question(quantity: Quantity, t: Any, name: str = "") -> Question:
    """Return the question for a quantity at times, or with none in the long run."""
    return Question("steady_state" if t is None else "transient", (quantity,), name=name)


def mean_over(model: AnyModel, quantity: Quantity, times: Floats, options: Options) -> Answer:
    """Return a quantity's mean from zero to each time, which at zero is its value there."""
    spans = np.where(times > 0, times, 1.0)[:, None]
    totals = ask(model, Question("cumulative", (quantity,), times), options)
    means = totals.mapped(lambda total: total / spans)
    if times.all():
        return means
    first = ask(model, Question("transient", (quantity,), np.zeros(1)), options)
    return means.amended(times == 0, first)
