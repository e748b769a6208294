"""Split a system into independent modules, and give each the cheapest exact method.

Birnbaum and Esary (1965), "Modules of coherent binary systems", J. SIAM 13.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import SolverError
from markovsd.distributions.fitting import squared_variation
from markovsd.distributions.lifetimes import Fixed, Lifetime
from markovsd.distributions.phases import PhaseTypeExpansion, is_exact
from markovsd.markov.chain import Chain, wrap
from markovsd.markov.phased import Phased
from markovsd.rbd.combinatorial import basic_modules, dynamic_groups, overhauls
from markovsd.rbd.combinatorial.basic_modules import ClockedModule
from markovsd.rbd.combinatorial.modules import Logic, Mixture, Module, Threshold
from markovsd.rbd.combinatorial.refinement import Tabulated
from markovsd.rbd.combinatorial.renewal import Renewal
from markovsd.rbd.combinatorial.ugf import DemandModule
from markovsd.rbd.model import features
from markovsd.rbd.model.block import Block, handler
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import KOutOfN, Parallel, Series
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import Demand, System
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.rbd.statespace import conversion
from markovsd.rbd.statespace.clocks import Clock, ClockExpansion
from markovsd.rbd.statespace.conversion import MAX_STATES, Converted, convert
from markovsd.rbd.structure import circuit, dependencies
from markovsd.rbd.structure.functions import check_capacities
from markovsd.rbd.structure.node_table import NodeTable
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient.problem import Options

# Until the first failure; at a time, with repairs; or in the long run.
View: TypeAlias = Literal["first_passage", "transient", "steady_state"]

# The features whose dependencies between units are handled here. Any module may need a chain.
SUPPORTS = (features.MARKOVIAN | features.PROOF_TESTS | features.OVERHAULS) & conversion.SUPPORTS
ALTERNATING = features.STATIC | features.REPAIRS  # of a unit that only fails and is repaired
# Steps of a renewal equation's lattice: fine for a few units, and coarser for many, to save time.
FEW_UNITS, FINE_STEPS, COARSE_STEPS = 8, 4096, 1024
REGULAR = 0.01  # a squared coefficient of variation, below which peaks are too costly to follow
MOST_CLOCKED_STATES = 20_000  # of a chain with clocks, which takes about a second to split


class Clocked(NamedTuple):
    """A part of a system as a chain with clocks, and its module."""

    converted: Converted
    module: ClockedModule


ClockedModules: TypeAlias = dict[Hashable, Clocked | None]


class ModularDecomposition:
    """Builds the modules of one numeric system. If `multi_state`, they know their capacities."""

    def __init__(
        self,
        system: System,
        view: View,
        expansion: PhaseTypeExpansion,
        options: Options,
        multi_state: bool = False,
    ) -> None:
        features.require(system, SUPPORTS, "the split into modules")
        self.multi_state = multi_state or system.demand is not None
        if view == "first_passage":
            system = dependencies.without_late_repairs(system)
        if self.multi_state:
            check_capacities(system.block)
        else:
            system = dependencies.with_causes_as_units(system)
        self.system, self.view, self.expansion, self.options = system, view, expansion, options
        self.dependencies = dependencies.Dependencies(system)
        self.blocks: dict[Module, list[Block]] = {}  # those that each basic module stands for
        self.tabulating = False  # for the members of a group, which quadrature asks for often
        self.summed = False  # whether the modules' values go into an integral over time
        self.most_states = MAX_STATES
        # If clocks are to be tried: each part's module, or None if the part needs phases.
        self.clocked: ClockedModules | None = None
        self._alike: dict[Hashable, Module] = {}

    def whole(self, with_hazard: bool = True) -> Module:
        """Return the module that is up when the system is."""
        system, demand = self.system, self.system.demand
        first_failure = self.view == "first_passage"
        counts_failures = with_hazard or first_failure
        if counts_failures and dependencies.outages_need_joint_chain(system, first_failure):
            return self.joint()
        if demand is None:
            return self.delivery()
        past_matters = self.view == "first_passage" or system.suspend_when_down  # past shortfalls
        if not (past_matters and dependencies.capacity_may_rise(system.block)):
            return DemandModule([self.delivery()], demand, with_hazard)
        levels, weights = demand.distinct_levels
        each = [self._meeting(system.block, Demand(level), with_hazard) for level in levels]
        return each[0] if len(each) == 1 else Mixture(weights, each)

    def of_another(self, system: System) -> "ModularDecomposition":
        """Return a decomposition of another system with the same settings."""
        other = ModularDecomposition(system, self.view, self.expansion, self.options)
        other.summed, other.most_states = self.summed, self.most_states
        other.clocked = self.clocked
        return other

    def joint(self) -> basic_modules.StateModule:
        """Return the whole as one chain."""
        return self.chain(self.system)

    def delivery(self) -> Module:
        """Return the module of the structure, ignoring the demand."""
        system = self.system
        frozen = system.suspend_when_down and self.view != "first_passage"
        if frozen and (system.block.recovers or (self.multi_state and system.demand is None)):
            self.blocks[module := self.joint()] = [system.block]
            return module
        return self.module(system.block)

    def module(self, block: Block) -> Module:
        """Return the module of a block that depends on nothing outside it."""
        return handler(MODULES, block, "the evaluation in modules")(self, block)

    def _meeting(self, block: Block, demand: Demand, with_hazard: bool) -> Module:
        """Return the module that is up while a block meets one level of demand."""
        if self.view != "first_passage":
            return self.chain(self.system.replace(demand=demand))
        if not dependencies.capacity_may_rise(block):
            return DemandModule([self.module(block)], demand, with_hazard)
        if block.in_series and len(clusters := self.dependencies.clusters(block.members)) > 1:
            members = [self._meeting(m, demand, with_hazard) for m in _gathered(Series, clusters)]
            return Threshold(len(members), members, True)
        return self.chain(dependencies.restricted(self.system, block).replace(demand=demand))

    def _is_coupled(self, block: Block) -> bool:
        """Return whether repairs make first failures dependent, as they do outside a series."""
        return self.view == "first_passage" and block.recovers

    def of_group(self, group: Series | Parallel | KOutOfN) -> Module:
        """Return a k-out-of-n module. Dependent members are first grouped, where that is exact."""
        if self._is_coupled(group) and not group.in_series:
            return self.as_chain(group)
        clusters = self.dependencies.clusters(group.blocks)
        if len(clusters) == len(group.blocks):
            return Threshold(group.k, list(map(self.module, group.blocks)), group.in_series)
        if len(clusters) > 1 and (group.in_series or group.k == 1):
            kind = Series if group.in_series else Parallel
            return self.module(kind(_gathered(kind, clusters)))
        return self.by_structure(group)

    def by_structure(self, block: Block) -> Module:
        """Evaluate any block that has no state by a decision diagram, where that is exact."""
        variables = None if self._is_coupled(block) else self.dependencies.variables(block)
        if variables is None:
            return self.as_chain(block)
        parts, table = self.structure_of(block, variables)
        return Logic(block, parts, table, list(map(self.module, parts)))

    def structure_of(
        self, block: Block, variables: Mapping[Block, int]
    ) -> tuple[list[Block], NodeTable]:
        """Return a block's decision diagram, which the block keeps for later questions."""
        key = "diagram", self.multi_state, tuple(variables)
        if key not in block.memo:
            block.memo[key] = circuit.compiled(block, variables, not self.multi_state)
        found: tuple[list[Block], NodeTable] = block.memo[key]
        return found

    def as_chain(self, block: Block) -> Module:
        """Evaluate any block at all, as one chain."""
        return self._basic(block, lambda: None)

    def of_unit(self, unit: Unit) -> Module:
        """Use a closed form for a unit that has one."""
        return self._basic(unit, lambda: self._closed_form(unit))

    def of_dynamic_group(self, group: Standby | LoadSharing) -> Module:
        """Use quadrature for lifetimes that no chain holds, if nothing is repaired."""
        return self._basic(group, lambda: self._unrepaired(group))

    def of_ride_through(self, ride: RideThrough) -> Module:
        """Return the module of a ride-through: a shifted lifetime if possible, or a chain."""

        def shifted() -> basic_modules.BasicModule | None:
            is_fixed = ride.time and not isinstance(ride.time, Lifetime)
            if self.view == "steady_state" or not is_fixed:
                return None
            if self.multi_state or not ride.block.is_static:
                return None
            return basic_modules.DelayedFailure(self._until_failure(ride.block).whole(), ride.time)

        return self._basic(ride, shifted)

    def _until_failure(self, block: Block) -> "ModularDecomposition":
        """Return the decomposition of an independent block, up to its first failure."""
        return ModularDecomposition(System(block), "first_passage", self.expansion, self.options)

    def _basic(
        self, block: Block, shortcut: Callable[[], basic_modules.BasicModule | None]
    ) -> Module:
        """Return a module that is not split further. Identical blocks share one."""
        tied = self.dependencies.within(block)
        key = block if tied else block.structural_key
        if key not in self._alike:
            module = None if tied else shortcut()
            if module is None:
                module = self.chain_of(block)
                if self.tabulating:
                    module = Tabulated(module, self.options.tolerance / 10)
            module.title, self._alike[key] = block.outline(1), module
        self.blocks.setdefault(self._alike[key], []).append(block)
        return self._alike[key]

    def _closed_form(self, unit: Unit) -> basic_modules.BasicModule | None:
        """Return a lifetime, or an alternating renewal process, if the unit is one."""
        steady = self.view == "steady_state"
        if unit.overhaul:
            return overhauls.closed_form(unit, self.view)
        if not unit.features <= ALTERNATING:
            return None
        if not unit.recovers:
            module = basic_modules.UnitLifetime(unit)
            if steady and unit.failure and unit.duty_cycle:
                permanent = module.never_failing_probability()
                return basic_modules.UnitLifetime(
                    Unit(unit.name, reliability=permanent, capacity=unit.capacity)
                )
            return module
        if self.view == "first_passage" or (unit.initial_failure_probability and not steady):
            return None
        distributions = unit.failure, unit.repair
        ageless = not isinstance(unit.failure, Lifetime)
        simple_repair = unit.repair == Fixed(0) or not isinstance(unit.repair, Lifetime)
        if steady or (ageless and simple_repair):
            return basic_modules.Alternating(unit, steady)
        if not (unit.failure and unit.duty_cycle):
            return basic_modules.UnitLifetime(unit)
        if all(map(is_exact, distributions)) or isinstance(unit.failure, Fixed):
            return None
        # Clocks are exact, but a lattice is ten times as fast, and a fixed repair has a formula.
        few = len(self.system.block.leaves) <= FEW_UNITS
        tries_clocks = few and not (ageless and isinstance(unit.repair, Fixed))
        if tries_clocks and self.with_clocks(dependencies.restricted(self.system, unit), False):
            return None
        return Renewal(unit, FINE_STEPS if few else COARSE_STEPS, self.summed)

    def _unrepaired(self, group: Standby | LoadSharing) -> basic_modules.BasicModule | None:
        """Return the module of a group with no repair, unless its own chain is the best."""
        if group.recovers:
            return None
        if self.view == "steady_state":  # only whether each lifetime ends matters
            return self.chain_of(dynamic_groups.with_unit_rates(group))
        output = dynamic_groups.constant_output(group) if self.multi_state else math.inf
        independent = len(self.dependencies.clusters(group.blocks)) == len(group.blocks)
        if output is None or not independent or not dynamic_groups.needs_quadrature(group):
            return None
        group = dynamic_groups.with_starts_as_initial_failures(group)
        inner = self._until_failure(group)
        inner.tabulating = True
        alike: dict[Hashable, Module] = {}
        lifetimes = [alike.setdefault(m.structural_key, inner.module(m)) for m in group.blocks]
        module = dynamic_groups.integrated(group, lifetimes, self.options.tolerance / 10)
        module.capacity = output
        return module

    def chain_of(self, block: Block) -> basic_modules.StateModule:
        """Convert an independent block to one chain."""
        return self.chain(dependencies.restricted(self.system, block))

    def chain(self, system: System) -> basic_modules.StateModule:
        """Convert a system to one chain."""
        if isinstance(system.block, Subsystem) and system.demand is None:
            chain = wrap(replace(system.block.chain.core, down=system.block.down_states))
            return self.viewed(chain, system.block.capacities, self.absorbs(system))
        absorbing = self.absorbs(system)
        if found := self.with_clocks(system, absorbing):
            return found.module
        converted = convert(system, self.expansion, absorbing, max_states=self.most_states)
        space = converted.space
        planned = space.down & ~space.failed if system.has_planned_outages else None
        return self.viewed(converted.model, _capacities(converted.model), absorbing, planned)

    def with_clocks(self, system: System, absorbing: bool, lump: bool = True) -> Clocked | None:
        """Return a part with clocks in place of fitted phases, or None unless that is exact."""
        if self.clocked is None or all(map(is_exact, system.distributions)):
            return None
        is_whole = (system.block, system.demand) == (self.system.block, self.system.demand)
        is_whole &= system.demand is not None or not self.multi_state
        key = system, self.view, absorbing, lump, is_whole
        if key not in self.clocked:
            self.clocked[key] = None
            with suppress(SolverError):
                self.clocked[key] = self._clocked(system, absorbing, lump, is_whole)
        return self.clocked[key]

    def _clocked(
        self, system: System, absorbing: bool, lump: bool, is_whole: bool
    ) -> Clocked | None:
        converted = convert(system, ClockExpansion(), absorbing, lump, MOST_CLOCKED_STATES)
        assert isinstance(converted.model, Chain)
        chain = converted.model.core.clocked
        may_never_end = any(getattr(t, "total_hazard", math.inf) < math.inf for t in chain.times)
        if may_never_end or not (is_whole or _starts_at_random(converted)):
            return None
        if self.view == "transient" and any(map(_is_regular, converted.clocks)):
            return None
        steady, capacities = self.view == "steady_state", _capacities(converted.model)
        module = ClockedModule(chain, capacities, converted.space.failed, steady, self.options)
        return Clocked(converted, module)

    def absorbs(self, system: System) -> bool:
        """Return whether a part's chain ends at its first failure."""
        return self.view == "first_passage" and not (self.multi_state and system.demand is None)

    def viewed(
        self, model: Chain | Phased, capacities: Floats, absorbed: bool, planned: Mask | None = None
    ) -> basic_modules.ChainModule:
        """Return a chain's module for the view: absorbing, in the steady state, or unchanged."""
        process = model.process()
        if planned is not None:
            segments = [replace(segment, planned=planned) for segment in process.segments]
            process = replace(process, segments=segments)
        if self.view == "steady_state":
            origin = process.starts[process.loop or 0]
            process = horizon.steady_state(process, self.options)
            return basic_modules.SteadyStateModule(process, capacities, False, self.options, origin)
        process = process.until_failure() if absorbed else process
        return basic_modules.ChainModule(process, capacities, absorbed, self.options)


def _capacities(model: Chain | Phased) -> Floats:
    core = (model.phases[0].chain if isinstance(model, Phased) else model).core
    return core.rewards.get("capacity", np.where(core.down, 0.0, np.inf))


def _is_regular(clock: Clock) -> bool:
    """Return whether a random lifetime varies so little that each cycle has a narrow peak."""
    is_random = clock.is_ageing and not isinstance(clock.time, Fixed)
    return is_random and squared_variation(clock.time) < REGULAR


def _starts_at_random(converted: Converted) -> bool:
    """Return whether each fixed time follows a random one.

    Otherwise the curve jumps, or keeps in step with another module's, and cannot be combined.
    """
    assert isinstance(converted.model, Chain)
    core = converted.model.core
    fixed = [edge for edge in core.timed if not isinstance(edge.time, Lifetime)]
    ageing = {clock.name for clock in converted.clocks if clock.is_ageing}
    return not any(core.initial[edge.source] or edge.clock in ageing for edge in fixed)


def _gathered(kind: type[Series | Parallel], clusters: list[list[Block]]) -> list[Block]:
    return [cluster[0] if len(cluster) == 1 else kind(cluster) for cluster in clusters]


MODULES: dict[type[Block], Callable[[ModularDecomposition, Any], Module]] = {
    Unit: ModularDecomposition.of_unit,
    Subsystem: ModularDecomposition.as_chain,
    Series: ModularDecomposition.of_group,
    Parallel: ModularDecomposition.of_group,
    KOutOfN: ModularDecomposition.of_group,
    Network: ModularDecomposition.by_structure,
    Standby: ModularDecomposition.of_dynamic_group,
    LoadSharing: ModularDecomposition.of_dynamic_group,
    RideThrough: ModularDecomposition.of_ride_through,
}
