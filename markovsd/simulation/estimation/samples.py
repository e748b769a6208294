"""The scores of some runs, and their confidence intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from markovsd._common.arrays import Floats
from markovsd._common.error_estimates import CONFIDENCE

ROUNDING = 1e-12  # relative, of a sum of scores
AT_BOUND = 1 + 1e-9  # a run's score within this ratio of its bound is at the bound
# Of the probability of a miss, for each tail. It is over 2, since the runs so far decide whether
# to make more.
TAIL_DIVISOR = 2.4
LARGEST_SHAPE = 1e15  # of a gamma distribution, beyond which scipy's quantiles fail


@dataclass(frozen=True, eq=False)
class Sample:
    """Some runs' scores by time and channel. The squares are summed in units of the largest."""

    runs: int
    sums: Floats
    squares: Floats
    largest: Floats
    by_run: Floats  # run x time x channel, if the scoring keeps the runs; otherwise empty
    log: Floats  # the rows of the event log, if the scoring has room for them
    work: int
    events: int
    is_complete: bool  # whether every run that was asked for ended, and the log held it all

    def __add__(self, other: "Sample") -> "Sample":
        largest = np.maximum(self.largest, other.largest)
        unit = np.where(largest > 0, largest, 1.0)
        return Sample(
            self.runs + other.runs,
            self.sums + other.sums,
            self.squares * (self.largest / unit) ** 2 + other.squares * (other.largest / unit) ** 2,
            largest,
            np.concatenate([self.by_run, other.by_run]),
            np.concatenate([self.log, other.log]),
            self.work + other.work,
            self.events + other.events,
            self.is_complete and other.is_complete,
        )

    def interval(self, bounds: Floats, unseen: Floats, least: Floats | float = 0.0) -> Floats:
        """Return each score's mean with its lower and upper end, as 3 x time x channel.

        `bounds` is the most that one run can score. These are the gamma intervals of Fay and Feuer
        (1997), Stat. Med. 16: they allow for one more run that scores nothing, and for one as large
        as the largest, or as `unseen` if none has scored. So they hold for skewed scores too.
        """
        means = self.sums / self.runs
        means = np.where(np.abs(means - bounds) < ROUNDING * means, bounds, means)
        relative = means / np.where(self.largest > 0, self.largest, 1.0)
        variance = np.maximum(self.squares / self.runs - relative**2, 0.0) / max(self.runs - 1, 1)
        tail = (1 - CONFIDENCE) / TAIL_DIVISOR
        student = special.stdtrit(max(self.runs - 1, 1), tail) / special.ndtri(tail)  # for few runs
        spread = student * self.largest * np.sqrt(variance)
        # A score that is nearly always at its bound is skewed the other way.
        flipped = (means > bounds / 2) & (self.largest <= bounds * AT_BOUND)
        small = np.where(flipped, np.maximum(bounds - means, 0.0), means)
        extra = np.where(flipped, bounds, np.maximum(self._next_largest(unseen), least)) / self.runs
        fewer = small / self.runs * (unseen > 0)
        low = _gamma_quantile(small - fewer, np.hypot(spread, fewer), tail)
        high = _gamma_quantile(small + extra, np.hypot(spread, extra), 1 - tail)
        low, high = np.where(flipped, [np.maximum(bounds - high, 0.0), bounds - low], [low, high])
        return np.array([means, np.minimum(low, means), np.maximum(high, means)])

    def _next_largest(self, unseen: Floats) -> Floats:
        """Return what one more run may score. Where few have scored, all may have been small."""
        with np.errstate(invalid="ignore"):
            growth = (1 - CONFIDENCE) ** -(self.largest / self.sums)
        return np.maximum(np.fmin(self.largest * growth, unseen), self.largest)


def _gamma_quantile(mean: Floats, sd: Floats, share: float) -> Floats:
    with np.errstate(all="ignore"):
        shape = np.minimum((mean / sd) ** 2, LARGEST_SHAPE)
        return np.where(shape > 0, mean * (special.gammaincinv(shape, share) / shape), mean)
