"""A chain as a table of transitions, or as a square matrix of rates."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from markovsd.errors import ModelError, ModelWarning, listing, located, quote, unknown, warn
from markovsd.formats.numerals import Numerals
from markovsd.formats.sheets import Grid
from markovsd.markov import reading, values
from markovsd.markov.arcs import edge_name
from markovsd.markov.chain import Chain, absorbing, assemble
from markovsd.markov.expressions import TIME, parse
from markovsd.markov.values import Value

HEADINGS = {
    "from": ("from", "source", "fromstate", "sourcestate", "statefrom", "src", "origin"),
    "to": ("to", "target", "tostate", "targetstate", "stateto", "dst", "destination"),
    "rate": ("rate", "rates", "transitionrate", "lambda", "λ", "intensity"),
    "mean time": ("meantime", "mean", "mtt", "meanduration", "mttf", "mttr", "mtbf"),
}
SEARCHED = 100  # rows, for the header


class Transition(NamedTuple):
    row: int
    source: Hashable
    target: Hashable
    rate: Value


def read(grids: Iterable[Grid], settings: Mapping[str, Any]) -> Chain:
    """Read the grid that holds a table. Of a workbook's sheets, only one may."""
    settings, found, nearest = dict(settings), [], []
    wanted = settings.pop("sheet", None)
    if wanted is not None:
        sheets = {grid.sheet: grid for grid in grids}
        if wanted not in sheets:
            raise unknown("sheet", wanted, sheets)
        grids = [sheets[wanted]]
    for grid in grids:
        header = next((n for n in islice(grid.rows, SEARCHED) if _is_header(grid, n)), None)
        nearest += [row for row in islice(grid.rows.values(), SEARCHED) if _columns(row)]
        found += [] if header is None else [(grid, header)]
        if found and not grid.sheet:
            break
    if not found:
        seen = (
            f"; the nearest is {listing(max(nearest, key=lambda row: len(_columns(row))))}"
            if nearest
            else ""
        )
        raise ModelError(
            "found neither a header with from, to and rate (or mean time), nor a square matrix "
            f"with the states along its top and its side{seen}"
        )
    if len(found) > 1:
        names = listing(grid.sheet for grid, _ in found)
        raise ModelError(f"sheets {names} all hold a table; choose with sheet=")
    grid, header = found[0]
    if _is_list(grid.rows[header]):
        return _chain([], list(_listed(grid, header)), settings)
    return _chain(*_square(grid, header), settings)


def _columns(header: list[Any]) -> dict[str, list[int]]:
    """Return the places of the known headings. A unit, as in "Rate (1/h)", is ignored."""
    columns: dict[str, list[int]] = {}
    for place, cell in enumerate(header):
        key = re.sub(
            r"[\W_]", "", re.split(r"[(\[/,]|[\s_](?:per|in)[\s_]", str(cell).casefold())[0]
        )
        for heading in (heading for heading, keys in HEADINGS.items() if key in keys):
            columns.setdefault(heading, []).append(place)
    return columns


def _is_list(header: list[Any]) -> bool:
    return len(columns := _columns(header)) > 2 and columns.keys() >= {"from", "to"}


def _is_header(grid: Grid, number: int) -> bool:
    return _is_list(grid.rows[number]) or _side(grid, number) is not None


def _cell(row: list[Any], place: int) -> Any:
    return row[place] if place < len(row) else None


def _state(cell: Any) -> Hashable:
    """Keep a name as it was typed. A spreadsheet's number 1 is the name "1", as in its CSV."""
    if cell is None:
        raise ModelError("the state is missing")
    return values.text(float(cell)) if values.is_number(cell) else str(cell)


def _listed(grid: Grid, header: int) -> Iterator[Transition]:
    titles, columns = grid.rows[header], _columns(grid.rows[header])
    for heading in "from", "to", "rate":
        if len(columns.get(heading, ())) > 1:
            alike = listing(titles[place] for place in columns[heading])
            raise ModelError(f"row {header}: {alike} mean the same; keep one")
    amounts = [*columns.get("rate", ()), *columns.get("mean time", ())]
    body = {number: row for number, row in grid.rows.items() if number > header and row != titles}
    numerals = Numerals((_cell(row, i) for row in body.values() for i in amounts), grid.delimiter)
    width = max(place for place, title in enumerate(titles) if title is not None) + 1

    def rate(number: int, place: int) -> Value:
        with located(f"row {number}, column {quote(titles[place])}"):
            cell, after = _cell(body[number], place), _cell(body[number], place + 1)
            spilt = place + 1 == width or any(cell is not None for cell in body[number][width:])
            if (
                grid.delimiter == ","
                and spilt
                and re.fullmatch(r"\d+,\d+([eE][-+]?\d+)?", f"{cell},{after}")
            ):
                raise ModelError(f"a comma splits {cell},{after} in two; write it with a point")
            if place in columns.get("rate", ()):
                return numerals.read(cell, "the rate", "zero or more")
            return values.reciprocal(numerals.read(cell, "the mean time", "positive"))

    for number, row in body.items():
        filled = [place for place in amounts if _cell(row, place) is not None]
        ends = [columns["from"][0], columns["to"][0]]
        if not filled and all(_cell(row, place) is None for place in ends):
            continue  # a remark in another column
        states = []
        for place in ends:
            with located(f"row {number}, column {quote(titles[place])}"):
                states.append(_state(_cell(row, place)))
        first, *others = (rate(number, place) for place in filled or amounts[:1])
        for other in others:
            if (
                isinstance(first, str)
                or isinstance(other, str)
                or abs(first - other) > 0.01 * first
            ):
                raise ModelError(
                    f"row {number}: {listing(titles[i] for i in filled)} disagree; fill in only one"
                )
        yield Transition(number, states[0], states[1], first)


def _side(grid: Grid, header: int) -> tuple[int, dict[Hashable, int]] | None:
    """Return the column of a matrix's row names and each state's column, if this is its top."""
    top = grid.rows[header]
    body = [row for number, row in grid.rows.items() if number > header]
    side = next((place for place, cell in enumerate(body[0]) if cell is not None), 0) if body else 0
    names = {
        _state(cell): place for place, cell in enumerate(top) if place > side and cell is not None
    }
    down_the_side = {_state(row[side]) for row in body if _cell(row, side) is not None}
    alike = len(names.keys() & down_the_side)
    return (side, names) if alike > 1 and 2 * alike > len(names) else None


def _square(grid: Grid, header: int) -> tuple[list[Hashable], list[Transition]]:
    side, columns = _side(grid, header) or (0, {})
    if len(columns) < sum(cell is not None for cell in grid.rows[header][side + 1 :]):
        raise ModelError(f"row {header}: a state has two columns")
    rows: dict[Hashable, int] = {}
    for number in (number for number in grid.rows if number > header):
        with located(f"row {number}"):
            name = _state(_cell(grid.rows[number], side))
            if name not in columns:
                raise unknown("state", name, columns)
            if rows.setdefault(name, number) != number:
                raise ModelError(f"state {quote(name)} has a row already")
            if any(cell is not None for cell in grid.rows[number][max(columns.values()) + 1 :]):
                raise ModelError(
                    "it has more cells than there are states; is a comma splitting a number?"
                )
    for name in columns.keys() - rows.keys():
        raise ModelError(f"state {quote(name)} has a column but no row")
    cells = {(i, j): _cell(grid.rows[rows[i]], columns[j]) for i in rows for j in columns}
    numerals, rates = Numerals(cells.values(), grid.delimiter), {}
    for (source, target), cell in cells.items():
        if cell not in (None, "-", "\N{EN DASH}", "\N{EM DASH}"):
            with located(f"row {rows[source]}, column {quote(target)}"):
                rates[source, target] = numerals.read(
                    cell, "the rate", "finite" if source == target else "zero or more"
                )
    if not any(isinstance(rate, str) for rate in rates.values()):
        reading.from_matrix(
            np.array([[rates.get((i, j), 0.0) for j in rows] for i in rows]), list(rows)
        )
    return list(rows), [
        Transition(rows[i], i, j, rate) for (i, j), rate in rates.items() if i != j and rate != 0
    ]


def _chain(
    states: list[Hashable], transitions: list[Transition], settings: dict[str, Any]
) -> Chain:
    if not transitions:
        raise ModelError("the table has no transitions")
    known = {*values.mapping(settings.get("parameters"), "parameters"), TIME, "pi"}
    graph, first_rows, repeats = nx.MultiDiGraph(), dict[object, int](), []
    graph.add_nodes_from(states)
    for row, source, target, rate in transitions:
        for name in sorted(parse(rate).names - known) if isinstance(rate, str) else ():
            raise ModelError(
                f"row {row}, rate of {edge_name(source, target)}: {quote(name)} is neither a "
                "number nor a parameter that was given a value"
            )
        if first_rows.setdefault((source, target), row) != row:
            repeats.append(
                f"rows {first_rows[source, target]} and {row} are both {edge_name(source, target)}"
            )
        graph.add_edge(source, target, rate=rate)
    if repeats:
        more = f" ({len(repeats) - 1} more such rows)" * (len(repeats) > 1)
        warn(ModelWarning(f"{repeats[0]}, so their rates add up{more}"))
    return assemble(*reading.from_graph(graph), **settings)


def rows_of(chain: Chain) -> list[tuple[object, ...]]:
    """Return the table of a chain, with the parameters' values filled in."""
    core, names = chain._core, [str(state) for state in chain.states]
    if len({name.strip() for name in names} - {""}) < len(names):
        raise ModelError("two states have the same name as text, or none; save as .toml")
    rates, rows = core.rates, list[tuple[object, ...]]([("from", "to", "rate")])
    if chain._course().varying:
        raise ModelError("a table holds constant rates; save as .toml")
    start = int(core.initial.argmax())
    arcs = sorted(
        zip(*(part.tolist() for part in rates.at(0).arcs()), strict=True),
        key=lambda a: (a[0] != start, a),
    )
    rows += [(names[source], names[target], rate) for source, target, rate in arcs]
    lost = {
        "initial state": core.initial[start] < 1 or not arcs or arcs[0][0] != start,
        "down states": (core.down != absorbing(core)).any(),
        "labels": core.space.labels,
        "rewards": core.rewards,
    }
    if any(lost.values()):
        what = ", ".join(name for name, is_lost in lost.items() if is_lost)
        warn(ModelWarning(f"a table holds only transitions, not the {what}; .toml keeps all"))
    return rows
