"""Several methods side by side."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.display import html_table, text_table
from markovsd._common.errors import ModelError, held_warnings, warn
from markovsd.analysis.measures.solution import Solution, solved
from markovsd.analysis.routes.choice import AnyModel, as_markov, options_of
from markovsd.solvers.transient.problem import TOLERANCE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

DENSE_LIMIT = 1500  # states, beyond which the exponential is applied without being formed
PRINTED = 11  # times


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

    Examples
    --------
    >>> comparison = msd.compare(msd.example("standby-generator"), [10, 30], dt=0.25)
    >>> comparison.reference, round(comparison.errors["euler"], 5)
    ('expm', 0.00034)
    """

    solutions: dict[str, Solution]
    reference: str
    errors: dict[str, float]
    _quantity: str | None  # what the chance of being up is called; None with no down state

    @property
    def times(self) -> Floats:
        """The times asked for."""
        return self.solutions[self.reference].times

    def _series(self, states: Any) -> tuple[str, dict[str, Floats]]:
        if states is None and self._quantity:
            return self._quantity, {name: s._sides["up"] for name, s in self.solutions.items()}
        if states is None:
            states = self.solutions[self.reference]._space.names[0]
        return f"P({states})", {name: s._probability(states) for name, s in self.solutions.items()}

    def to_frame(self, states: Any = None) -> "pd.DataFrame":
        """Return the chance of some states, by default of being up, by time and method."""
        import pandas as pd

        quantity, series = self._series(states)
        return pd.DataFrame(series, pd.Index(self.times, name="t")).rename_axis(columns=quantity)

    def plot(self, states: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the same, above a panel of each method's largest error at each time."""
        from markovsd.plots import accuracy

        exact = self.solutions[self.reference].probabilities
        errors = {
            name: np.abs(solution.probabilities - exact).max(axis=1)
            for name, solution in self.solutions.items()
            if name != self.reference
        }
        return accuracy.comparison(self.times, *self._series(states), errors, self.reference, ax)

    def _table(self, count: int = PRINTED) -> tuple[str, list[list[str]]]:
        quantity, series = self._series(None)
        shown = np.unique(np.linspace(0, len(self.times) - 1, count).round().astype(int))
        rows = [["t", *series]]
        for row in shown if len(self.times) else ():
            rows.append([f"{self.times[row]:g}", *(f"{s[row]:.12g}" for s in series.values())])
        errors = [
            "reference" if m == self.reference else f"{e:.1e}" for m, e in self.errors.items()
        ]
        return quantity, [*rows, ["error", *errors]]

    def __repr__(self) -> str:
        quantity, rows = self._table()
        return f"{quantity}\n{text_table(rows)}"

    def _repr_html_(self) -> str:
        quantity, rows = self._table()
        return html_table(quantity, rows[0], rows[1:])


def compare(
    model: AnyModel,
    times: Any,
    *,
    methods: Iterable[str] = ("euler", "ode", "expm"),
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Comparison:
    """Solve a model by several methods, and measure how far they differ.

    Beyond 1,500 states, ``"expm"`` stands for the quickest sparse form of the exponential.

    Parameters
    ----------
    model : Chain, Phased, block or System
    times : float or array
    methods : sequence of str
        As in `solve`.
    dt : float, optional
        Euler's step.
    tolerance : float
        The relative error allowed to the other methods.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> chain = msd.example("standby-generator")
    >>> msd.compare(chain, [30], methods=["euler", "expm"], dt=0.25)
    reliability
    t      euler           expm
    30     0.882508616984  0.882571187239
    error  1.1e-04         reference
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise ModelError("compare needs at least one method")
    options = {name: options_of(name, dt if name == "euler" else None, tolerance) for name in names}
    markov, given = as_markov(model), values.times_array(times)
    process = markov.process()
    if "expm" in options and process.size > DENSE_LIMIT and not process.varying:
        options["expm"] = options_of("auto", None, tolerance)
    solutions, held = {}, {}
    for name, own in options.items():
        with held_warnings() as held[name]:
            solutions[name] = solved(markov, given, own)
    doubts = {name: max(solution.error, tolerance) for name, solution in solutions.items()}
    reference = min(doubts, key=lambda name: (name == "euler", doubts[name], name != "expm"))
    for name in {"euler", reference} & held.keys():  # the others' errors are the very result
        for warning in held[name]:
            warn(warning)
    exact = solutions[reference].probabilities
    errors = {
        name: float(np.abs(s.probabilities - exact).max(initial=0)) for name, s in solutions.items()
    }
    fails = any(segment.down.any() for segment in process.segments)
    quantity = "availability" if process.recovers else "reliability"
    return Comparison(solutions, reference, errors, quantity if fails else None)
