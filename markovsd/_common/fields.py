"""The metadata of a model's field: its check, its key in a file, and its column in a table."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

KEY = "markovsd"  # in a field's metadata
_declared: dict[type, dict[str, "Metadata"]] = {}  # mypy refuses a class as a key of @cache


class Kind(NamedTuple):
    """A kind of value, such as a rate or a probability."""

    check: Callable[[Any, str], Any]  # from a value and its name, to the value in its standard form
    takes_expressions: bool = True
    takes_distributions: bool = False
    column: Literal["rate", "time", "share", "number", "whole number", None] = None
    model: type | None = None  # the class of a value that is a model itself


class Metadata(NamedTuple):
    """The kind of a field, and what it means for the methods."""

    kind: Kind
    varied: bool  # `sensitivity` varies it by default
    is_feature: bool  # false if it changes no measure, or only restates another field


def argument(
    kind: Kind,
    default: Any = dataclasses.MISSING,
    *,
    varied: bool = False,
    is_feature: bool = True,
    **options: Any,
) -> Any:
    """Declare a field of a model. The `options` are those of `dataclasses.field`."""
    metadata = {KEY: Metadata(kind, varied, is_feature)}
    return dataclasses.field(default=default, metadata=metadata, **options)


def declared(model_class: type) -> dict[str, Metadata]:
    """Return the metadata of the fields that have any, by name."""
    if model_class not in _declared:
        every = dataclasses.fields(model_class) if dataclasses.is_dataclass(model_class) else ()
        fields = (field for field in every if KEY in field.metadata)
        _declared[model_class] = {field.name: field.metadata[KEY] for field in fields}
    return _declared[model_class]


class UnstatedText(str):
    """A default text that can be distinguished from the same text given by the user."""


class UnstatedFlag(int):
    """A default bool that can be distinguished from the same bool given by the user."""

    def __repr__(self) -> str:
        return repr(bool(self))


def is_unstated(value: object) -> bool:
    """Return whether a value is a default that the user did not give."""
    return isinstance(value, UnstatedText | UnstatedFlag)
