"""The sparse loops that numpy cannot express. Importing this module loads numba.

Indices are unsigned and 32 bits wide: half the memory traffic, and no test for a negative
index. The loops release the GIL and plain threads run them in parallel, because numba's own
thread pool is not safe under the forks and threads of a user's executor.
"""

from typing import Any

import numba
import numpy as np

from markovsd._common.arrays import NEGLIGIBLE, Floats, Integers
from markovsd._common.compilation import compiled

Compressed = tuple[Integers, Integers, Floats]
ONE = np.uint64(1)  # a plain 1 would make a sum signed
MIN_NORMAL = 1e-305  # smaller values are set to zero, as denormal numbers are slow
MIN_FACTOR = 1e-290  # the same for a value that is yet to be multiplied by a probability


def unsigned(matrix: Any) -> Compressed:
    """Return the pointers, indices and values of a compressed matrix, as the loops take them."""
    pointers = matrix.indptr.astype(np.int32, copy=False).view(np.uint32)
    indices = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return pointers, indices, matrix.data


@numba.njit(fastmath={"contract", "reassoc"})
def _dot(first: Floats, second: Floats) -> float:
    """Return the dot product, summed in any order so that it vectorises. No term is negative."""
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place]
    return total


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
    """Take a uniformization step for each row of `sums`, on the states `first` up to `last`.

    Step k reads row ``offset + k`` of `vectors` and writes the next, cyclically. Its weighted sums,
    taken before the step, go to ``sums[k]``.
    """
    pointers, indices, values = matrix
    for step in range(len(sums)):
        old = vectors[(offset + step) % len(vectors)]
        new = vectors[(offset + step + 1) % len(vectors)]
        for state in range(np.uint64(first), np.uint64(last)):
            # Two entries at a time, which on short columns is twice as fast.
            inflow, entry, end = 0.0, np.uint64(pointers[state]), np.uint64(pointers[state + ONE])
            while entry + ONE < end:
                pair = values[entry] * old[indices[entry]]
                inflow += pair + values[entry + ONE] * old[indices[entry + ONE]]
                entry += ONE + ONE
            if entry < end:
                inflow += values[entry] * old[indices[entry]]
            level = stay[state] * old[state] + scale * inflow
            new[state] = level if level > MIN_NORMAL else 0.0
        for quantity in range(len(weights)):
            sums[step, quantity] = _dot(weights[quantity, first:last], old[first:last])


@compiled
def sweep(matrix: Compressed, exits: Floats, probabilities: Floats, backwards: bool) -> None:
    """Balance each state in turn against its inflow: one Gauss-Seidel sweep."""
    pointers, indices, values = matrix
    size = len(probabilities)
    for turn in range(size):
        state = np.uint64(size - 1 - turn if backwards else turn)
        inflow = 0.0
        for entry in range(pointers[state], pointers[state + ONE]):
            inflow += values[entry] * probabilities[indices[entry]]
        probabilities[state] = inflow / exits[state]


@compiled
def largest_relative_difference(first: Floats, second: Floats) -> float:
    """Return the largest relative difference between two non-negative vectors."""
    gap = 0.0
    for state in range(len(first)):
        size = first[state] + second[state] + NEGLIGIBLE
        if not abs(first[state] - second[state]) <= gap * size:
            gap = abs(first[state] - second[state]) / size
    return 2 * gap


@compiled
def is_irreducible_in_order(matrix: Compressed) -> bool:
    """Return whether each state but the first has arcs both from and to earlier states."""
    pointers, indices, _ = matrix
    size = len(pointers) - 1
    earliest_target = np.full(size, size, np.uint32)
    for state in range(size - 1, -1, -1):
        earliest_source = np.uint32(size)
        for entry in range(pointers[state], pointers[state + 1]):
            earliest_source = min(earliest_source, indices[entry])
            earliest_target[indices[entry]] = state
        if state and earliest_source >= state:
            return False
    return bool((earliest_target[1:] < np.arange(1, size)).all())


@compiled
def polynomial(
    matrix: Compressed,
    weights: Floats,
    cells: Integers,
    amounts: Floats,
    reach: Integers,
    width: int,
) -> Floats:
    """Return the sum over n and k of ``weights[n, k] * matrix**n @ B[k]``, by Horner's rule.

    The `amounts` are the entries of the narrow matrices B, and `cells` their k, row and column. A
    product with rows from i up to j has rows from ``reach[0, i]`` up to ``reach[1, j]``.
    """
    pointers, indices, values = matrix
    current, following = np.zeros((len(pointers) - 1, width)), np.zeros((len(pointers) - 1, width))
    first, last = cells[1].min(), cells[1].max()
    for power in range(len(weights) - 1, -1, -1):
        first, last = reach[0, first], reach[1, last]
        for row in range(first, last + 1):
            sums = following[row]
            sums[:] = 0.0
            for entry in range(pointers[row], pointers[row + 1]):
                factor, terms = values[entry], current[indices[entry]]
                for column in range(width):
                    sums[column] += factor * (terms[column] if terms[column] > MIN_FACTOR else 0.0)
        for entry in range(len(amounts)):
            following[cells[1, entry], cells[2, entry]] += (
                weights[power, cells[0, entry]] * amounts[entry]
            )
        current, following = following, current
    return current
