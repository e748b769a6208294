"""Rates that change with time, and phases."""

import math

import numpy as np
import pytest
from scipy import linalg

import markovsd as msd
from tests.support import chain_of, close, two_states

TIMES = np.array([0, 1e-3, 50, 1000, 1500])


def weibull_chain(shape, as_function=False):
    def hazard(t):
        return shape / 1000 * (t / 1000) ** (shape - 1)

    return chain_of(
        ("up", "down", hazard if as_function else "b/1000*(t/1000)^(b - 1)"),
        parameters={"b": shape},
    )


@pytest.mark.parametrize("shape", [0.6, 3])
@pytest.mark.parametrize("method", ["ode", "expm"])
@pytest.mark.parametrize("as_function", [False, True])
def test_weibull_hazard(shape, method, as_function):
    solution = msd.solve(weibull_chain(shape, as_function), TIMES, method=method)
    close(solution["up"], np.exp(-((TIMES / 1000) ** shape)), 1e-8)
    close(solution["down"], -np.expm1(-((TIMES / 1000) ** shape)), 1e-8)


@pytest.mark.parametrize("shape", [0.6, 3])
def test_measures_of_a_weibull_hazard(shape):
    chain = weibull_chain(shape)
    close(msd.mttf(chain), 1000 * math.gamma(1 + 1 / shape), 1e-8)
    close(msd.hazard(chain, 500), shape / 1000 * 0.5 ** (shape - 1), 1e-8)
    close(msd.reliability(chain, 500, age=500), math.exp(0.5**shape - 1), 1e-8)
    close(msd.reliable_life(chain, 0.9), 1000 * (-math.log(0.9)) ** (1 / shape), 1e-8)
    close(msd.expected_failures(chain, 1000), 1 - math.exp(-1), 1e-8)
    assert msd.compare(chain, [500, 1000], dt=0.1).errors["euler"] < 2e-3


@pytest.mark.parametrize("method", ["ode", "expm"])
def test_a_short_burst_between_named_times(method):
    written = chain_of(("up", "down", "1e-4 + 5*step(t - 700)*step(700.01 - t)"))
    called = chain_of(
        ("up", "down", lambda t: 1e-4 + 5 * (700 <= t < 700.01)), breaks=[700, 700.01]
    )
    for chain in written, called:
        close(msd.reliability(chain, 1000, method=method), math.exp(-0.15), 1e-9)


def test_what_has_no_answer_is_refused():
    with pytest.raises(msd.ModelError, match=r"edge 'up' -> 'down' at t=\d.*zero or more"):
        msd.reliability(two_states("5 - t", 1), 10)
    with pytest.raises(msd.ModelError, match="no long run"):
        msd.availability(two_states("t", 1))


def overhauled(rate=0.01, interval=10):
    return msd.Phased(
        [msd.Phase(chain_of(("up", "down", rate)), interval, {"down": "up"})], repeat=True
    )


def test_a_repeating_phase():
    mission, fails = overhauled(), -math.expm1(-0.1)
    close(
        msd.unavailability(mission, [5, 10, 1e5, 1e5 + 5]),
        [-math.expm1(-0.05), 0, 0, -math.expm1(-0.05)],
        1e-9,
    )
    mean = 1 - fails / 0.1
    close(
        [
            msd.unavailability(mission),
            msd.mean_unavailability(mission, 1e5),
            msd.steady_state(mission)["down"],
        ],
        mean,
    )
    close([msd.mttf(mission), msd.mtbf(mission)], [100, 10 / fails])
    close(msd.expected_failures(mission, 1e5), 1e4 * fails)
    close(msd.reliability(mission, 35, age=12), math.exp(-0.35))


def test_a_boundary_has_the_value_after_the_move_despite_rounding():
    assert not msd.unavailability(overhauled(1, 0.1), [0.3, 0.1 * 3, 0.7]).max() > 1e-15


@pytest.mark.parametrize("method", ["auto", "ode", "uniformization"])
def test_phases_against_products_of_exponentials(method):
    first, second = msd.example("duplex"), msd.example("duplex").replace(parameters={"mttf": 50})
    phases = [msd.Phase(first, 3, {"one": {"both": 0.7, "one": 0.3}}), msd.Phase(second, 2)]
    move = np.eye(5)
    move[3] = [0.7, 0, 0, 0.3, 0]
    early, late = (chain.generator.toarray() for chain in (first, second))
    cycle = linalg.expm(3 * early) @ move @ linalg.expm(2 * late)
    found = [
        msd.solve(msd.Phased(phases, repeat), 11, method=method).probabilities[0]
        for repeat in (True, False)
    ]
    close(
        found, [(cycle @ cycle @ linalg.expm(early))[0], (cycle @ linalg.expm(6 * late))[0]], 1e-9
    )


def test_each_phase_has_its_own_down_states():
    flights = msd.example("flights")
    flight = math.exp(-2e-4 * 0.05) * (1 - math.expm1(-6e-5) ** 2)
    close(msd.reliability(flights, 6.05 * 1000), flight**1000, 1e-10)
    up_time = (
        -math.expm1(-1e-5) / 2e-4
        + math.exp(-1e-5) * (-2 * math.expm1(-6e-5) + math.expm1(-12e-5) / 2) / 1e-5
    )
    close(msd.mttf(flights), up_time / (1 - flight), 1e-9)


def test_a_failure_that_a_new_phase_brings_counts():
    chain = chain_of(("two", "one", 1), ("one", "none", 0), down="none")
    mission = msd.Phased([msd.Phase(chain, 1), msd.Phase(chain.replace(down=["one", "none"]), 1)])
    close(msd.unreliability(mission, [0.5, 1]), [0, 1 - math.exp(-1)])
    close(msd.expected_failures(mission, 2), 1 - math.exp(-2))


def test_a_state_that_the_next_phase_lacks():
    with pytest.raises(msd.ModelError, match="phase 2 can start in state 'b'"):
        msd.Phased([msd.Phase(chain_of(("a", "b", 1)), 1), msd.Phase(chain_of(("a", "c", 1)), 1)])


@pytest.mark.parametrize("method", ["auto", "expm"])
@pytest.mark.parametrize(
    ("rate", "t", "exposure"),
    [
        (lambda t: 1e-3 if 4000 < t < 4720 else 1e-6, 1e6, 1 + 720 * 999e-6),
        ("1e-6 + 1e-3*exp(-((t - 4000)/50)^2)", 1e6, 1 + 0.05 * np.sqrt(np.pi)),
        ("1e-4*step(sin(2*pi*t/24))", 2400, 0.12),
        (lambda t: 1e-4 if 8 <= t % 24 < 16 else 1e-6, 1200, 50 * 816e-6),
        ("1e-4*max(0, sin(2*pi*t/24))", 120, 0.012 / np.pi),
        (lambda t: np.interp(t, [0, 95, 100], [1e-3, 2e-3, 1e-2]), 100, 0.1725),
        ("0.01*exp(-t/100)", 1e20, 1),
    ],
)
def test_no_rise_in_a_rate_is_stepped_over(rate, t, exposure, method):
    close(
        msd.unreliability(chain_of(("up", "down", rate)), t, method=method),
        -np.expm1(-exposure),
        1e-9,
    )


def test_the_mttf_and_simulation_see_a_bad_month():
    chain = chain_of(("up", "down", lambda t: 1e-3 if 4000 < t < 4720 else 1e-6))
    before, after = np.exp(-4e-3), np.exp(-0.724)
    close(msd.mttf(chain), (1 - before) / 1e-6 + (before - after) / 1e-3 + after / 1e-6, 1e-9)
    low, high = msd.simulate(
        chain, 1e6, runs=20_000, seed=1, confidence=0.9999
    ).reliability_interval
    assert low < np.exp(-1.71928) < high


def test_countless_cycles_are_refused_with_a_way_out():
    with pytest.raises(msd.SolverError, match="Phased"):
        msd.reliability(chain_of(("up", "down", "1e-6*(1 + sin(t))")), 1e6)


def test_a_function_that_takes_no_time_is_named():
    with pytest.raises(msd.ModelError, match=r"'up' -> 'down'.*TypeError"):
        msd.mttf(chain_of(("up", "down", lambda: 1)))
