"""The columns of an equipment list, and the reading of their cells."""

import re
from collections.abc import Iterator
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.fields import declared
from markovsd.formats.tables import amounts, headers
from markovsd.formats.tables.amounts import Amounts
from markovsd.formats.tables.grid import BLANKS, Grid, Row, cell_at, check_readable, name_in
from markovsd.formats.tables.headers import Heading
from markovsd.formats.tables.numerals import Numerals, check_decimal_comma
from markovsd.rbd.model.units import Unit


def _unit_fields(column: str) -> dict[str, str]:
    """Return the fields of a unit that have this kind of column, each with no further titles."""
    return {name: "" for name, field in declared(Unit).items() if field.kind.column == column}


# Each meaning is also a title. The first of these that a list has names its units.
NAMES = {
    "tag": "tag no, tag number, tag id, equipment tag",
    "name": "equipment name, unit name, component name, item name, asset name",
    "equipment": "component, asset, equipment id, device",
    "unit": "",
    "item": "",
    "id": "",
}
TEXTS = {"group": "group name, redundancy group", "crew": "trade, repair crew, craft"}
WHOLE_NUMBERS = _unit_fields("whole number") | {
    "count": "qty, quantity, n, installed, number installed, number of units, no of units, units",
    "needed": "required, need, k, number required, number needed, min required, minimum required, "
    "units required, units needed, qty required",
    "running": "duty, number running, operating, in service",
    "stock": "spare parts, spares in stock, parts in stock, spares held",
}
RATES = _unit_fields("rate") | {
    "failure": f"{headers.FAILURE_RATE}, λdu, lambda du",
    "repair": headers.REPAIR_RATE,
    "dormant": "dormant rate, dormant failure rate, standby failure rate",
}
TIMES = _unit_fields("time") | {
    "mttf": headers.MTTF,
    "mttr": headers.MTTR,
    "scale": "weibull scale, eta, η, weibull eta, characteristic life",
    "test": "test interval, proof test, proof test interval",
    "overhaul_every": "overhaul, overhaul interval, pm interval, turnaround, turnaround interval",
    "overhaul_age": "",
    "overhaul_duration": "pm duration, turnaround duration",
    "delay": "switch delay, changeover time, switchover time",
    "lead_time": "",
}
SHARES = _unit_fields("share") | {
    "start_probability": "probability of starting, start reliability",
    "fail_to_start": "failure to start, fts, probability of failure to start",
    "switch_probability": "",
    "coverage": "test coverage, proof test coverage",
    "diagnostic_coverage": "dc",
    "beta": "β, beta factor, ccf, ccf beta, common cause, common cause beta",
}
NUMBERS = _unit_fields("number") | {
    "shape": "weibull shape, weibull beta, weibull β",
    "capacity": "unit capacity, capacity each",
    "cost": "unit cost",
    "repair_cost": "cost per repair, cost per failure",
    "overhaul_cost": "pm cost",
}
OTHERS = {
    "standby": "stand by, standby type",
    "switch_back": "",
    "voting": "redundancy, configuration, architecture",
}
_TITLES = NAMES | TEXTS | WHOLE_NUMBERS | RATES | TIMES | SHARES | NUMBERS | OTHERS
WORDS = headers.vocabulary(
    {meaning: f"{meaning},{more}".strip(",") for meaning, more in _TITLES.items()}
)
FAILURES = {"failure", "mttf", "scale", "reliability", "unreliability"}

_STANDBY_WORDS = re.compile("yes|y|true|1|x|ja|oui|spare|cold|warm|(cold|warm)?standby")
_RUNNING_WORDS = re.compile("no|n|false|0|nein|non|duty|active|running|hot(standby)?")


def is_header(row: Row) -> bool:
    """Return whether a row names the equipment and how it fails."""
    meanings = {column.meaning for column in headers.headings(row, WORDS)}
    return bool(meanings & NAMES.keys() and meanings & FAILURES)


def entries(grid: Grid, header: int, reader: Amounts) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the number of each row, and the values of its filled cells by their meanings."""
    titles, rows = grid.top[header], grid.rows(header)
    found = headers.headings(titles, WORDS)
    beside = amounts.unit_columns(titles, [c for c in found if c.meaning in RATES | TIMES])
    not_units = [column for column in found if column.place not in beside.values()]
    name, columns = _name_and_other_columns(not_units, header)
    if stated := amounts.with_units(columns, rows.get(header + 1, []), [name]):
        columns = stated
        del rows[header + 1]
    width = max([len(titles), *map(len, rows.values())])
    rows = {
        number: row + [None] * (width - len(row))
        for number, row in rows.items()
        if _is_entry(row, name, columns)
    }
    numeric = [column.place for column in columns if column.meaning not in TEXTS | OTHERS]
    numerals = Numerals((row[place] for row in rows.values() for place in numeric), grid.delimiter)
    by_place = [list(cells) for cells in zip(*rows.values(), strict=True)]
    for number, row in rows.items():
        with located(f"row {number}, column {quote(name.title)}"):
            entry = {"name": name_in(row[name.place], "name")}
        for column in columns:
            if row[column.place] in BLANKS:
                continue
            with located(f"row {number}, column {quote(column.title)}"):
                if grid.delimiter == "," and column.place in numeric:
                    after = by_place[min(column.place + 1, width - 1)]
                    check_decimal_comma(titles, row, column.place, after, WORDS, number)
                with_unit = amounts.in_row(column, row, beside)
                entry[column.meaning] = _read(row[column.place], with_unit, numerals, reader)
        yield number, entry
    used = {column.place for column in found} | {*beside.values()}
    for place, cells in enumerate(by_place):
        if place not in used:
            headers.report_unused(place, cell_at(titles, place), cells, WORDS)


def _name_and_other_columns(found: list[Heading], header: int) -> tuple[Heading, list[Heading]]:
    """Return the column of names, and the others. Beside a scale, beta is Weibull's shape."""
    names = [column for meaning in NAMES for column in found if column.meaning == meaning]
    if not names:
        raise ModelError(f"row {header}: no column is titled tag or name")
    meanings = {column.meaning for column in found}
    columns = []
    for column in found:
        plain_beta = headers.key(column.title) in ("beta", "β")
        if plain_beta and "scale" in meanings and "shape" not in meanings:
            columns.append(column._replace(meaning="shape"))
        elif column.meaning not in NAMES:
            columns.append(column)
    for meaning in dict.fromkeys(column.meaning for column in columns):
        headers.check_single([column for column in columns if column.meaning == meaning], header)
    return names[0], columns


def _is_entry(row: Row, name: Heading, columns: list[Heading]) -> bool:
    """Return whether a row is equipment, and not a remark, a total or a repeated header."""
    first = cell_at(row, name.place)
    filled = [column for column in columns if cell_at(row, column.place) not in BLANKS]
    if first == name.title or (first is None and not filled):
        return False
    return not headers.is_remark(first, bool(filled))


def _read(cell: Any, column: Heading, numerals: Numerals, reader: Amounts) -> Any:
    """Return a cell's value, by the kind of its column."""
    meaning = column.meaning
    check_readable(cell)
    if meaning in TEXTS:
        return name_in(cell, meaning)
    if meaning in OTHERS:
        return str(cell) if meaning == "voting" else _is_standby(cell)
    if meaning in RATES or meaning in TIMES:
        allowed: Any = "positive" if meaning in ("mttf", "scale") else "zero or more"
        return reader.read(numerals, cell, column, meaning in RATES, allowed)
    has_percent = isinstance(cell, str) and cell.endswith("%")
    number = numerals.read(cell[:-1].strip() if has_percent else cell, meaning, "zero or more")
    if meaning in WHOLE_NUMBERS:
        return values.whole_number(number, meaning, 0 if meaning == "stock" else 1)
    in_percent = meaning in SHARES and (has_percent or "%" in column.title + column.unit)
    return values.product(amounts.respelled(number, reader.parameters), 0.01 if in_percent else 1)


def _is_standby(cell: Any) -> bool:
    word = headers.key(values.text(cell) if isinstance(cell, float) else cell)
    if not (_STANDBY_WORDS.fullmatch(word) or _RUNNING_WORDS.fullmatch(word)):
        raise ModelError(f"write yes or no, not {quote(cell)}")
    return bool(_STANDBY_WORDS.fullmatch(word))
