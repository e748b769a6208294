"""Reduced ordered binary decision diagrams.

Bryant (1986), "Graph-based algorithms for Boolean function manipulation", IEEE Trans.
Comput. 35. A function is the number of its top node. Variables are numbers too, the lowest
on top, and true means that the part works.
"""

import sys
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError

FALSE, TRUE = 0, 1
MOST_NODES = 3_000_000
MOST_SETS = 500_000


class Diagram:
    """The nodes of many functions, each node made once and after those that it leads to."""

    def __init__(self) -> None:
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
                raise too_tangled()
        return self._numbers[key]

    def ite(self, condition: int, then: int, otherwise: int) -> int:
        """Return if-then-else of three functions, on a stack of our own for deep diagrams."""
        stack = [(condition, then, otherwise)]
        while (result := self._known(condition, then, otherwise)) is None:
            nodes = [self.nodes[function] for function in stack[-1]]
            top = min(node[0] for node in nodes)
            parts = [
                n[1:] if n[0] == top else (f, f) for n, f in zip(nodes, stack[-1], strict=True)
            ]
            (a, d), (b, e), (c, f) = parts
            high, low = self._known(a, b, c), self._known(d, e, f)
            if high is None or low is None:
                stack.append((a, b, c) if high is None else (d, e, f))
            else:
                self._computed[stack.pop()] = self.node(top, high, low)
        return result

    def _known(self, condition: int, then: int, otherwise: int) -> int | None:
        """Return the result of `ite` if it is plain, or was computed before."""
        if condition == TRUE or then == otherwise:
            return then
        if condition == FALSE:
            return otherwise
        variable, high, low = self.nodes[condition]
        on_top = variable < self.nodes[then][0] and variable < self.nodes[otherwise][0]
        if on_top and (high, low) == (TRUE, FALSE):
            return self.node(variable, then, otherwise)
        return self._computed.get((condition, then, otherwise))

    def at_least(self, k: int, functions: Sequence[int]) -> int:
        """Return the function that is true where `k` or more of these are."""
        needed = [TRUE] + [FALSE] * k  # by how many more must be true
        for place in reversed(range(len(functions))):
            for count in range(min(k, len(functions) - place), max(0, k - place - 1), -1):
                needed[count] = self.ite(functions[place], needed[count - 1], needed[count])
        return needed[k]

    def beneath(self, roots: Iterable[int]) -> list[int]:
        """Return the inner nodes of some functions, each after those that it leads to."""
        seen, pending = {FALSE, TRUE}, list(roots)
        while pending:
            if (node := pending.pop()) not in seen:
                seen.add(node)
                pending += self.nodes[node][1:]
        return sorted(seen)[2:]

    def restrict(self, root: int, variable: int, value: bool) -> int:
        """Return a function with one variable fixed."""
        new = {FALSE: FALSE, TRUE: TRUE}
        for node in self.beneath([root]):
            own, high, low = self.nodes[node]
            fixed = high if value else low
            new[node] = fixed if own == variable else self.node(own, new[high], new[low])
        return new[root]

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

    def or_worse(self, root: int) -> int:
        """Return the function that is true wherever some repairs would make this one true."""
        new = {FALSE: FALSE, TRUE: TRUE}
        for node in self.beneath([root]):
            variable, high, low = self.nodes[node]
            new[node] = self.node(variable, new[high], self.ite(new[high], TRUE, new[low]))
        return new[root]

    def probability(self, root: int, up: Floats, down: Floats, of: int = TRUE) -> Floats:
        """Return the chance that a function has a value, given each variable's two chances."""
        probabilities = {of: np.ones(up.shape[1:]), 1 - of: np.zeros(up.shape[1:])}
        for node in self.beneath([root]):
            variable, high, low = self.nodes[node]
            probabilities[node] = (
                up[variable] * probabilities[high] + down[variable] * probabilities[low]
            )
        return probabilities[root]

    def minimal_sets(self, root: int, of: int, largest: float = np.inf) -> list[frozenset[int]]:
        """Return the least sets of variables that give a monotone function their own value.

        Rauzy (1993), "New algorithms for fault trees analysis", Reliab. Eng. Syst. Saf. 40.
        """
        inside, outside = (1, 2) if of == TRUE else (2, 1)

        def suffices(node: int, chosen: frozenset[int]) -> bool:
            while node > TRUE:
                node = self.nodes[node][inside if self.nodes[node][0] in chosen else outside]
            return node == of

        sets: dict[int, list[frozenset[int]]] = {of: [frozenset()], 1 - of: []}
        for node in self.beneath([root]):
            variable, without = self.nodes[node][0], self.nodes[node][outside]
            sets[node] = sets[without] + [
                rest | {variable}
                for rest in sets[self.nodes[node][inside]]
                if len(rest) < largest and not suffices(without, rest)
            ]
            if len(sets[node]) > MOST_SETS:
                raise SolverError(f"there are over {MOST_SETS:,} minimal sets; give a max_size")
        return sets[root]


def too_tangled() -> SolverError:
    """Return the error for a diagram with too many nodes."""
    return SolverError(f"the structure needs over {MOST_NODES:,} decision nodes")
