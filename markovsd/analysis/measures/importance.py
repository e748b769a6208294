"""Which units matter most."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.display import html_table, text_table
from markovsd._common.errors import ModelError, quote, unknown
from markovsd.analysis.routes.choice import ask_diagram, options_of
from markovsd.analysis.routes.modular import DiagramRoute
from markovsd.rbd.combinatorial import integrals
from markovsd.rbd.combinatorial.decomposition import View
from markovsd.rbd.combinatorial.influence import influences
from markovsd.rbd.model.blocks import Block, Leaf, Unit
from markovsd.rbd.model.system import System, as_system
from markovsd.solvers.transient.problem import TOLERANCE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

KINDS = {
    "birnbaum": "Birnbaum importance",
    "criticality": "criticality importance",
    "fussell_vesely": "Fussell-Vesely importance",
    "raw": "risk achievement worth",
    "rrw": "risk reduction worth",
}
MOST_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Importance:
    """Five measures, each a dict from a unit's name to a float, or an array over time.

    With Q the chance of system failure, Q1 that with the unit failed and Q0 with it perfect:

    Attributes
    ----------
    birnbaum : dict
        Q1 - Q0.
    criticality : dict
        (Q - Q0) / Q.
    fussell_vesely : dict
        The chance that a minimal cut set with the unit has failed, over Q. For a unit that
        depends on others, or serves a demand, it is the criticality.
    raw, rrw : dict
        The risk achievement worth Q1 / Q, and the risk reduction worth Q / Q0.
    times : array or None

    Examples
    --------
    >>> fans = msd.Parallel(msd.Unit("fan", reliability=0.9).copies(2))
    >>> msd.importance(fans)
    unit  birnbaum  criticality  fussell_vesely  raw  rrw
    fan1  0.1       1            1               10   inf
    fan2  0.1       1            1               10   inf
    """

    birnbaum: dict[str, Any]
    criticality: dict[str, Any]
    fussell_vesely: dict[str, Any]
    raw: dict[str, Any]
    rrw: dict[str, Any]
    times: Floats | None

    def to_frame(self) -> "pd.DataFrame":
        """Return a column for each measure and a row for each unit, or each time and unit."""
        import pandas as pd

        index = pd.Index(list(self.birnbaum), name="unit")
        if self.times is not None:
            index = pd.MultiIndex.from_product([pd.Index(self.times, name="t"), index])
        columns = {kind: np.array([*getattr(self, kind).values()]).T.ravel() for kind in KINDS}
        return pd.DataFrame(columns, index)

    def plot(
        self, kind: str = "birnbaum", *, log: bool = False, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot one measure of the twelve units that matter most: as bars, or over time."""
        from markovsd.plots import charts, curves

        if kind not in KINDS:
            raise unknown("importance measure", kind, KINDS)
        units = getattr(self, kind)
        # Rounded, so that like units stay in their order.
        peaks = {name: float(f"{np.max(np.nan_to_num(own)):.9g}") for name, own in units.items()}
        shown = {name: units[name] for name in sorted(units, key=lambda n: -peaks[n])[:MOST_SHOWN]}
        if self.times is None:
            return charts.bars(shown, KINDS[kind], log, ax)
        return curves.lines(self.times, shown, KINDS[kind], log, ax)

    def _rows(self) -> list[list[str]]:
        return [
            [name, *(f"{np.ravel(getattr(self, kind)[name])[-1]:.6g}" for kind in KINDS)]
            for name in self.birnbaum
        ]

    def _caption(self) -> str:
        return "" if self.times is None else f"at t = {self.times[-1]:g}"

    def __repr__(self) -> str:
        return f"{self._caption()}\n{text_table([['unit', *KINDS], *self._rows()])}".lstrip()

    def _repr_html_(self) -> str:
        return html_table(self._caption(), ["unit", *KINDS], self._rows())


def importance(
    model: Block | System,
    t: Any = None,
    *,
    measure: Any = "reliability",
    tolerance: float = TOLERANCE,
) -> Importance:
    """Return how much each unit matters to the reliability or the availability.

    Parameters
    ----------
    model : block or System
    t : float or array, optional
        Left out, it means the long run for the availability.
    measure : `reliability` or `availability`, or its name
    tolerance : float
        The relative error allowed.

    Returns
    -------
    Importance

    Examples
    --------
    >>> result = msd.importance(msd.example("bridge"), 500)
    >>> round(result.birnbaum["A"], 4), round(result.birnbaum["C"], 4)
    (0.2891, 0.0841)
    """
    asked = str(getattr(measure, "__name__", measure))
    name = asked.removeprefix("un")
    if name not in ("reliability", "availability"):
        raise ModelError(
            f"importance is to the reliability or the availability, not to {quote(asked)}; "
            "for any other measure, use sensitivity"
        )
    view: View = (
        "first_passage" if name == "reliability" else "steady_state" if t is None else "transient"
    )
    given, system = values.times_array(0 if t is None else t, "t"), as_system(model)
    if not given.size:
        raise ModelError("importance needs at least one time")
    names: list[str] = []

    def question(route: DiagramRoute) -> Floats:
        if view == "first_passage" and t is None and route.life_scales():
            raise ModelError("give a time t, or measure=availability for the long run")
        down, units = _probabilities(route, view, given.ravel())
        names[:] = dict.fromkeys([*system.units, *units])
        critical, anyway, caused, in_cut = np.stack([units[unit] for unit in names], axis=1)
        return np.array(
            [critical, caused / down, in_cut / down, (anyway + critical) / down, down / anyway]
        )

    results = ask_diagram(system, question, options_of(tolerance=tolerance))
    rows = results if given.ndim else results[..., 0].tolist()
    measures = {
        kind: dict(zip(names, row, strict=True)) for kind, row in zip(KINDS, rows, strict=True)
    }
    return Importance(**measures, times=given.ravel() if given.ndim else None)


def _probabilities(
    route: DiagramRoute, view: View, times: Floats
) -> tuple[Floats, dict[str, Floats]]:
    """Return Q, and for each unit Q1 - Q0, Q0, Q - Q0 and the chance of a failed cut set."""
    decomposition = route.decomposition(view)
    whole, names = decomposition.whole(with_hazard=False), list[str]()

    def independent(times: Floats) -> Floats:
        blocks = {atom: iter(own) for atom, own in decomposition.blocks.items()}
        rows = [whole.at(times).down]
        names.clear()
        for part, (critical, anyway, in_cut) in influences(whole, times):
            block = next(blocks[part]) if part in blocks and route.system.demand is None else None
            if isinstance(block, Leaf):
                down = part.at(times).down
                rows += [critical, anyway, critical * down, in_cut * down]
                names.append(block.name)
        return np.column_stack(rows)

    if view == "steady_state":
        table = integrals.steady_state_mean(whole, independent, route.options.tolerance)[:, None]
    else:
        table = independent(times).T
    down, units = table[0], dict(zip(names, table[1:].reshape(-1, 4, len(times)), strict=True))
    for name in (name for name in route.system.units if name not in units):
        failed, perfect = (
            _down_with(route, view, times, name, probability) for probability in (0, 1)
        )
        units[name] = np.array([failed - perfect, perfect, down - perfect, down - perfect])
    return down, units


def _down_with(
    route: DiagramRoute, view: View, times: Floats, name: str, reliability: int
) -> Floats:
    """Return Q with one unit failed for good, or perfect."""
    system, leaf = route.system, route.system.units[name]
    best = None if leaf.full_capacity == np.inf else leaf.full_capacity
    fixed = Unit(name, reliability=reliability, capacity=best, places=leaf.places)
    causes = [
        cause.replace(units=others)
        for cause in system.common_causes
        if (others := [unit for unit in cause.units if unit != name])
    ]
    block = system.block.map_leaves(lambda leaf: fixed if leaf.name == name else leaf)
    route = replace(route, system=system.replace(block=block, common_causes=causes))
    if view == "steady_state":
        return route.long_run("down")
    return (
        route.first_failure("down", times, 0.0)
        if view == "first_passage"
        else route.point("down", times)
    )
