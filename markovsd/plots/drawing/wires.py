"""Pictures wired in series and in parallel. Each is entered and left at the middle of its sides."""

import math
from typing import NamedTuple

from markovsd.plots.drawing.picture import Picture, words
from markovsd.plots.style import INK

WIRE, GAP, DOT = 12.0, 7.0, 5.0


class Rows(NamedTuple):
    """A series, entered at the left of its first row and left at the right of its last."""

    picture: Picture
    entry: float
    exit: float


def dot() -> Picture:
    """Draw a junction."""
    picture = Picture(DOT, DOT)
    picture.box((DOT / 2, DOT / 2), (DOT, DOT), DOT / 2, facecolor=INK)
    return picture


def wire_in(whole: Picture, member: Picture, left: float, right: float, bottom: float) -> None:
    """Centre a member between two places, with a wire to each."""
    start, y = (left + right - member.width) / 2, bottom + member.height / 2
    whole.place(member, start, bottom)
    whole.line([(left, y), (start, y)])
    whole.line([(start + member.width, y), (right, y)])


def in_rows(members: list[Picture], width: float) -> Rows:
    """Wire pictures in series. At a width the wire runs back, below its row, to the next."""
    lines, used = list[list[Picture]](), math.inf
    for member in members:
        if used + member.width + WIRE > width:
            lines.append([])
            used = 0.0
        lines[-1].append(member)
        used += member.width + WIRE
    rows = list(map(_in_a_row, lines))
    top = sum(row.height + 2 * GAP for row in rows) - 2 * GAP
    whole = Picture(max(row.width for row in rows), top)
    for row, below in zip(rows, [*rows[1:], None], strict=True):
        whole.place(row, 0.0, top - row.height)
        level, top = top - row.height / 2, top - row.height - 2 * GAP
        if below is None:
            whole.line([(row.width, level), (whole.width, level)])
        else:
            turns = (row.width, level), (row.width, top + GAP), (0, top + GAP)
            whole.line([*turns, (0, top - below.height / 2)], linewidth=0.6)
    return Rows(whole, whole.height - rows[0].height / 2, rows[-1].height / 2)


def in_series(members: list[Picture], width: float) -> Picture:
    """Wire pictures in series, with the ends of any rows led to the middle."""
    rows, entry, exit = in_rows(members, width)
    if math.isclose(entry, exit):
        return rows
    whole, middle = Picture(rows.width + 2 * GAP, rows.height), rows.height / 2
    whole.place(rows, GAP, 0.0)
    whole.line([(0, middle), (0, entry), (GAP, entry)])
    whole.line([(whole.width - GAP, exit), (whole.width, exit), (whole.width, middle)])
    return whole


def _in_a_row(members: list[Picture]) -> Picture:
    whole, x = Picture(sum(m.width + WIRE for m in members), max(m.height for m in members)), 0.0
    for member in members:
        wire_in(whole, member, x, x + member.width + WIRE, (whole.height - member.height) / 2)
        x += member.width + WIRE
    return whole


def in_parallel(members: list[Picture], height: float) -> Picture:
    """Wire pictures in parallel. Beyond a height they form several columns between two buses."""
    count = math.ceil(sum(member.height + GAP for member in members) / height)
    rungs = math.ceil(len(members) / count)
    parts = [members[first : first + rungs] for first in range(0, len(members), rungs)]
    ladders = list(map(_ladder, parts))
    if len(ladders) == 1:
        return ladders[0]
    top, x = max(ladder.height for ladder in ladders) + 2 * GAP, 0.0
    whole = Picture(sum(ladder.width + GAP for ladder in ladders) - GAP, top)
    for ladder, part in zip(ladders, parts, strict=True):
        bottom, right = top - GAP - ladder.height, x + ladder.width
        whole.place(ladder, x, bottom)
        whole.line([(0, top / 2), (0, top), (x, top), (x, bottom + part[-1].height / 2)])
        start = right, top - GAP - part[0].height / 2
        whole.line([start, (right, 0), (whole.width, 0), (whole.width, top / 2)])
        x = right + GAP
    return whole


def _ladder(members: list[Picture]) -> Picture:
    height = sum(member.height + GAP for member in members) - GAP
    whole = Picture(max(member.width for member in members) + 2 * GAP, height)
    for member in members:
        wire_in(whole, member, 0.0, whole.width, height - member.height)
        height -= member.height + GAP
    for x in 0, whole.width:
        whole.line([(x, members[-1].height / 2), (x, whole.height - members[0].height / 2)])
    return whole


def gated(inner: Picture, rule: list[str]) -> Picture:
    """Wire a picture into a gate that states its rule."""
    label = words(*rule, font=7.5, wrap=24)
    gate = Picture(label.width + 14, label.height + 9)
    gate.box((gate.width / 2, gate.height / 2), (gate.width, gate.height), 8.0)
    gate.text((gate.width / 2, gate.height / 2), label)
    return _in_a_row([inner, gate])


def captioned(inner: Picture, above: str, beneath: str, framed: bool = False) -> Picture:
    """Put small text above a picture and below it, optionally within a frame."""
    labels = [words(text, font=7, wrap=max(34, int(inner.width / 4))) for text in (above, beneath)]
    room, margin = max(label.height for label in labels) + 1 + 2 * framed, GAP * framed
    width = max(inner.width, *(label.width for label in labels))
    whole = Picture(width + 2 * margin, inner.height + 2 * room)
    wire_in(whole, inner, 0.0, whole.width, room)
    for label, side in zip(labels, (1, -1), strict=True):
        if label.text:
            offset = side * (inner.height + label.height + 2) / 2
            whole.text((whole.width / 2, whole.height / 2 + offset), label)
    if framed:
        centre, size = (whole.width / 2, whole.height / 2), (whole.width - 4, whole.height)
        whole.box(centre, size, 6.0, facecolor="none", linewidth=0.6, zorder=0.6)
    return whole
