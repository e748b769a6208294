"""Intervals for a function of one measure in several variants of a model.

Simulated variants use common random numbers, so their errors largely cancel. The jackknife over
groups of runs measures what is left: Efron and Stein (1981), Ann. Statist. 9.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from markovsd._common.arrays import Floats
from markovsd._common.error_estimates import CONFIDENCE
from markovsd.analysis.measures.query import answer_behind, recorded
from markovsd.studies.study import Study


class Reading(NamedTuple):
    """A measure's value and absolute error, and the replicates and plan of its simulation."""

    value: float
    error: float
    replicates: Sequence[float] = ()  # the value with each group of runs left out
    plan: Any = None
    is_measure: bool = True  # and not a user's function of one or more measures


def reading(study: Study, point: Mapping[str, Any]) -> Reading:
    """Evaluate a study at a point. A user's function has the relative errors of what it asks."""
    with recorded() as answers:
        value = study.single(point)
    plan = next((answer.plan for answer in answers if answer.plan), None)
    answer = answer_behind(value, answers)
    if answer is None or answer.basis == "exact":  # whose interval is only the tolerance
        relative = sum(answer.error for answer in answers)
        error = abs(value) * relative if relative < math.inf else relative
        return Reading(value, error, (), plan, False)
    error = max(answer.high.item() - value, value - answer.low.item())
    return Reading(value, error, [np.asarray(one).item() for one in answer.replicates], plan)


def on_common_runs(study: Study, nominal: Reading, seconds: float, factor: float = 2.0) -> Study:
    """Return the study that simulates every variant on the same runs.

    It makes `factor` times the runs of the nominal value, or as many as fit in `seconds`.
    """
    if nominal.plan is None:
        return study
    runs = min(factor * nominal.plan.runs, seconds / nominal.plan.seconds)
    return study.on_runs(nominal.plan, runs, nominal.is_measure)


def uncertainty_of(function: Callable[[Floats], float], readings: Sequence[Reading]) -> float:
    """Return the absolute error of a function of some readings' values."""
    values, errors = np.array([(value, error) for value, error, *_ in readings]).T
    middle, groups = function(values), {len(one.replicates) for one in readings}

    def moved_by(shifts: Floats) -> float:
        sides = [[function(values + sign * row) for sign in (-1, 1)] for row in np.diag(shifts)]
        return float(np.abs(np.array(sides) - middle).max(axis=1).sum())

    with np.errstate(all="ignore"):
        if len(groups) > 1 or not (count := groups.pop()):
            total = moved_by(errors)
        else:
            columns = np.transpose([one.replicates for one in readings])
            standard_error = math.sqrt(count - 1) * np.std(list(map(function, columns)))
            # The variants may differ in an event that no run has shown. One more event adds about
            # the square of a value's interval, over the value.
            unseen = moved_by(errors * np.fmin(errors / np.abs(values), 1.0))
            total = special.stdtrit(count - 1, (1 + CONFIDENCE) / 2) * standard_error + unseen
    return math.inf if math.isnan(total) else float(total)
