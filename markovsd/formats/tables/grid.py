"""A sheet of cells. Only its first rows are read until the rest is asked for."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import chain, islice, zip_longest
from typing import Any, TypeAlias

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd.formats.tables.column import Column

MAX_BYTES = 200 << 20  # bytes, also of a workbook once it is unpacked
MAX_CELLS = 20_000_000
TOP = 100  # rows that are searched for the header
BATCH = 500  # rows at a time: few enough to be freed before the garbage collector scans them
BLANKS = (None, "-", "\N{EN DASH}", "\N{EM DASH}")

Row: TypeAlias = list[Any]  # a cell is text, a number, a date, a duration, None or `Unreadable`
Range: TypeAlias = tuple[int, int, int, int]  # the first and last row, and first and last place

# As a spreadsheet writes its errors into CSV, in several languages.
_ERROR = re.compile(r"#(?:[¡¿]?[^\W\d][\w/. ]{1,12}[!?]|N/[ABD]|NV|NUM|Н/Д|#{3,})|Err:\d{3}")  # noqa: RUF001
_NARROW = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


@dataclass(frozen=True)
class Unreadable:
    """A cell that is an error where a value is needed. In a column of notes it is ignored."""

    reason: str


class Percent(float):
    """A number that a spreadsheet shows in per cent: 0.5 as 50 %."""


@dataclass
class Marks:
    """What a person sees of a sheet besides its values. It is complete once all rows are read."""

    merged: list[Range] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)  # the numbers of rows
    struck: set[int] = field(default_factory=set)  # those with a cell that is struck through


class Grid:
    """Rows, numbered from 1. Only `top` may be read before `rows` or `columns`, and those once."""

    def __init__(
        self,
        rows: Iterable[Sequence[Any]],
        delimiter: str = "",
        sheet: str = "",
        marks: Marks | None = None,
    ) -> None:
        self._source, self.delimiter, self.sheet = iter(rows), delimiter, sheet
        self._read: list[Sequence[Any]] = []
        self.marks = marks or Marks()

    @cached_property
    def top(self) -> dict[int, Row]:
        """The first rows that are not empty, by their numbers."""
        found = {}
        for row in self._source:
            self._read.append(row)
            if any(cell is not None for cell in tidied(row)):
                found[len(self._read)] = tidied(row)
            if len(found) == TOP or len(self._read) == 100 * TOP:  # 100 * TOP bounds the empty rows
                break
        return found

    def columns(self, header: int) -> list[Column]:
        """Return the cells below a row by column, untrimmed. A merged cell fills its range."""
        return list(map(Column.of, self._cells_below(header)))

    def _cells_below(self, header: int) -> list[Row]:
        columns: list[Row] = []
        length = 0
        for batch in self._batches():
            width = max(len(columns), max(map(len, batch)))
            if (length + len(batch)) * max(width, 1) > MAX_CELLS:
                raise ModelError(f"the table has over {MAX_CELLS:,} cells")
            columns += [[None] * length for _ in range(width - len(columns))]
            for column, cells in zip_longest(columns, zip_longest(*batch)):
                column.extend(cells or [None] * len(batch))
            length += len(batch)
        for first, last, left, _ in self.marks.merged:
            if header < first <= length and left < len(columns):
                count = min(last, length) - first
                columns[left][first : first + count] = [columns[left][first - 1]] * count
        for column in columns:
            del column[:header]
        return columns

    def rows(self, header: int) -> dict[int, Row]:
        """Return the rows below a row that are not empty, by their numbers."""
        numbered = enumerate(map(tidied, zip(*self._cells_below(header), strict=True)), header + 1)
        return {number: row for number, row in numbered if any(c is not None for c in row)}

    def _batches(self) -> Iterator[list[Sequence[Any]]]:
        rows = chain(self._read, self._source)
        while batch := list(islice(rows, BATCH)):
            yield batch


def tidy(cell: Any) -> Any:
    """Trim a cell's text; a blank is None."""
    if not isinstance(cell, str):
        return cell
    return cell.replace("\N{NO-BREAK SPACE}", " ").strip() or None


def tidied(row: Iterable[Any]) -> Row:
    """Trim each cell."""
    return list(map(tidy, row))


def narrowed(text: str) -> str:
    """Return ASCII for the full-width digits and brackets of East Asian keyboards."""
    return text.translate(_NARROW)


def cell_at(row: Sequence[Any], place: int) -> Any:
    """Return a cell, or None past the end of its row."""
    return row[place] if place < len(row) else None


def is_error(cell: Any) -> bool:
    """Return whether a cell is the text of a spreadsheet's error."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def check_readable(cell: Any) -> None:
    """Reject a spreadsheet's error, a formula with no result, and a date."""
    if isinstance(cell, Unreadable):
        raise ModelError(cell.reason)
    if is_error(cell):
        raise ModelError(f"the cell holds the spreadsheet error {cell}, and no finite value")
    if isinstance(cell, date):
        raise date_error(f"{cell:%Y-%m-%d}")


def date_error(text: str) -> ModelError:
    """Return the error for a date."""
    return ModelError(
        f"the cell holds a date, {text}, as a spreadsheet makes of 1/10 or 1-2; "
        "type it again, or if it is a quotient, put it in brackets"
    )


def name_in(cell: Any, what: str = "state") -> str:
    """Keep a name as it was typed. A spreadsheet's number 1 is the name "1", as in its CSV."""
    if cell is None:
        raise ModelError(f"the {what} is missing")
    check_readable(cell)
    return as_name(cell)


def are_plain_names(cells: list[Any]) -> bool:
    """Return quickly whether `name_in` and `tidy` would leave every cell unchanged."""
    if set(map(type, cells)) != {str} or not all(cells):
        return False
    text = "".join(cells)
    odd = any(mark in text for mark in ("#", "Err:", "\N{NO-BREAK SPACE}"))
    return not odd and len(text) == len("".join(map(str.strip, cells)))


def as_name(cell: Any) -> str:
    """Return any cell as text."""
    return values.text(cell) if isinstance(cell, float) else str(cell)
