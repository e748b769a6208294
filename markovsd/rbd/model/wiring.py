"""The graph of a network, by number."""

from collections.abc import Hashable
from typing import NamedTuple


class Wiring(NamedTuple):
    """A graph by node number. Each node and edge has the number of its block, or None."""

    names: tuple[Hashable, ...]
    nodes: tuple[int | None, ...]
    edges: tuple[tuple[int, int, int | None], ...]
    directed: bool
    source: int
    sink: int

    @property
    def arcs(self) -> list[tuple[int, int, int | None]]:
        """The edges, in each direction in which they conduct."""
        back = [] if self.directed else [(head, tail, block) for tail, head, block in self.edges]
        return [*self.edges, *back]
