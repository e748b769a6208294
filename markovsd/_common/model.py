"""What the frozen classes that describe a model have in common."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

from markovsd._common.errors import unknown
from markovsd._common.expressions import parse


class Model:
    """A frozen dataclass with `replace`, and a repr that leaves out the defaults."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    # The fields that may hold expressions, themselves or in the models inside them.
    _formulas: ClassVar[tuple[str, ...]] = ()

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed.

        Examples
        --------
        >>> msd.Unit("pump", failure=0.01).replace(repair=0.5)
        Unit('pump', failure=0.01, repair=0.5)
        """
        arguments = self._arguments()
        for name in changes.keys() - arguments.keys():
            raise unknown(f"argument of a {type(self).__name__}", name, arguments)
        return self._rebuild(arguments | changes)

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _given(self) -> dict[str, Any]:
        """Return the arguments that differ from their defaults."""
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        return {name: item for name, item in self._arguments().items() if item != defaults[name]}

    @classmethod
    def _rebuild(cls, arguments: dict[str, Any]) -> Self:
        return cls(**arguments)

    def _set(self, **checked: object) -> None:
        vars(self).update(checked)

    @cached_property
    def _symbols(self) -> frozenset[str]:
        """The names in the expressions."""
        return _symbols(tuple(getattr(self, name) for name in self._formulas))

    def _bound(self, parameters: Mapping[str, float]) -> Self:
        """Return a copy with numbers in place of the expressions."""
        if not self._symbols:
            return self
        changes = {name: _bound(getattr(self, name), parameters) for name in self._formulas}
        return self._rebuild(self._arguments() | changes)

    def __repr__(self) -> str:
        given = self._given()
        parts = [repr(given.pop("name"))] if "name" in given else []
        parts += [f"{name}={item!r}" for name, item in given.items()]
        return f"{type(self).__name__}({', '.join(parts)})"


def _symbols(item: object) -> frozenset[str]:
    if isinstance(item, tuple):
        return frozenset().union(*map(_symbols, item))
    if isinstance(item, Model):
        return item._symbols
    return parse(item).names if isinstance(item, str) else frozenset()


def _bound(item: object, parameters: Mapping[str, float]) -> object:
    if isinstance(item, tuple):
        return tuple(_bound(part, parameters) for part in item)
    if isinstance(item, Model):
        return item._bound(parameters)
    return float(parse(item).evaluate(parameters)) if isinstance(item, str) else item
