"""The stationary distribution by elimination without subtraction, for dense matrices.

Grassmann, Taksar and Heyman (1985), "Regenerative analysis and steady state distributions
for Markov chains", Oper. Res. 33. Each pivot is the sum of the rates that remain, never a
difference, so every probability comes out accurate relative to its own size.
"""

import numpy as np

from markovsd._common.arrays import Floats


def stationary(rates: Floats) -> Floats:
    """Solve an irreducible chain. Further axes of `rates`, if any, hold further chains."""
    size = len(rates)
    rates = rates / np.maximum(rates.max(axis=(0, 1)), 1e-300)
    pivots = np.ones(rates.shape[1:])
    for state in range(size - 1, 0, -1):
        pivots[state] = np.maximum(rates[state, :state].sum(axis=0), 1e-300)
        onward = rates[state, :state] / pivots[state]
        rates[:state, :state] += rates[:state, state, None] * onward
    probabilities = np.zeros_like(pivots)
    probabilities[0] = 1.0
    for state in range(1, size):
        inflow = (probabilities[:state] * rates[:state, state]).sum(axis=0)
        probabilities[state] = inflow / pivots[state]
        probabilities /= probabilities.sum(axis=0)  # each time, as the first may be very unlikely
    return probabilities
