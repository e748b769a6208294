"""Turn a coherent fault tree into the block diagram that is down when its top event holds.

The Open-PSA Model Exchange Format, version 2.0 (open-psa.github.io/mef).
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

from markovsd._common import values
from markovsd._common.errors import ModelError, check_known, listing, located, quote, unknown
from markovsd.formats.open_psa import common_causes, event_models
from markovsd.formats.open_psa.definitions import EVENTS, Definition, Definitions, in_order
from markovsd.formats.open_psa.expressions import Expressions, constant
from markovsd.formats.xml_tree import Node
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.groups import DEEPEST, KOutOfN, Parallel, Series
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit

Event: TypeAlias = Block | bool  # a block that is down when the event occurs, or a constant
Inputs: TypeAlias = Callable[[Definition], list[Definition]]

REFERENCES = (*EVENTS, "event")
NOT_COHERENT = ("not", "xor", "nand", "nor", "iff", "imply", "cardinality")


def read(paths: Sequence[Path], encoding: str | None, given: Mapping[str, Any]) -> System:
    """Return the system of one top gate. `parameters` set its parameters and house events."""
    settings, definitions = dict(given), Definitions(paths, encoding)
    inputs = cache(partial(_inputs, definitions))
    top = _top(definitions, inputs, settings.pop("top", None))
    time = settings.pop("mission_time", None)
    parameters = values.mapping(settings.pop("parameters", None), "parameters")
    settable = {item.name for item in definitions.all if item.kind in ("parameter", "house-event")}
    check_known("parameter", (name for name in parameters if "." not in str(name)), settable)
    numbers = {
        name: float(item) if isinstance(item, bool) else values.number(item, quote(name), "finite")
        for name, item in parameters.items()
        if name in settable
    }
    time = None if time is None else values.number(time, "mission_time")
    whole = _Tree(definitions, Expressions(definitions, numbers, time)).built(top, inputs)
    block = Unit(top.name, unreliability=float(whole)) if isinstance(whole, bool) else whole
    system = System(block)
    if paths_in := {name: value for name, value in parameters.items() if name not in settable}:
        settings["parameters"] = paths_in
    return system.replace(**settings) if settings else system


def _top(definitions: Definitions, inputs: Inputs, wanted: object) -> Definition:
    """Return the gate that is named, or else the one that no other uses."""
    gates = {gate.name: gate for gate in definitions.all if gate.kind == "gate"}
    if wanted is not None:
        if not isinstance(wanted, str) or wanted not in gates:
            raise unknown("gate", wanted, gates)
        return gates[wanted]
    if not gates:
        raise ModelError("no gate is defined; if the model has several files, list them all")
    used = {child for gate in gates.values() for child in inputs(gate)}
    tops = [gate for gate in gates.values() if gate not in used]
    if len(tops) > 1:
        raise ModelError(f"{listing(top.name for top in tops)} are all top gates; choose with top=")
    return tops[0] if tops else next(iter(gates.values()))  # whose loop is then reported


def _inputs(definitions: Definitions, event: Definition) -> list[Definition]:
    if event.kind != "gate":
        return []
    with located(event.place):
        references = (node for node in event.node.walk() if node.tag in REFERENCES)
        return [definitions.find(node, event.scope) for node in references]


class _Tree:
    """Builds each event once, from the bottom up."""

    def __init__(self, definitions: Definitions, expressions: Expressions) -> None:
        self.definitions, self.expressions = definitions, expressions
        self.events: dict[Definition, Event] = {}
        self.groups = defaultdict(list)  # the members that share each common-cause element
        for definition in definitions.all:
            self.groups[id(definition.node)].append(definition)

    def built(self, top: Definition, inputs: Inputs) -> Event:
        """Return the top event."""
        for event in in_order(top, inputs):
            with located(event.place):
                if event.node.tag != "define-CCF-group":
                    self.events[event] = self._event(event)
                elif event not in self.events:
                    members = self.groups[id(event.node)]
                    self.events.update(common_causes.expanded(members, self.expressions))
        return self.events[top]

    def _event(self, event: Definition) -> Event:
        body = event.body
        if event.kind == "house-event":
            return bool(self.expressions.given.get(event.name, body and constant(body)))
        if body is None:
            raise ModelError(f"it has no {'formula' if event.kind == 'gate' else 'probability'}")
        if event.kind == "gate":
            return self._formula(body, event.scope, event.name)
        return event_models.block_of(event.name, self.expressions.probability(body, event.scope))

    def _formula(self, node: Node, scope: str, name: str | None = None) -> Event:
        """Return a gate's event, with constant inputs simplified away."""
        if node.tag in REFERENCES:
            return self.events[self.definitions.find(node, scope)]
        if node.tag == "constant":
            return bool(constant(node))
        inputs = [self._formula(child, scope) for child in node.children]
        if node.tag == "not" and len(inputs) == 1 and isinstance(inputs[0], bool):
            return not inputs[0]
        if node.tag in NOT_COHERENT:
            raise ModelError(
                f"<{node.tag}> makes the tree non-coherent; only and, or and atleast can be read"
            )
        if node.tag not in ("and", "or", "atleast") or not inputs:
            raise ModelError(f"<{node.tag}> with {len(inputs)} inputs cannot be read as a gate")
        least = len(inputs) if node.tag == "and" else 1
        if node.tag == "atleast":
            given = node.needs("min").strip()
            least = int(given) if given.isdecimal() and len(given) < 9 else 0
            if not 1 <= least <= len(inputs):
                raise ModelError(f"min must be from 1 to {len(inputs)}, not {quote(given)}")
        blocks = [item for item in inputs if not isinstance(item, bool)]
        return _at_least(least - sum(item is True for item in inputs), blocks, name)


def _at_least(failures: int, blocks: list[Block], name: str | None) -> Event:
    """Return a block that is down once at least `failures` of the blocks are down."""
    if not 0 < failures <= len(blocks):
        return failures <= 0
    if 1 < failures < len(blocks):
        distinct: dict[Block, None] = {}
        for block in blocks:
            while block in distinct:  # one that is listed twice counts twice
                block = Series(block)
            distinct[block] = None
        return KOutOfN(len(blocks) - failures + 1, distinct, name=name)
    kind = Series if failures == 1 else Parallel
    members: list[Block] = []
    for block in blocks:  # long runs of one kind of gate would nest too deep
        deep = isinstance(block, kind) and block.depth > DEEPEST // 4
        members += block.members if deep else [block]
    members = list(dict.fromkeys(members))
    return kind(members, name=name) if members[1:] else members[0]
