"""Each unit's exact contributions, from its module's chain and that module's importance."""

from functools import partial

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.analysis.question import Question
from markovsd.rbd.combinatorial.decomposition import ALTERNATING, ModularDecomposition
from markovsd.rbd.combinatorial.influence import influences
from markovsd.rbd.combinatorial.integrals import Function
from markovsd.rbd.combinatorial.modules import Mixture, Module
from markovsd.rbd.model import features
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.conversion import convert
from markovsd.rbd.statespace.unit_rewards import TERMS, fails_by_rates, unit_rewards
from markovsd.rbd.structure import dependencies


def is_one_chain(system: System) -> bool:
    """Tell whether a module affects the system in more ways than by being up or down."""
    unrepaired_causes = dependencies.with_causes_as_units(system) is not system
    return system.demand is not None or system.suspend_when_down or unrepaired_causes


def terms(modules: ModularDecomposition, system: System) -> tuple[Module, Function]:
    """Return the top module, and a function of time: its unavailability, then 4 terms per unit."""
    if is_one_chain(system):
        demand = system.demand
        levels, weights = ([None], np.ones(1)) if demand is None else demand.distinct_levels
        chains = [_by_chain(modules, system.replace(demand=level)) for level in levels]
        mixture = Mixture(weights, [chain for chain, _ in chains])

        def of_one_chain(times: Floats) -> Floats:
            by_level = [read(times).reshape(len(times), -1, TERMS)[..., :4] for _, read in chains]
            mean = np.tensordot(weights, by_level, 1).reshape(len(times), -1)
            return np.column_stack([mixture.probabilities(times)[1], mean])

        return mixture, of_one_chain

    whole = modules.whole(with_hazard=False)
    readers = {basic: _within(modules, basic, same[0]) for basic, same in modules.blocks.items()}

    def of_modules(times: Floats) -> Floats:
        blocks, columns = {basic: iter(copies) for basic, copies in modules.blocks.items()}, {}
        inside = {basic: read(times) for basic, read in readers.items()}
        for basic, (critical, down_anyway, _) in influences(whole, times):
            by_unit = inside[basic].T.reshape(-1, TERMS, len(times))
            for name, unit_terms in zip(next(blocks[basic]).leaves, by_unit, strict=True):
                failures, outage, module_failures, while_down, while_up = unit_terms
                both_down = while_down * (critical + down_anyway) + while_up * down_anyway
                columns[name] = [failures, outage, module_failures * critical, both_down]
        ordered = [column for name in system.units for column in columns[name]]
        return np.column_stack([whole.probabilities(times)[1], *ordered])

    return whole, of_modules


def _within(modules: ModularDecomposition, basic: Module, block: Block) -> Function:
    """Return the terms of the units in one basic module, as if that were the system."""
    if block.members or not block.features <= ALTERNATING | features.SUBSYSTEMS:
        return _by_chain(modules, dependencies.restricted(modules.system, block))[1]

    def of_leaf(times: Floats) -> Floats:
        curve = basic.at(times)
        flow, down = curve.flow, curve.down
        return np.column_stack([flow, down, flow, down, np.zeros(len(times))])

    return of_leaf


def _by_chain(modules: ModularDecomposition, system: System) -> tuple[Module, Function]:
    found = modules.with_clocks(system, False, lump=False)
    if found and fails_by_rates(found.converted):
        return found.module, partial(found.module.read, unit_rewards(found.converted))
    converted = convert(system, modules.expansion, False, False, modules.most_states)
    chain = modules.viewed(converted.model, np.zeros(converted.states.size), False)
    return chain, partial(chain.read, unit_rewards(converted))


def table(totals: Floats, question: Question) -> Floats:
    """Return a table of unit x measure, from the terms' totals or long-run means."""
    span = question.at[0] if question.view == "cumulative" else 1.0
    down, units = totals[0, 0], totals[0, 1:].reshape(-1, 4)
    return np.asarray(units / [span, span, span, down or np.inf])
