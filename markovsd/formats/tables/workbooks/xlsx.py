"""Read the sheets of an xlsx workbook (ECMA-376, part 1, section 18).

A library gives a cell's formula or its result, but the reader needs both, to tell a blank from a
formula that was never calculated. It also needs errors, number formats and merged cells.
"""

import posixpath
import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from markovsd._common.errors import ModelError
from markovsd.formats.tables.grid import Marks, Row, Unreadable
from markovsd.formats.tables.workbooks.sheet import EPOCH, MAC_EPOCH, MAX_ROWS, Sheet, as_shown

MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
LINK = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
TRUE = ("1", "true")

# A formula of numbers alone. Powers are left out, as a spreadsheet takes -2^2 for 4.
_ARITHMETIC = re.compile(r"(?:[-+*/(). 0-9]|(?<=[0-9])[eE](?=[-+]?[0-9]))+")


class _Book(NamedTuple):
    """What the cells of all sheets refer to."""

    archive: ZipFile
    strings: list[str]
    number_formats: dict[str, str]  # by the number of a style
    struck_styles: set[str]
    epoch: datetime
    is_stale: bool  # it asks to be recalculated, so a formula's result of 0 is only a placeholder


def sheets(archive: ZipFile) -> list[Sheet]:
    """Return the sheets of a workbook, without its charts."""

    def part(links: dict[str, tuple[str, str]], kind: str) -> Element:
        paths = [path for linked, path in links.values() if linked == kind]
        return ElementTree.fromstring(archive.read(paths[0])) if paths else Element(kind)

    path = dict(_links(archive, "").values())["officeDocument"]
    workbook, links = ElementTree.fromstring(archive.read(path)), _links(archive, path)
    settings = {name for item in workbook for name, value in item.items() if value in TRUE}
    book = _Book(
        archive,
        list(map(_text, part(links, "sharedStrings").iterfind(f"{MAIN}si"))),
        *_styles(part(links, "styles")),
        MAC_EPOCH if "date1904" in settings else EPOCH,
        "fullCalcOnLoad" in settings,
    )
    found = []
    for sheet in workbook.iter(f"{MAIN}sheet"):
        kind, member = links.get(sheet.get(LINK, ""), ("", ""))
        if kind == "worksheet":
            is_visible = sheet.get("state", "visible") == "visible"
            found.append(Sheet(sheet.attrib["name"], is_visible, partial(_rows, book, member)))
    return found


def _links(archive: ZipFile, path: str) -> dict[str, tuple[str, str]]:
    """Return the kind and the path of each part that a part refers to, by the link's name."""
    folder, name = posixpath.split(path)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        link.attrib["Id"]: (
            posixpath.basename(link.attrib["Type"]),
            posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in links
    }


def _styles(sheet: Element) -> tuple[dict[str, str], set[str]]:
    """Return the number format of each style, and the styles that strike text through."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    for custom in sheet.iterfind(f"{MAIN}numFmts/*"):
        codes[custom.attrib["numFmtId"]] = custom.get("formatCode", "")
    strikes = (font.find(f"{MAIN}strike") for font in sheet.iterfind(f"{MAIN}fonts/*"))
    fonts = {str(i) for i, s in enumerate(strikes) if s is not None and s.get("val", "1") in TRUE}
    styles = {str(i): style for i, style in enumerate(sheet.iterfind(f"{MAIN}cellXfs/*"))}
    formats = {name: codes.get(style.get("numFmtId", ""), "") for name, style in styles.items()}
    return formats, {name for name, style in styles.items() if style.get("fontId") in fonts}


def _text(element: Element) -> str:
    """Return a string, which may be in several runs, without its phonetic reading."""
    parts = (*element.iterfind(f"{MAIN}t"), *element.iterfind(f"{MAIN}r/{MAIN}t"))
    return "".join(part.text or "" for part in parts).replace("_x000D_", "").replace("x005F_", "")


def _rows(book: _Book, member: str, marks: Marks) -> Iterator[Row]:
    from openpyxl.utils import coordinate_to_tuple, get_column_letter, range_boundaries

    previous = 0
    for _, element in ElementTree.iterparse(book.archive.open(member)):
        if element.tag == f"{MAIN}mergeCell":
            left, first, right, last = range_boundaries(element.get("ref"))
            marks.merged.append((int(first), int(last), left - 1, right - 1))
        elif element.tag == f"{MAIN}row":
            number = int(float(element.get("r", previous + 1)))
            if not previous < number <= MAX_ROWS:
                raise ModelError(f"row {number} is out of place; open and save the workbook")
            yield from [[]] * (number - previous - 1)
            filled, column, previous = {}, 0, number
            for cell in element:  # one with no address follows the cell before it
                address = cell.get("r") or f"{get_column_letter(column + 1)}{number}"
                column = coordinate_to_tuple(address)[1]
                if (value := _value(book, cell, address)) is not None:
                    filled[column - 1] = value
                    if cell.get("s") in book.struck_styles:
                        marks.struck.add(number)
            if element.get("hidden") in TRUE:
                marks.hidden.add(number)
            element.clear()
            yield [filled.get(place) for place in range(max(filled, default=-1) + 1)]


def _value(book: _Book, cell: Element, address: str) -> Any:
    """Return a cell's value. A formula with no result is kept if it is plain arithmetic."""
    kind, formula = cell.get("t", "n"), cell.findtext(f"{MAIN}f")
    value = _stored_value(book, cell, kind)
    is_placeholder = book.is_stale and cell.findtext(f"{MAIN}v") in ("0", "0.0")
    if formula is None or not (is_placeholder or (value is None and kind == "n")):
        return value
    if _ARITHMETIC.fullmatch(formula):
        return f"=({formula})"
    return Unreadable(f"{address} is a formula with no result: open and save the workbook")


def _stored_value(book: _Book, cell: Element, kind: str) -> Any:
    if kind == "inlineStr":
        return "".join(map(_text, cell.iterfind(f"{MAIN}is"))) or None
    if not (text := cell.findtext(f"{MAIN}v")):
        return None
    match kind:
        case "s":
            return book.strings[int(text)]
        case "b":
            return text in TRUE
        case "d":
            return datetime.fromisoformat(text) if "-" in text else text
        case "n":
            number = float(text) if "." in text or "e" in text.lower() else int(text)
            return as_shown(number, book.number_formats.get(cell.get("s", "0"), ""), book.epoch)
    return text
