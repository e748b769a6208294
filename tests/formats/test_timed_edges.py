"""Edges with times, in TOML and in tables, and the formats that need a generator."""

import math
import warnings

import pandas as pd
import pytest
from scipy import stats

import markovsd as msd
from tests.clocked import timed_chain

WEAR = msd.Weibull(shape=2, scale=10)
TWO_PHASES = msd.PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -4]])
HEADER = "from,to,rate,time,clock,probability\n"


@pytest.fixture
def read(tmp_path):
    def read(text, extension="csv", **keywords):
        (path := tmp_path / f"model.{extension}").write_text(text, encoding="utf-8")
        return msd.load(path, **keywords)

    return read


def inspected(**rewards):
    return timed_chain(
        ("up", "inspect", {"rate": "lam"}),
        ("up", "up", {"time": "interval", "clock": "=test", **rewards}),
        ("inspect", "repair", {"time": 2, "probability": "p"}),
        ("inspect", "replace", {"time": 2, "probability": "1 - p"}),
        ("repair", "up", {"time": msd.Lognormal(mean="mttr", sd=2), "clock": "1"}),
        ("repair", "scrap", {"time": TWO_PHASES}),
        ("replace", "up", {"time": stats.uniform(2, 4)}),
        parameters={"lam": 0.02, "interval": 50, "p": 0.75, "mttr": 5},
    )


def test_toml_keeps_the_whole_chain(tmp_path):
    chain = inspected(rewards={"cost": 3})
    msd.save(chain, tmp_path / "chain.toml")
    assert msd.load(tmp_path / "chain.toml") == chain


def test_the_order_of_the_rows_decides_a_tie(read, tmp_path):
    edges = ("late", 9), ("first", 1), ("late", 1)
    listed = ", ".join(f'{{ from = "a", to = "{to}", time = {time} }}' for to, time in edges)
    chain = read(f"format = 1\n[chain]\ntransitions = [{listed}]", "toml")
    for extension in "toml", "csv":
        msd.save(chain, tmp_path / f"again.{extension}")
        assert msd.steady_state(msd.load(tmp_path / f"again.{extension}"))["first"] == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("rate = 1, time = 2", "transition 1: it has a rate, so it takes no 'time'"),
        ("rate = 1, probability = 0.5", "takes no 'probability'"),
        ("clock = 'c'", "give it a rate or a time"),
        ("time = { distribution = 'weibul' }", "transition 1: time: .*'weibull'"),
        ("time = 1, probability = 0.5", "edge 'a' -> 'b'.*add up to 0.5"),
        ("time = [1]", "edge 'a' -> 'b': time must be"),
    ],
)
def test_bad_toml_is_refused(read, keys, message):
    with pytest.raises(msd.ModelError, match=message):
        read(f"format = 1\n[chain]\ntransitions = [{{ from = 'a', to = 'b', {keys} }}]", "toml")


@pytest.mark.parametrize("extension", ["csv", "tsv", "xlsx"])
def test_a_saved_table_has_the_values_of_the_parameters(tmp_path, extension):
    msd.save(inspected(), tmp_path / f"chain.{extension}")
    found = msd.load(tmp_path / f"chain.{extension}").graph
    assert found["up"]["up"] == {"time": 50, "clock": "=test"}
    assert found["inspect"]["replace"] == {"time": 2, "probability": 0.25}
    assert found["repair"]["scrap"]["time"] == TWO_PHASES
    assert found["repair"]["up"]["time"].expectation() == pytest.approx(5, rel=1e-14, abs=0)
    assert found["replace"]["up"]["time"].expectation() == 4
    assert found["up"]["inspect"] == {"rate": 0.02}


@pytest.mark.parametrize(
    "text",
    [
        HEADER + 'a,b,0.5\nb,a,,"Weibull(shape=2, scale=10)",c,0.3\n'
        "b,b,-,Weibull(shape=2; scale=10),c,0.7",
        "Plant\n\nFrom;To;MTTF (h);Time (h);Timer;Probability (%)\na;b;2;;;\n"
        "b;a;;weibull(Shape=2,0,Scale=10);c;30\nb;b;;Weibull(shape=2,0, scale=10 h);c;70 %",
    ],
)
def test_rows_with_rates_and_rows_with_times(read, text):
    timed = {"time": WEAR, "clock": "c"}
    shares = ("b", "a", timed | {"probability": 0.3}), ("b", "b", timed | {"probability": 0.7})
    assert read(text) == timed_chain(("a", "b", {"rate": 0.5}), *shares)


def test_a_frame_may_hold_distributions_and_expressions():
    rows = [("a", "b", None, WEAR), ("b", "c", 0.5, None), ("c", "d", None, "2*wait")]
    frame = pd.DataFrame(rows, columns=["from", "to", "rate", "time"])
    chain = msd.load(frame, parameters={"wait": 3})
    assert msd.mttf(chain) == pytest.approx(5 * math.sqrt(math.pi) + 2 + 6, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("cell", "days"),
    [
        ("Fixed(1.5)", 1.5),
        ("Fixed(36 h)", 1.5),
        ("Exponential(rate=4)", 0.25),
        ("Weibull(shape=2, mean=3)", 3),
        ("Gamma(shape=2.5, scale=2)", 5),
        ("Lognormal(mu=1, sigma=0.5)", math.exp(1.125)),
        ("Lognormal(mean=4, sd=1)", 4),
        ("scipy.uniform(loc=2, scale=4)", 4),
        ("PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -4]])", 0.75),
    ],
)
def test_a_distribution_is_converted_to_the_unit_of_time(read, cell, days):
    chain = read(f"from\tto\ttime (days)\na\tb\t{cell}", "tsv", time_unit="h")
    assert msd.mttf(chain) == pytest.approx(24 * days, rel=1e-9, abs=0)


@pytest.mark.parametrize("text", ["rate,time,unit\na,b,12,,1/day", "time,rate,unit\na,b,,12,1/day"])
def test_one_column_of_units_serves_rates_and_times(read, text):
    timed = "b,c,,90,min" if text.startswith("rate") else "b,c,90,,min"
    chain = read(f"from,to,{text}\n{timed}", time_unit="h")
    assert msd.mttf(chain) == pytest.approx(2 + 1.5, rel=1e-9, abs=0)


def test_plain_times_alone_may_be_means(read):
    text = "from,to,time\n1,2,3\n2,3,4\n3,4,5"  # whose first row is like the top of a matrix
    with pytest.warns(msd.ModelWarning, match="read as fixed times"):
        assert read(text).graph["3"]["4"] == {"time": 5}
    assert read(text, columns={"time": "fixed time"}).graph["1"]["2"] == {"time": 3}
    assert read(text, columns={"time": "mean time"}).graph["2"]["3"] == {"rate": 0.25}


@pytest.mark.parametrize("title", ["time", "probability", "distribution"])
def test_beside_a_rate_in_every_row_the_new_titles_are_not_read(read, title):
    with pytest.warns(msd.ModelWarning, match=f"'{title}' is not understood.*a time and no rate"):
        chain = read(f"from,to,mean time,{title}\na,b,4,0.5\nb,c,2,")
    assert chain == timed_chain(("a", "b", {"rate": 0.25}), ("b", "c", {"rate": 0.5}))


def test_a_table_with_rates_comes_before_one_with_times(read):
    assert read("from,to,time\nMay,June,30\n\nfrom,to,rate\na,b,2").states == ("a", "b")


def test_a_repeated_row_is_doubted(read):
    with pytest.warns(msd.ModelWarning, match="row 3: it repeats row 2"):
        read("from,to,time\n" + "a,b,Exponential(mean=2)\n" * 2)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,c,1,2", "row 3: it has a rate, so 'time' cannot be used"),
        ("b,c,1,,,0.5", "row 3: it has a rate, so 'probability' cannot be used"),
        ("b,c,,,x,1", "row 3: the rate is missing, and so is the time"),
        ("b,c,,Weibull(shape=2, scale=10)", "row 3, column 'time'.*quotation marks"),
        ('b,c,,"Uniform(2, 6)"', "name each argument once.*scipy.uniform"),
        ("b,c,,exp(0.1)", "name each argument once"),
        ("b,c,,Weibull(shape=2; scale=1; scale=2)", "name each argument once"),
        ("b,c,,Weibull(shape=2; size=1)", "row 3, column 'time'.*'size'"),
        ("b,c,,Weibull(shape=k; scale=1)", "shape: 'k' is neither a number nor a parameter"),
        ("b,c,,Fixed(2) + 1", "one distribution, with nothing after it"),
        ("b,c,,-1", "row 3, column 'time'.*zero or more"),
        ("b,c,,1,,70", "row 3, column 'probability'.*between 0 and 1"),
        ("b,c,,1,,0,7", "a comma splits 0,7"),
    ],
)
def test_a_bad_row_is_refused(read, row, message):
    with warnings.catch_warnings(action="ignore"), pytest.raises(msd.ModelError, match=message):
        read(f"{HEADER}a,b,,2\n{row}")


@pytest.mark.parametrize(
    ("name", "task"),
    [
        ("PRISM's format", lambda chain, folder: msd.save(chain, folder / "a.tra")),
        ("XMILE", lambda chain, folder: msd.save(chain, folder / "a.xmile", until=1)),
        ("stock_flow", lambda chain, folder: msd.stock_flow(chain)),
        ("formula", lambda chain, folder: msd.formula(chain, msd.mttf)),
    ],
)
def test_what_needs_a_generator_says_so(tmp_path, name, task):
    with pytest.raises(msd.ModelError, match=f"{name} needs a generator.*to_markov"):
        task(inspected(), tmp_path)


def test_the_default_scale_of_a_scipy_time_is_converted(read):
    text = 'from,to,time (day)\na,b,"scipy.uniform(loc=2)"\n'
    assert msd.mttf(read(text, time_unit="h")) == pytest.approx(60, rel=1e-9)


def test_a_column_that_names_distributions_is_doubted(read):
    with pytest.warns(msd.ModelWarning, match="read like distributions"):
        read("from,to,rate,time,type\na,b,1,,exp\nb,a,,4,lognormal\n")
