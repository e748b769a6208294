"""Read the sheets of an xlsx workbook as grids of cells, and write rows as a workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from markovsd._common.errors import ModelError, unknown
from markovsd.formats import disk
from markovsd.formats.tables.grid import MAX_BYTES, Grid, Row, Unreadable

MAX_ROWS = 2**20  # the limit of the xlsx format
XMLNS = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
STYLES = "xl/styles.xml"

# A formula of numbers alone. Powers are left out, as a spreadsheet takes -2^2 for 4.
_ARITHMETIC = re.compile(r"(?:[-+*/(). 0-9]|(?<=[0-9])[eE](?=[-+]?[0-9]))+")


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except Exception as error:  # a damaged workbook may raise any exception
        raise ModelError(f"this is not a readable xlsx workbook ({type(error).__name__})") from None


def grids(path: Path, wanted: object) -> list[Grid]:
    """Return a grid for the wanted sheet, or else for each that is not hidden."""
    from openpyxl.reader.excel import ExcelReader

    data = io.BytesIO(disk.read_bytes(path, MAX_BYTES))
    with _reporting_damage(), warnings.catch_warnings(action="ignore", category=UserWarning):
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ModelError(f"the workbook unpacks to over {MAX_BYTES >> 20} MB")
        # load_workbook gives formulas or their results but not both, and no merged cells.
        book = ExcelReader(data, read_only=True, keep_links=False)
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        read_cell = _cell_reader(book)
        sheets = {
            sheet.name: (sheet.state, link.target)
            for sheet, link in book.parser.find_sheets()
            if "chartsheet" not in link.Type
        }
    if wanted is not None and not (isinstance(wanted, str) and wanted in sheets):
        raise unknown("sheet", wanted, sheets)
    return [
        _grid(book, name, member, read_cell)
        for name, (state, member) in sheets.items()
        if name == wanted or (wanted is None and state == "visible")
    ]


def _grid(book: Any, name: str, member: str, read_cell: Callable[[Any, str], Any]) -> Grid:
    """Return a sheet, which is parsed as its rows are asked for."""
    from openpyxl.utils import get_column_letter, range_boundaries
    from openpyxl.utils.cell import coordinate_to_tuple
    from openpyxl.xml.functions import iterparse

    def rows() -> Iterator[Row]:
        previous = 0
        for _, element in iterparse(book.archive.open(member)):
            if element.tag == f"{XMLNS}mergeCell":
                left, first, right, last = range_boundaries(element.get("ref"))
                grid.merged.append((int(first), int(last), left - 1, right - 1))
            elif element.tag == f"{XMLNS}row":
                number = int(float(element.get("r", previous + 1)))
                if not previous < number <= MAX_ROWS:
                    raise ModelError(f"row {number} is out of place; open and save the workbook")
                yield from [[]] * (number - previous - 1)
                filled, column, previous = {}, 0, number
                for cell in element:  # one with no address follows the cell before it
                    address = cell.get("r") or f"{get_column_letter(column + 1)}{number}"
                    column = coordinate_to_tuple(address)[1]
                    if (value := read_cell(cell, address)) is not None:
                        filled[column - 1] = value
                element.clear()
                yield [filled.get(place) for place in range(max(filled, default=-1) + 1)]

    def checked_rows() -> Iterator[Row]:
        with _reporting_damage():
            yield from rows()

    grid = Grid(checked_rows(), sheet=name)
    return grid


def _cell_reader(book: Any) -> Callable[[Any, str], Any]:
    """Return a function from a cell's XML element and address to its value.

    In a workbook that asks to be recalculated, a formula's result of 0 is only a placeholder.
    """
    from openpyxl.cell.text import Text
    from openpyxl.styles.stylesheet import Stylesheet
    from openpyxl.utils.datetime import from_excel, from_ISO8601
    from openpyxl.xml.functions import fromstring

    settings = book.archive.read(book.parser.workbook_part_name)
    stale = re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings)
    styles = Stylesheet()
    if STYLES in book.archive.namelist():
        styles = Stylesheet.from_tree(fromstring(book.archive.read(STYLES)))

    def stored_value(cell: Any, kind: str) -> Any:
        if kind == "inlineStr":
            text = cell.find(f"{XMLNS}is")
            return None if text is None else Text.from_tree(text).content
        if not (text := cell.findtext(f"{XMLNS}v")):
            return None
        if kind == "s":
            return book.shared_strings[int(text)]
        if kind != "n":
            return bool(int(text)) if kind == "b" else from_ISO8601(text) if kind == "d" else text
        number = float(text) if "." in text or "e" in text.lower() else int(text)
        if (style := int(cell.get("s") or 0)) not in styles.date_formats:
            return number
        with suppress(OverflowError, ValueError):
            return from_excel(number, book.wb.epoch, style in styles.timedelta_formats)
        return "#VALUE!"  # out of the range of dates

    def read_cell(cell: Any, address: str) -> Any:
        kind, formula = cell.get("t", "n"), cell.findtext(f"{XMLNS}f")
        value = stored_value(cell, kind)
        missing = (value is None and kind == "n") or (stale and value in (0, "0"))
        if formula is None or not missing:
            return value
        if _ARITHMETIC.fullmatch(formula):
            return f"=({formula})"
        return Unreadable(f"{address} is a formula with no result: open and save the workbook")

    return read_cell


def as_workbook(rows: Iterable[Sequence[object]]) -> bytes:
    """Return an xlsx file in which no text is stored as a formula."""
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
