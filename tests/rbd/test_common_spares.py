import math

import pytest

import markovsd as msd
from tests.support import chain_of, close

A, B, C, D = (msd.Unit(name, failure=1) for name in "abcd")


def sharing(spare, *mains):
    return [msd.Standby(main, spare) for main in mains]


def test_a_common_spare_fills_one_place():
    line = msd.Series(sharing(B.replace(places=1), A, C))
    close([msd.mttf(line), msd.reliability(line, 1)], [1, 3 * math.exp(-2)])
    assert sorted(map(sorted, msd.cut_sets(line))) == [["a", "b"], ["a", "c"], ["b", "c"]]
    low, high = msd.simulate(line, 1, runs=20_000, seed=1, confidence=0.9999).reliability_interval
    assert low < 3 * math.exp(-2) < high


@pytest.mark.parametrize(
    "question", [msd.mttf, msd.to_markov, lambda model: msd.simulate(model, 1, runs=1)]
)
def test_by_default_a_spare_serves_all_groups_with_a_warning(question):
    with pytest.warns(msd.ModelWarning, match="'b'.*places=1") as caught:
        question(msd.Series(sharing(B, A, C)))
    assert len(caught) == 1


def test_enough_places_or_a_shared_main_need_no_warning():
    close(msd.mttf(msd.Series(sharing(B.replace(places=2), A, C))), 1.5)
    close(msd.mttf(msd.Series(msd.Standby(A, B), msd.Standby(A, C))), 1.5)


def test_the_group_that_has_waited_longest_gets_the_spare():
    """The spare is out for a while, and two mains that are never repaired may fail meanwhile."""
    chain = chain_of(("out", "ready", 1), ("ready", "out", 0), initial="out", down="out")
    spare = msd.Subsystem("spare", chain, places=1)
    first, second = sharing(spare, A, C.replace(failure=3))
    ignored = msd.Unit("ignored", reliability=0)
    only_first = msd.Series(first, msd.Parallel(second, ignored.replace(reliability=1)))
    close(msd.availability(only_first), 1 / 4)  # the probability that its main fails first


def test_a_pool_of_spares_for_a_row_of_pumps():
    mains = msd.Unit("pump", failure=1e-3).copies(10)
    spares = msd.Unit("spare", failure=1e-3, places=1).copies(3)
    row = msd.Series(msd.Standby(main, *spares) for main in mains)
    close(msd.mttf(row), 400)
    assert [len(cut) for cut in msd.cut_sets(row)] == [4] * math.comb(13, 4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: A.replace(places=0), "unit 'a': places must be a whole number"),
        (
            lambda: msd.mttf(msd.Series(msd.Standby(A.replace(places=1), u) for u in (B, C))),
            "'a' has places=1, but runs from the start in 2",
        ),
    ],
)
def test_bad_places(build, message):
    with pytest.raises(msd.ModelError, match=message):
        build()
