"""Answer questions about a block diagram from its independent parts."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd.analysis.routes import chain, fit_errors
from markovsd.analysis.routes.chain import ChainRoute
from markovsd.distributions.phases import Expander
from markovsd.rbd.combinatorial import integrals
from markovsd.rbd.combinatorial.basic_modules import ChainPart
from markovsd.rbd.combinatorial.decomposition import Splitter, View
from markovsd.rbd.combinatorial.mean_life import mean_life
from markovsd.rbd.combinatorial.modules import Mixture, Part, since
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
    expander: Expander
    options: Options
    _parts: dict[tuple[View, bool], Part] = field(default_factory=dict, init=False)

    def splitter(self, view: View, graded: bool = False) -> Splitter:
        return Splitter(self.system, view, self.expander, self.options, graded)

    def _part(self, view: View, with_hazard: bool = True) -> Part:
        with_hazard = with_hazard or self.system.demand is None  # only a demand makes it costly
        by_name = self.options.method != "auto"  # a method is a way to solve a chain
        # A plain structure depends on nothing but its block, which keeps it for later questions.
        parts = self.system.block._memory if self.system._plain and not by_name else self._parts
        if (view, with_hazard) not in parts:
            splitter = self.splitter(view)
            parts[view, with_hazard] = splitter.joint() if by_name else splitter.whole(with_hazard)
        return parts[view, with_hazard]

    def delivery(self, view: View) -> Part:
        """Return the part that knows the system's capacity."""
        system = self.system
        if system.suspend_when_down and system.demand is not None:
            check_capacities(system.block)
            levels, weights = system.demand._distinct
            routes = [replace(self, system=system.replace(demand=level)) for level in levels]
            parts = [route.splitter(view).joint() for route in routes]
            return parts[0] if len(parts) == 1 else Mixture(weights, parts)
        # Unless it suspends the system, the demand does not change what is delivered.
        splitter = replace(self, system=system.replace(demand=None)).splitter(view, graded=True)
        return splitter.delivery() if self.options.method == "auto" else splitter.joint()

    def _chain(self, part: ChainPart) -> ChainRoute:
        return ChainRoute(part.course, self.options, absorbed=part.life)

    def _noted(self, quantity: Quantity, times: Floats, values: Floats) -> Floats:
        chances = None if quantity == "flow" else values
        fit_errors.note_at_times(self.expander, len(self.system.units), times, chances)
        return values

    def first_failure(self, quantity: Quantity, times: Floats, age: float) -> Floats:
        return self._noted(quantity, times + age, self._first_failure(quantity, times, age))

    def _first_failure(self, quantity: Quantity, times: Floats, age: float) -> Floats:
        part = self._part("life", quantity == "flow")
        if isinstance(part, ChainPart):
            return self._chain(part).first_failure(quantity, times, age)
        if not age:
            return _read(part, quantity, times)
        part = self._part("life")
        if part.at(np.array([age])).exposure[0] >= DEAD:
            raise chain.none_survive(age)
        return _pick(since(part.at, age, times), quantity)

    def life_curve(self, times: Floats) -> Curve:
        with error_estimates.gathered() as doubts:
            curve = _at(self._part("life"), times)
        # That one part has underflowed does not matter while the whole is far from it.
        in_tail = bool(np.any(curve.up < readings.UNDERFLOW * 1e30))
        for doubt in doubts:
            if in_tail or not doubt.in_tail:
                error_estimates.note(*doubt)
        self._noted("flow", times[times > 0], curve.hazard)
        return curve

    def life_scales(self) -> list[float]:
        return self._part("life", False).scales

    def mttf(self) -> float:
        if isinstance(self.system.block, Standby) and is_relay(self.system):
            return self._relay_mttf(self.system.block)
        part = self._part("life", False)
        if isinstance(part, ChainPart):
            return self._chain(part).mttf()
        return mean_life(part, self.options.tolerance)

    def _relay_mttf(self, group: Standby) -> float:
        """Add up the members' mean lives. One that is dead when called is simply passed over."""
        granted, called, total = float(group.switch._chances[0]) if group.switch else 1.0, 1.0, 0.0
        for place, member in enumerate(group.blocks):
            route = replace(self, system=System(member))
            total += called * route.mttf() if called else 0.0
            dead = route.first_failure("down", np.zeros(1), 0.0)[0] if place else 0.0
            called *= dead + (1 - dead) * granted
        return float(total)

    def point(self, quantity: Quantity, times: Floats) -> Floats:
        part = self._part("point", quantity == "flow")
        if isinstance(part, ChainPart):
            return self._noted(quantity, times, self._chain(part).point(quantity, times))
        return self._noted(quantity, times, _read(part, quantity, times))

    def total(self, quantity: Quantity, times: Floats) -> Floats:
        part = self._part("point", quantity == "flow")
        fit_errors.note_in_totals(self.expander, times)
        if isinstance(part, ChainPart):
            return self._chain(part).total(quantity, times)
        once = quantity == "flow" and not is_restored(self.system)
        if once and not _read(part, "down", np.zeros(1))[0]:
            return _read(part, "down", times)
        tolerance = self.options.tolerance
        return integrals.totals(part, partial(_read, part, quantity), times, tolerance)[:, 0]

    def long_run(self, *quantities: Quantity) -> Floats:
        part = self._part("settled", "flow" in quantities)
        if isinstance(part, ChainPart):
            gauges = readings.gauges(part.course, *quantities)
            return chain.settled_mean(part.course, gauges, self.options)

        def read(times: Floats) -> Floats:
            curve = part.at(times)
            return np.column_stack([_pick(curve, quantity) for quantity in quantities])

        return integrals.settled_mean(part, read, self.options.tolerance)


def _pick(curve: Curve, quantity: Quantity) -> Floats:
    return np.asarray(getattr(curve, quantity))


def _read(part: Part, quantity: Quantity, times: Floats) -> Floats:
    if quantity == "flow":
        return _at(part, times).flow
    return np.asarray(part.chances(times)[int(quantity == "down")])


def _at(part: Part, times: Floats) -> Curve:
    """Return the curve. At zero, an infinite hazard may meet a zero chance: take the limit."""
    exposure, hazard = part.at(times)
    undefined = np.isnan(hazard) & (times == 0)
    if undefined.any():
        near, nearer = part.at(min(part.scales) * np.array([1e-100, 1e-200])).hazard
        limit = near if math.isclose(near, nearer) else 0.0 if nearer < near else math.inf
        hazard = np.where(undefined, limit, hazard)
    return Curve(exposure, hazard)
