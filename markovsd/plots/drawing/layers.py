"""Where a chain's states go on a page: in rows, by the number of failures."""

import math
from collections.abc import Sequence

import numpy as np

from markovsd._common.arrays import Floats

MAX_IN_ROW, MAX_ROWS = 14, 12
ROW_HEIGHT, WIDEST = 90.0, 130.0  # at most, between the centres of neighbours


def arranged(
    layers: Sequence[int], links: Sequence[tuple[int, int]], width: float, height: float
) -> Floats:
    """Return each state's centre. Too many rows go down one panel and up the next."""
    rows = []
    for layer in _ordered(layers, links):
        count = math.ceil(len(layer) / MAX_IN_ROW)
        rows += [(layer[first::count], first / count) for first in range(count)]
    row_length = max(len(row) for row, _ in rows)
    panels = min(math.ceil(len(rows) / MAX_ROWS), max(1, MAX_IN_ROW // row_length))
    down = math.ceil(len(rows) / panels)
    step, room = min(max(height / down, 26.0), ROW_HEIGHT), min(width / panels, WIDEST * row_length)
    centres = np.zeros((len(layers), 2))
    for number, (row, shift) in enumerate(rows):
        panel, place = divmod(number, down)
        apart = min(room / len(row), WIDEST)
        offsets = (np.arange(len(row)) - (len(row) - 1) / 2 + shift) * apart
        centres[row, 0] = (panel + 0.5) * room + offsets
        centres[row, 1] = step * (place if panel % 2 else down - 1 - place)
    return centres


def _ordered(layers: Sequence[int], links: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Sort each layer by the mean place of its neighbours, so that few arcs cross.

    Sugiyama, Tagawa and Toda (1981), "Methods for visual understanding of hierarchical system
    structures", IEEE Trans. Syst. Man Cybern. 11.
    """
    rows = [np.flatnonzero(np.equal(layers, layer)).tolist() for layer in sorted(set(layers))]
    neighbours: list[list[int]] = [[] for _ in layers]
    for tail, head in links:
        neighbours[tail].append(head)
        neighbours[head].append(tail)
    places: dict[int, float] = {}

    def mean_place(state: int) -> float:
        known = [places[other] for other in neighbours[state] if other in places]
        return float(np.mean(known)) if known else 0.5

    for row in [*rows, *rows[::-1], *rows]:
        row.sort(key=mean_place)
        places |= {state: (place + 0.5) / len(row) for place, state in enumerate(row)}
    return rows
