"""The probability of each state, over time or in the long run."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd._common.text.display import ROWS, html_table
from markovsd.markov.core import StateSpace

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


MOST_LINES = 12  # curves that one figure can tell apart


@dataclass(frozen=True, eq=False, repr=False)
class _ByState:
    """Probabilities whose last axis is the states."""

    probabilities: Floats
    _space: StateSpace
    _sides: dict[str, Floats]  # the probabilities of "up" and of "down"

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order of the probabilities."""
        return tuple(self._space.names)

    @property
    def up(self) -> Floats:
        """The probability of being up, even if a state or a label is called "up"."""
        return self._sides["up"]

    @property
    def down(self) -> Floats:
        """The probability of being down, even if a state or a label is called "down"."""
        return self._sides["down"]

    def __contains__(self, key: object) -> bool:
        named = isinstance(key, str) and (key in self._sides or key in self._space.labels)
        return named or self._space.has(key)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._space.names)

    def probability_of(self, key: Any) -> Floats:
        side = isinstance(key, str) and key in self._sides and key not in self._space.labels
        if side and not self._space.has(key):
            return self._sides[key]
        return np.asarray(self.probabilities[..., self._space.select(key)].sum(axis=-1))

    def series(self, keys: Iterable[Any] | None, most: int = MOST_LINES) -> dict[str, Floats]:
        """Return the probabilities to plot: those asked for, or else the most probable states."""
        if keys is not None:
            listed = keys if isinstance(keys, list) else [keys]
            return {str(key): self.probability_of(key) for key in listed}
        peaks = np.atleast_2d(self.probabilities).max(axis=0, initial=0.0)
        count = most - (len(peaks) > most)
        shown = np.sort(np.argsort(-peaks, kind="stable")[:count]).tolist()
        series = {str(self._space.names[i]): self.probabilities[..., i] for i in shown}
        if len(peaks) > count:
            others = np.delete(self.probabilities, shown, axis=-1).sum(axis=-1)
            series[f"{len(peaks) - count:,} other states"] = others
        return series

    def _columns(self) -> "pd.Index[Any]":
        import pandas as pd

        return pd.Index(self.states, name="state", tupleize_cols=False)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(_ByState):
    """The probability of each state at each time.

    Index it with a state, a label or a list of them. ``"up"`` and ``"down"`` serve as
    labels too, unless the model has its own of that name. For a `StockFlow`, the states are the
    stocks and the probabilities their levels; a flow, an auxiliary or a parameter serves too.

    Attributes
    ----------
    times : array
    states : tuple
    probabilities : array
        Time by state.
    method : str
    error : float
        An estimate of the largest error of any probability.

    See Also
    --------
    solve : The probability of each state over time.
    SteadyState : The probability of each state in the long run.

    Examples
    --------
    >>> solution = msd.solve(msd.example("standby-generator"), [0, 30])
    >>> solution[["S1", "S2", "S3"]].round(4)
    array([1.    , 0.8826])
    """

    times: Floats
    method: str
    error: float
    _scalar: bool
    _quantity: ClassVar[str] = "probability"
    _parts: ClassVar[str] = "states"

    def __getitem__(self, key: Any) -> Any:
        return float(self.probability_of(key)[0]) if self._scalar else self.probability_of(key)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each time and a column for each state."""
        import pandas as pd

        return pd.DataFrame(self.probabilities, pd.Index(self.times, name="t"), self._columns())

    def plot(
        self,
        states: Any = None,
        *,
        stacked: bool = False,
        log: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot a list of states or labels; by default the twelve most probable states."""
        from markovsd.plots import curves

        if stacked and log:
            raise ModelError("a stack has no log scale; choose one of them")
        if stacked:
            return curves.stack(self.times, self.series(states), self._quantity, ax)
        return curves.lines(self.times, self.series(states), self._quantity, log, ax)

    def __repr__(self) -> str:
        size = f"{len(self.probabilities):,} times, {self.probabilities.shape[1]:,} {self._parts}"
        return f"<Solution: {size}, {self.method}, error {self.error:.0e}>"

    def _repr_html_(self) -> str:
        series = self.series(None)
        rows = np.column_stack([self.times, *series.values()])[: ROWS + 1]
        cells = ([f"{number:.6g}" for number in row] for row in rows)
        return html_table(repr(self)[1:-1], ["t", *series], cells)


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState(_ByState):
    """The probability of each state in the long run. It is indexed like a `Solution`.

    Attributes
    ----------
    states : tuple
    probabilities : array

    See Also
    --------
    steady_state : The probability of each state in the long run.
    Solution : The probability of each state over time.

    Examples
    --------
    >>> msd.steady_state(msd.example("standby-generator"))["S4"]
    1.0
    """

    def __getitem__(self, key: Any) -> float:
        return float(self.probability_of(key))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each state."""
        import pandas as pd

        return pd.DataFrame({"probability": self.probabilities}, self._columns())

    def plot(self, states: Any = None, *, log: bool = False, ax: "Axes | None" = None) -> "Axes":
        """Plot a bar for each listed state or label; by default the twelve most probable."""
        from markovsd.plots import charts

        bars = {name: float(probability) for name, probability in self.series(states).items()}
        return charts.bars(bars, "long-run probability", log, ax)

    def __repr__(self) -> str:
        series = self.series(None)
        width = max(map(len, series))
        return "\n".join(f"{name:{width}}  {value:.10g}" for name, value in series.items())
