"""Read a table with a row for each transition."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from markovsd._common import values
from markovsd._common.errors import ModelError, ModelWarning, listing, located, quote, warn
from markovsd._common.values import Value
from markovsd.formats.tables.numerals import Numerals
from markovsd.formats.tables.sheets import Grid, cell_at, name_in

HEADINGS = {
    "from": ("from", "source", "fromstate", "sourcestate", "statefrom", "src", "origin"),
    "to": ("to", "target", "tostate", "targetstate", "stateto", "dst", "destination"),
    "rate": ("rate", "rates", "transitionrate", "lambda", "λ", "intensity"),
    "mean time": ("meantime", "mean", "mtt", "meanduration", "mttf", "mttr", "mtbf"),
}
AGREEMENT = 0.01  # between a rate and a mean time in one row, which may both be rounded
_UNIT = re.compile(r"[(\[/,]|[\s_](?:per|in)[\s_]")
_SPLIT_NUMBER = re.compile(r"\d+,\d+([eE][-+]?\d+)?")


class Transition(NamedTuple):
    """A transition, with the row that it came from."""

    row: int
    source: str
    target: str
    rate: Value


def columns_of(header: list[Any]) -> dict[str, list[int]]:
    """Return the places of the known headings. A unit, as in "Rate (1/h)", is ignored."""
    columns: dict[str, list[int]] = {}
    for place, cell in enumerate(header):
        key = re.sub(r"[\W_]", "", _UNIT.split(str(cell).casefold())[0])
        for heading in (heading for heading, keys in HEADINGS.items() if key in keys):
            columns.setdefault(heading, []).append(place)
    return columns


def is_header(row: list[Any]) -> bool:
    """Tell whether a row names the source, the target and a rate or a time."""
    return columns_of(row).keys() > {"from", "to"}


def read(grid: Grid, header: int) -> Iterator[Transition]:
    """Yield the transition of each row beneath a header."""
    titles, columns = grid.rows[header], columns_of(grid.rows[header])
    for heading in "from", "to", "rate":
        if len(columns.get(heading, ())) > 1:
            alike = listing(titles[place] for place in columns[heading])
            raise ModelError(f"row {header}: {alike} mean the same; keep one")
    ends = [*columns["from"], *columns["to"]]
    amounts = [*columns.get("rate", ()), *columns.get("mean time", ())]
    body = {number: row for number, row in grid.below(header).items() if row != titles}
    numerals = Numerals((cell_at(row, i) for row in body.values() for i in amounts), grid.delimiter)

    def state(number: int, place: int) -> str:
        with located(f"row {number}, column {quote(titles[place])}"):
            return name_in(cell_at(body[number], place))

    def rate(number: int, place: int) -> Value:
        with located(f"row {number}, column {quote(titles[place])}"):
            if grid.delimiter == ",":
                _check_whole(titles, body, number, place)
            cell = cell_at(body[number], place)
            if place in columns.get("rate", ()):
                return numerals.read(cell, "the rate", "zero or more")
            return values.reciprocal(numerals.read(cell, "the mean time", "positive"))

    for number, row in body.items():
        filled = [place for place in amounts if cell_at(row, place) is not None]
        of_units = number == header + 1 and not any(numerals.is_number(row[i]) for i in filled)
        if (of_units or not filled) and all(cell_at(row, place) in (None, "-") for place in ends):
            continue  # the units beneath the header, or a remark in another column
        source, target = (state(number, place) for place in ends)
        first, *others = (rate(number, place) for place in filled or amounts[:1])
        if not all(_agree(first, other) for other in others):
            both = listing(titles[place] for place in filled)
            raise ModelError(f"row {number}: {both} disagree; fill in only one")
        yield Transition(number, source, target, first)


def _check_whole(titles: list[Any], body: dict[int, list[Any]], number: int, place: int) -> None:
    """Catch a number whose own comma was taken for the delimiter."""
    row = body[number]
    joined = f"{cell_at(row, place)},{cell_at(row, place + 1)}"
    if not _SPLIT_NUMBER.fullmatch(joined):
        return
    width = 1 + max(column for column, title in enumerate(titles) if title is not None)
    if place + 1 == width or any(cell is not None for cell in row[width:]):
        raise ModelError(f"a comma splits {joined} in two; write it without one")
    beside = (cell_at(other, place + 1) for other in islice(body.values(), 100))
    if not columns_of(titles[place + 1 : place + 2]) and not all(map(Numerals.is_number, beside)):
        warn(ModelWarning(f"row {number}: {joined} is read as two cells; is it one number?"))


def _agree(first: Value, second: Value) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return abs(first - second) <= AGREEMENT * first
