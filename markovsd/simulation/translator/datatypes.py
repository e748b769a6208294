"""The types of the subset, and where a record keeps each field.

Every value takes one word of 64 bits. A record is its tag and then its fields, the inherited ones
first. A list is its length and then its items. An array is its length and the address of its data.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, TypeAlias, get_args, get_origin, get_type_hints

from markovsd._common.arrays import Floats, Int64s
from markovsd.simulation.translator.runtime import Record, RecordStack

NUMBERS = (bool, int, float)  # each converts to those after it
SIZE_BITS = 16  # the low bits of a tag, which hold the record's size in words


class UnsupportedError(Exception):
    """Something is outside the subset. The translator adds the line, and raises SyntaxError."""


@dataclass(frozen=True)
class SequenceOf:
    """A list of fixed length, or a flat numpy array."""

    item: "Type"
    is_array: bool = False


Type: TypeAlias = type | SequenceOf


class Field(NamedTuple):
    """A field's type, its word in the record, and the class that declares it."""

    type: Type
    word: int
    owner: Any


def type_of(annotation: object) -> Type:
    """Return the type that an annotation stands for. Only a record may also be None."""
    if annotation in (Floats, Int64s):
        return SequenceOf(float if annotation == Floats else int, is_array=True)
    if get_origin(annotation) in (list, Sequence):
        return SequenceOf(type_of(get_args(annotation)[0]))
    if isinstance(annotation, UnionType):
        first, *others = get_args(annotation)
        if is_record(first) and others == [NoneType]:
            return type_of(first)
    elif isinstance(annotation, type):
        for kind in (*NUMBERS, NoneType, RecordStack):
            if issubclass(annotation, kind):  # so an IntEnum is an int
                return kind
        if issubclass(annotation, Record):
            return annotation
    raise UnsupportedError(f"the type {annotation} is not supported")


def is_record(kind: object) -> bool:
    """Tell whether a type is a class of records."""
    return isinstance(kind, type) and issubclass(kind, Record)


def common_type(first: Type, second: Type) -> Type:
    """Return the narrowest type to which two others convert."""
    if first == second:
        return first
    if first in NUMBERS and second in NUMBERS:
        return float if float in (first, second) else int
    if isinstance(first, type) and isinstance(second, type):
        for one, other in (first, second), (second, first):
            if is_record(one) and (other is NoneType or issubclass(other, one)):
                return one
    raise UnsupportedError(f"{name_of(first)} and {name_of(second)} have no common type")


def name_of(kind: Type) -> str:
    """Return a type's name."""
    if isinstance(kind, type):
        return kind.__name__
    return f"{'array' if kind.is_array else 'list'}[{name_of(kind.item)}]"


@cache
def fields_of(record_class: Any) -> dict[str, Field]:
    """Return a record's fields by name."""
    if record_class is Record:
        return {}
    (base,) = record_class.__bases__
    fields = fields_of(base).copy()
    for name, annotation in get_type_hints(record_class).items():
        _, word, owner = fields.get(name, (None, 1 + len(fields), record_class))
        try:
            fields[name] = Field(type_of(annotation), word, owner)  # a subclass may narrow the type
        except UnsupportedError as error:
            raise UnsupportedError(f"{record_class.__name__}.{name}: {error}") from None
    return fields


def tag_of(record_class: type) -> int:
    """Return the first word of a class's records, which is the same in every process."""
    name = f"{record_class.__module__}.{record_class.__qualname__}"
    return zlib.crc32(name.encode()) << SIZE_BITS | 1 + len(fields_of(record_class))


def with_subclasses(record_class: type) -> list[type]:
    """Return a class and all that derive from it."""
    derived = map(with_subclasses, record_class.__subclasses__())
    return [record_class, *(member for family in derived for member in family)]
