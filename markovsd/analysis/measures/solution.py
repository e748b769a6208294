"""The probability of each state, over time and in the long run."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import error_estimates, values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.display import ROWS, html_table
from markovsd._common.errors import ModelError, SolverError
from markovsd.analysis.routes import chain
from markovsd.analysis.routes.choice import AnyModel, as_markov, options_of
from markovsd.markov.chain import Chain
from markovsd.markov.core import StateSpace
from markovsd.markov.phased import Phased
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import segments
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure
from markovsd.solvers.transient.problem import TOLERANCE, Options

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_LINES = 12


@dataclass(frozen=True, eq=False, repr=False)
class _ByState:
    """Probabilities whose last axis is the states."""

    probabilities: Floats
    _space: StateSpace
    _sides: dict[str, Floats]  # the chances of "up" and of "down"

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order of the probabilities."""
        return tuple(self._space.names)

    def __contains__(self, key: object) -> bool:
        named = isinstance(key, str) and (key in self._sides or key in self._space.labels)
        return named or self._space.has(key)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._space.names)

    def _probability(self, key: Any) -> Floats:
        side = isinstance(key, str) and key in self._sides and key not in self._space.labels
        if side and not self._space.has(key):
            return self._sides[key]
        return np.asarray(self.probabilities[..., self._space.select(key)].sum(axis=-1))

    def _series(self, keys: Iterable[Any] | None, most: int = MOST_LINES) -> dict[str, Floats]:
        """Return the chances to plot: those asked for, or else the likeliest states."""
        if keys is not None:
            listed = keys if isinstance(keys, list) else [keys]
            return {str(key): self._probability(key) for key in listed}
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
    labels too, unless the model has its own of that name.

    Attributes
    ----------
    times : array
    states : tuple
    probabilities : array
        Time by state.
    method : str
    error : float
        An estimate of the largest error of any probability.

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

    def __getitem__(self, key: Any) -> Any:
        return float(self._probability(key)[0]) if self._scalar else self._probability(key)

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
        """Plot a list of states or labels; by default the twelve likeliest states."""
        from markovsd.plots import curves

        if stacked and log:
            raise ModelError("a stack has no log scale; choose one of them")
        if stacked:
            return curves.stack(self.times, self._series(states), ax)
        return curves.lines(self.times, self._series(states), "probability", log, ax)

    def __repr__(self) -> str:
        times, states = self.probabilities.shape
        return (
            f"<Solution: {times:,} times, {states:,} states, {self.method}, error {self.error:.0e}>"
        )

    def _repr_html_(self) -> str:
        series = self._series(None)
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

    Examples
    --------
    >>> msd.steady_state(msd.example("standby-generator"))["S4"]
    1.0
    """

    def __getitem__(self, key: Any) -> float:
        return float(self._probability(key))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each state."""
        import pandas as pd

        return pd.DataFrame({"probability": self.probabilities}, self._columns())

    def plot(self, states: Any = None, *, log: bool = False, ax: "Axes | None" = None) -> "Axes":
        """Plot a bar for each of a list of states or labels; by default the twelve likeliest."""
        from markovsd.plots import charts

        bars = {name: float(probability) for name, probability in self._series(states).items()}
        return charts.bars(bars, "long-run probability", log, ax)

    def __repr__(self) -> str:
        series = self._series(None)
        width = max(map(len, series))
        return "\n".join(
            f"{name:{width}}  {probability:.10g}" for name, probability in series.items()
        )


def solve(
    model: AnyModel,
    times: Any,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Return the probability of each state at each time.

    Parameters
    ----------
    model : Chain, Phased, block or System
        A block diagram is converted with `to_markov`, with up to 16 phases for a fitted time.
    times : float or array
        In any order.
    method : {"auto", "euler", "ode", "expm", "uniformization", "krylov"}
        ``"euler"`` steps stocks and flows, ``"ode"`` is scipy's ``solve_ivp``, and ``"expm"``
        the matrix exponential. The last two are for large sparse chains.
    dt : float, optional
        Euler's step. By default at most a thousandth of the last time, and a safe one.
    tolerance : float
        The relative error allowed. Euler's error follows from `dt` instead.

    Returns
    -------
    Solution

    Examples
    --------
    >>> chain = msd.example("standby-generator")
    >>> round(msd.solve(chain, 30, method="euler", dt=0.25)["S4"], 6)
    0.117491
    """
    options = options_of(method, dt, tolerance)
    return solved(as_markov(model), values.times_array(times), options)


def solved(model: Chain | Phased, given: Floats, options: Options) -> Solution:
    if given.ndim > 1:
        raise ModelError(f"times must be a number or a flat list, not of shape {given.shape}")
    process, times = model.process(), given.ravel()
    answer = segments.evaluate(process, times, None, options)
    if answer.method != "euler" and answer.relative > options.tolerance:
        with error_estimates.watched(options.tolerance):
            error_estimates.note(
                answer.relative,
                f"method {answer.method!r} resolves probabilities to {answer.absolute:.0e}, "
                f"which is coarse for the rarest states; {answer.second_opinion}",
            )
    error = (
        _error_of(answer.values, process, times) if answer.method == "euler" else answer.absolute
    )
    downs = np.array([segment.down for segment in process.segments])
    down = downs[0] if len(downs) == 1 else downs[process.locate(times)[1]]
    sides = _sides(answer.values, down)
    return Solution(
        answer.values, _space(model), sides, times, answer.method, error, not given.ndim
    )


def _error_of(stepped: Floats, process: PiecewiseChain, times: Floats) -> float:
    """Measure Euler's error, since a run at half the step can understate it."""
    try:
        exact = segments.evaluate(process, times, None, Options())
    except SolverError:
        return math.inf
    return float(np.abs(stepped - exact.values).max(initial=0.0) + exact.absolute)


def steady_state(model: AnyModel, *, tolerance: float = TOLERANCE) -> SteadyState:
    """Return the limit of the probabilities from the initial state.

    For a mission that repeats, it is their mean over a cycle.

    Parameters
    ----------
    model : Chain, Phased, block or System
    tolerance : float
        The relative error allowed.

    Returns
    -------
    SteadyState

    Examples
    --------
    >>> msd.steady_state(msd.Unit("pump", failure=0.01, repair=0.09))
    pump: running  0.9
    pump: repair   0.1
    """
    markov, options = as_markov(model), options_of(tolerance=tolerance)
    with error_estimates.watched(tolerance):
        settled = horizon.steady_state(markov.process(), options)
        if settled.loop is None:
            return SteadyState(
                settled.start, _space(markov), _sides(settled.start, settled.segments[0].down)
            )
        each = np.eye(settled.size)
        rewards = [
            RewardStructure(np.column_stack([each, ~segment.down, segment.down]))
            for segment in settled.segments
        ]
        means = chain.steady_state_mean(settled, rewards, options)
    return SteadyState(means[:-2], _space(markov), {"up": means[-2], "down": means[-1]})


def _space(model: Chain | Phased) -> StateSpace:
    return model.core.space if isinstance(model, Chain) else model.space


def _sides(probabilities: Floats, down: Mask) -> dict[str, Floats]:
    up = probabilities.sum(axis=-1, where=~down)
    return {"up": up, "down": probabilities.sum(axis=-1, where=down)}
