"""The language of flows and auxiliaries: that of rates, with conditions and any function call."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache

from markovsd._common import values
from markovsd._common.errors import ModelError, quote
from markovsd._common.expressions import (
    ATOM,
    LOOSEST,
    NAME,
    NUMBER,
    PRECEDENCE,
    TIME,
    TYPOGRAPHY,
    Expression,
    Parser,
    bracketed,
)

CLOCK = "time"  # the operation that a bare t stands for, so that a variable may be called "t"
KEYWORDS = ("if", "then", "else", "and", "or", "not", "mod")
COMPARISONS = {"==": -1, "!=": -1, "<": 0, "<=": 0, ">": 0, ">=": 0}
BINARY = {"or": -4, "and": -3, **COMPARISONS, **Parser.binary, "mod": PRECEDENCE["*"]}
QUOTED = r'"(?:[^"\\]|\\.)*"'
_SYNONYMS = {"**": "^", "=": "==", "<>": "!="}


class EquationParser(Parser):
    """Reads ``if a > 0 and b then x mod 7 else "any name"``, and calls of any name."""

    max_length = 200_000
    binary = BINARY
    word = NAME.pattern
    negation = -2  # how tightly "not" binds

    def split(self, text: str) -> list[str]:
        """Return the tokens, with one spelling for each operator."""
        pattern = rf"{QUOTED}|{NUMBER.pattern}|{self.word}|\*\*|//|[<>=!]=|<>|\S"
        found = (
            token if token[0] == '"' else token.translate(TYPOGRAPHY)
            for token in re.findall(pattern, text, re.DOTALL)
        )
        spellings = (_SYNONYMS.get(token, token) for token in found)
        return [token.lower() if token.lower() in KEYWORDS else token for token in spellings]

    def operand(self, depth: int) -> None:
        """Read a condition, a negation, a name or a call, or else as for a rate."""
        token = self.tokens[-1]
        if self.accept("if"):
            for ending in "then", "else":
                self.expression(LOOSEST, depth + 1)
                self.expect(ending)
            self.expression(LOOSEST, depth + 1)
            self.program.append(("if", 3))
        elif self.accept("not"):
            self.expression(self.negation, depth + 1)
            self.program.append(("not", 1))
        elif token in KEYWORDS and (token != "mod" or self.tokens[-2] != "("):
            raise self.unexpected_token("a number or a name")
        elif re.fullmatch(f"{QUOTED}|{self.word}", token, re.DOTALL):
            self.tokens.pop()
            if self.accept("("):
                self.call(unquoted(token), depth)
            else:
                self.name(token)
        else:
            super().operand(depth)

    def name(self, token: str) -> None:
        """Append a name to the program."""
        self.program.append((CLOCK, 0) if token == TIME else unquoted(token))

    def call(self, function: str, depth: int) -> None:
        """Read the arguments of a function or a lookup. The compiler knows which exist."""
        count = 0
        while self.accept(",") if count else self.tokens[-1] != ")":
            self.expression(LOOSEST, depth + 1)
            count += 1
        self.expect(")")
        self.program.append((function, count))


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Return an equation's right side, or raise a ModelError that says where it goes wrong."""
    expression = EquationParser(text).parsed()

    def is_comparison(operation: str, arguments: list[bool]) -> bool:
        ordering = COMPARISONS.get(operation) == 0
        if ordering and any(arguments):
            raise ModelError(f"in {quote(text)}, write a < b and b < c in place of a < b < c")
        return ordering

    expression.fold(lambda leaf: False, is_comparison)
    return expression


def unquoted(token: str) -> str:
    """Return the name that a token stands for."""
    if not token.startswith('"'):
        return token
    return re.sub(r"\\(.)", lambda match: "\n" if match[1] == "n" else match[1], token[1:-1])


def spelled(name: object) -> str:
    """Return a name as it is written in an equation: in quotes, unless it is a plain word."""
    text = str(name)
    if NAME.fullmatch(text) and text != TIME and text.lower() not in KEYWORDS:
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def folded(name: object) -> str:
    """Return a name by XMILE's rule: case does not count, and an underscore is a space."""
    return " ".join(str(name).casefold().replace("\\n", " ").replace("_", " ").split())


def plain_call(function: str, arguments: list[str]) -> str:
    """Return a call in this language."""
    return TIME if function == CLOCK else f"{spelled(function)}({', '.join(arguments)})"


def written(
    expression: Expression,
    name: Callable[[str], str] = spelled,
    call: Callable[[str, list[str]], str] = plain_call,
    words: Mapping[str, str] | None = None,
) -> str:
    """Return the text of an expression, with other names, calls or words for its operators.

    Only sums and products go without brackets, since programs rank the other operators differently.
    """

    def word(operator: str) -> str:
        return (words or {}).get(operator, operator)

    def leaf(item: float | str) -> tuple[str, int]:
        return name(item) if isinstance(item, str) else values.text(item), ATOM

    def apply(operation: str, arguments: list[tuple[str, int]]) -> tuple[str, int]:
        def side(index: int, needed: int) -> str:
            return bracketed(arguments[index], needed)

        if operation in ("+", "-", "*", "/"):
            binding = PRECEDENCE[operation]
            return f"{side(0, binding)} {operation} {side(1, binding + 1)}", binding
        if operation in BINARY and len(arguments) == 2:
            needed = ATOM if operation in ("^", "mod") else 1
            return f"{side(0, needed)} {word(operation)} {side(1, needed)}", 0
        if operation == "if":
            parts = zip(("if", "then", "else"), (0, 1, 1), strict=True)
            sides = (f"{word(key)} {side(n, needed)}" for n, (key, needed) in enumerate(parts))
            return " ".join(sides), LOOSEST
        if operation in ("negate", "not"):
            return ("-" if operation == "negate" else word("not") + " ") + side(0, ATOM), 0
        return call(operation, [text for text, _ in arguments]), ATOM

    return expression.fold(leaf, apply)[0]
