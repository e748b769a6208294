"""Chains with clocks, against closed forms and Laplace transforms that mpmath inverts."""

import math
from functools import partial

import mpmath
import numpy as np
import pytest
from scipy import stats

import markovsd as msd
from tests.clocked import (
    REFERENCES,
    inspected_pair,
    patience_time,
    rejuvenation,
    repair_queue,
    timed_chain,
)
from tests.support import chain_of, close


def exact(expected, chain, measure, **arguments):
    found = msd.explain(chain, measure, **arguments)
    assert found.basis == "exact"
    close(found.value, np.array(expected, float), 1e-9)


def inverse(transform, times, digits=30):
    with mpmath.workdps(digits):
        return [float(mpmath.invertlaplace(transform, t, method="talbot")) for t in times]


def gamma_transform(shape, scale):
    return lambda s: (1 + scale * s) ** -mpmath.mpf(shape)


def alternating(lifetime, repair):
    edges = ("up", "down", {"time": lifetime}), ("down", "up", {"time": repair})
    return timed_chain(*edges, down="down")


@pytest.mark.parametrize(
    ("model", "measure", "arguments", "expected"),
    [*REFERENCES, (inspected_pair, msd.unavailability, {"t": 1000}, 0.0195190790799)],
)
def test_the_references(model, measure, arguments, expected):
    exact(expected, model(), measure, **arguments)


def test_the_embedded_chain_and_the_states_of_the_patience_time():
    row = msd.embedded_chain(patience_time()).loc["regular"]
    expected = [0.296704895438, 0.279430968221, 0.42386413634, 0.847728272681]
    close(row[["ok", "expert", "down", "mean_sojourn"]], expected, 1e-10)
    close(msd.steady_state(patience_time())["expert"], 0.188459068653, 1e-10)


@pytest.mark.parametrize("rate", [1e-2, 1e-10, 1e-20])
def test_rare_failures_keep_their_digits(rate):
    pair, repair = repair_queue(3, rate, msd.Gamma(shape=3.5, scale=1)), gamma_transform(3.5, 1)
    with mpmath.workdps(150):
        lam = mpmath.mpf(rate)
        in_time = repair(lam)
        mean = (1 + 1 / (1 - in_time)) / lam
        exact((3.5 - (1 - in_time) / lam) / (3.5 + in_time / lam), pair, msd.unavailability)
    exact(mean, pair, msd.mttf)

    def failed(s):
        fails = lam / (s + lam)
        return fails**2 * (1 - repair(s + lam)) / (1 - fails * repair(s + lam)) / s

    times = [0.01, 100, float(mean)]
    exact(inverse(failed, times, 80), pair, msd.unreliability, t=times)


@pytest.mark.parametrize(
    ("time", "mean", "survival"),
    [
        (stats.lomax(1.2, scale=3), 15, lambda t: (1 + t / 3) ** -mpmath.mpf(1.2)),
        (msd.Weibull(shape=0.2, scale=1), 120, lambda t: mpmath.exp(-(t ** mpmath.mpf(0.2)))),
        (msd.Normal(mean=2, sd=1.5), None, lambda t: mpmath.ncdf((2 - t) / 1.5)),
    ],
)
def test_heavy_tails_and_a_time_that_may_be_zero(time, mean, survival):
    knots = [0, 1e-6, 1e-3, 1, 10, 100, 1e3, 1e4]
    mean = mean or mpmath.quad(survival, knots)
    waiting = mpmath.quad(lambda t: survival(t) * mpmath.exp(-t / 100), knots)
    pair = repair_queue(3, 0.01, time)
    exact((mean - waiting) / (mean + 100 - waiting), pair, msd.unavailability)
    exact(100 * (1 + 100 / waiting), pair, msd.mttf)


@pytest.mark.parametrize("tolerance", [1e-9, 1e-3])
def test_densities_that_are_infinite_at_zero(tolerance):
    chain = alternating(msd.Gamma(shape=0.5, scale=100), msd.Gamma(shape=0.7, scale=2))
    life, repair, times = gamma_transform(0.5, 100), gamma_transform(0.7, 2), [0.03, 30, 3000]
    transforms = {
        msd.unavailability: lambda s: life(s) * (1 - repair(s)) / s / (1 - life(s) * repair(s)),
        msd.failure_frequency: lambda s: life(s) / (1 - life(s) * repair(s)),
    }
    for measure, transform in transforms.items():
        found = msd.explain(chain, measure, t=times, tolerance=tolerance)
        expected = inverse(transform, times)
        assert np.all((found.low <= expected) & (expected <= found.high))
        close(found.value, expected, tolerance)


def test_a_density_that_is_infinite_at_zero_gives_an_infinite_hazard():
    chain = alternating(msd.Weibull(shape=0.5, scale=4), 1)
    close(msd.hazard(chain, [0, 1]), [math.inf, 0.25], 1e-9)


def test_a_fixed_repair_gives_the_kinks_of_its_series():
    chain = timed_chain(("up", "down", {"rate": 0.3}), ("down", "up", {"time": 2}), down="down")
    times = [1, 2, 3.999, 4, 9.5, 40]
    series = [
        sum(stats.poisson.pmf(n, 0.3 * (t - 2 * n)) for n in range(int(t / 2) + 1)) for t in times
    ]
    exact(series, chain, msd.availability, t=times)


def test_a_curve_at_a_jump_has_the_value_after_it():
    exact([0, 1, 1, 0, 1], alternating(0.1, 0.2), msd.unavailability, t=[0, 0.1, 0.29, 0.3, 3.1])
    exact([1, 11], alternating(0.1, 0.2), msd.expected_failures, t=[0.1, 3.1])
    exact(2 / 3, alternating(0.1, 0.2), msd.unavailability)


def test_a_curve_with_too_many_jumps_is_declined():
    with pytest.raises(msd.SolverError, match="jump more than"):
        msd.unavailability(alternating(1, 2), 30001, method="renewal")


def test_erlang_and_exponential_times_give_the_plain_chain():
    plain = chain_of(
        *[(0, "1a", 0.1), ("1a", "2a", 0.1), ("1b", "2b", 0.1)],
        *[("1a", "1b", 2), ("2a", "2b", 2), ("1b", 0, 2), ("2b", "1a", 2)],
        down=["2a", "2b"],
    )
    erlang = repair_queue(3, 0.1, msd.Gamma(shape=2, scale=0.5))
    cases = [(msd.mttf, {}), (msd.ttf_sd, {}), (msd.mean_down_time, {})]
    cases += [(msd.reliable_life, {"reliability": 0.9}), (msd.reliability, {"t": 9, "age": 0.5})]
    over_time = msd.unavailability, msd.mean_availability, msd.hazard, msd.expected_failures
    for measure, arguments in cases + [(measure, {"t": [0.1, 30]}) for measure in over_time]:
        exact(measure(plain, **arguments), erlang, measure, **arguments)
    exponential = repair_queue(3, 0.1, msd.Exponential(mean=0.5))
    assert exponential.generator[2, 1] == 2


@pytest.mark.parametrize("time", [1.0, msd.Lognormal(mean=1, sd=0.5)])
def test_a_long_queue_has_the_mean_of_pollaczek_and_khinchine(time):
    variance, counts = 0 if time == 1 else 0.25, {"queue": dict(enumerate(range(200)))}
    queue = repair_queue(200, 0.7, time, rewards=counts)
    exact(0.7 + 0.49 * (1 + variance) / 0.6, queue, msd.reward_rate, name="queue")


def test_a_queue_over_time_is_that_of_its_erlang_stages():
    queue = repair_queue(24, 0.9, msd.Gamma(shape=2, scale=0.5), down=range(3, 24))
    expected = msd.unavailability(msd.to_markov(queue, phases=2), [2, 20], method="expm")
    exact(expected, queue, msd.unavailability, t=[2, 20])


def test_three_methods_side_by_side():
    comparison = msd.compare(inspected_pair(), np.linspace(0, 40, 9), dt=0.1)
    assert comparison.reference == "renewal"
    assert comparison.errors["laplace"] < 1e-6 < comparison.errors["euler"] < 2e-3
    close(msd.convergence(inspected_pair(), [10, 40], steps=[0.1, 0.05]).orders[1], 1, 0.01)
    cost = partial(msd.accumulated_reward, rejuvenation(), "cost", 30)
    extrapolated = 2 * cost(method="euler", dt=0.01) - cost(method="euler", dt=0.02)
    close(extrapolated, cost(), 1e-4)


@pytest.mark.filterwarnings("ignore::markovsd.AccuracyWarning")
@pytest.mark.parametrize("time", [10, 25, 25.03, 27, 50.1])
def test_the_laplace_inverse_states_its_error_at_jumps_and_pulses(time):
    found = msd.solve(rejuvenation(), time, method="laplace")
    renewal = msd.solve(rejuvenation(), time)
    assert np.abs(found.probabilities - renewal.probabilities).max() <= found.error


def test_the_laplace_inverse_states_that_it_misses_a_short_cycle():
    test = {"time": 730, "clock": "test"}
    chain = timed_chain((0, 1, {"rate": 1e-6}), (0, 0, test), (1, 0, test), down=1)
    found = msd.explain(chain, msd.unavailability, t=73100, method="laplace")
    assert found.low <= -math.expm1(-1e-4) <= found.high


@pytest.mark.parametrize(
    ("time", "mean"),
    [(stats.pareto(1.01), 101), (stats.lomax(1), math.inf), (stats.fisk(1), math.inf)],
)
def test_the_mean_of_a_tail_that_reaches_beyond_floating_point(time, mean):
    close(msd.mttf(timed_chain((0, 1, {"time": time}))), mean, 1e-9)


def test_a_reliability_far_into_its_tail():
    times = np.linspace(0, 80, 9)
    chain = timed_chain((0, 1, {"time": msd.Weibull(shape=2, scale=10)}))
    exact(np.exp(-((times / 10) ** 2)), chain, msd.reliability, t=times)


def test_a_difference_that_is_lost_in_rounding_is_not_called_exact():
    nearly_fixed = timed_chain((0, 1, {"time": 87600}), (1, 2, {"rate": 3600}))
    found = msd.explain(nearly_fixed, msd.ttf_sd, method="renewal")
    assert found.low <= 1 / 3600 <= found.high
    wear = {"time": msd.Weibull(shape=4, scale=200)}
    renewed = timed_chain((0, 1, wear), (0, 2, {"time": 100}), (2, 0, {"time": 0}))
    found = msd.explain(renewed, msd.unreliability, t=0.002, age=100, method="renewal")
    assert found.low <= 1e-20 <= found.high


def test_a_timer_whose_jumps_do_not_matter_is_stepped_over():
    test = {"time": 730, "clock": "test"}
    chain = timed_chain((0, 1, {"rate": 1e-18}), (0, 0, test), (1, 0, test), down=1)
    exact(math.exp(-1), chain, msd.reliability, t=1e18)
