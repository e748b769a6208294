"""What one unit or subsystem can do by itself, as a small table of numbered conditions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from markovsd._common import values
from markovsd._common.errors import SolverError, quote
from markovsd._common.expressions import parse
from markovsd._common.values import Value
from markovsd.distributions.phases import END, Phases, PhaseTypeExpansion
from markovsd.markov.transitions import varies
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.units import Subsystem, Unit

Outcomes: TypeAlias = list[tuple[Value, int]]  # a chance or a rate, and the code it leads to


class Condition(IntEnum):
    """How a leaf stands. Those up to LATENT seem up to a standby group."""

    WORKING = 0
    HIDDEN = 1  # failed while running, and nobody knows
    LATENT = 2  # failed while waiting, which a call will show
    REPAIR = 3
    FAILED = 4
    VANISHING = 5  # lasts no time: a draw decides what follows


class Mode(IntEnum):
    """A leaf's duty, the most active first."""

    RUNNING = 0
    WATCHED = 1  # waiting, monitored
    UNWATCHED = 2


class LocalState(NamedTuple):
    """One state of a leaf. Its `detail` tells those of one condition apart in a name."""

    condition: Condition
    detail: str = ""
    capacity: float = 0.0
    testable: bool = False


@dataclass
class Automaton:
    """The tangible codes come first, then the vanishing ones, which `forks` resolves."""

    codes: list[LocalState] = field(default_factory=list)
    moves: dict[tuple[int, Mode], Outcomes] = field(default_factory=dict)
    forks: dict[int, Outcomes] = field(default_factory=dict)
    start: int = 0
    named: bool = False  # whether a local state goes by its detail alone, as a chain's does
    found: int = 0  # what a failure becomes once it is known
    # What a failure becomes by mode, if diagnostics find it, a test can, or neither.
    failures: dict[Mode, tuple[int, int, int]] = field(default_factory=dict)
    # The rate at which each working code fails in each mode.
    failing: dict[tuple[int, Mode], Value] = field(default_factory=dict)

    def add(self, code: LocalState) -> int:
        """Add a local state, and return its code."""
        self.codes.append(code)
        return len(self.codes) - 1

    def either(self, outcomes: Outcomes) -> int:
        """Return a code that leads to one of these."""
        possible = [(probability, code) for probability, code in outcomes if probability != 0]
        if len(possible) == 1:
            return possible[0][1]
        self.forks[len(self.codes)] = possible
        return self.add(LocalState(Condition.VANISHING))

    def run(self, phases: Phases, first: int, mode: Mode, endings: Outcomes) -> None:
        """Enter the moves of phases whose codes count from `first`."""
        for phase, row in enumerate(phases.moves):
            moves = [(rate, first + to) for rate, to in row if to != END]
            for rate in (rate for rate, to in row if to == END):
                moves += [(values.product(share, rate), code) for share, code in endings]
            if self.codes[first].condition == Condition.WORKING:
                self.failing[first + phase, mode] = values.total(r for r, to in row if to == END)
            self.moves[first + phase, mode] = [move for move in moves if move[0] != 0]


def detection(unit: Unit) -> tuple[Value, Value, Value]:
    """Return the shares of failures that are found at once, by a test, and never."""
    if unit.test is None:
        return 1.0, 0.0, 0.0
    at_once, coverage = unit.test.diagnostic_coverage, unit.test.coverage
    hidden = values.complement(at_once)
    missed = values.product(hidden, values.complement(coverage))
    return at_once, values.product(hidden, coverage), missed


def unit_automaton(
    unit: Unit, modes: set[Mode], own_share: Value, expansion: PhaseTypeExpansion
) -> Automaton:
    """Tabulate a unit that can be in these modes. Common causes take the rest of its rate."""
    automaton = Automaton()
    capacity = unit.full_capacity
    if unit.reliability is not None:
        works = automaton.add(LocalState(Condition.WORKING, capacity=capacity))
        fails = automaton.add(LocalState(Condition.FAILED))
        probabilities = [(unit.reliability, works), (values.complement(unit.reliability), fails)]
        automaton.start = automaton.either(probabilities)
        return automaton

    waiting = unit.dormant if len(modes) > 1 else None
    renewed_at_all = bool(unit.repair or unit.test)
    first, later, dormant = expansion.life(unit.failure, waiting or 0.0, unit.age, renewed_at_all)
    repair = expansion.time(unit.repair) if unit.repair else None
    _add_phases(automaton, first, LocalState(Condition.WORKING, capacity=capacity))
    broken = len(automaton.codes)
    if repair:
        _add_phases(automaton, repair, LocalState(Condition.REPAIR))
    elif unit.test is None or unit.repair == 0:
        automaton.add(LocalState(Condition.FAILED))
    replaced_at_once = len(automaton.codes) == broken
    unknown = _add_unknown_failures(automaton, unit, modes)

    automaton.start, renewed = automaton.either(first.start), automaton.either(later.start)
    automaton.found = renewed if replaced_at_once else broken
    if repair:
        automaton.found = automaton.either([(share, broken + i) for share, i in repair.start])
    running = first.scaled(values.product(own_share, unit.duty_cycle))
    for mode in modes:
        at_once, by_test, never = (unknown.get((mode, draw), automaton.found) for draw in range(3))
        automaton.failures[mode] = at_once, by_test, never
        endings = list(zip(detection(unit), automaton.failures[mode], strict=True))
        automaton.run(running if mode == Mode.RUNNING else dormant, 0, mode, endings)
        if repair:
            automaton.run(repair, broken, mode, [(1.0, renewed)])
    return automaton


def _add_phases(automaton: Automaton, phases: Phases, code: LocalState) -> None:
    for phase in range(len(phases.moves)):
        automaton.add(code._replace(detail=f"phase {phase + 1}" if len(phases.moves) > 1 else ""))


def _add_unknown_failures(
    automaton: Automaton, unit: Unit, modes: set[Mode]
) -> dict[tuple[Mode, int], int]:
    """Add the codes of failures that nobody knows of, and return them by mode and draw."""
    if unit.test is None:
        if Mode.UNWATCHED not in modes:
            return {}
        latent = automaton.add(LocalState(Condition.LATENT))
        return {(Mode.UNWATCHED, draw): latent for draw in range(3)}
    codes = {}
    for draw in (draw for draw in (1, 2) if detection(unit)[draw] != 0):
        code = LocalState(Condition.HIDDEN, "untestable" if draw == 2 else "", testable=draw == 1)
        codes[Mode.RUNNING, draw] = automaton.add(code)
        if len(modes) > 1:
            latent = automaton.add(code._replace(condition=Condition.LATENT))
            codes[Mode.WATCHED, draw] = codes[Mode.UNWATCHED, draw] = latent
    return codes


def subsystem_automaton(subsystem: Subsystem, *_: object) -> Automaton:
    """Tabulate a chain, which moves only while it runs or is down."""
    automaton, core = Automaton(named=True), subsystem.chain.core
    names = list(map(str, core.space.names))
    if len(set(names)) < len(names):  # such as 1 and "1"
        names = list(map(repr, core.space.names))
    for name, capacity in zip(names, subsystem.capacities.tolist(), strict=True):
        automaton.add(
            LocalState(Condition.WORKING if capacity else Condition.FAILED, name, capacity)
        )
    starts = np.flatnonzero(core.initial).tolist()
    automaton.start = automaton.either([(float(core.initial[state]), state) for state in starts])
    down = subsystem.down_states
    for source, target, rate in core.transitions.listed():
        if callable(rate) or core.breaks:
            raise SolverError(
                f"subsystem {quote(subsystem.name)} can join a larger chain only if its rates "
                "are expressions; write them in t, with step(t - ...) for a break"
            )
        if isinstance(rate, str) and varies(rate):
            rate = parse(rate).with_values(core.parameters)
        elif isinstance(rate, str):
            rate = float(parse(rate).evaluate(core.parameters))
        if down[target] and not down[source]:
            so_far = automaton.failing.get((source, Mode.RUNNING), 0.0)
            automaton.failing[source, Mode.RUNNING] = values.total([so_far, rate])
        for mode in Mode if down[source] else [Mode.RUNNING]:
            if rate != 0:
                automaton.moves.setdefault((source, mode), []).append((rate, target))
    return automaton


AUTOMATA: dict[type[Block], Callable[[Any, set[Mode], Value, PhaseTypeExpansion], Automaton]] = {
    Unit: unit_automaton,
    Subsystem: subsystem_automaton,
}
