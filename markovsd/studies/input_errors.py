"""What a relative error of estimation means for each number in a model."""

from collections.abc import Iterator
from typing import NamedTuple

from markovsd.analysis.measures.models import CheckedModel
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.studies.parameters import probabilities_in


class Estimate(NamedTuple):
    """A number, by its path, and its values at the two ends of the error."""

    path: str
    best: float
    worst: float
    ceiling: float = float("inf")


def of_unit(unit: Unit, numeric: Unit, error: float) -> Estimate:
    """Put the error on the reliability, or else on the rate at which the unit fails."""
    if numeric.failure is None:
        ends = numeric.reliability * (1 + error), numeric.reliability * (1 - error)
        return Estimate(f"{unit.name}.reliability", *ends, ceiling=1.0)
    # Any other lifetime has no single rate, but runs faster or slower with its duty cycle.
    field = "failure" if isinstance(unit.failure, float) else "duty_cycle"
    value = getattr(numeric, field)
    return Estimate(f"{unit.name}.{field}", value * (1 - error), value * (1 + error))


def independent(model: CheckedModel, error: float) -> Iterator[list[Estimate]]:
    """Yield groups of estimates that share an error: the units of a common cause have one rate."""
    if not isinstance(model, System):
        probabilities = probabilities_in(model)
        for name, value in model.parameters.items():
            estimate = Estimate(name, value * (1 - error), value * (1 + error))
            yield [estimate._replace(ceiling=1.0) if name in probabilities else estimate]
        return
    given, numeric = model.units, model.numeric.units
    for names in model.alike_by_cause:
        units = (zip(given[name].own_units, numeric[name].own_units, strict=True) for name in names)
        if group := [of_unit(*pair, error) for pairs in units for pair in pairs]:
            yield group
