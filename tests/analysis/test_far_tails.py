"""Heavy tails, great ages and near cancellations: right, refused, or within a stated error."""

import math
from types import SimpleNamespace

import pytest
from scipy import stats

import markovsd as msd
from tests.support import close, two_states


@pytest.mark.parametrize(("power", "expected"), [(1.1, 1 / 11), (1.5, 1 / 3), (0.9, 0)])
def test_the_mean_of_a_scipy_power_law_distribution(power, expected):
    life = SimpleNamespace(sf=lambda t: (1 + t) ** -power)
    close(msd.unavailability(msd.Unit("a", failure=life, repair=1)), expected, 1e-9)


def test_infinite_means():
    assert msd.unavailability(msd.Unit("a", failure=stats.fisk(0.9), repair=1)) == 0
    with pytest.raises(msd.ModelError, match="no finite mean"):
        msd.availability(msd.Unit("a", failure=0.1, repair=stats.pareto(0.5)))


@pytest.mark.parametrize("age", [748, 800])
def test_an_erlang_lifetime_at_a_great_age(age):
    chain = msd.to_markov(msd.Unit("a", failure=msd.Gamma(shape=2, scale=1), age=age))
    close(msd.reliability(chain, 1), math.exp(-1) * (2 + age) / (1 + age), 1e-9)


def test_a_narrow_lognormal():
    close(msd.Lognormal(mean=1, sd=1e-9).sigma, 1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: msd.Unit("a", failure=stats.uniform(0, 10), age=12), "cannot have survived"),
        (lambda: msd.Lognormal(mu=24, sigma=48), "of the logarithm"),
        (
            lambda: msd.Unit("a", failure=1, reliability=0.9, test=msd.ProofTest(9, first=0)),
            "first=0",
        ),
        (
            lambda: msd.equation(msd.System(msd.Unit("a", mttf=9, mttr=1), suspend_when_down=True)),
            "suspend",
        ),
    ],
)
def test_what_has_no_answer_is_refused(build, message):
    with pytest.raises(msd.ModelError, match=message):
        build()


def test_gains_and_losses_that_nearly_cancel():
    chain = two_states(1, 1, rewards={"net": {"up": 1, "down": -1}})
    found = msd.explain(chain, msd.reward_rate, name="net", t=15)
    assert 0 < found.low <= math.exp(-30) <= found.high


def test_eulers_interval_holds_the_exact_answer():
    found = msd.explain(
        msd.example("standby-generator"), msd.reliability, t=30, method="euler", dt=1
    )
    assert found.basis == "estimate"
    assert found.low <= 0.8825711872388583 <= found.high
