"""Convert a graph to stocks and flows, and check them."""

import difflib
import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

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
from markovsd._common.text.names import unused
from markovsd._common.values import Frozen, Value
from markovsd.markov import reading as chain_reading
from markovsd.markov.transitions import edge_name
from markovsd.stockflow.equations import parse
from markovsd.stockflow.parts import Flow, FreeFlow, Lookup

NODE_KEYS = ("initial", "non_negative", "cloud", "pos")
EDGE_KEYS = ("rate", "flow", "name", "non_negative")
DRAWING_KEYS = ("label", "color", "shape", "style", "weight", "width", "key", "id")


def from_graph(graph: Any) -> dict[str, Any]:
    """Return the stocks, the flows, and the other attributes of the nodes."""
    if not hasattr(graph, "is_directed") or not graph.is_directed():
        raise ModelError(f"a StockFlow takes a networkx DiGraph, not {quote(graph)}")
    stocks, non_negative, positions = {}, [], {}
    for node, data in graph.nodes(data=True):
        with located(f"node {quote(node)}"):
            _warn_of_unread(f"node {quote(node)}", data, NODE_KEYS)
            guarded = values.flag(data.get("non_negative", False), "non_negative")
            if values.flag(data.get("cloud", False), "cloud"):
                if guarded or "initial" in data:
                    raise ModelError("a cloud has no level")
                continue
        stocks[node] = data.get("initial", 0.0)
        non_negative += [node] if guarded else []
        if "pos" in data:
            positions[node] = chain_reading.position(node, data["pos"])
    flows, annotated = [], []
    taken = {*map(str, graph), *(str(name) for *_, name in graph.edges(data="name"))}
    for source, target, data in graph.edges(data=True):
        keys = [
            key
            for key in data
            if "rate" not in data or key not in chain_reading.IGNORED_BESIDE_RATE
        ]
        _warn_of_unread(edge_name(source, target), keys, EDGE_KEYS)
        if "rate" in data and chain_reading.ignored_beside_rate(data):
            annotated.append((source, target, data))
        name = data.get("name")
        if name is None:
            name = unused(re.sub(r"\W+", "_", f"{source}_to_{target}"), taken)
            taken.add(name)
        with located(edge_name(source, target)):
            tail, head = (end if end in stocks else None for end in (source, target))
            flows.append(flow(name, tail, head, data))
    chain_reading.warn_of_ignored(annotated)
    return {"stocks": stocks, "flows": flows, "non_negative": non_negative, "positions": positions}


def _warn_of_unread(place: str, data: Iterable[object], known: Collection[str]) -> None:
    for key in data:
        if key not in known and key not in DRAWING_KEYS:
            nearest = difflib.get_close_matches(str(key), known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"only {listing(known)} are"
            warn(ModelWarning(f"{place}: {quote(key)} is not read; {hint}"))


def flow(name: str, source: Hashable, target: Hashable, data: Mapping[str, Any]) -> Flow | FreeFlow:
    """Build a flow from an edge's attributes."""
    if ("rate" in data) == ("flow" in data):
        raise ModelError("give either rate=, which is multiplied by the source's level, or flow=")
    key = "rate" if "rate" in data else "flow"
    amount = equation(data[key], f"the {key}")
    if values.flag(data.get("non_negative", False), "non_negative"):
        amount = f"max(0, {values.text(amount)})"
    if key == "flow":
        return FreeFlow(name, source, target, amount)
    if source is None:
        raise ModelError("a cloud has no level to multiply a rate by; give flow=")
    rate = amount if isinstance(amount, str) else values.number(amount, "the rate")
    return Flow(name, source, target, rate)


def equation(given: object, what: str) -> Value:
    """Check a number or the text of an equation."""
    if callable(given):
        raise ModelError(f"{what} cannot be a Python function; write it as an expression")
    if not isinstance(given, str):
        return values.number(given, what, "finite")
    with located(what):
        return parse(given).text


def _equations(given: Mapping[Any, object], what: str) -> Frozen:
    return Frozen({key: equation(item, f"{what} {quote(key)}") for key, item in given.items()})


def parameters(given: object) -> Frozen:
    """Check the parameters, whose names may be any text."""
    named = values.mapping(given, "parameters").items()
    return Frozen({key: values.number(item, f"parameter {key!r}", "finite") for key, item in named})


def clock(start: object, until: object, dt: object, time_unit: object) -> dict[str, Any]:
    """Check the settings of time."""
    first = values.number(start, "start", "finite")
    last = None if until is None else values.number(until, "until", "finite")
    if last is not None and last < first:
        raise ModelError(f"until is {last:g}, which is before the start at {first:g}")
    if time_unit is not None and not isinstance(time_unit, str):
        raise ModelError(f"time_unit must be text, not {quote(time_unit)}")
    step = None if dt is None else values.number(dt, "dt", "positive")
    return {"start": first, "until": last, "dt": step, "time_unit": time_unit}


def checked(
    stocks: Mapping[Hashable, object], flows: Iterable[Flow | FreeFlow], **settings: Any
) -> dict[str, Any]:
    """Return all the attributes of a model, checked."""
    auxiliaries = values.mapping(settings.get("auxiliaries"), "auxiliaries")
    lookups = values.mapping(settings.get("lookups"), "lookups")
    for name, given in lookups.items():
        with located(f"lookup {quote(name)}"):
            lookups[name] = given if isinstance(given, Lookup) else Lookup(given)
    guarded = settings.get("non_negative", ())
    guarded = list(guarded) if isinstance(guarded, list | tuple | set) else [guarded]
    check_known("stock", guarded, stocks)
    parts: dict[str, Any] = {
        "stocks": _equations(stocks, "the initial level of"),
        "flows": tuple(flows),
        "parameters": parameters(settings.get("parameters")),
        "auxiliaries": _equations(auxiliaries, "auxiliary"),
        "lookups": Frozen(lookups),
        "non_negative": tuple(stock for stock in stocks if stock in guarded),
        "positions": Frozen(settings.get("positions", {})),
    }
    _check_names(parts)
    timing = (settings.get(key) for key in ("until", "dt", "time_unit"))
    return parts | clock(settings.get("start", 0.0), *timing)


def _check_names(parts: Mapping[str, Any]) -> None:
    """Reject a name that is not text, or that two things share."""
    kinds = {
        "a stock": map(str, parts["stocks"]),
        "a flow": (item.name for item in parts["flows"]),
        "a parameter": parts["parameters"],
        "an auxiliary": parts["auxiliaries"],
        "a lookup": parts["lookups"],
    }
    seen: dict[str, str] = {}
    for kind, names in kinds.items():
        for name in names:
            if not isinstance(name, str):
                raise ModelError(f"the name of {kind} must be text, not {quote(name)}")
            if name in seen:
                raise ModelError(f"{quote(name)} names both {seen[name]} and {kind}; rename one")
            seen[name] = kind
    if not seen:
        raise ModelError("the model has no stocks, flows or auxiliaries")
