"""The table of a stock-flow model."""

from collections.abc import Hashable
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, check_known, located, quote
from markovsd.formats.toml.keys import array, built, name, table, text, written_name
from markovsd.markov.reading import position
from markovsd.markov.transitions import savable
from markovsd.stockflow import reading
from markovsd.stockflow.model import CLOCK_SETTINGS, StockFlow, assemble
from markovsd.stockflow.parts import Lookup

KEYS = ("stocks", "flows", "auxiliaries", "lookups", *CLOCK_SETTINGS)


def read(given: object, parameters: object) -> StockFlow:
    """Build a model from its table."""
    keys = table(given, KEYS)
    stocks: dict[Hashable, object] = {}
    guarded, positions = [], {}
    for number, entry in enumerate(array(keys.pop("stocks", []), "stocks"), 1):
        with located(f"stock {number}"):
            stock = table(entry, ("name", "initial", "non_negative", "pos"), ["name"])
            if (key := name(stock["name"])) in stocks:
                raise ModelError(f"{quote(key)} is listed twice")
            stocks[key] = stock.get("initial", 0.0)
            if values.flag(stock.get("non_negative", False), "non_negative"):
                guarded.append(key)
            if "pos" in stock:
                positions[key] = position(key, stock["pos"])
    flows = []
    for number, entry in enumerate(array(keys.pop("flows", []), "flows"), 1):
        with located(f"flow {number}"):
            flow = table(entry, ("from", "to", *reading.EDGE_KEYS), ["name"])
            source, target = (name(flow[end]) if end in flow else None for end in ("from", "to"))
            check_known("stock", {source, target} - {None}, stocks)
            flows.append(reading.flow(text(flow["name"], "name"), source, target, flow))
    lookups = values.mapping(keys.pop("lookups", None), "lookups")
    for label, lookup in lookups.items():
        with located(f"lookup {quote(label)}"):
            lookups[label] = built(Lookup, lookup) if isinstance(lookup, dict) else Lookup(lookup)
    keys |= {"lookups": lookups, "non_negative": guarded, "positions": positions}
    return assemble(stocks, tuple(flows), parameters=parameters, **keys)


def written(model: StockFlow) -> dict[str, Any]:
    """Return a model's table."""
    stocks = [
        {"name": written_name(stock), "initial": level}
        | ({"non_negative": True} if stock in model.non_negative else {})
        | ({"pos": list(model.positions[stock])} if stock in model.positions else {})
        for stock, level in model.stocks.items()
    ]
    flows = []
    for flow in model.flows:
        ends = {"from": flow.source, "to": flow.target}
        named = {key: written_name(end) for key, end in ends.items() if end is not None}
        flows.append({"name": flow.name, **named, flow._fields[3]: savable(flow[3])})
    parts = {
        "stocks": stocks,
        "flows": flows,
        "auxiliaries": dict(model.auxiliaries),
        "lookups": {key: lookup.given_arguments() for key, lookup in model.lookups.items()},
    }
    return clock(model) | {key: part for key, part in parts.items() if part}


def clock(model: StockFlow) -> dict[str, Any]:
    """Return the settings of time that a model has."""
    return {key: value for key in CLOCK_SETTINGS if (value := getattr(model, key)) is not None}
