"""Read the header of an equipment list, which may take several rows."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from markovsd._common import time_units
from markovsd.formats.tables import amounts, headers
from markovsd.formats.tables.equipment import titles
from markovsd.formats.tables.grid import BLANKS, Range, Row, as_name, cell_at
from markovsd.formats.tables.headers import Heading, Rank, Vocabulary
from markovsd.formats.tables.numerals import Numerals

MOST_ROWS_BELOW = 2  # that continue a header: one of titles, and one of units
_LABEL_OF_UNITS = re.compile(r"units?|uom|unitsofmeasure(ment)?|einheit|unité|unidad|no|number")
_NO_COUNT = re.compile(r"[(\[]|spares|stock|store|power|load|capacity|flow|rating", re.IGNORECASE)
_MEAN = ("mean", "average", "avg", "value")  # under one title, beside a lower and an upper limit


@dataclass(frozen=True)
class Header:
    """The titles of a list, in rows `first` to `last`, and the columns that are understood."""

    first: int
    last: int
    parts: list[list[str]]  # of each column's title, from the top down
    found: list[Heading]
    unit_columns: dict[int, int]  # for a column of amounts, the place of their units

    @cached_property
    def titles(self) -> Row:
        """Each column's title on one line, or None."""
        return [" ".join(parts) or None for parts in self.parts]

    @cached_property
    def forms(self) -> list[Row]:
        """The ways to name each column in columns=: by its whole title, or by a part."""
        return [[title, *parts[::-1]] for title, parts in zip(self.titles, self.parts, strict=True)]

    @cached_property
    def names(self) -> list[Heading]:
        """The columns that could name the units, the best first."""
        order = list(titles.NAMES)

        def preference(column: Heading) -> tuple[bool, Rank, int]:
            return column.meaning == "description", column.rank, order.index(column.meaning)

        return sorted((c for c in self.found if c.meaning in titles.NAMES), key=preference)

    @cached_property
    def description(self) -> Heading | None:
        """The column that describes the units: one so titled, or else a second one of names."""
        others = [c for c in self.names[1:] if c.meaning in ("description", "name", "equipment")]
        return min(others, key=lambda c: (c.rank, c.meaning != "description"), default=None)

    @property
    def is_complete(self) -> bool:
        """Whether it says how the equipment fails, and has a column that may name it."""
        has_failures = any(column.meaning in titles.FAILURES for column in self.found)
        return has_failures and bool(self.names or self._unknown_places)

    @property
    def _unknown_places(self) -> list[int]:
        known = {column.place for column in self.found} | {*self.unit_columns.values()}
        return [place for place, title in enumerate(self.titles) if title and place not in known]

    def name_column(self, rows: Collection[Row]) -> Heading:
        """Return the column of names. If no title says so, it is the first whose texts differ."""
        if self.names:
            return self.names[0]

        def distinct_texts(place: int) -> int:
            texts = {row[place] for row in rows if isinstance(row[place], str)}
            return sum(not Numerals.is_number(text) for text in texts)

        place = max(self._unknown_places, key=distinct_texts)
        return Heading(place, self.titles[place], "tag", "", Rank.FALLBACK)

    def columns(self) -> list[Heading]:
        """Return the columns of data. Beside a scale, beta is Weibull's shape."""
        meanings = {column.meaning for column in self.found}
        has_shape = "scale" in meanings and "shape" not in meanings
        by_meaning: dict[str, list[Heading]] = {}
        for column in self.found:
            is_beta = column.rank != Rank.STATED and headers.key(column.title) in ("beta", "β")
            meaning = "shape" if is_beta and has_shape else column.meaning
            if meaning not in titles.NAMES:
                by_meaning.setdefault(meaning, []).append(column._replace(meaning=meaning))
        chosen = []
        for meaning, columns in by_meaning.items():
            best = min(column.rank for column in columns)
            surest = [column for column in columns if column.rank == best]
            if best != Rank.FALLBACK and meaning != "safe":
                headers.check_single(surest, self.first)
            if len(surest) == 1 or meaning == "safe":
                chosen += surest
        return sorted(chosen)


def is_header(row: Row, words: Vocabulary) -> bool:
    """Return whether one row names the equipment and how it fails, in the usual words."""
    usual = (c.meaning for c in headers.headings(row, words) if c.rank != Rank.FALLBACK)
    meanings = set(usual) - {"description"}
    return bool(meanings & titles.NAMES.keys() and meanings & titles.FAILURES)


def is_all_text(row: Row) -> bool:
    """Return whether a row has cells, and none is a number."""
    cells = [cell for cell in row if cell is not None]
    return bool(cells) and all(isinstance(c, str) and not Numerals.is_number(c) for c in cells)


def read(
    rows: Mapping[int, Row], number: int, words: Vocabulary, merged: Sequence[Range] = ()
) -> Header:
    """Return the header in a row, with the rows above and below that belong to it."""
    own = headers.headings(rows[number], words)
    last = number
    while last < number + MOST_ROWS_BELOW and _continues(rows.get(last + 1, []), own, words):
        last += 1
    first = number - _is_above(rows.get(number - 1, []), rows[number], own)
    parts = _stacked(
        [_with_merged_units(line, rows[line], merged) for line in range(first, last + 1)]
    )
    found = []
    for place, stack in enumerate(parts[: headers.MAX_TITLES]):
        column = _heading(place, stack, words)
        if column and column.meaning != headers.IGNORED and _fits_its_unit(column):
            found.append(column)
    of_amounts = [column for column in found if column.meaning in titles.AMOUNTS]
    beside = amounts.unit_columns([" ".join(stack) for stack in parts], of_amounts)
    found = [column for column in found if column.place not in beside.values()]
    return Header(first, last, parts, found, beside)


def _continues(row: Row, own: list[Heading], words: Vocabulary) -> bool:
    """Return whether a row below the titles holds their units or more of their words."""
    if not is_all_text(row):
        return False
    names = {column.place for column in own if column.meaning in titles.NAMES}
    cells = {place: cell for place, cell in enumerate(row) if cell not in BLANKS}
    for label in (cells[place] for place in names & cells.keys()):
        is_title = words.meaning(label) in titles.NAMES
        if not is_title and not _LABEL_OF_UNITS.fullmatch(headers.key(label)):
            return False
    numeric = {column.place for column in own if column.meaning in titles.NUMERIC}
    return any(
        headers.heading(place, cell, words)
        or time_units.parsed(cell)
        or (place in numeric and not names & cells.keys())
        for place, cell in cells.items()
        if place not in names
    )


def _is_above(row: Row, below: Row, own: list[Heading]) -> bool:
    """Return whether the row above the titles holds their units, or titles for several of them."""
    places = [place for place, cell in enumerate(row) if cell is not None]
    start = next(place for place, cell in enumerate(below) if cell is not None)
    is_labelled = any(str(row[place]).endswith(":") for place in places)  # as in a title block
    return is_all_text(row) and bool(own) and max(places) > start and not is_labelled


def _with_merged_units(number: int, row: Row, merged: Sequence[Range]) -> Row:
    """Return a row of the header in which a unit fills all the columns that it is merged over."""
    filled = list(row)
    for top, _, left, right in merged:
        if top == number and time_units.parsed(str(cell_at(row, left))):
            filled[left : right + 1] = [row[left]] * (right + 1 - left)
    return filled


def _stacked(lines: list[Row]) -> list[list[str]]:
    """Return each column's texts. A title at the top also covers the untitled columns after it."""
    stacks: list[list[str]] = []
    covering = None
    for top, *lower in zip_longest(*lines):
        texts = [" ".join(as_name(cell).split()) for cell in lower if cell not in BLANKS]
        if top is not None or not texts:
            covering = None if top is None else " ".join(as_name(top).split())
        covers = top is not None or not time_units.parsed(covering or "")
        stacks.append([covering, *texts] if covering and covers else texts)
        if not texts:
            covering = None
    return stacks


def _heading(place: int, parts: list[str], words: Vocabulary) -> Heading | None:
    """Return what a column means: by all of its title, or else by the lowest words of it."""
    title = " ".join(parts)
    if (name := words.statement_for(place, [title, *reversed(parts)])) is not None:
        units = [f"({part})" for part in parts[1:] if time_units.parsed(part)]
        stated = " ".join([parts[0], *units]) if units else title
        found = headers.stated_heading(place, stated, words.stated[name], words)
        return found._replace(title=title or str(place + 1))
    if len(parts) < 2:
        return headers.heading(place, title, words)
    is_labelled = _LABEL_OF_UNITS.fullmatch(headers.key(parts[-1]))
    if is_labelled and words.meaning(parts[0]) in titles.NAMES:
        return headers.heading(place, parts[0], words)
    units = [part.strip("()[]") for part in parts if _is_unit(part, words)]
    texts = [part for part in parts if not _is_unit(part, words)] or parts[:1]
    texts = texts[:-1] if texts[1:] and headers.key(texts[-1]) in _MEAN else texts
    column = headers.heading(place, " ".join(texts), words)
    if column is None and (column := headers.heading(place, texts[-1], words)):
        units += [unit for unit in headers.BRACKETS.findall(texts[0]) if _suits(unit, column)]
        if column.meaning in titles.WHOLE_NUMBERS and _NO_COUNT.search(texts[0]):
            units.insert(0, texts[0])  # which is then doubted
    if column is None and _is_plain_unit(texts[-1]):
        column, units = headers.heading(place, " ".join(texts[:-1]), words), texts[-1:]
    return column and column._replace(title=title, unit=next(iter(units), "") or column.unit)


def _is_unit(text: str, words: Vocabulary) -> bool:
    if words.meaning(text) == "tag":  # which is also the German for day
        return False
    is_bracketed = headers.BRACKETS.fullmatch(text) and not words.meaning(text)
    return bool(is_bracketed or text == "%" or time_units.parsed(text))


def _is_plain_unit(text: str) -> bool:
    """Return whether the last part of a title is a unit other than one of time."""
    units = r"(1?/|per )?(k?cycles?|km|miles?|starts?|demands?)|nos?\.?|pcs\.?|ea|off|y/n|yes/no"
    return bool(re.fullmatch(units, text, re.IGNORECASE) or re.search(r"[/$€£]|\d{3}", text))


def _suits(text: str, column: Heading) -> bool:
    """Return whether the unit of a title over several columns can be that of this one."""
    if column.unit or (unit := time_units.parsed(text)) is None:
        return text == "%" and column.meaning in titles.SHARES
    return column.meaning in (titles.RATES if unit.is_rate else titles.TIMES)


def _fits_its_unit(column: Heading) -> bool:
    """Return false for a title that only begins like a known one, such as "Operating hours"."""
    is_count = column.meaning in titles.WHOLE_NUMBERS or column.meaning in titles.NAMES
    is_timed = column.unit not in ("a", "d", "s", "y") and time_units.parsed(column.unit)
    is_work = headers.key(column.unit).startswith("manh")
    is_of_detected = column.meaning == "beta" and headers.key(column.unit) == "d"
    return column.rank == Rank.STATED or not (is_work or is_of_detected or (is_count and is_timed))


def missing_columns(row: Row, words: Vocabulary) -> str:
    """Return the entries of columns= that a row lacks to head a list."""
    found = {column.meaning for column in headers.headings(row, words)}
    wanted = {"tag": titles.NAMES.keys(), "mtbf": titles.FAILURES}
    lacking = [name for name, meanings in wanted.items() if not meanings & found]
    entries = ", ".join(f"TITLE: {meaning!r}" for meaning in lacking or wanted)
    return f"say what the titles mean, as in columns={{{entries}}}"
