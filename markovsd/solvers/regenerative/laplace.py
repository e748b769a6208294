"""Solve the renewal equations by their Laplace transform, and invert that numerically.

This is how the regenerative-point technique solves them. The inverse is a Fourier series: Abate and
Whitt (1995), "Numerical inversion of Laplace transforms of probability distributions", ORSA J.
Comput. 7. A smooth filter stands for their Euler summation, so that one series serves many times:
Boyd (1996), "The erfc-log filter and the asymptotics of the Euler and Vandeven sequence
accelerations". It converges slowly near a jump or a kink, and misses any cycle that is shorter than
its fastest term. The series cannot show that, so it has no error estimate of its own.
"""

import math

import numpy as np
from scipy import special

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd.solvers.numerics.quadrature import gauss
from markovsd.solvers.regenerative import kernel, periods
from markovsd.solvers.regenerative.kernel import Kernel
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards

NAME = "laplace"
DAMPING = 23.0  # A in the paper: the series is off by exp(-A), and magnifies rounding by exp(A / 2)
TERMS = 320  # of the series, which serves the times from half of its longest on
STEEPNESS = 12.0  # of the filter, which takes it to within rounding of 1 and 0 at its ends
REACH = 3.0  # times the longest time, beyond which the damping leaves nothing of the kernel
CELLS, NODES = 160, 20  # of the quadrature up to there, which resolve the fastest term
TAIL_SHARE = 1e-6  # as in `kernel.tabulated`


def solve(chain: ClockedChain, rewards: ClockedRewards, times: Floats, accumulate: bool) -> Floats:
    """Return time x reward."""
    split = periods.split(chain, rewards, joins_rates=True)
    states, rows = split.regeneration_states, np.flatnonzero(times)
    values = np.zeros((len(times), len(split.initial_reward)))
    if not accumulate:
        values[times == 0] = split.first_rates
    if len(rows):
        octaves = np.floor(np.log2(times.max() / times[rows]))
        products = len(set(octaves)) * TERMS * len(states) ** 2 * (CELLS * NODES + len(states))
        seconds = 4 * products * budget.SECONDS_PER_DENSE_PRODUCT
        budget.require_time(seconds, "the Laplace transforms are too large", "use method='auto'")
        table = kernel.tabulated(split, times[rows].min(), REACH * times.max(), TAIL_SHARE)
        for octave in set(octaves):
            chosen = rows[octaves == octave]
            terms = _series(table, split.start[states], times[chosen].max(), accumulate)
            values[chosen] = _summed(terms, times[chosen])
    return np.asarray(np.maximum(values + split.initial_reward * accumulate, 0.0))


def _series(table: Kernel, start: Floats, longest: float, accumulate: bool) -> Floats:
    """Return term x reward: the Fourier coefficients of the damped solution."""
    points = (DAMPING / 2 + 1j * math.pi * np.arange(TERMS)) / longest
    even = np.linspace(0, REACH * longest, CELLS + 1)
    cuts = np.union1d(even, table.edges[table.edges < even[-1]])
    positions, shares = gauss(NODES)
    ages = (cuts[:-1, None] + np.diff(cuts)[:, None] * positions).ravel()
    weights = np.exp(-np.outer(points, ages)) * (np.diff(cuts)[:, None] * shares).ravel()
    moves, earned = (
        np.tensordot(weights, table.read(part, ages, 0 * ages), 1)
        for part in (table.densities, table.rewards)
    )
    for atom in table.atoms:
        delay = np.exp(-points * atom.age)[:, None, None]
        moves, earned = moves + delay * atom.moves, earned + delay * atom.rewards
    transforms = start @ np.linalg.solve(np.eye(len(start)) - moves, earned)
    transforms[0] /= 2
    return np.asarray(transforms / points[:, None] ** accumulate / longest)


def _summed(terms: Floats, times: Floats) -> Floats:
    """Return the filtered series at some times."""
    counts = np.arange(TERMS)
    waves = np.exp(np.outer(times / times.max(), DAMPING / 2 + 1j * math.pi * counts))
    return np.asarray((waves * special.erfc(STEEPNESS * (counts / TERMS - 0.5)) / 2 @ terms).real)
