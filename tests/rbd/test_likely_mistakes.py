"""Input that is ignored, or means something else, warns. Its remedy and its near misses do not."""

import pickle

import pytest

import markovsd as msd
from tests.support import bridge, two_states

WEAR = msd.Weibull(shape=3, scale=1000)
PUMP = msd.Unit("pump", mttf=1000, mttr=24)
WORN, SLOW = PUMP.replace(failure=WEAR), PUMP.replace(repair=msd.Gamma(shape=2, scale=12))
TESTED, STARTED = PUMP.replace(test=msd.ProofTest(720)), PUMP.replace(start_probability=0.9)
POWER = msd.Subsystem("power", two_states("lam", 1, parameters={"lam": 0.01}))
HALVES = msd.Parallel(PUMP.replace(capacity=50).copies(2))


def queue(unit, count=2, **settings):
    return msd.System(msd.Parallel(unit.copies(count)), crews=1, **settings)


def sets(**settings):
    spares = STARTED.copies(2)
    group = msd.Standby(PUMP.replace(name="grid"), msd.Parallel(spares), **settings)
    return msd.System(group, common_causes=[msd.CommonCause(spares, 0.1)])


# The remedy that is named, a model that warns, and some that must not.
CASES = {
    "switch_back=False": (
        msd.Standby(WORN.copies(2)),
        msd.Standby(WORN.copies(2), switch_back=True),
        msd.Standby(WORN.copies(2), switch_back=False),
        msd.Standby(PUMP.copies(2)),
        msd.Standby(WORN.replace(mttr=None).copies(2)),
        msd.Standby(WORN.replace(dormant=WEAR).copies(2)),
    ),
    "policy='fifo'": (
        queue(SLOW),
        queue(SLOW, policy="priority"),
        queue(SLOW, policy="fifo"),
        queue(PUMP),
        queue(SLOW).replace(crews=2),
    ),
    "'power.lam'": (
        msd.System(msd.Series(POWER, PUMP.replace(failure="lam")), parameters={"lam": 0.02}),
        msd.System(msd.Series(POWER, PUMP.replace(failure="lam")), parameters={"lam": 0.01}),
    ),
    "reliability=": (msd.Parallel(STARTED.copies(2)), msd.Standby(STARTED.copies(2))),
    r"Switch\(probability=\)": (sets(), sets(switch=msd.Switch(probability=0.99)), sets().block),
    "dormant=": (
        msd.Standby(TESTED.copies(2)),
        msd.Standby(TESTED.replace(dormant=0).copies(2)),
        msd.Standby(TESTED, PUMP.replace(name="spare")),
    ),
    "mttr=24": (
        PUMP.replace(repair=24),
        PUMP.replace(repair=msd.Exponential(rate=24)).copies(1)[0],
        PUMP.replace(repair=0.5),
        PUMP.replace(failure=1e-3, repair=24),
        PUMP.replace(mttf=2, repair=365),
    ),
    "mean=50000": (
        msd.Standby(PUMP.replace(dormant=50000).copies(2)),
        msd.Standby(PUMP.replace(dormant=msd.Exponential(mean=50000)).copies(2)),
    ),
    "policy='priority'": (msd.System(bridge(SLOW.copies(5)), crews=1),),
    "make it a spare": (msd.Standby(STARTED.copies(2), k=2),),
    "mttf=1000": (PUMP.replace(failure=1000), PUMP.replace(failure=12, mttr=0.01)),
    "leave it out": (
        msd.System(HALVES, demand=100, suspend_when_down=True),
        msd.System(HALVES, demand=50, suspend_when_down=True),
        msd.System(HALVES, suspend_when_down=True),
        msd.System(msd.KOutOfN(2, HALVES.blocks), demand=100, suspend_when_down=True),
    ),
}


def ask(model):
    return msd.unavailability(model, 0)


@pytest.mark.parametrize("remedy", CASES)
def test_a_warning_names_the_remedy_and_only_where_it_matters(remedy, tmp_path):
    suspect, *clear = CASES[remedy]
    msd.save(suspect, tmp_path / "model.toml")
    for same in suspect, suspect.replace(), msd.load(tmp_path / "model.toml"):
        with pytest.warns(msd.ModelWarning, match=remedy):
            ask(pickle.loads(pickle.dumps(same)))
    for model in clear:
        ask(pickle.loads(pickle.dumps(model.replace())))


def test_a_stated_default_is_kept_but_changes_nothing(tmp_path):
    unsaid = msd.System(msd.Standby(SLOW.replace(failure=WEAR).copies(2)), crews=1)
    stated = unsaid.replace(block=unsaid.block.replace(switch_back=True), policy="priority")
    assert stated == unsaid
    assert unsaid.block.switch_back is True
    assert unsaid.policy == "priority"
    msd.save(stated, tmp_path / "pair.toml")
    ask(msd.load(tmp_path / "pair.toml").replace(parameters={"pump.failure.shape": 2}))


def test_what_comes_after_the_first_failure_does_not_warn_of_the_mttf():
    msd.mttf(queue(SLOW))
    msd.mttf(msd.System(HALVES, demand=100, suspend_when_down=True))
    with pytest.warns(msd.ModelWarning, match="policy='fifo'"):
        msd.mttf(queue(SLOW, 3))


def test_a_subsystems_cost_is_not_left_out_in_silence():
    power = POWER.replace(chain=POWER.chain.replace(rewards={"cost": {"down": 5}}))
    with pytest.warns(msd.ModelWarning, match="'power'.*reward_rate"):
        msd.cost_rate(msd.System(power, downtime_cost=1))


def test_sensitivity_tells_of_a_parameter_that_a_subsystem_keeps():
    with pytest.warns(msd.ModelWarning, match="'power.lam'"):
        msd.sensitivity(CASES["'power.lam'"][1], msd.unavailability)
