"""Grids of cells, from and to CSV, TSV, xlsx and DataFrames."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd.formats import disk

LARGEST = 200 << 20  # bytes, also of a workbook once it is unpacked
MOST_CELLS = 20_000_000
UNCALCULATED = "#formula with no result: open and save the workbook"
DELIMITERS = ",;\t|"
FORMULA = re.compile(r"'*[=+\-@\t\r]")  # what a spreadsheet would run, behind any guards


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, by their numbers. A cell is text, a number or None."""

    rows: dict[int, list[Any]]
    delimiter: str = ""
    sheet: str = ""

    @classmethod
    def of(
        cls, rows: Iterable[tuple[int, Iterable[Any]]], delimiter: str = "", sheet: str = ""
    ) -> "Grid":
        """Build a grid from numbered rows, trimming their text."""
        kept, count = {}, 0
        for number, row in rows:
            cells = [tidy(cell) if isinstance(cell, str) else cell for cell in row]
            if (count := count + len(cells) + 1) > MOST_CELLS:
                raise ModelError(f"the table has over {MOST_CELLS:,} cells")
            if any(cell is not None for cell in cells):
                kept[number] = cells
        return cls(kept, delimiter, sheet)

    def below(self, header: int) -> dict[int, list[Any]]:
        """Return the rows after a header."""
        return {number: row for number, row in self.rows.items() if number > header}


def tidy(text: str) -> str | None:
    """Trim a cell's text; a blank is None."""
    return text.replace("\N{NO-BREAK SPACE}", " ").strip() or None


def cell_at(row: list[Any], place: int) -> Any:
    """Return a cell, or None past the end of its row."""
    return row[place] if place < len(row) else None


def name_in(cell: Any) -> str:
    """Keep a name as it was typed. A spreadsheet's number 1 is the name "1", as in its CSV."""
    if cell is None:
        raise ModelError("the state is missing")
    if cell == UNCALCULATED:
        raise ModelError(f"a state is a {UNCALCULATED[1:]}")
    return values.text(cell) if isinstance(cell, float) else str(cell)


def from_text(path: Path) -> Iterator[Grid]:
    """Yield the file as split at each delimiter that it holds."""
    text = disk.read_text(path, LARGEST)
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    present = sorted(
        (mark for mark in DELIMITERS if mark in text), key=lambda m: -text.count(m, 0, 10_000)
    )
    for delimiter in [declared[1]] if declared and declared[1] in DELIMITERS else present:
        yield Grid.of(_records(text, delimiter), delimiter)


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the numbered rows of CSV, less comments and the guards on formulas."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, row in enumerate(reader, 1):
            if not (row and row[0].startswith("#") and not any(row[1:])):
                yield number, [c.removeprefix("'") if FORMULA.match(c) else c for c in row]
    except csv.Error as error:
        raise ModelError(
            f"line {reader.line_num}: {error}; is a quotation mark left open?"
        ) from None


def from_workbook(path: Path) -> list[Grid]:
    """Return a grid for each sheet."""
    import openpyxl

    data = io.BytesIO(disk.read_bytes(path, LARGEST))
    try:
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST:
                raise ModelError(f"the workbook unpacks to over {LARGEST >> 20} MB")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            results, formulas = (
                openpyxl.load_workbook(data, read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            return [
                Grid.of(enumerate(_rows(sheet, typed), 1), sheet=sheet.title)
                for sheet, typed in zip(results, formulas, strict=True)
            ]
    except ModelError:
        raise
    except Exception as error:  # a damaged workbook raises anything at all
        raise ModelError(f"this is not a readable xlsx workbook ({type(error).__name__})") from None


def _rows(results: Any, formulas: Any) -> Iterator[list[Any]]:
    """Yield a sheet's values. A formula with no stored result must not pass for a blank."""
    for sheet in results, formulas:
        sheet.reset_dimensions()  # some programs write them wrong
    for cells, typed in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            UNCALCULATED if (c.value, c.data_type, f.data_type) == (None, "n", "f") else c.value
            for c, f in zip(cells, typed, strict=True)
        ]


def from_frame(frame: Any) -> Grid:
    """Take the index as a first column where it holds states."""
    named = any(name is not None for name in frame.index.names)
    if named or set(map(str, frame.index)) == set(map(str, frame.columns)):
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Grid.of(enumerate([list(frame.columns), *cells], 1))


def as_text(rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """Return CSV in which an apostrophe keeps a spreadsheet from running text as a formula."""
    text = io.StringIO()
    guarded = (
        [f"'{c}" if isinstance(c, str) and FORMULA.match(c) else c for c in row] for row in rows
    )
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(guarded)
    # Without the mark, Excel misreads all that is not ASCII.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def as_workbook(rows: Iterable[Sequence[object]]) -> bytes:
    """Return an xlsx file in which all text is text."""
    import openpyxl
    from openpyxl.utils.exceptions import IllegalCharacterError

    book, data = openpyxl.Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    for number, row in enumerate(rows, 1):
        for column, content in enumerate(row, 1):
            try:
                cell = sheet.cell(number, column, content)
            except IllegalCharacterError:
                raise ModelError(f"a workbook cannot hold the text {content!r}") from None
            if isinstance(content, str):
                cell.data_type = "s"  # never a formula
    book.save(data)
    return data.getvalue()
