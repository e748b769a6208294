"""The decision diagram by itself, against truth tables."""

from itertools import combinations, product
from random import Random

import numpy as np
import pytest

from markovsd.rbd.structure.bdd import FALSE, TRUE, Diagram

ROWS = np.array(list(product([False, True], repeat=5))).T  # variable x row


def table(diagram, function):
    return diagram.probability(function, ROWS * 1.0, ~ROWS * 1.0) == 1


def random_functions(seed):
    """Return a diagram, and some of its functions with their truth tables."""
    random, diagram = Random(seed), Diagram()
    known = [(diagram.node(n), row) for n, row in enumerate(ROWS)]
    for _ in range(25):
        functions, tables = zip(*random.choices(known, k=3), strict=True)
        known.append((diagram.ite(*functions), np.where(*tables)))
    return diagram, known


@pytest.mark.parametrize("seed", range(5))
def test_equal_functions_are_one_node(seed):
    diagram, known = random_functions(seed)
    assert all(np.array_equal(table(diagram, function), own) for function, own in known)
    assert len({function for function, _ in known}) == len({own.tobytes() for _, own in known})


@pytest.mark.parametrize("seed", range(5))
def test_restricting_and_quantifying(seed):
    diagram, known = random_functions(seed)
    for function, own in known:
        low, high = np.tile(own.reshape(2, 16), 2)  # with the first variable false, and true
        assert np.array_equal(table(diagram, diagram.restrict(function, 0, True)), high)
        assert np.array_equal(table(diagram, diagram.exists(function, {0})), low | high)


@pytest.mark.parametrize("k", range(1, 6))
def test_a_threshold_and_its_minimal_sets(k):
    diagram = Diagram()
    root = diagram.at_least(k, [diagram.node(n) for n in range(5)])
    assert np.array_equal(table(diagram, root), ROWS.sum(axis=0) >= k)
    assert len(diagram.beneath([root])) == k * (6 - k)
    for value, size in (TRUE, k), (FALSE, 6 - k):
        assert set(diagram.minimal_sets(root, value)) == set(
            map(frozenset, combinations(range(5), size))
        )
