"""Read the sheets of an OpenDocument spreadsheet (OASIS OpenDocument 1.2, part 1, section 9)."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from itertools import repeat
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from markovsd.formats.tables.grid import Marks, Percent, Row, Unreadable
from markovsd.formats.tables.workbooks.sheet import MAX_COLUMNS, MAX_ROWS, Sheet

CONTENT = "content.xml"
OFFICE, TABLE, TEXT, STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style")
)
_DURATION = re.compile(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def sheets(archive: ZipFile) -> list[Sheet]:
    """Return the sheets of a workbook."""
    content = ElementTree.fromstring(archive.read(CONTENT))
    hidden = _styles_with(content, f"{TABLE}display", "false")
    struck = _styles_with(content, f"{STYLE}text-line-through-style", "solid")
    return [
        Sheet(
            table.get(f"{TABLE}name", "Sheet"),
            table.get(f"{TABLE}style-name") not in hidden,
            partial(_rows, table, struck),
        )
        for table in content.iterfind(f"{OFFICE}body/{OFFICE}spreadsheet/{TABLE}table")
    ]


def _styles_with(content: Element, attribute: str, value: str) -> set[str]:
    styles = content.iter(f"{STYLE}style")
    found = (style for style in styles if any(part.get(attribute) == value for part in style))
    return {style.get(f"{STYLE}name", "") for style in found}


def _rows(table: Element, struck_styles: set[str], marks: Marks) -> Iterator[Row]:
    """Yield the rows. Equal rows or cells are stored once, with a count."""
    number, yielded = 1, 0
    for element in table.iter(f"{TABLE}table-row"):
        row: Row = []
        place = 0
        for cell in element:
            count = min(_count(cell, "columns-repeated"), MAX_COLUMNS - place)
            if (value := _value(cell)) is not None:
                row += [None] * (place - len(row)) + [value] * count
                height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if height * width > 1:
                    marks.merged.append((number, number + height - 1, place, place + width - 1))
                if cell.get(f"{TABLE}style-name") in struck_styles:
                    marks.struck.add(number)
            place += count
        if element.get(f"{TABLE}visibility", "visible") != "visible":
            marks.hidden.add(number)
        count = min(_count(element, "rows-repeated"), MAX_ROWS + 1 - number)
        if row:  # the empty rows up to the sheet's limit are left out
            yield from repeat([], number - 1 - yielded)
            yield from repeat(row, count)
            yielded = number - 1 + count
        number += count


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{TABLE}number-{what}", 1))


def _value(cell: Element) -> Any:
    """Return a cell's value, by its type. A formula's error is its text."""
    kind = cell.get(f"{OFFICE}value-type")
    text = "\n".join(map(_text, cell.iterfind(f"{TEXT}p")))
    if kind in ("float", "currency", "percentage") and not text.startswith(("Err:", "#")):
        number = float(cell.attrib[f"{OFFICE}value"])
        return Percent(number) if kind == "percentage" else number
    if kind == "boolean":
        return cell.get(f"{OFFICE}boolean-value") == "true"
    if kind == "date":
        return datetime.fromisoformat(cell.attrib[f"{OFFICE}date-value"])
    if kind == "time" and (parts := _DURATION.fullmatch(cell.attrib[f"{OFFICE}time-value"])):
        days, hours, minutes, seconds = map(float, parts.groups(0))
        return timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    if kind is None and not text and f"{TABLE}formula" in cell.attrib and not len(cell):
        return Unreadable("the cell is a formula with no result: open and save the workbook")
    return text or cell.get(f"{OFFICE}string-value") or None


def _text(element: Element) -> str:
    if element.tag in (f"{TEXT}s", f"{TEXT}tab", f"{TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
