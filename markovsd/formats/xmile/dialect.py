"""Translate equations between XMILE's language and that of markovsd."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce

from markovsd._common import values
from markovsd._common.errors import ModelError, ModelWarning, listing, quote, unknown, warn
from markovsd._common.expressions import PRECEDENCE, Expression
from markovsd._common.values import Value
from markovsd.stockflow import equations
from markovsd.stockflow.compilation.functions import FUNCTIONS

Names = Mapping[str, str]

# By their folded names in XMILE. The last three are how files from Vensim name its settings.
RENAMED = {
    "ln": "log",
    "int": "floor",
    "if then else": "if",
    "active initial": "active_initial",
    "xidz": "safediv",
    "zidz": "safediv",
    "initial time": "starttime",
    "final time": "stoptime",
    "time step": "dt",
}
WORDS = {
    "==": "=",
    "!=": "<>",
    **{word: word.upper() for word in ("if", "then", "else", "and", "or", "not")},
}
# Functions that XMILE lacks or defines differently, by name and number of arguments.
EXPANSIONS = {
    (equations.CLOCK, 0): "TIME",
    ("pi", 0): repr(math.pi),
    ("log", 1): "LN({0})",
    ("log", 2): "(LN({0}) / LN({1}))",
    ("floor", 1): "INT({0})",
    ("step", 1): "(IF ({0}) >= 0 THEN 1 ELSE 0)",
    ("pulse", 2): "PULSE({0}, {1}, 0)",
    ("ramp", 3): "(RAMP({0}, {1}) - RAMP({0}, MAX({1}, {2})))",
    ("sinh", 1): "((EXP({0}) - EXP(-({0}))) / 2)",
    ("cosh", 1): "((EXP({0}) + EXP(-({0}))) / 2)",
    ("tanh", 1): "(1 - 2 / (EXP(2 * ({0})) + 1))",
}
SAFE_DIVISION = "//"  # Stella's: a // b is SAFEDIV(a, b), and binds as a / b does
_NAME_OR_COMMENT = rf"({equations.QUOTED})|\{{[^}}]*\}}"
# The last // on a line may have been typed as a comment, unless a call or a subscript follows.
_LINE_COMMENT = r"(//(?!.*(?://|\w[(\[])).*)"


class _Parser(equations.EquationParser):
    """Reads XMILE, and gives each variable, lookup and function the name that we have for it."""

    word = r"(?:[^\W\d]|[^\x00-\x7f\s])(?:[\w$]|[^\x00-\x7f\s])*"
    negation = PRECEDENCE["negate"]
    binary = equations.BINARY | {SAFE_DIVISION: PRECEDENCE["/"]}

    def __init__(self, text: str, names: Names, lookups: Names) -> None:
        self.names, self.lookups = names, lookups
        super().__init__(text)

    def split(self, text: str) -> list[str]:
        bare = re.sub(_NAME_OR_COMMENT, lambda found: found[1] or " ", text)
        tokens = super().split(bare)
        if "[" in tokens:
            raise ModelError(f"arrays are not read, and {quote(text.strip())} has a subscript")
        return tokens

    def parsed(self) -> Expression:
        expression = super().parsed()
        division = SAFE_DIVISION, 2
        calls = (("safediv", 2) if item == division else item for item in expression.program)
        return replace(expression, program=tuple(calls))

    def name(self, token: str) -> None:
        key = equations.folded(equations.unquoted(token))
        function = RENAMED.get(key, key)
        if key in self.names:
            self.program.append(self.names[key])
        elif function in FUNCTIONS and FUNCTIONS[function].most == 0:
            self.program.append((function, 0))
        else:
            raise unknown("name", equations.unquoted(token), self.names.values())

    def call(self, function: str, depth: int) -> None:
        key = equations.folded(function)
        translated = self.lookups.get(key, RENAMED.get(key, key))
        if key not in self.lookups and translated not in FUNCTIONS:
            raise ModelError(f"the function {quote(function)} is not one that markovsd knows")
        super().call(translated, depth)
        counts = {"if": 3, "mod": 2, "log": 2, "step": 2, "if then else": 3}
        count = None if key in self.lookups else counts.get(key)
        if count is not None and self.program[-1] != (translated, count):
            raise ModelError(f"{function} takes {count} arguments")


def _parsed(text: str, names: Names, lookups: Names, place: str) -> Expression:
    """Parse an equation. Only if that fails is // tried as a comment, with a warning."""
    try:
        return _Parser(text, names, lookups).parsed()
    except ModelError:
        pattern = re.compile(f"{_NAME_OR_COMMENT}|{_LINE_COMMENT}")
        comments = [comment for _, comment in pattern.findall(text) if comment]
        with suppress(ModelError):
            bare = pattern.sub(lambda found: found[1] or " ", text)
            expression = _Parser(bare, names, lookups).parsed()
            message = (
                f"{place}: {listing(comments)} cannot be read as a division, and is left out as a "
                "comment; correct the divisor, or write a comment in {braces}"
            )
            warn(ModelWarning(message))
            return expression
        raise


def from_xmile(text: str, names: Names, lookups: Names, place: str) -> Value:
    """Return an equation in our language, given our names by their folded ones in the file."""
    expression = _parsed(text, names, lookups, place)
    match expression.program:
        case (float(number),):
            return number
        case (float(number), ("negate", 1)):
            return -number
    return equations.written(expression)


def to_xmile(equation: Value, names: Names) -> str:
    """Return an equation in XMILE, given the identifier of each variable and lookup."""

    def name(variable: str) -> str:
        return names[variable] if variable in names else builtin(variable, [])

    def call(function: str, arguments: list[str]) -> str:
        if function in names and len(arguments) == 1:
            return f"{names[function]}({arguments[0]})"
        return builtin(function, arguments)

    return equations.written(equations.parse(values.text(equation)), name, call, WORDS)


def builtin(function: str, arguments: list[str]) -> str:
    """Return the call of a built-in function in XMILE."""
    if function in ("gamma", "active_initial"):
        raise ModelError(f"XMILE has no {function} function; put its value in a parameter")
    if (function, len(arguments)) in EXPANSIONS:
        return EXPANSIONS[function, len(arguments)].format(*arguments)
    if function in ("min", "max"):
        return f"({reduce(lambda a, b: f'{function.upper()}({a}, {b})', arguments)})"
    return function.upper() + (f"({', '.join(arguments)})" if arguments else "")
