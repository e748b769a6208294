"""The discrete-time chain of uniformization, and the test that it has converged."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from markovsd._common.arrays import EPSILON, NEGLIGIBLE, Floats
from markovsd._common.workers import cores
from markovsd.solvers.numerics import kernels
from markovsd.solvers.numerics.rates import Rates

ENTRIES_PER_PART = 300_000  # fewer take less time than passing them to a thread


@dataclass(frozen=True, eq=False)
class QuasiStationary:
    """A distribution that keeps its shape while it drains into the absorbing states."""

    live: Floats
    absorbed: Floats
    gain: Floats  # of each absorbing state in the next step
    loss: float  # the share of the live probability that leaves in a step
    error: float


class UniformizedChain:
    """Steps vectors through I + R / uniformization_rate, forwards in time or backwards."""

    def __init__(
        self, rates: Rates, uniformization_rate: float, pool: Executor, backwards: bool = False
    ) -> None:
        self.rates, self.uniformization_rate, self.pool = rates, uniformization_rate, pool
        self.matrix = kernels.unsigned(rates.columns.tocsr() if backwards else rates.columns)
        self.stay = (uniformization_rate - rates.exits) / uniformization_rate
        parts = max(1, min(64, rates.entries // ENTRIES_PER_PART))
        self.threads = min(cores(), parts)
        work = self.matrix[0] + 4 * np.arange(rates.size + 1)
        self.bounds = np.searchsorted(work, np.linspace(0, int(work[-1]), parts + 1)).tolist()

    def run(self, vectors: Floats, weights: Floats, steps: int) -> Floats:
        """Step through the rows of `vectors` cyclically, and return the weighted sums."""
        scale = 1 / self.uniformization_rate
        jump = partial(kernels.jump, self.matrix, self.stay, scale, vectors, weights)
        sums = np.zeros((len(self.bounds) - 1, steps, len(weights)))
        if len(sums) == 1:
            jump(sums[0], 0, self.rates.size, 0)
            return np.asarray(sums[0])

        def work(step: int, parts: Iterator[int]) -> None:
            for part in parts:
                jump(sums[part, step : step + 1], self.bounds[part], self.bounds[part + 1], step)

        # The threads take parts from one iterator, so a slow thread does not delay the others.
        for step in range(steps):
            parts = iter(range(len(sums)))
            helpers = [self.pool.submit(work, step, parts) for _ in range(self.threads - 1)]
            work(step, parts)
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        return np.asarray(sums.sum(axis=0))

    def advance(self, vector: Floats, steps: int) -> Floats:
        """Return a vector after some steps."""
        vectors = np.stack([vector, vector])
        self.run(vectors, np.empty((0, len(vector))), steps)
        return np.asarray(vectors[steps % 2])

    def quasi_stationary(
        self, before: Floats, after: Floats, done: int, remaining: float, tolerance: float
    ) -> QuasiStationary | None:
        """Return the quasi-stationary distribution if the distribution provably stays on it.

        If one step multiplies every live state by a factor between a and b, then so does
        each later step, the matrix being non-negative (Collatz and Wielandt). So the
        spread of the factors, times the steps that remain, bounds the change of shape. A
        slow mode shows in that spread or is too slow to matter.
        """
        live = self.rates.exits > 0
        seen = live & (np.maximum(before, after) > NEGLIGIBLE)
        with np.errstate(divide="ignore"):
            factors = after[seen] / before[seen]
        spread = float(np.ptp(factors)) + EPSILON if seen.any() else 0.0
        if not spread * min(remaining, 10 * done) <= tolerance:
            return None
        if spread * remaining > tolerance:
            # Rounding hides a mode this slow, so show instead that there is none.
            remaining = 10 * done if self._mixes_within(after * live, done) else math.inf
            if spread * remaining > tolerance:
                return None
        gain = (self.rates.columns.T @ after) * ~live / self.uniformization_rate
        mass = float(after[live].sum())
        loss = float(gain.sum()) / mass if mass else 0.0
        return QuasiStationary(after * live, after * ~live, gain, loss, spread * remaining)

    def _mixes_within(self, distribution: Floats, steps: int) -> bool:
        """Return whether every transient state reaches the most probable one about equally often.

        That is Doeblin's condition: within this many steps, the distribution then becomes nearly
        independent of the initial state.
        """
        backwards = UniformizedChain(self.rates, self.uniformization_rate, self.pool, True)
        live = self.rates.exits > 0
        mode = np.arange(len(live)) == distribution.argmax()
        alive = backwards.advance(live.astype(float), steps)
        arrived = backwards.advance(mode.astype(float), steps)
        relevant = (distribution > 0) & (alive > 0)
        probabilities = arrived[relevant] / alive[relevant]
        return bool(len(probabilities) and probabilities.min() > 0.5 * probabilities.max())
