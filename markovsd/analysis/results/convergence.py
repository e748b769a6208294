"""Euler's error at several steps."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.text.display import text_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

NEAR = 4  # only errors up to this multiple of the target are used: there the order is about 1


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """Euler's largest error for each of several steps.

    Attributes
    ----------
    steps, errors : array
        From the longest step down.

    See Also
    --------
    convergence : The error of Euler's method against its step.
    compare : Several numerical methods side by side.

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
        """The observed order of convergence between each step and the one before."""
        with np.errstate(all="ignore"):
            return np.append(np.nan, np.diff(np.log(self.errors)) / np.diff(np.log(self.steps)))

    def dt_for(self, error: float) -> float:
        """Return a step, rounded down to two digits, that keeps within this error."""
        wanted = values.number(error, "error", "positive")
        near = self.errors <= NEAR * wanted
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
