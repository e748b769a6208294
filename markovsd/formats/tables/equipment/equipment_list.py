"""Build a system from an equipment list: a group for each row or named set of rows, in series."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from markovsd._common import values
from markovsd._common.errors import ModelError, ModelWarning, check_known, located, quote, warn
from markovsd.distributions.lifetimes import Fixed, Weibull
from markovsd.formats.tables.equipment.equipment_columns import FAILURES
from markovsd.formats.tables.headers import AGREEMENT
from markovsd.rbd.model.block import MOST_COPIES, Block
from markovsd.rbd.model.causes import CommonCause
from markovsd.rbd.model.dynamic import Standby, Switch
from markovsd.rbd.model.groups import KOutOfN, Parallel, Series
from markovsd.rbd.model.maintenance import Overhaul, ProofTest, SpareParts
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit

UNIT_ARGUMENTS = [field.name for field in dataclasses.fields(Unit)]
FULL_LOAD = 99  # percent, so that 3 x 33 % counts as enough


class _Line(NamedTuple):
    """A row: its number, its values, and its units."""

    number: int
    entry: dict[str, Any]
    units: list[Unit]


def system_of(entries: Iterable[tuple[int, dict[str, Any]]], settings: Mapping[str, Any]) -> System:
    """Build the system. The user's `settings` are its arguments."""
    groups: dict[object, list[_Line]] = {}
    rows: dict[str, int] = {}  # of each tag and each unit
    for number, entry in entries:
        with located(f"row {number}"):
            entry = _with_voting(entry)
            if settings.get("demand") is not None:
                entry = _with_part_load(entry)
            line = _Line(number, entry, _units(entry))
            for name in entry["name"], *(unit.name for unit in line.units):
                if rows.setdefault(name, number) != number:
                    raise ModelError(f"{quote(name)} is in row {rows[name]} too; rename one")
            if len(rows) > MOST_COPIES:
                raise ModelError(f"the list holds over {MOST_COPIES:,} units")
        groups.setdefault(entry.get("group", number), []).append(line)
    if not groups:
        raise ModelError("the list has no equipment")
    blocks, causes, spare_parts = [], [], []
    for lines in groups.values():
        with located(f"row {lines[0].number}"):
            blocks.append(_group(lines))
            causes += _causes(lines)
        for line in lines:
            with located(f"row {line.number}"):
                spare_parts += _spare_parts(line)
    whole = blocks[0] if len(blocks) == 1 else Series(blocks)
    return _configured(whole, causes, spare_parts, dict(settings))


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


def _with_voting(entry: dict[str, Any]) -> dict[str, Any]:
    """Return the entry with 2oo3, 2 of 3, 3 x 50 % or N+1 as a count and a number needed."""
    if "voting" not in entry:
        return entry
    text = "".join(entry["voting"].casefold().split()).replace("\N{MULTIPLICATION SIGN}", "x")
    if match := re.fullmatch(r"(\d{1,5})(?:oo|-?(?:out-?)?of-?|/)(\d{1,5})", text):
        found = {"needed": int(match[1]), "count": int(match[2])}
    elif match := re.fullmatch(r"(\d{1,5})x([1-9]\d{0,2})%", text):
        found = {"needed": -(-FULL_LOAD // int(match[2])), "count": int(match[1])}
    elif (match := re.fullmatch(r"n(?:\+(\d{1,5}))?", text)) and "count" in entry:
        found = {"needed": entry["count"] - int(match[1] or 0)}
    else:
        raise ModelError(f"{quote(entry['voting'])} is not of the form 2oo3, 3 x 50 % or N+1")
    if "group" in entry:  # whose rows share the count
        found.pop("count", None)
    if any(entry.get(name, value) != value for name, value in found.items()):
        raise ModelError(f"{quote(entry['voting'])} disagrees with the count or the number needed")
    return entry | found


def _with_part_load(entry: dict[str, Any]) -> dict[str, Any]:
    """Let one of 3 x 50 % still deliver its half. The demand decides whether that is enough."""
    if "%" not in entry.get("voting", "") or "capacity" not in entry:
        return entry
    running = {"running": entry["needed"]} if entry.get("standby") else {}
    return running | entry | {"needed": 1}


def _units(entry: dict[str, Any]) -> list[Unit]:
    """Return a row's identical units."""
    given = {name: entry[name] for name in UNIT_ARGUMENTS if name in entry}
    if not entry.keys() & FAILURES:
        if not entry.keys() & {"overhaul_every", "overhaul_age"}:  # or else it is a turnaround
            advice = "if it never fails, give it a failure rate of 0"
            raise ModelError(f"{quote(entry['name'])} has no failure rate or MTBF; {advice}")
        given["failure"] = 0
    for rate, mean in ("failure", "mttf"), ("repair", "mttr"):
        numbers = all(values.is_number(given.get(key)) for key in (rate, mean))
        if numbers and abs(given[rate] * given[mean] - 1) <= AGREEMENT:  # one restates the other
            del given[rate]
    if given.get("mttr") == 0:
        given |= {"mttr": None, "repair": given.get("repair", Fixed(0))}
    if "shape" in entry or "scale" in entry:
        given |= {"mttf": None, "failure": _weibull(entry)}
    if "fail_to_start" in entry:
        if "start_probability" in entry:
            raise ModelError("give the probability of starting or that of failing to, not both")
        given["start_probability"] = values.complement(entry["fail_to_start"])
    coverages = {key: entry[key] for key in ("coverage", "diagnostic_coverage") if key in entry}
    if "test" in entry:
        given["test"] = ProofTest(entry["test"], **coverages)
    elif coverages:
        raise ModelError("a coverage needs a test interval")
    plan = {key.removeprefix("overhaul_"): entry[key] for key in entry if "overhaul_" in key}
    unit = Unit(**given, overhaul=Overhaul(**plan) if plan else None)
    count = entry.get("count", 1)
    return [unit] if count == 1 else unit.copies(count, separator="/" * unit.name[-1].isdigit())


def _weibull(entry: dict[str, Any]) -> Weibull:
    """Return the Weibull distribution with a shape and either a scale or a mean."""
    sizes = entry.keys() & {"scale", "mttf", "failure"}
    if "shape" not in entry or sizes not in ({"scale"}, {"mttf"}):
        raise ModelError("a Weibull lifetime takes a shape, and either a scale or an MTBF")
    from_mean = "{}/gamma(1 + 1/{})"
    scale = entry.get("scale") or values.formula(from_mean, entry["mttf"], entry["shape"])
    return Weibull(shape=entry["shape"], scale=scale)


def _shared(lines: list[_Line], name: str) -> Any:
    """Return a setting of a whole group. Any of its rows may give it, and they must agree."""
    stating = [line for line in lines if name in line.entry]
    for line in stating:
        if line.entry[name] != stating[0].entry[name]:
            rows = f"rows {stating[0].number} and {line.number}"
            raise ModelError(f"{rows} of a group differ in {name}")
    return stating[0].entry[name] if stating else None


def _group(lines: list[_Line]) -> Block:
    """Return the block of a group's rows. Where only some say standby, the others run."""
    name = lines[0].entry.get("group", lines[0].entry["name"])
    needed, running = _shared(lines, "needed"), _shared(lines, "running")
    standby = [line.entry.get("standby") for line in lines]
    if True in standby and False in standby:
        lines = sorted(lines, key=lambda line: bool(line.entry.get("standby")))
        on_duty = sum(len(line.units) for line in lines if not line.entry.get("standby"))
        running, needed = running or max(on_duty, needed or 1), needed or 1
    units, needed = [unit for line in lines for unit in line.units], needed or running or 1
    if max(needed, running or 0) > len(units):
        raise ModelError(f"{max(needed, running or 0)} are needed, but there are {len(units)}")
    columns = {"probability": "switch_probability", "delay": "delay"}
    changeover = {key: _shared(lines, column) for key, column in columns.items()}
    switch = {key: value for key, value in changeover.items() if value is not None}
    running = running or (needed if True in standby else len(units))
    if running < len(units):
        if False in standby and True not in standby:
            raise ModelError(f"only {running} of {len(units)} run, but standby says no")
        settings: dict[str, Any] = {"k": running, "needed": None if needed == running else needed}
        if (switch_back := _shared(lines, "switch_back")) is not None:
            settings["switch_back"] = switch_back
        return Standby(units, switch=Switch(**switch) if switch else None, name=name, **settings)
    if True in standby or switch:
        problem = "is marked as standby, but none of its units waits"
        warn(ModelWarning(f"row {lines[0].number}: {quote(name)} {problem}"))
    if len(units) == 1:
        return units[0]
    return Parallel(units, name=name) if needed == 1 else KOutOfN(needed, units, name=name)


def _causes(lines: list[_Line]) -> list[CommonCause]:
    units, beta = [unit for line in lines for unit in line.units], _shared(lines, "beta")
    return [CommonCause(units, beta)] if beta and len(units) > 1 else []


def _spare_parts(line: _Line) -> list[SpareParts]:
    given = [line.entry[name] for name in ("stock", "lead_time") if name in line.entry]
    if len(given) == 1:
        needed = "both a stock and a lead time, in columns of those titles"
        raise ModelError(f"spare parts need {needed}")
    return [SpareParts(line.units, *given)] if given else []
