"""A stated error may overstate the true one, and never understate it."""

import math
import os
import warnings
from random import Random

import numpy as np
import pytest
from scipy import integrate, stats

import markovsd as msd
from tests.support import chain_of, close, exact_probabilities, random_rates


def with_error(measure, *arguments, **options):
    """Return an answer, and the relative error that it states."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", msd.AccuracyWarning)
        found = measure(*arguments, **options)
    return found, max([1e-9, *(warning.message.error for warning in caught)])


def holds(expected, measure, *arguments, **options):
    __tracebackhide__ = True
    found, error = with_error(measure, *arguments, **options)
    if error == math.inf:  # only a method that the user insists on may give no bound
        assert "method" in options
    else:
        assert abs(found - expected) <= error * expected, (found, expected, error)
    return error


def random_time(random, mean):
    """Return a distribution of about this mean: nearly fixed, abrupt, broad or heavy-tailed."""
    spread = 10 ** random.uniform(-4, 0)
    return random.choice(
        [
            stats.uniform(mean * (1 - spread), 2 * mean * spread),
            stats.triang(random.random(), mean * (1 - spread), 2 * mean * spread),
            stats.lognorm(1.5 * spread**0.5, scale=mean),
            stats.weibull_min(0.6 / spread**0.4, scale=mean),
            stats.weibull_min(random.uniform(1, 3), loc=mean * (1 - spread), scale=mean * spread),
            stats.gamma(shape := 0.55 / spread**0.7, scale=mean / shape),
        ]
    )


def expectation(function, distribution):
    def at(share):
        return function(distribution.ppf(share)) + function(distribution.isf(share))

    return integrate.quad(at, 0, 0.5, epsabs=0, epsrel=1e-11, limit=200)[0]


def test_a_nearly_fixed_repair_states_its_error():
    disks = msd.Unit("d", failure=0.05 / 365, repair=stats.uniform(6.999, 0.002)).copies(8)
    assert holds(137443.495, msd.mttf, msd.KOutOfN(7, disks)) < 1e-3


@pytest.mark.parametrize("seed", range(int(os.environ.get("ORACLE_MODELS", 100)) // 8))
def test_fitted_times_against_renewal_theory(seed):
    random = Random(seed)
    time, rate = random_time(random, 10), 10 ** random.uniform(-5, -0.7)
    overtaken = expectation(lambda length: -math.expm1(-rate * length), time)
    if seed % 3 == 0:  # the repair must end before any other of n units fails
        n = random.randint(2, 8)
        group = msd.KOutOfN(n - 1, msd.Unit("u", failure=rate / (n - 1), repair=time).copies(n))
        holds((n - 1) / (n * rate * overtaken) + 1 / rate, msd.mttf, group)
        return
    times = (
        {"failure": rate, "repair": time} if seed % 3 == 1 else {"failure": time, "repair": rate}
    )
    group = msd.Standby(msd.Unit("u", **times).copies(2), switch_back=False)
    pair = msd.System(group, crews=1, policy="fifo")
    if seed % 3 == 1:
        idle = expectation(lambda length: length + math.expm1(-rate * length) / rate, time)
        holds(idle / (1 / rate + idle), msd.unavailability, pair)
    else:
        holds(time.mean() * (1 + 1 / (1 - overtaken)), msd.mttf, pair)


@pytest.mark.parametrize("seed", range(int(os.environ.get("ORACLE_MODELS", 100)) // 8))
def test_a_fitted_lifetime_at_any_time(seed):
    random = Random(seed)
    life = random_time(random, 10)
    time = life.ppf(random.choice([1e-7, 1e-3, 0.2, 0.5, 0.9, 1 - 1e-3, 1 - 1e-7]))
    unit = msd.Unit("unit", failure=life)
    measure, expected = random.choice([(msd.unreliability, life.cdf), (msd.reliability, life.sf)])
    holds(expected(time), measure, unit, time, method="expm")
    chain, error = with_error(msd.to_markov, unit, phases=random.choice([2, 5, 16]))
    times = np.append(life.ppf(np.linspace(0.001, 0.999, 777)), np.linspace(0, 40, 99))
    assert np.abs(msd.unreliability(chain, times) - life.cdf(times)).max() <= error


@pytest.mark.parametrize("share", [0.9])
def test_quadrature_of_many_abrupt_lifetimes(share, monkeypatch):
    monkeypatch.setattr("markovsd.rbd.combinatorial.refinement.PATIENCE", 0.1)
    group = msd.Standby(msd.Unit("unit", failure=stats.uniform(10, 10)).copies(4))
    holds(stats.irwinhall(4).sf(4 * share), msd.reliability, group, 40 * (1 + share))


@pytest.mark.parametrize("method", ["euler", "ode", "expm", "uniformization", "krylov"])
@pytest.mark.parametrize("seed", range(8))
def test_each_methods_error(method, seed):
    rates = random_rates(seed)
    time = 10 ** Random(seed).uniform(-1, 3) / rates.max()
    step = {"dt": min(time / 3, 0.1 / rates.max())} if method == "euler" else {}
    chain, expected = msd.Chain.from_generator(rates), exact_probabilities(rates, time)
    solution, error = with_error(msd.solve, chain, time, method=method, **step)
    gaps = np.abs(solution.probabilities[0] - expected)
    assert gaps.max() <= solution.error
    assert method == "euler" or np.all(gaps <= error * expected)


def test_a_warning_says_what_to_do():
    chain = chain_of(("up", "down", 1))
    with pytest.warns(msd.AccuracyWarning, match=r"try method='expm'.*tolerance=(\S+)") as caught:
        msd.reliability(chain, 30, method="ode", tolerance=1e-14)
    enough = float(str(caught[0].message).rpartition("=")[2])
    close(msd.reliability(chain, 30, method="ode", tolerance=enough), math.exp(-30), enough)
