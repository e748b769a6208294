"""Read a square table of rates, with the states along its top and its side."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from markovsd._common.errors import ModelError, located, quote, unknown
from markovsd.formats.tables.numerals import Numerals
from markovsd.formats.tables.sheets import Grid, cell_at, name_in
from markovsd.formats.tables.transition_list import Transition
from markovsd.markov import reading

BLANKS = (None, "-", "\N{EN DASH}", "\N{EM DASH}")


def side_of(grid: Grid, header: int) -> int | None:
    """Return the column of a matrix's row names, if this row is its top."""
    body = list(grid.below(header).values())
    filled = [place for row in body[:1] for place, cell in enumerate(row) if cell is not None]
    for side in filled[:1] + filled[-1:]:
        names = {name_in(row[side]) for row in body if cell_at(row, side) is not None}
        titles = _titles(grid.rows[header], side, names).values()
        alike = len(names.intersection(titles))
        if alike > 1 and 2 * alike > min(len(titles), len(names)):
            return side
    return None


def _titles(top: list[Any], side: int, names: Collection[str]) -> dict[int, str]:
    """Return each column's title, spelt as along the side if only case or spacing differ."""
    spellings = {reading.folded(name): name for name in names}
    titles = {i: name_in(cell) for i, cell in enumerate(top) if cell is not None and i != side}
    return {
        place: title if title in names else spellings.get(reading.folded(title), title)
        for place, title in titles.items()
    }


def read(grid: Grid, header: int) -> tuple[list[str], list[Transition]]:
    """Return the states and the transitions of the matrix beneath a header row."""
    side, rows = side_of(grid, header) or 0, dict[str, int]()
    for number, row in grid.below(header).items():
        with located(f"row {number}"):
            if rows.setdefault(name := name_in(cell_at(row, side)), number) != number:
                raise ModelError(f"state {quote(name)} has a row already")
    columns = _columns(grid, header, side, rows)
    cells = {(i, j): cell_at(grid.rows[rows[i]], columns[j]) for i in rows for j in columns}
    numerals, rates = Numerals(cells.values(), grid.delimiter), {}
    for (source, target), cell in cells.items():
        if cell not in BLANKS:
            with located(f"row {rows[source]}, column {quote(target)}"):
                allowed: Any = "finite" if source == target else "zero or more"
                rates[source, target] = numerals.read(cell, "the rate", allowed)
    if not any(isinstance(rate, str) for rate in rates.values()):
        matrix = np.array([[rates.get((i, j), 0.0) for j in rows] for i in rows])
        reading.from_matrix(matrix, list(rows))  # checks the diagonal
    real = [(i, j, rate) for (i, j), rate in rates.items() if i != j and rate != 0]
    return list(rows), [Transition(rows[i], i, j, rate) for i, j, rate in real]


def _columns(grid: Grid, header: int, side: int, rows: dict[str, int]) -> dict[str, int]:
    """Return each state's column. Any other column may hold only remarks."""
    titles = _titles(grid.rows[header], side, rows)
    columns = {title: place for place, title in titles.items() if title in rows}
    for title, count in Counter(titles.values()).items():
        if count > 1 and title in rows:
            raise ModelError(f"row {header}: state {quote(title)} has two columns")
    for name, number in rows.items():
        if name not in columns:
            with located(f"row {number}"):
                raise unknown("state", name, titles.values())
    used = {side, *columns.values()}
    for number in rows.values():
        for place, cell in enumerate(grid.rows[number]):
            if place in used or not Numerals.is_number(cell):
                continue
            if place in titles:
                raise ModelError(f"state {quote(titles[place])} has a column but no row")
            raise ModelError(
                f"row {number}: a number has no state above it; is a comma splitting one?"
            )
    return columns
