"""Standby and load sharing with any lifetimes, by an integral over the time of each failure.

The method is that of ReliaSoft's "System Analysis Reference", chapter "Time-Dependent System
Reliability (Analytical)", carried on to several spares, k running, and blocks as members.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats, log, log_add, log_sum
from markovsd.rbd.combinatorial import refinement
from markovsd.rbd.combinatorial.basic_modules import UnitLifetime
from markovsd.rbd.combinatorial.modules import Module
from markovsd.rbd.combinatorial.refinement import REASON, Integrated, Rule, counted, integrate
from markovsd.rbd.model.dynamic import Standby
from markovsd.solvers.numerics.curve import CERTAIN_FAILURE

DEEPEST = 3  # failures that a group survives; each nests one more integral
ZERO = np.zeros(1)


class RunningMembers(NamedTuple):
    """Identical members that `waited`, then ran for `age`, to the cumulative hazard `spent`."""

    module: Module
    number: int
    load: float
    age: Any = ZERO
    waited: Any = None
    spent: Any = ZERO


class GroupState(NamedTuple):
    """The group just after a changeover, with the next spare and the switch's hazard so far."""

    running: tuple[RunningMembers, ...]
    spare: int
    clock: Any = ZERO
    switch_spent: Any = ZERO


@dataclass(frozen=True)
class Changeover:
    """A switch: the log probabilities of a request's outcomes, and its lifetime's module."""

    granted: float = 0.0  # by default the switch is perfect
    refused: float = -np.inf
    module: Module | None = None

    @classmethod
    def of(cls, group: Standby) -> "Changeover":
        """Return the switch of a standby group."""
        granted, refused = log(np.array(group.request_probabilities))
        lifetimes = (UnitLifetime(switch) for switch in group.own_units if switch.failure)
        return cls(granted, refused, next(lifetimes, None))

    def cumulative_hazard(self, clock: Floats) -> Floats:
        """Return the switch's own cumulative hazard."""
        return self.module.at(clock).cumulative_hazard if self.module else ZERO

    def no_recovery(self, aged: Floats, no_spare: Floats) -> Floats:
        """Return the log probability that no spare takes over.

        `aged` is the switch's cumulative hazard since it last worked.
        """
        denied = np.logaddexp(self.refused, self.granted + no_spare)
        return log_add(log(-np.expm1(-np.maximum(aged, 0.0))), denied - aged)


def group_may_never_fail(
    whole: Module, lifetimes: Sequence[Module], k: int, switch: Changeover
) -> bool:
    """Return whether `k` members that may never fail can all be brought into service."""
    permanent = [module.may_never_fail() for module in lifetimes]
    if all(permanent[:k]):
        return True
    if sum(permanent) < k or switch.granted == -np.inf:
        return False
    # A switch or a waiting spare with a bounded lifetime may be sure to fail before the call.
    late = np.array([len(lifetimes) * max(whole.scales, default=1.0)])
    return bool(whole.at(late).cumulative_hazard[0] < CERTAIN_FAILURE)


class NestedConvolution(Integrated):
    """A group that needs `k` members. With `loads` all share them; otherwise spares wait."""

    def __init__(
        self,
        k: int,
        lifetimes: Sequence[Module],
        tolerance: float,
        switch: Changeover,
        loads: Sequence[float] = (),
        exponent: float = 0,
    ) -> None:
        self.k, self.children, self.tolerance, self.switch = k, lifetimes, tolerance, switch
        self.shares_load, self.exponent, self.depth = bool(loads), exponent, len(lifetimes) - k
        self.many = 5_000 if self.depth < 2 else 600  # deeper integrals cost more
        counts = Counter(zip(lifetimes, loads or [1.0] * k, strict=False))
        running = (
            RunningMembers(module, number, load) for (module, load), number in counts.items()
        )
        self.start = GroupState(tuple(running), counts.total())

    def logs(self, times: Floats) -> Floats:
        """Integrate, and record as the error how far up and down are from adding to 1."""

        def evaluate(times: Floats, rule: Rule) -> Floats:
            return np.array(np.broadcast_arrays(*self._begin(self.start, times, rule)))

        logs = integrate(evaluate, times, max(self.depth, 1), self.children, self.tolerance)
        error_estimates.note(float(np.abs(np.exp(logs[:2]).sum(axis=0) - 1).max()), REASON)
        return logs

    def may_never_fail(self) -> bool:
        """Return whether enough members that may never fail can be brought into service."""
        return group_may_never_fail(self, self.children, self.k, self.switch)

    def _begin(self, state: GroupState, times: Floats, rule: Rule) -> list[Floats]:
        """Condition on each member that may have failed at time zero, and then integrate."""
        for place, member in enumerate(state.running):
            if (
                member.spent is ZERO
                and (at_start := member.module.at(ZERO)).cumulative_hazard[0] > 0
            ):
                rest = _one_fewer(state.running, place)
                working = member._replace(number=1, spent=at_start.cumulative_hazard)
                alive = self._begin(state._replace(running=(*rest, working)), times, rule)
                up, down, flow = (part - at_start.cumulative_hazard for part in alive)
                failed = log(at_start.down)
                down = log_add(down, failed + self._log_fatal(state, ZERO))
                for probability, after in self._recoveries(state._replace(running=rest), ZERO):
                    parts = zip((up, down, flow), self._begin(after, times, rule), strict=True)
                    weight = failed + probability
                    up, down, flow = (log_add(old, weight + new) for old, new in parts)
                return [up, down, flow]
        return self._outcome(state, times, rule)

    def _outcome(self, state: GroupState, left: Floats, rule: Rule) -> list[Floats]:
        """Return the logarithms of up, down and the density, a time `left` after a state."""
        _, cumulative_hazard, hazards = self._run(state.running, left)
        up = -cumulative_hazard
        flow = up + log(reduce(np.add, hazards)) + self._log_fatal(state, state.clock + left)
        if not self._has_reserve(state):
            return [up, log(-np.expm1(up)), flow]

        state = _widened(state)
        spans, rest, log_weights = rule.over(left, self._cuts(state, left[..., None]))
        running, cumulative_hazard, hazards = self._run(state.running, spans)
        clock = state.clock + spans
        alive = log_weights - cumulative_hazard
        first = np.fmax(alive + log(reduce(np.add, hazards)), -np.inf)  # as 0 * inf is NaN
        down = log_sum(first + self._log_fatal(state, clock))
        for place, hazard in enumerate(hazards):
            fails = np.fmax(alive + log(hazard), -np.inf)
            others = state._replace(running=_one_fewer(running, place))
            for probability, after in self._recoveries(others, clock):
                parts = zip((up, down, flow), self._outcome(after, rest, rule), strict=True)
                weight = fails + probability
                up, down, flow = (log_add(old, log_sum(weight + new)) for old, new in parts)
        return [up, down, flow]

    def _cuts(self, state: GroupState, left: Floats) -> list[Floats]:
        """Return the times at which the next failure meets a kink in some member's density."""
        if not refinement.cuts_at_kinks(self.depth):
            return []
        pairs = zip(state.running, self._speeds(state.running), strict=True)
        cuts = [(kink - m.age) / speed for m, speed in pairs for kink in m.module.kinks]
        return cuts + [left - k for k in refinement.summed_kinks(self.children[state.spare :])]

    def _speeds(self, running: tuple[RunningMembers, ...]) -> list[float]:
        whole = sum(member.number * member.load for member in running)
        return [(member.load / whole) ** self.exponent for member in running]

    def _run(
        self, running: tuple[RunningMembers, ...], spans: Floats
    ) -> tuple[tuple[RunningMembers, ...], Floats, list[Floats]]:
        """Return the members some time later, the cumulative hazard meanwhile, and the hazards."""
        later, cumulative_hazard, hazards = [], ZERO, []
        for member, speed in zip(running, self._speeds(running), strict=True):
            age = member.age + speed * spans
            curve = counted(member.module, age, member.waited)
            later.append(member._replace(age=age, spent=curve.cumulative_hazard))
            gained = np.maximum(curve.cumulative_hazard - member.spent, 0.0)
            cumulative_hazard = cumulative_hazard + member.number * gained
            hazards.append(member.number * speed * curve.hazard)
        return tuple(later), cumulative_hazard, hazards

    def _has_reserve(self, state: GroupState) -> bool:
        count = sum(member.number for member in state.running)
        return state.spare < len(self.children) or count > self.k

    def _log_fatal(self, state: GroupState, clock: Floats) -> Floats:
        """Return the log probability that a member's failure at this time fails the group."""
        if not self._has_reserve(state):
            return ZERO
        if self.shares_load:
            return log(ZERO)
        spares = self.children[state.spare :]
        failed = sum((log(counted(module, ZERO, clock).down) for module in spares), ZERO)
        aged = self.switch.cumulative_hazard(clock) - state.switch_spent
        return self.switch.no_recovery(aged, failed)

    def _recoveries(self, state: GroupState, clock: Floats) -> Iterator[tuple[Floats, GroupState]]:
        """Yield each way to continue after a member has failed, with its log probability."""
        if sum(member.number for member in state.running) >= self.k:
            yield ZERO, state._replace(clock=clock)
        spent = self.switch.cumulative_hazard(clock)
        called = self.switch.granted - (spent - state.switch_spent)
        for spare, module in enumerate(self.children[state.spare :], state.spare + 1):
            if np.all(called == -np.inf):
                return
            waiting = counted(module, ZERO, clock)
            member = RunningMembers(module, 1, 1.0, ZERO, clock, waiting.cumulative_hazard)
            after = GroupState((*state.running, member), spare, clock, spent)
            yield called - waiting.cumulative_hazard, after
            called = called + log(waiting.down)


def _one_fewer(running: tuple[RunningMembers, ...], place: int) -> tuple[RunningMembers, ...]:
    fewer = running[place]._replace(number=running[place].number - 1)
    kept = (fewer,) if fewer.number else ()
    return (*running[:place], *kept, *running[place + 1 :])


def _widened(state: GroupState) -> GroupState:
    """Give every array a last axis, for the nodes of the next integral."""
    running = tuple(
        RunningMembers(*m[:3], *(None if part is None else part[..., None] for part in m[3:]))
        for m in state.running
    )
    return GroupState(running, state.spare, state.clock[..., None], state.switch_spent[..., None])
