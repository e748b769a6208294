"""The matrix exponential of many small chains at once, which never subtracts, as in `expm`.

With the chains on the last axis, numpy's loops run along the long side. The series is summed as by
Paterson and Stockmeyer (1973), "On the number of nonscalar multiplications necessary to evaluate
polynomials", SIAM J. Comput. 2. Rows of absorbing states are known, and not stored.
"""

import math

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.solvers.transient.expm import MAX_MEAN_JUMPS, TERMS

STRIDE = 4  # terms of the series that are summed with no product
ON_VECTORS = 2  # final squarings that are replaced by cheaper products with the start vector


def probabilities(rates: Floats, start: Floats, time: float) -> Floats:
    """Return P(time) as state x chain. `rates` is source x target x chain, for the first states.

    The states beyond its rows are absorbing.
    """
    transient, exits = np.arange(len(rates)), rates.sum(axis=1)
    uniformization_rate = float(exits.max(initial=0.0)) or 1.0
    halvings = max(0, math.frexp(uniformization_rate * time / MAX_MEAN_JUMPS)[1])
    jumps = rates / uniformization_rate
    jumps[transient, transient] = (uniformization_rate - exits) / uniformization_rate
    moves = _series(jumps, uniformization_rate * math.ldexp(time, -halvings))
    for done in range(halvings - ON_VECTORS):
        moves = _multiply(moves, moves)
        if done % 4 == 3:  # before rounding has grown
            moves /= moves.sum(axis=1, keepdims=True)
    row = np.broadcast_to(start[None, :, None], (1, *rates.shape[1:]))
    for _ in range(2 ** min(halvings, ON_VECTORS)):
        row = _multiply(row, moves)
    return np.asarray(row[0] / row[0].sum(axis=0))


def _multiply(first: Floats, second: Floats) -> Floats:
    transient = len(second)
    product: Floats = np.einsum("ijc,jkc->ikc", first[:, :transient], second)
    product[:, transient:] += first[:, transient:]
    return product


def _series(jumps: Floats, expected: float) -> Floats:
    """Return the mean of the powers of a stochastic matrix, over a Poisson count."""
    blocks = math.ceil((TERMS + len(jumps)) / STRIDE)
    ratios = expected / np.arange(1, blocks * STRIDE)
    weights = np.cumprod([math.exp(-expected), *ratios]).reshape(blocks, STRIDE)
    powers = np.empty((STRIDE, *jumps.shape))
    powers[0], powers[1] = np.eye(*jumps.shape[:2])[..., None], jumps
    for power in range(2, STRIDE):
        powers[power] = _multiply(powers[power - 1], jumps)
    stride, total = _multiply(powers[-1], jumps), np.einsum("p,pijc->ijc", weights[-1], powers)
    for block_weights in weights[-2::-1]:  # Horner's rule
        total = _multiply(total, stride)
        total += np.einsum("p,pijc->ijc", block_weights, powers)
    return np.asarray(total)
