"""The pictures of a network's blocks, laid out along its edges."""

import math
from itertools import pairwise

import numpy as np

from markovsd.plots.drawing.layout import NO_LABEL, Edge, distances, lay_out
from markovsd.plots.drawing.picture import Picture
from markovsd.plots.drawing.wires import GAP, WIRE, dot
from markovsd.rbd.model.block import Wiring


def network(wiring: Wiring, blocks: list[Picture], are_groups: list[bool]) -> Picture:
    """Draw a block on an edge as a node of its own, in a column between those of its ends."""
    depths = distances(len(wiring.nodes), (arc[:2] for arc in wiring.arcs), wiring.source)
    depths[wiring.sink] = 1 + max(d for node, d in enumerate(depths) if node != wiring.sink)
    held, columns, edges = list(wiring.nodes), [2 * depth for depth in depths], list[Edge]()
    for tail, head, block in (edge for edge in wiring.edges if edge[0] != edge[1]):
        stops = [tail, head] if block is None else [tail, len(held), head]
        edges += [(*pair, NO_LABEL) for pair in pairwise(stops)]
        if block is not None:
            held.append(block)
            columns.append(max(1, depths[tail] + depths[head]))
    nodes = [dot() if index is None else blocks[index] for index in held]
    groups = [index is not None and are_groups[index] for index in held]
    sizes = [(node.width, node.height + GAP * groups[i]) for i, node in enumerate(nodes)]
    on_edges = len(held) > len(wiring.nodes)
    layout = lay_out(sizes, edges, None, wiring.source, columns if on_edges else None)

    level = layout.centres[wiring.source, 1]  # goes in the middle, where the wire comes in
    whole = Picture(layout.size[0] + 2 * WIRE, 2 * max(level, layout.size[1] - level))
    inset = np.array([WIRE, whole.height / 2 - level])
    centres = layout.centres + inset
    for node, centre, size in zip(nodes, centres, sizes, strict=True):
        whole.box(centre, size, edgecolor="none", zorder=0.7)  # hides the wires behind a group
        whole.place(node, *(centre - (node.width / 2, node.height / 2)))
    for (tail, head, _), arc in zip(edges, layout.arcs, strict=True):
        arc = arc + inset
        whole.line([centres[tail], *arc, centres[head]], zorder=0.5)
        if wiring.directed:
            whole.head(arc[-1], arc[-3])
        for end, point in (tail, arc[0]), (head, arc[-1]):  # lead on to a group's terminal
            if groups[end]:
                offset = point - centres[end]
                on_side = abs(offset[0]) > sizes[end][0] / 2 - 2
                rightwards = offset[0] if on_side else 1 - 2 * (end == head)
                side = centres[end][0] + math.copysign(sizes[end][0] / 2, rightwards)
                whole.line([point, (side, point[1]), (side, centres[end][1])])
    for end, x, inwards in (wiring.source, 0.0, 1), (wiring.sink, whole.width, -1):
        rail, middle = x + inwards * WIRE / 2, whole.height / 2
        whole.line([(x, middle), (rail, middle), (rail, centres[end][1]), centres[end]], zorder=0.5)
    return whole
