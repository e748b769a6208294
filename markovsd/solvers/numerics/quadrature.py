"""Integrals of vectorised functions that may be singular at the ends of an interval."""

from collections.abc import Callable
from functools import cache

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import NEGLIGIBLE, Floats
from markovsd._common.progress import progress

SECONDS_PER_NODE = 2e-7
MAX_PANELS = 4_000_000  # limits the memory
NODES = 10  # in a panel
MAX_DEPTH = 60  # halvings, after which a panel is narrower than rounding
Integrand = Callable[[Floats], Floats]


def tanh_sinh(step: float, smallest: float) -> tuple[Floats, Floats, Floats]:
    """Return nodes on (0, 1), their distances from 1, and the logarithms of their weights.

    Takahasi and Mori (1974), "Double exponential formulas for numerical integration",
    Publ. RIMS 9. The nodes come as near to each end as `smallest`.
    """
    count = np.ceil(np.arcsinh(-np.log(smallest) / np.pi) / step)
    positions = step * np.arange(-count, count + 1)
    logit = np.pi * np.sinh(positions)
    log_left, log_right = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
    log_weights = np.log(step * np.pi * np.cosh(positions)) + log_left + log_right
    return np.exp(log_left), np.exp(log_right), log_weights


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def running_integral(
    function: Integrand, knots: Floats, tolerance: float, floor: float = 0.0
) -> tuple[Floats, float]:
    """Integrate non-negative quantities from the first knot to each, by adaptive Gauss rules.

    `function` maps times to an array of time x quantity. Returns knot x quantity, and the
    largest relative error. A panel is halved until that no longer changes it. An integral below
    the `floor` needs only the absolute accuracy of one of that size.
    """
    return _adapted(function, knots, tolerance, floor)[:2]


def integral(function: Integrand, knots: Floats, tolerance: float) -> tuple[Floats, float]:
    """Return the last row of `running_integral`, which alone is held to the tolerance."""
    totals, error, _ = _adapted(function, knots, tolerance, 0.0, slice(-1, None))
    return totals[-1], error


def adapted_rule(function: Integrand, knots: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return the final nodes and weights of `running_integral`, to reuse on similar functions."""
    edges, (nodes, weights) = np.unique(_adapted(function, knots, tolerance, 0.0)[2]), gauss(NODES)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def _adapted(
    function: Integrand, knots: Floats, tolerance: float, floor: float, rows: slice | None = None
) -> tuple[Floats, float, Floats]:
    """Return the integrals, their error or that of the last `rows`, and the panels' edges."""
    nodes, weights = gauss(NODES)

    def panels(lows: Floats, highs: Floats) -> Floats:
        points = lows[:, None] + (highs - lows)[:, None] * nodes
        budget.spend(points.size * SECONDS_PER_NODE, "quadrature")
        values = function(points.ravel()).reshape(*points.shape, -1)
        return np.asarray((highs - lows)[:, None] * np.einsum("pnq,n->pq", values, weights))

    lows, highs, intervals = knots[:-1], knots[1:], np.arange(1, len(knots))
    middles = (lows + highs) / 2  # the first two levels in one call, which may have a set-up cost
    levels = panels(np.concatenate([lows, lows, middles]), np.concatenate([highs, middles, highs]))
    whole, parts = np.split(levels, [len(lows)])
    sums, errors = np.zeros((2, len(knots), whole.shape[1]))
    edges = [knots[-1:]]
    panel_limit = min(MAX_PANELS, 4000 + 200 * len(knots))  # reached only by a noisy function
    with progress("quadrature") as report:
        for depth in range(MAX_DEPTH + 1):
            middles = (lows + highs) / 2
            lows, highs = np.append(lows, middles), np.append(middles, highs)
            parts = panels(lows, highs) if depth else parts
            halves = parts[: len(intervals)] + parts[len(intervals) :]
            change = np.abs(halves - whole)
            so_far = sums.copy()
            np.add.at(so_far, intervals, halves)
            share = np.maximum(so_far.cumsum(axis=0)[rows or intervals], floor) / (len(knots) + 100)
            done = np.all(change <= tolerance / 4 * np.maximum(halves, share) + NEGLIGIBLE, axis=1)
            done |= depth == MAX_DEPTH or len(lows) > panel_limit
            np.add.at(sums, intervals[done], halves[done])
            np.add.at(errors, intervals[done], change[done])
            edges.append(lows[np.tile(done, 2)])
            if done.all():
                break
            again = np.tile(~done, 2)
            lows, highs, whole = lows[again], highs[again], parts[again]
            intervals = np.tile(intervals[~done], 2)
            report(depth)
    totals = sums.cumsum(axis=0)
    shares = errors.cumsum(axis=0) / np.maximum(totals, floor + NEGLIGIBLE)
    return totals, float(np.max(shares[rows or slice(None)])), np.concatenate(edges)
