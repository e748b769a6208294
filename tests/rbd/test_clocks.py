"""Block diagrams whose general times are put on clocks, against renewal theory and phases."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import markovsd as msd
from markovsd.rbd.combinatorial import basic_modules
from tests.support import close

LOGNORMAL = msd.Lognormal(mean=24, sd=12)
ERLANG = msd.Gamma(shape=2, scale=0.4)
PUMP = msd.Unit("pump", failure=1e-3, repair=LOGNORMAL)
WEARING = msd.Unit("pump", failure=msd.Weibull(shape=3, scale=1000), mttr=24)
REPAIRS = {
    "lognormal": (LOGNORMAL, stats.lognorm(LOGNORMAL.sigma, scale=math.exp(LOGNORMAL.mu))),
    "weibull": (msd.Weibull(shape=0.7, scale=20), stats.weibull_min(0.7, scale=20)),
    "fixed": (msd.Fixed(24), 24.0),
}


def one_crew(block, **settings):
    return msd.System(block, **{"crews": 1, "policy": "fifo"} | settings)


def cold_pair(unit):
    return msd.Standby(unit.copies(2), switch_back=False)


def mean_of(function, time):
    if isinstance(time, float):
        return function(time)
    weighted = lambda age: function(age) * time.pdf(age)  # noqa: E731
    pieces = (0, 1), (1, 100), (100, math.inf)
    return sum(integrate.quad(weighted, *ends, epsabs=0, epsrel=1e-12)[0] for ends in pieces)


def gaver(rate, time):
    """Return the MTTF, the unavailability and the failure frequency of a cold pair."""
    overtaken = mean_of(lambda age: -math.expm1(-rate * age), time)
    outage = mean_of(lambda age: age + math.expm1(-rate * age) / rate, time)
    cycle = 1 / rate + outage
    return (1 + 1 / overtaken) / rate, outage / cycle, overtaken / cycle


def exactly(expected, model, measure, **arguments):
    __tracebackhide__ = True
    found = msd.explain(model, measure, **arguments)
    assert found.basis == "exact", found
    close(found.value, expected, 1e-9)


def survival_with_fixed_repair(rate, repair, time):
    """A cold pair survives if its failures are further apart than a repair."""
    terms = range(1, int(time // repair) + 2)
    ways = sum((rate * (time - (n - 1) * repair)) ** n / math.factorial(n) for n in terms)
    return math.exp(-rate * time) * (1 + ways)


@pytest.mark.parametrize("name", REPAIRS)
def test_a_cold_pair_has_gavers_formulas(name):
    repair, time = REPAIRS[name]
    pair = one_crew(cold_pair(PUMP.replace(repair=repair, repair_cost=7)))
    mttf, unavailability, frequency = gaver(1e-3, time)
    exactly(mttf, pair, msd.mttf)
    exactly(unavailability, pair, msd.unavailability)
    exactly(frequency, pair, msd.failure_frequency)
    exactly(7e-3 * (1 - unavailability), pair, msd.cost_rate)
    shares = msd.explain(pair, msd.contributions)
    assert shares.basis == "exact"
    close(shares.value[:, 2].sum(), frequency, 1e-9)
    close(msd.unavailability(msd.to_markov(pair, clocks=True)), unavailability, 1e-9)


def test_only_the_states_before_failure_need_regeneration_points():
    """With a crew each, or with pre-emption, two repairs overlap only once the pair is down."""
    pair, times = cold_pair(PUMP.replace(failure=0.01, repair=msd.Fixed(24))), [10, 24, 100, 500]
    expected = [survival_with_fixed_repair(0.01, 24, time) for time in times]
    for system in pair, one_crew(pair, policy="priority"):
        exactly(gaver(0.01, 24.0)[0], system, msd.mttf)
        exactly(expected, system, msd.reliability, t=times)


def test_many_identical_units_share_one_clock():
    group = one_crew(msd.KOutOfN(11, PUMP.copies(12)))
    chain = msd.to_markov(group, clocks=True)
    assert len(chain.states) == 13
    assert {name for *_, name in chain.graph.edges(data="clock")} == {
        None,
        "repair of pump1..pump12",
    }
    overtaken = mean_of(lambda age: -math.expm1(-11e-3 * age), REPAIRS["lognormal"][1])
    exactly(1 / (12e-3 * overtaken) + 1 / 11e-3, group, msd.mttf)


def test_a_lifetime_on_a_clock_has_gnedenkos_formula():
    life = stats.weibull_min(3, scale=1000)
    overtaken = integrate.quad(lambda t: life.pdf(t) * math.exp(-t / 24), 0, 2000, epsabs=0)[0]
    exactly(life.mean() * (1 + 1 / overtaken), one_crew(cold_pair(WEARING)), msd.mttf)


def test_a_plant_of_pairs_with_a_crew_each():
    rates, trades = [0.01, 0.02, 0.02], ["a", "b", "c"]
    pairs = [
        cold_pair(msd.Unit(trade, failure=rate, repair=msd.Fixed(24), crew=trade))
        for rate, trade in zip(rates, trades, strict=True)
    ]
    plant = one_crew(
        msd.Series(*pairs, msd.Unit("x", failure=0.03, repair=0.27)), crews=dict.fromkeys(trades, 1)
    )

    def survival(time):
        pairs = (survival_with_fixed_repair(rate, 24, time) for rate in rates)
        return math.prod(pairs) * math.exp(-0.03 * time)

    exactly(0.9 * math.prod(1 - gaver(rate, 24.0)[1] for rate in rates), plant, msd.availability)
    exactly(survival(100), plant, msd.reliability, t=100)
    pieces = (integrate.quad(survival, 24 * n, 24 * (n + 1), epsabs=0)[0] for n in range(40))
    exactly(sum(pieces), plant, msd.mttf)


def test_capacities_and_a_demand():
    """Two units that run together, and each deliver 1, are a queue with a finite source."""
    pair = one_crew(msd.Parallel(PUMP.replace(repair=msd.Fixed(24), capacity=1).copies(2)))
    both, one = math.exp(-0.024) / 2e-3, -math.expm1(-0.024) / 1e-3  # times in a cycle
    cycle = both + 24
    exactly((2 * both + one) / (2 * cycle), pair.replace(demand=2), msd.production_availability)
    exactly(2e-3 * both / cycle, pair.replace(demand=2), msd.failure_frequency)


def test_fixed_times_that_race_or_tie():
    grid = msd.Unit("grid", mttf=1000, repair=msd.Fixed(8))
    for ride, mttf in (7, 1007), (8, math.inf), (9, math.inf):
        exactly(mttf, msd.RideThrough(grid, ride), msd.mttf)


def test_phases_answer_when_the_renewal_equations_are_too_much_work(monkeypatch):
    pair = one_crew(cold_pair(PUMP))
    expected = msd.unavailability(pair, 50)

    def refuse(*_):
        raise msd.SolverError("too much work")

    monkeypatch.setattr(basic_modules.over_time, "reader", refuse)
    found = msd.explain(pair, msd.unavailability, t=50, tolerance=0.01)
    assert found.basis == "estimate"
    assert found.low < expected < found.high


UNIT = msd.Unit("u", failure=0.5, repair=ERLANG, capacity=1)
WITH_CLOCKS = {
    "two crews": one_crew(msd.KOutOfN(2, UNIT.copies(4)), crews=2),
    "identical trains": one_crew(msd.Parallel(msd.Series(UNIT, UNIT.replace(name="v")).copies(2))),
    "starts and a delay": one_crew(
        msd.Standby(UNIT.replace(start_probability=0.8).copies(2), switch=msd.Switch(delay=ERLANG))
    ),
    "spare parts": one_crew(
        msd.Parallel(UNIT.copies(2)), spare_parts=[msd.SpareParts(["u1", "u2"], 1, ERLANG)]
    ),
    "a common cause": one_crew(
        msd.Parallel(UNIT.copies(3)), common_causes=[msd.CommonCause(["u1", "u2", "u3"], 0.2)]
    ),
    "lifetimes": msd.Parallel(UNIT.replace(failure=ERLANG).copies(2)),
}


@pytest.mark.parametrize("name", WITH_CLOCKS)
def test_erlang_times_on_clocks_give_the_answers_of_their_phases(name):
    clocked, plain = msd.to_markov(WITH_CLOCKS[name], clocks=True), msd.to_markov(WITH_CLOCKS[name])
    assert ERLANG in [time for *_, time in clocked.graph.edges(data="time")]
    assert not any("phase" in state for state in clocked.states)
    for measure in msd.unavailability, msd.failure_frequency, msd.mttf:
        exactly(measure(plain), clocked, measure)
    close(msd.reward_rate(clocked, "capacity"), msd.reward_rate(plain, "capacity"), 1e-9)


PAUSED, SPEED = "'repair of pump2' can be paused", "of '?pump.*another speed"
WITHOUT_CLOCKS = [
    (one_crew(msd.Parallel(PUMP.copies(2)), policy="priority"), PAUSED),
    (one_crew(msd.Parallel(PUMP.copies(2)), policy="shared"), SPEED),
    (msd.Standby(WEARING.copies(2), switch_back=True), "'lifetime of pump2' can be paused"),
    (msd.System(msd.Series(WEARING.copies(2)), suspend_when_down=True), "can be paused"),
    (msd.LoadSharing(WEARING.copies(2), exponent=1), SPEED),
    (cold_pair(WEARING.replace(dormant=1e-4)), SPEED),
    (WEARING.replace(duty_cycle=0.5), SPEED),
    (WEARING.replace(age=5), "age of 'pump' does not start from zero"),
    (WEARING.replace(overhaul=msd.Overhaul(age=500)), "can start again before it ends"),
    (PUMP.replace(test=msd.ProofTest(100)), "does not support ProofTest"),
    (
        msd.Standby(PUMP.replace(mttr=9).copies(4), k=2, switch=msd.Switch(delay=1)),
        "'changeover . of pump1'",
    ),
]


@pytest.mark.parametrize(("system", "reason"), WITHOUT_CLOCKS)
def test_a_time_that_no_clock_can_stand_for_is_named(system, reason):
    with pytest.raises(msd.SolverError, match=reason):
        msd.to_markov(system, clocks=True)


def test_a_paused_erlang_time_keeps_its_phases():
    system = one_crew(msd.Parallel(UNIT.copies(2)), policy="priority")
    assert msd.to_markov(system, clocks=True) == msd.to_markov(system)


def test_rates_stay_expressions_beside_clocks():
    pair = one_crew(cold_pair(PUMP.replace(failure="lam")), parameters={"lam": 1.0})
    chain = msd.to_markov(pair, clocks=True).replace(parameters={"lam": 1e-3})
    close(msd.mttf(chain), 43293.226944, 1e-9)
    assert np.size(chain.labels["pump1..pump2: 2 down"]) == 1
    with pytest.raises(msd.ModelError, match="not both"):
        msd.to_markov(pair, clocks=True, phases=4)
