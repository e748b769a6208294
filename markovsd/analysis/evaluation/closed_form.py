"""The mean life and the long run as sympy expressions, module by module."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from markovsd._common import values
from markovsd._common.errors import ModelError, SolverError, check_known
from markovsd._common.expressions import parse
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.markov.transitions import Rate, varies
from markovsd.rbd.model import features
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.conversion import convert, only_rates_vary
from markovsd.rbd.statespace.exploration import TooManyStates
from markovsd.rbd.structure import dependencies, functions
from markovsd.rbd.structure.bdd import FALSE, TRUE
from markovsd.rbd.structure.likely_mistakes import warn_of_likely_mistakes
from markovsd.solvers.stationary.symbolic import START, Reduction, factored, too_large

SUPPORTS = features.MARKOVIAN | features.PROOF_TESTS | features.OVERHAULS
MOST_STATES, MOST_UNITS = 64, 200
OPERATIONS: dict[str, Any] = {
    "+": sympy.Add,
    "-": lambda a, b: a - b,
    "*": sympy.Mul,
    "/": lambda a, b: a / b,
    "^": sympy.Pow,
    "negate": lambda a: -a,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "step": lambda a: sympy.Heaviside(a, 1),
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "gamma")},
}


class LongRun(NamedTuple):
    """The chances of being up and down, and how often the one turns into the other."""

    up: Any
    down: Any
    frequency: Any


def mean_life(model: Chain | Phased | System) -> Any:
    """Return the mean time to the first failure."""
    chain = _chain(model, absorbing=True)
    down, zero = chain.core.down.tolist(), sympy.S.Zero
    rates = {
        state: {} if state != START and down[state] else own for state, own in _rates(chain).items()
    }
    times = {state: [zero if state == START else sympy.S.One] for state in rates}
    reduction = Reduction(rates, times)
    if not all(down[state] for state in reduction.rates[START]):
        return sympy.oo
    return reduction.field.factored(reduction.earned[START][0])


def long_run(model: Chain | Phased | System) -> LongRun:
    """Return the long run of a diagram from that of its independent parts, if it has any."""
    if isinstance(model, System) and model.demand is None and not model.suspend_when_down:
        _check_units(model)
        parts = dependencies.Dependencies(model).variables(model.block)
        if parts is not None and model.block not in parts:
            each = [long_run(dependencies.restricted(model, part)) for part in parts]
            return _combined(model.block, parts, each)
    chain = _chain(model, absorbing=False)
    rates, down = _rates(chain), chain.core.down.tolist()
    failing = [
        0 if is_down else sum(rate for to, rate in rates[state].items() if down[to])
        for state, is_down in enumerate(down)
    ]
    return LongRun(*_means(rates, [[int(not own) for own in down], list(map(int, down)), failing]))


def reward_rate(model: Chain | Phased | System, name: str) -> Any:
    """Return the long-run rate of a reward, of states and of edges."""
    chain = _chain(model, absorbing=False)
    check_known("reward", [name], chain.core.reward_names)
    earned = [_exact(chain.rewards.get(name, {}).get(state, 0.0)) for state in chain.states]
    for source, _, rate, paid in chain.core.transitions.with_rewards():
        earned[source] += _exact(paid.get(name, 0.0)) * _symbolic(rate, chain.parameters)
    return _means(_rates(chain), [earned])[0]


def _means(rates: dict[int, dict[int, Any]], rewards: list[list[Any]]) -> list[Any]:
    """Return each reward's long-run rate, over the closed classes in which the chain may end."""
    earned = {state: [sympy.S.One, *(sympy.S(own[state]) for own in rewards)] for state in rates}
    reduction = Reduction(rates, earned)
    means = [reduction.field.zero] * len(rewards)
    for state, chance in reduction.rates[START].items():
        time, *totals = reduction.earned[state]
        means = [mean + chance * (own / time) for mean, own in zip(means, totals, strict=True)]
    return list(map(reduction.field.factored, means))


def _combined(block: Block, parts: Mapping[Block, int], each: list[LongRun]) -> LongRun:
    """Put independent parts together along the decision diagram of their structure."""
    diagram, root = functions.diagram_of(block, parts)
    found = {TRUE: LongRun(1, 0, 0), FALSE: LongRun(0, 1, 0)}
    for node in diagram.beneath([root]):
        variable, high, low = diagram.nodes[node]
        part, pairs = each[variable], zip(found[high], found[low], strict=True)
        up, down, frequency = (part.up * a + part.down * b for a, b in pairs)
        found[node] = LongRun(
            up, down, frequency + part.frequency * (found[high].up - found[low].up)
        )
    return LongRun(*map(_tidied, found[root]))


def _tidied(expression: Any) -> Any:
    """Factor a sum if that can be done: over many unlike parts it is shorter as it is."""
    try:
        return factored(sympy.S(expression))
    except SolverError:
        return expression


def _check_units(system: System) -> None:
    features.require(system, SUPPORTS, "formula")
    if len(system.units) > MOST_UNITS:
        raise too_large(f"it has over {MOST_UNITS} units")


def _chain(model: Chain | Phased | System, absorbing: bool) -> Chain:
    """Return a chain that is small and exact, and whose rates keep their parameters."""
    if isinstance(model, System):
        _check_units(model)
        model = _converted(model, absorbing)
    if isinstance(model, Phased):
        raise ModelError("a formula needs one chain, with no phases, proof tests or calendar")
    if len(model.core.space) > MOST_STATES:
        raise too_large(f"it has over {MOST_STATES} states")
    return model


def _converted(system: System, absorbing: bool) -> Chain | Phased:
    if system.has_planned_outages and not absorbing:
        raise ModelError("there is no formula for the long run with planned outages")
    if not only_rates_vary(system):
        raise ModelError("a formula needs every parameter to set a rate, and nothing else")
    warn_of_likely_mistakes(system, absorbing)
    expansion = PhaseTypeExpansion(2)
    try:
        model = convert(system, expansion, absorbing, max_states=MOST_STATES).model
    except TooManyStates:
        raise too_large(f"it has over {MOST_STATES} states") from None
    if expansion.fits:
        raise ModelError(f"there is no formula for {expansion.worst_misfit()[0]!r}")
    if system.symbols and not model.parameters:
        raise ModelError("a formula needs every parameter to set a rate, and nothing else")
    return model


def _rates(chain: Chain) -> dict[int, dict[int, Any]]:
    """Return each state's rates, and the initial probabilities as those of `START`."""
    rates: dict[int, dict[int, Any]] = {state: {} for state in range(len(chain.states))}
    for source, target, rate in chain.core.transitions.listed():
        if source != target:
            rates[source][target] = rates[source].get(target, 0) + _symbolic(rate, chain.parameters)
    start = {state: _exact(own) for state, own in enumerate(chain.initial.tolist()) if own}
    return rates | {START: {state: own / sum(start.values()) for state, own in start.items()}}


def _symbolic(rate: Rate, parameters: Mapping[str, float]) -> Any:
    def leaf(item: float | str) -> Any:
        if not isinstance(item, str):
            return _exact(item)
        return sympy.pi if item == "pi" and item not in parameters else sympy.Symbol(item)

    if callable(rate) or varies(rate):
        raise ModelError("a formula needs rates that do not change with time")
    return parse(values.text(rate)).fold(leaf, lambda name, parts: OPERATIONS[name](*parts))


def _exact(number: float) -> Any:
    """Return the simple fraction or the decimal that a float stands for."""
    simple = Fraction(number).limit_denominator(100_000)
    near = abs(simple - Fraction(number)) <= 4e-16 * abs(number)
    return sympy.Rational(simple if near else Fraction(f"{number:.15g}"))
