"""Split a system into independent modules, and give each the cheapest exact method."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from markovsd._common.errors import SolverError, quote
from markovsd.distributions.lifetimes import Lifetime, PhaseType
from markovsd.distributions.phases import PhaseTypeExpansion, dormancy_factor, is_erlang
from markovsd.markov.chain import Chain, wrap
from markovsd.markov.phased import Phased
from markovsd.rbd.combinatorial import nested_convolution
from markovsd.rbd.combinatorial.basic_modules import (
    Alternating,
    BasicModule,
    ChainModule,
    Opaque,
    SteadyStateModule,
    UnitLife,
)
from markovsd.rbd.combinatorial.modules import Logic, Mixture, Module, Threshold
from markovsd.rbd.combinatorial.refinement import Tabulated
from markovsd.rbd.combinatorial.ugf import DemandModule, check_capacities
from markovsd.rbd.combinatorial.volterra import Renewals, VolterraRecursion
from markovsd.rbd.model.blocks import Block, Leaf, Subsystem, Unit
from markovsd.rbd.model.groups import Group, LoadSharing, Parallel, Series, Standby
from markovsd.rbd.model.system import Demand, System
from markovsd.rbd.statespace.conversion import convert
from markovsd.rbd.structure import dependencies, functions
from markovsd.rbd.structure.dependencies import is_dynamic, recovers
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient.problem import Options

# Until the first failure; at a time, with repairs; or in the long run.
View: TypeAlias = Literal["first_passage", "transient", "steady_state"]


class ModularDecomposition:
    """Builds the modules of one numeric system. Parts that are `multi_state` know their capacities."""

    def __init__(
        self,
        system: System,
        view: View,
        expansion: PhaseTypeExpansion,
        options: Options,
        multi_state: bool = False,
    ) -> None:
        if view == "first_passage":
            system = dependencies.without_late_repairs(system)
        if not multi_state and system.demand is None:
            system = dependencies.with_causes_as_units(system)
        else:
            check_capacities(system.block)
        self.system, self.view, self.expansion, self.options = system, view, expansion, options
        self.multi_state = multi_state or system.demand is not None
        self.dependencies = dependencies.Dependencies(system)
        self.blocks: dict[Module, list[Block]] = {}  # those that each basic module stands for
        self.tabulating = False  # for the members of a group, which quadrature asks for often
        self._alike: dict[Hashable, Module] = {}

    def whole(self, with_hazard: bool = True) -> Module:
        """Return the module that is up when the system is."""
        system, demand = self.system, self.system.demand
        if demand is None:
            return self.delivery()
        if not dependencies.may_gain(system.block) or not (
            self.view == "first_passage" or system.suspend_when_down
        ):
            return DemandModule([self.delivery()], demand, with_hazard)
        levels, weights = demand.distinct_levels
        parts = [self._meeting(system.block, Demand(level), with_hazard) for level in levels]
        return parts[0] if len(parts) == 1 else Mixture(weights, parts)

    def joint(self) -> ChainModule:
        """Return the whole as one chain."""
        return self._chain(self.system)

    def delivery(self) -> Module:
        """Return the structure, whatever the demand."""
        system = self.system
        frozen = system.suspend_when_down and self.view != "first_passage"
        if frozen and (recovers(system.block) or (self.multi_state and system.demand is None)):
            self.blocks[module := self._chain(system)] = [system.block]
            return module
        return self._module(system.block)

    def _meeting(self, block: Block, demand: Demand, with_hazard: bool) -> Module:
        if self.view != "first_passage":
            return self._chain(self.system.replace(demand=demand))
        if not dependencies.may_gain(block):
            return DemandModule([self._module(block)], demand, with_hazard)
        if (
            isinstance(block, Series)
            and len(groups := self.dependencies.clusters(block.blocks)) > 1
        ):
            members = [group[0] if len(group) == 1 else Series(group) for group in groups]
            return Threshold(
                len(members), [self._meeting(m, demand, with_hazard) for m in members], True
            )
        return self._chain(dependencies.restricted(self.system, block).replace(demand=demand))

    def _module(self, block: Block) -> Module:
        # A repair inside a redundant block couples its members up to the first failure.
        coupled = self.view == "first_passage" and recovers(block)
        if isinstance(block, Leaf) or is_dynamic(block):
            return self._basic(block)
        if coupled and not isinstance(block, Series):
            return self._basic(block)
        groups = self.dependencies.clusters(block.members)
        if isinstance(block, Group) and len(groups) == len(block.blocks):
            parts = [self._module(member) for member in block.blocks]
            return Threshold(block.k, parts, isinstance(block, Series))
        if isinstance(block, Series | Parallel) and len(groups) > 1:
            kind = type(block)
            return self._module(
                kind([group[0] if len(group) == 1 else kind(group) for group in groups])
            )
        return self._basic(block) if coupled else self._tangled(block)

    def _tangled(self, whole: Block) -> Module:
        variables = self.dependencies.variables(whole)
        if variables is None:
            return self._basic(whole)
        diagram, root = functions.diagram_of(whole, variables)
        return Logic(whole, variables, diagram, root, [self._module(block) for block in variables])

    def _basic(self, block: Block) -> Module:
        key = block if self.dependencies.within(block) else block.structural_key
        if key not in self._alike:
            basic = self._new_basic(block)
            costly = self.tabulating and isinstance(basic, ChainModule)
            self._alike[key] = Tabulated(basic, self.options.tolerance / 10) if costly else basic
        self.blocks.setdefault(self._alike[key], []).append(block)
        return self._alike[key]

    def _new_basic(self, block: Block) -> Module:
        settled, alone = self.view == "steady_state", not self.dependencies.within(block)
        if isinstance(block, Unit) and alone:
            if not recovers(block):
                ends = settled and block.failure and block.duty_cycle
                dead = Unit(block.name, reliability=0, capacity=block.capacity) if ends else None
                return UnitLife(dead or block)
            constant = not any(isinstance(law, Lifetime) for law in (block.failure, block.repair))
            if block.test is None and self.view != "first_passage" and (constant or settled):
                return Alternating(block, settled)
        if isinstance(block, Standby | LoadSharing) and alone and not recovers(block):
            if settled:  # only whether each life ends matters, so any rate will do
                return self._chain(dependencies.restricted(self.system, _with_unit_rates(block)))
            if not _is_markov(block) and self._suits_quadrature(block):
                return self._integrated(block)
        return self._chain(dependencies.restricted(self.system, block))

    def _suits_quadrature(self, group: Standby | LoadSharing) -> bool:
        """Tell whether the members are independent, and each one's fate is a matter of age."""
        idle = group.blocks[group.k :] if isinstance(group, Standby) else group.blocks
        inner = [block for member in idle for block in member.walk() if is_dynamic(block)]
        warm = any(getattr(leaf, "dormant", None) for b in inner for leaf in b.leaves.values())
        switched = any(isinstance(b, Standby) and b.switch and b.switch.failure for b in inner)
        two_levels = isinstance(group, Standby) and _one_output(group) is not None
        independent = len(self.dependencies.clusters(group.blocks)) == len(group.blocks)
        return independent and not (warm or switched) and (two_levels or not self.multi_state)

    def _integrated(self, group: Standby | LoadSharing) -> Module:
        tolerance = self.options.tolerance / 10
        inner = ModularDecomposition(System(group), "first_passage", self.expansion, self.options)
        inner.tabulating = True
        alike: dict[Hashable, Module] = {}
        lives = [
            alike.setdefault(member.structural_key, inner._module(member))
            for member in group.blocks
        ]
        spares, switch = len(lives) - group.k, nested_convolution.Changeover.of(group)
        kinked = any(life.kinks for life in lives)  # which a succession's tables follow poorly
        module: BasicModule
        if isinstance(group, Standby) and _is_hot(group):
            module = Opaque(Threshold(group.k, lives))
        elif isinstance(group, Standby) and group.k == 1 and spares > 1 + kinked:
            module = VolterraRecursion(lives, switch, tolerance)
        elif isinstance(group, Standby) and spares > 1 + kinked and _renews(group, lives[0]):
            module = Renewals(group, lives[0], tolerance)
        elif spares <= nested_convolution.DEEPEST:
            module = nested_convolution.NestedConvolution(group, lives, tolerance)
        else:
            raise SolverError(
                f"{quote(group, 90)} survives {spares} failures of lives that are not exponential, "
                f"and quadrature reaches {nested_convolution.DEEPEST}; use simulate"
            )
        if self.multi_state and (output := _one_output(group)) is not None:
            module.capacity = output
        return module

    def _chain(self, system: System) -> ChainModule:
        life = self.view == "first_passage" and not (self.multi_state and system.demand is None)
        model: Chain | Phased
        if isinstance(system.block, Subsystem) and system.demand is None:
            model = wrap(replace(system.block.chain.core, down=system.block.down_states))
            capacities = system.block.capacities
        else:
            model = convert(system, self.expansion, absorbing=life)
            core = (model.phases[0].chain if isinstance(model, Phased) else model).core
            capacities = core.rewards.get("capacity", np.where(core.down, 0.0, np.inf))
        process = model.process()
        if self.view != "steady_state":
            return ChainModule(
                process.until_failure() if life else process, capacities, life, self.options
            )
        origin = process.starts[process.loop or 0]
        return SteadyStateModule(
            horizon.steady_state(process, self.options), capacities, False, self.options, origin
        )


def _one_output(block: Block) -> float | None:
    """Return what a block delivers whenever it is up, or None if that varies."""
    if isinstance(block, Unit):
        return block.full_capacity
    if not isinstance(block, Group):
        return None
    outputs = [output for output in map(_one_output, block.blocks) if output is not None]
    if len(outputs) < len(block.blocks):
        return None
    if isinstance(block, Series):
        return min(outputs)
    if block.k == len(outputs):
        return sum(outputs) if all(outputs) else 0.0
    alike = len(set(outputs)) == 1 and (isinstance(block, Standby) or outputs[0] == np.inf)
    return block.k * outputs[0] if alike else None


def _with_unit_rates(group: Block) -> Block:
    def plain(leaf: Leaf) -> Leaf:
        laws = {name: law for name in ("failure", "dormant") if (law := getattr(leaf, name, None))}
        return leaf.replace(**dict.fromkeys(laws, 1.0))

    mortal = all(
        getattr(leaf, "failure", 0) and vars(leaf)["duty_cycle"] for leaf in group.leaves.values()
    )
    changed: Block = group.map_leaves(plain) if mortal else group
    return changed


def _is_markov(group: Block) -> bool:
    """Tell whether a chain holds all the group's lives exactly."""
    owners = [getattr(block, "switch", block) for block in group.walk()]
    for owner in owners:
        life, dormant = getattr(owner, "failure", None), getattr(owner, "dormant", None)
        phased = isinstance(life, PhaseType) or (is_erlang(life) and vars(life)["shape"] <= 10)
        constant = not isinstance(life, Lifetime) and not isinstance(dormant, Lifetime)
        if not (constant or (phased and dormancy_factor(life, dormant) is not None)):
            return False
    return True


def _is_hot(group: Standby) -> bool:
    """Tell whether the spares age just as if they ran, behind a perfect switch."""
    spares = [block for member in group.blocks[group.k :] for block in member.walk()]
    units = [block for block in spares if isinstance(block, Unit)]
    plain = not any(isinstance(block, Subsystem) or is_dynamic(block) for block in spares)
    perfect = group.switch is None or not (
        group.switch.failure or group.switch.request_probabilities[1]
    )
    return plain and perfect and all(u.dormant == u.failure and u.duty_cycle == 1 for u in units)


def _renews(group: Standby, life: Module) -> bool:
    """Tell whether all members are alike, cold, and sound at the start."""
    alike = len({member.structural_key for member in group.blocks}) == 1
    return group.is_cold and alike and not life.at(np.zeros(1)).cumulative_hazard[0]
