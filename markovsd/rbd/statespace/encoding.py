"""Encode a system's states as rows of small integers, and tabulate its leaves' transitions.

A state is a column. Its first rows hold each leaf's code, and then each timer's, which counts as
a leaf too. Each standby group adds its members' roles and two rows that are busy only during a
changeover. Further rows hold who has to start, who waits for a part, and whether an outage is
planned. Under the policy "fifo" the last rows hold each leaf's place in its trade's queue.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Integers, Mask
from markovsd._common.model import names_in
from markovsd._common.text.names import unused
from markovsd._common.values import Value
from markovsd.distributions.lifetimes import Fixed
from markovsd.distributions.phases import INSTANT, PhaseTypeExpansion, joined
from markovsd.distributions.standard_form import TimeDistribution, lifetime, of_time
from markovsd.rbd.model import causes, spares
from markovsd.rbd.model.block import Block, Leaf, handler
from markovsd.rbd.model.dynamic import Standby
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.statespace import automata
from markovsd.rbd.statespace.automata import (
    EXPIRED,
    STOPPED,
    Automaton,
    Condition,
    Mode,
    Outcomes,
    Setting,
    timer_automaton,
)
from markovsd.rbd.statespace.nodes import NODES, LoadSharingNode, Node, RideThroughNode, StandbyNode

INT8_CODES = 120  # below which codes fit in a byte, with room for the queues' arithmetic
LARGEST_KEY = 2**24  # beyond which keys are renumbered, so that they never overflow


class Request:
    """The codes for the progress of a request to a switch."""

    IDLE, ASKING, GRANTED, REFUSED = range(4)


class Start:
    """The codes for whether a unit has to start. The last two last no time."""

    NEEDED, DONE, TRYING, FAILED = range(4)


class CommonCauseEvent(NamedTuple):
    """A common cause with one outcome of the diagnostics, which is the same for all its units."""

    rate: Value
    rows: Integers
    draw: int


class Trade(NamedTuple):
    """The rows of the leaves that share too few crews."""

    rows: Integers | slice
    crews: int


class Store(NamedTuple):
    """Spare parts: the units' rows, those of their places in its queue, and the orders' timers."""

    rows: Integers
    places: Integers
    orders: Integers
    stock: int


@dataclass(frozen=True)
class Moves:
    """The moves of entry ``3 * (offset + code) + mode`` are `count` from `first` on."""

    first: Integers
    count: Integers
    target: Integers
    rates: list[Value]


class Claim(NamedTuple):
    """A member holds a common spare, which has `places` and serves `rivals`: rows of roles."""

    member: int
    places: int
    rivals: list[Integers]


class Pool(NamedTuple):
    """Standby groups that compete for spares, and the rows of their places in the queue.

    A group that lacks no member has place 0.
    """

    groups: list[Standby]
    turns: Integers


class Timers:
    """Adds a placeholder to `leaves` for each timer, and keeps their rows and automata."""

    def __init__(self, system: System, expansion: PhaseTypeExpansion, leaves: list[Leaf]) -> None:
        self._leaves, self._taken = leaves, {leaf.name for leaf in leaves}
        self.automata: dict[int, Automaton] = {}
        self.ages: dict[int, int] = {}  # by the row of a unit that is overhauled by age
        self.of_blocks: dict[Block, tuple[int, ...]] = {}
        self.orders: list[list[int]] = []  # for each store, as many as can be on their way

        def stopped(distribution: TimeDistribution, ending: int) -> Automaton:
            phases = expansion.time(distribution)
            return replace(timer_automaton(phases, phases, ending), start=STOPPED)

        for row, leaf in enumerate(list(leaves)):
            for unit in leaf.own_units:
                if unit.overhaul and unit.overhaul.age:
                    self.ages[row] = self._add(f"age of {unit.name}", _age(unit, expansion))
        for block in dict.fromkeys(block for block in system.block.walk() if block.has_state):
            words = handler(NODES, block, "the conversion to a chain").timer_names(block)
            names = (f"{word} of {next(iter(block.leaves))}" for word in words)
            rows = (self._add(name, stopped(block.own_times[0], EXPIRED)) for name in names)
            self.of_blocks[block] = tuple(rows)
        for store in system.spare_parts:
            automaton = stopped(of_time(store.lead_time), STOPPED)
            numbers = range(1, store.stock + len(store.units) + 1)
            names = (f"order {number} for {store.units[0]}" for number in numbers)
            self.orders.append([self._add(name, automaton) for name in names])

    def _add(self, name: str, automaton: Automaton) -> int:
        self._leaves.append(Unit(unused(name, self._taken, "'"), failure=0))
        self._taken.add(self._leaves[-1].name)
        self.automata[len(self._leaves) - 1] = automaton
        return len(self._leaves) - 1


def _age(unit: Unit, expansion: PhaseTypeExpansion) -> Automaton:
    """Tabulate the running time until a unit's overhaul is due."""
    assert unit.overhaul
    distribution = of_time(unit.overhaul.age)
    first, later = joined(expansion.time(distribution, unit.age), expansion.time(distribution))
    return timer_automaton(first.scaled(unit.duty_cycle), later)


class StateEncoding:
    """The rows of a system's states, and the tables of its leaves' moves."""

    def __init__(self, system: System, expansion: PhaseTypeExpansion) -> None:
        self.system = system
        self.leaves: list[Leaf] = []
        self.row: dict[object, int] = {}  # of a leaf's name, or of a standby group's switch
        self._list_leaves(system.block)
        expansion.instant_rate = INSTANT * _fastest(system)
        self.timers = Timers(system, expansion, self.leaves)
        self.start, self.sizes = [0] * len(self.leaves), [0] * len(self.leaves)
        self._stateful: dict[Block, Node] = {}  # equal groups are one
        self.root = self._node(system.block)
        nodes = self._stateful.values()
        self.standbys = {node.block: node for node in nodes if isinstance(node, StandbyNode)}
        self.rides = [node for node in nodes if isinstance(node, RideThroughNode) and node.timers]
        self.loaded = any(isinstance(node, LoadSharingNode) for node in nodes)
        settings = self._settings()
        self.automata = self._automata(settings, expansion)
        self.starters = self._add_starters(settings)  # the row of each leaf that may have to start
        self.stores = self._add_stores()
        # Whether the system is up, down by plan or failed; and whether an overhaul has just begun.
        self.outage = self._add_rows([0, 0], [3, 1]).tolist() if system.has_planned_outages else []
        self.forks = self._forks()
        self.claims: dict[Standby, list[Claim]] = {}
        self.pools = self._add_pools()
        self.trades = self._trades()
        self.queue = self._add_queue()
        self._tabulate()
        self.common_causes = self._common_causes()
        for node in self.rides:
            as_new = node.level_of(self.full_capacities, np.array(self.start)[:, None])
            self.start[node.held] = int(as_new[0])

    @property
    def reacts(self) -> bool:
        """Whether a transition can trigger steps that take no time."""
        return bool(self.standbys or self.timers.automata)

    def _list_leaves(self, block: Block) -> None:
        """Give each leaf and switch a row, in listed order."""
        for member in block.members:
            self._list_leaves(member)
        if not block.members:
            ((name, leaf),) = block.leaves.items()
            self._add_leaf(name, leaf)
        elif block.own_units:
            (switch,) = block.own_units
            taken = {*self.system.block.leaves, *(leaf.name for leaf in self.leaves)}
            self._add_leaf(block, switch.replace(name=unused(switch.name, taken, "'")))

    def _add_leaf(self, key: object, leaf: Leaf) -> None:
        if key not in self.row:
            self.row[key] = len(self.leaves)
            self.leaves.append(leaf)

    def _settings(self) -> list[Setting]:
        """Find the modes that each leaf can be in, and what it shares with others."""
        modes: list[set[Mode]] = [set() for _ in self.leaves]
        first = [Mode.UNMONITORED] * len(self.leaves)

        def descend(node: Node, possible: set[Mode], at_first: Mode) -> None:
            for row in node.leaf, node.switch:
                if row is not None:
                    modes[row] |= possible
                    first[row] = min(first[row], at_first)
            for place, member in enumerate(node.members):
                descend(member, possible | node.idle_modes, node.first_mode(place, at_first))

        descend(self.root, {Mode.RUNNING}, Mode.RUNNING)
        independent = causes.independent_shares(self.system.common_causes, self.system.block.leaves)
        stocked = {name for store in self.system.spare_parts for name in store.units}
        return [
            Setting(modes[row], first[row], independent.get(leaf.name), leaf.name in stocked)
            for row, leaf in enumerate(self.leaves)
        ]

    def _automata(self, settings: list[Setting], expansion: PhaseTypeExpansion) -> list[Automaton]:
        """Tabulate each leaf, and enter its row's start and size."""
        result = []
        for row, (leaf, setting) in enumerate(zip(self.leaves, settings, strict=True)):
            build = handler(automata.AUTOMATA, leaf, "the conversion to a chain")
            result.append(self.timers.automata.get(row) or build(leaf, setting, expansion))
            self.start[row] = result[-1].start
            self.sizes[row] = len(result[-1].codes) - len(result[-1].forks)
        return result

    def _add_starters(self, settings: list[Setting]) -> dict[int, int]:
        starters = {}
        for row, (leaf, setting) in enumerate(zip(self.leaves, settings, strict=True)):
            if len(setting.modes) > 1 and any(u.start_probability != 1 for u in leaf.own_units):
                start_row = Start.DONE if setting.first_mode == Mode.RUNNING else Start.NEEDED
                (starters[row],) = self._add_rows([start_row], [2]).tolist()
        return starters

    def _add_stores(self) -> list[Store]:
        stores = []
        for store, orders in zip(self.system.spare_parts, self.timers.orders, strict=True):
            rows = np.sort([self.row[name] for name in store.units])
            places = self._add_rows([0] * len(rows), [len(rows) + 1] * len(rows))
            stores.append(Store(rows, places, np.array(orders), store.stock))
        return stores

    def _trades(self) -> list[Trade]:
        named = [[unit.crew for unit in leaf.own_units] for leaf in self.leaves]
        trades = []
        for trade, crews in self.system.queues.items():
            rows = slice(None) if trade is None else np.flatnonzero([trade in n for n in named])
            trades.append(Trade(rows, crews))
        return trades

    def _forks(self) -> list[tuple[int, int, Outcomes]]:
        """Return each row and vanishing code at which a draw is made, with its outcomes."""
        forks = [(row, *fork) for row, a in enumerate(self.automata) for fork in a.forks.items()]
        for group, node in self.standbys.items():
            granted, refused = group.request_probabilities
            if refused != 0:
                outcomes = [(granted, Request.GRANTED), (refused, Request.REFUSED)]
                forks.append(
                    (node.request, Request.ASKING, [pair for pair in outcomes if pair[0] != 0])
                )
        for row, start_row in self.starters.items():
            probability = self.leaves[row].own_units[0].start_probability
            outcomes = [(probability, Start.DONE), (values.complement(probability), Start.FAILED)]
            forks.append((start_row, Start.TRYING, [pair for pair in outcomes if pair[0] != 0]))
        return forks

    def _add_rows(self, start: list[int], sizes: list[int]) -> Integers:
        self.start += start
        self.sizes += sizes
        return np.arange(len(self.start) - len(start), len(self.start))

    def _node(self, block: Block) -> Node:
        """Build a block's node, and let it take the rows of its state."""
        kind = handler(NODES, block, "the conversion to a chain")
        if not block.members:
            return kind(block, leaf=self.row[next(iter(block.leaves))])
        members = tuple(map(self._node, block.members))
        if not block.has_state:
            return kind(block, members)
        if block not in self._stateful:
            timers = self.timers.of_blocks[block]
            self._stateful[block] = kind(block, members, switch=self.row.get(block), timers=timers)
            self._stateful[block].add_state(self._add_rows)
        return self._stateful[block]

    def _add_pools(self) -> list[Pool]:
        """Record the claims on each common spare, and add a queue for the groups that compete."""
        competing = nx.utils.UnionFind()
        for leaf, members in spares.contested(self.system.block):
            competing.union(*members)
            rows = {g: self.standbys[g].roles[sorted(places)] for g, places in members.items()}
            for group, places in members.items():
                rivals = [roles for other, roles in rows.items() if other != group]
                claims = self.claims.setdefault(group, [])
                claims += [Claim(member, leaf.places or 0, rivals) for member in places]
        listed = [[g for g in self.standbys if g in pool] for pool in competing.to_sets()]
        return [
            Pool(groups, self._add_rows([0] * len(groups), [len(groups) + 1] * len(groups)))
            for groups in listed
        ]

    def _add_queue(self) -> Integers | None:
        if not self.trades or self.system.policy != "fifo":
            return None
        repaired = np.array([any(unit.repair for unit in leaf.own_units) for leaf in self.leaves])
        places = np.ones(len(self.leaves), dtype=int)
        for rows, crews in self.trades:
            places[rows] = np.where(repaired[rows], repaired[rows].sum() - crews + 2, 1)
        return self._add_rows([0] * len(self.leaves), places.tolist())

    def _tabulate(self) -> None:
        """Put all leaves' tables end to end, so that one look-up serves every row."""
        lengths = [len(automaton.codes) for automaton in self.automata]
        self.offsets = np.cumsum([0, *lengths[:-1]], dtype=np.int32)[:, None]
        largest = max(*lengths, *self.sizes, len(self.leaves))
        self.dtype: Any = np.int8 if largest < INT8_CODES else np.int32
        codes = [code for automaton in self.automata for code in automaton.codes]
        self.conditions = np.array([code.condition for code in codes], dtype=np.int8)
        self.capacities = np.array([code.capacity for code in codes])
        self.levels = np.array([code.level for code in codes])
        self.full_capacities = np.array([[leaf.full_capacity] for leaf in self.leaves])
        self.found = np.array([[automaton.found] for automaton in self.automata])
        self.renewed = np.array([[automaton.renewed] for automaton in self.automata])
        # A unit with no test fails in one way, whatever the draw of a common cause.
        ways = [[table.failures.get(mode, (0,)) for mode in Mode] for table in self.automata]
        draws = max(len(way) for of_leaf in ways for way in of_leaf)
        self.failures = np.array([[(way * draws)[:draws] for way in of_leaf] for of_leaf in ways])
        entries = [
            automaton.moves.get((code, mode), [])
            for automaton in self.automata
            for code in range(len(automaton.codes))
            for mode in Mode
        ]
        count = np.array([len(moves) for moves in entries], dtype=np.int32)
        target: Any = np.array([code for moves in entries for _, code in moves], dtype=self.dtype)
        rates = [rate for moves in entries for rate, _ in moves]
        self.moves = Moves(np.cumsum(count, dtype=np.int32) - count, count, target, rates)

    def _common_causes(self) -> list[CommonCauseEvent]:
        """Return an event for each cause and each outcome of the diagnostics."""
        common_causes = []
        for cause in self.system.common_causes:
            rows = np.array([self.row[name] for name in cause.units])
            units = [unit for row in rows for unit in self.leaves[row].own_units]
            unit = max(units, key=lambda unit: unit.test is not None)
            whole = causes.strength(cause, self.system.block.leaves).rate
            for draw, share in enumerate(automata.detection(unit)):
                rate = values.product(share, whole)
                if rate != 0:
                    common_causes.append(CommonCauseEvent(rate, rows, draw))
        return common_causes

    def rows_beside(self, leaf: int) -> list[int]:
        """Return a leaf's further rows: its age, its need to start, and its wait for a part."""
        rows = [table[leaf] for table in (self.timers.ages, self.starters) if leaf in table]
        return rows + [row for s in self.stores for row in s.places[s.rows == leaf].tolist()]

    def rows_in(self, block: Node) -> list[int]:
        """Return a block's rows except the queues', in an order that identical blocks share."""
        kept = (row for n in block.walk() for row in (*n.member_rows.ravel().tolist(), *n.own_rows))
        beside = [row for leaf in block.leaf_rows for row in self.rows_beside(leaf)]
        return list(dict.fromkeys([*block.leaf_rows, *kept, *beside]))

    @cached_property
    def _clusters(self) -> list[list[int]]:
        """The sets of rows that can change together, at one instant, after one leaf's move."""
        joined = nx.utils.UnionFind(range(len(self.leaves)))
        for node in (*self.standbys.values(), *self.rides):
            joined.union(*self.rows_in(node))
        for row in range(len(self.leaves)):
            joined.union(row, *self.rows_beside(row))
        for store in self.stores:
            joined.union(*store.rows.tolist(), *store.orders.tolist())
        for groups, turns in self.pools:
            joined.union(int(self.standbys[groups[0]].roles[0]), *turns.tolist())
        return [sorted(rows) for rows in joined.to_sets()]

    @cached_property
    def cluster(self) -> Integers:
        """The number of each leaf's set of rows that change together."""
        numbers = {row: number for number, rows in enumerate(self._clusters) for row in rows}
        return np.array([numbers[row] for row in range(len(self.leaves))])

    def local_keys(self, codes: Integers) -> Integers:
        """Return cluster x state: numbers that are equal only where the cluster's rows are."""
        keys = np.zeros((len(self._clusters), codes.shape[1]), dtype=np.int64)
        for key, rows in zip(keys, self._clusters, strict=True):
            room = 1
            for row in rows:
                if room > LARGEST_KEY:
                    key[:], room = np.unique(key, return_inverse=True)[1], len(key)
                key *= self.sizes[row]
                key += codes[row]
                room *= self.sizes[row]
        return keys

    def entries(self, codes: Integers) -> Integers:
        """Return where each leaf's code stands in the tables."""
        return codes[: len(self.leaves)] + self.offsets

    def condition(self, codes: Integers) -> Integers:
        """Return each leaf's condition, as leaf x state."""
        return np.asarray(self.conditions.take(self.entries(codes)))

    def working(self, codes: Integers) -> Mask:
        """Return where each leaf works, with no hidden or latent failure."""
        return np.asarray(self.condition(codes) == Condition.WORKING)


def _fastest(system: System) -> float:
    """Return roughly the fastest rate in a system, if any time is fixed and so may be zero."""
    if not any(isinstance(time, Fixed) for time in system.distributions):
        return 1.0
    means = (lifetime(time).expectation() for time in system.distributions if not names_in(time))
    return max((1 / mean for mean in means if mean), default=1.0)
