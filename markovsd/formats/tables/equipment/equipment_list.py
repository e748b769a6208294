"""Build a system from an equipment list: a group for each row or named set of rows, in series."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, check_known, located, quote
from markovsd.formats.tables.equipment import plausibility, redundancy, unstated
from markovsd.formats.tables.equipment.entries import Entry
from markovsd.formats.tables.equipment.redundancy import Redundancy, shared
from markovsd.formats.tables.equipment.units import spare_parts_of, units_of
from markovsd.formats.tables.reading import Account, GroupRead, row_numbers
from markovsd.rbd.model.block import MOST_COPIES, Block
from markovsd.rbd.model.causes import CommonCause
from markovsd.rbd.model.dynamic import Standby, Switch
from markovsd.rbd.model.groups import KOutOfN, Parallel, Series
from markovsd.rbd.model.maintenance import SpareParts
from markovsd.rbd.model.system import Demand, System
from markovsd.rbd.model.units import Unit


def highest_demand(settings: Mapping[str, Any]) -> float | None:
    """Return the highest level of the demand in the user's settings, if there is one."""
    if (given := settings.get("demand")) is None:
        return None
    named = values.mapping(settings.get("parameters"), "parameters")
    demand = given if isinstance(given, Demand) else Demand(given)
    return float(max(demand.bound(named).levels))


def system_of(
    entries: list[Entry], settings: Mapping[str, Any], demand: float | None, account: Account
) -> System:
    """Build the system, and note each group and each doubt. The `settings` are its arguments."""
    entries = _installed(plausibility.without_totals(entries, account), account)
    groups = _groups(entries, demand is not None)
    blocks, causes, spare_parts = [], [], []
    rows: dict[str, int] = {}  # of each tag and each unit
    for group in groups:
        units = []
        for entry, count in zip(group.entries, group.counts, strict=True):
            with located(f"row {entry.number}"):
                copies = units_of(entry, count)
                _add_names(entry, copies, rows)
                spare_parts += spare_parts_of(entry, copies)
            units += copies
        with located(f"row {group.first_row}"):
            blocks.append(_block(group, units))
            if (beta := shared(group.entries, "beta")) and len(units) > 1:
                causes.append(CommonCause(units, beta))
        account.groups.append(_in_words(group))
    whole = blocks[0] if len(blocks) == 1 else Series(blocks)
    system = _configured(whole, causes, spare_parts, dict(settings))
    unstated.check(groups, demand, account)
    plausibility.check(entries, account)
    return system


def _installed(entries: list[Entry], account: Account) -> list[Entry]:
    """Return the entries without those of which there are none."""
    kept = []
    for entry in entries:
        if 0 in (entry.stated.get("count"), entry.stated.get("count_in_series")):
            account.skip(entry.number, [entry.name], "a quantity of 0")
        else:
            kept.append(entry)
    if not kept:
        raise ModelError("the list has no equipment")
    return kept


def _groups(entries: list[Entry], has_demand: bool) -> list[Redundancy]:
    by_group: dict[object, list[Entry]] = {}
    for entry in entries:
        by_group.setdefault(entry.stated.get("group", entry.number), []).append(entry)
    numbers_count = any(entry.stated.get("standby_number", 0) > 1 for entry in entries)
    groups = []
    for members in by_group.values():
        with located(f"row {members[0].number}"):
            groups.append(redundancy.of_group(members, numbers_count, has_demand))
    return groups


def _add_names(entry: Entry, units: list[Unit], rows: dict[str, int]) -> None:
    """Note the row of an entry's name and of its units' names, which no other row may have."""
    for name in entry.name, *(unit.name for unit in units):
        if rows.setdefault(name, entry.number) != entry.number:
            remedy = "rename one, or say which column has the tags with columns={TITLE: 'tag'}"
            raise ModelError(f"{quote(name)} is in row {rows[name]} too; {remedy}")
    if len(rows) > MOST_COPIES:
        raise ModelError(f"the list holds over {MOST_COPIES:,} units")


def _block(group: Redundancy, units: list[Unit]) -> Block:
    """Return the block of a group's units."""
    columns = {"probability": "switch_probability", "delay": "delay"}
    changeover = {key: shared(group.entries, column) for key, column in columns.items()}
    if group.running < len(units):
        switch = {key: value for key, value in changeover.items() if value is not None}
        needed = None if group.needed == group.running else group.needed
        settings: dict[str, Any] = {"k": group.running, "needed": needed, "name": group.name}
        if (switch_back := shared(group.entries, "switch_back")) is not None:
            settings["switch_back"] = switch_back
        return Standby(units, switch=Switch(**switch) if switch else None, **settings)
    if len(units) == 1:
        return units[0]
    if group.needed == 1:
        return Parallel(units, name=group.name)
    return KOutOfN(group.needed, units, name=group.name)


def _in_words(group: Redundancy) -> GroupRead:
    """Say a group back, as in "Feed: 2 installed, 1 needed, cold standby"."""
    parts = [f"{group.installed} installed", f"{group.needed} needed"]
    if group.running < group.installed:
        is_warm = any(entry.stated.get("dormant") for entry in group.entries)
        parts += [f"{group.running} running"] * (group.running != group.needed)
        parts.append("warm standby" if is_warm else "cold standby")
    elif group.installed > 1:
        parts.append("all running")
    members = [entry.name for entry in group.entries]
    listed = f" ({', '.join(members)})" if members != [group.name] else ""
    descriptions = dict.fromkeys(entry.description for entry in group.entries if entry.description)
    rows = row_numbers(sorted(entry.number for entry in group.entries)).partition(" ")[2]
    return GroupRead(rows, f"{group.name}: {', '.join(parts)}{listed}", "; ".join(descriptions))


def _configured(
    block: Block, causes: list[CommonCause], spare_parts: list[SpareParts], settings: dict[str, Any]
) -> System:
    """Build the system, adding the user's common causes and spare parts to those of the list."""
    check_known("argument of a System", settings, [f.name for f in dataclasses.fields(System)][1:])
    given = values.mapping(settings.pop("parameters", None), "parameters")
    paths = {name: given.pop(name) for name in list(given) if "." in str(name)}
    trades = dict.fromkeys(unit.crew for unit in block.all_units if unit.crew)
    if trades and not hasattr(settings.get("crews"), "items"):
        example = ", ".join(f"{trade!r}: 1" for trade in trades)
        raise ModelError(f"the list names trades; say how many each has, as in crews={{{example}}}")
    for name, listed in ("common_causes", causes), ("spare_parts", spare_parts):
        more = settings.get(name, ())
        settings[name] = [*listed, *(more if isinstance(more, list | tuple) else [more])]
    system = System(block, parameters=given, **settings)
    return system.replace(parameters=paths) if paths else system
