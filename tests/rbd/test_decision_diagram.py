"""The decision diagram by itself, against truth tables."""

from itertools import combinations, product
from random import Random

import numpy as np
import pytest

from markovsd.rbd.structure.bdd import FALSE, TRUE, Diagram
from markovsd.rbd.structure.large_diagram import LargeDiagram
from markovsd.rbd.structure.zdd import ZDD
from tests.support import close

ROWS = np.array(list(product([False, True], repeat=5))).T  # variable x row


def table(diagram, function):
    nodes = diagram.table(function)
    return nodes.probabilities(ROWS * 1.0, ~ROWS * 1.0)[nodes.root] == 1


def random_functions(seed, diagram=None):
    """Return a diagram, and some of its functions with their truth tables."""
    random, diagram = Random(seed), diagram or Diagram()
    known = [(diagram.node(n), row) for n, row in enumerate(ROWS)]
    for _ in range(25):
        functions, tables = zip(*random.choices(known, k=3), strict=True)
        known.append((diagram.ite(*functions), np.where(*tables)))
    return diagram, known


@pytest.mark.parametrize("seed", range(5))
def test_equal_functions_are_one_node(seed):
    diagram, known = random_functions(seed)
    assert all(np.array_equal(table(diagram, function), truth) for function, truth in known)
    assert len({function for function, _ in known}) == len({truth.tobytes() for _, truth in known})


@pytest.mark.parametrize("seed", range(5))
def test_quantifying(seed):
    diagram, known = random_functions(seed)
    for function, truth in known:
        low, high = np.tile(truth.reshape(2, 16), 2)  # with the first variable false, and true
        assert np.array_equal(table(diagram, diagram.exists(function, {0})), low | high)


@pytest.mark.parametrize("k", range(1, 6))
def test_a_threshold_and_its_minimal_sets(k):
    diagram = Diagram()
    root = diagram.at_least(k, [diagram.node(n) for n in range(5)])
    assert np.array_equal(table(diagram, root), ROWS.sum(axis=0) >= k)
    assert len(diagram.beneath([root])) == k * (6 - k)
    for value, size in (TRUE, k), (FALSE, 6 - k):
        assert ZDD(diagram.table(root), value).listed() == list(combinations(range(5), size))


@pytest.mark.parametrize("seed", range(5))
def test_the_large_diagram(seed):
    diagram, known = random_functions(seed, LargeDiagram(5))
    assert all(np.array_equal(table(diagram, function), truth) for function, truth in known)


@pytest.mark.parametrize("seed", range(20))
def test_influences_and_cut_sets_against_the_truth_table(seed):
    random, diagram = Random(seed), Diagram()
    known = [diagram.node(n) for n in range(5)]
    for _ in range(6):
        known.append(diagram.at_least(random.randint(1, 3), random.sample(known, 3)))
    nodes, works = diagram.table(known[-1]), table(diagram, known[-1])
    down = np.array([[10 ** random.uniform(-30, 0)] for _ in range(5)])
    weights = np.where(ROWS, 1 - down, down)
    critical, down_anyway = nodes.influences(1 - down, down)
    for n, row in enumerate(ROWS):
        others = np.delete(weights, n, axis=0).prod(axis=0)[row]
        close(critical[n, 0], others @ (works[row] & ~works[~row]))
        close(down_anyway[n, 0], others @ ~works[row])
    cuts = [set(np.flatnonzero(~row)) for row in ROWS.T[~works]]
    least = {tuple(sorted(cut)) for cut in cuts if not any(other < cut for other in cuts)}
    ranked = list(ZDD(nodes, FALSE).most_probable(down[:, 0]))
    assert {cut for _, cut in ranked} == least
    close([p for p, _ in ranked], sorted((down[[*cut]].prod() for cut in least), reverse=True))
