"""Read the units and blocks of a TOML file."""

import inspect
import re
from collections.abc import Mapping
from typing import Any, cast

import networkx as nx

from markovsd._common import values
from markovsd._common.errors import ModelError, ModelWarning, listing, located, quote, unknown, warn
from markovsd._common.fields import declared
from markovsd.formats.toml import distributions
from markovsd.formats.toml.keys import array, built, name, table, text
from markovsd.formats.toml.schema import BLOCKS
from markovsd.markov.chain import Chain
from markovsd.rbd.model.block import MOST_COPIES, Block
from markovsd.rbd.model.causes import CommonCause
from markovsd.rbd.model.dynamic import RideThrough
from markovsd.rbd.model.groups import DEEPEST
from markovsd.rbd.model.maintenance import SpareParts
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import Demand, System
from markovsd.rbd.model.units import Subsystem, Unit


class BlockReader:
    """Builds each named unit and block once, when it is first referred to."""

    def __init__(self, document: Mapping[str, Any], chains: Mapping[str, Chain]) -> None:
        self.document, self.chains = document, chains
        self.units = values.mapping(document.get("units"), "[units]")
        self.blocks = values.mapping(document.get("blocks"), "[blocks]")
        if both := self.units.keys() & self.blocks.keys():
            raise ModelError(f"{quote(min(both))} is both a unit and a block")
        self._built: dict[str, list[Block]] = {}
        self._in_progress: list[str] = []
        self._copied: dict[str, list[str]] = {}  # each unit's names in a block's copies

    def model(self) -> Block | System:
        """Return the diagram, as a System if the file has settings or parameters."""
        block = self._one(self.document["block"])
        if unused := [key for key in (*self.units, *self.blocks) if key not in self._built]:
            warn(ModelWarning(f"{listing(unused)} is defined, but no part of the diagram"))
        if not self.document.keys() & {"system", "parameters"}:
            return block
        with located("[system]"):
            keys = table(self.document.get("system", {}))
            if isinstance(keys.get("demand"), dict):
                keys["demand"] = built(Demand, keys["demand"])
            causes = array(keys.get("common_causes", []), "common_causes")
            keys["common_causes"] = [self._shared(CommonCause, cause) for cause in causes]
            stores = array(keys.get("spare_parts", []), "spare_parts")
            keys["spare_parts"] = [self._shared(SpareParts, store) for store in stores]
            parameters = self.document.get("parameters")
            return cast(System, built(System, keys, block=block, parameters=parameters))

    def _shared(self, kind: type, given: object) -> Any:
        """Build a common cause or a stock of spare parts, which several units share."""
        keys = _with_tables(kind, table(given, required=["units"]))
        listed = [text(key, "a unit") for key in array(keys["units"], "units")]
        names = [unit for key in listed for unit in self._unit_names(key)]
        return built(kind, keys | {"units": names})

    def _unit_names(self, key: str) -> list[str]:
        """Return the units that a name stands for: itself, its copies, or a block's."""
        names = [unit for block in self._built.get(key, []) for unit in block.leaves] or [key]
        for original in names:  # the list grows during the loop
            names += self._copied.get(original, [])
        used = self._one(self.document["block"]).leaves
        return list(dict.fromkeys(name for name in names if name in used)) or [key]

    def _one(self, key: object) -> Block:
        blocks = self._named(key)
        if len(blocks) > 1:
            advice = "so it must be listed in a block's of = [...]"
            raise ModelError(f"{quote(key)} has copies, {advice}")
        return blocks[0]

    def _named(self, given: object) -> list[Block]:
        """Return the block of a name, or its copies."""
        key = text(given, "the name of a unit or block")
        if key not in self._built:
            if key not in self.units and key not in self.blocks:
                return [self._copy(key)]
            if key in self._in_progress or len(self._in_progress) > DEEPEST:
                raise ModelError(f"{quote(key)} is inside itself, or nests deeper than {DEEPEST}")
            self._in_progress.append(key)
            self._built[key] = self._build(key)
            self._in_progress.pop()
        return self._built[key]

    def _copy(self, name: str) -> Block:
        """Return the one copy that a name stands for, such as pump2."""
        known = [*self.units, *self.blocks]
        for key, given in (*self.units.items(), *self.blocks.items()):
            has_copies = isinstance(given, dict) and "copies" in given
            if has_copies and name.startswith(key) and key not in self._in_progress:
                copies, endings = self._named(key), given["copies"]
                endings = endings if isinstance(endings, list) else range(1, len(copies) + 1)
                names = [f"{key}{given.get('separator', '')}{ending}" for ending in endings]
                if name in names:
                    return copies[names.index(name)]
                known += names
        raise unknown("unit or block", name, known)

    def _build(self, key: str) -> list[Block]:
        """Build what a name stands for, and put its place in any error."""
        place = f"[{'units' if key in self.units else 'blocks'}.{key}]"
        try:
            keys = table(self.units[key] if key in self.units else self.blocks[key])
            if "separator" in keys and "copies" not in keys:
                raise ModelError("a separator needs copies")
            copies, separator = keys.pop("copies", None), keys.pop("separator", "")
            block = self._leaf(key, keys) if key in self.units else self._block(key, keys)
            _check_size(len(block.leaves))
            return [block] if copies is None else self._copies(block, copies, separator)
        except ModelError as error:  # only the innermost place is reported
            is_innermost = self._in_progress[-1] == key
            raise ModelError(f"{place}: {error}" if is_innermost else str(error)) from None

    def _copies(self, block: Block, given: Any, separator: str) -> list[Block]:
        """Return a number of copies of a block, or one for each ending."""
        endings = [text(item, "an ending") for item in given] if isinstance(given, list) else None
        count = len(endings) if endings else values.whole_number(given, "copies")
        _check_size(count * len(block.leaves))
        copies = block.copies(endings or count, separator=separator)
        for original, *renamed in zip(block.leaves, *(copy.leaves for copy in copies), strict=True):
            self._copied.setdefault(original, []).extend(renamed)
        return copies

    def _leaf(self, key: str, keys: dict[str, Any]) -> Block:
        """Build a unit, or a subsystem if it names a chain."""
        if "chain" in keys:
            if text(table(keys, ["chain", "places"])["chain"], "chain") not in self.chains:
                raise unknown("chain", keys["chain"], self.chains)
            return Subsystem(key, self.chains[keys["chain"]], places=keys.get("places"))
        table(keys, [*list(inspect.signature(Unit).parameters)[1:], "copies", "separator", "chain"])
        return Unit(key, **_with_tables(Unit, keys))

    def _block(self, key: str, keys: dict[str, Any]) -> Block:
        """Build a group, whose keys are the arguments of its class."""
        kind = text(table(keys, required=["type"])["type"], "type")
        if kind not in BLOCKS:
            raise unknown("type", kind, BLOCKS)
        if BLOCKS[kind] is Network:
            return self._network(keys)
        settings = dict(inspect.signature(BLOCKS[kind]).parameters)
        del settings["block" if "block" in settings else "blocks"]
        required = [word for word, setting in settings.items() if setting.default is setting.empty]
        table(keys, ("type", "of", "copies", *settings), ["of", *required])
        members = [block for item in array(keys.pop("of"), "of") for block in self._named(item)]
        keys = _with_tables(BLOCKS[kind], keys)
        del keys["type"]
        title = None if re.fullmatch(f"{kind}[0-9]+_*", key) else key  # None if generated
        if BLOCKS[kind] is RideThrough:
            if len(members) != 1:
                raise ModelError(f"a ride_through is of one block, not of {len(members)}")
            return RideThrough(members[0], **{"name": title} | keys)
        block: Block = BLOCKS[kind].rebuild({"name": title} | keys | {"blocks": members})
        return block

    def _network(self, keys: dict[str, Any]) -> Network:
        """Build a network from its nodes and edges."""
        required = ("source", "sink", "edges")
        table(keys, ("type", "source", "sink", "directed", "nodes", "edges", "copies"), required)
        directed = values.flag(keys.get("directed", False), "directed")
        graph = nx.MultiDiGraph() if directed else nx.MultiGraph()

        def carried(entry: dict[str, Any]) -> dict[str, Block]:
            return {"block": self._one(entry["block"])} if "block" in entry else {}

        for entry in array(keys.get("nodes", []), "nodes"):
            node = table(entry, ("name", "block"), ["name"])
            graph.add_node(name(node["name"]), **carried(node))
        for entry in array(keys["edges"], "edges"):
            edge = table(entry, ("from", "to", "block"), ("from", "to"))
            graph.add_edge(name(edge["from"]), name(edge["to"]), **carried(edge))
        return Network(graph, name(keys["source"]), name(keys["sink"]))


def _check_size(units: int) -> None:
    if units > MOST_COPIES:
        raise ModelError(f"it holds over {MOST_COPIES:,} units")


def _with_tables(model_class: type, keys: dict[str, Any]) -> dict[str, Any]:
    """Return a model's keys with its distributions and inner models built from their tables."""
    for key, field in declared(model_class).items():
        if key not in keys:
            continue
        with located(key):
            if field.kind.takes_distributions and isinstance(keys[key], dict):
                keys[key] = distributions.read(keys[key])
            elif inner := field.kind.model:
                listed = isinstance(keys[key], list)
                tables = keys[key] if listed else [keys[key]]
                models = [built(inner, _with_tables(inner, table(item))) for item in tables]
                keys[key] = models if listed else models[0]
    return keys
