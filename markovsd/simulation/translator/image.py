"""Pack linked records into one block of words, which can be copied, pickled and unpacked."""

import struct
from collections.abc import Callable, Sized
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from operator import attrgetter
from typing import Any

import numpy as np

from markovsd._common.arrays import Int64s
from markovsd.simulation.translator.datatypes import (
    NUMBERS,
    SequenceOf,
    Type,
    fields_of,
    is_record,
    tag_of,
)
from markovsd.simulation.translator.runtime import Record, RecordStack

WORD = 8  # bytes
ROOT = 1  # the word at which the first record starts, since a reference of 0 is None


@dataclass(frozen=True, eq=False)
class Image:
    """A record and all that it refers to. Arrays and stacks are shared, and the rest is copied."""

    words: Int64s  # in which a reference is the number of a word
    references: Int64s  # the words that are references, but not None
    shared: dict[int, Any]  # arrays and stacks, by the word that is to hold their address
    classes: dict[int, type]  # by tag
    copy_words: int  # that a `RecordStack` needs for one copy of every record

    def load(self) -> Int64s:
        """Return a copy of the words for machine code, with addresses as references."""
        memory = self.words.copy()
        memory[self.references] = memory.ctypes.data + WORD * memory[self.references]
        arrays = (x.memory if isinstance(x, RecordStack) else x for x in self.shared.values())
        memory[list(self.shared)] = [array.ctypes.data for array in arrays]
        return memory

    def unpack(self) -> Any:
        """Return a copy of the records for plain Python, in which every index is checked."""
        words, floats = self.words.tolist(), self.words.view(float).tolist()
        objects: dict[int, Any] = {0: None}
        unfilled: list[int] = []

        def read(word: int, kind: Type) -> Any:
            if kind is float:
                return floats[word]
            if kind in NUMBERS:
                return bool(words[word]) if kind is bool else words[word]
            return self.shared[word] if kind is RecordStack else follow(words[word], kind)

        def follow(start: int, kind: Type) -> Any:
            if start in objects:
                return objects[start]
            if not isinstance(kind, SequenceOf):
                objects[start] = object.__new__(self.classes[words[start]])
                unfilled.append(start)
            elif kind.is_array:
                objects[start] = Checked(memoryview(self.shared[start + 1]))
            else:
                places = range(start + 1, start + 1 + words[start])
                objects[start] = Checked([read(word, kind.item) for word in places])
            return objects[start]

        root = follow(ROOT, Record)
        for start in unfilled:  # which grows meanwhile: recursion would go too deep
            for name, field in fields_of(self.classes[words[start]]).items():
                vars(objects[start])[name] = read(start + field.word, field.type)
        return root


class Checked:
    """A list or an array that keeps its length, and refuses a negative index too."""

    def __init__(self, items: Any) -> None:
        self.items = items

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Any:
        return iter(self.items)

    def __getitem__(self, index: int) -> Any:
        return self.items[index if index >= 0 else len(self.items)]

    def __setitem__(self, index: int, value: Any) -> None:
        self.items[index if index >= 0 else len(self.items)] = value


def pack(root: Record) -> Image:
    """Lay out a record, and all that it refers to however indirectly."""
    starts, size, copy_words = dict[int, int](), ROOT, 0
    pending: list[tuple[Any, Any]] = []
    references, shared, classes, parts = [], {}, {}, [bytes(WORD * ROOT)]

    def refer(word: int, item: Any, kind: Type) -> int:
        """Return what a word is to hold for an item, which gets its place when first seen."""
        nonlocal size
        if item is None:
            return 0
        if kind is RecordStack:
            shared[word] = item
            return 0
        if id(item) not in starts:
            starts[id(item)] = size
            pending.append((item, kind))
            if isinstance(kind, SequenceOf):
                size += 2 if kind.is_array else 1 + len(item)
            elif isinstance(item, kind):
                size += _layout(item.__class__).size
            else:
                raise TypeError(f"expected {kind.__name__}, not {item!r}")
        references.append(word)
        return starts[id(item)]

    refer(0, root, Record)  # the first of the references, which no word holds
    for item, kind in pending:  # which grows meanwhile
        start = starts[id(item)]
        if not isinstance(kind, SequenceOf):
            layout = _layout(item.__class__)
            classes[layout.tag], values = item.__class__, [layout.tag, *layout.values(item)]
            try:
                for word, field_type in layout.references:
                    values[word] = refer(start + word, values[word], field_type)
                parts.append(layout.format.pack(*values))
            except (TypeError, struct.error) as error:
                raise TypeError(f"{_misfits(item)} cannot be packed: {error}") from None
            copy_words += layout.size + 1
        elif kind.is_array:
            dtype = np.float64 if kind.item is float else np.int64
            shared[start + 1] = np.ascontiguousarray(item, dtype).ravel()  # a copy only if need be
            parts.append(struct.pack("=qq", len(item), 0))
        else:
            values = item
            if kind.item not in NUMBERS:
                values = [refer(word, x, kind.item) for word, x in enumerate(item, start + 1)]
            parts.append(struct.pack(f"=q{len(item)}{_code(kind.item)}", len(item), *values))
    words = np.frombuffer(b"".join(parts), np.int64)
    return Image(words, np.array(references[1:], np.int64), shared, classes, copy_words)


def _misfits(record: Any) -> str:
    """Return the names of a record's fields whose values are not of their types."""
    numbers: dict[type, Any] = {float: Real, int: Integral, bool: Integral}
    wrong = []
    for name, (kind, _, _) in fields_of(record.__class__).items():
        expected = Sized if isinstance(kind, SequenceOf) else numbers.get(kind, kind)
        value = getattr(record, name)
        if not (isinstance(value, expected) or (value is None and is_record(expected))):
            wrong.append(name)
    return f"{type(record).__name__}.{', '.join(wrong)}"


def _code(kind: Type) -> str:
    return "d" if kind is float else "q"


class _Layout:
    """How the records of one class are packed."""

    def __init__(self, record_class: type) -> None:
        fields = fields_of(record_class)
        self.tag, self.size = tag_of(record_class), 1 + len(fields)
        self.format = struct.Struct("=q" + "".join(_code(f.type) for f in fields.values()))
        self.references = [(f.word, f.type) for f in fields.values() if f.type not in NUMBERS]
        self.values = attrgetter(*fields) if len(fields) > 1 else lambda x: vars(x).values()


_layout: Callable[[type], _Layout] = cache(_Layout)
