"""What each unit was doing, as a row of bars over time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from markovsd.plots.style import COLOURS, INK, chart, plain

SHADES = {
    "running": "#BBD7EA",
    "up": "#BBD7EA",
    "standby": "#EEEEEE",
    "hidden": COLOURS[3],
    "latent": COLOURS[3],
    "queued": COLOURS[4],
    "awaiting a part": COLOURS[0],
    "overhaul": COLOURS[2],
    "planned outage": COLOURS[2],
    "repair": COLOURS[1],
    "failed": INK,
    "down": INK,
}


def states(
    lines: Mapping[str, Sequence[tuple[float, str, bool]]], until: float, ax: Axes | None
) -> Axes:
    """Draw each name's sojourns, each given by its start, its state and whether that is up."""
    ax = chart(ax, "time", "", 1.4 + 0.22 * len(lines))
    ax.grid(False)
    seen = set()
    for row, sojourns in enumerate(lines.values()):
        spans = defaultdict(list)
        ends = [*(sojourn[0] for sojourn in sojourns[1:]), until]
        for (start, state, up), end in zip(sojourns, ends, strict=True):
            word = state if state in SHADES else "up" if up else "down"
            spans[word, up].append((start, end - start))
        for (word, up), items in spans.items():
            # An outage gets an edge, so that it shows however short it is.
            style = {"linewidth": 0, "zorder": 1} if up else {"linewidth": 0.8, "zorder": 2}
            ax.broken_barh(items, (row - 0.36, 0.72), color=SHADES[word], **cast(Any, style))
            seen.add(word)
    ax.set_yticks(range(len(lines)), [plain(name) for name in lines], size="small")
    ax.tick_params(axis="y", length=0)
    ax.set(xlim=(0, until), ylim=(len(lines) - 0.4, -0.6))
    words = defaultdict(list)
    for word in (word for word in SHADES if word in seen):
        words[SHADES[word]].append(word)
    keys = [Patch(color=shade, label=", ".join(items)) for shade, items in words.items()]
    ax.legend(
        handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small"
    )
    return ax
