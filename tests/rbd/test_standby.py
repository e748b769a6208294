"""Standby and load sharing with lifetimes that are not exponential."""

from random import Random

import numpy as np
import pytest
from scipy import integrate, stats

import markovsd as msd
from markovsd.rbd.combinatorial.mean_lifetime import cold_standby, cold_standby_mttf
from markovsd.solvers.transient.problem import Options
from tests.rbd import diagrams
from tests.support import close


def disguised(rate):
    """Return a constant rate in a form that is sent to quadrature and not to a chain."""
    return stats.gengamma(1, 1, scale=1 / rate)


def gamma(name, shape):
    return msd.Unit(name, failure=msd.Gamma(shape=shape, scale=10))


@pytest.mark.parametrize("shapes", [(0.3, 0.6), (0.5, 1.5, 2.5), (1.5, 0.7, 2.2, 1.1, 3.3, 0.9)])
def test_cold_gamma_lifetimes_add_up(shapes):
    group = msd.Standby(gamma(str(shape), shape) for shape in shapes)
    total, times = stats.gamma(sum(shapes), scale=10), np.array([0.01, 20, 400])
    close(msd.reliability(group, times), total.sf(times), 1e-9)
    close(msd.unreliability(group, times), total.cdf(times), 1e-9)
    close(msd.density(group, times), total.pdf(times), 1e-9)
    close(msd.mttf(group), total.mean(), 1e-9)


def test_several_running_with_many_cold_spares():
    counts = -np.diff(stats.gamma.cdf(25, 1.5 * np.arange(1, 8), scale=10), prepend=1)
    group = msd.Standby(gamma("unit", 1.5).copies(8), k=3)
    close(
        msd.reliability(group, 25), np.convolve(np.convolve(counts, counts), counts)[:6].sum(), 1e-9
    )


def test_a_dormant_lifetime_of_another_family():
    active, dormant, switch = (
        stats.weibull_min(0.7, scale=9),
        stats.lognorm(1, scale=20),
        1 - 0.3 * 0.5**2,
    )

    def rescued(x):
        return active.pdf(x) * active.sf(active.isf(dormant.sf(x)) + 8 - x)

    group = msd.Standby(
        msd.Unit("unit", failure=active, dormant=dormant).copies(2),
        switch=msd.Switch(probability=0.7, restarts=2, restart_probability=0.5),
    )
    close(
        msd.reliability(group, 8),
        active.sf(8) + switch * integrate.quad(rescued, 0, 8, epsabs=1e-12)[0],
        1e-9,
    )


@pytest.mark.parametrize("seed", range(25))
def test_quadrature_agrees_with_the_chain_when_nothing_is_repaired(seed):
    random = Random(seed)
    rates = [(random.uniform(0.3, 2), random.choice([None, 0.2])) for _ in range(3)]
    plain, hidden = (
        diagrams.nested(
            Random(seed),
            [
                msd.Unit(f"u{i}", failure=form(rate), dormant=idle)
                for i, (rate, idle) in enumerate(rates)
            ],
        )
        for form in (float, disguised)
    )
    expected = msd.unreliability(msd.to_markov(plain, lump=False), [0.01, 1.5])
    close(msd.unreliability(plain, [0.01, 1.5]), expected)
    close(msd.unreliability(hidden, [0.01, 1.5]), expected, 1e-8)


@pytest.mark.parametrize("kind", [msd.Standby, msd.LoadSharing])
def test_unlike_units_two_out_of_four_against_simulation(kind):
    units = [
        msd.Unit(f"u{i}", failure=msd.Weibull(shape=0.8 + i / 2, scale=10 + i), dormant=0.02, age=i)
        for i in range(4)
    ]
    low, high = msd.simulate(
        kind(units, k=2), 14, runs=100_000, seed=1, confidence=0.9999
    ).reliability_interval
    assert low < msd.reliability(kind(units, k=2), 14) < high


def test_a_group_beyond_quadrature_is_simulated():
    """With an exponent of zero the load makes no difference, and the group is a parallel one."""
    units = [gamma(str(i), 1.5 + i) for i in range(8)]
    time = msd.reliable_life(msd.Parallel(units), 0.5)
    found = msd.explain(msd.LoadSharing(units, exponent=0), msd.reliability, t=time, tolerance=0.02)
    assert found.basis == "statistical"
    assert found.low < 0.5 < found.high


@pytest.mark.parametrize("count", [2, 3])
def test_lifetimes_that_start_and_end_abruptly(count):
    group = msd.Standby(msd.Unit("unit", failure=stats.uniform(10, 10)).copies(count))
    shares = count * np.array([0.1, 0.45, 0.9])
    close(msd.reliability(group, 10 * (count + shares)), stats.irwinhall(count).sf(shares), 1e-9)
    close(msd.mttf(group), 15 * count, 1e-9)


def test_the_mttf_of_a_cold_standby_skips_a_failed_spare():
    first, last = msd.Unit("first", failure=1), msd.Unit("last", failure=0.1)
    unreliable = msd.Series(msd.Unit("seal", reliability=0.6), msd.Unit("second", failure=0.5))
    group = msd.Standby(first, unreliable, last, switch=msd.Switch(probability=0.8))
    expected = 1 + 0.8 * (0.6 * (2 + 0.8 * 10) + 0.4 * 10)
    close([msd.mttf(group), msd.mttf(msd.to_markov(group))], expected, 1e-9)


def wrapped(block):
    return msd.Series(msd.Parallel(block))


@pytest.mark.parametrize("wrap", [lambda block: block, wrapped])
def test_a_cold_standby_adds_up_the_mean_lifetimes(wrap):
    failures = [msd.Weibull(shape=2, mean=10), msd.Fixed(20), msd.Lognormal(mean=30, sd=9), 1 / 40]
    units = [msd.Unit(f"u{i}", failure=failure) for i, failure in enumerate(failures)]
    units[2] = units[2].replace(start_probability=0.5)
    system = msd.System(wrap(msd.Standby(units, switch=msd.Switch(probability=0.9))))
    expected = 10 + 0.9 * (20 + 0.9 * (0.5 * (30 + 0.9 * 40) + 0.5 * 40))
    close(cold_standby_mttf(cold_standby(system, Options()).group, 1e-12), expected, 1e-11)
    close(msd.mttf(system), expected)
    assert "sum of the members" in msd.explain(system, msd.mttf).steps[0]


def test_only_lifetimes_that_follow_one_another_are_added_up():
    a, b, c = gamma("unit", 1.5).copies(3)
    for block in (
        msd.Standby(a, b, c, k=2),
        msd.Standby(a, b.replace(dormant=0.1)),
        msd.Standby(a.replace(repair=1), b),
        msd.Standby(a, b, switch=msd.Switch(failure=1)),
        msd.Standby(a, b, switch=msd.Switch(delay=1)),
        msd.Standby(msd.Series(a, c), msd.Series(b, c)),
        msd.Series(msd.Standby(a, b), c),
        msd.RideThrough(msd.Standby(a, b), 1),
    ):
        assert cold_standby(msd.System(block), Options()) is None


def test_a_spare_train_delivers_what_its_units_do():
    unit = msd.Unit("a", failure=msd.Weibull(shape=2, scale=1000), capacity=50)
    train = msd.Series(unit.copies(2))
    assert msd.availability(msd.System(msd.Standby(train), demand=80), 100) == 0
    found = msd.capacity(msd.Standby(train.copies(2)), 900)
    assert found.levels.tolist() == [0, 50]
    distribution = stats.weibull_min(2, scale=1000 / 2**0.5)
    down = integrate.quad(
        lambda x: distribution.pdf(x) * distribution.cdf(900 - x), 0, 900, epsabs=0
    )[0]
    close(found.probabilities[0], down, 1e-9)


def two_phases(first, second):
    return msd.PhaseType(initial=[1, 0], generator=[[-first, first], [0, -second]])


def test_a_dormant_lifetime_that_is_the_same_phases_run_slower():
    units = msd.Unit("unit", failure=two_phases(1, 2), dormant=two_phases(0.25, 0.5)).copies(2)
    # The spare is still in its first phase, or in its second, when the other fails.
    first, alive = (1 / 1.25 * 2 / 2.25), 2 * (1 / 1.25 * 2 / 2.25) - (1 / 1.5 * 2 / 2.5)
    close(msd.mttf(msd.Standby(units)), 1.5 + first * 1.5 + (alive - first) * 0.5)


def test_a_dormant_lifetime_of_other_phases():
    def survival(time):  # of the active lifetime
        return 2 * np.exp(-time) - np.exp(-2 * time)

    def from_the_spare(time):
        kept = (0.3 * np.exp(-0.1 * time) - 0.1 * np.exp(-0.3 * time)) / 0.2
        left = kept / (1 + np.sqrt(1 - kept))  # exp(-age), at the age with that survival
        return (2 * left - left**2 / 2) * 2 * (survival(time) - np.exp(-time))

    units = msd.Unit("unit", failure=two_phases(1, 2), dormant=two_phases(0.1, 0.3)).copies(2)
    expected = 1.5 + integrate.quad(from_the_spare, 0, 60, epsabs=0, epsrel=1e-11)[0]
    close(msd.mttf(msd.Standby(units)), expected, 1e-9)


def test_quadrature_that_would_take_minutes_gives_way_to_simulation(little_work):
    units = [gamma(str(i), 1.5 + i).replace(dormant=stats.lognorm(1, scale=90)) for i in range(5)]
    with pytest.warns(msd.AccuracyWarning, match="simulated runs"):
        msd.reliability(msd.Standby(units, k=2), np.linspace(1, 50, 500))
