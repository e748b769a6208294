"""Split a diagram's measure into a term for each independent part, to first order.

A small change in a part changes the system's probability of being down by the change in the part's
own, times the probability that the part is critical. That is its Birnbaum importance: Birnbaum
(1969), "On the importance of different components in a multicomponent system". One pass over the
structure gives the importance of every part.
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
from markovsd._common.text.names import unused
from markovsd.analysis.evaluation import contributions
from markovsd.analysis.measures import first_failure, up_and_down
from markovsd.analysis.measures.query import options_of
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
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import DISTRIBUTION_FIELDS
from markovsd.rbd.statespace.conversion import convert, only_rates_vary
from markovsd.rbd.structure import dependencies
from markovsd.rbd.structure.schedule import dates, reading_times
from markovsd.solvers.numerics.quadrature import adapted_rule
from markovsd.studies.batch import MOST_STATES, batched
from markovsd.studies.study import Study

SUPPORTS = features.MARKOVIAN | features.PROOF_TESTS
FEW_UNITS = 4  # of a part whose chain is solved for all values at once
FIRST_FAILURE = first_failure.reliability, first_failure.unreliability
POINT = up_and_down.availability, up_and_down.unavailability
INTERVAL = up_and_down.mean_availability, up_and_down.mean_unavailability
OF_BEING_DOWN = FIRST_FAILURE[1], POINT[1], INTERVAL[1]
NEGLIGIBLE_RELIABILITY = 1e-30  # at which the integral for the MTTF is cut off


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
            in_batch = batched(self._chain, self.study.measure, column, self.study.arguments)
            if in_batch is not None:
                return np.asarray(in_batch * self.weights[0])
        results = (self.study.at({name: number}).ravel() for number in numbers)
        return np.array([result @ self.weights for result in results])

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
        of_rates = all(path.rpartition(".")[2] in DISTRIBUTION_FIELDS for path in self._symbols)
        if len(self.weights) > 1 or len(part.units) > FEW_UNITS or not of_rates:
            return None
        if self._symbols and part.symbols:  # a path would cut a rate off from its own parameters
            return None
        numbers = {symbol: self.nominal[path] for path, symbol in self._symbols.items()}
        with suppress(MarkovSDError):
            given = with_values(part.arguments(), self._symbols)
            part = System.rebuild(given | {"parameters": {**part.parameters, **numbers}})
            if only_rates_vary(part):
                expansion, absorbing = PhaseTypeExpansion(2), self.study.measure in FIRST_FAILURE
                chain = convert(part, expansion, absorbing, True, MOST_STATES).model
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
        study.measure in (*FIRST_FAILURE, *POINT, *INTERVAL, first_failure.mttf)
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
    pair = POINT if study.measure in (*POINT, *INTERVAL) else FIRST_FAILURE
    point_view: View = "steady_state" if t is None else "transient"
    view = "first_passage" if pair is FIRST_FAILURE else point_view
    if study.measure in POINT and t is not None:
        t = float(reading_times(system.numeric.block.all_units, values.times_array(t, "t")))
    options = options_of(**tolerance)
    modules = choice.independent_modules(system.numeric, view, options)
    whole = modules.whole(with_hazard=False)
    if modules.expansion.fits or whole in modules.blocks or (whole.periods and t is None):
        return {}
    times, weights = _quadrature_rule(whole, study.measure, t, options.tolerance)
    given = {tuple(block.leaves): block for block in reversed(list(system.block.walk()))}
    blocks = {basic: iter(copies) for basic, copies in modules.blocks.items()}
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


def _quadrature_rule(
    whole: Module, measure: Callable[..., Any], t: float | None, tolerance: float
) -> tuple[Floats, Floats]:
    """Return the times that a measure is made of, and their weights."""

    def probability(times: Floats) -> Floats:
        return np.asarray(whole.probabilities(times)[int(measure in INTERVAL), :, None])

    if measure is first_failure.mttf:
        if whole.may_never_fail() or whole.periods or not whole.scales:
            raise Unsuited("the lifetime may be infinite, or passes through too many tests")
        end = min(whole.scales)
        while probability(np.array([end])).item() > NEGLIGIBLE_RELIABILITY:
            end *= 2
    elif measure in INTERVAL and t:
        end = t
    else:
        return np.array([t or 0.0]), np.ones(1)
    knots = np.union1d(integrals.first_knots(whole, end), [end])
    times, weights = adapted_rule(probability, knots, tolerance)
    return times, weights / (t or 1.0)
