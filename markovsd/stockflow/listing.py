"""The equations of a stock-flow model, as text and as LaTeX."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd._common.text import notation
from markovsd._common.text.notation import latex_text
from markovsd._common.values import Value
from markovsd.stockflow.parts import Flow, FreeFlow


def text(
    stocks: Iterable[Hashable], flows: Sequence[Flow | FreeFlow], auxiliaries: Mapping[str, Value]
) -> str:
    """Return a line for each stock, flow and auxiliary."""

    def name(given: Hashable) -> str:
        return str(given) if str(given).isidentifier() else f"[{given}]"

    lines = [
        f"{name(stock)}(t) = {name(stock)}(t - dt)" + (f" + ({net}) * dt" if net else "")
        for stock, net in _net_flows(stocks, flows, name).items()
    ]
    for flow in flows:
        lines.append(f"{name(flow.name)} = {_amount(flow, values.text, f' * {name(flow.source)}')}")
    lines += [f"{name(key)} = {values.text(equation)}" for key, equation in auxiliaries.items()]
    return "\n".join(lines)


def latex(
    stocks: Iterable[Hashable],
    flows: Sequence[Flow | FreeFlow],
    auxiliaries: Mapping[str, Value],
    numbered: bool,
) -> str:
    """Return the same in LaTeX. Flows that are `numbered` get their numbers as subscripts."""

    def symbol(name: str) -> str:
        if numbered and re.fullmatch("R[0-9]+(_[0-9]+)?", name):
            return f"R_{{{name[1:].replace('_', ',')}}}"
        return latex_text(name)

    lines = [
        f"{latex_text(stock)}(t) &= {latex_text(stock)}(t - dt)"
        + (rf" + ({net})\,dt" if net else "")
        for stock, net in _net_flows(stocks, flows, symbol).items()
    ]
    for flow in flows:
        amount = _amount(flow, mathematics, rf" \cdot {latex_text(flow.source)}")
        lines.append(f"{symbol(flow.name)} &= {amount}")
    lines += [f"{latex_text(key)} &= {mathematics(value)}" for key, value in auxiliaries.items()]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def mathematics(equation: Value) -> str:
    """Return an equation as LaTeX: typeset if it is plain arithmetic, and else as it was typed."""
    try:
        return notation.latex(equation)
    except ModelError:
        return latex_text(equation)


def _amount(flow: Flow | FreeFlow, write: Callable[..., str], times: str) -> str:
    """Return the right side of a flow's equation. `times` multiplies a rate by its source."""
    if isinstance(flow, FreeFlow):
        return write(flow.flow)
    rate = "f(t)" if callable(flow.rate) else write(flow.rate)
    return (f"({rate})" if _needs_brackets(flow) else rate) + times


def _needs_brackets(flow: Flow) -> bool:
    try:
        return isinstance(flow.rate, str) and values.grouped(flow.rate) != flow.rate
    except ModelError:  # it is more than arithmetic
        return True


def _net_flows(
    stocks: Iterable[Hashable], flows: Sequence[Flow | FreeFlow], write: Callable[[str], str]
) -> dict[Hashable, str]:
    net = dict.fromkeys(stocks, "")
    for flow in flows:
        if flow.target in net:
            net[flow.target] += (" + " if net[flow.target] else "") + write(flow.name)
    for flow in flows:
        if flow.source in net:
            net[flow.source] += (" - " if net[flow.source] else "-") + write(flow.name)
    return net
