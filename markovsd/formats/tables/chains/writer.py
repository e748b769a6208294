"""Write a chain as a table of transitions."""

from markovsd._common.errors import ModelError, ModelWarning, warn
from markovsd.formats.tables.grid import tidy
from markovsd.markov.chain import Chain, absorbing


def rows_of(chain: Chain) -> list[tuple[object, ...]]:
    """Return the table, with the parameters' values filled in and the initial state first."""
    core, names = chain.core, [str(state) for state in chain.states]
    if len(set(map(tidy, names)) - {None}) < len(names):
        raise ModelError("two states have the same name as text, or none; save as .toml")
    if chain.process().varying:
        raise ModelError("a table holds constant rates; save as .toml")
    start = int(core.initial.argmax())
    cells = zip(*(part.tolist() for part in core.rates.at(0).arcs()), strict=True)
    arcs = sorted(cells, key=lambda arc: (arc[0] != start, arc))
    lost = {
        "initial state": core.initial[start] < 1 or not arcs or arcs[0][0] != start,
        "down states": (core.down != absorbing(core)).any(),
        "labels": core.space.labels,
        "rewards": core.reward_names,
    }
    if what := ", ".join(name for name, is_lost in lost.items() if is_lost):
        warn(ModelWarning(f"a table holds only transitions, not the {what}; .toml keeps all"))
    return [("from", "to", "rate"), *((names[i], names[j], rate) for i, j, rate in arcs)]
