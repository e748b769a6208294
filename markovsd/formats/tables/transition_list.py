"""Read a table with a row for each transition, or for each pair of opposite ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, compress, count
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import ModelError, listing, located, quote
from markovsd._common.values import Value
from markovsd.formats.tables import amounts, headers
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.arcs import Arcs
from markovsd.formats.tables.grid import BLANKS, Grid, Row, cell_at, name_in, tidied, tidy
from markovsd.formats.tables.headers import Heading
from markovsd.formats.tables.numerals import Numerals, check_whole, plain_numbers

WORDS = headers.vocabulary(
    {
        "from": "from, source, from state, source state, state from, src, origin, von, "
        "start state, current state",
        "to": "to, target, to state, target state, state to, dst, destination, nach, "
        "destination state, end state, next state",
        "rate": "rate, rates, transition rate, intensity",
        "time": "mean time, mean, mtt, mean duration",
        "failure rate": f"{headers.FAILURE_RATE}, forward, forward rate",
        "failure time": headers.MTTF,
        "repair rate": headers.REPAIR_RATE,
        "repair time": headers.MTTR,
        "back rate": "back, back rate, backward, backward rate, reverse, reverse rate, "
        "return rate, rate back",
    }
)
AGREEMENT = 0.01  # between a rate and a mean time in one row, which may both be rounded


def is_header(row: Row) -> bool:
    """Tell whether a row names the source, the target and a rate or a time."""
    return {own.meaning for own in headers.headings(row, WORDS)} > {"from", "to"}


def read(grid: Grid, header: int, reader: Amounts) -> Arcs:
    """Return the transitions beneath a header."""
    titles = grid.top[header]
    found = headers.headings(titles, WORDS)
    ends = _only(found, "from", header), _only(found, "to", header)
    measures = [own for own in found if own.meaning not in ("from", "to")]
    columns = grid.columns(header)
    length = len(columns[0])
    columns += [[None] * length for _ in range(len(titles) - len(columns))]
    if stated := amounts.with_units(measures, grid.top.get(header + 1, []), ends):
        measures = stated
        for column in columns:
            column[0] = None
    table = _Table(titles, columns, range(header + 1, header + 1 + length), grid.delimiter)
    table = table.without_remarks(ends, measures)
    beside = amounts.unit_columns(titles, measures)
    states, sources, targets = table.states(ends)
    forward, back = table.rates(measures, beside, reader)
    used = {own.place for own in (*ends, *measures)} | {*beside.values()}
    for place, column in enumerate(table.columns):
        if place not in used:
            headers.report_unused(place, cell_at(titles, place), column, WORDS)
    rows, there = np.asarray(table.numbers), list(back)
    return Arcs(
        states,
        np.append(sources, targets[there]),
        np.append(targets, sources[there]),
        [*forward, *back.values()] if back else forward,
        np.append(rows, rows[there]),
    )


def _only(found: list[Heading], meaning: str, header: int) -> Heading:
    """Return the one column of a meaning. Beside another, "source" is that of the data."""
    alike = [own for own in found if own.meaning == meaning]
    if len(alike) > 1:
        alike = [own for own in alike if headers.key(own.title) != "source"] or alike
    if len(alike) > 1:
        raise ModelError(
            f"row {header}: {listing(own.title for own in alike)} mean the same; keep one"
        )
    return alike[0]


@dataclass(frozen=True)
class _Table:
    """The cells beneath the titles, by column, with the `numbers` of their rows."""

    titles: Row
    columns: list[Row]
    numbers: Sequence[int]
    delimiter: str

    def row(self, index: int) -> Row:
        return tidied(column[index] for column in self.columns)

    def without_remarks(self, ends: Sequence[Heading], measures: list[Heading]) -> "_Table":
        """Drop empty rows, remarks, totals and repeats of the header. None of them has a target."""
        targets = self.columns[ends[1].place]
        suspect = {cell for cell in set(targets) if tidy(cell) in (*BLANKS, ends[1].title)}
        if not suspect:
            return self
        kept = [True] * len(targets)
        for index in compress(count(), map(suspect.__contains__, targets)):
            row = self.row(index)
            source, filled = row[ends[0].place], any(row[c.place] is not None for c in measures)
            repeats = all(row[own.place] == own.title for own in ends)
            empty = source in BLANKS and row[ends[1].place] in BLANKS and not filled
            remark = row[ends[1].place] is None and headers.is_remark(source, filled)
            kept[index] = not (repeats or empty or remark)
        columns = [list(compress(column, kept)) for column in self.columns]
        return _Table(self.titles, columns, list(compress(self.numbers, kept)), self.delimiter)

    def states(self, ends: Sequence[Heading]) -> tuple[list[str], Integers, Integers]:
        """Return the names in the order in which they are met, and each row's two states."""
        cells: list[Any] = [None] * (2 * len(self.numbers))
        cells[0::2], cells[1::2] = (self.columns[own.place] for own in ends)
        distinct: dict[Any, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(distinct.__getitem__, cells), np.int32, len(cells))
        names: dict[str, int] = {}
        numbers = []
        for cell in distinct:
            try:
                numbers.append(names.setdefault(name_in(tidy(cell)), len(names)))
            except ModelError as error:
                index, end = divmod(cells.index(cell), 2)
                raise ModelError(f"{self._place(index, ends[end])}: {error}") from None
        states = np.array(numbers, dtype=np.int32)[codes]
        return list(names), states[0::2], states[1::2]

    def _place(self, index: int, column: Heading) -> str:
        return f"row {self.numbers[index]}, column {quote(column.title)}"

    def rates(
        self, measures: list[Heading], beside: dict[int, int], reader: Amounts
    ) -> tuple[Any, dict[int, Value]]:
        """Return each row's rate forward, and the rate back of the rows that have one."""
        if len(measures) == 1 and not beside:
            plain = self._plain(measures[0], reader)
            if plain is not None:
                return plain, {}
        cells = chain.from_iterable(self.columns[own.place] for own in measures)
        numerals = Numerals(cells, self.delimiter)
        given = []
        for index in range(len(self.numbers)):
            row = self.row(index)
            filled = [own for own in measures if row[own.place] not in BLANKS] or measures[:1]
            columns = (amounts.in_row(own, row, beside) for own in filled)
            given.append({own: self._rate(index, row, own, numerals, reader) for own in columns})
        two_way = any(map(_is_two_way, given))
        forward, back = [], {}
        for index, rates in enumerate(given):
            with located(f"row {self.numbers[index]}"):
                there, here = _directions(rates, two_way)
            forward.append(there)
            if here:
                back[index] = here
        return forward, back

    def _plain(self, column: Heading, reader: Amounts) -> Floats | None:
        """Return the rates of a column at once, where no cell needs a second look."""
        after = self.columns[column.place + 1 : column.place + 2] if self.delimiter == "," else []
        if column.meaning == "back rate" or any(map(_may_be_digits, after)):
            return None
        numbers, is_rate = (
            plain_numbers(self.columns[column.place], self.delimiter),
            _is_rate(column),
        )
        if numbers is None or not (numbers >= 0 if is_rate else numbers > 1e-300).all():
            return None
        with located(f"column {quote(column.title)}"):
            numbers *= reader.factor(column, is_rate)
        return numbers if is_rate else 1 / numbers

    def _rate(
        self, index: int, row: Row, column: Heading, numerals: Numerals, reader: Amounts
    ) -> Value:
        with located(self._place(index, column)):
            if self.delimiter == ",":
                after = self.columns[min(column.place + 1, len(row) - 1)]
                check_whole(self.titles, row, column.place, after, WORDS, self.numbers[index])
            cell = row[column.place]
            if _is_rate(column):
                return reader.read(numerals, cell, column, True)
            return values.reciprocal(reader.read(numerals, cell, column, False, "positive"))


def _is_rate(column: Heading) -> bool:
    return column.meaning.endswith("rate")


def _may_be_digits(column: Row) -> bool:
    return any(cell and cell[0].isdigit() for cell in set(column))


def _sides(rates: dict[Heading, Value]) -> tuple[dict[Heading, Value], dict[Heading, Value]]:
    """Return the rates that lead forward, and those that may lead back."""
    back = {own: rate for own, rate in rates.items() if own.meaning.startswith(("repair", "back"))}
    return {own: rate for own, rate in rates.items() if own not in back}, back


def _is_two_way(rates: dict[Heading, Value]) -> bool:
    """Tell whether a row holds two transitions. A plain rate may just restate an MTTR."""
    forward, back = _sides(rates)
    if any(own.meaning == "back rate" for own in back):
        return True
    named = any(own.meaning.startswith("failure") for own in forward)
    return bool(forward and back) and (named or not _agree(list(rates.values())))


def _directions(rates: dict[Heading, Value], two_way: bool) -> tuple[Value, Value]:
    """Return a row's rates forward and back."""
    forward, back = _sides(rates) if two_way else (rates, {})
    if not forward and any(own.meaning != "back rate" for own in back):
        raise ModelError(
            f"{quote(next(iter(back)).title)} leads back in other rows, but stands alone here; "
            "if it leads back, write a failure rate of 0, and if not, swap the states too"
        )
    for side in forward, back:
        if not _agree(list(side.values())):
            raise ModelError(f"{listing(own.title for own in side)} disagree; fill in only one")
    return next(iter(forward.values()), 0.0), next(iter(back.values()), 0.0)


def _agree(rates: list[Value]) -> bool:
    numbers = [rate for rate in rates if not isinstance(rate, str)]
    if len(numbers) < len(rates):
        return len(set(rates)) == 1
    return all(abs(rate - numbers[0]) <= AGREEMENT * numbers[0] for rate in numbers)
