"""The simulation of state diagrams with clocks, against closed forms and published cases."""

import itertools
import math

import mpmath
import pytest
from scipy import stats

import markovsd as msd
from tests.clocked import (
    REFERENCES,
    timed_chain,
)
from tests.support import close

pytestmark = pytest.mark.usefixtures("little_work")


def check(chain, measure, expected, within=0.15, **arguments):
    """The interval holds the value, and is narrow enough to mean something."""
    __tracebackhide__ = True
    found = msd.explain(chain, measure, method="simulation", tolerance=within / 3, **arguments)
    assert found.basis == "statistical"
    assert found.low <= expected <= found.high, found
    assert found.high - found.low <= 2 * within * abs(expected), found
    return found


def path(chain, until):
    frame = msd.history(chain, until).to_frame().query("unit == 'chain'")
    return list(zip(frame["time"].round(9), frame["state"], strict=True))


def side_by_side(*units):
    """Return units that each alternate between two times, and are down if all are."""
    states, edges = list(itertools.product((0, 1), repeat=len(units))), []
    for state, (number, times) in itertools.product(states, enumerate(units)):
        target = (*state[:number], 1 - state[number], *state[number + 1 :])
        clock = f"{number} {state[number]}"
        edges.append((state, target, {"time": times[state[number]], "clock": clock}))
    return timed_chain(*edges, down=[states[-1]])


@pytest.mark.parametrize(
    ("model", "measure", "arguments", "expected"),
    REFERENCES,
)
def test_the_references_lie_within_their_intervals(
    model, measure, arguments, expected, little_work
):
    little_work.allow(2e6)
    check(model(), measure, expected, 0.1, **arguments)


@pytest.mark.parametrize("first", ["sum", "whole"])
def test_times_that_tie_but_for_rounding_fire_in_the_order_of_the_edges(first):
    whole = {"time": 0.3, "clock": "whole"}
    last = {"sum": {"time": 0.2}, "whole": whole}
    ties = [("b", name, last[name]) for name in sorted(last, key=lambda name: name != first)]
    chain = timed_chain(("a", "b", {"time": 0.1}), ("a", "whole", whole), *ties)
    assert path(chain, 1) == [(0, "a"), (0.1, "b"), (0.3, first)]


@pytest.mark.parametrize(("order", "ticks"), [(1, 200_000), (-1, 199_999)])
def test_a_tie_holds_after_many_restarts(order, ticks, little_work):
    """Plain sums of 0.1 would be off by 3e-12 of the time."""
    edges = [(0, 0, {"time": 0.1, "rewards": {"ticks": 1}}), (0, 1, {"time": 20_000})]
    little_work.allow(1e6)
    chain = timed_chain(*edges[::order])
    found = msd.explain(chain, msd.accumulated_reward, name="ticks", t=20_000, method="simulation")
    assert found.value == ticks


def test_a_passage_through_a_vanishing_down_state_is_a_failure():
    edges = ("start", "trip", {"time": 0}), ("trip", "up", {"time": 0}), ("up", "trip", {"time": 2})
    chain = timed_chain(*edges, down="trip")
    assert path(chain, 2) == [(0, "start"), (0, "trip"), (0, "up"), (2, "trip"), (2, "up")]
    runs = msd.simulate(chain, [0, 2], runs=10)
    assert (list(runs.availability), list(runs.reliability)) == ([1, 1], [0, 0])
    counts = msd.explain(chain, msd.expected_failures, t=[0, 1.9, 2], method="simulation")
    assert list(counts.value) == [1, 1, 2]


@pytest.mark.parametrize(
    ("time", "survival"),
    [
        (msd.Weibull(shape=0.5, scale=2), lambda t: mpmath.exp(-mpmath.sqrt(t / 2))),
        (msd.Lognormal(mu=0, sigma=2), lambda t: mpmath.ncdf(-mpmath.log(t) / 2)),
        (msd.Normal(mean=1, sd=2), lambda t: mpmath.ncdf((1 - t) / 2)),
        (msd.Gamma(shape=0.5, scale=3), lambda t: mpmath.erfc(mpmath.sqrt(t / 3))),
        (stats.lomax(0.8), lambda t: (1 + t) ** -0.8),
        (
            msd.PhaseType(initial=[0.5, 0.5], generator=[[-3, 0], [0, -0.2]]),
            lambda t: (mpmath.exp(-3 * t) + mpmath.exp(-t / 5)) / 2,
        ),
    ],
    ids=["weibull", "lognormal", "normal", "gamma", "no mean", "phases"],
)
def test_each_distribution_in_a_race_with_a_rate(time, survival):
    edges = (0, 1, {"time": time}), (0, 1, {"rate": 0.5}), (1, 0, {"time": 1})
    up = float(mpmath.quad(lambda t: survival(t) * mpmath.exp(-t / 2), [0, 1, mpmath.inf]))
    check(timed_chain(*edges, down=1), msd.mttf, up, 0.05)


def test_a_rate_that_changes_with_time_beside_a_clock(little_work):
    little_work.allow(1e6)
    timer = {"time": 1, "clock": "timer"}
    chain = timed_chain((0, 1, {"rate": "2 * t"}), (0, 2, timer), (1, 3, timer), down=3)
    check(chain, msd.unreliability, -math.expm1(-1), t=1)
    with pytest.raises(msd.SolverError, match="only up to a time"):
        msd.availability(chain, method="simulation")


def test_a_diagram_with_no_regeneration_points_is_simulated(little_work):
    little_work.allow(1e6)
    unit = msd.Weibull(shape=2, scale=3), stats.uniform(0, 2)
    found = msd.explain(side_by_side(unit, unit), msd.unavailability)
    assert found.basis == "statistical"
    assert found.low < (1 + 3 * math.gamma(1.5)) ** -2 < found.high < 1.2 * found.low


def test_the_long_run_of_fixed_cycles(little_work):
    little_work.allow(2e6)
    check(side_by_side((9, 1)), msd.unavailability, 0.1, 0.05)
    check(side_by_side((0.9, 0.1), (0.4, 0.1)), msd.unavailability, 0.1, 0.05)  # always in step
    check(side_by_side((6, 1), (10, 1)), msd.unavailability, 1 / 77)


@pytest.mark.parametrize(
    "chain",
    [
        timed_chain((0, 1, {"rate": 1}), (1, 0, {"rate": 1}), (1, 2, {"time": 30})),
        side_by_side((9, 1), (9.00001, 1)),
        side_by_side(*[(1e4, msd.Exponential(mean=1))] * 2),
        timed_chain((0, 1, {"rate": 1}), (1, 0, {"time": stats.pareto(1.2)}), down=1),
    ],
    ids=["a rare way out", "a slow beat", "a slow loss of phase", "a heavy tail"],
)
def test_a_long_run_that_no_run_would_reach_is_refused(chain, little_work):
    little_work.allow(5e7)
    with pytest.raises(msd.SolverError, match="needs a warm-up of"):
        msd.unavailability(chain, method="simulation")


def test_the_long_run_and_the_total_of_an_absorbing_diagram():
    edges = [
        ("new", "old", {"time": 50, "rewards": {"gain": -3}}),
        ("old", "lost", {"rate": 0.1}),
        ("old", "sold", {"time": 10, "rewards": {"gain": 20}}),
    ]
    chain = timed_chain(*edges, down="lost", rewards={"gain": {"old": -1}})
    lost = -math.expm1(-1)
    check(chain, msd.unavailability, lost)
    check(chain, msd.accumulated_reward, 20 * (1 - lost) - 3 - 10 * lost, name="gain", t=math.inf)
    assert msd.mttf(chain, method="simulation") == math.inf


@pytest.mark.parametrize(("deadline", "mttf"), [(3, math.inf), (1.5, 1.5)])
def test_a_safe_state_that_only_the_ages_of_the_clocks_may_rule_out(deadline, mttf):
    late = {"time": deadline, "clock": "deadline"}
    edges = [(0, 1, {"time": 1}), (1, 2, {"time": 1}), (2, 2, {"time": 1})]
    chain = timed_chain(*edges, (0, "late", late), (1, "late", late), down="late")
    found = msd.explain(chain, msd.mttf, method="simulation")
    assert found.value == mttf


def test_a_fixed_lifetime_allows_for_an_early_failure_that_no_run_had():
    chain = timed_chain((0, 1, {"time": 5}), (0, 1, {"rate": 1e-7}))
    check(chain, msd.mttf, -math.expm1(-5e-7) / 1e-7)


def cold_pair(rate, covered=1.0):
    """Return two units with a fixed repair of 1, after which a share of restarts succeeds."""
    repair = {"time": 1, "clock": "repair"}
    return timed_chain(
        (0, 1, {"rate": rate}),
        (1, 2, {"rate": rate}),
        (1, 0, repair | {"probability": covered}),
        (1, 2, repair | {"probability": 1 - covered}),
        (2, 1, repair),
        down=2,
    )


def test_rare_failures_are_found_by_splitting(little_work):
    little_work.allow(1e6)
    rate = 1e-5
    second = -math.expm1(-rate)  # the probability of a failure within a repair
    down = 1 - second / rate
    found = check(cold_pair(rate), msd.unavailability, down / (1 + (1 - second) / rate))
    assert "splitting" in found.steps[0]
    check(cold_pair(rate), msd.mttf, (1 + 1 / second) / rate)


def test_splitting_does_not_hide_a_rare_timed_edge():
    """The rates alone give 1e-9, and splitting would find just that."""
    chain = cold_pair(1e-9, 1 - 1e-7)
    found = msd.explain(chain, msd.unreliability, t=1e9, method="simulation")
    assert found.low <= 1.01e-7 <= found.high


def test_the_hazard_of_a_clock_gives_a_frequency_but_a_fixed_time_has_none():
    wear = msd.Weibull(shape=2, scale=1)
    edges = [(0, 1, {"time": wear}), (1, 2, {"time": 0, "rewards": {"cost": 5}})]
    close(msd.hazard(timed_chain(*edges), 0, method="simulation"), 0)
    check(timed_chain(*edges), msd.hazard, 1.0, t=0.5)
    check(timed_chain(*edges), msd.reward_rate, 5 * math.exp(-0.25), name="cost", t=0.5)
    fixed = timed_chain((0, 1, {"time": 1}), edges[1])
    with pytest.raises(msd.SolverError, match="no frequency at an instant"):
        msd.density(fixed, 1, method="simulation")
    with pytest.raises(msd.SolverError, match="no rate of it at an instant"):
        msd.reward_rate(fixed, "cost", 1, method="simulation")


def test_the_long_run_allows_for_a_long_outage_that_no_run_had():
    repair = {"time": 8, "clock": "repair"}
    chain = timed_chain(
        ("up", "weak", {"rate": 1e-3}),
        ("weak", "up", repair | {"probability": 1 - 1e-9}),
        ("weak", "lost", repair | {"probability": 1e-9}),
        ("lost", "up", {"rate": 1e-5}),
        ("up", "trip", {"rate": 1e-4}),
        ("trip", "up", {"rate": 1e4}),
        down=["lost", "trip"],
    )
    found = msd.explain(chain, msd.unavailability, method="simulation", tolerance=0.1)
    assert found.low <= (1e-4 + 1e-5) / (1008 + 1.1e-4) <= found.high


def test_the_spread_of_a_heavy_tail_is_not_left_to_simulation():
    found = msd.explain(timed_chain((0, 1, {"time": stats.pareto(2.1)})), msd.ttf_sd)
    assert found.low <= stats.pareto(2.1).std() <= found.high
