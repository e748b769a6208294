"""Work out from a group's rows how many of its units are installed, run and are needed."""

from typing import Any, NamedTuple

from markovsd._common.errors import ModelError, quote
from markovsd.formats.tables.equipment.entries import Entry
from markovsd.formats.tables.headers import columns_entry
from markovsd.formats.tables.reading import row_numbers


class Redundancy(NamedTuple):
    """The rows of a group with those on duty first, the count of each, and the group's rule."""

    entries: list[Entry]
    counts: list[int]
    running: int
    needed: int
    is_stated: bool  # false if `needed` is only the default of 1

    @property
    def name(self) -> str:
        """The name of the group, or of its only row."""
        return str(self.entries[0].stated.get("group", self.entries[0].name))

    @property
    def installed(self) -> int:
        """How many units the group has."""
        return sum(self.counts)

    @property
    def first_row(self) -> int:
        """The number of the group's first row."""
        return min(entry.number for entry in self.entries)


def shared(entries: list[Entry], name: str) -> Any:
    """Return a setting of a whole group. Any of its rows may give it, and they must agree."""
    stating = [entry for entry in entries if name in entry.stated]
    for entry in stating:
        if entry.stated[name] != stating[0].stated[name]:
            what = "their voting" if name in ("formula", "installed") else name
            rows = f"rows {stating[0].number} and {entry.number}"
            raise ModelError(f"{rows} of a group differ in {what}; {if_no_group(entry)}")
    return stating[0].stated[name] if stating else None


def if_no_group(entry: Entry) -> str:
    """Return the remedy for a column that sorts rows into categories, and states no redundancy."""
    remedy = columns_entry(entry.columns["group"].title, None)
    return f"if the rows do not back each other up, give {remedy}"


def of_group(entries: list[Entry], numbers_count: bool, has_demand: bool) -> Redundancy:
    """Return the rule of a group. With `numbers_count`, a 1 under Standby is one unit, not yes."""
    entries = [_with_counts(entry, len(entries) == 1, numbers_count) for entry in entries]
    waits = [
        entry.stated.get("standby", False if "role" in entry.stated else None) for entry in entries
    ]
    counts = _counts(entries)
    needed, running = _needed(entries, counts), _running(entries)
    if True in waits and False in waits:  # some rows are on duty, and the others wait
        order = sorted(range(len(entries)), key=lambda index: bool(waits[index]))
        on_duty = sum(count for count, wait in zip(counts, waits, strict=True) if not wait)
        entries, counts = [entries[i] for i in order], [counts[i] for i in order]
        is_stated, running = (
            needed is not None or on_duty == 1,
            running or max(on_duty, needed or 1),
        )
        needed = needed or 1
    else:
        is_pair = sum(counts) == 2 and (True in waits or "role" in entries[0].stated)
        is_stated, needed = is_pair or bool(needed or running), needed or running or 1
        running = running or (needed if True in waits else sum(counts))
    _check(entries, sum(counts), max(needed, running))
    if (
        running < sum(counts)
        and False in waits
        and True not in waits
        and "standby" in entries[0].stated
    ):
        raise ModelError(
            f"only {running} of {sum(counts)} run, but standby says no; correct one or the other"
        )
    if has_demand and all({"part_load", "capacity"} <= entry.stated.keys() for entry in entries):
        needed = 1  # one of 3 x 50 % still delivers its half, and the demand decides
    return Redundancy(entries, counts, running, needed, is_stated)


def _with_counts(entry: Entry, is_alone: bool, numbers_count: bool) -> Entry:
    """Return an entry with the numbers on duty and on standby as its count and its rule."""
    stated = dict(entry.stated)
    duty = stated.get("running", stated.get("needed"))
    if "count_in_series" in stated:
        stated |= {"count": stated["count_in_series"], "formula": (1, 0)}
    if (number := stated.pop("standby_number", None)) is not None:
        is_count = numbers_count or (
            is_alone and duty and not stated.keys() & {"count", "installed"}
        )
        stated |= {"waiting": number} if is_count else {"standby": bool(number)}
    if (waiting := stated.pop("waiting", None)) is not None:
        if duty is None and "count" not in stated:
            raise ModelError("a number on standby needs a quantity, or a number on duty; give one")
        count = stated.setdefault("count", (duty or 0) + waiting)
        if stated.setdefault("running", count - waiting) != count - waiting or waiting > count:
            raise ModelError(
                f"{stated['running']} on duty and {waiting} on standby are not the {count} "
                "installed; correct one of them"
            )
        if is_alone or not stated["running"]:
            stated["standby"] = waiting > 0
    return entry._replace(stated=stated)


def _counts(entries: list[Entry]) -> list[int]:
    """Return the number of units in each row, which must add up to any that the voting states."""
    if len(entries) == 1 and "count" not in (stated := entries[0].stated):
        if stated.get("formula", (1, 0)) != (1, 0) and "installed" not in stated:
            multiple, extra = stated["formula"]
            if "needed" not in stated:
                raise ModelError(
                    "N+1, 2N and their like need the number installed; write it as 3+1, or say "
                    "which column has it with columns={TITLE: 'count'} or {TITLE: 'group'}"
                )
            return [multiple * stated["needed"] + extra]
        return [stated.get("installed", stated.get("usual_count", 1))]
    counts = [entry.stated.get("count", 1) for entry in entries]
    for entry, count in zip(entries, counts, strict=True):
        installed = entry.stated.get("installed", sum(counts))
        is_of_its_row = "part_load" in entry.stated and installed == count  # 1 x 100 % in each row
        if installed != sum(counts) and not is_of_its_row:
            rows = row_numbers([entry.number for entry in entries])
            raise ModelError(
                f"the voting says that {installed} are installed, which disagrees with the "
                f"{sum(counts)} in {rows}; correct the voting or the quantities"
            )
    return counts


def _needed(entries: list[Entry], counts: list[int]) -> int | None:
    """Return how many are needed, by a number, a formula such as N+1, or the units on duty."""
    needed: int | None = shared(entries, "needed")
    if formula := shared(entries, "formula"):
        implied, rest = divmod(sum(counts) - formula[1], formula[0])
        if rest or implied < 1 or needed not in (None, implied):
            raise ModelError(
                f"the voting disagrees with the {sum(counts)} installed"
                f"{f' and {needed} needed' if needed else ''}; correct one of them"
            )
        return int(implied)
    roles = [entry.stated.get("role") for entry in entries]
    if needed is None and "duty" in roles:
        return sum(count for count, role in zip(counts, roles, strict=True) if role != "spare")
    is_by_row = any(entry.stated.get("running") == 0 for entry in entries)
    return _running(entries) if needed is None and is_by_row else needed


def _running(entries: list[Entry]) -> int | None:
    """Return how many run. Where some row has none on duty, each row gives its own number."""
    numbers = [entry.stated.get("running") for entry in entries]
    if 0 not in numbers:
        running: int | None = shared(entries, "running")
        return running
    if not any(numbers):
        raise ModelError(_lone_standby(entries[0]))
    return sum(number or 0 for number in numbers)


def _check(entries: list[Entry], installed: int, wanted: int) -> None:
    """Reject a group that needs more units than it has, and a spare with nothing to back up."""
    if wanted > installed or installed == 0:
        remedy = "correct the numbers, or name the rows' group in a column 'Group'"
        raise ModelError(f"{wanted} are needed, but there are {installed}; {remedy}")
    if installed == 1 and (entries[0].stated.get("role") == "spare"):
        raise ModelError(_lone_standby(entries[0]))
    if installed == 1 and "usual_count" in entries[0].stated:
        raise ModelError(
            f"{quote(entries[0].name)} is duty/standby, but has a quantity of 1; give the number "
            "installed, or name the rows' group in a column 'Group'"
        )


def _lone_standby(entry: Entry) -> str:
    meanings = [name for name in ("role", "voting", "running") if name in entry.columns]
    column = f" under {quote(entry.columns[meanings[0]].title)}" if meanings else ""
    return (
        f"{quote(entry.name)} is a standby{column}, but no group says for which unit; give both "
        "one name in a column 'Group', or say which column does with columns={TITLE: 'group'}"
    )
