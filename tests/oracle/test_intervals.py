"""Bounds and simulation on the random models: their intervals hold what the oracle finds."""

import itertools
import math

import pytest

import markovsd as msd
from markovsd.analysis.routes import bounds, choice, modular, simulation
from tests.oracle import models
from tests.oracle.answers import TooLarge, answers, outages
from tests.oracle.test_random_models import SEEDS, TIME, VALID_BUT_ODD, case

pytestmark = VALID_BUT_ODD
TOLERANCES = (0.05, 0.01, 1e-4)
IS_LONG = len(SEEDS) > 100  # a short run takes fewer models, and the tolerances in turn
AT_AN_INSTANT = ("density", "hazard", "failure_frequency")


def explained(model, name, time, **options):
    arguments = {"name": "capacity"} if "reward" in name else {}
    arguments |= {} if time is None else {"t": time}
    return msd.explain(model, getattr(msd, name), **arguments, **options)


def numbers(expected):
    return [(name, time, value) for (name, time), value in expected.items() if name != "capacity"]


def meets(low, high, value, error):
    return low <= value <= high or (low <= value + error and value - error <= high)


def check_intervals(system, expected):
    """Check the numerical routes against references with errors. Return how many answered.

    Simulation is left out, so that it can neither hide nor overrule a wrong interval.
    """
    turns, answered = itertools.cycle(TOLERANCES), 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "ROUTES", [r for r in choice.ROUTES if r is not simulation])
        patch.setattr(modular, "Unbounded", lambda reason, _: msd.SolverError(reason))
        for name, time, (value, error) in numbers(expected):
            for tolerance in TOLERANCES if IS_LONG else [next(turns)]:
                try:
                    found = explained(system, name, time, tolerance=tolerance)
                except msd.SolverError:
                    break
                answered += 1
                assert found.high < math.inf or found.value == math.inf, (name, found, system)
                assert meets(found.low, found.high, value, error), (
                    name,
                    time,
                    found,
                    value,
                    system,
                )
    return answered


def rarely_failing(seed):
    for attempt in range(1000):
        generator = models.Generator(f"{seed}/{attempt}/rare")
        generator.features -= {"tests", "common spares", "subsystems", "fixed chances", "overhauls"}
        generator.features |= {"repair", "crews"}
        system = models.rarer(generator.system(), 10 ** generator.pick(1, 2, 4))
        one_level = system.demand is None or len(system.demand.levels) == 1
        is_supported = one_level and system.features <= bounds.SUPPORTS
        try:
            if len(system.units) > 2 and is_supported and system.block.recovers:
                expected = answers(system, TIME)
                if expected["mttf", None] < math.inf:  # which the oracle also gives past 1e16
                    return system, expected
        except TooLarge:
            continue
    raise TooLarge


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_proven_bounds_hold(seed, monkeypatch):
    """A loose tolerance leaves most states unexplored, which is when a bound could be wrong."""
    system, expected = rarely_failing(seed)
    monkeypatch.setattr(choice, "ROUTES", (bounds,))
    answered = 0
    for name, time, value in numbers(expected):
        try:
            found = explained(system, name, time, tolerance=(0.9, 0.1, 1e-4)[seed // 3 % 3])
        except msd.SolverError:
            continue
        answered += 1
        assert found.basis == "bounds"
        assert found.low <= value * (1 + 1e-11), (name, time, found, value, system)
        assert value <= found.high * (1 + 1e-11), (name, time, found, value, system)
    assert answered >= 7


@pytest.mark.parametrize("seed", SEEDS if IS_LONG else SEEDS[::4])
def test_no_interval_misses_at_a_loose_tolerance(seed):
    system, expected = case(seed)
    references = {key: (value, 1e-11 * value) for key, value in expected.items()}
    assert check_intervals(system, references) >= len(expected) - 2


def nearly_within(value, low, middle, high):
    """Twice a 99 % interval is over five standard errors."""
    slack = 1e-9 * abs(middle)
    return low <= value <= high or 2 * low - middle - slack <= value <= 2 * high - middle + slack


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_every_measure_by_simulation(seed, little_work):
    system, expected = case(seed, exact=False) if seed % 8 else rarely_failing(seed)
    refused = []
    for name, time, value in numbers(expected):
        try:
            found = explained(system, name, time, method="simulation", tolerance=0.05, seed=seed)
        except msd.SolverError:
            refused.append(time and not (system.fails_by_timers and name in AT_AN_INSTANT))
            continue
        assert nearly_within(value, found.low, found.value, found.high), (name, time, found, value)
    assert not any(refused)  # but for a long run, which may be out of reach
    table = msd.explain(system, msd.contributions, t=TIME, method="simulation", tolerance=0.05)
    for column, values in zip((1, 3), outages(system, TIME), strict=True):
        ends = (part[:, column] for part in (table.low, table.value, table.high))
        assert all(map(nearly_within, values, *ends)), (table, values)
    set_off = (part[:, 2].sum() for part in (table.low, table.value, table.high))
    assert nearly_within(expected["expected_failures", TIME] / TIME, *set_off)
