"""The cells of a transition that has a time: a number or a distribution, and a probability."""

import json
import re
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.expressions import FUNCTIONS
from markovsd._common.values import Value
from markovsd.distributions.lifetimes import Fixed, Lifetime
from markovsd.formats.tables import amounts, headers
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.grid import Percent, narrowed
from markovsd.formats.tables.headers import Heading
from markovsd.formats.tables.numerals import Numerals
from markovsd.formats.toml import distributions

TIMES = ("time", "scale", "mean", "sd", "loc")  # the arguments that are in the unit of time
LIKE_DISTRIBUTIONS = ("exp", "gamma")  # functions that, alone in a cell, are seldom meant as such

_CALL = re.compile(r"([^\W\d][\w.-]*)\s*\((.*)", re.DOTALL)
# Each argument has a name, so any other comma is a decimal comma or belongs to an expression.
_NEXT_ARGUMENT = re.compile(r"[,;](?=\s*[^\W\d]\w*\s*=)")
_FAMILIES = {headers.key(word): word for word in distributions.LIFETIMES}


def written(time: Any) -> str:
    """Return a time with numbers for its arguments, as `TimeReader` reads it."""
    if not isinstance(time, Lifetime):
        return repr(Fixed(time))
    keys = distributions.written(time)
    word = keys.pop("distribution")
    name = distributions.LIFETIMES[word].__name__ if word in distributions.LIFETIMES else word
    return f"{name}({', '.join(f'{key}={json.dumps(item)}' for key, item in keys.items())})"


def _distribution_in(cell: Any) -> tuple[str, str] | None:
    """Return the name and the arguments of a distribution, or None for a number or expression."""
    if not isinstance(cell, str) or not (call := _CALL.fullmatch(narrowed(cell))):
        return None
    name, rest = call.groups()
    depths = list(accumulate(((mark == "(") - (mark == ")") for mark in rest), initial=1))
    if depths[-1] > 0:
        raise ModelError(
            f"{quote(cell)} lacks a closing bracket; in CSV, put a cell that holds the "
            "delimiter in quotation marks"
        )
    goes_on = 0 in depths[:-1]  # after the bracket that closes the first
    is_function = name in FUNCTIONS and (goes_on or name not in LIKE_DISTRIBUTIONS)
    if is_function or ("-" in name and headers.key(name) not in _FAMILIES):
        return None
    if goes_on:
        raise ModelError(f"{quote(cell)} must be one distribution, with nothing after it")
    return name, rest[:-1]


@dataclass(frozen=True)
class TimeReader:
    """Reads the times and the probabilities of one table."""

    numerals: Numerals
    amounts: Amounts

    def time(self, cell: Any, column: Heading) -> Any:
        """Return a fixed time, or a distribution such as ``Weibull(shape=2, scale=10)``."""
        if isinstance(cell, Lifetime) or hasattr(cell, "sf"):  # in a DataFrame
            if self.amounts.factor(column, False) != 1:
                raise ModelError("only a distribution that is written as text is converted")
            return cell
        if (call := _distribution_in(cell)) is None:
            return self.amounts.read(self.numerals, cell, column, False)
        name, listed = call
        family = _FAMILIES.get(headers.key(name))
        if family == "fixed" and "=" not in listed:
            listed = f"time={listed}"
        keys: dict[str, Any] = {"distribution": family or name}
        for argument in _NEXT_ARGUMENT.split(listed):
            key, equals, text = (part.strip() for part in argument.partition("="))
            if not equals or key.casefold() in keys:
                raise ModelError(
                    f"in {quote(cell)}, name each argument once, as in Weibull(shape=2, scale=10), "
                    "Exponential(mean=5) or scipy.uniform(loc=2, scale=4)"
                )
            with located(key):
                keys[key.casefold()] = self._argument(key.casefold(), text or None, column)
        if name.startswith(distributions.SCIPY):  # whose default scale is in the column's unit too
            keys.setdefault("scale", self.amounts.factor(column, False))
        return distributions.read(keys)

    def _argument(self, key: str, text: str | None, column: Heading) -> Any:
        """Read an argument of a distribution, converted from the column's unit of time."""
        if key in (*TIMES, "rate"):
            return self.amounts.read(self.numerals, text, column, key == "rate", "finite")
        factor = self.amounts.factor(column, False)
        if key in ("initial", "generator"):
            try:
                array = values.numbers_array(json.loads(text or ""), key)
            except (ValueError, RecursionError):
                raise ModelError(f"write a list such as [0.5, 0.5], not {quote(text)}") from None
            return array / factor if key == "generator" else array
        number = self._number(text, "the value", "finite")
        is_logarithm = key == "mu" and factor != 1
        return values.formula("{} + log({})", number, factor) if is_logarithm else number

    def probability(self, cell: Any, column: Heading) -> Value:
        """Return a probability, which may be in per cent."""
        has_sign = isinstance(cell, str) and cell.endswith("%")
        number = self._number(cell[:-1].strip() or None if has_sign else cell, "the probability")
        is_points = has_sign or ("%" in column.unit and not isinstance(cell, Percent))
        share = values.formula("{}/100", number) if is_points else number
        return values.value(share, "the probability", "between 0 and 1")

    def _number(self, cell: Any, what: str, allowed: values.Range = "zero or more") -> Value:
        return amounts.respelled(self.numerals.read(cell, what, allowed), self.amounts.parameters)
