"""The standby generator, compared with scipy used directly."""

from collections.abc import Iterator
from functools import partial

import mpmath
import numpy as np
from scipy import linalg
from scipy.integrate import solve_ivp

import markovsd as msd
from benchmarks.timing import Row, run, versus

CHAIN = msd.example("standby-generator")
TIMES = np.linspace(0, 554.25, 1001)


def generator(lam1: float = 0.01, mu: float = 0.1) -> np.ndarray:
    return np.array(
        [
            [-lam1 - 0.001, lam1, 0.001, 0],
            [mu, -mu - 0.1, 0, 0.1],
            [0, 0, -lam1, lam1],
            [0, 0, 0, 0],
        ]
    )


def rows() -> Iterator[Row]:
    yield from _curve()
    yield _sweep()


def _curve() -> Iterator[Row]:
    flows, graph = generator().T.copy(), CHAIN.graph

    def lsoda() -> np.ndarray:
        options = {"rtol": 1e-10, "atol": 1e-14, "jac": lambda t, p: flows}
        span = 0, TIMES[-1]
        return solve_ivp(lambda t, p: flows @ p, span, [1, 0, 0, 0], "LSODA", TIMES, **options).y.T

    def from_the_graph() -> np.ndarray:
        chain = msd.Chain(graph, initial="S1", down="S4", parameters=CHAIN.parameters)
        return msd.solve(chain, TIMES).probabilities

    with mpmath.workdps(40):
        exact = mpmath.matrix(generator().tolist())
        expected = np.array([mpmath.expm(exact * t).tolist()[0] for t in TIMES[100::100]], float)
    peer = run(lambda: lsoda()[100::100], expected)
    ours = run(lambda: msd.solve(CHAIN, TIMES).probabilities[100::100], expected)
    yield versus("1,001 times, against LSODA at rtol 1e-10", ours, peer, 10)
    ours = run(lambda: from_the_graph()[100::100], expected)
    yield versus("the same, with building the chain", ours, peer, 3)


def _sweep() -> Row:
    grid = {"lam1": np.geomspace(1e-3, 0.1, 100), "mu": np.geomspace(0.01, 1, 100)}
    points = [(lam1, mu) for lam1 in grid["lam1"] for mu in grid["mu"]]

    def loop() -> list[float]:
        return [linalg.expm(generator(*point) * 30)[0, :3].sum() for point in points]

    with mpmath.workdps(40):
        exact = (mpmath.expm(mpmath.matrix(generator(*p).tolist()) * 30) for p in points[::501])
        expected = [float(1 - matrix[0, 3]) for matrix in exact]
    sweep = partial(msd.sweep, CHAIN, msd.reliability, grid, t=30)
    ours = run(lambda: sweep()["reliability"].to_numpy()[::501], expected)
    peer = run(lambda: loop()[::501], expected)
    return versus("a 10,000-point sweep, against a loop over `expm`", ours, peer, 50)
