"""Set a number inside a block diagram by its path, such as "pump.failure.shape"."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from markovsd._common.errors import ModelError, located, quote, unknown
from markovsd._common.model import Model
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.units import Subsystem


def with_values(block: Block, paths: Mapping[str, Any]) -> Block:
    """Return the block with a value set at each path."""
    leaves = dict(block.leaves)
    for path, value in paths.items():
        names, steps = _split(path, leaves)
        with located(f"parameter {quote(path)}"):
            leaves |= {name: _with_value(leaves[name], steps, value) for name in names}
    changed: Block = block.map_leaves(lambda leaf: leaves[leaf.name])
    return changed


def _split(path: str, known: Collection[str]) -> tuple[list[str], list[str]]:
    """Return the units that a path starts with, and its further steps. A name may hold a dot."""

    def units(name: str) -> list[str]:
        if name in known:
            return [name]
        copy = re.compile(re.escape(name) + "[0-9_]*[0-9]")
        return list(filter(copy.fullmatch, known))

    steps = path.split(".")
    for cut in range(len(steps) - 1, 0, -1):
        head = ".".join(steps[:cut])
        whole = units(head)
        groups = [whole] if whole else list(map(units, head.split("+")))
        if all(groups):
            return [name for group in groups for name in group], steps[cut:]
    raise unknown("unit", next(name for name in steps[0].split("+") if not units(name)), known)


def _with_value(model: Any, steps: list[str], value: object) -> Any:
    """Return a model with a value set at the end of some steps into it."""
    if isinstance(model, Subsystem):
        return model.replace(chain=model.chain.replace(parameters={".".join(steps): value}))
    if not isinstance(model, Model):
        raise ModelError(f"{quote(model)} has no {quote(steps[0])}")
    if len(steps) > 1:
        value = _with_value(getattr(model, steps[0], None), steps[1:], value)
    return model.replace(**{steps[0]: value})
