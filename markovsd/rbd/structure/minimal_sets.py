"""Minimal cut sets and path sets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd.rbd.model import spares
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.groups import KOutOfN, Redundant, Series
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure import circuit
from markovsd.rbd.structure.bdd import FALSE, TRUE, Diagram
from markovsd.rbd.structure.functions import DiagramGates, full_capacity, variables
from markovsd.rbd.structure.levels import SLACK
from markovsd.rbd.structure.zdd import MOST_SETS, ZDD


def _with_best_assignment(whole: Block) -> tuple[Diagram, int, dict[int, str]]:
    """Return the function that is true if the system is up for some assignment of spares.

    Also return the name of each variable. Auxiliary variables say which group a spare serves, and
    are removed by existential quantification.
    """
    contested = spares.contested(whole)
    order = variables(whole, lambda block: not block.members)
    room = 1 + sum(len(use.members) for use in contested)
    leaves = {leaf: room * number for leaf, number in order.items()}
    diagram, possible, assignments = Diagram(), TRUE, list[int]()
    allowed: dict[tuple[Block, int], int] = {}
    for leaf, members in contested:
        unassigned = []
        for group, numbers in members.items():
            last = max(leaves[inner] for inner in group.leaves.values())
            assignments.append(last + 1 + len(assignments))
            unassigned.append(diagram.node(assignments[-1], FALSE, TRUE))
            for number in numbers:
                so_far = allowed.get((group, number), TRUE)
                allowed[group, number] = diagram.ite(unassigned[-1], FALSE, so_far)
        enough = diagram.at_least(len(members) - (leaf.places or 0), unassigned)
        possible = diagram.ite(enough, possible, FALSE)
    root = DiagramGates(diagram).function(whole, leaves, allowed)
    if contested:
        root = diagram.exists(diagram.ite(possible, root, FALSE), set(assignments))
    return diagram, root, {number: next(iter(leaf.leaves)) for leaf, number in leaves.items()}


def zdd_of(whole: Block, of: int) -> tuple[ZDD, Mapping[int, str]]:
    """Return the least sets that make the structure true, or false, and their variables' names."""
    if spares.contested(whole):
        diagram, root, names = _with_best_assignment(whole)
        return ZDD(diagram.table(root), of), names
    order = variables(whole, lambda block: not block.members)
    leaves, table = circuit.compiled(whole, order, False)
    return ZDD(table, of), {number: leaf.title for number, leaf in enumerate(leaves)}


def against_demand(system: System) -> Block | None:
    """Return a structure that is up while the demand is met, or None.

    There is one if each group then acts as k out of n.
    """
    if system.demand is None:
        return system.block
    wanted = max(system.demand.levels) * (1 - SLACK)

    def is_whole(block: Block) -> bool:
        """Return whether it delivers all or nothing."""
        return all(b.in_series or (b.own_units and not b.members) for b in block.walk())

    def voted(block: Block) -> Block | None:
        if is_whole(block):
            return block if full_capacity(block) >= wanted else None
        if isinstance(block, Redundant) and all(map(is_whole, block.members)):
            sizes = {full_capacity(member) for member in block.members}
            if min(sizes) >= wanted:
                return block
            needed = max(block.required, math.ceil(wanted / (min(sizes) or wanted)))
            is_vote = len(sizes) == 1 and full_capacity(block) >= wanted
            return KOutOfN(needed, block.members) if is_vote else None
        members = [member for member in map(voted, block.members) if member is not None]
        return Series(members) if block.in_series and len(members) == len(block.members) else None

    return voted(system.block) if len(set(system.demand.levels)) == 1 and wanted else None


class MinimalSets(Sequence[set[str]]):
    """Minimal sets, the smallest first, which are listed only as they are read."""

    def __init__(self, model: Block | System, of: int, max_size: int | None) -> None:
        system = as_system(model)
        if system.demand is not None:
            raise ModelError("cut and path sets are of the structure alone; pass system.block")
        largest = None if max_size is None else values.whole_number(max_size, "max_size")
        self._family, self._names = zdd_of(system.block, of)
        self.counts = self._family.counts(largest)

    def __len__(self) -> int:
        return sum(self.counts)

    def __iter__(self) -> Iterator[set[str]]:
        for size in range(len(self.counts)):
            for chosen in self._family.of_size(size):
                yield {self._names[variable] for variable in chosen}

    def __getitem__(self, index: Any) -> Any:
        place = range(sum(self.counts))[index]
        if isinstance(place, range):
            return [self[number] for number in place]
        size = 0
        while place >= self.counts[size]:
            place, size = place - self.counts[size], size + 1
        return {self._names[variable] for variable in self._family.nth(size, place)}

    def __repr__(self) -> str:
        return f"<{sum(self.counts):,} minimal sets>"


def _minimal_sets(model: Block | System, of: int, max_size: int | None) -> list[set[str]]:
    sets = MinimalSets(model, of, max_size)
    return list(sets) if sum(sets.counts) <= MOST_SETS else cast(list[set[str]], sets)


def cut_sets(model: Block | System, *, max_size: int | None = None) -> list[set[str]]:
    """Return the minimal sets of units whose failure fails the system, the smallest first.

    A standby or load-sharing group counts as k out of n: switches and common causes are
    not units. A spare with `places` is taken to serve wherever it helps most.

    Parameters
    ----------
    model : block or System
    max_size : int, optional
        Leave out larger sets.

    Returns
    -------
    list of sets of names
        Past 500,000, a sequence that lists them only as they are read.

    See Also
    --------
    count_cut_sets : The number of minimal cut sets.
    path_sets : The minimal path sets.
    importance : The importance measures of the units.

    Notes
    -----
    The structure function is compiled to a binary decision diagram, and the minimal sets are
    derived from it as a zero-suppressed decision diagram.

    References
    ----------
    Rauzy (1993), "New algorithms for fault trees analysis", Reliab. Eng. Syst. Saf. 40.

    Minato (1993), "Zero-suppressed BDDs for set manipulation in combinatorial problems", DAC.

    Examples
    --------
    >>> [sorted(cut) for cut in msd.cut_sets(msd.example("bridge"), max_size=2)]
    [['A', 'B'], ['D', 'E']]
    """
    return _minimal_sets(model, FALSE, max_size)


def count_cut_sets(model: Block | System, *, max_size: int | None = None) -> int:
    """Return how many minimal cut sets there are, without listing them.

    Parameters
    ----------
    model : block or System
    max_size : int, optional
        Leave out larger sets.

    Returns
    -------
    int

    See Also
    --------
    cut_sets : The minimal cut sets.

    Notes
    -----
    The structure function is compiled to a binary decision diagram, and the minimal sets are
    derived from it as a zero-suppressed decision diagram.

    References
    ----------
    Rauzy (1993), "New algorithms for fault trees analysis", Reliab. Eng. Syst. Saf. 40.

    Minato (1993), "Zero-suppressed BDDs for set manipulation in combinatorial problems", DAC.

    Examples
    --------
    >>> msd.count_cut_sets(msd.KOutOfN(30, msd.Unit("cell", failure=0.1).copies(60)))
    114449595062769120
    """
    return sum(MinimalSets(model, FALSE, max_size).counts)


def path_sets(model: Block | System, *, max_size: int | None = None) -> list[set[str]]:
    """Return the minimal sets of units that keep the system up, the smallest first.

    Parameters
    ----------
    model : block or System
    max_size : int, optional
        Leave out larger sets.

    Returns
    -------
    list of sets of names
        Past 500,000, a sequence that lists them only as they are read.

    See Also
    --------
    cut_sets : The minimal cut sets.

    Notes
    -----
    The structure function is compiled to a binary decision diagram, and the minimal sets are
    derived from it as a zero-suppressed decision diagram.

    References
    ----------
    Rauzy (1993), "New algorithms for fault trees analysis", Reliab. Eng. Syst. Saf. 40.

    Minato (1993), "Zero-suppressed BDDs for set manipulation in combinatorial problems", DAC.

    Examples
    --------
    >>> [sorted(path) for path in msd.path_sets(msd.example("bridge"), max_size=2)]
    [['A', 'D'], ['B', 'E']]
    """
    return _minimal_sets(model, TRUE, max_size)
