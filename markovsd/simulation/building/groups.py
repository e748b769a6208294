"""Make the nodes of a block diagram's groups, once its leaves have theirs."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from markovsd.rbd.model import spares
from markovsd.rbd.model.block import MOST_COPIES, Block, Leaf, Wiring, handler
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import Group, KOutOfN, Parallel, Series
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.rbd.structure import frontier
from markovsd.simulation.building.builder import ModelBuilder, Redundancy
from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Duty, Role
from markovsd.simulation.data.nodes import BlockNode, GroupNode, Slot, StandbyNode
from markovsd.simulation.kernel.splitting import RARE_ON_DEMAND

LONGEST_SERIES = 4  # of one node, which finds its least capacity by looking at each member
AnyGroup = TypeVar("AnyGroup", bound=GroupNode)


class GroupBuilder:
    """Adds groups to a model. It is the `Gates` and the `Flows` of a block's definition."""

    def __init__(self, builder: ModelBuilder, tracks_capacity: bool) -> None:
        self._builder, self._tracks_capacity = builder, tracks_capacity
        self._with_state: dict[Block, Any] = {}  # which have one node, however often they appear

    def add_diagram(self, block: Block) -> BlockNode:
        """Add a whole diagram, link its common spares, and return its root."""
        root = self._node(block)
        for leaf, members in spares.contested(block):
            groups = sorted(members, key=lambda group: self._with_state[group].index)
            claims = [self._with_state[g].slots[n] for g in groups for n in sorted(members[g])]
            spare = nodes.CommonSpare(places=min(leaf.places or 0, MOST_COPIES), claims=claims)
            for slot in claims:
                slot.common_spares.append(spare)
                slot.group.shares_spares = True
        return root

    def _node(self, block: Block) -> BlockNode:
        node = self._with_state.get(block) or handler(BUILDERS, block, "the simulator")(self, block)
        if block.has_state:
            self._with_state[block] = node
        return node

    def _members(self, block: Block) -> list[BlockNode]:
        return [self._node(member) for member in block.members]

    def of_leaf(self, leaf: Leaf) -> BlockNode:
        """Look a leaf up."""
        return self._builder.by_name[leaf.name]

    def by_structure(self, block: Block) -> BlockNode:
        """Add any block that has no state, from its structure and its rule for capacity."""
        members = self._members(block)
        node = block.structure(self, members)
        if self._tracks_capacity:
            both = [node, block.delivery(self, members)]
            node = self._add(nodes.PairNode(required=1), both)
        return self._as_redundant(node, block)

    def of_group(self, group: Group) -> BlockNode:
        """Add a group whose rule for capacity also tells when it is up."""
        node = group.delivery(self, self._members(group))
        return node if group.in_series else self._as_redundant(node, group)

    def of_standby(self, group: Standby) -> BlockNode:
        """Add a standby group, whose first `k` members are in service."""
        builder, members = self._builder, self._members(group)
        words = math.ceil(len(members) / nodes.MEMBERS_PER_WORD)
        node = StandbyNode(
            required=group.required,
            places=group.k,
            in_service_count=group.k,
            spare_duty=Duty.MONITORED if group.monitored else Duty.UNMONITORED,
            switches_back=group.switch_back,
            switch=builder.switches[group] if group.own_units else None,
            demand_failure_probability=float(group.request_probabilities[1]),
            delay=builder.distributions.if_any(group.delay),
            in_service_bits=[0] * words,
            waiting_bits=[0] * words,
            lost_bits=[0] * words,
            back_bits=[0] * words,
        )
        builder.add(node, " ".join(group.leaves))
        node.slots = [
            nodes.StandbySlot(group=node, member=member, position=position)
            for position, member in enumerate(members)
        ]
        for slot in node.slots:
            slot.role = Role.IN_SERVICE if slot.position < group.k else Role.WAITING
            slot.member.holders.append(slot)
        node.timers = [
            builder.add(nodes.DelayTimer(group=node, source=nodes.FailureSource()))
            for _ in range(group.k if group.delay else 0)
        ]
        starts = (1 - unit.start_probability for unit in group.all_units)
        is_rare = any(0 < p < RARE_ON_DEMAND for p in (node.demand_failure_probability, *starts))
        if is_rare and not node.timers:  # then a leaf's failure makes the demands at once
            for name in group.leaves:
                source = builder.by_name[name].source
                source.demand_damage = source.damage
        tries = len(members) / group.k if group.is_cold else 1.0
        return self._as_redundant(node, group, tries, node.timers if is_rare else ())

    def of_load_sharing(self, group: LoadSharing) -> BlockNode:
        """Add a load-sharing group."""
        loads, exponent = [*group.proportions], group.exponent
        node = nodes.LoadSharingNode(required=group.k, loads=loads, exponent=exponent)
        return self._as_redundant(self._add(node, self._members(group)), group)

    def of_ride_through(self, ride: RideThrough) -> BlockNode:
        """Add a ride-through, unless it bridges no time."""
        inner = self._node(ride.block)
        if not ride.time:
            return inner
        time = self._builder.distributions.of(ride.own_times[0])
        node = nodes.RideThroughNode(required=1, time=time)
        return self._add(node, [inner], " ".join(ride.leaves))

    def _as_redundant(
        self,
        node: BlockNode,
        block: Block,
        tries: float = 1.0,
        timers: Sequence[nodes.DelayTimer] = (),
    ) -> BlockNode:
        builder = self._builder
        leaves = [builder.by_name[name] for name in block.leaves]
        groups = (inner for inner in block.walk() if inner.members and inner.own_units)
        leaves += dict.fromkeys(builder.switches[group] for group in groups)
        builder.redundancies.append(Redundancy(node, leaves, tries, timers))
        return node

    def _add(self, group: AnyGroup, members: Sequence[BlockNode], name: str = "") -> AnyGroup:
        group.slots = [Slot(group=group, member=member) for member in members]
        for slot in group.slots:
            slot.member.holders.append(slot)
        return self._builder.add(group, name)

    def total(self, k: int, inputs: Sequence[BlockNode]) -> BlockNode:
        """Add a node that counts its members, and adds their capacities."""
        return self._add(GroupNode(required=k), inputs)

    at_least = total

    def least(self, inputs: Sequence[BlockNode]) -> BlockNode:
        """Add a series: as a tree of short ones, if its capacity is wanted."""
        while self._tracks_capacity and len(inputs) > LONGEST_SERIES:
            firsts = range(0, len(inputs), LONGEST_SERIES)
            inputs = [self.least(inputs[first : first + LONGEST_SERIES]) for first in firsts]
        return self._add(nodes.SeriesNode(required=len(inputs)), inputs)

    def connected(self, wiring: Wiring, inputs: Sequence[BlockNode]) -> BlockNode:
        """Add a network. Its node n is the junctions 2n + 2 and 2n + 3, joined by n's block."""
        size = 2 + 2 * len(wiring.nodes)
        node = nodes.NetworkNode(required=0, reached=[False] * size, search_queue=[0] * size)
        self._add(node, inputs)
        arcs: list[list[nodes.Arc]] = [[] for _ in range(size)]
        for tail, head, block in (
            (0, 2 + 2 * wiring.source, None),
            (3 + 2 * wiring.sink, 1, None),
            *((2 + 2 * n, 3 + 2 * n, block) for n, block in enumerate(wiring.nodes)),
            *((3 + 2 * tail, 2 + 2 * head, block) for tail, head, block in wiring.arcs),
        ):
            slot = None if block is None else node.slots[block]
            arcs[tail].append(nodes.Arc(head=head, slot=slot))
        node.arcs = arcs
        return node

    def maximum_flow(self, wiring: Wiring, inputs: Sequence[BlockNode]) -> BlockNode:
        """Add the least of the minimal cuts."""
        cuts = frontier.minimal_cuts(wiring)
        return self.least([self.total(1, [inputs[n] for n in cut]) for cut in cuts])


BUILDERS: dict[type[Block], Callable[[GroupBuilder, Any], BlockNode]] = {
    Unit: GroupBuilder.of_leaf,
    Subsystem: GroupBuilder.of_leaf,
    Series: GroupBuilder.of_group,
    Parallel: GroupBuilder.of_group,
    KOutOfN: GroupBuilder.of_group,
    Network: GroupBuilder.by_structure,
    Standby: GroupBuilder.of_standby,
    LoadSharing: GroupBuilder.of_load_sharing,
    RideThrough: GroupBuilder.of_ride_through,
}
