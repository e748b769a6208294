"""Checks of what units share for their repairs: crews and spare parts."""

from collections.abc import Container, Mapping, Sequence
from typing import Any, cast

from markovsd._common import values
from markovsd._common.errors import (
    ModelError,
    ModelWarning,
    check_known,
    listing,
    located,
    quote,
    warn,
)
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.maintenance import SpareParts


def checked_crews(given: Any, block: Block) -> int | Mapping[str, int] | None:
    """Check a number of crews or the trades, and that each unit's trade is there."""
    crews: Any = given
    if hasattr(given, "items"):
        if not all(isinstance(trade, str) for trade, _ in given.items()):
            raise ModelError(f"crews: the trades' names must be text, not {quote(given)}")
        counts = ((t, values.whole_number(n, f"crews of {quote(t)}", 0)) for t, n in given.items())
        crews = values.Frozen(counts) or None
    elif given is not None:
        crews = values.whole_number(given, "crews", 0)
    for unit in block.all_units:
        if unit.crew is None:
            continue
        with located(f"unit {quote(unit.name)}"):
            if not isinstance(crews, dict):
                mend = f"give System(block, crews={{{quote(unit.crew)}: 1}})"
                raise ModelError(f"unknown crew {quote(unit.crew)}; {mend}")
            check_known("crew", [unit.crew], crews)
    return cast(int | Mapping[str, int] | None, crews)


def warn_of_idle_trades(crews: object, block: Block) -> None:
    """Warn of a trade that no unit names, since such a unit has a crew of its own."""
    if isinstance(crews, dict):
        named = {unit.crew for unit in block.all_units}
        if idle := [trade for trade in crews if trade not in named]:
            warn(ModelWarning(f"no unit has the crew {listing(idle)}; give its units crew="))


def check_stores(stores: Sequence[SpareParts], block: Block) -> None:
    """Refuse parts for a unit that is unknown, is never mended, or has another store."""
    served = set()
    for store in stores:
        with located(f"spare parts of {listing(store.units)}"):
            check_known("unit", store.units, block.leaves)
            for name in store.units:
                units = block.leaves[name].own_units
                if not any(unit.repair is not None or unit.test for unit in units):
                    raise ModelError(f"{quote(name)} is never repaired; give it repair= or mttr=")
                if name in served:
                    raise ModelError(f"{quote(name)} takes parts from two stores; list it in one")
                served.add(name)


def stores_for(stores: Sequence[SpareParts], names: Container[str]) -> list[SpareParts]:
    """Return the stores as they are if only these units take parts."""
    served = ((store, [name for name in store.units if name in names]) for store in stores)
    return [store.replace(units=units) for store, units in served if units]
