"""A chain as states and arrows, or as stocks and flows."""

from collections.abc import Hashable

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd._common.notation import latex
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.markov.transitions import Rate
from markovsd.plots.layout import Layout, Size, lay_out
from markovsd.plots.picture import ARROW, Label, Picture, caption, column, formula, heading, words
from markovsd.plots.style import INK
from markovsd.stockflow.model import StockFlow

MOST_STATES, MOST_ARCS, MOST_PHASES = 200, 1500, 8
UP = {"facecolor": "#E8F1F8", "edgecolor": INK}
DOWN = {"facecolor": "#7A1F1F", "edgecolor": INK}
VALVE = 11.0


def states(chain: Chain) -> Picture:
    """Draw a chain as states and labelled arrows."""
    check_size(chain)
    rates = chain.core.transitions.summed(chain.parameters)
    labels = [_rate(rate) for rate in rates.values()]
    sizes = [(label.width + 4, label.height + 1) for label in labels]
    picture, layout = _nodes(chain, dict(zip(rates, sizes, strict=True)), rounding=9.0)
    for arc, mark, label, size in zip(layout.arcs, layout.marks, labels, sizes, strict=True):
        _arrow(picture, arc, ARROW)
        picture.box(arc[mark], size, edgecolor="none", zorder=2)
        picture.text(arc[mark], label)
    return picture


def stocks_and_flows(model: StockFlow) -> Picture:
    """Draw stocks joined by pipes with valves."""
    check_size(model.chain)
    number = model.chain.core.space.number
    labels = [(words(flow.name, font=8), _rate(flow.rate)) for flow in model.flows]
    pairs = [(number(flow.source), number(flow.target)) for flow in model.flows]
    sizes = [
        (max(name.width, rate.width) + 2 * VALVE, name.height + rate.height + VALVE + 8)
        for name, rate in labels
    ]
    picture, layout = _nodes(model.chain, dict(zip(pairs, sizes, strict=True)), rounding=0.0)
    for arc, mark, (name, rate) in zip(layout.arcs, layout.marks, labels, strict=True):
        pipe = _arrow(picture, arc, 1.5 * ARROW, linewidth=3.6, solid_capstyle="butt")
        picture.line(pipe, color="white", linewidth=2.0, solid_capstyle="butt")
        along = arc[min(mark + 2, len(arc) - 1)] - arc[max(mark - 2, 0)]
        along = along / (np.hypot(*along) or 1.0) * VALVE / 2
        across = np.array([-along[1], along[0]])
        bow_tie = (
            arc[mark]
            + np.outer([-0.7, 0.7, -0.7, 0.7], along)
            + np.outer([1.2, 1.2, -1.2, -1.2], across)
        )
        picture.polygon(bow_tie, facecolor="white", edgecolor=INK, linewidth=0.9, zorder=4)
        upwards = across / (VALVE / 2) * (1 if across[1] >= 0 else -1)
        for label, side in (name, upwards), (rate, -upwards):
            centre = arc[mark] + side * (VALVE / 2 + 3 + np.abs(side) @ label[1:3] / 2)
            picture.box(centre, (label.width + 2, label.height), edgecolor="none", zorder=2)
            picture.text(centre, label)
    return picture


def phases(mission: Phased) -> Picture:
    """Draw a mission's first phases beneath one another."""
    parts, previous = [], None
    for count, phase in enumerate(mission.phases[:MOST_PHASES], 1):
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
    more = len(mission.phases) - MOST_PHASES
    ending = [f"and {more} more phases"] if more > 0 else []
    if mission.repeat:
        ending.append(f"repeats from phase {mission.lead_in + 1}")
    if ending:
        parts.append(caption(words(*ending, wrap=80), style="italic"))
    return column(parts, 12)


def check_size(chain: Chain) -> None:
    """Refuse a chain that is too large to read."""
    count, arcs = len(chain.core.space), len(chain.core.transitions)
    if count > MOST_STATES or arcs > MOST_ARCS:
        raise ModelError(
            f"{count:,} states and {arcs:,} transitions cannot be read in a picture; "
            f"the limits are {MOST_STATES} and {MOST_ARCS:,}"
        )


def _name(state: Hashable) -> Label:
    """Give each unit of a converted chain's state a line."""
    text = str(state)
    return words(*text.split(", "), wrap=40) if ": " in text else words(text, wrap=18)


def _rate(rate: Rate) -> Label:
    if callable(rate):
        return formula("f(t)", "f(t)")
    short = rate if isinstance(rate, str) else float(f"{rate:.4g}")
    return formula(latex(short), values.text(short))


def _nodes(
    chain: Chain, edges: dict[tuple[int, int], Size], rounding: float
) -> tuple[Picture, Layout]:
    """Lay the states out, with room for the edges' labels, and draw them."""
    core = chain.core
    names = [_name(state) for state in chain.states]
    sizes = [(max(name.width + 16, 36), max(name.height + 10, 28)) for name in names]
    start = int(core.initial.argmax())
    layout = lay_out(sizes, [(*pair, size) for pair, size in edges.items()], core.positions, start)
    picture = Picture(*layout.size)
    for centre, name, size, down, chance in zip(
        layout.centres, names, sizes, core.down, core.initial, strict=True
    ):
        picture.box(
            centre, size, rounding, linewidth=2.2 if chance else 0.9, **(DOWN if down else UP)
        )
        picture.text(centre, name, color="white" if down else INK)
    return picture, layout


def _arrow(picture: Picture, arc: Floats, head: float, **style: object) -> Floats:
    """Draw an arc with its head, and return the part before the head."""
    far = np.flatnonzero(np.hypot(*(arc - arc[-1]).T) >= 0.9 * head)
    shaft = arc[: far[-1] + 1] if len(far) else arc[:1]
    along = (arc[-1] - shaft[-1]) / (np.hypot(*(arc[-1] - shaft[-1])) or 1.0)
    shaft = np.vstack([shaft, arc[-1] - 0.8 * head * along])
    picture.line(shaft, **style)
    picture.head(arc[-1], shaft[-1], head)
    return shaft
