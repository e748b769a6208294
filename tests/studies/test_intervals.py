"""The intervals of sweeps and sensitivities, against closed forms."""

import math
import warnings

import numpy as np
import pytest

import markovsd as msd
from tests.support import close, two_states

VALVE = msd.Unit("valve", failure=2e-6, test=msd.ProofTest(8760))


def pairs(count):
    """Return pairs in series, and the elasticity of the unavailability by each unit's MTTF."""
    lifetimes = 400 * 1.5 ** np.arange(count)
    groups = [
        msd.Parallel(msd.Unit(f"p{n}_", mttf=lifetime, mttr=10).copies(2))
        for n, lifetime in enumerate(lifetimes)
    ]
    out = 10 / (10 + lifetimes)
    up = np.prod(1 - out**2)
    each = -(out**2) * (1 - out) * up / (1 - out**2) / (1 - up)
    return msd.Series(groups), {f"p{n}_1.mttf": value for n, value in enumerate(each)}


def inside(table, expected):
    return [table.low[name] <= value <= table.high[name] for name, value in expected.items()]


@pytest.mark.parametrize("seed", range(3))
def test_simulated_elasticities_have_intervals_and_warn(seed, little_work):
    little_work.allow(2e6)
    plant, expected = pairs(8)
    options = {"parameters": expected, "method": "simulation", "seed": seed, "intervals": True}
    with pytest.warns(msd.AccuracyWarning) as caught:
        table = msd.sensitivity(plant, msd.unavailability, **options)
    assert "elasticities may be off" in str(caught[-1].message)
    assert all(inside(table, expected))
    assert table.high["p0_1.mttf"] < 0


def test_a_users_function_of_a_simulation(little_work):
    def hours(model):
        return 8760 * msd.unavailability(model, method="simulation", tolerance=0.05)

    plant, expected = pairs(2)
    with warnings.catch_warnings(action="ignore", category=msd.AccuracyWarning):
        table = msd.sensitivity(plant, hours, parameters=expected, intervals=True)
    assert all(inside(table, expected))


def test_exact_elasticities_have_narrow_intervals():
    plant, expected = pairs(4)
    table = msd.sensitivity(plant, msd.unavailability, intervals=True)
    assert all(inside(table, expected))
    assert (table.high - table.low).max() < 1e-6
    assert list(msd.sensitivity(plant, msd.unavailability)) == ["value", "derivative", "elasticity"]


def test_a_name_stands_for_its_copies():
    plant, expected = pairs(2)
    table = msd.sensitivity(plant, msd.unavailability, parameters=["p0_.mttf", "p0_1+p0_2.mttr"])
    close(table.elasticity.sort_values(), np.array([2, -2]) * expected["p0_1.mttf"], 1e-8)
    with pytest.raises(msd.ModelError, match=r"values 400\.0, 600\.0"):
        msd.sensitivity(plant, msd.unavailability, parameters=["p0_1+p1_1.mttf"])


@pytest.mark.parametrize(
    "arguments", [{}, {"t": 87600 + 500}, {"method": "simulation", "tolerance": 0.02}]
)
def test_moving_one_of_two_equal_test_intervals_is_not_smooth(arguments, little_work):
    little_work.allow(2e6)
    pair, one = msd.Parallel(VALVE.replace(failure=2e-5).copies(2)), "valve1.test.interval"
    with pytest.warns(msd.AccuracyWarning) as caught:
        msd.sensitivity(pair, msd.mean_unavailability, parameters=one, **arguments)
    assert any(f"jumps or has a kink as {one!r}" in str(warning.message) for warning in caught)


def test_moving_both_is():
    pair = msd.Parallel(VALVE.replace(failure=1e-11).copies(2))
    table = msd.sensitivity(pair, msd.unavailability, parameters="valve.test.interval")
    close(table.elasticity, 2, 1e-6)


def test_a_test_interval_beside_an_independent_unit():
    """Over one and a half intervals T, the time down is rate x (T^2 + (t - T)^2) / 2."""
    line = msd.Series(VALVE.replace(failure=1e-12), msd.Unit("wire", failure=0))
    table = msd.sensitivity(line, msd.mean_unavailability, t=1.5 * 8760)
    close(table.elasticity["valve.test.interval"], (2 - 1) / 1.25, 1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "simulation", "tolerance": 0.02}])
def test_a_sweep_with_intervals(options):
    chain, rates = two_states("lam", 1, parameters={"lam": 1}), np.array([0.1, 0.5])
    table = msd.sweep(chain, msd.reliability, {"lam": rates}, t=2, intervals=True, **options)
    assert list(table) == ["lam", "reliability", "low", "high"]
    assert np.all((table.low < np.exp(-2 * rates)) & (np.exp(-2 * rates) < table.high))
    close(table.low, table.high, 0.05)


def test_a_sweep_with_intervals_over_times_and_past_a_failed_point():
    unit = msd.System(msd.Unit("u", failure="lam"), parameters={"lam": 1})
    with pytest.warns(msd.ModelWarning, match="1 of 2 points failed"):
        table = msd.sweep(unit, msd.reliability, {"lam": [1, -1]}, t=[1, 2], intervals=True)
    close(table.high[:2], [math.exp(-1), math.exp(-2)], 2e-9)
    assert table.low[2:].isna().all()


def test_a_simulated_step_does_not_average_over_test_dates(little_work):
    """Over 10.3 intervals T, the time down goes as 10 T^2 + (t - 10 T)^2."""
    little_work.allow(2e7)
    options = {"t": 10.3 * 8760, "method": "simulation", "tolerance": 0.02, "intervals": True}
    valve, name = VALVE.replace(failure=1e-7), "valve.test.interval"
    with warnings.catch_warnings(action="ignore", category=msd.AccuracyWarning):
        table = msd.sensitivity(valve, msd.mean_unavailability, parameters=name, **options)
    assert table.low[name] < 20 * (1 - 0.3) / (10 + 0.3**2) < table.high[name] < 3


def test_a_step_that_ends_where_the_measure_is_zero(little_work):
    """The grid is out for 24 - T of each 1024 hours."""
    little_work.allow(2e6)
    grid, name = msd.Unit("grid", mttf=1000, repair=msd.Fixed(24)), "grid.ride_through.time"
    with pytest.warns(msd.AccuracyWarning, match="elasticities"):
        table = msd.sensitivity(
            msd.RideThrough(grid, 20),
            msd.unavailability,
            parameters=name,
            tolerance=0.05,
            intervals=True,
        )
    assert table.low[name] <= -5 < table.high[name] < 0
