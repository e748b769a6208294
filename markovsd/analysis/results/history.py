"""One simulated run, event by event."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SYSTEM = "system"
MOST_SHOWN = 60  # units whose time lines fit in one figure


class Change(NamedTuple):
    """The state and the capacity of a unit or of the system, from a time on."""

    time: float
    unit: str
    state: Hashable
    up: bool
    capacity: float


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """What each unit and the system did in one simulated run.

    Attributes
    ----------
    until : float

    See Also
    --------
    history : One simulated run, event by event.
    simulate : Monte Carlo estimates of the reliability and the availability.

    Examples
    --------
    >>> run = msd.history(msd.Unit("pump", failure=msd.Fixed(90), repair=msd.Fixed(10)), 150)
    >>> run.to_frame().query("unit == 'pump'")[["time", "state"]].values.tolist()
    [[0.0, 'running'], [90.0, 'repair'], [100.0, 'running']]
    """

    until: float
    _changes: tuple[Change, ...]

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each start and each change: the time, the unit, and its new state."""
        import pandas as pd

        frame = pd.DataFrame(self._changes, columns=Change._fields)
        return frame.drop(columns="capacity") if not np.isfinite(frame["capacity"]).all() else frame

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a time line for the system and for each unit, or for those that change most."""
        from markovsd.plots import time_lines

        lines = defaultdict(list)
        for change in self._changes:
            lines[change.unit].append((change.time, str(change.state), change.up))
        system, *units = sorted(lines, key=lambda name: name != self._system)
        drawn = {system, *sorted(units, key=lambda name: -len(lines[name]))[:MOST_SHOWN]}
        shown = {name: lines[name] for name in (system, *units) if name in drawn}
        return time_lines.states(shown, self.until, ax)

    @property
    def _system(self) -> str:
        """The system's name, which is the last to be given its state at the start."""
        return list(dict.fromkeys(change.unit for change in self._changes))[-1]

    def __repr__(self) -> str:
        return f"<History: {len(self._changes):,} changes up to {self.until:g}>"
