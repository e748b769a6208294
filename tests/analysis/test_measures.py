import math
import subprocess
import sys

import numpy as np
import pytest

import markovsd as msd
from tests.support import chain_of, close, two_states

UNIT = msd.Unit("unit", failure=0.2, repair=0.8)
PERFECT = msd.Unit("perfect", reliability=1)
MODELS = [
    two_states(0.2, 0.8),
    UNIT,
    msd.Series(UNIT, PERFECT),
    msd.Phased([msd.Phase(two_states(0.2, 0.8), 0.7)], True),
]


@pytest.mark.parametrize("model", MODELS, ids=["chain", "unit", "series", "phased"])
def test_every_measure_of_one_repairable_unit(model):
    t = np.array([3, 1e-9, 0.5, 3])
    down, life = -0.2 * np.expm1(-t), np.exp(-0.2 * t)
    mean = np.where(t < 1e-6, 0.1 * t * (1 - t / 3), 0.2 * (t + np.expm1(-t)) / t)
    expected = {
        msd.reliability: life,
        msd.unreliability: -np.expm1(-0.2 * t),
        msd.density: 0.2 * life,
        msd.hazard: 0.2 + 0 * t,
        msd.availability: 1 - down,
        msd.unavailability: down,
        msd.mean_availability: 1 - mean,
        msd.mean_unavailability: mean,
        msd.failure_frequency: 0.2 * (1 - down),
        msd.expected_failures: 0.2 * t * (1 - mean),
    }
    for measure, values in expected.items():
        close(measure(model, t), values)
        assert type(measure(model, 3)) is float
        assert measure(model, []).shape == (0,)
        assert measure(model, t.reshape(2, 2)).shape == (2, 2)
    singles = (
        msd.mttf,
        msd.mean_up_time,
        msd.mean_down_time,
        msd.mtbf,
        msd.unavailability,
        msd.failure_frequency,
    )
    close([measure(model) for measure in singles], [5, 5, 1.25, 6.25, 0.2, 0.16])
    close(
        msd.reliable_life(model, [1, 1 - 2**-40, 0.5]),
        [0, -5 * math.log1p(-(2**-40)), 5 * math.log(2)],
    )
    assert msd.mean_availability(model, 0) == 1


def test_rewards_of_both_signs():
    chain = two_states(0.2, 0.8, rewards={"profit": {"up": 10, "down": -100}})
    close([msd.reward_rate(chain, "profit"), msd.reward_rate(chain, "profit", 0)], [-12, 10])
    close(msd.accumulated_reward(chain, "profit", 3), 30 - 22 * (2 + math.exp(-3)))
    with pytest.raises(msd.ModelError, match="did you mean 'profit'"):
        msd.reward_rate(chain, "proft")


def test_the_output_of_a_block_diagram():
    pumps = msd.Parallel(UNIT.replace(capacity=10).copies(2))
    close(msd.accumulated_reward(pumps, "capacity", 3), 60 - 4 * (2 + math.exp(-3)))
    close(msd.capacity(pumps, [0, 3]).mean, [20, 20 + 4 * math.expm1(-3)])


def test_a_system_that_is_never_restored_has_no_mtbf():
    with pytest.raises(msd.ModelError, match="mttf"):
        msd.mtbf(msd.example("standby-generator"))


def test_importance_for_availability_with_and_without_a_shared_crew():
    pair = msd.Parallel(UNIT, msd.Unit("other", failure=1, repair=1))
    close(msd.importance(pair, measure=msd.availability).birnbaum["unit"], 0.5)
    close(
        msd.importance(pair, [1, 2], measure="availability").birnbaum["unit"],
        -np.expm1([-2, -4]) / 2,
    )
    close(
        msd.importance(msd.System(pair, crews=1), measure=msd.availability).birnbaum["other"], 0.2
    )


def test_importance_keeps_tiny_values():
    trio = msd.Parallel(msd.Unit("fan", failure=1e-9).copies(3))
    result = msd.importance(msd.Series(trio, msd.Unit("bus", failure=0.1)), 1)
    close(result.birnbaum["fan1"], math.expm1(-1e-9) ** 2 * math.exp(-0.1))
    assert list(result.to_frame().index) == ["fan1", "fan2", "fan3", "bus"]


def test_a_solution_is_indexed_by_state_label_or_list():
    chain = chain_of(("a", "b", 1), ("b", "c", 1), labels={"early": ["a", "b"]})
    solution = msd.solve(chain, [2, 1])
    for key in "early", ["a", "b"], "up":
        close(solution[key], [3 * math.exp(-2), 2 * math.exp(-1)])
    close(solution.to_frame().loc[1, "a"], math.exp(-1))


def test_euler_is_of_first_order_and_its_step_is_enough():
    chain, times = msd.example("standby-generator"), range(0, 31, 5)
    study = msd.convergence(chain, times)
    close(study.orders[-1], 1, 0.01)
    for wanted in 1e-3, 1e-5:
        assert (
            wanted / 2
            < msd.compare(chain, times, dt=study.dt_for(wanted)).errors["euler"]
            <= wanted
        )


def test_eulers_own_estimate_is_near_its_error():
    comparison = msd.compare(msd.example("standby-generator"), [10, 30], dt=0.25)
    close(comparison.solutions["euler"].error, comparison.errors["euler"], 0.05)
    assert list(comparison.to_frame()) == ["euler", "ode", "expm"]


def test_a_small_chain_loads_nothing_heavy():
    program = (
        "import sys, markovsd as msd; chain = msd.example('duplex');"
        "msd.solve(chain, [1, 2]); msd.mttf(chain); msd.availability(chain); msd.compare(chain, 1);"
        "print({'matplotlib', 'pandas', 'numba', 'pygraphviz', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
