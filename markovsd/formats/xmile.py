"""Write the stock-flow model in OASIS XMILE 1.0, for system-dynamics tools."""

import keyword
import math
import re
from collections.abc import Mapping
from functools import reduce
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from markovsd._common import values
from markovsd._common.errors import ModelError, located
from markovsd._common.expressions import CONSTANTS, TIME, parse
from markovsd.formats.identifiers import Identifiers
from markovsd.markov.chain import Chain
from markovsd.markov.transitions import Rate, edge_name
from markovsd.solvers.transient import euler
from markovsd.stockflow.model import StockFlow, stock_flow

NAMESPACE = "http://docs.oasis-open.org/xmile/ns/XMILE/v1.0"
MOST_STATES = 2000
FUNCTIONS = {"log": "LN", **{name: name.upper() for name in ("exp", "sqrt", "abs", "sin", "cos")}}
# XMILE's own words, and those that PySD needs in the Python that it writes.
RESERVED = re.compile(
    r"abs|arccos|arcsin|arctan|cos|delay|delay1|delay3|delayn|dt|exp|exprnd|final_time|"
    r"forcst|inf|init|initial_time|int|ln|log10|lognormal|max|min|nan|normal|pi|poisson|"
    r"previous|pulse|ramp|random|saveper|self|sin|smth1|smth3|smthn|sqrt|starttime|std|step|"
    r"stoptime|sum|tan|time|time_step|trend|np|xr|component|integ|path|"
    r"(not|if|then|else|and|or|mod).*"  # PySD reads a name that starts so as an operator
)
STOCK, FLOW = (90.0, 60.0), (70.0, 70.0)  # the room that each takes in the view


def document(chain: Chain, until: float | None = None, dt: float | None = None) -> str:
    """Return the XMILE of a chain's stocks and flows."""
    if until is None:
        raise ModelError("an XMILE model needs the time to stop at; give until=")
    if len(chain.core.space) > MOST_STATES:
        raise ModelError(f"an XMILE model is written for at most {MOST_STATES:,} states")
    stop = values.number(until, "until", "positive")
    dt = euler.default_step(chain.core.rates, 0.0, stop) if dt is None else dt
    step = values.number(dt, "dt", "positive")
    if not math.isfinite(chain.core.rates.at(0.0).fastest):
        raise ModelError("a rate is infinite at t=0, where XMILE's first step would read it")
    model, root = stock_flow(chain), Element("xmile", version="1.0", xmlns=NAMESPACE)
    names = _Names(model)
    header = _with_texts(root, "header", vendor="markovsd", name="Markov system dynamics")
    SubElement(header, "product", version="1", lang="en").text = "markovsd"
    specs = _with_texts(root, "sim_specs", start="0", stop=values.text(stop), dt=values.text(step))
    specs.set("method", "Euler")
    body = SubElement(root, "model")
    _variables(SubElement(body, "variables"), model, names)
    _view(SubElement(SubElement(body, "views"), "view", type="stock_flow"), model, names)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


class _Names:
    """The safe identifier of each stock, parameter and flow."""

    def __init__(self, model: StockFlow) -> None:
        names = Identifiers(lambda name: RESERVED.fullmatch(name) or keyword.iskeyword(name))
        self.stocks = {state: names.new(state, "state") for state in model.stocks}
        self.parameters = {name: names.new(name, "parameter") for name in model.chain.parameters}
        self.flows = [names.new(flow.name, "flow") for flow in model.flows]
        self.up = names.new("probability_up", "")


def _with_texts(parent: Element, tag: str, /, **texts: str) -> Element:
    element = SubElement(parent, tag)
    for name, text in texts.items():
        SubElement(element, name).text = "".join(c if c.isprintable() else " " for c in text)
    return element


def _variables(parent: Element, model: StockFlow, names: _Names) -> None:
    """Add the stocks, the flows, the parameters and the chance of being up."""
    stocks = {}
    for state, level in model.stocks.items():
        stocks[state] = _with_texts(parent, "stock", doc=str(state), eqn=values.text(level))
        stocks[state].set("name", names.stocks[state])
    for tag, end in ("inflow", "target"), ("outflow", "source"):
        for flow, name in zip(model.flows, names.flows, strict=True):
            SubElement(stocks[getattr(flow, end)], tag).text = name
    for flow, name in zip(model.flows, names.flows, strict=True):
        with located(edge_name(flow.source, flow.target)):
            equation = f"{_equation(flow.rate, names.parameters)} * {names.stocks[flow.source]}"
        _with_texts(parent, "flow", eqn=equation).set("name", name)
    for name, value in model.chain.parameters.items():
        constant = _with_texts(parent, "aux", doc=name, eqn=values.text(value))
        constant.set("name", names.parameters[name])
    down = set(model.chain.down)
    up = " + ".join(name for state, name in names.stocks.items() if state not in down)
    _with_texts(parent, "aux", eqn=up or "0").set("name", names.up)


def _equation(rate: Rate, parameters: Mapping[str, str]) -> str:
    """Return a rate in XMILE's notation."""

    def leaf(item: float | str) -> str:
        known = {TIME: "TIME", **{name: repr(x) for name, x in CONSTANTS.items()}, **parameters}
        return known[item] if isinstance(item, str) else values.text(item)

    def apply(operation: str, arguments: list[str]) -> str:
        match operation:
            case "gamma":
                raise ModelError("XMILE has no gamma function; put its value in a parameter")
            case "negate":
                return f"(-{arguments[0]})"
            case "step":
                return f"(IF {arguments[0]} >= 0 THEN 1 ELSE 0)"
            case "min" | "max":
                return reduce(lambda a, b: f"{operation.upper()}({a}, {b})", arguments)
        if operation in FUNCTIONS:
            return f"{FUNCTIONS[operation]}({arguments[0]})"
        return f"({arguments[0]} {operation} {arguments[1]})"

    if callable(rate):
        raise ModelError("a Python function cannot be saved; write the rate as an expression in t")
    return parse(rate).fold(leaf, apply) if isinstance(rate, str) else leaf(rate)


def _view(view: Element, model: StockFlow, names: _Names) -> None:
    """Add a laid-out diagram, with its pipes and connectors."""
    from markovsd.plots.layout import lay_out

    core = model.chain.core
    edges = [
        (core.space.number(flow.source), core.space.number(flow.target), FLOW)
        for flow in model.flows
    ]
    layout = lay_out([STOCK] * len(model.stocks), edges, core.positions, int(core.initial.argmax()))

    def at(point: np.ndarray) -> dict[str, str]:  # XMILE's y runs down the page
        return {"x": f"{60 + point[0]:.0f}", "y": f"{160 + layout.size[1] - point[1]:.0f}"}

    for name, centre in zip(names.stocks.values(), layout.centres, strict=True):
        SubElement(view, "stock", at(centre), name=name)
    for place, name in enumerate([*names.parameters.values(), names.up]):
        SubElement(view, "aux", x=str(80 + 110 * place), y="60", name=name)
    links = [
        (name, names.up)
        for name, down in zip(names.stocks.values(), core.down, strict=True)
        if not down
    ]
    for flow, name, edge, arc, mark in zip(
        model.flows, names.flows, edges, layout.arcs, layout.marks, strict=True
    ):
        points = SubElement(SubElement(view, "flow", at(arc[mark]), name=name), "pts")
        for point in _pipe(layout.centres[edge[0]], arc[mark], layout.centres[edge[1]]):
            SubElement(points, "pt", at(point))
        used = parse(flow.rate).names if isinstance(flow.rate, str) else frozenset()
        sources = [
            names.stocks[flow.source],
            *(safe for own, safe in names.parameters.items() if own in used),
        ]
        links += [(source, name) for source in sources]
    for number, (source, target) in enumerate(links, 1):
        link = _with_texts(view, "connector", **{"from": source, "to": target})
        link.attrib.update(uid=str(number), angle="0")


def _pipe(source: np.ndarray, valve: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
    """Return a pipe with right angles through the valve, from one stock's border to another's."""

    def lead(stock: np.ndarray) -> list[np.ndarray]:
        if abs(valve[1] - stock[1]) < 15:
            return [np.array([stock[0] + math.copysign(22.5, valve[0] - stock[0]), valve[1]])]
        x = stock[0] + math.copysign(12, valve[0] - stock[0])
        return [
            np.array([x, stock[1] + math.copysign(17.5, valve[1] - stock[1])]),
            np.array([x, valve[1]]),
        ]

    return lead(source) + lead(target)[::-1]
