"""Number the states as they are found."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovsd._common.arrays import Integers

LARGEST_TABLE = 2**26  # keys, whose table of numbers takes 256 MB


@dataclass(frozen=True)
class Packing:
    """Turns a column of codes into one key: an integer if the keys are few, or else bytes."""

    sizes: tuple[int, ...]
    dtype: Any

    @property
    def strides(self) -> Integers | None:
        """What each row counts for in an integer key, or None if keys are bytes."""
        if math.prod(self.sizes) > LARGEST_TABLE:
            return None
        return np.cumprod([1, *self.sizes[:-1]], dtype=np.int32)

    def pack(self, codes: Integers) -> NDArray[Any]:
        """Return the key of each column."""
        if (strides := self.strides) is not None:
            return np.asarray(np.einsum("r,rs->s", strides, codes))
        rows = np.ascontiguousarray(codes.T)
        return rows.view(f"V{rows.itemsize * len(codes)}")[:, 0]

    def unpack(self, keys: NDArray[Any]) -> Integers:
        """Return the column of each key."""
        if self.strides is None:
            rows = np.frombuffer(keys.tobytes(), self.dtype).reshape(len(keys), len(self.sizes))
            return rows.T.copy()
        codes = np.empty((len(self.sizes), len(keys)), dtype=self.dtype)
        for row, size in enumerate(self.sizes):
            rest = keys // size
            codes[row], keys = keys - rest * size, rest
        return codes


class StateIndex:
    """Gives each key a number, from a table of all keys if they are few, or else a dict."""

    def __init__(self, packing: Packing) -> None:
        self.count = 0
        self.batches: list[NDArray[Any]] = []  # of keys, in the order of their numbers
        self._known: dict[bytes, int] = {}
        direct = packing.strides is not None
        self._table = np.zeros(math.prod(packing.sizes), dtype=np.int32) if direct else None

    def numbers(self, keys: NDArray[Any]) -> Integers:
        """Return the number of each key, giving the next ones to those that are new."""
        if self._table is None:
            known = self._known
            numbers = np.array(
                [known.setdefault(key, len(known)) for key in keys.tolist()], np.int32
            )
            new = np.empty(len(known) - self.count, dtype=keys.dtype)
            new[numbers[numbers >= self.count] - self.count] = keys[numbers >= self.count]
        else:
            new = keys[self._table.take(keys) == 0]
            marks = np.arange(len(new), dtype=np.int32)
            self._table[new] = marks  # of a repeated key, one mark stays
            new = np.sort(new[self._table.take(new) == marks])
            self._table[new] = self.count + 1 + np.arange(len(new))
            numbers = self._table.take(keys) - 1
        self.count += len(new)
        if len(new):
            self.batches.append(new)
        return numbers
