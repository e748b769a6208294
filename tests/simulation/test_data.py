"""The kernel's heap, distributions and random numbers, against references of their own."""

import math
from random import Random

import numpy as np
import pytest
from scipy import stats

import markovsd as msd
from markovsd._common.split_mix import INCREMENT, as_uniform, split_mix
from markovsd.simulation.building.distributions import DistributionRecords
from markovsd.simulation.data.distributions import age_at, cumulative_hazard_at, hazard_at
from markovsd.simulation.data.heap import FIRST, empty_heap, set_key
from tests.support import close


def test_the_heap_always_has_the_least_key_first():
    random, heap, keys = Random(0), empty_heap(30, 30), [math.inf] * 30
    for _ in range(5000):
        index = random.randrange(30)
        keys[index] = random.choice([math.inf, float(random.randrange(6)), random.random()])
        set_key(heap, index, keys[index])
        assert heap.length == sum(key < math.inf for key in keys)
        assert heap.keys[FIRST] == min(keys)
        assert heap.indexes[FIRST] == keys.index(min(keys)) or not heap.length


@pytest.mark.parametrize(
    ("given", "reference", "rtol"),
    [
        (0.25, stats.expon(scale=4), 1e-12),
        (msd.Weibull(shape=0.7, scale=3), stats.weibull_min(0.7, scale=3), 1e-12),
        (msd.Gamma(shape=2.5, scale=3), stats.gamma(2.5, scale=3), 1e-4),
        (msd.Lognormal(mu=1, sigma=0.8), stats.lognorm(0.8, scale=math.e), 1e-4),
    ],
)
def test_a_distribution_and_its_inverse(given, reference, rtol):
    record, ages = DistributionRecords().of(given), reference.ppf([1e-12, 1e-3, 0.5, 1 - 1e-6])
    hazards = -reference.logsf(ages)
    close([age_at(record, hazard) for hazard in hazards], ages, rtol)
    close([cumulative_hazard_at(record, age) for age in ages], hazards, rtol)
    # A table's hazard is that of the cell, which is a hundredth wide in log H.
    close(
        [hazard_at(record, age) for age in ages],
        reference.pdf(ages) / reference.sf(ages),
        100 * rtol,
    )


def test_split_mix_gives_the_published_sequence():
    """These are the first outputs of Vigna's splitmix64.c from the seed 1234567."""
    found = [split_mix(1234567 + count * INCREMENT) for count in (1, 2, 3)]
    assert found == [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert 0 < as_uniform(0) < as_uniform(2**64 - 1) < 1


def test_uniform_numbers_are_uniform():
    numbers = np.array([as_uniform(split_mix(count * INCREMENT)) for count in range(20_000)])
    assert stats.kstest(numbers, "uniform").pvalue > 0.01
