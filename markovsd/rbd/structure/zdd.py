"""Minimal cut or path sets, held as a zero-suppressed decision diagram (ZDD).

Rauzy (1993), "New algorithms for fault trees analysis", Reliab. Eng. Syst. Saf. 40; and Minato
(1993), "Zero-suppressed BDDs for set manipulation in combinatorial problems", DAC.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import zip_longest

from markovsd._common.errors import SolverError
from markovsd.rbd.structure.node_table import BOTTOM, NodeTable

NONE, EMPTY = 0, 1  # the family with no set, and that with only the empty set
MOST_SETS = 500_000  # that are listed


class ZDD:
    """The minimal sets of variables that force a monotone function to the value `of`.

    A node is a variable, the rest of the sets with it, and the sets without it.
    """

    def __init__(self, table: NodeTable, of: int) -> None:
        branches = (table.highs, table.lows) if of else (table.lows, table.highs)
        columns = (column.tolist() for column in (table.variables, *branches))
        self._function = list(zip(*columns, strict=True))
        self._of, self.nodes = of, [(BOTTOM, NONE, NONE), (BOTTOM, NONE, NONE)]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._kept: dict[tuple[int, int], int] = {}
        least = [NONE, EMPTY] if of else [EMPTY, NONE]
        for variable, inside, outside in self._function[2:]:
            rest = self._insufficient(least[inside], outside)
            least.append(self._node(variable, rest, least[outside]))
        self.root = least[table.root]
        del self._function, self._numbers, self._kept

    def _node(self, variable: int, rest: int, others: int) -> int:
        if rest == NONE:
            return others
        key = variable, rest, others
        if self._numbers.setdefault(key, len(self.nodes)) == len(self.nodes):
            self.nodes.append(key)
        return self._numbers[key]

    def _insufficient(self, sets: int, function: int) -> int:
        """Return the sets that do not force a function's value. An explicit stack allows depth."""
        nodes, branches, kept = self.nodes, self._function, self._kept
        stack, results = [(sets, function, False)], list[int]()
        while stack:
            sets, function, expanded = stack.pop()
            variable, rest, others = nodes[sets]
            if expanded:
                without = results.pop()
                results.append(self._node(variable, results.pop(), without))
                kept[sets, function] = results[-1]
                continue
            while sets > EMPTY and branches[function][0] < variable:  # which is in none of them
                function = branches[function][2]
            if function <= 1 or sets <= EMPTY:
                results.append(NONE if function == self._of else sets)
            elif (sets, function) in kept:
                results.append(kept[sets, function])
            else:
                top, inside, outside = branches[function]
                if top != variable:
                    inside = outside = function
                stack += (sets, function, True), (others, outside, False), (rest, inside, False)
        return results[0]

    @cached_property
    def beneath(self) -> list[int]:
        """The inner nodes that are in use, each after those that it leads to."""
        used = {self.root}
        for node in range(self.root, EMPTY, -1):
            if node in used:
                used.update(self.nodes[node][1:])
        return sorted(used - {NONE, EMPTY})

    @cached_property
    def _counts(self) -> dict[int, list[int]]:
        """How many sets of each size each node has."""
        counts = {NONE: [], EMPTY: [1]}
        for node in self.beneath:
            _, rest, others = self.nodes[node]
            pairs = zip_longest([0, *counts[rest]], counts[others], fillvalue=0)
            counts[node] = list(map(sum, pairs))
        return counts

    def counts(self, largest: int | None = None) -> list[int]:
        """Return how many sets there are of each size."""
        return self._counts[self.root][: None if largest is None else largest + 1]

    def _count(self, node: int, size: int) -> int:
        counts = self._counts[node]
        return counts[size] if 0 <= size < len(counts) else 0

    def of_size(self, size: int) -> Iterator[tuple[int, ...]]:
        """Yield the sets of one size, in the order of their variables."""
        pending: list[tuple[int, tuple[int, ...]]] = [(self.root, ())]
        while pending:
            node, chosen = pending.pop()
            if not self._count(node, size - len(chosen)):
                continue
            if node == EMPTY:
                yield chosen
            else:
                variable, rest, others = self.nodes[node]
                pending += (others, chosen), (rest, (*chosen, variable))

    def nth(self, size: int, index: int) -> list[int]:
        """Return one of the sets of a size, by its place among them."""
        node, chosen = self.root, list[int]()
        while node != EMPTY:
            variable, rest, others = self.nodes[node]
            count = self._count(rest, size - len(chosen) - 1)
            if index < count:
                chosen.append(variable)
                node = rest
            else:
                node, index = others, index - count
        return chosen

    def listed(self) -> list[tuple[int, ...]]:
        """Return all the sets, the smallest first."""
        if sum(self.counts()) > MOST_SETS:
            raise SolverError(f"there are over {MOST_SETS:,} minimal sets")
        return [chosen for size in range(len(self.counts())) for chosen in self.of_size(size)]

    def total(self, weights: Sequence[float]) -> float:
        """Return the sum over the sets of the product of their variables' weights."""
        sums = {NONE: 0.0, EMPTY: 1.0}
        for node in self.beneath:
            variable, rest, others = self.nodes[node]
            sums[node] = weights[variable] * sums[rest] + sums[others]
        return sums[self.root]

    def most_probable(self, weights: Sequence[float]) -> Iterator[tuple[float, tuple[int, ...]]]:
        """Yield the sets with the product of their variables' weights, the largest first."""
        best = {NONE: -math.inf, EMPTY: 1.0}
        for node in self.beneath:
            variable, rest, others = self.nodes[node]
            best[node] = max(weights[variable] * best[rest], best[others])
        heap: list[tuple[float, int, float, tuple[int, ...]]] = []

        def push(node: int, product: float, chosen: tuple[int, ...]) -> None:
            if node != NONE:  # rounded, so that among equals the search goes deep and not wide
                bound = float(f"{product * best[node]:.12g}")
                heapq.heappush(heap, (-bound, node, product, chosen))

        push(self.root, 1.0, ())
        while heap:
            _, node, product, chosen = heapq.heappop(heap)
            if node == EMPTY:
                yield product, chosen
            else:
                variable, rest, others = self.nodes[node]
                push(rest, product * weights[variable], (*chosen, variable))
                push(others, product, chosen)
