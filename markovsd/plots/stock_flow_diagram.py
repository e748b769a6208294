"""Stocks, valves, clouds, auxiliaries and connectors, as in Sterman (2000), chapter 6."""

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd._common.text.notation import latex
from markovsd.markov.transitions import Rate
from markovsd.plots.drawing.picture import ARROW, Label, Picture, formula, words
from markovsd.plots.state_diagram import DOWN, UP, check_size, rate_label, state_label
from markovsd.plots.stock_flow_layout import arranged, connectors
from markovsd.plots.style import COLOURS, INK
from markovsd.stockflow.flow_names import state_subscripts
from markovsd.stockflow.model import StockFlow
from markovsd.stockflow.parts import Flow

MAX_VARIABLES = 500
VALVE = 11.0
CLOUD_CIRCLES = (-7, -2, 11), (0, -3, 12), (7, -2, 11), (-3, 3, 12), (4, 3, 11)  # x, y and width


def stocks_and_flows(model: StockFlow) -> Picture:
    """Draw a model. A chain's stocks have the numbers to which its flows' names refer."""
    _check_size(model)
    names = _labels(model)
    rates = {
        flow.name: _rate(flow.rate)
        for flow in model.flows
        if isinstance(flow, Flow) and flow.rate not in model.parameters
    }
    sizes = {name: (label.width + 8, label.height + 4) for name, label in names.items()}
    for stock in map(str, model.stocks):
        sizes[stock] = max(names[stock].width + 16, 44), max(names[stock].height + 10, 30)
    for flow in model.flows:
        name, rate = names[flow.name], rates.get(flow.name, words())
        height = 2 * max(name.height, rate.height) + VALVE + 8
        sizes[flow.name] = max(name.width, rate.width) + 2 * VALVE, height
    plan, picture = arranged(model, sizes.__getitem__), Picture(0, 0)
    down = set(map(str, model.chain.down)) if model.chain else set()
    for stock in map(str, model.stocks):
        centre = plan.centres[stock]
        picture.box(centre, sizes[stock], 0.0, **(DOWN if stock in down else UP))
        picture.text(centre, names[stock], color="white" if stock in down else INK)
    for centre in plan.clouds:
        _cloud(picture, centre)
    for flow, pipe, valve in zip(model.flows, plan.pipes, plan.valves, strict=True):
        _flow(picture, pipe, valve, names[flow.name], rates.get(flow.name))
    for key in *model.auxiliaries, *model.parameters:
        edge = INK if key in model.auxiliaries else "none"
        picture.box(plan.centres[key], sizes[key], 7.0, edgecolor=edge, linewidth=0.7)
        picture.text(plan.centres[key], names[key])
    reach = sizes | {flow.name: (1.3 * VALVE, 1.5 * VALVE) for flow in model.flows}
    for link in connectors(model):
        ends = np.array([plan.centres[name] for name in link])
        _connector(picture, ends, np.array([reach[name] for name in link]))
    return picture.cropped()


def _check_size(model: StockFlow) -> None:
    count = len(model.stocks) + len(model.flows) + len(model.auxiliaries) + len(model.parameters)
    if model.chain is not None:
        check_size(model.chain)
    elif count > MAX_VARIABLES:
        limit = f"the limit is {MAX_VARIABLES}"
        raise ModelError(f"{count:,} variables cannot be read in a picture; {limit}")


def _labels(model: StockFlow) -> dict[str, Label]:
    names = *(flow.name for flow in model.flows), *model.auxiliaries, *model.parameters
    labels = {name: words(name.replace("_", " "), font=8, wrap=16) for name in names}
    if model.chain is None:
        stocks = map(str, model.stocks)
        return labels | {stock: words(stock.replace("_", " "), wrap=16) for stock in stocks}
    labels |= {name: formula(latex(name), name) for name in model.parameters}
    labels |= {flow.name: words(flow.name, font=8) for flow in model.flows}
    for number, stock in zip(state_subscripts(list(model.stocks)), model.stocks, strict=True):
        has_number = number in (str(stock), str(stock).lstrip("SsPp"))
        labels[str(stock)] = state_label(stock if has_number else f"({number}) {stock}")
    return labels


def _rate(rate: Rate) -> Label:
    try:
        return rate_label(rate)
    except ModelError:  # it is more than arithmetic
        return words(rate, font=8)


def _cloud(picture: Picture, centre: Floats) -> None:
    for grown, colour, layer in (1.6, INK, 2), (0.0, "white", 2.5):
        for x, y, width in CLOUD_CIRCLES:
            size = width + grown
            style = {"facecolor": colour, "edgecolor": "none", "zorder": layer}
            picture.box(centre + np.array([x, y]), (size, size), size / 2, **style)


def _flow(picture: Picture, arc: Floats, mark: int, name: Label, rate: Label | None) -> None:
    """Draw a pipe with its valve, the name on one side of that and the rate on the other."""
    pipe = picture.arrow(arc, 1.5 * ARROW, linewidth=3.6, solid_capstyle="butt")
    picture.line(pipe, color="white", linewidth=2.0, solid_capstyle="butt")
    along = arc[min(mark + 2, len(arc) - 1)] - arc[max(mark - 2, 0)]
    along = along / (np.hypot(*along) or 1.0) * VALVE / 2
    across = np.array([-along[1], along[0]])
    corners = np.outer([-0.7, 0.7, -0.7, 0.7], along) + np.outer([1.2, 1.2, -1.2, -1.2], across)
    picture.polygon(arc[mark] + corners, facecolor="white", edgecolor=INK, linewidth=0.9, zorder=4)
    upwards = across / (VALVE / 2) * (1 if across[1] >= 0 else -1)
    for label, side in (name, upwards), (rate, -upwards):
        if label is not None:
            centre = arc[mark] + side * (VALVE / 2 + 3 + np.abs(side) @ label[1:3] / 2)
            picture.box(centre, (label.width + 2, label.height), edgecolor="none", zorder=2)
            picture.text(centre, label)


def _connector(picture: Picture, ends: Floats, sizes: Floats) -> None:
    """Draw a thin curved arrow from the border of one variable to that of another."""
    chord, shares = ends[1] - ends[0], np.linspace(0, 1, 120)[:, None]
    right = np.array([chord[1], -chord[0]]) * min(0.22, 30 / (np.hypot(*chord) or 1.0))
    arc = ends[0] + shares * chord + 4 * shares * (1 - shares) * right
    outside = (np.abs(arc[:, None] - ends) > sizes / 2).any(axis=2).all(axis=1)
    if outside.sum() > 1:
        picture.arrow(arc[outside], 0.7 * ARROW, color=COLOURS[1], linewidth=0.7, zorder=0.8)
