"""State diagrams with clocks, solved from the text of docs/rules.md alone.

Time goes in ticks. A configuration is a state with what is left of each running clock: the ticks of
a fixed or a uniform time, or the stages of an Erlang one. That gives a discrete Markov chain. It is
exact for a diagram with only fixed times, and in the long run for one with only Erlang times and
rates. Otherwise its error is a power series in the tick, which extrapolation removes.
"""

import math
from collections import defaultdict
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from tests.oracle.answers import TooLarge

UNIT = 0.1  # of which fixed times are multiples, so that their sums are rounded
STAGES = -1  # in place of the rank of a clock that has no ticks


class Fixed(NamedTuple):
    units: int


class Uniform(NamedTuple):
    least: int  # in units, and at least 1
    most: int


class Erlang(NamedTuple):
    stages: int
    rate: float  # of each


class Edge(NamedTuple):
    source: int
    target: int
    rate: float | None = None
    time: Fixed | Uniform | Erlang | None = None
    clock: str | None = None
    probability: float | None = None
    reward: float = 0.0


class Diagram(NamedTuple):
    edges: list[Edge]  # in the order of graph.edges
    initial: dict[int, float]
    down: set[int]
    rewards: dict[int, float]


class Running(NamedTuple):
    """A clock. Those that end in one tick end in the order of their ranks; equal ranks tie."""

    clock: str
    left: int
    rank: int


class Rules:
    """What can follow a configuration. An outcome is {configuration: probability}, with the
    mean number of failures and the mean reward on the way."""

    def __init__(self, diagram, ticks):
        self.down, self.ticks = diagram.down, ticks  # in a unit
        self.rates, self.times = defaultdict(list), {}
        self.clocks = defaultdict(lambda: defaultdict(list))  # the edges, by state and clock
        for number, edge in enumerate(diagram.edges):
            if edge.time is None:
                self.rates[edge.source].append(edge)
                continue
            own = f"edge {number}" if edge.probability is None else f"state {edge.source}"
            self.times[edge.clock or own] = edge.time
            self.clocks[edge.source][edge.clock or own].append(edge)
        self.enter, self.settle = cache(self.enter), cache(self.settle)

    def starts(self, clock, rank, last):
        """Return the equally likely ways for a clock to start. A random time ties with none."""
        time = self.times[clock]
        if isinstance(time, Erlang):
            return [Running(clock, time.stages, STAGES)]
        if isinstance(time, Fixed):
            return [Running(clock, time.units * self.ticks, rank)]
        lengths = range(time.least * self.ticks, time.most * self.ticks)
        return [Running(clock, length, last + 1) for length in lengths]

    def enter(self, state, running, rank):
        """Rules 1 and 3: keep the state's clocks that run, and start its others."""
        ways = [tuple(run for run in running if run.clock in self.clocks[state])]
        for clock in sorted(self.clocks[state].keys() - {run.clock for run in running}):
            ways = [
                (*way, start)
                for way in ways
                for start in self.starts(clock, rank, max([rank, *(run.rank for run in way)]))
            ]
        return mixture((1 / len(ways), self.settle(state, ranked(way))) for way in ways)

    def take(self, edge, running, rank):
        ends, counts = self.enter(edge.target, running, rank)
        fails = edge.target in self.down and edge.source not in self.down
        return ends, counts + np.array([fails, edge.reward])

    def fire(self, state, running, clock, rank):
        """Rule 2."""
        others = tuple(run for run in running if run.clock != clock)
        return mixture(
            (1 if edge.probability is None else edge.probability, self.take(edge, others, rank))
            for edge in self.clocks[state][clock]
        )

    def settle(self, state, running):
        """Rules 4 and 5: fire the clocks that are due, one at a time."""
        due = [run for run in running if not run.left]
        if not due:
            return {(state, running): 1.0}, np.zeros(2)
        order = list(self.clocks[state])
        first = min(
            due, key=lambda r: (self.times[r.clock] != Fixed(0), r.rank, order.index(r.clock))
        )
        return self.fire(state, running, first.clock, first.rank)

    def random_events(self, state, running):
        """Yield the rate and the outcome of each. It comes after all that ends in its tick."""
        rank = 1 + max((run.rank for run in running), default=0)
        for edge in self.rates[state]:
            yield edge.rate, self.take(edge, running, rank)
        for run in running:
            if run.rank == STAGES and run.left == 1:
                yield self.times[run.clock].rate, self.fire(state, running, run.clock, rank)
            elif run.rank == STAGES:
                later = tuple(r._replace(left=r.left - 1) if r is run else r for r in running)
                yield self.times[run.clock].rate, self.settle(state, later)

    def step(self, configuration):
        """Take at most one random event, and then let a tick pass."""
        tick = UNIT / self.ticks
        events = [(rate * tick, outcome) for rate, outcome in self.random_events(*configuration)]
        nothing = 1 - sum(share for share, _ in events)
        assert nothing > 0, "the tick is too long for these rates"
        between, counts = mixture([*events, (nothing, self.settle(*configuration))])
        ends, more = mixture(
            (share, self.settle(state, tuple(map(ticked, running))))
            for (state, running), share in between.items()
        )
        return ends, counts + more


def ticked(run):
    return run if run.rank == STAGES else Running(run.clock, run.left - 1, run.rank)


def ranked(running):
    """Return clocks in a standard order, with the ranks 0, 1, ..."""
    ranks = sorted({run.rank for run in running} | {STAGES})
    return tuple(sorted(Running(run.clock, run.left, ranks.index(run.rank) - 1) for run in running))


def mixture(outcomes):
    ends, counts = defaultdict(float), np.zeros(2)
    for share, (reached, counted) in outcomes:
        if share:
            counts += share * counted
            for configuration, probability in reached.items():
                ends[configuration] += share * probability
    return ends, counts


class TickChain:
    """The discrete chain of the configurations that can be reached."""

    def __init__(self, diagram, ticks, most):
        rules, self.tick = Rules(diagram, ticks), UNIT / ticks
        start, self.at_zero = mixture(
            (share, rules.enter(state, (), 0)) for state, share in diagram.initial.items()
        )
        found, numbers, cells, counts = [*start], {c: n for n, c in enumerate(start)}, [], []
        for row, configuration in enumerate(found):
            if row > most:
                raise TooLarge
            ends, counted = rules.step(configuration)
            counts.append(counted)
            for end, probability in ends.items():
                if numbers.setdefault(end, len(found)) == len(found):
                    found.append(end)
                cells.append((probability, row, numbers[end]))
        values, *places = zip(*cells, strict=True)
        self.matrix = sparse.csr_array((values, places), (len(found),) * 2)
        self.start = np.array([start.get(configuration, 0.0) for configuration in found])
        self.down = np.array([state in diagram.down for state, _ in found])
        self.counts = np.array(counts)  # of the failures and the reward, in the next step
        self.counts[:, 1] += [self.tick * diagram.rewards.get(state, 0.0) for state, _ in found]
        _, self.classes = csgraph.connected_components(self.matrix, connection="strong")
        sources, targets = self.classes[np.array(places)]
        self.recurrent = ~np.isin(self.classes, sources[sources != targets])

    def visits(self, start, among):
        """Return the mean visits to some configurations, before they are first left."""
        visits = np.zeros(len(start))
        if among.any():
            inner = sparse.eye_array(among.sum()) - self.matrix[among][:, among]
            visits[among] = linalg.spsolve(inner.T.tocsc(), start[among])
        return visits

    def long_run(self):
        """Return the share of the time in each configuration, from the cycles of each class."""
        entered = self.start + self.visits(self.start, ~self.recurrent) @ self.matrix
        classes = np.where(self.recurrent, self.classes, -1)
        _, firsts = np.unique(classes, return_index=True)
        is_first = np.isin(np.arange(len(classes)), firsts) & self.recurrent
        cycles = is_first + self.visits(is_first @ self.matrix, self.recurrent & ~is_first)
        weights = np.bincount(self.classes, entered * self.recurrent)[self.classes]
        lengths = np.bincount(self.classes, cycles)[self.classes]
        return cycles * weights / np.where(self.recurrent, lengths, 1.0)

    def after(self, steps):
        """Return the distribution after some steps, and the sum of those before it."""
        now, before, forwards = self.start, np.zeros(len(self.start)), self.matrix.T.tocsr()
        for _ in range(steps):
            now, before = forwards @ now, before + now
        return now, before


def answers_by_ticks(diagram, units, ticks, most):
    """Return {(measure, time or None): value}. A rate at a time is that just after it."""
    whole, time = TickChain(diagram, ticks, most), units * UNIT
    alive = [edge for edge in diagram.edges if edge.source not in diagram.down]
    life, tick = TickChain(diagram._replace(edges=alive), ticks, most), whole.tick
    (now, before), limit = whole.after(units * ticks), whole.long_run()
    living, younger = life.after(units * ticks)[0], life.after(units // 2 * ticks)[0]
    found = {
        ("unavailability", None): limit @ whole.down,
        ("availability", time): now @ ~whole.down,
        ("mean_unavailability", time): before @ whole.down * tick / time,
        ("unreliability", time): living @ life.down,
        ("density", time): living @ life.counts[:, 0] / tick,
        ("mttf", None): math.inf,
    }
    names = ("failure_frequency", "expected_failures"), ("reward_rate", "accumulated_reward")
    for (rate, total), counts, at_zero in zip(names, whole.counts.T, whole.at_zero, strict=True):
        found[rate, None], found[rate, time] = limit @ counts / tick, now @ counts / tick
        found[total, time] = at_zero + before @ counts
    if survivors := younger @ ~life.down:  # from half the time, for the other half
        found["reliability", time] = living @ ~life.down / survivors
    if not (life.recurrent & ~life.down).any():
        visits = life.visits(life.start, ~life.down)
        found["mttf", None] = tick * visits.sum()
    return found


def answers(diagram, units, ticks, most):
    """Return each answer with its error, extrapolated from several numbers of ticks in a unit."""
    levels = [answers_by_ticks(diagram, units, count, most) for count in reversed(ticks)]
    return {
        key: extrapolated([1 / count for count in reversed(ticks)], [each[key] for each in levels])
        for key in levels[0]
        if all(key in each for each in levels)
    }


def extrapolated(steps, values):
    """Return the value at a step of 0 by Neville's scheme, and what the last point changed."""
    if len(set(values)) == 1:
        return values[0], 0.0
    for gap in range(1, len(steps)):
        previous = values[0]
        values = [
            fine + (fine - coarse) * steps[at] / (steps[at + gap] - steps[at])
            for at, (fine, coarse) in enumerate(pairwise(values))
        ]
    return values[0], abs(values[0] - previous)
