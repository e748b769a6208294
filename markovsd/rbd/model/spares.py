"""Common spares: the units that several standby groups may call on."""

from collections.abc import Iterator
from typing import NamedTuple

from markovsd._common.errors import ModelError, quote
from markovsd.rbd.model.block import Block, Leaf
from markovsd.rbd.model.dynamic import Standby


class Service(NamedTuple):
    """A unit, and for each standby group that it can serve, the members that it is in."""

    leaf: Leaf
    members: dict[Standby, set[int]]

    @property
    def at_start(self) -> int:
        """How many groups it serves at time zero."""
        return sum(min(members) < group.k for group, members in self.members.items())


def _in_several_groups(whole: Block) -> list[Service]:
    """Return the units whose nearest standby group differs from place to place."""
    if whole.uses.total() == len(whole.leaves):
        return []
    services: dict[str, Service] = {}
    for group in whole.blocks_of_kind(Standby):
        for number, member in enumerate(group.blocks):
            for leaf in _outside_standby(member):
                service = services.setdefault(leaf.name, Service(leaf, {}))
                service.members.setdefault(group, set()).add(number)
    return [service for service in services.values() if len(service.members) > 1]


def _outside_standby(block: Block) -> Iterator[Leaf]:
    if not block.members:
        yield from block.leaves.values()
    elif not block.is_standby:
        for member in block.members:
            yield from _outside_standby(member)


def contested(whole: Block) -> list[Service]:
    """Return the units that have fewer places than groups to serve."""
    return [
        service
        for service in _in_several_groups(whole)
        if service.leaf.places is not None and service.leaf.places < len(service.members)
    ]


def check_places(whole: Block) -> None:
    """Refuse a unit that is to run from the start in more groups than it has places."""
    for service in contested(whole):
        leaf = service.leaf
        if leaf.places is not None and service.at_start > leaf.places:
            raise ModelError(
                f"unit {quote(leaf.name)} has places={leaf.places}, but runs from the start in "
                f"{service.at_start} standby groups; list it after the blocks that run"
            )


def spares_without_places(whole: Block) -> list[str]:
    """Return the names of the spares that would serve several groups at once by default."""
    return [
        service.leaf.name
        for service in _in_several_groups(whole)
        if service.leaf.places is None and service.at_start < len(service.members)
    ]
