"""A block diagram together with what its units share: crews, parts, causes and a demand."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Self

import networkx as nx
import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, check_known, listing, located, quote, unknown
from markovsd._common.fields import Kind, UnstatedText, argument
from markovsd._common.model import Model
from markovsd._common.text.display import html_table
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.standard_form import TimeDistribution, of_time
from markovsd.rbd.model import causes, features, kinds, maintenance, spares
from markovsd.rbd.model.block import Block, Leaf
from markovsd.rbd.model.causes import CommonCause
from markovsd.rbd.model.dynamic import RideThrough
from markovsd.rbd.model.groups import Series
from markovsd.rbd.model.maintenance import SpareParts
from markovsd.rbd.model.paths import with_values
from markovsd.rbd.model.units import Unit

# Where nothing is repaired, crews and suspension change nothing.
PLAIN = (features.STATIC | features.REPAIRS | features.SUSPENSION) - {"System.demand"}
POLICIES = ("priority", "fifo", "shared")
SHOWN_LEVELS = 8  # of a demand, which fit on one line of a repr


@dataclass(frozen=True, repr=False)
class Demand(Model):
    """The capacity that is needed: one level, or several weighted by their durations.

    Parameters
    ----------
    levels : float or sequence of float
    durations : sequence of float, optional
        By default all equal.

    See Also
    --------
    System : A block diagram with its shared resources.
    capacity : The distribution of the capacity.
    production_availability : The share of the demand that is served.

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> system = msd.System(pumps, demand=msd.Demand([100, 50], durations=[8, 16]))
    >>> round(msd.availability(system), 6)
    0.93
    """

    levels: Any
    durations: Any = None
    formula_fields = ("levels",)

    def __post_init__(self) -> None:
        def listed(given: Any) -> list[Any]:
            given = given.tolist() if isinstance(given, np.ndarray) else given
            return list(given) if np.iterable(given) and not isinstance(given, str) else [given]

        with located("Demand"):
            self._set(levels=tuple(values.value(item, "a level") for item in listed(self.levels)))
            if not self.levels:
                raise ModelError("there are no levels")
            if self.durations is not None:
                durations = [values.number(item, "a duration") for item in listed(self.durations)]
                if len(durations) != len(self.levels) or not any(durations):
                    raise ModelError(f"give {len(self.levels)} durations, not all zero")
                self._set(durations=tuple(durations))

    @property
    def weights(self) -> Floats:
        """Each level's share of the time."""
        durations = np.array(self.durations or [1.0] * len(self.levels))
        return np.asarray(durations / durations.sum())

    @property
    def distinct_levels(self) -> tuple[Floats, Floats]:
        """The different levels, and the weight of each."""
        levels, which = np.unique(self.levels, return_inverse=True)
        return levels, np.bincount(which, self.weights).astype(float)

    def __repr__(self) -> str:
        count = len(self.levels)
        return super().__repr__() if count <= SHOWN_LEVELS else f"<Demand: {count} levels>"


DEMAND = Kind(lambda given, _: given if isinstance(given, Demand) else Demand(given), model=Demand)
PARAMETERS = Kind(
    lambda given, _: values.Frozen(values.parameter_values(given)), takes_expressions=False
)


@dataclass(frozen=True, repr=False)
class System(Model):
    """A block diagram with its shared resources. A bare block means ``System(block)``.

    Parameters
    ----------
    block : block
    crews : int or dict, optional
        By default a crew for every unit. With ``{trade: count}``, each trade has its own queue,
        and a unit that names no `crew` has one of its own.
    policy : {"priority", "fifo", "shared"}
        The repair discipline: preemptive priority for the units listed first; first come, first
        served with no preemption; or processor sharing, with at most one crew for a unit.
    suspend_when_down : bool
        Nothing more fails while the system is down.
    common_causes : sequence of CommonCause
    spare_parts : sequence of SpareParts
    downtime_cost : float or str
        For each unit of time down or, with a demand, each unit of demand that is not served.
    demand : float or Demand, optional
        The system is up while its capacity is at least this.
    parameters : dict, optional
        The values of the names in the units' expressions.

    See Also
    --------
    CommonCause : Common-cause failures.
    SpareParts : A store of spare parts.
    Demand : The capacity that is needed.

    Examples
    --------
    >>> pumps = msd.Unit("pump", failure="lam", repair=0.1).copies(2)
    >>> system = msd.System(msd.Parallel(pumps), crews=1, parameters={"lam": 0.01})
    >>> round(msd.unavailability(system), 6)
    0.016393
    """

    block: Block
    _: KW_ONLY
    crews: Any = field(default=None, hash=False)
    policy: str = UnstatedText("priority")
    suspend_when_down: bool = argument(kinds.FLAG, False)
    common_causes: Any = argument(kinds.list_of(CommonCause), ())
    demand: Any = argument(DEMAND, None)
    parameters: Any = argument(PARAMETERS, None, is_feature=False, hash=False)
    spare_parts: Any = argument(kinds.list_of(SpareParts), ())
    downtime_cost: Any = argument(kinds.AMOUNT, 0)

    formula_fields = ("block",)
    reading = None  # how its equipment list was read, for the report; it is not compared or saved

    def __post_init__(self) -> None:
        if not isinstance(self.block, Block):
            raise ModelError(f"a System takes one block, not {quote(self.block)}")
        spares.check_places(self.block)
        if self.policy not in POLICIES:
            raise unknown("policy", self.policy, POLICIES)
        self._set(crews=maintenance.checked_crews(self.crews, self.block))
        self._set(parameters={} if self.parameters is None else self.parameters)
        self._check_fields()
        maintenance.check_stores(self.spare_parts, self.block)
        if self.numeric is self:
            causes.check(self.common_causes, self.block.leaves)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed; `parameters` are merged.

        A parameter may also be a path into a unit, such as ``"pump.failure"`` or
        ``"pump.failure.shape"``, or into a subsystem's chain, such as ``"power.mu"``.
        A unit's name also stands for its copies, and ``"a+b.failure"`` sets two units.
        A unit also leads to the nearest ``standby``, ``switch`` and ``ride_through`` around it, and
        to its ``spare_parts``: ``"pump.switch.delay"``. ``"crews.electrical"`` sets a trade.

        Examples
        --------
        >>> system = msd.System(msd.Unit("pump", failure=0.01))
        >>> system.replace(parameters={"pump.failure": 0.02}).block
        Unit('pump', failure=0.02)
        """
        given = values.mapping(changes.get("parameters"), "parameters")
        paths = {name: given.pop(name) for name in list(given) if "." in str(name)}
        if not changes.keys() & self.expression_fields():
            check_known("parameter", given, self.parameters)
        if paths:
            changes = with_values(self.arguments() | changes, paths)
        changed = super().replace(**changes | {"parameters": {**self.parameters, **given}})
        return changed if self.reading is None else changed.with_reading(self.reading)

    def with_reading(self, reading: object) -> Self:
        """Attach the account of an equipment list to a system that was just built from it."""
        self._set(reading=reading)
        return self

    @property
    def units(self) -> dict[str, Leaf]:
        """The units and subsystems, by name, in the order listed."""
        return self.block.units

    @cached_property
    def numeric(self) -> "System":
        """The system with numbers in place of its expressions."""
        if self.symbols - {"pi"} and not self.parameters:
            raise ModelError(
                f"{listing(sorted(self.symbols))} has no value; "
                "give System(block, parameters={...})"
            )
        return self.bound(self.parameters)

    def map_leaves(self, change: Callable[[Leaf], Block]) -> "System":
        """Return the system with each leaf changed."""
        return self.replace(block=self.block.map_leaves(change))

    @property
    def is_plain(self) -> bool:
        """Whether the units' first failures are independent, so that only structure matters."""
        return self.block.is_static and self.features <= PLAIN

    @cached_property
    def alike_by_cause(self) -> list[list[str]]:
        """The names of the units, in groups that share a common cause and one failure rate."""
        tied, groups = nx.utils.UnionFind(), dict[Hashable, list[str]]()
        for cause in self.common_causes:
            tied.union(*cause.units)
        for name, leaf in self.numeric.units.items():
            rates = (f"{causes.running_rate(unit):.12g}" for unit in leaf.own_units)
            groups.setdefault((tied[name], *rates), []).append(name)
        return list(groups.values())

    @cached_property
    def queues(self) -> dict[str | None, int]:
        """The number of crews of each trade whose repairs may wait. None is for all units."""
        trades = self.crews if isinstance(self.crews, dict) else {None: self.crews}
        work = Counter(unit.crew for unit in self.block.all_units if unit.repair)
        return {trade: n for trade, n in trades.items() if n is not None and n < work[trade]}

    @property
    def short_of_crews(self) -> bool:
        """Whether a repair may have to wait for a crew."""
        return bool(self.queues)

    @cached_property
    def timers(self) -> tuple[TimeDistribution, ...]:
        """The distributions of all delays, ride-throughs, overhauls and lead times."""
        inside = (time for block in self.block.walk() for time in block.own_times)
        return (*inside, *(of_time(store.lead_time) for store in self.spare_parts))

    @cached_property
    def distributions(self) -> frozenset[TimeDistribution]:
        """The distributions of all times."""
        of_units = (time for unit in self.block.all_units for time in unit.distributions)
        return frozenset((*of_units, *self.timers))

    @cached_property
    def has_planned_outages(self) -> bool:
        """Whether any overhaul takes time."""
        return any(unit.has_planned_outages for unit in self.block.all_units)

    @property
    def fails_by_timers(self) -> bool:
        """Whether the system can fail as a timer ends, with no unit's failure or repair."""
        rides = any(ride.time for ride in self.block.blocks_of_kind(RideThrough))
        stocked = (self.block.leaves[name] for store in self.spare_parts for name in store.units)
        instant = any(unit.is_renewed_instantly for leaf in stocked for unit in leaf.own_units)
        return rides or instant or self.has_planned_outages

    def given_arguments(self) -> dict[str, Any]:
        """Return the arguments that differ from their defaults, without empty parameters."""
        return {name: item for name, item in super().given_arguments().items() if item != {}}

    def __repr__(self) -> str:
        return super().__repr__().replace("(block=", "(", 1)

    def _repr_html_(self) -> str:
        rows = [(name, leaf.details()) for name, leaf in self.units.items()]
        return html_table(repr(self), ("unit", "data"), rows)


def as_system(model: object) -> System:
    """Return a System for a block, or for a lifetime as one unit."""
    if isinstance(model, Lifetime):
        model = Unit("unit", failure=model)
    if isinstance(model, Block):
        if "system" not in model.memo:
            model.memo["system"] = System(model)
        model = model.memo["system"]
    if not isinstance(model, System):
        raise ModelError(f"this takes a block diagram, not {quote(model)}")
    return model


def all_in_series(model: Block | System) -> System:
    """Return the system in which any unit's failure counts, with every unit running.

    Its reliability is the basic, or logistic, reliability: the probability of needing no
    maintenance at all. That of the model itself is the mission reliability.

    Parameters
    ----------
    model : block or System

    Returns
    -------
    System

    See Also
    --------
    Series : Up while all its blocks are.
    reliability : The probability of no failure up to a time.

    Examples
    --------
    >>> fans = msd.Parallel(msd.Unit("fan", reliability=0.9).copies(2))
    >>> round(msd.reliability(msd.all_in_series(fans)), 6)
    0.81
    """
    system = as_system(model)
    running = Series(system.units.values()).map_units(lambda u: u.replace(start_probability=1))
    return system.replace(block=running, demand=None)
