"""An MTTF is inf where the structure or a lifetime's tail says so, and nowhere else."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import markovsd as msd
from tests.support import chain_of, close

WEARS = msd.Unit("wears", failure=msd.Weibull(shape=2, scale=1))
LASTS = msd.Unit("lasts", failure=0)


def tested_pairs(rates, interval):
    units = (
        msd.Unit(f"p{i}_", failure=r, test=msd.ProofTest(interval)) for i, r in enumerate(rates)
    )
    return msd.Series(msd.Parallel(unit.copies(2)) for unit in units)


tested_pairs.__test__ = False


def test_two_tested_pairs():
    close(msd.mttf(tested_pairs([1e-5, 1e-5], 8760)), 621842.6156520, 1e-9)


@pytest.mark.parametrize(("count", "interval"), [(2, 0.01), (3, 730), (40, 8760), (40, 24)])
def test_tested_pairs_are_renewed_by_each_test(count, interval):
    rates = 1e-6 * (1 + np.arange(count) / 10)

    def survives(time):
        return mpmath.fprod(1 - mpmath.expm1(-rate * time) ** 2 for rate in rates)

    with mpmath.workdps(40):
        expected = mpmath.quad(survives, [0, interval]) / (1 - survives(mpmath.mpf(interval)))
    close(msd.mttf(tested_pairs(rates, interval)), float(expected), 1e-9)


def test_a_tested_pair_beside_a_unit_that_wears_out():
    nodes, weights = np.polynomial.legendre.leggauss(20)
    offsets, cycles = (nodes + 1) / 2, np.arange(40_000)[:, None]
    pair = (1 - np.expm1(-0.01) ** 2) ** cycles * (1 - np.expm1(-0.01 * offsets) ** 2)
    expected = (pair * np.exp(-(((cycles + offsets) / 5000) ** 2)) @ weights).sum() / 2
    motor = msd.Unit("motor", failure=msd.Weibull(shape=2, scale=5000))
    close(msd.mttf(msd.Series(tested_pairs([0.01], 1), motor)), expected, 1e-9)


@pytest.mark.parametrize(
    "model",
    [
        msd.Parallel(WEARS, msd.Unit("unlikely", reliability=1e-40)),
        msd.Standby(*WEARS.copies(2), LASTS, switch=msd.Switch(probability=1e-20, failure=1)),
        msd.LoadSharing(WEARS, LASTS),
        msd.Parallel(
            WEARS, msd.Subsystem("s", chain_of(("a", "b", 1), ("a", "c", 1e-30), down="b"))
        ),
        msd.System(msd.Parallel(WEARS.replace(capacity=5), LASTS.replace(capacity=2)), demand=2),
        chain_of(("a", "b", "1 + t"), ("a", "c", 1), down="b"),
        msd.Unit("heavy", failure=stats.pareto(0.9)),
        msd.Unit("heavy", failure=stats.pareto(1)),
    ],
)
def test_structures_with_an_infinite_mttf(model):
    assert msd.mttf(model) == math.inf


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (msd.Standby(WEARS, LASTS, switch=msd.Switch(probability=0, failure=1)), math.gamma(1.5)),
        (
            msd.System(
                msd.Parallel(WEARS.replace(capacity=5), LASTS.replace(capacity=2)), demand=3
            ),
            math.gamma(1.5),
        ),
        (
            msd.Standby(
                msd.Unit("main", failure=stats.uniform(2, 1)),
                LASTS,
                switch=msd.Switch(failure=stats.uniform(0, 1)),
            ),
            2.5,
        ),
        (msd.Unit("heavy", failure=stats.pareto(1.01)), 101),
        (msd.Series(msd.Unit("heavy", failure=stats.pareto(0.6)).copies(2)), 6),
        (msd.Unit("broad", failure=msd.Lognormal(mu=0, sigma=10)), math.exp(50)),
    ],
)
def test_structures_with_a_finite_mttf(model, expected):
    close(msd.mttf(model), expected, 1e-9)


@pytest.mark.filterwarnings("ignore::markovsd.AccuracyWarning")
def test_simulation_of_a_lasting_spare_that_may_not_be_called(little_work):
    def simulated(block, **settings):
        return msd.explain(msd.System(block, **settings), msd.mttf, method="simulation")

    spare = msd.Unit("spare", failure=0, capacity=2)
    hidden = simulated(msd.Standby(msd.Unit("main", failure=0.5, test=msd.ProofTest(1)), spare))
    assert hidden.low <= 2 <= hidden.high
    close(hidden.value, 2, 0.1)
    halves = msd.Unit("half", failure=0.5, capacity=1).copies(2)
    close(simulated(msd.Standby(msd.Parallel(halves), spare), demand=2).value, 1, 0.1)
    assert simulated(msd.Standby(msd.Series(halves), spare), demand=1).value == math.inf
