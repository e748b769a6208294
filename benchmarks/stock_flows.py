"""An epidemic's stocks and flows, compared with PySD."""

import tempfile
from collections.abc import Iterator

import networkx as nx
import numpy as np
import pysd

import markovsd as msd
from benchmarks.timing import Row, Run, run, versus

TIMES = np.arange(3201) / 32
PEER_POINTS = 10  # PySD runs this many of the sweep's points, and its time is scaled up


def epidemic() -> msd.StockFlow:
    graph = nx.DiGraph()
    graph.add_node("susceptible", initial="population")
    graph.add_node("infectious", initial=5)
    graph.add_edge(
        "susceptible", "infectious", flow="susceptible * infectious / population * contact"
    )
    graph.add_edge("infectious", "recovered", flow="infectious / duration")
    parameters = {"population": 1000, "contact": 0.3, "duration": 5}
    return msd.StockFlow.from_graph(graph, parameters=parameters, until=100, dt=1 / 32)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        msd.save(epidemic(), path := f"{folder}/sir.xmile")
        model, peer = msd.load(path), pysd.read_xmile(path)

    def recovered(model: msd.StockFlow) -> float:
        return msd.solve(model, 100, method="euler")["recovered"]

    expected = peer.run()["recovered"].to_numpy()
    ours = run(
        lambda: msd.solve(model, TIMES, method="euler").to_frame()["recovered"].to_numpy(), expected
    )
    yield versus("SIR: 3,200 Euler steps", ours, run(peer.run), 20)
    contacts, stride = np.linspace(0.1, 1, 1000), 1000 // PEER_POINTS

    def loop() -> list[float]:
        outputs = {"return_columns": ["recovered"], "return_timestamps": [100]}
        return [
            peer.run({"contact": contact}, **outputs).iloc[0, 0] for contact in contacts[::stride]
        ]

    ours = run(
        lambda: msd.sweep(model, recovered, {"contact": contacts})["recovered"].to_numpy()[
            ::stride
        ],
        loop(),
    )
    yield versus("a 1,000-point sweep of it", ours, Run(stride * run(loop).seconds, None), 100)
