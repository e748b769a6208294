"""The chain of a stock-flow model that is linear and closed."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import networkx as nx

from markovsd._common import expressions, values
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.expressions import MAX_LENGTH, TIME
from markovsd._common.text.names import unused
from markovsd._common.values import Value
from markovsd.markov.chain import Chain
from markovsd.markov.transitions import savable
from markovsd.stockflow.equations import CLOCK, parse
from markovsd.stockflow.model import StockFlow
from markovsd.stockflow.parts import Flow, FreeFlow


class Term(NamedTuple):
    """A `factor` in the language of rates, times a `stock` unless that is None."""

    factor: str
    stock: Hashable = None


def chain_of(model: StockFlow) -> Chain:
    """Return the chain whose probabilities are the stocks' shares of their total."""
    if model.chain is not None:
        return model.chain
    terms, graph = _Terms(model), nx.MultiDiGraph()
    graph.add_nodes_from(model.stocks)
    nx.set_node_attributes(graph, model.positions, "pos")
    for flow in model.flows:
        place = f"flow {quote(flow.name)} ({quote(flow.source)} -> {quote(flow.target)})"
        if flow.source is None or flow.target is None:
            raise ModelError(f"flow {quote(flow.name)} ends in a cloud, and a chain is closed")
        term = terms.found[flow.name]
        if term is None or term.stock != flow.source:
            raise ModelError(f"{place} is not linear: it is not a rate times its source's level")
        graph.add_edge(flow.source, flow.target, rate=term.factor)
    levels = {stock: terms.initial(stock) for stock in model.stocks}
    if not (total := sum(levels.values())):
        raise ModelError("every stock starts empty, so a chain would have no initial state")
    shares = {stock: level / total for stock, level in levels.items()}
    return Chain(graph, initial=shares, parameters=terms.parameters)


class _Terms:
    """Finds which variables are free of the stocks, or in proportion to one of them."""

    def __init__(self, model: StockFlow) -> None:
        self.model, self.parameters = model, dict[str, float]()
        self.found: dict[str, Term | None] = {str(key): Term("1", key) for key in model.stocks}
        for name, value in model.parameters.items():
            plain = name
            if not expressions.NAME.fullmatch(name) or name == TIME:
                plain = re.sub(r"\W|^(?=\d)", "_", name)
                plain = unused(plain, {*model.parameters, *self.parameters, TIME, ""})
            self.parameters[plain], self.found[name] = value, Term(plain)
        flows: dict[str, Flow | FreeFlow] = {flow.name: flow for flow in model.flows}
        equations = {name: savable(flow[3]) for name, flow in flows.items()} | model.auxiliaries
        registers = model.program.variables
        setup_order = model.program.setup[:, 1].tolist()
        order = {register: place for place, register in enumerate(setup_order)}
        for name in sorted(equations, key=lambda variable: order[registers[variable]]):
            self.found[name] = self._term(equations[name])
            if isinstance(flow := flows.get(name), Flow):
                self.found[name] = self._apply("*", [self.found[name], Term("1", flow.source)])

    def initial(self, stock: Hashable) -> float:
        """Return an initial level, which must depend on the parameters alone."""
        term = self._term(self.model.stocks[stock])
        with located(f"the initial level of {quote(stock)}"):
            if term is None or term.stock is not None:
                raise ModelError("for a chain, it must follow from the parameters alone")
            level = expressions.parse(term.factor).evaluate({**self.parameters, TIME: 0.0})
            return values.number(level, "for a chain, it")

    def _term(self, equation: Value) -> Term | None:
        if not isinstance(equation, str):
            return Term(values.text(equation))
        return parse(equation).fold(self._leaf, self._apply)

    def _leaf(self, item: float | str) -> Term | None:
        if not isinstance(item, str):
            return Term(values.text(item))
        return self.found.get(item, Term("pi") if item == "pi" else None)

    def _apply(self, operation: str, arguments: list[Term | None]) -> Term | None:
        terms = [term for term in arguments if term and len(term.factor) < MAX_LENGTH / 4]
        if len(terms) < len(arguments) or operation in self.model.lookups:
            return None
        stocks, texts = [term.stock for term in terms], [term.factor for term in terms]
        if operation == CLOCK:
            return Term(f"{TIME} + {values.text(self.model.start)}" if self.model.start else TIME)
        if operation == "*" and None in stocks:
            factors = [text for text in texts if text != "1"]
            return Term(values.text(values.product(*factors)), stocks[stocks[0] is None])
        if (operation == "/" and stocks[1] is None) or (operation == "^" and stocks == [None] * 2):
            sides = (values.grouped(text, "+-*/^") for text in texts)
            return Term(operation.join(sides), stocks[0])
        if operation in ("+", "-") and stocks[0] == stocks[1]:
            return Term(f"{texts[0]} {operation} {values.grouped(texts[1])}", stocks[0])
        if operation == "negate":
            return Term(f"-{values.grouped(texts[0])}", stocks[0])
        if operation == "max" and len(terms) == 2 and terms[0] == Term("0"):  # a one-way flow
            return Term(f"max(0, {texts[1]})", stocks[1])
        same_arguments = len(terms) == 1 or operation in ("min", "max")
        if operation in expressions.FUNCTIONS and same_arguments and set(stocks) == {None}:
            return Term(f"{operation}({', '.join(texts)})")
        return None
