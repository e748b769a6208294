"""A generator matrix, held as its off-diagonal rates so that nothing is ever subtracted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from markovsd._common.arrays import Floats, Integers, Mask

# Up to this many states a dense array costs less than scipy.sparse's bookkeeping.
SMALL = 64
MIN_TIME = 1e-280  # the search for a negligible start ends here, before underflow
EARLIEST_SHARE = 1e-30  # of the horizon, down to which a large early rate is looked for


@dataclass(frozen=True, eq=False)
class Rates:
    """Constant rates: ``matrix[i, j]`` from state i to state j, with a zero diagonal.

    The matrix is dense for a small chain. Otherwise it is compressed by columns, since
    the sparse methods all gather what flows into a state.
    """

    matrix: Any

    @classmethod
    def from_arcs(cls, size: int, sources: Integers, targets: Integers, values: Floats) -> "Rates":
        """Add up parallel arcs; drop loops and zeros."""
        if size <= SMALL:
            cells = np.bincount(sources * size + targets, values, size * size).astype(float)
            cells[:: size + 1] = 0.0
            return cls(cells.reshape(size, size))
        real = (sources != targets) & (values != 0)
        if not real.all():
            sources, targets, values = sources[real], targets[real], values[real]
        ends = sources.astype(np.int32, copy=False), targets.astype(np.int32, copy=False)
        return cls(sparse.csc_array((values, ends), shape=(size, size)))

    @classmethod
    def linking(cls, size: int, sources: Integers, targets: Integers) -> "Rates":
        """Give each arc a rate of 1, where only the connections matter."""
        return cls.from_arcs(size, sources, targets, np.ones(len(sources)))

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.matrix.shape[0])

    @property
    def small(self) -> bool:
        """Whether the matrix is dense."""
        return isinstance(self.matrix, np.ndarray)

    @cached_property
    def exits(self) -> Floats:
        """The total rate out of each state."""
        return np.asarray(self.matrix @ np.ones(self.size))

    @cached_property
    def fastest(self) -> float:
        """The largest total rate out of a state."""
        return float(self.exits.max())

    @cached_property
    def columns(self) -> sparse.csc_array:
        """The matrix, compressed by columns."""
        return sparse.csc_array(self.matrix) if self.small else self.matrix

    @property
    def entries(self) -> int:
        """How many numbers one product with the generator reads."""
        return int(self.matrix.size) + self.size

    def dense(self) -> Floats:
        """Return the matrix as an array."""
        return np.asarray(self.matrix if self.small else self.matrix.toarray())

    def arcs(self) -> tuple[Integers, Integers, Floats]:
        """Return the sources, targets and values of the positive rates."""
        if self.small:
            sources, targets = np.nonzero(self.matrix)
            return sources, targets, self.matrix[sources, targets]
        cells = self.matrix.tocoo(copy=False)
        return cells.row, cells.col, cells.data

    def ends(self) -> tuple[Integers, Integers]:
        """Return the sources and the targets of the arcs."""
        return self.arcs()[:2]

    def generator(self) -> sparse.csr_array:
        """Return R, with its diagonal."""
        return sparse.csr_array(self.columns - sparse.diags_array(self.exits))

    def derivative(self, probabilities: Floats) -> Floats:
        """Return inflow minus outflow."""
        return np.asarray(self._inflow @ probabilities - self.exits * probabilities)

    @cached_property
    def _inflow(self) -> Any:
        return self.matrix.T

    def crossing(self, into: Mask) -> Floats:
        """Return each state's total rate into a set of states; zero inside the set."""
        return np.where(into, 0.0, self.matrix @ into.astype(float))

    def merged(self, groups: Integers, size: int, leaving: Mask) -> "Rates":
        """Renumber the states by `groups`, keeping the arcs out of the `leaving` states."""
        sources, targets, values = self.arcs()
        kept = leaving[sources]
        return Rates.from_arcs(size, groups[sources[kept]], groups[targets[kept]], values[kept])

    def within(self, closed: Mask) -> "Rates":
        """Return the chain restricted to a closed set of states."""
        if closed.all():
            return self
        return self.merged(np.cumsum(closed) - 1, int(closed.sum()), closed)

    def at(self, time: float) -> "Rates":
        """Return these same rates, as `VaryingRates.at` would."""
        return self

    def later(self, delay: float) -> "Rates":
        """Return these same rates, as `VaryingRates.later` would."""
        return self


@dataclass(frozen=True, eq=False)
class VaryingRates:
    """Rates that change with time, smoothly but for steps at `breaks`.

    `values` gives each arc's checked rate at a time. `sample` gives, unchecked and for many
    times at once, a row for each different rate that changes.
    """

    size: int
    sources: Integers
    targets: Integers
    values: Callable[[float], Floats]
    sample: Callable[[Floats], Floats]
    breaks: tuple[float, ...] = ()

    def at(self, time: float) -> Rates:
        """Return the rates at a time."""
        return Rates.from_arcs(self.size, self.sources, self.targets, self.values(time))

    def ends(self) -> tuple[Integers, Integers]:
        """Return the sources and the targets of the arcs, whatever their rates."""
        return self.sources, self.targets

    def later(self, delay: float) -> "VaryingRates":
        """Return the rates on a clock that starts `delay` later."""
        breaks = tuple(time - delay for time in self.breaks if time > delay)
        values, sample = lambda t: self.values(t + delay), lambda t: self.sample(t + delay)
        return replace(self, values=values, sample=sample, breaks=breaks)

    def merged(self, groups: Integers, size: int, leaving: Mask) -> "VaryingRates":
        """Renumber the states by `groups`, keeping the arcs out of the `leaving` states."""
        kept = leaving[self.sources]
        sources, targets = groups[self.sources[kept]], groups[self.targets[kept]]
        return VaryingRates(
            size, sources, targets, lambda t: self.values(t)[kept], self.sample, self.breaks
        )

    def first_transition_time(self) -> float:
        """Return the first power of ten at which a transition has become likely."""
        times = (10.0**power for power in range(-30, 31))
        return next((time for time in times if time * self.at(time).fastest >= 1), 1.0)

    def negligible_start(self, horizon: float, tolerance: float) -> float:
        """Return a time before which transitions are negligible, compared with those by `horizon`.

        Integrators start there, and so never meet a hazard that is infinite at zero.
        """
        time, start, cumulative_hazard = horizon, horizon, np.zeros(len(self.sources))
        # Search well below the first such time, in case a rate is large only earlier still.
        while time > MIN_TIME and (time >= start or time > EARLIEST_SHARE * horizon):
            latest = time * self.values(time)
            cumulative_hazard = np.maximum(cumulative_hazard, np.minimum(latest, 1.0))
            if time > tolerance * horizon or np.any(latest > tolerance * cumulative_hazard):
                start = time * 1e-2
            time *= 1e-2
        return start
