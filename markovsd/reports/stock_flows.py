"""The sections of a stock-flow model's report."""

from collections.abc import Iterator

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.analysis.routes import choice
from markovsd.analysis.solutions.solution import solve
from markovsd.rbd.descriptions.wording import brief
from markovsd.reports import answers, digits, inputs, markup
from markovsd.stockflow.model import StockFlow
from markovsd.stockflow.parts import Flow


def levels(model: StockFlow, times: Floats, tolerance: float, unit: str) -> str:
    """Return each stock at the end with its range on the way, and the curves."""
    found = solve(model, times, tolerance=tolerance)
    rows = []
    for name in found.states:
        level = found[name]
        half_width = max(found.error, tolerance * np.abs(level).max())
        value, interval = digits.rounded(level[-1], level[-1] - half_width, level[-1] + half_width)
        seen = (f"{number:.4g}" for number in (level[0], level.min(), level.max()))
        rows.append((name, value, interval, answers.BASES["estimate"], *seen))
    header = "Stock", "At the end", "Interval", "Basis", "At the start", "Lowest", "Highest"
    text = (
        f"From {times[0]:,g} to {times[-1]:,g}{unit and ' '}{unit}. The lowest and the highest are "
        f"among {len(times)} even times."
    )
    ax = found.plot()
    ax.set_xlabel(f"time ({unit})" if unit else "time", parse_math=False)
    table = markup.table(header, rows, "answers")
    return markup.paragraph(text) + table + markup.image(ax, "the stocks")


def flows(model: StockFlow, times: Floats) -> str:
    """Rank the flows by how much they move."""
    found = solve(model, times)
    names = [flow.name for flow in model.flows]
    moved = {name: float(np.trapezoid(np.abs(found[name]), times)) for name in names}
    ranked = sorted(moved, key=lambda name: -moved[name])[:10]
    rows = [(name, brief(float(f"{moved[name]:.2g}")), f"{found[name][-1]:.4g}") for name in ranked]
    text = f"The amounts are rough: they are summed from {len(times)} even times, and miss a pulse."
    header = "Flow", "Moved in all", "Its rate at the end"
    return markup.table(header, rows) + markup.paragraph(text, "note")


def equations(model: StockFlow) -> str:
    """Return the tables of inputs."""
    stocks = [
        (name, brief(level), "yes" if name in model.non_negative else "")
        for name, level in model.stocks.items()
    ]
    flow_rows = [
        (
            flow.name,
            *("a cloud" if end is None else end for end in (flow.source, flow.target)),
            _rate(flow) if isinstance(flow, Flow) else brief(flow.flow),
        )
        for flow in model.flows
    ]
    auxiliaries = [(name, brief(text)) for name, text in model.auxiliaries.items()]
    lookups = [
        (name, lookup.kind, ", ".join(f"({x:g}, {y:g})" for x, y in lookup.points))
        for name, lookup in model.lookups.items()
    ]
    return "".join(
        [
            inputs.parameters(model.parameters),
            markup.table(("Stock", "Initial level", "Never negative"), stocks, "dense"),
            markup.table(("Flow", "From", "To", "Equation"), flow_rows, "dense"),
            markup.table(("Auxiliary", "Equation"), auxiliaries, "dense"),
            markup.table(("Lookup", "Kind", "Points"), lookups, "dense"),
        ]
    )


def _rate(flow: Flow) -> str:
    return f"({'f(t)' if callable(flow.rate) else brief(flow.rate)}) * {flow.source}"


def rules(model: StockFlow) -> Iterator[str]:
    """Yield the rules assumed."""
    yield "Stocks are fluids: they change by their flows, and not by whole units."
    if choice.stock_flow_method(model, "auto")[0] == "euler":
        yield f"An equation tests the time, so the answers are Euler's, at dt = {model.dt:g}."
    else:
        yield "The answers are those of continuous time, from which Euler's steps differ."
    if model.non_negative:
        yield "A stock that is never negative gives what it has to its outflows, in their order."
