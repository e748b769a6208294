"""Read the states and transitions from a graph or a matrix, and check them."""

import difflib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, ModelWarning, listing, located, quote, warn
from markovsd.markov import clocks
from markovsd.markov.clocks import TimedEdge
from markovsd.markov.core import Core
from markovsd.markov.transitions import Rate, Transitions, checked, edge_name
from markovsd.solvers.numerics.connectivity import reachable
from markovsd.solvers.numerics.rates import Rates

DIAGONAL_NOISE = 1e-5  # relative: a diagonal printed to six digits passes
TIMED_KEYS = ("clock", "probability")
IGNORED_BESIDE_RATE = ("probability", "time", "distribution", "clock")


class Diagram(NamedTuple):
    """The states, the edges with a rate, the positions of any nodes, and the edges with a time."""

    names: Sequence[Hashable]
    transitions: Transitions
    positions: Mapping[int, tuple[float, float]]
    timed: tuple[TimedEdge, ...] = ()


def from_graph(graph: Any) -> Diagram:
    """Read a networkx graph."""
    if not hasattr(graph, "is_directed"):
        raise ModelError(
            f"a Chain takes a networkx DiGraph, not a {type(graph).__name__}; "
            "for a matrix use Chain.from_generator"
        )
    if not graph.is_directed():
        raise ModelError("the graph is undirected, but a transition has a direction: use DiGraph")
    if not len(graph):
        raise ModelError("the graph has no states")
    nodes = enumerate(graph.nodes(data=True))
    positions = {i: position(state, data["pos"]) for i, (state, data) in nodes if "pos" in data}
    return from_edges(tuple(graph), graph.edges(data=True))._replace(positions=positions)


def from_edges(
    names: Sequence[Hashable], edges: Iterable[tuple[Hashable, Hashable, Mapping[str, Any]]]
) -> Diagram:
    """Read edges with their attributes. An exponential time becomes a rate."""
    numbers = {state: number for number, state in enumerate(names)}
    distinct: dict[Rate, int] = {}
    rows, paying, rewards, annotated, timed = [], [], [], [], []
    for source, target, data in edges:
        ends = numbers[source], numbers[target]
        try:
            paid = _rewards(data) if len(data) > 1 else {}
            if data.get("rate") is not None:
                rate: Rate | None = checked(data["rate"])
                if len(data) > 1 and (paid or source != target) and ignored_beside_rate(data):
                    annotated.append((source, target, data))
            elif data.get("time") is not None:
                timed.append(clocks.timed_edge(*ends, data, paid))
                rate = timed[-1].rate
                for doubt in filter(None, map(_misspelt, data)):
                    warn(ModelWarning(f"{edge_name(source, target)}: {doubt}"))
            else:
                found = f", only {listing(data)}" if data else ""
                raise ModelError(f"there is no attribute 'rate'{found}; give it a rate or a time")
        except ModelError as error:
            raise ModelError(f"{edge_name(source, target)}: {error}") from None
        if rate is not None and paid:
            paying.append((*ends, rate))
            rewards.append(paid)
        if rate is not None and ends[0] != ends[1]:
            rows.append((*ends, distinct.setdefault(rate, len(distinct))))
    warn_of_ignored(annotated)
    clocks.check_one_time(timed, names)
    sources, targets, rate_index = np.array(rows, dtype=np.int32).reshape(-1, 3).T
    transitions = Transitions(sources, targets, rate_index, tuple(distinct))
    if paying:
        *columns, rates = zip(*paying, strict=True)
        known = dict.fromkeys(name for paid in rewards for name in paid)
        transitions = replace(
            transitions,
            paying=Transitions(
                np.array(columns[0]), np.array(columns[1]), np.arange(len(rates)), rates
            ),
            amounts={name: np.array([paid.get(name, 0.0) for paid in rewards]) for name in known},
        )
    return Diagram(names, transitions, {}, tuple(timed))


@cache
def _misspelt(key: Hashable) -> str | None:
    """Return a remark on an attribute of a timed edge that seems to be meant for the model."""
    if key == "distribution":
        return "distribution= is not read; give the distribution as time="
    word = folded(key)
    meant = difflib.get_close_matches(word, TIMED_KEYS, cutoff=0.85)
    meant += [known for known in TIMED_KEYS if word[2:] and known.startswith(word)]
    return f"{key}= is not read; write {meant[0]}=" if meant and key not in TIMED_KEYS else None


def ignored_beside_rate(data: Mapping[str, Any]) -> list[str]:
    """Return the attributes of an edge that say something other than its rate does."""
    keys = []
    for key in IGNORED_BESIDE_RATE:
        if (given := data.get(key)) is not None:
            certain = key == "probability" and values.is_number(given) and given == 1
            exponential = isinstance(given, str) and given.casefold() == "exponential"
            if not (certain or exponential):
                keys.append(key)
    return keys


def warn_of_ignored(edges: Sequence[tuple[Hashable, Hashable, Mapping[str, Any]]]) -> None:
    """Warn once for all the edges that have such attributes, and name the first."""
    if not edges:
        return
    source, target, data = edges[0]
    keys = ignored_beside_rate(data)
    remedies = ["multiply the rate by the probability"] if "probability" in keys else []
    if keys != ["probability"]:
        remedies.append("for a fixed or a random time, give time= and no rate=")
    others = f" (the first of {len(edges):,} such edges)" if edges[1:] else ""
    message = f"{edge_name(source, target)}{others}: rate= is read, and {listing(keys)} ignored"
    warn(ModelWarning("; ".join([message, *remedies])))


def _rewards(data: Mapping[str, Any]) -> dict[str, float]:
    """Check the rewards that an edge earns at each passage."""
    if "reward" in data:
        warn(ModelWarning("an edge's reward= is not read; write rewards={name: amount}"))
    given = values.mapping(data.get("rewards"), "rewards")
    if not all(isinstance(name, str) for name in given):
        raise ModelError(f"a reward's name must be text, not {listing(given)}")
    return {key: values.number(x, f"reward {quote(key)}", "finite") for key, x in given.items()}


def position(state: Hashable, given: Any) -> tuple[float, float]:
    """Check a node's ``pos``: a pair, or Graphviz's text."""
    try:
        x, y = map(float, given.rstrip("!").split(",") if isinstance(given, str) else given)
        return values.number(x, "x", "finite"), values.number(y, "y", "finite")
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"state {quote(state)}: pos must be (x, y), not {quote(given)}") from None


def from_matrix(
    matrix: Any, states: Sequence[Hashable] | None
) -> tuple[Sequence[Hashable], Transitions]:
    """Return the states and the transitions of a generator, with its diagonal checked."""
    if hasattr(matrix, "columns"):  # a DataFrame
        if set(matrix.columns) == set(matrix.index):
            matrix = matrix[list(matrix.index)]
        states = list(matrix.index) if states is None else states
    try:
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if given.dtype.kind == "c":
            raise TypeError
        cells = sparse.coo_array(given.astype(float, copy=False))
    except (TypeError, ValueError, OverflowError):
        raise ModelError("the generator must be a square matrix of real numbers") from None
    size = cells.shape[0]
    if cells.shape != (size, size) or size == 0:
        raise ModelError(f"the generator must be square and not empty, not of shape {cells.shape}")
    names: Sequence[Hashable] = range(size) if states is None else tuple(states)
    if len(names) != size:
        raise ModelError(f"there are {len(names)} states for a generator with {size} rows")
    if states is not None and len(set(names)) < size:
        twice = next(name for number, name in enumerate(names) if name in names[:number])
        raise ModelError(f"state {quote(twice)} is listed twice")
    kept = (cells.row != cells.col) & (cells.data != 0)
    sources, targets, rates = cells.row[kept], cells.col[kept], cells.data[kept]
    if not (valid := (rates > 0) & (rates < np.inf)).all():
        arc = valid.argmin()
        with located(edge_name(names[sources[arc]], names[targets[arc]])):
            values.number(rates[arc], "the rate")
    sums = [np.bincount(ends, rates, size).astype(float) for ends in (sources, targets)]
    check_diagonal(cells.diagonal(), sums[0], sums[1], names)
    return names, Transitions.numeric(sources, targets, rates)


def check_diagonal(
    diagonal: Floats,
    outflow: Floats,
    inflow: Floats,
    names: Sequence[Hashable],
    rounding: Floats | float = 0.0,
) -> None:
    """Accept minus the row sums, to within any `rounding`, or a diagonal of zeros throughout."""

    def balanced(sums: Floats, slack: Floats | float = 0.0) -> Any:
        noise = 1e-15 * sums.max() * (sums == 0)
        return np.abs(diagonal + sums) <= DIAGONAL_NOISE * sums + noise + slack

    if not diagonal.any() or balanced(outflow).all():
        return
    if balanced(inflow).all() or (
        balanced(inflow, rounding).all() and not balanced(outflow, rounding).all()
    ):
        raise ModelError(
            "the columns of this matrix sum to zero, not its rows; rows are the source states "
            "(dP/dt = P R), so pass its transpose"
        )
    if balanced(outflow, rounding).all():
        return
    for lines, sums in ("rows", outflow), ("columns", inflow):
        if np.allclose(diagonal + sums, 1, rtol=0.01, atol=0):
            raise ModelError(
                f"the {lines} add up to 1, and do not sum to zero: these are the probabilities of "
                "a step of a discrete chain; give the rates, for each unit of time"
            )
    row = int(np.argmin(balanced(outflow, rounding)))
    raise ModelError(
        f"the row of state {quote(names[row])} does not sum to zero: its diagonal is "
        f"{diagonal[row]:g}, and its rates add up to {outflow[row]:g}"
    )


def folded(name: object) -> str:
    """Return a name without its case and spacing."""
    return "".join(str(name).casefold().split())


def _similar_names(names: Sequence[Hashable]) -> list[list[Hashable]]:
    """Return the groups of names that differ only in case and spacing."""
    kinds = {kind for kind in set(map(type, names)) if issubclass(kind, str | int)}
    typed = [name for name in names if type(name) in kinds]
    at_once = folded("\0".join(map(str, typed))).split("\0")
    if len(set(at_once)) == len(at_once) == len(typed):
        return []
    spellings = defaultdict[str, list[Hashable]](list)
    for name in typed:
        spellings[folded(name)].append(name)
    return [alike for alike in spellings.values() if len(alike) > 1]


def warn_of_typing_errors(core: Core) -> None:
    """Warn of what is usually a typing error."""
    names, transitions = core.space.names, core.transitions
    for alike in [] if isinstance(names, range) else _similar_names(names):
        warn(ModelWarning(f"states {listing(alike)} differ only in case or spacing"))
    for alike in _similar_names(list(dict.fromkeys(e.clock for e in core.timed if e.clock))):
        warn(ModelWarning(f"clocks {listing(alike)} differ only in case or spacing"))
    sources, targets = transitions.sources, transitions.targets
    if core.timed:
        sources, targets = np.hstack([[sources, targets], np.array([e[:2] for e in core.timed]).T])
    links = Rates.linking(len(names), sources, targets)
    lost = ~reachable(links, core.initial > 0)
    if lost.any():
        states = listing(names[number] for number in np.flatnonzero(lost).tolist())
        warn(ModelWarning(f"{states} cannot be reached from the initial state"))
