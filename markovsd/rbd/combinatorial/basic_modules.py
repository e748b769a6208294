"""The modules that are not split further: a unit, or a chain."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import Floats, Mask, log
from markovsd._common.errors import ModelError, quote
from markovsd.distributions.lifetimes import Exponential, Lifetime, Weibull
from markovsd.distributions.standard_form import lifetime, typical_age
from markovsd.rbd.combinatorial.modules import SECONDS_PER_TIME, Module, normalized, since
from markovsd.rbd.model.units import Unit
from markovsd.solvers.numerics.curve import CERTAIN_FAILURE, Curve
from markovsd.solvers.regenerative import over_time
from markovsd.solvers.regenerative.embedded import EmbeddedChain
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import state_measures
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure
from markovsd.solvers.transient.problem import Options

LARGEST_HAZARD = 700.0  # cumulative; beyond it the survival probability underflows
# Cumulative hazards that span a lifetime from its early failures to its far tail, for quadrature.
KNOT_HAZARDS = (1e-3, 0.1, 1, 4, 12, 40)
KINKED_PERIODS = 4  # fixed times in a row, after which the kinks are too smooth to matter


class Output(NamedTuple):
    """Capacity levels in increasing order, and their probabilities by level and time."""

    levels: Floats
    probabilities: Floats


class BasicModule(Module):
    """A module that is not split further. By default it delivers all `capacity` or nothing."""

    capacity = math.inf
    method = "the closed form of a lifetime"  # as `explain` names it
    title = "the system"

    def output(self, times: Floats) -> Output:
        """Return the distribution of its capacity at each time."""
        curve = self.at(times)
        return Output(np.array([0.0, self.capacity]), np.array([curve.down, curve.up]))

    def permanent_capacity(self) -> float:
        """Return the largest capacity that it may deliver forever."""
        return self.capacity if self.may_never_fail() else 0.0

    def drops(self, times: Floats) -> dict[tuple[float, float], Floats]:
        """Return the frequency of falling from each level to each lower one."""
        return {(self.capacity, 0.0): self.at(times).flow}


class WrappedModule(BasicModule):
    """A structure that counts as one basic module."""

    def __init__(self, module: Module) -> None:
        self.children = [module]

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the structure's curve."""
        return self.children[0].at(times, waited)


class DelayedFailure(BasicModule):
    """A lifetime that is extended by a fixed ride-through time."""

    method = "a lifetime and its ride-through"

    def __init__(self, module: Module, time: float) -> None:
        self.children, self.time = [module], time

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the inner curve, shifted by the ride-through time."""
        earlier = self.children[0].at(np.maximum(times - self.time, 0.0))
        return Curve(*(np.where(times < self.time, 0.0, part) for part in earlier))

    @property
    def scales(self) -> list[float]:
        """The inner time scales, and the ride-through time."""
        return [*self.children[0].scales, self.time]

    @cached_property
    def kinks(self) -> list[float]:
        """The time, and the lifetime's kinks after it."""
        return [self.time + kink for kink in (0.0, *self.children[0].kinks)]


class UnitLifetime(BasicModule):
    """A unit up to its first failure."""

    def __init__(self, unit: Unit) -> None:
        self.unit, self.distribution = unit, lifetime(unit.failure or 0.0)
        self.capacity = unit.full_capacity

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the curve, given the duty cycle, the initial age and any ageing in standby."""
        unit = self.unit
        running = times * unit.duty_cycle
        if waited is not None and unit.dormant:
            cumulative_hazard, hazard = self._after_waiting(running, waited, lifetime(unit.dormant))
        elif unit.age:
            cumulative_hazard, hazard = since(self.distribution.curve, unit.age, running)
        else:
            cumulative_hazard, hazard = self.distribution.curve(running)
        if failed := float(unit.initial_failure_probability):
            at_start = -math.log1p(-failed) if failed < 0.5 else -log(unit.reliability)
            cumulative_hazard = cumulative_hazard + at_start
        hazard = hazard * unit.duty_cycle if unit.duty_cycle else np.zeros_like(hazard)
        return Curve(np.minimum(cumulative_hazard, CERTAIN_FAILURE), hazard)

    def may_never_fail(self) -> bool:
        """Return whether it may work at time zero and then never fail."""
        return self.unit.may_never_fail and self.unit.reliability != 0

    @cached_property
    def seconds_per_time(self) -> float:
        """The cost of one evaluation. Special functions cost more, and their inverses most."""
        if isinstance(self.distribution, Exponential | Weibull):
            return SECONDS_PER_TIME
        return SECONDS_PER_TIME * (8 if self.unit.dormant else 2)

    def never_failing_probability(self) -> float:
        """Return the probability that a unit which ages never fails."""
        if self.distribution.total_hazard == math.inf:
            return 0.0
        survives = math.exp(self._initial_hazard[0] - self.distribution.total_hazard)
        return (1 - float(self.unit.initial_failure_probability)) * survives

    @property
    def _initial_hazard(self) -> Floats:
        """The cumulative hazard at the unit's initial age."""
        age = self.unit.age
        return self.distribution.curve(np.array([age])).cumulative_hazard * bool(age)

    def _after_waiting(self, running: Floats, waited: Floats, dormant: Lifetime) -> Curve:
        """Return the curve of a spare, from the running age with the same survival probability."""
        worn = self._initial_hazard
        if self.unit.age:
            idle = since(dormant.curve, dormant.age_at(worn), waited).cumulative_hazard
        else:
            idle = dormant.curve(waited).cumulative_hazard
        if not isinstance(self.unit.failure, Lifetime):
            cumulative_hazard, hazard = self.distribution.curve(running)
            return Curve(idle + cumulative_hazard, hazard)
        age = self.distribution.age_at(np.minimum(worn + idle, LARGEST_HAZARD))
        if self.unit.age:  # subtracting the earlier hazard would cancel for a short run
            cumulative_hazard, hazard = since(self.distribution.curve, age, running)
            return Curve(idle + cumulative_hazard, hazard)
        cumulative_hazard, hazard = self.distribution.curve(age + running)
        return Curve(np.maximum(cumulative_hazard, idle), hazard)

    @property
    def scales(self) -> list[float]:
        """The time at which the cumulative hazard is 1, or half of all that it reaches."""
        if not (self.unit.failure and self.unit.duty_cycle):
            return []
        return [typical_age(self.distribution) / self.unit.duty_cycle or 1.0]

    @cached_property
    def kinks(self) -> list[float]:
        """The lifetime's kinks, as running times."""
        age, speed = self.unit.age, self.unit.duty_cycle
        return [(kink - age) / speed for kink in self.distribution.kinks if kink > age and speed]


class Alternating(BasicModule):
    """An alternating renewal process: at constant rates, or with any times in the long run."""

    method = "the closed form of a repaired unit"

    def __init__(self, unit: Unit, in_the_long_run: bool) -> None:
        self.capacity, self.in_the_long_run = unit.full_capacity, in_the_long_run
        self.failure = unit.duty_cycle / lifetime(unit.failure).expectation()
        self.repair_time = lifetime(unit.repair).expectation()
        if self.repair_time == math.inf:
            message = f"unit {quote(unit.name)}: its repair has no finite mean; give a time t"
            raise ModelError(message)

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the curve, by the closed form of a two-state chain."""
        ratio = self.failure * self.repair_time
        settled = self.in_the_long_run or not self.repair_time
        elapsed = np.full(times.shape, np.inf) if settled else times / self.scales[0]
        up, down = 1 + ratio * np.exp(-elapsed), -ratio * np.expm1(-elapsed)
        return Curve.from_probabilities(*np.array([up, down, self.failure * up]) / (1 + ratio))

    @property
    def scales(self) -> list[float]:
        """The time constant with which it approaches the steady state."""
        return [1 / (self.failure + 1 / self.repair_time)] if self.repair_time else []


class StateModule(BasicModule):
    """A process whose states each deliver one of the `capacities`."""

    capacities: Floats

    def read(self, weights: Floats, times: Floats) -> Floats:
        """Return time x quantity, for rewards given as state x quantity."""
        raise NotImplementedError

    @cached_property
    def _by_level(self) -> tuple[Floats, Floats]:
        """The levels, and a column for each that picks its states."""
        levels, which = np.unique(self.capacities, return_inverse=True)
        return levels, np.asarray(which[:, None] == np.arange(len(levels)), dtype=float)

    def output(self, times: Floats) -> Output:
        """Add up the states of each level."""
        return Output(self._by_level[0], self.read(self._by_level[1], times).T)


@dataclass(eq=False)
class ChainModule(StateModule):
    """A Markov process with state `capacities`. If `absorbing`, it ends at its failure."""

    process: PiecewiseChain
    capacities: Floats
    absorbing: bool
    options: Options

    def __post_init__(self) -> None:
        self.method = f"a chain of {self.process.size:,} states"

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the curve, by solving the chain."""
        read = state_measures.survival if self.absorbing else state_measures.curve
        return read(self.process, self._clock(times), self.options)

    def probabilities(self, times: Floats) -> Floats:
        """Return the probabilities of up and down, without the costlier failure frequency."""
        rewards = state_measures.reward_structures(self.process, "up", "down")
        found = state_measures.read(self.process, self._clock(times).ravel(), rewards, self.options)
        return normalized(found.T.reshape(2, *times.shape))

    def _clock(self, times: Floats) -> Floats:
        return times

    def may_never_fail(self) -> bool:
        """Return whether an up state is recurrent."""
        return bool((horizon.recurrent(self.process) & ~self.process.segments[0].down).any())

    def permanent_capacity(self) -> float:
        """Return the most that a recurrent state delivers."""
        return float(self.capacities[horizon.recurrent(self.process)].max())

    def read(self, weights: Floats, times: Floats) -> Floats:
        """Return time x quantity, for rewards given as state x quantity."""
        rewards = [RewardStructure(weights)] * len(self.process.segments)
        return state_measures.read(self.process, self._clock(times), rewards, self.options)

    def drops(self, times: Floats) -> dict[tuple[float, float], Floats]:
        """Add up the flows from the states of each level to those of each lower one."""
        levels, members = self._by_level
        high, low = np.tril_indices(len(levels), -1)

        def weights(time: float) -> Floats:
            into = self.process.segments[0].rates.at(time).matrix @ members
            return np.asarray(members[:, high] * into[:, low])

        if not len(high):
            return {}
        rewards = [RewardStructure(weights)] * len(self.process.segments)
        values = state_measures.read(self.process, self._clock(times), rewards, self.options)
        return dict(zip(zip(levels[high], levels[low], strict=True), values.T, strict=True))

    @property
    def scales(self) -> list[float]:
        """The chain's shortest and longest sojourn times, and its segments' lengths."""
        return self.process.scales

    @property
    def periods(self) -> list[float]:
        """The length of the cycle, if there is one."""
        return [] if self.process.loop is None else [self.process.period]

    def boundaries(self, until: float) -> Floats:
        """Return the starts of the segments, and the steps in the rates."""
        return self.process.boundaries(until)


@dataclass(eq=False)
class SteadyStateModule(ChainModule):
    """A process in its steady state. Its cycles began at the time `origin`."""

    origin: float = 0.0

    def _clock(self, times: Floats) -> Floats:
        return times + self._shift if self.periods else np.zeros_like(times)

    @property
    def _shift(self) -> float:
        return -self.origin % self.process.period

    def boundaries(self, until: float) -> Floats:
        """Return the starts of the segments, on the clock that all modules share."""
        if not self.periods:
            return np.zeros(0)
        times = self.process.boundaries(until + self._shift) - self._shift
        return np.asarray(times[times > 0])


class ClockedModule(StateModule):
    """A chain with clocks. Building it raises a `SolverError` unless the chain is regenerative.

    Its `failed` states are down, and not by plan. If it is `steady`, its curve is the long run.
    """

    only_up = False  # for an MTTF, which needs neither a hazard nor a small probability of down

    def __init__(
        self, chain: ClockedChain, capacities: Floats, failed: Mask, steady: bool, options: Options
    ) -> None:
        self.chain, self.capacities, self.failed = chain, capacities, failed
        self.steady, self.options = steady, options
        self.method = f"a chain of {chain.size:,} states with clocks, by its regeneration points"
        self._readers: dict[bytes, Callable[[Floats], Floats]] = {}
        with error_estimates.gathered():  # it only tells which states recur
            self._embedded = EmbeddedChain(chain, chain.readings("up"), options.tolerance)

    def readings(self, *quantities: str) -> ClockedRewards:
        """Return the rewards of "up", "down" and "flow". A planned outage is no failure."""
        is_flow = [name == "flow" for name in quantities]
        flows = replace(self.chain, down=self.failed).readings(*quantities)
        pairs = zip(flows, self.chain.readings(*quantities), strict=True)
        return ClockedRewards._make(np.where(is_flow, *pair) for pair in pairs)

    def limited(self) -> AbstractContextManager[object]:
        """Return the limit on the work of one solution, after which phases get their turn."""
        usual = budget.current().default_seconds
        return budget.scope(max_seconds=max(self.options.time_limit or 0.0, usual))

    def _read(self, rewards: ClockedRewards, times: Floats) -> Floats:
        """Return quantity x time. A solution is kept for further times."""
        key = b"".join(part.tobytes() for part in rewards)
        if key not in self._readers:
            reader = _long_run_reader if self.steady else over_time.reader
            self._readers[key] = reader(self.chain, rewards, self.options)
        with self.limited():
            found = self._readers[key](times.ravel())
        return found.T.reshape(rewards.by_state.shape[1], *times.shape)

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the curve, by the embedded chain or the Markov renewal equations."""
        if self.only_up:
            up, down = self.probabilities(times)
            return Curve.from_probabilities(up, down, np.zeros(times.shape))
        up, down, flow = self._read(self.readings("up", "down", "flow"), times)
        underflows = bool((up < state_measures.UNDERFLOW).any())
        error_estimates.note(float(underflows), "the reliability underflows", in_tail=True)
        return Curve.from_probabilities(up, down, flow)

    def probabilities(self, times: Floats) -> Floats:
        """Return the probabilities of up and down, without the costlier failure frequency."""
        if self.only_up:
            (up,) = np.minimum(self._read(self.readings("up"), times), 1.0)
            return np.array([up, 1 - up])
        return normalized(self._read(self.readings("up", "down"), times))

    def read(self, weights: Floats, times: Floats) -> Floats:
        """Return time x quantity, for rewards given as state x quantity."""
        return self._read(self.chain.state_rewards(weights), times).T

    def drops(self, times: Floats) -> dict[tuple[float, float], Floats]:
        """Add up the flows, by rates and by clocks, from each level to each lower one."""
        (levels, members), arcs = self._by_level, self.chain.arcs
        high, low = np.tril_indices(len(levels), -1)
        if not len(high):
            return {}
        by_state = members[:, high] * (self.chain.rates.at(0).matrix @ members)[:, low]
        by_arc = members[arcs.sources][:, high] * members[arcs.targets][:, low]
        flows = self._read(ClockedRewards(by_state, by_arc), times)
        return dict(zip(zip(levels[high], levels[low], strict=True), flows, strict=True))

    @cached_property
    def _recurrent(self) -> Mask:
        with error_estimates.gathered():
            return np.asarray(self._embedded.long_run()[0] > 0)

    def may_never_fail(self) -> bool:
        """Return whether an up state is recurrent."""
        return bool((self._recurrent & ~self.chain.down).any())

    def permanent_capacity(self) -> float:
        """Return the most that a recurrent state delivers."""
        return float(self.capacities[self._recurrent].max())

    @property
    def scales(self) -> list[float]:
        """The clocks' typical times, and the extreme mean times of the rates."""
        return self.chain.scales

    @cached_property
    def kinks(self) -> list[float]:
        """The first multiples of the fixed times, and of the kinks of the others."""
        ages = ([time] if isinstance(time, float) else time.kinks for time in self.chain.times)
        multiples = range(1, 1 + KINKED_PERIODS * (not self.steady))
        return sorted({n * age for of_time in ages for age in of_time if age for n in multiples})


def _long_run_reader(
    chain: ClockedChain, rewards: ClockedRewards, options: Options
) -> Callable[[Floats], Floats]:
    """Return a function that gives the long-run rates at any times, and notes their error."""
    with error_estimates.gathered() as noted:
        rates = EmbeddedChain(chain, rewards, options.tolerance).long_run()[1]

    def read(times: Floats) -> Floats:
        error_estimates.note(*error_estimates.worst(noted))
        return np.tile(rates, (len(times), 1))

    return read
