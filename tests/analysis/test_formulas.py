"""Closed forms against the textbook and against the numbers, and the sliders."""

import pytest
import sympy

import markovsd as msd
from tests.stockflow.models import fleet
from tests.support import bridge, chain_of, close, plant

lam, mu = sympy.symbols("lam mu")
PUMPS = msd.Unit("pump", failure="lam", repair="mu").copies(5)
VALUES = {"lam": 0.003, "mu": 0.2}
LONG_RUN = (
    msd.availability,
    msd.unavailability,
    msd.failure_frequency,
    msd.mtbf,
    msd.mean_up_time,
    msd.mean_down_time,
)


def test_the_textbooks_forms():
    pair = msd.Parallel(PUMPS[:2])
    assert msd.formula(pair, msd.mttf) == (3 * lam + mu) / (2 * lam**2)
    assert msd.formula(pair, msd.availability) == mu * (2 * lam + mu) / (lam + mu) ** 2
    assert msd.formula(msd.KOutOfN(2, PUMPS[:3]), msd.mttf) == (5 * lam + mu) / (6 * lam**2)
    assert msd.formula(msd.Unit("x", mttf=3), msd.mttf) == 3


@pytest.mark.parametrize("measure", [msd.mttf, *LONG_RUN], ids=lambda measure: measure.__name__)
@pytest.mark.parametrize(
    "model",
    [
        msd.System(bridge(PUMPS), parameters=VALUES),
        msd.System(msd.KOutOfN(3, PUMPS), parameters=VALUES, crews=1),
        msd.System(
            msd.Series(
                msd.Standby(PUMPS[:2], switch=msd.Switch(probability="p")), msd.Parallel(PUMPS[2:])
            ),
            parameters=VALUES | {"p": 0.9},
            common_causes=[msd.CommonCause(PUMPS[2:], 0.1)],
        ),
        chain_of(("a", "b", "exp(-x)"), ("b", "a", "1/x"), down="b", parameters={"x": 2}),
    ],
    ids=["bridge", "one crew", "standby", "functions"],
)
def test_formulas_give_the_numbers(model, measure):
    close(float(msd.formula(model, measure).subs(model.parameters)), measure(model), 1e-9)


def test_chains_that_end_in_several_ways():
    chain = chain_of(
        ("a", "safe", "mu"),
        ("a", "down", "lam"),
        down="down",
        parameters=VALUES,
        rewards={"r": {"safe": 2}},
    )
    assert msd.formula(chain, msd.unavailability) == lam / (lam + mu)
    assert msd.formula(chain, msd.reward_rate, name="r") == 2 * mu / (lam + mu)
    assert msd.formula(chain, msd.mttf) == sympy.oo


def test_a_value_of_one_or_zero_drops_no_term():
    block = msd.Standby(
        msd.Unit("u", failure="lam", dormant="d").copies(2), switch=msd.Switch(probability="p")
    )
    system, (d, p) = msd.System(block, parameters={"lam": 1, "d": 0, "p": 1}), sympy.symbols("d p")
    assert msd.formula(system, msd.mttf) == (d + lam * p + lam) / (lam * (d + lam))


def test_a_long_series_stays_a_product():
    units = [msd.Unit(f"u{i}", failure=f"l{i}", repair=f"m{i}") for i in range(30)]
    assert len(msd.formula(msd.Series(units), msd.availability).args) == 60


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (plant(20), "too large"),
        (
            msd.Parallel([msd.Unit(f"u{i}", failure=f"l{i}", repair=f"m{i}") for i in range(5)]),
            "too large",
        ),
        (msd.Unit("u", failure=msd.Weibull(shape=2, scale=100)), "no formula for Weibull"),
        (
            msd.Unit("u", failure=msd.Weibull(shape=2, scale="scale")),
            "every parameter to set a rate",
        ),
        (chain_of(("a", "b", "t")), "do not change with time"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(msd.MarkovSDError, match=message):
        msd.formula(model, msd.mttf)


@pytest.mark.parametrize(
    ("model", "over", "value"),
    [
        (msd.example("standby-generator"), None, 0.05),
        (fleet(), {"lam": (0, 0.01)}, 0.005),
        (msd.example("pump-station"), {"crews": (1, 3)}, 3),
    ],
)
def test_a_slider_redraws_the_figure(model, over, value):
    slider, *_, image = msd.explore(model, 100, over=over).children
    before, slider.value = bytes(image.value), value
    assert before != bytes(image.value)
    assert bytes(image.value).startswith(b"\x89PNG")


def test_a_bad_setting_is_reported_and_leaves_no_stale_figure():
    slider, remark, image = msd.explore(
        msd.example("standby-generator"), 9, over={"mu": [1, -1]}
    ).children
    slider.value = -1
    assert "-1" in remark.value
    assert not bytes(image.value)
