"""What the formats of workbooks share: a sheet, and the meaning of a number's format."""

import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import cache
from typing import Any, NamedTuple

from markovsd._common import time_units
from markovsd.formats.tables.grid import Marks, Percent, Row

MAX_ROWS, MAX_COLUMNS = 2**20, 2**14  # the limits of spreadsheet programs
EPOCH, MAC_EPOCH = datetime(1899, 12, 30), datetime(1904, 1, 1)  # day 0 of a workbook's dates

# Quoted or escaped text, padding, and a colour, locale or condition in brackets
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[(?![hms]+\])[^\]]*\]|general', re.IGNORECASE)


class Sheet(NamedTuple):
    """A sheet. Its `rows` are parsed when they are asked for, and fill in the marks."""

    name: str
    is_visible: bool
    rows: Callable[[Marks], Iterator[Row]]


def as_shown(number: float, number_format: str, epoch: datetime) -> Any:
    """Return a number as what its format shows: per cent, a duration, a date, or with a unit."""
    codes, unit = _codes_and_unit(number_format)
    try:
        if "y" in codes or "d" in codes:
            return epoch + timedelta(days=number)
        if "h" in codes or "s" in codes:
            return timedelta(days=number)
    except OverflowError:
        return "#VALUE!"
    if "%" in codes:
        return Percent(number)
    return f"{number:.16e} {unit}" if unit else number  # an exponent leaves no doubt of the point


@cache
def _codes_and_unit(number_format: str) -> tuple[str, str]:
    """Split a format into its codes, and the unit of time that it prints after the number."""
    for_positive = number_format.split(";")[0]
    text = "".join(map("".join, _LITERAL.findall(for_positive))).strip()
    return _LITERAL.sub("", for_positive).lower(), text if time_units.parsed(text) else ""
