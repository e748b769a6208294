"""Estimate the number of states of a system's chain from its diagram, on the low side."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special

from markovsd._common.arrays import Floats
from markovsd.distributions.lifetimes import Gamma, Lifetime, PhaseType
from markovsd.distributions.phases import is_erlang
from markovsd.distributions.standard_form import TimeDistribution, of_time
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.groups import Group
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem

MOST_COUNTED = 150  # units in repair, beyond which a count would overflow
LARGEST_LOG = 600.0  # of a factor on the count, which keeps it below the largest float


def estimated_states(system: System, phases: int, absorbing: bool, lump: bool = True) -> float:
    """Count the states by how many units are in repair, and under "fifo" by their order too."""
    queued = all(unit.crew in system.queues for unit in system.block.all_units if unit.repair)
    in_turn = queued and len(system.queues) == 1 and system.policy == "fifo"
    counter = _Counter(phases, lump, in_turn, system.block.uses, seen=set())
    sets, orders = counter.count(system.block, may_idle=False)
    in_repair = np.arange(len(sets))
    if in_turn and (crews := sum(system.queues.values())):
        served = np.minimum(in_repair, crews)
        turns = special.factorial(in_repair) / special.factorial(served)
        # Only those that a crew has taken on are past their first phase.
        stages = max((_phases(unit.repair, phases) for unit in system.block.all_units), default=1)
        sets = np.maximum(sets, orders * turns) * special.comb(stages + served - 1, served)
    if absorbing or system.suspend_when_down:
        sets = sets[: 1 + _tolerated(system.block)]
    return float(np.nan_to_num(sets.sum() * _of_timers(system, phases), nan=np.inf))


def _of_timers(system: System, phases: int) -> float:
    """Return by how much the timers multiply the states. All but ages run in only some states."""
    logs = [np.log1p(_phases(distribution, phases) / 4) for distribution in system.timers]
    for store in system.spare_parts:
        stages = _phases(of_time(store.lead_time), phases)
        logs.append(np.log(special.comb(stages + store.stock, stages)))
    return float(np.exp(min(sum(logs), LARGEST_LOG)))


def _phases(distribution: TimeDistribution | None, fitted: int) -> int:
    if isinstance(distribution, PhaseType):
        return len(distribution.initial)
    if isinstance(distribution, Gamma) and not distribution.symbols and is_erlang(distribution):
        return int(distribution.shape)
    return fitted if isinstance(distribution, Lifetime) else 1


@dataclass
class _Counter:
    """Counts states by the number of units in repair: as sets, and divided by their orders."""

    phases: int
    lump: bool
    in_turn: bool
    uses: Counter[str]  # blocks that share a unit are not lumped
    seen: set[str]

    def count(self, block: Block, may_idle: bool) -> tuple[Floats, Floats]:
        """Count a block's states. Where units `may_idle`, only repaired ones are sure to vary."""
        if not block.members:
            return self._alike(block, 1, may_idle)
        sets = orders = np.ones(1)
        alike = defaultdict(list)
        for place, member in enumerate(block.members):
            apart = all(self.uses[name] == count for name, count in member.uses.items())
            alike[member.structural_key if self.lump and apart else place].append(member)
        may_idle = may_idle or block.has_state
        for members in alike.values():
            if members[0].members:
                counts = [self.count(member, may_idle) for member in members]
                # Identical blocks are lumped: about one of all their orders is kept.
                total, many = counts[0][0].sum(), len(members)
                share = (special.comb(total + many - 1, many) / total**many) ** (1 / many)
                counts = [(a * share, b * share) for a, b in counts]
            else:
                counts = [self._alike(members[0], len(members), may_idle)]
            for more_sets, more_orders in counts:
                sets = np.convolve(sets, more_sets)[:MOST_COUNTED]
                orders = np.convolve(orders, more_orders)[:MOST_COUNTED]
        return sets, orders

    def _alike(self, leaf: Block, many: int, may_idle: bool) -> tuple[Floats, Floats]:
        """Count the states of `many` identical leaves."""
        (name,) = leaf.leaves
        if name in self.seen:
            return np.ones(1), np.ones(1)
        self.seen.add(name)
        if isinstance(leaf, Subsystem):
            ways = np.array([special.comb(len(leaf.capacities) + many - 1, many)])
            return ways, ways
        (unit,) = leaf.own_units
        hidden = unit.test and len(unit.coverages) + (unit.coverages[-1] != 1)
        others = _phases(unit.failure, self.phases) + (hidden or 0)
        if not unit.failure or not unit.repair:
            others = 1 if may_idle and not unit.test else others + (not unit.test)
            ways = np.array([special.comb(others + many - 1, many)])
            return ways, ways
        broken = np.arange(min(many, MOST_COUNTED) + 1)
        stages = 1 if self.in_turn else _phases(unit.repair, self.phases)
        ways = special.comb(others + many - broken - 1, many - broken)
        ways = ways * special.comb(stages + broken - 1, broken)
        return ways, ways / special.factorial(broken)


def _tolerated(block: Block) -> int:
    """Return roughly how many units of a block can be out while it is up."""
    if not block.members:
        return 0
    inner = sorted(map(_tolerated, block.members))
    spare = len(inner) - block.required if isinstance(block, Group) else 1
    return sum(inner) + spare
