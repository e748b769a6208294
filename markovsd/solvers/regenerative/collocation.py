"""The Markov renewal equations on one panel of time, given their solution before it.

With V(t) the mean reward at t of a chain that regenerates at zero, by regeneration state,

    V(t) = g(t) + integral of k(u) V(t - u) du + sum of A V(t - a),

where g is the reward within the first period, k the density of its end, and A the probabilities
of a fixed time a. V is a polynomial on each panel, and meets the equations at the panel's start
and at its Radau points: Brunner (2004), "Collocation Methods for Volterra Integral and Related
Functional Differential Equations". That stays stable on panels far longer than a period.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.linalg import lapack

from markovsd._common import budget
from markovsd._common.arrays import Floats, Integers
from markovsd.solvers.numerics.quadrature import gauss
from markovsd.solvers.regenerative.kernel import TERMS, Kernel, basis, contracted

TASK = "the renewal equations"
NUDGE = 2e-12  # of the time: a panel's ends are read this far inside it, on their side of a jump
TAIL_SHARE = 1e-20  # of an integral, that its oldest ages may leave out
FEW_TERMS = 100  # up to which a dense matrix adds them more quickly than a sparse one
REFINEMENTS = 2  # of the linear solution, which make each entry accurate relative to itself
SECONDS_PER_PANEL, SECONDS_PER_SEGMENT, SECONDS_PER_MOMENT = 1.5e-3, 4e-6, 1e-8


@cache
def nodes() -> tuple[Floats, Floats]:
    """Return the collocation points from 0 to 1, and the matrix from values to coefficients."""
    radau = np.sort(legendre.legroots([0] * (TERMS - 2) + [-1, 1]))
    points = np.concatenate([[0.0], (radau[:-1] + 1) / 2, [1.0]])
    return points, np.asarray(np.linalg.inv(basis(points)), float)


def to_coefficients(values: Floats) -> Floats:
    """Return the Legendre coefficients, from the values at the collocation points."""
    return (nodes()[1] @ values.reshape(TERMS, -1)).reshape(values.shape)


class Panel(NamedTuple):
    """The solution on one panel."""

    values: Floats  # point x state x column
    noise: Floats  # state x column: how far the errors of the kernel's polynomials may shift them
    coupling: Floats  # state x state: the probability that a period ends within the panel's width


class History:
    """The solution so far: Legendre coefficients by panel, term, regeneration state and column.

    The last column is that of a reward of 1 in every state.
    """

    def __init__(self, kernel: Kernel, columns: int, follows_tails: bool) -> None:
        self.kernel, self.size = kernel, kernel.densities.shape[2]
        self.edges = np.zeros(1)
        self.firsts: list[Floats] = []  # the values at the start of each panel
        self._store = np.zeros((16, TERMS, self.size, columns))
        self._masses = np.abs(kernel.densities[:, 0]) * kernel.widths[:, None, None]
        self._usual_reach = _reach(self._masses, self._masses.sum(axis=0))
        self._follows_tails = follows_tails
        self._densities = np.moveaxis(kernel.densities, 2, 0).copy()
        self._last_terms = np.abs(self._densities[:, :, -2:]).max(axis=2)
        # The edges of the kernel's panels, without those that add nothing to the next panel.
        self.ages = kernel.edges[: self._usual_reach + 1]

    @property
    def coefficients(self) -> Floats:
        """The coefficients of the panels that are solved."""
        return self._store[: len(self.edges) - 1]

    def append(self, end: float, first: Floats, values: Floats) -> None:
        """Add a panel, from its first value and the values that later times are to see."""
        self.firsts.append(first)
        if len(self.edges) == len(self._store):
            self._store = np.concatenate([self._store, np.zeros_like(self._store)])
        self._store[len(self.edges) - 1] = to_coefficients(values)
        self.edges = np.append(self.edges, end)
        if self._follows_tails:  # long periods count once the solution has fallen far enough
            sizes = np.abs(self.coefficients[:, 0])
            largest_since = np.maximum.accumulate(sizes[::-1])[::-1]
            since = self.edges[1:-1].searchsorted(end - self.kernel.edges[1:])
            needed = _reach(self._masses @ largest_since[since], sizes[-1])
            self.ages = self.kernel.edges[: max(needed + 1, self._usual_reach) + 1]

    def points(self, end: float) -> tuple[Floats, Floats]:
        """Return the collocation points of the next panel, and the nudge of each to its inside."""
        start, sides = self.edges[-1], np.zeros(TERMS)
        sides[[0, -1]] = max(NUDGE * start, 1e-300), -NUDGE * end
        return start + (end - start) * nodes()[0], sides

    def solved(self, end: float, source: Floats) -> Panel:
        """Return the solution on the next panel, given g at its points."""
        times, sides = self.points(end)
        edges = np.append(self.edges, end)
        known, unknown, noise = self._integrals(times, edges)
        known += source
        for atom in self.kernel.atoms:
            earlier = times - atom.age
            panels = edges[1:-1].searchsorted(earlier + sides)
            if atom.age and self.firsts:  # however short, it leads back from this panel's start
                panels[0] = min(panels[0], len(self.firsts) - 1)
            positions = (earlier - edges[panels]) / (edges[panels + 1] - edges[panels])
            has_fired = earlier + sides > 0
            polynomials = basis(positions.clip(0.0, 1.0)) * has_fired[:, None]
            before = contracted(polynomials, self._store[panels])
            is_at_edge = has_fired[0] and abs(earlier[0] - edges[panels[0]]) <= sides[0]
            if is_at_edge and panels[0] < len(self.firsts):
                before[0] = self.firsts[panels[0]]  # which may be exactly zero
            known += atom.moves @ before
            if (here := has_fired & (panels == len(edges) - 2)).any():
                lagged = polynomials[here, None, None, :-1] * atom.age / (end - edges[-2])
                unknown[here, ..., 0] += atom.moves
                unknown[here, ..., 1:] += atom.moves[:, :, None] * lagged
        values = _solution(known, unknown[..., 0], unknown[..., 1:])
        return Panel(values, noise, np.abs(unknown[-1, ..., 0]))

    def _integrals(self, times: Floats, edges: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the integrals over the past, the moments over this panel, and the noise.

        The ages are cut into segments on which the kernel and the solution are each one polynomial.
        """
        ages, reach = self.ages, len(self.ages) - 1
        edges, past = self._merged(edges)
        points, lows, highs = _segments(times, ages, edges)
        middles, widths = (lows + highs) / 2, (highs - lows)[:, None]
        of_kernel = ages[1:-1].searchsorted(middles)
        of_past = edges[1:-1].searchsorted(times[points] - middles)
        positions, weights = gauss(TERMS)
        at = lows[:, None] + widths * positions
        in_kernel = (at - ages[of_kernel, None]) / self.kernel.widths[of_kernel, None]
        in_past = ((times[points] - edges[of_past])[:, None] - at) / np.diff(edges)[of_past, None]
        of_density, of_solution = basis(np.array([in_kernel, in_past.clip(0.0, 1.0)]))
        of_density *= (widths * weights)[..., None]
        of_density = of_density.swapaxes(1, 2)
        products = of_density @ (of_solution @ past[of_past])
        known, noise = self._of_past(_summed(products, points * reach + of_kernel, TERMS * reach))
        here = of_past == len(past) - 1
        lags = at[here, :, None] / (edges[-1] - edges[-2])
        lagged = np.concatenate([np.ones_like(lags), lags * of_solution[here, :, :-1]], axis=2)
        unknown = self._of_panel(of_density[here] @ lagged, points[here], of_kernel[here])
        budget.spend(len(points) * SECONDS_PER_SEGMENT + products.size * SECONDS_PER_MOMENT, TASK)
        return known, unknown, noise

    def _of_past(self, moments: Floats) -> tuple[Floats, Floats]:
        """Return the integrals and their noise, from V's moments by point and kernel's panel."""
        reach, columns = len(moments) // TERMS, self._store.shape[-1]
        by_age = moments.reshape(TERMS, -1, columns).swapaxes(0, 1).reshape(-1, TERMS * columns)
        known = self._densities[:, :reach].reshape(self.size, -1) @ by_age
        masses = np.abs(moments[:, 0]).reshape(TERMS, -1, columns)
        noise = self._last_terms[:, :reach].reshape(self.size, -1) @ masses
        return known.reshape(self.size, TERMS, -1).swapaxes(0, 1), noise.max(axis=0)

    def _of_panel(self, moments: Floats, points: Integers, of_kernel: Integers) -> Floats:
        """Return point x state x state x moment, from the segments that lie within this panel."""
        met = of_kernel.max(initial=0) + 1
        sums = _summed(moments, points * met + of_kernel, TERMS * met)
        by_term = sums.reshape(TERMS, -1, TERMS).swapaxes(1, 2).reshape(TERMS**2, -1)
        found = by_term @ self.kernel.densities[:met].reshape(met * TERMS, -1)
        return np.asarray(found.reshape(TERMS, TERMS, self.size, self.size).transpose(0, 2, 3, 1))

    def _merged(self, edges: Floats) -> tuple[Floats, Floats]:
        """Return the edges and coefficients of the past, as coarse as the next panel can take it.

        Past panels that meet just one panel of the kernel count only by their moments. So the one
        polynomial with the same moments stands for them exactly. The last panel is zero.
        """
        last = len(edges) - 1
        lows = (edges.searchsorted(edges[-2] - self.ages) - 1).clip(0, last)
        highs = edges.searchsorted(edges[-1] - self.ages).clip(0, last)
        recent = np.arange(lows[-1], last + 1)
        kept = recent[((recent[:, None] >= lows) & (recent[:, None] <= highs)).any(axis=1)]
        fine = self._store[lows[-1] : last].reshape(len(recent) - 1, TERMS, -1)
        if len(kept) == len(recent):
            return edges[kept], fine
        coarse, starts = edges[kept], edges[recent[:-1]]
        owners = coarse[1:-1].searchsorted(starts, "right")
        spans = np.diff(coarse)[owners, None]
        shares = np.diff(edges[recent])[:, None] / spans
        positions, weights = gauss(TERMS)
        polynomials = basis((starts - coarse[owners])[:, None] / spans + shares * positions)
        moments = polynomials.swapaxes(1, 2) @ (weights[:, None] * _at_gauss_nodes()) @ fine
        moments *= shares[..., None] * (2 * np.arange(TERMS) + 1)[:, None]
        return coarse, _summed(moments, owners, len(kept) - 1)


def _reach(terms: Floats, sizes: Floats) -> int:
    """Return how many of the first terms of some sums matter, beside their sizes."""
    rests = terms[::-1].cumsum(axis=0)[::-1]
    return max(int((rests > TAIL_SHARE * sizes).any(axis=(1, 2)).sum()), 1)


def _solution(known: Floats, masses: Floats, lagged: Floats) -> Floats:
    """Solve one panel's equations, in which V(t - u) is V(t) less u times a divided difference.

    By point, `masses` are the probabilities of a period that ends within the panel, and `lagged`
    their moments with u and each polynomial. The rest of the probability is never taken as a
    difference: it is what the last column, a reward of 1, knows. Otherwise the rounding of each
    period would add up over a panel that holds billions of them.
    """
    states = masses.shape[1]
    size, mean_lags = TERMS * states, lagged[..., 0].sum(axis=2)
    budget.spend(SECONDS_PER_PANEL + 2 * size**3 * budget.SECONDS_PER_DENSE_PRODUCT, TASK)
    visits = _visits(masses, known[..., -1] + mean_lags)  # the lags keep it near 1 in size
    slopes = (lagged @ _divided_differences()[:, None]).swapaxes(2, 3).reshape(size, size)
    slopes[np.diag_indices(size)] -= mean_lags.ravel()
    matrix = (visits @ slopes.reshape(TERMS, states, size)).reshape(size, size) + np.eye(size)
    factors, right = lapack.dgetrf(matrix)[:2], (visits @ known).reshape(size, -1)
    values = lapack.dgetrs(*factors, right)[0]
    for _ in range(REFINEMENTS):
        values += lapack.dgetrs(*factors, right - matrix @ values)[0]
    return np.asarray(values.reshape(known.shape))


def _visits(moves: Floats, leaks: Floats) -> Floats:
    """Return the inverse of I - moves by point, given its row sums, with no subtraction.

    This is Gauss-Jordan elimination with the pivots of Grassmann, Taksar and Heyman (1985).
    """
    states = moves.shape[1]
    rows = np.concatenate([moves, leaks[..., None], 0 * moves + np.eye(states)], axis=2)
    for state in range(states):
        rows[:, state, state] = 0.0
        rows[:, state] /= rows[:, state, : states + 1].sum(axis=1, keepdims=True)
        rows += rows[:, :, state, None] * rows[:, None, state]
        rows[:, :, state] = 0.0
    return rows[..., states + 1 :]


@cache
def _divided_differences() -> Floats:
    """Return point x term x value: the coefficients in y of (V(point) - V(y)) / (point - y)."""
    (points, of_values), ys = nodes(), gauss(TERMS)[0]
    differences = np.eye(TERMS)[:, None] - _at_gauss_nodes() @ of_values
    terms = np.linalg.solve(_at_gauss_nodes(), differences / (points[:, None] - ys)[..., None])
    return np.asarray(terms - terms.mean(axis=2, keepdims=True))[:, :-1]  # a constant has none


@cache
def _at_gauss_nodes() -> Floats:
    return basis(gauss(TERMS)[0])


def _segments(times: Floats, ages: Floats, edges: Floats) -> tuple[Integers, Floats, Floats]:
    """Return each segment's point, and its first and last age."""
    cuts = np.concatenate([ages + 0 * times[:, None], times[:, None] - edges], axis=1)
    cuts = cuts.clip(0.0, np.minimum(times, ages[-1])[:, None])
    cuts.sort()
    points, places = np.nonzero(cuts[:, 1:] - cuts[:, :-1] > 0)
    return points, cuts[points, places], cuts[points, places + 1]


def _summed(terms: Floats, cells: Integers, count: int) -> Floats:
    """Add up the terms of each cell. The cells are in order."""
    if len(cells) <= FEW_TERMS:
        adding = (cells == np.arange(count)[:, None]).astype(float)
        return np.tensordot(adding, terms, 1)
    pointers = cells.searchsorted(np.arange(count + 1))
    adding = sparse.csr_array(
        (np.ones(len(cells)), np.arange(len(cells)), pointers), (count, len(cells))
    )
    return np.asarray(adding @ terms.reshape(len(cells), math.prod(terms.shape[1:]))).reshape(
        count, *terms.shape[1:]
    )
