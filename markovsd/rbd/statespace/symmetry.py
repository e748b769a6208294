"""Find identical blocks that can be exchanged, so that their states can be lumped.

That is exact where no rule can tell them apart: Buchholz (1994), "Exact and ordinary
lumpability in finite Markov chains", J. Appl. Prob. 31.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Integers, Mask
from markovsd.distributions.lifetimes import Lifetime
from markovsd.rbd.model.block import Block
from markovsd.rbd.statespace.automata import Condition
from markovsd.rbd.statespace.encoding import StateEncoding
from markovsd.rbd.statespace.nodes import Node


class SymmetryClass(NamedTuple):
    """Identical blocks: `rows` is block x row, and `leaves` their own rows if they are leaves."""

    rows: Integers
    leaves: Integers | None


def symmetry_classes(encoding: StateEncoding, lump: bool = True) -> list[SymmetryClass]:
    """Return the classes, the inner first. A store's orders are alike even if no blocks are."""
    found = [SymmetryClass(store.orders[:, None], store.orders) for store in encoding.stores]
    together = bool(encoding.trades or encoding.stores) and _fail_together(encoding)
    for node in encoding.root.walk() if lump else ():
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for place, key in enumerate(_keys(encoding, node, together)):
            if key is not None:
                alike[key].append(place)
        for places in (places for places in alike.values() if len(places) > 1):
            members = [node.members[place] for place in places]
            rows = np.array([_rows(encoding, member) for member in members])
            rows = np.column_stack([node.member_rows[places], rows])
            leaves = None if members[0].leaf is None else np.array([m.leaf for m in members])
            found.append(SymmetryClass(rows, leaves))
    return found


def _rows(encoding: StateEncoding, block: Node) -> list[int]:
    """Return all the rows of a block's state, in an order that identical blocks share."""
    queue = [] if encoding.queue is None else encoding.queue[block.leaf_rows].tolist()
    turns: dict[Block, int] = {
        g: row for groups, rows in encoding.pools for g, row in zip(groups, rows, strict=True)
    }
    waits = [int(turns[node.block]) for node in block.walk() if turns and node.block in turns]
    return list(dict.fromkeys([*encoding.rows_in(block), *queue, *waits]))


def _keys(encoding: StateEncoding, node: Node, fail_together: bool) -> Iterator[Hashable]:
    """Yield for each member what another must share to be exchanged with it, or None."""
    system, run, previous = encoding.system, 0, None
    sharers = *system.common_causes, *system.spare_parts
    for place, member in enumerate(node.members):
        block, exchange = member.block, node.exchange_key(place)
        ties = tuple(name in sharer.units for name in block.leaves for sharer in sharers)
        key = block.structural_key, exchange, ties
        run, previous = run + (key != previous), key
        shared = any(system.block.uses[name] > count for name, count in block.uses.items())
        repairs = [unit.repair for unit in block.all_units]
        stocked = any(name in store.units for name in block.leaves for store in system.spare_parts)
        listed_first_wins = any(repairs) and _order_decides_crews(encoding, fail_together)
        listed_first_wins |= stocked and fail_together
        resumed = system.policy == "priority" and any(isinstance(r, Lifetime) for r in repairs)
        if (
            exchange is None
            or shared
            or (listed_first_wins and (member.leaf is None or resumed))
            or (node.ordered and not _memoryless(encoding, member))
        ):
            previous = None
            yield None
        else:
            # Where order counts, only neighbours are alike.
            yield key, run if listed_first_wins or node.ordered else 0


def _order_decides_crews(encoding: StateEncoding, fail_together: bool) -> bool:
    """Return whether listed order can decide who is repaired: by priority, or in a tie."""
    if not encoding.trades or encoding.system.policy == "shared":
        return False
    return encoding.system.policy == "priority" or fail_together


def _fail_together(encoding: StateEncoding) -> bool:
    """Return whether several failures can be found at one instant."""
    unseen = np.isin(encoding.conditions, (Condition.HIDDEN, Condition.LATENT)).any()
    units = encoding.system.block.all_units
    at_start = any(unit.initial_failure_probability and unit.recovers for unit in units)
    return bool(encoding.common_causes or encoding.starters or unseen or at_start)


def _memoryless(encoding: StateEncoding, member: Node) -> bool:
    """Return whether all identical spares that appear to work are in the same local state."""
    if member.leaf is None or not member.block.own_units:
        return False
    (unit,) = member.block.own_units
    codes = [code.condition for code in encoding.automata[member.leaf].codes]
    struck = any(unit.name in cause.units for cause in encoding.system.common_causes)
    exposed = unit.dormant or unit.initial_failure_probability or struck
    unseen = Condition.HIDDEN in codes or (Condition.LATENT in codes and exposed)
    ages = codes.count(Condition.WORKING) != 1 or member.leaf in encoding.timers.ages
    return not (ages or unseen)


def sort(classes: list[SymmetryClass], codes: Integers) -> None:
    """Put each class in its standard order, in place."""
    for rows, _ in classes:
        blocks = codes[rows]
        if rows.shape[1] == 1:
            codes[rows] = np.sort(blocks, axis=0)
        else:
            order = np.lexsort(blocks.swapaxes(0, 1)[::-1], axis=0)
            codes[rows] = np.take_along_axis(blocks, order[:, None], axis=0)


def multiplicities(classes: list[SymmetryClass], codes: Integers, going: Mask) -> Integers:
    """Return how many leaves each leaf acts for. The first in a local state acts for all."""
    counts = going.astype(np.int32)
    for rows, leaves in classes:
        if leaves is not None:
            first = np.ones(going[leaves].shape, dtype=bool)
            first[1:] = (codes[rows[1:]] != codes[rows[:-1]]).any(axis=1)
            first[1:] |= going[leaves[1:]] != going[leaves[:-1]]
            place = np.arange(len(leaves))[:, None]
            starts = np.roll(np.where(first, place, len(leaves)), -1, axis=0)
            starts[-1] = len(leaves)
            following = np.minimum.accumulate(starts[::-1], axis=0)[::-1]
            counts[leaves] *= first * (following - place)
    return counts
