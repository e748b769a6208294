"""A state diagram: a continuous-time Markov chain, or one with clocks of any distribution."""

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from markovsd._common import values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, check_known, listing, located, quote
from markovsd._common.text.display import ROWS, html_table
from markovsd.markov import reading
from markovsd.markov.clocks import TimedEdge
from markovsd.markov.core import Core, StateSpace, View
from markovsd.markov.transitions import Transitions
from markovsd.solvers.numerics.rates import VaryingRates
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment

SETTINGS = ("initial", "down", "parameters", "labels", "rewards", "breaks")
LONGEST_LISTING = 50  # characters of down states, which keeps a repr on one line


class Chain:
    """A state diagram, compiled to a generator matrix R with dP/dt = P R.

    Parameters
    ----------
    graph : networkx.DiGraph or networkx.MultiDiGraph
        Any hashable is a state. Each edge has a ``rate``: a number, an expression over the
        parameters and the time ``t``, or a function of time. Parallel edges add up, and
        self loops change nothing. An edge's ``rewards``, as ``{name: amount}``, are earned at each
        passage, also on a self loop. A node's ``pos`` places it in drawings.

        In place of a rate, an edge may have a ``time``: a number or an expression for a fixed time,
        or a distribution such as `Weibull`. It may then have a ``clock`` and a ``probability``.
    initial : state or dict, optional
        A state, or ``{state: probability}``. By default the first node.
    down : state, label or collection of them, optional
        Where the system has failed. By default the absorbing states.
    parameters : dict, optional
        The values of the names in the rates, times and probabilities.
    labels : dict, optional
        ``{name: states}``.
    rewards : dict, optional
        ``{name: {state: amount per unit of time}}``.
    breaks : sequence of float, optional
        Times at which a rate steps. Steps are found without help, but for the ends of a
        very short spike in a function.

    See Also
    --------
    Phased : A phased mission.
    to_markov : The Markov chain of a block diagram.
    solve : The state probabilities over time.
    steady_state : The long-run state probabilities.

    Notes
    -----
    Edges with one ``clock`` name share a clock, which keeps running while the chain moves among
    the states that have it. It starts afresh after it fires, and on entry from a state that does
    not have it. An edge with no name has a clock of its own. A ``probability`` splits a clock among
    targets, and a state's unnamed edges that have one share a clock. With ``time=0`` a state is
    left at once. A chain with such times has no generator, unless they are all exponential.

    Examples
    --------
    >>> import networkx as nx
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("up", "down", rate="lambda")
    >>> graph.add_edge("down", "up", rate="1/mttr")
    >>> chain = msd.Chain(graph, down="down", parameters={"lambda": 0.01, "mttr": 4})
    >>> chain.generator.toarray()
    array([[-0.01,  0.01],
           [ 0.25, -0.25]])
    """

    core: Core

    def __init__(
        self,
        graph: "nx.DiGraph[Any]",
        *,
        initial: Any = None,
        down: Any = None,
        parameters: Mapping[str, float] | None = None,
        labels: Mapping[str, Any] | None = None,
        rewards: Mapping[str, Mapping[Any, float]] | None = None,
        breaks: Iterable[float] = (),
    ) -> None:
        given: Any = initial, down, parameters, labels, rewards, breaks
        settings: dict[str, Any] = dict(zip(SETTINGS, given, strict=True))
        vars(self)["core"] = assemble(*reading.from_graph(graph), **settings).core

    @classmethod
    def from_generator(
        cls,
        R: Any,
        *,
        states: Sequence[Hashable] | None = None,
        initial: Any = None,
        down: Any = None,
        labels: Mapping[str, Any] | None = None,
        rewards: Mapping[str, Mapping[Any, float]] | None = None,
    ) -> "Chain":
        """Build a chain from a dense or sparse matrix whose rows are the source states.

        The diagonal is minus the row's rates, or zero throughout. The `states` are
        0, 1, ... by default; the other arguments are those of `Chain`.

        Examples
        --------
        >>> msd.Chain.from_generator([[-2, 2], [0, 0]], states=["up", "failed"]).down
        ('failed',)
        """
        names, transitions = reading.from_matrix(R, states)
        return assemble(
            names, transitions, {}, initial=initial, down=down, labels=labels, rewards=rewards
        )

    def replace(self, **changes: Any) -> "Chain":
        """Return a copy with some arguments changed; `parameters` are merged.

        Examples
        --------
        >>> chain = msd.example("standby-generator")
        >>> chain.replace(parameters={"mu": 0.5}).parameters["mu"]
        0.5
        """
        check_known("argument of a Chain", changes, ("graph", *SETTINGS))
        given = values.mapping(changes.get("parameters"), "parameters")
        if "parameters" in changes:
            changes["parameters"] = {**self.parameters, **given}
        if "graph" in changes:
            start = {state: p for state, p in zip(self.states, self.initial, strict=True) if p}
            kept: dict[str, Any] = {name: getattr(self, name) for name in SETTINGS}
            kept["initial"] = start
            return Chain(**kept | changes)
        check_known("parameter", given, self.parameters)
        core = _configured(self.core, changes)
        core.check_values()
        return wrap(core)

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order of the generator's rows."""
        return tuple(self.core.space.names)

    @property
    def generator(self) -> sparse.csr_array:
        """R, as a scipy sparse array."""
        self.core.require_generator("Chain.generator")
        if isinstance(self.core.rates, VaryingRates):
            raise ModelError("the rates change with time; use generator_at(t)")
        return self.core.rates.generator()

    def generator_at(self, t: float) -> sparse.csr_array:
        """Return R at a time, for a chain whose rates change.

        Examples
        --------
        >>> import networkx as nx
        >>> chain = msd.Chain(nx.DiGraph([("up", "down", {"rate": "2*t"})]))
        >>> float(chain.generator_at(3)[0, 1])
        6.0
        """
        self.core.require_generator("generator_at")
        return self.core.rates.at(values.number(t, "t")).generator()

    @property
    def initial(self) -> Floats:
        """The probability of each state at time zero."""
        return self.core.initial.copy()

    @property
    def down(self) -> tuple[Hashable, ...]:
        """The states in which the system has failed."""
        return self.core.space.members(self.core.down)

    @property
    def labels(self) -> Mapping[str, tuple[Hashable, ...]]:
        """The states of each label."""
        return View(self.core.space.labels, self.core.space.members)

    @property
    def rewards(self) -> Mapping[str, dict[Hashable, float]]:
        """Each reward's rates, by state, where they are not zero."""

        def by_state(rates: Floats) -> dict[Hashable, float]:
            earning = self.core.space.members(rates != 0)
            return dict(zip(earning, rates[rates != 0].tolist(), strict=True))

        return View(self.core.rewards, by_state)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values of the names in the rates."""
        return View(self.core.parameters, float)

    @property
    def breaks(self) -> tuple[float, ...]:
        """The times given at which a rate steps."""
        return self.core.breaks

    @property
    def graph(self) -> "nx.DiGraph[Any]":
        """A new graph of the chain, to look at or to edit and pass to `replace`."""
        names, transitions = self.states, self.core.transitions
        summed = transitions.summed(self.parameters)
        edges = [(*pair, rate, dict[str, float]()) for pair, rate in summed.items()]
        if transitions.paying or any(map(callable, summed.values())):  # which cannot be summed
            edges = transitions.with_rewards()
        pairs = [edge[:2] for edge in (*self.core.timed, *edges)]
        graph = nx.MultiDiGraph() if len(pairs) > len(set(pairs)) else nx.DiGraph()
        graph.add_nodes_from(names)
        graph.add_edges_from(
            (names[edge.source], names[edge.target], edge.attributes()) for edge in self.core.timed
        )
        graph.add_edges_from(
            (names[i], names[j], {"rate": rate} | ({"rewards": paid} if paid else {}))
            for i, j, rate, paid in edges
        )
        for number, position in self.core.positions.items():
            graph.nodes[names[number]]["pos"] = position
        return graph

    def process(self) -> PiecewiseChain:
        """Return a chain with no clocks as the solvers take it."""
        return PiecewiseChain([Segment(self.core.rates, self.core.down)], self.core.initial)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Chain cannot be changed; use chain.replace(...)")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and (self is other or self._contents() == other._contents())

    def __hash__(self) -> int:
        return hash((len(self.core.space), len(self.core.transitions)))

    def _contents(self) -> tuple[object, ...]:
        """Return all that equal chains have in common."""
        core = self.core
        named = self.parameters, self.labels, self.rewards, core.positions, core.breaks
        edges = Counter((*e, frozenset(r.items())) for *e, r in core.transitions.with_rewards())
        timed = sorted(core.timed, key=lambda edge: edge.source)  # a state's order decides ties
        return self.states, edges, timed, core.initial.tolist(), self.down, *named

    def __repr__(self) -> str:
        core = self.core
        down = listing(core.space.names[int(number)] for number in np.flatnonzero(core.down))
        down = down if len(down) < LONGEST_LISTING else f"{core.down.sum():,} states"
        count = len(core.transitions) + len(core.timed)
        timed = f" ({len(core.timed):,} timed)" if core.timed else ""
        size = f"{len(core.space):,} states, {count:,} transitions{timed}"
        return f"<Chain: {size}, down: {down or 'none'}>"

    def _repr_html_(self) -> str:
        """Show the first transitions."""
        names, transitions = self.core.space.names, self.core.transitions
        shown = transitions.sources[: ROWS + 1]
        first = zip(shown, transitions.targets, transitions.rate_index, strict=False)
        rows = [(names[i], names[j], transitions.rates[kind]) for i, j, kind in first]
        settings = "".join(f"; {name} = {value:g}" for name, value in self.parameters.items())
        caption, titles = repr(self)[1:-1] + settings, ("from", "to", "rate")
        if not self.core.timed:
            return html_table(caption, titles, rows)
        timed = [
            (names[e.source], names[e.target], "", e.time, e.clock or "", e.share)
            for e in self.core.timed[: ROWS + 1]
        ]
        lines = [*((*row, "", "", "") for row in rows), *timed]
        return html_table(caption, (*titles, "time", "clock", "probability"), lines)


def wrap(core: Core) -> Chain:
    """Return the chain with these contents, without checking them."""
    chain = object.__new__(Chain)
    vars(chain)["core"] = core
    return chain


def assemble(
    names: Sequence[Hashable],
    transitions: Transitions,
    positions: Mapping[int, tuple[float, float]],
    timed: Sequence[TimedEdge] = (),
    /,
    **settings: Any,
) -> Chain:
    """Check and compile a chain from its numbered transitions."""
    check_known("argument of a Chain", settings, SETTINGS)
    space = StateSpace(names)
    blank = Core(
        space,
        transitions,
        np.zeros(0),
        np.zeros(0, dtype=bool),
        positions=positions,
        timed=tuple(edge for edge in timed if edge.rate is None),
        exponential=tuple(edge for edge in timed if edge.rate is not None),
    )
    core = _configured(blank, {"initial": None, "down": None} | settings)
    core.check_values()
    reading.warn_of_typing_errors(core)
    return wrap(core)


def _configured(core: Core, settings: Mapping[str, Any]) -> Core:
    """Return the contents with some of the user's settings checked and applied."""
    space, changes = core.space, dict[str, Any]()
    if "labels" in settings:
        labels = _named(settings["labels"], "label")
        for name, states in labels.items():
            with located(f"label {quote(name)}"):
                labels[name] = space.select(states, labels=False)
                named = isinstance(space.names, tuple) and name in space.numbers
                if named and not _are_kinds_of(name, space.members(labels[name])):
                    raise ModelError("a state has the same name; rename one of them")
        space = StateSpace(space.names, labels) if labels or space.labels else space
        changes["space"] = space
    if "initial" in settings:
        start = space.names[0] if settings["initial"] is None else settings["initial"]
        changes["initial"] = space.distribution(start, "initial")
    if "down" in settings:
        with located("down"):
            given = settings["down"]
            changes["down"] = absorbing(core) if given is None else space.select(given)
    if "parameters" in settings:
        changes["parameters"] = values.parameter_values(settings["parameters"])
    if "rewards" in settings:
        changes["rewards"] = {
            name: space.vector(rates, f"reward {quote(name)}", "finite")
            for name, rates in _named(settings["rewards"], "reward").items()
        }
    if "breaks" in settings:
        times = values.times_array(settings["breaks"], "breaks")
        changes["breaks"] = tuple(sorted(set(times.ravel().tolist())))
    changed = dataclasses.replace(core, **changes)
    if "rates" in vars(core) and not {"parameters", "breaks"} & changes.keys():
        vars(changed)["rates"] = core.rates
    return changed


def _are_kinds_of(name: str, states: tuple[Hashable, ...]) -> bool:
    """Return whether these are the state of this name, and others like "name (detail)"."""
    return name in states and all(s == name or str(s).startswith(f"{name} (") for s in states)


def _named(given: object, kind: str) -> dict[str, Any]:
    items = values.mapping(given, f"{kind}s")
    for name in items:
        if not isinstance(name, str):
            raise ModelError(f"a {kind}'s name must be text, not {quote(name)}")
    return items


def absorbing(core: Core) -> Mask:
    """Return the states with no way out, whatever values the parameters take."""
    given = core.transitions.rates
    real = given != 0 if isinstance(given, np.ndarray) else np.array([r != 0 for r in given], bool)
    absorbing = np.ones(len(core.space), dtype=bool)
    absorbing[core.transitions.sources[real[core.transitions.rate_index]]] = False
    absorbing[[edge.source for edge in core.timed if edge.source != edge.target]] = False
    return absorbing
