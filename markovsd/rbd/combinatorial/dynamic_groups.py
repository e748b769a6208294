"""Choose the quadrature for a standby or load-sharing group in which nothing is repaired."""

from collections.abc import Sequence

import numpy as np

from markovsd._common.errors import SolverError, quote
from markovsd.distributions.lifetimes import Fixed, Gamma, Lifetime, PhaseType
from markovsd.distributions.phases import dormancy_factor, is_erlang
from markovsd.rbd.combinatorial.basic_modules import BasicModule, WrappedModule
from markovsd.rbd.combinatorial.modules import Module, Threshold
from markovsd.rbd.combinatorial.nested_convolution import DEEPEST, Changeover, NestedConvolution
from markovsd.rbd.combinatorial.volterra import Renewals, VolterraRecursion
from markovsd.rbd.model import features
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.dynamic import LoadSharing, Standby
from markovsd.rbd.model.units import Unit

LONGEST_ERLANG = 10  # stages, up to which a chain is faster than quadrature
# Quadrature models only the failures of a group, and only while k members run.
SUPPORTS = features.STATIC | features.STANDBY | features.LOAD_SHARING | features.SUBSYSTEMS
SUPPORTS |= features.named(Unit="repair")  # at a rate of zero, since nothing recovers


def needs_quadrature(group: Standby | LoadSharing) -> bool:
    """Return whether no small chain is exact, and each member's survival depends only on age."""
    idle = group.spares if group.is_standby else group.blocks
    inner = [block for member in idle for block in member.walk() if block.has_state]
    warm = any(unit.dormant for block in inner for unit in block.all_units)
    switched = any(switch.failure for block in inner for switch in block.own_units)
    # A fixed lifetime has no density to integrate.
    fixed = any(isinstance(time, Fixed) for u in group.all_units for time in (u.failure, u.dormant))
    # Quadrature handles failures to start only for the group's direct members.
    nested = any(unit.start_probability < 1 for block in inner for unit in block.all_units)
    unsuited = warm or switched or fixed or nested or not _is_supported(group)
    return not (unsuited or all(map(_is_markov, group.all_units)))


def _is_supported(group: Standby | LoadSharing) -> bool:
    full_load = all(inner.required == inner.k for inner in group.blocks_of_kind(Standby))
    return group.features <= SUPPORTS | (features.PART_LOAD if full_load else frozenset())


def with_starts_as_initial_failures(group: Standby | LoadSharing) -> Standby | LoadSharing:
    """Return an unrepaired group in which each failure to start is a failure at time zero."""

    def converted(unit: Unit) -> Unit:
        if unit.start_probability == 1:
            return unit
        before = unit.initial_failure_probability
        failed = before + (1 - float(before)) * (1 - unit.start_probability)
        return unit.replace(unreliability=failed, start_probability=1)

    spares = [member.map_units(converted) for member in group.spares]
    return group.with_members([*group.blocks[: len(group.blocks) - len(spares)], *spares])


def _is_markov(unit: Unit) -> bool:
    failure, dormant = unit.failure, unit.dormant
    if not isinstance(failure, Lifetime):
        return not isinstance(dormant, Lifetime)
    short = isinstance(failure, Gamma) and is_erlang(failure) and failure.shape <= LONGEST_ERLANG
    has_phases = short or isinstance(failure, PhaseType)
    return has_phases and dormancy_factor(failure, dormant) is not None


def integrated(
    group: Standby | LoadSharing, lifetimes: Sequence[Module], tolerance: float
) -> BasicModule:
    """Return the cheapest quadrature of a group, given its members' lifetimes."""
    spares = len(lifetimes) - group.k
    if isinstance(group, Standby):
        switch = Changeover.of(group)
        # Tables of a recursion follow a kink poorly, so nest one integral more for such lifetimes.
        many = spares > (2 if any(module.kinks for module in lifetimes) else 1)
        if _is_hot(group):
            return WrappedModule(Threshold(group.k, lifetimes))
        if many and group.k == 1:
            return VolterraRecursion(lifetimes, switch, tolerance)
        if many and _renews(group, lifetimes[0]):
            return Renewals(group, lifetimes[0], tolerance)
        if spares <= DEEPEST:
            return NestedConvolution(group.k, lifetimes, tolerance, switch)
    elif spares <= DEEPEST:
        loads, exponent = group.proportions, group.exponent
        return NestedConvolution(group.k, lifetimes, tolerance, Changeover(), loads, exponent)
    raise SolverError(
        f"{quote(group, 90)} survives {spares} failures of lifetimes that are not exponential, "
        f"and quadrature reaches {DEEPEST}; use method='simulation'"
    )


def _is_hot(group: Standby) -> bool:
    """Return whether the spares age just as if they ran, behind a perfect switch."""
    spares = [block for member in group.spares for block in member.walk()]
    units = [unit for block in spares for unit in block.own_units]
    plain = not any(block.has_state or "Subsystem" in block.features for block in spares)
    perfect = not (group.request_probabilities[1] or any(s.failure for s in group.own_units))
    return plain and perfect and all(u.dormant == u.failure and u.duty_cycle == 1 for u in units)


def _renews(group: Standby, module: Module) -> bool:
    """Return whether all members are identical, cold, and working at time zero."""
    alike = len({member.structural_key for member in group.blocks}) == 1
    return group.is_cold and alike and not module.at(np.zeros(1)).cumulative_hazard[0]


def constant_output(block: Block) -> float | None:
    """Return what a block delivers whenever it is up, or None if that may vary."""
    if not block.members:
        return block.own_units[0].full_capacity if block.own_units else None
    outputs = [output for output in map(constant_output, block.members) if output is not None]
    return block.constant_output(outputs) if len(outputs) == len(block.members) else None


def with_unit_rates(group: Block) -> Block:
    """Return a group with unit failure rates and the same steady state, if all units must fail."""

    def plain(unit: Unit) -> Unit:
        return unit.replace(failure=1.0, dormant=1.0 if unit.dormant else None)

    if not group.features <= SUPPORTS | features.PART_LOAD:
        return group
    mortal = (any(not u.may_never_fail for u in leaf.own_units) for leaf in group.leaves.values())
    changed: Block = group.map_units(plain) if all(mortal) else group
    return changed
