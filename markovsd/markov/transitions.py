"""A chain's transitions, and their compilation to numbers."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import ModelError, quote
from markovsd._common.expressions import TIME, parse
from markovsd.solvers.numerics.rates import Rates, VaryingRates

Rate: TypeAlias = float | str | Callable[[float], float]


@dataclass(frozen=True, eq=False)
class Transitions:
    """Transition k has the rate ``rates[rate_index[k]]``, so millions can share one expression.

    `rates` is an array where all are numbers.
    """

    sources: Integers
    targets: Integers
    rate_index: Integers
    rates: Sequence[Rate] | Floats
    # The edges that have rewards, self loops too, and by name the amount on each of those.
    paying: "Transitions | None" = None
    amounts: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def numeric(cls, sources: Integers, targets: Integers, rates: Floats) -> "Transitions":
        """Build transitions that each have a number of their own."""
        return cls(sources, targets, np.arange(len(rates), dtype=np.int32), rates)

    def __len__(self) -> int:
        return len(self.rate_index)

    def listed(self) -> list[tuple[int, int, Rate]]:
        """Return each transition's source, target and rate."""
        given = self.rates.tolist() if isinstance(self.rates, np.ndarray) else self.rates
        rates = [given[kind] for kind in self.rate_index.tolist()]
        return list(zip(self.sources.tolist(), self.targets.tolist(), rates, strict=True))

    def with_rewards(self) -> list[tuple[int, int, Rate, dict[str, float]]]:
        """Return each edge as it was given: its source, target, rate and rewards."""
        paying = self.paying.listed() if self.paying else []
        amounts = self.amounts.items()
        rewarded = [
            (*edge, {name: float(a[number]) for name, a in amounts if a[number] or not a.any()})
            for number, edge in enumerate(paying)
        ]
        plain = (Counter(self.listed()) - Counter(paying)).elements() if paying else self.listed()
        return [*((*edge, {}) for edge in plain), *rewarded]

    def summed(self, parameters: Mapping[str, float]) -> dict[tuple[int, int], Rate]:
        """Return one rate for each pair of states."""
        parallel: dict[tuple[int, int], list[Rate]] = {}
        for source, target, rate in self.listed():
            parallel.setdefault((source, target), []).append(rate)
        return {pair: _sum(rates, parameters) for pair, rates in parallel.items()}


def _sum(rates: list[Rate], parameters: Mapping[str, float]) -> Rate:
    functions = tuple(rate for rate in rates if callable(rate))
    plain = values.total(rate for rate in rates if not callable(rate))
    if not functions:
        return plain
    return rates[0] if len(rates) == 1 else _Total(functions, values.text(plain), parameters)


@dataclass(frozen=True)
class _Total:
    """The rate of parallel edges, some of whose rates are functions."""

    functions: tuple[Callable[[float], float], ...]
    expression: str
    parameters: Mapping[str, float] = field(hash=False)

    def __call__(self, time: float) -> float:
        rest: float = parse(self.expression).evaluate({**self.parameters, TIME: time})
        return sum((function(time) for function in self.functions), rest)


def checked(rate: object) -> Rate:
    """Check a rate: a number, an expression or a function."""
    if isinstance(rate, str):
        return parse(rate).text
    return cast(Rate, rate) if callable(rate) else values.number(rate, "the rate")


def savable(rate: Rate) -> float | str:
    """Return a rate that a file can hold."""
    if callable(rate):
        raise ModelError("a Python function cannot be saved; write the rate as an expression in t")
    return rate


def varies(rate: Rate) -> bool:
    """Return whether a rate changes with time."""
    return callable(rate) or (isinstance(rate, str) and TIME in parse(rate).names)


def edge_name(source: Hashable, target: Hashable) -> str:
    """Return a transition as an error names it."""
    return f"edge {quote(source)} -> {quote(target)}"


def compile_transitions(
    transitions: Transitions,
    states: Sequence[Hashable],
    parameters: Mapping[str, float],
    breaks: Sequence[float],
) -> Rates | VaryingRates:
    """Evaluate the rates, and reject any that is negative or not finite."""
    evaluate = partial(_evaluated, transitions, states, parameters)
    varying, steps = [], list(breaks)
    if isinstance(transitions.rates, np.ndarray):
        constants = transitions.rates
    else:
        constants = np.zeros(len(transitions.rates))
        for kind, given in enumerate(transitions.rates):
            if not varies(given):
                constants[kind] = evaluate(kind)
                continue
            varying.append(kind)
            if isinstance(given, str):
                if not parse(given).names <= {*parameters, TIME, "pi"}:
                    evaluate(kind, 0.0)  # raises, naming the edge and the parameter
                steps += parse(given).steps(parameters)
    if not varying:
        by_edge = constants[transitions.rate_index]
        return Rates.from_arcs(len(states), transitions.sources, transitions.targets, by_edge)

    def at(time: float) -> Floats:
        rates = constants.copy()
        rates[varying] = [evaluate(kind, time) for kind in varying]
        return rates[transitions.rate_index]

    def sample(times: Floats) -> Floats:
        return np.array([_sampled(transitions.rates[kind], parameters, times) for kind in varying])

    known = tuple(sorted(set(steps)))
    return VaryingRates(len(states), transitions.sources, transitions.targets, at, sample, known)


def rates_by_edge(
    transitions: Transitions, states: Sequence[Hashable], parameters: Mapping[str, float]
) -> Callable[[float], Floats]:
    """Return a function of time that gives each transition's rate."""
    if isinstance(given := transitions.rates, np.ndarray):
        return lambda time: given[transitions.rate_index]

    def at(time: float) -> Floats:
        rates = [
            _evaluated(transitions, states, parameters, kind, time if varies(rate) else None)
            for kind, rate in enumerate(given)
        ]
        return np.array(rates)[transitions.rate_index]

    return at


def _evaluated(
    transitions: Transitions,
    states: Sequence[Hashable],
    parameters: Mapping[str, float],
    kind: int,
    time: float | None = None,
) -> float:
    """Return one of the rates, or an error that names an edge with it."""
    given = transitions.rates[kind]
    try:
        if isinstance(given, str):
            rate = parse(given).evaluate(parameters if time is None else {**parameters, TIME: time})
        else:
            rate = _call(given, time) if callable(given) else given
        if time == 0 and isinstance(rate, float) and not rate < math.inf:
            return math.inf  # a hazard may have a pole at zero, which the methods step around
        return values.number(rate, f"the rate {quote(given)}" if time is None else "the rate")
    except ModelError as error:
        arc = np.argmax(transitions.rate_index == kind)
        place = edge_name(states[transitions.sources[arc]], states[transitions.targets[arc]])
        when = "" if time is None else f" at t={time:g}"
        raise ModelError(f"{place}{when}: {error}") from None


def _sampled(given: Any, parameters: Mapping[str, float], times: Floats) -> Floats:
    """Return a rate at many times, with NaN where it has no value."""

    def at(time: float) -> float:
        try:
            return float(np.asarray(given(time)).item())
        except Exception:  # it is reported when the rate is next read at this time
            return math.nan

    if isinstance(given, str):
        return np.asarray(parse(given).evaluate({**parameters, TIME: times}))
    with np.errstate(all="ignore"):
        with suppress(Exception):  # the user's function may take only one time
            if (rates := np.asarray(given(times.copy()), dtype=float)).shape == times.shape:
                return rates
        return np.array([at(time) for time in times.tolist()])


def _call(function: Callable[[float], float], time: float | None) -> object:
    """Call the user's rate function. An arithmetic error at zero counts as a pole."""
    try:
        with np.errstate(all="ignore"):
            rate: object = function(float(time or 0.0))
    except (ArithmeticError, ValueError, TypeError) as error:
        if time == 0 and not isinstance(error, TypeError):
            return math.inf
        raise ModelError(f"the rate function raised {error!r}") from error
    return rate.item() if isinstance(rate, np.ndarray) and rate.size == 1 else rate
