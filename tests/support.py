"""Comparisons with no absolute tolerance, models that many tests use, and mpmath references."""

from pathlib import Path

import mpmath
import networkx as nx
import numpy as np
import pytest

import markovsd as msd

ROOT = Path(__file__).parent.parent


def close(actual, expected, rtol=1e-11):
    __tracebackhide__ = True
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=0, equal_nan=False)


def shared(name):
    path = ROOT.parent / "shared" / "reference" / name
    if not path.exists():
        pytest.skip("the folder of third-party reference files is absent")
    return path


def graph_of(*transitions):
    return nx.MultiDiGraph(
        [(source, target, {"rate": rate}) for source, target, rate in transitions]
    )


def chain_of(*transitions, **settings):
    return msd.Chain(graph_of(*transitions), **settings)


def two_states(failure, repair, **settings):
    return chain_of(("up", "down", failure), ("down", "up", repair), down="down", **settings)


def bridge(blocks, kind=nx.Graph):
    edges = zip(["sa", "sb", "ab", "at", "bt"], blocks, strict=True)
    return msd.Network(kind([(*ends, {"block": block}) for ends, block in edges]), "s", "t")


def plant(n):
    units = [
        msd.Unit(f"u{i}", failure=1e-3 * (1 + i / 10), repair=0.05 * (1 + i % 5 / 2))
        for i in range(n)
    ]
    return msd.System(msd.KOutOfN(n - 3, units), crews=2)


def random_rates(seed):
    """Return an irreducible matrix of rates from 1e-9 to 1e4, with a zero diagonal."""
    random = np.random.default_rng(seed)
    size = random.integers(2, 8)
    present = (random.random((size, size)) < 0.35) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
    return 10 ** random.uniform(-9, 4, (size, size)) * (present & ~np.eye(size, dtype=bool))


def exact_generator(rates):
    matrix = mpmath.matrix(rates.tolist())
    for row in range(len(rates)):
        matrix[row, row] = -mpmath.fsum(rates[row])
    return matrix


def exact_probabilities(rates, time):
    with mpmath.workdps(150):
        return np.array(mpmath.expm(exact_generator(rates) * time).tolist()[0], dtype=float)


QUERIES = {
    "reach_by_time": msd.unreliability,
    "probability_at_time": msd.unavailability,
    "steady_state": msd.unavailability,
    "mean_time_to": lambda chain, _: msd.mttf(chain),
    "cumulative_reward": lambda chain, t: msd.accumulated_reward(chain, "reward", t),
}
