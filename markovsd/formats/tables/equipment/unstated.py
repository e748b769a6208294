"""Doubt redundancy that an equipment list suggests, but does not state."""

import re
from collections import Counter, defaultdict
from typing import Any

from markovsd._common import values
from markovsd._common.errors import listing, quote
from markovsd.formats.tables.equipment import titles
from markovsd.formats.tables.equipment.entries import Entry
from markovsd.formats.tables.equipment.redundancy import Redundancy, if_no_group
from markovsd.formats.tables.headers import Rank, columns_entry, key
from markovsd.formats.tables.reading import Account

_REDUNDANT = re.compile(
    r"stand.?by|\bspared\b|\b(installed|common|hot|cold|as) spare|"
    r"\bspare (for|to|pump|unit|train)|"
    r"\(spare\)|back.?up (for|to|of)|backs? up|in parallel|"
    r"\b(?<!non.)(?<!not )(?<!no )redundan[tc]\w*|\b[2-9] ?[x\u00d7] ?\d{2,3}(\.\d+)? ?%|"
    r"\b[1-9]oo[2-9]|\b[1-9] out of [2-9]|\bN ?\+ ?[1-9]|\b2N\b|"
    r"\b(one|either|any \w+) (\w+ )?(is |are )?(sufficient|enough|suffices)",
    re.IGNORECASE,
)
_WAITS = re.compile(r"(?<!hot )stand.?by|cold spare", re.IGNORECASE)
_SEVERAL_IN_A_TAG = re.compile(r"(?<![A-Za-z])A(?: ?[/&+,] ?[B-HS])+(?![A-Za-z])|\dA-([B-H])\b")
_SEVERAL_IN_WORDS = re.compile(
    r"\(([2-9]) ?(?:x|off|nos?\.?)\)|(?:^|[ (])x ?([2-9])\)?(?:$| \|)|\b([2-9]) off\b"
)
_LETTERED = re.compile(r"(.*(?:\d|\w[-_ /.]))[A-HRSa-d]")  # P-101A, Pump B
_NUMBERED = re.compile(r"(.*\D)\d")  # UPS-1
_RULES = {"needed", "formula", "running", "role"}


def check(groups: list[Redundancy], demand: float | None, account: Account) -> None:
    """Note each doubt about the groups."""
    for group in groups:
        has_capacity = all("capacity" in entry.stated for entry in group.entries)
        if demand is None or not has_capacity or group.running < group.installed:
            _check_needed(group, account)
        _check_capacity(group, demand, account)
        _check_categories(group, account)
        _check_quantities(group, account)
        _check_standby(group, account)
        _check_notes(group, account)
    _check_twins(groups, account)
    _check_split_groups(groups, account)
    if not any(group.needed < group.installed for group in groups):
        for number, text in account.texts.items():
            if match := _REDUNDANT.search(text):
                problem = f"a note says {quote(match[0])}, but every unit is read as needed"
                account.doubt(number, problem, "state redundancy in the columns Qty and Needed")


def _data(entry: Entry) -> dict[str, Any]:
    """Return a row's failure and repair data."""
    kinds = titles.FAILURES | titles.REPAIRS
    return {meaning: value for meaning, value in entry.stated.items() if meaning in kinds}


def _are_alike(entries: list[Entry]) -> bool:
    return all(_data(entry) == _data(entries[0]) for entry in entries)


def _stem(name: str, pattern: re.Pattern[str]) -> str | None:
    match = pattern.fullmatch(name)
    return key(match[1]) if match else None


def _are_twins(entries: list[Entry]) -> bool:
    """Return whether the names differ only in a last letter or digit."""
    stems = (
        {_stem(entry.name, pattern) for entry in entries} for pattern in (_LETTERED, _NUMBERED)
    )
    return any(len(found) == 1 and None not in found for found in stems)


def _is_redundancy_column(entry: Entry) -> bool:
    column = entry.columns["group"]
    return column.rank == Rank.STATED or "redundan" in column.title.casefold()


def _check_needed(group: Redundancy, account: Account) -> None:
    """Doubt a group that is up with one unit only because nothing says how many are needed."""
    if group.is_stated or group.installed == 1:
        return
    first, name = group.entries[0], quote(group.name)
    problem = f"nothing says how many of the {group.installed} of {name} are needed, so it is 1"
    remedy = "add a column 'Needed', or say which it is with columns={TITLE: 'needed'}"
    if "needed" in first.columns:
        remedy = f"fill in {quote(first.columns['needed'].title)}"
    if len(group.entries) == 1:
        if "count" in first.columns and "needed" not in first.columns:
            in_series = columns_entry(first.columns["count"].title, "count in series")
            remedy += f"; if all are needed, as in a parts count, give {in_series}"
        account.doubt(first.number, problem, remedy)
        return
    is_named_so = _are_twins(group.entries) or _is_redundancy_column(first)
    if not (group.installed == 2 and _are_alike(group.entries) and is_named_so):
        members = listing((entry.name for entry in group.entries), 4)
        problem = f"the group {name} makes {members} redundant, with 1 needed"
        account.doubt(group.first_row, problem, f"{remedy}; {if_no_group(first)}")


def _check_capacity(group: Redundancy, demand: float | None, account: Account) -> None:
    capacities: list[Any] = [entry.stated.get("capacity") for entry in group.entries]
    name = quote(group.name)
    if demand is None and any(capacity is not None for capacity in capacities):
        problem = (
            f"{name} has a capacity, but there is no demand, so it is up with "
            f"{group.needed} of {group.installed} whatever they deliver"
        )
        unused = columns_entry(group.entries[0].columns["capacity"].title, None)
        account.doubt(group.first_row, problem, f"give demand= in the same measure, or {unused}")
    elif demand is not None and all(map(values.is_number, capacities)):
        each = [c for c, count in zip(capacities, group.counts, strict=True) for _ in range(count)]
        if (most := sum(sorted(each)[-group.running :])) < demand * (1 - 1e-9):
            problem = f"{name} delivers at most {most:g}, which is below the demand of {demand:g}"
            account.doubt(group.first_row, problem, "give both in the same measure")


def _check_categories(group: Redundancy, account: Account) -> None:
    """Doubt a group of unlike rows that seems to be several groups under one heading."""
    entries = group.entries
    if len(entries) == 1 or group.needed == group.installed or _is_redundancy_column(entries[0]):
        return
    last_row = max(entry.number for entry in entries)
    spans_sections = any(group.first_row < number < last_row for number in account.texts)
    if not _are_alike(entries) and (spans_sections or _has_several_rules(group)):
        members = listing((entry.name for entry in entries), 4)
        problem = (
            f"{members} are read as one group, with {group.needed} of {group.installed} needed"
        )
        confirmed = columns_entry(entries[0].columns["group"].title, "group")
        remedy = f"{if_no_group(entries[0])} or other names, and if they do, {confirmed}"
        account.doubt(group.first_row, problem, remedy)


def _has_several_rules(group: Redundancy) -> bool:
    """Return whether a group's rows state rules that would be complete without the others."""
    stated = [entry.stated for entry in group.entries]
    if len({(row.get("standby"), row.get("role")) for row in stated}) > 1:  # duty and standby rows
        kinds = Counter(tuple(_data(entry).items()) for entry in group.entries)
        return min(kinds.values()) > 1 and not any("needed" in row for row in stated)
    has_rule = ["part_load" in row or row.get("needed", 2) <= row.get("count", 0) for row in stated]
    words = (set(re.findall(r"[^\W\d_]+", entry.name.casefold())) for entry in group.entries)
    signs = all(has_rule), max(group.counts) > 1, not set.intersection(*words)
    return any(has_rule) and sum(signs) > 1


def _check_quantities(group: Redundancy, account: Account) -> None:
    """Doubt a quantity that may be the whole group's, or is blank, or that a name contradicts."""
    entries, name = group.entries, quote(group.name)
    quantities = {entry.stated["count"] for entry in entries if "count" in entry.stated}
    if len(entries) > 1 and quantities == {len(entries)} and _are_alike(entries):
        problem = f"each quantity counts for its own row, so {name} has {group.installed} units"
        account.doubt(group.first_row, problem, "if a row is one unit, give it a quantity of 1")
    for entry, count in zip(entries, group.counts, strict=True):
        named = _count_in_texts(entry)
        if named and named not in (count, group.installed):
            problem = f"{quote(entry.name)} seems to be {named} units, and is read as {count}"
            account.doubt(entry.number, problem, "give their number in the columns Qty and Needed")
        is_blank = "count" in entry.columns and not entry.stated.keys() & {"count", "installed"}
        if is_blank and group.installed == 1 and "needed" in entry.stated:
            problem = f"{quote(entry.name)} has a number needed but no quantity, so that is 1"
            account.doubt(entry.number, problem, f"fill in {quote(entry.columns['count'].title)}")


def _count_in_texts(entry: Entry) -> int | None:
    """Return the number of units in a name such as P-101 A/B, or in a note such as "2 off"."""
    if match := _SEVERAL_IN_A_TAG.search(entry.name):
        return ord(match[1]) - ord("A") + 1 if match[1] else len(re.findall("[A-Z]", match[0]))
    match = _SEVERAL_IN_WORDS.search(entry.notes)
    return int(match[match.lastindex or 0]) if match else None


def _check_standby(group: Redundancy, account: Account) -> None:
    """Doubt settings of a standby group that have no effect."""
    name = quote(group.name)
    for entry in group.entries:
        stated = entry.stated
        if group.running == group.installed:
            if stated.get("standby") or stated.keys() & {"switch_probability", "delay"}:
                problem = f"{name} is marked as standby, but none of its units waits"
                remedy = "give the number installed, or name the rows' group in a column 'Group'"
                account.doubt(entry.number, problem, remedy)
            elif stated.get("dormant") and group.installed > 1 and "standby" not in stated:
                problem = f"{name} has a dormant rate, but all of its units run"
                account.doubt(entry.number, problem, "write yes or no in a column 'Standby'")
        elif "warm" in stated and "dormant" not in stated:
            problem = f"{name} is a warm standby with no dormant rate, and so is read as cold"
            account.doubt(entry.number, problem, "give the rate in a column 'Dormant rate'")


def _check_notes(group: Redundancy, account: Account) -> None:
    """Doubt a row whose name or notes speak of redundancy that its other cells do not state."""
    for entry in group.entries:
        match = _REDUNDANT.search(entry.notes)
        if match and group.installed == 1 and not entry.stated.keys() & _RULES:
            problem = (
                f"a text says {quote(match[0])}, but {quote(entry.name)} is one unit in series"
            )
            remedy = "state redundancy in the columns Qty, Needed and Standby, or write 1 as Needed"
            account.doubt(entry.number, problem, remedy)
        all_run = group.running == group.installed > 1
        if all_run and (match := _WAITS.search(entry.notes)) and "standby" not in entry.stated:
            problem = f"a text says {quote(match[0])}, but all of {quote(group.name)} run"
            account.doubt(entry.number, problem, "write yes or no in a column 'Standby'")


def _check_twins(groups: list[Redundancy], account: Account) -> None:
    """Doubt rows such as P-101A and P-101B that are in series, though nothing says so."""
    twins: dict[str | None, list[Redundancy]] = defaultdict(list)
    for group in groups:
        if len(group.entries) == 1:
            twins[_stem(group.entries[0].name, _LETTERED)].append(group)
    twins.pop(None, None)
    for found in (found for found in twins.values() if len(found) > 1):
        first = found[0]
        is_unstated = first.installed == 1 and not first.entries[0].stated.keys() & _RULES
        is_grouped = all("group" in group.entries[0].stated for group in found)
        if is_unstated or (first.installed == len(found) and not is_grouped):
            members = listing((group.entries[0].name for group in found), 4)
            each = f", each as {first.installed} units" if first.installed > 1 else ""
            remedy = (
                "if they back each other up, give them one name in a column 'Group', or say which "
                "column does with columns={TITLE: 'group'}; if not, "
                + ("give each a group of its own" if each else "write 1 as Needed")
            )
            account.doubt(first.first_row, f"{members} are read as in series{each}", remedy)


def _check_split_groups(groups: list[Redundancy], account: Account) -> None:
    """Doubt a group that is spelled in two ways, or is named only in the first of its rows."""
    spellings: dict[str, str] = {}
    for group, following in zip(groups, [*groups[1:], None], strict=True):
        first = group.entries[0]
        if "group" not in first.stated:
            continue
        if (other := spellings.setdefault(key(group.name), group.name)) != group.name:
            problem = f"{quote(group.name)} and {quote(other)} are read as two groups"
            account.doubt(group.first_row, problem, "spell the name of a group in one way")
        below = following.entries[0] if following else None
        if below is None or "group" in below.stated or len(group.entries) > 1:
            continue
        if group.installed > 1 and ("count" in first.stated or below.stated.keys() & _RULES):
            continue
        if _are_alike([first, below]) or _are_twins([first, below]):
            problem = f"{quote(group.name)} is a group of one row, without {quote(below.name)}"
            account.doubt(first.number, problem, "write the group's name in each of its rows")
