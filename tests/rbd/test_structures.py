"""Diagrams of independent units, against enumeration and closed forms."""

import math
import pickle
from collections import Counter
from functools import partial
from random import Random

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import markovsd as msd
from tests.rbd import diagrams
from tests.support import bridge, close

A, B = msd.Unit("a", failure=0.1), msd.Unit("b", failure=0.2)


def random_case(seed):
    random = Random(seed)
    units = [
        msd.Unit(name, reliability=random.uniform(0.3, 0.99), capacity=random.randint(1, 4))
        for name in "abcdef"
    ]
    block = diagrams.static(random, units)
    probabilities = {name: unit.reliability for name, unit in block.units.items()}
    return block, probabilities, list(diagrams.enumerated(block, probabilities))


@pytest.mark.parametrize("seed", range(30))
def test_random_structures_against_enumeration(seed):
    block, probabilities, states = random_case(seed)
    down = sum(probability for _, probability, amount in states if not amount)
    close([msd.reliability(block), msd.unreliability(block)], [1 - down, down])

    def minimal(sets):
        return {cut for cut in sets if not any(other < cut for other in sets)}

    cuts = minimal(
        [frozenset(probabilities) - working for working, _, amount in states if not amount]
    )
    assert set(map(frozenset, msd.cut_sets(block))) == cuts
    assert set(map(frozenset, msd.path_sets(block))) == minimal(
        [w for w, _, amount in states if amount]
    )

    result = msd.importance(block)
    for name, up in probabilities.items():
        failed = sum(p for working, p, amount in states if not amount and name not in working) / (
            1 - up
        )
        in_cut = sum(
            p for working, p, _ in states if any(name in c and not c & working for c in cuts)
        )
        up_without = {working for working, _, amount in states if amount}
        critical = sum(p for w, p, amount in states if amount and w - {name} not in up_without) / up
        close(
            [result.birnbaum[name], result.raw[name], result.fussell_vesely[name]],
            [critical, failed / down, in_cut / down],
        )
        close(result.criticality[name], critical * (1 - up) / down)

    levels = Counter()
    for _, probability, amount in states:
        levels[amount] += probability
    found = msd.capacity(block)
    assert found.levels.tolist() == sorted(levels)
    close(found.probabilities, [levels[level] for level in sorted(levels)])
    close(msd.unavailability(msd.System(block, demand=3)), sum(levels[n] for n in range(3)))


@pytest.mark.parametrize("seed", range(15))
def test_the_equation_gives_the_reliability(seed):
    block, probabilities, states = random_case(seed)
    known = {"R": probabilities, **{name: name for name in probabilities}}
    for line in reversed(msd.equation(block).text.splitlines()):
        name, formula = line.split(" = ")
        known[name] = eval(formula, known)
    close(known["R"], sum(probability for _, probability, amount in states if amount))


@pytest.mark.parametrize(
    ("distribution", "peer"),
    [
        (msd.Weibull(shape=0.4, scale=7), stats.weibull_min(0.4, scale=7)),
        (msd.Lognormal(mu=1, sigma=2), stats.lognorm(2, scale=math.e)),
        (msd.Gamma(shape=0.7, scale=3), stats.gamma(0.7, scale=3)),
        (msd.Normal(mean=9, sd=1), stats.norm(9, 1)),
        (msd.PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -2]]), stats.gamma(2, scale=0.5)),
        (stats.fisk(3, scale=5), stats.fisk(3, scale=5)),
        (stats.uniform(2, 20), stats.uniform(2, 20)),
    ],
    ids=lambda distribution: type(distribution).__name__,
)
def test_lifetimes(distribution, peer):
    unit, times = msd.Unit("unit", failure=distribution), np.array([1e-6, 3, 11])
    close(msd.reliability(unit, times), peer.sf(times))
    close(msd.unreliability(unit, times), peer.cdf(times))
    close(msd.density(unit, times), peer.pdf(times))
    close([msd.mttf(unit), msd.reliable_life(unit, 0.9)], [peer.mean(), peer.ppf(0.1)], 1e-9)


def test_the_hazard_outlasts_underflow():
    unit = msd.Unit("unit", failure=msd.Weibull(shape=2, scale=1))
    for block, paths in (msd.Parallel(unit.copies(3)), 1), (bridge(unit.copies(5)), 2):
        assert msd.reliability(block, 100) == 0
        close(msd.hazard(block, 100), 200 * paths)
    close(msd.reliability(unit, 0.01, age=100), math.exp(100**2 - 100.01**2), 1e-10)


@pytest.mark.parametrize(("shape", "at_zero"), [(0.3, math.inf), (0.5, 1), (0.8, 0)])
def test_a_density_that_is_infinite_at_zero(shape, at_zero):
    pair = msd.Parallel(msd.Unit("unit", failure=msd.Weibull(shape=shape, scale=1)).copies(2))
    close(msd.density(pair, 0), at_zero)
    close(msd.mttf(pair), (2 - 2 ** (-1 / shape)) * math.gamma(1 + 1 / shape), 1e-9)


def test_a_failure_that_may_never_come():
    block = msd.Parallel(A, msd.Unit("fixed", reliability=0.5))
    assert msd.mttf(block) == msd.reliable_life(block, 0.4) == math.inf
    close(msd.mttf(msd.Series(A, msd.Unit("fixed", reliability=0.5))), 5)


def test_a_grid_network_is_its_own_dual():
    """An n by n + 1 grid between two bars connects with probability one half at p = one half."""
    graph = nx.MultiGraph()
    for number, ends in enumerate(nx.grid_2d_graph(5, 6).edges):
        start, end = ({0: "s", 5: "t"}.get(node[1], node) for node in ends)
        graph.add_edge(start, end, block=msd.Unit(str(number), reliability=0.5))
    close(msd.reliability(msd.Network(graph, "s", "t")), 0.5)


def test_decimal_capacities_meet_a_decimal_demand():
    units = [msd.Unit(str(size), failure=1, repair=9, capacity=size) for size in (0.1, 0.7)]
    system = msd.System(msd.Parallel(units), demand=0.8)
    close([msd.availability(system), msd.availability(msd.to_markov(system))], 0.81)


@pytest.mark.parametrize("family", [msd.Weibull, msd.Lognormal, msd.Gamma, msd.Normal])
def test_a_fit_finds_its_own_family_and_reports_its_error(family):
    distribution = {
        msd.Weibull: msd.Weibull(shape=0.7, scale=1e6),
        msd.Lognormal: msd.Lognormal(mu=-3, sigma=0.5),
        msd.Gamma: msd.Gamma(shape=2.5, scale=4),
        msd.Normal: msd.Normal(mean=50, sd=5),
    }[family]
    assert msd.fit_lifetime(msd.Unit("unit", failure=distribution), family).error < 1e-7
    system, times = msd.example("bridge"), np.linspace(1, 4000, 2000)
    fit = msd.fit_lifetime(system, family)
    gap = msd.reliability(msd.Unit("fit", failure=fit), times) - msd.reliability(system, times)
    close(np.abs(gap).max(), fit.error, 0.02)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: msd.KOutOfN(3, A, B), r"KOutOfN\(a, b\): k is 3"),
        (lambda: msd.Standby(A, B, k=0), r"Standby\(a, b\): k must be"),
        (lambda: msd.Series([]), r"Series\(\).*at least one"),
        (lambda: msd.Parallel(A, A), "'a' is listed twice.*copies"),
        (lambda: msd.Series(A, B.replace(name="a")), "called 'a'.*copies"),
        (lambda: msd.Unit("x", reliability=1.2), "unit 'x': reliability"),
        (lambda: msd.Weibull(shape=0, scale=1), "Weibull: shape must be positive"),
        (lambda: msd.Network(nx.DiGraph([("t", "s", {"block": A})]), "s", "t"), "Network.*no path"),
        (lambda: msd.mttf(A.replace(failure="lam")), "'lam' has no value"),
        (lambda: msd.capacity(msd.Parallel(A, B.replace(capacity=1))), "capacity= for 'a'"),
    ],
)
def test_bad_input_names_the_block(build, message):
    with pytest.raises(msd.ModelError, match=message):
        build()


def test_a_block_that_was_asked_before_pickles_without_its_cache():
    block = msd.example("bridge")
    size, answer = len(pickle.dumps(block)), msd.reliability(block, 500)
    assert len(pickle.dumps(block)) < 2 * size
    assert msd.reliability(pickle.loads(pickle.dumps(block)), 500) == answer


def test_few_expected_failures_keep_their_digits_beside_a_possible_initial_failure():
    block = msd.Series(msd.Unit("seal", reliability=0.9), msd.Unit("pipe", failure=1e-18))
    close(msd.expected_failures(block, 2), 1.8e-18)


@pytest.mark.parametrize(
    "kind", [msd.Series, msd.Parallel, msd.Standby, msd.LoadSharing, partial(msd.KOutOfN, 1)]
)
@pytest.mark.parametrize(
    ("member", "hint"),
    [
        (msd.example("duplex"), r"; wrap it in Subsystem\(name, chain\)"),
        ([B], "; unpack the list"),
        (msd.System(B), "$"),
        ("b", "$"),
        (None, "$"),
    ],
)
def test_a_member_that_is_not_a_block(kind, member, hint):
    for members in (member, A), ([A, member],):
        with pytest.raises(msd.ModelError, match=f"is not a block{hint}"):
            kind(*members)
