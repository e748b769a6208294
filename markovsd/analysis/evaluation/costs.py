"""The exact cost of a system's failures and overhauls, as a sum over its independent parts."""

from collections import Counter
from collections.abc import Hashable

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.analysis.evaluation import chains, clocked
from markovsd.analysis.question import Question
from markovsd.rbd.combinatorial.decomposition import ModularDecomposition
from markovsd.rbd.model import features
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.statespace.conversion import convert
from markovsd.rbd.statespace.unit_rewards import cost_rewards, fails_by_rates
from markovsd.rbd.structure import dependencies


def priced_parts(system: System) -> Counter[System]:
    """Return the independent parts that have costs, with the number of identical copies of each."""
    parts, representatives = Counter[System](), dict[Hashable, System]()
    for part in dependencies.independent_parts(system):
        if any(unit.is_priced for unit in part.block.all_units):
            is_dependent = dependencies.Dependencies(part).sets
            key = part if is_dependent else part.block.structural_key
            parts[representatives.setdefault(key, part)] += 1
    return parts


def lone_unit(part: System) -> Unit | None:
    """Return the unit that makes up a whole part, if it depends on nothing else."""
    alone = not (part.block.members or dependencies.Dependencies(part).sets)
    supported = part.features <= features.STATIC | features.REPAIRS | features.OVERHAULS
    return part.block.own_units[0] if alone and supported else None


def by_chain(system: System, modules: ModularDecomposition, question: Question) -> Floats:
    """Read a part's costs from its chain."""
    found = modules.with_clocks(system, False)
    if found and fails_by_rates(found.converted):
        chain, (costs,) = found.module.chain, cost_rewards(found.converted)
        assert isinstance(costs.weights, np.ndarray)
        by_state = chain.state_rewards(costs.weights)
        return clocked.read_rewards(chain, by_state, question, modules.options)
    converted = convert(system, modules.expansion, False, max_states=modules.most_states)
    process, rewards = converted.model.process(), cost_rewards(converted)
    return chains.read_rewards(process, rewards, question, modules.options)
