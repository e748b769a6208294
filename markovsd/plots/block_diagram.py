"""A block diagram. Every picture here is entered and left at the middle of its sides."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from markovsd._common.model import Model
from markovsd.distributions.foreign import ForeignLifetime
from markovsd.distributions.laws import ScipyLifetime
from markovsd.distributions.lifetimes import PhaseType
from markovsd.plots.layout import NO_LABEL, Edge, distances, lay_out
from markovsd.plots.picture import Picture, caption, column, heading, words
from markovsd.plots.style import INK
from markovsd.rbd.model.block import Block, Leaf, handler
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import Group, KOutOfN, Parallel, Series
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem, Unit

WIRE, GAP, DOT = 14.0, 9.0, 5.0
MOST_MEMBERS, MOST_LISTED = 12, 6
FILL = "#E8F1F8"


def blocks(system: System) -> Picture:
    """Draw a system, with its settings beneath it."""
    body = _block(system.block, False)
    whole = Picture(body.width + 2 * WIRE, body.height)
    _wire_in(whole, body, 0.0, whole.width, 0.0)
    for x in 0, whole.width:
        whole.box((x, whole.height / 2), (DOT, DOT), DOT / 2, facecolor=INK)
    notes = list(_notes(system))
    return column([whole, caption(words(*notes, font=8, wrap=70))], 10) if notes else whole


def _notes(system: System) -> Iterator[str]:
    """Yield a line for each setting that the blocks do not show."""
    if isinstance(system.crews, dict):
        trades = ", ".join(f"{count} {trade}" for trade, count in system.crews.items())
        yield f"crews: {trades}; {system.policy}"
    elif system.crews is not None:
        yield f"{system.crews} {'crew' if system.crews == 1 else 'crews'}, {system.policy}"
    for store in system.spare_parts[:MOST_LISTED]:
        stock = f"{store.stock} in stock, lead time {_brief(store.lead_time)}"
        yield f"{stock}: {', '.join(store.units)}"
    if system.suspend_when_down:
        yield "suspended when down"
    for cause in system.common_causes[:MOST_LISTED]:
        yield f"common cause {_brief(cause.beta)}: {', '.join(cause.units)}"
    if system.demand is not None:
        levels = [_brief(level) for level in system.demand.levels]
        yield "demand: " + (f"{len(levels)} levels" if levels[MOST_LISTED:] else ", ".join(levels))


def _block(block: Block, waits: bool) -> Picture:
    """Draw a block, with dashes if it `waits` as a spare."""
    return handler(PICTURES, block, "the drawing")(block, waits)


def _members(group: Group, waits: bool, running: float = math.inf) -> list[Picture]:
    """Draw the members, of which those after the first `running` wait; or the first and last."""
    listed = list(enumerate(group.blocks))
    shown = listed if len(listed) <= MOST_MEMBERS else [*listed[:3], listed[-1]]
    members = [_block(member, waits or place >= running) for place, member in shown]
    if len(shown) < len(listed):
        gap = words(f"… {len(listed) - len(shown):,} more …")
        members.insert(-1, caption(gap._replace(width=gap.width + 8)))
    return members


def _voted(group: Group, waits: bool, *titles: str) -> Picture:
    return _side_by_side(_members(group, waits), [*titles, f"{group.k} of {len(group.blocks)}"])


def _standby(group: Standby, waits: bool) -> Picture:
    rule = ["standby", f"{group.k} of {len(group.blocks)}"]
    if group.required < group.k:
        rule.append(f"needs {group.required}")
    for key, item in group.switch.given_arguments().items() if group.switch else ():
        name = "switch" if key == "probability" else f"switch {key.replace('_', ' ')}"
        rule.append(f"{name} {_brief(item)}")
    return _side_by_side(_members(group, waits, group.k), rule)


def _brief(item: object) -> str:
    if isinstance(item, Model) and not isinstance(
        item, PhaseType | ScipyLifetime | ForeignLifetime
    ):
        return f"{type(item).__name__}({', '.join(map(_brief, item.given_arguments().values()))})"
    return f"{item:g}" if isinstance(item, float) else str(item).partition("(initial")[0]


def _ride_through(ride: RideThrough, waits: bool) -> Picture:
    """Draw a frame around the block, with its time above."""
    inner = _block(ride.block, waits)
    title = caption(words(f"rides through {_brief(ride.time)}", font=7.5, wrap=40))
    whole = Picture(max(inner.width, title.width) + 2 * GAP, inner.height + 2 * title.height + GAP)
    centre, size = (whole.width / 2, whole.height / 2), (whole.width - 4, whole.height)
    whole.box(centre, size, 6.0, facecolor="none", linewidth=0.6, zorder=0.6)
    whole.place(title, (whole.width - title.width) / 2, whole.height - title.height - 2)
    _wire_in(whole, inner, 0.0, whole.width, (whole.height - inner.height) / 2)
    return whole


def _unit(unit: Unit, waits: bool) -> Picture:
    apart = "name", "cost", "repair_cost", "test", "overhaul"
    given = {key: item for key, item in unit.given_arguments().items() if key not in apart}
    facts = [f"{key.replace('_', ' ')} {_brief(item)}" for key, item in given.items()]
    if unit.test:
        facts.append(f"tested every {' and '.join(_brief(test.interval) for test in unit.tests)}")
    if plan := unit.overhaul:
        when = f"at age {_brief(plan.age)}" if plan.age else f"every {_brief(plan.every)}"
        facts.append(
            f"overhaul {when}" + (f" for {_brief(plan.duration)}" if plan.duration else "")
        )
    return _leaf(unit, facts, waits)


def _subsystem(subsystem: Subsystem, waits: bool) -> Picture:
    return _leaf(subsystem, [f"chain of {len(subsystem.chain.core.space):,} states"], waits)


def _leaf(leaf: Leaf, facts: list[str], waits: bool) -> Picture:
    """Draw a box with a name and some facts."""
    text = column([heading(words(leaf.name)), caption(words(*facts, font=7, wrap=32))], 1)
    picture = Picture(text.width + 14, text.height + 9)
    style = {"facecolor": "white", "linestyle": (0, (4, 2))} if waits else {"facecolor": FILL}
    picture.box(
        (picture.width / 2, picture.height / 2), (picture.width, picture.height), 0.0, **style
    )
    picture.place(text, 7, 4.5)
    return picture


def _wire_in(whole: Picture, member: Picture, left: float, right: float, bottom: float) -> None:
    """Centre a member between two places, with a wire to each."""
    start, y = (left + right - member.width) / 2, bottom + member.height / 2
    whole.place(member, start, bottom)
    whole.line([(left, y), (start, y)])
    whole.line([(start + member.width, y), (right, y)])


def _in_a_row(members: list[Picture]) -> Picture:
    whole, x = Picture(sum(m.width + WIRE for m in members), max(m.height for m in members)), 0.0
    for member in members:
        _wire_in(whole, member, x, x + member.width + WIRE, (whole.height - member.height) / 2)
        x += member.width + WIRE
    return whole


def _side_by_side(members: list[Picture], rule: list[str]) -> Picture:
    """Wire pictures in parallel, into a gate that states the `rule` if there is one."""
    height = sum(member.height + GAP for member in members) - GAP
    whole = Picture(max(member.width for member in members) + 2 * WIRE, height)
    for member in members:
        _wire_in(whole, member, 0.0, whole.width, height - member.height)
        height -= member.height + GAP
    for x in 0, whole.width:
        whole.line([(x, members[-1].height / 2), (x, whole.height - members[0].height / 2)])
    if not rule:
        return whole
    label = words(*rule, font=7.5, wrap=34)
    gate = Picture(label.width + 14, label.height + 9)
    gate.box((gate.width / 2, gate.height / 2), (gate.width, gate.height), 8.0)
    gate.text((gate.width / 2, gate.height / 2), label)
    return _in_a_row([whole, gate])


def _network(network: Network, waits: bool) -> Picture:
    """Draw a block on an edge as a node of its own, in a column between those of its ends."""
    wiring = network.wiring
    depths = distances(len(wiring.nodes), (arc[:2] for arc in wiring.arcs), wiring.source)
    depths[wiring.sink] = 1 + max(d for node, d in enumerate(depths) if node != wiring.sink)
    held, columns, edges = list(wiring.nodes), [2 * depth for depth in depths], list[Edge]()
    for tail, head, block in (edge for edge in wiring.edges if edge[0] != edge[1]):
        stops = [tail, head] if block is None else [tail, len(held), head]
        edges += [(*pair, NO_LABEL) for pair in pairwise(stops)]
        if block is not None:
            held.append(block)
            columns.append(max(1, depths[tail] + depths[head]))
    nodes = [_junction() if own is None else _block(network.blocks[own], waits) for own in held]
    groups = [own is not None and bool(network.blocks[own].members) for own in held]
    sizes = [
        (node.width, node.height + GAP * more) for node, more in zip(nodes, groups, strict=True)
    ]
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


def _junction() -> Picture:
    picture = Picture(DOT, DOT)
    picture.box((DOT / 2, DOT / 2), (DOT, DOT), DOT / 2, facecolor=INK)
    return picture


PICTURES: dict[type[Block], Callable[[Any, bool], Picture]] = {
    Unit: _unit,
    Subsystem: _subsystem,
    Series: lambda group, waits: _in_a_row(_members(group, waits)),
    Parallel: lambda group, waits: _side_by_side(_members(group, waits), []),
    KOutOfN: _voted,
    Network: _network,
    Standby: _standby,
    RideThrough: _ride_through,
    LoadSharing: lambda group, waits: _voted(group, waits, "shared load"),
}
