"""What makes blocks depend on one another, and rewritings that undo some of it."""

import math
from collections.abc import Hashable, Iterable, Sequence

import networkx as nx

from markovsd.rbd.model.blocks import Block, Leaf, Subsystem, Unit
from markovsd.rbd.model.groups import LoadSharing, Series, Standby
from markovsd.rbd.model.system import System
from markovsd.rbd.structure import functions


def is_dynamic(block: Block) -> bool:
    return isinstance(block, Standby | LoadSharing)


def recovers(block: Block) -> bool:
    """Tell whether anything in a block ever gets better."""
    if isinstance(block, Subsystem):
        arcs = block.chain.core.transitions
        return bool((block.capacities[arcs.targets] > block.capacities[arcs.sources]).any())
    if isinstance(block, Unit):
        return bool(block.repair) or (block.test is not None and block.repair is None)
    switch = block.switch if isinstance(block, Standby) else None
    return bool(switch and switch.repair) or any(map(recovers, block.members))


def may_gain(block: Block) -> bool:
    """Tell whether a block's capacity can rise: by a repair, or as a stronger spare steps in."""

    def strengthens(group: Block) -> bool:
        if all(leaf.full_capacity == math.inf for leaf in group.leaves.values()):
            return False
        bests = [member.full_capacity for member in group.members if isinstance(member, Unit)]
        return len(bests) < len(group.members) or bests != sorted(bests, reverse=True)

    return recovers(block) or any(strengthens(b) for b in block.walk() if isinstance(b, Standby))


def is_restored(system: System) -> bool:
    """Tell whether a system that is down may come up again."""
    return (recovers if system.demand is None else may_gain)(system.block)


def is_relay(system: System) -> bool:
    """Tell whether the system is one cold standby whose members' lives simply add up."""
    block = system.block
    if not isinstance(block, Standby) or system.common_causes or system.demand is not None:
        return False
    apart = sum(len(member.leaves) for member in block.blocks) == len(block.leaves)
    return block.k == 1 and block.is_cold and apart and all(m.is_static for m in block.blocks)


class Dependencies:
    """The sets of units that common causes and a shortage of crews bind together."""

    def __init__(self, system: System) -> None:
        self.sets = [set(cause.units) for cause in system.common_causes if cause.beta]
        if system.short_of_crews:
            standbys = (block for block in system.block.walk() if isinstance(block, Standby))
            switched = [group for group in standbys if group.switch and group.switch.repair]
            names = {name for name, leaf in system.units.items() if getattr(leaf, "repair", None)}
            self.sets.append(names.union(*(group.leaves for group in switched)))

    def within(self, block: Block) -> list[int]:
        return [number for number, names in enumerate(self.sets) if names & block.leaves.keys()]

    def clusters(self, blocks: Sequence[Block]) -> list[list[Block]]:
        """Sort blocks into groups that are independent of one another."""
        joined = nx.utils.UnionFind()
        owners: dict[Hashable, int] = {}
        for place, block in enumerate(blocks):
            keys = *block.leaves, *self.within(block)
            joined.union(place, *(owners.setdefault(key, place) for key in keys))
        groups: dict[int, list[Block]] = {}
        for place, block in enumerate(blocks):
            groups.setdefault(joined[place], []).append(block)
        return list(groups.values())

    def variables(self, whole: Block) -> dict[Block, int] | None:
        """Return the largest independent blocks inside, numbered, if the whole is of such."""

        def is_variable(block: Block) -> bool:
            stops = isinstance(block, Leaf) or is_dynamic(block)
            return stops or (block is not whole and self._is_module(block, whole))

        found = functions.variables(whole, is_variable)
        return found if len(self.clusters(list(found))) == len(found) else None

    def _is_module(self, block: Block, whole: Block) -> bool:
        alone = all(whole.uses[name] == count for name, count in block.uses.items())
        return alone and all(self.sets[tie] <= block.leaves.keys() for tie in self.within(block))


def restricted(system: System, block: Block) -> System:
    """Return the system of one independent block."""
    causes = [cause for cause in system.common_causes if set(cause.units) <= block.leaves.keys()]
    return System(block, crews=system.crews, policy=system.policy, common_causes=causes)


def without_late_repairs(system: System) -> System:
    """Drop the repair of each unit whose failure alone ends the mission."""
    fatal = {unit.name for unit in _in_series(system.block) if recovers(unit)}

    def unrepaired(leaf: Leaf) -> Leaf:
        if not isinstance(leaf, Unit) or leaf.name not in fatal:
            return leaf
        unnoticed = leaf.test and leaf.test.diagnostic_coverage and leaf.repair is None
        coupled = leaf.test and any(leaf.name in cause.units for cause in system.common_causes)
        return leaf if unnoticed or coupled else leaf.replace(repair=None, test=None)

    return system.map_leaves(unrepaired) if fatal else system


def _in_series(block: Block) -> Iterable[Unit]:
    if isinstance(block, Unit):
        return [block]
    members = block.members if isinstance(block, Series) else ()
    return [unit for member in members for unit in _in_series(member)]


def with_causes_as_units(system: System) -> System:
    """Where nothing is repaired, a common cause is a unit in series with each of its victims."""
    dynamic = {name for b in system.block.walk() if is_dynamic(b) for name in b.leaves}
    victims = {name for cause in system.common_causes for name in cause.units}
    if not victims or victims & dynamic or any(recovers(system.units[name]) for name in victims):
        return system

    def exposed(leaf: Leaf) -> Block:
        if not isinstance(leaf, Unit) or leaf.name not in victims:
            return leaf
        causes, own = [], 1.0
        for number, cause in enumerate(system.common_causes, 1):
            if leaf.name in cause.units:
                first, name = vars(system.block.leaves[cause.units[0]]), f"common cause {number}"
                name += "'" * (name in system.block.leaves)
                causes.append(
                    Unit(name, failure=cause.beta * first["failure"] * first["duty_cycle"])
                )
                own -= cause.beta
        return Series(leaf.replace(failure=max(own, 0.0) * leaf.failure), *causes)

    return system.replace(block=system.block.map_leaves(exposed), common_causes=())
