"""Read CSV and TSV as grids of cells, and write rows as CSV or TSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from markovsd._common.errors import ModelError
from markovsd.formats import disk
from markovsd.formats.tables import long_text
from markovsd.formats.tables.column import Column
from markovsd.formats.tables.grid import MAX_BYTES, Grid, is_error

DELIMITERS = ",;\t|"
FORMULA = re.compile(r"'*[=+\-@\t\r]")  # a spreadsheet's formula, after any apostrophes
PIECE = 1 << 18  # characters that are split into lines at once
LONG = 1 << 20  # characters, from which the faster splitter repays loading pandas


def grids(path: Path, encoding: str | None) -> Iterator[Grid]:
    """Yield the file as split at each delimiter that it holds."""
    text = disk.read_text(path, MAX_BYTES, encoding)
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    present = [mark for mark in DELIMITERS if mark in text]
    present.sort(key=lambda mark: -text.count(mark, 0, 10_000))  # the most frequent first
    for delimiter in [declared[1]] if declared and declared[1] in DELIMITERS else present:
        yield _Text(text, delimiter)


class _Text(Grid):
    """The grid of a text. A long text is split with array operations."""

    def __init__(self, text: str, delimiter: str) -> None:
        super().__init__(_records(text, delimiter), delimiter)
        self._text = text

    def columns(self, header: int) -> list[Column]:
        """Return the columns. `csv` reads a text that is short, irregular or has comments."""
        text = self._text
        found = long_text.columns(text, self.delimiter, header) if len(text) > LONG else None
        if found is None or ("#" in text and any(cell[:1] == "#" for cell in found[0].cells)):
            return super().columns(header)
        if "'" not in text:
            return found
        return [Column(_unescaped(column.cells), column.codes) for column in found]


def _pieces(text: str) -> Iterator[io.StringIO]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + PIECE) + 1 or len(text)
        yield io.StringIO(text[start:end])
        start = end


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    """Yield the rows of CSV, with comments left empty and escaped formulas unescaped."""
    lines = chain.from_iterable(_pieces(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from map(_cleaned, reader) if "#" in text or "'" in text else reader
    except csv.Error as error:
        advice = "is a quotation mark left open?"
        raise ModelError(f"line {reader.line_num}: {error}; {advice}") from None


def _cleaned(row: list[str]) -> list[str]:
    is_comment = row and row[0].startswith("#") and not any(row[1:]) and not is_error(row[0])
    return [] if is_comment else _unescaped(row)


def _unescaped(cells: list[str]) -> list[str]:
    return [cell[1:] if cell[:1] == "'" and FORMULA.match(cell) else cell for cell in cells]


def as_text(rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """Return CSV in which an apostrophe keeps a spreadsheet from running text as a formula."""
    text = io.StringIO()
    escaped = (
        [f"'{c}" if isinstance(c, str) and FORMULA.match(c) else c for c in row] for row in rows
    )
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(escaped)
    # Without the byte order mark, Excel misreads all that is not ASCII.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()
