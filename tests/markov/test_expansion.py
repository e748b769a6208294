"""Chains whose clocks are replaced by phases."""

import math

import numpy as np
import pytest
from scipy import stats

import markovsd as msd
from tests.clocked import timed_chain
from tests.support import chain_of, close

ERLANG = msd.Gamma(shape=2, scale=0.5)
WEIBULL = msd.Weibull(shape=2, scale=3)


def two_units(first, second, **settings):
    """Two independent units that fail at the rates 1 and 2. Their repairs overlap."""
    a, b = {"time": first, "clock": "a"}, {"time": second, "clock": "b", "rewards": {"visits": 1}}
    return timed_chain(
        ("none", "A", {"rate": 1}),
        ("none", "B", {"rate": 2}),
        ("A", "both", {"rate": 2}),
        ("B", "both", {"rate": 1}),
        *(("A", "none", a), ("both", "B", a), ("B", "none", b), ("both", "A", b)),
        down="both",
        **settings,
    )


def in_repair(rate, time):
    """Return the probability that one unit is in its Erlang repair."""
    unit = chain_of((0, 1, rate), (1, 2, 2), (2, 0, 2), down=[1, 2])
    return msd.unavailability(unit, time)


def test_clocks_keep_their_phases_across_states():
    settings = {"labels": {"a out": ["A", "both"]}, "rewards": {"busy": {"A": 1, "both": 1}}}
    chain = msd.to_markov(two_units(ERLANG, ERLANG, **settings), phases=2)
    assert chain.generator.shape == (9, 9)
    assert chain.labels["A"] == ("A (phase 1)", "A (phase 2)")
    found, a, b = msd.solve(chain, 0.7), in_repair(1, 0.7), in_repair(2, 0.7)
    close([found["both"], found["a out"], found["none"]], [a * b, a, (1 - a) * (1 - b)])
    close(msd.unavailability(chain, 0.7), a * b)
    close([msd.reward_rate(chain, "busy"), msd.reward_rate(chain, "visits")], [1 / 2, 2 / 3])


def test_overlapping_erlang_clocks_are_solved_exactly():
    chain, a, b = two_units(ERLANG, ERLANG), in_repair(1, 0.7), in_repair(2, 0.7)
    assert msd.explain(chain, msd.unavailability, t=0.7).basis == "exact"
    solution = msd.solve(chain, [0, 0.7])
    close(solution.probabilities[1], [(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, a * b])
    close(msd.steady_state(chain).probabilities, [1 / 6, 1 / 6, 1 / 3, 1 / 3])


def test_an_erlang_clock_beside_a_fixed_one():
    chain = two_units(ERLANG, 3)
    found = msd.explain(chain, msd.reward_rate, name="visits")
    assert found.basis == "exact"
    close(found.value, 1 / 3.5, 1e-9)
    close(msd.steady_state(chain)["both"], 3 / 3.5 / 2, 1e-9)
    close(msd.solve(chain, 0.7)["both"], in_repair(1, 0.7) * -math.expm1(-1.4), 1e-9)


def test_a_clock_with_no_name_outlasts_the_phases_of_another():
    wear = {"time": ERLANG, "clock": "wear"}
    chain = timed_chain(
        ("new", "used", {"time": 1}), ("new", "x", wear), ("used", "y", wear), down="y"
    )
    close(msd.unavailability(chain), stats.gamma(2, scale=0.5).sf(1), 1e-9)


def test_other_overlaps_are_named():
    chain = two_units(WEIBULL, 3)
    message = "edge 'A' -> 'both', clock 'a' keeps running while clock 'b'.*simulate.*phases="
    with pytest.raises(msd.SolverError, match=message):
        msd.steady_state(chain)
    with pytest.raises(msd.SolverError, match=message):
        msd.solve(chain, 1)
    with pytest.warns(msd.AccuracyWarning, match="fitted by up to 4 phases"):
        fitted = msd.to_markov(chain, phases=4)
    mean = WEIBULL.expectation()  # which alone decides the long run of independent units
    close(msd.unavailability(fitted), mean / (1 + mean) * 3 / 3.5, 1e-9)


def test_vanishing_states_are_eliminated_with_their_rewards():
    repair = {"time": ERLANG, "rewards": {"cost": 1}}
    chain = timed_chain(
        ("up", "choice", {"rate": "lam", "rewards": {"cost": 10}}),
        ("choice", "up", {"time": 0, "probability": "1 - p"}),
        ("choice", "repair", {"time": 0, "probability": "p", "rewards": {"cost": 100}}),
        ("repair", "up", repair),
        down="repair",
        parameters={"lam": 1, "p": 0.25},
    )
    plain = msd.to_markov(chain, phases=2)
    assert plain.states == ("up", "repair (phase 1)", "repair (phase 2)")
    assert dict(plain.parameters) == {"lam": 1}
    close(msd.reward_rate(plain.replace(parameters={"lam": 4}), "cost"), (40 + 101) / 2)


def test_a_clock_runs_on_through_a_vanishing_state_only_if_that_has_it():
    def lifetime(*more):
        wear = {"time": ERLANG, "clock": "wear"}
        edges = (
            ("up", "down", wear),
            ("up", "check", {"rate": lambda t: 2.0}),
            ("check", "up", {"time": 0}),
        )
        chain = timed_chain(*edges, *((state, "down", wear) for state in more))
        return msd.reliability(msd.to_markov(chain, phases=2), 1)

    close(lifetime("check"), 3 * math.exp(-2), 1e-8)
    close(lifetime(), msd.reliability(chain_of((0, 1, 2), (1, 0, 2), (1, 2, 2)), 1), 1e-8)


def test_an_outage_of_no_length_is_still_a_failure():
    chain = timed_chain(("up", "trip", {"time": ERLANG}), ("trip", "up", {"time": 0}), down="trip")
    with pytest.warns(msd.AccuracyWarning, match=r"Fixed\(0"):
        plain = msd.to_markov(chain, phases=2)
    close(msd.mttf(plain), 1)
    close(msd.failure_frequency(plain), 1, 1e-4)


def test_a_phase_type_time_starts_in_any_of_its_phases():
    time = msd.PhaseType(initial=[0.25, 0.75], generator=[[-1, 0], [0, -3]])
    plain = msd.to_markov(timed_chain((0, 1, {"time": time})), phases=2)
    close(plain.initial, [0.25, 0.75, 0])
    close(msd.reliability(plain, 2), np.exp([-2, -6]) @ [0.25, 0.75])


def test_arguments_that_do_not_suit_a_chain():
    chain = two_units(ERLANG, ERLANG)
    with pytest.raises(msd.ModelError, match="Markov model already; phases=16"):
        msd.to_markov(chain)
    with pytest.raises(msd.ModelError, match="absorbing"):
        msd.to_markov(chain, phases=2, absorbing=True)
    with pytest.raises(msd.SolverError, match="over 5 states"):
        msd.to_markov(chain, phases=2, max_states=5)
    plain = chain_of((0, 1, 1))
    assert msd.to_markov(plain, phases=2) == plain
