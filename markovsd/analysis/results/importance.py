"""Each unit's importance, by five measures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import unknown
from markovsd._common.text.display import html_table, text_table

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


MOST_SHOWN = 8  # units that one figure can tell apart


@dataclass(frozen=True, eq=False, repr=False)
class Importance:
    """Five measures, each a dict from a unit's name to a float, or an array over time.

    With Q the probability of system failure, Q1 that with the unit failed and Q0 with it perfect:

    Attributes
    ----------
    birnbaum : dict
        Q1 - Q0.
    criticality : dict
        (Q - Q0) / Q.
    fussell_vesely : dict
        The probability that a minimal cut set with the unit has failed, over Q. For a unit that
        depends on others, or serves a demand, it is the criticality.
    raw, rrw : dict
        The risk achievement worth Q1 / Q, and the risk reduction worth Q / Q0.
    times : array or None

    See Also
    --------
    importance : The importance measures of each unit.
    contributions : Each unit's share of the failures and the down time.

    References
    ----------
    Kuo and Zhu (2012), "Importance Measures in Reliability, Risk, and Optimization", Wiley.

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
        self, kind: str = "criticality", *, log: bool = False, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot one measure of the eight units that matter most: as bars, or over time."""
        from markovsd.plots import charts, curves

        if kind not in KINDS:
            raise unknown("importance measure", kind, KINDS)
        units = getattr(self, kind)
        # Rounded, so that identical units stay in their order.
        peaks = {name: float(f"{np.max(np.nan_to_num(row)):.9g}") for name, row in units.items()}
        shown = {name: units[name] for name in sorted(units, key=lambda n: -peaks[n])[:MOST_SHOWN]}
        if self.times is None:
            ax = charts.bars(shown, KINDS[kind], log, ax)
        else:
            ax = curves.lines(self.times, shown, KINDS[kind], log, ax)
        if len(shown) < len(units):
            ax.set_title(f"the first {len(shown)} of {len(units):,} units", size="medium")
        return ax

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
