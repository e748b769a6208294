"""Charts that are not over time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from markovsd._common.arrays import Floats
from markovsd.plots.style import COLOURS, INK, chart, legend, pen, plain

MAX_BARS = 25
LOG_SCALE_RATIO = 100  # of the largest sample to the smallest, from which the scale is log


def bars(lengths: Mapping[str, float], quantity: str, log: bool, ax: Axes | None) -> Axes:
    """Plot a labelled bar for each name."""
    ax = chart(ax, quantity, "", 1.1 + 0.3 * len(lengths))
    ax.grid(False, axis="y")
    finite = [length if np.isfinite(length) else 0.0 for length in lengths.values()]
    colours = [COLOURS[length < 0] for length in finite]
    drawn = ax.barh(range(len(lengths)), finite, 0.65, log=log, color=colours)
    ax.bar_label(drawn, [f"{length:.3g}" for length in lengths.values()], padding=3, size="small")
    ax.set_yticks(range(len(lengths)), [plain(name) for name in lengths])
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(lengths) - 0.4, -0.6)
    ax.margins(x=0.16)
    return ax


def tornado(elasticities: Mapping[str, float], measure: str, ax: Axes | None) -> Axes:
    """Plot the largest elasticities to either side of zero."""
    largest = sorted(elasticities.items(), key=lambda item: -abs(item[1]))[:MAX_BARS]
    ax = bars(dict(largest), f"% change in {measure} for 1 % more of the parameter", False, ax)
    reach = 1.25 * max((abs(x) for _, x in largest if np.isfinite(x) and x), default=1.0)
    ax.set_xlim(-reach, reach)
    ax.axvline(0, color=INK, linewidth=0.8)
    return ax


def exceedance(levels: Floats, series: Mapping[str, Floats], ax: Axes | None) -> Axes:
    """Plot the probability of delivering at least each level, as steps."""
    ax = chart(ax, "capacity", "probability of delivering at least this")
    for number, (name, heights) in enumerate(series.items(), len(ax.lines)):
        ax.step([0, *levels, levels[-1]], [1, *heights, 0], where="pre", label=name, **pen(number))
    if len(ax.lines) > 1:
        legend(ax)
    return ax


def histogram(
    samples: Floats, marks: Mapping[str, Sequence[float]], quantity: str, ax: Axes | None
) -> Axes:
    """Plot samples, on a log scale if they are spread wide, with named vertical marks."""
    ax, finite = chart(ax, quantity, "samples"), samples[np.isfinite(samples)]
    spread = len(finite) and finite.min() > 0 and finite.max() > LOG_SCALE_RATIO * finite.min()
    varies = len(set(finite.astype(np.float32))) > 1
    count = min(40, max(5, int(len(finite) ** 0.5))) if varies else 1
    bins = np.geomspace(finite.min(), finite.max(), count + 1).tolist() if spread else count
    ax.hist(finite, bins, color="#BBD7EA", edgecolor="white", linewidth=0.5)
    ax.set_xscale("log" if spread else "linear")
    for number, (name, places) in enumerate(marks.items()):
        for place, label in zip(places, (name, "_nolegend"), strict=False):
            ax.axvline(place, label=label, linewidth=1.3, **pen(number))
            ax.update_datalim([(place, 0)])
    ax.use_sticky_edges = False
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    legend(ax, outside=True)
    return ax


def front(costs: Floats, reliabilities: Floats, label: str | None, ax: Axes | None) -> Axes:
    """Plot the best reliability for each cost."""
    ax = chart(ax, "cost", "reliability")
    style = pen(len(ax.lines), marker="o", markersize=3, linewidth=1.1)
    ax.step(costs, reliabilities, where="post", label=plain(label or "_nolegend"), **style)
    if 0 < reliabilities.min() <= reliabilities.max() < 1:
        ax.set_yscale("logit")  # each further nine gets the same height
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.12g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    if label:
        legend(ax)
    return ax
