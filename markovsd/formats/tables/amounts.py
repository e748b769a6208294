"""Read a table's rates and times, and convert them to one unit or check that they share one."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from markovsd._common import time_units, values
from markovsd._common.errors import ModelError, ModelWarning, listing, quote, warn
from markovsd._common.expressions import NAME, TIME, parse
from markovsd._common.time_units import TimeUnit
from markovsd._common.values import Value
from markovsd.formats.tables.grid import BLANKS, cell_at
from markovsd.formats.tables.headers import Heading, key
from markovsd.formats.tables.numerals import Numerals

_WITH_A_UNIT = re.compile(r"([0-9.,][0-9.,]*(?:[eE][-+]?[0-9]+)?)(\s*[^\W\d_].*|\s+1?/.*|\s*/\D.*)")


class Amounts:
    """Reads rates and times. With no `wanted` unit, all columns that state a unit must agree."""

    def __init__(self, wanted: TimeUnit | None, parameters: Mapping[str, float]) -> None:
        self.wanted, self.parameters = wanted, parameters
        self._first: tuple[TimeUnit, str] | None = None  # the first stated unit, and its column
        self._unitless: dict[str, None] = {}  # the titles that state no unit
        self._unknown: dict[str, str] = {}  # the units that are not recognised, by title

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
                self._unitless[column.title] = None
            elif self.wanted:
                raise ModelError(
                    f"the unit {quote(column.unit)} is not known; "
                    "write it as h, year, 1/h, per 10^6 h or FIT"
                )
            else:
                self._unknown[column.title] = column.unit
            return 1.0
        if unit.is_rate and not is_rate:
            raise ModelError(f"{quote(column.unit)} is a unit of rate, but the column holds times")
        if self.wanted:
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
        units = map(key, self._unknown.values())
        labels = {unit.removeprefix("1").removeprefix("per") for unit in units}
        scaled = any(re.search("[0-9]", label) for label in labels)
        if labels and (scaled or self._first or len(labels) > 1):
            titles = listing(self._unknown)
            warn(ModelWarning(f"the unit of {titles} is not known, so nothing is converted"))
        if self._unitless and self._first and self._first[0].hours != 1:
            message = (
                f"column {quote(self._first[1])} is in {quote(self._first[0].text)}, and "
                f"{listing(self._unitless)} is taken to be in the same time; "
                "if it is not, name its unit with time_unit="
            )
            warn(ModelWarning(message))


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
        if re.search(r"units?$|^uom$|^unitofmeasure$", beside):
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
