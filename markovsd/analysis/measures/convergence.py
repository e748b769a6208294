"""How Euler's error falls with its step."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.display import text_table
from markovsd._common.errors import ModelError
from markovsd.analysis.measures.solution import solved
from markovsd.analysis.routes.choice import AnyModel, as_markov, options_of
from markovsd.solvers.transient import euler
from markovsd.solvers.transient.segments import evaluate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

HALVINGS = 7


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """Euler's largest error for each of several steps.

    Attributes
    ----------
    steps, errors : array
        From the longest step down.

    Examples
    --------
    >>> study = msd.convergence(msd.example("standby-generator"), 30, steps=[1, 0.5])
    >>> study.orders.round(1)
    array([nan,  1.])
    """

    steps: Floats
    errors: Floats

    @property
    def orders(self) -> Floats:
        """The power of the step with which the error fell to each row from the one before."""
        with np.errstate(all="ignore"):
            return np.append(np.nan, np.diff(np.log(self.errors)) / np.diff(np.log(self.steps)))

    def dt_for(self, error: float) -> float:
        """Return a step, rounded down to two digits, that keeps within this error."""
        wanted = values.number(error, "error", "positive")
        near = self.errors <= 4 * wanted
        near[-1] = True
        slope = float(np.max(self.errors[near] / self.steps[near]))
        step = min(wanted / slope, self.steps[0]) if slope else self.steps[0]
        digit = 10.0 ** (np.floor(np.log10(step)) - 1)
        return float(f"{np.floor(step / digit * (1 + 1e-12)) * digit:.2g}")

    def to_frame(self) -> "pd.DataFrame":
        """Return the error and the order by step."""
        import pandas as pd

        columns = {"error": self.errors, "order": self.orders}
        return pd.DataFrame(columns, pd.Index(self.steps, name="dt"))

    def plot(self, error: float | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the error against the step, and mark the step for a wanted error."""
        from markovsd.plots import accuracy

        mark = None if error is None else (self.dt_for(error), error)
        return accuracy.convergence(self.steps, self.errors, mark, ax)

    def __repr__(self) -> str:
        rows = zip(self.steps, self.errors, self.orders, strict=True)
        cells = [
            (f"{dt:g}", f"{e:.2e}", f"{order:.2f}".replace("nan", "")) for dt, e, order in rows
        ]
        return text_table([("dt", "error", "order"), *cells])


def convergence(
    model: AnyModel, times: Any, *, steps: Iterable[float] | None = None
) -> Convergence:
    """Measure Euler's error against the exact solution, for shorter and shorter steps.

    Parameters
    ----------
    model : Chain, Phased, block or System
    times : float or array
        The error is the largest in any state at any of these.
    steps : sequence of float, optional
        By default a safe step, halved seven times.

    Returns
    -------
    Convergence

    Examples
    --------
    >>> msd.convergence(msd.example("standby-generator"), range(0, 31, 5)).dt_for(1e-4)
    0.052
    """
    markov, given = as_markov(model), values.times_array(times).ravel()
    if not given.any():
        raise ModelError("convergence needs a time after zero")
    if steps is None:
        segments = markov.process().segments
        longest = min(
            euler.default_step(segment.rates, 0.0, given.max(), 20) for segment in segments
        )
        steps = longest / 2.0 ** np.arange(HALVINGS + 1)
    lengths = np.unique(values.times_array(steps, "steps"))[::-1]
    if not len(lengths):
        raise ModelError("convergence needs at least one step")
    exact = solved(markov, given, options_of()).probabilities
    process = markov.process()
    stepped = (evaluate(process, given, None, options_of("euler", dt)).values for dt in lengths)
    return Convergence(lengths, np.array([np.abs(levels - exact).max() for levels in stepped]))
