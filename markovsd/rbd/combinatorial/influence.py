"""The importance of each independent module to the system, computed with no subtraction.

Kuo and Zhu (2012), "Importance Measures in Reliability, Risk, and Optimization", Wiley.
A module's importance in the system multiplies that of each module within the module.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats, log
from markovsd._common.errors import SolverError
from markovsd.rbd.combinatorial.modules import Logic, Module, Threshold
from markovsd.rbd.structure.bdd import FALSE, TRUE, Builder, Diagram
from markovsd.rbd.structure.node_table import NodeTable
from markovsd.rbd.structure.zdd import EMPTY, ZDD

CELLS = 1_000_000  # nodes x times in one pass, which bounds the memory
FEW_NODES = 60  # of cut sets, up to which Python is faster than starting OxiDD


class Influence(NamedTuple):
    """Probabilities that depend only on what lies outside a module."""

    critical: Floats  # that the module decides whether the system is up
    down_anyway: Floats  # that the system is down although the module works
    in_cut: Floats  # that the rest of some minimal cut set of the module has failed


def influences(
    module: Module, times: Floats, cuts: bool = False, outer: Influence | None = None
) -> Iterator[tuple[Module, Influence]]:
    """Yield the modules that are not split further, in their order in the diagram.

    `in_cut` is costly, and so is found only with `cuts`.
    """
    if outer is None:
        outer = Influence(np.ones_like(times), np.zeros_like(times), np.ones_like(times))
    if not isinstance(module, Threshold | Logic):
        yield module, outer
        return
    cumulative_hazards = np.array([curve.cumulative_hazard for curve in module.curves(times)])
    for child, local in zip(
        module.children, _within(module, cumulative_hazards, cuts), strict=True
    ):
        down_anyway = outer.down_anyway + outer.critical * local.down_anyway
        inner = Influence(outer.critical * local.critical, down_anyway, outer.in_cut * local.in_cut)
        yield from influences(child, times, cuts, inner)


def _within(
    module: Threshold | Logic, cumulative_hazards: Floats, cuts: bool
) -> Iterator[Influence]:
    """Yield each child's influence in a module, given the children's cumulative hazards."""
    up, down = np.exp(-cumulative_hazards), -np.expm1(-cumulative_hazards)
    if isinstance(module, Logic):
        critical, down_anyway = _in_table(module.table, up, down)
        in_cut = _in_cuts(module.table, up, down, critical) if cuts else critical
        yield from map(Influence, critical, down_anyway, in_cut)
    elif module.k == len(up):
        for rest in _sums_of_others(cumulative_hazards):
            yield Influence(np.exp(-rest), -np.expm1(-rest), np.ones_like(rest))
    elif module.k == 1:
        for rest in np.exp(_sums_of_others(log(down))):
            yield Influence(rest, np.zeros_like(rest), rest)
    else:
        diagram = Diagram()
        root = diagram.at_least(module.k, [diagram.node(child) for child in range(len(up))])
        critical, down_anyway = _in_table(diagram.table(root), up, down)
        yield from map(Influence, critical, down_anyway, critical + down_anyway)


def _sums_of_others(terms: Floats) -> Floats:
    sums = np.zeros_like(terms)
    sums[1:] += terms[:-1].cumsum(axis=0)
    sums[:-1] += terms[:0:-1].cumsum(axis=0)[::-1]
    return sums


def _in_table(table: NodeTable, up: Floats, down: Floats) -> Floats:
    """Return the two influences that one pass gives, for as many times at once as fit."""
    pieces = 1 + len(table) * up.shape[1] // CELLS
    times = (part for part in np.array_split(np.arange(up.shape[1]), pieces) if len(part))
    return np.concatenate([table.influences(up[:, part], down[:, part]) for part in times], axis=-1)


def _in_cuts(table: NodeTable, up: Floats, down: Floats, critical: Floats) -> Floats:
    """Return for each variable the probability that the rest of a minimal cut set has failed."""
    family, found = ZDD(table, FALSE), critical.copy()
    for variable, _ in table.levels:
        try:
            union = _union_of_cuts(family, variable, len(up))
        except SolverError:
            reason = "the Fussell-Vesely importance of so large a tree is its lower bound"
            error_estimates.note(1.0, f"{reason}, the criticality; the other measures hold")
            break
        for time in range(0, up.shape[1], step := 1 + CELLS // len(union)):
            chunk = slice(time, time + step)
            found[variable, chunk] = union.probabilities(up[:, chunk], down[:, chunk], FALSE)[
                union.root
            ]
    return found


def _union_of_cuts(family: ZDD, wanted: int, count: int) -> NodeTable:
    """Return the BDD that is false where all other variables of a cut set of `wanted` are."""
    diagram: Builder = Diagram()
    if len(family.beneath) > FEW_NODES:
        from markovsd.rbd.structure.large_diagram import LargeDiagram

        diagram = LargeDiagram(count)
    needed = {family.root}
    for node in reversed(family.beneath):
        variable, rest, others = family.nodes[node]
        if node in needed or -node in needed:
            # A node stands for its sets with the variable, and its negative for all its sets.
            needed |= {-rest, -others} if -node in needed else set()
            if node in needed and variable <= wanted:
                needed |= {-rest} if variable == wanted else {rest, others}
    variables = [diagram.node(variable) for variable in range(count)]
    functions = {-EMPTY: FALSE}

    def joined(variable: int, rest: int, others: int) -> int:
        without = functions.get(others, TRUE)
        failed = diagram.ite(functions.get(rest, TRUE), without, FALSE)
        return diagram.ite(variables[variable], without, failed)

    for node in family.beneath:
        variable, rest, others = family.nodes[node]
        if -node in needed:
            functions[-node] = joined(variable, -rest, -others)
        if node in needed and variable <= wanted:
            functions[node] = (
                functions[-rest] if variable == wanted else joined(variable, rest, others)
            )
    return diagram.table(functions.get(family.root, TRUE))
