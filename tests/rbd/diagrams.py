"""Random diagrams, and what they do by the definitions alone."""

import itertools
import math

import networkx as nx

import markovsd as msd
from tests.support import bridge


def static(random, units):
    """Return a random structure, in which a unit may appear in several branches."""

    def block(depth):
        kind = (
            random.choice(["unit", "series", "parallel", "k", "bridge", "directed"])
            if depth
            else "unit"
        )
        if kind == "unit":
            return random.choice(units)
        if kind in ("bridge", "directed"):
            return bridge(
                [block(depth // 2) for _ in range(5)], nx.Graph if kind == "bridge" else nx.DiGraph
            )
        members = list(dict.fromkeys(block(depth - 1) for _ in range(random.randint(2, 4))))
        if kind == "k":
            return msd.KOutOfN(random.randint(1, len(members)), members)
        return (msd.Series if kind == "series" else msd.Parallel)(members)

    return msd.Parallel(block(2), msd.Series(block(2)))


def nested(random, units):
    """Return a random nesting of every kind of group, with each unit once."""
    if len(units) == 1:
        return units[0]
    cuts = sorted(random.sample(range(1, len(units)), random.randint(1, min(2, len(units) - 1))))
    members = [nested(random, units[i:j]) for i, j in itertools.pairwise([0, *cuts, len(units)])]
    k = random.randint(1, len(members) - 1)
    switch = random.choice(
        [None, msd.Switch(probability=0.8), msd.Switch(probability=0.9, failure=0.3)]
    )
    flags = {"monitored": random.random() < 0.5, "switch_back": random.random() < 0.5}
    standby = msd.Standby(members, k=k, switch=switch, **flags)
    sharing = msd.LoadSharing(members, k=k, exponent=random.choice([1, 2]))
    return random.choice([msd.Series(members), msd.KOutOfN(k, members), standby, standby, sharing])


def delivered(block, working):
    if isinstance(block, msd.Unit):
        return (block.capacity or 1) * (block.name in working)
    if isinstance(block, msd.Network):
        graph = block.graph
        for *_, data in graph.edges(data=True):
            data["capacity"] = delivered(data["block"], working)
        return nx.maximum_flow_value(graph, block.source, block.sink)
    amounts = [delivered(member, working) for member in block.blocks]
    if isinstance(block, msd.Series):
        return min(amounts)
    return sum(amounts) * (sum(map(bool, amounts)) >= block.k)


def enumerated(block, probabilities):
    """Yield each set of working units, with its probability and what the block then delivers."""
    for states in itertools.product([True, False], repeat=len(probabilities)):
        working = frozenset(itertools.compress(probabilities, states))
        probability = math.prod(
            up if name in working else 1 - up for name, up in probabilities.items()
        )
        yield working, probability, delivered(block, working)
