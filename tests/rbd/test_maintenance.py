"""Starts, delays, ride-through, parts, overhauls and costs, against closed forms."""

import math
from types import SimpleNamespace

import networkx as nx
import pytest
from scipy import stats

import markovsd as msd
from tests import plants
from tests.support import close

GRID, PERFECT = msd.Unit("grid", failure=1e-3, repair=0.5), msd.Unit("spare", failure=0)
OUT = 1e-3 / 0.501
SETS = msd.Unit("set", reliability=0.99, mttf=1100).copies(3)
LASTS = 0.99 * math.exp(-72 / 1100)
BLOCK = msd.KOutOfN(2, msd.Unit("u", failure=0.2, start_probability=0.9).copies(3))
STOP = msd.Unit("stop", failure=0, overhaul=msd.Overhaul(every=100, duration=4, cost=7))
WITH_STOP = msd.Series(STOP, msd.Unit("u", failure=0.01))
CAUSED = msd.Unit("a", reliability=0.9), msd.Unit("b", reliability=0.8)
CASES = {
    "start": (plants.spare_that_may_not_start(), msd.unavailability, {}, 0.0007556668430766965),
    "start, mttf": (plants.spare_that_may_not_start(), msd.mttf, {}, 15134.285714285708),
    "a block starts": (
        msd.Standby(msd.Unit("main", failure=0.1), BLOCK),
        msd.mttf,
        {},
        10 + 3 * 0.9**2 / 0.4 - 2 * 0.9**3 / 0.6,
    ),
    "ride-through": (msd.RideThrough(GRID, 3), msd.unavailability, {}, OUT * math.exp(-1.5)),
    "delay": (
        msd.Standby(GRID, PERFECT, switch=msd.Switch(delay=3)),
        msd.unavailability,
        {},
        -OUT * math.expm1(-1.5),
    ),
    "parts": (plants.stocked_pair(), msd.unavailability, {}, 0.03345139950125647),
    "partial tests": (
        plants.partial_stroke(),
        msd.mean_unavailability,
        {"t": 26280},
        0.01624006306042446,
    ),
    "age replacement": (plants.age_replacement(), msd.cost_rate, {}, 0.0034620427387893),
    "unsound": (msd.KOutOfN(2, SETS), msd.reliability, {"t": 72}, LASTS**2 * (3 - 2 * LASTS)),
    "planned outages": (WITH_STOP, msd.reliability, {"t": 250}, math.exp(-2.5)),
    "their cost": (msd.System(STOP, downtime_cost=2), msd.cost_rate, {}, 0.07 + 2 * 0.04),
    "a cause on chances": (
        msd.System(msd.Parallel(CAUSED), common_causes=[msd.CommonCause(CAUSED, 0.2)]),
        msd.unreliability,
        {"t": 1},
        0.02 + 0.98 * 0.08 * 0.18,
    ),
    "spread": (
        msd.Standby(msd.Unit("u", failure=msd.Weibull(shape=2, scale=10)).copies(2)),
        msd.ttf_sd,
        {},
        10 * math.sqrt(2 - math.pi / 2),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_known_answer_by_the_default_route_and_by_simulation(case):
    model, measure, arguments, expected = CASES[case]
    close(measure(model, **arguments), expected, 1e-9)
    found = msd.explain(model, measure, **arguments, method="simulation", tolerance=0.03)
    assert found.low <= expected * (1 + 1e-12)
    assert expected <= found.high * (1 + 1e-12)


def test_trains_that_run_on_at_half_rate():
    plant = plants.trains(needed=1)
    found = msd.explain(plant, msd.production_availability, t=plants.TWENTY_YEARS, tolerance=0.03)
    assert found.low <= 1 - 0.000744101 <= found.high
    assert found.high - found.low < 0.06 * 0.00078


def test_the_best_age():
    best = msd.optimize(
        plants.age_replacement(300), msd.cost_rate, {"pump.overhaul.age": (50, 3e3)}
    )
    close(best.parameters["pump.overhaul.age"], 493.04695759663, 1e-8)
    close(best.value, 0.0034620427387893, 1e-12)
    close(msd.cost_rate(best.model), best.value)


def test_the_best_stock_is_a_whole_number():
    def with_holding(system):
        return msd.unavailability(system) + 1e-3 * system.spare_parts[0].stock

    system, stock = plants.stocked_pair(), "pump.spare_parts.stock"
    each = [with_holding(system.replace(parameters={stock: n})) for n in range(7)]
    best = msd.optimize(system, with_holding, {stock: (0, 6)})
    assert 0 < best.parameters[stock] == each.index(min(each)) < 6


def test_a_goal_is_met_or_refused():
    unit, over = msd.Unit("u", failure=0.01, repair=1), {"u.repair": (0.1, 10)}
    close(msd.optimize(unit, msd.availability, over, goal=0.995).parameters["u.repair"], 1.99, 1e-9)
    with pytest.raises(msd.ModelError, match="never meets"):
        msd.optimize(unit, msd.availability, over, goal=0.5)


def test_rewards_on_edges_and_until_absorption(tmp_path):
    graph = nx.DiGraph([("one", "none", {"rate": 0.1})])
    graph.add_edge("both", "one", rate=0.2)
    graph.add_edge("one", "both", rate=1, rewards={"cost": 5})
    chain = msd.Chain(graph, initial="both", rewards={"cost": {"one": 2}})
    close(msd.accumulated_reward(chain, "cost", math.inf), 10 * 5 + 10 * 2)
    for name in "chain.toml", "chain.tra":
        msd.save(chain, tmp_path / name)
        close(msd.accumulated_reward(msd.load(tmp_path / name), "cost", math.inf), 70)
    graph.add_edge("none", "one", rate=1)
    assert msd.accumulated_reward(msd.Chain(graph, down="none"), "cost", math.inf) == math.inf


class OnlySurvival:
    def sf(self, times):
        return stats.weibull_min.sf(times, 2, scale=10)


@pytest.mark.parametrize(
    ("distribution", "mean", "survival"),
    [
        (OnlySurvival(), 5 * math.sqrt(math.pi), math.exp(-0.25)),
        (stats.make_distribution(stats.gamma)(a=2) * 5, 10, 2 / math.e),
        (stats.Mixture([stats.Uniform(a=0, b=10), stats.Uniform(a=0, b=20)]), 7.5, 0.625),
    ],
)
def test_another_library_s_distribution(distribution, mean, survival):
    unit = msd.Unit("u", failure=distribution)
    close(msd.mttf(unit), mean, 1e-9)
    close(msd.reliability(unit, 5), survival, 1e-12)
    close(
        msd.unavailability(msd.Unit("u", mttf=100, repair=distribution)), mean / (100 + mean), 1e-9
    )
    found = msd.explain(unit, msd.mttf, method="simulation", tolerance=0.02)
    assert found.low <= mean <= found.high


def test_paths_lead_to_every_new_number():
    changes = {"generator.switch.delay": 1, "grid.ride_through.time": 2, "crews.mechanical": 3}
    site = msd.example("data-centre").replace(parameters=changes | {"generator.mttf": 100})
    batteries = site.block.blocks[0].blocks[0]
    assert (batteries.time, batteries.block.switch.delay, site.crews["mechanical"]) == (2, 1, 3)
    assert site.units["generator4"].failure == 0.01
    valve = msd.System(plants.partial_stroke()).replace(parameters={"valve.test.0.interval": 365})
    assert [test.interval for test in valve.block.test] == [365, 26280]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: msd.Unit("P", failure=1, mttf=1), "'P'.*failure= and mttf=.*only one"),
        (lambda: msd.System(GRID.replace(crew="fiters"), crews={"fitters": 1}), "'grid'.*fitters"),
        (lambda: msd.System(GRID.replace(crew="fitters")), "'grid'.*crews="),
        (lambda: msd.Standby(SETS, k=1, needed=2), "set1.*raise k"),
        (lambda: msd.Overhaul(age=1, every=1), "either age= or every="),
        (lambda: msd.Overhaul(every=1, duration=2), "leaves nothing"),
        (lambda: msd.System(GRID, spare_parts=[msd.SpareParts(["grd"], 1, 1)]), "'grid'"),
        (
            lambda: msd.System(SETS[0], spare_parts=[msd.SpareParts(SETS[0], 1, 1)]),
            "never repaired",
        ),
        (lambda: msd.RideThrough(GRID, -1), "grid.*time"),
        (lambda: msd.Unit("P", failure=SimpleNamespace(sf=lambda t: 0.5 ** (t // 1))), "steps"),
        (lambda: GRID.copies(["A", "A"]), "must differ"),
    ],
)
def test_a_contradiction_names_its_place_and_its_remedy(build, message):
    with pytest.raises(msd.ModelError, match=message):
        build()


def test_a_failed_start_costs_even_if_the_lumped_state_stays_the_same():
    unit = msd.Unit("pump", failure=1, repair=2, start_probability=0.75, repair_cost=1)
    group = msd.Standby(msd.Series(unit.copies(2)), msd.Unit("spare", failure=0))
    # An outage takes 1 / 0.75 repairs, as each one calls on the other pump.
    close(msd.cost_rate(group), (4 / 3) / (1 / 2 + 4 / 3 / 2))
