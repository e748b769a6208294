"""Groups of identical blocks, and a title for every group, for drawings and tables."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import count, groupby
from typing import Any

from markovsd._common.errors import unknown
from markovsd.rbd.model.block import Block


def runs(blocks: Iterable[Block], uses: Counter[str]) -> list[list[Block]]:
    """Group adjacent blocks with equal data and similar names, unless they share a unit."""

    def key(block: Block) -> Hashable:
        if block.members and any(uses[name] > 1 for name in block.leaves):
            return id(block)
        stems = tuple(re.sub(r"[0-9]+|(?<![A-Z])[A-Z]$", "", name) for name in block.leaves)
        return stems, block.structural_key

    return [list(run) for _, run in groupby(blocks, key)]


def kinds(whole: Block) -> list[list[Block]]:
    """Gather the identical units, also those that lie apart in identical trains."""
    copies = defaultdict(list)
    for name, leaf in whole.leaves.items():
        number = re.search("[0-9]{1,9}$", name)
        stem = name[: number.start()] if number else name[:-1]
        copies[stem, bool(number)].append((int(number[0]) if number else None, leaf))
    order = {name: place for place, name in enumerate(whole.leaves)}
    rows = (row for alike in copies.values() for row in _consecutive(alike))
    found = [run for row in rows for run in runs(row, whole.uses)]
    return sorted(found, key=lambda run: order[run[0].title])


def _consecutive(numbered: Sequence[tuple[Any, Block]]) -> list[list[Block]]:
    """Split numbered units at the gaps, so that "first … last" names each part."""
    if numbered[0][0] is None:
        return [[leaf for _, leaf in numbered]]
    ranked = enumerate(sorted(numbered, key=lambda item: item[0]))
    rows = groupby(ranked, key=lambda item: item[1][0] - item[0])
    return [[leaf for _, (_, leaf) in row] for _, row in rows]


def span(names: Sequence[str]) -> str:
    """Return a list of names, shortened to its first and last if it has three or more."""
    return ", ".join(names) if len(names) < 3 else f"{names[0]} … {names[-1]}"


def titles(whole: Block) -> dict[int, str]:
    """Return each block's title, by its id. A group with no name of its own gets a number."""
    found, given = dict[int, str](), {block.name for block in whole.walk()}
    numbered = (title for n in count(int(bool(whole.name))) if (title := f"group {n}") not in given)
    taken = set(whole.leaves)
    for block in whole.walk():
        if id(block) not in found:
            usable = not block.members or block.name not in taken
            found[id(block)] = (usable and block.name) or next(numbered)
            taken.add(found[id(block)])
    return found


def titled(whole: Block, title: object) -> Block:
    """Return the block that has a title."""
    known = titles(whole)
    for block in whole.walk():
        if known[id(block)] == title:
            return block
    raise unknown("group", title, (known[id(block)] for block in whole.walk() if block.members))
