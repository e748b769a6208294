"""Read a table's rates and times, and convert them to one unit or check that they share one."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import time, timedelta
from typing import Any

from markovsd._common import time_units, values
from markovsd._common.errors import ModelError, ModelWarning, listing, quote, warn
from markovsd._common.expressions import NAME, TIME, parse
from markovsd._common.time_units import TimeUnit
from markovsd._common.values import Value
from markovsd.formats.tables.grid import BLANKS, Percent, cell_at
from markovsd.formats.tables.headers import Heading, columns_entry, key
from markovsd.formats.tables.numerals import Numerals

UNITS_OF_A_COLUMN = "units of the column before"

_WITH_A_UNIT = re.compile(
    r"([0-9.,]+(?:\s[0-9]{3})*(?:[eE][-+]?[0-9]+)?)(\s*[^\W\d_].*|\s+1?/.*|\s*/\D.*)"
)
_NUMBER = r"\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_RANGE = re.compile(
    rf"(?!1 ?-){_NUMBER} ?(?:[-\u2013\u2014~]|to|\.\.+) ?{_NUMBER}(?: ?[^\W\d_]+)?|1 ?- ?[1-9]\d*"
)
_CLOCK_TIME = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?")


class Amounts:
    """Reads rates and times. With no `wanted` unit, all columns that state a unit must agree."""

    def __init__(self, wanted: TimeUnit | None, parameters: Mapping[str, float]) -> None:
        self.wanted, self.parameters = wanted, parameters
        self._first: tuple[TimeUnit, str] | None = None  # the first stated unit, and its column
        self._converted: dict[bool, Heading] = {}  # a column of rates, and one of times
        self._unitless: dict[Heading, bool] = {}  # those with no unit, and whether they are rates
        self._unknown: dict[Heading, None] = {}  # those whose unit is not recognised

    @property
    def unit(self) -> TimeUnit | None:
        """The unit of all that was read, if it is known."""
        return self.wanted or (self._first[0] if self._first else None)

    def read(
        self,
        numerals: Numerals,
        cell: Any,
        column: Heading,
        is_rate: bool,
        allowed: values.Range = "zero or more",
    ) -> Value:
        """Return a cell's amount. A unit in the cell overrides that of its column."""
        if isinstance(cell, str) and cell.isascii() and cell.isdigit():  # the usual case, for speed
            cell = float(cell)
        if isinstance(cell, str) and _RANGE.fullmatch(cell):
            raise range_error(cell)
        if not is_rate and (hours := _hours_in(cell, column)) is not None:
            unit = time_units.parsed(column.unit)
            cell, column = (
                (hours / unit.hours, column) if unit else (hours, column._replace(unit="h"))
            )
        if isinstance(cell, Percent) and "%" in column.unit:
            cell = 100 * cell
        stated = _WITH_A_UNIT.fullmatch(cell) if isinstance(cell, str) else None
        if stated and Numerals.is_number(stated[1]) and self._is_unit(stated[2]):
            cell, column = stated[1], column._replace(unit=stated[2].strip())
        amount = numerals.read(cell, "the rate" if is_rate else "the time", allowed)
        return values.product(respelled(amount, self.parameters), self.factor(column, is_rate))

    def _is_unit(self, text: str) -> bool:
        named = self.parameters.keys() & re.findall(r"\w+", text)  # as in 1/d
        return not named and time_units.parsed(text) is not None

    def factor(self, column: Heading, is_rate: bool) -> float:
        """Return the factor that converts a column's amounts to the wanted unit."""
        unit = time_units.parsed(column.unit)
        if unit is None:
            if not column.unit:
                self._unitless[column] = is_rate
            elif self.wanted:
                raise ModelError(
                    f"the unit {quote(column.unit)} is not known; {unit_remedy(column)}"
                )
            else:
                self._unknown[column] = None
            return 1.0
        if unit.is_rate and not is_rate:
            raise ModelError(
                f"{quote(column.unit)} is a unit of rate, but the column holds times; "
                f"{unit_remedy(column)}"
            )
        if self.wanted:
            if not unit.same_span(self.wanted):
                self._converted.setdefault(is_rate, column)
            return self.wanted.hours / unit.hours if is_rate else unit.hours / self.wanted.hours
        self._first = self._first or (unit, column.title)
        if not unit.same_span(self._first[0]):
            raise ModelError(
                f"the unit is {quote(unit.text)}, but {quote(self._first[0].text)} in column "
                f'{quote(self._first[1])}; give time_unit="h", or another, to convert both'
            )
        return 1.0

    def warn_of_unclear_units(self) -> None:
        """Warn where the table leaves open whether its amounts are in the same unit."""
        units = (key(column.unit) for column in self._unknown)
        labels = {unit.removeprefix("1").removeprefix("per") for unit in units}
        scaled = any(re.search("[0-9]", label) for label in labels)
        if labels and (scaled or self._first or len(labels) > 1):
            titles = listing(dict.fromkeys(column.title for column in self._unknown))
            remedy = f"{unit_remedy(next(iter(self._unknown)))}, with time_unit='h'"
            warn(
                ModelWarning(
                    f"the unit of {titles} is not known, so nothing is converted; {remedy}"
                )
            )
        for bare, is_rate in self._unitless.items():
            other = self._converted.get(is_rate, bare)
            is_repair = bare.meaning in ("mttr", "repair time")  # often in hours beside years
            if self.wanted and other.place != bare.place and not is_repair:
                message = (
                    f"column {quote(other.title)} is in {quote(other.unit)}, but "
                    f"{quote(bare.title)} is taken to be in {self.wanted.text}; {unit_remedy(bare)}"
                )
                warn(ModelWarning(message))
        if self._unitless and self._first and self._first[0].hours != 1:
            message = (
                f"column {quote(self._first[1])} is in {quote(self._first[0].text)}, and "
                f"{listing(c.title for c in self._unitless)} is taken to be in the same time; "
                f"if it is not, {unit_remedy(next(iter(self._unitless)))}, with time_unit='h'"
            )
            warn(ModelWarning(message))


def unit_remedy(column: Heading) -> str:
    """Return how to give a column its unit, without a guess at which that is."""
    return (
        f"give its UNIT, such as h, years or per 10^6 h, in {columns_entry(column.title, '(UNIT)')}"
    )


def range_error(cell: str) -> ModelError:
    """Return the error for a cell such as 8-24 or 8/24."""
    return ModelError(
        f"{quote(cell)} looks like a range or two values; write the one number that is meant, "
        "or to have it calculated, put it in brackets"
    )


def _hours_in(cell: Any, column: Heading) -> float | None:
    """Return a duration, or a time such as 4:30, in hours. For any other cell return None."""
    if isinstance(cell, timedelta):
        return round(cell / timedelta(hours=1), 9)  # a spreadsheet stores days, which are rounded
    if isinstance(cell, time):
        return cell.hour + cell.minute / 60 + cell.second / 3600
    if not isinstance(cell, str) or not (match := _CLOCK_TIME.fullmatch(cell)):
        return None
    unit = time_units.parsed(column.unit)
    if match[3] is None and (unit.hours != 1 if unit else column.unit):
        raise ModelError(f"{quote(cell)} may be hours or minutes; write it as h:mm:ss")
    return int(match[1]) + int(match[2]) / 60 + int(match[3] or 0) / 3600


def with_units(
    columns: Iterable[Heading], row: Sequence[Any], names: Iterable[Heading]
) -> list[Heading] | None:
    """Return the columns with their units, if the row below the header holds only units."""
    if not row or any(cell_at(row, name.place) not in BLANKS for name in names):
        return None
    changed = []
    for column in columns:
        cell = cell_at(row, column.place)
        if cell not in BLANKS and (not isinstance(cell, str) or Numerals.is_number(cell)):
            return None
        unit = str(cell or "").strip("()[]-")
        changed.append(column._replace(unit=unit or column.unit))
    return changed


def unit_columns(titles: Sequence[Any], columns: Sequence[Heading]) -> dict[int, int]:
    """Map the index of each column that is followed by a column of units to the index of that."""
    found = {}
    for column in columns:
        beside = key(titles[column.place + 1]) if column.place + 1 < len(titles) else ""
        if re.search(r"(units?|uom|unitofmeasure)$", beside):
            found[column.place] = column.place + 1
    return found


def in_row(column: Heading, row: Sequence[Any], beside: dict[int, int]) -> Heading:
    """Return a column with the unit that one row gives it."""
    unit = row[beside[column.place]] if column.place in beside else None
    return column if unit is None else column._replace(unit=str(unit))


def respelled(amount: Value, parameters: Collection[str]) -> Value:
    """Replace names by the parameters that look the same, such as the micro sign and Greek mu."""
    if not isinstance(amount, str):
        return amount
    if unknown := parse(amount).names - {*parameters, TIME, "pi"}:
        by_form = {unicodedata.normalize("NFKC", str(name)): str(name) for name in parameters}
        found = {name: by_form.get(unicodedata.normalize("NFKC", name)) for name in unknown}
        if missing := [name for name, match in found.items() if match is None]:
            raise ModelError(
                f"{quote(min(missing))} is neither a number nor a parameter that was given a value"
            )
        return NAME.sub(lambda name: found.get(name[0]) or name[0], amount)
    return amount
