"""Minimal cut sets and path sets."""

import numpy as np

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd.rbd.model import spares
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure.bdd import FALSE, TRUE, Diagram
from markovsd.rbd.structure.functions import DiagramGates, variables


def _with_best_allotment(whole: Block) -> tuple[Diagram, int, dict[int, str]]:
    """Return the function that is true if the common spares can be allotted so as to be up.

    Also return the name of each variable. Further variables, each beside its group's, say whom
    a spare serves, and are then quantified away.
    """
    contested = spares.contested(whole)
    order = variables(whole, lambda block: not block.members)
    room = 1 + sum(len(service.members) for service in contested)
    leaves = {leaf: room * number for leaf, number in order.items()}
    diagram, possible, allotments = Diagram(), TRUE, list[int]()
    allowed: dict[tuple[Block, int], int] = {}
    for leaf, members in contested:
        refusals = []
        for group, numbers in members.items():
            last = max(leaves[own] for own in group.leaves.values())
            allotments.append(last + 1 + len(allotments))
            refusals.append(diagram.node(allotments[-1], FALSE, TRUE))
            for number in numbers:
                so_far = allowed.get((group, number), TRUE)
                allowed[group, number] = diagram.ite(refusals[-1], FALSE, so_far)
        enough = diagram.at_least(len(members) - (leaf.places or 0), refusals)
        possible = diagram.ite(enough, possible, FALSE)
    root = DiagramGates(diagram).function(whole, leaves, allowed)
    if contested:
        root = diagram.exists(diagram.ite(possible, root, FALSE), set(allotments))
    return diagram, root, {number: next(iter(leaf.leaves)) for leaf, number in leaves.items()}


def _minimal_sets(model: Block | System, of: int, max_size: int | None) -> list[set[str]]:
    """Return the least sets of units that make the structure function true, or false."""
    system = as_system(model)
    if system.demand is not None:
        raise ModelError("cut and path sets are of the structure alone; pass system.block")
    diagram, root, names = _with_best_allotment(system.block)
    largest = np.inf if max_size is None else values.whole_number(max_size, "max_size")
    found = sorted(map(sorted, diagram.minimal_sets(root, of, largest)), key=lambda s: (len(s), s))
    return [{names[variable] for variable in chosen} for chosen in found]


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

    Examples
    --------
    >>> [sorted(cut) for cut in msd.cut_sets(msd.example("bridge"), max_size=2)]
    [['A', 'B'], ['D', 'E']]
    """
    return _minimal_sets(model, FALSE, max_size)


def path_sets(model: Block | System, *, max_size: int | None = None) -> list[set[str]]:
    """Return the minimal sets of units whose working is enough, the smallest first.

    Parameters
    ----------
    model : block or System
    max_size : int, optional
        Leave out larger sets.

    Returns
    -------
    list of sets of names

    Examples
    --------
    >>> [sorted(path) for path in msd.path_sets(msd.example("bridge"), max_size=2)]
    [['A', 'D'], ['B', 'E']]
    """
    return _minimal_sets(model, TRUE, max_size)
