"""The commands and their arguments."""

import argparse
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from markovsd._common.errors import ModelError
from markovsd.analysis.measures.query import ALL_METHODS
from markovsd.cli.explaining import MEASURES
from markovsd.formats import files
from markovsd.rbd.model.system import POLICIES
from markovsd.solvers.regenerative import over_time
from markovsd.solvers.transient.methods import METHODS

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
    "--json": {"action": "store_true", "help": "print JSON, for scripts"},
    "--tolerance": {"type": float, "metavar": "E", "help": "the relative error allowed"},
    "--time-limit": {"type": float, "metavar": "SECONDS", "help": "for each answer"},
    "--seed": {"type": int, "metavar": "N", "help": "varies a simulation"},
}
OVER_TIME = ("--until", "--points", "--dt", "--plot", "--output", "--json")
ACCURACY = ("--tolerance", "--time-limit", "--seed")
CHANGES: dict[str, dict[str, Any]] = {
    "--set": {"action": "append", "metavar": "NAME=VALUE", "help": "a parameter; may be repeated"},
    "--crews": {"action": "append", "metavar": "N", "help": "how many, or TRADE=N for each trade"},
    "--policy": {"choices": POLICIES, "help": "how the crews are shared among repairs"},
    "--demand": {"type": float, "metavar": "D", "help": "the capacity that is needed"},
    "--initial": {"metavar": "STATE", "help": "the state at time 0"},
    "--down": {
        "action": "append",
        "metavar": "STATES",
        "help": "states or labels, repeated or with commas",
    },
    "--time-unit": {"metavar": "UNIT", "help": "h, day, year, ...: converts a table's columns"},
    "--columns": {
        "action": "append",
        "metavar": "TITLE=MEANING",
        "help": "what a table's column means; TITLE= sets it aside; may be repeated",
    },
    "--sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "--encoding": {"metavar": "NAME", "help": "a text file's code page, such as cp1251"},
    "--top": {"metavar": "GATE", "help": "a fault tree's top gate"},
    "--mission-time": {"type": float, "metavar": "T", "help": "fixes a tree's probabilities"},
    "--with": {
        "action": "append",
        "default": [],
        "dest": "more",
        "type": Path,
        "metavar": "FILE",
        "help": "another file of a fault tree; may be repeated",
    },
}


class _Parser(argparse.ArgumentParser):
    """A parser whose error messages are one line, like all others."""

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
        subparser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        subparser.add_argument(
            "model", metavar="MODEL", help="a file, or the name of a bundled example"
        )
        for option in options:
            subparser.add_argument(option, **OPTIONS[option])
        changes = subparser.add_argument_group("changes to the model")
        for option, settings in CHANGES.items():
            changes.add_argument(option, **settings)
        return subparser

    solve = command("solve", "print the measures over time", *OVER_TIME, *ACCURACY)
    solve.add_argument("--method", choices=ALL_METHODS, help="by default auto, or euler with --dt")
    explain = command("explain", "print one measure with its interval", "--json", *ACCURACY)
    explain.add_argument("measure", metavar="MEASURE", help=", ".join(MEASURES))
    explain.add_argument(
        "--until",
        "--at",
        type=float,
        metavar="T",
        help="the measure's t: an instant, or the end of a mean",
    )
    explain.add_argument("--method", choices=ALL_METHODS, default="auto")
    explain.add_argument("--reward", metavar="NAME", help="for the measures of a reward")
    explain.add_argument("--reliability", type=float, metavar="R", help="for reliable_life")
    cuts = command("cut-sets", "print the minimal cut sets", "--json")
    cuts.add_argument("--max-size", type=int, metavar="N", help="leave out larger sets")
    compare = command("compare", "solve by several methods side by side", *OVER_TIME, "--tolerance")
    compare.add_argument(
        "--method",
        choices=(*METHODS, *over_time.METHODS),
        action="append",
        help="may be repeated; by default the first three, or for clocks euler and the last two",
    )
    draw = command("draw", "draw the diagram")
    draw.add_argument("--plot", "--output", **OPTIONS["--plot"], required=True)
    draw.add_argument(
        "--view", choices=("model", "states", "stock-flow"), default="model", help="what to draw"
    )
    draw.add_argument("--group", metavar="NAME", help="one group of a block diagram")
    convert = command("convert", "save the model in another format", "--until", "--dt")
    convert.add_argument(
        "target", type=Path, nargs="?", metavar="FILE", help=", ".join(files.WRITTEN)
    )
    convert.add_argument("--output", type=Path, metavar="FILE", help="the same, as an option")
    convert.add_argument(
        "--markov", action="store_true", help="save a block diagram's chain, in TOML too"
    )
    convert.add_argument("--form", choices=("prism", "storm"), help="the tool that reads a .tra")
    report = command("report", "write a self-contained HTML report", "--until", "--dt", *ACCURACY)
    report.add_argument(
        "--output", type=Path, metavar="FILE", help="the page; by default MODEL-report.html"
    )
    report.add_argument("--title", help="by default the model's name")
    command("check", "show how a table is read: its columns, its groups and each doubt")
    template = commands.add_parser("template", help="write an equipment list to fill in")
    template.add_argument("file", type=Path, metavar="FILE.xlsx")
    examples = commands.add_parser("examples", help="list the bundled models, or print one")
    examples.add_argument("name", nargs="?", metavar="NAME")
    return top
