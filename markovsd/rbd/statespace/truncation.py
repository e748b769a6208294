"""Explore only a system's most probable states, and bound the effect of the others.

Over time this is the finite state projection of Munsky and Khammash (2006), J. Chem. Phys. 124. For
the long run it follows Muntz, de Souza e Silva and Goyal (1989), "Bounding availability of
repairable computer systems", IEEE Trans. Comput. 38, with the repair work left in place of their
count of failed units. Crews do at least one unit of work in each unit of time, and failures bring
at most `load` of it. So from a state with the work W, all repairs take W / (1 - load) on average.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import SolverError, quote
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.model import features
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace import rules, symmetry
from markovsd.rbd.statespace.automata import Automaton, Condition, Mode
from markovsd.rbd.statespace.encoding import StateEncoding
from markovsd.rbd.statespace.exploration import Explorer
from markovsd.rbd.statespace.symmetry import SymmetryClass
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import long_run
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment

# Timers and parts hold work that the bounds below leave out.
REGENERATIVE = (
    features.MARKOVIAN
    - (features.SWITCH_DELAYS | features.RIDE_THROUGH | features.SUBSYSTEMS)
    - {"System.spare_parts"}
)
MAX_LOAD = 0.9  # of the crews; the bounds grow as 1 / (1 - load), and are of no use beyond


class Excursions:
    """Bounds on what happens between a state and the next time at which all units are up."""

    def __init__(self, encoding: StateEncoding, classes: list[SymmetryClass]) -> None:
        self.encoding = encoding
        _check_regenerative(encoding, classes)
        self.work, self.most_work = np.zeros((2, len(encoding.conditions)))
        rates, longest = np.zeros((2, len(encoding.leaves)))
        for row, automaton in enumerate(encoding.automata):
            rates[row] = max(map(float, automaton.failing.values()), default=0.0)
            left = _repair_left(automaton)
            cells = slice(encoding.offsets[row, 0], encoding.offsets[row, 0] + len(left))
            longest[row] = left.max()
            self.work[cells], self.most_work[cells] = left, longest[row] * (left > 0)
        jumps = [longest[event.rows].sum() for event in encoding.common_causes]
        self.jumps = np.append(longest, jumps)
        rates = np.append(rates, [float(event.rate) for event in encoding.common_causes])
        self.failure_rate, self.load = float(rates.sum()), float(rates @ self.jumps)
        if self.load >= MAX_LOAD:
            raise SolverError("the crews may be too busy for their queue to be bounded")
        # Otherwise a repaired unit may take the place of a stronger spare.
        stronger = any(block.may_strengthen for block in encoding.system.block.walk())
        self.only_failures_harm = encoding.system.demand is None or not stronger

    def bounds(self, codes: Integers, down: Mask) -> Floats:
        """Return for each state the mean time, the mean down time, and the risk of going down."""
        entries = self.encoding.entries(codes)
        time = self.work.take(entries).sum(axis=0) / (1 - self.load)
        # From an up state a further failure must come, before the work that is left is done.
        most = self.most_work.take(entries).sum(axis=0)
        risk = np.minimum(self.failure_rate * most, 1.0)
        after = risk * (most + self.jumps.max()) / (1 - self.load)
        exposed = down | (not self.only_failures_harm)
        down_time = np.where(exposed, time, np.minimum(after, time))
        return np.array([time, down_time, np.where(exposed, 1.0, risk)])


def _check_regenerative(encoding: StateEncoding, classes: list[SymmetryClass]) -> None:
    """Reject a system unless every failure is repaired, and that leads back to one state."""
    if names := features.unsupported(encoding.system, REGENERATIVE):
        raise SolverError(f"in the long run, bounds do not support {names}")
    lumped = [set(group.leaves.tolist()) for group in classes if group.leaves is not None]
    for node in encoding.standbys.values():
        if not (node.block.switch_back or {member.leaf for member in node.members} in lumped):
            raise SolverError("with switch_back=False, no one state has all units repaired")
    for leaf, automaton in zip(encoding.leaves, encoding.automata, strict=True):
        conditions = [code.condition for code in automaton.codes]
        struck = any(leaf.name in cause.units for cause in encoding.system.common_causes)
        waits = any(unit.dormant for unit in leaf.own_units) or struck
        unseen = Condition.LATENT in conditions and waits
        never_fails = all(unit.failure == 0 and not waits for unit in leaf.own_units)
        repaired = Condition.REPAIR in conditions or never_fails
        if automaton.named or conditions.count(Condition.WORKING) > 1 or unseen or not repaired:
            raise SolverError(f"{quote(leaf.name)} is not always found failed, and then repaired")
    if encoding.starters or encoding.system.block.has_initial_failures:
        raise SolverError("failures at a start bring work that these bounds leave out")
    if encoding.pools or not all(trade.crews for trade in encoding.trades):
        raise SolverError("with common spares or no crew, no one state has all units repaired")


def _repair_left(automaton: Automaton) -> Floats:
    """Return the mean work that is left in each local state."""
    codes = [n for n, code in enumerate(automaton.codes) if code.condition == Condition.REPAIR]
    matrix, left = np.zeros((len(codes), len(codes))), np.zeros(len(automaton.codes))
    for row, code in enumerate(codes):
        for rate, target in automaton.moves[code, Mode.RUNNING]:
            matrix[row, row] += float(rate)
            if target in codes:
                matrix[row, codes.index(target)] -= float(rate)
    left[codes] = np.linalg.solve(matrix, np.ones(len(codes)))
    return left


class Truncation:
    """The states found so far: those that were explored, and the frontier that they lead to.

    If it `stops`, a down state is never left. `facts` has a row for each of being down, the
    capacity, and with `excursions` their three bounds.
    """

    def __init__(self, system: System, stops: bool, regenerates: bool, capacities: bool) -> None:
        expansion = PhaseTypeExpansion(1)
        self.encoding, self.stops = StateEncoding(system, expansion), stops
        if expansion.fits or any(isinstance(rate, str) for rate in self.encoding.moves.rates):
            raise SolverError("bounds need a chain with constant rates")
        classes = symmetry.symmetry_classes(self.encoding)
        self.excursions = Excursions(self.encoding, classes) if regenerates else None
        self.explorer = Explorer(self.encoding, classes, False, 2**31 - 1)
        self._capacities, self._batches = capacities, 0
        no_states = np.zeros((len(self.encoding.sizes), 0), self.encoding.dtype)
        self.keys: NDArray[Any] = self.explorer.packing.pack(no_states)
        self.facts, self.explored = np.zeros((5, 0)), np.zeros(0, dtype=bool)
        self.flux = np.zeros(0)  # an estimate of the frequency of entering each state
        self.arcs: tuple[Any, ...] = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)
        self.work = 0.0  # in rows handled, which is proportional to the time taken
        first = self.explorer.start()
        self._take_in_new_states()
        probabilities = np.array(self.explorer.probabilities, dtype=float)[first.rate_index]
        self.start = np.bincount(first.targets, probabilities).astype(float)
        self.explore(np.flatnonzero(self.frontier))

    @property
    def down(self) -> Mask:
        """Where the system is down."""
        return np.asarray(self.facts[0] > 0)

    @property
    def frontier(self) -> Mask:
        """The states whose future is not known."""
        return ~self.explored & ~(self.down & self.stops)

    def explore(self, states: Integers) -> None:
        """Add the transitions out of some states, and pass their flux on."""
        found = []
        for first in range(0, len(states), self.explorer.width):
            batch = states[first : first + self.explorer.width].astype(np.int32)
            keys = self.keys[batch]
            for step in self.explorer.transitions(keys, self.explorer.packing.unpack(keys)):
                rates = np.array(self.explorer.rates, dtype=float)[step.rate_index]
                found.append((batch[step.sources], step.targets, rates))
        self.explored[states] = True
        self._take_in_new_states()
        self.work += 2e5 * (1 + len(self.encoding.standbys)) + 3 * len(self.keys)
        if found:
            sources, targets, rates = map(np.concatenate, zip(*found, strict=True))
            shares = rates / np.bincount(sources, rates)[sources]
            self.flux += np.bincount(targets, self.flux[sources] * shares, len(self.flux))
            self.arcs = tuple(map(np.append, self.arcs, (sources, targets, rates)))
            self.work += len(rates) * self.cost_of_arc

    @property
    def cost_of_arc(self) -> float:
        """The work of finding one transition."""
        return len(self.encoding.sizes) + 100.0

    def _take_in_new_states(self) -> None:
        batches = self.explorer.index.batches
        new, self._batches = batches[self._batches :], len(batches)
        facts = [self.facts]
        for keys in new:
            codes, more_facts = self.explorer.packing.unpack(keys), np.zeros((5, len(keys)))
            more_facts[0] = ~rules.is_up(self.encoding, codes)
            if self._capacities:
                more_facts[1] = rules.capacity(self.encoding, codes)
            if self.excursions:
                more_facts[2:] = self.excursions.bounds(codes, more_facts[0] > 0)
            facts.append(more_facts)
        self.keys, self.facts = np.concatenate([self.keys, *new]), np.hstack(facts)
        more = len(self.keys) - len(self.flux)
        self.flux, self.explored = np.pad(self.flux, (0, more)), np.pad(self.explored, (0, more))

    def numbers(self) -> tuple[Integers, int]:
        """Give the explored states numbers. The frontier comes next, and then stopped states."""
        count = int(self.explored.sum())
        return np.where(self.explored, self.explored.cumsum() - 1, count + ~self.frontier), count

    def restarted(self, rate: float, tolerance: float) -> Floats:
        """Return the stationary distribution if the chain restarts on leaving the explored states.

        It also restarts at a `rate`. This sets the flux.
        """
        (sources, targets, rates), (numbers, count) = self.arcs, self.numbers()
        starts = np.flatnonzero(self.start * self.explored[: len(self.start)])
        fastest = rates.max(initial=1.0)
        tails = np.r_[numbers[sources], np.arange(count), np.full(len(starts), count)]
        heads = np.r_[np.minimum(numbers[targets], count), np.full(count, count), numbers[starts]]
        weights = [rates, np.full(count, rate), fastest * self.start[starts]]
        cycle = Rates.from_arcs(count + 1, tails, heads, np.concatenate(weights))
        first = np.arange(count + 1) == count
        within = long_run.limit(cycle, first.astype(float), tolerance)[:count]
        shares = np.zeros(len(self.flux))
        shares[self.explored] = within / (within.sum() or 1.0)
        self.flux = np.bincount(targets, shares[sources] * rates, len(shares)).astype(float)
        self.work += 60 * len(rates)
        return shares

    def falls(self) -> Floats:
        """Return each state's rate of going from up to down."""
        sources, targets, rates = self.arcs
        falling = rates * (~self.down[sources] & self.down[targets])
        return np.bincount(sources, falling, len(self.flux)).astype(float)

    def projected(self) -> PiecewiseChain:
        """Return the chain of the explored states, then the frontier, then the stopped states."""
        (sources, targets, rates), (numbers, count) = self.arcs, self.numbers()
        matrix = Rates.from_arcs(count + 2, numbers[sources], numbers[targets], rates)
        start = np.bincount(numbers[: len(self.start)], self.start, count + 2).astype(float)
        return PiecewiseChain([Segment(matrix, np.arange(count + 2) > count)], start)
