import math
import pickle
from random import Random

import numpy as np
import pytest
from scipy import linalg, stats

import markovsd as msd
from tests.rbd import diagrams
from tests.support import chain_of, close, plant


def random_system(seed):
    """Return a repairable system of any nesting, often with identical units."""
    random = Random(seed)
    kinds = [
        msd.Unit(
            "u",
            failure=random.uniform(0.2, 1),
            repair=random.choice([None, 1, 2, 3, msd.Gamma(shape=2, scale=0.3)]),
            dormant=random.choice([0, 0.3]),
            duty_cycle=random.choice([1, 0.6]),
            test=random.choice(
                [
                    None,
                    None,
                    None,
                    msd.ProofTest(1.5, first=0.5, coverage=0.8, diagnostic_coverage=0.3),
                ]
            ),
        )
        for _ in range(random.randint(1, 2))
    ]
    units = [random.choice(kinds).replace(name=f"u{i}") for i in range(random.randint(2, 4))]
    alike = [unit for unit in units if unit.failure == units[0].failure]
    return msd.System(
        diagrams.nested(random, units),
        crews=random.choice([None, 1, 1, 2]),
        policy=random.choice(["priority", "fifo", "shared"]),
        suspend_when_down=random.random() < 0.3,
        common_causes=[msd.CommonCause(alike, 0.2)] * (random.random() < 0.3),
    )


def test_the_papers_units_give_its_four_states_and_five_rates():
    chain = msd.to_markov(msd.example("standby-blocks"), absorbing=True)
    paper = msd.example("standby-generator")
    names = dict(zip(chain.states, paper.states, strict=True))
    assert {(names[i], names[j], rate) for i, j, rate in chain.graph.edges(data="rate")} == set(
        paper.graph.edges(data="rate")
    )
    assert chain.labels["primary: repair"] == ("primary: repair, backup: running",)
    close(msd.mttf(chain.replace(parameters={"mu": 1})), 12200 / 21)
    assert pickle.loads(pickle.dumps(chain)) == chain


@pytest.mark.parametrize("seed", range(80))
def test_lumping_and_splitting_change_nothing(seed):
    system = random_system(seed)
    whole = msd.to_markov(system, lump=False)
    assert len(set(whole.states)) == len(whole.states)
    for measure in (
        msd.unavailability,
        msd.unreliability,
        msd.failure_frequency,
        msd.mean_unavailability,
    ):
        close(
            [measure(system, 2.2), measure(msd.to_markov(system), 2.2)], measure(whole, 2.2), 1e-9
        )
    close(msd.mttf(system), msd.mttf(whole), 1e-9)
    close(msd.unavailability(system), msd.unavailability(whole), 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_the_chain_agrees_with_simulation(seed):
    system, times = random_system(seed), [0.7, 3.1]
    result = msd.simulate(system, times, runs=10_000, seed=seed, confidence=1 - 1e-5)
    for measure in msd.reliability, msd.availability:
        low, high = getattr(result, f"{measure.__name__}_interval")
        assert np.all((low <= measure(system, times)) & (measure(system, times) <= high))


@pytest.mark.parametrize("seed", range(10))
def test_independent_units_follow_the_product_formula(seed):
    random = Random(seed)
    rates = {name: (random.uniform(0.1, 1), random.uniform(1, 3)) for name in "abcde"}
    block = diagrams.static(
        random, [msd.Unit(name, failure=f, repair=r) for name, (f, r) in rates.items()]
    )
    up = {name: (r + f * math.exp(-(f + r))) / (f + r) for name, (f, r) in rates.items()}
    expected = sum(
        probability for _, probability, amount in diagrams.enumerated(block, up) if not amount
    )
    close([msd.unavailability(block, 1), msd.unavailability(msd.to_markov(block), 1)], expected)


@pytest.mark.parametrize("policy", ["priority", "fifo", "shared"])
def test_200_like_units_give_201_states(policy):
    units = msd.Unit("unit", failure=1e-3, repair=0.5).copies(200)
    chain = msd.to_markov(msd.System(msd.KOutOfN(195, units), crews=1, policy=policy))
    weights = np.cumprod([1, *(np.arange(200, 0, -1) * 2e-3)])
    assert len(chain.states) == 201
    close(msd.unavailability(chain), weights[6:].sum() / weights.sum())


def test_500_repairable_pairs_in_series():
    pairs = msd.Series(msd.Parallel(msd.Unit("u", failure=1e-3, repair=0.1).copies(2)).copies(500))
    close(msd.availability(pairs), (1 - (1 / 101) ** 2) ** 500)
    one = linalg.expm(100 * np.array([[-2e-3, 2e-3], [0.1, -0.101]]))[0].sum()
    close(msd.reliability(pairs, 100), one**500)


PRIMARY, SPARE = msd.Unit("p", failure=1, repair=5), msd.Unit("s", failure=2, dormant=0.5, repair=3)


@pytest.mark.parametrize(
    ("settings", "arcs"),
    [
        ({}, ["ok p 1", "ok s .5", "p ok 5", "s ok 3", "p down 2", "s down 1"]),
        ({"monitored": False}, ["ok p 1", "ok s .5", "p ok 5", "p down 2", "s down 1"]),
        (
            {"switch_back": False},
            ["ok p 1", "ok s .5", "p swapped 5", "s ok 3", "swapped s 2", "p down 2", "s down 1"],
        ),
    ],
)
def test_standby_rules_against_chains_drawn_by_hand(settings, arcs):
    drawn = chain_of(*map(str.split, arcs))
    close(
        msd.unreliability(msd.Standby(PRIMARY, SPARE, **settings), 2), msd.unreliability(drawn, 2)
    )


def test_a_repairable_switch_against_a_chain_drawn_by_hand():
    group = msd.Standby(
        PRIMARY, msd.Unit("s", failure=2), switch=msd.Switch(probability=0.9, failure=0.3, repair=4)
    )
    arcs = [
        "ok p .9",
        "ok down .1",
        "ok w .3",
        "w ok 4",
        "w down 1",
        "p ok 5",
        "p down 2",
        "p pw .3",
        "pw p 4",
        "pw w 5",
        "pw down 2",
    ]
    close(msd.mttf(group), msd.mttf(chain_of(*map(str.split, arcs))))


def test_a_demand_with_a_crew_and_a_shared_load():
    units = msd.Unit("pump", failure=0.3, repair=2, capacity=50).copies(3)
    system = msd.System(msd.LoadSharing(units), crews=1, demand=100)
    weights = 0.15 ** np.arange(4)
    close(msd.unavailability(system), weights[2:].sum() / weights.sum())
    close(msd.unserved_demand(system), weights @ [0, 0, 50, 100] / weights.sum())
    close(msd.reward_rate(system, "capacity"), weights @ [150, 100, 50, 0] / weights.sum())
    low, high = msd.simulate(
        system, 30, runs=20_000, seed=1, confidence=0.9999
    ).availability_interval
    assert low < weights[:2].sum() / weights.sum() < high


def test_erlang_times_are_exact_and_others_are_warned_of():
    unit = msd.Unit("unit", failure=msd.Gamma(shape=3, scale=2), repair=0.5)
    close(msd.unreliability(msd.to_markov(unit), 1), stats.gamma.cdf(1, 3, scale=2))
    with pytest.warns(msd.AccuracyWarning, match="Weibull.*phases"):
        msd.to_markov(unit.replace(failure=msd.Weibull(shape=2, scale=1)))


def test_the_long_run_of_a_unit_needs_only_the_means():
    unit = msd.Unit(
        "unit", failure=msd.Weibull(shape=2, mean=90), repair=msd.Lognormal(mean=10, sd=30)
    )
    close([msd.availability(unit), msd.mtbf(unit)], [0.9, 100])


def test_too_many_states_are_refused_with_a_way_out():
    for system, limit in (plant(60), 2_000_000), (plant(12).replace(policy="fifo"), 5000):
        with pytest.raises(msd.SolverError, match=f"over {limit:,} states.*copies"):
            msd.to_markov(system, max_states=limit)


def test_independent_tested_units_need_no_joint_chain():
    intervals = 100 + np.sqrt(np.arange(40))
    units = [
        msd.Unit(str(i), failure=1e-4, test=msd.ProofTest(time)) for i, time in enumerate(intervals)
    ]
    close(msd.availability(msd.Series(units), 1234), np.exp(-1e-4 * (1234 % intervals).sum()))


def test_the_mttf_of_tested_groups_over_many_cycles():
    system = msd.example("safety-function").replace(parameters={"interval": 24})
    close(msd.mttf(system), msd.mttf(msd.to_markov(system, absorbing=True)), 1e-9)


def test_a_stronger_spare_does_not_undo_a_shortfall():
    weak, strong = (
        msd.Unit("weak", failure=1, capacity=1),
        msd.Unit("strong", failure=2, capacity=2),
    )
    system = msd.System(msd.Standby(weak, strong), demand=2)
    assert msd.reliability(system, 1) == msd.mttf(system) == 0
    close(msd.availability(system, 1), math.exp(-1) - math.exp(-2))
    close(msd.expected_failures(system, 1), (1 - math.exp(-1)) ** 2, 1e-9)


def test_the_error_of_a_fit_covers_failures_at_time_zero():
    units = msd.Unit("unit", failure=msd.Normal(mean=2, sd=1), repair=1).copies(2)
    with pytest.warns(msd.AccuracyWarning) as caught:
        found = msd.availability(msd.Series(units), 0, method="expm")
    assert abs(1 - stats.norm.cdf(2) ** 2 / found) <= caught[0].message.error
    close(msd.availability(msd.Series(units), 0), stats.norm.cdf(2) ** 2)


def test_states_that_differ_only_in_who_is_in_line_have_names_of_their_own(tmp_path):
    def group(**more):
        a, b, c = (msd.Unit(name, failure=0.2, repair=1, **more) for name in "abc")
        return msd.Standby(msd.Parallel(a, b), msd.Parallel(a, c), switch_back=False)

    chain = msd.to_markov(group())
    assert len(set(chain.states)) == 13
    msd.save(chain, tmp_path / "chain.toml")
    close(msd.mttf(msd.load(tmp_path / "chain.toml")), 187.5)
    close(msd.unavailability(group(test=msd.ProofTest(1), dormant=0)), 0.0295368, 2e-6)


def test_units_that_deliver_nothing_meet_no_demand():
    units = msd.Unit("u", failure=1e-3, repair=0.1, capacity=0).copies(2)
    assert msd.availability(msd.System(msd.Standby(units), demand=1)) == 0
    assert msd.capacity(msd.Standby(units)).levels.tolist() == [0]


@pytest.mark.parametrize(
    ("rate", "parameters", "exposure"),
    [
        ("1e-3*e*(1+0*t)", {"e": 2}, 4e-3),
        ("gamma*gamma(3)*t", {"gamma": 0.25}, 1),
        ("x^2*t - x/pi", {"x": -0.5, "pi": 4}, 0.75),
        ("exp(-exp)*2^-x*t/(1/x/x)", {"exp": 1, "x": 2}, 2 / math.e),
    ],
)
def test_a_subsystems_parameters_are_put_into_the_parsed_rate(rate, parameters, exposure):
    part = msd.Subsystem("part", chain_of(("up", "down", rate), parameters=parameters))
    close(msd.reliability(msd.to_markov(part), 2), math.exp(-exposure), 1e-9)


def test_a_subclass_keeps_its_bases_rules_and_an_unknown_group_is_refused(tmp_path):
    class Train(msd.Series):
        pass

    class Unknown(msd.Series.__base__):
        __init__ = msd.Parallel.__init__

    units = msd.Unit("u", failure=1).copies(2)
    msd.save(Train(units), tmp_path / "train.toml")
    close([msd.mttf(Train(units)), msd.mttf(msd.load(tmp_path / "train.toml"))], 0.5)
    for question in msd.mttf, msd.to_markov, msd.cut_sets, msd.draw:
        with pytest.raises(msd.ModelError, match="Unknown"):
            question(msd.Series(Unknown(units)))
