"""Stock-flow models against closed forms and mpmath."""

import pickle

import mpmath
import networkx as nx
import numpy as np
import pytest
from scipy import linalg, stats

import markovsd as msd
from tests.stockflow.models import fleet, tanks
from tests.support import close, graph_of

ADAPTIVE = pytest.mark.parametrize("method", ["ode", "expm"])
T = np.linspace(0, 6, 25) + 0.01


def failed_in_the_fleet(t):
    kink = -np.log(1 - 2 / (0.08 / 0.021)) / 0.021
    late = 40 - 38 * np.exp(-1e-3 * (t - kink))
    return np.where(t < kink, 0.08 / 0.021 * -np.expm1(-0.021 * t), late)


def delayed_decay(t):
    terms = [
        (-1) ** k * np.maximum(t - k + 1, 0) ** k / float(mpmath.factorial(k)) for k in range(9)
    ]
    return np.sum(terms, axis=0)


# The flow into x, where x starts, the model's other settings, and the level over time.
CASES = {
    "logistic": ("x * (1 - x)", 0.1, {}, lambda t: 1 / (1 + 9 * np.exp(-t))),
    "stiff": ("-1e6 * (x - cos(t / 9)) - sin(t / 9) / 9", 1, {}, lambda t: np.cos(t / 9)),
    "step": ("step(3, 2) - x", 0, {}, lambda t: -3 * np.expm1(-np.maximum(t - 2, 0))),
    "ramp": (
        "ramp(2, 1, 4)",
        0,
        {},
        lambda t: np.clip(t - 1, 0, 3) ** 2 + 6 * np.maximum(t - 4, 0),
    ),
    "pulse": ("pulse(5, 1.1, 2)", 0, {"dt": 1e-3}, lambda t: 5 * np.ceil((t - 1.1) / 2)),
    "sliding": ("if x < 2 then 1 else -1", 0, {}, lambda t: np.minimum(t, 2)),
    "empties": (
        "t - 3",
        2.5,
        {"non_negative": ["x"]},
        lambda t: np.where(t < 3, np.maximum(2.5 - 3 * t + t**2 / 2, 0), (t - 3) ** 2 / 2),
    ),
    "root": ("-sqrt(max(x, 0))", 4, {}, lambda t: np.maximum(2 - t / 2, 0) ** 2),
    "lookup": (
        "f(t)",
        0,
        {"lookups": {"f": [(1, 0), (2, 2)]}},
        lambda t: np.clip(t - 1, 0, 1) ** 2 + 2 * np.maximum(t - 2, 0),
    ),
    "stairs": (
        "floor(t / 2)",
        0,
        {},
        lambda t: np.maximum(t - 2, 0) + np.maximum(t - 4, 0) + np.maximum(t - 6, 0),
    ),
    "delay": ("-delay(x, 1)", 1, {}, delayed_decay),
    "smooth": (
        "smth3(1, 3, 0)",
        0,
        {},
        lambda t: t * stats.gamma.cdf(t, 3) - 3 * stats.gamma.cdf(t, 4),
    ),
    "material": (
        "delayn(1, 2, 4, 0)",
        0,
        {},
        lambda t: t * stats.gamma.cdf(2 * t, 4) - 2 * stats.gamma.cdf(2 * t, 5),
    ),
    "trend": ("trend(exp(t / 4), 2, 1 / 4)", 0, {}, lambda t: t / 4),
    "forecast": ("forcst(exp(t / 4), 2, 4, 1 / 4)", 8, {}, lambda t: 8 * np.exp(t / 4)),
    "initial": ("init(x)", 2, {}, lambda t: 2 + 2 * t),
}


@ADAPTIVE
@pytest.mark.parametrize("name", CASES)
def test_closed_forms_lie_within_the_stated_error(name, method):
    flow, first, settings, exact = CASES[name]
    found = msd.solve(
        tanks({"x": flow}, {"x": first}, **settings), T, method=method, tolerance=1e-8
    )
    assert np.abs(found["x"] - exact(T)).max() <= found.error <= 1e-7 * np.abs(exact(T)).max()


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"stiff"}))
def test_euler_approaches_them(name):
    flow, first, settings, exact = CASES[name]
    found = msd.solve(tanks({"x": flow}, {"x": first}, **settings), T, method="euler", dt=1e-3)
    assert np.abs(found["x"] - exact(T)).max() <= found.error <= 2e-3 * np.abs(exact(T)).max()


@ADAPTIVE
def test_a_fleet_meets_the_default_tolerance_across_its_kink(method):
    times = np.arange(2000.0)
    found = msd.solve(fleet(), times, method=method)
    close(found["failed"], failed_in_the_fleet(times), 1e-9)
    close(found["Repairs"], 0.02 * np.minimum(failed_in_the_fleet(times), 2), 1e-9)


@ADAPTIVE
def test_a_decaying_stock_keeps_its_relative_accuracy(method):
    close(
        msd.solve(tanks({"x": "-x"}, {"x": 1}), 40, method=method, tolerance=1e-8)["x"],
        np.exp(-40),
        1e-8,
    )


@ADAPTIVE
@pytest.mark.parametrize("seed", range(3))
def test_random_models_against_taylor_series(seed, method):
    a, b, c, d, e = np.random.default_rng(seed).uniform(0.3, 1.5, 5).tolist()
    model = tanks({"x": f"{a}*x - {b}*x*y + sin(t)^2", "y": f"{c}*x*y - {d}*y"}, {"x": e, "y": 1})
    exact = mpmath.odefun(
        lambda t, v: [a * v[0] - b * v[0] * v[1] + mpmath.sin(t) ** 2, (c * v[0] - d) * v[1]],
        0,
        [e, 1],
    )
    found = msd.solve(model, [3, 1], method=method)
    assert (
        np.abs(found.probabilities - np.array([exact(3), exact(1)], float)).max()
        <= found.error
        < 1e-8
    )


def test_the_methods_side_by_side():
    comparison = msd.compare(fleet(), range(0, 2000, 50), dt=1)
    assert 1e-3 < comparison.errors["euler"] < 0.1
    assert max(comparison.errors["ode"], comparison.errors["expm"]) < 1e-8
    assert comparison.plot("failed").get_ylabel() == "failed"
    close(msd.convergence(fleet(), [30, 1000], steps=[0.2, 0.1]).orders[1], 1, 0.02)


def test_a_linear_model_is_its_chain():
    graph = graph_of(("a", "b", "k"), ("b", "c", 1e-12))
    graph.add_edge("b", "a", flow="b / time")
    graph.nodes["a"]["initial"] = 50
    model = msd.StockFlow.from_graph(graph, parameters={"k": 2, "time": 4})
    with mpmath.workdps(50):
        exact = mpmath.expm(
            mpmath.matrix([[-2, 2, 0], [0.25, -0.25 - mpmath.mpf(1e-12), 1e-12], [0, 0, 0]]) * 3
        )
    close(msd.solve(model, 3, method="expm")["c"], 50 * float(exact[0, 2]))
    close(msd.solve(msd.to_markov(model), 3)["c"], float(exact[0, 2]))
    with pytest.raises(msd.ModelError, match=r"flow 'repairs' .* is not linear"):
        msd.to_markov(fleet())


def test_the_stocks_of_a_chain():
    chain = msd.example("standby-generator")
    exact = linalg.expm(30 * chain.generator.toarray())[0]
    found = pickle.loads(pickle.dumps(msd.solve(msd.stock_flow(chain), 30)))
    close([found["down"], found["R12"]], [exact[3], exact[0] * chain.parameters["lam1"]])


@pytest.mark.parametrize("method", ["euler", "ode", "expm"])
@pytest.mark.parametrize(
    ("flow", "share", "message"),
    [
        ("x^2", "1", r"'(outside_to_)?x'.* at t=1(\.0\d*)?\b|at t=0\.9999"),
        ("share", "1 / (1 - step(1, 1))", "'share' divides by zero at t=1"),
        ("share", "sqrt(1 - t)", "'share' has no value.* at t=1"),
    ],
)
def test_a_failure_names_the_variable_and_the_time(flow, share, message, method):
    with pytest.raises(msd.MarkovSDError, match=message):
        msd.solve(tanks({"x": flow}, {"x": 1}, auxiliaries={"share": share}), 2, method=method)


def test_chaos_and_long_steps_give_warnings():
    lorenz = tanks({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}, {"x": 1})
    with pytest.warns(msd.AccuracyWarning, match="two runs differ"):
        msd.solve(lorenz, 32, tolerance=1e-9)
    with pytest.warns(msd.AccuracyWarning, match="'x' overshoot"):
        msd.solve(tanks({"x": "-3 * x"}, {"x": 1}), 5, method="euler", dt=0.5)


@pytest.mark.parametrize("method", ["euler", "ode"])
def test_an_empty_stock_serves_its_outflows_in_order(method):
    graph = nx.DiGraph(
        [("well", "tank", {"flow": 3}), ("tank", "a", {"flow": 2}), ("tank", "b", {"flow": 2})]
    )
    graph.add_node("well", cloud=True)
    graph.add_node("tank", initial=1, non_negative=True)
    close(
        msd.solve(msd.StockFlow.from_graph(graph), 5, method=method).probabilities,
        [[0, 10, 6]],
        1e-9,
    )


@pytest.mark.parametrize(
    ("auxiliaries", "message"),
    [
        ({"a": "b", "b": "a + 1"}, "algebraic loop: '.' -> '.' -> '.'"),
        ({"a": "X"}, "auxiliary 'a': unknown name 'X'; did you mean 'x'"),
        ({"a": "__import__(1)"}, "unknown function"),
        ({"a": "1 < x < 2"}, "a < b and b < c"),
        ({"x": 1}, "both a stock and an auxiliary"),
    ],
)
def test_bad_equations(auxiliaries, message):
    with pytest.raises(msd.ModelError, match=message):
        tanks({"x": 1}, auxiliaries=auxiliaries)


def test_the_studies_take_it():
    def level(model):
        return msd.solve(model, 2)["x"]

    model = tanks({"x": "-k * x"}, {"x": 1}, parameters={"k": 0.5})
    close(msd.sweep(model, level, {"k": [1, 2]})["level"], np.exp([-2, -4]), 1e-9)
    close(msd.sensitivity(model, level)["elasticity"], -1, 1e-6)
    close(msd.optimize(model, level, {"k": (0.1, 2)}, goal=np.exp(-2)).parameters["k"], 1, 1e-5)
    close(msd.uncertainty(model, level, relative_error=0.1, samples=4).nominal, np.exp(-1), 1e-9)


@pytest.mark.parametrize(
    ("draw", "distribution"),
    [
        ("random(2, 5)", stats.uniform(2, 3)),
        ("exprnd(3, 7)", stats.expon(0, 3)),
        ("normal(1, 2)", stats.norm(1, 2)),
        ("lognormal(2, 2)", stats.lognorm(np.log(2) ** 0.5, 0, 2**0.5)),
        ("poisson(4)", stats.poisson(4)),
    ],
)
def test_random_functions(draw, distribution):
    drawn = msd.solve(tanks({"x": draw}, dt=1), range(20_000), method="euler")["outside_to_x"]
    marks = distribution.ppf([0.1, 0.5, 0.9])
    assert np.abs((drawn[:, None] <= marks).mean(axis=0) - distribution.cdf(marks)).max() < 0.012
