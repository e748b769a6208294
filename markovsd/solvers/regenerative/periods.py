"""Split a chain with clocks into the periods between its regeneration points.

A period begins when all the clocks of a state start afresh. The rates then move a subordinated
chain among the states that have just those clocks, until a clock fires or a rate leads out. See
Choi, Kulkarni and Trivedi (1994), "Markov regenerative stochastic Petri nets", Perform. Eval. 20.
"""

import graphlib
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import SolverError
from markovsd.solvers.numerics.connectivity import reachable
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards, may_be_zero
from markovsd.solvers.regenerative.race import Race

BY_RATE = -1  # in place of a clock's number
TIE = 1e-12  # relative: fixed times that differ by less end together


class NotRegenerative(SolverError):
    """A chain has no regeneration points to solve it by."""


class _Outcome(NamedTuple):
    """A tangible state that is reached in no time, and the clocks that have kept running."""

    state: int
    probability: float
    kept: frozenset[int]


@dataclass(frozen=True, eq=False)
class Subordinated:
    """The states that have one set of clocks, or none. Their own numbers count from 0."""

    states: Integers  # their numbers in the whole chain
    entries: Integers  # the own numbers of those in which a period can begin
    race: Race
    inner: sparse.csr_array  # the rates among them, which keep the clocks running
    exits: sparse.csr_array  # the rates that end a period, to each state of the whole chain
    firings: list[sparse.csr_array]  # by clock: the probabilities of where it leads
    reward_rates: Floats  # state x quantity
    impulses: Floats  # clock x state x quantity, earned when it fires

    @cached_property
    def rates(self) -> Rates:
        """The subordinated chain, with one more state that stands for all exits."""
        size, cells = len(self.states), self.inner.tocoo()
        sources = np.append(cells.row, np.arange(size))
        targets = np.append(cells.col, np.full(size, size))
        return Rates.from_arcs(
            size + 1, sources, targets, np.append(cells.data, self.exits.sum(axis=1))
        )

    @cached_property
    def first_rates(self) -> Floats:
        """Entry x quantity: the rewards' rates as a period begins, infinite if a density is."""
        rates = self.reward_rates[self.entries]
        for place, time in self.race.random.items():
            amounts = self.impulses[place, self.entries]
            rates[amounts > 0] += amounts[amounts > 0] * time.curve(np.zeros(1)).hazard
        return rates


class Periods(NamedTuple):
    """The subordinated chains, the tangible states at time zero, and what is earned on the way."""

    parts: list[Subordinated]
    start: Floats
    initial_reward: Floats

    @property
    def regeneration_states(self) -> Integers:
        """The states in which a period can begin, part by part."""
        return np.concatenate([part.states[part.entries] for part in self.parts])

    @property
    def first_rates_by_state(self) -> Floats:
        """Regeneration state x quantity: the rewards' rates as a period begins."""
        return np.vstack([part.first_rates for part in self.parts])

    @property
    def first_rates(self) -> Floats:
        """The rate of each reward at time zero, from the initial state."""
        start = self.start[self.regeneration_states]
        return np.asarray(start[start > 0] @ self.first_rates_by_state[start > 0])


def split(chain: ClockedChain, rewards: ClockedRewards, joins_rates: bool) -> Periods:
    """Return the periods. With `joins_rates`, a rate between states with no clock ends none."""
    if chain.varying:
        raise NotRegenerative("a rate changes with time, so no state is a regeneration point")
    diagram = _Diagram(chain, rewards)
    start, initial_reward = np.zeros(chain.size), np.zeros(rewards.by_state.shape[1])
    for state in np.flatnonzero(chain.start).tolist():
        initial_reward += chain.start[state] * diagram.earned.get(state, 0.0)
        for outcome in diagram.outcomes(state):
            start[outcome.state] += chain.start[state] * outcome.probability
    arcs = diagram.tangible_arcs(joins_rates)
    is_entry = start > 0
    is_entry[[arc.target for listed in arcs.values() for arc in listed if not arc.is_inner]] = True
    if not joins_rates:
        is_entry[diagram.groups.get(_Clocks((), frozenset()), [])] = True
    parts = [
        diagram.subordinated(clocks, np.array(states), arcs[clocks], is_entry)
        for clocks, states in diagram.groups.items()
    ]
    return Periods(parts, start, initial_reward)


class _Clocks(NamedTuple):
    """The clocks of a state that can fire, and all that run."""

    racing: tuple[int, ...]
    running: frozenset[int]


class _Arc(NamedTuple):
    source: int
    target: int
    clock: int
    weight: float  # a rate, or a probability
    is_inner: bool


class _Diagram:
    """The states that can be reached, by their clocks, with the vanishing ones eliminated."""

    def __init__(self, chain: ClockedChain, rewards: ClockedRewards) -> None:
        self.chain, self.rewards = chain, rewards
        # By state: each arc's target, clock and weight, and the amounts of a passage.
        self.leaving = defaultdict[int, list[tuple[int, int, float, Floats | float]]](list)
        for source, *arc in zip(
            *(part.tolist() for part in chain.arcs), rewards.by_arc, strict=True
        ):
            self.leaving[source].append(tuple(arc))
        self._may_be_zero = {c for c, time in enumerate(chain.times) if may_be_zero(time)}
        self.clocks = [self._clocks_of(state) for state in range(chain.size)]
        for source, target, rate in zip(
            *(p.tolist() for p in chain.rates.at(0).arcs()), strict=True
        ):
            self.leaving[source].append((target, BY_RATE, rate, 0.0))
        for state, arcs in self.leaving.items():
            arcs[:] = [arc for arc in arcs if arc[2] > 0 and self._can_occur(state, arc[1])]
        self._outcomes: dict[int, list[_Outcome]] = {}
        self.earned: dict[int, Floats] = {}  # on the way from a vanishing state to a tangible one
        self._eliminate_vanishing()
        self.groups = defaultdict[_Clocks, list[int]](list)
        for state in self._reached():
            if state not in self._outcomes:
                self.groups[self.clocks[state]].append(state)

    def _clocks_of(self, state: int) -> _Clocks:
        times = self.chain.times
        running = dict.fromkeys(arc[1] for arc in self.leaving[state])
        fixed = {clock: time for clock in running if isinstance(time := times[clock], float)}
        least = min(fixed.values(), default=math.inf)
        first = [clock for clock, time in fixed.items() if time <= least * (1 + TIE)][:1]
        random = [clock for clock in running if least and clock not in fixed]
        random.sort(key=lambda clock: -1 if clock in self._may_be_zero else clock)  # those can tie
        return _Clocks((*random, *first), frozenset(running))

    def _is_vanishing(self, state: int) -> bool:
        return any(self.chain.times[clock] == 0 for clock in self.clocks[state].racing)

    def _can_occur(self, state: int, clock: int) -> bool:
        return (
            not self._is_vanishing(state)
            if clock == BY_RATE
            else clock in self.clocks[state].racing
        )

    def _reached(self) -> list[int]:
        ends = [(source, arc[0]) for source, arcs in self.leaving.items() for arc in arcs]
        sources, targets = np.array(ends, dtype=int).reshape(-1, 2).T
        links = Rates.linking(self.chain.size, sources, targets)
        return list(np.flatnonzero(reachable(links, self.chain.start > 0)).tolist())

    def outcomes(self, state: int) -> list[_Outcome]:
        """Return where the chain comes to rest once it enters a state."""
        return self._outcomes.get(state) or [_Outcome(state, 1.0, self.clocks[state].running)]

    def _eliminate_vanishing(self) -> None:
        vanishing = filter(self._is_vanishing, range(self.chain.size))
        following = {state: [arc[0] for arc in self.leaving[state]] for state in vanishing}
        for state in graphlib.TopologicalSorter(following).static_order():
            if state not in following:
                continue
            shares = defaultdict[tuple[int, frozenset[int]], float](float)
            self.earned[state] = np.zeros(self.rewards.by_state.shape[1])
            for target, clock, weight, amounts in self.leaving[state]:
                self.earned[state] += weight * (amounts + self.earned.get(target, 0.0))
                for end, probability, kept in self.outcomes(target):
                    shares[end, kept & self.clocks[state].running - {clock}] += weight * probability
            self._outcomes[state] = [_Outcome(end, p, kept) for (end, kept), p in shares.items()]

    def tangible_arcs(self, joins_rates: bool) -> dict[_Clocks, list[_Arc]]:
        """Return the arcs out of each group, each of which must keep all clocks or none."""
        found = defaultdict[_Clocks, list[_Arc]](list)
        for clocks, states in self.groups.items():
            for source in states:
                for target, clock, weight, _ in self.leaving[source]:
                    for end, probability, kept in self.outcomes(target):
                        kept = kept & clocks.running - {clock}
                        stays = clock == BY_RATE and self.clocks[end] == clocks
                        is_inner = stays and kept == clocks.running and (joins_rates or bool(kept))
                        if kept and not is_inner:
                            raise NotRegenerative(
                                "a clock keeps running while another starts, stops or fires, so "
                                "the diagram is not Markov-regenerative"
                            )
                        found[clocks].append(
                            _Arc(source, end, clock, weight * probability, is_inner)
                        )
        return found

    def subordinated(
        self, clocks: _Clocks, states: Integers, arcs: list[_Arc], is_entry: Mask
    ) -> Subordinated:
        """Gather the matrices of one group."""
        own = {state: number for number, state in enumerate(states.tolist())}

        def matrix(clock: int, is_inner: bool) -> sparse.csr_array:
            chosen = [arc for arc in arcs if (arc.clock, arc.is_inner) == (clock, is_inner)]
            rows = np.array([own[arc.source] for arc in chosen], dtype=np.int32)
            columns = np.array([own[a.target] if is_inner else a.target for a in chosen], np.int32)
            shape = len(own), len(own) if is_inner else self.chain.size
            return sparse.csr_array(([a.weight for a in chosen], (rows, columns)), shape, float)

        reward_rates = self.rewards.by_state[states]
        impulses = np.zeros((len(clocks.racing), *reward_rates.shape))
        for state, number in own.items():
            for target, clock, weight, amounts in self.leaving[state]:
                earned = reward_rates if clock == BY_RATE else impulses[clocks.racing.index(clock)]
                if clock != BY_RATE or target in self.earned:
                    earned[number] += weight * (amounts + self.earned.get(target, 0.0))
        return Subordinated(
            states,
            np.flatnonzero(is_entry[states]),
            Race(tuple(self.chain.times[clock] for clock in clocks.racing)),
            matrix(BY_RATE, True),
            matrix(BY_RATE, False),
            [matrix(clock, False) for clock in clocks.racing],
            reward_rates,
            impulses,
        )
