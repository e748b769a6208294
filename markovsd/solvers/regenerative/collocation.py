"""The Markov renewal equations on one panel of time, given their solution before it.

With V(t) the mean reward at t of a chain that regenerates at zero, by regeneration state,

    V(t) = g(t) + integral of k(u) V(t - u) du + sum of A V(t - a),

where g is the reward within the first period, k the density of its end, and A the probabilities
of a fixed time a. V is a polynomial on each panel, and meets the equations at the panel's start
and at its Radau points: Brunner (2004), "Collocation Methods for Volterra Integral and Related
Functional Differential Equations". That stays stable on panels far longer than a period.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from markovsd._common import budget
from markovsd._common.arrays import Floats, Integers
from markovsd.solvers.numerics.quadrature import gauss
from markovsd.solvers.regenerative.kernel import TERMS, Kernel, basis

NUDGE = 2e-12  # of the time: a panel's ends are read this far inside it, on their side of a jump
REFINEMENTS = 2  # of the linear solution, which make each entry accurate relative to itself
SECONDS_PER_PANEL, SECONDS_PER_SEGMENT = 1e-3, 4e-6


@cache
def nodes() -> tuple[Floats, Floats]:
    """Return the collocation points from 0 to 1, and the matrix from values to coefficients."""
    radau = np.sort(legendre.legroots([0] * (TERMS - 2) + [-1, 1]))
    points = np.concatenate([[0.0], (radau[:-1] + 1) / 2, [1.0]])
    return points, np.asarray(np.linalg.inv(basis(points)), float)


class History:
    """The solution so far: Legendre coefficients by panel, term, regeneration state and column."""

    def __init__(self, kernel: Kernel, columns: int, tail_share: float) -> None:
        self.kernel, self.size = kernel, kernel.densities.shape[2]
        self.edges = np.zeros(1)
        self._store = np.zeros((16, TERMS, self.size, columns))
        masses = np.abs(kernel.densities[:, 0]) * kernel.widths[:, None, None]
        beyond = masses[::-1].cumsum(axis=0)[::-1]
        # The panels of the kernel, without those in which every density has died away.
        self._reach = max(int((beyond > tail_share * beyond[0]).any(axis=(1, 2)).sum()), 1)
        self._densities = np.moveaxis(kernel.densities[: self._reach], 2, 0).copy()

    @property
    def coefficients(self) -> Floats:
        """The coefficients of the panels that are solved."""
        return self._store[: len(self.edges) - 1]

    def append(self, end: float, values: Floats) -> None:
        """Add a panel, from its values at the collocation points."""
        if len(self.edges) == len(self._store):
            self._store = np.concatenate([self._store, np.zeros_like(self._store)])
        self._store[len(self.edges) - 1] = np.tensordot(nodes()[1], values, 1)
        self.edges = np.append(self.edges, end)

    def points(self, end: float) -> tuple[Floats, Floats]:
        """Return the collocation points of the next panel, and the nudge of each to its inside."""
        start, sides = self.edges[-1], np.zeros(TERMS)
        sides[[0, -1]] = max(NUDGE * start, 1e-300), -NUDGE * end
        return start + (end - start) * nodes()[0], sides

    def solved(self, end: float, source: Floats) -> Floats:
        """Return point x state x column on the next panel, given g at its points."""
        times, sides = self.points(end)
        edges = np.append(self.edges, end)
        known, own = self._integrals(times, edges)
        known += source
        for atom in self.kernel.atoms:
            panels = np.searchsorted(edges, times - atom.age + sides) - 1
            reached = np.flatnonzero(panels >= 0)
            panels = np.minimum(panels[reached], len(edges) - 2)
            positions = (times[reached] - atom.age - edges[panels]) / (
                edges[panels + 1] - edges[panels]
            )
            polynomials = basis(np.clip(positions, 0.0, 1.0))
            known[reached] += atom.moves @ np.einsum(
                "nb,nbjq->njq", polynomials, self._store[panels]
            )
            here = panels == len(edges) - 2
            own[reached[here]] += np.einsum("ij,nb->nijb", atom.moves, polynomials[here])
        size = TERMS * self.size
        matrix = np.eye(size) - (own @ nodes()[1]).swapaxes(2, 3).reshape(size, size)
        budget.spend(
            SECONDS_PER_PANEL + size**3 * budget.SECONDS_PER_DENSE_PRODUCT, "the renewal equations"
        )
        factors, right = linalg.lu_factor(matrix, check_finite=False), known.reshape(size, -1)
        values = linalg.lu_solve(factors, right, check_finite=False)
        for _ in range(REFINEMENTS):
            values += linalg.lu_solve(factors, right - matrix @ values, check_finite=False)
        return np.asarray(values.reshape(known.shape))

    def _integrals(self, times: Floats, edges: Floats) -> tuple[Floats, Floats]:
        """Return the integrals over the past, and point x state x state x term over the panel.

        The ages are cut into segments on which the kernel and the solution are each one polynomial.
        """
        kernel, reach, current = self.kernel, self._reach, len(edges) - 2
        points, lows, highs = _segments(times, kernel.edges[: reach + 1], edges)
        middles, widths = (lows + highs) / 2, highs - lows
        of_kernel = np.minimum(np.searchsorted(kernel.edges, middles) - 1, reach - 1)
        of_past = np.clip(np.searchsorted(edges, times[points] - middles) - 1, 0, current)
        positions, weights = gauss(TERMS)
        ages = lows[:, None] + widths[:, None] * positions
        in_kernel = (ages - kernel.edges[of_kernel, None]) / kernel.widths[of_kernel, None]
        elapsed = (times[points] - edges[of_past])[:, None] - ages
        in_past = np.clip(elapsed / np.diff(edges)[of_past, None], 0.0, 1.0)
        weighted = basis(in_kernel) * (widths[:, None] * weights)[..., None]
        products = weighted.swapaxes(1, 2) @ basis(in_past)  # segment x kernel's term x V's term
        cells, here = points * reach + of_kernel, of_past == current

        past = self._store[of_past[~here]].reshape(-1, TERMS, self._store[0, 0].size)
        moments = _summed(products[~here] @ past, cells[~here], TERMS * reach)
        moments = moments.reshape(TERMS, -1, self._store.shape[-1])
        known = self._densities.reshape(self.size, -1) @ moments
        on_panel = _summed(products[here], cells[here], TERMS * reach).reshape(TERMS, -1, TERMS)
        own = np.tensordot(on_panel, self._densities.reshape(self.size, -1, self.size), (1, 1))
        work = len(points) * SECONDS_PER_SEGMENT + moments.size * (self.size + TERMS) * 1e-10
        budget.spend(work, "the renewal equations")
        return known, np.ascontiguousarray(np.moveaxis(own, 1, 3))


def _segments(times: Floats, ages: Floats, edges: Floats) -> tuple[Integers, Floats, Floats]:
    """Return each segment's point, and its first and last age."""
    recent = edges[max(np.searchsorted(edges, times[0] - ages[-1]) - 1, 0) :]
    cuts = np.hstack([np.broadcast_to(ages, (len(times), len(ages))), times[:, None] - recent])
    cuts = np.sort(np.clip(cuts, 0.0, np.minimum(times, ages[-1])[:, None]), axis=1)
    points, places = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    return points, cuts[points, places], cuts[points, places + 1]


def _summed(terms: Floats, cells: Integers, count: int) -> Floats:
    """Add up the terms of each cell. The cells are in order."""
    sums = np.zeros((count, *terms.shape[1:]))
    if len(cells):
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        sums[cells[firsts]] = np.add.reduceat(terms, firsts)
    return sums
