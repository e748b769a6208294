"""Write a model of any kind as TOML."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from markovsd._common.errors import ModelError, located
from markovsd._common.model import Model
from markovsd._common.text.names import unused
from markovsd.distributions.lifetimes import Lifetime
from markovsd.formats.toml import distributions, stock_flow
from markovsd.formats.toml.keys import written_name
from markovsd.formats.toml.schema import BLOCKS, FORMAT, SUPPORTS
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.markov.transitions import edge_name, savable
from markovsd.rbd.model import features
from markovsd.rbd.model.block import Block, handler
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import System
from markovsd.stockflow.model import StockFlow

MAX_ARCS = 1_000_000
_BLOCK_WORDS: dict[type[Block], str] = {kind: word for word, kind in BLOCKS.items()}


def document(model: Chain | Phased | Block | System | StockFlow) -> str:
    """Return the text of a model's file."""
    import tomli_w

    writer = _Writer()
    body: dict[str, Any]
    if isinstance(model, StockFlow):
        body = {"parameters": dict(model.parameters) or None}
        if model.chain is None:
            body["stock_flow"] = stock_flow.written(model)
        else:  # the chain keeps the down states, the labels and the rewards
            body["stock_flow"] = stock_flow.clock(model) | {"chain": _chain(model.chain)}
            body["stock_flow"]["chain"].pop("parameters", None)
    elif isinstance(model, Chain):
        chain = _chain(model)
        body = {"parameters": chain.pop("parameters", None), "chain": chain}
    elif isinstance(model, Phased):
        body = {"mission": writer.mission(model)}
    else:
        body = writer.diagram(model)
    sections = {"units": writer.units, "blocks": writer.blocks}
    sections["chains"] = {key: _chain(chain) for chain, key in writer.chains.items()}
    present = {key: item for key, item in body.items() if item is not None}
    filled = {key: section for key, section in sections.items() if section}
    return tomli_w.dumps({"format": FORMAT} | present | filled)


def _key(state: Hashable) -> str:
    def as_read(plain: Any) -> Hashable:
        return tuple(map(as_read, plain)) if isinstance(plain, list) else plain

    return str(as_read(written_name(state)))


def _keyed(items: Mapping[Hashable, Any]) -> dict[str, Any]:
    return {_key(state): item for state, item in items.items()}


def _check_distinct(states: Iterable[Hashable]) -> None:
    """Reject states that would have the same key."""
    seen: dict[str, Hashable] = {}
    for state in states:
        if _key(state) in seen:
            other = seen[_key(state)]
            raise ModelError(f"states {state!r} and {other!r} are the same as text; rename one")
        seen[_key(state)] = state


def _chain(chain: Chain) -> dict[str, Any]:
    """Return a chain's table."""
    core, states, transitions = chain.core, chain.states, []
    if len(core.transitions) > MAX_ARCS:
        raise ModelError(f"TOML is for up to {MAX_ARCS:,} transitions; save as .tra")
    _check_distinct(states)
    edges: list[tuple[int, int, dict[str, Any]]] = [
        (source, target, {"rate": rate} | ({"rewards": impulses} if impulses else {}))
        for source, target, rate, impulses in core.transitions.with_rewards()
    ]
    for source, target, keys in edges + [(*edge[:2], edge.attributes()) for edge in core.timed]:
        with located(edge_name(states[source], states[target])):
            keys |= (
                {"rate": savable(keys["rate"])}
                if "rate" in keys
                else {"time": _as_toml(keys["time"])}
            )
        ends = {"from": written_name(states[source]), "to": written_name(states[target])}
        transitions.append(ends | keys)
    start = {state: p for state, p in zip(states, core.initial.tolist(), strict=True) if p}
    positions = {states[number]: list(point) for number, point in core.positions.items()}
    optional = {
        "breaks": list(core.breaks),
        "parameters": dict(chain.parameters),
        "labels": {key: list(map(written_name, group)) for key, group in chain.labels.items()},
        "rewards": {name: _keyed(rates) for name, rates in chain.rewards.items()},
        "positions": _keyed(positions),
    }
    return {
        "states": list(map(written_name, states)),
        "initial": _keyed(start) if len(start) > 1 else written_name(*start),
        "down": list(map(written_name, chain.down)),
        "transitions": transitions,
    } | {key: item for key, item in optional.items() if item}


def _as_toml(item: Any) -> Any:
    """Return a lifetime, a switch, a test, a demand or a cause as tables and lists."""
    if isinstance(item, Lifetime):
        return distributions.written(item)
    if isinstance(item, Model):
        return {key: _as_toml(value) for key, value in item.given_arguments().items()}
    return [_as_toml(part) for part in item] if isinstance(item, tuple) else item


class _Writer:
    """Gathers the chains, units and blocks that a model refers to by name."""

    def __init__(self) -> None:
        self.chains: dict[Chain, str] = {}
        self.units: dict[str, Any] = {}
        self.blocks: dict[str, Any] = {}
        self._taken: set[str] = set()

    def _chain_name(self, chain: Chain) -> str:
        return self.chains.setdefault(chain, f"chain{len(self.chains) + 1}")

    def mission(self, mission: Phased) -> dict[str, Any]:
        """Return a mission's table."""
        _check_distinct(mission.states)
        phases = []
        for phase in mission.phases:
            moves = {
                state: _keyed(to) if len(to) > 1 else written_name(*to)
                for state, to in (phase.then or {}).items()
            }
            then = {"then": _keyed(moves)} if moves else {}
            chain = self._chain_name(phase.chain)
            phases.append({"chain": chain, "duration": phase.duration} | then)
        return mission.given_arguments() | {"phases": phases}

    def diagram(self, model: Block | System) -> dict[str, Any]:
        """Return the top-level keys of a block diagram."""
        if names := features.unsupported(model, SUPPORTS):
            raise ModelError(f"TOML has no key for {names}")
        self._taken = set(model.units)
        if isinstance(model, Block):
            return {"block": model.folded(self._block)}
        arguments = model.given_arguments()
        settings = {key: _as_toml(item) for key, item in arguments.items() if key != "block"}
        return {
            "block": model.block.folded(self._block),
            "parameters": settings.pop("parameters", None),
            "system": settings,
        }

    def _block(self, block: Block, members: list[str]) -> str:
        """Add a block, given the keys of its members, and return its key."""
        given = block.given_arguments()
        if not block.members:
            if "chain" in given:
                given["chain"] = self._chain_name(given["chain"])
            name: str = given.pop("name")
            self.units[name] = {key: _as_toml(item) for key, item in given.items()}
            return name
        kind = handler(_BLOCK_WORDS, block, "TOML")
        if isinstance(block, Network):
            settings = _network(block, members)
        else:
            del given["block" if "block" in given else "blocks"]
            settings = {"of": members} | {key: _as_toml(item) for key, item in given.items()}
        key = unused(f"{kind}{len(self.blocks) + 1}", self._taken)
        self.blocks[key] = {"type": kind, **settings}
        return key


def _network(network: Network, members: list[str]) -> dict[str, Any]:
    """Return a network's keys, given the names of its blocks."""
    wiring = network.wiring
    names = list(map(written_name, wiring.names))

    def carried(block: int | None) -> dict[str, str]:
        return {} if block is None else {"block": members[block]}

    return {
        "source": names[wiring.source],
        "sink": names[wiring.sink],
        "directed": wiring.directed,
        "nodes": [
            {"name": name} | carried(block) for name, block in zip(names, wiring.nodes, strict=True)
        ],
        "edges": [
            {"from": names[i], "to": names[j]} | carried(block) for i, j, block in wiring.edges
        ],
    }
