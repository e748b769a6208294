"""Find the table in a grid of cells, make a model of it, and give an account of the reading."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from markovsd._common import time_units, values
from markovsd._common.errors import ModelError, held_warnings, listing
from markovsd.formats.tables import headers
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.chains import arcs, rate_matrix, transition_list
from markovsd.formats.tables.equipment import equipment_list, header, titles
from markovsd.formats.tables.equipment.entries import ListReader
from markovsd.formats.tables.grid import Grid, Row
from markovsd.formats.tables.headers import Vocabulary
from markovsd.formats.tables.reading import Account, TableReading
from markovsd.markov.chain import Chain
from markovsd.rbd.model.system import System


class _Vocabularies(NamedTuple):
    """The titles of both kinds of list, with those that the user stated."""

    transitions: Vocabulary
    equipment: Vocabulary


def read(grids: Iterable[Grid], given: Mapping[str, Any]) -> TableReading:
    """Return the reading of whichever grid holds a table. Once one is found, errors are in that."""
    settings = dict(given)
    wanted = settings.pop("time_unit", None)
    stated = headers.checked_columns(settings.pop("columns", None))
    words = _Vocabularies(transition_list.WORDS.stating(stated), titles.WORDS.stating(stated))
    parameters = values.mapping(settings.get("parameters"), "parameters")
    named = {name: value for name, value in parameters.items() if "." not in str(name)}
    unit = None if wanted is None else time_units.checked(wanted)
    amounts, account = Amounts(unit, values.parameter_values(named)), Account()
    model, error = None, None
    with held_warnings() as held:
        grid, number = _find(grids, words, amounts)
        try:
            model = _model(grid, number, words, amounts, settings, account)
            amounts.warn_of_unclear_units()
        except ModelError as refusal:
            error = str(refusal) + _unused_columns(account)
    doubts = tuple(dict.fromkeys([*map(str, held), *account.doubts()]))
    time_unit = wanted or (amounts.unit and time_units.name_of(amounts.unit))
    reading = TableReading(None, error, doubts, time_unit, account)
    return replace(
        reading, model=model.with_reading(reading) if isinstance(model, System) else model
    )


def _model(
    grid: Grid,
    number: int,
    words: _Vocabularies,
    amounts: Amounts,
    settings: Mapping[str, Any],
    account: Account,
) -> Chain | System:
    if transition_list.is_header(grid.top[number], words.transitions) or number == _timed_header(
        grid, words
    ):
        found = transition_list.read(grid, number, words.transitions, amounts, account)
    elif _is_equipment(grid, number, words):
        demand = equipment_list.highest_demand(settings)
        entries = ListReader(grid, words.equipment, amounts, demand, account).entries(number)
        return equipment_list.system_of(entries, settings, demand, account)
    else:
        try:
            found = rate_matrix.read(grid, number, words.transitions, amounts, account)
        except ModelError:  # a row of data under unknown titles can look like a matrix's header
            above = [row for line, row in grid.top.items() if line < number and all(row)]
            if any(map(header.is_all_text, above)) and not header.is_all_text(grid.top[number]):
                raise _no_table(above, words) from None
            raise
    return arcs.chain_of(found, settings)


def _unused_columns(account: Account) -> str:
    """Return the columns that were not understood, as they may be the cause of an error."""
    if not account.unused_titles:
        return ""
    example = headers.columns_entry(account.unused_titles[0], "...")
    return f". Not understood: {listing(account.unused_titles)}; give a meaning with {example}"


def _is_equipment(grid: Grid, number: int, words: _Vocabularies) -> bool:
    titled = header.read(grid.top, number, words.equipment).is_complete
    return titled and rate_matrix.side_of(grid, number) is None


def _header(grid: Grid, words: _Vocabularies) -> int | None:
    """Return the first row that heads a table of any kind, in the usual words."""
    for number, row in grid.top.items():
        listed = transition_list.is_header(row, words.transitions)
        if listed or header.is_header(row, words.equipment):
            return number
        if rate_matrix.side_of(grid, number) is not None:
            # Numbered states under a header of times may look like a matrix.
            return number if number < (_timed_header(grid, words) or number + 1) else None
    return None


def _timed_header(grid: Grid, words: _Vocabularies) -> int | None:
    """Return the first row that heads transitions with times. Any other table comes first."""
    rows = grid.top.items()
    return next(
        (n for n, row in rows if transition_list.is_timed_header(row, words.transitions)), None
    )


def _unusual_header(grid: Grid, words: _Vocabularies) -> int | None:
    """Return the first row that heads an equipment list in other words, or with the next row."""
    texts = [number for number, row in grid.top.items() if header.is_all_text(row)]
    found = [number for number in texts if _is_equipment(grid, number, words)]
    named = [n for n in found if header.read(grid.top, n, words.equipment).names]
    return next(iter(named or found), None)


def _find(grids: Iterable[Grid], words: _Vocabularies, amounts: Amounts) -> tuple[Grid, int]:
    """Return the grid that holds a table, and its header. Of a workbook's sheets, only one may."""
    found, seen = [], []
    for grid in grids:
        seen.append(grid)
        if (number := _header(grid, words)) is not None:
            found.append((grid, number))
            if not grid.sheet:
                break
    if len(found) > 1:  # a list of data beside a chain is not the model
        found = [table for table in found if not _is_equipment(*table, words)] or found
    rows = [(grid, number) for grid in seen for number in grid.top]
    timed = [] if found else [(grid, n) for grid in seen if (n := _timed_header(grid, words))]
    untimed = (row for row in rows if all(row[0] is not grid for grid, _ in timed))
    found = found or [row for row in untimed if rate_matrix.has_no_side(*row, amounts.parameters)]
    found = found or [(grid, n) for grid in seen if (n := _unusual_header(grid, words))]
    found = found or timed
    if not found:
        raise _no_table([grid.top[number] for grid, number in rows], words)
    if len({grid.sheet for grid, _ in found}) > 1:
        names = listing(grid.sheet for grid, _ in found)
        raise ModelError(f"sheets {names} all hold a table; choose with sheet=")
    return found[0]


def _no_table(rows: list[Row], words: _Vocabularies) -> ModelError:
    """Return the error for a file with no header, which names the row that is most like one."""

    def likeness(row: Row) -> tuple[bool, int, int]:
        known = max(len(headers.headings(row, vocabulary)) for vocabulary in words)
        return header.is_all_text(row), known, sum(cell is not None for cell in row)

    message = (
        "found neither a header with from, to and rate (or mean time), nor one with a tag and "
        "an MTBF (or failure rate), nor a square matrix with the states along its top"
    )
    if nearest := max(rows, key=likeness, default=[]):
        shown = listing((cell for cell in nearest if cell is not None), 12)
        message += f"; the nearest is {shown}; {header.missing_columns(nearest, words.equipment)}"
    return ModelError(message)
