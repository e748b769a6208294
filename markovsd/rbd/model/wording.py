"""A diagram's data in a few words, for pictures and tables."""

import math

from markovsd._common.model import Model
from markovsd.distributions.foreign import ForeignLifetime
from markovsd.distributions.laws import ScipyLifetime
from markovsd.distributions.lifetimes import Lognormal, PhaseType, Weibull
from markovsd.rbd.model.block import Block, Leaf
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import Group
from markovsd.rbd.model.units import Subsystem, Unit


def brief(item: object) -> str:
    """Return a number, an expression or a lifetime, with at most six digits."""
    if isinstance(item, Lognormal) and not item.symbols:  # nobody thinks in logarithms
        mean = item.expectation()
        return f"Lognormal(mean {mean:.6g}, sd {mean * math.expm1(item.sigma**2) ** 0.5:.6g})"
    if isinstance(item, Weibull):
        return f"Weibull(shape {brief(item.shape)}, scale {brief(item.scale)})"
    if isinstance(item, Model) and not isinstance(
        item, PhaseType | ScipyLifetime | ForeignLifetime
    ):
        return f"{type(item).__name__}({', '.join(map(brief, item.given_arguments().values()))})"
    return f"{item:g}" if isinstance(item, float) else str(item).partition("(initial")[0]


def facts(leaf: Leaf) -> list[str]:
    """Return a line for each of a unit's data that bears on its being up."""
    if isinstance(leaf, Subsystem):
        return [f"chain of {len(leaf.chain.core.space):,} states"]
    assert isinstance(leaf, Unit)
    apart = "name", "cost", "repair_cost", "test", "overhaul"
    given = {key: item for key, item in leaf.given_arguments().items() if key not in apart}
    lines = [f"{key.replace('_', ' ')} {brief(item)}" for key, item in given.items()]
    if leaf.test:
        lines.append(f"tested every {' and '.join(brief(test.interval) for test in leaf.tests)}")
    if plan := leaf.overhaul:
        when = f"at age {brief(plan.age)}" if plan.age else f"every {brief(plan.every)}"
        lines.append(f"overhaul {when}" + (f" for {brief(plan.duration)}" if plan.duration else ""))
    return lines


def rule(block: Block) -> list[str]:
    """Return the lines that say when a group is up."""
    if isinstance(block, RideThrough):
        return [f"rides through {brief(block.time)}"]
    if not isinstance(block, Group) or block.in_series:
        return ["series" if block.in_series else type(block).__name__.lower()]
    vote = f"{block.k} of {len(block.blocks)}"
    if not isinstance(block, Standby):
        return ["shared load", vote] if isinstance(block, LoadSharing) else [vote]
    lines = ["standby", vote]
    if block.required < block.k:
        lines.append(f"needs {block.required}")
    for key, item in block.switch.given_arguments().items() if block.switch else ():
        name = "switch" if key == "probability" else f"switch {key.replace('_', ' ')}"
        lines.append(f"{name} {brief(item)}")
    return lines
