"""A method takes only the features that it lists, and work is counted instead of timed."""

import dataclasses
import time
from dataclasses import dataclass

import numpy as np
import pytest

import markovsd as msd
from markovsd._common.fields import declared
from markovsd._common.model import Model
from markovsd.analysis.measures.query import recorded
from markovsd.analysis.question import Answer
from markovsd.analysis.routes import bounds, choice, modular, simulation
from markovsd.rbd.model import features
from tests import plants
from tests.oracle import models
from tests.support import close


def with_a_new_field(kind):
    return dataclass(frozen=True, repr=False)(
        type("Extended", (kind,), {"__annotations__": {"rust": float}, "rust": 0.0})
    )


RustyUnit, RustyTest, RustySystem = map(with_a_new_field, (msd.Unit, msd.ProofTest, msd.System))


def every_feature():
    """Return each kind of model that the package exports for diagrams, and each optional field."""
    exported = (getattr(msd, name) for name in msd.__all__)
    kinds = [k for k in exported if isinstance(k, type) and ".rbd.model." in k.__module__]
    found = set()
    for kind in filter(dataclasses.is_dataclass, kinds):
        assert issubclass(kind, Model)
        inert = {"name", *(name for name, field in declared(kind).items() if not field.is_feature)}
        optional = (
            f.name for f in dataclasses.fields(kind) if f.default is not dataclasses.MISSING
        )
        found |= {kind.__name__, *(f"{kind.__name__}.{n}" for n in optional if n not in inert)}
    return found


def test_the_random_models_have_every_feature():
    drawn = set().union(*(models.random_system(seed).features for seed in range(300)))
    assert drawn == every_feature()


def test_the_sets_of_features_name_only_what_exists():
    listed = [item for item in vars(features).values() if isinstance(item, frozenset)]
    assert set().union(*listed) <= every_feature()


def test_features_are_the_fields_that_are_not_at_their_defaults():
    unit = msd.Unit("pump", mttf=10, duty_cycle=1, cost=3, overhaul=msd.Overhaul(age=5))
    expected = {"Standby", "Unit", "Unit.failure", "Unit.overhaul", "Overhaul", "Overhaul.age"}
    assert msd.Standby(unit.copies(2), switch_back=True, name="pumps").features == expected


def diagrams(rust):
    """Yield a question for each route, which takes it unless there is rust."""
    lamp, pump = (RustyUnit("u", failure=1, repair=repair, rust=rust) for repair in (None, 50))
    valve = msd.Unit("v", failure=1e-3, repair=50, test=RustyTest(10, rust=rust))
    pair = msd.Parallel(msd.Unit("u", failure=1, repair=50).copies(2))
    yield msd.Standby(lamp.copies(2)), msd.mttf, {}
    yield msd.Series(lamp.copies(2)), msd.reliability, {"t": 1}
    yield msd.System(msd.Parallel(pump.copies(2)), crews=1), msd.unavailability, {}
    yield msd.System(msd.Parallel(valve.copies(2)), crews=1), msd.mean_unavailability, {"t": 30}
    yield RustySystem(pair, crews=1, rust=rust), msd.unavailability, {}


def test_a_made_up_feature_is_declined_by_every_route_but_simulation(little_work):
    declined = set()
    for (model, measure, arguments), (plain, *_) in zip(diagrams(0.5), diagrams(0), strict=True):
        assert msd.explain(plain, measure, **arguments).basis == "exact"
        found = msd.explain(model, measure, **arguments)
        assert found.basis == "statistical"
        assert "declined by independent modules: it does not support" in repr(found)
        declined |= {name for name, reason in found.declined.items() if reason.endswith(".rust")}
    of_chains = {"the chain", "regeneration points"}
    others = {route.NAME for route in choice.ROUTES} - of_chains - {"simulation"}
    assert declined == others


def test_nothing_else_passes_over_a_made_up_feature(tmp_path):
    pair = msd.Parallel(RustyUnit("u", failure=1, repair=9, rust=0.5).copies(2))
    for refused in (
        lambda: msd.to_markov(pair),
        lambda: msd.solve(pair, 1),
        lambda: msd.formula(pair, msd.availability),
        lambda: msd.availability(pair, 1, method="expm"),
        lambda: msd.save(pair, tmp_path / "pair.toml"),
    ):
        with pytest.raises(msd.MarkovSDError, match=r"Unit\.rust"):
            refused()


@pytest.mark.parametrize(
    ("basis", "winner"), [("estimate", "statistical"), ("bounds", "bounds"), ("exact", "exact")]
)
def test_the_weaker_basis_loses_a_disagreement(basis, winner, monkeypatch, little_work):
    wrong = Answer.between(
        np.reshape([0.5, 0.49, 0.51], (3, 1, 1)), np.array([0.02]), basis, "", []
    )
    monkeypatch.setattr(modular, "answer", lambda *_: wrong)
    monkeypatch.setattr(choice, "ROUTES", (modular, simulation))
    unit = msd.Unit("u", failure=1, repair=9)
    found = msd.explain(unit, msd.unavailability)
    assert found.basis == winner
    assert found.steps[-1].startswith("two routes disagree")
    with pytest.warns(msd.AccuracyWarning) as caught:
        close(msd.unavailability(unit), 0.1 if winner == "statistical" else 0.5, 0.05)
    assert "disagree" in str(caught[0].message)


WEARING = msd.Unit("u", failure=msd.Weibull(shape=2, scale=100), repair=msd.Lognormal(mean=5, sd=3))


@pytest.mark.parametrize(
    ("model", "measure", "arguments"),
    [
        (plants.fixed_repair(), msd.unavailability, {}),
        (msd.Parallel(WEARING.copies(2)), msd.mttf, {"tolerance": 1e-3}),
        (msd.Standby(WEARING.replace(repair=None).copies(4), k=2), msd.reliability, {"t": 90}),
        (plants.standby_pairs(5), msd.unavailability, {"tolerance": 1e-4}),
        (plants.trains(3), msd.unavailability, {}),
    ],
)
def test_the_digits_do_not_depend_on_the_clock(model, measure, arguments, monkeypatch, little_work):
    usual, clock = repr(msd.explain(model, measure, **arguments)), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 1e6 * clock())
    assert repr(msd.explain(model, measure, **arguments)) == usual


def pool(groups):
    spare = msd.Unit("spare", mttf=1000, mttr=24, places=1)
    mains = msd.Unit("main", mttf=1e5, mttr=24).copies(groups)
    return msd.Series(msd.Standby(main, spare) for main in mains)


def test_a_search_whose_changeovers_cost_too_much_is_stopped(monkeypatch):
    monkeypatch.setattr(choice, "ROUTES", (modular, bounds))
    with pytest.raises(msd.SolverError, match="work on states has passed"):
        msd.unreliability(pool(60), 8760, time_limit=0.1)


def test_the_simulator_counts_the_work_of_a_large_pool(little_work):
    """A batch ends by its work, so one that counted only events could not be interrupted."""
    plans = []
    for groups in 10, 200:
        with recorded() as answers:
            msd.explain(pool(groups), msd.unreliability, t=1e5 / groups, method="simulation")
        plans.append(answers[0].plan)
    assert plans[1].seconds > 50 * plans[0].seconds


def test_the_mttf_of_a_large_pool_is_not_taken_for_a_rare_one():
    """A run is costly, but its failure is common. Up to it, the pool is a chain of two states."""
    first, second, repair = 60e-5, 59e-5 + 1e-3, 1 / 24
    found = msd.explain(pool(60), msd.mttf, method="simulation", tolerance=0.2)
    assert found.low < (first + second + repair) / (first * second) < found.high
