"""Write rows as an xlsx workbook."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

from markovsd._common.errors import ModelError


def as_workbook(rows: Iterable[Sequence[object]]) -> bytes:
    """Return an xlsx file with one sheet."""
    import openpyxl

    book = openpyxl.Workbook()
    fill(book.worksheets[0], rows)
    return as_bytes(book)


def fill(sheet: Any, rows: Iterable[Sequence[object]]) -> None:
    """Write rows to a sheet of openpyxl, with no text stored as a formula."""
    from openpyxl.utils.exceptions import IllegalCharacterError

    for number, row in enumerate(rows, 1):
        for column, content in enumerate(row, 1):
            try:
                cell = sheet.cell(number, column, content)
            except IllegalCharacterError:
                raise ModelError(f"a workbook cannot hold the text {content!r}") from None
            if isinstance(content, str):
                cell.data_type = "s"


def as_bytes(book: Any) -> bytes:
    """Return the file of a workbook of openpyxl."""
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
