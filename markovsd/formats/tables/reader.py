"""Find the table in a grid of cells, and make a model of it."""

from collections.abc import Iterable, Mapping
from typing import Any

from markovsd._common import time_units, values
from markovsd._common.errors import ModelError, listing
from markovsd._common.time_units import TimeUnit
from markovsd.formats.tables import headers
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.chains import arcs, rate_matrix, transition_list
from markovsd.formats.tables.equipment import equipment_columns, equipment_list
from markovsd.formats.tables.grid import Grid, Row
from markovsd.markov.chain import Chain
from markovsd.rbd.model.system import System


def read(grids: Iterable[Grid], given: Mapping[str, Any]) -> tuple[Chain | System, TimeUnit | None]:
    """Return the model in whichever grid holds a table, and its unit of time if that is known."""
    settings = dict(given)
    wanted = settings.pop("time_unit", None)
    parameters = values.mapping(settings.get("parameters"), "parameters")
    named = {name: value for name, value in parameters.items() if "." not in str(name)}
    unit = None if wanted is None else time_units.checked(wanted)
    amounts = Amounts(unit, values.parameter_values(named))
    grid, header = _find(grids, amounts)
    model: Chain | System
    if transition_list.is_header(grid.top[header]):
        model = arcs.chain_of(transition_list.read(grid, header, amounts), settings)
    elif _is_equipment(grid, header):
        model = equipment_list.system_of(equipment_columns.entries(grid, header, amounts), settings)
    else:
        model = arcs.chain_of(rate_matrix.read(grid, header, amounts), settings)
    amounts.warn_of_unclear_units()
    return model, amounts.unit


def _is_equipment(grid: Grid, header: int) -> bool:
    titled = equipment_columns.is_header(grid.top[header])
    return titled and rate_matrix.side_of(grid, header) is None


def _header(grid: Grid) -> int | None:
    """Return the first row that heads a table of any kind."""
    for number, row in grid.top.items():
        listed = transition_list.is_header(row) or equipment_columns.is_header(row)
        if listed or rate_matrix.side_of(grid, number) is not None:
            return number
    return None


def _find(grids: Iterable[Grid], amounts: Amounts) -> tuple[Grid, int]:
    """Return the grid that holds a table, and its header. Of a workbook's sheets, only one may."""
    found, seen = [], []
    for grid in grids:
        seen.append(grid)
        if (header := _header(grid)) is not None:
            found.append((grid, header))
            if not grid.sheet:
                break
    if len(found) > 1:  # a list of data beside a chain is not the model
        found = [table for table in found if not _is_equipment(*table)] or found
    rows = [(grid, number) for grid in seen for number in grid.top]
    found = found or [row for row in rows if rate_matrix.has_no_side(*row, amounts.parameters)]
    if not found:
        nearest = max((grid.top[number] for grid, number in rows), key=_known_titles, default=[])
        raise ModelError(
            "found neither a header with from, to and rate (or mean time), nor one with a tag and "
            "an MTBF (or failure rate), nor a square matrix with the states along its top"
            + (f"; the nearest is {listing(nearest)}" if nearest else "")
        )
    if len({grid.sheet for grid, _ in found}) > 1:
        names = listing(grid.sheet for grid, _ in found)
        raise ModelError(f"sheets {names} all hold a table; choose with sheet=")
    return found[0]


def _known_titles(row: Row) -> int:
    vocabularies = transition_list.WORDS, equipment_columns.WORDS
    return max(len(headers.headings(row, words)) for words in vocabularies)
