"""Each quick way to an answer, against the plain way or a published figure."""

import math

import numpy as np
import pytest

import markovsd as msd
from markovsd.analysis.routes import choice, idle_crews
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import stacked
from tests import plants
from tests.support import close, exact_probabilities, random_rates


def test_ninety_generators_against_their_outage_table():
    system = plants.generators()
    close(msd.unavailability(system), 3.239958583948639e-06, 1e-9)
    close(msd.unserved_demand(system), 0.0005214528833710849, 1e-9)
    close(msd.failure_frequency(system), 4.392309293213302e-07, 1e-9)


def test_a_safety_function_with_one_crew():
    arguments = {"t": plants.TWENTY_YEARS, "tolerance": 1e-3}
    found = msd.explain(plants.safety_function(1), msd.mean_unavailability, **arguments)
    assert found.low <= 0.002988856255706862 <= found.high <= found.low * 1.002


def test_plain_runs_take_over_if_splitting_creates_too_many_paths():
    arguments = {"t": plants.TWENTY_YEARS, "tolerance": 0.1}
    free = msd.expected_failures(plants.safety_function(), **arguments)
    found = msd.explain(plants.safety_function(1), msd.expected_failures, **arguments)
    assert found.low < free < found.high


@pytest.mark.parametrize("seed", range(12))
def test_the_allowance_for_waits_holds_the_whole_chain(monkeypatch, seed):
    random = np.random.default_rng(seed)
    coverage, diagnosed = random.choice([0.9, 1]), random.choice([0, 0.6, 0.99])
    units = [
        msd.Unit(
            f"u{number}",
            failure=10 ** random.uniform(-7, -5.5),
            mttr=10 ** random.uniform(0.5, 2.3),
            test=msd.ProofTest(
                4380,
                first=random.choice([1000, 4380]),
                coverage=coverage,
                diagnostic_coverage=diagnosed,
            ),
        )
        for number in range(3)
    ]
    causes = [msd.CommonCause(units, 0.1)] if seed % 2 else []
    policy = ["priority", "fifo", "shared"][seed % 3]
    system = msd.System(
        msd.KOutOfN(1 + seed // 4, units), crews=1, policy=policy, common_causes=causes
    )
    exact = msd.mean_unavailability(system, 30_000, method="expm")
    monkeypatch.setattr(choice, "ROUTES", (idle_crews,))
    monkeypatch.setattr(idle_crews, "QUICK", 0)
    found = msd.explain(system, msd.mean_unavailability, t=30_000)
    assert found.low <= exact <= found.high < 1e-3 + 2 * exact


def mixed_plant():
    pairs = plants.standby_pairs(2, 30, None).block.members
    valve = msd.Unit("valve", failure="lam", repair=0.2)
    return msd.System(msd.Series(msd.Parallel(pairs), valve), parameters={"lam": 1e-7})


@pytest.mark.parametrize(
    ("measure", "arguments"),
    [
        (msd.unavailability, {}),
        (msd.availability, {"t": 40}),
        (msd.unreliability, {"t": 900}),
        (msd.mean_unavailability, {"t": 100}),
        (msd.mttf, {}),
    ],
)
def test_sensitivity_by_parts_is_that_of_the_whole_chain(measure, arguments):
    system, nominal = mixed_plant(), {"lam": 1e-7, "a0.failure": 3e-3, "b1.repair": 0.06}
    found = msd.sensitivity(system, measure, parameters=list(nominal), **arguments)
    plain = msd.unavailability if measure is msd.availability else measure
    for name, value in nominal.items():
        chains = (
            msd.to_markov(system.replace(parameters={name: value * (1 + step)}))
            for step in (1e-4, -1e-4)
        )
        above, below = (plain(chain, **arguments) for chain in chains)
        slope = (above - below) / (2e-4 * value) * (1 if plain is measure else -1)
        close(found.loc[name, "derivative"], slope, 1e-5)


@pytest.mark.parametrize("measure", [msd.unavailability, msd.unreliability])
def test_importance_by_parts_is_that_of_the_whole_chain(measure):
    system = mixed_plant()
    found, down = msd.importance(system, 500, measure=measure), measure(msd.to_markov(system), 500)
    for name in system.units:
        failed, perfect = (
            measure(msd.to_markov(system.map_leaves(fixing(name, sound))), 500) for sound in (0, 1)
        )
        close(found.birnbaum[name], failed - perfect, 1e-8)
        close(found.rrw[name], down / perfect, 1e-8)


def fixing(name, sound):
    return lambda unit: msd.Unit(name, reliability=sound) if unit.name == name else unit


@pytest.mark.parametrize("durations", [(700, 30), (16, 8), (0.01, 0.02)])
def test_a_repeating_mission_with_no_matrix_of_its_cycle(monkeypatch, durations):
    mission, expected = plants.repeating_mission(7, *durations)
    life = msd.mttf(mission)
    monkeypatch.setattr(horizon, "DENSE_CYCLE", 0)
    monkeypatch.delattr(horizon, "_embedded_chain")
    close(msd.unavailability(mission), expected, 1e-9)
    close(msd.mttf(mission), life, 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_stacked_exponentials_keep_small_probabilities(seed):
    rates = random_rates(seed)
    live, scales = len(rates) - seed % 2, np.array([1e-6, 1, 1e3])
    rates[live:] = 0
    found = stacked.probabilities(rates[:live, :, None] * scales, np.eye(len(rates))[0], math.pi)
    close(found.T, [exact_probabilities(rates * scale, math.pi) for scale in scales])
