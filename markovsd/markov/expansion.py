"""Replace the clocks of a chain by phases.

A state of the result is a state of the chain with a phase for each of its clocks. A clock keeps
its phase for as long as it keeps running.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from markovsd._common import budget, values
from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import SolverError, listing
from markovsd._common.expressions import parse
from markovsd._common.model import names_in
from markovsd._common.text.names import unused
from markovsd.distributions.lifetimes import Fixed, Lifetime
from markovsd.distributions.phases import END, INSTANT, Phases, PhaseTypeExpansion, is_exact
from markovsd.distributions.standard_form import of_time
from markovsd.markov import reading
from markovsd.markov.chain import Chain, wrap
from markovsd.markov.core import Core, StateSpace
from markovsd.markov.transitions import Rate, edge_name
from markovsd.solvers.regenerative.process import ClockTime

SECONDS_PER_EDGE = 2e-5  # to find it and to read it

Amounts: TypeAlias = Mapping[str, float]


class Expanded(NamedTuple):
    """A chain with phases, and for each state the number of the state that it is part of."""

    chain: Chain
    origins: Integers

    def summed(self, probabilities: Floats, size: int) -> Floats:
        """Return the probabilities of the `size` original states, on the last axis."""
        totals = np.zeros((*probabilities.shape[:-1], size))
        np.add.at(totals.T, self.origins, probabilities.T)
        return totals


def with_generator(chain: Chain, expansion: PhaseTypeExpansion, max_states: int) -> Chain:
    """Return the phase-type approximation of a chain."""
    if not chain.core.timed:
        return chain
    expansion.instant_rate = INSTANT / min(chain.core.clocked.scales, default=1.0)
    diagram = _Diagram(chain.core)
    eliminated = diagram.immediate.keys() - diagram.counted_vanishing_states()
    fired = {clock for state, clock in diagram.immediate.items() if state not in eliminated}
    needed = {n: time for n, time in enumerate(diagram.times) if time != 0 or n in fired}
    phases = {number: expansion.time(_distribution(time)) for number, time in needed.items()}
    return _Product(diagram, phases, eliminated).expanded(max_states).chain


def with_exact_phases(chain: Chain, max_states: int) -> Expanded | None:
    """Return the same process with phases for its phase-type times, or None if it has none."""
    times = dict(enumerate(map(_distribution, chain.core.clocked.times)))
    phases = {n: PhaseTypeExpansion(1).time(time) for n, time in times.items() if is_exact(time)}
    return _Product(_Diagram(chain.core), phases, set()).expanded(max_states) if phases else None


def overlap_of_clocks(chain: Chain) -> str | None:
    """Describe the first edge on which a clock runs on while another starts, stops or fires.

    Phase-type times do not count, since `with_exact_phases` removes them.
    """
    diagram = _Diagram(chain.core)
    names, times = diagram.names, enumerate(diagram.times)
    general = {clock for clock, time in times if time != 0 and not is_exact(_distribution(time))}
    for source in diagram.reached():
        for arc in diagram.arcs(source):
            before, after = (general & diagram.running[end].keys() for end in (source, arc.target))
            kept = before & after - {arc.clock}
            if changed := (before | after) - kept if kept else None:
                running, other = ([diagram.titles[c] for c in sorted(s)] for s in (kept, changed))
                return (
                    f"on {edge_name(names[source], names[arc.target])}, clock {listing(running)} "
                    f"keeps running while clock {listing(other)} starts, stops or fires"
                )
    return None


def _distribution(time: ClockTime) -> Any:
    return of_time(time if isinstance(time, Lifetime) else Fixed(time))


class _Arc(NamedTuple):
    """An edge out of a state, with a rate, or with a clock and a probability."""

    target: int
    clock: int | None
    weight: Any
    amounts: Amounts


class _Diagram:
    """A chain's edges by state. The parameters in its times and probabilities become numbers."""

    def __init__(self, core: Core) -> None:
        self.core, self.times, arcs = core, core.clocked.times, core.clocked.arcs
        self.names = tuple(core.space.names)  # which may be computed at each reading
        split = [(edge.probability,) for edge in core.exponential]
        used = names_in(tuple({*split, *((edge.time, edge.probability) for edge in core.timed)}))
        fixed = {name: value for name, value in core.parameters.items() if name in used}
        self.parameters = {name: x for name, x in core.parameters.items() if name not in used}
        self.running = defaultdict[int, dict[int, list[_Arc]]](dict)  # by state and clock
        self.titles: dict[int, str] = {}
        self.immediate: dict[int, int] = {}  # the clock that fires in each vanishing state
        shares = zip(core.timed, arcs.clocks.tolist(), arcs.probabilities.tolist(), strict=True)
        for edge, clock, share in shares:
            outcomes = self.running[edge.source].setdefault(clock, [])
            outcomes += [_Arc(edge.target, clock, share, edge.rewards)] if share else []
            self.titles.setdefault(clock, edge.clock or f"to {self.names[edge.target]}")
            if self.times[clock] == 0:
                self.immediate.setdefault(edge.source, clock)
        self._rates = defaultdict[int, list[_Arc]](list)
        for source, target, rate, amounts in core.transitions.with_rewards():
            if isinstance(rate, str) and fixed:
                rate = parse(rate).with_values(fixed)
            self._rates[source].append(_Arc(target, None, rate, amounts))

    def arcs(self, state: int) -> list[_Arc]:
        """Return the edges by which a state can be left."""
        if state in self.immediate:
            return self.running[state][self.immediate[state]]
        return [*self._rates[state], *(a for arcs in self.running[state].values() for a in arcs)]

    def reached(self) -> Iterator[int]:
        """Yield the states that can be reached, the nearest first."""
        found = np.flatnonzero(self.core.initial).tolist()
        seen = set(found)
        for state in found:
            yield state
            found += (new := sorted({arc.target for arc in self.arcs(state)} - seen))
            seen.update(new)

    def counted_vanishing_states(self) -> set[int]:
        """Return the vanishing states whose elimination would lose a failure or a reward.

        These are an outage of no length, a repair that lasts no time, and a reward at time zero.
        """
        down, initial = self.core.down, np.flatnonzero(self.core.initial).tolist()
        steps = nx.DiGraph([(v, arc.target) for v in self.immediate for arc in self.arcs(v)])
        turning = {
            a.target for s in self.reached() for a in self.arcs(s) if down[a.target] != down[s]
        }
        counted = set()
        for state in self.immediate:
            later = nx.descendants(steps, state)
            turns = state in turning or (state in initial and down[state])
            passed = {state, *later} & self.immediate.keys() if state in initial else ()
            pays = any(arc.amounts for vanishing in passed for arc in self.arcs(vanishing))
            if pays or (turns and (down[list(later)] != down[state]).any()):
                counted.add(state)
        return counted


class _Node(NamedTuple):
    """A state, with the phase of each of its clocks that has phases."""

    state: int
    phases: tuple[tuple[int, int], ...]


class _Product:
    """Explores the states with their phases. A clock that is given no phases stays a clock."""

    def __init__(self, diagram: _Diagram, phases: dict[int, Phases], eliminated: set[int]) -> None:
        self.diagram, self.phases, self.eliminated = diagram, phases, eliminated

    def _arrivals(
        self, state: int, kept: Mapping[int, int], amounts: Amounts
    ) -> Iterator[tuple[_Node, float, Amounts]]:
        """Yield where an entry to a state comes to rest, its probability, and what it earns."""
        running = self.diagram.running[state]
        if state in self.eliminated:
            for arc in self.diagram.arcs(state):
                still = {c: phase for c, phase in kept.items() if c in running and c != arc.clock}
                total = Counter[str](amounts)
                total.update(arc.amounts)
                for node, share, earned in self._arrivals(arc.target, still, dict(total)):
                    yield node, share * arc.weight, earned
            return
        clocks = [clock for clock in running if clock in self.phases]
        starts = ([(1.0, kept[c])] if c in kept else self.phases[c].start for c in clocks)
        for chosen in product(*starts):
            phases = tuple((clock, phase) for clock, (_, phase) in zip(clocks, chosen, strict=True))
            yield _Node(state, phases), math.prod(float(share) for share, _ in chosen), amounts

    def _edges(self, node: _Node) -> Iterator[tuple[_Node, dict[str, Any]]]:
        """Yield the target and the attributes of each edge out of a state."""
        diagram, phases, endings = self.diagram, dict(node.phases), dict[int, float]()
        immediate = diagram.immediate.get(node.state)
        for clock, phase in node.phases:
            for rate, to in self.phases[clock].moves[phase] if immediate in (None, clock) else ():
                if to == END:
                    endings[clock] = float(rate)
                elif rate:
                    yield _Node(node.state, tuple((phases | {clock: to}).items())), {"rate": rate}
        arcs = diagram.arcs(node.state)
        if immediate is not None and immediate not in phases:  # the other clocks must run on
            others = (of for c, of in diagram.running[node.state].items() if c not in phases)
            arcs = [arc for of_clock in others for arc in of_clock]
        for arc in arcs:
            kept = {clock: phase for clock, phase in node.phases if clock != arc.clock}
            for target, share, amounts in self._arrivals(arc.target, kept, arc.amounts):
                if arc.clock is None:
                    yield target, {"rate": _scaled(arc.weight, share), "rewards": amounts}
                elif arc.clock not in phases:
                    # Each clock gets a name, so that it outlasts a change of another's phase.
                    timed = {"time": diagram.times[arc.clock], "clock": str(arc.clock)}
                    yield target, timed | {"probability": arc.weight * share, "rewards": amounts}
                elif rate := endings.get(arc.clock, 0.0) * arc.weight * share:
                    yield target, {"rate": rate, "rewards": amounts}

    def expanded(self, max_states: int) -> Expanded:
        """Find the states that can be reached, and build their chain."""
        core, start = self.diagram.core, defaultdict[_Node, float](float)
        for state in np.flatnonzero(core.initial).tolist():
            for node, share, _ in self._arrivals(state, {}, {}):
                start[node] += core.initial[state] * share
        nodes, seen, edges = list(start), set(start), list[tuple[_Node, _Node, dict[str, Any]]]()
        for node in nodes:
            if len(nodes) > max_states:
                raise SolverError(
                    f"with phases for its clocks, the chain has over {max_states:,} states; "
                    "use fewer phases, or ask for a measure with method='simulation'"
                )
            for target, attributes in self._edges(node):
                budget.spend(SECONDS_PER_EDGE, "the phases of the clocks")
                edges.append((node, target, attributes))
                if target not in seen:
                    seen.add(target)
                    nodes.append(target)
        nodes.sort()
        _, transitions, _, timed = reading.from_edges(nodes, edges)
        origins = np.array([node.state for node in nodes])
        lost = set(core.reward_names) - {
            *transitions.amounts,
            *(n for e in timed for n in e.rewards),
        }
        rewards = {name: np.zeros(len(nodes)) for name in sorted(lost)}
        expanded = replace(
            core,
            space=self._space(nodes, origins),
            transitions=transitions,
            initial=np.array([start.get(node, 0.0) for node in nodes]),
            down=core.down[origins],
            parameters=self.diagram.parameters,
            rewards=rewards | {name: rates[origins] for name, rates in core.rewards.items()},
            positions={},
            timed=timed,
            exponential=(),
        )
        return Expanded(wrap(expanded), origins)

    def _space(self, nodes: list[_Node], origins: Integers) -> StateSpace:
        """Name the states as "repair (phase 2)". One that is split or left out becomes a label."""
        space, names = replace(self.diagram.core.space, names=self.diagram.names), list[Hashable]()
        taken = {*space.names, *space.labels}
        for state, phases in nodes:
            shown = [(c, phase) for c, phase in phases if len(self.phases[c].moves) > 1]
            words = [f"{self.diagram.titles[c]}: phase {phase + 1}" for c, phase in shown]
            detail = f"phase {shown[0][1] + 1}" if len(shown) == 1 else ", ".join(words)
            name = space.names[state]
            names.append(unused(f"{name} ({detail})", taken, "'") if shown else name)
            taken.add(names[-1])
        labels: dict[str, Any] = {label: mask[origins] for label, mask in space.labels.items()}
        kept, numbers = set(names), dict[str, int]()
        for number, name in enumerate(space.names):
            if name not in kept and (isinstance(name, str) or str(name) not in taken):
                numbers[str(name)] = number
        return StateSpace(tuple(names), _Labels(labels, numbers, origins))


@dataclass(frozen=True, eq=False)
class _Labels(Mapping[str, Any]):
    """The chain's own labels, and one for each state, whose mask is computed when it is read."""

    given: Mapping[str, Any]
    numbers: Mapping[str, int]
    origins: Integers

    def __getitem__(self, label: str) -> Any:
        return self.given[label] if label in self.given else self.origins == self.numbers[label]

    def __iter__(self) -> Iterator[str]:
        return iter({**self.given, **self.numbers})

    def __len__(self) -> int:
        return len({**self.given, **self.numbers})


@dataclass(frozen=True)
class _ScaledRate:
    """A share of a rate that is a function of time."""

    rate: Callable[[float], float]
    share: float

    def __call__(self, time: float) -> float:
        return self.share * self.rate(time)


def _scaled(rate: Rate, share: float) -> Rate:
    if share == 1:
        return rate
    return _ScaledRate(rate, share) if callable(rate) else values.product(share, rate)
