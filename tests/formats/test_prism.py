import math

import pytest

import markovsd as msd
from tests.support import chain_of, close, graph_of, shared


def load(folder, **texts):
    for extension, text in texts.items():
        (folder / f"model.{extension}").write_text(text)
    return msd.load(folder / "model.tra")


@pytest.mark.parametrize(
    "text",
    [
        "3 3\n0 1 0.25\n1 0 2\n1 2 0.5\n",
        "# Transitions (CTMC)\n3 4\n0 1 1/4 fail\n1 0 2 mend\n1 2 1/2\n2 2 1\n",
        "3 3\n0 0.25:1\n1 2:0:mend 0.5:2\n2\n",
        "ctmc\n0 1 0.25\n1 0 2\n1 2 0.5\n",
    ],
)
def test_every_form_gives_one_chain(tmp_path, text):
    assert load(tmp_path, tra=text) == chain_of((0, 1, 0.25), (1, 0, 2), (1, 2, 0.5))


def test_labels_names_rewards_and_the_initial_state(tmp_path):
    chain = load(
        tmp_path,
        tra="2 2\n0 1 3\n1 0 1\n",
        lab='# Labels\n0="init" 1="down"\n0: 1\n1: 0\n',
        sta="(n,on)\n0:(0,false)\n1:(1,true)\n",
        srew='# Reward structure "output"\n2 1\n1 8\n',
    )
    assert chain.down == ((0, False),)
    close([msd.mttf(chain), msd.reward_rate(chain, "output")], [1, 6])


@pytest.mark.parametrize("name", ["cluster.sm.tra", "cluster.sm.exact.tra", "cluster.sm.rows.tra"])
def test_prisms_own_exports(name):
    chain = msd.load(shared(f"exports/{name}"), down="premium")
    assert chain.initial[0] == 0
    assert len(chain.states[0]) == 11
    close(msd.unavailability(chain), 0.9999615335623633, 1e-8)
    close(msd.accumulated_reward(chain, "time_not_min", 2000), 0.004659192405474525, 1e-8)


def test_storms_own_export():
    assert msd.load(shared("exports/storm_ctmc.tra")).generator[0, 2] == 42


def test_save_then_load(tmp_path):
    rewards = {"gain": {"both": 2}, "loss": {"one": -1.5}}
    chain = msd.example("duplex").replace(initial="one", labels={"a b": "one"}, rewards=rewards)
    msd.save(chain, tmp_path / "duplex.tra")
    again = msd.load(tmp_path / "duplex.tra")
    assert (again.generator != chain.generator).nnz == 0
    assert (again.down, again.labels["a_b"], again.initial[3]) == ((1, 2, 4), (3,), 1)
    assert again.rewards == {"gain": {0: 2}, "loss": {3: -1.5}}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"tra": "1000000000000 1\n0 1 1\n"}, "line 1: 1,000,000,000,000 states"),
        ({"tra": "2 2\n0 1 1\n"}, "promises 2 transitions"),
        ({"tra": "2 1\n0 2 1\n"}, "line 2: there is no state 2"),
        ({"tra": "2 1\n0 1 -1\n"}, "line 2.*zero or more"),
        ({"tra": "dtmc\n0 1 1\n"}, "DTMC"),
        ({"tra": "2 1\n0 1 1\n", "lab": '0="init"\n0: 3\n'}, "model.lab: line 2"),
    ],
)
def test_bad_files(tmp_path, texts, message):
    with pytest.raises(msd.ModelError, match=message):
        load(tmp_path, **texts)


def test_transition_rewards():
    cluster = msd.load(shared("exports/cluster.sm.tra"))
    close(msd.accumulated_reward(cluster, "num_repairs", 1000), 8.680569447138, 1e-10)


def test_parallel_edges_and_self_loops_keep_their_rewards_when_saved(tmp_path):
    graph = graph_of((0, 1, 1), (1, 0, 4))
    graph.add_edge(0, 1, rate=3, rewards={"cost": 2})
    graph.add_edge(1, 1, rate=5, rewards={"cost": -1, "calls": 1})
    msd.save(msd.Chain(graph, down=[1]), tmp_path / "x.tra")
    chain = msd.load(tmp_path / "x.tra")
    close([msd.reward_rate(chain, name) for name in ("cost", "calls")], [0.5, 2.5])


@pytest.mark.parametrize(
    "head", ["# Transitions (DTMC)", "# Made today\n# Transitions (MDP)", "\n@type: DTMC", "mdp"]
)
def test_other_kinds_of_model_are_refused(tmp_path, head):
    with pytest.raises(msd.ModelError, match="only a CTMC has rates"):
        load(tmp_path, tra=f"{head}\n2 1\n0 1 1\n")


def test_companions_in_capitals(tmp_path):
    (tmp_path / "M.TRA").write_text("2 2\n0 1 3\n1 0 1\n")
    (tmp_path / "M.LAB").write_text('0="init" 1="down"\n0: 1\n1: 0\n')
    close(msd.mttf(msd.load(tmp_path / "M.TRA")), 1)


def test_the_form_for_storm(tmp_path):
    graph = graph_of((0, 1, 0.002), (1, 2, 0.001))
    graph.add_edge(1, 0, rate=0.1, rewards={"cost": 7})
    chain = msd.Chain(graph, rewards={"cost": {1: 3}})
    msd.save(chain, tmp_path / "x.tra", form="storm")
    again = msd.load(tmp_path / "x.tra")
    close([msd.mttf(again), msd.accumulated_reward(again, "reward", math.inf)], [51500, 3700])
    stormpy = pytest.importorskip("stormpy")
    tra, lab, srew = (tmp_path / f"x.{suffix}" for suffix in ("tra", "lab", "srew"))
    model = stormpy.build_model_from_explicit(tra, lab, state_rewards=srew)
    for question, expected in ('T=? [F "down"]', 51500), ('R=? [F "down"]', 3000):
        result = stormpy.model_checking(model, stormpy.parse_property(question))
        close(float(result[0]), expected, 1e-5)
