"""A system-dynamics model: stocks, the flows between them, and the auxiliaries that those use."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from markovsd._common import values
from markovsd._common.errors import ModelError, check_known, unknown
from markovsd._common.values import Frozen, Value
from markovsd.markov.chain import Chain
from markovsd.stockflow import listing, reading
from markovsd.stockflow.compilation.compiler import Compiler
from markovsd.stockflow.compilation.program import Program
from markovsd.stockflow.equations import folded
from markovsd.stockflow.flow_names import flow_names
from markovsd.stockflow.parts import Flow, FreeFlow, Lookup

if TYPE_CHECKING:
    import networkx as nx

MAX_STATES = 100_000  # states
MERGED = ("stocks", "parameters", "auxiliaries", "lookups")
CLOCK_SETTINGS = ("start", "until", "dt", "time_unit")


@dataclass(frozen=True, repr=False)
class StockFlow:
    """Stocks and flows. Build one with `from_graph`, `stock_flow` or `load`.

    Attributes
    ----------
    chain : Chain or None
        The chain that `stock_flow` made it from.
    stocks : dict
        The initial level of each.
    flows : tuple
        Each has a ``name``, a ``source``, a ``target``, and a ``rate`` or a ``flow``. A cloud is
        None.
    parameters, auxiliaries, lookups, start, until, dt, time_unit
        As for `from_graph`.
    non_negative : tuple
        The stocks that may not go negative.

    See Also
    --------
    stock_flow : A chain as stocks and flows.
    load : Read a model from XMILE or TOML.
    solve : The levels over time.
    Lookup : A function given by points.

    Notes
    -----
    Each level changes at the rate of its inflows minus its outflows. The built-in functions have
    the names and meanings of OASIS XMILE 1.0, sections 3.3 and 3.5. Smooths and material delays
    are the usual chains of first-order stocks.

    References
    ----------
    Sterman (2000), *Business Dynamics*, chapters 6, 11 and 16.

    Examples
    --------
    >>> msd.stock_flow(msd.example("standby-generator")).flows[0]
    Flow(name='R12', source='S1', target='S2', rate='lam1')
    """

    chain: Chain | None
    stocks: dict[Hashable, Any]
    flows: tuple[Any, ...]
    parameters: dict[str, float] = field(default_factory=Frozen)
    auxiliaries: dict[str, Value] = field(default_factory=Frozen)
    lookups: dict[str, Lookup] = field(default_factory=Frozen)
    non_negative: tuple[Hashable, ...] = ()
    start: float = 0.0
    until: float | None = None
    dt: float | None = None
    time_unit: str | None = None
    positions: dict[Hashable, tuple[float, float]] = field(default_factory=Frozen)

    @classmethod
    def from_graph(
        cls,
        graph: "nx.DiGraph[Any]",
        *,
        parameters: Mapping[str, float] | None = None,
        auxiliaries: Mapping[str, Value] | None = None,
        lookups: Mapping[str, Any] | None = None,
        start: float = 0.0,
        until: float | None = None,
        dt: float | None = None,
        time_unit: str | None = None,
    ) -> "StockFlow":
        """Build a model whose nodes are stocks, and whose edges are flows.

        An equation may name stocks, auxiliaries, parameters, named flows and the time ``t``, and
        may have conditions: ``if failed > 3 then 2 else 1``. A name that is not a plain word goes
        in double quotes.

        Parameters
        ----------
        graph : networkx.DiGraph or networkx.MultiDiGraph
            A node has an ``initial`` level, by default 0. With ``non_negative=True`` it gives
            only what it has, to its outflows in their order. With ``cloud=True`` it lies outside
            the model. An edge has a ``rate``, which is multiplied by its source's level, or a
            ``flow``; and it may have a ``name``.
        parameters : dict, optional
        auxiliaries : dict, optional
            ``{name: equation}``, in any order.
        lookups : dict, optional
            ``{name: points or Lookup}``, for equations to call.
        start : float
            The time of the initial levels.
        until, dt : float, optional
            The last time and Euler's step, where no other is given.
        time_unit : str, optional
            For XMILE and the report. Nothing is converted.

        See Also
        --------
        stock_flow : A chain as stocks and flows.
        load : Read a model from XMILE or TOML.

        Examples
        --------
        >>> import networkx as nx
        >>> fleet = nx.DiGraph()
        >>> fleet.add_node("running", initial=80)
        >>> fleet.add_edge("running", "failed", rate="lam")
        >>> fleet.add_edge("failed", "running", flow="mu * min(failed, crews)")
        >>> model = msd.StockFlow.from_graph(fleet, parameters=dict(lam=1e-3, mu=0.02, crews=2))
        >>> round(msd.solve(model, 2000)["failed"], 2)
        34.67
        """
        clock: dict[str, Any] = {"start": start, "until": until, "dt": dt, "time_unit": time_unit}
        parts = reading.from_graph(graph) | clock
        return assemble(**parts, parameters=parameters, auxiliaries=auxiliaries, lookups=lookups)

    def replace(self, **changes: Any) -> "StockFlow":
        """Return a copy with some attributes changed. Those that are dicts are merged.

        See Also
        --------
        sweep : A measure over a range of parameter values.

        Examples
        --------
        >>> model = msd.stock_flow(msd.example("standby-generator"))
        >>> model.replace(parameters={"mu": 0.5}).parameters["mu"]
        0.5
        """
        check_known("argument of a StockFlow", changes, (*MERGED, "non_negative", *CLOCK_SETTINGS))
        given = {item.name: getattr(self, item.name) for item in fields(self)}
        for key, change in changes.items():
            given[key] = _merged(given[key], change, key) if key in MERGED else change
        chain = given.pop("chain")
        if chain is not None and changes.keys() <= {"parameters", "until", "dt", "time_unit"}:
            changed = stock_flow(chain.replace(parameters=given["parameters"]))
            clock = reading.clock(*(given[key] for key in CLOCK_SETTINGS))
            return StockFlow(**vars(changed) | clock)
        if changes.keys() <= {"parameters"} and not self.program.shaped_by_parameters:
            given["parameters"] = reading.parameters(given["parameters"])
            model = StockFlow(None, **given)
            vars(model)["program"] = self.program  # a sweep compiles once
            return model
        return assemble(**given)

    @cached_property
    def program(self) -> Program:
        """The equations, in the order in which they are computed."""
        variables = [*(flow.name for flow in self.flows), *self.auxiliaries]
        compiler = Compiler([*map(str, self.stocks), *variables], self.parameters, self.lookups)
        for name, equation in self.auxiliaries.items():
            compiler.add_auxiliary(name, equation)
        guarded = set(self.non_negative)
        for flow in self.flows:
            ends = {flow.source, flow.target} if flow.source != flow.target else set()
            compiler.add_flow(flow, ends & guarded)
        compiler.add_stocks(self.stocks, self.flows)
        return compiler.program(self.stocks, variables)

    @property
    def text(self) -> str:
        """The level equations, then those of the flows and the auxiliaries."""
        return listing.text(self.stocks, self.flows, self.auxiliaries)

    @property
    def latex(self) -> str:
        """The same equations, as an ``aligned`` environment."""
        return listing.latex(self.stocks, self.flows, self.auxiliaries, self.chain is not None)

    def __repr__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex}\n$$"


def assemble(
    stocks: Mapping[Hashable, object], flows: tuple[Flow | FreeFlow, ...], **settings: Any
) -> StockFlow:
    """Check and compile a model from its parts."""
    model = StockFlow(None, **reading.checked(stocks, flows, **settings))
    _ = model.program  # bad equations are rejected here, not at the first question
    return model


def _merged(present: Mapping[Any, Any], given: object, kind: str) -> dict[Any, Any]:
    """Return a dict with some entries changed. Only auxiliaries and lookups can be added."""
    merged, spellings = dict(present), {folded(name): name for name in present}
    for name, item in values.mapping(given, kind).items():
        if name not in present and folded(name) not in spellings and kind in MERGED[:2]:
            raise unknown(kind.removesuffix("s"), name, present)
        merged[name if name in present else spellings.get(folded(name), name)] = item
    return merged


def stock_flow(chain: Chain) -> StockFlow:
    """Return a chain as the stocks, flows and level equations that the Euler method steps.

    The flow ``R12`` runs from state 1 to state 2. A state has the number in its name, such as
    ``0`` or ``"S0"``, or else its position from 1. Where that could mislead, its name is used.

    Parameters
    ----------
    chain : Chain

    Returns
    -------
    StockFlow

    See Also
    --------
    StockFlow : The model that is returned.
    to_markov : A block diagram, or a linear and closed stock-flow model, as a chain.

    Notes
    -----
    Each state's probability is a stock. Each transition is a flow, equal to its rate times the
    level of its source. The level equations are then Euler's method for the Kolmogorov equations.

    References
    ----------
    Rao and Naikan (2014), "Reliability analysis of repairable systems using system dynamics
    modeling and simulation", J. Ind. Eng. Int. 10:69.

    Examples
    --------
    >>> print(msd.stock_flow(msd.example("standby-generator")).text.splitlines()[0])
    S1(t) = S1(t - dt) + (R21 - R12 - R13) * dt
    """
    if not isinstance(chain, Chain):
        raise ModelError("stock_flow takes one Chain: convert with to_markov, or pick a phase")
    chain.core.require_generator("stock_flow")
    if len(chain.core.space) > MAX_STATES:
        raise ModelError(f"a stock-flow model is written out for at most {MAX_STATES:,} states")
    states, rates = chain.states, chain.core.transitions.summed(chain.parameters)
    flows = tuple(
        Flow(name, states[source], states[target], rates[source, target])
        for (source, target), name in flow_names(states, sorted(rates), chain.parameters).items()
    )
    return StockFlow(
        chain,
        dict(zip(states, chain.initial.tolist(), strict=True)),
        flows,
        Frozen(chain.parameters),
        positions=Frozen({states[number]: at for number, at in chain.core.positions.items()}),
    )
