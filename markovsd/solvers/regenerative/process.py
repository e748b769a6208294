"""A chain with clocks, as the solvers and the simulator take it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd.solvers.numerics.connectivity import reachable
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.numerics.rates import Rates, VaryingRates


class RandomTime(Protocol):
    """A distribution of time with no steps, except perhaps at zero."""

    @property
    def kinks(self) -> list[float]:
        """The ages after zero at which the density is not smooth."""

    @property
    def total_hazard(self) -> float:
        """The limit of the cumulative hazard, which is finite if some of the times never end."""

    def curve(self, ages: Floats) -> Curve:
        """Return the cumulative hazard and the hazard."""

    def age_at(self, cumulative_hazards: Floats) -> Floats:
        """Return the ages at which the cumulative hazard has these values."""

    def expectation(self) -> float:
        """Return the mean, which may be inf."""


ClockTime: TypeAlias = float | RandomTime  # a number is a fixed time


class TimedArcs(NamedTuple):
    """The edges that clocks set off. In one state, fixed times that tie fire in this order.

    A state has a clock if one of its arcs does, and the probabilities of those add up to 1.
    """

    sources: Integers
    targets: Integers
    clocks: Integers
    probabilities: Floats


class ClockedRewards(NamedTuple):
    """Amounts that are never negative, with a column for each quantity."""

    by_state: Floats  # for each unit of time, with what the state's rates earn by their passages
    by_arc: Floats  # at each passage of a timed arc


@dataclass(frozen=True, eq=False)
class ClockedChain:
    """Rates, and clocks that keep running while the chain moves among the states that have them.

    A clock starts afresh after it fires, and on entry from a state that does not have it. A state
    with a clock of time zero is vanishing. No cycle consists of vanishing states alone.
    """

    rates: Rates | VaryingRates
    times: tuple[ClockTime, ...]  # by clock
    arcs: TimedArcs
    start: Floats
    down: Mask

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.start)

    @property
    def varying(self) -> bool:
        """Whether any rate changes with time."""
        return isinstance(self.rates, VaryingRates)

    @cached_property
    def links(self) -> Rates:
        """A chain with a rate of 1 wherever this one has a rate or a possible timed arc."""
        possible = self.arcs.probabilities > 0
        ends = np.hstack([self.rates.ends(), np.array(self.arcs[:2])[:, possible]]).astype(int)
        return Rates.linking(self.size, ends[0], ends[1])

    @property
    def recovers(self) -> bool:
        """Whether anything leads from a down state to an up state."""
        sources, targets = self.links.ends()
        return bool((self.down[sources] & ~self.down[targets]).any())

    @property
    def is_random(self) -> bool:
        """Whether a rate, a random time or a choice of states can be met."""
        reached = reachable(self.links, self.start > 0)
        met = reached[self.arcs.sources]
        has_rate = reached[self.rates.ends()[0]].any()
        has_choice = np.append(self.start, self.arcs.probabilities[met]) % 1 > 0
        has_time = any(not isinstance(self.times[c], float) for c in self.arcs.clocks[met].tolist())
        return bool(has_rate or has_choice.any() or has_time)

    @cached_property
    def scales(self) -> list[float]:
        """The time scales: the clocks' typical times, and the extreme mean times of the rates."""
        spans = [typical_time(time) for time in self.times]
        if isinstance(self.rates, VaryingRates):
            spans.append(self.rates.first_transition_time())
        elif (exits := self.rates.exits).any():
            spans += [1 / exits.max(), 1 / exits[exits > 0].min()]
        return [span for span in spans if span]

    def until_failure(self) -> "ClockedChain":
        """Return the chain in which a down state is never left. The states keep their numbers."""
        rates = self.rates.merged(np.arange(self.size), self.size, ~self.down)
        kept = ~self.down[self.arcs.sources]
        return replace(self, rates=rates, arcs=TimedArcs._make(part[kept] for part in self.arcs))

    def readings(self, *quantities: str) -> ClockedRewards:
        """Return the rewards of "up", "down" and "flow", the frequency of failures."""
        failures = self.down[self.arcs.targets] & ~self.down[self.arcs.sources]
        by_state = {
            "up": ~self.down,
            "down": self.down,
            "flow": self.rates.at(0).crossing(self.down),
        }
        return ClockedRewards(
            np.column_stack([by_state[name] for name in quantities]).astype(float),
            np.outer(failures, [name == "flow" for name in quantities]).astype(float),
        )

    def state_rewards(self, weights: Floats) -> ClockedRewards:
        """Return rewards that only the states earn, given as state x quantity."""
        return ClockedRewards(weights, np.zeros((len(self.arcs.sources), weights.shape[1])))


def typical_time(time: ClockTime) -> float:
    """Return a fixed time, or the age by which a random one has probably ended."""
    if isinstance(time, float):
        return time
    return float(time.age_at(np.array([min(1.0, time.total_hazard / 2)]))[0])


def may_be_zero(time: ClockTime) -> bool:
    """Tell whether a random time can be exactly zero, as a normal one can."""
    return not isinstance(time, float) and bool(time.curve(np.zeros(1)).down[0] > 0)
