"""A grid of cells from a DataFrame."""

from itertools import chain
from typing import Any

from markovsd.formats.tables.grid import Grid


def grid(frame: Any) -> Grid:
    """Take the index as a first column where it holds states or names."""
    named = any(name is not None for name in frame.index.names)
    if named or set(map(str, frame.index)) == set(map(str, frame.columns)):
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy()
    titles = [list(frame.columns.get_level_values(n)) for n in range(frame.columns.nlevels)]
    if titles[1:]:  # pandas names the empty cells of a header of several rows
        titles = [[None if str(t).startswith("Unnamed: ") else t for t in row] for row in titles]
    return Grid(chain(titles, (row.tolist() for row in cells)))
