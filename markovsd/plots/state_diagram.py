"""A chain as states and arrows, and a mission as its chains."""

import math
import string
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd._common.text.notation import latex
from markovsd.markov.chain import Chain
from markovsd.markov.clocks import TimedEdge
from markovsd.markov.phased import Phased
from markovsd.markov.transitions import Rate
from markovsd.plots.clock_marks import TIMED, Marks, lines_of
from markovsd.plots.drawing.layers import arranged
from markovsd.plots.drawing.layout import NO_LABEL, Edge, Layout, Size, distances, lay_out, routed
from markovsd.plots.drawing.picture import (
    ARROW,
    PAGE,
    Label,
    Picture,
    caption,
    column,
    formula,
    heading,
    paragraph,
    row,
    words,
)
from markovsd.plots.style import INK
from markovsd.rbd.statespace.naming import Names

MAX_STATES, MAX_ARCS, MAX_PHASES = 200, 1500, 8
FEW_STATES, MAX_LABELS = 20, 130  # beyond which full names, and labels on arcs, do not fit
SHORT = 7  # characters in a name that needs no key
SMALL = 7.0  # the font of a full page
TIMED_FONT = 8.0  # smaller than a rate's, since such a label has several lines
BACK = "#8A8A8A"
UP = {"facecolor": "#E8F1F8", "edgecolor": INK}
DOWN = {"facecolor": "#7A1F1F", "edgecolor": INK}


def states(chain: Chain) -> Picture:
    """Draw a chain with its names and rates in full, or if that fills over a page, in layers."""
    check_size(chain)
    core, marks = chain.core, Marks(chain.core)
    rates = core.transitions.summed(chain.parameters)
    if core.positions or len(core.space) <= FEW_STATES:
        names, labels = list(map(state_label, chain.states)), list(map(rate_label, rates.values()))
        labels += [words(*lines_of(edge), font=TIMED_FONT, wrap=18) for edge in core.timed]
        sizes = [(max(name.width + 16, 36), max(name.height + 10, 28)) for name in names]
        edges = _edges([*rates, *(edge[:2] for edge in core.timed)], labels)
        layout = lay_out(sizes, edges, core.positions, int(core.initial.argmax()))
        pens = [dict[str, Any]()] * len(rates) + [TIMED] * len(core.timed)
        picture = _drawn(chain, marks, layout, names, sizes, labels, pens, ARROW)
        if core.positions or picture.fits:
            return picture
    return _in_layers(chain, marks, rates)


def _edges(pairs: Iterable[tuple[int, int]], labels: list[Label]) -> list[Edge]:
    sizes = ((tag.width + 4, tag.height + 1) if tag.text else NO_LABEL for tag in labels)
    return [(*pair, size) for pair, size in zip(pairs, sizes, strict=True)]


def _drawn(
    chain: Chain,
    marks: Marks,
    layout: Layout,
    names: list[Label],
    sizes: list[Size],
    labels: list[Label],
    pens: list[dict[str, Any]],
    head: float,
) -> Picture:
    """Draw the states and the arrows where they were laid, above any legend."""
    picture = Picture(*layout.size)
    for state, (centre, size) in enumerate(zip(layout.centres, sizes, strict=True)):
        down, border = chain.core.down[state], 2.2 if chain.core.initial[state] else 0.9
        marks.state(picture, state, centre, size, linewidth=border, **(DOWN if down else UP))
        picture.text(centre, names[state], color="white" if down else INK)
    for arc, mark, label, pen in zip(layout.arcs, layout.marks, labels, pens, strict=True):
        picture.arrow(arc, head, **pen)
        if label.text:
            picture.box(arc[mark], (label.width + 3, label.height), edgecolor="none", zorder=2)
            picture.text(arc[mark], label, color=pen["color"] if "linestyle" in pen else INK)
    return column([picture, *marks.legend()], 12)


def _in_layers(chain: Chain, marks: Marks, rates: dict[tuple[int, int], Rate]) -> Picture:
    """Draw short names in rows, above a key. Rates are written out, lettered, or left out."""
    core, full = chain.core, [str(state) for state in chain.states]
    start, numbered = int(core.initial.argmax()), max(map(len, full)) > SHORT
    names = [words(n if numbered else name, font=SMALL) for n, name in enumerate(full, 1)]
    sizes = [(max(name.width + 7, 18), 14.0) for name in names]
    pairs = [*rates, *(edge[:2] for edge in core.timed)]
    if isinstance(core.space.names, Names):
        order, depths = "units that are out", core.space.names.failures().tolist()
    else:
        order, depths = "steps from the start", distances(len(full), pairs, start)
    light = {"color": BACK, "linewidth": 0.5}
    pens = [light if depths[j] < depths[i] else {"linewidth": 0.6} for i, j in rates]
    pens += [TIMED | {"linewidth": 0.6}] * len(core.timed)
    intro = f"In rows by the number of {order}."
    intro += " Grey arrows lead back." * (not core.timed or light in pens)
    key = _key(_meanings(full, start)) if numbered else Picture(0, 0)
    for labels, legend in _labellings(rates, core.timed):
        beneath = column([paragraph([intro, legend], SMALL, PAGE[0]), key], 6)
        centres = arranged(depths, pairs, PAGE[0] - 10, 1.1 * PAGE[1] - 40 - beneath.height)
        layout = routed(centres, np.array(sizes), _edges(pairs, labels))
        if _are_apart(layout, sizes, labels):
            break
    return column([_drawn(chain, marks, layout, names, sizes, labels, pens, 4.5), beneath], 10)


def _labellings(
    rates: dict[tuple[int, int], Rate], timed: Sequence[TimedEdge]
) -> Iterator[tuple[list[Label], str]]:
    """Yield shorter and shorter labels for the arcs, each with what explains them."""
    texts = [
        "f(t)" if callable(rate) else rate if isinstance(rate, str) else f"{rate:.4g}"
        for rate in rates.values()
    ]
    texts += [" ".join(lines_of(edge)) for edge in timed]
    what, longest = ("rates and times", 90) if timed else ("rates", 40)
    letters = dict(zip(dict.fromkeys(texts), string.ascii_letters, strict=False))
    if len(texts) <= MAX_LABELS:
        yield [words(text, font=SMALL) for text in texts], ""
        if len(letters) == len(set(texts)):
            legend = "; ".join(f"{letter} = {text[:longest]}" for text, letter in letters.items())
            yield [words(letters[t], font=SMALL) for t in texts], f"{what.capitalize()}: {legend}."
    yield [words()] * len(texts), f"The {what} do not fit here; the chain's graph has them."


def _are_apart(layout: Layout, sizes: list[Size], labels: list[Label]) -> bool:
    """Return whether no label covers another, or a state."""
    shown = [number for number, label in enumerate(labels) if label.text]
    centres = np.array([*layout.centres, *(layout.arcs[n][layout.marks[n]] for n in shown)])
    boxes = np.array([*sizes, *((labels[n].width + 1, labels[n].height) for n in shown)])
    covers = (np.abs(centres[:, None] - centres) < (boxes[:, None] + boxes) / 2).all(axis=2)
    return bool(covers.sum() == len(centres))


def _meanings(names: list[str], start: int) -> list[str]:
    """Return what each number stands for. Of a converted state, say only what has changed."""
    usual = set(names[start].split(", ")) if ": " in names[start] else set()
    lines = []
    for number, name in enumerate(names):
        changed = [part for part in name.split(", ") if part not in usual]
        lines.append(f"({number + 1}) {', '.join(changed) or name}")
    return [*lines, f"Any unit that is not named is as in ({start + 1})."] if usual else lines


def _key(lines: list[str]) -> Picture:
    """Set the lines in the number of columns that takes the least height, shortened if needed."""
    for longest in 300, 140, 65:
        short = [line if len(line) <= longest else line[: longest - 1] + "…" for line in lines]
        tries = []
        for count in 1, 2, 3, 4:
            each = math.ceil(len(short) / count)
            parts = (short[first : first + each] for first in range(0, len(short), each))
            width = 1.06 * PAGE[0] / count - 10
            tries.append(row([paragraph(part, SMALL, width) for part in parts], 10))
        key = min(tries, key=lambda layout: (layout.width > 1.1 * PAGE[0], layout.height))
        if key.height < 0.62 * PAGE[1]:
            break
    return key


def phases(mission: Phased) -> Picture:
    """Draw a mission's first phases below one another."""
    parts, previous = [], None
    for count, phase in enumerate(mission.phases[:MAX_PHASES], 1):
        title = f"Phase {count}: lasts {phase.duration:g}"
        if phase.chain == previous:
            parts.append(heading(words(f"{title}, with the chain above", font=10, wrap=80)))
        else:
            parts += [heading(words(title, font=10, wrap=80)), states(phase.chain)]
        moves = [f"then {i} → {' or '.join(map(str, to))}" for i, to in (phase.then or {}).items()]
        if moves:
            shown = moves if len(moves) <= 6 else [*moves[:6], "…"]
            parts.append(caption(words(*shown, font=8, wrap=80)))
        previous = phase.chain
    more = len(mission.phases) - MAX_PHASES
    ending = [f"and {more} more phases"] if more > 0 else []
    if mission.repeat:
        ending.append(f"repeats from phase {mission.lead_in + 1}")
    if ending:
        parts.append(caption(words(*ending, wrap=80), style="italic"))
    return column(parts, 12)


def check_size(chain: Chain) -> None:
    """Reject a chain that is too large to read."""
    count, arcs = len(chain.core.space), len(chain.core.transitions) + len(chain.core.timed)
    if count > MAX_STATES or arcs > MAX_ARCS:
        raise ModelError(
            f"{count:,} states and {arcs:,} transitions cannot be read in a picture; "
            f"the limits are {MAX_STATES} and {MAX_ARCS:,}"
        )


def state_label(state: Hashable) -> Label:
    """Give each unit of a converted chain's state a line."""
    text = str(state)
    return words(*text.split(", "), wrap=40) if ": " in text else words(text, wrap=18)


def rate_label(rate: Rate) -> Label:
    """Typeset a rate."""
    if callable(rate):
        return formula("f(t)", "f(t)")
    short = rate if isinstance(rate, str) else float(f"{rate:.4g}")
    return formula(latex(short), values.text(short))
