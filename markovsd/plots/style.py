"""What all charts share. matplotlib's global settings are read, and never changed."""

from collections.abc import Collection
from typing import Any

from matplotlib.axes import Axes

from markovsd._common.errors import ModelError, quote
from markovsd._common.text.names import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
INK, FAINT = "#222222", "#DDDDDD"
UNNAMED = ("_child", "_nolegend", "_container")  # how matplotlib's own labels start
LONG_LABEL, MAX_LABEL = 32, 70  # characters in a label
HEIGHT = 3.9  # inches


def plain(text: object) -> str:
    """Return a label that matplotlib shows as it is."""
    line = " ".join(printable(str(text)).split())
    return (line if len(line) <= MAX_LABEL else line[: MAX_LABEL - 1] + "…").replace("$", r"\$")


def axes(given: object, width: float, height: float) -> Axes:
    """Return the user's axes, or with none given those of a new figure of this size."""
    if isinstance(given, Axes):
        return given
    if given is not None:
        raise ModelError(
            f"ax must be one matplotlib Axes, as from fig, ax = plt.subplots(), not {quote(given)}"
        )
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def height_for(names: Collection[str]) -> float:
    """Return the height of a chart, with room for a legend that goes below it."""
    return HEIGHT + 0.2 * len(names) * (max(map(len, names), default=0) > LONG_LABEL)


def chart(ax: Axes | None, x: str, y: str, height: float = HEIGHT) -> Axes:
    """Return axes with labels and the common style."""
    ax = axes(ax, 6.4, height)
    ax.set(xlabel=plain(x), ylabel=plain(y), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=FAINT, linewidth=0.6)
    return ax


def pen(number: int, **more: Any) -> dict[str, Any]:
    """Return a line style that differs from its neighbours in greyscale too."""
    return dict(color=COLOURS[number % len(COLOURS)], ls=DASHES[number % len(DASHES)], **more)


def legend(ax: Axes, outside: bool = False) -> None:
    """List all that has a name, also a name that starts with an underscore."""
    artists: list[Any] = [*ax.lines, *ax.collections, *ax.containers]
    named = [artist for artist in artists if not str(artist.get_label()).startswith(UNNAMED)]
    labels = [str(artist.get_label()) for artist in named]
    place: dict[str, Any] = {"framealpha": 0.85, "edgecolor": "none"}
    if max(map(len, labels), default=0) > LONG_LABEL:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "frameon": False}
    elif outside or len(labels) > 6:
        place = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5), "frameon": False}
    box = ax.legend(named, ["x"] * len(named), fontsize="small", handlelength=2.8, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)
