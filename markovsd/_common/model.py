"""What the frozen classes that describe a model have in common."""

import dataclasses
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, ClassVar, Self

from markovsd._common.errors import check_known
from markovsd._common.expressions import parse


class Model:
    """A frozen dataclass with `replace`, and a repr that leaves out the defaults."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    # The fields that may hold expressions, themselves or in the models inside them.
    formula_fields: ClassVar[tuple[str, ...]] = ()

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed.

        Examples
        --------
        >>> msd.Unit("pump", failure=0.01).replace(repair=0.5)
        Unit('pump', failure=0.01, repair=0.5)
        """
        arguments = self.arguments()
        check_known(f"argument of a {type(self).__name__}", changes, arguments)
        return self.rebuild(arguments | changes)

    def arguments(self) -> dict[str, Any]:
        """Return what `rebuild` needs to make an equal model."""
        return {name: getattr(self, name) for name in self._defaults()}

    def given_arguments(self) -> dict[str, Any]:
        """Return the arguments that differ from their defaults."""
        defaults = self._defaults()
        return {name: item for name, item in self.arguments().items() if item != defaults[name]}

    @classmethod
    @cache
    def _defaults(cls) -> dict[str, Any]:
        return {field.name: field.default for field in dataclasses.fields(cls)}

    @classmethod
    def rebuild(cls, arguments: dict[str, Any]) -> Self:
        """Build and check a model from all its arguments, by name."""
        return cls(**arguments)

    def _set(self, **checked: object) -> None:
        vars(self).update(checked)

    @cached_property
    def symbols(self) -> frozenset[str]:
        """The names in the expressions."""
        return names_in(tuple(getattr(self, name) for name in self.formula_fields))

    def bound(self, parameters: Mapping[str, float]) -> Self:
        """Return a copy with numbers in place of the expressions."""
        if not self.symbols:
            return self
        given = self.arguments()
        changes = {name: _evaluated(given[name], parameters) for name in self.formula_fields}
        return self.rebuild(given | changes)

    def __repr__(self) -> str:
        given = self.given_arguments()
        parts = [repr(given.pop("name"))] if "name" in given else []
        parts += [f"{name}={item!r}" for name, item in given.items()]
        return f"{type(self).__name__}({', '.join(parts)})"


def names_in(item: object) -> frozenset[str]:
    """Return the names in an expression, a model, or a tuple of either."""
    if isinstance(item, tuple):
        holders = [own for own in item if own is not None and not isinstance(own, float)]
        return frozenset().union(*map(names_in, holders))
    if isinstance(item, Model):
        return item.symbols
    return parse(item).names if isinstance(item, str) else frozenset()


def _evaluated(item: object, parameters: Mapping[str, float]) -> object:
    if isinstance(item, tuple):
        return tuple(_evaluated(part, parameters) for part in item)
    if isinstance(item, Model):
        return item.bound(parameters)
    return float(parse(item).evaluate(parameters)) if isinstance(item, str) else item
