"""The numerical kernels by themselves, against mpmath."""

import mpmath
import numpy as np
import pytest

from markovsd.solvers.numerics import elimination, poisson
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import gth
from tests.support import close, exact_generator, random_rates


def exact_row_solution(matrix, right):
    """Return x with x matrix = right."""
    return np.array(mpmath.lu_solve(matrix.T, right).tolist(), dtype=float).ravel()


@pytest.mark.parametrize("seed", range(10))
def test_elimination_keeps_every_digit_of_the_stationary_distribution(seed):
    rates = random_rates(seed)
    with mpmath.workdps(120):
        balance = exact_generator(rates)
        balance[:, 0] = mpmath.ones(len(rates), 1)
        expected = exact_row_solution(balance, np.eye(len(rates))[0].tolist())
    close(gth.stationary(rates), expected, 1e-13)
    close(elimination.factorise(Rates(rates), 0.0, 1.0).stationary(), expected, 1e-13)


@pytest.mark.parametrize("shift", [1e-12, 1.0])
@pytest.mark.parametrize("seed", range(5))
def test_the_factors_solve_a_shifted_system(seed, shift):
    rates = random_rates(seed)
    right = np.eye(len(rates))[-1]
    with mpmath.workdps(120):
        shifted = shift * mpmath.eye(len(rates)) - exact_generator(rates)
        expected = exact_row_solution(shifted, right.tolist())
    close(elimination.factorise(Rates(rates), shift, 1.0).solve(right), expected, 1e-13)


def test_elimination_gives_up_when_its_time_is_spent():
    rates = np.ones((300, 300)) - np.eye(300)
    assert elimination.factorise(Rates(rates), 0.0, 1e-6) is None


@pytest.mark.parametrize("mean", [1e-8, 0.7, 39.5, 1e4, 1e10])
def test_poisson_weights(mean):
    counts = np.unique(
        np.maximum(np.round(mean + np.array([-20, -1, 0, 3, 20]) * (mean**0.5 + 1)), 0)
    )
    with mpmath.workdps(60):
        logs = [k * mpmath.log(mean) - mean - mpmath.loggamma(k + 1) for k in counts.tolist()]
        close(poisson.probabilities(counts, mean), [float(mpmath.exp(x)) for x in logs], 1e-9)


@pytest.mark.parametrize("count", [1, 12, 40, 200])
def test_the_poisson_tail_is_a_close_bound(count):
    exact = float(mpmath.gammainc(count, 0, 10, regularized=True))
    assert exact <= poisson.tail(count, np.array([10.0]))[0] <= 1.5 * exact
