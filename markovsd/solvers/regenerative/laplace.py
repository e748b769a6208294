"""Solve the renewal equations by their Laplace transform, and invert that numerically.

This is how the regenerative-point technique solves them. Abate and Whitt (1995), "Numerical
inversion of Laplace transforms of probability distributions", ORSA J. Comput. 7: a Fourier series
with Euler summation. It converges slowly near a jump or a kink, where it says so by its error.
"""

import math

import numpy as np
from scipy import special

from markovsd._common import budget
from markovsd._common.arrays import EPSILON, Floats
from markovsd.solvers.numerics.quadrature import gauss
from markovsd.solvers.regenerative import kernel, periods
from markovsd.solvers.regenerative.kernel import Kernel
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards
from markovsd.solvers.transient.problem import Answer

NAME = "laplace"
DAMPING = 23.0  # A in the paper: the series is off by exp(-A), and magnifies rounding by exp(A / 2)
TERMS, AVERAGED = 200, 30  # of the series, and the partial sums in Euler's mean
REACH = 3.0  # times the time, beyond which the damping leaves nothing of the kernel
CELLS, NODES = 120, 20  # of the quadrature up to there, which resolve the fastest term
SAFETY = 10.0  # on the change from half as many terms
TAIL_SHARE = 1e-6  # as in `kernel.tabulated`


def solve(chain: ClockedChain, rewards: ClockedRewards, times: Floats, accumulate: bool) -> Answer:
    """Return time x reward."""
    split = periods.split(chain, rewards, joins_rates=True)
    states, positive = split.regeneration_states, times[times > 0]
    seconds = len(positive) * TERMS * len(states) ** 2 * (CELLS * NODES + len(states))
    work = 8 * seconds * budget.SECONDS_PER_DENSE_PRODUCT
    budget.require_time(work, "the Laplace transforms are too large", "use method='auto'")
    values, errors = np.zeros((2, len(times), len(split.initial_reward)))
    if not accumulate:
        values[times == 0] = sum(split.start[p.states] @ p.reward_rates for p in split.parts)
    if len(positive):
        table = kernel.tabulated(split, positive.min(), REACH * positive.max(), TAIL_SHARE)
        for row in np.flatnonzero(times).tolist():
            values[row], errors[row] = _inverted(table, split.start[states], times[row], accumulate)
    return Answer.within(values + split.initial_reward * accumulate, NAME, errors)


def _inverted(table: Kernel, start: Floats, time: float, accumulate: bool) -> tuple[Floats, Floats]:
    """Return the rewards at one time, and their errors."""
    counts = np.arange(TERMS + AVERAGED + 1)
    points = (DAMPING / 2 + 1j * math.pi * counts) / time
    cuts = np.union1d(
        np.linspace(0, REACH * time, CELLS + 1), table.edges[table.edges < REACH * time]
    )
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
    transforms /= points[:, None] ** accumulate
    terms = transforms.real * ((-1.0) ** counts * math.exp(DAMPING / 2) / time)[:, None]
    sums = terms.cumsum(axis=0) - terms[0] / 2
    mean = special.binom(AVERAGED, np.arange(AVERAGED + 1)) / 2**AVERAGED
    value, *rough = (mean @ sums[n : n + AVERAGED + 1] for n in (TERMS, TERMS // 2, TERMS // 3))
    floor = math.exp(-DAMPING) * REACH * np.abs(value) + 100 * EPSILON * np.abs(terms).max(axis=0)
    return value, SAFETY * (np.abs(value - rough).max(axis=0) + floor)
