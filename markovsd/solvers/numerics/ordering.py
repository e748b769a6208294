"""An order of elimination that keeps a sparse matrix sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from markovsd._common.arrays import Integers
from markovsd.solvers.numerics.rates import Rates

WIDEST = 10_000  # states in a front


def elimination_order(rates: Rates, operations: float) -> Integers | None:
    """Return an order, or None where fill-in would plainly cost more than `operations`."""
    pattern = sparse.csr_array(rates.columns.T, dtype=bool)
    pattern = pattern + pattern.T
    # States joined to very many others go last: they would mislead and slow both orderings.
    hub = np.diff(pattern.indptr) > 20 + 5 * np.sqrt(rates.size)
    hubs, others = np.flatnonzero(hub), np.flatnonzero(~hub)
    if len(others) == 0:
        return hubs
    pattern = pattern[others][:, others] + sparse.eye_array(len(others), dtype=bool)

    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    position = np.argsort(order)
    widths = position - np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
    if np.square(widths, dtype=float).sum() > 200 * pattern.nnz:
        # A wide front ends as a dense block, unless the graph is nearly a tree.
        widest = min((300 * operations) ** (1 / 3), WIDEST)
        if pattern.nnz > 5 * len(others) and widths.max() > widest:
            return None
        order = _minimum_degree(pattern)
    return np.concatenate([others[order], hubs])


def _minimum_degree(pattern: sparse.csr_array) -> Integers:
    """Return SuperLU's order, which scipy gives only with a factor: so ask for an empty one."""
    size = pattern.shape[0]
    matrix = sparse.csc_array(pattern * 1e-9 + sparse.eye_array(size))
    factor = spilu(matrix, 1.0, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.argsort(factor.perm_c)
