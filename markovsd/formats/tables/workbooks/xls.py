"""Read the sheets of an Excel 97-2003 workbook."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from markovsd.formats.tables.grid import Marks, Row
from markovsd.formats.tables.workbooks.sheet import EPOCH, MAC_EPOCH, Sheet, as_shown


def sheets(data: bytes) -> list[Sheet]:
    """Return the sheets of a workbook."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [Sheet(s.name, not s.visibility, partial(_rows, book, s)) for s in book.sheets()]


def _rows(book: Any, sheet: Any, marks: Marks) -> Iterator[Row]:
    marks.merged += [
        (top + 1, end, left, right - 1) for top, end, left, right in sheet.merged_cells
    ]
    marks.hidden.update(index + 1 for index, row in sheet.rowinfo_map.items() if row.hidden)
    for number, cells in enumerate(sheet.get_rows(), 1):
        styles = (book.xf_list[cell.xf_index] for cell in cells if cell.value != "")
        if any(book.font_list[style.font_index].struck_out for style in styles):
            marks.struck.add(number)
        yield [_value(book, cell) for cell in cells]


def _value(book: Any, cell: Any) -> Any:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return cell.value
    number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
    unlisted = "dmy" if cell.ctype == xlrd.XL_CELL_DATE else ""  # a format of the user's locale
    return as_shown(cell.value, number_format or unlisted, MAC_EPOCH if book.datemode else EPOCH)
