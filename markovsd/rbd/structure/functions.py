"""A block's structure function, and its minimal cut and path sets."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd.rbd.model import spares
from markovsd.rbd.model.blocks import Block, Leaf
from markovsd.rbd.model.groups import Group, Series
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure import frontier
from markovsd.rbd.structure.bdd import FALSE, TRUE, Diagram


def variables(whole: Block, is_variable: Callable[[Block], bool]) -> dict[Block, int]:
    """Return the blocks that count as wholes, numbered in an order that keeps the diagram small."""

    def visit(block: Block) -> Iterator[Block]:
        if is_variable(block):
            yield block
            return
        members = block.members
        for place in frontier.order(block.wiring) if isinstance(block, Network) else ():
            yield from visit(members[place])
        for member in members:
            yield from visit(member)

    return {block: number for number, block in enumerate(dict.fromkeys(visit(whole)))}


def diagram_of(whole: Block, variables: Mapping[Block, int]) -> tuple[Diagram, int]:
    diagram = Diagram()
    return diagram, _function(diagram, whole, variables, {})


def _function(
    diagram: Diagram,
    block: Block,
    variables: Mapping[Block, int],
    allowed: Mapping[tuple[Block, int], int],
) -> int:
    """Return a block's structure function. Some members count only where they are `allowed`."""
    if block in variables:
        return diagram.node(variables[block])
    members = [_function(diagram, member, variables, allowed) for member in block.members]
    for number, member in enumerate(members if allowed else ()):
        members[number] = diagram.ite(allowed.get((block, number), TRUE), member, FALSE)
    if isinstance(block, Network):
        return frontier.connection(diagram, block.wiring, members.__getitem__)
    assert isinstance(block, Group)
    return diagram.at_least(block.k, members)


def _with_best_allotment(whole: Block) -> tuple[Diagram, int, dict[int, str]]:
    """Return the function that is true if the common spares can be allotted so as to be up.

    Also return the name of each variable. Further variables, each beside its group's, say whom
    a spare serves, and are then quantified away.
    """
    contested = spares.contested(whole)
    order = variables(whole, lambda block: isinstance(block, Leaf))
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
    root = _function(diagram, whole, leaves, allowed)
    if contested:
        root = diagram.exists(diagram.ite(possible, root, FALSE), set(allotments))
    return diagram, root, {number: next(iter(leaf.leaves)) for leaf, number in leaves.items()}


def _minimal_sets(model: Block | System, of: int, max_size: int | None) -> list[set[str]]:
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


def all_in_series(model: Block | System) -> System:
    """Return the system in which any unit's failure counts, with every unit running.

    Its reliability is the basic, or logistic, reliability: the chance of needing no
    maintenance at all. That of the model itself is the mission reliability.

    Parameters
    ----------
    model : block or System

    Returns
    -------
    System

    Examples
    --------
    >>> fans = msd.Parallel(msd.Unit("fan", reliability=0.9).copies(2))
    >>> round(msd.reliability(msd.all_in_series(fans)), 6)
    0.81
    """
    system = as_system(model)
    return system.replace(block=Series(system.units.values()), demand=None)
