"""The ways to fill one subsystem with units, with the resources and the unreliability of each."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import SolverError
from markovsd.rbd.structure.levels import meets
from markovsd.solvers.numerics.curve import Curve

MOST_CELLS = 20_000_000  # mixes times types and demand levels, to limit the memory
CERTAIN_FAILURE = 800.0  # a finite cumulative hazard whose reliability underflows to zero


@dataclass(frozen=True)
class Types:
    """A subsystem's unit types. `uses` is type x resource."""

    up: Floats
    down: Floats
    capacities: Floats
    uses: Floats


def choices(types: Types, levels: Floats, max_units: int, mixing: bool) -> tuple[Integers, Floats]:
    """Return each choice's counts and criteria: resources, then each level's cumulative hazard."""
    counts = _counts(len(types.up), max_units, mixing, len(levels))
    enough = meets((counts @ types.capacities)[:, None], levels)
    probabilities = np.stack([enough, ~enough], axis=1).astype(float)
    row_of = {row: number for number, row in enumerate(map(bytes, counts))}
    # Counts of units that work become counts of units installed, one type at a time.
    for kind, (up, down) in enumerate(zip(types.up, types.down, strict=True)):
        fewer = counts.copy()
        fewer[:, kind] -= fewer[:, kind] > 0
        one_fewer = np.array([row_of[row] for row in map(bytes, fewer)])
        installed, rows = counts[:, kind], np.arange(len(counts))
        mixed = np.zeros_like(probabilities)
        for failed in range(max_units + 1):
            working = np.maximum(installed - failed, 0)
            weight = special.comb(installed, failed) * down**failed * up**working
            mixed += weight[:, None, None] * probabilities[rows]
            rows = one_fewer[rows]
        probabilities = mixed
    curve = Curve.from_probabilities(probabilities[:, 0], probabilities[:, 1], np.zeros(1))
    cumulative_hazards = np.minimum(curve.cumulative_hazard, CERTAIN_FAILURE)
    return counts[1:], np.hstack([counts @ types.uses, cumulative_hazards])[1:]


def _counts(kinds: int, max_units: int, mixing: bool, levels: int) -> Integers:
    """Return the counts of each type, starting with none at all."""
    if not mixing:
        single = np.kron(np.eye(kinds), np.arange(1, max_units + 1)[:, None])
        return np.vstack([np.zeros(kinds), single]).astype(np.int32)
    if (mixes := math.comb(kinds + max_units, kinds)) * (kinds + levels) > MOST_CELLS:
        raise SolverError(
            f"{kinds} types give {mixes:,} mixes; lower max_units, or list fewer types"
        )
    positions = combinations_with_replacement(range(max_units + 1), kinds)
    cuts = np.array(list(positions), dtype=np.int32)
    return np.diff(cuts, axis=1, prepend=np.int32(0))
