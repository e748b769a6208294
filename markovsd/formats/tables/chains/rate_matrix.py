"""Read a square matrix of rates, with the states in its header and usually in a column too."""

from collections import Counter
from collections.abc import Collection, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from markovsd._common import time_units, values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, located, quote, unknown
from markovsd._common.expressions import NAME, TIME, parse
from markovsd._common.values import Value
from markovsd.formats.tables import headers, unused
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.chains import transition_list
from markovsd.formats.tables.chains.arcs import Arcs
from markovsd.formats.tables.grid import BLANKS, Grid, Row, Unreadable, as_name, cell_at, name_in
from markovsd.formats.tables.headers import Heading, Vocabulary
from markovsd.formats.tables.numerals import Numerals, last_digit
from markovsd.formats.tables.reading import Account
from markovsd.markov import reading

ROUNDING = 0.05  # of a row's sum, the largest error that is attributed to rounding
CONVINCING_ROWS = 50  # that show a table to be a matrix, since only the top of a sheet is read


class _Square(NamedTuple):
    """The row and the column of each name, and the cells by the number of their row."""

    rows: dict[str, int]
    columns: dict[str, int]
    cells: Mapping[int, Row]

    def at(self, row: str, column: str) -> Any:
        return cell_at(self.cells.get(self.rows[row], ()), self.columns[column])


def side_of(grid: Grid, header: int) -> int | None:
    """Return the column that holds the row names, if this row is the header of a matrix."""
    body = [row for number, row in grid.top.items() if number > header]
    filled = [place for row in body[:1] for place, cell in enumerate(row) if cell is not None]
    banded = filled[1:2] if filled and _end(body[0][filled[0]]) else []
    for side in banded + filled[:1] + filled[-1:]:
        names = {as_name(row[side]) for row in body if cell_at(row, side) is not None}
        titles = _titles(grid.top[header], side, names).values()
        alike = len(names.intersection(titles))
        if alike > 1 and 2 * alike > min(len(titles), len(names)):
            return side
    return None


def has_no_side(grid: Grid, header: int, parameters: Collection[str]) -> bool:
    """Return whether a row of names has only rates below it, in about as many rows as names."""

    def is_rate(cell: Any) -> bool:
        if cell in BLANKS or Numerals.is_number(cell):
            return True
        return isinstance(cell, str) and {*NAME.findall(cell)} <= {*parameters}

    names = [cell for cell in grid.top[header] if cell is not None]
    body = [row for number, row in grid.top.items() if number > header]
    enough = len(body) >= min(len(names) - 1, CONVINCING_ROWS)
    enough = enough and max(grid.top) <= header + len(names)
    named = len(names) > 1 and not all(map(Numerals.is_number, names))
    return named and enough and all(map(is_rate, chain.from_iterable(body)))


def _end(cell: Any) -> str | None:
    """Return "from" or "to", if a cell says just that."""
    meaning = transition_list.WORDS.meaning(cell)
    return meaning if meaning in ("from", "to") else None


def _titles(top: Row, side: int | None, names: Collection[str]) -> dict[int, str]:
    """Return each column's title, spelled as along the side if only case or spacing differ."""
    spellings = {reading.folded(name): name for name in names}
    titles = {i: as_name(cell) for i, cell in enumerate(top) if cell is not None and i != side}
    return {
        place: title if title in names else spellings.get(reading.folded(title), title)
        for place, title in titles.items()
    }


def read(grid: Grid, header: int, words: Vocabulary, reader: Amounts, account: Account) -> Arcs:
    """Return the transitions of the matrix below a header row."""
    side, cells = side_of(grid, header), grid.rows(header)
    square = _square(grid.top[header], header, side, cells)
    numerals = Numerals(chain.from_iterable(cells.values()), grid.delimiter)
    states = _without_totals(square, numerals)
    others = set(range(len(grid.top[header]))) - {side, *square.columns.values()}
    words.check_stated([(place, [grid.top[header][place]]) for place in others])
    _check_other_columns(grid.top[header], side, square, words, account)
    corner = _corner(grid.top[header], side)
    is_rate, rates = corner.meaning.endswith("rate"), dict[tuple[int, int], Value]()
    for i, source in enumerate(states):
        for j, target in enumerate(states):
            if (cell := square.at(source, target)) in BLANKS:
                continue
            with located(f"row {square.rows[source]}, column {quote(target)}"):
                allowed: Any = "finite" if i == j else "zero or more"
                amount = reader.read(numerals, cell, corner, is_rate, allowed)
            rates[i, j] = amount if is_rate or not amount else values.reciprocal(amount)
    matrix, precision = np.zeros((2, len(states), len(states)))
    for (i, j), rate in rates.items():
        matrix[i, j] = _sample_value(rate, reader.parameters)
        factor = reader.factor(corner, is_rate)
        precision[i, j] = last_digit(square.at(states[i], states[j])) * factor
    transposed = _is_transposed(grid, header, side, cells)
    if transposed:
        matrix, precision = matrix.T, precision.T
    _check_diagonal(matrix, precision, states)
    real = {pair: rate for pair, rate in rates.items() if pair[0] != pair[1] and rate != 0}
    rows, columns = np.array(list(real), dtype=np.int32).reshape(-1, 2).T
    numbers = np.array([square.rows[state] for state in states])[rows]
    sources, targets = (columns, rows) if transposed else (rows, columns)
    return Arcs(states, sources, targets, list(real.values()), numbers)


def _square(top: Row, header: int, side: int | None, cells: dict[int, Row]) -> _Square:
    """Match the rows with the columns. With no names along the side, they go in one order."""
    rows: dict[str, int] = {}
    for number, row in cells.items() if side is not None else ():
        first, *rest = (cell for cell in row if cell is not None)
        if not rest and first not in top and headers.is_remark(first, False):
            continue
        with located(f"row {number}"):
            if rows.setdefault(name := name_in(cell_at(row, side or 0)), number) != number:
                raise ModelError(f"state {quote(name)} has a row already")
    titles = _titles(top, side, rows)
    if side is None:
        rows = {title: header + 1 + place for place, title in enumerate(titles.values())}
        if max(cells) > header + len(rows):
            raise ModelError(f"row {max(cells)}: there are more rows than states")
    for title, count in Counter(titles.values()).items():
        if count > 1 and title in rows:
            raise ModelError(f"row {header}: state {quote(title)} has two columns")
    columns = {name: i for i, name in titles.items() if name in rows or headers.is_total(name)}
    for name, number in rows.items():
        if name not in columns and not headers.is_total(name):
            with located(f"row {number}"):
                raise unknown("state", name, titles.values())
    return _Square(rows, columns, cells)


def _without_totals(square: _Square, numerals: Numerals) -> list[str]:
    """Return the states. One named "total" counts if its row and column are not sums."""
    states = [name for name in square.rows if not headers.is_total(name)]

    def amount(cell: Any) -> float:
        return float(numerals.read(cell, "", "finite")) if Numerals.is_number(cell) else 0.0

    def adds_up(total: Any, parts: list[Any], diagonal: int) -> bool:
        cells = [cell for cell in (total, *parts) if cell not in BLANKS]
        if isinstance(total, Unreadable) or not all(map(Numerals.is_number, cells)):
            return total not in BLANKS
        terms = list(map(amount, parts))
        precision = sum(map(last_digit, cells)) + 1e-9 * sum(map(abs, terms))
        sums = sum(terms), sum(terms) - terms[diagonal]  # with the diagonal, and without
        return any(abs(amount(total) - expected) <= precision for expected in sums)

    for name in {*square.rows, *square.columns} - {*states}:
        checks = []
        if name in square.columns:
            lines = ((square.at(i, name), [square.at(i, j) for j in states]) for i in states)
            checks.append(all(adds_up(*line, index) for index, line in enumerate(lines)))
        if name in square.rows:
            lines = ((square.at(name, j), [square.at(i, j) for i in states]) for j in states)
            checks.append(all(adds_up(*line, index) for index, line in enumerate(lines)))
        if len(checks) == 2 and not checks[1]:
            if checks[0] and any(amount(square.at(name, j)) for j in states):
                raise ModelError(f"row {square.rows[name]}: the totals are not the columns' sums")
            return list(square.rows)
        if not all(checks):
            raise ModelError(f"{quote(name)} is neither a state nor the sum of the rates beside it")
    return states


def _check_other_columns(
    top: Row, side: int | None, square: _Square, words: Vocabulary, account: Account
) -> None:
    """Reject numbers outside the square. Any other column may hold only remarks."""
    used = {side, *square.columns.values()}
    rows = {n: square.cells[n] for n in square.rows.values() if n in square.cells}
    for place in range(max(map(len, rows.values()))):
        if place in used:
            continue
        title = cell_at(top, place)
        for number, row in rows.items():
            if not Numerals.is_number(row[place]) or words.statement_for(place, [title]):
                continue
            if title is not None:
                raise ModelError(f"state {quote(as_name(title))} has a column but no row")
            advice = "is a comma splitting one?"
            raise ModelError(f"row {number}: a number has no state above it; {advice}")
        unused.report(place, [title], [row[place] for row in rows.values()], words, account)


def _corner(top: Row, side: int | None) -> Heading:
    """Return what the cell above the row names says of the entries: their kind and their unit."""
    cell = None if side is None else cell_at(top, side)
    found = headers.heading(0, cell, transition_list.WORDS)
    if found and found.meaning not in ("from", "to"):
        return found
    units = filter(time_units.parsed, headers.BRACKETS.findall(str(cell)))
    whole = time_units.parsed(str(cell))
    return Heading(0, str(cell), "rate", next(units, whole.text if whole and whole.is_rate else ""))


def _is_transposed(grid: Grid, header: int, side: int | None, cells: dict[int, Row]) -> bool:
    """Return whether a label at the side, top or corner says that the rows are the targets."""
    beside = [row[side - 1] for row in cells.values()] if side else []
    above = grid.top.get(header - 1, [])[(side or 0) + 1 :]
    corner = headers.key(cell_at(grid.top[header], side or 0))
    return "to" in map(_end, beside) or "from" in map(_end, above) or corner.startswith("tofrom")


def _sample_value(rate: Value, parameters: Mapping[str, float]) -> float:
    """Return a rate's value, at some time if it varies."""
    return float(parse(rate).evaluate({**parameters, TIME: 1.0})) if isinstance(rate, str) else rate


def _check_diagonal(matrix: Floats, precision: Floats, states: list[str]) -> None:
    """Check that the diagonal is minus the row sums, to the digits that are printed."""
    diagonal = matrix.diagonal()
    sums = [matrix.sum(axis=axis) - diagonal for axis in (1, 0)]
    rounding = np.minimum(precision.sum(axis=1) * (1 + 1e-9), ROUNDING * np.abs(diagonal))
    reading.check_diagonal(diagonal, sums[0], sums[1], states, rounding)
