"""A catalog of unit types, checked and put into numbers for the search."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import ModelError, check_known, located, quote
from markovsd.analysis.measures.up_and_down import availability, unavailability
from markovsd.rbd.model.groups import Parallel, Series
from markovsd.rbd.model.system import Demand, System
from markovsd.rbd.model.units import Unit, amounts
from markovsd.rbd.structure.schedule import dates, fixed_cycles
from markovsd.studies import input_errors
from markovsd.studies.allocation.choices import Types

COST = "cost"


class Catalog:
    """The unit types of each subsystem, the demand, and the limit on each resource."""

    def __init__(self, given: Any, demand: Any, limits: Any) -> None:
        listed = list(given.values()) if isinstance(given, Mapping) else given
        if not isinstance(listed, Sequence) or isinstance(listed, str) or not listed:
            raise ModelError("a catalog lists, for each subsystem, a list of its unit types")
        self.demand = demand if isinstance(demand, Demand | None) else Demand(demand)
        self.subsystems = [self._checked(types, number) for number, types in enumerate(listed, 1)]
        self.units = [unit for types in self.subsystems for unit in types]
        self.plain_costs = not any(isinstance(unit.cost, Mapping) for unit in self.units)
        names = {name: None for unit in self.units for name in by_resource(unit.cost)}
        self.resources = sorted(names, key=lambda name: name != COST)
        allowed = {} if limits is None else by_resource(amounts(limits, "limit"))
        check_known("resource", allowed, names)
        self.limits = np.array([allowed.get(name, np.inf) for name in self.resources])

    def _checked(self, types: Any, number: int) -> list[Unit]:
        """Check one subsystem's types."""
        units = [types] if isinstance(types, Unit) else types
        with located(f"subsystem {number} of the catalog"):
            is_list = isinstance(units, Sequence) and len(units) > 0
            if not (is_list and all(isinstance(unit, Unit) for unit in units)):
                raise ModelError(f"it must be a list of Unit objects, not {quote(types)}")
            for unit in units:
                if unit.cost is None or unit.cost == {}:
                    raise ModelError(f"unit {quote(unit.name)} has no cost=")
                if self.demand is not None and not values.is_number(unit.capacity):
                    raise ModelError(f"unit {quote(unit.name)} needs a capacity= to meet a demand")
            if len({unit.name for unit in units}) < len(units):
                raise ModelError("two types have the same name")
        return list(units)

    def levels(self) -> tuple[Floats, Floats]:
        """Return the distinct levels of demand and their weights. With none, one unit will do."""
        return (self.demand or Demand(1)).distinct_levels

    def types(self, units: list[Unit], t: float | None, error: float) -> Types:
        """Return one subsystem's types as numbers, each at the worst end of its error."""
        systems = []
        for unit in units:
            if t is None and unit.failure is not None and (unit.test or not unit.repair):
                raise ModelError(f"unit {quote(unit.name)} changes with time; give a time t")
            # In the long run, units that stop on the same dates are not independent.
            if t is None and (dates(unit) or fixed_cycles(System(unit).numeric.block)):
                raise ModelError(f"copies of {quote(unit.name)} stop together; give a time t")
            worst = input_errors.of_unit(unit, System(unit).numeric.block, error)  # type: ignore[arg-type]
            alone = System(unit.replace(capacity=None))
            systems.append(alone.replace(parameters={worst.path: worst.worst}))
        costs = [by_resource(unit.cost) for unit in units]
        return Types(
            np.array([availability(system, t) for system in systems]),
            np.array([unavailability(system, t) for system in systems]),
            np.array([1.0 if self.demand is None else unit.capacity for unit in units]),
            np.array([[cost.get(name, 0.0) for name in self.resources] for cost in costs]),
        )

    def system(self, counts: Sequence[Integers]) -> System:
        """Build the system with so many units of each type."""
        uses = Counter(unit.name for unit in self.units)
        groups = []
        for number, (types, numbers) in enumerate(zip(self.subsystems, counts, strict=True), 1):
            names = [f"{u.name}/{number}" if uses[u.name] > 1 else u.name for u in types]
            units = [
                unit.replace(name=f"{name} #{copy + 1}")
                for unit, name, count in zip(types, names, numbers, strict=True)
                for copy in range(count)
            ]
            groups.append(Parallel(units))
        return System(Series(groups), demand=self.demand)


def by_resource(cost: float | dict[str, float]) -> dict[str, float]:
    """Return a cost as ``{resource: amount}``."""
    return cost if isinstance(cost, dict) else {COST: cost}
