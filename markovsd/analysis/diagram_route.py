"""Answer questions about a block diagram from its independent parts."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from markovsd import accuracy
from markovsd.analysis import chain_route, integrals
from markovsd.analysis.chain_route import ChainRoute
from markovsd.rbd.direct.atoms import ChainPart
from markovsd.rbd.direct.modules import Splitter, View
from markovsd.rbd.direct.parts import Part, since
from markovsd.rbd.direct.ties import is_relay, is_restored
from markovsd.rbd.dynamics.phases import Expander
from markovsd.rbd.groups import Standby
from markovsd.rbd.system import System
from markovsd.solvers import readings
from markovsd.solvers.arrays import Floats
from markovsd.solvers.curve import DEAD, Curve
from markovsd.solvers.problem import Options
from markovsd.solvers.readings import Quantity

MOST_CYCLES = 300  # in a life; beyond them a joint chain, which skips cycles, is quicker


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

    def _chain(self, part: ChainPart) -> ChainRoute:
        return ChainRoute(part.course, self.options, absorbed=part.life)

    def _note_start(self, times: Floats) -> None:
        """Own up to what no finer fit would show: phases cannot end at time zero itself."""
        for law in self.expander.misfits if not times.all() else ():
            share = float(law._curve(np.zeros(1)).down[0]) * len(self.system.units)
            accuracy.note(min(share, 1.0), f"phases miss the share of {law!r} that lies below zero")

    def first_failure(self, quantity: Quantity, times: Floats, age: float) -> Floats:
        part = self._part("life", quantity == "flow")
        self._note_start(times + age)
        if isinstance(part, ChainPart):
            return self._chain(part).first_failure(quantity, times, age)
        if not age:
            return _read(part, quantity, times)
        part = self._part("life")
        if part.at(np.array([age])).exposure[0] >= DEAD:
            raise chain_route.none_survive(age)
        return _pick(since(part.at, age, times), quantity)

    def life_curve(self, times: Floats) -> Curve:
        return _at(self._part("life"), times)

    def life_scales(self) -> list[float]:
        return self._part("life", False).scales

    def mttf(self) -> float:
        if isinstance(self.system.block, Standby) and is_relay(self.system):
            return self._relay_mttf(self.system.block)
        part, tolerance = self._part("life"), self.options.tolerance
        if isinstance(part, ChainPart):
            return self._chain(part).mttf()
        end = integrals.end_of_life(part, tolerance)
        if end == math.inf:
            return end
        if end > MOST_CYCLES * min(part.periods, default=math.inf):
            return self._chain(self.splitter("life").joint()).mttf()
        part = self._part("life", False)
        lived = integrals.totals(part, partial(_read, part, "up"), np.array([end]), tolerance)
        return float(lived[0, 0])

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
        self._note_start(times)
        if isinstance(part, ChainPart):
            return self._chain(part).point(quantity, times)
        return _read(part, quantity, times)

    def total(self, quantity: Quantity, times: Floats) -> Floats:
        part = self._part("point", quantity == "flow")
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
            return chain_route.settled_mean(part.course, gauges, self.options)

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
