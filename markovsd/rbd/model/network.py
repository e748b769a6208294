"""A block with any structure, such as a bridge."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import networkx as nx

from markovsd._common.errors import ModelError, check_known, located, quote, unknown
from markovsd.markov.transitions import edge_name
from markovsd.rbd.model.block import Block, Flows, Gates, Item, Wiring
from markovsd.rbd.model.groups import Composite


@dataclass(frozen=True, repr=False, init=False, eq=False)
class Network(Composite):
    """Up while a working path leads from `source` to `sink`. Its capacity is the maximum flow.

    Parameters
    ----------
    graph : networkx graph
        A node or an edge carries ``block=``; the others cannot fail. A ``Graph`` conducts
        both ways.
    source, sink : node

    See Also
    --------
    Series : Up while all its blocks are.
    Parallel : Up while any of its blocks is.
    cut_sets : The minimal cut sets.

    Notes
    -----
    The structure function is a binary decision diagram, built along a frontier that sweeps the
    graph. The maximum flow is the capacity of the smallest cut.

    References
    ----------
    Hardy, Lucet and Limnios (2007), "K-terminal network reliability measures with binary decision
    diagrams", IEEE Trans. Reliab. 56.

    Examples
    --------
    >>> import networkx as nx
    >>> graph = nx.Graph()
    >>> links = msd.Unit("link", reliability=0.9).copies(5)
    >>> for (start, end), link in zip(["sa", "sb", "ab", "at", "bt"], links):
    ...     graph.add_edge(start, end, block=link)
    >>> round(msd.reliability(msd.Network(graph, "s", "t")), 6)
    0.97848
    """

    blocks: tuple[Block, ...]
    wiring: Wiring

    def __init__(self, graph: "nx.Graph[Any]", source: Hashable, sink: Hashable) -> None:
        with located(f"Network from {quote(source)} to {quote(sink)}"):
            if not hasattr(graph, "is_directed"):
                raise ModelError(f"it takes a networkx graph, not {quote(graph)}")
            for end in source, sink:
                if end not in graph:
                    raise unknown("node", end, graph)
            if source == sink:
                raise ModelError("the source and the sink must differ")
            if not nx.has_path(graph, source, sink):
                raise ModelError("no path leads from the source to the sink")
            blocks: list[Block] = []
            number = {node: index for index, node in enumerate(graph)}
            if any(isinstance(node, Block) for node in graph):
                raise ModelError("a block cannot be a node itself; use add_node(name, block=...)")
            nodes = [_take(f"node {quote(n)}", data, blocks) for n, data in graph.nodes(data=True)]
            edges = [
                (number[tail], number[head], _take(edge_name(tail, head), data, blocks))
                for tail, head, data in graph.edges(data=True)
            ]
            if not blocks:
                raise ModelError("no node or edge carries block=")
            ends = graph.is_directed(), number[source], number[sink]
            wiring = Wiring(tuple(graph), tuple(nodes), tuple(edges), *ends)
            self._set(blocks=tuple(blocks), wiring=wiring)
            self._check_members()

    def structure(self, gates: Gates[Item], members: Sequence[Item]) -> Item:
        """Return whether a working path leads from the source to the sink."""
        return gates.connected(self.wiring, members)

    def delivery(self, flows: Flows[Item], members: Sequence[Item]) -> Item:
        """Return the maximum flow from the source to the sink."""
        return flows.maximum_flow(self.wiring, members)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with another `graph`, `source` or `sink`.

        Examples
        --------
        >>> msd.example("bridge").replace(sink="a").sink
        'a'
        """
        arguments = {"graph": self.graph, "source": self.source, "sink": self.sink}
        check_known("argument of a Network", changes, arguments)
        return type(self)(**arguments | changes)

    @property
    def source(self) -> Hashable:
        """Where the paths start."""
        return self.wiring.names[self.wiring.source]

    @property
    def sink(self) -> Hashable:
        """Where the paths end."""
        return self.wiring.names[self.wiring.sink]

    @property
    def graph(self) -> "nx.Graph[Any]":
        """A new graph of the network."""
        names, nodes, edges, directed, _, _ = self.wiring

        def data(block: int | None) -> dict[str, Block]:
            return {} if block is None else {"block": self.blocks[block]}

        graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
        graph.add_nodes_from(zip(names, map(data, nodes), strict=True))
        graph.add_edges_from((names[tail], names[head], data(block)) for tail, head, block in edges)
        simple = nx.DiGraph(graph) if directed else nx.Graph(graph)
        return simple if simple.number_of_edges() == len(edges) else graph

    @classmethod
    def rebuild(cls, arguments: dict[str, Any]) -> Self:
        """Build the network from its blocks and its wiring, which was checked before."""
        network = object.__new__(cls)
        blocks: Sequence[Block] = arguments["blocks"]
        network._set(blocks=tuple(blocks), wiring=arguments["wiring"])
        return network


def _take(place: str, data: Mapping[str, Any], blocks: list[Block]) -> int | None:
    """Add the block of a node or an edge to the list, and return its number."""
    for name, item in data.items():
        if name != "block" and isinstance(item, Block):
            raise ModelError(f"{place}: write block=, not {name}=")
    if data.get("block") is None:
        return None
    if not isinstance(data["block"], Block):
        raise ModelError(f"{place}: {quote(data['block'])} is not a block")
    blocks.append(data["block"])
    return len(blocks) - 1
