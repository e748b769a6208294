"""The layout of a graph's boxes, arcs and labels. Graphviz gets sizes, and never users' text."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from markovsd._common.arrays import Floats

Size = tuple[float, float]
Edge = tuple[int, int, Size]  # with the size of its label
NO_LABEL = 0.0, 0.0

POINTS = 72.0  # to the inch
ALONG = np.linspace(0, 1, 25)[:, None]
LOOP = 12.0  # points, by which a self loop stands out
UPWARDS = np.array([0.0, 1.0])
MAX_DOT_EDGES = 400  # edges, beyond which dot takes too long


@dataclass(frozen=True)
class Layout:
    """The centres of the nodes, each arc from border to border, and its label's place on it."""

    size: Floats
    centres: Floats
    arcs: list[Floats]
    marks: list[int]


def lay_out(
    sizes: Sequence[Size],
    edges: Sequence[Edge],
    positions: Mapping[int, Size] | None = None,
    first: int = 0,
    columns: Sequence[int] | None = None,
    follow_edges: bool = False,
) -> Layout:
    """Lay a graph out around the positions given, or else rightwards from the `first` node.

    If `columns` are given, each node is placed in its column. With `follow_edges`, every edge
    points rightwards unless it closes a cycle.
    """
    boxes = np.array(sizes)
    if positions or len(edges) > MAX_DOT_EDGES:
        centres = _spread(_completed(len(sizes), edges, positions or {}), boxes, edges)
        return routed(centres, boxes, edges)
    centres, arcs, targets = _layered(sizes, edges, first, columns, follow_edges)
    loops = {number: edge for number, edge in enumerate(edges) if edge[0] == edge[1]}
    for number, arc in zip(loops, _arcs(centres, boxes, [*loops.values()]), strict=True):
        arcs[number], targets[number] = arc, arc[len(arc) // 2]  # a label would hide dot's loop
    return _finished(centres, boxes, edges, arcs, targets)


def routed(centres: Floats, boxes: Floats, edges: Sequence[Edge]) -> Layout:
    """Lay arcs between boxes that stay where they are."""
    arcs = _arcs(centres, boxes, edges)
    return _finished(centres, boxes, edges, arcs, [arc[len(arc) // 2] for arc in arcs])


def _arcs(centres: Floats, boxes: Floats, edges: Sequence[Edge]) -> list[Floats]:
    counts, arcs = Counter(edge[:2] for edge in edges), []
    bends: dict[tuple[int, int], float] = {}  # to the outer side of the last arc between two nodes
    for edge in edges:
        tail, head = pair = edge[:2]
        least = bends.get(pair, 0.0) if counts[pair] > 1 or counts[head, tail] else None
        arc, bends[pair] = _arc(centres, boxes, edge, least)
        arcs.append(arc)
    return arcs


def _finished(
    centres: Floats, boxes: Floats, edges: Sequence[Edge], arcs: list[Floats], targets: list[Floats]
) -> Layout:
    """Place the labels, and move the whole to the origin."""
    marks = _label_positions(centres, boxes, arcs, targets, edges)
    corners = [centres - boxes / 2, centres + boxes / 2, *arcs]
    for arc, mark, (_, _, label) in zip(arcs, marks, edges, strict=True):
        corners.append(arc[mark] + np.outer([-0.5, 0.5], label))
    low, high = np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)
    return Layout(high - low, centres - low, [arc - low for arc in arcs], marks)


def _graph(**attributes: Any) -> Any:
    import pygraphviz

    return pygraphviz.AGraph(directed=True, strict=False, **attributes)


def _point(text: str) -> Floats:
    return np.array(text.rstrip("!").split(",")[-2:], dtype=float)


def distances(count: int, links: Iterable[tuple[int, int]], first: int) -> list[int]:
    """Return how many links lead from the first node to each; one more than any if none do."""
    graph = nx.DiGraph(list(links))
    graph.add_node(first)
    found = nx.single_source_shortest_path_length(graph, first)
    beyond = max(found.values()) + 1
    return [found.get(node, beyond) for node in range(count)]


def _layered(
    sizes: Sequence[Size],
    edges: Sequence[Edge],
    first: int,
    columns: Sequence[int] | None,
    follow_edges: bool,
) -> tuple[Floats, list[Floats], list[Floats]]:
    """Return the centres, the arcs and the labels' places, from Graphviz's dot."""
    graph = _graph(rankdir="LR", nodesep=0.25, ranksep=0.3)
    for node, (width, height) in enumerate(np.divide(sizes, POINTS)):
        graph.add_node(node, label="", shape="box", fixedsize=True, width=width, height=height)
    graph.add_subgraph([first], rank="source")
    for column in sorted(set(columns or ())):
        graph.add_subgraph(np.flatnonzero(np.equal(columns or (), column)).tolist(), rank="same")
    # By default, dot follows a chain's cycles depth first, which gives one long row.
    depths = columns or distances(len(sizes), (edge[:2] for edge in edges), first)
    backwards = (depths[head] < depths[tail] and not follow_edges for tail, head, _ in edges)
    turns = [-1 if is_backwards else 1 for is_backwards in backwards]
    ends = [edge[:2][::turn] for edge, turn in zip(edges, turns, strict=True)]
    for key, (*_, (width, height)) in enumerate(edges):
        room = f'width="{width + 8:.0f}" height="{height + 8:.0f}"'
        blank = f'<<table border="0" fixedsize="true" {room}><tr><td></td></tr></table>>'
        graph.add_edge(*ends[key], key=str(key), dir="none", label=blank if width else "")
    graph.layout("dot")

    centres = np.array([_point(graph.get_node(node).attr["pos"]) for node in range(len(sizes))])
    arcs, targets = [], []
    for key, turn in enumerate(turns):
        found = graph.get_edge(*ends[key], str(key)).attr
        controls = np.array([_point(point) for point in found["pos"].split()])
        pieces = [_bezier(controls[i : i + 4]) for i in range(0, len(controls) - 1, 3)]
        arcs.append(np.vstack(pieces)[::turn])
        targets.append(_point(found["lp"]) if found.get("lp") else arcs[-1][0])
    return centres, arcs, targets


def _bezier(controls: Floats) -> Floats:
    points = [np.tile(control, (len(ALONG), 1)) for control in controls]
    while len(points) > 1:
        points = [a + ALONG * (b - a) for a, b in pairwise(points)]
    return points[0]


def _completed(count: int, edges: Sequence[Edge], positions: Mapping[int, Size]) -> Floats:
    """Return the positions given, with Graphviz's for the other nodes."""
    if len(positions) == count:
        return np.array([positions[node] for node in range(count)])
    given = np.array([*positions.values()]).reshape(-1, 2)
    gaps = np.hypot(*(given[:, None] - given).T)
    unit = gaps[gaps > 0].min() if gaps.any() else 1.0
    graph = _graph(start=1)
    graph.add_nodes_from(range(count), label="", shape="point")
    for node, (x, y) in positions.items():
        graph.get_node(node).attr["pos"] = f"{x / unit},{y / unit}!"
    graph.add_edges_from(edge[:2] for edge in edges)
    graph.layout("neato")
    return np.array([_point(graph.get_node(node).attr["pos"]) for node in range(count)])


def _spread(positions: Floats, boxes: Floats, edges: Sequence[Edge]) -> Floats:
    """Scale the positions until the boxes are apart and the labels fit between them."""
    room = (boxes[:, None] + boxes) / 2 + 22
    for tail, head, label in edges:
        with_label = (boxes[tail] + boxes[head]) / 2 + label + 44
        room[tail, head] = np.maximum(room[tail, head], with_label)
    with np.errstate(divide="ignore"):
        needed = (room / np.abs(positions[:, None] - positions)).min(axis=2)
    largest = 4000 / (np.ptp(positions, axis=0).max() or 1.0)
    return np.asarray(positions * min(needed[np.isfinite(needed)].max(initial=0.0), largest))


def _inside(points: Floats, centres: Floats, boxes: Floats) -> Any:
    across, up = (np.abs(points[:, n, None] - centres[:, n]) < boxes[..., n] / 2 for n in (0, 1))
    return across & up


def _arc(centres: Floats, boxes: Floats, edge: Edge, beyond: float | None) -> tuple[Floats, float]:
    """Return an arc that avoids the nodes in its way, and how far it bends with its label.

    Among several arcs between two nodes, it bends to its left, `beyond` the one before.
    """
    tail, head, label = edge
    start, chord = centres[tail], centres[head] - centres[tail]
    left = np.array([-chord[1], chord[0]]) / (np.hypot(*chord) or 1.0) if tail != head else UPWARDS
    half = np.abs(left) @ label / 2
    offsets = [0, 30, -30, 60, -60, 100, -100] if beyond is None else [0, 20, 40, 70, 110]
    bends = np.array(offsets) + (0 if beyond is None else beyond + half + 8)
    shares = np.linspace(0, 1, 400)[:, None]
    line = start + shares * chord
    if tail == head:
        bends += (boxes[tail][1] / 2 + LOOP) * (not beyond)
        line += np.sin(2 * np.pi * shares) * [LOOP + label[0] / 4, 0]
    others = np.delete(np.arange(len(centres)), [tail, head])
    tries = {bend: line + 4 * shares * (1 - shares) * bend * left for bend in bends.tolist()}
    obstacles = centres[others], boxes[others] + 12
    bend = min(tries, key=lambda bend: _inside(tries[bend], *obstacles).any(axis=0).sum())
    outside = ~_inside(tries[bend], centres[[tail, head]], boxes[[tail, head]]).any(axis=1)
    return np.asarray(tries[bend][outside] if outside.sum() > 1 else tries[bend]), bend + half


def _label_positions(
    centres: Floats, boxes: Floats, arcs: list[Floats], targets: list[Floats], edges: Sequence[Edge]
) -> list[int]:
    """Slide each label along its arc, clear of boxes, other labels and, if it can, other arcs."""
    marks, coarse = [], [arc[:: 1 + len(arc) // 100] for arc in arcs]
    for number, (arc, target, (_, _, label)) in enumerate(zip(arcs, targets, edges, strict=True)):
        if label == NO_LABEL:
            marks.append(0)
            continue
        places = np.arange(0, len(arc), 1 + len(arc) // 60)
        covered_boxes = _inside(arc[places], centres, boxes + label + 6).sum(axis=1)
        cost = np.hypot(*(arc[places] - target).T) + 1000.0 * covered_boxes
        cost += 300 * _inside(arc[places], arc[[0, -1]], np.add(label, 24)).any(axis=1)
        if 1 < len(arcs) <= MAX_DOT_EDGES:
            crossing = np.vstack(coarse[:number] + coarse[number + 1 :])
            cost += 60 * _inside(arc[places], crossing, np.add(label, 4)).any(axis=1)
        marks.append(int(places[cost.argmin()]))
        centres, boxes = np.vstack([centres, arc[marks[-1]]]), np.vstack([boxes, label])
    return marks
