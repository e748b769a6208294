"""A cache of explored state spaces, for small systems that differ only in names and rates.

A plant's groups are mostly of a few patterns, and a study changes rates alone.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache

from markovsd._common.arrays import Integers
from markovsd.rbd.model import causes
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.units import DISTRIBUTION_FIELDS
from markovsd.rbd.statespace.automata import Automaton
from markovsd.rbd.statespace.encoding import StateEncoding
from markovsd.rbd.statespace.exploration import Draws, Explorer, Space

MOST_STATES, MOST_LEAVES = 5000, 30  # of a cached system, which bounds the cache's memory
IGNORED = ("name", "cost", "repair_cost", "blocks", "block")


def explored(explorer: Explorer, tests: list[Integers]) -> Space:
    """Return a system's space, from that of an earlier one of its pattern if there was any."""
    if len(explorer.encoding.leaves) > MOST_LEAVES:
        return explorer.explore(tests)
    earlier = _of_pattern(_pattern(explorer, tests))
    if earlier and len(earlier[0][0].down) <= explorer.limit:
        space, draws = earlier[0]
        explorer.repeat(draws)
        return replace(space, arcs=replace(space.arcs, rates=tuple(explorer.rates)))
    space = explorer.explore(tests)
    if len(space.down) <= MOST_STATES:
        earlier.append((space, explorer.draws))
    return space


@lru_cache(maxsize=64)
def _of_pattern(pattern: Hashable) -> list[tuple[Space, Draws]]:
    return []


def _pattern(explorer: Explorer, tests: list[Integers]) -> Hashable:
    """Return all that decides the states and the arcs between them."""
    encoding, system = explorer.encoding, explorer.encoding.system
    tables = [encoding.moves.count, encoding.moves.target, encoding.failures, *tests]
    tables += [symmetric.rows for symmetric in explorer.classes]
    leaves = system.block.leaves
    initial_causes = [
        (*map(encoding.row.get, cause.units), causes.strength(cause, leaves).probability)
        for cause in system.common_causes
    ]
    return (
        system.block.folded(lambda block, members: (_settings(encoding, block), *members)),
        tuple(map(_conditions, encoding.automata)),
        tuple((table.shape, table.tobytes()) for table in tables),
        (
            *initial_causes,
            *((*event.rows.tolist(), event.draw) for event in encoding.common_causes),
        ),
        tuple((*store.rows.tolist(), store.stock) for store in encoding.stores),
        (*system.queues.items(), system.policy, system.suspend_when_down, system.demand),
        (*encoding.sizes, *encoding.start, len(tests), explorer.absorbing),
    )


def _settings(encoding: StateEncoding, block: Block) -> tuple[object, ...]:
    """Return a block's part of the pattern. A unit's distributions act through its automaton."""
    given = ((name, item) for name, item in block.arguments().items() if name not in IGNORED)
    settings = (bool(item) if name in DISTRIBUTION_FIELDS else item for name, item in given)
    return type(block), None if block.members else encoding.row[block.name], *settings


def _conditions(automaton: Automaton) -> Hashable:
    forks = tuple((code, *outcomes) for code, outcomes in automaton.forks.items())
    special = automaton.found, automaton.with_part, automaton.awaiting, automaton.renewed
    return *automaton.codes, forks, special, automaton.overhauled, automaton.initially_failed
