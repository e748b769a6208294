"""Read a table with a row for each transition, or for each pair of opposite ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovsd._common import values
from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import ModelError, ModelWarning, listing, located, quote, warn
from markovsd._common.values import Value
from markovsd.formats.tables import amounts, headers, unused
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.chains.arcs import Arcs
from markovsd.formats.tables.chains.times import TimeReader
from markovsd.formats.tables.column import Column, first_rows
from markovsd.formats.tables.grid import (
    BLANKS,
    Grid,
    Row,
    are_plain_names,
    cell_at,
    name_in,
    tidied,
    tidy,
)
from markovsd.formats.tables.headers import Heading, Rank, Vocabulary
from markovsd.formats.tables.numerals import (
    SAMPLE_ROWS,
    Numerals,
    check_decimal_comma,
    holds_notes,
    plain_numbers,
)
from markovsd.formats.tables.reading import Account, ColumnRead
from markovsd.markov.reading import ignored_beside_rate

WORDS = headers.Vocabulary.of(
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
        "clock time": "time, fixed time, distribution, time distribution",
        "clock": "clock, clock name, timer",
        "probability": "probability, prob, branch probability, branching probability",
    }
)
TIMING = {"clock time": "time", "clock": "clock", "probability": "probability"}  # as on an edge
RowRates = dict[Heading, Value]  # the rates in one row, by column


def is_header(row: Row, words: Vocabulary) -> bool:
    """Return whether a row names the source, the target and a rate or a mean time."""
    return _meanings(row, words) - TIMING.keys() > {"from", "to"}


def is_timed_header(row: Row, words: Vocabulary) -> bool:
    """Return whether a row names the source, the target and a time."""
    return _meanings(row, words) >= {"from", "to", "clock time"}


def _meanings(row: Row, words: Vocabulary) -> set[str]:
    return {column.meaning for column in headers.headings(row, words)}


def read(grid: Grid, header: int, words: Vocabulary, reader: Amounts, account: Account) -> Arcs:
    """Return the transitions below a header."""
    titles = grid.top[header]
    found = headers.headings(titles, words)
    ends = _only(found, "from", header), _only(found, "to", header)
    measures = [column for column in found if column.meaning not in ("from", "to", *TIMING)]
    timing = [column for column in found if column.meaning in TIMING]
    columns = grid.columns(header)
    length = len(columns[0].codes)
    columns += [Column.of([None] * length)] * (len(titles) - len(columns))
    words.check_stated([(place, [cell_at(titles, place)]) for place in range(len(columns))])
    for number in (number for number in grid.top if number < header):
        account.skip(number, grid.top[number], "above the header")
    table = _Table(titles, columns, np.arange(length) + header + 1, grid.delimiter, words)
    below = grid.top.get(header + 1, [])
    if amounts.with_units(measures or timing, below, ends):
        measures, timing = (
            amounts.with_units(part, below, ends) or part for part in (measures, timing)
        )
        table = table.only(np.arange(length) > 0)
    table = table.without_remarks(ends, measures or timing, account)
    states, sources, targets = table.states(ends)
    timed, beside = [], amounts.unit_columns(titles, measures)
    if table.has_times(measures, timing):
        timing = [_only(timing, key, header) for key in TIMING if key in _meanings(titles, words)]
        beside = _shared_units(titles, [*measures, timing[0]])
        timed = table.timed_edges(timing, table.filled(measures), beside, reader)
        _doubt_times(timed, table, timing[0], (sources, targets), account)
    else:
        timing = []
    table.account_for([*ends, *measures, *timing], beside, account)
    edges = [(states[sources[index]], states[targets[index]], data) for index, data in timed]
    if timed:
        with_rate = table.filled(measures)
        table, sources, targets = table.only(with_rate), sources[with_rate], targets[with_rate]
    forward, back = table.rates(measures, beside, reader)
    there = np.flatnonzero(back != 0)
    rates = np.append(forward, back[there])
    return Arcs(
        states,
        np.append(sources, targets[there]),
        np.append(targets, sources[there]),
        rates.tolist() if rates.dtype == object else rates,
        np.append(table.numbers, table.numbers[there]),
        edges,
    )


def _shared_units(titles: Row, columns: list[Heading]) -> dict[int, int]:
    """Return each column's column of units. A single one serves all that have no unit."""
    beside = amounts.unit_columns(titles, columns)
    shared = [*beside.values()] if len(beside) == 1 else []
    return {c.place: units for c in columns if not c.unit for units in shared} | beside


def _doubt_times(
    timed: list[tuple[int, dict[str, Any]]],
    table: "_Table",
    column: Heading,
    ends: tuple[Integers, Integers],
    account: Account,
) -> None:
    """Doubt a row that is repeated, and a table of plain times alone, which may be means."""
    first, cells = dict[tuple[Any, ...], int](), table.columns[column.place]
    for index, data in timed:
        number, edge = int(table.numbers[index]), (ends[0][index], ends[1][index], cells[index])
        if len(data) == 1 and first.setdefault(edge, number) != number:
            remedy = "each has a clock of its own, and the first to end fires"
            account.doubt(number, f"it repeats row {first[edge]}", remedy)
    is_explicit = column.rank == Rank.STATED or "fixed" in headers.key(column.title)
    is_plain = all(len(data) == 1 and isinstance(data["time"], float | str) for _, data in timed)
    if is_plain and not is_explicit and len(timed) == len(table.numbers) > 0:
        as_means, as_fixed = (
            headers.columns_entry(column.title, f"{kind} time") for kind in ("mean", "fixed")
        )
        message = f"column {quote(column.title)} is read as fixed times, so nothing is random"
        warn(ModelWarning(f"{message}; if they are means, give {as_means}, and if not, {as_fixed}"))


def _only(found: list[Heading], meaning: str, header: int) -> Heading:
    """Return the one column with a meaning. If there are two, "source" is the data's source."""
    matches = [column for column in found if column.meaning == meaning]
    matches = [column for column in matches if column.rank == Rank.STATED] or matches
    matches = [column for column in matches if headers.key(column.title) != "source"] or matches
    headers.check_single(matches, header)
    return matches[0]


@dataclass(frozen=True)
class _Table:
    """The cells below the titles, by column, with the `numbers` of their rows."""

    titles: Row
    columns: list[Column]
    numbers: Integers
    delimiter: str
    words: Vocabulary

    @cached_property
    def places_of_notes(self) -> set[int]:
        """The columns that are not understood, and hold more than numbers."""
        found = headers.headings(self.titles, self.words)
        known = {column.place for column in found if column.meaning not in TIMING}
        others = ((i, column) for i, column in enumerate(self.columns) if i not in known)
        return {place for place, column in others if holds_notes(column.head(SAMPLE_ROWS))}

    def row(self, index: int) -> Row:
        return tidied(column[index] for column in self.columns)

    def only(self, rows: Mask) -> "_Table":
        columns = [column.only(rows) for column in self.columns]
        return _Table(self.titles, columns, self.numbers[rows], self.delimiter, self.words)

    def without_remarks(
        self, ends: Sequence[Heading], measures: list[Heading], account: Account
    ) -> "_Table":
        """Drop empty rows, remarks, totals and repeats of the header. None of them has a target."""
        targets, suspect = self.columns[ends[1].place], {*BLANKS, ends[1].title}
        if are_plain_names(targets.cells) and suspect.isdisjoint(targets.cells):
            return self
        kept = np.ones(len(self.numbers), dtype=bool)
        for index in np.flatnonzero(targets.where(lambda cell: tidy(cell) in suspect)).tolist():
            row = self.row(index)
            source, filled = row[ends[0].place], any(row[c.place] is not None for c in measures)
            repeats = all(row[end.place] == end.title for end in ends)
            empty = source in BLANKS and row[ends[1].place] in BLANKS and not filled
            remark = row[ends[1].place] is None and headers.is_remark(source, filled)
            kept[index] = not (repeats or empty or remark)
            if not kept[index] and any(cell is not None for cell in row):
                account.skip(int(self.numbers[index]), row, "a note, a total or the header again")
        return self if kept.all() else self.only(kept)

    def states(self, ends: Sequence[Heading]) -> tuple[list[str], Integers, Integers]:
        """Return the names in the order in which they are met, and each row's two states."""
        sources, targets = (self.columns[end.place] for end in ends)
        codes = np.column_stack([sources.codes, targets.codes + len(sources.cells)]).ravel()
        first = first_rows(codes, len(sources.cells) + len(targets.cells))
        order = np.argsort(first, kind="stable")
        cells = list(map((sources.cells + targets.cells).__getitem__, order.tolist()))
        if not are_plain_names(cells):
            names: dict[Any, str] = {}
            for cell, met in zip(cells, first[order].tolist(), strict=True):
                if cell not in names:
                    with located(self._place(met // 2, ends[met % 2])):
                        names[cell] = name_in(tidy(cell))
            cells = list(map(names.__getitem__, cells))
        numbers: dict[str, int] = defaultdict(count().__next__)
        states = np.empty(len(cells), np.int32)
        states[order] = np.fromiter(map(numbers.__getitem__, cells), np.int32, len(cells))
        return list(numbers), states[codes[0::2]], states[codes[1::2]]

    def _place(self, index: int, column: Heading) -> str:
        return f"row {self.numbers[index]}, column {quote(column.title)}"

    def account_for(self, read: list[Heading], beside: dict[int, int], account: Account) -> None:
        """Note what each column is read as, and warn of one that is left out."""
        used = {column.place: (self.words.labels[column.meaning], column.unit) for column in read}
        used |= dict.fromkeys(beside.values(), (amounts.UNITS_OF_A_COLUMN, ""))
        known = {column.place for column in headers.headings(self.titles, self.words)}
        for place, column in enumerate(self.columns):
            title = cell_at(self.titles, place)
            if place in used:
                account.columns.append(ColumnRead(place + 1, title or "", *used[place]))
            else:
                hint = ". It is read only in rows that have a time and no rate" * (place in known)
                unused.report(place, [title], column.cells, self.words, account, hint)

    def filled(self, columns: Sequence[Heading]) -> Mask:
        """Return the rows that have something in any of these columns."""
        rows = np.zeros(len(self.numbers), dtype=bool)
        for column in columns:
            rows |= self.columns[column.place].where(lambda cell: tidy(cell) not in BLANKS)
        return rows

    def has_times(self, measures: list[Heading], timing: list[Heading]) -> bool:
        """Return whether the times are read. Beside a rate in every row, they may be notes."""
        columns = [column for column in timing if column.meaning == "clock time"]
        is_stated = any(column.rank == Rank.STATED for column in columns)
        return bool(columns) and (is_stated or not measures or not self.filled(measures).all())

    def timed_edges(
        self, timing: list[Heading], with_rate: Mask, beside: dict[int, int], reader: Amounts
    ) -> list[tuple[int, dict[str, Any]]]:
        """Return the index and the attributes of each row that has no rate."""
        known = headers.headings(self.titles, self.words)
        numeric = [column for column in known if column.meaning not in ("from", "to", "clock")]
        cells = chain.from_iterable(self.columns[column.place].cells for column in numeric)
        times = TimeReader(Numerals(cells, self.delimiter), reader)
        edges = []
        for index in np.flatnonzero(~with_rate | self.filled(timing)).tolist():
            row = self.row(index)
            given = {TIMING[c.meaning]: c for c in timing if row[c.place] not in BLANKS}
            with located(f"row {self.numbers[index]}"):
                if with_rate[index]:
                    _check_beside_rate(given, row)
                    continue
                if "time" not in given:
                    raise ModelError("the rate is missing, and so is the time; fill in one")
            columns = {key: amounts.in_row(column, row, beside) for key, column in given.items()}
            edges.append(
                (index, {k: self._timing(index, row, c, times) for k, c in columns.items()})
            )
        return edges

    def _timing(self, index: int, row: Row, column: Heading, times: TimeReader) -> Any:
        """Read a time, a clock's name or a probability."""
        with located(self._place(index, column)):
            if column.meaning == "clock":
                return name_in(row[column.place], "clock")
            if self.delimiter == ",":
                following = headers.heading(0, cell_at(self.titles, column.place + 1), self.words)
                before_notes = not following and column.place + 1 in self.places_of_notes
                number = int(self.numbers[index])
                check_decimal_comma(self.titles, row, column.place, before_notes, number)
            read = times.probability if column.meaning == "probability" else times.time
            return read(row[column.place], column)

    def rates(
        self, measures: list[Heading], beside: dict[int, int], reader: Amounts
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return each row's rate forward and its rate back: numbers, or objects if need be."""
        if not beside and (plain := self._plain_rates(measures, reader)):
            return plain
        cells = chain.from_iterable(self.columns[column.place].cells for column in measures)
        numerals = Numerals(cells, self.delimiter)
        examples, kinds = self._distinct_rows(measures, beside)
        given = []
        for index in examples:
            row = self.row(index)
            filled = [column for column in measures if row[column.place] not in BLANKS]
            columns = (amounts.in_row(column, row, beside) for column in filled or measures[:1])
            given.append({key: self._rate(index, row, key, numerals, reader) for key in columns})
        two_way = any(map(_is_two_way, given))
        pairs = np.empty((len(given), 2), dtype=object)
        for pair, index, rates in zip(pairs, examples, given, strict=True):
            with located(f"row {self.numbers[index]}"):
                pair[:] = _directions(rates, two_way)
        return pairs[kinds, 0], pairs[kinds, 1]

    def _distinct_rows(
        self, measures: list[Heading], beside: dict[int, int]
    ) -> tuple[list[int], Integers]:
        """Return the first row of each set with equal rates, and each row's index among those."""
        places = {column.place for column in measures} | {*beside.values()}
        places |= {column.place + 1 for column in measures if self._may_be_split(column)}
        kinds = np.zeros(len(self.numbers), dtype=np.int64)
        for place in places | {*range(len(self.titles), len(self.columns))}:
            column = self.columns[place]
            kinds = np.unique(kinds * len(column.cells) + column.codes, return_inverse=True)[1]
        first = first_rows(kinds, kinds.max(initial=-1) + 1)
        examples, ranks = np.unique(first, return_inverse=True)
        return examples.tolist(), ranks[kinds]

    def _may_be_split(self, column: Heading) -> bool:
        """Return whether a decimal comma may have put some digits into the next column."""
        after = self.columns[column.place + 1 : column.place + 2] if self.delimiter == "," else []
        return any(cell and cell[0].isdigit() for following in after for cell in following.cells)

    def _plain_rates(
        self, measures: list[Heading], reader: Amounts
    ) -> tuple[Floats, Floats] | None:
        """Return the rates at once, of one column or of one each way, if all are plain numbers."""
        backs = [column for column in measures if _is_reverse(column)]
        forwards = [column for column in measures if column.meaning.startswith("failure")]
        if len(measures) == 1 and measures[0].meaning != "back rate":
            rates = self._plain(measures[0], reader)
            return None if rates is None else (rates, np.zeros(len(rates)))
        if (len(measures), len(forwards), len(backs)) != (2, 1, 1):
            return None
        forward = self._plain(forwards[0], reader)
        back = None if forward is None else self._plain(backs[0], reader)
        return None if forward is None or back is None else (forward, back)

    def _plain(self, heading: Heading, reader: Amounts) -> Floats | None:
        """Return the rates of a whole column at once, or None if any cell needs closer parsing."""
        column, is_rate = self.columns[heading.place], _is_rate(heading)
        is_split = self._may_be_split(heading)
        if is_split and column.where(lambda cell: str(tidy(cell)).isdigit()).any():
            return None
        numbers = plain_numbers(column.cells, self.delimiter)
        if numbers is None or not (numbers >= 0 if is_rate else numbers > 1e-300).all():
            return None
        with located(f"column {quote(heading.title)}"):
            numbers *= reader.factor(heading, is_rate)
        return (numbers if is_rate else 1 / numbers)[column.codes]

    def _rate(
        self, index: int, row: Row, column: Heading, numerals: Numerals, reader: Amounts
    ) -> Value:
        with located(self._place(index, column)):
            if self.delimiter == ",":
                before_notes = column.place + 1 in self.places_of_notes
                number = int(self.numbers[index])
                check_decimal_comma(self.titles, row, column.place, before_notes, number)
            cell = row[column.place]
            if _is_rate(column):
                return reader.read(numerals, cell, column, True)
            return values.reciprocal(reader.read(numerals, cell, column, False, "positive"))


def _check_beside_rate(given: dict[str, Heading], row: Row) -> None:
    """Reject a time, a clock or a probability in a row with a rate, unless it says nothing new."""
    cells = {key: row[column.place] for key, column in given.items()}
    certain = {"probability": 1} if cells.get("probability") in ("1", "1.0", "1,0") else {}
    if keys := ignored_beside_rate(cells | certain):
        raise ModelError(
            f"it has a rate, so {listing(given[key].title for key in keys)} cannot be used; "
            "leave one or the other empty. As a time, a rate is written Exponential(rate=0.1)"
        )


def _is_rate(column: Heading) -> bool:
    return column.meaning.endswith("rate")


def _is_reverse(column: Heading) -> bool:
    return column.meaning.startswith(("repair", "back"))


def _forward_and_back(rates: RowRates) -> tuple[RowRates, RowRates]:
    """Return the rates that lead forward, and those that may lead back."""
    back = {column: rate for column, rate in rates.items() if _is_reverse(column)}
    return {column: rate for column, rate in rates.items() if column not in back}, back


def _is_two_way(rates: RowRates) -> bool:
    """Return whether a row holds two transitions. A plain rate may just restate an MTTR."""
    forward, back = _forward_and_back(rates)
    if any(column.meaning == "back rate" for column in back):
        return True
    named = any(column.meaning.startswith("failure") for column in forward)
    return bool(forward and back) and (named or not _agree(list(rates.values())))


def _directions(rates: RowRates, two_way: bool) -> tuple[Value, Value]:
    """Return a row's rates forward and back."""
    forward, back = _forward_and_back(rates) if two_way else (rates, {})
    if not forward and any(column.meaning != "back rate" for column in back):
        raise ModelError(
            f"{quote(next(iter(back)).title)} leads back in other rows, but stands alone here; "
            "if it leads back, write a failure rate of 0, and if not, swap the states too"
        )
    for side in forward, back:
        if not _agree(list(side.values())):
            titles = listing(column.title for column in side)
            raise ModelError(f"{titles} disagree; fill in only one")
    return next(iter(forward.values()), 0.0), next(iter(back.values()), 0.0)


def _agree(rates: list[Value]) -> bool:
    numbers = [rate for rate in rates if not isinstance(rate, str)]
    if len(numbers) < len(rates):
        return len(set(rates)) == 1
    return all(abs(rate - numbers[0]) <= headers.AGREEMENT * numbers[0] for rate in numbers)
