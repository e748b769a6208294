"""A model's equations as instructions on numbered registers. No text is ever run as code."""

from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property

import numpy as np

from markovsd._common.arrays import Floats, Integers


class Op(IntEnum):
    """What an instruction does. A row of code is the operation, its result, and three operands."""

    COPY = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    SELECT = auto()  # b where a is 1, c where it is 0, and a blend in between
    CLIP = auto()  # a, held between b and c
    LINE = auto()  # the piece b of the lookups, at a
    # The switches. Each has a mode, number c, which a solver can lock to keep a step smooth.
    LESS = auto()
    FLOOR = auto()
    PIECE = auto()  # which piece holds a, of the lookup whose first is b
    POWER = auto()
    EXP = auto()
    LOG = auto()
    LOG10 = auto()
    SQRT = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ARCSIN = auto()
    ARCCOS = auto()
    ARCTAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    GAMMA = auto()
    UNIFORM = auto()  # the number a of the random stream b
    POISSON = auto()  # the quantile b for the mean a


SWITCHES = (Op.LESS, Op.FLOOR, Op.PIECE)
# The registers that a solver sets. The lead is half of Euler's step, and zero in other methods.
NOW, DT, LEAD, START, UNTIL = range(5)


@dataclass(frozen=True, eq=False)
class Program:
    """The compiled model. Its arrays of integers hold registers, unless they say otherwise."""

    registers: Floats  # with the constants in place
    setup: Integers  # the code that gives every register its value at the start
    code: Integers  # the code for all that changes
    pieces: Floats  # x, y, slope, and for a lookup's first piece how many it has
    owners: tuple[str, ...]  # for each register, the variable whose equation it serves
    parameters: Integers
    variables: dict[str, int]  # the flows and the auxiliaries
    finite: Integers  # those of them that must be finite
    levels: Integers  # the stocks, then the stages of smooths and delays
    nets: Integers
    # For each flow at a non-negative stock, by stock and priority: the number of the stock, the
    # flow, 1 for an outflow or -1, and the bound that limits it.
    drains: Integers
    delays: Integers  # the output, the input and the time of each fixed delay
    needs: dict[int, str]  # of DT and UNTIL, those that are used, with a variable that does
    instants: tuple[str, ...]  # the variables that test the time for equality
    shaped_by_parameters: bool

    @cached_property
    def switches(self) -> Integers:
        """The rows of code that have a mode, in the order of the modes."""
        return np.asarray(self.code[np.isin(self.code[:, 0], SWITCHES)])
