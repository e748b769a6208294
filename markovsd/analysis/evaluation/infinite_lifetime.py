"""Tell from the structure whether a model's lifetime may be infinite. No sample can show that."""

from collections.abc import Collection

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.rbd.combinatorial import overhauls, ugf
from markovsd.rbd.model import features
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.dynamic import Standby
from markovsd.rbd.model.system import Demand, System
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.rbd.structure import dependencies
from markovsd.rbd.structure.functions import capacity_of
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient.piecewise import PiecewiseChain

SUPPORTS = features.MARKOVIAN | features.PROOF_TESTS | features.OVERHAULS


def is_proven(model: System | PiecewiseChain) -> bool:
    """Tell whether the probability of never failing is certainly positive."""
    if isinstance(model, PiecewiseChain):
        until_failure = model.until_failure()
        return bool((horizon.recurrent(until_failure) & ~until_failure.segments[0].down).any())
    if not model.features <= SUPPORTS:
        return False
    multi_state = model.demand is not None
    excluded = {
        name for group in model.block.walk() for name in _unreliable_spares(group, multi_state)
    }
    for name, leaf in model.units.items():
        if leaf.places is not None or (multi_state and not leaf.own_units):
            excluded.add(name)
    units, in_series = model.block.all_units, set(dependencies.units_in_series(model.block))
    if any(unit.failure for unit in units) or "Subsystem" in model.features:
        # While a redundant unit is overhauled, another's failure may stop the system.
        excluded |= {u.name for u in units if u.has_planned_outages and u not in in_series}
    return _lasting_units_suffice(model, excluded)


def is_possible(system: System) -> bool:
    """Tell whether the units that may never fail would suffice, if switched in on time."""
    return _lasting_units_suffice(system, ())


def _lasting_units_suffice(system: System, left_out: Collection[str]) -> bool:
    in_common_cause = {name for cause in system.common_causes if cause.beta for name in cause.units}
    lasting = dict[Block, Floats]()
    for name, leaf in system.units.items():
        if isinstance(leaf, Subsystem):
            down = leaf.chain.core.space.members(leaf.down_states)
            lasts = is_proven(leaf.chain.replace(down=down).process())
        else:
            lasts = _may_last(leaf.own_units[0], name in in_common_cause)
        full = np.inf if system.demand is None else leaf.full_capacity
        lasting[leaf] = np.array([full if lasts and name not in left_out else 0.0])
    enough = ugf.shares_met(capacity_of(system.block, lasting), system.demand or Demand(1))[0]
    return bool(enough[0])


def _may_last(unit: Unit, has_common_cause: bool) -> bool:
    if unit.overhaul and not has_common_cause:
        renewed = overhauls.closed_form(unit.replace(repair=None, crew=None), "first_passage")
        if renewed:
            return renewed.may_never_fail()
    return unit.may_never_fail and not (has_common_cause and unit.failure) and unit.reliability != 0


def _unreliable_spares(group: Block, multi_state: bool) -> list[str]:
    """Return the spares of a standby group that may not take over, even if they never fail."""
    if not isinstance(group, Standby):
        return []
    success, failure_on_demand = group.request_probabilities
    starts = [unit.start_probability for unit in group.all_units]
    never = not success or group.delay or 0 in starts
    # If changeovers repeat for ever, one that can fail eventually does.
    may_fail = failure_on_demand or group.own_units or min(starts, default=1) < 1
    repeated = group.switch_back and any(member.recovers for member in group.blocks[: group.k])
    # Neither a hidden failure nor a loss of capacity calls a spare.
    unnoticed = multi_state or any(unit.tests for unit in group.all_units)
    spares = group.blocks[group.k :] if never or unnoticed or (may_fail and repeated) else ()
    return [name for member in spares for name in member.leaves]
