import pickle
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import markovsd as msd
from tests.support import chain_of, close, graph_of, two_states


def test_parallel_edges_add_and_loops_change_nothing():
    chain = chain_of(("a", "b", 1), ("a", "b", "2*λ1"), ("a", "a", 9), parameters={"λ1": 0.25})
    assert chain.generator.toarray().tolist() == [[-1.5, 1.5], [0, 0]]
    assert (chain.down, chain.initial.tolist()) == (("b",), [1, 0])


def test_any_hashable_is_a_state():
    chain = chain_of(((1, 1), (1, 0), 2), ((1, 0), frozenset(), 1), labels={"hurt": [(1, 0)]})
    solution = msd.solve(chain, 1)
    close([solution[1, 1], solution["hurt"]], [np.exp(-2), 2 * (np.exp(-1) - np.exp(-2))])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*lambda", 6),
        ("1/lambda", 1 / 3),
        ("-2^2 + 5", 1),
        ("2**3**2", 512),
        ("max(1, lambda, 2)", 3),
        ("8/4/2", 1),
    ],
)
def test_expressions(text, value):
    close(chain_of(("a", "b", text), parameters={"lambda": 3}).generator[0, 1], value)


@pytest.mark.parametrize(
    "rate",
    [
        -1,
        float("nan"),
        float("inf"),
        None,
        True,
        "1/0",
        "2 +",
        "",
        "x.y",
        "__import__('os')",
        "9^9^9^9",
        "(" * 99 + "1" + ")" * 99,
        "1+" * 9000 + "1",
    ],
    ids=lambda rate: str(rate)[:12],
)
def test_a_bad_rate_names_its_edge(rate):
    with pytest.raises(msd.ModelError, match="edge 'a' -> 'b'"):
        chain_of(("a", "b", rate))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: msd.Chain(nx.DiGraph([("a", "b", {"rte": 1})])), "edge 'a' -> 'b'.*'rate'.*'rte'"),
        (lambda: msd.Chain(nx.Graph([("a", "b", {"rate": 1})])), "undirected"),
        (lambda: two_states("lamda", 1, parameters={"lambda": 1}), "did you mean 'lambda'"),
        (lambda: two_states(1, 1, initial="upp"), "did you mean 'up'"),
        (lambda: two_states(1, 1, initial={"up": 0.5}), "sum to 0.5"),
        (lambda: msd.Chain.from_generator([[-1, 2], [1, -2]]), "transpose"),
        (lambda: msd.Chain.from_generator([[-1, 2], [0, 0]], states="ab"), "state 'a'"),
        (lambda: msd.solve(two_states(1, 1), [1, -1]), "not negative"),
        (lambda: msd.solve(two_states(1, 1), 1, method="eular"), "did you mean 'euler'"),
        (lambda: msd.reliability(chain_of((0, 1, 1), (1, 0, 1)), 1), "no down state"),
        (lambda: msd.reliability(two_states(1, 1)), "give a time"),
        (lambda: msd.reliability(graph_of((0, 1, 1)), 1), r"Chain\(graph\)"),
        (
            lambda: two_states("a", 1, parameters={"a": 1}).replace(parameters={"b": 1}),
            "parameter 'b'",
        ),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(msd.ModelError, match=message):
        build()


def test_typing_errors_are_warned_of():
    with pytest.warns(msd.ModelWarning, match="'c' cannot be reached"):
        chain_of(("a", "b", 1), ("c", "b", 1))
    with pytest.warns(msd.ModelWarning, match="case or spacing"):
        chain_of(("one up", "Oneup", 1))


@pytest.mark.parametrize(
    ("key", "given", "remedy"),
    [
        ("probability", 0.3, "multiply the rate"),
        ("probability", "coverage", "multiply the rate"),
        ("time", 1, "time= and no rate="),
        ("distribution", msd.Weibull(shape=2, scale=1), "time= and no rate="),
    ],
)
@pytest.mark.parametrize("build", [msd.Chain, msd.StockFlow.from_graph])
def test_attributes_beside_a_rate_are_ignored_with_one_warning(build, key, given, remedy):
    graph = nx.MultiDiGraph(
        [("a", "b", {"rate": 2, key: given}), ("a", "b", {"rate": "x", key: given})]
    )
    graph.nodes["a"]["initial"] = 1
    with pytest.warns(msd.ModelWarning, match=f"'a' -> 'b'.* 2 such.*'{key}'.*{remedy}") as caught:
        model = build(graph, parameters={"x": 1})
    assert len(caught) == 1
    close(msd.mttf(model), 1 / 3)
    close(msd.mttf(model.replace(parameters={"x": 3})), 1 / 5)  # a second warning would be an error


def test_attributes_that_change_nothing_give_no_warning():
    graph = nx.DiGraph()
    graph.add_edge("a", "b", rate=2, probability=1, time=None, distribution="exponential")
    msd.StockFlow.from_graph(graph)
    graph.add_edge("a", "a", rate=1, probability=0.5)
    close(msd.mttf(msd.Chain(graph)), 0.5)


@pytest.mark.parametrize(
    ("key", "cell"), [("probability", 0.3), ("time", 2), ("distribution", "weibull")]
)
def test_files_report_attributes_beside_a_rate(key, cell, tmp_path):
    (tmp_path / "chain.csv").write_text(f"from,to,rate,{key}\na,b,2,{cell}\n")
    with pytest.warns(msd.ModelWarning, match=f"column '{key}'.*not used"):
        close(msd.mttf(msd.load(tmp_path / "chain.csv")), 0.5)
    edge = f"from = 'a', to = 'b', rate = 2, {key} = {cell!r}"
    (tmp_path / "chain.toml").write_text(f"format = 1\nchain.transitions = [{{ {edge} }}]")
    with pytest.raises(msd.ModelError, match=key):
        msd.load(tmp_path / "chain.toml")


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_noise_on_the_diagonal_is_accepted(form):
    chain = msd.Chain.from_generator(form([[-0.333333, 1 / 3], [0, 0]]))
    close(msd.mttf(chain), 3)


def test_a_chain_is_immutable_data():
    chain = msd.example("duplex")
    assert pickle.loads(pickle.dumps(chain)) == chain == chain.replace(graph=chain.graph)
    assert chain.replace(parameters={"mttr": 8}).parameters == {**chain.parameters, "mttr": 8}
    assert chain.parameters["mttr"] == 4
    with pytest.raises(AttributeError, match="replace"):
        chain.down = "one"


def test_level_equations():
    model = msd.stock_flow(msd.example("standby-generator"))
    assert "S4(t) = S4(t - dt) + (R24 + R34) * dt" in model.text
    assert r"R_{21} &= \mu  \cdot \text{S2}" in model.latex


@pytest.mark.parametrize(
    ("states", "names"),
    [
        (["up", "worn", "down"], ["R12", "R23"]),
        (["2 up", "1 up", "0 up"], ["R12", "R23"]),
        (["A1", "B1", "B2"], ["R12", "R23"]),
        (["S1", "S2", "failed"], ["R12", "R23"]),
        ([0, 1, 2], ["R01", "R12"]),
        (["S0", "S1", "S2"], ["R01", "R12"]),
        (["S0: new", "S1 (worn)", "state 2"], ["R01", "R12"]),
        ([3, 1, 2], ["R31", "R12"]),
        ([1, 2, 11, 12], ["R12", "R2_11", "R11_12"]),
        ([0, 1, "failed"], ["R01", "R1_failed"]),
        (["new", "S1", "S2"], ["R_new_1", "R12"]),
        (range(12), [f"R{n}_{n + 1}" for n in range(11)]),
        (range(1, 13), [f"R{n}_{n + 1}" for n in range(1, 12)]),
    ],
)
def test_flows_are_named_after_their_states(states, names):
    model = msd.stock_flow(chain_of(*((*pair, 2) for pair in pairwise(states))))
    assert [flow[:3] for flow in model.flows] == [
        (name, *pair) for name, pair in zip(names, pairwise(states), strict=True)
    ]
    close(msd.solve(model, 1)[names[1]], 4 * np.exp(-2))


def test_a_flow_does_not_take_the_name_of_its_rate():
    model = msd.stock_flow(chain_of((0, 1, "R01"), parameters={"R01": 2}))
    close(msd.solve(model.replace(stocks={0: 3}), 1)["R01_"], 6 * np.exp(-2), 1e-9)


def test_names_stay_text():
    chain = chain_of(("<b>$x_1$", "down", 1))
    assert "<b>" not in chain._repr_html_() + msd.solve(chain, 1)._repr_html_()
    assert r"\$\text{x}\_\text{1}\$" in msd.stock_flow(chain).latex
