"""Read one cell of an equipment list, by the meaning of its column."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, quote
from markovsd.formats.tables import amounts, headers
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.equipment import arrangements, titles
from markovsd.formats.tables.grid import BLANKS, Percent, as_name, check_readable, name_in
from markovsd.formats.tables.headers import Heading
from markovsd.formats.tables.numerals import Numerals

LARGEST_SHARE = 2  # a demand up to this is a share of the design load; a larger one is in per cent
LEAST_QUOTIENT = 100  # of b to a, from which a rate a/b is failures in a time and not two rates

_NOT_APPLICABLE = re.compile(r"n[/.]? ?a\.?|not applicable|nil|[-\u2013\u2014]+", re.IGNORECASE)
_NO_GROUP = re.compile(r"none|no|single|simplex|series|tb[acd]|\?", re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"(\d+(?:[.,]\d+)?) ?/ ?(\d+(?:[.,]\d+)?)")
_YES = re.compile("yes|y|true|1|x|ja|oui|s[ií]|spare|cold|warm|(cold|warm)?standby")
_NO = re.compile("no|n|false|0|nein|non|none|duty|active|running|hot(standby)?")
_NEEDS_A_VALUE = titles.FAILURES - {"detected"} | titles.REPAIRS | {"count"}


def is_blank(cell: Any, meaning: str) -> bool:
    """Return whether a cell states nothing. N/A does not pass for missing failure data."""
    if cell in BLANKS:
        return True
    if not isinstance(cell, str) or meaning in _NEEDS_A_VALUE:
        return False
    is_empty = _NOT_APPLICABLE.fullmatch(cell) or (meaning == "group" and _NO_GROUP.fullmatch(cell))
    return bool(is_empty) or (meaning in titles.NUMERIC and cell.casefold() == "none")


@dataclass(frozen=True)
class CellReader:
    """Reads the cells under one header. The highest level of the `demand` may be given."""

    numerals: Numerals
    amounts: Amounts
    demand: float | None

    def read(self, cell: Any, column: Heading) -> dict[str, Any]:
        """Return what a cell states, usually one value under the meaning of its column."""
        meaning = column.meaning
        check_readable(cell)
        if meaning in titles.TEXTS:
            return {meaning: name_in(cell, meaning)}
        if meaning in titles.WORDED:
            return _worded(cell, meaning)
        if meaning in titles.AMOUNTS:
            is_rate = meaning in titles.RATES
            _check_single_number(cell, is_rate)
            allowed: Any = "positive" if meaning in ("mttf", "scale") else "zero or more"
            return {meaning: self.amounts.read(self.numerals, cell, column, is_rate, allowed)}
        if meaning in titles.WHOLE_NUMBERS:
            return self._whole_number(cell, meaning)
        return {meaning: self._number(cell, column)}

    def _whole_number(self, cell: Any, meaning: str) -> dict[str, Any]:
        """Read a count. A quantity may be written as 2 x 100 %, and "all" may be needed."""
        if isinstance(cell, str) and not Numerals.is_number(cell):
            if meaning == "needed" and cell.casefold() == "all":
                return {"formula": (1, 0)}
            if meaning in ("count", "needed", "running") and "/" not in cell:
                with suppress(ModelError):
                    return arrangements.read(cell)
            if _TWO_NUMBERS.fullmatch(cell) or re.fullmatch(r"\d+ ?- ?\d+", cell):
                raise amounts.range_error(cell)
        number = self.numerals.read(cell, meaning, "zero or more")
        return {meaning: values.whole_number(number, meaning, int(meaning in ("needed", "places")))}

    def _number(self, cell: Any, column: Heading) -> values.Value:
        """Read a share or a plain number, either of which may be in per cent."""
        has_sign = isinstance(cell, str) and cell.endswith("%")
        text = cell[:-1].strip() if has_sign else cell
        number = self.numerals.read(text, column.meaning, "zero or more")
        number = amounts.respelled(number, self.amounts.parameters)
        is_fraction = isinstance(cell, Percent)
        is_points = not is_fraction and (has_sign or "%" in column.unit)
        if column.meaning in titles.SHARES or column.meaning == "duty_cycle":
            return values.product(number, 0.01 if is_points else 1)
        if column.meaning == "capacity" and self.demand is not None:
            if is_fraction and self.demand > LARGEST_SHARE:
                return round(100 * float(cell), 10)  # 7 % is not 7.000000000000001
            if is_points and self.demand <= LARGEST_SHARE:
                return values.product(number, 0.01)
        return number


def _check_single_number(cell: Any, is_rate: bool) -> None:
    """Reject 8/24, which may be two values. 1/8760 and 8760/2 are quotients."""
    if isinstance(cell, str) and (match := _TWO_NUMBERS.match(cell)):
        first, second = (float(text.replace(",", ".")) for text in match.groups())
        is_quotient = (
            first == 1 or 8760 in (first, second) or cell[match.end() :][:1] in (*"eE^*/",)
        )
        if not is_quotient and not (is_rate and second >= LEAST_QUOTIENT * first):
            raise amounts.range_error(cell)


def _worded(cell: Any, meaning: str) -> dict[str, Any]:
    """Read yes or no, or a statement of redundancy. A number of standby units is `waiting`."""
    text = as_name(cell)
    if meaning == "voting":
        return arrangements.read(text)
    if text.isdecimal() and text.isascii() and meaning != "switch_back":
        return {"running" if meaning == "role" else "standby_number": int(text[:9])}
    if meaning != "role":
        word = headers.key(text)
        if _YES.fullmatch(word) or _NO.fullmatch(word):
            return {meaning: bool(_YES.fullmatch(word))} | _warmth(word)
    if meaning != "switch_back":
        with suppress(ModelError):
            return arrangements.read(text, slash_adds=True) | _warmth(text)
    wanted = "duty or standby" if meaning == "role" else "yes or no"
    raise ModelError(f"write {wanted}, not {quote(cell)}")


def _warmth(text: str) -> dict[str, bool]:
    return {"warm": True} if "warm" in text.casefold() else {}
