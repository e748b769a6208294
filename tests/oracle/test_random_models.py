"""Every measure by every route, against the oracle. ORACLE_MODELS=5000 makes it a long run."""

import itertools
import os
import warnings
from functools import cache

import numpy as np
import pytest

import markovsd as msd
from markovsd.analysis.question import Question
from markovsd.analysis.routes import modular
from markovsd.analysis.routes.route import Unsuited, check_features
from markovsd.solvers.transient.problem import Options
from tests.oracle import models
from tests.oracle.answers import TooLarge, answers, outages
from tests.support import close

SEEDS = range(int(os.environ.get("ORACLE_MODELS", 60)))
TIME = 2.75  # on no test's date, where a density would have two values
METHODS = ("expm", "ode", "uniformization", "krylov")
OF_A_DIAGRAM = ("capacity", "unserved_demand", "production_availability", "cost_rate")
# What each measure is multiplied by when all takes twice as long.
POWERS = {
    "density": -1,
    "hazard": -1,
    "failure_frequency": -1,
    "cost_rate": -1,
    "accumulated_reward": 1,
}
POWERS |= dict.fromkeys(["mttf", "ttf_sd", "mtbf", "mean_up_time", "mean_down_time"], 1)

ODD = "places=|switch_back|policy=|dormant=|start_probability|suspend_when_down"
VALID_BUT_ODD = pytest.mark.filterwarnings(f"ignore:.*({ODD}):markovsd.ModelWarning")
pytestmark = VALID_BUT_ODD


@cache
def case(seed, exact=True):
    """Return a model and its answers. Those that only simulation takes are held to intervals."""
    for attempt in range(100):
        system = models.random_system(f"{seed}/{attempt}")
        try:
            for view in ("mttf", "steady_state") if exact else ():
                check_features(system, modular.SUPPORTS)
                modular.cost(system.numeric, Question(view, ("flow",)), Options())
            return system, answers(system, TIME)
        except (TooLarge, Unsuited):
            continue
    raise TooLarge


def asked(model, name, time, **options):
    if name == "capacity":
        found = msd.capacity(model, time, **options)
        return found.probabilities @ found.levels**2
    arguments = ["capacity"] if "reward" in name else []
    return getattr(msd, name)(model, *arguments, *([] if time is None else [time]), **options)


def check(model, expected, scale=1, **options):
    """Hold each answer to the tolerance, or to the error that its warning states."""
    for (name, time), value in expected.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", msd.AccuracyWarning)
            found = asked(model, name, time and time * scale, **options)
        stated = [w.message.error for w in caught if isinstance(w.message, msd.AccuracyWarning)]
        value *= scale ** POWERS.get(name, 0)
        error = 0.0 if found == value else abs(found - value) / max(abs(value), abs(found))
        assert max(stated, default=0) < 1, f"{name} at {time} has no digit, in {model}"
        assert error <= max([1e-9, *stated]), f"{name} at {time}: {found} for {value} in {model}"
        yield from stated


def exactly(model, expected, scale=1, **options):
    assert not list(check(model, expected, scale, **options))


def only(expected, *names):
    return {key: value for key, value in expected.items() if key[0] in names}


def of_a_chain(expected):
    return {key: v for key, v in expected.items() if key[0] not in OF_A_DIAGRAM}


def has_one_level(system):
    return system.demand is None or len(system.demand.levels) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model(seed, tmp_path):
    """The default route gets every question. The other checks take turns."""
    system, expected = case(seed)
    exactly(system, expected)
    left = expected["reliability", TIME]
    if expected["density", TIME] > 1e-3 and left < 0.99:
        close(msd.reliable_life(system, left), TIME, 1e-7)
    checks = [rescaled, saved, by_unit]
    if has_one_level(system) and expected["unreliability", TIME]:  # a chain needs a down state
        checks += [lumped, not_lumped, absorbing, by_a_method, by_euler, simulated]
    if system.has_planned_outages:  # which a whole chain takes for failures
        checks = [
            candidate for candidate in checks if candidate not in (lumped, not_lumped, by_euler)
        ]
    for number in range(2):
        checks[(2 * seed + number) % len(checks)](system, expected, seed, tmp_path)


def rescaled(system, expected, seed, folder):
    scale = 2.0 ** (-20, 30)[seed // 4 % 2]
    exactly(models.slowed(system, scale), expected, scale)


def saved(system, expected, seed, folder):
    symbolic = models.with_parameters(system)
    msd.save(symbolic, folder / "system.toml")
    assert msd.load(folder / "system.toml") == symbolic
    exactly(symbolic, only(expected, "mttf", "unavailability"))


def by_unit(system, expected, seed, folder):
    starts = any(unit.start_probability < 1 for unit in system.block.all_units)
    if system.fails_by_timers or starts:  # it may be simulated, and is checked with the intervals
        return
    for time in TIME, None:
        table, (alone, together) = msd.contributions(system, time), outages(system, time)
        close(table["unavailability"], alone, 1e-8)
        close(table["while_down"], together, 1e-8)
        whole = expected["expected_failures", time] / time if time else None
        close(table["system_failures"].sum(), whole or expected["failure_frequency", time], 1e-8)


def lumped(system, expected, seed, folder):
    exactly(msd.to_markov(models.with_parameters(system)), of_a_chain(expected))


def not_lumped(system, expected, seed, folder):
    chain = msd.to_markov(system, lump=False)
    assert len(set(chain.states)) == len(chain.states)
    msd.save(chain, folder / "chain.toml")
    with warnings.catch_warnings(action="ignore", category=msd.ModelWarning):  # of unused states
        exactly(msd.load(folder / "chain.toml"), of_a_chain(expected))


def absorbing(system, expected, seed, folder):
    chain = msd.to_markov(system, absorbing=True)
    assert len(set(chain.states)) == len(chain.states)
    exactly(chain, only(expected, "reliability", "unreliability", "density", "mttf"))


def by_a_method(system, expected, seed, folder):
    over_time = {key: value for key, value in expected.items() if key[1] is not None}
    list(check(system, over_time, method=METHODS[seed // 4 % len(METHODS)]))


def by_euler(system, expected, seed, folder):
    solution = msd.solve(system, TIME, method="euler", dt=2**-9)
    error = abs(solution["down"] - expected["unavailability", TIME])
    assert error <= solution.error * len(solution.states) + 1e-15
    assert solution.error < 0.01


def simulated(system, expected, seed, folder):
    result = msd.simulate(system, TIME, runs=4000, seed=seed, confidence=1 - 1e-7)
    for name in "reliability", "availability":
        low, high = getattr(result, f"{name}_interval")
        assert low <= np.clip(expected[name, TIME], 0, 1) <= high


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_lifetimes_with_no_exact_chain(seed):
    """Quadrature and fitted phases are within the error that they state."""
    for attempt in itertools.count():
        generator = models.Generator(f"{seed}/{attempt}/lives")
        generator.features &= {"capacities", "dormancy", "fixed chances", "subsystems"}
        if len((system := generator.system()).units) <= 3:
            break
    names = ["unreliability", "density", "unavailability", "capacity"]
    if len(system.units) < 3:  # nested quadrature takes many seconds for a whole lifetime
        names.append("mttf")
    list(check(models.disguised(system), only(answers(system, TIME), *names)))
