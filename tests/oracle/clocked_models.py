"""Seeded random state diagrams with clocks, and the same as the package's chains."""

import random

import networkx as nx
from scipy import stats

import markovsd as msd
from tests.oracle.clocks import UNIT, Diagram, Edge, Erlang, Fixed, Uniform

KINDS = ("erlang", "fixed", "mixed")  # of the times; those that are all fixed have no rates


class Generator(random.Random):
    """The states of a `regular` diagram share their clocks in groups, so that most regenerate."""

    def __init__(self, seed, kind, regular):
        super().__init__(f"{seed}/{kind}/{regular}")
        self.kind, self.regular, self.size = kind, regular, self.randint(3, 6)
        self.vanishing = set(self.sample(range(self.size), self.choice([0, 1, 1, 2])))
        self.times = {name: self.time() for name in "abc"}

    def time(self):
        erlang = Erlang(self.choice([1, 2, 2, 3]), self.choice([2.0, 3.0, 5.0]))
        fixed = Fixed(self.randint(1, 3))
        mixed = self.choice([erlang, fixed, fixed, Uniform(1, self.randint(2, 3))])
        return {"erlang": erlang, "fixed": fixed, "mixed": mixed}[self.kind]

    def reward(self):
        return self.choice([0.0, 0.0, 0.0, 1.0, 2.5, -0.5])

    def timed(self, source, time, clock, targets, may_split=True):
        """Return the edges of one clock in one state."""
        shares = self.choice([[None], [None], [0.7, 0.3], [0.25, 0.0, 0.75]])
        return [
            Edge(source, self.choice(targets), None, time, clock, share, self.reward())
            for share in (shares if may_split else [None])
        ]

    def edges_from(self, state, named):
        anywhere, edges = range(self.size), []
        if is_vanishing := state in self.vanishing:  # with no loop of zero times
            onward = [other for other in anywhere if other > state or other not in self.vanishing]
            edges += self.timed(state, Fixed(0), None, onward)
        for name in named:
            edges += self.timed(state, self.times[name], name, anywhere)
        own = self.choice([0, 1, 1, 2]) if not named else self.choice([0, 0, not self.regular])
        for number in range(own + (self.kind == "fixed" and not named and not own)):
            edges += self.timed(state, self.time(), None, anywhere, not (number or is_vanishing))
        for _ in range(0 if self.kind == "fixed" else self.choice([bool(not edges), 1, 2])):
            rate = self.choice([0.5, 1.0, 2.0, 3.0])
            edges.append(Edge(state, self.choice(anywhere), rate, reward=self.reward()))
        self.shuffle(edges)
        targets = [edge.target for edge in edges]  # a graph lists parallel edges together
        return sorted(edges, key=lambda edge: targets.index(edge.target))

    def diagram(self):
        groups = ["", "a", "a", "a", "b"] if self.regular else ["", "a", "b", "ab", "ab", "ac"]
        states = range(self.size)
        edges = [edge for state in states for edge in self.edges_from(state, self.choice(groups))]
        initial = self.choice([{0: 1.0}, {0: 1.0}, {0: 0.6, 1: 0.4}])
        down = set(self.sample(states[1:], self.randint(1, 2)))
        return Diagram(edges, initial, down, {state: 2 * self.reward() for state in states})


def distribution(time):
    if isinstance(time, Fixed):
        return time.units / 10  # whose sums are rounded: 0.1 + 0.2 is not 0.3
    if isinstance(time, Uniform):
        return stats.uniform(time.least * UNIT, (time.most - time.least) * UNIT)
    return msd.Gamma(shape=time.stages, scale=1 / time.rate)


def as_chain(diagram):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(diagram.rewards)
    for edge in diagram.edges:
        given = {"rate": edge.rate, "clock": edge.clock, "probability": edge.probability}
        given |= {"time": edge.time and distribution(edge.time), "rewards": {"gain": edge.reward}}
        data = {name: value for name, value in given.items() if value is not None}
        graph.add_edge(edge.source, edge.target, **data)
    rewards = {"gain": diagram.rewards}
    return msd.Chain(graph, initial=diagram.initial, down=diagram.down, rewards=rewards)
