"""A block diagram by number, evaluated for many states at once: one column for each."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd.rbd.model.blocks import Block
from markovsd.rbd.model.groups import Group, Series
from markovsd.rbd.model.network import Network
from markovsd.rbd.structure.frontier import minimal_cuts


class Role(IntEnum):
    """What a member of a standby group is doing."""

    RUNNING = 0
    WAITING = 1
    OUT = 2
    CALLED = 3  # lasts no time


@dataclass(frozen=True, eq=False)
class Node:
    """A block, with the row of its `leaf`, or its members.

    A standby group also has the rows of its members' `roles`, and of its `switch`.
    """

    block: Block
    members: tuple["Node", ...] = ()
    leaf: int | None = None
    roles: Integers | None = None
    switch: int | None = None

    @cached_property
    def rows(self) -> Integers | None:
        """The members' rows, if all are leaves."""
        rows = [member.leaf for member in self.members]
        return None if None in rows else np.array(rows, dtype=int)

    @property
    def k(self) -> int:
        return self.block.k if isinstance(self.block, Group) else 1

    def walk(self) -> Iterator["Node"]:
        """Yield the nodes, the inner first."""
        for member in self.members:
            yield from member.walk()
        yield self

    def members_up(self, up: Mask, codes: Integers) -> Mask:
        if self.rows is not None:
            return up[self.rows]
        return np.array([member.up(up, codes) for member in self.members])

    def up(self, up: Mask, codes: Integers) -> Mask:
        """Tell where the block works, given where each leaf does."""
        if self.leaf is not None:
            return np.asarray(up[self.leaf])
        members = self.members_up(up, codes)
        if isinstance(self.block, Network):
            return _connected(self.block, members)
        if self.roles is not None:
            members = members & (codes[self.roles] == Role.RUNNING)
        return np.asarray(members.sum(axis=0, dtype=np.int32) >= self.k)

    def capacity(self, capacities: Floats, codes: Integers) -> Floats:
        """Return what the block delivers. A leaf works where its capacity is positive."""
        if self.leaf is not None:
            return np.asarray(capacities[self.leaf])
        members = np.array([member.capacity(capacities, codes) for member in self.members])
        if isinstance(self.block, Series):
            return np.asarray(members.min(axis=0))
        if isinstance(self.block, Network):  # the maximum flow equals the least cut
            flow = np.full(members.shape[1], np.inf)
            for cut in minimal_cuts(self.block.wiring):
                flow = np.minimum(flow, members[list(cut)].sum(axis=0))
            return flow
        if self.roles is not None:
            members = np.where(codes[self.roles] == Role.RUNNING, members, 0.0)
        return np.where((members > 0).sum(axis=0) >= self.k, members.sum(axis=0), 0.0)


def _connected(network: Network, members: Mask) -> Mask:
    wiring = network.wiring

    def works(block: int | None) -> Mask | bool:
        return True if block is None else members[block]

    reached = np.zeros((len(wiring.nodes), members.shape[1]), dtype=bool)
    reached[wiring.source] = works(wiring.nodes[wiring.source])
    count = 0
    while count < (count := int(reached.sum())):
        for tail, head, block in wiring.arcs:
            reached[head] |= reached[tail] & works(block) & works(wiring.nodes[head])
    return np.asarray(reached[wiring.sink])
