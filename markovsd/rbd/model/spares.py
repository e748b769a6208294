"""Common spares: the units that several standby groups may call on."""

from collections.abc import Iterator
from typing import NamedTuple

from markovsd._common.errors import ModelError, quote
from markovsd.rbd.model.block import Block, Leaf
from markovsd.rbd.model.dynamic import Standby


class SpareUse(NamedTuple):
    """A unit, and for each standby group that it can serve, the members that it is in."""

    leaf: Leaf
    members: dict[Standby, set[int]]

    @property
    def at_start(self) -> int:
        """How many groups it serves at time zero."""
        return sum(min(members) < group.k for group, members in self.members.items())


def _in_several_groups(whole: Block) -> list[SpareUse]:
    """Return the units that belong to more than one innermost standby group."""
    if whole.uses.total() == len(whole.leaves):
        return []
    uses_by_name: dict[str, SpareUse] = {}
    for group in whole.blocks_of_kind(Standby):
        for number, member in enumerate(group.blocks):
            for leaf in _outside_standby(member):
                use = uses_by_name.setdefault(leaf.name, SpareUse(leaf, {}))
                use.members.setdefault(group, set()).add(number)
    return [use for use in uses_by_name.values() if len(use.members) > 1]


def _outside_standby(block: Block) -> Iterator[Leaf]:
    if not block.members:
        yield from block.leaves.values()
    elif not block.is_standby:
        for member in block.members:
            yield from _outside_standby(member)


def contested(whole: Block) -> list[SpareUse]:
    """Return the units that have fewer places than groups to serve."""
    shared = _in_several_groups(whole)
    return [use for use in shared if use.leaf.places and use.leaf.places < len(use.members)]


def check_places(whole: Block) -> None:
    """Reject a unit that is to run from the start in more groups than it has places."""
    for use in contested(whole):
        leaf = use.leaf
        if leaf.places is not None and use.at_start > leaf.places:
            raise ModelError(
                f"unit {quote(leaf.name)} has places={leaf.places}, but runs from the start in "
                f"{use.at_start} standby groups; list it after the blocks that run"
            )


def spares_without_places(whole: Block) -> list[str]:
    """Return the names of the spares that would serve several groups at once by default."""
    unlimited = (use for use in _in_several_groups(whole) if use.leaf.places is None)
    return [use.leaf.name for use in unlimited if use.at_start < len(use.members)]
