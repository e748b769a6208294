"""How much each independent part matters to the whole, with no subtraction.

Kuo and Zhu (2012), "Importance Measures in Reliability, Risk, and Optimization", Wiley.
A module's importance in the system multiplies that of each part within the module.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, log
from markovsd.rbd.combinatorial.modules import Logic, Part, Threshold
from markovsd.rbd.structure.bdd import FALSE, Diagram


class Influence(NamedTuple):
    """Chances that depend only on what lies outside a part."""

    critical: Floats  # that the part decides whether the system is up
    down_anyway: Floats  # that the system is down although the part works
    in_cut: Floats  # that the rest of some minimal cut set of the part has failed


def influences(
    part: Part, times: Floats, outer: Influence | None = None
) -> Iterator[tuple[Part, Influence]]:
    """Yield the parts that are not split further, in their order in the diagram."""
    if outer is None:
        outer = Influence(np.ones_like(times), np.zeros_like(times), np.ones_like(times))
    if not isinstance(part, Threshold | Logic):
        yield part, outer
        return
    exposures = np.array([curve.exposure for curve in part.curves(times)])
    for child, own in zip(part.children, _within(part, exposures), strict=True):
        down_anyway = outer.down_anyway + outer.critical * own.down_anyway
        inner = Influence(outer.critical * own.critical, down_anyway, outer.in_cut * own.in_cut)
        yield from influences(child, times, inner)


def _within(part: Threshold | Logic, exposures: Floats) -> Iterator[Influence]:
    up, down = np.exp(-exposures), -np.expm1(-exposures)
    if isinstance(part, Logic):
        yield from _in_diagram(part.diagram, part.root, up, down)
    elif part.k == len(up):
        for rest in _sums_of_others(exposures):
            yield Influence(np.exp(-rest), -np.expm1(-rest), np.ones_like(rest))
    elif part.k == 1:
        for rest in np.exp(_sums_of_others(log(down))):
            yield Influence(rest, np.zeros_like(rest), rest)
    else:
        diagram = Diagram()
        root = diagram.at_least(part.k, [diagram.node(child) for child in range(len(up))])
        yield from _in_diagram(diagram, root, up, down)


def _sums_of_others(terms: Floats) -> Floats:
    sums = np.zeros_like(terms)
    sums[1:] += terms[:-1].cumsum(axis=0)
    sums[:-1] += terms[:0:-1].cumsum(axis=0)[::-1]
    return sums


def _in_diagram(diagram: Diagram, root: int, up: Floats, down: Floats) -> Iterator[Influence]:
    for variable in range(len(up)):
        works, fails = (diagram.given(root, variable, value) for value in (True, False))
        critical = diagram.choose(fails, FALSE, works)
        yield Influence(
            diagram.chance(critical, up, down),
            diagram.chance(works, up, down, of=FALSE),
            diagram.chance(diagram.or_worse(critical), up, down),
        )
