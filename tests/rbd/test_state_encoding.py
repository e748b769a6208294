"""The rows of a state, their keys and their symmetry, by themselves."""

import numpy as np
import pytest

import markovsd as msd
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.statespace import symmetry
from markovsd.rbd.statespace.encoding import StateEncoding
from markovsd.rbd.statespace.state_index import Packing, StateIndex

PUMP = msd.Unit("pump", failure=1, repair=2)


def encoded(block, **settings):
    return StateEncoding(msd.System(block, **settings), PhaseTypeExpansion(4))


def test_the_rows_are_the_leaves_then_the_roles_then_the_queue():
    group = msd.Standby(PUMP.copies(2), switch=msd.Switch(failure=1))
    encoding = encoded(group, crews=1, policy="fifo")
    assert [leaf.name for leaf in encoding.leaves] == ["pump1", "pump2", "switch of pump1"]
    assert encoding.standbys[group].roles.tolist() == [3, 4]
    assert encoding.queue.tolist() == [7, 8, 9]
    assert encoding.start == [0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    assert encoding.sizes == [2, 2, 2, 3, 3, 1, 1, 3, 3, 1]


@pytest.mark.parametrize("sizes", [(2, 3, 1, 5), (7,) * 12, (3, 100) * 40])
def test_states_are_numbered_as_they_are_found(sizes):
    packing, random = Packing(sizes, np.int8), np.random.default_rng(1)
    index, seen = StateIndex(packing), {}
    pool = random.integers(0, np.array(sizes)[:, None], (len(sizes), 3000)).astype(np.int8)
    for _ in range(4):
        codes = pool[:, random.integers(0, 3000, 2000)]
        assert np.array_equal(packing.unpack(packing.pack(codes)), codes)
        for column, number in zip(codes.T, index.numbers(packing.pack(codes)), strict=True):
            assert seen.setdefault(column.tobytes(), number) == number
    assert sorted(seen.values()) == list(range(index.count))
    in_order = packing.unpack(np.concatenate(index.batches)).T
    assert [seen[column.tobytes()] for column in in_order] == list(range(index.count))


@pytest.mark.parametrize(
    ("block", "settings", "expected"),
    [
        (msd.Parallel(PUMP.copies(3)), {}, [[[0], [1], [2]]]),
        (msd.Parallel(*PUMP.copies(2), PUMP.replace(failure=3)), {}, [[[0], [1]]]),
        (msd.LoadSharing(PUMP.copies(3), loads=[1, 2, 1]), {}, [[[0], [2]]]),
        (msd.Standby(PUMP.copies(2)), {}, [[[2, 0], [3, 1]]]),
        (
            msd.Parallel(msd.Series(PUMP, PUMP.replace(name="v", failure=3)).copies(2)),
            {},
            [[[0, 1], [2, 3]]],
        ),
        (
            msd.Parallel(msd.Series(PUMP, PUMP.replace(name="v", failure=3)).copies(2)),
            {"crews": 1},
            [],
        ),
        (msd.Series(msd.Parallel(PUMP.copies(2)), PUMP.copies(1)[0]), {}, []),
    ],
)
def test_which_blocks_can_be_exchanged(block, settings, expected):
    classes = symmetry.symmetry_classes(encoded(block, **settings))
    assert [group.rows.tolist() for group in classes] == expected


def test_one_order_stands_for_all_and_the_first_leaf_acts_for_identical_ones():
    classes = symmetry.symmetry_classes(encoded(msd.Parallel(PUMP.copies(3))))
    codes = np.array([[1, 0, 0], [0, 0, 1], [1, 0, 1]], dtype=np.int8).T
    symmetry.sort(classes, codes)
    assert codes.T.tolist() == [[0, 0, 1], [0, 0, 1], [0, 1, 1]]
    counts = symmetry.multiplicities(classes, codes, np.ones((3, 3), dtype=bool))
    assert counts.T.tolist() == [[2, 0, 1], [2, 0, 1], [1, 2, 0]]
