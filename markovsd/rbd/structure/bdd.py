"""Reduced ordered binary decision diagrams.

Bryant (1986), "Graph-based algorithms for Boolean function manipulation", IEEE Trans.
Comput. 35. A function is the number of its top node. Variables are numbers too, the lowest
on top, and true means that the part works.
"""

import math
import sys
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from markovsd._common.errors import SolverError
from markovsd.rbd.structure.node_table import NodeTable

FALSE, TRUE = 0, 1
MOST_NODES = 3_000_000  # a few hundred megabytes in Python


class Builder:
    """Builds the functions of one BDD. `Diagram` starts faster, and `LargeDiagram` runs faster."""

    def node(self, variable: int) -> int:
        """Return the function that is one variable."""
        raise NotImplementedError

    def ite(self, condition: int, then: int, otherwise: int) -> int:
        """Return if-then-else of three functions."""
        raise NotImplementedError

    def table(self, root: int) -> NodeTable:
        """Return a function's nodes as arrays."""
        raise NotImplementedError

    def at_least(self, k: int, functions: Sequence[int]) -> int:
        """Return the function that is true where `k` or more of these are."""
        needed = [TRUE] + [FALSE] * k  # by how many more must be true
        for place in reversed(range(len(functions))):
            for count in range(min(k, len(functions) - place), max(0, k - place - 1), -1):
                needed[count] = self.ite(functions[place], needed[count - 1], needed[count])
        return needed[k]


class Diagram(Builder):
    """The nodes of many functions, each node made once and after those that it leads to."""

    def __init__(self, most_steps: float = math.inf) -> None:
        self.most_steps = most_steps
        # Each node's variable, and the nodes for when that is true and when it is false.
        self.nodes = [(sys.maxsize, FALSE, FALSE), (sys.maxsize, TRUE, TRUE)]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._computed: dict[tuple[int, int, int], int] = {}

    def node(self, variable: int, high: int = TRUE, low: int = FALSE) -> int:
        """Return the function that is `high` where a variable is true, and elsewhere `low`."""
        if high == low:
            return high
        key = variable, high, low
        if self._numbers.setdefault(key, len(self.nodes)) == len(self.nodes):
            self.nodes.append(key)
            if len(self.nodes) > MOST_NODES:
                raise bdd_too_large()
        return self._numbers[key]

    def ite(self, condition: int, then: int, otherwise: int) -> int:
        """Return if-then-else of three functions. An explicit stack allows deep diagrams."""
        stack = [(condition, then, otherwise)]
        while (result := self._known(condition, then, otherwise)) is None:
            nodes = [self.nodes[function] for function in stack[-1]]
            top = min(node[0] for node in nodes)
            pairs = zip(nodes, stack[-1], strict=True)
            (a, d), (b, e), (c, f) = (n[1:] if n[0] == top else (f, f) for n, f in pairs)
            high, low = self._known(a, b, c), self._known(d, e, f)
            if high is None or low is None:
                stack.append((a, b, c) if high is None else (d, e, f))
            else:
                self._computed[stack.pop()] = self.node(top, high, low)
                if len(self._computed) > self.most_steps:
                    raise bdd_too_large()
        return result

    def _known(self, condition: int, then: int, otherwise: int) -> int | None:
        """Return the result of `ite` if it is a terminal case, or was computed before."""
        if condition == TRUE or then == otherwise:
            return then
        if condition == FALSE:
            return otherwise
        variable, high, low = self.nodes[condition]
        on_top = variable < self.nodes[then][0] and variable < self.nodes[otherwise][0]
        if on_top and (high, low) == (TRUE, FALSE):
            return self.node(variable, then, otherwise)
        return self._computed.get((condition, then, otherwise))

    def beneath(self, roots: Iterable[int]) -> list[int]:
        """Return the inner nodes of some functions, each after those that it leads to."""
        seen, pending = {FALSE, TRUE}, list(roots)
        while pending:
            if (node := pending.pop()) not in seen:
                seen.add(node)
                pending += self.nodes[node][1:]
        return sorted(seen)[2:]

    def table(self, root: int) -> NodeTable:
        """Return a function's nodes as arrays, sorted by variable."""
        inner = self.beneath([root])
        row = {node: place for place, node in enumerate([FALSE, TRUE, *inner])}
        rows = [(top, row[high], row[low]) for top, high, low in (self.nodes[n] for n in inner)]
        return NodeTable.of(np.array(rows, dtype=np.int64).reshape(-1, 3), row[root])

    def exists(self, root: int, variables: Collection[int]) -> int:
        """Return the function that is true where some values of the variables make this true."""
        new = {FALSE: FALSE, TRUE: TRUE}
        for node in self.beneath([root]):
            variable, high, low = self.nodes[node]
            if variable in variables:
                new[node] = self.ite(new[high], TRUE, new[low])
            else:
                new[node] = self.node(variable, new[high], new[low])
        return new[root]


def bdd_too_large() -> SolverError:
    """Return the error for a diagram with too many nodes."""
    return SolverError(f"the structure needs over {MOST_NODES:,} decision nodes")
