import json
import tracemalloc

import numpy as np
import pytest
from scipy import sparse, stats

import markovsd as msd
from tests.support import QUERIES, close, plant, shared


def ladder(ups, downs):
    return sparse.diags_array([ups, downs], offsets=[1, -1], dtype=float)


def independent(*generators):
    whole = generators[0]
    for generator in generators[1:]:
        whole = sparse.kronsum(generator, whole)
    return whole


def clusters(units, link):
    """Return two clusters of fast units, joined by a slow rate each way; the second is down."""
    fast = [ladder([1 + i / 7], [2.0]) for i in range(units)]
    return msd.Chain.from_generator(
        independent(ladder([link], [3 * link]), *fast), down=range(2**units, 2 ** (units + 1))
    )


@pytest.mark.parametrize("name", ["cluster_2", "cluster_16", "embedded_2", "tandem_5", "polling_5"])
def test_benchmark_queries(name):
    chain = msd.load(shared(f"chains/{name}.tra"))
    for query in json.loads(shared("chains/expected.json").read_text())["chains"][name]["queries"]:
        found = QUERIES[query["kind"]](chain.replace(down=query["label"]), query["t"])
        close(found, query["value"], 1e-8)


def test_plant():
    close(
        [msd.unavailability(plant(14), 1000), msd.unavailability(plant(14))],
        0.000373385583011,
        1e-9,
    )


@pytest.mark.parametrize("method", ["auto", "uniformization", "krylov"])
def test_a_slow_mode_is_not_mistaken_for_the_steady_state(method):
    times = np.array([1.0, 100.0, 5000.0])
    close(
        msd.unavailability(clusters(8, 1e-9), times, method=method),
        -np.expm1(-4e-9 * times) / 4,
        1e-9,
    )


def test_a_slow_mode_over_its_own_time_scale():
    times = np.array([1e7, 1e9, 1e12])
    close(msd.unavailability(clusters(8, 1e-9), times), -np.expm1(-4e-9 * times) / 4, 1e-9)


def test_uniformization_stops_early_at_a_quasi_steady_state():
    chain, t = clusters(8, 1e-9), 1e9
    close(msd.unreliability(chain, t, method="uniformization"), -np.expm1(-1), 1e-9)


def test_nearly_decomposable_with_131072_states():
    chain = clusters(16, 1e-9)
    close([msd.unavailability(chain), msd.mttf(chain)], [0.25, 1e9], 1e-9)


def test_an_mttf_of_1e30_with_over_100000_states():
    rare = ladder([4e-8, 3e-8, 2e-8, 1e-8], [1.0] * 4)
    fast = [ladder([1 + i / 7], [2.0]) for i in range(15)]
    chain = msd.Chain.from_generator(independent(rare, *fast), down=range(4 * 2**15, 5 * 2**15))
    passage = total = 0.0
    for failure in 4e-8, 3e-8, 2e-8, 1e-8:
        passage = (1 + passage) / failure
        total += passage
    assert total > 1e30
    close(msd.mttf(chain), total, 1e-9)


def test_a_long_ladder_on_which_iteration_stalls():
    size = 100_000
    chain = msd.Chain.from_generator(ladder(np.ones(size - 1), np.ones(size - 1)), down=size - 1)
    close([msd.unavailability(chain), msd.mttf(chain)], [1 / size, size * (size - 1) / 2], 1e-9)


@pytest.mark.parametrize("method", ["auto", "uniformization", "krylov"])
def test_a_tiny_probability_is_resolved_or_warned_of(method, recwarn):
    n, failure, repair, t = 300, 1e-3, 1.0, 40.0
    rates = ladder(failure * np.arange(n, 0, -1), repair * np.arange(1, n + 1))
    found = msd.unavailability(
        msd.Chain.from_generator(rates, down=range(25, n + 1)), t, method=method
    )
    each = failure / (failure + repair) * -np.expm1(-(failure + repair) * t)
    assert method == "krylov" or not recwarn
    close(found, stats.binom.sf(24, n, each), max([1e-9, *(3 * w.message.error for w in recwarn)]))


def test_compare_and_many_times_need_no_dense_array():
    chain = clusters(16, 1e-3)
    tracemalloc.start()
    times = np.linspace(0, 0.5, 2000)
    close(msd.unavailability(chain, times), -np.expm1(-4e-3 * times) / 4, 1e-9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(times) * 2**17 / 10
    chain = chain.replace(initial=np.full(2**17, 2.0**-17))
    comparison = msd.compare(chain, [0.02], dt=0.002)
    assert 0 < comparison.errors["ode"] + comparison.errors["expm"] < 1e-9
    levels = chain.initial
    for _ in range(10):
        levels = levels + 0.002 * (levels @ chain.generator)
    close(comparison.solutions["euler"].probabilities[0], levels, 1e-9)


@pytest.mark.parametrize(("method", "cause"), [("expm", "GB"), ("krylov", "fill-in")])
def test_what_cannot_fit_is_refused_up_front(method, cause):
    with pytest.raises(msd.SolverError, match=f"{cause}.*method="):
        msd.solve(msd.to_markov(plant(17)), 10, method=method)


@pytest.mark.parametrize("seed", range(6))
def test_krylov_reports_its_error_on_far_tails(seed, recwarn):
    random, size = np.random.default_rng(seed), 60
    rates = ladder(10 ** random.uniform(-4, 0, size - 1), 10 ** random.uniform(-2, 1, size - 1))
    chain, times = msd.Chain.from_generator(rates, down=size - 1), [3e3, 1e5, 3e5]
    found = msd.unreliability(chain, times, method="krylov")
    exact = msd.unreliability(chain, times, method="expm")  # which other tests hold against mpmath
    assert np.all(
        np.abs(found - exact)
        <= np.maximum(found, exact) * max([1e-9, *(w.message.error for w in recwarn)])
    )
