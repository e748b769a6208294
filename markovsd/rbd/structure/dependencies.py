"""What makes blocks depend on one another, and rewritings that undo some of it."""

from collections.abc import Hashable, Iterable, Sequence

import networkx as nx

from markovsd._common.names import unused
from markovsd.rbd.model import causes, features, maintenance
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.groups import Series
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.structure import functions

# The features of a unit that the rewritings below allow for.
REWRITTEN = features.STATIC | features.REPAIRS | features.PROOF_TESTS | features.OVERHAULS


def may_gain(block: Block) -> bool:
    """Tell whether a block's capacity can rise: by a repair, or as a stronger spare steps in."""
    return block.recovers or any(inner.may_strengthen for inner in block.walk())


def is_restored(system: System) -> bool:
    """Tell whether a system that is down may come up again."""
    return system.block.recovers if system.demand is None else may_gain(system.block)


class Dependencies:
    """The sets of units that common causes, spare parts and a shortage of crews bind together."""

    def __init__(self, system: System) -> None:
        self.sets = [set(cause.units) for cause in system.common_causes if cause.beta]
        self.sets += [set(store.units) for store in system.spare_parts]
        for trade in system.queues:
            own = (
                b
                for b in system.block.walk()
                if any(u.repair and u.crew == trade for u in b.own_units)
            )
            self.sets.append({name for block in own for name in block.leaves})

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
        """Return the largest independent blocks inside, numbered, if the whole is of such."""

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
    return System(
        block,
        parameters=system.parameters if system.symbols else None,
        crews=system.crews,
        policy=system.policy,
        common_causes=[
            own for own in system.common_causes if set(own.units) <= block.leaves.keys()
        ],
        spare_parts=maintenance.stores_for(system.spare_parts, block.leaves),
    )


def independent_parts(system: System) -> list[System]:
    """Return the smallest parts that age and are repaired apart, whatever their structure."""
    if system.suspend_when_down:
        return [system]

    wholes = functions.variables(system.block, lambda own: own.has_state or not own.members)
    clusters = Dependencies(system).clusters(list(wholes))
    return [restricted(system, Series(own) if own[1:] else own[0]) for own in clusters]


def judges_outages_as_a_whole(system: System, first_failure: bool) -> bool:
    """Tell whether it takes the whole system's state to tell a failure from a planned outage."""
    if not system.has_planned_outages:
        return False
    in_series = {unit.name for unit in units_in_series(system.block)}
    planned = [unit.name for unit in system.block.all_units if unit.has_planned_outages]
    alone = all(name in in_series and system.block.uses[name] == 1 for name in planned)
    apart = alone and system.demand is None and not system.suspend_when_down
    return not (first_failure and apart)


def without_late_repairs(system: System) -> System:
    """Drop the repair of each unit whose failure alone ends the mission."""
    fatal = {
        unit.name
        for unit in units_in_series(system.block)
        if unit.recovers and unit.features <= REWRITTEN
    }

    def unrepaired(unit: Unit) -> Unit:
        unnoticed = unit.diagnostic_coverage and unit.repair is None
        coupled = unit.test and any(unit.name in cause.units for cause in system.common_causes)
        kept = unit.name not in fatal or unnoticed or coupled
        return unit if kept else unit.replace(repair=None, test=None, crew=None)

    if not fatal:
        return system
    block = system.block.map_units(unrepaired)
    mended = {unit.name for unit in block.all_units if unit.repair is not None or unit.test}
    return system.replace(
        block=block, spare_parts=maintenance.stores_for(system.spare_parts, mended)
    )


def units_in_series(whole: Block) -> Iterable[Unit]:
    """Return the units that the whole needs directly, with no redundancy or timer between."""
    ends = functions.variables(whole, lambda block: not block.in_series)
    return [unit for block in ends if not block.members for unit in block.own_units]


def with_causes_as_units(system: System) -> System:
    """Where nothing is repaired, a common cause is a unit in series with each of its victims."""
    dynamic = {name for b in system.block.walk() if b.has_state for name in b.leaves}
    victims = {name for cause in system.common_causes for name in cause.units}
    leaves, stocked = system.block.leaves, {n for store in system.spare_parts for n in store.units}
    if (
        not victims
        or victims & (dynamic | stocked)
        or any(leaves[name].recovers or not leaves[name].features <= REWRITTEN for name in victims)
    ):
        return system
    fractions, stand_ins = causes.own_parts(system.common_causes, leaves), []
    for number, cause in enumerate(system.common_causes, 1):
        rate, chance = causes.strength(cause, leaves)
        name = unused(f"common cause {number}", leaves, "'")
        stand_ins.append((cause.units, Unit(name, failure=rate, unreliability=chance or None)))

    def exposed(unit: Unit) -> Block:
        if unit.name not in victims:
            return unit
        share, at_start = fractions[unit.name]
        alone = unit.replace(failure=unit.failure and share * unit.failure)
        if at_start != unit.unsoundness:
            alone = alone.replace(unreliability=at_start)
        return Series(alone, *(event for names, event in stand_ins if unit.name in names))

    return system.replace(block=system.block.map_units(exposed), common_causes=())
