"""Numbers as people type them into tables, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, quote
from markovsd._common.expressions import parse
from markovsd._common.values import Value

_NUMERAL = re.compile(r"([-+]?[.,]?[0-9][0-9.,]*)([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"(?<=[0-9])[ '\u2019\u00a0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
_WITH_COMMA = re.compile(r"(?<![\w.,])[0-9][0-9.]*,[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?")
_OTHER = {".": ",", ",": "."}


def _readings(text: str) -> dict[str, float]:
    """Return what a numeral means, by each decimal mark with which it means anything."""
    match = _NUMERAL.fullmatch(_THOUSANDS.sub("", text.replace("\N{MINUS SIGN}", "-")))
    if not match:
        return {}
    readings = {}
    for mark, other in _OTHER.items():
        whole, _, fraction = match[1].partition(mark)
        grouped = not match[2] and re.fullmatch(
            rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+", whole
        )
        if (grouped or other not in whole) and (fraction.isdigit() or not fraction):
            readings[mark] = float(f"{whole.replace(other, '')}.{fraction}{match[2] or ''}")
    return readings


class Numerals:
    """Reads the cells of one table, whose plain cases tell how to read the doubtful."""

    def __init__(self, cells: Iterable[Any], delimiter: str) -> None:
        texts = {cell for cell in cells if isinstance(cell, str)}
        self.marks = {
            mark for text in texts if len(found := _readings(text)) == 1 for mark in found
        }
        self.delimiter = delimiter

    @staticmethod
    def is_number(cell: Any) -> bool:
        """Tell whether a cell is a number with either decimal mark."""
        return bool(_readings(cell)) if isinstance(cell, str) else values.is_number(cell)

    def read(self, cell: Any, what: str, allowed: values.Range) -> Value:
        """Return a number, or the text of an expression."""
        if cell is None:
            raise ModelError(f"{what} is missing")
        if not isinstance(cell, str):
            return values.number(cell, what, allowed)
        readings = _readings(cell)
        if not readings:
            return self._expression(cell, what, allowed)
        if len(set(readings.values())) > 1:
            marks = self._marks(cell)
            if len(marks) != 1:
                either = " or ".join(f"{number:g}" for number in readings.values())
                raise ModelError(f"{quote(cell)} may mean {either}; write the one that is meant")
            return values.number(readings[min(marks)], what, allowed)
        return values.number(min(readings.values()), what, allowed)

    def _marks(self, cell: str) -> set[str]:
        """Return the decimal marks that may hold for a numeral such as 1,000 or 1.000."""
        if self.marks:
            return self.marks
        return {"."} if "." in cell and self.delimiter != ";" else {".", ","}

    def _expression(self, cell: str, what: str, allowed: values.Range) -> Value:
        """Read a cell that is no numeral, with its decimal commas turned into points."""
        if (
            cell.casefold().lstrip("+-") in ("nan", "inf", "infinity", "n/a", "na", "null", "none")
            or cell[0] == "#"
        ):
            raise ModelError(f"{what} must be a finite number, not {quote(cell)}")

        def with_point(numeral: re.Match[str]) -> str:
            known = _readings(numeral[0])
            return values.text(self.read(numeral[0], what, "finite")) if known else numeral[0]

        text = cell.removeprefix("=")
        if not re.search(r"\b(min|max)\s*\(", text):  # no other expression has a comma
            text = _WITH_COMMA.sub(with_point, text)
        expression = parse(text)
        return (
            expression.text
            if expression.names
            else values.number(expression.evaluate({}), what, allowed)
        )
