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

MOST_TERMS = 1500  # of any polynomial on the way; nobody reads a longer formula
START = -1  # a state before all others, whose rates are the initial probabilities


def too_large(reason: str) -> SolverError:
    """Return the error for a model that has no formula worth reading."""
    return SolverError(f"the model is too large for a formula: {reason}; use sweep instead")


@dataclass(frozen=True)
class Ratio:
    """One polynomial over another."""

    above: Any
    below: Any

    def __add__(self, other: "Ratio") -> "Ratio":
        shared = self.below.gcd(other.below)
        mine, theirs = self.below / shared, other.below / shared
        return _reduced(self.above * theirs + other.above * mine, self.below * theirs)

    def __mul__(self, other: "Ratio") -> "Ratio":
        return _reduced(self.above * other.above, self.below * other.below)

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return self * Ratio(other.below, other.above)


def _reduced(above: Any, below: Any) -> Ratio:
    if max(len(above), len(below)) <= 30 * MOST_TERMS:
        shared = above.gcd(below)
        above, below = above / shared, below / shared
    if max(len(above), len(below)) > MOST_TERMS:
        raise too_large(f"it has over {MOST_TERMS:,} terms")
    return Ratio(above, below)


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
        self._known = {
            atom: Ratio(own, self.ring.constant(1))
            for atom, own in zip(self.atoms, self.ring.gens(), strict=False)
        }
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
        if ratio.below == 0:
            return sympy.oo
        factors = []
        for polynomial, sign in (ratio.above, 1), (ratio.below, -1):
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
    whole_power = expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) < 100
    return bool(expression.is_Add or expression.is_Mul or whole_power)


def factored(expression: Any) -> Any:
    """Return an expression in lowest terms and factored. A long product is not multiplied out."""
    parts = []
    for part in sympy.Mul.make_args(expression):
        field = Field([part])
        parts.append(field.factored(field.ratio(part)))
    return sympy.Mul(*parts)


class Reduction:
    """A chain with all states eliminated but `START` and one of each closed class.

    `rates` has a dict for each state, and `earned` the rates at which it earns some rewards. What
    an eliminated state earns is passed on to those that lead to it.
    """

    def __init__(
        self, rates: Mapping[int, Mapping[int, Any]], earned: Mapping[int, Sequence[Any]]
    ) -> None:
        given = [rate for own in rates.values() for rate in own.values()]
        self.field = field = Field([*given, *(item for own in earned.values() for item in own)])
        self.rates = {
            state: {to: field.ratio(rate) for to, rate in own.items() if rate != 0}
            for state, own in rates.items()
        }
        self.earned = {state: list(map(field.ratio, own)) for state, own in earned.items()}
        while left := [state for state, own in self.rates.items() if own and state != START]:
            self._eliminate(min(reversed(left), key=lambda state: len(self.rates[state])))

    def _eliminate(self, state: int) -> None:
        onward, earned, zero = self.rates.pop(state), self.earned.pop(state), self.field.zero
        total = sum(onward.values(), zero)
        for source, own in self.rates.items():
            if state in own:
                share = own.pop(state) / total
                for target in onward.keys() - {source}:
                    own[target] = own.get(target, zero) + share * onward[target]
                pairs = zip(self.earned[source], earned, strict=True)
                self.earned[source] = [mine + share * theirs for mine, theirs in pairs]
