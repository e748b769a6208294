"""Edges with a time: what they mean, and the errors of bad ones."""

import pickle

import numpy as np
import pytest
from scipy import stats

import markovsd as msd
from tests.clocked import inspected_pair, timed_chain
from tests.support import close

BACK = ("b", "a", {"rate": 1})


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([("a", "b", {"clock": "c"})], "a rate or a time"),
        ([("a", "b", {"time": -1})], "time"),
        ([("a", "b", {"time": stats.Binomial(n=5, p=0.5)})], "continuous"),
        ([("a", "b", {"time": np.timedelta64(4, "h")})], "plain number"),
        ([("a", "b", {"time": "2*t"})], "cannot depend on t"),
        ([("a", "b", {"time": 1, "clock": 3})], "must be text"),
        ([("a", "b", {"time": 1, "probability": 0.7})], "add up to 0.7"),
        ([("a", "b", {"time": 1, "probability": 1.5})], "probability"),
        ([("a", "b", {"time": 0}), ("b", "a", {"time": 0})], "loop of zero times"),
        (
            [("a", "b", {"time": 1, "clock": "c"}), ("b", "a", {"time": 2, "clock": "c"})],
            "clock 'c' has the time",
        ),
    ],
)
def test_a_bad_edge_is_named(edges, message):
    with pytest.raises(msd.ModelError, match=message) as caught:
        timed_chain(*edges, BACK, down="b")
    assert "'a'" in str(caught.value)
    assert "'b'" in str(caught.value)


def test_clocks_that_differ_only_in_case_are_doubted():
    edges = ("a", "b", {"time": 1, "clock": "repair"}), ("b", "a", {"time": 1, "clock": "Repair"})
    with pytest.warns(msd.ModelWarning, match="differ only in case"):
        timed_chain(*edges, down="b")


def test_what_needs_a_generator_says_so():
    chain = inspected_pair()
    for task in lambda: chain.generator, lambda: msd.solve(chain, 1, method="expm"):
        with pytest.raises(msd.ModelError, match=r"to_markov\(chain, phases="):
            task()


def test_parameters_in_times_distributions_and_probabilities():
    lifetime = msd.Weibull(shape=1.0, scale="life")
    chain = timed_chain(
        ("up", "short", {"time": lifetime, "probability": "p"}),
        ("up", "long", {"time": lifetime, "probability": "1 - p"}),
        ("short", "up", {"time": "d"}),
        ("long", "up", {"time": "10*d"}),
        down=["short", "long"],
        parameters={"life": 1, "p": 0.5, "d": 1},
    )
    changed = chain.replace(parameters={"life": 50, "p": 0.9, "d": 2})
    close(msd.availability(changed), 50 / (50 + 0.9 * 2 + 0.1 * 20))
    assert pickle.loads(pickle.dumps(changed)) == changed == changed.replace(graph=changed.graph)
    with pytest.raises(msd.ModelError, match="probability"):
        chain.replace(parameters={"p": 2})


def test_fixed_times_that_tie_but_for_rounding_fire_in_the_order_of_the_edges():
    chain = timed_chain((0, 1, {"time": 0.1 + 0.2}), (0, 2, {"time": 0.3}), down=1)
    assert msd.unavailability(chain) == 1


def test_normal_times_that_are_both_zero_fire_in_the_order_of_the_edges():
    time = msd.Normal(mean=0.1, sd=1)
    edges = [(3, 0, {"time": time, "clock": "b", "probability": 1})]
    edges += [(0, 1, {"time": time, "clock": "a"}), (0, 2, {"time": time, "clock": "b"})]
    tie = 0.460172162722971**2  # the normal probability below -0.1, twice
    close(msd.unavailability(timed_chain(*edges, down=1)), (1 + tie) / 2)


@pytest.mark.parametrize("key", ["Clock", "clok", "prob", "distribution"])
def test_a_misspelt_attribute_of_a_timed_edge_is_doubted(key):
    with pytest.warns(msd.ModelWarning, match=f"'a' -> 'b': {key}= is not read"):
        timed_chain(("a", "b", {"time": 1, key: 1, "color": "red", "block": 1}))


@pytest.mark.parametrize("other", [1, msd.Gamma(shape=3, scale=1)])
def test_overlapping_clocks_that_never_reach_the_down_state(other):
    loops = [(0, 0, {"time": time}) for time in (msd.Gamma(shape=2, scale=1), other)]
    with pytest.warns(msd.ModelWarning, match="cannot be reached"):
        chain = timed_chain(*loops, (1, 0, {"rate": 1}), down=1)
    assert msd.unavailability(chain) == msd.unreliability(chain, 2) == 0
    assert msd.mttf(chain) == np.inf
