"""Binary decision diagrams that are too large for pure Python, built by OxiDD.

Husung, Dubslaff, Hermanns and Köhl (2024), "OxiDD: a safe, concurrent, modular, and performant
decision diagram framework in Rust", TACAS.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from oxidd.bdd import BDDManager
from oxidd.util import DDMemoryError

from markovsd.rbd.structure.bdd import FALSE, MOST_NODES, TRUE, Builder, bdd_too_large
from markovsd.rbd.structure.node_table import NodeTable

CACHED = 1 << 16  # results of operations


class LargeDiagram(Builder):
    """A BDD whose functions are numbered. It starts threads, so do not keep it after use."""

    def __init__(self, variables: int, room: int = MOST_NODES) -> None:
        # Every function is kept, so whether the nodes fit does not depend on garbage collection.
        self._manager = BDDManager(room + variables, CACHED, 1)
        self._manager.add_vars(variables)
        self._functions = [self._manager.false(), self._manager.true()]

    def node(self, variable: int) -> int:
        """Return the function that is one variable."""
        self._functions.append(self._manager.var(variable))
        return len(self._functions) - 1

    def ite(self, condition: int, then: int, otherwise: int) -> int:
        """Return if-then-else of three functions."""
        if condition == TRUE or then == otherwise:
            return then
        if condition == FALSE:
            return otherwise
        kept = self._functions
        try:
            kept.append(kept[condition].ite(kept[then], kept[otherwise]))
        except DDMemoryError:
            raise bdd_too_large() from None
        return len(kept) - 1

    def at_least(self, k: int, functions: Sequence[int]) -> int:
        """Take the functions from the bottom up, so that each goes on top of those before."""
        ordered = sorted(functions, key=lambda number: self._functions[number].node_level() or 0)
        return super().at_least(k, ordered)

    def table(self, root: int) -> NodeTable:
        """Read the nodes from an export, which is ten times as fast as asking for each."""
        function = self._functions[root]
        if function.node_level() is None:
            return NodeTable.of(np.zeros((0, 3), dtype=np.int64), int(function.valid()))
        with tempfile.TemporaryDirectory() as folder:
            self._manager.export_dddmp(path := Path(folder, "nodes"), [function], ascii=True)
            header, _, body = path.read_text().partition(".nodes\n")
        support = np.array(header.partition("\n.ids")[2].partition("\n")[0].split(), np.int64)
        *ends, inner = body.removesuffix(".end\n").split("\n", 2)
        rows = np.fromstring(inner, np.int64, sep=" ").reshape(-1, 4)
        places = np.arange(-1, len(rows) + 2)  # the file counts from 1
        places[1:3] = [end.split()[1] == "T" for end in ends]
        nodes = np.column_stack([support[rows[:, 1]], places[rows[:, 2:]]])
        return NodeTable.of(nodes, len(rows) + 1)
