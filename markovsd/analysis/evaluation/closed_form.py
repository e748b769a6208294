"""The MTTF and the long-run measures as sympy expressions, module by module."""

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
MOST_STATES, MOST_UNITS = 64, 200  # beyond these, the algebra takes too long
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
LARGEST_DENOMINATOR = 100_000  # of a fraction that a user may have typed, such as 1/8760
ROUNDING = 4e-16  # relative: about two units in the last place of a float


class LongRun(NamedTuple):
    """The steady-state availability, unavailability and failure frequency."""

    up: Any
    down: Any
    frequency: Any


def mttf(model: Chain | Phased | System) -> Any:
    """Return the mean time to the first failure."""
    chain = _chain(model, absorbing=True)
    down, zero = chain.core.down.tolist(), sympy.S.Zero
    rates = _rates(chain)
    rates |= {state: {} for state, is_down in enumerate(down) if is_down}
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
            long_runs = [long_run(dependencies.restricted(model, part)) for part in parts]
            return _combined(model.block, parts, long_runs)
    chain = _chain(model, absorbing=False)
    rates, down = _rates(chain), chain.core.down.tolist()
    failing = [
        0 if is_down else sum(rate for to, rate in rates[state].items() if down[to])
        for state, is_down in enumerate(down)
    ]
    up = [int(not is_down) for is_down in down]
    return LongRun(*_means(rates, [up, list(map(int, down)), failing]))


def reward_rate(model: Chain | Phased | System, name: str) -> Any:
    """Return the long-run rate of a reward, of states and of edges."""
    chain = _chain(model, absorbing=False)
    check_known("reward", [name], chain.core.reward_names)
    earned = [_rational(chain.rewards.get(name, {}).get(state, 0.0)) for state in chain.states]
    for source, _, rate, paid in chain.core.transitions.with_rewards():
        earned[source] += _rational(paid.get(name, 0.0)) * _symbolic(rate, chain.parameters)
    return _means(_rates(chain), [earned])[0]


def _means(rates: dict[int, dict[int, Any]], rewards: list[list[Any]]) -> list[Any]:
    """Return each reward's long-run rate, over the closed classes in which the chain may end."""
    earned = {state: [sympy.S.One, *(sympy.S(row[state]) for row in rewards)] for state in rates}
    reduction = Reduction(rates, earned)
    means = [reduction.field.zero] * len(rewards)
    for state, weight in reduction.rates[START].items():
        time, *totals = reduction.earned[state]
        means = [mean + weight * (total / time) for mean, total in zip(means, totals, strict=True)]
    return list(map(reduction.field.factored, means))


def _combined(block: Block, parts: Mapping[Block, int], long_runs: list[LongRun]) -> LongRun:
    """Combine independent parts along the binary decision diagram of their structure."""
    diagram, root = functions.diagram_of(block, parts)
    found = {TRUE: LongRun(1, 0, 0), FALSE: LongRun(0, 1, 0)}
    for node in diagram.beneath([root]):
        variable, high, low = diagram.nodes[node]
        part, pairs = long_runs[variable], zip(found[high], found[low], strict=True)
        up, down, frequency = (part.up * a + part.down * b for a, b in pairs)
        birnbaum = found[high].up - found[low].up
        found[node] = LongRun(up, down, frequency + part.frequency * birnbaum)
    return LongRun(*map(_factored_if_possible, found[root]))


def _factored_if_possible(expression: Any) -> Any:
    """Factor a sum, unless it is too large: with many different parts it is shorter as it is."""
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
    model.core.require_generator("formula")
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
    start = {state: _rational(share) for state, share in enumerate(chain.initial.tolist()) if share}
    return rates | {START: {state: weight / sum(start.values()) for state, weight in start.items()}}


def _symbolic(rate: Rate, parameters: Mapping[str, float]) -> Any:
    def leaf(item: float | str) -> Any:
        if not isinstance(item, str):
            return _rational(item)
        return sympy.pi if item == "pi" and item not in parameters else sympy.Symbol(item)

    if callable(rate) or varies(rate):
        raise ModelError("a formula needs rates that do not change with time")
    return parse(values.text(rate)).fold(leaf, lambda name, parts: OPERATIONS[name](*parts))


def _rational(number: float) -> Any:
    """Return the simple fraction or the decimal that a float stands for."""
    simple = Fraction(number).limit_denominator(LARGEST_DENOMINATOR)
    near = abs(simple - Fraction(number)) <= ROUNDING * abs(number)
    return sympy.Rational(simple if near else Fraction(f"{number:.15g}"))
