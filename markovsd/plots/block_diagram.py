"""Draw a block diagram on one page, in as much detail as fits."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, count, repeat
from typing import Any

from markovsd.plots.drawing import wires
from markovsd.plots.drawing.picture import PAGE, Picture, caption, column, heading, paragraph, words
from markovsd.plots.drawing.wires import DOT, WIRE
from markovsd.plots.network import network
from markovsd.rbd.descriptions import likeness, wording
from markovsd.rbd.descriptions.wording import brief
from markovsd.rbd.model.block import Block, Leaf, handler
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import Group, KOutOfN, Parallel, Series
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem, Unit

MAX_LISTED, FEW_UNITS, MAX_BOXES = 4, 6, 300  # names in a note, units never folded, boxes
MAX_SUFFIX = 5  # characters by which the names of copies extend their group's tag, as in P-101/A
FILL = "#E8F1F8"
TIMES = "\N{MULTIPLICATION SIGN}"
WIDTH = 1.07 * PAGE[0]  # at which the smallest print can still be read


class _TooManyBoxes(Exception):
    """More boxes than any page holds."""


@dataclass(frozen=True)
class Detail:
    """The level of detail at which a block is drawn."""

    titles: dict[int, str]
    uses: Counter[str]
    facts: bool = True  # each unit's data are shown in its box
    fold_from: int = 4  # identical blocks, from which they are drawn as one
    depth: float = math.inf  # of groups that are opened
    max_members: float = math.inf  # members of a group that are shown
    width: float = WIDTH
    is_spare: bool = False  # drawn with a dashed border
    drawn: Iterator[int] = field(default_factory=count)


def blocks(system: System, group: object = None) -> Picture:
    """Draw a system, or one group of it. Reduce the detail step by step until it fits a page."""
    whole = system.block if group is None else likeness.titled(system.block, group)
    for block in whole.walk():  # an unknown kind is refused, even within a folded group
        handler(PICTURES, block, "the drawing")
    fold_from = 4 if len(whole.leaves) > FEW_UNITS else FEW_UNITS + 1
    full = Detail(likeness.titles(system.block), system.block.uses, fold_from=fold_from)
    notes = list(_notes(system)) if group is None else []

    def fitted(detail: Detail) -> Picture | None:
        with suppress(_TooManyBoxes):
            picture = _page(whole, replace(detail, drawn=count()), notes)
            return picture if picture.fits else None
        return None

    compact = replace(full, facts=False, fold_from=2)
    for detail in full, replace(full, fold_from=2), replace(compact, fold_from=4), compact:
        if found := fitted(detail):
            return found
    if whole.uses.total() <= MAX_BOXES and len(whole.leaves) <= FEW_UNITS:
        return _page(whole, compact, notes)  # nested networks, which are better seen whole
    notes.append("A box with a heavy border is a group; draw it alone with group=.")
    for depth in range(1, whole.depth):
        if not (deeper := fitted(replace(compact, depth=depth))):
            break
        found = deeper
    for max_members in MAX_BOXES, 200, 140, 80, 40, 12:
        found = found or fitted(replace(compact, depth=1, max_members=max_members))
    # A network cannot be cut short, so it is left as large as it comes.
    return found or _page(whole, replace(compact, depth=1, max_members=12, drawn=repeat(0)), notes)


def _page(whole: Block, detail: Detail, notes: list[str]) -> Picture:
    """Draw a block between its terminals, with notes below."""
    members = _series_members(whole, detail) if whole.in_series else [_block(whole, detail)]
    body, entry, exit = wires.in_rows(members, detail.width)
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
    for store in system.spare_parts[:MAX_LISTED]:
        stock = f"{store.stock} in stock, lead time {brief(store.lead_time)}"
        yield f"{stock}: {_short_list(store.units)}"
    if system.suspend_when_down:
        yield "suspended when down"
    for cause in system.common_causes[:MAX_LISTED]:
        yield f"common cause {brief(cause.beta)}: {_short_list(cause.units)}"
    shared = system.spare_parts, system.common_causes
    if more := sum(len(items[MAX_LISTED:]) for items in shared):
        yield f"and {more} more stores or common causes"
    if system.demand is not None:
        levels = [brief(level) for level in system.demand.levels]
        yield "demand: " + (f"{len(levels)} levels" if levels[MAX_LISTED:] else ", ".join(levels))


def _short_list(names: tuple[str, ...]) -> str:
    more = len(names) - MAX_LISTED
    return ", ".join(names[:MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _block(block: Block, detail: Detail) -> Picture:
    if block.members and detail.depth < 1:
        lines = [" ".join(wording.rule(block)[:2]), f"{len(block.leaves):,} units"]
        shown = lines if detail.max_members == math.inf else []
        return _box(detail.titles[id(block)], shown, detail, linewidth=2.0)
    return handler(PICTURES, block, "the drawing")(block, detail)


def _inside(detail: Detail) -> Detail:
    return replace(detail, depth=detail.depth - 1, width=detail.width - 4 * WIRE)


def _runs(members: tuple[Block, ...], detail: Detail) -> list[list[Block]]:
    """Return the members, with identical ones grouped where there are enough of them."""
    found = []
    for run in likeness.runs(members, detail.uses):
        found += [run] if len(run) >= detail.fold_from else [[block] for block in run]
    return found


def _run(run: list[Block], detail: Detail, rule: str = "", tag: str | None = None) -> Picture:
    """Draw identical blocks as one, with their count. A `tag` that starts all names labels it."""
    first, names = run[0], likeness.span([detail.titles[id(block)] for block in run])
    if len(run) == 1:
        return _block(first, detail)
    titles = [block.title for block in run]
    if tag and all(t.startswith(tag) and len(t) - len(tag) <= MAX_SUFFIX for t in titles):
        names = tag
    if isinstance(first, Leaf):
        counted = f"{TIMES} {len(run):,}" + (f": {rule}" if rule else "")
        return _box(names, [counted, *(wording.facts(first) if detail.facts else [])], detail)
    counted = f"{TIMES} {len(run):,}: {rule or 'each like this'}"
    return wires.captioned(_block(first, detail), names, counted, framed=True)


def _shown(
    runs: list[list[Block]], detail: Detail, draw: Callable[[int], Picture]
) -> list[Picture]:
    """Draw each run of identical blocks; or if there are too many, the first ones and the last."""
    if len(runs) <= detail.max_members:
        return list(map(draw, range(len(runs))))
    kept = int(detail.max_members) - 2
    gap = words(f"… {sum(map(len, runs[kept:-1])):,} more …")
    spacer = caption(gap._replace(width=gap.width + 8))
    return [*map(draw, range(kept)), spacer, draw(len(runs) - 1)]


def _series_members(series: Block, detail: Detail) -> list[Picture]:
    """Draw a series' members, and those of any series in it, so that all can wrap as one."""
    runs, inner = _runs(series.members, detail), _inside(detail)
    if len(runs) > detail.max_members or inner.depth < 1:
        return _shown(runs, detail, lambda place: _run(runs[place], inner, "in series"))
    pictures = []
    for first, *more in runs:
        if first.in_series and not more:
            pictures += _series_members(first, replace(inner, width=detail.width))
        else:
            pictures.append(_run([first, *more], inner, "in series"))
    return pictures


def _series(series: Series, detail: Detail) -> Picture:
    return wires.in_series(_series_members(series, detail), detail.width)


def _redundant(group: Group, detail: Detail, spares: bool = False, gate: bool = True) -> Picture:
    """Wire the members in parallel, with a `gate` for the rule. `spares` are drawn dashed."""
    runs, inner, rule = _runs(group.members, detail), _inside(detail), wording.rule(group)
    if not detail.facts:
        rule = [" ".join(rule[:2]), *(line for line in rule[2:] if line.startswith("needs"))]
    if len(runs) == 1 and len(runs[0]) > 1:
        return _run(runs[0], inner, ", ".join(rule).replace("standby,", "standby"), group.name)
    running = group.k if spares else math.inf
    before = [0, *accumulate(map(len, runs))]

    def member(place: int) -> Picture:
        is_spare = detail.is_spare or before[place] >= running
        return _run(runs[place], replace(inner, is_spare=is_spare))

    ladder = wires.in_parallel(_shown(runs, detail, member), 0.85 * PAGE[1])
    if not gate:
        return ladder
    if detail.facts:
        return wires.gated(ladder, rule)
    return wires.captioned(ladder, "", ", ".join(rule))


def _ride_through(ride: RideThrough, detail: Detail) -> Picture:
    inner = _block(ride.block, _inside(detail))
    return wires.captioned(inner, wording.rule(ride)[0], "", framed=True)


def _network(block: Network, detail: Detail) -> Picture:
    members = [_block(member, _inside(detail)) for member in block.blocks]
    return network(block.wiring, members, [bool(member.members) for member in block.blocks])


def _leaf(leaf: Leaf, detail: Detail) -> Picture:
    return _box(leaf.name, wording.facts(leaf) if detail.facts else [], detail)


def _box(title: str, lines: list[str], detail: Detail, **style: Any) -> Picture:
    """Draw a box with a title and some small print."""
    if next(detail.drawn) > MAX_BOXES:
        raise _TooManyBoxes
    label = words(title, wrap=30) if detail.facts else words(title, font=7.5, wrap=20)
    top = heading(label) if detail.facts else caption(label)
    text = column([top, caption(words(*lines, font=7, wrap=46 if detail.facts else 22))], 1)
    margin = 7.0 if detail.facts else 4.0
    picture = Picture(text.width + 2 * margin, text.height + margin + 1)
    dashed = {"facecolor": "white", "linestyle": (0, (4, 2))}
    style |= dashed if detail.is_spare else {"facecolor": FILL}
    size = picture.width, picture.height
    picture.box((picture.width / 2, picture.height / 2), size, 0.0, **style)
    picture.place(text, margin, margin / 2 + 0.5)
    return picture


PICTURES: dict[type[Block], Callable[[Any, Detail], Picture]] = {
    Unit: _leaf,
    Subsystem: _leaf,
    Series: _series,
    Parallel: partial(_redundant, gate=False),
    KOutOfN: _redundant,
    Network: _network,
    Standby: partial(_redundant, spares=True),
    RideThrough: _ride_through,
    LoadSharing: _redundant,
}
