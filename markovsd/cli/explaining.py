"""The command ``explain``: any measure by its name, as text or as JSON."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from markovsd._common.errors import ModelError, unknown
from markovsd._common.text.display import text_table
from markovsd.analysis import summary
from markovsd.analysis.measures import (
    contributions,
    first_failure,
    multi_state,
    rewards,
    up_and_down,
)
from markovsd.analysis.measures.explain import explain
from markovsd.analysis.measures.importance import importance
from markovsd.analysis.results.explanation import MEANINGS, Explanation, reasons
from markovsd.analysis.results.importance import KINDS
from markovsd.cli import loading, output
from markovsd.rbd.model.system import as_system

_LISTED: tuple[Callable[..., Any], ...] = (
    *(first_failure.reliability, first_failure.unreliability, first_failure.density),
    *(first_failure.hazard, first_failure.mttf, first_failure.ttf_sd, first_failure.reliable_life),
    *(up_and_down.availability, up_and_down.unavailability, up_and_down.mean_availability),
    *(up_and_down.mean_unavailability, up_and_down.failure_frequency, up_and_down.mtbf),
    *(up_and_down.expected_failures, up_and_down.mean_up_time, up_and_down.mean_down_time),
    *(multi_state.production_availability, multi_state.unserved_demand, rewards.cost_rate),
    *(rewards.reward_rate, rewards.accumulated_reward, contributions.contributions, importance),
)
MEASURES = {measure.__name__: measure for measure in _LISTED}
BY_UNIT = {"contributions": contributions.COLUMNS, "importance": tuple(KINDS)}
FLAGS = {"t": "until", "name": "reward", "reliability": "reliability"}  # by a measure's argument


def accuracy_options(given: Namespace) -> dict[str, Any]:
    """Return the tolerance, the time limit and the seed, if the user gave them."""
    return loading.stated(given, ("tolerance", "time_limit", "seed"))


def run(given: Namespace) -> None:
    """Print one measure, with its interval and how it was found."""
    name = given.measure.lower().replace("-", "_")
    if name not in MEASURES:
        raise unknown("measure", given.measure, MEASURES)
    arguments, model = _arguments(name, given), loading.model(given)
    measure, asked = MEASURES[name], dict[str, Any](measure=name)
    if name == "importance":
        asked["to"] = "availability" if summary.is_repaired(as_system(model)) else "reliability"
        measure = partial(importance, measure=asked["to"])
    if given.until is not None:
        asked["t"] = given.until
    found = explain(model, measure, method=given.method, **arguments, **accuracy_options(given))
    content = _by_unit(name, found) if name in BY_UNIT else as_dict(found)
    if given.json:
        output.say_json(asked | content)
    elif name in BY_UNIT:
        units = content["value"].items()
        rows = [[unit, *(f"{number:.6g}" for number in row.values())] for unit, row in units]
        output.say(text_table([["unit", *BY_UNIT[name]], *rows]))
        subject = f"to the {asked['to']}; " if "to" in asked else ""
        heading = f"({subject}{MEANINGS[found.basis]})"
        output.say("\n  ".join([heading, *found.steps, *reasons(found)]))
    else:
        output.say(("" if given.until is None else f"t = {given.until:g}: ") + repr(found))


def _arguments(name: str, given: Namespace) -> dict[str, Any]:
    """Return the measure's own arguments. Refuse one that it lacks, or has no use for."""
    takes, arguments = inspect.signature(MEASURES[name]).parameters, {}
    for argument, flag in FLAGS.items():
        if getattr(given, flag) is not None:
            if argument not in takes:
                raise ModelError(f"{name} takes no --{flag}")
            arguments[argument] = getattr(given, flag)
        elif argument in takes and takes[argument].default is inspect.Parameter.empty:
            raise ModelError(f"{name} needs --{flag}")
    return arguments


def as_dict(found: Explanation) -> dict[str, Any]:
    """Return an answer as JSON holds it."""
    ends = {"value": found.value, "low": found.low, "high": found.high}
    return ends | {"basis": found.basis, "steps": list(found.steps), "declined": found.declined}


def _by_unit(name: str, found: Explanation) -> dict[str, Any]:
    """Return an answer as JSON holds it, with each number under its unit and its column."""
    units, content = found.labels, as_dict(found)
    for end in "value", "low", "high":
        rows = np.reshape(content[end], (len(units), -1)).tolist()
        by_column = (dict(zip(BY_UNIT[name], row, strict=True)) for row in rows)
        content[end] = dict(zip(units, by_column, strict=True))
    return content
