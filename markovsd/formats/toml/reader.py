"""Read a model of any kind from TOML."""

import tomllib
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from markovsd._common import values
from markovsd._common.errors import ModelError, check_known, held_warnings, listing, located
from markovsd.formats import disk
from markovsd.formats.toml import distributions, stock_flow, syntax_hints
from markovsd.formats.toml.blocks import BlockReader
from markovsd.formats.toml.keys import array, name, table, text
from markovsd.formats.toml.schema import FORMAT
from markovsd.markov import reading
from markovsd.markov.chain import Chain, assemble
from markovsd.markov.phased import Phase, Phased
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System
from markovsd.stockflow import model as models
from markovsd.stockflow.model import StockFlow

MAX_BYTES = 200 << 20  # bytes
SECTIONS = {
    "chain": ("parameters",),
    "stock_flow": ("parameters",),
    "mission": ("parameters", "chains"),
    "block": ("parameters", "chains", "units", "blocks", "system"),
}
CHAIN_KEYS = (
    "states",
    "transitions",
    "initial",
    "down",
    "parameters",
    "labels",
    "rewards",
    "breaks",
    "positions",
)
TIMING_KEYS = ("time", "clock", "probability")


def read(path: Path, encoding: str | None) -> Chain | Phased | Block | System | StockFlow:
    """Return the one model in a file."""
    document = _parsed(disk.read_text(path, MAX_BYTES, encoding))
    table(document, {"format", *SECTIONS, *SECTIONS["block"]})
    kinds = [kind for kind in SECTIONS if kind in document]
    if len(kinds) != 1:
        raise ModelError(
            "a file holds one model: a [chain], a [mission], a [stock_flow], "
            'or block = "name" at its top'
        )
    table(document, ("format", kinds[0], *SECTIONS[kinds[0]]))
    if "stock_flow" in document:
        with located("[stock_flow]"):
            return _stock_flow(table(document["stock_flow"]), document.get("parameters"))
    parameters = values.parameter_values(document.get("parameters"))
    if "chain" in document:
        with located("[chain]"):
            return _chain(document["chain"], parameters)
    chains = {}
    with located("[chains]"):
        listed = table(document.get("chains", {}))
    for key, given in listed.items():
        # A later phase starts wherever the one before it ended, so all its states may be reached.
        with located(f"[chains.{key}]"), held_warnings():
            chains[key] = _chain(given, parameters if "mission" in document else {})
    if "block" in document:
        return BlockReader(document, chains).model()
    with located("[mission]"):
        return _mission(document["mission"], chains)


def _parsed(source: str) -> dict[str, Any]:
    """Parse TOML, and check the version of its format."""
    try:
        document = tomllib.loads(source)
    except (ValueError, RecursionError) as error:
        raise syntax_hints.explained(source, error) from None
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise ModelError(f"the file must start with the line: format = {FORMAT}")
    if version > FORMAT:
        raise ModelError(
            f"format {version} is newer than this markovsd, which reads up to {FORMAT}; upgrade it"
        )
    return document


def _stock_flow(keys: dict[str, Any], parameters: Any) -> StockFlow:
    """Build stocks and flows from their own lists, or from a chain."""
    if "chain" not in keys:
        return stock_flow.read(keys, parameters)
    table(keys, ("chain", *models.CLOCK_SETTINGS))
    model = models.stock_flow(_chain(keys.pop("chain"), values.parameter_values(parameters)))
    return model.replace(**{key: item for key, item in keys.items() if (key, item) != ("start", 0)})


def _chain(given: object, shared: Mapping[str, float]) -> Chain:
    """Build a chain from its table, over the file's `shared` parameters."""
    keys, graph = table(given, CHAIN_KEYS, ["transitions"]), nx.MultiDiGraph()
    graph.add_nodes_from(map(name, array(keys.get("states", []), "states")))
    declared, timed = set(graph), []
    for number, entry in enumerate(array(keys["transitions"], "transitions"), 1):
        with located(f"transition {number}"):
            arc = _transition(entry)
            source, target = name(arc.pop("from")), name(arc.pop("to"))
            check_known("state", (source, target) if declared else (), declared)
            if "rate" in arc:
                graph.add_edge(source, target, **arc)
            else:  # a graph would sort these by target, and their order decides ties
                graph.add_nodes_from((source, target))
                timed.append((source, target, arc))
    states = _States(graph)
    for state, position in states.keyed(keys.get("positions", {})).items():
        check_known("state", [state], graph)
        graph.nodes[state]["pos"] = position
    diagram = reading.from_graph(graph)
    if timed:
        edges = [*graph.edges(data=True), *timed]
        diagram = reading.from_edges(diagram.names, edges)._replace(positions=diagram.positions)
    initial, rewards = keys.get("initial"), values.mapping(keys.get("rewards"), "rewards")
    labels = values.mapping(keys.get("labels"), "labels")
    return assemble(
        *diagram,
        initial=None if initial is None else states.one_or_keyed(initial),
        down=states.several(keys["down"]) if "down" in keys else None,
        parameters={**shared, **values.mapping(keys.get("parameters"), "parameters")},
        labels={key: states.several(members) for key, members in labels.items()},
        rewards={key: states.keyed(rates) for key, rates in rewards.items()},
        breaks=keys.get("breaks", ()),
    )


def _transition(entry: object) -> dict[str, Any]:
    """Check the keys of a transition, and build its distribution."""
    arc = table(entry, ("from", "to", "rate", *TIMING_KEYS, "rewards"), ("from", "to"))
    if "rate" not in arc and "time" not in arc:
        raise ModelError("the key 'rate' is missing; give it a rate or a time")
    if "rate" in arc and (others := [key for key in TIMING_KEYS if key in arc]):
        raise ModelError(
            f"it has a rate, so it takes no {listing(others)}; for a random time that has a clock "
            'or a probability, write time = { distribution = "exponential", rate = ... }'
        )
    if isinstance(arc.get("time"), dict):
        with located("time"):
            arc["time"] = distributions.read(arc["time"])
    return arc


class _States:
    """Finds states by their text, since a key in TOML is always text."""

    def __init__(self, states: Any) -> None:
        text_last = sorted(states, key=lambda state: isinstance(state, str))
        self._by_text = {str(state): state for state in text_last}

    def keyed(self, given: object) -> dict[Hashable, Any]:
        return {self._by_text.get(key, key): item for key, item in table(given).items()}

    def one_or_keyed(self, given: object) -> Any:
        return self.keyed(given) if isinstance(given, dict) else name(given)

    def several(self, given: object) -> list[Hashable]:
        return [name(item) for item in (given if isinstance(given, list) else [given])]


def _mission(given: object, chains: Mapping[str, Chain]) -> Phased:
    """Build a mission from its table and the file's chains."""
    keys, phases = table(given, ("phases", "repeat", "lead_in"), ["phases"]), []
    states = _States({state for chain in chains.values() for state in chain.states})
    for number, entry in enumerate(array(keys.pop("phases"), "phases"), 1):
        with located(f"phase {number}"):
            required = ("chain", "duration")
            phase = table(entry, (*required, "then", "parameters", "down"), required)
            check_known("chain", [text(phase["chain"], "chain")], chains)
            changes = {"parameters": phase["parameters"]} if "parameters" in phase else {}
            changes |= {"down": states.several(phase["down"])} if "down" in phase else {}
            moves = states.keyed(phase.get("then", {}))
            then = {state: states.one_or_keyed(target) for state, target in moves.items()}
            phases.append(Phase(chains[phase["chain"]].replace(**changes), phase["duration"], then))
    return Phased(phases, **keys)
