"""What each kind of block adds to a state, evaluated for many states at once: a column for each."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import KOutOfN, Parallel, Series
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.rbd.statespace.automata import EXPIRED, Mode
from markovsd.rbd.structure.functions import ArrayFlows, ArrayGates, possible_capacities
from markovsd.rbd.structure.levels import SLACK


class Role(IntEnum):
    """What a member of a standby group is doing."""

    RUNNING = 0
    WAITING = 1
    OUT = 2
    CALLED = 3  # lasts no time


@dataclass(eq=False)
class Node:
    """A block with no state of its own, and the base of the others.

    A leaf has the row of its local state in `leaf`, and a group that of its switch in `switch`.
    """

    block: Block
    members: tuple["Node", ...] = ()
    leaf: int | None = None
    switch: int | None = None
    timers: tuple[int, ...] = ()  # the rows of its timers

    ordered: ClassVar[bool] = False  # whether only adjacent memoryless members can be exchanged

    @cached_property
    def rows(self) -> Integers | None:
        """The members' rows, if all are leaves."""
        rows = [member.leaf for member in self.members]
        return None if None in rows else np.array(rows, dtype=int)

    @property
    def member_rows(self) -> Integers:
        """The rows of state that the block keeps for its members, as member x row."""
        return np.zeros((len(self.members), 0), dtype=int)

    @property
    def own_rows(self) -> list[int]:
        """The rows of state that the block keeps for itself."""
        return list(self.timers)

    @classmethod
    def timer_names(cls, block: Any) -> list[str]:
        """Return a word for each of a block's timers, whose distribution is its `own_times`."""
        return []

    def first_mode(self, place: int, mode: Mode) -> Mode:
        """Return a member's mode at time zero, given the block's own."""
        return mode

    @property
    def idle_modes(self) -> set[Mode]:
        """The modes that the block can put its members in, besides its own."""
        return set()

    def add_state(self, add_rows: Callable[[list[int], list[int]], Integers]) -> None:
        """Add the block's rows to the state, each with its initial value and number of values."""

    @property
    def leaf_rows(self) -> list[int]:
        """The rows of all leaves and switches inside."""
        return [row for node in self.walk() for row in (node.leaf, node.switch) if row is not None]

    def walk(self) -> Iterator["Node"]:
        """Yield the nodes, the inner first."""
        for member in self.members:
            yield from member.walk()
        yield self

    def members_up(self, up: Mask, codes: Integers) -> Mask:
        """Return where each member works, as member x state."""
        if self.rows is not None:
            return up[self.rows]
        return np.array([member.up(up, codes) for member in self.members])

    def up(self, up: Mask, codes: Integers) -> Mask:
        """Return where the block works, given where each leaf does."""
        if self.leaf is not None:
            return np.asarray(up[self.leaf])
        return self.block.structure(ArrayGates(), self.counted(self.members_up(up, codes), codes))

    def capacity(self, capacities: Floats, codes: Integers) -> Floats:
        """Return what the block delivers, given what each leaf does."""
        if self.leaf is not None:
            return np.asarray(capacities[self.leaf])
        members = np.array([member.capacity(capacities, codes) for member in self.members])
        return self.block.delivery(ArrayFlows(), self.counted(members, codes))

    def counted(self, members: NDArray[Any], codes: Integers) -> Any:
        """Return what the members give, with zero for those that are not in service."""
        return members

    def duties(
        self, mode: Integers, speed: Floats, working: Mask, codes: Integers
    ) -> tuple[Integers, Floats]:
        """Return the members' modes and speeds of ageing, given the block's own."""
        return mode, speed

    def exchange_key(self, place: int) -> Hashable:
        """Return what members must share to be exchanged, or None if this one cannot."""
        return None


class SymmetricNode(Node):
    """A group that only counts its members."""

    def exchange_key(self, place: int) -> Hashable:
        """Let any identical members be exchanged."""
        return ()


class LoadSharingNode(Node):
    """A group whose members age faster as fewer are left."""

    block: LoadSharing

    def duties(
        self, mode: Integers, speed: Floats, working: Mask, codes: Integers
    ) -> tuple[Integers, Floats]:
        """Share the load among the members that work."""
        loads = np.array(self.block.proportions)[:, None]
        carried = self.members_up(working, codes) * loads
        shares = carried / np.maximum(carried.sum(axis=0), loads.min())
        return mode, speed * shares**self.block.exponent

    def exchange_key(self, place: int) -> Hashable:
        """Let identical members with the same load be exchanged."""
        return self.block.proportions[place]


class StandbyNode(SymmetricNode):
    """Adds a row for each member's role, and two that are busy only during a changeover."""

    block: Standby
    ordered = True

    def add_state(self, add_rows: Callable[[list[int], list[int]], Integers]) -> None:
        """Add the rows of the roles, of the places to fill, and of the request to the switch."""
        count, k = len(self.members), self.block.k
        start = [Role.RUNNING if place < k else Role.WAITING for place in range(count)]
        self.roles = add_rows(list(map(int, start)), [3] * count)
        self.vacancies, self.request = add_rows([0, 0], [1, 1]).tolist()

    @property
    def member_rows(self) -> Integers:
        """The rows of the roles."""
        return self.roles[:, None]

    @classmethod
    def timer_names(cls, block: Any) -> list[str]:
        """Return a timer's name for each place's changeover delay, the oldest first."""
        numbered = (f"changeover {place + 1}" for place in range(block.k))
        return [] if not block.delay else list(numbered) if block.k > 1 else ["changeover"]

    def first_mode(self, place: int, mode: Mode) -> Mode:
        """Let the members after the first `k` wait."""
        return mode if place < self.block.k else max(mode, *self.idle_modes)

    @property
    def idle_modes(self) -> set[Mode]:
        """The mode of a spare."""
        return {Mode.MONITORED if self.block.monitored else Mode.UNMONITORED}

    def counted(self, members: NDArray[Any], codes: Integers) -> Any:
        """Count only the members in service."""
        return np.where(codes[self.roles] == Role.RUNNING, members, members.dtype.type(0))

    def duties(
        self, mode: Integers, speed: Floats, working: Mask, codes: Integers
    ) -> tuple[Integers, Floats]:
        """Put the members that are not in service into a waiting mode."""
        waits = (codes[self.roles] == Role.WAITING) | (codes[self.roles] == Role.OUT)
        return np.maximum(mode, waits * np.int8(*self.idle_modes)), speed


class RideThroughNode(Node):
    """Adds a timer, the number of the last capacity, and whether an overhaul started the timer."""

    block: RideThrough

    @classmethod
    def timer_names(cls, block: Any) -> list[str]:
        """Return the name of the timer, unless the ride-through time is zero."""
        return ["ride-through"] if block.time else []

    def add_state(self, add_rows: Callable[[list[int], list[int]], Integers]) -> None:
        """Add the two rows. The initial capacity is set once all rows are known."""
        self.levels = possible_capacities(self.block.block)
        self.held, self.planned_start = add_rows([0, 0], [len(self.levels), 2]).tolist()

    @property
    def own_rows(self) -> list[int]:
        """The timer and the two rows."""
        return [*self.timers, self.held, self.planned_start]

    def up(self, up: Mask, codes: Integers) -> Mask:
        """Return where the inner block works, or the timer has not expired."""
        inner = super().up(up, codes)
        return inner | (codes[self.timers[0]] != EXPIRED) if self.timers else inner

    def capacity(self, capacities: Floats, codes: Integers) -> Floats:
        """Deliver what is held while the timer runs."""
        inner = super().capacity(capacities, codes)
        bridging = codes[self.timers[0]] > EXPIRED if self.timers else False
        return np.maximum(inner, np.where(bridging, self.levels[codes[self.held]], 0.0))

    def level_of(self, capacities: Floats, codes: Integers) -> Integers:
        """Return the number of the level that the block itself delivers."""
        delivered = self.members[0].capacity(capacities, codes)
        return np.searchsorted(self.levels, delivered * (1 - SLACK))


NODES: dict[type[Block], type[Node]] = {
    Unit: Node,
    Subsystem: Node,
    Series: SymmetricNode,
    Parallel: SymmetricNode,
    KOutOfN: SymmetricNode,
    Network: Node,
    Standby: StandbyNode,
    LoadSharing: LoadSharingNode,
    RideThrough: RideThroughNode,
}
