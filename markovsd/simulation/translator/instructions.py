"""Write the instructions of one function as LLVM text (https://llvm.org/docs/LangRef.html)."""

import struct
from types import NoneType
from typing import NamedTuple

from markovsd.simulation.translator.datatypes import (
    NUMBERS,
    Type,
    UnsupportedError,
    common_type,
    name_of,
)


class Value(NamedTuple):
    """A register or a constant, and its type. As text it is an operand with its LLVM type."""

    name: str
    type: Type

    def __str__(self) -> str:
        return f"{llvm_type(self.type)} {self.name}"


class Place(NamedTuple):
    """Where a value is kept. Places with different `alias_set` names never overlap."""

    address: str
    type: Type
    alias_set: str


def llvm_type(kind: Type) -> str:
    """Return LLVM's name of a type."""
    return "i1" if kind is bool else "i64" if kind is int else "double" if kind is float else "ptr"


def constant(value: object) -> Value:
    """Return a number, or None, as an operand."""
    if value is None:
        return Value("null", NoneType)
    if isinstance(value, bool):
        return Value(str(value).lower(), bool)
    if isinstance(value, int) and -(2**63) <= value < 2**64:
        return Value(str((value + 2**63) % 2**64 - 2**63), int)
    if isinstance(value, float):
        return Value("0x" + struct.pack(">d", value).hex(), float)
    raise UnsupportedError(f"a constant must be None or a number of 64 bits, not {value!r}")


class Instructions:
    """A function's body. `alias_sets` numbers those of the whole module."""

    def __init__(self, alias_sets: dict[str, int]) -> None:
        self.allocations: list[str] = []
        self.lines: list[str] = []
        self._alias_sets = alias_sets
        self._count = 0

    def new_name(self) -> str:
        """Return an unused name for a register or a label."""
        self._count += 1
        return f"n{self._count}"

    def compute(self, kind: Type, instruction: str) -> Value:
        """Add an instruction, and return its result."""
        register = "%" + self.new_name()
        self.lines.append(f"{register} = {instruction}")
        return Value(register, kind)

    def end_block(self, instruction: str, next_label: str = "") -> None:
        """Add a jump or a return, and begin the next basic block."""
        self.lines += [instruction, f"{next_label or self.new_name()}:"]

    def jump(self, target: str, next_label: str = "") -> None:
        """Go to a label."""
        self.end_block(f"br label %{target}", next_label)

    def jump_unless(self, condition: Value, target: str) -> None:
        """Go to a label if a condition is false."""
        onward = self.new_name()
        self.end_block(f"br {condition}, label %{onward}, label %{target}", onward)

    def variable(self, kind: Type) -> Place:
        """Reserve a word on the stack. LLVM will move it to a register."""
        address = "%" + self.new_name()
        self.allocations.append(f"{address} = alloca i64")
        return Place(address, kind, "variable")

    def word(self, base: Value, index: Value | int, kind: Type, alias_set: str) -> Place:
        """Return the place that is some words past an address."""
        offset = index if isinstance(index, Value) else constant(index)
        address = self.compute(object, f"getelementptr inbounds i64, {base}, {offset}")
        return Place(address.name, kind, alias_set)

    def load(self, place: Place) -> Value:
        """Read a place."""
        stored = int if place.type is bool else place.type
        value = self.compute(stored, f"load {llvm_type(stored)}, {self._access(place)}")
        return self.compute(bool, f"trunc {value} to i1") if place.type is bool else value

    def store(self, place: Place, value: Value) -> None:
        """Write to a place."""
        value = self.convert(value, place.type)
        stored = self.convert(value, int) if place.type is bool else value
        self.lines.append(f"store {stored}, {self._access(place)}")

    def _access(self, place: Place) -> str:
        number = self._alias_sets.setdefault(place.alias_set, 1 + len(self._alias_sets))
        return f"ptr {place.address}, align 8, !tbaa !{number}"

    def convert(self, value: Value, kind: Type) -> Value:
        """Widen a number, or take a record as one of its base class."""
        if common_type(value.type, kind) != kind:
            raise UnsupportedError(f"expected {name_of(kind)}, not {name_of(value.type)}")
        if value.type == kind or kind not in NUMBERS:
            return Value(value.name, kind)
        how = "zext" if kind is int else "uitofp" if value.type is bool else "sitofp"
        return self.compute(kind, f"{how} {value} to {llvm_type(kind)}")
