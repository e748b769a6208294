"""Checks of the numbers that users give, and arithmetic that keeps expressions as expressions."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, Literal, NoReturn, TypeAlias, TypeGuard

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.expressions import NAME, NUMBER, TIME, parse

Value: TypeAlias = float | str  # a number, or an expression over the parameters
Range: TypeAlias = Literal["finite", "zero or more", "positive", "between 0 and 1"]
SUM_TOLERANCE = 1e-9  # by which probabilities that were rounded may miss a sum of 1


class Frozen(dict[Any, Any]):
    """A dict that cannot be changed, since a model caches results that depend on it."""

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise TypeError("a model cannot be changed; use its replace(...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (dict(self),)


def is_number(value: object) -> TypeGuard[float]:
    """Return whether this is a real number, which a bool is not."""
    return isinstance(value, (float, numbers.Real, Decimal)) and not isinstance(value, bool)


def number(value: object, what: str, allowed: Range = "zero or more") -> float:
    """Check a finite number in a range. `what` names it in the error."""
    if type(value) is float and 0 < value < (1 if allowed == "between 0 and 1" else math.inf):
        return value  # the usual case, checked first for speed
    if not is_number(value):
        raise ModelError(f"{what} must be a number, not {quote(value)}")
    try:
        result = float(value)
    except TypeError:  # numpy calls its timedelta an integer
        raise ModelError(f"{what} must be a plain number, not {quote(value)}") from None
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ModelError(f"{what} must be finite, not {result}")
    fits = {
        "finite": True,
        "zero or more": result >= 0,
        "positive": result > 0,
        "between 0 and 1": 0 <= result <= 1,
    }
    if not fits[allowed]:
        raise ModelError(f"{what} must be {allowed}, not {result:g}")
    return result


def whole_number(value: object, what: str, least: int = 1) -> int:
    """Check an integer, which may be written as a float."""
    result = number(value, what, "finite")
    if result != int(result) or result < least:
        raise ModelError(f"{what} must be a whole number, at least {least}, not {result:g}")
    return int(result)


def flag(value: object, what: str) -> bool:
    """Check a bool."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{what} must be true or false, not {quote(value)}")
    return bool(value)


def value(given: object, what: str, allowed: Range = "zero or more") -> Value:
    """Check a number, or an expression that does not involve time."""
    if not isinstance(given, str):
        return number(given, what, allowed)
    with located(what):
        expression = parse(given)
    if TIME in expression.names:
        raise ModelError(f"{what} cannot depend on t; for ageing, use a lifetime such as Weibull")
    return expression.text if expression.names else number(expression.evaluate({}), what, allowed)


def mapping(given: object, what: str) -> dict[Any, Any]:
    """Return a copy of a dict, or of anything with items; None gives an empty one."""
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"{what} must be a dict, not {quote(given)}")
    return {} if given is None else dict(given.items())


def parameter_values(given: Mapping[str, float] | None) -> dict[str, float]:
    """Check the names and the values of parameters."""
    parameters = mapping(given, "parameters")
    for name in parameters:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise ModelError(f"parameter {quote(name)}: use only letters, digits and _ in a name")
        if name == TIME:
            raise ModelError("t is the time, and cannot be a parameter")
    return {name: number(v, f"parameter {name!r}", "finite") for name, v in parameters.items()}


def numbers_array(given: Any, what: str) -> Floats:
    """Check plain numbers of any shape."""
    try:
        array = np.asarray(list(given) if hasattr(given, "__next__") else given)
        if array.dtype.kind not in "iufO" or given is None:
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} must be plain numbers, not {quote(given)}") from None


def times_array(given: Any, what: str = "times", endless: bool = False) -> Floats:
    """Check times of any shape: not negative, and finite unless `endless` is true."""
    array = numbers_array(given, what)
    if array.size and not (array.min() >= 0 and (endless or array.max() < math.inf)):
        bad = array[~((array >= 0) & ((array < math.inf) | endless))].flat[0]
        raise ModelError(f"{what} must be finite and not negative, but one is {bad:g}")
    return array


def text(item: Value) -> str:
    """Return an expression as it is, and a number with all its digits."""
    return item if isinstance(item, str) else repr(float(item)).removesuffix(".0")


def grouped(item: Value, operators: str = "+-") -> str:
    """Return the text, in brackets if its outermost operation is one of these operators."""
    last = parse(item).program[-1] if isinstance(item, str) else None
    loose = isinstance(last, tuple) and (last[0] in operators or last[0] == "negate")
    return f"({item})" if loose else text(item)


def product(*factors: Value) -> Value:
    """Multiply, with the numbers gathered in front."""
    constant, symbols = 1.0, []
    for factor in factors:
        if isinstance(factor, str):
            symbols.append(factor)
        else:
            constant *= factor
    if not symbols or constant == 0:
        return float(constant)
    parts: list[Value] = [constant, *symbols] if constant != 1 else [*symbols]
    return parts[0] if len(parts) == 1 else "*".join(map(grouped, parts))


def total(terms: Iterable[Value]) -> Value:
    """Add, with like terms merged and the numbers gathered at the end."""
    parts = list(terms)
    constant = math.fsum(term for term in parts if not isinstance(term, str))
    alike: dict[str, list[str]] = {}
    for term in parts:
        if isinstance(term, str):
            alike.setdefault(_factored(term)[1], []).append(term)
    symbols = [
        like[0] if len(like) == 1 else text(product(math.fsum(_factored(t)[0] for t in like), rest))
        for rest, like in alike.items()
    ]
    if not symbols:
        return constant
    return " + ".join([*symbols, text(constant)] if constant else symbols)


def _factored(term: str) -> tuple[float, str]:
    """Split a product into the number in front and the rest."""
    match = re.fullmatch(rf"({NUMBER.pattern}) *\* *([^*].*)", term)
    return (float(match[1]), match[2]) if match and grouped(term) == term else (1.0, term)


def complement(item: Value) -> Value:
    """Return one minus the value."""
    return f"1 - {grouped(item)}" if isinstance(item, str) else 1 - item


def reciprocal(item: Value) -> Value:
    """Return one over the value."""
    return f"1/{grouped(item, '+-*/')}" if isinstance(item, str) else 1 / item


def formula(template: str, *items: Value) -> Value:
    """Fill in an expression's ``{}``, and evaluate it if it has no names."""
    filled = parse(template.format(*(grouped(item, "+-*/^") for item in items)))
    return filled.text if filled.names else float(filled.evaluate({}))
