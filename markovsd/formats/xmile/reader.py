"""Read a scalar model from XMILE."""

import re
from collections import ChainMap
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.errors import ModelError, ModelWarning, listing, located, quote, unknown, warn
from markovsd._common.text.names import unused
from markovsd._common.values import Value
from markovsd.formats import xml_tree
from markovsd.formats.xmile import dialect
from markovsd.formats.xml_tree import Node
from markovsd.stockflow.compilation.functions import RANDOM
from markovsd.stockflow.equations import folded, parse, spelled, unquoted
from markovsd.stockflow.model import StockFlow, assemble
from markovsd.stockflow.parts import FreeFlow, Lookup

ORIGINAL_NAME = "markovsd:name"  # the attribute that keeps a name which XMILE cannot spell
VARIABLES = ("stock", "flow", "aux", "gf")
UNSUPPORTED = {
    "macro": "macros",
    "module": "modules",
    "dim": "arrays",
    "element": "arrays",
    "conveyor": "conveyors",
    "leak": "conveyors",
    "queue": "queues",
    "overflow": "queues",
    "oven": "ovens",
    "multiplier": "unit conversions on flows",
    "include": "included files",
    "import": "data imports",
    "event_poster": "event posters",
}
READ = ("eqn", "init_eqn", "inflow", "outflow", "non_negative", "gf", "xpts", "ypts", "xscale")
NOTES = ("doc", "units", "range", "scale", "format", "mathml", "dimensions", "display", "yscale")


def read(path: Path, encoding: str | None = None) -> StockFlow:
    """Return the one model in a file."""
    root = xml_tree.read(path, "xmile", encoding)
    _check_supported(root)
    models = root.all("model")
    if len(models) != 1:
        raise ModelError(f"the file has {len(models)} models, and modules are not read")
    reader = _Variables(root, models[0])
    parts = reader.parts()
    model = assemble(**parts, **_clock(models[0].one("sim_specs") or root.one("sim_specs")))
    if reader.random:
        message = "draws random numbers, which differ from those of any other program"
        warn(ModelWarning(f"{listing(reader.random)} {message}"))
    return model


def _check_supported(node: Node, owner: str = "") -> None:
    if node.tag in (*VARIABLES, "module", "macro"):
        owner = node.attributes.get("name", owner)
    switched_off = node.attributes.get("enabled", "").lower() == "false"
    if node.tag in UNSUPPORTED and not switched_off and (owner or node.tag != "dim"):
        place = f"line {node.line}" + (f", {quote(owner)}" if owner else "")
        raise ModelError(f"{place}: {UNSUPPORTED[node.tag]} are not read")
    for child in node.children:
        unused_dimensions = child.tag == "dimensions" and not owner
        is_presentation = child.tag in ("views", "style", "display", "interface")
        if not (is_presentation or ":" in child.tag or unused_dimensions):
            _check_supported(child, owner)


def _number(text: str | None, what: str) -> float:
    try:
        return values.number(float(text or ""), what, "finite")
    except ValueError:
        raise ModelError(f"{what} must be a number, not {quote(text)}") from None


def _clock(specs: Node | None) -> dict[str, Any]:
    """Return the start, the end, the step and the unit of time."""
    if specs is None:
        raise ModelError("the file has no <sim_specs>")
    with located(f"<sim_specs> on line {specs.line}"):
        given = {tag: specs.one(tag) for tag in ("start", "stop", "dt")}
        found = {tag: _number(node.text, f"<{tag}>") for tag, node in given.items() if node}
        dt = values.number(found.get("dt", 1.0), "<dt>", "positive")
        if given["dt"] and _flag(given["dt"].attributes.get("reciprocal", "false")):
            dt = 1 / dt
    unit = specs.attributes.get("time_units") or None
    start, stop = found.get("start", 0.0), found.get("stop")
    return {"start": start, "until": stop, "dt": dt, "time_unit": unit}


def _flag(text: str) -> bool:
    if text.strip().lower() not in ("", "true", "false"):
        raise ModelError(f"expected true or false, not {quote(text)}")
    return text.strip().lower() != "false"


def _lookup(table: Node) -> Lookup:
    """Return a graphical function."""

    def numbers(tag: str) -> list[float]:
        node = table.one(tag)
        texts = node.text.split(node.attributes.get("sep") or ",") if node else []
        return [_number(text, f"each of <{tag}>") for text in texts if text.strip()]

    xs, ys, scale = numbers("xpts"), numbers("ypts"), table.one("xscale")
    if not xs and scale:
        low = _number(scale.attributes.get("min"), "the min of <xscale>")
        high = _number(scale.attributes.get("max"), "the max of <xscale>")
        xs = np.linspace(low, high, len(ys)).tolist()
    if len(xs) != len(ys):
        raise ModelError(f"the graphical function has {len(xs)} x and {len(ys)} y")
    discrete = _flag(table.attributes.get("discrete", "false"))
    kind = "discrete" if discrete else table.attributes.get("type", "continuous").lower()
    return Lookup(zip(xs, ys, strict=True), kind)


class _Variables:
    """A model's variables. They are named first, so that an equation may use any of them."""

    def __init__(self, root: Node, model: Node) -> None:
        self.behaviours = [*model.all("behavior"), *root.all("behavior")]
        self.nodes: dict[str, Node] = {}
        self.names: dict[str, str] = {}  # markovsd's names, by the folded names of the file
        self.callable: dict[str, str] = {}
        self.lookups: dict[str, Lookup] = {}
        self.random: list[str] = []
        for node in (child for part in (model, *model.all("variables")) for child in part.children):
            if node.tag in VARIABLES:
                self._add_variable(node)
        for key, name in list(self.names.items()):
            self._add_lookup(key, name, self.nodes[name])

    def _add_variable(self, node: Node) -> None:
        given = node.needs("name").strip()
        given = unquoted(given) if re.fullmatch(r'".*"', given, re.DOTALL) else given
        name = node.attributes.get(ORIGINAL_NAME, " ".join(given.replace("\\n", " ").split()))
        if folded(given) in self.names or name in self.nodes:
            raise ModelError(f"line {node.line}: {quote(name)} is defined twice")
        self.names[folded(given)], self.nodes[name] = name, node
        for child in node.children:
            if child.tag not in READ + NOTES and ":" not in child.tag:
                warn(ModelWarning(f"line {child.line}: <{child.tag}> of {quote(name)} is not read"))

    def _add_lookup(self, key: str, name: str, node: Node) -> None:
        with located(f"line {node.line}, {quote(name)}"):
            table, equation = node if node.tag == "gf" else node.one("gf"), node.one("eqn")
            if table is None or not (table.children or table is node):  # or it refers to another
                return
            if node.tag in ("gf", "aux") and not (equation and equation.text):
                del self.names[key], self.nodes[name]
            else:
                name = unused(f"{name} table", {*self.nodes, *self.lookups})
            self.callable[key], self.lookups[name] = name, _lookup(table)

    def parts(self) -> dict[str, Any]:
        """Return the arguments from which the model is assembled."""
        equations = {}
        for name, node in self.nodes.items():
            with located(f"line {node.line}, {quote(name)}"):
                equations[name] = self._equation(name, node)
        stock_names = [name for name, node in self.nodes.items() if node.tag == "stock"]
        stocks = {name: equations.pop(name) for name in stock_names}
        flows = self._flows(stock_names, equations)
        return {
            "stocks": stocks,
            "flows": flows,
            "parameters": {key: eqn for key, eqn in equations.items() if not isinstance(eqn, str)},
            "auxiliaries": {key: eqn for key, eqn in equations.items() if isinstance(eqn, str)},
            "lookups": self.lookups,
            "non_negative": [stock for stock in stocks if self._is_non_negative(self.nodes[stock])],
        }

    def _equation(self, name: str, node: Node) -> Value:
        """Translate an equation, and wrap it in its lookup, its initial value and its bound."""
        given, table, first = node.one("eqn"), node.one("gf"), node.one("init_eqn")
        if given is None or not re.sub(r"\{[^}]*\}", "", given.text).strip():
            raise ModelError("it has no equation")
        names, place = ChainMap(self.names, {"self": name}), f"line {node.line}, {quote(name)}"
        equation = dialect.from_xmile(given.text, names, self.callable, place)
        program = parse(values.text(equation)).program
        if any(isinstance(item, tuple) and item[0] in RANDOM for item in program):
            self.random.append(name)
        if table is not None:
            key = folded(unquoted(node.needs("name")) if table.children else table.needs("name"))
            if key not in self.callable:
                raise unknown("graphical function", key, self.callable)
            equation = f"{spelled(self.callable[key])}({values.text(equation)})"
        if first is not None and first.text:
            initial = dialect.from_xmile(first.text, names, self.callable, place)
            equation = f"active_initial({values.text(equation)}, {values.text(initial)})"
        if node.tag == "flow" and self._is_non_negative(node):
            equation = f"max(0, {equation})" if isinstance(equation, str) else max(0.0, equation)
        return equation

    def _is_non_negative(self, node: Node) -> bool:
        """Look for the setting in the variable, then in its model, and then in the file."""
        defaults = (part for parent in self.behaviours for part in (*parent.all(node.tag), parent))
        for scope in node, *defaults:
            if (setting := scope.one("non_negative")) is not None:
                with located(f"<non_negative> on line {setting.line}"):
                    return _flag(setting.text)
        return False

    def _flows(self, stocks: list[str], equations: dict[str, Value]) -> tuple[FreeFlow, ...]:
        """Take the flows out of the equations, each stock's outflows in their order of priority.

        One that leaves or fills several stocks stays an auxiliary, and each gets a flow of its own.
        """
        ends: dict[str, dict[str, list[str]]] = {}
        for tag in "outflow", "inflow":
            for stock in stocks:
                for link in self.nodes[stock].all(tag):
                    name = self.names.get(folded(unquoted(link.text.strip())))
                    if name not in equations:
                        error = unknown("flow", link.text.strip(), equations)
                        raise ModelError(f"line {link.line}, {quote(stock)}: {error}")
                    ends.setdefault(name, {"outflow": [], "inflow": []})[tag].append(stock)
        for key in equations:
            if self.nodes[key].tag == "flow":
                ends.setdefault(key, {"outflow": [], "inflow": []})
        flows, taken = list[FreeFlow](), {*self.nodes, *self.lookups}
        for name, linked in ends.items():
            sources, targets = linked["outflow"], linked["inflow"]
            if not (sources[1:] or targets[1:]):
                only_ends = [*sources, None][0], [*targets, None][0]
                flows.append(FreeFlow(name, *only_ends, equations.pop(name)))
                continue
            pairs: list[tuple[Hashable, Hashable]] = [(stock, None) for stock in sources]
            for source, target in pairs + [(None, stock) for stock in targets]:
                label = unused(f"{name} from {source}" if source else f"{name} to {target}", taken)
                taken.add(label)
                flows.append(FreeFlow(label, source, target, spelled(name)))
        return tuple(flows)
