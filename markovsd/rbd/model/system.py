"""A whole block diagram, with what its units share."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Self

import networkx as nx
import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.display import html_table
from markovsd._common.errors import ModelError, check_known, listing, located, quote, unknown
from markovsd._common.model import Model
from markovsd.distributions.lifetimes import Lifetime
from markovsd.rbd.model import spares
from markovsd.rbd.model.block import Block, Leaf
from markovsd.rbd.model.groups import Series
from markovsd.rbd.model.paths import with_values
from markovsd.rbd.model.units import Unit

POLICIES = ("priority", "fifo", "shared")


@dataclass(frozen=True, repr=False)
class CommonCause(Model):
    """The beta-factor model: one event fails all of these units that still work.

    Parameters
    ----------
    units : units or their names
        They must have one constant failure rate.
    beta : float or str
        The share of that rate which the cause takes.

    Examples
    --------
    >>> pumps = msd.Unit("pump", failure=1e-4, repair=0.1).copies(2)
    >>> system = msd.System(msd.Parallel(pumps), common_causes=[msd.CommonCause(pumps, 0.05)])
    >>> round(msd.mttf(system))
    193051
    """

    units: Any
    beta: Any
    formula_fields = ("beta",)

    def __post_init__(self) -> None:
        units = self.units.leaves if isinstance(self.units, Block) else self.units
        listed = list(units) if isinstance(units, Iterable) and not isinstance(units, str) else []
        names = tuple(unit.name if isinstance(unit, Leaf) else unit for unit in listed)
        if not names or not all(isinstance(name, str) for name in names):
            raise ModelError(f"a CommonCause takes a list of units, not {quote(self.units)}")
        with located(f"common cause of {listing(names)}"):
            if len(set(names)) < len(names):
                raise ModelError("a unit is listed twice; make like units with copies(n)")
            self._set(units=names, beta=values.value(self.beta, "beta", "between 0 and 1"))


@dataclass(frozen=True, repr=False)
class Demand(Model):
    """The capacity that is needed: one level, or several weighted by their durations.

    Parameters
    ----------
    levels : float or sequence of float
    durations : sequence of float, optional
        By default all equal.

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
        return (
            super().__repr__() if len(self.levels) < 9 else f"<Demand: {len(self.levels)} levels>"
        )


@dataclass(frozen=True, repr=False)
class System(Model):
    """A block with what the whole shares. A bare block stands for ``System(block)``.

    Parameters
    ----------
    block : block
    crews : int, optional
        By default a crew for every unit.
    policy : {"priority", "fifo", "shared"}
        Who gets the crews: the failed units listed first, pre-empting; those that failed
        first, with no pre-emption; or all evenly, with at most one crew a unit.
    suspend_when_down : bool
        Nothing more fails while the system is down.
    common_causes : sequence of CommonCause
    demand : float or Demand, optional
        The system is up while its capacity is at least this.
    parameters : dict, optional
        The values of the names in the units' expressions.

    Examples
    --------
    >>> pumps = msd.Unit("pump", failure="lam", repair=0.1).copies(2)
    >>> system = msd.System(msd.Parallel(pumps), crews=1, parameters={"lam": 0.01})
    >>> round(msd.unavailability(system), 6)
    0.016393
    """

    block: Block
    _: KW_ONLY
    crews: int | None = None
    policy: str = "priority"
    suspend_when_down: bool = False
    common_causes: Any = ()
    demand: Any = None
    parameters: Any = field(default=None, hash=False)
    formula_fields = ("block", "common_causes", "demand")

    def __post_init__(self) -> None:
        if not isinstance(self.block, Block):
            raise ModelError(f"a System takes one block, not {quote(self.block)}")
        spares.check_places(self.block)
        if self.crews is not None:
            self._set(crews=values.whole_number(self.crews, "crews", 0))
        if self.policy not in POLICIES:
            raise unknown("policy", self.policy, POLICIES)
        causes = self.common_causes
        causes = tuple(causes) if isinstance(causes, list | tuple) else (causes,)
        if not all(isinstance(cause, CommonCause) for cause in causes):
            raise ModelError(f"common_causes takes CommonCause objects, not {quote(causes)}")
        self._set(
            suspend_when_down=values.flag(self.suspend_when_down, "suspend_when_down"),
            common_causes=causes,
            demand=self.demand if isinstance(self.demand, Demand | None) else Demand(self.demand),
            parameters=values.Frozen(values.parameter_values(self.parameters)),
        )
        if self.numeric is self:
            self._check_causes()

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed; `parameters` are merged.

        A parameter may also be a path into a unit, such as ``"pump.failure"`` or
        ``"pump.failure.shape"``, or into a subsystem's chain, such as ``"power.mu"``.
        A unit's name also stands for its copies, and ``"a+b.failure"`` sets two units.

        Examples
        --------
        >>> system = msd.System(msd.Unit("pump", failure=0.01))
        >>> system.replace(parameters={"pump.failure": 0.02}).block
        Unit('pump', failure=0.02)
        """
        given = values.mapping(changes.get("parameters"), "parameters")
        paths = {name: given.pop(name) for name in list(given) if "." in str(name)}
        if not changes.keys() & self.formula_fields:
            check_known("parameter", given, self.parameters)
        if paths:
            changes["block"] = with_values(changes.get("block", self.block), paths)
        return super().replace(**changes | {"parameters": {**self.parameters, **given}})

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
        """Whether nothing but the structure joins the units' first failures."""
        return self.block.is_static and not self.common_causes and self.demand is None

    @cached_property
    def alike_by_cause(self) -> list[list[str]]:
        """The names of the units, in groups that common causes hold to one failure rate."""
        tied, groups = nx.utils.UnionFind(), dict[str, list[str]]()
        for cause in self.common_causes:
            tied.union(*cause.units)
        for name in self.units:
            groups.setdefault(tied[name], []).append(name)
        return list(groups.values())

    @property
    def short_of_crews(self) -> bool:
        """Whether a repair may have to wait."""
        if self.crews is None:
            return False
        return self.crews < sum(bool(unit.repair) for unit in self.block.all_units)

    def _check_causes(self) -> None:
        """Refuse a common cause among units that are unknown or not alike."""
        shares: Counter[str] = Counter()
        for cause in self.common_causes:
            with located(f"common cause of {listing(cause.units)}"):
                kinds = set()
                for name in cause.units:
                    unit = self.block.leaves.get(name)
                    if unit is None:
                        raise unknown("unit", name, self.block.leaves)
                    if not isinstance(unit, Unit) or not isinstance(unit.failure, float):
                        raise ModelError(f"{quote(name)} has no constant failure rate")
                    test = unit.test and (unit.test.coverage, unit.test.diagnostic_coverage)
                    kinds |= {(unit.failure * unit.duty_cycle, test)}
                    shares[name] += cause.beta
                    if shares[name] > 1 + 1e-12:
                        raise ModelError(f"the betas of {quote(name)} add up to more than 1")
                rates = [rate for rate, _ in kinds]
                if not math.isclose(min(rates), max(rates), rel_tol=1e-12):
                    together = quote("+".join(cause.units) + ".failure")
                    raise ModelError(
                        "the units must have one failure rate, duty cycle included; "
                        f"to change it for all, use a named parameter or {together}"
                    )
                if len({test for _, test in kinds if test}) > 1:
                    raise ModelError("the units' tests must have the same coverages")

    def given_arguments(self) -> dict[str, Any]:
        """Leave out empty parameters too."""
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
        return System(model)
    if not isinstance(model, System):
        raise ModelError(f"this takes a block diagram, not {quote(model)}")
    return model


def all_in_series(model: Block | System) -> System:
    """Return the system in which any unit's failure counts, with every unit running.

    Its reliability is the basic, or logistic, reliability: the chance of needing no
    maintenance at all. That of the model itself is the mission reliability.

    Parameters
    ----------
    model : block or System

    Returns
    -------
    System

    Examples
    --------
    >>> fans = msd.Parallel(msd.Unit("fan", reliability=0.9).copies(2))
    >>> round(msd.reliability(msd.all_in_series(fans)), 6)
    0.81
    """
    system = as_system(model)
    return system.replace(block=Series(system.units.values()), demand=None)
