"""Split a diagram's measure into a term for each independent part, to first order.

A small change in a part moves the system's chance of being down by as much as the part's own,
times the chance that the part is critical: Birnbaum (1969), "On the importance of different
components in a multicomponent system". One pass over the structure gives all those chances.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError
from markovsd._common.names import unused
from markovsd.analysis.evaluation import contributions
from markovsd.analysis.measures import first_failure, up_and_down
from markovsd.analysis.measures.asking import options_of
from markovsd.analysis.routes import choice
from markovsd.analysis.routes.route import Unsuited
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.markov.chain import Chain
from markovsd.rbd.combinatorial import integrals
from markovsd.rbd.combinatorial.decomposition import View
from markovsd.rbd.combinatorial.influence import influences
from markovsd.rbd.combinatorial.modules import Module
from markovsd.rbd.model import features
from markovsd.rbd.model.paths import split_path, with_values
from markovsd.rbd.model.schedule import dates, reading_times
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import LAWS
from markovsd.rbd.statespace.conversion import convert, only_rates_vary
from markovsd.rbd.structure import dependencies
from markovsd.solvers.numerics.quadrature import adapted_rule
from markovsd.studies.batch import LARGEST, batched
from markovsd.studies.study import Study

SUPPORTS = features.MARKOVIAN | features.PROOF_TESTS
FEW_UNITS = 4  # of a part whose chain is solved for all values at once
LIVES = first_failure.reliability, first_failure.unreliability
STATES = up_and_down.availability, up_and_down.unavailability
MEANS = up_and_down.mean_availability, up_and_down.mean_unavailability
OF_BEING_DOWN = LIVES[1], STATES[1], MEANS[1]


@dataclass(frozen=True, eq=False)
class Term:
    """A part's measure at some times, and the weight of each time in the system's measure."""

    study: Study
    weights: Floats
    nominal: Mapping[str, float]  # the parameters that act on it

    def along(self, name: str, numbers: list[float]) -> Floats:
        """Return the term at several values of one parameter."""
        if self._chain is not None:
            column = {self._symbols.get(name, name): np.array(numbers)}
            quick = batched(self._chain, self.study.measure, column, self.study.arguments)
            if quick is not None:
                return np.asarray(quick * self.weights[0])
        return np.array([self.study.at({name: own}).ravel() @ self.weights for own in numbers])

    @cached_property
    def _symbols(self) -> dict[str, str]:
        """A parameter's name for each path."""
        paths, taken = (name for name in self.nominal if "." in name), self.study.model.parameters
        return {path: unused(f"path{number}", taken, "_") for number, path in enumerate(paths)}

    @cached_property
    def _chain(self) -> Chain | None:
        """The part's chain with those parameters in its rates, if it has a small one."""
        part = self.study.model
        assert isinstance(part, System)
        of_rates = all(path.rpartition(".")[2] in LAWS for path in self._symbols)
        if len(self.weights) > 1 or len(part.units) > FEW_UNITS or not of_rates:
            return None
        if self._symbols and part.symbols:  # a path would cut a rate off from its own parameters
            return None
        numbers = {symbol: self.nominal[path] for path, symbol in self._symbols.items()}
        with suppress(MarkovSDError):
            given = with_values(part.arguments(), self._symbols)
            part = System.rebuild(given | {"parameters": {**part.parameters, **numbers}})
            if only_rates_vary(part):
                expansion = PhaseTypeExpansion(2)
                chain = convert(part, expansion, self.study.measure in LIVES, True, LARGEST).model
                return chain if isinstance(chain, Chain) and not expansion.fits else None
        return None


def terms(study: Study, nominal: Mapping[str, float]) -> dict[str, list[Term]]:
    """Return the terms that each parameter moves. One that is missing needs the whole system."""
    system = study.model
    if not isinstance(system, System) or not _splits(study):
        return {}
    with suppress(Unsuited, MarkovSDError), np.errstate(all="ignore"):
        return _terms(system, study, nominal)
    return {}


def _splits(study: Study) -> bool:
    """Tell whether the measure depends on each part only through its being up or down."""
    assert isinstance(study.model, System)
    system, t = study.model.numeric, study.arguments.get("t")
    return (
        study.measure in (*LIVES, *STATES, *MEANS, first_failure.mttf)
        and study.arguments.keys() <= {"t", "tolerance"}
        and (t is None or values.is_number(t))
        and system.features <= SUPPORTS
        and not contributions.is_one_chain(system)
        and all(cause.beta for cause in system.common_causes)
        and len(dependencies.independent_parts(system)) > 1
    )


def _terms(system: System, study: Study, nominal: Mapping[str, float]) -> dict[str, list[Term]]:
    """Build the modules once, and give each the parameters that act on it."""
    t, tolerance = study.arguments.get("t"), {k: v for k, v in study.arguments.items() if k != "t"}
    pair = STATES if study.measure in (*STATES, *MEANS) else LIVES
    view: View = "first_passage" if pair is LIVES else "steady_state" if t is None else "transient"
    if study.measure in STATES and t is not None:
        t = float(reading_times(system.numeric.block.all_units, values.times_array(t, "t")))
    options = options_of(**tolerance)
    modules = choice.independent_modules(system.numeric, view, options)
    whole = modules.whole(with_hazard=False)
    if modules.expansion.fits or whole in modules.blocks or (whole.periods and t is None):
        return {}
    times, weights = _rule(whole, study.measure, t, options.tolerance)
    given = {tuple(block.leaves): block for block in reversed(list(system.block.walk()))}
    blocks = {basic: iter(own) for basic, own in modules.blocks.items()}
    paths = {name: set(split_path(name, system.block.leaves)[0]) for name in nominal if "." in name}
    found: dict[str, list[Term]] = {name: [] for name, value in nominal.items() if value}
    for basic, influence in influences(whole, times):
        block = given.get(tuple(next(blocks[basic]).leaves))
        if block is None:  # it was gathered from several
            return {}
        part, shares = dependencies.restricted(system, block), influence.critical * weights
        acting = [name for name, units in paths.items() if not units.isdisjoint(block.leaves)]
        acting += [name for name in part.symbols if name in nominal]
        if not all(paths.get(name, set()) <= block.leaves.keys() for name in acting):
            return {}
        up, down = basic.probabilities(times) @ shares
        by_down = down <= up  # the smaller has the more digits
        sign = 1 if by_down == (study.measure in OF_BEING_DOWN) else -1
        arguments = tolerance | {"t": times if len(times) > 1 else t}
        numbers = {name: nominal[name] for name in acting}
        term = Term(Study(part, pair[int(by_down)], arguments), sign * shares, numbers)
        for name in found.keys() & acting:
            if len(times) > 1 and (basic.kinks or _moves_dates(term.study, name, nominal[name])):
                del found[name]  # a rule with fixed nodes cannot follow a jump that moves
            else:
                found[name].append(term)
    return found


def _moves_dates(part: Study, name: str, value: float) -> bool:
    def calendar(system: Any) -> list[object]:
        return [plan[:2] for unit in system.numeric.block.all_units for plan in dates(unit)]

    before = calendar(part.model)
    return bool(before) and calendar(part.changed({name: math.nextafter(value, 0)})) != before


def _rule(
    whole: Module, measure: Callable[..., Any], t: float | None, tolerance: float
) -> tuple[Floats, Floats]:
    """Return the times that a measure is made of, and their weights."""

    def chance(times: Floats) -> Floats:
        return np.asarray(whole.probabilities(times)[int(measure in MEANS), :, None])

    if measure is first_failure.mttf:
        if whole.may_last() or whole.periods or not whole.scales:
            raise Unsuited("the life may have no end, or passes through too many tests")
        end = min(whole.scales)
        while chance(np.array([end])).item() > 1e-30:
            end *= 2
    elif measure in MEANS and t:
        end = t
    else:
        return np.array([t or 0.0]), np.ones(1)
    times, weights = adapted_rule(
        chance, np.union1d(integrals.first_knots(whole, end), [end]), tolerance
    )
    return times, weights / (t or 1.0)
