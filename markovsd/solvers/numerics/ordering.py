"""An elimination order that keeps the fill-in of a sparse matrix small."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from markovsd._common.arrays import Integers
from markovsd.solvers.numerics.rates import Rates

MAX_FRONT = 10_000  # states in a front, which becomes a dense block
BANDED_WORK = 200  # operations for each entry, up to which the banded order is good enough
TREE_ENTRIES = 5  # for each state, up to which the graph counts as nearly a tree
HUB_DEGREE, HUB_GROWTH = 20, 5  # a hub has over 20 + 5 sqrt(n) neighbours; a grid has far fewer


def elimination_order(rates: Rates, operations: float) -> Integers | None:
    """Return an order, or None if the fill-in would clearly cost more than `operations`."""
    pattern = sparse.csr_array(rates.columns.T, dtype=bool)
    pattern = pattern + pattern.T
    # States joined to very many others go last: they would mislead and slow both orderings.
    hub = np.diff(pattern.indptr) > HUB_DEGREE + HUB_GROWTH * np.sqrt(rates.size)
    hubs, others = np.flatnonzero(hub), np.flatnonzero(~hub)
    if len(others) == 0:
        return hubs
    pattern = pattern[others][:, others] + sparse.eye_array(len(others), dtype=bool)

    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    position = np.argsort(order)
    widths = position - np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
    if np.square(widths, dtype=float).sum() > BANDED_WORK * pattern.nnz:
        # A wide front ends as a dense block, unless the graph is nearly a tree.
        widest = min((300 * operations) ** (1 / 3), MAX_FRONT)
        if pattern.nnz > TREE_ENTRIES * len(others) and widths.max() > widest:
            return None
        order = _minimum_degree(pattern)
    return np.concatenate([others[order], hubs])


def _minimum_degree(pattern: sparse.csr_array) -> Integers:
    """Return SuperLU's minimum-degree order, from an incomplete factor that drops all entries."""
    size = pattern.shape[0]
    matrix = sparse.csc_array(pattern * 1e-9 + sparse.eye_array(size))
    factor = spilu(matrix, 1.0, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.argsort(factor.perm_c)
