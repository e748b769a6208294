"""Rate expressions such as ``2*lambda`` or ``1/mttr``: parsed, never handed to ``eval``."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any, TypeVar

import numpy as np
from scipy import special

from markovsd._common.errors import ModelError, quote, unknown

MAX_LENGTH = 10_000  # characters
MAX_DEPTH = 50  # of nested brackets, well within Python's recursion limit
TIME = "t"
CONSTANTS = {"pi": math.pi}

NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "\N{MIDDLE DOT}": "*"}
)

# How tightly each operator binds.
PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 3, "^": 4}
ATOM = 9  # a number, a name or a call
LOOSEST = -9  # binds less tightly than any operator
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "gamma": special.gamma,
    "step": lambda value: np.heaviside(value, 1.0),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_OPERATIONS = _OPERATORS | FUNCTIONS

# A number, a name, or an operation with the count of its arguments; in postfix order.
Instruction = float | str | tuple[str, int]
Result = TypeVar("Result")


@dataclass(frozen=True)
class Expression:
    """A parsed expression: its text, and its program in postfix order."""

    text: str
    program: tuple[Instruction, ...]

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that it uses, and t if it does."""
        return frozenset(item for item in self.program if isinstance(item, str))

    def fold(
        self, leaf: Callable[[float | str], Result], apply: Callable[[str, list[Result]], Result]
    ) -> Result:
        """Reduce the expression from its leaves up."""
        stack: list[Result] = []
        for item in self.program:
            if isinstance(item, tuple):
                first = len(stack) - item[1]
                stack[first:] = [apply(item[0], stack[first:])]
            else:
                stack.append(leaf(item))
        return stack[0]

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """Return the value, for numbers or arrays. Overflow and 0/0 give inf and NaN."""

        def leaf(item: float | str) -> Any:
            if not isinstance(item, str):
                return item
            if item not in values and item not in CONSTANTS:
                raise unknown("parameter", item, (name for name in values if name != TIME))
            return values.get(item, CONSTANTS.get(item))

        if len(self.program) == 1:
            return self.fold(leaf, _apply)
        with np.errstate(all="ignore"):
            return self.fold(leaf, _apply)

    def with_values(self, values: Mapping[str, float]) -> str:
        """Return the text of the expression with numbers in place of these names."""

        def leaf(item: float | str) -> tuple[str, int]:
            if isinstance(item, str) and item not in values:
                return item, ATOM
            number = float(values[item] if isinstance(item, str) else item)
            return repr(number).removesuffix(".0"), ATOM if number > 0 else PRECEDENCE["+"]

        def apply(operation: str, arguments: list[tuple[str, int]]) -> tuple[str, int]:
            binding = PRECEDENCE.get(operation, ATOM)
            if binding == ATOM:
                return f"{operation}({', '.join(text for text, _ in arguments)})", ATOM
            if operation == "negate":
                return "-" + bracketed(arguments[0], binding), binding
            # A power groups from the right, and all else from the left.
            left, right = (binding + 1, binding) if operation == "^" else (binding, binding + 1)
            sides = bracketed(arguments[0], left), bracketed(arguments[1], right)
            return (f" {operation} " if binding == 1 else operation).join(sides), binding

        return self.fold(leaf, apply)[0]

    def steps(self, values: Mapping[str, float]) -> list[float]:
        """Return the times at which a ``step`` of something linear in t switches."""
        found = []
        # Probes of many sizes, so that one of them resolves the slope whatever the time unit.
        probes = np.array([0.0, *(2.0 ** np.arange(-100, 101, 4))])

        def apply(operation: str, arguments: list[Any]) -> Any:
            if operation == "step" and np.ndim(arguments[0]):
                at_zero = arguments[0][0]
                past_root = np.argmax(arguments[0] * at_zero < 0)
                root = probes[past_root] * at_zero / (at_zero - arguments[0][past_root])
                found.append(float(f"{root:.15g}"))
            return _apply(operation, arguments)

        known = {**CONSTANTS, **values, TIME: probes}
        with np.errstate(all="ignore"):
            self.fold(lambda item: known[item] if isinstance(item, str) else item, apply)
        return [time for time in found if 0 < time < math.inf]


def bracketed(operand: tuple[str, int], needed: int) -> str:
    """Return an operand's text, in brackets if its precedence is below the `needed` one."""
    text, precedence = operand
    return text if precedence >= needed else f"({text})"


def _apply(operation: str, arguments: list[Any]) -> Any:
    return _OPERATIONS[operation](*arguments)


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Return the expression, or raise a ModelError that says where the text goes wrong."""
    return Parser(text).parsed()


class Parser:
    """Precedence climbing, writing postfix. The equations of stocks and flows extend it."""

    max_length = MAX_LENGTH
    binary: Mapping[str, int] = {key: rank for key, rank in PRECEDENCE.items() if key != "negate"}

    def __init__(self, text: str) -> None:
        if len(text) > (limit := self.max_length):
            raise ModelError(f"the expression {quote(text)} is longer than {limit} characters")
        self.text = text
        self.tokens = ["", *reversed(self.split(text))]
        self.program: list[Instruction] = []

    def split(self, text: str) -> list[str]:
        """Return the tokens."""
        found = _TOKEN.findall(text.translate(TYPOGRAPHY))
        return ["^" if token == "**" else token for token in found]

    def parsed(self) -> Expression:
        """Read the whole text."""
        self.expression(LOOSEST, 0)
        self.expect("")
        return Expression(self.text.strip(), tuple(self.program))

    def expression(self, binding: int, depth: int) -> None:
        """Read operands joined by operators that bind at least this tightly."""
        if depth > MAX_DEPTH:
            raise ModelError(f"the expression {quote(self.text)} nests deeper than {MAX_DEPTH}")
        self.operand(depth)
        while self.tokens[-1] in self.binary and self.binary[self.tokens[-1]] >= binding:
            operator = self.tokens.pop()
            self.expression(self.binary[operator] + (operator != "^"), depth + 1)
            self.program.append((operator, 2))

    def operand(self, depth: int) -> None:
        """Read a signed, bracketed or plain operand."""
        token = self.tokens[-1]
        if self.accept("-") or self.accept("+"):
            self.expression(PRECEDENCE["negate"], depth + 1)
            if token == "-":
                self.program.append(("negate", 1))
        elif self.accept("("):
            self.expression(LOOSEST, depth + 1)
            self.expect(")")
        elif re.match(r"\.?[0-9]", token):
            self.program.append(float(self.tokens.pop()))
        elif NAME.match(token):
            self.tokens.pop()
            if self.accept("("):
                self.call(token, depth)
            else:
                self.program.append(token)
        else:
            raise self.unexpected_token("a number or a name")

    def call(self, function: str, depth: int) -> None:
        """Read a function's arguments, after its opening bracket."""
        if function not in FUNCTIONS:
            raise unknown("function", function, FUNCTIONS)
        count = 0
        while count == 0 or (function in ("min", "max") and self.accept(",")):
            self.expression(LOOSEST, depth + 1)
            count += 1
        self.expect(")")
        self.program.append((function, count))

    def accept(self, token: str) -> bool:
        """Take the next token, if it is this one."""
        return self.tokens[-1] == token and self.tokens.pop() == token

    def expect(self, token: str) -> None:
        """Take the next token, which must be this one."""
        if not self.accept(token):
            raise self.unexpected_token(repr(token) if token else "an operator such as *")

    def unexpected_token(self, wanted: str) -> ModelError:
        """Return the error for a token that does not belong."""
        found = quote(self.tokens[-1]) if self.tokens[-1] else "the end"
        return ModelError(f"cannot read {quote(self.text)}: expected {wanted}, found {found}")
