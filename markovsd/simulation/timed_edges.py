"""What the edges of a chain with clocks allow, whatever the times that are drawn."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovsd._common.arrays import Floats, Int64s, Integers, Mask
from markovsd.simulation.data.state import SAME_INSTANT
from markovsd.solvers.numerics.connectivity import components, reachable
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.regenerative.process import (
    ClockedChain,
    ClockTime,
    TimedArcs,
    may_be_zero,
    typical_time,
)

EXTREME_HAZARDS = np.array([1e-300, 690.0])  # cumulative: each tail is then as good as empty


@dataclass(frozen=True, eq=False)
class TimedEdges:
    """A chain's timed arcs in *rows*: one for each clock of each state, in the order of ties."""

    chain: ClockedChain

    @cached_property
    def _rows(self) -> dict[tuple[int, int], int]:
        arcs = self.chain.arcs
        pairs = dict.fromkeys(zip(arcs.sources.tolist(), arcs.clocks.tolist(), strict=True))
        return {pair: row for row, pair in enumerate(sorted(pairs, key=lambda pair: pair[0]))}

    @cached_property
    def states(self) -> Integers:
        """The state of each row."""
        return np.array([state for state, _ in self._rows], dtype=int)

    @cached_property
    def clocks(self) -> Integers:
        """The clock of each row."""
        return np.array([clock for _, clock in self._rows], dtype=int)

    @cached_property
    def rows(self) -> Integers:
        """The row of each arc."""
        pairs = zip(self.chain.arcs.sources.tolist(), self.chain.arcs.clocks.tolist(), strict=True)
        return np.array([self._rows[pair] for pair in pairs], dtype=int)

    @cached_property
    def first_rows(self) -> Int64s:
        """The first row of each state, and then the number of rows."""
        return np.searchsorted(self.states, np.arange(self.chain.size + 1))

    def _by_clock(self, function: Callable[[ClockTime], Any]) -> NDArray[Any]:
        """Return a function of each clock's time. Equal times are evaluated once."""
        values = {time: function(time) for time in set(self.chain.times)}
        return np.array([values[time] for time in self.chain.times])

    @cached_property
    def _limits(self) -> Floats:
        """The shortest and the longest time of each row."""
        return self._by_clock(_limits)[self.clocks]

    @cached_property
    def speeds(self) -> Floats:
        """One over each row's typical time, or 0 if that is zero."""
        return self._by_clock(lambda time: 1 / (typical_time(time) or math.inf))[self.clocks]

    def lacks_moment(self, order: int) -> bool:
        """Tell whether the stay in a state with no rates has a tail too heavy for a moment."""
        by_row = self._by_clock(_tail_power)[self.clocks]
        by_state = np.bincount(self.states, by_row, self.chain.size)
        has_no_rate = self.chain.rates.at(0).exits == 0
        return bool((self.is_reachable & has_no_rate & (by_state > 0) & (by_state <= order)).any())

    @cached_property
    def is_vanishing(self) -> Mask:
        """The states that have a time of zero."""
        return self.any_row(self._limits[:, 1] == 0)

    @cached_property
    def _is_kept(self) -> Mask:
        """The rows whose clock may be running already when their state is entered."""
        arcs, running = self.chain.arcs, defaultdict[int, set[int]](set)
        for state, clock in self._rows:
            running[state].add(clock)
        sources, targets = self.chain.rates.ends()
        moves = np.hstack([arcs[:3], [sources, targets, np.full(len(sources), -1)]])
        kept = {
            (target, clock)
            for source, target, fired in moves.T.tolist()
            for clock in running[source] & running[target] - {fired}
        }
        return np.array([pair in kept for pair in self._rows], dtype=bool)

    @cached_property
    def may_fire(self) -> Mask:
        """The rows whose clock is not sure to end after another of its state."""
        may_fire = np.ones(len(self.states), dtype=bool)
        for state in np.flatnonzero(np.diff(self.first_rows) > 1):
            rows = np.arange(*self.first_rows[state : state + 2])
            shortest, longest = self._limits[rows].T
            first = np.argmax(longest <= longest.min() * SAME_INSTANT)
            may_win = self._is_kept[rows] | (shortest * SAME_INSTANT < longest[first])
            may_fire[rows] = (rows == rows[first]) | (may_win & (longest[first] > 0))
        return may_fire

    @cached_property
    def is_possible(self) -> Mask:
        """The arcs that are not ruled out."""
        return self.may_fire[self.rows] & (self.chain.arcs.probabilities > 0)

    def links(self, leaving: Mask | None = None) -> Rates:
        """Return a chain with a rate wherever a transition is not ruled out, from some states."""
        arcs, ends = self.chain.arcs, np.array(self.chain.rates.ends())
        ends = ends[:, ~self.is_vanishing[ends[0]]]
        ends = np.hstack([ends, np.array(arcs[:2])[:, self.is_possible]]).astype(int)
        sources, targets = ends if leaving is None else ends[:, leaving[ends[0]]]
        return Rates.linking(self.chain.size, sources, targets)

    @cached_property
    def is_reachable(self) -> Mask:
        """The states that a run may reach."""
        return reachable(self.links(), self.chain.start > 0)

    @cached_property
    def is_lasting(self) -> Mask:
        """The states in a class that is never left."""
        return components(self.links())[1]

    @property
    def is_safe(self) -> Mask:
        """Those of them that are up."""
        return self.is_lasting & ~self.chain.down

    @property
    def may_stay_up(self) -> bool:
        """Whether the mean lifetime may be infinite, in a chain that stays down."""
        is_endless = np.array(
            [not isinstance(t, float) and t.expectation() == math.inf for t in self.chain.times]
        )
        # A clock with no finite mean holds the chain only if no other way leads out of its states.
        arcs, is_held = self.chain.arcs, np.zeros(self.chain.size, dtype=bool)
        if is_endless.any():
            others = TimedArcs._make(part[~is_endless[arcs.clocks]] for part in arcs)
            is_held = TimedEdges(replace(self.chain, arcs=others)).is_safe
        return bool(((self.is_safe | is_held) & self.is_reachable).any())

    @property
    def surely_may_stay_up(self) -> bool:
        """Whether such a chain never fails with a probability that is certainly positive."""
        if not (self.is_reachable & self.chain.down).any():
            return True
        if self.chain.varying:  # a rate may be zero whenever its state is occupied
            return False
        is_bounded = np.array([isinstance(t, float) or bool(t.kinks) for t in self.chain.times])
        depends_on_ages = self.any_row(self._is_kept & is_bounded[self.clocks])
        reached = reachable(self.links(~depends_on_ages), self.chain.start > 0)
        return bool((reached & self.is_safe).any())

    def at_once_from(self, states: Mask) -> Mask:
        """Return some states, and those that may follow them at the same instant."""
        sources, targets = np.array(self.chain.arcs[:2])[:, self._is_instant]
        links = Rates.linking(self.chain.size, sources, targets)
        return reachable(links, states)

    @cached_property
    def _is_instant(self) -> Mask:
        """The arcs whose time is zero with a positive probability."""
        with np.errstate(all="ignore"):
            by_clock = self._by_clock(lambda time: time == 0 or may_be_zero(time))
        return np.asarray(self.is_possible & by_clock[self.chain.arcs.clocks])

    @property
    def moves_at_zero(self) -> bool:
        """Whether a transition may come at time zero."""
        return bool(self.chain.start[self.chain.arcs.sources[self._is_instant]].any())

    def follows_fixed_time(self, chosen: Mask) -> bool:
        """Tell whether any of some arcs may be taken at the instant at which a fixed time ends."""
        arcs = self.chain.arcs
        is_fixed = np.array([isinstance(time, float) and time > 0 for time in self.chain.times])
        ending = self.is_possible & is_fixed[arcs.clocks] & self.is_reachable[arcs.sources]
        passed = self.at_once_from(np.isin(np.arange(self.chain.size), arcs.targets[ending]))
        return bool((chosen & (ending | (self._is_instant & passed[arcs.sources]))).any())

    @cached_property
    def leaving_speeds(self) -> Floats:
        """Roughly the rate at which its clocks lead out of each state."""
        arcs = self.chain.arcs
        shares = arcs.probabilities * self.is_possible * (arcs.sources != arcs.targets)
        speeds = np.bincount(arcs.sources, shares * self.speeds[self.rows], self.chain.size)
        return speeds.astype(float)

    def any_row(self, chosen: Mask) -> Mask:
        """Return the states that have any of some rows."""
        return np.bincount(self.states[chosen], minlength=self.chain.size) > 0


def _tail_power(time: ClockTime) -> float:
    """Return a in a survival of t ** -a, as measured where it is about 1e-9. It may be inf."""
    if isinstance(time, float) or time.total_hazard < math.inf:
        return math.inf
    earlier, later = time.age_at(np.array([20.0, 21.0]))
    return round(1 / math.log(later / earlier), 3) if later > earlier > 0 else math.inf


def _limits(time: ClockTime) -> tuple[float, float]:
    if isinstance(time, float):
        return time, time
    with np.errstate(all="ignore"):
        shortest, longest = time.age_at(EXTREME_HAZARDS)
    is_endless = time.total_hazard < math.inf or math.isnan(longest)
    return float(np.nan_to_num(shortest)), math.inf if is_endless else float(longest)


def stopped_when_safe(chain: ClockedChain) -> ClockedChain:
    """Return the chain that stands still once it has failed or never can, so that each run ends."""
    is_safe = TimedEdges(chain.until_failure()).is_safe
    return replace(replace(chain, down=chain.down | is_safe).until_failure(), down=chain.down)


def restarted_at_failure(chain: ClockedChain) -> ClockedChain:
    """Return the chain that begins anew soon after each failure, so that its lifetimes repeat."""
    lifetime, starts = chain.until_failure(), np.flatnonzero(chain.start)
    sources, targets = (part.ravel() for part in np.meshgrid(np.flatnonzero(chain.down), starts))
    added = sources, targets, np.full(len(sources), len(chain.times)), chain.start[targets]
    arcs = TimedArcs._make(map(np.append, lifetime.arcs, added))
    return replace(lifetime, times=(*chain.times, float(min(chain.scales, default=1.0))), arcs=arcs)
