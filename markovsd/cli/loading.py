"""The model that a command's arguments describe."""

import ast
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, held_warnings, located, quote, unknown
from markovsd.analysis.measures.models import CheckedModel, checked_or_stock_flow
from markovsd.formats import files
from markovsd.formats.tables.reading import TableReading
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
    return with_reading(arguments)[0]


def with_reading(arguments: Namespace) -> tuple[CheckedModel, TableReading | None]:
    """Return the model and, for a table, how it was read."""
    found, reading = files.opened(paths(arguments), keywords(arguments))
    if arguments.time_unit is not None and reading is None and arguments.command != "report":
        raise ModelError("--time-unit converts a table's columns, and this model is not a table")
    return checked_or_stock_flow(found), reading


def keywords(arguments: Namespace) -> dict[str, Any]:
    """Return the options for the model as the keywords of `load`."""
    named = paths(arguments)
    changes = stated(arguments, AS_GIVEN)
    if arguments.set:
        changes["parameters"] = dict(_setting(text, "--set") for text in arguments.set)
    if arguments.crews:
        changes["crews"] = _crews(arguments.crews)
    if arguments.columns:
        changes["columns"] = dict(entry for text in arguments.columns for entry in _columns(text))
    if arguments.time_unit is not None and named[0].suffix.lower() in files.TABLES:
        changes["time_unit"] = arguments.time_unit
    if arguments.initial is not None or arguments.down:
        any_start = {"initial": None} if named[0].suffix.lower() == ".tra" else {}
        with held_warnings():  # they are about the initial state that is about to change
            changes |= _states(files.load(named, **changes | any_start), arguments)
    return changes


def _columns(given: str) -> Iterable[tuple[Any, Any]]:
    """Read TITLE=MEANING, or a dict as the messages write it."""
    title, equals, meaning = given.rpartition("=")
    if given.startswith("{"):
        with suppress(ValueError, TypeError, SyntaxError):
            return values.mapping(ast.literal_eval(given), "--columns").items()
    elif equals:
        return [(title, None if meaning.strip() in ("", "None") else meaning)]
    raise ModelError(f"--columns {quote(given)}: write it as TITLE=MEANING")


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
