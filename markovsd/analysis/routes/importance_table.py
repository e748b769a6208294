"""The measures of importance, from the chance Q of system failure with a unit failed or perfect.

A unit's terms are Q1 - Q0, Q0, Q - Q0 and the chance that a cut set with it has failed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.rbd.model import causes, resources
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit


def failed_and_perfect(system: System, name: str) -> Iterator[System]:
    """Yield the system with one unit failed for good, and then with it perfect."""
    leaf = system.units[name]
    capacity = None if leaf.full_capacity == np.inf else leaf.full_capacity
    spared = causes.without(name, system.common_causes, system.block.leaves)
    stores = resources.stores_for(system.spare_parts, system.units.keys() - {name})
    for reliability in 0, 1:
        fixed = Unit(name, reliability=reliability, capacity=capacity, places=leaf.places)
        block = system.block.map_leaves(lambda own: fixed if own.name == name else own)  # noqa: B023
        yield system.replace(block=block, common_causes=spared, spare_parts=stores)


def by_difference(down: Floats, failed: Floats, perfect: Floats) -> Floats:
    """Return a unit's terms by time, from Q, Q1 and Q0."""
    return np.array([failed - perfect, perfect, down - perfect, down - perfect])


def measures(down: Floats, terms: Sequence[Floats]) -> Floats:
    """Return time x unit x measure, in the order of the fields of `Importance`."""
    critical, anyway, caused, in_cut = np.stack(terms, axis=1)
    rows = critical, caused / down, in_cut / down, (anyway + critical) / down, down / anyway
    return np.array(rows).T
