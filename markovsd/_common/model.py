"""What the frozen classes that describe a model have in common."""

import dataclasses
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, ClassVar, Self

from markovsd._common.errors import check_known
from markovsd._common.expressions import parse
from markovsd._common.fields import declared, is_unstated


class Model:
    """A frozen dataclass with `replace`, and a repr that leaves out the defaults."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    # The fields with no metadata that may hold expressions, themselves or in the models inside.
    formula_fields: ClassVar[tuple[str, ...]] = ()

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed.

        See Also
        --------
        sweep : A measure over a range of parameter values.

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
        """Return the arguments that differ from their defaults, or that were given explicitly."""
        defaults = self._defaults()
        return {
            name: item
            for name, item in self.arguments().items()
            if item != defaults[name] or (is_unstated(defaults[name]) and not is_unstated(item))
        }

    @cached_property
    def features(self) -> frozenset[str]:
        """The kind of model and its fields that are not at their defaults, with those inside it."""
        kind, candidates = self._possible_features()
        found = {kind}
        for name, default, feature in candidates:
            if (item := getattr(self, name)) is not default and item != default:
                found.add(feature)
                for part in item if isinstance(item, tuple) else (item,):
                    if isinstance(part, Model):
                        found |= part.features
        return frozenset(found)

    @classmethod
    @cache
    def _possible_features(cls) -> tuple[str, list[tuple[str, Any, str]]]:
        """Return the name of the kind, and the name, the default and the feature of each field.

        A user's subclass is of the package's kind. A field that must be given is part of its kind.
        """
        if not dataclasses.is_dataclass(cls):  # a kind that the user defined
            return cls.__name__, []
        package_bases = (base for base in cls.__mro__ if base.__module__.startswith("markovsd."))
        kind = next(package_bases).__name__
        ignored = {"name", *(name for name, field in declared(cls).items() if not field.is_feature)}
        fields, missing = dataclasses.fields(cls), dataclasses.MISSING
        required = {item.name for item in fields if item.default is item.default_factory is missing}
        return kind, [
            (name, default, kind if name in required else f"{kind}.{name}")
            for name, default in cls._defaults().items()
            if name not in ignored
        ]

    @classmethod
    @cache
    def expression_fields(cls) -> tuple[str, ...]:
        """Return the names of all the fields that may hold expressions."""
        by_kind = (name for name, field in declared(cls).items() if field.kind.takes_expressions)
        return *cls.formula_fields, *by_kind

    def _check_fields(self) -> None:
        """Check each field by its kind, and keep its standard form. None is only for a default."""
        defaults, fields = self._defaults(), vars(self)
        for name, field in declared(type(self)).items():
            if fields[name] is not None or defaults[name] is not None:
                fields[name] = field.kind.check(fields[name], name)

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
        return names_in(tuple(getattr(self, name) for name in self.expression_fields()))

    def bound(self, parameters: Mapping[str, float]) -> Self:
        """Return a copy with numbers in place of the expressions."""
        if not self.symbols:
            return self
        given = self.arguments()
        changes = {name: _evaluated(given[name], parameters) for name in self.expression_fields()}
        return self.rebuild(given | changes)

    def __repr__(self) -> str:
        given = self.given_arguments()
        parts = [repr(given.pop("name"))] if "name" in given else []
        parts += [f"{name}={item!r}" for name, item in given.items()]
        return f"{type(self).__name__}({', '.join(parts)})"


def names_in(item: object) -> frozenset[str]:
    """Return the names in an expression, a model, or a tuple of either."""
    if isinstance(item, tuple):
        holders = [part for part in item if part is not None and not isinstance(part, float)]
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
