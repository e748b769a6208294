"""Read the rows of an equipment list as entries, and note the rows and columns that are not."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from markovsd._common.errors import ModelError, located, quote
from markovsd.formats.tables import amounts, headers, unused
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.equipment import cells, header, layout, titles
from markovsd.formats.tables.equipment.cells import CellReader
from markovsd.formats.tables.equipment.header import Header
from markovsd.formats.tables.grid import Grid, Row, as_name, cell_at, name_in
from markovsd.formats.tables.headers import Heading, Rank, Vocabulary, columns_entry
from markovsd.formats.tables.numerals import Numerals, check_decimal_comma, holds_notes
from markovsd.formats.tables.reading import Account, ColumnRead

# What may stand beside the title of a count without changing it
_PLAIN_COUNT = re.compile(
    r"|nos?|nr|pcs|ea|each|off|total|min|minimum|(in|per)group|[a-z]|\w*(stk|stück)"
)
_TIME_OBSERVED = re.compile(r"(?i)(operat|run|service|observ|calendar)\w*.(h|time|period|day|year)")


class Entry(NamedTuple):
    """A row of equipment."""

    number: int
    name: str
    stated: dict[str, Any]  # the values of its filled cells, by their meanings
    description: str
    notes: str  # the texts in the columns that are not data
    columns: Mapping[str, Heading]  # of its header, by their meanings


@dataclass(frozen=True)
class ListReader:
    """Reads the entries of one sheet. The highest level of the `demand` may be given."""

    grid: Grid
    words: Vocabulary
    amounts: Amounts
    demand: float | None
    account: Account

    def entries(self, number: int) -> list[Entry]:
        """Return the entries below the header in a row, and below any further headers."""
        below = self.grid.rows(number)
        rows = ChainMap(below, self.grid.top)
        first = header.read(rows, number, self.words, self.grid.marks.merged)
        for above in range(1, first.first):
            if above in self.grid.top:
                layout.skip_text(above, self.grid.top[above], "above the header", self.account)
        parts = list(self._parts(first, below))
        self.words.check_stated([column for head, _ in parts for column in enumerate(head.forms)])
        return [entry for part in parts for entry in self._entries_under(*part)]

    def _parts(
        self, first: Header, rows: dict[int, Row]
    ) -> Iterator[tuple[Header, dict[int, Row]]]:
        """Split the rows at each header that differs from the one before it."""
        current, last, part = first, first.last, dict[int, Row]()
        for number, row in rows.items():
            if number <= last:
                continue
            if not (header.is_all_text(row) and self._is_header(row, current)):
                part[number] = row
                continue
            repeated = header.read(
                {n: rows.get(n, []) for n in range(number, number + header.MOST_ROWS_BELOW + 1)},
                number,
                self.words,
            )
            last = repeated.last
            if not repeated.is_complete or _is_repeat(repeated, current):
                self.account.skip(number, row, "the header again")
                continue
            problem = f"this header differs from that in row {current.first}"
            remedy = (
                "the rows below are read by its titles; if they are not of the plant, move them"
            )
            self.account.doubt(number, problem, remedy)
            yield current, part
            current, part = repeated, {}
        yield current, part

    def _is_header(self, row: Row, current: Header) -> bool:
        places = (column.place for column in current.found if column.meaning in titles.FAILURES)
        repeats = any(cell_at(row, place) in current.parts[place] for place in places)
        return repeats or (
            sum(c is not None for c in row) > 1 and header.is_header(row, self.words)
        )

    def _entries_under(self, head: Header, rows: dict[int, Row]) -> Iterator[Entry]:
        """Yield the entries under one header."""
        width = max([len(head.titles), *map(len, rows.values())])
        rows = {number: row + [None] * (width - len(row)) for number, row in rows.items()}
        name, columns = head.name_column(rows.values()), head.columns()
        rows = layout.equipment_rows(rows, name, columns, self.account)
        numeric = [column.place for column in columns if column.meaning in titles.NUMERIC]
        numerals = Numerals((r[i] for r in rows.values() for i in numeric), self.grid.delimiter)
        reader = CellReader(numerals, self.amounts, self.demand)
        by_place = list(map(list, zip(*rows.values(), strict=True))) or [[]] * width
        columns = [c for c in columns if _is_readable(c, by_place[c.place], reader)]
        other_places = self._note_columns(head, name, columns, by_place)
        if not head.names and self.account.unused_titles:  # too little is understood to go on
            remedy = f"say which it is, as with {columns_entry(name.title, 'tag')}"
            raise ModelError(f"row {head.first}: no column is titled tag or name; {remedy}")
        layout.check_marks(rows, columns, self.grid, self.account)
        _check_failure_counts(head, columns, by_place, self.account)
        by_meaning = {column.meaning: column for column in columns}
        stated: list[dict[str, Any]] = [{} for _ in rows]
        for column in columns:
            if column.meaning != "safe":
                self._read_column(head, column, rows, by_place, reader, stated)
        for (number, row), values in zip(rows.items(), stated, strict=True):
            with located(f"row {number}, column {quote(name.title)}"):
                text = name_in(row[name.place], "name")
            described = head.description and row[head.description.place]
            notes = " | ".join(row[i] for i in other_places if isinstance(row[i], str))
            yield Entry(number, text, values, as_name(described or ""), notes, by_meaning)

    def _read_column(
        self,
        head: Header,
        column: Heading,
        rows: dict[int, Row],
        by_place: list[Row],
        reader: CellReader,
        stated: list[dict[str, Any]],
    ) -> None:
        """Add what each cell of a column states to the values of its row."""
        after = by_place[min(column.place + 1, len(by_place) - 1)]
        may_be_split = self.grid.delimiter == "," and column.meaning in titles.NUMERIC
        is_followed = any(other.place == column.place + 1 for other in head.found)
        before_notes = not is_followed and holds_notes(after)
        known: dict[Any, dict[str, Any]] = {}  # a repeated cell is read once
        for (number, row), values in zip(rows.items(), stated, strict=True):
            cell, with_unit = row[column.place], amounts.in_row(column, row, head.unit_columns)
            if cells.is_blank(cell, column.meaning):
                continue
            try:
                if may_be_split:
                    check_decimal_comma(head.titles, row, column.place, before_notes, number)
                if (key := (cell, type(cell), with_unit.unit)) not in known:
                    known[key] = reader.read(cell, with_unit)
                for meaning, value in known[key].items():
                    if values.setdefault(meaning, value) != value:
                        raise ModelError(f"{quote(cell)} disagrees with the other cells of its row")
            except ModelError as error:
                label = self.words.labels[column.meaning]
                unused_entry = columns_entry(column.title, None)
                remedy = f"correct it, or if the column is not the {label}, give {unused_entry}"
                place = f"row {number}, column {quote(column.title)}"
                raise ModelError(
                    f"{place}: {error}" + f"; {remedy}" * (";" not in str(error))
                ) from None

    def _note_columns(
        self, head: Header, name: Heading, columns: list[Heading], by_place: list[Row]
    ) -> list[int]:
        """Note how each column is read. Return the places of those that hold names and notes."""
        read_as = dict.fromkeys(head.unit_columns.values(), amounts.UNITS_OF_A_COLUMN)
        read_as[name.place] = "name"
        if head.description:
            read_as[head.description.place] = "description"
        used = {column.place: column for column in columns}
        places = []
        for place, column_cells in enumerate(by_place):
            title = cell_at(head.titles, place)
            if place in used:
                self._note_used(used[place], head)
            elif place in read_as:
                self.account.columns.append(ColumnRead(place + 1, title, read_as[place], ""))
                places.append(place)
            else:
                forms = cell_at(head.forms, place) or [None]
                if unused.report(place, forms, column_cells, self.words, self.account):
                    places.append(place)
        return places

    def _note_used(self, column: Heading, head: Header) -> None:
        """Note a column of data, and doubt a title that says more than was read of it."""
        label, title = self.words.labels[column.meaning], column.title
        shown = f"{label}, which is not used" if column.meaning == "safe" else label
        self.account.columns.append(ColumnRead(column.place + 1, title, shown, column.unit))
        if column.rank == Rank.STATED:
            return
        unread = [
            text
            for text in headers.BRACKETS.findall(title)
            if self.words.meaning(text) in ("standby", "dormant", "test", "overhaul_every")
            and column.meaning in ("failure", "mttf", "mttr", "repair")
        ]
        is_count = column.meaning in titles.WHOLE_NUMBERS
        is_scaled = column.meaning in titles.SHARES and re.search(r"\d{3}|10\W", column.unit)
        if is_scaled or (is_count and not _PLAIN_COUNT.fullmatch(headers.key(column.unit))):
            unread.append(column.unit)
        if unread:
            problem = f"{quote(title)} is read as the {label}, without its {quote(unread[0])}"
            remedy = f"give {columns_entry(title, label)} if that is right, or another meaning"
            self.account.doubt(head.first, problem, remedy)
        following = column.place + 1
        is_bare = column.meaning in titles.AMOUNTS and not column.unit
        if is_bare and column.place not in head.unit_columns and following in head.unit_columns:
            alone = quote(head.titles[following])
            problem = f"the column of units is for {alone}, and {quote(title)} has none"
            self.account.doubt(head.first, problem, amounts.unit_remedy(column))


def _is_repeat(repeated: Header, current: Header) -> bool:
    """Return whether a header has the same columns as another, with the same units or none."""
    before = {(column.place, column.meaning): column.unit for column in current.found}
    now = {(column.place, column.meaning): column.unit for column in repeated.found}
    return now.keys() == before.keys() and all(now[key] in (before[key], "") for key in now)


def _is_readable(column: Heading, column_cells: Row, reader: CellReader) -> bool:
    """Return false for a column with a less usual title, if its cells do not suit that."""
    if column.rank != Rank.FALLBACK or column.meaning in (*titles.FAILURES, "safe"):
        return True

    def suits(cell: Any) -> bool:
        with suppress(ModelError):
            return bool(reader.read(cell, column))
        return False

    filled = [c for c in dict.fromkeys(column_cells) if not cells.is_blank(c, column.meaning)]
    return not filled or (all if column.meaning in titles.WORDED else any)(map(suits, filled))


def _check_failure_counts(
    head: Header, columns: list[Heading], by_place: list[Row], account: Account
) -> None:
    """Find a column titled "Failures" that counts them, and so is no rate."""
    for column in columns:
        if column.rank == Rank.STATED or headers.key(column.title) != "failures":
            continue
        if not all(as_name(cell).isdecimal() for cell in by_place[column.place] if cell):
            continue
        problem = f"{quote(column.title)} seems to be a count of failures, not a rate"
        remedy = (
            "add the columns MTBF (time in operation / failures) and MTTR (down time / failures), "
            f"or if it is a rate, {amounts.unit_remedy(column)}"
        )
        if any(_TIME_OBSERVED.search(title or "") for title in head.titles):
            raise ModelError(f"row {head.first}: {problem}; {remedy}")
        account.doubt(head.first, problem, remedy)
