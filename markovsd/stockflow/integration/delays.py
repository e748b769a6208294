"""The history of the inputs of fixed delays, for the adaptive methods."""

import heapq
import math
from bisect import bisect_right

import numpy as np
from numpy.polynomial import chebyshev

from markovsd._common.arrays import Floats

NODES = chebyshev.chebpts1(9)
SHARES = (NODES + 1) / 2  # of a step, at which the inputs are read
_FIT = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
MAX_PASSES = 6  # through a delay that are tracked: each makes a kink smoother by one derivative


class DelayLines:
    """Keeps the inputs as a polynomial for each step: Bellman's method of steps."""

    def __init__(self, lags: Floats, before: Floats, start: float) -> None:
        self.lags, self.before, self.start = lags, before, start
        self._starts: list[float] = []
        self._pieces: list[tuple[float, Floats]] = []
        self._kinks: list[tuple[float, int]] = []  # a heap of times, each with its count of passes
        self.span = start, start  # of the smooth interval that is being solved

    def record(self, first: float, last: float, inputs: Floats) -> None:
        """Keep a step's inputs, read at the `SHARES`."""
        self._starts.append(first)
        self._pieces.append((last - first, _FIT @ inputs))

    def outputs(self, time: float) -> Floats:
        """Return the output of each delay. At a jump, take the side of the current interval."""
        found = self.before.copy()
        margin = self._time_resolution(time) / 2
        inside = max(min(time, self.span[1] - margin), self.span[0] + margin)
        for number, lag in enumerate(self.lags.tolist()):
            if place := bisect_right(self._starts, inside - lag):
                length, weights = self._pieces[place - 1]
                share = min(max((time - lag - self._starts[place - 1]) / length, -1e-3), 1.001)
                found[number] = chebyshev.chebval(2 * share - 1, weights[:, number])
        return found

    def begin(self, time: float, end: float, switched: bool) -> float:
        """Start a smooth interval, and return its end: the next kink in a delay's output."""
        passes = 0 if switched else MAX_PASSES
        while self._kinks and self._kinks[0][0] <= time + self._time_resolution(time):
            passes = min(passes, heapq.heappop(self._kinks)[1])
        for lag in set(self.lags.tolist()) if passes < MAX_PASSES else ():
            heapq.heappush(self._kinks, (time + lag, passes + 1))
        stop = self._kinks[0][0] if self._kinks else math.inf
        self.span = time, stop if stop < end - self._time_resolution(end) else end
        return self.span[1]

    def jumps(self, inputs: Floats) -> bool:
        """Return whether these inputs differ from the last that were kept."""
        last = self._pieces[-1][1].sum(axis=0) if self._pieces else self.before
        return not np.allclose(inputs, last, rtol=1e-10, atol=0)

    def propagate_jump(self, time: float) -> None:
        """Record a jump in an input, which reappears in the output after the delay."""
        for lag in set(self.lags.tolist()):
            heapq.heappush(self._kinks, (time + lag, 0))
        self.span = time, min(self.span[1], time + float(self.lags.min()))

    def _time_resolution(self, time: float) -> float:
        shortest = float(self.lags.min(initial=1e300))
        return 1e-12 * (abs(time) + abs(self.start) + shortest * len(self.lags))
