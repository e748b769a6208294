"""What a relative error of estimation means for each number in a model."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.blocks import Unit
from markovsd.rbd.system import System


class Estimate(NamedTuple):
    """A number, by its path, and its values at the two ends of the error."""

    path: str
    best: float
    worst: float
    ceiling: float = float("inf")


def of_unit(unit: Unit, numeric: Unit, error: float) -> Estimate:
    """Put the error on the reliability, or else on the rate at which the unit fails."""
    if numeric.reliability is not None:
        ends = numeric.reliability * (1 + error), numeric.reliability * (1 - error)
        return Estimate(f"{unit.name}.reliability", *ends, ceiling=1.0)
    # Any other life has no one rate, but runs faster or slower with its duty cycle.
    field = "failure" if isinstance(unit.failure, float) else "duty_cycle"
    value = getattr(numeric, field)
    return Estimate(f"{unit.name}.{field}", value * (1 - error), value * (1 + error))


def independent(model: Chain | Phased | System, error: float) -> Iterator[list[Estimate]]:
    """Yield the estimates that err together: the units of a common cause have one rate."""
    if not isinstance(model, System):
        for name, value in model.parameters.items():
            yield [Estimate(name, value * (1 - error), value * (1 + error))]
        return
    tied = nx.utils.UnionFind()
    for cause in model.common_causes:
        tied.union(*cause.units)
    groups: dict[str, list[Estimate]] = {}
    for unit, numeric in zip(model.units.values(), model._numeric.units.values(), strict=True):
        if isinstance(unit, Unit) and isinstance(numeric, Unit):
            groups.setdefault(tied[unit.name], []).append(of_unit(unit, numeric, error))
    yield from groups.values()
