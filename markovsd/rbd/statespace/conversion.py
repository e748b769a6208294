"""The conversion of a block diagram to a continuous-time Markov chain."""

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import AccuracyWarning, ModelError, ModelWarning, warn
from markovsd._common.expressions import parse
from markovsd._common.model import names_in
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.markov import expansion as chain_expansion
from markovsd.markov.chain import Chain, wrap
from markovsd.markov.core import Core, StateSpace
from markovsd.markov.phased import Phase, Phased
from markovsd.rbd.model import causes, features
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.statespace import cache, rules, symmetry
from markovsd.rbd.statespace.clocks import (
    Clock,
    ClockExpansion,
    ClockExplorer,
    LumpedClock,
    NoClock,
)
from markovsd.rbd.statespace.encoding import StateEncoding
from markovsd.rbd.statespace.exploration import Explorer, Space, Step
from markovsd.rbd.statespace.naming import PLANNED, Labels, Names, ReachableStates
from markovsd.rbd.statespace.size import estimated_states
from markovsd.rbd.structure.levels import one_demand
from markovsd.rbd.structure.likely_mistakes import warn_of_likely_mistakes
from markovsd.rbd.structure.schedule import schedule
from markovsd.stockflow.linear import chain_of
from markovsd.stockflow.model import StockFlow

MAX_STATES = 2_000_000
PHASES = 16  # by default
SUPPORTS = features.MARKOVIAN | features.PROOF_TESTS | features.OVERHAULS


def to_markov(
    system: Block | System | StockFlow | Chain,
    *,
    absorbing: bool = False,
    lump: bool = True,
    max_states: int = MAX_STATES,
    phases: int | None = None,
    clocks: bool = False,
) -> Chain | Phased:
    """Return the Markov chain of a block diagram, to look at, edit and solve.

    Its rates stay expressions over the system's parameters, unless a parameter sets
    something other than a rate: a lifetime's shape, a test, a capacity or a fixed
    reliability. All rates are then numbers.

    Parameters
    ----------
    system : block, System, StockFlow or Chain
        Stocks and flows must be linear and closed. Each stock becomes its share of their total.
        A chain with clocks needs `phases`, and becomes one with a generator. Each of its states
        that is split into phases becomes a label. The parameters in its times and probabilities
        become numbers.
    absorbing : bool
        Merge the down states into one, ``"down"``, that is never left.
    lump : bool
        Merge states that differ only in the order of identical blocks, where that is exact.
    max_states : int
        Raise an error for a larger chain.
    phases : int, optional
        The most phases fitted to a time that is neither exponential, Erlang nor phase-type: 16
        for a block diagram by default. Such a fit comes with an `AccuracyWarning`.
    clocks : bool
        Keep a block diagram's true distributions, on named clocks, in place of phases. A time
        that can be paused or change its speed, such as a pre-empted repair, is an error. If all
        such times are Erlang or phase-type, those kinds of time get their exact phases.

    Returns
    -------
    Chain, or Phased if units have proof tests or overhauls by the calendar

    See Also
    --------
    Chain : A continuous-time Markov chain.
    Phased : A phased mission.
    PhaseType : A phase-type distribution.

    Notes
    -----
    The reachable states are explored breadth first, and vanishing states are eliminated. Identical
    blocks are lumped. A time with no exact phases is fitted by a Coxian distribution.

    References
    ----------
    Buchholz (1994), "Exact and ordinary lumpability in finite Markov chains", J. Appl. Prob. 31.

    Cox (1955), "A use of complex probabilities in the theory of stochastic processes", Proc. Camb.
    Phil. Soc. 51.

    Examples
    --------
    >>> primary = msd.Unit("primary", failure=0.01, repair=0.1)
    >>> backup = msd.Unit("backup", failure=0.1, dormant=0.001)
    >>> for state in msd.to_markov(msd.Standby(primary, backup), absorbing=True).states:
    ...     print(state)
    primary: running, backup: standby
    primary: repair, backup: running
    primary: running, backup: failed
    down
    >>> pumps = msd.Unit("pump", failure=0.001, repair=msd.Fixed(24)).copies(2)
    >>> pair = msd.System(msd.Parallel(pumps), crews=1, policy="fifo")
    >>> msd.to_markov(pair, clocks=True).graph.edges["pump1..pump2: 1 running + 1 repair",
    ...                                              "pump1..pump2: 2 running"]
    {'time': 24.0, 'clock': 'repair of pump1..pump2'}
    """
    if isinstance(system, StockFlow):
        return chain_of(system)
    absorbing, lump = values.flag(absorbing, "absorbing"), values.flag(lump, "lump")
    max_states = values.whole_number(max_states, "max_states")
    if values.flag(clocks, "clocks") and phases is not None:
        raise ModelError("to_markov takes clocks=True or phases=, not both")
    order = PHASES if phases is None else values.whole_number(phases, "phases", 2)
    expansion = PhaseTypeExpansion(order)
    if isinstance(system, Chain) and phases is not None:
        if absorbing:
            raise ModelError("absorbing=True is for a block diagram, and this is a chain")
        model: Chain | Phased = chain_expansion.with_generator(system, expansion, max_states)
    elif isinstance(system, Chain | Phased):
        is_timed = isinstance(system, Chain) and system.core.timed
        hint = f"; phases={PHASES} replaces its clocks by phases" if is_timed else ""
        raise ModelError(f"to_markov takes a block diagram; this is a Markov model already{hint}")
    elif clocks:
        model = _with_clocks(_prepared(system, absorbing), absorbing, lump, max_states)
    else:
        model = convert(_prepared(system, absorbing), expansion, absorbing, lump, max_states).model
    if expansion.fits:
        worst, misfit = expansion.worst_misfit()
        given = "the chain with clocks" if isinstance(system, Chain) else "the diagram"
        message = (
            f"{worst!r} is fitted by up to {order} phases, whose distribution function is off by "
            f"up to {misfit:.1e}; give to_markov more phases=, or ask {given} for a measure"
        )
        warn(AccuracyWarning(message, misfit))
    return model


def _prepared(block: Block | System, absorbing: bool) -> System:
    """Warn of what may mislead, and return the system with the parameters that a chain can keep."""
    whole = as_system(block)
    warn_of_likely_mistakes(whole, absorbing)
    if whole.has_planned_outages and not absorbing:
        message = (
            f"in the chain, the states with the label {PLANNED!r} are down like any other; "
            "for the reliability or the failures, ask the diagram itself or use absorbing=True"
        )
        warn(ModelWarning(message))
    return whole if only_rates_vary(whole) else whole.numeric


def _with_clocks(system: System, absorbing: bool, lump: bool, max_states: int) -> Chain | Phased:
    """Put all times on clocks, or else all that have no exact phases."""

    def converted(expansion: ClockExpansion) -> Chain | Phased:
        with suppress(LumpedClock):
            return convert(system, expansion, absorbing, lump, max_states).model
        return convert(system, expansion, absorbing, lump, max_states, lump_clocks=False).model

    with suppress(NoClock):
        return converted(ClockExpansion(all_times=True))
    return converted(ClockExpansion())


def only_rates_vary(system: System) -> bool:
    """Return whether every parameter sets a rate, so that the chain can keep its expressions."""
    fixed: list[Any] = [system.demand, *system.timers, *system.spare_parts]
    for unit in system.block.all_units:
        ageing = any(isinstance(time, Lifetime) for time in (unit.failure, unit.dormant))
        times = unit.failure, unit.repair, unit.dormant
        fixed += [time for time in times if ageing or isinstance(time, Lifetime)]
        fixed += [unit.reliability, unit.age, unit.capacity, unit.overhaul]
        fixed += [item for test in unit.tests for item in (test.interval, test.first)]
        fixed += unit.tests if len(unit.tests) > 1 else ()
    for cause in system.common_causes:  # the smallest of several must be known
        units = causes.affected_units(cause, system.block.leaves)
        rates = set(map(causes.running_rate, units))
        if len(rates) > 1 or any(unit.initial_failure_probability for unit in units):
            fixed += [cause, *rates]
    return not names_in(tuple(fixed))


class Converted(NamedTuple):
    """A system's chain or mission, with what it was made from."""

    model: Chain | Phased
    explorer: Explorer
    states: ReachableStates
    space: Space
    dates: list[tuple[Integers, Step]]  # what is due at the end of each phase, and where that leads

    @property
    def clocks(self) -> list[Clock]:
        """The times that are on clocks."""
        return self.explorer.clocks if isinstance(self.explorer, ClockExplorer) else []


def convert(
    system: System,
    expansion: PhaseTypeExpansion,
    absorbing: bool,
    lump: bool = True,
    max_states: int = MAX_STATES,
    lump_clocks: bool = True,
) -> Converted:
    """Explore a system's states and build its chain, or with proof tests its repeating mission."""
    one_demand(system)
    if has_clocks := isinstance(expansion, ClockExpansion):
        expansion.check(system)
    encoding = StateEncoding(system, expansion)
    features.require(system, SUPPORTS, "the conversion to a chain")
    classes = symmetry.symmetry_classes(encoding, lump)
    if not lump_clocks:
        clocked = [row for row, automaton in enumerate(encoding.automata) if automaton.clocks]
        classes = [alike for alike in classes if not np.isin(alike.rows, clocked).any()]
    tests = schedule(encoding.leaves)
    patterns = {due.tobytes(): due for due in (tests.due if tests else [])}
    explorer = (ClockExplorer if has_clocks else Explorer)(encoding, classes, absorbing, max_states)
    if math.prod(encoding.sizes) > max_states and not absorbing and not system.suspend_when_down:
        explorer.expected = estimated_states(system, expansion.order, absorbing, lump)
    space = cache.explored(explorer, list(patterns.values()))
    expansion.states = max(expansion.states, len(space.down))
    parameters = system.parameters if system.symbols else {}
    evaluated = [parse(values.text(p)).evaluate(parameters) for p in space.probabilities]
    probabilities = np.array(evaluated)
    fixed = {kind for step in (space.start, *space.tests) for kind in set(step.rate_index)}
    if any(isinstance(space.probabilities[kind], str) for kind in fixed):  # only a rate may be one
        return convert(system.numeric, expansion, absorbing, lump, max_states, lump_clocks)

    space, timed = explorer.separated(space) if isinstance(explorer, ClockExplorer) else (space, ())
    reachable = ReachableStates(encoding, classes, space.packing, space.keys, len(space.down))
    states = StateSpace(Names(reachable), Labels(reachable))
    start = space.start
    initial = np.bincount(start.targets, probabilities[start.rate_index], len(states)).astype(float)
    rewards = _rewards(reachable)
    chain = wrap(Core(states, space.arcs, initial, space.down, parameters, rewards, timed=timed))
    if tests is None:
        return Converted(chain, explorer, reachable, space, [])
    steps = dict(zip(patterns, space.tests, strict=True))
    moves = {key: _move(chain, step, probabilities) for key, step in steps.items()}
    durations = np.diff(tests.times, prepend=0.0).tolist()
    phases = [
        Phase(chain, duration, moves[due.tobytes()])
        for duration, due in zip(durations, tests.due, strict=True)
    ]
    mission = Phased(phases, repeat=True, lead_in=tests.lead_in)
    dates = [(due, steps[due.tobytes()]) for due in tests.due]
    return Converted(mission, explorer, reachable, space, dates)


def _rewards(reachable: ReachableStates) -> dict[str, Floats]:
    encoding = reachable.encoding
    if all(leaf.full_capacity == np.inf for leaf in encoding.leaves):
        return {}
    parts = [rules.capacity(encoding, codes) for codes in reachable.chunks()]
    capacity = np.concatenate([*parts, np.zeros(reachable.size - len(reachable.keys))])
    return {"capacity": capacity} if np.isfinite(capacity).all() else {}


def _move(chain: Chain, step: Step, probabilities: Floats) -> Mapping[Hashable, Any]:
    moves: dict[Hashable, dict[Hashable, float]] = {}
    for source, target, kind in zip(*(part.tolist() for part in step), strict=True):
        shares, name = moves.setdefault(chain.states[source], {}), chain.states[target]
        shares[name] = shares.get(name, 0.0) + float(probabilities[kind])
    return {state: shares for state, shares in moves.items() if list(shares) != [state]}
