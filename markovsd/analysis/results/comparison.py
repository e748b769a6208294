"""Several methods' solutions of one model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.text.display import html_table, text_table
from markovsd.analysis.results.levels import Levels
from markovsd.analysis.results.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


PRINTED = 11  # the number of times in a printed table


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One model solved by several methods.

    Attributes
    ----------
    solutions : dict
        A `Solution` for each method.
    reference : str
        The most exact of the methods.
    errors : dict
        Each method's largest difference from the reference, in any state at any time.

    See Also
    --------
    compare : Several numerical methods side by side.
    Solution : The probability of each state over time.

    Examples
    --------
    >>> comparison = msd.compare(msd.example("standby-generator"), [10, 30], dt=0.25)
    >>> comparison.reference, round(comparison.errors["euler"], 5)
    ('expm', 0.00034)
    """

    solutions: dict[str, Solution]
    reference: str
    errors: dict[str, float]
    _quantity: str | None  # "reliability" or "availability"; None with no down state

    @property
    def times(self) -> Floats:
        """The times asked for."""
        return self.solutions[self.reference].times

    def series(self, states: Any) -> tuple[str, dict[str, Floats]]:
        """Return the name of the probability of some states, and its values by method."""
        if states is None and self._quantity:
            return self._quantity, {name: s.up for name, s in self.solutions.items()}
        reference = self.solutions[self.reference]
        if isinstance(reference, Levels):
            states = next(iter(reference.series(None))) if states is None else states
            title = str(states)
        else:
            states = reference.states[0] if states is None else states
            title = f"P({states})"
        return title, {name: run.probability_of(states) for name, run in self.solutions.items()}

    @property
    def quantity_errors(self) -> dict[str, float]:
        """Each method's largest difference from the reference in the quantity that is printed."""
        series = self.series(None)[1]
        exact = series[self.reference]
        return {name: float(np.abs(row - exact).max(initial=0.0)) for name, row in series.items()}

    def to_frame(self, states: Any = None) -> "pd.DataFrame":
        """Return the probability of some states, by default of being up, by time and method."""
        import pandas as pd

        quantity, series = self.series(states)
        return pd.DataFrame(series, pd.Index(self.times, name="t")).rename_axis(columns=quantity)

    def plot(self, states: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the values of `to_frame`, above each method's largest error at each time."""
        from markovsd.plots import accuracy

        exact = self.solutions[self.reference].probabilities
        errors = {
            name: np.abs(solution.probabilities - exact).max(axis=1, initial=0.0)
            for name, solution in self.solutions.items()
            if name != self.reference
        }
        return accuracy.comparison(self.times, *self.series(states), errors, self.reference, ax)

    def table(self, count: int = PRINTED) -> tuple[str, list[list[str]]]:
        """Return the quantity's name, and rows of text for `count` times and the errors."""
        quantity, series = self.series(None)
        shown = np.unique(np.linspace(0, len(self.times) - 1, count).round().astype(int))
        rows = [["t", *series]]
        for row in shown if len(self.times) else ():
            rows.append([f"{self.times[row]:g}", *(f"{s[row]:.12g}" for s in series.values())])
        part = "stock" if isinstance(self.solutions[self.reference], Levels) else "state"
        for place, errors in ("this column", self.quantity_errors), (f"any {part}", self.errors):
            cells = ["reference" if m == self.reference else f"{e:.1e}" for m, e in errors.items()]
            rows.append([f"error in {place}", *cells])
        return quantity, rows

    def __repr__(self) -> str:
        quantity, rows = self.table()
        return f"{quantity}\n{text_table(rows)}"

    def _repr_html_(self) -> str:
        quantity, rows = self.table()
        return html_table(quantity, rows[0], rows[1:])
