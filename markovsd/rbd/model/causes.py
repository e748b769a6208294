"""Common-cause failures by the beta-factor model."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from markovsd._common import values
from markovsd._common.errors import ModelError, check_known, listing, located, quote
from markovsd._common.fields import argument
from markovsd._common.model import Model
from markovsd._common.values import Value
from markovsd.distributions.lifetimes import Lifetime
from markovsd.rbd.model import kinds
from markovsd.rbd.model.block import Leaf, unit_names
from markovsd.rbd.model.units import Unit

ROUNDING = 1e-12  # relative: betas that exceed 1 by no more than this add up to 1


@dataclass(frozen=True, repr=False)
class CommonCause(Model):
    """The beta-factor model: one event fails all of these units that still work.

    Parameters
    ----------
    units : units or their names
        All have a constant failure rate, or all a fixed `reliability`, or both.
    beta : float or str
        The fraction that the cause takes of the smallest failure rate, and of the smallest
        probability of having failed at time zero. The rest of each unit's failures are independent.

    See Also
    --------
    System : A block diagram with its shared resources.

    Notes
    -----
    The total failure rate of each running unit does not change: the cause's rate is subtracted from
    its rate of independent failures.

    Examples
    --------
    >>> pumps = msd.Unit("pump", failure=1e-4, repair=0.1).copies(2)
    >>> system = msd.System(msd.Parallel(pumps), common_causes=[msd.CommonCause(pumps, 0.05)])
    >>> round(msd.mttf(system))
    193051
    """

    units: Any
    beta: Any = argument(kinds.PROBABILITY)

    def __post_init__(self) -> None:
        self._set(units=unit_names(self.units, "CommonCause"))
        with located(f"common cause of {listing(self.units)}"):
            self._check_fields()


class Strength(NamedTuple):
    """A common cause's rate, and the probability that it has occurred at time zero."""

    rate: Value
    probability: Value


class IndependentShare(NamedTuple):
    """A unit's independent failures: a `share` of its rate, and a probability at time zero."""

    share: Value
    initial_failure_probability: Value


def affected_units(cause: CommonCause, leaves: Mapping[str, Leaf]) -> list[Unit]:
    """Return the units that a common cause fails."""
    return [unit for name in cause.units for unit in leaves[name].own_units]


def running_rate(unit: Unit) -> Value:
    """Return a unit's constant rate of failure while it runs, or 0 if it has none."""
    constant = unit.failure is not None and not isinstance(unit.failure, Lifetime)
    return values.product(unit.duty_cycle, unit.failure) if constant else 0.0


def strength(cause: CommonCause, leaves: Mapping[str, Leaf]) -> Strength:
    """Return beta times the smallest rate, and beta times the smallest initial probability.

    Values that differ between the units must be numbers, not expressions.
    """
    units = affected_units(cause, leaves)
    rate = min(map(running_rate, units))
    probability = min(unit.initial_failure_probability for unit in units)
    return Strength(values.product(cause.beta, rate), values.product(cause.beta, probability))


def independent_shares(
    causes: Sequence[CommonCause], leaves: Mapping[str, Leaf]
) -> dict[str, IndependentShare]:
    """Return the independent part of the failures of each unit that has a common cause."""
    shares, probabilities = defaultdict(list), defaultdict(list)
    for cause in causes:
        whole, units = strength(cause, leaves), affected_units(cause, leaves)
        least = min(map(running_rate, units))
        for unit in units:
            rate = running_rate(unit)
            shares[unit].append(cause.beta if rate == least else float(whole.rate) / float(rate))
            probabilities[unit].append(float(whole.probability))
    parts = {}
    for unit, taken in shares.items():
        share = values.complement(values.total(taken))
        at_start = float(unit.initial_failure_probability) - math.fsum(probabilities[unit])
        too_much = values.is_number(share) and share < -ROUNDING and running_rate(unit)
        if too_much or at_start < -ROUNDING * float(unit.initial_failure_probability):
            raise ModelError(f"the betas of {quote(unit.name)} add up to more than 1")
        share = share if isinstance(share, str) else max(share, 0.0)
        parts[unit.name] = IndependentShare(share, max(at_start, 0.0))
    return parts


def check(causes: Sequence[CommonCause], leaves: Mapping[str, Leaf]) -> None:
    """Reject a common cause whose units are unknown, or share no kind of failure."""
    for cause in causes:
        with located(f"common cause of {listing(cause.units)}"):
            check_known("unit", cause.units, leaves)
            units = affected_units(cause, leaves)
            rated = {unit.name for unit in units if isinstance(unit.failure, float)}
            unrated = [name for name in cause.units if name not in rated]
            at_start = sum(unit.reliability is not None for unit in units) == len(cause.units)
            ageing = any(isinstance(unit.failure, Lifetime) for unit in units)
            if unrated and (ageing or not at_start):
                raise ModelError(
                    f"{quote(unrated[0])} has no constant failure rate; "
                    "all the units need one, or all a reliability="
                )
            if len({(u.diagnostic_coverage, u.coverages) for u in units if u.test}) > 1:
                raise ModelError("the units' tests must have the same coverages")
    independent_shares(causes, leaves)


def without(
    name: str, causes: Sequence[CommonCause], leaves: Mapping[str, Leaf]
) -> list[CommonCause]:
    """Return the common causes without one unit, at unchanged rates for the others."""
    kept = []
    for cause in causes:
        if others := [unit for unit in cause.units if unit != name]:
            rest = cause.replace(units=others)
            pairs = zip(strength(cause, leaves), strength(rest, leaves), strict=True)
            ratio = next((float(old) / float(new) for old, new in pairs if new), 1.0)
            kept.append(rest.replace(beta=cause.beta * ratio))
    return kept
