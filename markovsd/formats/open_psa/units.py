"""Warn where the units that a tree states are inconsistent. As in SCRAM, none is converted."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from markovsd._common import time_units
from markovsd._common.errors import ModelWarning, quote, warn
from markovsd.formats.open_psa.definitions import Definition, Definitions
from markovsd.formats.xml_tree import Node

# The unit at each place in an expression, or None where the file converts it itself.
Stated: TypeAlias = dict[str, str | None]

NOT_TIME_UNITS = ("", "bool", "int", "float", "demands")
YEAR_TOLERANCE = 1e-3  # relative: a file may take 8,760 or 8,766 hours to the year


class UnitCheck:
    """Follows units through expressions. The parameters' `values` are filled in by the caller."""

    def __init__(self, definitions: Definitions, values: Mapping[Definition, object]) -> None:
        self.definitions, self.values = definitions, values
        self._parameters: dict[Definition, Stated] = {}
        self._warned: set[str] = set()
        nodes = (node for definition in definitions.all for node in definition.node.walk())
        units = (_unit(node) for node in nodes if node.tag == "system-mission-time")
        self._mission: Stated = {"the mission time": next(filter(None, units), "hours")}

    def define(self, parameter: Definition) -> None:
        """Note the units of a parameter that takes its value from the file."""
        self._parameters[parameter] = self._stated(parameter.node, parameter.scope, parameter.place)

    def check(self, expression: Node, scope: str) -> None:
        """Warn if an event's probability mixes units of time."""
        stated = self._stated(expression, scope)
        if len(stated) == 1:  # it meets plain numbers, which are in the unit of the mission time
            stated = stated | self._mission
        units = [(place, unit) for place, unit in stated.items() if unit]
        for other in units[1:]:
            if _span(other[1]) != _span(units[0][1]):
                self._warn(units[0], other)

    def _stated(self, node: Node, scope: str, place: str = "") -> Stated:
        name, unit = node.attributes.get("name", node.tag), _unit(node)
        place = place or f"line {node.line}, the use of {quote(name)}"
        stated: Stated = {place: unit} if unit else {}
        if node.tag == "system-mission-time":
            return stated | self._mission
        if node.tag == "parameter":
            parameter = self.definitions.find(node, scope)
            if parameter not in self._parameters:  # the user gave its value, or it is not used
                return {}
            defined = _unit(parameter.node)
            if unit and defined and unit != defined:
                self._warn((parameter.place, defined), (place, unit))
            return self._parameters[parameter] | ({} if defined else stated)
        for child in node.children:
            inner = self._stated(child, scope)
            if inner and node.tag in ("mul", "div"):
                factor = self._factor(node, child, scope)
                inner = {at: None if _converts(it, factor) else it for at, it in inner.items()}
            stated |= inner
        return stated

    def _factor(self, node: Node, term: Node, scope: str) -> float:
        """Return what the other numbers in a product or a quotient multiply one term by."""
        factor = 1.0
        for position, child in enumerate(node.children):
            number = self._number(child, scope)
            if child is not term and isinstance(number, float) and number:
                factor *= 1 / number if node.tag == "div" and position else number
        return factor

    def _number(self, node: Node, scope: str) -> object:
        if node.tag == "parameter":
            return self.values.get(self.definitions.find(node, scope))
        try:
            return float(node.attributes.get("value", ""))
        except ValueError:
            return None

    def _warn(self, first: tuple[str, str], second: tuple[str, str]) -> None:
        message = (
            f"{first[0]} is in {quote(first[1])}, but {second[0]} is in {quote(second[1])}, and "
            "units are not converted; give both in one unit, in the file or with parameters="
        )
        if message not in self._warned:
            self._warned.add(message)
            warn(ModelWarning(message))


def _unit(node: Node) -> str:
    unit = node.attributes.get("unit", "").strip()
    return "" if unit in NOT_TIME_UNITS else unit


def _span(unit: str) -> float | str:
    """Return the hours in a unit of time or of rate, or the name of any other."""
    parsed = time_units.parsed(unit)
    return unit if parsed is None else parsed.hours


def _converts(unit: str | None, factor: float) -> bool:
    """Return whether a factor takes an amount from its unit to hours or to years."""
    if not (unit and factor and (parsed := time_units.parsed(unit))):
        return False
    span = parsed.hours * factor if parsed.is_rate else parsed.hours / factor
    targets = {1.0, time_units.YEAR} - {parsed.hours}
    return any(math.isclose(span, target, rel_tol=YEAR_TOLERANCE) for target in targets)
