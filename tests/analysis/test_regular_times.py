"""Fixed times that race or keep in step, lifetimes that may never end, and extreme scales."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import markovsd as msd
from tests import plants
from tests.support import close, two_states

TURNAROUND = msd.Unit("ta", failure=0, overhaul=msd.Overhaul(age=4000, duration=100))
WEARING = TURNAROUND.replace(failure=msd.Weibull(shape=2.5, scale=20000), mttr=48)
BESIDE = msd.Unit("x", mttf=200, mttr=0.2)
GRID = msd.Unit("grid", mttf=1000, repair=msd.Fixed(8))
TRANSFER = msd.Standby(
    msd.Unit("grid", mttf=1000, mttr=50), msd.Unit("set", failure=0), switch=msd.Switch(delay=8)
)
CLOCKWORK = msd.Unit("u", failure=msd.Fixed(4000), repair=msd.Fixed(100))
ON_DATES = TURNAROUND.replace(
    name="dated", overhaul=msd.Overhaul(every=4100, first=4000, duration=50)
)
CASES = {
    "mean": (TURNAROUND, msd.mean_unavailability, {"t": 8760}, 200 / 8760),
    "between overhauls": (TURNAROUND, msd.unavailability, {"t": 12000}, 0),
    "in an overhaul": (TURNAROUND, msd.unavailability, {"t": 8150}, 1),
    "cost": (msd.System(TURNAROUND, downtime_cost=3), msd.cost_rate, {"t": 8760}, 600 / 8760),
    "a race": (msd.Series(msd.RideThrough(GRID, 10), BESIDE), msd.unavailability, {}, 0.2 / 200.2),
    "a close race": (msd.Series(msd.RideThrough(GRID, 8.001), BESIDE), msd.mttf, {}, 200),
    "a tie": (msd.Series(msd.RideThrough(GRID, 8), BESIDE), msd.mttf, {}, 200),
    "a battery": (
        msd.Series(msd.RideThrough(TRANSFER, 10), BESIDE),
        msd.unavailability,
        {},
        0.2 / 200.2,
    ),
    "in step": (
        msd.Parallel(TURNAROUND.replace(mttr=24).copies(2)),
        msd.unavailability,
        {},
        100 / 4100,
    ),
    "fixed lifetimes in step": (msd.Parallel(CLOCKWORK.copies(2)), msd.unavailability, {}, 1 / 41),
    "in step with dates": (msd.Parallel(CLOCKWORK, ON_DATES), msd.unavailability, {}, 1 / 82),
    "a cycle that is held up": (  # in 4000 of running, x fails 20 times
        msd.System(msd.Series(TURNAROUND, BESIDE), suspend_when_down=True),
        msd.unavailability,
        {},
        104 / 4104,
    ),
}


def holds(found, expected, width):
    __tracebackhide__ = True
    assert found.low <= expected * (1 + 1e-12), found
    assert expected * (1 - 1e-12) <= found.high, found
    assert found.high - found.low <= width * (expected or 1), found


@pytest.mark.parametrize("method", ["auto", "simulation"])
@pytest.mark.parametrize("name", CASES)
def test_a_loose_tolerance_gives_an_interval_that_holds(name, method, little_work):
    model, measure, arguments, expected = CASES[name]
    little_work.allow(3e6)
    found = msd.explain(model, measure, **arguments, tolerance=0.02, method=method)
    holds(found, expected, 0.05 if found.basis != "statistical" else 3 if "step" in name else 0.1)
    close(found.value, expected, 0.02)


def test_a_turnaround_by_age_is_exact():
    close(msd.mean_unavailability(TURNAROUND, 8760), 200 / 8760)
    close(msd.unavailability(TURNAROUND, [12000, 8150]), [0, 1])
    close(msd.unavailability(msd.Parallel(TURNAROUND.replace(mttr=24).copies(2))), 100 / 4100)
    slower = TURNAROUND.replace(duty_cycle=0.5, age=1000)  # which stops at 6000 and 14100
    close(msd.mean_unavailability(slower, 14150), 150 / 14150)


def test_a_wearing_unit_that_is_overhauled_by_age():
    used = WEARING.replace(age=1e-6)  # which no clock can stand for
    found = msd.explain(used, msd.mean_unavailability, t=8760, tolerance=0.01)
    assert "falls at regular times" in found.declined["independent modules"]
    close(found.value, 0.0226, 0.01)
    new = msd.explain(WEARING, msd.mean_unavailability, t=8760)
    assert new.basis == "exact"
    assert found.low < new.value < found.high


def test_a_fit_that_nothing_can_replace_has_no_bound():
    with pytest.warns(msd.AccuracyWarning, match="not known") as caught:
        msd.unavailability(WEARING, 8150, method="expm")
    assert caught[0].message.error == math.inf
    found = msd.explain(WEARING, msd.unavailability, t=8150, method="expm")
    assert (found.low, found.high) == (0, 1)


def test_dates_that_drift_slowly_are_simulated_through_all_their_offsets(little_work):
    little_work.allow(3e6)
    stops = [
        msd.Unit(str(every), failure=0, overhaul=msd.Overhaul(every=every, duration=100))
        for every in (4100, 4101)
    ]
    found = msd.explain(msd.Parallel(stops), msd.unavailability, method="simulation")
    close(found.value, 100 / 4100 * 100 / 4101, 1e-3)


def test_copies_that_stop_together_are_not_allocated_as_independent():
    pump = msd.Unit("p", mttf=900, mttr=9, cost=1, overhaul=msd.Overhaul(every=100, duration=5))
    with pytest.raises(msd.ModelError, match="stop together"):
        msd.allocate([[pump]], target=0.99)


class Cured:
    """Two in five never fail."""

    def sf(self, ages):
        return 0.4 + 0.6 * np.exp(-ages / 100)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_lifetime_that_may_never_end(method):
    unit = msd.Unit("u", failure=Cured())
    assert msd.mttf(unit, method=method) == math.inf
    assert msd.mttf(msd.Standby(unit.copies(2)), method=method) == math.inf
    options = {"method": method, "tolerance": 5e-3}
    holds(msd.explain(unit, msd.reliability, t=900, **options), Cured().sf(900), 0.02)
    holds(msd.explain(msd.Series(unit, BESIDE), msd.mttf, **options), 80 + 40, 0.02)
    close(msd.availability(unit), 0.4)


@pytest.mark.parametrize("rate", [1e-170, 1e170])
def test_simulated_intervals_at_any_scale(rate):
    unit, options = msd.Unit("u", failure=rate, repair=9 * rate), {"tolerance": 0.05}
    for measure, arguments, expected in [
        (msd.mttf, {}, 1 / rate),
        (msd.ttf_sd, {}, 1 / rate),
        (msd.failure_frequency, {}, 0.9 * rate),
        (msd.density, {"t": 1 / rate}, rate / math.e),
        (msd.mean_unavailability, {"t": 1 / rate}, 0.09 + 0.01 * math.exp(-10)),
    ]:
        holds(
            msd.explain(unit, measure, **arguments, **options, method="simulation"), expected, 0.11
        )


def test_a_simulated_probability_of_1e_minus_169():
    unit = msd.Unit("u", failure=1e-170, repair=0.1)
    holds(msd.explain(unit, msd.unavailability, method="simulation", tolerance=0.05), 1e-169, 0.11)


def test_a_simulated_reliability_near_zero(little_work):
    little_work.allow(3e6)
    plant = plants.trains(needed=1).map_leaves(
        lambda unit: unit.replace(failure=msd.Weibull(shape=1.8, mean=3000))
    )
    found = msd.explain(plant, msd.reliability, t=[20, 87600], method="simulation")
    assert found.value[1] == found.low[1] == 0 < found.high[1] < 0.05
    assert found.low[0] < found.value[0] < found.high[0] <= 1


def test_the_textbook_cold_pair():
    """Gnedenko's formula: the pair fails when a lifetime is shorter than the other's repair."""
    life = stats.weibull_min(3, scale=1000)
    overtaken = integrate.quad(lambda t: life.pdf(t) * math.exp(-t / 24), 0, 2000, epsabs=0)[0]
    pumps = msd.Unit("pump", failure=life, mttr=24).copies(2)
    pair = msd.System(msd.Standby(pumps, switch_back=False), crews=1, policy="fifo")
    holds(msd.explain(pair, msd.mttf, tolerance=0.01), life.mean() * (1 + 1 / overtaken), 0.03)


def test_work_that_cannot_be_done_is_refused():
    unit = msd.Unit("u", failure=1)
    with pytest.raises(msd.SolverError, match="1,000,000,000,000 simulated runs"):
        msd.simulate(unit, 1, runs=10**12)
    with pytest.raises(msd.ModelError, match="tolerance"):
        msd.report(unit, tolerance=0)


def test_a_huge_number_of_places_means_all():
    spare = msd.Unit("spare", failure=1, places=2**40)
    pool = msd.Series(msd.Standby(main, spare) for main in msd.Unit("main", failure=1).copies(2))
    close(msd.mttf(pool), 1 / 2 + 1 / 2 + 1 / 2)
    holds(msd.explain(pool, msd.mttf, method="simulation", tolerance=0.05), 1.5, 0.11)


def test_explain_passes_on_a_measure_and_goes_by_no_name():
    pair = msd.Parallel(msd.Unit("u", failure=1, repair=9).copies(2))
    close(msd.explain(pair, msd.importance, measure=msd.availability).value[0, :, 0], 0.1)
    assert msd.explain(model=pair, measure=msd.mttf).basis == "exact"

    def years_of_reliability(model):
        return msd.mttf(model)

    def up(model):
        return msd.availability(model, tolerance=0.5)

    assert msd.explain(pair, years_of_reliability).high > 6
    assert msd.explain(pair, up).high == 1


def test_a_fixed_lifetime_ends_beside_a_subsystem(little_work):
    lamp = msd.Unit("lamp", failure=msd.Fixed(1))
    line = msd.Series(lamp, msd.Subsystem("supply", two_states(0.1, 0)))
    close(msd.explain(line, msd.expected_failures, t=2).value, 1)


def test_a_unit_that_never_fails_is_no_proof_while_it_is_overhauled():
    """The lamp is needed for one hour in each two."""
    stop = msd.Unit("stop", failure=0, overhaul=msd.Overhaul(age=1, duration=1))
    pair = msd.Parallel(stop, msd.Unit("lamp", failure=0.1, repair=msd.Fixed(0)))
    close(msd.explain(pair, msd.mttf, method="simulation", tolerance=0.05).value, 20.5, 0.05)


@pytest.mark.parametrize("time", [60399, 140827, 340444])
def test_the_renewal_equations_do_not_smooth_a_regular_cycle_away(time, little_work):
    """The n-th repair is under way if n lifetimes have ended, but not yet with n repairs."""
    little_work.allow(3e6)
    shape, repair, counts = 20000.5, 158.0, np.arange(1, 400)
    lifetimes = stats.gamma(counts * shape, scale=1000 / shape)
    expected = np.sum(
        lifetimes.cdf(time - (counts - 1) * repair) - lifetimes.cdf(time - counts * repair)
    )
    unit = msd.Unit(
        "u", failure=msd.Gamma(shape=shape, scale=1000 / shape), repair=msd.Fixed(repair)
    )
    found = msd.explain(unit, msd.unavailability, t=time, tolerance=0.05)
    assert found.low <= expected <= found.high < 0.6


@pytest.mark.parametrize("seed", [13, 113])
def test_a_simulation_allows_for_a_long_outage_that_it_has_not_seen(seed):
    transformer = msd.RideThrough(msd.Unit("tx", mttf=5e6, repair=msd.Fixed(4000)), 1)
    line = msd.Series(msd.Unit("trip", mttf=200, repair=msd.Fixed(0.1)), transformer)
    found = msd.explain(line, msd.mean_unavailability, t=8760, tolerance=0.05, seed=seed)
    holds(found, 0.1 / 200.1 + 3999 * (1 - 4001 / 2 / 8760) / 5e6, 0.11)


def test_an_unseen_failure_may_come_at_a_high_hazard(little_work):
    """The third failure is normal, with a mean of 3016."""
    little_work.allow(2e6)
    unit = msd.Unit("u", failure=msd.Normal(mean=1000, sd=10), repair=msd.Normal(mean=8, sd=0.8))
    found = msd.explain(unit, msd.failure_frequency, t=3090, method="simulation")
    assert found.low <= stats.norm.pdf(3090, 3016, math.sqrt(301.28)) <= found.high


@pytest.mark.parametrize("rate", [1e-170, 1e170])
def test_a_spread_whose_square_is_beyond_floating_point(rate):
    holds(msd.explain(msd.Unit("u", failure=rate), msd.ttf_sd, tolerance=0.05), 1 / rate, 0.11)


def test_two_ride_throughs_of_one_unit_draw_their_times_independently():
    """The pair lasts for the longer of two exponential times, which is 1.5 times their mean."""
    grid = msd.Unit("grid", mttf=1)
    rides = [msd.RideThrough(grid, msd.Weibull(shape=1, scale=10)) for _ in range(2)]
    rides[1] = msd.RideThrough(msd.Series(grid), rides[1].time)
    found = msd.explain(msd.Parallel(rides), msd.mttf, method="simulation", tolerance=0.02)
    assert found.low <= 1 + 15 <= found.high < 17
