import json
import math
import pickle
from itertools import product
from random import Random

import numpy as np
import pytest

import markovsd as msd
from tests.support import close, shared

TIME = "<system-mission-time/>"


def tag(name, *parts):
    inner = (
        f'<float value="{part}"/>' if isinstance(part, int | float) else part for part in parts
    )
    return f"<{name}>{''.join(inner)}</{name.split()[0]}>"


def gate(name, kind, *inputs):
    return tag(f'define-gate name="{name}"', tag(kind, *(f'<event name="{e}"/>' for e in inputs)))


def event(name, expression):
    return tag(f'define-basic-event name="{name}"', expression)


def document(*parts):
    return tag("opsa-mef", tag('define-fault-tree name="t"', "\n".join(parts)))


def group(model, distribution, *factors):
    members = tag("members", *(f'<basic-event name="{name}"/>' for name in "ab"))
    parts = tag("distribution", distribution), tag("factors", *(tag("factor", f) for f in factors))
    return tag(f'define-CCF-group name="g" model="{model}"', members, *parts)


SAMPLE = document(
    gate("top", "or", "vote", "c"),
    gate("vote", 'atleast min="2"', "a", "b", "h"),
    '<define-house-event name="h"><constant value="false"/></define-house-event>',
    event("c", tag("periodic-test", '<parameter name="p"/>', 720, 0, TIME)),
    tag('define-parameter name="p"', tag("mul", 2, tag("gamma-deviate", 2, 1e-6))),
    group("alpha-factor", tag("exponential", 1e-3, TIME), 0.9, 0.1),
)


@pytest.fixture
def load(tmp_path):
    def saved_and_loaded(text, **settings):
        (tmp_path / "tree.xml").write_text(text)
        return msd.load(tmp_path / "tree.xml", **settings)

    return saved_and_loaded


REFERENCE = """chinese das9204 baobab1 baobab2 baobab3 jbd9601 edf9202 edf9203 two_train mgl_ccf
two_train_common_cause alpha_factor_ccf HIPPS single_exponential BSCU weibull three_motor
chinese_split baobab1_split transfer_xinclude"""


def reference(name):
    expected = json.loads(shared("fault-trees/expected.json").read_text())["models"][name]
    return msd.load([shared(f"fault-trees/{file}") for file in expected["load"]]), expected


@pytest.mark.parametrize("name", REFERENCE.split())
def test_reference_trees(name):
    tree, expected = reference(name)
    close(msd.unavailability(tree, expected["mission_time_hours"]), expected["probability"], 1e-9)
    assert msd.count_cut_sets(tree) == expected["minimal_cut_sets"]


@pytest.mark.parametrize("name", ["das9601", "cea9601"])
def test_trees_that_are_not_coherent(name):
    with pytest.raises(msd.ModelError, match=r"line \d+, gate 'g\d+': <(not|xor)>"):
        reference(name)


def test_a_large_tree_keeps_its_shape_when_saved(tmp_path):
    tree, _ = reference("edf9202")
    msd.save(tree, tmp_path / "tree.toml")
    assert msd.load(tmp_path / "tree.toml") == tree == pickle.loads(pickle.dumps(tree))


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_trees_against_their_truth_tables(load, monkeypatch, seed, large):
    if large:
        monkeypatch.setattr("markovsd.rbd.structure.circuit.FEW_STEPS", 0)
        monkeypatch.setattr("markovsd.rbd.combinatorial.influence.FEW_NODES", 0)
    random, rows = Random(seed), np.array(list(product([False, True], repeat=9))).T
    holds = {f"e{n}": row for n, row in enumerate(rows)}
    probabilities = {name: 10 ** random.uniform(-4, -0.3) for name in holds}
    parts = [event(name, probability) for name, probability in probabilities.items()]
    for n in range(10):
        inputs = [*random.choices(list(holds), k=random.randint(1, 3)), list(holds)[-1]]
        least = random.choice([1, len(inputs), 2])
        parts.append(gate(f"g{n}", f'atleast min="{least}"', *inputs))
        holds[f"g{n}"] = sum(holds[child] * 1 for child in inputs) >= least
    tree, down = load(document(*parts), top="g9"), holds["g9"]
    weights = np.prod([np.where(holds[e], p, 1 - p) for e, p in probabilities.items()], axis=0)
    close(msd.unreliability(tree), weights @ down)
    cuts = [{f"e{n}" for n in np.flatnonzero(row)} for row in rows.T[down]]
    least = [cut for cut in cuts if not any(other < cut for other in cuts)]
    assert sorted(map(sorted, msd.cut_sets(tree))) == sorted(map(sorted, least))
    result = msd.importance(tree)
    for name in tree.units:
        row = holds[name]
        decides = down[row] & ~down[~row]
        close(result.birnbaum[name], weights[row] @ decides / probabilities[name], 1e-9)
        cut_holds = [np.all([holds[e] for e in cut], axis=0) for cut in least if name in cut]
        in_cut = weights @ np.any(cut_holds, axis=0) if cut_holds else 0.0
        close(result.fussell_vesely[name], in_cut / (weights @ down), 1e-9)


def test_millions_of_cut_sets_are_listed_as_they_are_read():
    cuts = msd.cut_sets(msd.KOutOfN(20, msd.Unit("u", failure=1).copies(30)))
    assert len(cuts) == math.comb(30, 11)
    assert cuts[0] == next(iter(cuts)) == {f"u{n}" for n in range(1, 12)}
    assert cuts[-2:][1] == {f"u{n}" for n in range(20, 31)}


def repaired(rate, repair, first, time):
    """The probability of being down at a time after one test."""
    found, span = -math.expm1(-rate * first), time - first
    back = repair * (math.exp(-rate * span) - math.exp(-repair * span)) / (repair - rate)
    return 1 - (1 - found) * math.exp(-rate * span) - found * back


EVENT_MODELS = [
    (tag("exponential", 1e-3, tag("div", TIME, 2)), -math.expm1(-0.05)),
    (tag("exponential", 1e-3, 24), -math.expm1(-0.024)),
    (tag("sub", 1, tag("exp", tag("mul", tag("neg", 1e-3), TIME))), -math.expm1(-0.1)),
    (tag("GLM", 0.2, 1e-3, 9e-3, TIME), 0.1 + 0.1 / math.e),
    (tag("Weibull", 200, 2, 40, TIME), -math.expm1(-0.09)),
    (tag("periodic-test", 1e-3, 30, 5, TIME), -math.expm1(-0.005)),
    (tag("periodic-test", 1e-3, 0.1, 70, 80, TIME), repaired(1e-3, 0.1, 80, 100)),
    (tag("ite", tag("lt", 1, 2), tag("beta-deviate", 1, 3), 0), 0.25),
    (tag("switch", tag("case", 0, 1), tag("uniform-deviate", 0.1, 0.3)), 0.2),
    (tag("lognormal-deviate", -5, 2), math.exp(-3)),
]


@pytest.mark.parametrize(("expression", "probability"), EVENT_MODELS)
def test_event_models_alone_and_in_a_group(load, expression, probability):
    alone = document(gate("top", "or", "a"), event("a", expression))
    pair = document(gate("top", "and", "a", "b"), group("beta-factor", expression, 0.1))
    both = 0.1 * probability + (1 - 0.1 * probability) * (0.9 * probability) ** 2
    for text, expected in (alone, probability), (pair, both):
        close(msd.unavailability(load(text), 100), expected, 1e-9)
        close(msd.unreliability(load(text, mission_time=100)), expected, 1e-9)


def complete_test(rate, repair, interval, first):
    return tag("periodic-test", rate, rate, repair, interval, first, 0, 0, 1, 1, 0, TIME)


ON_A_TEST_DATE = [
    (tag("periodic-test", 1e-3, 720, 0, TIME), 720, -math.expm1(-0.72)),
    (tag("periodic-test", 1e-3, 720, 0, TIME), 7200, -math.expm1(-0.72)),
    (tag("periodic-test", 1e-3, 720, 100, TIME), 100, -math.expm1(-0.1)),
    (tag("periodic-test", 1e-3, 720, 1000, TIME), 2440, -math.expm1(-0.72)),
    (tag("periodic-test", 1e-3, 720, 1000, TIME), 280, -math.expm1(-0.28)),  # too early for one
    (tag("periodic-test", 2, 0.1, 0, TIME), 0.3, -math.expm1(-0.2)),
    (tag("periodic-test", 2, 1, 0, tag("div", TIME, 8760)), 17520, -math.expm1(-2)),
    (tag("periodic-test", 1e-3, 0.1, 70, 80, TIME), 150, repaired(1e-3, 0.1, 80, 150)),
    (complete_test(1e-3, 0.1, 70, 80), 150, repaired(1e-3, 0.1, 80, 150)),
]


@pytest.mark.parametrize(("expression", "time", "probability"), ON_A_TEST_DATE)
def test_a_test_date_has_the_value_just_before(load, tmp_path, expression, time, probability):
    alone = document(gate("top", "or", "a"), event("a", expression))
    pair = document(gate("top", "and", "a", "b"), group("beta-factor", expression, 0.1))
    both = 0.1 * probability + (1 - 0.1 * probability) * (0.9 * probability) ** 2
    for text, expected in (alone, probability), (pair, both):
        msd.save(tree := load(text), tmp_path / "tree.toml")
        close(msd.unavailability(msd.load(tmp_path / "tree.toml"), [0, time]), [0, expected], 1e-10)
        close(msd.unreliability(load(text, mission_time=time)), expected, 1e-10)
        solution = msd.solve(tree, [time])
        close(solution.down, [expected], 1e-10)
        assert solution.times == [time]


@pytest.mark.parametrize("count", range(1, 30, 7))
def test_dates_that_the_schedule_rounds_are_read_before_too(load, count):
    late = event("a", tag("periodic-test", 0.7, 1 / 7, 10.3, TIME))
    tree = load(document(gate("top", "or", "a"), late))
    # It is read earlier by the rounding of the first date, which adds up over the cycles.
    close(msd.unavailability(tree, 10.3 + count / 7), -math.expm1(-0.1), 1e-8)


def test_studies_and_plots_on_a_test_date(load):
    tested = tag("periodic-test", 1e-3, 720, 0, TIME)
    tree = load(document(gate("top", "and", "a", "b"), event("a", tested), event("b", tested)))
    down = -math.expm1(-0.72)
    close(msd.importance(tree, 720, measure="availability").birnbaum["a"], down)
    with pytest.warns(msd.AccuracyWarning, match="jumps.*'a.test.interval'"):
        slopes = msd.sensitivity(tree, msd.unavailability, t=720)["derivative"]
    close(slopes["a.failure"], down * 720 * (1 - down), 1e-6)
    close(msd.compare(tree, [720], methods=["expm"]).to_frame()["expm"], [1 - down**2])
    times, curve = msd.plot_pfd(tree, 1440).lines[0].get_data()
    assert curve[times >= 720][0] < 1e-15


def test_an_ordinary_proof_test_is_read_after_it(load):
    tested = event("a", tag("periodic-test", 1e-3, 720, 0, TIME))
    valve = msd.Unit("valve", failure=1e-3, test=msd.ProofTest(1440))
    system = msd.Series(load(document(gate("top", "or", "a"), tested)).block, valve)
    assert msd.unavailability(valve, 1440) == 0
    close(msd.availability(system, 720), math.exp(-1.44))
    with pytest.warns(msd.ModelWarning, match="'valve'.*t=1440.*mission_time="):
        assert msd.unavailability(system, 1440) == 0


def with_units(*expressions):
    defined = {
        "yearly": "years-1",
        "hourly": "hours-1",
        "fits": "fit",
        "years": "years",
        "bare": "",
    }
    parameters = [tag(f'define-parameter name="{n}" unit="{u}"', 0.5) for n, u in defined.items()]
    events = {f"e{n}": event(f"e{n}", expression) for n, expression in enumerate(expressions)}
    return document(gate("top", "or", *events), *events.values(), *parameters)


def use(name, unit=""):
    return f'<parameter name="{name}" unit="{unit}"/>'


IN_YEARS = '<system-mission-time unit="years"/>'


@pytest.mark.parametrize(
    ("rate", "time", "message"),
    [
        (use("yearly"), TIME, "line 3, parameter 'yearly' is in 'years-1'.*mission time.*'hours'"),
        (use("yearly"), 0.5, "'years-1'.*'hours'"),
        (use("fits"), TIME, "'fit'.*'hours'"),
        (use("hourly"), IN_YEARS, "'hours-1'.*'years'"),
        (use("hourly"), use("years"), "'hours-1'.*parameter 'years'"),
        (
            use("hourly", "years-1"),
            TIME,
            "'hours-1', but line 2, the use of 'hourly' is in 'years-1'",
        ),
        (use("hourly", "hours"), TIME, "'hours-1'.*'hours'"),
        (use("bare", "years-1"), TIME, "'years-1'.*'hours'"),
    ],
)
def test_units_that_do_not_match(load, rate, time, message):
    with pytest.warns(msd.ModelWarning, match=f"{message}.*one unit"):
        tree = load(with_units(tag("exponential", rate, time)))
    close(msd.unreliability(tree, 0.5), -math.expm1(-0.25))


def test_two_events_share_one_mission_time(load):
    hourly = tag("exponential", use("hourly"), '<system-mission-time unit="hours"/>')
    with pytest.warns(msd.ModelWarning, match="'hours-1'.*mission time is in 'years'"):
        load(with_units(tag("exponential", use("yearly"), IN_YEARS), hourly))


@pytest.mark.parametrize(
    ("rate", "time", "exponent"),
    [
        (use("hourly", "hours-1"), TIME, 1),
        (use("yearly"), IN_YEARS, 1),
        (use("yearly"), use("years"), 0.25),
        (tag("div", use("yearly"), 8760), TIME, 1 / 8760),
        (use("yearly"), tag("div", TIME, 8766), 1 / 8766),
        (tag("mul", 1e-9, use("fits")), TIME, 1e-9),
    ],
)
def test_units_that_match_give_no_warning(load, rate, time, exponent):
    tree = load(with_units(tag("exponential", rate, time)))
    close(msd.unreliability(tree, 2), -math.expm1(-exponent))


def test_a_given_parameter_has_no_stated_unit(load):
    tree = load(with_units(tag("exponential", use("yearly"), TIME)), parameters={"yearly": 1e-4})
    close(msd.mttf(tree), 1e4, 1e-9)


def test_phi_factors_add_up_to_one(load):
    def tree(*factors):
        return load(document(gate("top", "and", "a", "b"), group("phi-factor", 0.1, *factors)))

    close(msd.unreliability(tree(0.8, 0.2)), 0.02 + 0.98 * 0.08**2)
    with pytest.warns(msd.ModelWarning, match="line 2.*group 'g' add up to 0.9, not 1.*divide"):
        close(msd.unreliability(tree(0.8, 0.1)), 0.01 + 0.99 * 0.08**2)


def test_parameters_and_house_events_can_be_set(load):
    assert sorted(map(len, msd.cut_sets(load(SAMPLE)))) == [1, 1, 2]
    tree = load(SAMPLE, parameters={"h": True, "p": 0.5})
    assert (len(msd.cut_sets(tree, max_size=1)), tree.units["c"].failure) == (4, 0.5)


def test_a_run_of_a_thousand_gates(load):
    gates = (gate(f"g{n}", "or", f"g{n + 1}", f"e{n}") + event(f"e{n}", 1e-4) for n in range(1000))
    close(msd.reliability(load(document(*gates, event("g1000", 0)))), (1 - 1e-4) ** 1000)


def test_includes_stay_within_the_folder(tmp_path):
    (tmp_path / "model" / "data").mkdir(parents=True)
    for file in "outside.xml", "model/data/inside.xml":
        (tmp_path / file).write_text(tag("opsa-mef", tag("model-data", event("a", 0.25))))
    path = tmp_path / "model" / "tree.xml"
    path.write_text(document(gate("top", "or", "a"), '<xi:include href="data/inside.xml"/>'))
    close(msd.unreliability(msd.load(path)), 0.25)
    path.write_text(document(gate("top", "or", "a"), '<xi:include href="../outside.xml"/>'))
    with pytest.raises(msd.ModelError, match="outside the model's folder"):
        msd.load(path)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([gate("top", "xor", "a", "a")], "line 2, gate 'top': <xor>"),
        ([gate("top", "or", "aa")], "gate 'top': unknown event 'aa'; did you mean 'a'"),
        ([gate("top", "or", "g"), gate("g", "or", "top")], "depends on itself"),
        ([gate("x", "or", "a"), gate("y", "or", "a")], "'x', 'y' are all top gates"),
        ([gate("a", "or", "a")], "line 2: 'a' is defined already"),
        ([gate("top", "or", "b"), event("b", 2)], "basic event 'b'.*between 0 and 1"),
        ([gate("top", "or", "b"), event("b", tag("div", 1, 0))], "<div> of 1, 0 has no value"),
        ([gate("top", "or", "b"), event("b", tag("mul", 1e-3, TIME))], "give mission_time="),
        ([gate("top", "or", "a"), "<define-substitution/>"], "<define-substitution> cannot"),
    ],
)
def test_bad_trees(load, parts, message):
    with pytest.raises(msd.ModelError, match=message):
        load(document(event("a", 0.1), *parts))
