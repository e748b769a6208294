"""What translated code may use beyond Python's own. These are the definitions for plain Python."""

import math
from dataclasses import dataclass, field
from typing import Any, dataclass_transform

import numpy as np

UNSET: Any = None  # the default of a reference that is filled in before it is first read


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
class Record:
    """A dataclass that translated code can read and write. It cannot create one."""

    def __init_subclass__(cls) -> None:
        dataclass(kw_only=True, eq=False, repr=False)(cls)


class RecordStack:
    """Copies of records, the latest first. Machine code keeps them in so many `words`."""

    def __init__(self, words: int) -> None:
        self.memory = np.empty(1 + words, np.int64)
        self.memory[0] = 0  # the words in use
        self._copies: list[tuple[Record, dict[str, Any]]] = []

    def push(self, record: Record) -> None:
        """Keep a copy of a record's fields. The contents of its lists are not copied."""
        self.memory[0] += len(vars(record)) + 2  # with its tag and its address
        if self.memory[0] >= len(self.memory):
            raise IndexError("the stack of records is full")
        self._copies.append((record, vars(record).copy()))

    def restore(self) -> Record:
        """Give the latest record its fields back, drop the copy, and return the record."""
        record, fields = self._copies.pop()
        self.memory[0] -= len(fields) + 2
        vars(record).update(fields)
        return record


# Where Python would raise an exception, these three give what IEEE 754 and machine code do.


def divide(numerator: float, denominator: float) -> float:
    """Divide by a number that may be zero."""
    if denominator:
        return numerator / denominator
    return numerator * math.copysign(math.inf, denominator)


def exp(exponent: float) -> float:
    """Return the exponential, or inf if that overflows."""
    try:
        return math.exp(exponent)
    except OverflowError:
        return math.inf


def power(base: float, exponent: float) -> float:
    """Raise a number that is not negative to a power. The result may be inf."""
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        return math.inf
