"""The model that a command's arguments describe."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from markovsd._common import time_units, values
from markovsd._common.errors import ModelError, held_warnings, located, quote, unknown
from markovsd.analysis.measures.models import CheckedModel, checked_or_stock_flow
from markovsd.formats import files
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.stockflow.model import StockFlow

AS_GIVEN = ("sheet", "encoding", "top", "mission_time", "policy", "demand")


def stated(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Return those of some options that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def paths(arguments: Namespace) -> list[Path]:
    """Return the model's files."""
    path = Path(arguments.model)
    if not path.suffix:
        if arguments.model not in files.examples():
            raise unknown("example", arguments.model, files.examples())
        path = files.examples()[arguments.model]
    return [path, *arguments.more]


def model(arguments: Namespace) -> CheckedModel:
    """Load the model that the arguments name, with their changes."""
    return with_unit(arguments)[0]


def with_unit(arguments: Namespace) -> tuple[CheckedModel, str | None]:
    """Return the model, and its unit of time if a table or the user states one."""
    named = paths(arguments)
    changes = stated(arguments, AS_GIVEN)
    if arguments.set:
        changes["parameters"] = dict(_setting(text, "--set") for text in arguments.set)
    if arguments.crews:
        changes["crews"] = _crews(arguments.crews)
    if arguments.time_unit is not None and named[0].suffix.lower() in files.TABLES:
        changes["time_unit"] = arguments.time_unit
    if arguments.initial is not None or arguments.down:
        any_start = {"initial": None} if named[0].suffix.lower() == ".tra" else {}
        with held_warnings():  # they are about the initial state that is about to change
            changes |= _states(files.load(named, **changes | any_start), arguments)
    found, file_unit = files.opened(named, changes)
    uses_unit = "time_unit" in changes or arguments.command == "report"
    if arguments.time_unit is not None and not uses_unit:
        raise ModelError("--time-unit converts a table's columns, and this model is not a table")
    time_unit = arguments.time_unit or (file_unit and time_units.name_of(file_unit))
    return checked_or_stock_flow(found), time_unit


def _crews(given: list[str]) -> int | dict[str, int]:
    """Read a number of crews, or that of each trade."""
    parts = [part for text in given for part in text.split(",")]
    if len(parts) == 1 and "=" not in parts[0]:
        parts = [f"={parts[0]}"]
    settings = (_setting(part, "--crews") for part in parts)
    counts = {trade: values.whole_number(count, "--crews") for trade, count in settings}
    return counts[""] if counts.keys() == {""} else counts


def span(arguments: Namespace, model: CheckedModel) -> tuple[float, float]:
    """Return the first and the last time. A stock-flow model may have its own."""
    start, until = (model.start, model.until) if isinstance(model, StockFlow) else (0.0, None)
    if arguments.until is not None:
        until = values.number(arguments.until, "--until", "finite" if start else "positive")
    if until is None:
        raise ModelError("give the last time with --until")
    return start, until


def _states(model: object, arguments: Namespace) -> dict[str, Any]:
    """Return the states that --initial and --down name, though these may be numbers or tuples."""
    if not isinstance(model, Chain | Phased):
        raise ModelError("--initial and --down are for chains; a block diagram has its own")
    by_text, changes = {str(state): state for state in model.states}, dict[str, Any]()
    if arguments.initial is not None:
        changes["initial"] = by_text.get(arguments.initial, arguments.initial)
    for given in arguments.down or ():
        names = [given] if given in by_text else map(str.strip, given.split(","))
        changes.setdefault("down", []).extend(by_text.get(name, name) for name in names)
    return changes


def _setting(given: str, flag: str) -> tuple[str, Any]:
    name, equals, text = given.rpartition("=")
    with located(f"{flag} {quote(given)}"):
        if not equals:
            raise ModelError("write it as NAME=VALUE")
        value = values.value(text, "the value", "finite")
        return name.strip(), values.number(value, "the value", "finite")
