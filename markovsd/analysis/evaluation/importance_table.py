"""The importance measures, from the probability Q of system failure.

Q1 is that probability with a unit failed, and Q0 with the unit perfect. A unit's terms are Q1 - Q0,
Q0, Q - Q0, and the probability that a minimal cut set with the unit has failed.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache
from itertools import chain

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.rbd.combinatorial.decomposition import ModularDecomposition
from markovsd.rbd.combinatorial.influence import influences
from markovsd.rbd.combinatorial.integrals import Function
from markovsd.rbd.combinatorial.modules import Module
from markovsd.rbd.model import causes, maintenance
from markovsd.rbd.model.block import Leaf
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.structure import dependencies


def by_modules(
    modules: ModularDecomposition, whole: Module, viewed: Callable[[Function], Floats]
) -> tuple[Floats, dict[str, Floats]]:
    """Return Q, and the terms of the units whose modules matter only by being up or down."""
    of_leaves, of_groups = list[str](), list[str]()

    @cache
    def extremes(basic: Module) -> list[list[Module]]:
        """Return a module with each of its units failed, and perfect."""
        part = dependencies.restricted(modules.system, modules.blocks[basic][0])
        return [
            [modules.of_another(system).whole(False) for system in failed_and_perfect(part, name)]
            for name in part.units
        ]

    def read(times: Floats) -> Floats:
        blocks = {basic: iter(copies) for basic, copies in modules.blocks.items()}
        leaves, groups = dict[str, list[Floats]](), dict[str, list[Floats]]()
        for module, (critical, down_anyway, in_cut) in influences(whole, times, cuts=True):
            if module not in blocks or modules.system.demand is not None:
                continue
            block, down = next(blocks[module]), module.at(times).down
            if not block.members:
                leaves[block.title] = [critical, down_anyway, critical * down, in_cut * down]
            elif module is not whole:
                for name, ends in zip(block.leaves, extremes(module), strict=True):
                    failed, perfect = (end.probabilities(times)[1] for end in ends)
                    groups[name] = [*(critical * q for q in (down, failed, perfect)), down_anyway]
        of_leaves[:], of_groups[:] = leaves, groups
        columns = chain.from_iterable([*leaves.values(), *groups.values()])
        return np.column_stack([whole.at(times).down, *columns])

    table = viewed(read).T
    rows = table[1:].reshape(-1, 4, table.shape[1])
    terms = dict(zip(of_leaves, rows, strict=False))
    for name, (*within, down_anyway) in zip(of_groups, rows[len(of_leaves) :], strict=True):
        terms[name] = by_difference(*within)
        terms[name][1] += down_anyway
    return table[0], terms


def failed_and_perfect(system: System, name: str) -> Iterator[System]:
    """Yield the system with one unit permanently failed, and then with it perfect."""
    return (with_fixed_units(system, [name], reliability) for reliability in (0, 1))


def with_fixed_units(system: System, names: Collection[str], reliability: float) -> System:
    """Return the system with some units permanently failed, or perfect."""

    def fixed(leaf: Leaf) -> Leaf:
        if leaf.name not in names:
            return leaf
        capacity = None if leaf.full_capacity == np.inf else leaf.full_capacity
        return Unit(leaf.name, reliability=reliability, capacity=capacity, places=leaf.places)

    remaining_causes = system.common_causes
    for name in names:
        remaining_causes = causes.without(name, remaining_causes, system.block.leaves)
    stores = maintenance.stores_for(system.spare_parts, system.units.keys() - set(names))
    block = system.block.map_leaves(fixed)
    return system.replace(block=block, common_causes=remaining_causes, spare_parts=stores)


def by_difference(down: Floats, failed: Floats, perfect: Floats) -> Floats:
    """Return a unit's terms by time, from Q, Q1 and Q0."""
    return np.array([failed - perfect, perfect, down - perfect, down - perfect])


def measures(down: Floats, terms: Sequence[Floats]) -> Floats:
    """Return time x unit x measure, in the order of the fields of `Importance`."""
    critical, down_anyway, caused, in_cut = np.stack(terms, axis=1)
    achievement, reduction = (down_anyway + critical) / down, down / down_anyway
    rows = critical, caused / down, in_cut / down, achievement, reduction
    return np.array(rows).T
