"""The kernel as plain Python: the same bits as the machine code, and no change left unsaved."""

import inspect
import pkgutil
import sys
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

import markovsd as msd
from markovsd.analysis.evaluation.simulation_estimates import simulated
from markovsd.rbd.structure.functions import full_capacity, possible_capacities
from markovsd.simulation import kernel
from markovsd.simulation.building.experiment import build_experiment
from markovsd.simulation.data.nodes import Saved
from markovsd.simulation.data.scoring import Mode, Reward, Scoring
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.estimation.batches import Driver, Job
from markovsd.simulation.translator.program import PLAIN_PYTHON
from tests.oracle import clocked_models, models
from tests.simulation.test_clocks import timed_chain
from tests.support import chain_of, two_states

pytestmark = pytest.mark.filterwarnings("ignore::markovsd.ModelWarning")
GROUPS, MODELS_IN_GROUP = 4, 15


def worn(name, **settings):
    failure, repair = msd.Lognormal(mu=0, sigma=1), msd.Gamma(shape=2, scale=0.3)
    return msd.Unit(name, failure=failure, repair=repair, **settings)


def unusual_models():
    """Yield what the random models lack, or seldom have."""
    units = [worn(f"u{number}") for number in range(70)]  # more than one word of a bit set
    yield msd.System(msd.Standby(*units, k=66, switch_back=True), crews=9)
    spare = worn("b", start_probability=0.9)
    yield msd.System(msd.Standby(worn("a"), spare, switch=msd.Switch(delay=0.4)))
    yield chain_of((0, 1, "0.5 * t"), (1, 0, 2), (1, 2, 0.1), (2, 0, 1), down=2)
    for seed, kind in enumerate(clocked_models.KINDS):
        yield clocked_models.as_chain(clocked_models.Generator(seed, kind, False).diagram())
    yield timed_chain((0, 1, {"rate": "t"}), (1, 0, {"time": 0.3}), (1, 2, {"rate": 1}), down=2)
    yield msd.Phased([msd.Phase(two_states(0.5, 1), 0.5), msd.Phase(two_states(0.1, 2), 5)])


def models_in(group):
    if group == 0:
        yield from unusual_models()
    for number in range(MODELS_IN_GROUP):
        seed = f"plain/{group}/{number}"
        yield models.rarer(models.random_system(seed), 10 if number % 2 else 1)
        yield models.FixedTimeGenerator(seed).system()


def experiments(model):
    times = np.array([1.0, 4.0])
    scorings = [
        Scoring(mode=Mode.AT_TIMES, times=times, frequencies=True, log_rows=5000),
        Scoring(mode=Mode.TOTALS, times=times, by_leaf=True, reward=Reward.COST, keeps_runs=True),
        Scoring(mode=Mode.TOTALS, times=times, warm_up=1, first_cumulative_row=0, longest_shift=1),
        Scoring(mode=Mode.FIRST_FAILURES, times=times),
        Scoring(mode=Mode.DENSITIES, times=times, frequencies=True),
    ]
    numeric = simulated(model.numeric if isinstance(model, msd.System) else model)
    if isinstance(model, msd.Chain) and model.core.timed:
        amounts = np.resize([1.0, -2.0], len(model.core.timed))
        scorings[:2] = [
            replace(scoring, passage_rewards=amounts, by_leaf=False) for scoring in scorings[:2]
        ]
    if isinstance(model, msd.System) and full_capacity(numeric.block) < np.inf:
        levels = possible_capacities(numeric.block)
        scorings.append(Scoring(mode=Mode.TOTALS, times=times, levels=levels, needs_capacity=True))
    return [build_experiment(numeric, scoring) for scoring in scorings]


def samples(group):
    for model in models_in(group):
        for experiment in experiments(model):
            for intensity in 0.0, 1.0:
                sample = Driver(experiment, intensity, seed=7).run_batch(Job(0, 3, 600))
                yield model, {name: np.array(x).tobytes() for name, x in vars(sample).items()}


@pytest.fixture
def saves_are_checked(monkeypatch):
    """Fail at any change to a record that the present path has not saved."""

    def check(record, name, value):
        frame = sys._getframe(1)
        if frame.f_globals["__package__"] == kernel.__name__ and name != "saved_depth":
            while not isinstance(frame.f_locals.get("sim"), SimulationState):
                frame = frame.f_back
            assert record.saved_depth == frame.f_locals["sim"].depth, f"{name} was not saved"
        vars(record)[name] = value

    monkeypatch.setattr(Saved, "__setattr__", check)


@pytest.mark.parametrize("group", range(GROUPS))
def test_plain_python_gives_the_same_bits(group, monkeypatch, saves_are_checked):
    compiled = list(samples(group))
    monkeypatch.setenv(PLAIN_PYTHON, "1")
    for (model, expected), (_, found) in zip(compiled, samples(group), strict=True):
        assert found == expected, model


def test_those_models_reach_every_function_of_the_kernel(monkeypatch):
    names = (module.name for module in pkgutil.iter_modules(kernel.__path__, f"{kernel.__name__}."))
    unreached = {
        function.__code__
        for name in names
        for _, function in inspect.getmembers(import_module(name), inspect.isfunction)
    }
    monkeypatch.setenv(PLAIN_PYTHON, "1")
    sys.setprofile(lambda frame, *_: unreached.discard(frame.f_code))
    try:
        for _ in (sample for group in range(GROUPS) for sample in samples(group)):
            if not unreached:
                break
    finally:
        sys.setprofile(None)
    assert not [code.co_name for code in unreached]


def test_a_measure_is_the_same_in_plain_python(monkeypatch):
    system = msd.System(msd.Parallel(worn("a"), worn("b")), crews=1)
    compiled = msd.simulate(system, [1, 2], runs=300, seed=4).to_frame()
    monkeypatch.setenv(PLAIN_PYTHON, "1")
    assert msd.simulate(system, [1, 2], runs=300, seed=4).to_frame().equals(compiled)
