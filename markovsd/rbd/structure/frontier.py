"""The decision diagram of a network, built along a frontier that sweeps the graph.

Hardy, Lucet and Limnios (2007), "K-terminal network reliability measures with binary decision
diagrams", IEEE Trans. Reliab. 56; extended to directed edges and to nodes that fail. Two partial
assignments are merged if they leave the frontier's nodes connected in the same way.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import networkx as nx

from markovsd.rbd.model.block import Wiring
from markovsd.rbd.structure.bdd import FALSE, MOST_NODES, TRUE, Builder, Diagram, bdd_too_large
from markovsd.rbd.structure.zdd import ZDD

# Sets of nodes as bits: those that the source reaches, those that reach the sink, and each
# of the others with the set that it reaches.
Frontier: TypeAlias = tuple[int, int, tuple[tuple[int, int], ...]]


class Step(NamedTuple):
    """Decide a node (`head` is 0) or an edge, then forget the nodes with no edge left."""

    block: int | None
    tail: int
    head: int
    finished: int


@lru_cache(maxsize=64)
def steps(wiring: Wiring) -> list[Step]:
    """Return the decisions by distance from the source, which keeps the frontier narrow."""
    graph = nx.Graph([edge[:2] for edge in wiring.edges])
    distance = nx.single_source_shortest_path_length(graph, wiring.source)
    place = {node: n for n, node in enumerate(sorted(distance, key=lambda v: (distance[v], v)))}
    edges = [edge for edge in wiring.edges if edge[0] in place and edge[0] != edge[1]]
    edges.sort(key=lambda edge: sorted([place[edge[0]], place[edge[1]]]))
    last = {node: number for number, edge in enumerate(edges) for node in edge[:2]}
    result, met = [], set()
    for number, (tail, head, block) in enumerate(edges):
        for node in wiring.source, wiring.sink, tail, head:
            if node not in met:
                met.add(node)
                result.append(Step(wiring.nodes[node], 1 << node, 0, 0))
        finished = sum(1 << node for node in (tail, head) if last[node] == number)
        result.append(Step(block, 1 << tail, 1 << head, finished))
    return result


def order(wiring: Wiring) -> list[int]:
    """Return the blocks that are joined to the source, in the order in which they are decided."""
    return [step.block for step in steps(wiring) if step.block is not None]


def connection(diagram: Builder, wiring: Wiring, function: Callable[[int], int]) -> int:
    """Return the function that is true where a path works, given that of each block."""
    layers: list[dict[Frontier, list[Frontier | int]]] = []
    frontiers: set[Frontier] = {(0, 0, ())}
    for count, step in enumerate(steps(wiring)):
        layer = {}
        for frontier in frontiers:
            works = _with(frontier, step, wiring)
            fails = works if step.block is None else frontier
            layer[frontier] = [_forget(after, step.finished, count) for after in (works, fails)]
        layers.append(layer)
        outcomes = (after for pair in layer.values() for after in pair)
        frontiers = {after for after in outcomes if not isinstance(after, int)}
        if sum(map(len, layers)) > MOST_NODES:
            raise bdd_too_large()
    below: dict[Frontier | int, int] = {TRUE: TRUE}
    for step, layer in zip(reversed(steps(wiring)), reversed(layers), strict=True):
        condition = TRUE if step.block is None else function(step.block)
        below = {TRUE: TRUE} | {
            frontier: diagram.ite(condition, below.get(works, FALSE), below.get(fails, FALSE))
            for frontier, (works, fails) in layer.items()
        }
    return below[0, 0, ()]


def _with(frontier: Frontier, step: Step, wiring: Wiring) -> Frontier | int:
    """Return the frontier once a step's node or edge works, or TRUE if that completes a path."""
    reached, reaching, others = frontier
    if step.head:
        after = _joined(frontier, step.tail, step.head)
        both_ways = not wiring.directed and not isinstance(after, int)
        return _joined(after, step.head, step.tail) if both_ways else after  # type: ignore[arg-type]
    if step.tail == 1 << wiring.source:
        return step.tail, reaching, others
    if step.tail == 1 << wiring.sink:
        return reached, step.tail, others
    return reached, reaching, (*others, (step.tail, step.tail))


def _joined(frontier: Frontier, tail: int, head: int) -> Frontier | int:
    """Return the frontier once one node leads to another, or TRUE if that completes a path."""
    reached, reaching, others = frontier
    onward = dict(others).get(head, 0)
    if tail & reached:
        if head & reaching:
            return TRUE
        return reached | onward, reaching, _without(others, onward)
    if head & reaching:
        leading = sum(node for node, reach in others if reach & tail)
        return reached, reaching | leading, _without(others, leading)
    return reached, reaching, tuple((n, r | onward if r & tail else r) for n, r in others)


def _without(others: tuple[tuple[int, int], ...], nodes: int) -> tuple[tuple[int, int], ...]:
    return tuple((node, reach & ~nodes) for node, reach in others if not node & nodes)


def _forget(frontier: Frontier | int, nodes: int, count: int) -> Frontier | int:
    if isinstance(frontier, int):
        return frontier
    reached, reaching = frontier[0] & ~nodes, frontier[1] & ~nodes
    if count and not (reached and reaching):  # the first two steps bring in the ends
        return FALSE
    return reached, reaching, _without(frontier[2], nodes) if nodes else frontier[2]


@lru_cache(maxsize=16)
def minimal_cuts(wiring: Wiring) -> list[frozenset[int]]:
    """Return the minimal sets of blocks that separate the source from the sink."""
    diagram, blocks = Diagram(), order(wiring)
    root = connection(diagram, wiring, lambda block: diagram.node(blocks.index(block)))
    cuts = ZDD(diagram.table(root), FALSE).listed()
    return [frozenset(blocks[i] for i in cut) for cut in cuts]
