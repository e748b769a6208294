"""The shares of simulated runs that were up."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import unknown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


MEASURES = ("reliability", "availability")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The shares of simulated runs that were up, with confidence intervals.

    The intervals are Clopper and Pearson's, which hold also where no run failed.

    Attributes
    ----------
    times, reliability, availability : array
    reliability_interval, availability_interval : (array, array)
        The lower and the upper ends.
    confidence : float
    runs, events : int

    See Also
    --------
    simulate : Monte Carlo estimates of the reliability and the availability.
    history : One simulated run, event by event.
    explain : Any measure with its interval and its method.

    Examples
    --------
    >>> result = msd.simulate(msd.Unit("valve", failure=1e-12), 1, runs=1000, seed=1)
    >>> result.reliability, round(result.reliability_interval[0], 4)
    (1.0, 0.9963)
    """

    times: Floats
    reliability: Any
    availability: Any
    reliability_interval: tuple[Any, Any]
    availability_interval: tuple[Any, Any]
    confidence: float
    runs: int
    events: int

    def _band(self, measure: str) -> list[Floats]:
        if measure not in MEASURES:
            raise unknown("simulated measure", measure, MEASURES)
        parts = getattr(self, measure), *getattr(self, f"{measure}_interval")
        return [np.ravel(part) for part in parts]

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each time."""
        import pandas as pd

        columns = {
            measure + suffix: part
            for measure in MEASURES
            for suffix, part in zip(("", "_low", "_high"), self._band(measure), strict=True)
        }
        return pd.DataFrame(columns, pd.Index(self.times, name="t"))

    def plot(self, measure: Any = "reliability", *, ax: "Axes | None" = None) -> "Axes":
        """Plot the reliability or the availability, with its interval as error bars."""
        from markovsd.plots import curves

        name = getattr(measure, "__name__", measure)
        label = f"simulated, {100 * self.confidence:g} % interval"
        return curves.error_bars(self.times, self._band(name), label, name, ax)

    def __repr__(self) -> str:
        return (
            f"<Simulation: {self.runs:,} runs, {self.events:,} events, {len(self.times):,} times>"
        )
