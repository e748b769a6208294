"""The sparse loops that numpy cannot express. Importing this module loads numba.

Indices are unsigned and 32 bits wide: half the memory traffic, and no test for a negative
index. The loops release the GIL and plain threads share them out, because numba's own
thread pool is not safe under the forks and threads of a user's executor.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from markovsd.solvers.arrays import NEGLIGIBLE, Floats, Integers

Function = TypeVar("Function", bound=Callable[..., Any])
Compressed = tuple[Integers, Integers, Floats]


def compiled(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # no folder that the cache could be written to
        return cast(Function, numba.njit(function, **options))


def unsigned(matrix: Any) -> Compressed:
    """Return the pointers, indices and values of a compressed matrix, as the loops take them."""
    pointers, indices = (
        part.astype(np.int32, copy=False).view(np.uint32)
        for part in (matrix.indptr, matrix.indices)
    )
    return pointers, indices, matrix.data


@compiled
def jump(
    matrix: Compressed,
    stay: Floats,
    scale: float,
    vectors: Floats,
    weights: Floats,
    sums: Floats,
    first: int,
    last: int,
    offset: int,
) -> None:
    """Take a step for each row of `sums`, on the states from `first` up to `last`.

    Step k reads row ``offset + k`` of `vectors` and writes the next, cyclically. Its weighted sums,
    taken before the step, go to ``sums[k]``.
    """
    pointers, indices, values = matrix
    for step in range(len(sums)):
        old = vectors[(offset + step) % len(vectors)]
        new = vectors[(offset + step + 1) % len(vectors)]
        for state in range(np.uint64(first), np.uint64(last)):
            inflow = 0.0
            for entry in range(pointers[state], pointers[state + np.uint64(1)]):
                inflow += values[entry] * old[indices[entry]]
            level = stay[state] * old[state] + scale * inflow
            new[state] = level if level > 1e-305 else 0.0  # denormals are slow
        for quantity in range(len(weights)):
            total = 0.0
            for state in range(np.uint64(first), np.uint64(last)):
                total += weights[quantity, state] * old[state]
            sums[step, quantity] = total


@compiled
def sweep(matrix: Compressed, exits: Floats, levels: Floats, backwards: bool) -> None:
    """Balance each state in turn against its inflow: one Gauss-Seidel sweep."""
    pointers, indices, values = matrix
    size = len(levels)
    for turn in range(size):
        state = np.uint64(size - 1 - turn if backwards else turn)
        inflow = 0.0
        for entry in range(pointers[state], pointers[state + np.uint64(1)]):
            inflow += values[entry] * levels[indices[entry]]
        levels[state] = inflow / exits[state]


@compiled
def largest_gap(first: Floats, second: Floats) -> float:
    """Return the largest relative difference between two non-negative vectors."""
    gap = 0.0
    for state in range(len(first)):
        size = first[state] + second[state] + NEGLIGIBLE
        if not abs(first[state] - second[state]) <= gap * size:
            gap = abs(first[state] - second[state]) / size
    return 2 * gap
