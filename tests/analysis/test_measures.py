import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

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


def test_a_comparison_shows_the_error_of_its_column_and_of_the_worst_state():
    chain = chain_of(("a", "b", 1), ("b", "c", 1))
    comparison = msd.compare(chain, [1], methods=["euler", "expm"], dt=0.25)
    # Four steps give binomial probabilities, where the exact ones are Poisson's.
    in_a, in_b = 0.75**4 - np.exp(-1), 0.75**3 - np.exp(-1)
    close(comparison.quantity_errors["euler"], in_a + in_b)
    close(comparison.errors["euler"], in_b)
    assert comparison.table()[1][-2:] == [
        ["error in this column", "2.5e-03", "reference"],
        ["error in any state", "5.4e-02", "reference"],
    ]


def test_membership_in_a_solution():
    chain = chain_of(("a", "b", 1), labels={"early": ["a"]})
    for result in msd.solve(chain, 1), msd.steady_state(chain):
        assert [key in result for key in ("a", "early", "up", "c", 0, [])] == [1, 1, 1, 0, 0, 0]
        assert list(result) == ["a", "b"]


def test_ode_in_threads():
    def reliability(rate):
        return msd.reliability(chain_of(("up", "down", f"{rate}*t")), 2, method="ode")

    rates = np.linspace(0.1, 1, 12)
    with ThreadPoolExecutor(4) as pool:
        close(list(pool.map(reliability, rates)), np.exp(-2 * rates), 1e-9)


def test_the_unserved_demand_by_a_method():
    station = msd.System(
        msd.Parallel(UNIT.replace(capacity=10).copies(2)), demand=msd.Demand([20, 10])
    )
    down = -0.2 * math.expm1(-3)
    close(msd.unserved_demand(station, 3, method="ode"), 10 * down + 5 * down**2, 1e-9)
    with pytest.raises(msd.ModelError, match=r"not to 'unserved_demand'.*sensitivity"):
        msd.importance(station, measure=msd.unserved_demand)


def test_a_missions_phases_and_parameters_are_replaced_together():
    mission = msd.Phased([msd.Phase(chain_of(("up", "down", 1)), 1)])
    phases = [msd.Phase(chain_of(("up", "down", "rate"), parameters={"rate": 1}), 1)]
    close(msd.mttf(mission.replace(phases=phases, parameters={"rate": 4})), 0.25)
    assert msd.mttf(mission.replace(phases=phases, initial="down")) == 0


def test_no_model_can_be_changed_in_place():
    system = msd.System(msd.Unit("u", failure="rate", cost={"kg": 1}), parameters={"rate": 2})
    phase = msd.Phase(two_states(1, 1), 1, then={"down": "up"})
    for held in system.parameters, system.block.cost, phase.then, phase.then["down"]:
        with pytest.raises(TypeError, match="replace"):
            held["rate"] = 1
        assert pickle.loads(pickle.dumps(held)) == dict(held)


def test_parallel_edges_are_one_flow_whatever_their_rates():
    rates = (lambda t: t, "k*t", 5, lambda t: 7 * t)
    chain = chain_of(*(("up", "down", rate) for rate in rates), parameters={"k": 3})
    (flow,) = msd.stock_flow(chain).flows
    assert flow.rate(2) == 27


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v is enforced only on Linux")
def test_the_memory_budget_respects_ulimit():
    program = (
        "import resource, markovsd as msd; resource.setrlimit(resource.RLIMIT_AS, (3 << 30,) * 2);"
        "msd.solve(msd.to_markov(msd.Parallel(msd.Unit('u', failure=1).copies(200))), range(10**6))"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "SolverError: 1,000,000 times of 201 states would need 3 GB" in result.stderr
