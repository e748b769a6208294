"""Evaluate a measure at many points, and keep going past those that fail."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import (
    MarkovSDError,
    ModelError,
    ModelWarning,
    held_warnings,
    quote,
    warn,
)
from markovsd._common.workers import run_all
from markovsd.analysis.measures.explain import explain
from markovsd.analysis.measures.models import CheckedModel
from markovsd.analysis.measures.query import delivered, recorded
from markovsd.analysis.routes import choice
from markovsd.analysis.routes.simulation import following
from markovsd.solvers.transient.problem import TOLERANCE, Options
from markovsd.studies.batch import batched

MOST_JOBS = 100  # the points are grouped, so that an executor's overhead stays small
SETTINGS = ("crews", "policy", "suspend_when_down", "demand", "downtime_cost")  # of a System
FEWEST_RUNS = 8  # for each simulated variant, however many variants share the work


class Outcome(NamedTuple):
    """The value at one point, or the reason that it has none."""

    value: Floats | None
    problem: Exception | None = None  # the failure, or with a value the first warning


@dataclass(frozen=True)
class Study:
    """A measure as a function of a model's parameters."""

    model: CheckedModel
    measure: Callable[..., Any]
    arguments: Mapping[str, Any]
    plan: Any = None  # of the runs that every simulation must make
    intervals: bool = False  # whether each value has its two ends beside it, on a last axis

    def at(self, point: Mapping[str, Any]) -> Floats:
        """Return the measure with some parameters, settings or the time changed."""
        arguments = {**self.arguments, **({"t": point["t"]} if "t" in point else {})}
        if self.intervals:
            return _with_interval(self.changed(point), self.measure, arguments)
        with following(self.plan):
            result = self.measure(self.changed(point), **arguments)
        try:
            return np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            raise ModelError(f"the measure must give numbers, not {quote(result)}") from None

    def on_runs(self, plan: Any, runs: float, is_measure: bool = True) -> "Study":
        """Return the study that simulates every point on the same runs (common random numbers)."""
        arguments = {**self.arguments, **(choice.COMMON_RUNS if is_measure else {})}
        plan = plan._replace(runs=max(int(runs), FEWEST_RUNS))
        return replace(self, arguments=arguments, plan=plan)

    def changed(self, point: Mapping[str, Any]) -> CheckedModel:
        """Return the model with a point's parameters and settings."""
        parameters = {name: value for name, value in point.items() if name != "t"}
        names = [name for name in SETTINGS if name in point and name not in self.model.parameters]
        settings = {name: parameters.pop(name) for name in names}
        return self.model.replace(parameters=parameters, **settings)

    def single(self, point: Mapping[str, Any]) -> float:
        """Return the measure at a point, which must be one number."""
        result = self.at(point)
        if result.size != 1:
            raise ModelError("the measure must give one number here; ask for one time")
        return float(result.item())

    def attempts(self, points: Sequence[Mapping[str, Any]]) -> list[Outcome]:
        """Return each point's outcome, with its failure or first warning."""
        outcomes = []
        for point in points:
            try:
                with held_warnings() as held:
                    outcomes.append(Outcome(self.at(point), *held[:1]))
            except Exception as error:  # the measure may be the user's own
                outcomes.append(Outcome(None, error))
        return outcomes

    def over(self, columns: Mapping[str, Any], executor: Executor | None) -> Floats:
        """Return a row for each point. One that fails gives NaN, and a warning that names it."""
        if all(np.asarray(column).dtype.kind in "iuf" for column in columns.values()):
            numbers = {name: np.asarray(column, dtype=float) for name, column in columns.items()}
            if (in_batch := batched(self.model, self.measure, numbers, self.arguments)) is not None:
                ends = np.array([1, 1 - TOLERANCE, 1 + TOLERANCE])
                return np.multiply.outer(in_batch, ends) if self.intervals else in_batch
        listed = (np.asarray(column, dtype=object).tolist() for column in columns.values())
        points = [dict(zip(columns, row, strict=True)) for row in zip(*listed, strict=True)]
        size = math.ceil(len(points) / MOST_JOBS)
        jobs = [points[first : first + size] for first in range(0, len(points), size)]
        done = run_all(
            self.attempts, jobs, executor, "points", lambda job, e: [Outcome(None, e)] * len(job)
        )
        return _gathered(points, [outcome for job in done for outcome in job])


def _with_interval(
    model: CheckedModel, measure: Callable[..., Any], arguments: Mapping[str, Any]
) -> Floats:
    """Return a measure's values with their ends, and warn as the measure itself would."""
    with recorded() as answers:
        found = explain(model, measure, **arguments)
    delivered(answers[0], Options(tolerance=arguments.get("tolerance", TOLERANCE)))
    return np.stack([found.value, found.low, found.high], axis=-1)


def _gathered(points: list[dict[str, Any]], outcomes: list[Outcome]) -> Floats:
    """Stack the values, and sum up the failures and the warnings in one warning each."""

    def first(numbers: list[int]) -> str:
        place = ", ".join(f"{name}={value!r}" for name, value in points[numbers[0]].items())
        problem = outcomes[numbers[0]].problem
        kind = "" if isinstance(problem, MarkovSDError | Warning) else f"{type(problem).__name__}: "
        return f"at {place}: {kind}{problem}"

    failed = [number for number, outcome in enumerate(outcomes) if outcome.value is None]
    warned = [n for n, (value, problem) in enumerate(outcomes) if value is not None and problem]
    finished = next((outcome.value for outcome in outcomes if outcome.value is not None), None)
    if finished is None:
        problem = outcomes[0].problem
        kind = type(problem) if isinstance(problem, MarkovSDError) else ModelError
        raise kind(f"every point fails, the first {first(failed)}") from problem
    if failed:
        share = f"{len(failed):,} of {len(points):,} points"
        warn(ModelWarning(f"{share} failed and are NaN, the first {first(failed)}"))
    if warned and isinstance(warning := outcomes[warned[0]].problem, Warning):
        share = f"{len(warned):,} of {len(points):,} points"
        warning.args = (f"{share} warn, the first {first(warned)}",)
        warn(warning)
    blank = np.full(finished.shape, np.nan)
    return np.array([blank if outcome.value is None else outcome.value for outcome in outcomes])
