"""Quantities over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from markovsd._common.arrays import Floats
from markovsd.plots.style import COLOURS, INK, chart, height_for, legend, pen, plain

HATCHES = ("", "///", "...", "\\\\\\", "xxx")
BANDS = ("#F4F4F4", "#E4E4E4")


def lines(
    times: Floats, series: Mapping[str, Floats], quantity: str, log: bool, ax: Axes | None
) -> Axes:
    """Plot a line for each name."""
    ax, order = chart(ax, "time", quantity, height_for(series)), np.argsort(times)
    marker = "o" if len(times) < 3 else ""
    for number, (name, heights) in enumerate(series.items(), len(ax.lines)):
        ax.plot(times[order], heights[order], label=plain(name), marker=marker, **pen(number))
    if log:
        ax.set_yscale("log", nonpositive="mask")
    ax.margins(x=0)
    if len(ax.lines) > 1 or list(series) != [quantity]:
        legend(ax)
    return ax


def banded(
    times: Floats, series: Mapping[str, Floats], quantity: str, log: bool, ax: Axes | None
) -> Axes:
    """Plot a line for each name's first row, within a band if it has two more."""
    ax = lines(times, {name: rows[0] for name, rows in series.items()}, quantity, log, ax)
    for line, rows in zip(ax.lines[len(ax.lines) - len(series) :], series.values(), strict=True):
        _band(ax, times, rows, line.get_color())
    return ax


def _band(ax: Axes, times: Floats, rows: Floats, colour: Any) -> None:
    if len(rows) == 3:
        order = np.argsort(times)
        ax.fill_between(times[order], *rows[1:, order], color=colour, alpha=0.22, linewidth=0)


def stack(times: Floats, series: Mapping[str, Floats], quantity: str, ax: Axes | None) -> Axes:
    """Plot amounts on top of one another."""
    ax, order = chart(ax, "time", quantity, height_for(series)), np.argsort(times)
    layers = ax.stackplot(times[order], [heights[order] for heights in series.values()])
    for number, (layer, name) in enumerate(zip(layers, series, strict=True)):
        colour, hatch = COLOURS[number % (len(COLOURS) - 1)], HATCHES[number % len(HATCHES)]
        layer.set(facecolor=colour, edgecolor="white", linewidth=0.4, hatch=hatch)
        layer.set_label(plain(name))
    ax.margins(0)
    legend(ax, outside=True)
    return ax


def error_bars(
    times: Floats, band: Sequence[Floats], label: str, quantity: str, ax: Axes | None
) -> Axes:
    """Plot a `band` of middle, low and high values."""
    ax, (middle, low, high) = chart(ax, "time", quantity), band
    style: dict[str, Any] = {"color": INK, "markersize": 3, "linewidth": 0.9, "capsize": 2}
    ax.errorbar(times, middle, [middle - low, high - middle], fmt="o", label=label, **style)
    legend(ax)
    return ax


def saw_tooth(times: Floats, down: Floats, mean: float, ax: Axes | None) -> Axes:
    """Plot the probability of failure on demand, with its mean and the SIL bands.

    `down` has rows as for `banded`.
    """
    ax = chart(ax, "time", "probability of failure on demand")
    ax.grid(False)
    ax.plot(times, down[0], color=COLOURS[0], linewidth=1.2, label="PFD")
    _band(ax, times, down, COLOURS[0])
    ax.axhline(mean, color=COLOURS[1], linestyle="--", label=f"PFDavg = {mean:.3g}")
    ax.set_yscale("log")
    low = 10 ** np.floor(np.log10(mean or 1e-5) - 1)
    high = 10 ** np.ceil(np.log10(max(down.max(), mean or 1e-5)) + 0.2)
    ax.set(xlim=(0, times[-1]), ylim=(low, high))
    for level in range(1, 5):
        bottom, top = 10.0 ** -(level + 1), 10.0**-level
        if bottom < high * 0.99 and top > low * 1.01:
            ax.axhspan(bottom, top, color=BANDS[level % 2], linewidth=0, zorder=0)
            beside = ax.get_yaxis_transform()
            ax.text(1.01, (bottom * top) ** 0.5, f"SIL {level}", va="center", transform=beside)
    legend(ax)
    return ax
