"""A diagram's data in a few words, for pictures and tables."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from markovsd._common.errors import ModelError
from markovsd._common.model import Model
from markovsd.distributions.foreign import ForeignLifetime
from markovsd.distributions.lifetimes import Gamma, Lognormal, Normal, PhaseType, Weibull
from markovsd.distributions.standard_form import ScipyLifetime
from markovsd.rbd.model.block import Block, handler
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import Group
from markovsd.rbd.model.units import Subsystem, Unit

# The mu of a lognormal distribution whose mean or sd is an expression
_FROM_MEAN = re.compile(r"log\((.+)\) - sqrt\(log\(1 \+ \((.+)/\1\)\^2\)\)\^2/2")


def brief(item: object) -> str:
    """Return a number, an expression or a lifetime, with at most six digits."""
    if isinstance(item, Lognormal) and not item.symbols:  # mu and sigma are hard to read
        mean = item.expectation()
        return f"Lognormal(mean {mean:.6g}, sd {mean * math.expm1(item.sigma**2) ** 0.5:.6g})"
    if isinstance(item, Weibull):
        return f"Weibull(shape {brief(item.shape)}, scale {brief(item.scale)})"
    has_long_arguments = isinstance(item, PhaseType | ScipyLifetime | ForeignLifetime)
    if isinstance(item, Model) and not has_long_arguments:
        return f"{type(item).__name__}({', '.join(map(brief, item.given_arguments().values()))})"
    return f"{item:g}" if isinstance(item, float) else str(item).partition("(initial")[0]


def with_names(time: object) -> str:
    """Return a time as `brief` does, but with the name of each argument of a distribution."""
    if isinstance(time, Lognormal) and (given := _FROM_MEAN.fullmatch(str(time.mu))):
        with suppress(ModelError):
            if time == Lognormal(mean=given[1], sd=given[2]):
                return f"Lognormal(mean {given[1]}, sd {given[2]})"
    if isinstance(time, Gamma | Normal) or (isinstance(time, Lognormal) and time.symbols):
        parts = (f"{name} {brief(item)}" for name, item in time.given_arguments().items())
        return f"{type(time).__name__}({', '.join(parts)})"
    return brief(time)


def rule(block: Block) -> list[str]:
    """Return lines of text that say when a block is up: a group's rule, or a leaf's data."""
    return handler(DESCRIPTIONS, block, "the drawing")(block)


facts = rule  # its name for a leaf


def _unit_data(unit: Unit) -> list[str]:
    skipped = "name", "cost", "repair_cost", "test", "overhaul"
    given = {key: item for key, item in unit.given_arguments().items() if key not in skipped}
    lines = [f"{key.replace('_', ' ')} {brief(item)}" for key, item in given.items()]
    if unit.test:
        lines.append(f"tested every {' and '.join(brief(test.interval) for test in unit.tests)}")
    if plan := unit.overhaul:
        when = f"at age {brief(plan.age)}" if plan.age else f"every {brief(plan.every)}"
        lines.append(f"overhaul {when}" + (f" for {brief(plan.duration)}" if plan.duration else ""))
    return lines


def _k_of_n(group: Group) -> list[str]:
    return ["series" if group.in_series else f"{group.k} of {len(group.blocks)}"]


def _standby_rule(group: Standby) -> list[str]:
    lines = ["standby", *_k_of_n(group)]
    if group.required < group.k:
        lines.append(f"needs {group.required}")
    for key, item in group.switch.given_arguments().items() if group.switch else ():
        name = "switch" if key == "probability" else f"switch {key.replace('_', ' ')}"
        lines.append(f"{name} {brief(item)}")
    return lines


DESCRIPTIONS: dict[type[Block], Callable[[Any], list[str]]] = {
    Unit: _unit_data,
    Subsystem: lambda leaf: [f"chain of {len(leaf.chain.core.space):,} states"],
    Standby: _standby_rule,
    LoadSharing: lambda group: ["shared load", *_k_of_n(group)],
    RideThrough: lambda ride: [f"rides through {brief(ride.time)}"],
    Group: _k_of_n,
    Block: lambda block: [type(block).__name__.lower()],
}
