import numpy as np
import pytest

import markovsd as msd
from tests.support import chain_of, close


@pytest.mark.parametrize(
    ("model", "times"),
    [
        (msd.example("duplex").replace(parameters={"mttf": 20}), [30, 2]),
        (msd.example("flights").replace(parameters={"lam": 0.05}), [3, 6.05, 20]),
        (msd.example("safety-function").replace(parameters={"interval": 1e5}), [9e4, 1e5, 2.5e5]),
        (msd.example("pump-station").replace(parameters={"lam": 0.01}), [50, 500]),
        (chain_of(("up", "down", "0.6*t^-0.4"), ("down", "up", 2), down="down"), [0.1, 2]),
        (msd.example("bridge"), [400, 1000]),
        (
            msd.Series(
                msd.Subsystem("power", msd.example("standby-generator")),
                msd.Unit("bus", reliability=0.9),
            ),
            [0, 99],
        ),
    ],
)
def test_the_intervals_hold_the_exact_values(model, times):
    result = msd.simulate(model, times, runs=30_000, seed=1, confidence=0.9999)
    for measure in msd.reliability, msd.availability:
        low, high = getattr(result, f"{measure.__name__}_interval")
        assert np.all((low <= measure(model, times)) & (measure(model, times) <= high))


def test_true_distributions_with_repair():
    units = msd.Unit(
        "unit", failure=msd.Weibull(shape=2, scale=10), repair=msd.Lognormal(mean=3, sd=2)
    ).copies(2)
    system = msd.System(msd.Standby(units, switch_back=False), crews=1, policy="priority")
    low, high = msd.simulate(
        system, 40, runs=100_000, seed=2, confidence=0.9999
    ).reliability_interval
    assert low < msd.reliability(system, 40, tolerance=3e-3) < high


def test_the_interval_is_honest_at_zero_failures():
    result = msd.simulate(msd.Unit("valve", failure=1e-15), 1, runs=500, seed=0)
    close(result.reliability_interval, (0.025 ** (1 / 500), 1))


def test_a_seed_repeats_and_leaves_numpys_own_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (
        msd.simulate(msd.example("bridge"), 900, runs=5000, seed=s) for s in (1, 1, 2)
    )
    assert first.reliability == again.reliability != other.reliability
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_a_long_run_allows_for_units_that_outlive_the_warm_up(little_work):
    sharing = msd.LoadSharing(msd.Unit("unit", failure=1).copies(4), exponent=2)
    for measure in msd.availability, msd.failure_frequency:
        assert msd.explain(sharing, measure, method="simulation").low == 0


def test_an_interval_allows_for_slow_first_repairs(little_work):
    units = msd.Unit("unit", failure=1e-3, repair=2, reliability=0.75).copies(3)
    each = 0.25 * np.exp(-2.001 * 1.5) - 1e-3 / 2.001 * np.expm1(-2.001 * 1.5)
    for seed in range(10):
        options = {"t": 1.5, "method": "simulation", "seed": seed}
        found = msd.explain(msd.Parallel(units), msd.unavailability, **options)
        assert found.low <= each**3 <= found.high
