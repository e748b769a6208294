"""Grids of cells from the sheets of an xlsx workbook, and back."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from markovsd._common.errors import ModelError, unknown
from markovsd.formats import disk
from markovsd.formats.tables.grid import LARGEST, Grid, Row, Unreadable

MOST_ROWS = 2**20  # that a spreadsheet has

# A formula of numbers alone. Powers are left out, as a spreadsheet takes -2^2 for 4.
_ARITHMETIC = re.compile(r"(?:[-+*/(). 0-9]|(?<=[0-9])[eE](?=[-+]?[0-9]))+")


@contextmanager
def _opened() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            yield
    except ModelError:
        raise
    except Exception as error:  # a damaged workbook raises anything at all
        raise ModelError(f"this is not a readable xlsx workbook ({type(error).__name__})") from None


def grids(path: Path, wanted: object) -> list[Grid]:
    """Return a grid for the wanted sheet, or else for each that is not hidden."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.styles.stylesheet import apply_stylesheet

    data = io.BytesIO(disk.read_bytes(path, LARGEST))
    with _opened():
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST:
                raise ModelError(f"the workbook unpacks to over {LARGEST >> 20} MB")
        # load_workbook gives formulas or their results but not both, and no merged cells.
        book = ExcelReader(data, read_only=True, keep_links=False)
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        apply_stylesheet(book.archive, book.wb)
        settings = book.archive.read(book.parser.workbook_part_name)
        stale = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings))
        sheets = {
            sheet.name: (sheet.state, link.target)
            for sheet, link in book.parser.find_sheets()
            if "chartsheet" not in link.Type
        }
    if wanted is not None and not (isinstance(wanted, str) and wanted in sheets):
        raise unknown("sheet", wanted, sheets)
    return [
        _grid(book, name, member, stale)
        for name, (state, member) in sheets.items()
        if name == wanted or (wanted is None and state == "visible")
    ]


def _grid(book: Any, name: str, member: str, stale: bool) -> Grid:
    """Return a sheet, which is parsed as its rows are asked for."""
    from openpyxl.worksheet._reader import WorkSheetParser

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell: dict[str, Any] = super().parse_cell(element)
            formula = element.find("{*}f")
            cell["value"] = _value(cell, None if formula is None else formula.text or "", stale)
            return cell

    def rows() -> Iterator[Row]:
        with _opened():
            formats = book.wb.epoch, book.wb._date_formats, book.wb._timedelta_formats
            parser = Parser(book.archive.open(member), book.shared_strings, True, *formats)
        parsed, count = parser.parse(), 0
        while True:
            with _opened():
                number, cells = next(parsed, (None, ()))
            if number is None:
                break
            if not count < number <= MOST_ROWS:
                raise ModelError(f"row {number} is out of place; open and save the workbook")
            yield from [[]] * (number - count - 1)
            filled = {c["column"] - 1: c["value"] for c in cells if c["value"] is not None}
            yield [filled.get(place) for place in range(max(filled, default=-1) + 1)]
            count = number
        for area in parser.merged_cells.mergeCell if parser.merged_cells else ():
            grid.merged.append((area.min_row, area.max_row, area.min_col - 1, area.max_col - 1))

    grid = Grid(rows(), sheet=name)
    return grid


def _value(cell: dict[str, Any], formula: str | None, stale: bool) -> Any:
    """Return what a cell holds. In a `stale` workbook, a formula's 0 only holds its place."""
    from openpyxl.utils import get_column_letter

    value = cell["value"]
    missing = value is None and cell["data_type"] == "n"
    if formula is None or not (missing or (stale and value in (0, "0"))):
        return value
    if _ARITHMETIC.fullmatch(formula):
        return f"=({formula})"
    place = f"{get_column_letter(cell['column'])}{cell['row']}"
    return Unreadable(f"{place} is a formula with no result: open and save the workbook")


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
