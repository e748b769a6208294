"""Estimate what a decomposition's chains would cost, without building any."""

import math
from contextlib import suppress

import numpy as np

from markovsd._common import budget
from markovsd.distributions.phases import PhaseTypeExpansion, is_exact
from markovsd.rbd.combinatorial.basic_modules import ChainModule, StateModule
from markovsd.rbd.combinatorial.decomposition import ModularDecomposition, View
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.size import estimated_states
from markovsd.rbd.structure.schedule import dates
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment
from markovsd.solvers.transient.problem import Options

ORDER = 8  # phases, of the coarsest fit that shows a trend
SMALL_CHAIN_SECONDS = 0.002  # seconds, for a chain of a few units
REFINEMENT = 10.0  # how many times that fit's cost the whole refinement takes
MAX_SECONDS = 1e6  # an estimate beyond this is not worth finishing
SQUARINGS = 40  # matrix products, roughly, in the exponential over one test interval
SMALL_CHAIN_UNITS = 4  # up to which a chain costs less than estimating its size
SECONDS_PER_CELL, SECONDS_PER_DYNAMIC_CELL = 1.5e-7, 8e-7  # for each unit in each state


class _TooLong(Exception):
    """The estimate has passed `MAX_SECONDS`."""


class _DryRun(ModularDecomposition):
    """Splits a system as usual, but only adds up the seconds that its chains would take."""

    seconds = 0.0
    lumps = True
    until = math.inf

    def chain_of(self, block: Block) -> StateModule:
        """Add the cost of a block's chain. A small block has a fixed cost."""
        if self.system.spare_parts or not _is_small(block):
            return super().chain_of(block)
        self.seconds += SMALL_CHAIN_SECONDS
        return self._idle

    def chain(self, system: System) -> ChainModule:
        """Add the estimated cost of a system's chain."""
        self.seconds += chain_seconds(system, self.absorbs(system), self.until, self.lumps)
        if (
            self.seconds > MAX_SECONDS
        ):  # and there may be a chain for each of a year's hourly demands
            raise _TooLong
        return self._idle

    @property
    def _idle(self) -> ChainModule:
        """A chain with one state, as a placeholder for a real one."""
        idle = PiecewiseChain([Segment(Rates(np.zeros((1, 1))), np.zeros(1, bool))], np.ones(1))
        return ChainModule(idle, np.zeros(1), False, self.options)


def _is_small(block: Block) -> bool:
    units = block.all_units
    exact = all(is_exact(time) for unit in units for time in unit.distributions)
    timed = any(inner.own_times for inner in block.walk())
    return len(units) <= SMALL_CHAIN_UNITS and exact and not timed


def chain_seconds(system: System, absorbing: bool, until: float, lump: bool = True) -> float:
    """Return the rough seconds to build a system's chain and solve it up to a time, or inf."""
    if _is_small(system.block) and not system.spare_parts:
        return SMALL_CHAIN_SECONDS
    units, fitted = system.block.all_units, not all(map(is_exact, system.distributions))
    states = estimated_states(system, ORDER, absorbing, lump)
    queued = system.short_of_crews and system.policy == "fifo"
    dynamic = queued or any(block.has_state for block in system.block.walk())
    per_cell = SECONDS_PER_DYNAMIC_CELL if dynamic else SECONDS_PER_CELL
    seconds = states * max(len(units), 10) * per_cell
    if tests := {plan[:2] for unit in units for plan in dates(unit)}:
        dense = SQUARINGS * len(tests) * budget.SECONDS_PER_DENSE_PRODUCT * min(states, 1e50) ** 3
        stretches = max(sum(until / interval for _, interval in tests), 10 * len(tests))
        seconds = min(dense, 10 * stretches * seconds)
    return SMALL_CHAIN_SECONDS + seconds * (REFINEMENT if fitted else 1)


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
