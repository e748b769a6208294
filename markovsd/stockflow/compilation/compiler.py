"""Compile a model's equations to a program."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from markovsd._common.arrays import Integers
from markovsd._common.errors import ModelError, located, quote, unknown
from markovsd._common.values import Value
from markovsd.markov.transitions import savable
from markovsd.stockflow.compilation.assembly import Assembly, Instruction
from markovsd.stockflow.compilation.functions import FUNCTIONS
from markovsd.stockflow.compilation.program import SWITCHES, Op, Program
from markovsd.stockflow.equations import parse
from markovsd.stockflow.parts import Flow, FreeFlow, Lookup

ALGEBRAIC = "these form an algebraic loop: {}; put a stock, a smooth or a delay in it"
INITIAL = "these need one another's initial values: {}; give one of them a value of its own"


class Compiler:
    """Gives each name a register, so that equations can then be compiled in any order."""

    def __init__(
        self, names: Iterable[str], parameters: Mapping[str, float], lookups: Mapping[str, Lookup]
    ) -> None:
        self.code, self.names = Assembly(), dict[str, int]()
        for name in (*names, *parameters):
            self.code.owner = name
            self.names[name] = self.code.new()
        self.parameters = [self.names[name] for name in parameters]
        self.code.known |= zip(self.parameters, parameters.values(), strict=True)
        self.pieces: list[tuple[float, ...]] = []
        self.lookups: dict[str, int] = {}
        for name, lookup in lookups.items():
            self.lookups[name], pieces = len(self.pieces), lookup.pieces()
            self.pieces += [(*piece, len(pieces)) for piece in pieces]
        self.drains: dict[Hashable, list[tuple[int, int, int]]] = {}

    def add_auxiliary(self, name: str, equation: Value) -> None:
        """Compile an auxiliary."""
        with located(f"auxiliary {quote(name)}"):
            self.code.rules[self.names[name]] = Op.COPY, (self._value(name, equation),)

    def add_flow(self, flow: Flow | FreeFlow, guarded: Iterable[Hashable]) -> None:
        """Compile a flow, with bounds by which its non-negative (`guarded`) stocks limit it."""
        code, register = self.code, self.names[flow.name]
        with located(f"flow {quote(flow.name)}"):
            amount = self._value(flow.name, savable(flow[3]))
        if isinstance(flow, Flow):
            amount = code.emit(Op.MULTIPLY, amount, self.names[str(flow.source)])
        code.rules[register] = Op.COPY, (amount,)
        if ends := list(guarded):
            low, high = code.new(-math.inf), code.new(math.inf)
            code.rules[register] = Op.CLIP, (amount, low, high)
            for stock in ends:
                drain = (register, 1, high) if stock == flow.source else (register, -1, low)
                self.drains.setdefault(stock, []).append(drain)

    def add_stocks(
        self, stocks: Mapping[Hashable, Value], flows: Iterable[Flow | FreeFlow]
    ) -> None:
        """Compile the initial levels and the net flows."""
        code, nets = self.code, dict.fromkeys(stocks, self.code.number(0.0))
        for flow in flows:
            for stock, operation in (flow.target, Op.ADD), (flow.source, Op.SUBTRACT):
                if stock in nets and flow.source != flow.target:
                    code.owner = str(stock)
                    nets[stock] = code.emit(operation, nets[stock], self.names[flow.name])
        code.levels = {self.names[str(stock)]: net for stock, net in nets.items()} | code.levels
        for stock, initial in stocks.items():
            with located(f"the initial level of {quote(stock)}"):
                code.first[self.names[str(stock)]] = Op.COPY, (self._value(str(stock), initial),)

    def _value(self, owner: str, equation: Value) -> int:
        self.code.owner = owner
        if not isinstance(equation, str):
            return self.code.number(equation)
        return parse(equation).fold(self._leaf, self._call)

    def _leaf(self, item: float | str) -> int:
        if not isinstance(item, str):
            return self.code.number(item)
        if item in self.names:
            return self.names[item]
        if item in FUNCTIONS and FUNCTIONS[item].most == 0:
            return FUNCTIONS[item].build(self.code)
        if item in self.lookups:
            raise ModelError(f"{quote(item)} is a lookup, so it needs an argument in brackets")
        raise unknown("name", item, self.names)

    def _call(self, name: str, arguments: list[int]) -> int:
        code = self.code
        if name in self.lookups and len(arguments) == 1:
            piece = code.emit(Op.PIECE, arguments[0], code.number(self.lookups[name]))
            return code.emit(Op.LINE, arguments[0], piece)
        if name not in FUNCTIONS and name not in self.lookups:
            raise unknown("function", name, [*self.lookups, *filter(str.isalnum, FUNCTIONS)])
        fewest, most = FUNCTIONS[name][1:] if name in FUNCTIONS else (1, 1)
        if not fewest <= len(arguments) <= most:
            wanted = str(fewest) if fewest == most else f"{fewest} to {most}"
            raise ModelError(f"{name} takes {wanted} in its brackets, not {len(arguments)}")
        return FUNCTIONS[name].build(code, *arguments)

    def program(self, stocks: Iterable[Hashable], variables: Iterable[str]) -> Program:
        """Sort the instructions, and keep for each step only those whose results can change."""
        code, named = self.code, self.names.values()
        order = code.ordered(code.rules, named, ALGEBRAIC)
        at_start = code.rules | code.first
        drains = [
            (number, *drain)
            for number, stock in enumerate(stocks)
            for drain in sorted(self.drains.get(stock, []), key=lambda row: -row[1])
        ]
        changing = code.changing(order, (drain[-1] for drain in drains))
        for output, _, time in code.delays:
            if time in changing:
                raise ModelError(
                    f"{quote(code.owners[output])}: the time of a fixed delay cannot change; "
                    "use delay1, delay3 or delayn"
                )
        infinite = {code.number(math.inf)}
        for register in order:
            if not infinite.isdisjoint(code.rules[register][1]):
                infinite.add(register)
        registers = {name: self.names[name] for name in variables}
        return Program(
            registers=np.array(code.registers),
            setup=_rows(at_start, code.ordered(at_start, named, INITIAL)),
            code=_rows(code.rules, [register for register in order if register in changing]),
            pieces=np.array(self.pieces, dtype=float).reshape(-1, 4),
            owners=tuple(code.owners),
            parameters=_integers(self.parameters),
            variables=registers,
            finite=_integers(
                [register for register in registers.values() if register not in infinite]
            ),
            levels=_integers(list(code.levels)),
            nets=_integers(list(code.levels.values())),
            drains=_integers(drains).reshape(-1, 4),
            delays=_integers(code.delays).reshape(-1, 3),
            needs=code.needs(),
            instants=code.instants(order),
            shaped_by_parameters=not code.consulted.isdisjoint(self.parameters),
        )


def _integers(items: list[Any]) -> Integers:
    return np.array(items, dtype=np.int64)


def _rows(rules: Mapping[int, Instruction], order: Iterable[int]) -> Integers:
    """Return the code for these registers, with the switches numbered."""
    rows = _integers([(rules[result][0], result, *rules[result][1], 0, 0)[:5] for result in order])
    rows = rows.reshape(-1, 5)
    switches = np.isin(rows[:, 0], SWITCHES)
    rows[switches, 4] = np.arange(switches.sum())
    return rows
