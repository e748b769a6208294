"""What a batch of simulated runs leaves behind."""

from dataclasses import dataclass

import numpy as np

from markovsd._common.arrays import Floats, Mask


@dataclass
class Tally:
    """Counts, by the first of the sorted `times` at which they show, of changes of fate."""

    times: Floats
    events: int = 0

    def __post_init__(self) -> None:
        self.first_failures, self.changes = np.zeros((2, len(self.times) + 1), dtype=np.int64)

    def record(self, clocks: Floats, was_down: Mask, is_down: Mask, ever_down: Mask) -> None:
        """Count what changed at each run's clock, and bring `ever_down` up to date."""
        changed = np.flatnonzero(was_down != is_down)
        slots = np.searchsorted(self.times, clocks[changed] * (1 - 1e-13))
        falls = is_down[changed]
        np.add.at(self.changes, slots, np.where(falls, 1, -1))
        np.add.at(self.first_failures, slots[falls & ~ever_down[changed]], 1)
        ever_down |= is_down
