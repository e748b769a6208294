"""The command's arguments, and the model that they describe."""

import argparse
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from markovsd._common import values
from markovsd._common.errors import ModelError, held_warnings, located, quote, unknown
from markovsd.analysis.measures.models import CheckedModel, kept
from markovsd.formats import files
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.solvers.transient.methods import METHODS
from markovsd.stockflow.model import StockFlow

OPTIONS: dict[str, dict[str, Any]] = {
    "--until": {"type": float, "metavar": "T", "help": "the last time, in the unit of the rates"},
    "--points": {
        "type": int,
        "metavar": "N",
        "help": "how many times, from 0 to T (11 printed, 201 saved)",
    },
    "--dt": {"type": float, "help": "Euler's step"},
    "--plot": {"type": Path, "metavar": "FILE", "help": "save a figure: .png, .svg or .pdf"},
    "--output": {
        "type": Path,
        "metavar": "FILE",
        "help": "save the numbers: .csv, .tsv, .xlsx or .json",
    },
}


class _Parser(argparse.ArgumentParser):
    """A parser whose complaints are one line, like all other errors."""

    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands."""
    top = _Parser(
        prog="markovsd",
        description="Reliability and availability of Markov chains and block diagrams.",
    )
    top.add_argument("--version", action="version", version=f"markovsd {version('markovsd')}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, *options: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        own.add_argument("model", metavar="MODEL", help="a file, or the name of a bundled example")
        for option in options:
            own.add_argument(option, **OPTIONS[option])
        changes = own.add_argument_group("changes to the model")
        changes.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="a parameter; may be repeated",
        )
        changes.add_argument("--initial", metavar="STATE", help="the state at time 0")
        changes.add_argument(
            "--down",
            action="append",
            metavar="STATES",
            help="states or labels, repeated or with commas",
        )
        changes.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
        return own

    solve = command("solve", "print the measures over time", *OPTIONS)
    solve.add_argument(
        "--method",
        choices=("auto", *METHODS, "simulation"),
        help="by default auto, or euler with --dt",
    )
    compare = command("compare", "solve by several methods side by side", *OPTIONS)
    compare.add_argument(
        "--method",
        choices=METHODS,
        action="append",
        help="may be repeated; by default the first three",
    )
    draw = command("draw", "draw the diagram")
    draw.add_argument("--plot", "--output", **OPTIONS["--plot"], required=True)
    draw.add_argument(
        "--view", choices=("model", "states", "stock-flow"), default="model", help="what to draw"
    )
    convert = command("convert", "save the model in another format", "--until", "--dt")
    convert.add_argument(
        "target", type=Path, nargs="?", metavar="FILE", help=", ".join(files.WRITTEN)
    )
    convert.add_argument("--output", type=Path, metavar="FILE", help="the same, as an option")
    convert.add_argument(
        "--markov", action="store_true", help="save a block diagram's chain, in TOML too"
    )
    report = command("report", "write a self-contained HTML report", "--until", "--dt")
    report.add_argument(
        "--output", type=Path, metavar="FILE", required=True, help="the page: .html"
    )
    examples = commands.add_parser("examples", help="list the bundled models, or print one")
    examples.add_argument("name", nargs="?", metavar="NAME")
    return top


def model(arguments: argparse.Namespace) -> CheckedModel:
    """Load the model that the arguments name, with their changes."""
    path = Path(arguments.model)
    if not path.suffix:
        if arguments.model not in files.examples():
            raise unknown("example", arguments.model, files.examples())
        path = files.examples()[arguments.model]
    changes: dict[str, Any] = {}
    if arguments.set:
        changes["parameters"] = dict(map(_setting, arguments.set))
    if arguments.sheet is not None:
        changes["sheet"] = arguments.sheet
    if arguments.initial is not None or arguments.down:
        any_start = {"initial": None} if path.suffix == ".tra" else {}
        with held_warnings():  # they are about the initial state that is about to change
            changes |= _states(files.load(path, **changes | any_start), arguments)
    return kept(files.load(path, **changes))


def span(arguments: argparse.Namespace, model: CheckedModel) -> tuple[float, float]:
    """Return the first and the last time. A stock-flow model may have its own."""
    start, until = (model.start, model.until) if isinstance(model, StockFlow) else (0.0, None)
    if arguments.until is not None:
        until = values.number(arguments.until, "--until", "finite" if start else "positive")
    if until is None:
        raise ModelError("give the last time with --until")
    return start, until


def _states(model: object, arguments: argparse.Namespace) -> dict[str, Any]:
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


def _setting(given: str) -> tuple[str, Any]:
    name, equals, text = given.rpartition("=")
    with located(f"--set {quote(given)}"):
        if not equals:
            raise ModelError("write it as NAME=VALUE")
        value = values.value(text, "the value", "finite")
        return name.strip(), values.number(value, "the value", "finite")
