"""Build a chain from the transitions in a table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import ModelError, ModelWarning, warn
from markovsd._common.values import Value
from markovsd.markov.chain import Chain, assemble
from markovsd.markov.reading import from_edges
from markovsd.markov.transitions import Transitions, edge_name


class Arcs(NamedTuple):
    """Transitions between numbered states, with the rows that they came from."""

    states: list[str]
    sources: Integers
    targets: Integers
    rates: Sequence[Value] | Floats
    rows: Integers
    timed: Sequence[tuple[str, str, Mapping[str, Any]]] = ()  # the edges that have a time

    def name(self, arc: int) -> str:
        """Return a transition as an error names it."""
        return edge_name(self.states[self.sources[arc]], self.states[self.targets[arc]])


def chain_of(arcs: Arcs, settings: Mapping[str, Any]) -> Chain:
    """Build the chain, and warn of repeated transitions, whose rates are added."""
    if not len(arcs.rows) and not arcs.timed:
        raise ModelError("the table has no transitions")
    _warn_of_repeats(arcs)
    if arcs.timed:
        rated = zip(arcs.sources, arcs.targets, arcs.rates, strict=True)
        edges = [(arcs.states[i], arcs.states[j], {"rate": rate}) for i, j, rate in rated]
        return assemble(*from_edges(tuple(arcs.states), [*edges, *arcs.timed]), **settings)
    moving = np.flatnonzero(arcs.sources != arcs.targets)
    moving = moving[np.argsort(arcs.sources[moving], kind="stable")]
    ends = arcs.sources[moving].astype(np.int32), arcs.targets[moving].astype(np.int32)
    if isinstance(arcs.rates, np.ndarray):
        transitions = Transitions.numeric(*ends, arcs.rates[moving])
    else:
        distinct: dict[Value, int] = {}
        index = [distinct.setdefault(arcs.rates[arc], len(distinct)) for arc in moving.tolist()]
        transitions = Transitions(*ends, np.array(index, dtype=np.int32), tuple(distinct))
    return assemble(tuple(arcs.states), transitions, {}, **settings)


def _warn_of_repeats(arcs: Arcs) -> None:
    pairs = arcs.sources.astype(np.int64) * len(arcs.states) + arcs.targets
    if np.diff(np.sort(pairs)).all():
        return
    order = np.lexsort((arcs.rows, pairs))
    same = np.flatnonzero((np.diff(pairs[order]) == 0) & (np.diff(arcs.rows[order]) > 0))
    if len(same):
        earliest = same[arcs.rows[order[same + 1]].argmin()]
        first, second = order[earliest : earliest + 2]
        more = f" ({len(same) - 1} more such rows)" if len(same) > 1 else ""
        rows = f"rows {arcs.rows[first]} and {arcs.rows[second]}"
        warn(ModelWarning(f"{rows} are both {arcs.name(first)}, so their rates add up{more}"))
