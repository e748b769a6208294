"""The distribution of what a system delivers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Capacity:
    """The distribution of what a system delivers.

    Attributes
    ----------
    levels : array
        In increasing order.
    probabilities : array
        By level; for several times, by time and level.
    times : array or None

    See Also
    --------
    capacity : The distribution of the capacity.
    unserved_demand : The expected shortfall below the demand.

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> msd.capacity(pumps)
    <Capacity: 3 levels from 0 to 100, mean 90>
    """

    levels: Floats
    probabilities: Floats
    times: Floats | None

    @property
    def mean(self) -> Any:
        """The expected capacity."""
        mean = self.probabilities @ self.levels
        return mean if mean.ndim else float(mean)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each level, with a column for each time if there are several."""
        import pandas as pd

        several = self.times is not None and self.times.ndim
        columns = pd.Index(self.times, name="t") if several else ["probability"]
        return pd.DataFrame(self.probabilities.T, pd.Index(self.levels, name="capacity"), columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the probability of delivering at least each level."""
        from markovsd.plots import charts

        at_least = np.atleast_2d(self.probabilities)[:, ::-1].cumsum(axis=1)[:, ::-1]
        names = ["long run"] if self.times is None else [f"t = {t:g}" for t in self.times.ravel()]
        return charts.exceedance(self.levels, dict(zip(names, at_least, strict=True)), ax)

    def __repr__(self) -> str:
        mean = f", mean {self.mean:g}" if self.probabilities.ndim == 1 else ""
        span = f"from {self.levels[0]:g} to {self.levels[-1]:g}"
        return f"<Capacity: {len(self.levels):,} levels {span}{mean}>"
