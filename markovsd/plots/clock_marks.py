"""How a state diagram shows its clocks: timed edges, regeneration states and vanishing states."""

from typing import Any

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.markov.clocks import TimedEdge
from markovsd.markov.core import Core
from markovsd.plots.drawing.layout import Size
from markovsd.plots.drawing.picture import Picture, caption, column, row, words
from markovsd.plots.style import COLOURS, INK
from markovsd.rbd.descriptions.wording import brief, with_names
from markovsd.solvers.regenerative import periods

TIMED: dict[str, Any] = {"color": COLOURS[0], "linestyle": (0, (4, 1.6))}
VANISHING: dict[str, Any] = {"linestyle": (0, (1.2, 1.2))}
DOT, FONT = 6.0, 7.5


def lines_of(edge: TimedEdge) -> list[str]:
    """Return an edge's clock, time and probability in words."""
    time = with_names(edge.time)
    if isinstance(edge.time, float | str):
        time = f"after {time}" if edge.time else "at once"
    named = [f"{edge.clock}:"] if edge.clock else []
    return [*named, time, *([] if edge.share == 1 else [f"prob. {brief(edge.share)}"])]


class Marks:
    """The states that are marked. A Markov chain has none."""

    def __init__(self, core: Core) -> None:
        self.has_clocks, self.vanishing = bool(core.timed), set[int]()
        self.regenerating: set[int] | None = set()  # None if the chain is not regenerative
        if core.timed:
            chain = core.clocked
            arcs = zip(chain.arcs.sources.tolist(), chain.arcs.clocks.tolist(), strict=True)
            self.vanishing = {source for source, clock in arcs if chain.times[clock] == 0}
            try:
                split = periods.split(chain, chain.readings("up"), joins_rates=False)
                self.regenerating = set(split.regeneration_states.tolist())
            except periods.NotRegenerative:
                self.regenerating = None

    def state(self, picture: Picture, state: int, centre: Floats, size: Size, **style: Any) -> None:
        """Draw a state's box, with any mark."""
        if state in self.vanishing:
            picture.box(centre, size, **style | VANISHING)
            return
        rounding = min(9.0, size[1] / 3)
        picture.box(centre, size, rounding, **style)
        if state in (self.regenerating or ()):
            _dot(picture, centre + np.divide(size, 2) - 0.3 * rounding)

    def legend(self) -> list[Picture]:
        """Return the key to the arrows and the marks, if there are any."""
        if not self.has_clocks:
            return []
        symbols = {text: Picture(20, 1.3 * FONT) for text in ("rate", "time")}
        for symbol, pen in zip(symbols.values(), ({}, TIMED), strict=True):
            symbol.arrow(np.array([[0, 5.0], [20, 5.0]]), 5.0, **pen)
        if self.regenerating:
            _dot(symbols.setdefault("regeneration state", Picture(DOT, 1.3 * FONT)), (DOT / 2, 5))
        if self.vanishing:
            symbol = symbols.setdefault("vanishing state", Picture(14, 1.3 * FONT))
            symbol.box((7, 5), (14, 9), linewidth=0.9, **VANISHING)
        entries = [row([s, caption(words(text, font=FONT))], 4) for text, s in symbols.items()]
        text = "Not Markov-regenerative, so no state is marked as regenerating."
        note = [caption(words(text, font=FONT, wrap=70))] if self.regenerating is None else []
        return [column([row(entries, 12), *note], 4)]


def _dot(picture: Picture, centre: Any) -> None:
    picture.box(
        centre, (DOT, DOT), DOT / 2, facecolor=INK, edgecolor="white", linewidth=0.7, zorder=4
    )
