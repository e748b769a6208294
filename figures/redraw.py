"""Redraw the figures of the README and the docs: ``python figures/redraw.py [FOLDER]``."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import pyplot

import markovsd as msd


def fleet() -> msd.StockFlow:
    graph = nx.DiGraph()
    graph.add_edge("running", "failed", rate="lam", name="failures")
    graph.add_edge("failed", "running", flow="mu * busy", name="repairs")
    parameters = {"lam": 1e-3, "mu": 0.02, "crews": 2}
    return msd.StockFlow.from_graph(
        graph, parameters=parameters, auxiliaries={"busy": "min(failed, crews)"}
    )


def figures() -> Iterator[tuple[str, Any]]:
    chain = msd.example("standby-generator")
    _, (left, right) = pyplot.subplots(
        1, 2, figsize=(10, 4.2), width_ratios=(2, 3), layout="constrained"
    )
    msd.draw(chain, left)
    yield "overview", msd.compare(chain, np.linspace(0, 30, 121), dt=0.25).plot(ax=right)
    yield "stock-flow", msd.draw(msd.stock_flow(chain))
    yield "fleet", msd.draw(fleet())
    yield "convergence", msd.convergence(chain, range(0, 31, 5)).plot(error=1e-4)
    yield "blocks", msd.draw(msd.example("pump-station"))
    yield "converted", msd.draw(msd.to_markov(msd.example("standby-blocks"), absorbing=True))
    yield "gas-plant", msd.draw(msd.example("gas-plant"))
    yield "layers", msd.draw(msd.to_markov(msd.example("pump-station")))
    yield "saw-tooth", msd.plot_pfd(msd.example("safety-function"), 4 * 8760)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    for name, ax in figures():
        ax.figure.savefig(folder / f"{name}.png", dpi=110, metadata={"Software": None})
