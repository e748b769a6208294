"""Numbers as people type them into tables, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, ModelWarning, quote, warn
from markovsd._common.expressions import parse
from markovsd._common.values import Value
from markovsd.formats.tables.grid import Row, cell_at, check_readable, date_error, narrowed, tidy

CACHED_NUMERALS = 4096
SAMPLE_ROWS = 100  # that tell whether a column holds numbers

_NUMERAL = re.compile(r"([-+]?[.,]?[0-9][0-9.,]*)([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"(?<=[0-9])[ '\u2019\u00a0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
_EMBEDDED = re.compile(r"(?<![\w.,])[0-9](?:[0-9.,]*[0-9])?(?:[eE][-+]?[0-9]+)?")
_MONTH = "(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}"
_DAY = "(?:0?[1-9]|[12][0-9]|3[01])"
_DATE = re.compile(
    rf"(?:{_DAY}([-/.]){_DAY}\1(?:19|20)?[0-9]{{2}}|(?:19|20)[0-9]{{2}}([-/.]){_DAY}\2{_DAY}"
    rf"|{_DAY}(?:[-/ ]|\. ?){_MONTH}(?:[-/ ][0-9]{{2,4}})?|{_MONTH}[- ][0-9]{{1,4}})"
    r"(?:[ T][0-9:]+)?",
    re.IGNORECASE,
)
_POWER_OF_TEN = re.compile(r"10([⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_OTHER_MARK = {".": ",", ",": "."}
_NOT_NUMBERS = ("nan", "inf", "infinity", "n/a", "na", "null", "none")


@lru_cache(CACHED_NUMERALS)
def _interpretations(text: str) -> dict[str, float]:
    """Return a numeral's value for each decimal mark with which it is valid."""
    if text.isascii() and text.isdigit():  # the usual case, checked first for speed
        return dict.fromkeys(_OTHER_MARK, float(text))
    match = _NUMERAL.fullmatch(_THOUSANDS.sub("", narrowed(text).replace("\N{MINUS SIGN}", "-")))
    if not match:
        return {}
    candidates = {}
    for mark, other in _OTHER_MARK.items():
        whole, _, fraction = match[1].partition(mark)
        thousands = rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+"
        grouped = not match[2] and re.fullmatch(thousands, whole)
        if (grouped or other not in whole) and (fraction.isdigit() or not fraction):
            candidates[mark] = float(f"{whole.replace(other, '')}.{fraction}{match[2] or ''}")
    return candidates


def _numerals_in(text: str) -> list[str]:
    has_arguments = re.search(r"\b(min|max)\s*\(", text)  # no other expression has a comma
    return [] if has_arguments else _EMBEDDED.findall(_THOUSANDS.sub("", text))


def plain_numbers(cells: Sequence[Any], delimiter: str) -> Floats | None:
    """Return a long column at once, if every cell is a number that is read as Python reads it."""
    kinds = set(map(type, cells))
    try:
        if kinds == {str}:
            text = "\n".join(cells)
            if not text.isascii() or "_" in text:
                return None
            if "," in text and "." not in text and re.search(r"(?m)^0,", text):
                cells = text.replace(",", ".").split("\n")
            elif delimiter == ";" and "." in text and not re.search(r"(?m)^0\.", text):
                return None  # 1.000 may be a thousand
        elif not kinds <= {int, float}:
            return None
        numbers = np.fromiter(map(float, cells), float, len(cells))
    except (ValueError, OverflowError):
        return None
    return numbers if np.isfinite(numbers).all() else None


def last_digit(cell: Any) -> float:
    """Return how far a number may have been rounded. One of a single digit is taken as exact."""
    text = cell if isinstance(cell, str) else values.text(cell)
    match = re.fullmatch(r"\D?([0-9]*)[.,]?([0-9]*)(?:[eE]([-+]?[0-9]{1,2}))?", text)
    if not match or len((match[1] + match[2]).lstrip("0")) < 2:
        return 0.0
    return 0.5 * 10.0 ** (int(match[3] or 0) - len(match[2]))


class Numerals:
    """Reads the numbers of one table. Unambiguous cells decide how ambiguous ones are read."""

    def __init__(self, cells: Iterable[Any], delimiter: str) -> None:
        self._cells, self.delimiter = cells, delimiter

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks of the numerals that can be read in only one way."""
        texts = {cell.strip() for cell in self._cells if isinstance(cell, str)}
        numerals = {numeral for text in texts for numeral in _numerals_in(text)}
        unambiguous = (marks for marks in map(_interpretations, numerals) if len(marks) == 1)
        return {mark for marks in unambiguous for mark in marks}

    @staticmethod
    def is_number(cell: Any) -> bool:
        """Return whether a cell is a number with either decimal mark."""
        return bool(_interpretations(cell)) if isinstance(cell, str) else values.is_number(cell)

    def read(self, cell: Any, what: str, allowed: values.Range) -> Value:
        """Return a number, or the text of an expression."""
        if cell is None:
            raise ModelError(f"{what} is missing")
        check_readable(cell)
        if not isinstance(cell, str):
            return values.number(cell, what, allowed)
        if _DATE.fullmatch(cell):
            raise date_error(cell)
        candidates = _interpretations(cell)
        if not candidates:
            return self._expression(cell, what, allowed)
        if len(set(candidates.values())) > 1:
            marks = self._marks(cell)
            if len(marks) != 1:
                either = " or ".join(f"{number:g}" for number in candidates.values())
                raise ModelError(f"{quote(cell)} may mean {either}; write the one that is meant")
            return values.number(candidates[min(marks)], what, allowed)
        return values.number(min(candidates.values()), what, allowed)

    def _marks(self, cell: str) -> set[str]:
        """Return the decimal marks that may hold for a numeral such as 1,000 or 1.000."""
        if self.marks:
            return self.marks
        return {"."} if "." in cell and self.delimiter != ";" else {".", ","}

    def _expression(self, cell: str, what: str, allowed: values.Range) -> Value:
        """Read a cell that is no numeral, with its decimal commas turned into points."""
        if cell.casefold().lstrip("+-") in _NOT_NUMBERS or cell[0] == "#":
            raise ModelError(f"{what} must be a finite number, not {quote(cell)}")

        def with_point(numeral: re.Match[str]) -> str:
            known = _interpretations(numeral[0])
            if not known or not {".", ","} & {*numeral[0]}:
                return numeral[0]
            number = self.read(numeral[0], what, "finite")
            as_typed = "," not in numeral[0] and number == known.get(".")
            return numeral[0] if as_typed else values.text(number)

        text = cell.removeprefix("=")
        text = _POWER_OF_TEN.sub(lambda power: f"10^({power[1].translate(_SUPERSCRIPTS)})", text)
        if _numerals_in(text):
            text = _EMBEDDED.sub(with_point, _THOUSANDS.sub("", text))
        expression = parse(text)
        if expression.names:
            return expression.text
        return values.number(expression.evaluate({}), what, allowed)


def holds_notes(cells: Row) -> bool:
    """Return whether a column has more than numbers, so that stray digits in it go unnoticed."""
    return not all(Numerals.is_number(tidy(cell)) for cell in cells[:SAMPLE_ROWS])


def check_decimal_comma(titles: Row, row: Row, place: int, before_notes: bool, number: int) -> None:
    """Detect a number whose decimal comma was read as a delimiter."""
    joined = f"{cell_at(row, place)},{cell_at(row, place + 1)}"
    if not re.fullmatch(r"\d+,\d+([eE][-+]?\d+)?", joined):
        return
    width = 1 + max(column for column, title in enumerate(titles) if title is not None)
    if place + 1 == width or any(cell is not None for cell in row[width:]):
        raise ModelError(f"a comma splits {joined} in two; write it without one")
    if before_notes:
        warn(ModelWarning(f"row {number}: {joined} is read as two cells; is it one number?"))
