"""Lay a system out as rows of small integers, and tabulate what its leaves can do.

A state is a column. Its first rows hold each leaf's code. Each standby group adds its
members' roles and two rows that are busy only during a changeover. Under the policy
"fifo" the last rows hold each leaf's place in the queue.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Integers, Mask
from markovsd._common.values import Value
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.model import spares
from markovsd.rbd.model.blocks import Block, Leaf, Subsystem, Unit
from markovsd.rbd.model.groups import LoadSharing, Standby
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace import automata
from markovsd.rbd.statespace.automata import Automaton, Condition, Mode, Outcomes
from markovsd.rbd.statespace.nodes import Node, Role

IDLE, ASKING, GRANTED, REFUSED = range(4)  # a request to the switch


class CommonCauseEvent(NamedTuple):
    """A common cause with one outcome of the diagnostics, which its victims share."""

    rate: Value
    victims: Integers
    draw: int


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
    """Standby groups that compete for spares, and the rows of their turns: 0 if not short."""

    groups: list[Standby]
    turns: Integers


class StateEncoding:
    def __init__(self, system: System, expansion: PhaseTypeExpansion) -> None:
        self.system = system
        self.leaves: list[Leaf] = []
        self.row: dict[object, int] = {}  # of a leaf's name, or of a standby group's switch
        self._modes: list[set[Mode]] = []
        self._list_leaves(system.block, {Mode.RUNNING})
        self.automata = [self._automaton(row, expansion) for row in range(len(self.leaves))]
        self.start = [automaton.start for automaton in self.automata]
        self.sizes = [len(automaton.codes) - len(automaton.forks) for automaton in self.automata]
        self.forks: list[tuple[int, int, Outcomes]] = [
            (row, code, outcomes)
            for row, automaton in enumerate(self.automata)
            for code, outcomes in automaton.forks.items()
        ]
        self.standbys: dict[Standby, Node] = {}  # the inner first
        self.root = self._node(system.block)
        self.claims: dict[Standby, list[Claim]] = {}
        self.pools = self._add_pools()
        self.loaded = any(isinstance(node.block, LoadSharing) for node in self.root.walk())
        self.crews = system.crews if system.short_of_crews else None
        self.queue = self._add_queue()
        self._tabulate()
        self.common_causes = self._common_causes()

    def _list_leaves(self, block: Block, modes: set[Mode]) -> None:
        if isinstance(block, Leaf):
            self._add_leaf(block.name, block, modes)
        inner = modes
        if isinstance(block, Standby):
            inner = modes | {Mode.WATCHED if block.monitored else Mode.UNWATCHED}
        for member in block.members:
            self._list_leaves(member, inner)
        if isinstance(block, Standby) and block.switch and block.switch.failure is not None:
            name = f"switch of {next(iter(block.leaves))}"
            while name in self.system.block.leaves or name in (leaf.name for leaf in self.leaves):
                name += "'"
            self._add_leaf(block, block.switch.as_unit(name), modes)

    def _add_leaf(self, key: object, leaf: Leaf, modes: set[Mode]) -> None:
        if self.row.setdefault(key, len(self.leaves)) == len(self.leaves):
            self.leaves.append(leaf)
            self._modes.append(set())
        self._modes[self.row[key]] |= modes

    def _automaton(self, row: int, expansion: PhaseTypeExpansion) -> Automaton:
        leaf = self.leaves[row]
        if isinstance(leaf, Subsystem):
            return automata.subsystem_automaton(leaf)
        assert isinstance(leaf, Unit)
        betas = [cause.beta for cause in self.system.common_causes if leaf.name in cause.units]
        own_share = values.complement(values.total(betas))
        return automata.unit_automaton(leaf, self._modes[row], own_share, expansion)

    def _add_rows(self, start: list[int], sizes: list[int]) -> Integers:
        self.start += start
        self.sizes += sizes
        return np.arange(len(self.start) - len(start), len(self.start))

    def _node(self, block: Block) -> Node:
        if isinstance(block, Leaf):
            return Node(block, leaf=self.row[block.name])
        members = tuple(map(self._node, block.members))
        if not isinstance(block, Standby):
            return Node(block, members)
        if block not in self.standbys:
            start = [int(Role.RUNNING)] * block.k + [int(Role.WAITING)] * (len(members) - block.k)
            roles = self._add_rows(start, [3] * len(members))
            _, request = self._add_rows([0, IDLE], [1, 1])  # the places to fill, and the request
            granted, refused = block.switch.request_probabilities if block.switch else (1.0, 0.0)
            if refused != 0:
                draw = [(granted, GRANTED)] * (granted != 0) + [(refused, REFUSED)]
                self.forks.append((int(request), ASKING, draw))
            self.standbys[block] = Node(block, members, roles=roles, switch=self.row.get(block))
        return self.standbys[block]

    def _add_pools(self) -> list[Pool]:
        """Enter the claims on each common spare, and give the groups that compete their turns."""
        competing = nx.utils.UnionFind()
        for leaf, members in spares.contested(self.system.block):
            competing.union(*members)
            rows = {group: self.roles(group)[sorted(own)] for group, own in members.items()}
            for group, own in members.items():
                rivals = [roles for other, roles in rows.items() if other != group]
                claims = self.claims.setdefault(group, [])
                claims += [Claim(member, leaf.places or 0, rivals) for member in own]
        listed = [[group for group in self.standbys if group in own] for own in competing.to_sets()]
        return [
            Pool(groups, self._add_rows([0] * len(groups), [len(groups) + 1] * len(groups)))
            for groups in listed
        ]

    def roles(self, group: Standby) -> Integers:
        """Return the rows of a standby group's members' roles."""
        rows = self.standbys[group].roles
        assert rows is not None
        return rows

    def _add_queue(self) -> Integers | None:
        if self.crews is None or self.system.policy != "fifo":
            return None
        repaired = [bool(getattr(leaf, "repair", None)) for leaf in self.leaves]
        places = sum(repaired) - self.crews + 2
        return self._add_rows([0] * len(repaired), [places if can else 1 for can in repaired])

    def _tabulate(self) -> None:
        """Put all leaves' tables end to end, so that one look-up serves every row."""
        lengths = [len(automaton.codes) for automaton in self.automata]
        self.offsets = np.cumsum([0, *lengths[:-1]], dtype=np.int32)[:, None]
        largest = max(*lengths, *self.sizes, len(self.leaves))
        self.dtype: Any = np.int8 if largest < 120 else np.int32
        codes = [code for automaton in self.automata for code in automaton.codes]
        self.conditions = np.array([code.condition for code in codes], dtype=np.int8)
        self.capacities = np.array([code.capacity for code in codes])
        self.testable = np.array([code.testable for code in codes])
        self.found = np.array([[automaton.found] for automaton in self.automata])
        self.failures = np.array(
            [[a.failures.get(mode, (0, 0, 0)) for mode in Mode] for a in self.automata]
        )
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
        common_causes = []
        for cause in self.system.common_causes:
            victims = np.array([self.row[name] for name in cause.units])
            units = [unit for row in victims if isinstance(unit := self.leaves[row], Unit)]
            unit = max(units, key=lambda unit: unit.test is not None)
            for draw, share in enumerate(automata.detection(unit)):
                rate = values.product(share, cause.beta, unit.duty_cycle, unit.failure)
                common_causes += [CommonCauseEvent(rate, victims, draw)] * (rate != 0)
        return common_causes

    def entries(self, codes: Integers) -> Integers:
        """Return where each leaf's code stands in the tables."""
        return codes[: len(self.leaves)] + self.offsets

    def condition(self, codes: Integers) -> Integers:
        return np.asarray(self.conditions.take(self.entries(codes)))

    def working(self, codes: Integers) -> Mask:
        return np.asarray(self.condition(codes) == Condition.WORKING)
