"""Reachability and strongly connected components of a chain's states."""

import numpy as np
from scipy import sparse

from markovsd._common.arrays import Integers, Mask
from markovsd.solvers.numerics.rates import Rates

MANY_ENTRIES = 100_000  # from which the compiled test for irreducibility repays loading numba


def _transitive_closure(rates: Rates) -> Mask:
    reaches = (rates.matrix > 0) + np.eye(rates.size)
    for _ in range((rates.size - 1).bit_length()):
        reaches = np.sign(reaches @ reaches)
    return np.asarray(reaches > 0)


def reachable(rates: Rates, start: Mask) -> Mask:
    """Return the states that can be reached from any of `start`, which are among them."""
    if rates.small:
        return np.asarray(start @ _transitive_closure(rates))
    from scipy.sparse.csgraph import breadth_first_order

    # An extra last state leads to every start, so that one search serves them all.
    rows, starts = rates.matrix.tocsr(), np.flatnonzero(start).astype(np.int32)
    pointers = np.append(rows.indptr, rows.nnz + len(starts)).astype(np.int32)
    indices = np.concatenate([rows.indices, starts])
    shape = (rates.size + 1,) * 2
    graph = sparse.csr_array((np.ones(len(indices)), indices, pointers), shape=shape)
    found = np.zeros(rates.size + 1, dtype=bool)
    found[breadth_first_order(graph, rates.size, return_predecessors=False)] = True
    return found[:-1]


def components(rates: Rates) -> tuple[Integers, Mask]:
    """Return each state's strongly connected component, and whether that component is closed."""
    if rates.small:
        reaches = _transitive_closure(rates)
        return (reaches & reaches.T).argmax(axis=1), np.asarray((reaches <= reaches.T).all(axis=1))
    if rates.entries > MANY_ENTRIES:
        from markovsd.solvers.numerics import kernels

        # In the order of exploration, one pass shows that all states lead to the first and back.
        if kernels.is_irreducible_in_order(kernels.unsigned(rates.columns)):
            return np.zeros(rates.size, dtype=np.int32), np.ones(rates.size, dtype=bool)
    from scipy.sparse.csgraph import connected_components

    count, component = connected_components(rates.matrix.T, connection="strong")
    closed = np.ones(count, dtype=bool)
    if count > 1:
        sources, targets, _ = rates.arcs()
        closed[component[sources[component[sources] != component[targets]]]] = False
    return component, closed[component]
