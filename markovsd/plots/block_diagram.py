"""A block diagram on one page, in as much detail as the page holds."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, count, repeat
from typing import Any

from markovsd.plots import wires
from markovsd.plots.network import network
from markovsd.plots.picture import PAGE, Picture, caption, column, heading, paragraph, words
from markovsd.plots.wires import DOT, WIRE
from markovsd.rbd.model import likeness, wording
from markovsd.rbd.model.block import Block, Leaf, handler
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import Group, KOutOfN, Parallel, Series
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.rbd.model.wording import brief

MOST_LISTED, FEW_UNITS, MOST_BOXES = 4, 6, 300
FILL = "#E8F1F8"
TIMES = "\N{MULTIPLICATION SIGN}"
WIDTH = 1.07 * PAGE[0]  # at which the smallest print can still be read


class _TooMany(Exception):
    """More boxes than any page holds."""


@dataclass(frozen=True)
class Look:
    """How a block is to be drawn."""

    titles: dict[int, str]
    uses: Counter[str]
    facts: bool = True  # each unit's data stand in its box
    alike: int = 4  # like blocks, from which they fold into one
    depth: float = math.inf  # of groups that are opened
    most: float = math.inf  # members of a group that are shown
    width: float = WIDTH
    waits: bool = False  # as a spare, which is dashed
    drawn: Iterator[int] = field(default_factory=count)


def blocks(system: System, group: object = None) -> Picture:
    """Draw a system, or one group of it. Give up detail step by step until it fits a page."""
    whole = system.block if group is None else likeness.titled(system.block, group)
    for block in whole.walk():  # an unknown kind is refused, even within a folded group
        handler(PICTURES, block, "the drawing")
    alike = 4 if len(whole.leaves) > FEW_UNITS else FEW_UNITS + 1
    full = Look(likeness.titles(system.block), system.block.uses, alike=alike)
    notes = list(_notes(system)) if group is None else []

    def fitted(look: Look) -> Picture | None:
        with suppress(_TooMany):
            picture = _page(whole, replace(look, drawn=count()), notes)
            return picture if picture.fits else None
        return None

    bare = replace(full, facts=False, alike=2)
    for look in full, replace(full, alike=2), replace(bare, alike=4), bare:
        if found := fitted(look):
            return found
    if whole.uses.total() <= MOST_BOXES and len(whole.leaves) <= FEW_UNITS:
        return _page(whole, bare, notes)  # nested networks, which are better seen whole
    notes.append("A box with a heavy border is a group; draw it alone with group=.")
    for depth in range(1, whole.depth):
        if not (deeper := fitted(replace(bare, depth=depth))):
            break
        found = deeper
    for most in MOST_BOXES, 200, 140, 80, 40, 12:
        found = found or fitted(replace(bare, depth=1, most=most))
    # A network cannot be cut short, so it is left as large as it comes.
    return found or _page(whole, replace(bare, depth=1, most=12, drawn=repeat(0)), notes)


def _page(whole: Block, look: Look, notes: list[str]) -> Picture:
    """Draw a block between its terminals, with notes beneath."""
    members = _in_line(whole, look) if isinstance(whole, Series) else [_block(whole, look)]
    body, entry, exit = wires.in_rows(members, look.width)
    page = Picture(body.width + WIRE, body.height)
    page.place(body, WIRE / 2, 0.0)
    for x, y, inwards in (0.0, entry, WIRE / 2), (page.width, exit, -WIRE / 2):
        page.line([(x, y), (x + inwards, y)])
        page.place(wires.dot(), x - DOT / 2, y - DOT / 2)
    return column([page, paragraph(notes, 8, max(page.width, 300))], 10) if notes else page


def _notes(system: System) -> Iterator[str]:
    """Yield a line for each setting that the blocks do not show."""
    if isinstance(system.crews, dict):
        trades = ", ".join(f"{count} {trade}" for trade, count in system.crews.items())
        yield f"crews: {trades}; {system.policy}"
    elif system.crews is not None:
        yield f"{system.crews} {'crew' if system.crews == 1 else 'crews'}, {system.policy}"
    for store in system.spare_parts[:MOST_LISTED]:
        stock = f"{store.stock} in stock, lead time {brief(store.lead_time)}"
        yield f"{stock}: {_some(store.units)}"
    if system.suspend_when_down:
        yield "suspended when down"
    for cause in system.common_causes[:MOST_LISTED]:
        yield f"common cause {brief(cause.beta)}: {_some(cause.units)}"
    shared = (len(own) - MOST_LISTED for own in (system.spare_parts, system.common_causes))
    if more := sum(own for own in shared if own > 0):
        yield f"and {more} more stores or common causes"
    if system.demand is not None:
        levels = [brief(level) for level in system.demand.levels]
        yield "demand: " + (f"{len(levels)} levels" if levels[MOST_LISTED:] else ", ".join(levels))


def _some(names: tuple[str, ...]) -> str:
    more = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _block(block: Block, look: Look) -> Picture:
    if block.members and look.depth < 1:
        lines = [" ".join(wording.rule(block)[:2]), f"{len(block.leaves):,} units"]
        return _box(
            look.titles[id(block)], lines if look.most == math.inf else [], look, linewidth=2.0
        )
    return handler(PICTURES, block, "the drawing")(block, look)


def _inside(look: Look) -> Look:
    return replace(look, depth=look.depth - 1, width=look.width - 4 * WIRE)


def _runs(members: tuple[Block, ...], look: Look) -> list[list[Block]]:
    """Return the members, with like ones gathered where they are many enough."""
    found = []
    for run in likeness.runs(members, look.uses):
        found += [run] if len(run) >= look.alike else [[block] for block in run]
    return found


def _run(run: list[Block], look: Look, rule: str = "", tag: str | None = None) -> Picture:
    """Draw like blocks as one, with their count. A `tag` that all their names extend will do."""
    first, names = run[0], likeness.span([look.titles[id(block)] for block in run])
    if len(run) == 1:
        return _block(first, look)
    if tag and all(
        block.title.startswith(tag) and len(block.title) < len(tag) + 6 for block in run
    ):
        names = tag
    if isinstance(first, Leaf):
        counted = f"{TIMES} {len(run):,}" + (f": {rule}" if rule else "")
        return _box(names, [counted, *(wording.facts(first) if look.facts else [])], look)
    counted = f"{TIMES} {len(run):,}: {rule or 'each like this'}"
    return wires.captioned(_block(first, look), names, counted, framed=True)


def _shown(runs: list[list[Block]], look: Look, draw: Callable[[int], Picture]) -> list[Picture]:
    """Draw each run by its place; or of too many, the first ones and the last."""
    if len(runs) <= look.most:
        return list(map(draw, range(len(runs))))
    kept = int(look.most) - 2
    gap = words(f"… {sum(map(len, runs[kept:-1])):,} more …")
    return [
        *map(draw, range(kept)),
        caption(gap._replace(width=gap.width + 8)),
        draw(len(runs) - 1),
    ]


def _in_line(series: Series, look: Look) -> list[Picture]:
    """Draw a series' members, and those of any series in it, so that all can wrap as one."""
    runs, inner = _runs(series.members, look), _inside(look)
    if len(runs) > look.most or inner.depth < 1:
        return _shown(runs, look, lambda place: _run(runs[place], inner, "in series"))
    pictures = []
    for first, *more in runs:
        if isinstance(first, Series) and not more:
            pictures += _in_line(first, replace(inner, width=look.width))
        else:
            pictures.append(_run([first, *more], inner, "in series"))
    return pictures


def _series(series: Series, look: Look) -> Picture:
    return wires.in_series(_in_line(series, look), look.width)


def _redundant(group: Group, look: Look) -> Picture:
    """Wire the members in parallel, under the group's rule."""
    runs, inner, rule = _runs(group.members, look), _inside(look), wording.rule(group)
    if not look.facts:
        rule = [" ".join(rule[:2]), *(line for line in rule[2:] if line.startswith("needs"))]
    if len(runs) == 1 and len(runs[0]) > 1:
        return _run(runs[0], inner, ", ".join(rule).replace("standby,", "standby"), group.name)
    running = group.k if isinstance(group, Standby) else math.inf
    before = [0, *accumulate(map(len, runs))]

    def member(place: int) -> Picture:
        return _run(runs[place], replace(inner, waits=look.waits or before[place] >= running))

    ladder = wires.in_parallel(_shown(runs, look, member), 0.85 * PAGE[1])
    if isinstance(group, Parallel):
        return ladder
    return wires.gated(ladder, rule) if look.facts else wires.captioned(ladder, "", ", ".join(rule))


def _ride_through(ride: RideThrough, look: Look) -> Picture:
    return wires.captioned(
        _block(ride.block, _inside(look)), wording.rule(ride)[0], "", framed=True
    )


def _network(block: Network, look: Look) -> Picture:
    members = [_block(member, _inside(look)) for member in block.blocks]
    return network(block.wiring, members, [bool(member.members) for member in block.blocks])


def _leaf(leaf: Leaf, look: Look) -> Picture:
    return _box(leaf.name, wording.facts(leaf) if look.facts else [], look)


def _box(title: str, lines: list[str], look: Look, **style: Any) -> Picture:
    """Draw a box with a title and some small print."""
    if next(look.drawn) > MOST_BOXES:
        raise _TooMany
    top = heading(words(title, wrap=30)) if look.facts else caption(words(title, font=7.5, wrap=20))
    text = column([top, caption(words(*lines, font=7, wrap=46 if look.facts else 22))], 1)
    margin = 7.0 if look.facts else 4.0
    picture = Picture(text.width + 2 * margin, text.height + margin + 1)
    style |= {"facecolor": "white", "linestyle": (0, (4, 2))} if look.waits else {"facecolor": FILL}
    size = picture.width, picture.height
    picture.box((picture.width / 2, picture.height / 2), size, 0.0, **style)
    picture.place(text, margin, margin / 2 + 0.5)
    return picture


PICTURES: dict[type[Block], Callable[[Any, Look], Picture]] = {
    Unit: _leaf,
    Subsystem: _leaf,
    Series: _series,
    Parallel: _redundant,
    KOutOfN: _redundant,
    Network: _network,
    Standby: _redundant,
    RideThrough: _ride_through,
    LoadSharing: _redundant,
}
