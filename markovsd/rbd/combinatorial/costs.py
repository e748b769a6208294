"""Estimate what a decomposition's chains would cost, without building any."""

import math
from contextlib import suppress

import numpy as np

from markovsd._common import budget
from markovsd.distributions.phases import PhaseTypeExpansion, is_exact
from markovsd.rbd.combinatorial.basic_modules import ChainModule
from markovsd.rbd.combinatorial.decomposition import ModularDecomposition, View
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.schedule import dates
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.size import estimated_states
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment
from markovsd.solvers.transient.problem import Options

ORDER = 8  # phases, of the coarsest fit that shows a trend
SMALL = 0.002  # seconds, for a chain of a few units
REFINEMENT = 10.0  # how many times that fit's cost the whole refinement takes
HOPELESS = 1e6  # seconds


class _TooLong(Exception):
    """The seconds so far are more than anyone will wait."""


class _DryRun(ModularDecomposition):
    """Splits a system as usual, but only adds up the seconds that its chains would take."""

    seconds = 0.0
    lumps = True
    until = math.inf

    def chain_of(self, block: Block) -> ChainModule:
        """Count a small block's chain at a glance."""
        if self.system.spare_parts or not _is_small(block):
            return super().chain_of(block)
        self.seconds += SMALL
        return self._idle

    def chain(self, system: System) -> ChainModule:
        """Count a chain."""
        self.seconds += chain_seconds(system, self.absorbs(system), self.until, self.lumps)
        if self.seconds > HOPELESS:  # and there may be a chain for each of a year's hourly demands
            raise _TooLong
        return self._idle

    @property
    def _idle(self) -> ChainModule:
        """A chain that does nothing, to stand in a real one's place."""
        idle = PiecewiseChain([Segment(Rates(np.zeros((1, 1))), np.zeros(1, bool))], np.ones(1))
        return ChainModule(idle, np.zeros(1), False, self.options)


def _is_small(block: Block) -> bool:
    units = block.all_units
    laws = (law for unit in units for law in (unit.failure, unit.repair, unit.dormant) if law)
    return (
        len(units) <= 4 and all(map(is_exact, laws)) and not any(b.own_times for b in block.walk())
    )


def chain_seconds(system: System, absorbing: bool, until: float, lump: bool = True) -> float:
    """Return roughly how long it takes to build a system's chain and solve it, perhaps for ever."""
    if _is_small(system.block) and not system.spare_parts:
        return SMALL
    units, fitted = system.block.all_units, not all(map(is_exact, system.laws))
    states = estimated_states(system, ORDER, absorbing, lump)
    queued = system.short_of_crews and system.policy == "fifo"
    reacts = queued or any(block.has_state for block in system.block.walk())
    seconds = states * max(len(units), 10) * (8e-7 if reacts else 1.5e-7)
    if tests := {own[:2] for unit in units for own in dates(unit)}:
        dense = 40 * len(tests) * budget.SECONDS_PER_DENSE_PRODUCT * min(states, 1e50) ** 3
        stretches = max(sum(until / interval for _, interval in tests), 10 * len(tests))
        seconds = min(dense, 10 * stretches * seconds)
    return SMALL + seconds * (REFINEMENT if fitted else 1)


def seconds_of_chains(
    system: System, view: View, multi_state: bool, until: float, lump: bool, with_hazard: bool
) -> float:
    """Return roughly how long the largest part of the work takes."""
    if multi_state and system.suspend_when_down:
        return chain_seconds(system, False, until, lump)
    whole = system.replace(demand=None) if multi_state else system
    dry = _DryRun(whole, view, PhaseTypeExpansion(ORDER), Options(), multi_state)
    dry.until, dry.lumps = until, lump
    with suppress(_TooLong):
        dry.whole(with_hazard)
    return dry.seconds
