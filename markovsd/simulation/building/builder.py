"""Collect a model's nodes, and make those of its leaves and common causes."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.distributions.lifetimes import Fixed, Lifetime
from markovsd.distributions.phases import dormancy_factor
from markovsd.rbd.model import causes
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.causes import CommonCause, IndependentShare
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.simulation.building.chains import first_epoch, rates_alone, sparse_rows
from markovsd.simulation.building.distributions import DistributionRecords
from markovsd.simulation.data import nodes
from markovsd.simulation.data.epochs import SparseRows
from markovsd.simulation.time_scales import SHORTEST_TIME, nominal_rate, outage_length
from markovsd.simulation.timed_edges import TimedEdges
from markovsd.solvers.regenerative.process import ClockedChain
from markovsd.solvers.transient.piecewise import PiecewiseChain

AnyNode = TypeVar("AnyNode", bound=nodes.Node)

# A node's seed comes from its name and from this number, so that renaming a class changes no
# result. All other classes share the number -1, which serves as well.
SEED_FAMILIES: dict[type[nodes.Node], int] = {
    nodes.UnitNode: 0,
    nodes.ChainNode: 1,
    nodes.StandbyNode: 4,
    nodes.RideThroughNode: 8,
    nodes.CommonCauseNode: 10,
    nodes.CalendarOverhaulClock: 12,
    nodes.GroupForcingClock: 14,
    nodes.RootForcingClock: 14,
    nodes.Store: 17,
    nodes.AgeOverhaulClock: 20,
}


class Redundancy(NamedTuple):
    """A block in which, once it is damaged, splitting looks for further failures."""

    block: nodes.BlockNode
    leaves: Sequence[nodes.LeafNode]
    tries: float = 1.0  # that it takes to pick a leaf that can fail
    timers: Sequence[nodes.DelayTimer] = ()  # after which a demand may fail, though rarely


class ModelBuilder:
    """The nodes of one model. The work and the memory are linear in its size."""

    def __init__(self, times: Floats) -> None:
        self.times = times  # for which rates that change with time are cut into epochs
        self.nodes: list[nodes.Node] = []
        self.leaves: dict[nodes.LeafNode, str] = {}  # with their names, in listed order
        self.by_name: dict[str, nodes.LeafNode] = {}  # the leaves that are not switches
        self.switches: dict[Block, nodes.UnitNode] = {}  # by standby group
        self.units: dict[nodes.UnitNode, Unit] = {}  # the switches too
        self.causes: list[nodes.CommonCauseNode] = []
        self.redundancies: list[Redundancy] = []
        self.distributions = DistributionRecords()
        self._namesakes: Counter[tuple[int, str]] = Counter()

    def add(self, node: AnyNode, name: str = "") -> AnyNode:
        """Give a node its index and its seed, and return it."""
        family = SEED_FAMILIES.get(type(node), -1)
        self._namesakes[family, name] += 1  # nodes of one name must still be independent
        node.index = len(self.nodes)
        node.seed = _seed(f"{family} {self._namesakes[family, name]} {name}")
        self.nodes.append(node)
        return node

    def unit_named(self, name: str) -> nodes.UnitNode:
        """Return the node of a unit."""
        node = self.by_name[name]
        assert isinstance(node, nodes.UnitNode)
        return node

    def add_sources(self, system: System) -> None:
        """Add a system's leaves, and then its common causes."""
        independent = causes.independent_shares(system.common_causes, system.block.leaves)
        self._add_leaves(system.block, independent)
        for cause in system.common_causes:
            self._add_cause(cause, system)

    def _add_leaves(self, block: Block, independent: Mapping[str, IndependentShare]) -> None:
        for member in block.members:
            self._add_leaves(member, independent)
        if block.members:
            if block.own_units and block not in self.switches:
                self.switches[block] = self._add_unit(block.own_units[0], None)
        elif (name := next(iter(block.leaves))) in self.by_name:
            return
        elif isinstance(block, Subsystem):
            process, rewards = block.chain.process(), np.zeros(len(block.capacities))
            segment = replace(process.segments[0], down=block.down_states)
            process = replace(process, segments=[segment])
            self.by_name[name] = self.add_chain(name, process, [block.capacities], [rewards])
        else:
            self.by_name[name] = self._add_unit(block.own_units[0], independent.get(name))

    def _add_unit(self, unit: Unit, independent: IndependentShare | None) -> nodes.UnitNode:
        """Add a unit, of whose failures only the `independent` part is its own."""
        share, initial = map(float, independent or (1.0, unit.initial_failure_probability))
        lifetime = unit.failure or unit.dormant
        # Where its two lifetimes differ only in speed, one distribution serves for both.
        speed = dormancy_factor(lifetime, unit.dormant)
        source = _tested_like(unit, initial, nominal_rate(unit))
        source.recovery_rate = 1 / (outage_length(unit) or SHORTEST_TIME)
        node = nodes.UnitNode(
            source=source,
            full_capacity=unit.full_capacity,
            running_lifetime=self.distributions.if_any(lifetime),
            dormant_lifetime=self.distributions.if_any(unit.dormant if speed is None else lifetime),
            repair_time=self.distributions.if_any(unit.repair),
            running_speed=unit.duty_cycle * share if unit.failure else 0.0,
            dormant_speed=1.0 if speed is None else speed,
            initial_age=unit.age if unit.failure else 0.0,
            can_hide_initial_failure=unit.failure is not None,
            is_renewed_instantly=unit.is_renewed_instantly,
            demand_failure_probability=1 - unit.start_probability,
            repair_cost=unit.repair_cost,
        )
        self.units[node] = unit
        self._add_leaf(node, unit.name)
        return node

    def add_chain(
        self,
        name: str,
        process: PiecewiseChain,
        capacities: Sequence[Floats],
        rewards: Sequence[Floats],
        kind: Callable[..., nodes.ChainNode] = nodes.ChainNode,
    ) -> nodes.ChainNode:
        """Add a chain or a mission, with its states' capacities and rewards in each segment."""
        node = kind(
            source=nodes.FailureSource(recovery_rate=1 / min(process.scales, default=math.inf)),
            full_capacity=max(float(by_state.max()) for by_state in capacities) or 1.0,
            initial=sparse_rows(process.start[None]),
            epoch=first_epoch(process, capacities, rewards, self.times),
        )
        self._add_leaf(node, name)
        self.redundancies.append(Redundancy(node, [node]))
        return node

    def add_clocked_chain(
        self, name: str, chain: ClockedChain, capacities: Floats, rewards: Floats, amounts: Floats
    ) -> nodes.ChainNode:
        """Add a chain with clocks, which earns `amounts` on its timed arcs."""
        edges, arcs = TimedEdges(chain), chain.arcs
        times = (
            time if isinstance(time, Lifetime) else Fixed(cast(float, time)) for time in chain.times
        )
        timers = [
            nodes.Timer(time=self.distributions.of(time), seed=_seed(f"clock {clock} {name}"))
            for clock, time in enumerate(times)
        ]
        order = np.argsort(edges.rows, kind="stable")
        order = order[arcs.probabilities[order] > 0]
        outcomes = SparseRows(
            totals=np.ones(len(edges.states)),
            starts=np.searchsorted(edges.rows[order], np.arange(len(edges.states) + 1)),
            columns=arcs.targets[order].astype(np.int64),
            values=arcs.probabilities[order],
        )
        kind = partial(
            nodes.ClockedChainNode,
            first_rows=edges.first_rows,
            timers=[timers[clock] for clock in edges.clocks],
            outcomes=outcomes,
            amounts=amounts[order] if len(amounts) else np.zeros(len(order)),
            leaving_speeds=edges.leaving_speeds,
        )
        return self.add_chain(name, rates_alone(chain), [capacities], [rewards], kind)

    def _add_leaf(self, leaf: nodes.LeafNode, name: str) -> None:
        leaf.up, leaf.apparently_up, leaf.capacity = True, True, leaf.full_capacity
        self.leaves[self.add(leaf, name)] = name

    def _add_cause(self, cause: CommonCause, system: System) -> None:
        affected = causes.affected_units(cause, system.block.leaves)
        typical = max(affected, key=lambda unit: unit.test is not None)
        rate, initial_probability = map(float, causes.strength(cause, system.block.leaves))
        if rate or initial_probability:
            units = [self.unit_named(name) for name in cause.units]
            source = _tested_like(typical, initial_probability, rate)
            source.recovery_rate = min(unit.source.recovery_rate for unit in units)
            node = nodes.CommonCauseNode(source=source, rate=rate, units=units)
            self.causes.append(self.add(node, " ".join(cause.units)))


def _seed(label: str) -> int:
    digest = hashlib.blake2b(label.encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


def _tested_like(unit: Unit, initial_probability: float, rate: float) -> nodes.FailureSource:
    """Return a source of failures that are found as those of a unit are."""
    return nodes.FailureSource(
        initial_failure_probability=initial_probability,
        is_tested=unit.test is not None,
        diagnostic_coverage=float(unit.diagnostic_coverage),
        nominal_rate=rate,
    )
