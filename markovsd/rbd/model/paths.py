"""Set a number inside a block diagram by its path, such as "pump.failure.shape"."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

from markovsd._common.errors import ModelError, check_known, listing, located, quote, unknown
from markovsd._common.model import Model
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.dynamic import RideThrough, Standby, Switch
from markovsd.rbd.model.units import Subsystem

# The steps from a unit to a block around it: the kind, and the steps that follow within that.
AROUND: dict[str, tuple[type[Block], list[str]]] = {
    "standby": (Standby, []),
    "switch": (Standby, ["switch"]),
    "ride_through": (RideThrough, []),
}


def with_values(arguments: Mapping[str, Any], paths: Mapping[str, Any]) -> dict[str, Any]:
    """Return a system's arguments with a value set at each path."""
    changed, block = dict(arguments), arguments["block"]
    leaves = dict(block.leaves)
    for path, value in paths.items():
        head, _, trade = path.partition(".")
        if head == "crews" and head not in leaves and isinstance(changed["crews"], Mapping):
            check_known("crew", [trade], changed["crews"])
            changed["crews"] = {**changed["crews"], trade: value}
            continue
        names, (first, *rest) = split_path(path, leaves)
        with located(f"parameter {quote(path)}"):
            if first == "spare_parts" and rest:
                changed[first] = _in_stores(changed[first], names, rest, value)
            elif first in AROUND and rest:
                block = _around(block, names, first, rest, value)
            else:
                leaves |= {name: _with_value(leaves[name], [first, *rest], value) for name in names}
    return changed | {"block": block.map_leaves(lambda leaf: leaves[leaf.name])}


def _in_stores(
    stores: Sequence[Any], names: list[str], steps: list[str], value: object
) -> list[Any]:
    chosen = [store for store in stores if set(store.units) & set(names)]
    if not chosen:
        raise ModelError(f"{listing(names)} has no spare parts")
    return [_with_value(store, steps, value) if store in chosen else store for store in stores]


def _around(whole: Block, names: list[str], word: str, steps: list[str], value: object) -> Block:
    """Set a value in the nearest block of a kind around each of some units."""
    kind, lead = AROUND[word]

    def holds_unit(block: Block) -> bool:
        if not block.members:
            return next(iter(block.leaves)) in names
        return not isinstance(block, kind) and any(map(holds_unit, block.members))

    def is_nearest(block: Block) -> bool:
        return isinstance(block, kind) and any(map(holds_unit, block.members))

    def visit(block: Block) -> Block:
        rebuilt = block.with_members(list(map(visit, block.members)))
        if not is_nearest(block):
            return rebuilt
        if lead and rebuilt.arguments()["switch"] is None:
            rebuilt = rebuilt.replace(switch=Switch())
        return cast(Block, _with_value(rebuilt, lead + steps, value))

    if not any(map(is_nearest, whole.walk())):
        raise ModelError(f"there is no {kind.__name__} around {listing(names)}")
    return visit(whole)


def split_path(path: str, known: Collection[str]) -> tuple[list[str], list[str]]:
    """Return the units that a path starts with, and its further steps. A name may hold a dot."""

    def units(name: str) -> list[str]:
        if name in known:
            return [name]
        apart = re.compile(re.escape(name) + "[-/ .#]+([0-9]+|[A-Z])")  # P-1/2, and so not P-10
        copy = re.compile(re.escape(name) + "[-_/ .#]*([0-9_]*[0-9]|[A-Z])")
        certain = list(filter(apart.fullmatch, known)) if name[-1:].isdigit() else []
        return certain or list(filter(copy.fullmatch, known))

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
    if isinstance(model, tuple):
        if steps[0].isdecimal() and (place := int(steps[0])) < len(model) and steps[1:]:
            changed = _with_value(model[place], steps[1:], value)
            return (*model[:place], changed, *model[place + 1 :])
        raise ModelError(
            f"there are {len(model)} tests; name one by its number from 0, as test.0.{steps[-1]}"
        )
    if not isinstance(model, Model):
        raise ModelError(f"{quote(model)} has no {quote(steps[0])}")
    if len(steps) > 1:
        value = _with_value(getattr(model, steps[0], None), steps[1:], value)
    return model.replace(**{steps[0]: value})
