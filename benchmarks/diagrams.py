"""Block diagrams without repair, compared with RePyability."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import surpyval
from repyability import NonRepairableRBD, StandbyModel
from scipy import special

import markovsd as msd
from benchmarks.timing import Row, run, versus, within_seconds


def rows() -> Iterator[Row]:
    yield _warm_standby()
    yield from _bridge()
    yield _series_parallel()
    yield _grid()


def _warm_standby() -> Row:
    def ours() -> float:
        lifetime, dormant = (msd.Weibull(shape=1.5, scale=scale) for scale in (1000, 2000))
        units = msd.Unit("unit", failure=lifetime, dormant=dormant).copies(2)
        return msd.reliability(msd.Standby(units), 1000)

    def peer() -> float:
        lifetimes = [surpyval.Weibull.from_params([1000, 1.5])] * 2
        return StandbyModel(lifetimes, dormancy_factor=0.5).sf(1000)

    expected = 0.70566855382907
    return versus("a warm Weibull standby", run(ours, expected), run(peer, expected), 20)


def _bridge() -> Iterator[Row]:
    times, terms = np.linspace(0, 4000, 1000), {2: 2, 3: 2, 4: -5, 5: 2}
    curve = sum(count * np.exp(-power * (times / 1230) ** 1.2) for power, count in terms.items())
    mttf = 1230 * special.gamma(1 + 1 / 1.2) * sum(c * p ** (-1 / 1.2) for p, c in terms.items())

    graph = msd.example("bridge").graph
    edges = [tuple(pair) for pair in ["sA", "sB", "AD", "BE", "AC", "CE", "Bc", "cD", "Dt", "Et"]]
    lifetimes = dict.fromkeys("ABCDE", surpyval.Weibull.from_params([1230, 1.2])) | {"c": "C"}

    ours, peer = msd.Network(graph, "in", "out"), NonRepairableRBD(edges, lifetimes)
    runs = run(lambda: msd.reliability(ours, times), curve), run(lambda: peer.sf(times), curve)
    yield versus("a Weibull bridge: 1,000 times", *runs, 1)
    runs = (
        run(lambda: msd.reliability(msd.Network(graph, "in", "out"), times), curve),
        run(lambda: NonRepairableRBD(edges, lifetimes).sf(times), curve),
    )
    yield versus("the same, with building the diagram", *runs, 1)
    yield versus("its MTTF", run(lambda: msd.mttf(ours), mttf), run(peer.mean, mttf), 1)


def _series_parallel() -> Row:
    times, scales = np.linspace(0, 500, 1000), 1000.0 + np.arange(1000).reshape(250, 4)
    down = -np.expm1(-((times[:, None, None] / scales) ** 1.5))

    def curve() -> np.ndarray:
        groups = (
            msd.Parallel(msd.Unit(f"u{s:g}", failure=msd.Weibull(shape=1.5, scale=s)) for s in row)
            for row in scales
        )
        return msd.reliability(msd.Series(groups), times)

    ours = run(curve, (1 - down.prod(axis=2)).prod(axis=1))
    return within_seconds("1,000 different units in series-parallel: 1,000 times", ours, 1)


def _grid() -> Row:
    graph = nx.grid_2d_graph(6, 6)
    for number, edge in enumerate(graph.edges):
        graph.edges[edge]["block"] = msd.Unit(f"link{number}", failure=1e-3 * (1 + number / 60))
    times = np.linspace(0, 1000, 1000)
    ours = run(lambda: msd.reliability(msd.Network(graph, (0, 0), (5, 5)), times))
    return within_seconds("a 6 x 6 grid of 60 different links: 1,000 times", ours, 1)
