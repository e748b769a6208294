"""A binary heap in which any node's key can be changed."""

import math

from markovsd.simulation.translator.runtime import Record


class Heap(Record):
    """Nodes, by index, in the order of their keys. Of equal keys, the lower index comes first.

    Positions count from 1, so the first node is at `FIRST`. Past `length` every key is inf.
    """

    keys: list[float]  # by position
    indexes: list[int]  # by position
    positions: list[int]  # by node index; 0 for a node that is not in the heap
    length: int = 0


FIRST = 1


def empty_heap(node_count: int, room: int) -> Heap:
    """Return a heap with room for some of the nodes."""
    size = FIRST + room + 1  # a last position may be compared with the one after it
    return Heap(keys=[math.inf] * size, indexes=[0] * size, positions=[0] * node_count)


def set_key(heap: Heap, index: int, key: float) -> None:
    """Give a node its key, or with inf take it out."""
    position = heap.positions[index]
    if key == math.inf:
        if not position:
            return
        heap.positions[index] = 0
        key, index = heap.keys[heap.length], heap.indexes[heap.length]  # the last fills the gap
        heap.keys[heap.length] = math.inf
        heap.length -= 1
        if position > heap.length:
            return
    elif not position:
        heap.length += 1
        position = heap.length
    while position > FIRST and _is_before(heap, key, index, position >> 1):
        _put(heap, position, heap.keys[position >> 1], heap.indexes[position >> 1])
        position >>= 1
    while 2 * position <= heap.length:
        child = 2 * position
        child += _is_before(heap, heap.keys[child + 1], heap.indexes[child + 1], child)
        if _is_before(heap, key, index, child):
            break
        _put(heap, position, heap.keys[child], heap.indexes[child])
        position = child
    _put(heap, position, key, index)


def _is_before(heap: Heap, key: float, index: int, position: int) -> bool:
    other = heap.keys[position]
    return (key < other) | ((key == other) & (index < heap.indexes[position]))  # with no jumps


def _put(heap: Heap, position: int, key: float, index: int) -> None:
    heap.keys[position], heap.indexes[position], heap.positions[index] = key, index, position
