"""How much each independent module matters to the whole, with no subtraction.

Kuo and Zhu (2012), "Importance Measures in Reliability, Risk, and Optimization", Wiley.
A module's importance in the system multiplies that of each module within the module.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, log
from markovsd.rbd.combinatorial.modules import Logic, Module, Threshold
from markovsd.rbd.structure.bdd import FALSE, Diagram


class Influence(NamedTuple):
    """Chances that depend only on what lies outside a module."""

    critical: Floats  # that the module decides whether the system is up
    down_anyway: Floats  # that the system is down although the module works
    in_cut: Floats  # that the rest of some minimal cut set of the module has failed


def influences(
    module: Module, times: Floats, outer: Influence | None = None
) -> Iterator[tuple[Module, Influence]]:
    """Yield the modules that are not split further, in their order in the diagram."""
    if outer is None:
        outer = Influence(np.ones_like(times), np.zeros_like(times), np.ones_like(times))
    if not isinstance(module, Threshold | Logic):
        yield module, outer
        return
    cumulative_hazards = np.array([curve.cumulative_hazard for curve in module.curves(times)])
    for child, own in zip(module.children, _within(module, cumulative_hazards), strict=True):
        down_anyway = outer.down_anyway + outer.critical * own.down_anyway
        inner = Influence(outer.critical * own.critical, down_anyway, outer.in_cut * own.in_cut)
        yield from influences(child, times, inner)


def _within(module: Threshold | Logic, cumulative_hazards: Floats) -> Iterator[Influence]:
    """Yield each child's influence in a module, given the children's cumulative hazards."""
    up, down = np.exp(-cumulative_hazards), -np.expm1(-cumulative_hazards)
    if isinstance(module, Logic):
        yield from _in_diagram(module.diagram, module.root, up, down)
    elif module.k == len(up):
        for rest in _sums_of_others(cumulative_hazards):
            yield Influence(np.exp(-rest), -np.expm1(-rest), np.ones_like(rest))
    elif module.k == 1:
        for rest in np.exp(_sums_of_others(log(down))):
            yield Influence(rest, np.zeros_like(rest), rest)
    else:
        diagram = Diagram()
        root = diagram.at_least(module.k, [diagram.node(child) for child in range(len(up))])
        yield from _in_diagram(diagram, root, up, down)


def _sums_of_others(terms: Floats) -> Floats:
    sums = np.zeros_like(terms)
    sums[1:] += terms[:-1].cumsum(axis=0)
    sums[:-1] += terms[:0:-1].cumsum(axis=0)[::-1]
    return sums


def _in_diagram(diagram: Diagram, root: int, up: Floats, down: Floats) -> Iterator[Influence]:
    """Yield each variable's influence, from the function with it true and with it false."""
    for variable in range(len(up)):
        works, fails = (diagram.restrict(root, variable, value) for value in (True, False))
        critical = diagram.ite(fails, FALSE, works)
        yield Influence(
            diagram.probability(critical, up, down),
            diagram.probability(works, up, down, of=FALSE),
            diagram.probability(diagram.or_worse(critical), up, down),
        )
