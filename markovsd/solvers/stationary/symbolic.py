"""Eliminate a chain's states in exact rational functions, by FLINT's polynomials.

It is the state reduction of Grassmann, Taksar and Heyman (1985), with symbols for rates.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, mul
from typing import Any

import flint
import sympy

from markovsd._common.errors import SolverError

MAX_TERMS = 1500  # of any polynomial on the way; nobody reads a longer formula
MAX_UNREDUCED = 30 * MAX_TERMS  # cancelling will hardly bring a longer one within the limit
START = -1  # a state before all others, whose rates are the initial probabilities
MAX_POWER = 100  # a higher power is kept as a symbol, and not multiplied out


def too_large(reason: str) -> SolverError:
    """Return the error for a model whose formula would be too long to read."""
    return SolverError(f"the model is too large for a formula: {reason}; use sweep instead")


@dataclass(frozen=True)
class Ratio:
    """One polynomial over another."""

    numerator: Any
    denominator: Any

    def __add__(self, other: "Ratio") -> "Ratio":
        shared = self.denominator.gcd(other.denominator)
        left, right = self.denominator / shared, other.denominator / shared
        numerator = self.numerator * right + other.numerator * left
        return _reduced(numerator, self.denominator * right)

    def __mul__(self, other: "Ratio") -> "Ratio":
        return _reduced(self.numerator * other.numerator, self.denominator * other.denominator)

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return self * Ratio(other.denominator, other.numerator)


def _reduced(numerator: Any, denominator: Any) -> Ratio:
    if max(len(numerator), len(denominator)) <= MAX_UNREDUCED:
        shared = numerator.gcd(denominator)
        numerator, denominator = numerator / shared, denominator / shared
    if max(len(numerator), len(denominator)) > MAX_TERMS:
        raise too_large(f"it has over {MAX_TERMS:,} terms")
    return Ratio(numerator, denominator)


class Field:
    """Converts sympy's expressions to ratios and back. What is not rational counts as a symbol."""

    def __init__(self, expressions: Iterable[Any]) -> None:
        atoms, pending = set(), list(expressions)
        while pending:
            if _is_arithmetic(expression := pending.pop()):
                pending += expression.args
            elif not expression.is_Rational:
                atoms.add(expression)
        self.atoms = sorted(atoms, key=sympy.default_sort_key)
        self.ring: Any = flint.fmpz_mpoly_ctx.get(("x", max(len(atoms), 1)), "lex")
        pairs = zip(self.atoms, self.ring.gens(), strict=False)
        self._known = {atom: Ratio(variable, self.ring.constant(1)) for atom, variable in pairs}
        self.zero, self.one = self.ratio(sympy.S.Zero), self.ratio(sympy.S.One)

    def ratio(self, expression: Any) -> Ratio:
        """Return an expression in lowest terms."""
        if expression.is_Rational:
            return Ratio(self.ring.constant(expression.p), self.ring.constant(expression.q))
        if expression not in self._known:
            if expression.is_Pow:
                base = self.ratio(expression.base)
                parts = [base if expression.exp > 0 else self.one / base] * abs(int(expression.exp))
            else:
                parts = [self.ratio(part) for part in expression.args]
            self._known[expression] = reduce(add if expression.is_Add else mul, parts)
        return self._known[expression]

    def factored(self, ratio: Ratio) -> Any:
        """Return a ratio as a product of irreducible factors."""
        if ratio.denominator == 0:
            return sympy.oo
        factors = []
        for polynomial, sign in (ratio.numerator, 1), (ratio.denominator, -1):
            content, parts = polynomial.factor()
            factors.append(sympy.Integer(int(content)) ** sign)
            factors += [self._polynomial(part) ** (sign * int(power)) for part, power in parts]
        return sympy.Mul(*factors)

    def _polynomial(self, polynomial: Any) -> Any:
        terms = (
            int(count)
            * sympy.Mul(*(atom ** int(n) for atom, n in zip(self.atoms, powers, strict=True) if n))
            for powers, count in polynomial.terms()
        )
        return sympy.Add(*terms)


def _is_arithmetic(expression: Any) -> bool:
    if expression.is_Pow:
        return bool(expression.exp.is_Integer and abs(expression.exp) < MAX_POWER)
    return bool(expression.is_Add or expression.is_Mul)


def factored(expression: Any) -> Any:
    """Return an expression in lowest terms and factored. A long product is not multiplied out."""
    parts = []
    for part in sympy.Mul.make_args(expression):
        field = Field([part])
        parts.append(field.factored(field.ratio(part)))
    return sympy.Mul(*parts)


class Reduction:
    """A chain with all states eliminated but `START` and one of each closed class.

    `rates` has a dict for each state, and `earned` has each state's reward rates. The rewards of
    an eliminated state are passed on to the states that lead to it.
    """

    def __init__(
        self, rates: Mapping[int, Mapping[int, Any]], earned: Mapping[int, Sequence[Any]]
    ) -> None:
        given = [rate for row in rates.values() for rate in row.values()]
        self.field = field = Field([*given, *(item for row in earned.values() for item in row)])
        self.rates = {
            state: {to: field.ratio(rate) for to, rate in row.items() if rate != 0}
            for state, row in rates.items()
        }
        self.earned = {state: list(map(field.ratio, row)) for state, row in earned.items()}
        while left := [state for state, row in self.rates.items() if row and state != START]:
            self._eliminate(min(reversed(left), key=lambda state: len(self.rates[state])))

    def _eliminate(self, state: int) -> None:
        onward, earned, zero = self.rates.pop(state), self.earned.pop(state), self.field.zero
        total = sum(onward.values(), zero)
        for source, row in self.rates.items():
            if state in row:
                share = row.pop(state) / total
                for target in onward.keys() - {source}:
                    row[target] = row.get(target, zero) + share * onward[target]
                pairs = zip(self.earned[source], earned, strict=True)
                self.earned[source] = [left + share * right for left, right in pairs]
