"""The cheapest design that meets a target, and the most reliable within limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import EPSILON
from markovsd._common.errors import AccuracyWarning, ModelError, SolverError, listing, warn
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.levels import SLACK
from markovsd.studies.allocation.catalog import COST, Catalog, by_resource
from markovsd.studies.allocation.choices import choices
from markovsd.studies.allocation.search import Design, Search

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_UNITS = 500  # in a subsystem: the work grows as the square of this


@dataclass(frozen=True, repr=False)
class Allocation:
    """A design: subsystems in series, each of units in parallel.

    Attributes
    ----------
    system : System
    counts : list of dict
        For each subsystem, how many of each type it has, by name.
    cost : float or dict
        In the form that the units' costs have.
    reliability : float
        With a `relative_error`, that of the worst case.
    optimal : bool
        False if the time ran out before it was proven.

    See Also
    --------
    allocate : The best redundancy allocation.
    CostFront : The best designs over a range of targets.

    Examples
    --------
    >>> catalog = [[msd.Unit("pump", reliability=0.9, cost=2)]]
    >>> msd.allocate(catalog, target=0.995)
    <Allocation: 3 x pump; cost 6, reliability 0.999>
    """

    system: System
    counts: list[dict[str, int]]
    cost: Any
    reliability: float
    optimal: bool

    @property
    def by_resource(self) -> dict[str, float]:
        """The cost as ``{resource: amount}``, whatever its form."""
        return by_resource(self.cost)

    @property
    def summary(self) -> str:
        """The counts, as one line of text."""
        terms = ([f"{n} x {name}" for name, n in counts.items()] for counts in self.counts)
        return ", ".join(map(" + ".join, terms))

    def __repr__(self) -> str:
        costs = ", ".join(f"{name} {amount:g}" for name, amount in self.by_resource.items())
        proof = "" if self.optimal else ", not proven optimal"
        return f"<Allocation: {self.summary}; {costs}, reliability {self.reliability:.9g}{proof}>"


@dataclass(frozen=True, repr=False)
class CostFront:
    """The Pareto front: the designs that no other beats in both cost and reliability.

    Attributes
    ----------
    designs : list of Allocation
        From the cheapest up.
    optimal : bool
        False if the time ran out before the front was complete.

    See Also
    --------
    cost_front : The cheapest design for every target.
    Allocation : One design.

    Examples
    --------
    >>> catalog = [[msd.Unit("pump", reliability=0.9, cost=2)]]
    >>> msd.cost_front(catalog, between=(0.9, 0.999))
    <CostFront: 3 designs, reliability 0.9 to 0.999>
    """

    designs: list[Allocation]
    optimal: bool

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each design."""
        import pandas as pd

        rows = [
            {**d.by_resource, "reliability": d.reliability, "design": d.summary}
            for d in self.designs
        ]
        return pd.DataFrame(rows)

    def plot(self, label: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the highest reliability at each cost."""
        from markovsd.plots import charts

        costs = np.array([next(iter(design.by_resource.values())) for design in self.designs])
        return charts.front(costs, np.array([d.reliability for d in self.designs]), label, ax)

    def __repr__(self) -> str:
        span = f"{self.designs[0].reliability:.9g} to {self.designs[-1].reliability:.9g}"
        return f"<CostFront: {len(self.designs)} designs, reliability {span}>"


def allocate(
    catalog: Any,
    *,
    demand: Any = None,
    target: float | None = None,
    limits: Any = None,
    mixing: bool = False,
    max_units: int = 8,
    t: float | None = None,
    relative_error: float = 0,
    time_limit: float = 60,
) -> Allocation:
    """Find the cheapest design that meets a target, or else the most reliable within the limits.

    The search is exact. If the time runs out first, the result warns and is not `optimal`.

    Parameters
    ----------
    catalog : list of lists of Unit
        The types to choose from, for each subsystem in series. Each has a ``cost``.
    demand : float or Demand, optional
        What each subsystem must deliver. By default one working unit is enough.
    target : float, optional
        The least reliability. Of several resources, the one called ``"cost"`` is minimised.
    limits : float or dict, optional
        The highest cost, or ``{resource: amount}``.
    mixing : bool
        Allow several types in one subsystem.
    max_units : int
        In one subsystem.
    t : float, optional
        The mission time. Units that are repaired count with their availability, by default
        that of the long run.
    relative_error : float
        Design for the worst case of this error in every unit, as `uncertainty` means it.
    time_limit : float
        In seconds.

    Returns
    -------
    Allocation

    See Also
    --------
    cost_front : The cheapest design for every target.
    optimize : The parameters that minimise or maximise a measure.

    Notes
    -----
    This is the redundancy allocation problem for a series-parallel system. It is solved by dynamic
    programming over the subsystems. Partial designs are dropped only if they are dominated, or if a
    bound shows that they cannot win.

    References
    ----------
    Kettelle (1962), "Least-cost allocations of reliability investment", Oper. Res. 10.

    Examples
    --------
    >>> pumps = [msd.Unit("cheap", reliability=0.8, cost=1)]
    >>> pumps += [msd.Unit("good", reliability=0.97, cost=3)]
    >>> motors = [msd.Unit("motor", reliability=0.95, cost=2)]
    >>> msd.allocate([pumps, motors], target=0.99).counts
    [{'cheap': 4}, {'motor': 2}]
    """
    if target is None and limits is None:
        raise ModelError("give a target for the reliability, limits on the resources, or both")
    checked = Catalog(catalog, demand, limits)
    designer = _Designer(checked, mixing, max_units, t, relative_error, time_limit)
    design, proven = designer.best(target)
    if not proven:
        warn(AccuracyWarning("the time ran out, so a better design may exist; raise time_limit"))
    return designer.allocation(design, proven)


def cost_front(
    catalog: Any,
    *,
    between: Sequence[float] = (0.9, 0.999),
    demand: Any = None,
    limits: Any = None,
    mixing: bool = False,
    max_units: int = 8,
    t: float | None = None,
    relative_error: float = 0,
    time_limit: float = 60,
) -> CostFront:
    """Find the cheapest design for every target in a range.

    Parameters
    ----------
    catalog : list of lists of Unit
    between : (float, float)
        The lowest and the highest target.
    demand, limits, mixing, max_units, t, relative_error, time_limit
        As in `allocate`.

    Returns
    -------
    CostFront

    See Also
    --------
    allocate : The best redundancy allocation.

    Notes
    -----
    The search of `allocate` is repeated, each time with a target just above the reliability of the
    last design.

    References
    ----------
    Kettelle (1962), "Least-cost allocations of reliability investment", Oper. Res. 10.

    Examples
    --------
    >>> catalog = [[msd.Unit("pump", reliability=0.9, cost=2)]]
    >>> [design.cost for design in msd.cost_front(catalog).designs]
    [2.0, 4.0, 6.0]
    """
    if np.shape(between) != (2,):
        raise ModelError("between takes the lowest and the highest target")
    lowest, highest = sorted(values.number(end, "between", "between 0 and 1") for end in between)
    checked = Catalog(catalog, demand, limits)
    designer = _Designer(checked, mixing, max_units, t, relative_error, time_limit)
    design: Design | None
    design, proven = designer.best(lowest)
    designs = []
    while design:
        designs.append(designer.allocation(design, proven))
        if design.risk <= _risk_allowed(highest) or not proven:
            break
        design, proven = designer.search.best(design.risk * (1 - 100 * SLACK))
    if not proven:
        warn(AccuracyWarning("the time ran out, so the front is not complete; raise time_limit"))
    return CostFront(designs, proven)


def _risk_allowed(target: float) -> float:
    """Return the unreliability allowed, with a margin so that two units of 0.9 meet 0.99."""
    return (1 - target) * (1 + SLACK) + EPSILON / 2 * (target < 1)


class _Designer:
    """A catalog, prepared for searches with different targets."""

    def __init__(
        self,
        catalog: Catalog,
        mixing: bool,
        max_units: int,
        t: float | None,
        error: float,
        seconds: float,
    ) -> None:
        self.catalog, self.max_units = catalog, values.whole_number(max_units, "max_units")
        if self.max_units > MOST_UNITS:
            raise ModelError(f"max_units is at most {MOST_UNITS}")
        time = None if t is None else values.number(t, "t")
        error = values.number(error, "relative_error", "between 0 and 1")
        levels, weights = catalog.levels()
        types = [catalog.types(units, time, error) for units in catalog.subsystems]
        mixing = values.flag(mixing, "mixing")
        stages = [choices(subsystem, levels, self.max_units, mixing) for subsystem in types]
        self.counts, criteria = zip(*stages, strict=True)
        seconds = values.number(seconds, "time_limit")
        self.search = Search(criteria, weights, catalog.limits, seconds)

    def best(self, target: float | None) -> tuple[Design, bool]:
        """Return the best design and whether that is proven, or say why there is none."""
        resources, risk = self.catalog.resources, None
        if target is not None:
            risk = _risk_allowed(values.number(target, "target", "between 0 and 1"))
            if COST not in resources and len(resources) > 1:
                raise ModelError(f"of {listing(resources)}, call the one to minimise 'cost'")
        design, proven = self.search.best(risk)
        if design:
            return design, proven
        if not proven:
            raise SolverError("the time ran out before any design was found; raise time_limit")
        most_reliable = None if target is None else self.search.best(None)[0]
        if most_reliable is None:
            raise ModelError("no design fits within the limits, with a unit in every subsystem")
        raise ModelError(
            f"the target {target!r} is out of reach: the best design within the limits and "
            f"max_units={self.max_units} has a reliability of {1 - most_reliable.risk:.12g}"
        )

    def allocation(self, design: Design, optimal: bool) -> Allocation:
        """Return a design as the user sees it."""
        counts = [table[pick] for table, pick in zip(self.counts, design.picks, strict=True)]
        named = [
            {unit.name: int(count) for unit, count in zip(types, numbers, strict=True) if count}
            for types, numbers in zip(self.catalog.subsystems, counts, strict=True)
        ]
        costs = dict(zip(self.catalog.resources, design.uses.tolist(), strict=True))
        cost = costs[COST] if self.catalog.plain_costs else costs
        return Allocation(self.catalog.system(counts), named, cost, 1 - design.risk, optimal)
