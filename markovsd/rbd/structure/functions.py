"""A block's structure function and its capacity: as a decision diagram, or for arrays of states."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, SolverError, listing, quote
from markovsd.rbd.model.block import Block, Item, Wiring
from markovsd.rbd.model.units import Subsystem
from markovsd.rbd.structure import frontier
from markovsd.rbd.structure.bdd import FALSE, TRUE, Builder, Diagram
from markovsd.rbd.structure.levels import meets, rounded

MOST_LEVELS = 2000  # of capacity, that are listed


class ArrayGates:
    """Structure functions of masks, which have an entry for each state."""

    def at_least(self, k: int, inputs: Sequence[Mask]) -> Mask:
        """Count the true inputs."""
        return np.asarray(np.sum(inputs, axis=0, dtype=np.int32) >= k)

    def connected(self, wiring: Wiring, inputs: Sequence[Mask]) -> Mask:
        """Return where the sink is reachable from the source through working blocks."""

        def works(block: int | None) -> Mask | bool:
            return True if block is None else inputs[block]

        reached = np.zeros((len(wiring.nodes), len(inputs[0])), dtype=bool)
        reached[wiring.source] = works(wiring.nodes[wiring.source])
        count = 0
        while count < (count := int(reached.sum())):
            for tail, head, block in wiring.arcs:
                reached[head] |= reached[tail] & works(block) & works(wiring.nodes[head])
        return np.asarray(reached[wiring.sink])


class ArrayFlows:
    """Capacities as arrays, which have an entry for each state."""

    def least(self, inputs: Sequence[Floats]) -> Floats:
        """Take the minimum in each state."""
        return np.asarray(np.min(inputs, axis=0))

    def total(self, k: int, inputs: Sequence[Floats]) -> Floats:
        """Add up in each state."""
        each = np.asarray(inputs)
        return np.where((each > 0).sum(axis=0) >= k, each.sum(axis=0), 0.0)

    def maximum_flow(self, wiring: Wiring, inputs: Sequence[Floats]) -> Floats:
        """Take the least cut, which equals the maximum flow."""
        each, flow = np.asarray(inputs), np.full(len(inputs[0]), np.inf)
        for cut in frontier.minimal_cuts(wiring):
            flow = np.minimum(flow, each[list(cut)].sum(axis=0))
        return flow


def capacity_of(block: Block, known: Mapping[Block, Floats]) -> Floats:
    """Return what a block delivers with all its members in service, given some blocks inside."""

    def combine(inner: Block, members: list[Floats]) -> Floats:
        return known[inner] if inner in known else inner.delivery(ArrayFlows(), members)

    return block.folded(combine, known.__contains__)


@dataclass(frozen=True)
class DiagramGates:
    """Structure functions as nodes of one decision diagram."""

    diagram: Builder

    def at_least(self, k: int, inputs: Sequence[int]) -> int:
        """Build the threshold function."""
        return self.diagram.at_least(k, inputs)

    def connected(self, wiring: Wiring, inputs: Sequence[int]) -> int:
        """Sweep a frontier through the network."""
        return frontier.connection(self.diagram, wiring, inputs.__getitem__)

    def function(
        self,
        block: Block,
        variables: Mapping[Block, int],
        allowed: Mapping[tuple[Block, int], int] | None = None,
    ) -> int:
        """Return a block's function. A group's member may count only where it is `allowed`."""

        def combine(inner: Block, members: list[int]) -> int:
            if inner in variables:
                return self.diagram.node(variables[inner])
            if allowed:
                conditions = (allowed.get((inner, number), TRUE) for number in range(len(members)))
                pairs = zip(conditions, members, strict=True)
                members = [self.diagram.ite(holds, member, FALSE) for holds, member in pairs]
            return inner.structure(self, members)

        return block.folded(combine, variables.__contains__)


def diagram_of(whole: Block, variables: Mapping[Block, int]) -> tuple[Diagram, int]:
    """Return a new decision diagram, and in it the function of some blocks inside the whole."""
    diagram = Diagram()
    return diagram, DiagramGates(diagram).function(whole, variables)


class _Order:
    """Gates that list the inputs in an order that keeps a decision diagram small."""

    def at_least(self, k: int, inputs: Sequence[list[Any]]) -> list[Any]:
        return [block for blocks in inputs for block in blocks]

    def connected(self, wiring: Wiring, inputs: Sequence[list[Any]]) -> list[Any]:
        return self.at_least(1, [*(inputs[place] for place in frontier.order(wiring)), *inputs])


def in_order(block: Block, members: Sequence[list[Item]]) -> list[Item]:
    """Join the members' lists, without repeats, in the order that suits a block."""
    return list(dict.fromkeys(block.structure(_Order(), members)))


def variables(whole: Block, is_variable: Callable[[Block], bool]) -> dict[Block, int]:
    """Return the blocks that are variables, numbered in an order that keeps the BDD small."""
    found: dict[Block, int] = {}
    seen = set()

    def visit(block: Block) -> None:
        if id(block) in seen:
            return
        seen.add(id(block))
        if is_variable(block):
            found.setdefault(block, len(found))
            return
        for place in in_order(block, [[number] for number in range(len(block.members))]):
            visit(block.members[place])

    visit(whole)
    return found


def check_capacities(block: Block, whole: bool = True) -> None:
    """Reject a block that would deliver without limit only because a capacity was left out."""
    leaves = block.leaves.values()
    missing = [leaf.name for leaf in leaves if leaf.full_capacity == math.inf]
    if missing and (whole or len(missing) < len(leaves)):
        if full_capacity(block) == math.inf:
            raise ModelError(f"{quote(block)} needs a capacity= for {listing(missing)}")
        for member in block.members:
            check_capacities(member, whole=False)


def full_capacity(block: Block) -> float:
    """Return a capacity that a block cannot exceed: that with every member in service."""
    leaves = block.leaves.values()
    return float(capacity_of(block, {leaf: np.array([leaf.full_capacity]) for leaf in leaves})[0])


class _PossibleFlows:
    """The operations of a rule for capacity, on sets that hold every possible capacity."""

    def least(self, inputs: Sequence[Floats]) -> Floats:
        levels = np.unique(np.concatenate(inputs))
        return np.asarray(levels[levels <= min(member.max() for member in inputs)])

    def total(self, k: int, inputs: Sequence[Floats]) -> Floats:
        sums = np.zeros(1)
        for member in inputs:
            sums = np.unique(rounded(np.add.outer(sums, member)))
            if len(sums) > MOST_LEVELS:
                raise SolverError("the capacity has too many levels to list; ask for its mean")
        least = sorted(levels[levels > 0].min(initial=np.inf) for levels in inputs)
        return np.asarray(sums[(sums == 0) | meets(sums, sum(least[:k]))])

    def maximum_flow(self, wiring: Wiring, inputs: Sequence[Floats]) -> Floats:
        return self.total(1, inputs)


def possible_capacities(block: Block) -> Floats:
    """Return levels in increasing order that include every capacity that a block can have."""
    if isinstance(block, Subsystem):
        return np.union1d(0.0, block.capacities)
    if not block.members:
        return np.union1d(0.0, block.own_units[0].full_capacity)
    return block.delivery(_PossibleFlows(), list(map(possible_capacities, block.members)))
