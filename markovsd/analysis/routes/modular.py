"""Answer questions about a block diagram from its independent parts."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd.analysis.routes import chain, fit_errors
from markovsd.analysis.routes.chain import ChainRoute
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.combinatorial import integrals
from markovsd.rbd.combinatorial.basic_modules import ChainModule
from markovsd.rbd.combinatorial.decomposition import ModularDecomposition, View
from markovsd.rbd.combinatorial.mean_life import mean_life
from markovsd.rbd.combinatorial.modules import Mixture, Module, since
from markovsd.rbd.combinatorial.ugf import check_capacities
from markovsd.rbd.model.groups import Standby
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.dependencies import is_relay, is_restored
from markovsd.solvers.numerics.curve import DEAD, Curve
from markovsd.solvers.transient import readings
from markovsd.solvers.transient.problem import Options
from markovsd.solvers.transient.readings import Quantity


@dataclass(eq=False)
class DiagramRoute:
    """Where the diagram turns out to be one chain, that chain's own route answers."""

    system: System
    expansion: PhaseTypeExpansion
    options: Options
    _parts: dict[tuple[View, bool], Module] = field(default_factory=dict, init=False)

    def decomposition(self, view: View, multi_state: bool = False) -> ModularDecomposition:
        return ModularDecomposition(self.system, view, self.expansion, self.options, multi_state)

    def _part(self, view: View, with_hazard: bool = True) -> Module:
        with_hazard = with_hazard or self.system.demand is None  # only a demand makes it costly
        by_name = self.options.method != "auto"  # a method is a way to solve a chain
        # A plain structure depends on nothing but its block, which keeps it for later questions.
        parts = self.system.block.memo if self.system.is_plain and not by_name else self._parts
        if (view, with_hazard) not in parts:
            decomposition = self.decomposition(view)
            parts[view, with_hazard] = (
                decomposition.joint() if by_name else decomposition.whole(with_hazard)
            )
        return parts[view, with_hazard]

    def delivery(self, view: View) -> Module:
        """Return the part that knows the system's capacity."""
        system = self.system
        if system.suspend_when_down and system.demand is not None:
            check_capacities(system.block)
            levels, weights = system.demand.distinct_levels
            routes = [replace(self, system=system.replace(demand=level)) for level in levels]
            parts = [route.decomposition(view).joint() for route in routes]
            return parts[0] if len(parts) == 1 else Mixture(weights, parts)
        # Unless it suspends the system, the demand does not change what is delivered.
        decomposition = replace(self, system=system.replace(demand=None)).decomposition(
            view, multi_state=True
        )
        return decomposition.delivery() if self.options.method == "auto" else decomposition.joint()

    def _chain(self, part: ChainModule) -> ChainRoute:
        return ChainRoute(part.process, self.options, absorbed=part.life)

    def _noted(self, quantity: Quantity, times: Floats, values: Floats) -> Floats:
        probabilities = None if quantity == "flow" else values
        fit_errors.note_at_times(self.expansion, len(self.system.units), times, probabilities)
        return values

    def first_failure(self, quantity: Quantity, times: Floats, age: float) -> Floats:
        return self._noted(quantity, times + age, self._first_failure(quantity, times, age))

    def _first_failure(self, quantity: Quantity, times: Floats, age: float) -> Floats:
        part = self._part("first_passage", quantity == "flow")
        if isinstance(part, ChainModule):
            return self._chain(part).first_failure(quantity, times, age)
        if not age:
            return _read(part, quantity, times)
        part = self._part("first_passage")
        if part.at(np.array([age])).cumulative_hazard[0] >= DEAD:
            raise chain.none_survive(age)
        return _pick(since(part.at, age, times), quantity)

    def life_curve(self, times: Floats) -> Curve:
        with error_estimates.gathered() as estimates:
            curve = _at(self._part("first_passage"), times)
        # That one part has underflowed does not matter while the whole is far from it.
        in_tail = bool(np.any(curve.up < readings.UNDERFLOW * 1e30))
        for estimate in estimates:
            if in_tail or not estimate.in_tail:
                error_estimates.note(*estimate)
        self._noted("flow", times[times > 0], curve.hazard)
        return curve

    def life_scales(self) -> list[float]:
        return self._part("first_passage", False).scales

    def mttf(self) -> float:
        if isinstance(self.system.block, Standby) and is_relay(self.system):
            return self._relay_mttf(self.system.block)
        part = self._part("first_passage", False)
        if isinstance(part, ChainModule):
            return self._chain(part).mttf()
        return mean_life(part, self.options.tolerance)

    def _relay_mttf(self, group: Standby) -> float:
        """Add up the members' mean lives. One that is dead when called is simply passed over."""
        granted, called, total = (
            float(group.switch.request_probabilities[0]) if group.switch else 1.0,
            1.0,
            0.0,
        )
        for place, member in enumerate(group.blocks):
            route = replace(self, system=System(member))
            total += called * route.mttf() if called else 0.0
            dead = route.first_failure("down", np.zeros(1), 0.0)[0] if place else 0.0
            called *= dead + (1 - dead) * granted
        return float(total)

    def point(self, quantity: Quantity, times: Floats) -> Floats:
        part = self._part("transient", quantity == "flow")
        if isinstance(part, ChainModule):
            return self._noted(quantity, times, self._chain(part).point(quantity, times))
        return self._noted(quantity, times, _read(part, quantity, times))

    def total(self, quantity: Quantity, times: Floats) -> Floats:
        part = self._part("transient", quantity == "flow")
        fit_errors.note_in_totals(self.expansion, times)
        if isinstance(part, ChainModule):
            return self._chain(part).total(quantity, times)
        once = quantity == "flow" and not is_restored(self.system)
        if once and not _read(part, "down", np.zeros(1))[0]:
            return _read(part, "down", times)
        tolerance = self.options.tolerance
        return integrals.totals(part, partial(_read, part, quantity), times, tolerance)[:, 0]

    def long_run(self, *quantities: Quantity) -> Floats:
        part = self._part("steady_state", "flow" in quantities)
        if isinstance(part, ChainModule):
            rewards = readings.reward_structures(part.process, *quantities)
            return chain.steady_state_mean(part.process, rewards, self.options)

        def read(times: Floats) -> Floats:
            curve = part.at(times)
            return np.column_stack([_pick(curve, quantity) for quantity in quantities])

        return integrals.steady_state_mean(part, read, self.options.tolerance)


def _pick(curve: Curve, quantity: Quantity) -> Floats:
    return np.asarray(getattr(curve, quantity))


def _read(part: Module, quantity: Quantity, times: Floats) -> Floats:
    if quantity == "flow":
        return _at(part, times).flow
    return np.asarray(part.probabilities(times)[int(quantity == "down")])


def _at(part: Module, times: Floats) -> Curve:
    """Return the curve. At zero, an infinite hazard may meet a zero chance: take the limit."""
    cumulative_hazard, hazard = part.at(times)
    undefined = np.isnan(hazard) & (times == 0)
    if undefined.any():
        near, nearer = part.at(min(part.scales) * np.array([1e-100, 1e-200])).hazard
        limit = near if math.isclose(near, nearer) else 0.0 if nearer < near else math.inf
        hazard = np.where(undefined, limit, hazard)
    return Curve(cumulative_hazard, hazard)
