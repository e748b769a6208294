"""A column of a table, in which a repeated cell is parsed only once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovsd._common.arrays import Integers, Mask


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds ``cells[codes[i]]``. Every cell is in some row, and two may be equal."""

    cells: list[Any]
    codes: Integers

    @classmethod
    def of(cls, cells: list[Any]) -> "Column":
        """Build a column with a separate cell for each row."""
        return cls(cells, np.arange(len(cells)))

    def __getitem__(self, row: int) -> Any:
        return self.cells[self.codes[row]]

    def head(self, count: int) -> list[Any]:
        """Return the cells of the first rows."""
        return [self.cells[code] for code in self.codes[:count].tolist()]

    def where(self, holds: Callable[[Any], bool]) -> Mask:
        """Return the rows whose cell passes a test."""
        return np.fromiter(map(holds, self.cells), bool, len(self.cells))[self.codes]

    def only(self, rows: Mask) -> "Column":
        """Return the column with some of its rows."""
        used = np.bincount(self.codes[rows], minlength=len(self.cells)) > 0
        cells = [self.cells[code] for code in np.flatnonzero(used).tolist()]
        return Column(cells, (np.cumsum(used) - 1)[self.codes[rows]])


def first_rows(codes: Integers, count: int) -> Integers:
    """Return the first row in which each of `count` codes occurs."""
    first = np.full(count, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first
