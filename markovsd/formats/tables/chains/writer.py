"""Write a chain as a table of transitions."""

from collections.abc import Iterator
from typing import Any

from markovsd._common.errors import ModelError, ModelWarning, located, warn
from markovsd.formats.tables.chains import times
from markovsd.formats.tables.grid import BLANKS, tidy
from markovsd.markov.chain import Chain, absorbing
from markovsd.markov.core import Core
from markovsd.markov.transitions import edge_name

TITLES = ("from", "to", "rate", "time", "clock", "probability")


def rows_of(chain: Chain) -> list[tuple[object, ...]]:
    """Return the table, with the parameters' values filled in and the initial state first."""
    core, names = chain.core, [str(state) for state in chain.states]
    if len(set(map(tidy, names)) - {None}) < len(names):
        raise ModelError("two states have the same name as text, or none; save as .toml")
    if core.clocked.varying:
        raise ModelError("a table holds constant rates; save as .toml")
    start = int(core.initial.argmax())
    cells = zip(*(part.tolist() for part in core.clocked.rates.at(0).arcs()), strict=True)
    arcs: list[tuple[Any, ...]] = [*sorted(cells), *_timed_rows(core)]
    arcs.sort(key=lambda arc: (arc[0] != start, arc[0]))  # a state's order decides its ties
    lost = {
        "initial state": core.initial[start] < 1 or not arcs or arcs[0][0] != start,
        "down states": (core.down != absorbing(core)).any(),
        "labels": core.space.labels,
        "rewards": core.reward_names,
    }
    if what := ", ".join(name for name, is_lost in lost.items() if is_lost):
        warn(ModelWarning(f"a table holds only transitions, not the {what}; .toml keeps all"))
    titles = TITLES if core.timed else TITLES[:3]
    rows = ((names[i], names[j], *rest, None, None, None) for i, j, *rest in arcs)
    return [titles, *(row[: len(titles)] for row in rows)]


def _timed_rows(core: Core) -> Iterator[tuple[Any, ...]]:
    """Yield the edges that have a time, with an empty rate."""
    for edge, clock, share in zip(core.timed, *core.clocked.arcs[2:], strict=True):
        with located(edge_name(core.space.names[edge.source], core.space.names[edge.target])):
            if edge.clock is not None and (tidy(edge.clock) != edge.clock or edge.clock in BLANKS):
                raise ModelError(f"a table cannot hold the name {edge.clock!r}; save as .toml")
            time = times.written(core.clocked.times[clock])
        yield *edge[:2], None, time, edge.clock, None if edge.probability is None else float(share)
