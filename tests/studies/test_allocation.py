import itertools
from random import Random

import numpy as np
import pytest

import markovsd as msd
from tests.support import close

PUMP = [[msd.Unit("pump", reliability=0.9, cost=2)]]
LEVELS, HOURS = np.array([3, 1]), np.array([0.6, 0.4])


def random_catalog(seed):
    random = Random(seed)

    def unit(name):
        cost = {"cost": round(random.uniform(1, 5), 1), "weight": random.randint(1, 5)}
        return msd.Unit(
            name, reliability=random.uniform(0.7, 0.99), capacity=random.randint(1, 4), cost=cost
        )

    return [[unit(name) for name in "ab"] for _ in range(3)]


def every_design(catalog, mixing):
    """Return the cost, weight and reliability of each design of up to three units a subsystem."""

    def row(units):
        met = np.zeros(2)
        for states in itertools.product([0, 1], repeat=len(units)):
            pairs = list(zip(units, states, strict=True))
            probability = np.prod(
                [unit.reliability if up else 1 - unit.reliability for unit, up in pairs]
            )
            met += probability * (sum(unit.capacity * up for unit, up in pairs) >= LEVELS)
        return [sum(unit.cost[name] for unit in units) for name in ("cost", "weight")] + [*met]

    stages = [
        [
            row(units)
            for n in (1, 2, 3)
            for units in itertools.combinations_with_replacement(types, n)
            if mixing or len(set(units)) == 1
        ]
        for types in catalog
    ]
    designs = np.array(list(itertools.product(*stages)))
    return *designs[..., :2].sum(axis=1).round(9).T, designs[..., 2:].prod(axis=1) @ HOURS


@pytest.mark.parametrize("mixing", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_against_every_design(seed, mixing):
    catalog = random_catalog(seed)
    costs, weights, reliabilities = every_design(catalog, mixing)
    settings = {"demand": msd.Demand(LEVELS, HOURS), "mixing": mixing, "max_units": 3}
    limits = {"cost": np.median(costs), "weight": np.median(weights)}
    light = weights <= limits["weight"]
    best = reliabilities[light & (costs <= limits["cost"])].max()
    close(msd.allocate(catalog, limits=limits, **settings).reliability, best)
    cheapest = msd.allocate(
        catalog, target=0.9 * best, limits={"weight": limits["weight"]}, **settings
    )
    close(cheapest.cost["cost"], costs[light & (reliabilities >= 0.9 * best)].min())
    close(msd.availability(cheapest.system), cheapest.reliability)
    front = sorted(
        {
            c
            for c in costs
            if reliabilities[costs == c].max()
            > reliabilities[costs < c].max(initial=0) * (1 + 1e-9)
        }
    )
    close(msd.cost_front(catalog, between=(1e-9, 1), **settings).to_frame()["cost"], front)


def test_a_target_that_is_met_exactly():
    assert msd.allocate(PUMP, target=0.99).counts == [{"pump": 2}]
    assert msd.allocate(PUMP, target=0.99999999).counts == [{"pump": 8}]


def test_the_worst_case_costs_more():
    design = msd.allocate(PUMP, target=0.99, relative_error=0.05)
    assert design.cost == 6
    close(design.reliability, 1 - (1 - 0.855) ** 3)


def test_a_mission_time():
    catalog = [[msd.Unit("pump", failure=msd.Weibull(shape=2, scale=10), cost=1)]]
    close(msd.allocate(catalog, limits=3, t=5).reliability, 1 + np.expm1(-0.25) ** 3)
    with pytest.raises(msd.ModelError, match="give a time"):
        msd.allocate(catalog, limits=3)


def test_an_unreachable_target_gives_the_best_that_can_be_had():
    with pytest.raises(msd.ModelError, match=r"reliability of 0\.999$"):
        msd.allocate(PUMP, target=0.9999, limits=7)


def test_a_search_that_is_cut_short_says_so():
    catalog = [types for seed in range(8) for types in random_catalog(seed)]
    with pytest.warns(msd.AccuracyWarning, match="time_limit"):
        assert not msd.allocate(
            catalog, demand=[4, 2, 1], target=0.9, mixing=True, time_limit=0
        ).optimal
