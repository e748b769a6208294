"""Open a workbook by what its first bytes say, whatever its extension."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from markovsd._common.errors import ModelError, unknown
from markovsd.formats import disk
from markovsd.formats.tables import delimited
from markovsd.formats.tables.grid import MAX_BYTES, Grid, Marks, Row
from markovsd.formats.tables.workbooks import ods, xls, xlsx
from markovsd.formats.tables.workbooks.sheet import Sheet

ZIP_SIGNATURE, XLS_SIGNATURE = b"PK", b"\xd0\xcf\x11\xe0"


def grids(path: Path, wanted: object, encoding: str | None) -> Iterable[Grid]:
    """Return a grid for the wanted sheet, or else for each that is not hidden."""
    data = disk.read_bytes(path, MAX_BYTES)
    if path.suffix.lower() == ".xls" and not data.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
        if data[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n").startswith(b"<"):
            raise ModelError("this is HTML or XML; open it in a spreadsheet, and save it as xlsx")
        return delimited.grids(path, encoding)  # as maintenance systems export it
    with _reporting_damage():
        sheets = xls.sheets(data) if data.startswith(XLS_SIGNATURE) else _zipped_sheets(data)
    names = [sheet.name for sheet in sheets]
    if wanted is not None and wanted not in names:
        raise unknown("sheet", wanted, names)
    return [_grid(s) for s in sheets if (s.is_visible if wanted is None else s.name == wanted)]


def _zipped_sheets(data: bytes) -> list[Sheet]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise ModelError(f"the workbook unpacks to over {MAX_BYTES >> 20} MB")
    return ods.sheets(archive) if ods.CONTENT in archive.namelist() else xlsx.sheets(archive)


def _grid(sheet: Sheet) -> Grid:
    """Return the grid of a sheet, which is parsed as its rows are asked for."""
    marks = Marks()

    def rows() -> Iterator[Row]:
        with _reporting_damage():
            yield from sheet.rows(marks)

    return Grid(rows(), sheet=sheet.name, marks=marks)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except Exception as error:  # a damaged workbook may raise any exception
        raise ModelError(
            f"this is not a readable workbook ({type(error).__name__}); "
            "open it in a spreadsheet, and save it as xlsx with no password"
        ) from None
