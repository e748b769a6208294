"""Write a stock-flow model as XMILE."""

import keyword
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from markovsd._common import values
from markovsd._common.errors import ModelError, ModelWarning, listing, located, quote, warn
from markovsd._common.text.names import printable, unused
from markovsd._common.values import Value
from markovsd.formats.identifiers import Identifiers
from markovsd.formats.xmile import dialect, view
from markovsd.formats.xmile.reader import ORIGINAL_NAME
from markovsd.markov.chain import Chain
from markovsd.markov.transitions import edge_name, savable
from markovsd.solvers.transient import euler
from markovsd.stockflow.equations import parse, plain_call, spelled, written
from markovsd.stockflow.model import StockFlow
from markovsd.stockflow.parts import Flow

NAMESPACES = {
    "xmlns": "http://docs.oasis-open.org/xmile/ns/XMILE/v1.0",
    "xmlns:markovsd": "urn:markovsd",
}
MAX_STATES = 2000
# XMILE's own words, and those that PySD needs in the Python that it writes.
RESERVED = re.compile(
    r"abs|arccos|arcsin|arctan|cos|delay|delay1|delay3|delayn|dt|exp|exprnd|final_time|"
    r"forcst|inf|init|initial_time|int|ln|log10|lognormal|max|min|nan|normal|pi|poisson|"
    r"previous|pulse|ramp|random|saveper|self|sin|smth1|smth3|smthn|sqrt|starttime|std|step|"
    r"stoptime|sum|tan|time|time_step|trend|np|xr|component|integ|path|safediv|"
    r"(not|if|then|else|and|or|mod).*"  # PySD reads a name that starts so as an operator
)


def document(model: StockFlow, until: float | None = None, dt: float | None = None) -> str:
    """Return the text of the file."""
    until, dt = model.until if until is None else until, model.dt if dt is None else dt
    if until is None:
        raise ModelError("an XMILE model needs the time to stop at; give until=")
    if len(model.stocks) > MAX_STATES:
        raise ModelError(f"an XMILE model is written for at most {MAX_STATES:,} states")
    stop = values.number(until, "until", "finite")
    if stop <= model.start:
        raise ModelError(f"until must be after the start at {model.start:g}, not {stop:g}")
    step = _default_step(model, stop) if dt is None else values.number(dt, "dt", "positive")
    if model.chain is not None:
        model = _with_probability_up(model, model.chain)
    root, names = Element("xmile", NAMESPACES, version="1.0"), _identifiers(model)
    header = _with_texts(root, "header", vendor="markovsd", name="Markov system dynamics")
    SubElement(header, "product", version="1", lang="en").text = "markovsd"
    SubElement(SubElement(header, "options", namespace="std"), "has_model_view")
    clock = {"start": model.start, "stop": stop, "dt": step}
    texts = {key: values.text(value) for key, value in clock.items()}
    specs = _with_texts(root, "sim_specs", **texts)
    specs.attrib.update(method="Euler", time_units=printable(model.time_unit or "Time"))
    body = SubElement(root, "model")
    _variables(SubElement(body, "variables"), model, names)
    SubElement(body, "views").append(view.of(model, names))
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _default_step(model: StockFlow, stop: float) -> float:
    if model.chain is not None:
        return euler.default_step(model.chain.core.rates, 0.0, stop)
    from markovsd.stockflow.integration import stepping

    return stepping.default_step(model.replace(until=stop), stop)


def _with_probability_up(model: StockFlow, chain: Chain) -> StockFlow:
    """Add the sum of the up states, under names that nothing else has."""
    if not math.isfinite(chain.core.rates.at(0.0).fastest):
        raise ModelError("a rate is infinite at t=0, where XMILE's first step would read it")
    if chain.core.reward_names:
        warn(ModelWarning(f"XMILE does not hold the rewards {listing(chain.core.reward_names)}"))
    taken, down = {*map(str, model.stocks), *model.parameters}, set(chain.down)
    stocks = {}
    for state in model.stocks:  # a state may share its name with a parameter or a flow
        stocks[state] = unused(str(state), taken) if str(state) in model.parameters else state
    taken |= set(map(str, stocks.values()))
    flows = tuple(
        Flow(unused(name, taken), stocks[source], stocks[target], rate)
        for name, source, target, rate in model.flows
    )
    up = " + ".join(spelled(name) for state, name in stocks.items() if state not in down)
    return replace(
        model,
        stocks={stocks[state]: level for state, level in model.stocks.items()},
        flows=flows,
        auxiliaries={unused("probability_up", taken): up or "0"},
        positions={stocks[state]: point for state, point in model.positions.items()},
    )


def _identifiers(model: StockFlow) -> dict[str, str]:
    """Return a name for each variable and lookup that every program takes."""
    names = Identifiers(lambda name: RESERVED.fullmatch(name) or keyword.iskeyword(name))
    kinds: dict[str, Iterable[str]] = {
        "state": map(str, model.stocks),
        "parameter": model.parameters,
        "flow": (flow.name for flow in model.flows),
        "auxiliary": model.auxiliaries,
        "lookup": model.lookups,
    }
    return {name: names.new(name, kind) for kind, group in kinds.items() for name in group}


def _with_texts(parent: Element, tag: str, /, **texts: str) -> Element:
    element = SubElement(parent, tag)
    for name, text in texts.items():
        SubElement(element, name).text = printable(text)
    return element


def _variables(parent: Element, model: StockFlow, names: Mapping[str, str]) -> None:
    """Add the stocks, the flows, the auxiliaries, the parameters and the lookups."""

    def add(tag: str, name: str, **texts: str) -> Element:
        element = _with_texts(parent, tag, doc=name, **texts)
        element.set("name", names[name])
        if names[name] != name:
            element.set(ORIGINAL_NAME, printable(name))
        return element

    def equations(name: str, equation: Value) -> dict[str, str]:
        with located(quote(name)):
            return {tag: dialect.to_xmile(part, names) for tag, part in _split(equation).items()}

    stocks = {
        stock: add("stock", str(stock), **equations(str(stock), level))
        for stock, level in model.stocks.items()
    }
    for tag, end in ("inflow", 2), ("outflow", 1):
        for flow in model.flows:
            if flow[end] is not None:
                SubElement(stocks[flow[end]], tag).text = names[flow.name]
    for stock in model.non_negative:
        SubElement(stocks[stock], "non_negative")
    for flow in model.flows:
        with located(edge_name(flow.source, flow.target)):
            amount = values.text(savable(flow[3]))
        if isinstance(flow, Flow):
            amount = f"({amount}) * {spelled(flow.source)}"
        add("flow", flow.name, **equations(flow.name, amount))
    for name, equation in {**model.parameters, **model.auxiliaries}.items():
        add("aux", name, **equations(name, equation))
    for name, lookup in model.lookups.items():
        xs, ys = (",".join(map(values.text, axis)) for axis in zip(*lookup.points, strict=True))
        add("gf", name, xpts=xs, ypts=ys).set("type", lookup.kind)


def _split(equation: Value) -> dict[str, Value]:
    """Return an equation by XML tag: <eqn>, and <init_eqn> if it has a separate initial value."""
    expression = parse(values.text(equation))
    if expression.program[-1] != ("active_initial", 2):
        return {"eqn": equation}
    calls: list[list[str]] = []

    def call(function: str, arguments: list[str]) -> str:
        calls.append(arguments)
        return plain_call(function, arguments)

    written(expression, call=call)
    return {"eqn": calls[-1][0], "init_eqn": calls[-1][1]}
