"""The dependencies between blocks, and exact rewritings that remove some of them."""

from collections.abc import Hashable, Iterable, Sequence

import networkx as nx

from markovsd._common.text.names import unused
from markovsd.rbd.model import causes, features, maintenance
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.groups import Series
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.structure import functions

# The features of a unit that the rewritings below allow for.
REWRITTEN = features.STATIC | features.REPAIRS | features.PROOF_TESTS | features.OVERHAULS


def capacity_may_rise(block: Block) -> bool:
    """Return whether a block's capacity can rise: by a repair, or as a stronger spare steps in."""
    return block.recovers or any(inner.may_strengthen for inner in block.walk())


def is_restored(system: System) -> bool:
    """Return whether a system that is down may come up again."""
    return system.block.recovers if system.demand is None else capacity_may_rise(system.block)


class Dependencies:
    """The sets of units that common causes, spare parts and too few crews make dependent."""

    def __init__(self, system: System) -> None:
        self.sets = [set(cause.units) for cause in system.common_causes if cause.beta]
        self.sets += [set(store.units) for store in system.spare_parts]
        for trade in system.queues:
            names: set[str] = set()
            for block in system.block.walk():
                if any(unit.repair and unit.crew == trade for unit in block.own_units):
                    names.update(block.leaves)
            self.sets.append(names)

    def within(self, block: Block) -> list[int]:
        """Return the numbers of the sets that have a unit in the block."""
        return [number for number, names in enumerate(self.sets) if names & block.leaves.keys()]

    def clusters(self, blocks: Sequence[Block]) -> list[list[Block]]:
        """Sort blocks into groups that are independent of one another."""
        joined, owners = nx.utils.UnionFind(), dict[Hashable, int]()
        for place, block in enumerate(blocks):
            keys = dict.fromkeys((*block.leaves, *self.within(block)), place)
            if others := {owners[key] for key in owners.keys() & keys.keys()}:
                joined.union(place, *others)
            owners.update(keys)
        groups: dict[int, list[Block]] = {}
        for place, block in enumerate(blocks):
            groups.setdefault(joined[place], []).append(block)
        return list(groups.values())

    def variables(self, whole: Block) -> dict[Block, int] | None:
        """Return the largest independent blocks inside, numbered; None if any are dependent."""

        def is_variable(block: Block) -> bool:
            stops = not block.members or block.has_state
            return stops or (block is not whole and self._is_module(block, whole))

        found = functions.variables(whole, is_variable)
        return found if len(self.clusters(list(found))) == len(found) else None

    def _is_module(self, block: Block, whole: Block) -> bool:
        alone = all(whole.uses[name] == count for name, count in block.uses.items())
        return alone and all(self.sets[tie] <= block.leaves.keys() for tie in self.within(block))


def restricted(system: System, block: Block) -> System:
    """Return the system of one independent block."""
    inside = [cause for cause in system.common_causes if set(cause.units) <= block.leaves.keys()]
    return System(
        block,
        parameters=system.parameters if system.symbols else None,
        crews=system.crews,
        policy=system.policy,
        common_causes=inside,
        spare_parts=maintenance.stores_for(system.spare_parts, block.leaves),
    )


def independent_parts(system: System) -> list[System]:
    """Return the smallest parts that age and are repaired independently of one another."""
    if system.suspend_when_down:
        return [system]

    wholes = functions.variables(system.block, lambda block: block.has_state or not block.members)
    clusters = Dependencies(system).clusters(list(wholes))
    return [restricted(system, Series(parts) if parts[1:] else parts[0]) for parts in clusters]


def outages_need_joint_chain(system: System, first_failure: bool) -> bool:
    """Return whether only the whole system's state distinguishes a failure from an overhaul."""
    if not system.has_planned_outages:
        return False
    in_series = {unit.name for unit in units_in_series(system.block)}
    planned = [unit.name for unit in system.block.all_units if unit.has_planned_outages]
    alone = all(name in in_series and system.block.uses[name] == 1 for name in planned)
    apart = alone and system.demand is None and not system.suspend_when_down
    return not (first_failure and apart)


def without_late_repairs(system: System) -> System:
    """Drop the repair of each unit whose failure alone ends the mission."""
    needed = units_in_series(system.block)
    fatal = {unit.name for unit in needed if unit.recovers and unit.features <= REWRITTEN}

    def unrepaired(unit: Unit) -> Unit:
        unnoticed = unit.diagnostic_coverage and unit.repair is None
        coupled = unit.test and any(unit.name in cause.units for cause in system.common_causes)
        kept = unit.name not in fatal or unnoticed or coupled
        return unit if kept else unit.replace(repair=None, test=None, crew=None)

    if not fatal:
        return system
    block = system.block.map_units(unrepaired)
    repaired = {unit.name for unit in block.all_units if unit.repair is not None or unit.test}
    stores = maintenance.stores_for(system.spare_parts, repaired)
    return system.replace(block=block, spare_parts=stores)


def units_in_series(whole: Block) -> Iterable[Unit]:
    """Return the units that the whole needs directly, with no redundancy or timer between."""
    ends = functions.variables(whole, lambda block: not block.in_series)
    return [unit for block in ends if not block.members for unit in block.own_units]


def with_causes_as_units(system: System) -> System:
    """Replace each common cause by a unit in series with its units, if none is repaired."""
    dynamic = {name for b in system.block.walk() if b.has_state for name in b.leaves}
    affected = {name for cause in system.common_causes for name in cause.units}
    leaves, stocked = system.block.leaves, {n for store in system.spare_parts for n in store.units}
    unsuited = (leaves[n].recovers or not leaves[n].features <= REWRITTEN for n in affected)
    if not affected or affected & (dynamic | stocked) or any(unsuited):
        return system
    fractions, stand_ins = causes.independent_shares(system.common_causes, leaves), []
    for number, cause in enumerate(system.common_causes, 1):
        rate, probability = causes.strength(cause, leaves)
        name = unused(f"common cause {number}", leaves, "'")
        stand_ins.append((cause.units, Unit(name, failure=rate, unreliability=probability or None)))

    def exposed(unit: Unit) -> Block:
        if unit.name not in affected:
            return unit
        share, at_start = fractions[unit.name]
        alone = unit.replace(failure=unit.failure and share * unit.failure)
        if at_start != unit.initial_failure_probability:
            alone = alone.replace(unreliability=at_start)
        return Series(alone, *(event for names, event in stand_ins if unit.name in names))

    return system.replace(block=system.block.map_units(exposed), common_causes=())
