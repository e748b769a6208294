"""A chain as states and arrows, and a mission as its chains."""

from collections.abc import Hashable

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd._common.notation import latex
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.markov.transitions import Rate
from markovsd.plots.layout import Layout, Size, lay_out
from markovsd.plots.picture import ARROW, Label, Picture, caption, column, formula, heading, words
from markovsd.plots.style import INK

MOST_STATES, MOST_ARCS, MOST_PHASES = 200, 1500, 8
UP = {"facecolor": "#E8F1F8", "edgecolor": INK}
DOWN = {"facecolor": "#7A1F1F", "edgecolor": INK}


def states(chain: Chain) -> Picture:
    """Draw a chain as states and labelled arrows."""
    check_size(chain)
    rates = chain.core.transitions.summed(chain.parameters)
    labels = [rate_label(rate) for rate in rates.values()]
    sizes = [(label.width + 4, label.height + 1) for label in labels]
    picture, layout = _nodes(chain, dict(zip(rates, sizes, strict=True)))
    for arc, mark, label, size in zip(layout.arcs, layout.marks, labels, sizes, strict=True):
        picture.arrow(arc, ARROW)
        picture.box(arc[mark], size, edgecolor="none", zorder=2)
        picture.text(arc[mark], label)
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


def _nodes(chain: Chain, edges: dict[tuple[int, int], Size]) -> tuple[Picture, Layout]:
    """Lay the states out, with room for the edges' labels, and draw them."""
    core = chain.core
    names = [state_label(state) for state in chain.states]
    sizes = [(max(name.width + 16, 36), max(name.height + 10, 28)) for name in names]
    start = int(core.initial.argmax())
    layout = lay_out(sizes, [(*pair, size) for pair, size in edges.items()], core.positions, start)
    picture = Picture(*layout.size)
    for centre, name, size, down, chance in zip(
        layout.centres, names, sizes, core.down, core.initial, strict=True
    ):
        picture.box(centre, size, 9.0, linewidth=2.2 if chance else 0.9, **(DOWN if down else UP))
        picture.text(centre, name, color="white" if down else INK)
    return picture, layout
