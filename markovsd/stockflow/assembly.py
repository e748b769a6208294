"""Collect instructions in any order, and sort them by what each needs."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from markovsd._common.errors import ModelError, quote
from markovsd.stockflow.program import DT, NOW, UNTIL, Op

Instruction = tuple[Op, tuple[int, ...]]
LARGEST = 2_000_000  # registers


class Assembly:
    """Hands out registers, and remembers how each gets its value."""

    def __init__(self) -> None:
        self.registers = [math.nan] * (UNTIL + 1)
        self.owners = [""] * len(self.registers)
        self.owner = ""  # the variable that is being compiled
        self.rules: dict[int, Instruction] = {}
        self.first: dict[int, Instruction] = {}  # where the start has a rule of its own
        self.levels: dict[int, int] = {}  # with the net flow of each
        self.delays: list[tuple[int, int, int]] = []
        self.equalities: list[int] = []
        self.known: dict[int, float] = {}  # numbers and parameters
        self.consulted: set[int] = set()  # those of them that shaped the code
        self._truths: set[int] = set()
        self._made: dict[object, int] = {}

    def new(self, value: float = math.nan) -> int:
        """Return a fresh register."""
        if len(self.registers) > LARGEST:
            raise ModelError(f"the equations take over {LARGEST:,} operations")
        self.registers.append(value)
        self.owners.append(self.owner)
        return len(self.registers) - 1

    def number(self, value: float) -> int:
        """Return the register of a constant."""
        if value not in self._made:
            self._made[value] = self.new(value)
            self.known[self._made[value]] = value
        return self._made[value]

    def emit(self, operation: Op, *operands: int) -> int:
        """Return the register of a result. A condition that is written twice is one switch."""
        rule = operation, operands
        if rule not in self._made:
            self._made[rule] = self.new()
            self.rules[self._made[rule]] = rule
        return self._made[rule]

    def starting_at(self, initial: int) -> int:
        """Return a register that has a value at the start, and no rule after it."""
        register = self.new()
        self.first[register] = Op.COPY, (initial,)
        return register

    def as_truth(self, register: int) -> int:
        """Note that a register holds 0 or 1."""
        self._truths.add(register)
        return register

    def truth(self, register: int) -> int:
        """Return 1 where a register is not zero."""
        if register in self._truths:
            return register
        zero = self.number(0.0)
        signs = self.emit(Op.LESS, zero, register), self.emit(Op.LESS, register, zero)
        return self.as_truth(self.emit(Op.ADD, *signs))

    def ordered(
        self, rules: Mapping[int, Instruction], named: Iterable[int], loop: str
    ) -> list[int]:
        """Return the registers, each after those it needs. A `loop` is an error that lists it."""
        try:
            graph = {register: operands for register, (_, operands) in rules.items()}
            return [own for own in TopologicalSorter(graph).static_order() if own in rules]
        except CycleError as error:
            variables = set(named)
            names = [quote(self.owners[own]) for own in error.args[1][1:] if own in variables]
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
        """Return the variables that ask whether something that runs with the clock is equal."""
        running = {NOW}
        for register in order:
            operation, operands = self.rules[register]
            if operation in (Op.COPY, Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE) and not (
                running.isdisjoint(operands)
            ):
                running.add(register)
        return tuple(dict.fromkeys(self.owners[own] for own in self.equalities if own in running))

    def needs(self) -> dict[int, str]:
        """Return a variable that uses the step, and one that uses the last time."""
        rules = [*self.rules.items(), *self.first.items()]
        uses = [
            *((own, operands) for own, (_, operands) in rules),
            *((d[0], d) for d in self.delays),
        ]
        return {
            setting: self.owners[register]
            for register, operands in uses
            for setting in (DT, UNTIL)
            if setting in operands
        }
