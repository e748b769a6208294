"""Estimate what a decomposition's chains would cost, without building any."""

import numpy as np

from markovsd._common import budget
from markovsd.distributions.phases import PhaseTypeExpansion, is_exact
from markovsd.rbd.combinatorial.basic_modules import ChainModule
from markovsd.rbd.combinatorial.decomposition import ModularDecomposition, View
from markovsd.rbd.model.schedule import dates
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.size import estimated_states
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment
from markovsd.solvers.transient.problem import Options

ORDER = 8  # phases, of the coarsest fit that shows a trend
REFINEMENT = 10.0  # how many times that fit's cost the whole refinement takes


class _DryRun(ModularDecomposition):
    """Splits a system as usual, but only adds up the seconds that its chains would take."""

    seconds = 0.0
    lumps = True
    cycles = False  # whether the question needs the dense matrix of a cycle of tests

    def chain(self, system: System) -> ChainModule:
        """Count a chain, and return one that does nothing in its place."""
        self.seconds += chain_seconds(system, self.absorbs(system), self.cycles, self.lumps)
        idle = PiecewiseChain([Segment(Rates(np.zeros((1, 1))), np.zeros(1, bool))], np.ones(1))
        return ChainModule(idle, np.zeros(1), False, self.options)


def chain_seconds(system: System, absorbing: bool, cycles: bool, lump: bool = True) -> float:
    """Return roughly how long it takes to build and solve a system's chain."""
    units = system.block.all_units
    fitted = not all(map(is_exact, system.laws))
    if len(units) <= 4 and not (fitted or system.timers):
        return 0.002
    states = estimated_states(system, ORDER, absorbing, lump)
    queued = system.short_of_crews and system.policy == "fifo"
    reacts = queued or any(block.has_state for block in system.block.walk())
    seconds = states * max(len(units), 10) * (8e-7 if reacts else 1.5e-7)
    if tests := {own[:2] for unit in units for own in dates(unit)}:
        dense = 40 * len(tests) * budget.SECONDS_PER_DENSE_PRODUCT * min(states, 1e50) ** 3
        seconds = dense if cycles else min(dense, 100 * len(tests) * seconds)
    return 0.002 + seconds * (REFINEMENT if fitted else 1)


def seconds_of_chains(
    system: System, view: View, multi_state: bool, cycles: bool, lump: bool, with_hazard: bool
) -> float:
    """Return roughly how long the largest part of the work takes."""
    if multi_state and system.suspend_when_down:
        return chain_seconds(system, False, cycles, lump)
    whole = system.replace(demand=None) if multi_state else system
    dry = _DryRun(whole, view, PhaseTypeExpansion(ORDER), Options(), multi_state)
    dry.cycles, dry.lumps = cycles, lump
    dry.whole(with_hazard)
    return dry.seconds
