"""Plants of a real size, by each route that is not a whole chain."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

import markovsd as msd
from tests import plants
from tests.support import close, plant


def within(found, value, basis, width):
    assert found.basis == basis
    assert found.low <= value <= found.high
    assert found.high - found.low <= 2 * width * value


def test_five_standby_pairs_have_proven_bounds():
    found = msd.explain(plants.standby_pairs(5), msd.unavailability, tolerance=1e-8)
    assert found.basis == "bounds"
    close([found.low, found.value, found.high], 6.793378321e-06, 1e-8)


def test_twenty_pairs_that_rarely_fail_have_proven_bounds():
    found = msd.explain(plants.standby_pairs(20, 0.01), msd.unavailability, tolerance=1e-5)
    within(found, 7.92009e-9, "bounds", 1e-5)


def test_a_loose_tolerance_is_met_with_no_warning():
    close(msd.unavailability(plants.standby_pairs(50), tolerance=0.04), 7.48481e-4, 0.04)


def test_the_same_call_warns_of_the_same_error(little_work):
    def ask():
        with pytest.warns(msd.AccuracyWarning, match="99 % interval") as caught:
            value = msd.mean_unavailability(plants.trains(), 5000)
        return value, caught[0].message.error

    assert ask() == ask()


def test_the_product_form():
    close(msd.unavailability(plants.shared_crews()), 2.41822751670825e-06, 1e-10)
    close(msd.capacity(plants.wind_farm()).mean, 77.45817364186, 1e-11)


def test_the_product_form_of_the_frequency_is_that_of_the_chain():
    system = plant(6).replace(policy="shared")
    assert "product form" in repr(msd.explain(system, msd.failure_frequency))
    close(msd.failure_frequency(system), msd.failure_frequency(msd.to_markov(system)), 1e-10)


def test_a_fixed_repair():
    close(msd.mttf(plants.fixed_repair()), 43168.66664746689, 1e-9)
    close(msd.unavailability(plants.fixed_repair()), 0.0002856281511593, 1e-9)


@pytest.mark.parametrize(("crews", "expected"), [(None, 7.9643e-09), (1, 8.000157e-09)])
def test_a_disk_array(crews, expected):
    close(msd.unreliability(plants.disk_array(crews=crews), 43800, tolerance=1e-4), expected, 1e-4)


def test_a_disk_array_that_wears():
    disks = plants.disk_array(msd.Weibull(shape=1.2, scale=120_000))
    found = msd.explain(disks, msd.unreliability, t=43800, tolerance=0.05)
    within(found, 1.7502e-9, "statistical", 0.05)


def test_trains():
    found = msd.explain(
        plants.trains(), msd.mean_unavailability, t=plants.TWENTY_YEARS, tolerance=0.03
    )
    within(found, 0.00148794, "statistical", 0.03)


def test_the_renewal_equations_against_a_sum_of_gamma_times():
    """With one scale for both times, n cycles take a gamma time too."""
    unit = msd.Unit(
        "u", failure=msd.Gamma(shape=2.5, scale=9), repair=msd.Gamma(shape=0.7, scale=9)
    )
    times, starts = np.array([[5.0], [40.0], [300.0]]), 2.5 + 3.2 * np.arange(100)
    down = special.gammainc(starts, times / 9) - special.gammainc(starts + 0.7, times / 9)
    half_time = unit.replace(failure=msd.Gamma(shape=2.5, scale=4.5), duty_cycle=0.5)
    for same, method, tolerance in (unit, "clocks", 1e-9), (half_time, "renewal equations", 1e-4):
        found = msd.explain(same, msd.unavailability, t=times.ravel(), tolerance=tolerance)
        assert method in repr(found)
        assert np.all((found.low <= down.sum(axis=1)) & (down.sum(axis=1) <= found.high))


def test_an_instant_repair_still_counts_as_a_failure():
    unit = msd.Unit("u", failure=0.25, repair=msd.Fixed(0))
    assert msd.unavailability(unit) == 0
    close([msd.expected_failures(unit, 8), msd.mttf(unit)], [2, 4])


def test_a_fixed_time_is_saved(tmp_path):
    msd.save(plants.fixed_repair(), tmp_path / "pumps.toml")
    assert msd.load(tmp_path / "pumps.toml") == plants.fixed_repair()


def test_many_different_units_with_one_crew():
    """With one repair rate, the order of the queue cannot change how many have failed."""
    units = [msd.Unit(f"u{i}", failure=1e-4 * (1 + i / 10), repair=0.1) for i in range(22)]
    system = msd.System(msd.KOutOfN(20, units), crews=1, policy="fifo")
    sums = np.poly([-unit.failure / 0.1 for unit in units]) * special.factorial(range(23))
    close(msd.unavailability(system), sums[3:].sum() / sums.sum(), 1e-10)
    late = msd.explain(system, msd.unavailability, t=2000, tolerance=0.05)
    within(late, sums[3:].sum() / sums.sum(), "statistical", 0.05)


@pytest.mark.parametrize("question", [msd.to_markov, lambda system: msd.solve(system, 1)])
def test_every_state_of_a_plant_is_refused_with_a_way_out(question):
    with pytest.raises(msd.SolverError, match=r"states, about .*unavailability"):
        question(plants.standby_pairs(20))


def test_a_run_that_sees_no_failure_has_an_upper_end(little_work):
    belt = msd.Unit("belt", failure=msd.Normal(mean=1000, sd=10), repair=1)
    found = msd.explain(belt, msd.unreliability, t=10, method="simulation")
    assert found.value == 0 < found.high


def test_the_workers_do_not_change_the_digits():
    def ask(executor):
        options = {"method": "simulation", "tolerance": 0.05, "seed": 3, "executor": executor}
        return msd.mean_unavailability(plants.trains(3), 20_000, **options)

    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(5) as five:
        assert ask(one) == ask(five) == ask(None)


@pytest.mark.parametrize("case", range(5))
def test_intervals_hold_as_often_as_they_say(case, little_work):
    """The benchmarks make 1,000 such intervals. Of these 12, three miss once in 5,000 times."""
    model, measure, arguments, value = list(plants.known_answers())[case]
    options = {"method": "simulation", "tolerance": 0.2}
    found = [msd.explain(model, measure, seed=s, **arguments, **options) for s in range(12)]
    assert sum(not run.low <= value <= run.high for run in found) <= 2
    assert np.median([run.high / run.value for run in found]) < 2


def test_the_studies_take_a_simulated_plant():
    """Common random numbers make the slope far finer than the values that it comes from."""
    unit = msd.Unit("u", failure=msd.Weibull(shape=2, mean="life"), repair=0.1)
    pair = msd.System(msd.Parallel(unit.copies(2)), parameters={"life": 90})
    options = {"method": "simulation", "tolerance": 0.02}
    close(msd.sensitivity(pair, msd.unavailability, **options)["elasticity"], -1.8, 0.1)
    close(msd.sweep(pair, msd.unavailability, {"life": [40]}, **options).iloc[0, 1], 0.04, 0.03)
    with pytest.warns(msd.AccuracyWarning):  # no run tells that a perfect unit is enough
        ranks = msd.importance(pair, measure=msd.availability, method="simulation", tolerance=0.1)
    close(ranks.birnbaum["u1"], 0.1, 0.1)


def test_a_history_follows_the_queue():
    a, b = (msd.Unit(n, failure=msd.Fixed(t), repair=msd.Fixed(5)) for n, t in [("a", 9), ("b", 2)])
    run = msd.history(msd.System(msd.Standby(a, b), crews=1, policy="fifo"), 15)
    assert run.to_frame().query("time > 0")[["time", "unit", "state"]].values.tolist() == [
        [9, "a", "repair"],
        [9, "b", "running"],
        [11, "b", "queued"],
        [11, "system", "down"],
        [14, "a", "running"],
        [14, "b", "repair"],
        [14, "system", "up"],
    ]
    assert [label.get_text() for label in run.plot().get_yticklabels()] == ["system", "a", "b"]
