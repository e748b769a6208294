import math

import mpmath
import numpy as np
import pytest

import markovsd as msd
from tests.support import (
    chain_of,
    close,
    exact_generator,
    exact_probabilities,
    random_rates,
    two_states,
)


@pytest.mark.parametrize("seed", range(40))
def test_random_stiff_chains_against_mpmath(seed):
    rates = random_rates(seed)
    size, times = len(rates), 10 ** np.random.default_rng(seed).uniform(-4, 9, 2)
    chain = msd.Chain.from_generator(rates, down=size - 1)
    close(msd.solve(chain, times).probabilities, [exact_probabilities(rates, t) for t in times])
    absorbed = rates * (np.arange(size) < size - 1)[:, None]
    close(msd.unreliability(chain, times[0]), exact_probabilities(absorbed, times[0])[-1])
    with mpmath.workdps(150):
        matrix = exact_generator(rates)
        close(
            msd.mttf(chain),
            float(mpmath.lu_solve(-matrix[: size - 1, : size - 1], mpmath.ones(size - 1, 1))[0]),
        )
        earning = mpmath.zeros(size + 1)
        earning[:size, :size], earning[size - 1, size] = matrix, 1
        close(
            msd.mean_unavailability(chain, times[1]),
            float(mpmath.expm(earning * times[1])[0, size] / times[1]),
        )
        matrix[:, 0] = mpmath.ones(size, 1)
        limit = mpmath.lu_solve(matrix.T, mpmath.eye(size)[:, 0])
    close(msd.steady_state(chain).probabilities, [float(p) for p in limit])


@pytest.mark.parametrize("method", ["ode", "uniformization", "krylov"])
@pytest.mark.parametrize("seed", range(12))
def test_other_methods_meet_the_tolerance_or_say_so(method, seed, recwarn):
    rates, time = random_rates(seed), 10 ** np.random.default_rng(seed).uniform(-2, 3)
    found = msd.unavailability(
        msd.Chain.from_generator(rates, down=len(rates) - 1), time, method=method
    )
    allowed = max([1e-9, *(3 * warning.message.error for warning in recwarn)])
    close(found, exact_probabilities(rates, time)[-1], allowed)


def test_an_even_grid_keeps_small_probabilities():
    rates, times = random_rates(3), np.linspace(0, 500, 1001)
    found = msd.solve(msd.Chain.from_generator(rates), times).probabilities
    close(found[[1, 513, 1000]], [exact_probabilities(rates, t) for t in times[[1, 513, 1000]]])


@pytest.mark.parametrize("method", ["euler", "ode", "expm", "uniformization", "krylov"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(method, unit):
    found = [
        msd.unavailability(
            two_states(1e-3 * k, 0.5 * k),
            3 / k,
            method=method,
            dt=0.01 / k if method == "euler" else None,
        )
        for k in (1, unit)
    ]
    close(found[1], found[0], 1e-10)


def test_euler_outputs_do_not_move_the_steps():
    chain = chain_of(("up", "down", 0.1))
    found = msd.solve(chain, [0.3, 2.5, 3], method="euler", dt=1)["up"]
    close(found, [0.97, 0.9**2 * 0.95, 0.9**3])


def test_euler_is_never_clipped_and_names_the_safe_step():
    with pytest.warns(msd.AccuracyWarning, match="largest safe step is 0.5"):
        close(
            msd.solve(chain_of(("up", "down", 2)), 3, method="euler", dt=1).probabilities, [[-1, 2]]
        )


def test_too_many_steps_are_refused():
    with pytest.raises(msd.SolverError, match=r"1e\+12 steps.*hours.*larger dt"):
        msd.solve(two_states(1, 1), 1e9, method="euler", dt=1e-3)


def test_a_reducible_chain_has_the_limit_from_its_start():
    chain = chain_of(("s", "a", 1), ("s", "b", 3), ("b", "c", 2), ("c", "b", 6))
    close(msd.steady_state(chain).probabilities, [0, 1 / 4, 9 / 16, 3 / 16])
    assert msd.mttf(chain) == math.inf


def test_long_runs_of_euler_steps_are_the_same_steps():
    chain = msd.example("duplex").replace(initial="one")
    flows, levels, earned = chain.generator.toarray(), chain.initial, 0.0
    for _ in range(5000):
        earned += 0.002 * (2 * levels[0] + levels[3])
        levels = levels + 0.002 * levels @ flows
    stepped = {"method": "euler", "dt": 0.002}
    close(msd.solve(chain, [3.3331, 10], **stepped).probabilities[1], levels)
    close(msd.accumulated_reward(chain, "processors", [3.3331, 10], **stepped)[1], earned)
