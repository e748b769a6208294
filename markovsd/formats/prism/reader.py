"""Read the explicit files of PRISM and Storm: transitions, labels, state names and rewards."""

import re
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, located, quote
from markovsd.formats import disk
from markovsd.markov.chain import Chain, assemble
from markovsd.markov.transitions import Transitions

MAX_STATES = 20_000_000
OTHER_MODELS = re.compile(
    r"^\s*(?:#.*\(|#? ?@?(?:model )?type:? *|# *(?=\w+\s*$))?"
    r"(dtmc|mdp|pomdp|ma|lts|idtmc|imdp|smg|stpg|csg|pta)\b",
    re.IGNORECASE | re.MULTILINE,
)

Line = tuple[int, list[str]]


def read(path: Path, settings: Mapping[str, Any]) -> Chain:
    """Read a .tra file with its companions. The user's `settings` override those in the files."""
    size, arcs = _transitions(disk.read_text(path))
    names: Sequence[Hashable] = range(size)
    labels, rewards, impulses = dict[str, list[int]](), {}, {}
    for file in companions(path):
        with located(file.name):
            text = disk.read_text(file)
            if file.suffix.lower() == ".sta":
                names = _names(text, size)
            elif file.suffix.lower() == ".lab":
                labels = _labels(text, size)
            else:
                titled = re.search(r'^# Reward structure:? "(.+)"', text, re.MULTILINE)
                name = titled[1] if titled else "reward" + file.stem[len(_stem(path).name) :]
                if file.suffix.lower() == ".srew":
                    rewards[name] = _rewards(text, size)
                else:
                    impulses[name] = _transition_rewards(text, size, arcs)
    starts = labels.get("init") or [0]
    if len(starts) > 1 and "initial" not in settings:
        raise ModelError(f"{len(starts):,} states have the label 'init'; choose with initial=")
    found = {
        "initial": names[starts[0]],
        "down": "down" if "down" in labels else None,
        "labels": {label: [names[i] for i in members] for label, members in labels.items()},
        "rewards": {key: {names[i]: rates[i] for i in rates} for key, rates in rewards.items()},
    }
    return assemble(names, _with_rewards(arcs, impulses), {}, **found | dict(settings))


def _stem(path: Path) -> Path:
    """Return the path less its extension; x.exact.tra and x.rows.tra go with x.lab."""
    stem = path.with_suffix("")
    labelled = any(path.with_suffix(suffix).exists() for suffix in (".lab", ".LAB"))
    is_variant = stem.suffix.lower() in (".exact", ".rows") and not labelled
    return stem.with_suffix("") if is_variant else stem


def companions(path: Path) -> list[Path]:
    """Return the files that belong to a .tra, in any case. PRISM numbers several reward files."""
    stem = _stem(path)
    pattern = re.compile(re.escape(stem.name) + r"(\.sta|\.lab|[0-9]*\.[st]rew)", re.IGNORECASE)
    folder = sorted(stem.parent.glob("*"))
    others = {file.stem for file in folder if file.suffix.lower() == ".tra"}
    others -= {stem.name, path.stem}
    beside = [file for file in folder if pattern.fullmatch(file.name) and file.stem not in others]
    # Of two that differ only in case, that which is spelled as the .tra comes last, and is kept.
    capitals = path.suffix.isupper()
    beside.sort(key=lambda f: (f.name.startswith(stem.name), f.suffix.isupper() == capitals))
    return sorted({file.name.lower(): file for file in beside}.values())


def _lines(text: str) -> Iterator[Line]:
    for number, line in enumerate(text.split("\n"), 1):
        if (fields := line.split()) and not fields[0].startswith("#"):
            yield number, fields


def _index(field: str, size: int, line: int) -> int:
    if not (field.isascii() and field.isdigit() and len(field) < 19):  # 18 digits fit in 64 bits
        raise ModelError(f"line {line}: {quote(field)} is not the number of a state")
    if (index := int(field)) >= size:
        raise ModelError(f"line {line}: there is no state {index}; they run from 0 to {size - 1}")
    return index


def _amount(field: str, line: int, allowed: values.Range) -> float:
    """Read a decimal or a fraction."""
    try:
        numerator, slash, denominator = field.partition("/")
        amount = float(numerator) / float(denominator) if slash else float(numerator)
    except (ValueError, ZeroDivisionError):
        raise ModelError(f"line {line}: {quote(field)} is not a number") from None
    if 0 <= amount < np.inf:
        return amount
    return values.number(amount, f"line {line}: {field}", allowed)


def _transitions(text: str) -> tuple[int, Transitions]:
    """Return the number of states and the transitions, from any of the forms of a .tra."""
    if other := OTHER_MODELS.search(text[:2000]):
        raise ModelError(f"this is a model of type {other[1].upper()}, and only a CTMC has rates")
    lines = _lines(text)
    line, header = next(lines, (1, []))
    from_storm = [field.casefold() for field in header] == ["ctmc"]
    has_counts = len(header) == 2 and all(re.fullmatch("[0-9]{1,30}", field) for field in header)
    if not from_storm and not has_counts:
        raise ModelError(f"line {line}: expected the numbers of states and transitions, or 'ctmc'")
    size = MAX_STATES if from_storm else int(header[0])
    if not 0 < size <= MAX_STATES:
        allowed = f"the range of 1 to {MAX_STATES:,}"
        raise ModelError(f"line {line}: {size:,} states are outside {allowed}")
    ends, rates = array("i"), array("d")
    for line, (first, *rest) in lines:
        if rest and ":" not in rest[0] and len(rest) not in (2, 3):
            expected = "a source, a target, a rate and perhaps an action"
            raise ModelError(f"line {line}: expected {expected}")
        source = _index(first, size, line)
        cells = [cell.split(":") for cell in rest] if not rest or ":" in rest[0] else [rest[1::-1]]
        for rate, *target in cells:
            ends.extend((source, _index(target[0] if target else "", size, line)))
            rates.append(_amount(rate, line, "zero or more"))
    if from_storm:
        size = max(ends, default=0) + 1
    elif len(rates) != int(header[1]):
        raise ModelError(
            f"the header promises {int(header[1]):,} transitions, but there are {len(rates):,}"
        )
    sources, targets = np.array(ends, dtype=np.int32).reshape(-1, 2).T
    return size, Transitions.numeric(sources, targets, np.array(rates))


def _with_rewards(arcs: Transitions, impulses: Mapping[str, Floats]) -> Transitions:
    """Drop the self loops, which matter only for their impulse rewards."""

    def chosen(mask: Mask) -> Transitions:
        return Transitions.numeric(arcs.sources[mask], arcs.targets[mask], rates[mask])

    rates = np.asarray(arcs.rates)
    moving = chosen((arcs.sources != arcs.targets) & (rates > 0))
    if not impulses:
        return moving
    has_impulse = np.any(list(impulses.values()), axis=0) & (rates > 0)
    amounts = {name: rewards[has_impulse] for name, rewards in impulses.items()}
    return replace(moving, paying=chosen(has_impulse), amounts=amounts)


def _labels(text: str, size: int) -> dict[str, list[int]]:
    """Return the states of each label in a .lab."""
    lines = _lines(text)
    _, header = next(lines, (1, []))
    if text.lstrip().startswith("#DECLARATION"):  # Storm's form
        names = {name: name for name in header}
    else:
        names = dict(re.findall(r'([0-9]+)="([^"]*)"', " ".join(header)))
    if header and not names:
        raise ModelError('the first line must declare the labels, as in 0="init" 1="down"')
    labels: dict[str, list[int]] = {name: [] for name in names.values()}
    for line, fields in lines:
        state, *keys = " ".join(fields).replace(":", " ", 1).split() or [""]
        for key in keys:
            if key not in names:
                raise ModelError(f"line {line}: label {quote(key)} is not declared")
            labels[names[key]].append(_index(state, size, line))
    return labels


def _names(text: str, size: int) -> Sequence[Hashable]:
    """Name each state by the values of its variables: a tuple, or with one variable its value."""

    def value(field: str) -> Hashable:
        if re.fullmatch("-?[0-9]{1,18}", field):
            return int(field)
        return {"true": True, "false": False}.get(field, field)

    names: dict[int, Hashable] = {}
    lines = _lines(text)
    next(lines, None)  # the variables
    for line, fields in lines:
        match = re.fullmatch(r"([^:]*):\((.*)\)", "".join(fields))
        if not match:
            raise ModelError(f"line {line}: expected a state such as 0:(1,true)")
        name = tuple(map(value, match[2].split(",")))
        names[_index(match[1], size, line)] = name if len(name) > 1 else name[0]
    if len(set(names.values())) < size:
        raise ModelError(f"it names {len(set(names.values())):,} different states of {size:,}")
    return tuple(names[state] for state in range(size))


def _rewards(text: str, size: int) -> dict[int, float]:
    """Return the reward of each state in a .srew."""
    lines = _lines(text)
    first = next(lines, None)
    has_header = first is not None and first[1][0] == str(size)  # Storm writes none
    rewards = {}
    for line, fields in lines if has_header or first is None else chain([first], lines):
        if len(fields) != 2:
            raise ModelError(f"line {line}: expected a state and its reward")
        rewards[_index(fields[0], size, line)] = _amount(fields[1], line, "finite")
    if first and has_header and first[1][1:] != [str(len(rewards))]:
        raise ModelError(f"line {first[0]}: the header does not match the {len(rewards):,} rewards")
    return rewards


def _transition_rewards(text: str, size: int, arcs: Transitions) -> Floats:
    """Return what a .trew gives each transition. Lines for one pair go in the .tra's order."""
    lines = list(_lines(text))
    if lines and len(lines[0][1]) == 2:  # Storm writes no header
        line, header = lines.pop(0)
        if header != [str(size), str(len(lines))]:
            raise ModelError(f"line {line}: the header does not match the {len(lines):,} rewards")
    parallel, given = defaultdict(list), defaultdict(list)
    for number, pair in enumerate(zip(arcs.sources.tolist(), arcs.targets.tolist(), strict=True)):
        parallel[pair].append(number)
    for line, fields in lines:
        if len(fields) != 3:
            raise ModelError(f"line {line}: expected a source, a target and a reward")
        pair = _index(fields[0], size, line), _index(fields[1], size, line)
        if pair not in parallel:
            raise ModelError(f"line {line}: there is no transition from {pair[0]} to {pair[1]}")
        given[pair].append(_amount(fields[2], line, "finite"))
    amounts = np.zeros(len(arcs))
    for pair, rewards in given.items():
        if len(rewards) not in (1, len(parallel[pair])):
            raise ModelError(
                f"{len(rewards)} rewards do not fit the {len(parallel[pair])} transitions "
                f"from {pair[0]} to {pair[1]}"
            )
        amounts[parallel[pair]] = rewards
    return amounts
