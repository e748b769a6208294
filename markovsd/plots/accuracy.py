"""Plots that compare methods, and of Euler's error against its step."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from markovsd._common.arrays import Floats
from markovsd.plots.style import COLOURS, INK, chart, legend, pen

MARKERS = "osd^v"


def comparison(
    times: Floats,
    quantity: str,
    series: Mapping[str, Floats],
    errors: Mapping[str, Floats],
    reference: str,
    ax: Axes | None,
) -> Axes:
    """Plot each method's curve above a panel of its errors."""
    top, order = chart(ax, "", quantity, 5.2), np.argsort(times)
    place = top.get_subplotspec()
    if place is None:
        bottom = top.inset_axes((0, -0.6, 1, 0.5), sharex=top)
    else:
        grid = place.subgridspec(2, 1, height_ratios=(3, 2))
        top.set_subplotspec(grid[0])
        bottom = top.figure.add_subplot(grid[1], sharex=top)
    chart(bottom, "time", f"error against {reference}")
    top.tick_params(labelbottom=False)
    stride = max(1, len(times) // 10)
    for number, (name, heights) in enumerate(series.items()):
        # The curves coincide, so their markers are staggered.
        marker, spacing = MARKERS[number % len(MARKERS)], (number * stride // len(series), stride)
        style = pen(number, marker=marker, markerfacecolor="none", markevery=spacing, linewidth=1.2)
        top.plot(times[order], heights[order], label=name, **style)
        if name in errors:
            positive = np.where(errors[name] > 0, errors[name], np.nan)
            bottom.plot(times[order], positive[order], label=name, **style)
    if any((error > 0).any() for error in errors.values()):
        bottom.set_yscale("log")
    legend(top)
    return top


def convergence(
    steps: Floats, errors: Floats, mark: tuple[float, float] | None, ax: Axes | None
) -> Axes:
    """Plot errors against steps, beside the slope of first order."""
    ax = chart(ax, "step dt", "largest error")
    ends = np.array([min(steps[-1], mark[0] if mark else np.inf), steps[0]])
    ax.plot(ends, ends * errors[-1] / steps[-1], ":", color=INK, linewidth=1, label="first order")
    ax.plot(steps, errors, "o-", color=COLOURS[0], label="Euler")
    if mark:
        label = f"dt = {mark[0]:g} keeps within {mark[1]:g}"
        ax.plot(*mark, "D", color=COLOURS[1], markersize=7, label=label)
    ax.set(xscale="log", yscale="log" if errors.any() else "linear")
    legend(ax)
    return ax
