import networkx as nx

import markovsd as msd


def fleet(size=80, crews=2, **settings):
    graph = nx.DiGraph()
    graph.add_node("running", initial=size)
    graph.add_edge("running", "failed", rate="lam")
    graph.add_edge("failed", "running", flow="mu * busy", name="repairs")
    return msd.StockFlow.from_graph(
        graph,
        parameters={"lam": 1e-3, "mu": 0.02, "crews": crews},
        auxiliaries={"busy": "min(failed, crews)"},
        **settings,
    )


def tanks(flows, initial=None, non_negative=(), **settings):
    """Return stocks that each have one net inflow."""
    graph = nx.DiGraph()
    graph.add_node("outside", cloud=True)
    for name, flow in flows.items():
        graph.add_node(
            name, initial=(initial or {}).get(name, 0), non_negative=name in non_negative
        )
        graph.add_edge("outside", name, flow=flow)
    return msd.StockFlow.from_graph(graph, **settings)
