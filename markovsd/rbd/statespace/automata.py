"""The local states and transitions of one unit, subsystem or timer, as a small table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from markovsd._common import values
from markovsd._common.errors import SolverError, quote
from markovsd._common.expressions import parse
from markovsd._common.values import Value
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.phases import END, Phases, PhaseTypeExpansion
from markovsd.distributions.standard_form import TimeDistribution, of_time
from markovsd.markov.transitions import varies
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.causes import IndependentShare
from markovsd.rbd.model.units import Subsystem, Unit

Outcomes: TypeAlias = list[tuple[Value, int]]  # a probability or a rate, and the code it leads to
STOPPED, EXPIRED = range(2)  # the codes of a timer, before those of its phases


class Condition(IntEnum):
    """The condition of a leaf. Those up to LATENT appear to be up to a standby group."""

    WORKING = 0
    HIDDEN = 1  # failed while running, and not yet detected
    LATENT = 2  # failed while waiting, and detected when it is called
    REPAIR = 3
    FAILED = 4
    AWAITING = 5  # a part
    OVERHAUL = 6
    TIMER = 7  # the row is a timer's, and no unit's
    FOUND = 8  # lasts no time: a failure has just become known
    VANISHING = 9  # lasts no time: a draw decides what follows


class Mode(IntEnum):
    """Whether a leaf runs or waits, the most active first."""

    RUNNING = 0
    MONITORED = 1  # waiting, monitored
    UNMONITORED = 2


class LocalState(NamedTuple):
    """One state of a leaf. Its `detail` tells those of one condition apart in a name."""

    condition: Condition
    detail: str = ""
    capacity: float = 0.0
    level: int = 0  # of the least test that finds this failure; 0 if none does


@dataclass
class Automaton:
    """The tangible codes come first, then the vanishing ones, which `forks` resolves."""

    codes: list[LocalState] = field(default_factory=list)
    moves: dict[tuple[int, Mode], Outcomes] = field(default_factory=dict)
    forks: dict[int, Outcomes] = field(default_factory=dict)
    start: int = 0
    named: bool = False  # whether a local state goes by its detail alone, as a chain's does
    found: int = 0  # the code of a failure once it is detected
    with_part: int = 0  # the same, once it has its part
    awaiting: int = 0  # the same, while it waits for its part
    renewed: int = 0  # a unit as new, or a timer that has just been started
    overhauled: int = 0  # a unit whose overhaul has just begun
    initially_failed: int = 0  # a unit that has failed at time zero
    # What a failure becomes by mode, if diagnostics find it, each level of test can, or none.
    failures: dict[Mode, tuple[int, ...]] = field(default_factory=dict)
    # The rate at which each working code fails, or a timer expires, in each mode.
    failing: dict[tuple[int, Mode], Value] = field(default_factory=dict)
    clocks: dict[int, Lifetime] = field(default_factory=dict)  # the times, by their first code

    def add(self, code: LocalState) -> int:
        """Add a local state, and return its code."""
        self.codes.append(code)
        return len(self.codes) - 1

    def either(self, outcomes: Outcomes) -> int:
        """Return a code that leads to one of the outcomes. It is vanishing if there are several."""
        possible = [(probability, code) for probability, code in outcomes if probability != 0]
        if len(possible) == 1:
            return possible[0][1]
        self.forks[len(self.codes)] = possible
        return self.add(LocalState(Condition.VANISHING))

    def starting(self, phases: Phases, first: int) -> int:
        """Return the code in which phases start, if theirs count from `first`."""
        return self.either([(share, first + phase) for share, phase in phases.start])

    def add_phases(self, phases: Phases, code: LocalState) -> int:
        """Add a code for each phase, and return the first."""
        if phases.clock:
            self.clocks[len(self.codes)] = phases.clock
        is_numbered = len(phases.moves) > 1 and not phases.clock
        for phase in range(len(phases.moves)):
            self.add(code._replace(detail=f"phase {phase + 1}") if is_numbered else code)
        return len(self.codes) - len(phases.moves)

    def run(self, phases: Phases, first: int, mode: Mode, endings: Outcomes) -> None:
        """Enter the moves of phases whose codes count from `first`."""
        for phase, row in enumerate(phases.moves):
            moves = [(rate, first + to) for rate, to in row if to != END]
            for rate in (rate for rate, to in row if to == END):
                moves += [(values.product(share, rate), code) for share, code in endings]
            if self.codes[first].condition in (Condition.WORKING, Condition.TIMER):
                self.failing[first + phase, mode] = values.total(r for r, to in row if to == END)
            self.moves[first + phase, mode] = [move for move in moves if move[0] != 0]


class Setting(NamedTuple):
    """What a leaf's automaton needs to know about the rest of the system."""

    modes: set[Mode]
    first_mode: Mode
    independent: IndependentShare | None  # its independent failures, if it has common causes
    takes_parts: bool


def detection(unit: Unit) -> list[Value]:
    """Return the shares of failures found at once, first by each level of test, and never."""
    if unit.test is None:
        return [1.0]
    hidden, (least, *_) = values.complement(unit.diagnostic_coverage), unit.coverages
    further = [float(high) - float(low) for low, high in pairwise(unit.coverages)]
    shares = [least, *further, values.complement(unit.coverages[-1])]
    return [unit.diagnostic_coverage, *(values.product(hidden, share) for share in shares)]


def unit_automaton(unit: Unit, setting: Setting, expansion: PhaseTypeExpansion) -> Automaton:
    """Tabulate a unit: first its tangible codes, then its draws, and then its moves."""
    automaton, modes = Automaton(), setting.modes
    independent = setting.independent or IndependentShare(1.0, unit.initial_failure_probability)
    waiting = unit.dormant if len(modes) > 1 else None
    is_renewed = bool(unit.repair or unit.test or unit.overhaul)
    active = unit.failure or 0.0
    first, later, dormant = expansion.unit_phases(active, waiting or 0.0, unit.age, is_renewed)
    automaton.add_phases(first, LocalState(Condition.WORKING, capacity=unit.full_capacity))
    repair = _add_time(automaton, unit.repair, Condition.REPAIR, expansion)
    if not (repair or unit.is_renewed_instantly):
        automaton.with_part = automaton.add(LocalState(Condition.FAILED))
    unknown = _add_unknown_failures(automaton, unit, modes) if unit.failure is not None else {}
    plan = unit.overhaul
    lasts = plan.duration if plan and not plan.ends_on_a_date else 0
    overhaul = _add_time(automaton, lasts and of_time(lasts), Condition.OVERHAUL, expansion)
    if plan and plan.ends_on_a_date:
        automaton.overhauled = automaton.add(LocalState(Condition.OVERHAUL))
    if setting.takes_parts:
        automaton.awaiting = automaton.add(LocalState(Condition.AWAITING))
    is_noted = setting.takes_parts or bool(plan and plan.age)
    noted = automaton.add(LocalState(Condition.FOUND)) if is_noted else None

    working, automaton.renewed = automaton.starting(first, 0), automaton.starting(later, 0)
    if repair or unit.is_renewed_instantly:
        automaton.with_part = automaton.starting(*repair) if repair else automaton.renewed
    if not (plan and plan.ends_on_a_date):
        automaton.overhauled = automaton.starting(*overhaul) if overhaul else automaton.renewed
    automaton.found = automaton.with_part if noted is None else noted

    running = first.scaled(values.product(independent.share, unit.duty_cycle))
    shares = detection(unit)
    for mode in modes:
        after = tuple(unknown.get((mode, draw), automaton.found) for draw in range(len(shares)))
        automaton.failures[mode], endings = after, list(zip(shares, after, strict=True))
        automaton.run(running if mode == Mode.RUNNING else dormant, 0, mode, endings)
        for phases, code in filter(None, (repair, overhaul)):
            automaton.run(phases, code, mode, [(1.0, automaton.renewed)])
    automaton.start = working
    if unit.initial_failure_probability:
        at_start = zip(shares, automaton.failures[setting.first_mode], strict=True)
        automaton.initially_failed = automaton.either(list(at_start))
        working_at_start = values.complement(independent.initial_failure_probability)
        reliability = working_at_start if setting.independent else unit.reliability
        failed = independent.initial_failure_probability, automaton.initially_failed
        automaton.start = automaton.either([(reliability, working), failed])
    return automaton


def _add_time(
    automaton: Automaton,
    distribution: TimeDistribution | None,
    condition: Condition,
    expansion: PhaseTypeExpansion,
) -> tuple[Phases, int] | None:
    """Add the codes of a repair or an overhaul, if any; return its phases and first code."""
    if not distribution:
        return None
    phases = expansion.time(distribution)
    return phases, automaton.add_phases(phases, LocalState(condition))


def _add_unknown_failures(
    automaton: Automaton, unit: Unit, modes: set[Mode]
) -> dict[tuple[Mode, int], int]:
    """Add the codes of undetected failures, and return them by mode and draw."""
    if unit.test is None:
        if Mode.UNMONITORED not in modes:
            return {}
        latent = automaton.add(LocalState(Condition.LATENT))
        return {(Mode.UNMONITORED, 0): latent}
    codes, shares = {}, detection(unit)
    for draw in (draw for draw in range(1, len(shares)) if shares[draw] != 0):
        level = draw if draw < len(shares) - 1 else 0
        detail = "untestable" if not level else f"test level {level}" if len(shares) > 3 else ""
        code = LocalState(Condition.HIDDEN, detail, level=level)
        codes[Mode.RUNNING, draw] = automaton.add(code)
        if len(modes) > 1:
            latent = automaton.add(code._replace(condition=Condition.LATENT))
            codes[Mode.MONITORED, draw] = codes[Mode.UNMONITORED, draw] = latent
    return codes


def subsystem_automaton(subsystem: Subsystem, *_: object) -> Automaton:
    """Tabulate a chain, which moves only while it runs or is down."""
    automaton, core = Automaton(named=True), subsystem.chain.core
    names = list(map(str, core.space.names))
    if len(set(names)) < len(names):  # such as 1 and "1"
        names = list(map(repr, core.space.names))
    for name, capacity in zip(names, subsystem.capacities.tolist(), strict=True):
        condition = Condition.WORKING if capacity else Condition.FAILED
        automaton.add(LocalState(condition, name, capacity))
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


def timer_automaton(first: Phases, later: Phases, ending: int = EXPIRED) -> Automaton:
    """Tabulate a timer, whose `first` and `later` runs share their phases."""
    idle = [LocalState(Condition.TIMER, word) for word in ("idle", "over")]
    automaton = Automaton(idle, named=True)
    begin = automaton.add_phases(first, LocalState(Condition.TIMER, "running"))
    automaton.start = automaton.starting(first, begin)
    automaton.renewed = automaton.starting(later, begin)
    for mode in Mode:
        automaton.run(first, begin, mode, [(1.0, ending)])
    return automaton


AUTOMATA: dict[type[Block], Callable[[Any, Setting, PhaseTypeExpansion], Automaton]] = {
    Unit: unit_automaton,
    Subsystem: subsystem_automaton,
}
