"""Studies of chains with clocks, against closed forms."""

import math

import networkx as nx
import numpy as np
import pytest
import sympy
from scipy import stats

import markovsd as msd

VALUES = {"lam": 0.02, "wait": 2.0, "p": 0.7, "shape": 2.0, "scale": 10.0}
lam, wait, p, shape, scale = SYMBOLS = sympy.symbols(list(VALUES))
OUTAGE = wait + p * scale * sympy.gamma(1 + 1 / shape)
UNAVAILABILITY = OUTAGE / (1 / lam + OUTAGE)  # of an alternating renewal process
unavailability = np.vectorize(sympy.lambdify(SYMBOLS, UNAVAILABILITY, "math"))


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def inspected(**settings):
    graph = nx.DiGraph()
    graph.add_edge("up", "inspect", rate="lam")
    graph.add_edge("inspect", "repair", time="wait", probability="p")
    graph.add_edge("inspect", "up", time="wait", probability="1 - p")
    graph.add_edge("repair", "up", time=msd.Weibull(shape="shape", scale="scale"))
    return msd.Chain(graph, down=["inspect", "repair"], parameters=VALUES, **settings)


def test_a_sweep_keeps_the_timed_edges():
    table = msd.sweep(inspected(), msd.unavailability, {"lam": [0.01, 0.1], "p": [0.2, 1]})
    expected = unavailability(table["lam"], 2, table["p"], 2, 10)
    assert table["unavailability"].to_numpy() == close(expected)
    # Up at 3 after no failure, or after one that came before 1.
    early = msd.sweep(inspected(), msd.availability, {"p": [0]}, t=3)["availability"].item()
    assert early == close(math.exp(-0.06) + 0.02 * math.exp(-0.02))


def test_a_sweep_checks_the_probabilities_of_an_exponential_time():
    graph = nx.DiGraph()
    for target, share in ("safe", "p"), ("lost", "q"):
        graph.add_edge("up", target, time=msd.Exponential(rate=1), probability=share)
    chain = msd.Chain(graph, parameters={"p": 0.5, "q": 0.5})
    with pytest.warns(msd.ModelWarning, match="1 of 2 points failed.*add up to 0.75"):
        msd.sweep(chain, msd.mttf, {"p": [0.25, 0.5]})


def test_sensitivity_to_times_distributions_and_probabilities():
    expected = {str(one): float(UNAVAILABILITY.diff(one).subs(VALUES)) for one in SYMBOLS}
    found = msd.sensitivity(inspected(), msd.unavailability)["derivative"].to_dict()
    assert found == close(expected, 1e-8)


def test_an_uncertain_probability_stays_below_one():
    others = {name: stats.uniform(value, 1e-12) for name, value in VALUES.items() if name != "p"}
    found = msd.uncertainty(
        inspected(), msd.unavailability, others, relative_error=0.5, samples=4, seed=1
    )
    assert found.bounds == close(unavailability(0.02, 2, [0.35, 1], 2, 10).tolist())


def test_the_slider_of_a_probability_ends_at_one():
    slider = msd.explore(inspected(), [0, 1], over="p").children[0]
    assert (slider.min, slider.value, slider.max) == (0, 0.7, 1)


def test_the_best_interval_of_rejuvenation():
    graph = nx.DiGraph([("ok", "degraded", {"rate": 1 / 50})])
    graph.add_edge("degraded", "repair", rate=1 / 225)
    for state in "ok", "degraded":
        graph.add_edge(state, "rejuvenate", time="interval", clock="timer")
    graph.add_edge("repair", "ok", time=4)
    graph.add_edge("rejuvenate", "ok", time=0.08)
    chain = msd.Chain(graph, down=["repair", "rejuvenate"], parameters={"interval": 10})
    # Renewal-reward, with a hypoexponential time to the crash.
    t = sympy.Symbol("t")
    survival = (225 * sympy.exp(-t / 225) - 50 * sympy.exp(-t / 50)) / 175
    ratio = (4 * (1 - survival) + 0.08 * survival) / (sympy.integrate(survival, (t, 0, t)))
    best = float(sympy.nsolve(ratio.diff(t), t, 25))
    found = msd.optimize(chain, msd.unavailability, {"interval": (5, 200)})
    assert found.parameters["interval"] == close(best, 1e-6)
    assert found.value == close(float((ratio / (1 + ratio)).subs(t, best)))


def test_the_capacity_of_a_chain_with_clocks():
    found = msd.capacity(inspected(rewards={"capacity": {"up": 100, "inspect": 40}}))
    stays = np.array([0.7 * 5 * math.sqrt(math.pi), 2, 50])
    assert found.levels.tolist() == [0, 40, 100]
    assert found.probabilities == close(stays / stays.sum())
