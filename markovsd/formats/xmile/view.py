"""The laid-out diagram in an XMILE file."""

import math
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.stockflow.model import StockFlow

STOCK, FLOW, AUXILIARY = (90.0, 60.0), (70.0, 70.0), (70.0, 40.0)  # the space that each takes
MARGIN = 80.0


def of(model: StockFlow, names: Mapping[str, str]) -> Element:
    """Return a view with the model's stocks, pipes, auxiliaries and connectors."""
    from markovsd.plots.stock_flow_layout import arranged, connectors

    sizes = dict.fromkeys(map(str, model.stocks), STOCK) | {flow.name: FLOW for flow in model.flows}
    plan = arranged(model, lambda name: sizes.get(name, AUXILIARY))
    points = np.reshape([(0, 0), *plan.centres.values(), *plan.clouds], (-1, 2))
    low, high = points.min(axis=0) - MARGIN, points.max(axis=0) + MARGIN
    width, height = (f"{length:.0f}" for length in high - low)
    view = Element("view", type="stock_flow", width=width, height=height)
    view.attrib.update(page_width=width, page_height=height)

    def at(point: Floats) -> dict[str, str]:  # XMILE's y runs down the page
        return {"x": f"{point[0] - low[0]:.0f}", "y": f"{high[1] - point[1]:.0f}"}

    for name in map(str, model.stocks):
        SubElement(view, "stock", at(plan.centres[name]), name=names[name])
    for name in *model.parameters, *model.auxiliaries:
        SubElement(view, "aux", at(plan.centres[name]), name=names[name])
    for flow, (source, target) in zip(model.flows, plan.ends, strict=True):
        valve = plan.centres[flow.name]
        pipe = SubElement(SubElement(view, "flow", at(valve), name=names[flow.name]), "pts")
        for point in _pipe_points(source, valve) + _pipe_points(target, valve)[::-1]:
            SubElement(pipe, "pt", at(point))
    links = [link for link in connectors(model) if sizes.get(link[1]) != STOCK]  # none in XMILE
    for number, (used, user) in enumerate(links, 1):
        x, y = plan.centres[user] - plan.centres[used]
        angle = math.degrees(math.atan2(y, x)) + 15
        link = SubElement(view, "connector", uid=str(number), angle=f"{angle % 360:.0f}")
        SubElement(link, "from").text, SubElement(link, "to").text = names[used], names[user]
    return view


def _pipe_points(stock: Floats, valve: Floats) -> list[Floats]:
    """Return a pipe with right angles, from a stock's border to the height of a valve."""
    if abs(valve[1] - stock[1]) < 15:  # a stock is 45 wide and 35 high
        return [np.array([stock[0] + math.copysign(22.5, valve[0] - stock[0]), valve[1]])]
    x = stock[0] + math.copysign(12, valve[0] - stock[0])
    border = stock[1] + math.copysign(17.5, valve[1] - stock[1])
    return [np.array([x, border]), np.array([x, valve[1]])]
