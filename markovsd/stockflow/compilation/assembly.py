"""Collect instructions in any order, and sort them by their dependencies."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from markovsd._common.errors import ModelError, quote
from markovsd.stockflow.compilation.program import DT, NOW, UNTIL, Op

Instruction = tuple[Op, tuple[int, ...]]
MAX_REGISTERS = 2_000_000  # registers


class Assembly:
    """Allocates registers, and records the instruction that computes each."""

    def __init__(self) -> None:
        self.registers = [math.nan] * (UNTIL + 1)
        self.owners = [""] * len(self.registers)
        self.owner = ""  # the variable that is being compiled
        self.rules: dict[int, Instruction] = {}
        self.first: dict[int, Instruction] = {}  # instructions that apply only at the start
        self.levels: dict[int, int] = {}  # with the net flow of each
        self.delays: list[tuple[int, int, int]] = []
        self.equalities: list[int] = []
        self.known: dict[int, float] = {}  # numbers and parameters
        self.consulted: set[int] = set()  # those of them on which the code's structure depends
        self._booleans: set[int] = set()
        self._cache: dict[object, int] = {}

    def new(self, value: float = math.nan) -> int:
        """Return a fresh register."""
        if len(self.registers) > MAX_REGISTERS:
            raise ModelError(f"the equations take over {MAX_REGISTERS:,} operations")
        self.registers.append(value)
        self.owners.append(self.owner)
        return len(self.registers) - 1

    def number(self, value: float) -> int:
        """Return the register of a constant."""
        if value not in self._cache:
            self._cache[value] = self.new(value)
            self.known[self._cache[value]] = value
        return self._cache[value]

    def emit(self, operation: Op, *operands: int) -> int:
        """Return the register of a result. A condition that is written twice is one switch."""
        rule = operation, operands
        if rule not in self._cache:
            self._cache[rule] = self.new()
            self.rules[self._cache[rule]] = rule
        return self._cache[rule]

    def starting_at(self, initial: int) -> int:
        """Return a register that has a value at the start, and no rule after it."""
        register = self.new()
        self.first[register] = Op.COPY, (initial,)
        return register

    def as_truth(self, register: int) -> int:
        """Note that a register holds 0 or 1."""
        self._booleans.add(register)
        return register

    def truth(self, register: int) -> int:
        """Return 1 where a register is not zero."""
        if register in self._booleans:
            return register
        zero = self.number(0.0)
        signs = self.emit(Op.LESS, zero, register), self.emit(Op.LESS, register, zero)
        return self.as_truth(self.emit(Op.ADD, *signs))

    def ordered(
        self, rules: Mapping[int, Instruction], named: Iterable[int], loop: str
    ) -> list[int]:
        """Return the registers in dependency order. `loop` is the message for a cycle."""
        try:
            graph = {register: operands for register, (_, operands) in rules.items()}
            return [node for node in TopologicalSorter(graph).static_order() if node in rules]
        except CycleError as error:
            variables = set(named)
            names = [quote(self.owners[node]) for node in error.args[1][1:] if node in variables]
            raise ModelError(loop.format(" -> ".join([*names, *names[:1]]))) from None

    def changing(self, order: Iterable[int], bounds: Iterable[int]) -> set[int]:
        """Return the registers whose values can change after the start."""
        found = {NOW, *self.levels, *bounds, *(output for output, _, _ in self.delays)}
        found |= self.rules.keys() & self.first.keys()
        for register in order:
            if not found.isdisjoint(self.rules[register][1]):
                found.add(register)
        return found

    def instants(self, order: Iterable[int]) -> tuple[str, ...]:
        """Return the variables that test a function of the time for equality."""
        running = {NOW}
        for register in order:
            operation, operands = self.rules[register]
            arithmetic = operation in (Op.COPY, Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE)
            if arithmetic and not running.isdisjoint(operands):
                running.add(register)
        owners = (self.owners[test] for test in self.equalities if test in running)
        return tuple(dict.fromkeys(owners))

    def needs(self) -> dict[int, str]:
        """Return a variable that uses the step, and one that uses the last time."""
        rules = [*self.rules.items(), *self.first.items()]
        uses = [(register, operands) for register, (_, operands) in rules]
        uses += [(delay[0], delay) for delay in self.delays]
        return {
            setting: self.owners[register]
            for register, operands in uses
            for setting in (DT, UNTIL)
            if setting in operands
        }
