"""Find the table in a grid of cells, and make a chain of it."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import networkx as nx

from markovsd._common import values
from markovsd._common.errors import ModelError, ModelWarning, listing, quote, unknown, warn
from markovsd._common.expressions import TIME, parse
from markovsd.formats.tables import rate_matrix, transition_list
from markovsd.formats.tables.sheets import Grid
from markovsd.formats.tables.transition_list import Transition
from markovsd.markov import reading
from markovsd.markov.chain import Chain, assemble
from markovsd.markov.transitions import edge_name

SEARCHED = 100  # rows, for the header


def read(grids: Iterable[Grid], settings: Mapping[str, Any]) -> Chain:
    """Return the chain in whichever grid holds a table."""
    settings = dict(settings)
    if (wanted := settings.pop("sheet", None)) is not None:
        sheets = {grid.sheet: grid for grid in grids}
        if wanted not in sheets:
            raise unknown("sheet", wanted, sheets)
        grids = [sheets[wanted]]
    grid, header = _find(grids)
    if transition_list.is_header(grid.rows[header]):
        return _chain([], list(transition_list.read(grid, header)), settings)
    return _chain(*rate_matrix.read(grid, header), settings)


def _find(grids: Iterable[Grid]) -> tuple[Grid, int]:
    """Return the grid that holds a table, and its header. Of a workbook's sheets, only one may."""
    found, nearest = [], list[Any]()
    for grid in grids:
        for number, row in islice(grid.rows.items(), SEARCHED):
            if transition_list.is_header(row) or rate_matrix.side_of(grid, number) is not None:
                found.append((grid, number))
                break
            nearest = max(nearest, row, key=lambda row: len(transition_list.columns_of(row)))
        if found and not grid.sheet:
            break
    if not found:
        raise ModelError(
            "found neither a header with from, to and rate (or mean time), nor a square matrix "
            "with the states along its top and its side"
            + (f"; the nearest is {listing(nearest)}" if nearest else "")
        )
    if len(found) > 1:
        names = listing(grid.sheet for grid, _ in found)
        raise ModelError(f"sheets {names} all hold a table; choose with sheet=")
    return found[0]


def _chain(states: list[str], transitions: list[Transition], settings: dict[str, Any]) -> Chain:
    """Build the chain, and warn of rows that add up."""
    if not transitions:
        raise ModelError("the table has no transitions")
    known = {*values.mapping(settings.get("parameters"), "parameters"), TIME, "pi"}
    graph, first_rows, repeats = nx.MultiDiGraph(), dict[object, int](), []
    graph.add_nodes_from(states)
    for row, source, target, rate in transitions:
        if isinstance(rate, str) and (strange := parse(rate).names - known):
            raise ModelError(
                f"row {row}, rate of {edge_name(source, target)}: {quote(min(strange))} is "
                "neither a number nor a parameter that was given a value"
            )
        if first_rows.setdefault((source, target), row) != row:
            repeats.append(
                f"rows {first_rows[source, target]} and {row} are both {edge_name(source, target)}"
            )
        graph.add_edge(source, target, rate=rate)
    if repeats:
        more = f" ({len(repeats) - 1} more such rows)" if len(repeats) > 1 else ""
        warn(ModelWarning(f"{repeats[0]}, so their rates add up{more}"))
    return assemble(*reading.from_graph(graph), **settings)
