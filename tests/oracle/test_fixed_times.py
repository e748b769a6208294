"""Random models with fixed times: every stated interval holds, at loose tolerances too."""

import math
from functools import cache

import pytest

import markovsd as msd
from tests.oracle import fixed_times, models
from tests.oracle.answers import TooLarge
from tests.oracle.test_intervals import IS_LONG, check_intervals, explained, meets
from tests.oracle.test_random_models import SEEDS, VALID_BUT_ODD
from tests.support import close

pytestmark = VALID_BUT_ODD
HARD_SEEDS = [
    63,  # a ripple after a few fixed repairs
    684,
    618,  # a spare that is seldom called
    1088,  # a long run that begins with a failed unit
    1461,  # a delay and two ride-throughs that end together
    1733,  # an overhaul by age on the date of a test
    1816,  # two groups of one size that share their first unit
]
FIXED_SEEDS = SEEDS if IS_LONG else [*SEEDS[:8], *HARD_SEEDS]


@cache
def case(seed):
    for attempt in range(1000):
        generator = models.FixedTimeGenerator(f"{seed}/{attempt}/fixed")
        system = generator.system()
        try:
            if any(isinstance(distribution, msd.Fixed) for distribution in system.distributions):
                return system, fixed_times.answers(system, generator.horizon(system))
        except TooLarge:
            continue
    raise TooLarge


def test_the_oracle_keeps_a_race_and_a_cycle():
    bridged = msd.RideThrough(msd.Unit("grid", failure=0.5, repair=msd.Fixed(0.5)), 1)
    value, error = fixed_times.answers(msd.System(bridged), 2)["unavailability", None]
    assert value == error == 0
    outlasted = msd.RideThrough(msd.Unit("grid", failure=0.5, repair=msd.Fixed(1)), 0.5)
    value, error = fixed_times.answers(msd.System(outlasted), 2)["unavailability", None]
    assert abs(value - 0.5 / 3) <= error < 1e-5
    twins = msd.Unit("twin", failure=0, overhaul=msd.Overhaul(age=2, duration=0.5)).copies(2)
    found = fixed_times.answers(msd.System(msd.Parallel(twins)), 5.5)
    close([found["unavailability", None][0], found["mean_unavailability", 5.5][0]], [0.2, 1 / 5.5])


@pytest.mark.parametrize("seed", FIXED_SEEDS)
def test_no_interval_misses(seed, little_work):
    system, expected = case(seed)
    check_intervals(system, expected)
    check_simulation(system, expected, seed)


def test_the_numerical_routes_answer_often_enough_for_that_to_mean_something():
    assert sum(check_intervals(*case(seed)) for seed in range(6)) >= 10


def check_simulation(system, expected, seed):
    for (name, time), (value, error) in expected.items():
        try:
            found = explained(system, name, time, method="simulation", tolerance=0.02, seed=seed)
        except msd.SolverError:
            assert time is None  # only a long run may be out of reach
            continue
        # Twice a 99 % interval is over five standard errors.
        low, high = (
            2 * end - found.value if end < math.inf else end for end in (found.low, found.high)
        )
        assert meets(low, high, value, error), (name, time, found, value, error, system)
