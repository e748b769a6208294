"""Compute parameters and arithmetic. A random deviate counts as its mean."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, TypeAlias

from markovsd._common.errors import ModelError, ModelWarning, located, quote, warn
from markovsd.formats.open_psa.definitions import Definition, Definitions, in_order
from markovsd.formats.open_psa.event_models import ARGUMENT_COUNTS, EventModel, built_in_model
from markovsd.formats.open_psa.units import UnitCheck
from markovsd.formats.xml_tree import Node


@dataclass(frozen=True)
class Time:
    """The mission time, times a `multiplier`."""

    multiplier: float


@dataclass(frozen=True)
class Decay:
    """exp(-`rate` t). One minus this is an exponential distribution function."""

    rate: float


Value: TypeAlias = float | Time | Decay | EventModel


def _folded(operation: Callable[[float, float], float]) -> Callable[..., float]:
    return lambda *terms: reduce(operation, terms)


_OF_ONE: tuple[str, ...] = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_OF_ONE += ("exp", "log10", "sqrt", "ceil", "floor")
_OPERATIONS: dict[str, Callable[..., Any]] = {name: getattr(math, name) for name in _OF_ONE} | {
    "pi": lambda: math.pi,
    "neg": operator.neg,
    "abs": abs,
    "log": lambda x: math.log(x),
    "add": _folded(operator.add),
    "sub": _folded(operator.sub),
    "mul": _folded(operator.mul),
    "div": _folded(operator.truediv),
    "min": _folded(min),
    "max": _folded(max),
    "mod": math.fmod,
    "pow": math.pow,
    "mean": lambda *terms: math.fsum(terms) / len(terms),
    "not": operator.not_,
    "and": lambda *terms: all(terms),
    "or": lambda *terms: any(terms),
    "eq": operator.eq,
    "df": operator.ne,
    "lt": operator.lt,
    "gt": operator.gt,
    "leq": operator.le,
    "geq": operator.ge,
    "uniform-deviate": lambda low, high: (low + high) / 2,
    "normal-deviate": lambda mean, _: mean,
    # By its mean, error factor and level; or by the mean and deviation of its logarithm.
    "lognormal-deviate": lambda a, b, level=None: math.exp(a + b * b / 2) if level is None else a,
    "gamma-deviate": operator.mul,
    "beta-deviate": lambda a, b: a / (a + b),
}


class Expressions:
    """The values in a model. With a `mission_time`, all are numbers."""

    def __init__(
        self, definitions: Definitions, given: Mapping[str, float], mission_time: float | None
    ) -> None:
        self.definitions, self.given, self.mission_time = definitions, given, mission_time
        self._parameters: dict[Definition, Value] = {}
        self._units = UnitCheck(definitions, self._parameters)

    def value(self, node: Node, scope: str) -> Value:
        """Return the value of an expression."""
        match node.tag:
            case "float" | "int" | "bool" | "constant":
                return constant(node)
            case "system-mission-time":
                return Time(1.0) if self.mission_time is None else self.mission_time
            case "parameter":
                return self._parameter(self.definitions.find(node, scope))
            case "ite" | "switch":
                return self._chosen(node, scope)
            case "histogram":
                return self._histogram(node, scope)
        if node.tag not in _OPERATIONS and node.tag not in ARGUMENT_COUNTS:
            raise ModelError(f"<{node.tag}> cannot be read as an expression")
        terms = [self.value(child, scope) for child in node.children]
        if node.tag in ARGUMENT_COUNTS:
            return _built_in(node.tag, terms)
        if not all(isinstance(term, float) for term in terms):
            return _over_time(node.tag, terms)
        try:
            return float(_OPERATIONS[node.tag](*terms))
        except (TypeError, ValueError, ArithmeticError):
            shown = ", ".join(f"{term:g}" for term in terms[:6]) or "nothing"
            raise ModelError(f"<{node.tag}> of {shown} has no value") from None

    def number(self, node: Node, scope: str) -> float:
        """Return the value of an expression that may not change with time."""
        return _fixed(self.value(node, scope))

    def probability(self, node: Node, scope: str) -> float | EventModel:
        """Return a probability, or its model over time."""
        value = self.value(node, scope)
        self._units.check(node, scope)
        return value if isinstance(value, EventModel) else _fixed(value)

    def _parameter(self, wanted: Definition) -> Value:
        def needs(parameter: Definition) -> list[Definition]:
            with located(parameter.place):
                nodes = () if parameter in self._parameters else parameter.node.walk()
                references = (node for node in nodes if node.tag == "parameter")
                return [self.definitions.find(node, parameter.scope) for node in references]

        for parameter in () if wanted in self._parameters else in_order(wanted, needs):
            if parameter not in self._parameters:
                with located(parameter.place):
                    self._parameters[parameter] = self._defined(parameter)
        return self._parameters[wanted]

    def _defined(self, parameter: Definition) -> Value:
        if parameter.name in self.given:
            return self.given[parameter.name]
        if (body := parameter.body) is None:
            raise ModelError("it has no value")
        self._units.define(parameter)
        return self.value(body, parameter.scope)

    def _chosen(self, node: Node, scope: str) -> Value:
        """Return the first branch whose condition holds, or else the last."""
        branches = node.children[:-1]
        cases = [branches] if node.tag == "ite" else [case.children for case in branches]
        if not node.children or any(len(case) != 2 for case in cases):
            raise ModelError(f"<{node.tag}> takes conditions with their values, then one value")
        chosen = (then for condition, then in cases if self.number(condition, scope))
        return self.value(next(chosen, node.children[-1]), scope)

    def _histogram(self, node: Node, scope: str) -> float:
        """Return the mean, with each bin's second number as its weight, as SCRAM takes it."""
        bins = [[self.number(item, scope) for item in part.children] for part in node.children[1:]]
        if not bins or any(len(pair) != 2 for pair in bins) or sum(pair[1] for pair in bins) <= 0:
            raise ModelError("<histogram> takes a lower bound, then bins of a bound and a weight")
        bounds, weights = zip(*bins, strict=True)
        middles = map(sum, pairwise([self.number(node.children[0], scope), *bounds]))
        caveat = "a bin's second number is taken as its weight, though some programs mean its value"
        warn(ModelWarning(f"line {node.line}: {caveat}"))
        return float(sum(map(operator.mul, middles, weights)) / sum(weights) / 2)


def constant(node: Node) -> float:
    """Return the number or the truth that an element holds."""
    text = node.needs("value").strip()
    try:
        number = float({"true": 1, "false": 0}.get(text.lower(), text))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"{quote(text)} is not a number")
    return number


def _no_lifetime() -> ModelError:
    return ModelError("it changes with time, but not as a lifetime does; give mission_time=")


def _fixed(value: Value) -> float:
    if not isinstance(value, float):
        raise _no_lifetime()
    return value


def _built_in(tag: str, terms: list[Value]) -> float | EventModel:
    """Return a built-in model of the mission time, or its value at a fixed time."""
    if len(terms) not in ARGUMENT_COUNTS[tag]:
        counts = " or ".join(map(str, ARGUMENT_COUNTS[tag]))
        raise ModelError(f"<{tag}> takes {counts} arguments, not {len(terms)}")
    given, time = list(map(_fixed, terms[:-1])), terms[-1]
    if isinstance(time, Time) and time.multiplier > 0:
        return built_in_model(tag, given, time.multiplier)
    return built_in_model(tag, given, 1.0).at(0.0 if time == Time(0.0) else _fixed(time))


def _over_time(tag: str, terms: list[Value]) -> Value:
    """Return the arithmetic that gives an event model again: a factor, and 1 - exp(-rate t)."""
    varying = [term for term in terms if not isinstance(term, float)]
    factor: float = math.prod([term for term in terms if isinstance(term, float)])
    match tag, terms:
        case "exp", [Time(multiplier)] if multiplier <= 0:
            return Decay(-multiplier)
        case "sub", [1.0, Decay(rate)]:
            return EventModel({"failure": rate})
        case "neg", [_]:
            return _scaled(varying[0], -1.0)
        case "mul", _ if len(varying) == 1:
            return _scaled(varying[0], factor)
        case "div", [first, *_] if varying == [first] and factor:
            return _scaled(first, 1 / factor)
    raise _no_lifetime()


def _scaled(value: Any, factor: float) -> float | Time | EventModel:
    """Return a multiple of a number, of the time or of an event model."""
    if isinstance(value, Time):
        return Time(value.multiplier * factor)
    if isinstance(value, EventModel):
        return value.times(factor)
    return _fixed(value) * factor
