"""Stock-flow models from XMILE, and into XMILE and TOML."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pysd
import pytest

import markovsd as msd
from markovsd.cli.main import main
from tests.stockflow.models import fleet, tanks
from tests.support import close, shared

SAMPLE = """<?xml version="1.0" encoding="utf-8"?>
<xmile version="1.0" xmlns="http://docs.oasis-open.org/xmile/ns/XMILE/v1.0">
<header><name>Tank</name></header>
<sim_specs time_units="Days"><start>0</start><stop>8</stop><dt>0.25</dt></sim_specs>
<model><variables>
<stock name="Water Level"><eqn>10</eqn><inflow>fill</inflow><outflow>drain</outflow></stock>
<flow name="fill"><eqn>signal</eqn></flow>
<flow name="drain"><eqn>water_level / Hold_Time</eqn></flow>
<aux name="hold time"><eqn>4</eqn></aux>
<aux name="signal"><eqn>1</eqn></aux>
<gf name="curve"><xscale min="0" max="6"/><ypts>1,4,2</ypts></gf>
</variables></model>
</xmile>
"""
SIGNAL = '<aux name="signal"><eqn>1</eqn></aux>'
quiet_pysd = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning:pysd")


def saved(folder, old=SIGNAL, new=SIGNAL):
    assert old in SAMPLE
    (path := folder / "tank.xmile").write_text(SAMPLE.replace(old, new), encoding="utf-8")
    return path


def with_signal(folder, equation):
    return saved(folder, "<eqn>1</eqn>", f"<eqn>{equation}</eqn>")


def test_the_public_models_match_their_canonical_output(tmp_path):
    checked = 0
    expected = json.loads(shared("stock-flow/expected.json").read_text())["models"]
    for path in sorted(shared("stock-flow").glob("*/*.xmile")):
        if "<module" in path.read_text(encoding="utf-8"):
            with pytest.raises(msd.ModelError, match="modules are not read"):
                msd.load(path)
            continue
        output = next(path.parent.glob("output.*"))
        table = pd.read_csv(output, sep="\t" if output.suffix == ".tab" else ",", index_col=0)
        models = [msd.load(path)]
        for copy in tmp_path / "copy.toml", tmp_path / "copy.xmile":
            msd.save(models[0], copy)
            models.append(msd.load(copy))
        assert models[1] == models[0]
        steps = ((table.index - models[0].start) / models[0].dt).to_numpy().round()
        for model in models:
            found = msd.solve(model, model.start + steps * model.dt, method="euler")
            for name in (title for title in table if title in found):
                gap = np.abs(found[name] - table[name]).max()
                assert gap <= 1e-4 * table[name].abs().max() + 1e-15, (path.name, name)
            known = expected[path.parent.name]["pysd"]["columns_compared"]
            assert sum(title in found for title in table) >= known - 4  # PySD adds four settings
        checked += 1
    assert checked >= 20


@quiet_pysd
@pytest.mark.parametrize(
    "equation",
    [
        "STEP(3, 2) + RAMP(0.5, 3) + PULSE(2, 1, 3)",
        "SMTH1(Water_Level, 2) + SMTH3(TIME, 3, 1) + SMTHN(TIME, 4, 2, 0)",
        "DELAY1(drain, 2) + DELAY3(TIME, 3, 1) + DELAYN(TIME, 4, 2, 1)",
        "DELAY(drain, 1.5, 7)",
        "TREND(TIME + 5, 2, 0.1) + FORCST(TIME + 5, 2, 3)",
        "INT(TIME / 3) + TIME mod 3 + SAFEDIV(1, TIME, 9) + curve(TIME)",
        "IF ((TIME &gt; 2) AND (TIME &lt;&gt; 4)) OR (TIME = 1) THEN 2^-1 ELSE ARCTAN(TIME)",
    ],
)
def test_built_ins_against_pysd(equation, tmp_path):
    model = msd.load(with_signal(tmp_path, equation))
    msd.save(model, tmp_path / "copy.xmile")
    for path in tmp_path / "tank.xmile", tmp_path / "copy.xmile":
        theirs = pysd.read_xmile(str(path)).run(return_columns=["signal"])["signal"]
        close(msd.solve(model, theirs.index, method="euler")["signal"], theirs, 1e-10)


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("PREVIOUS(SELF, 0) + 1", [1, 5, 9]),
        ("{a note} -2^2 + STOPTIME * DT + starttime + 0 * PI()", [-2, -2, -2]),
        ("INT(-TIME / 2) + (-1 - TIME) MOD 3", [2, 0, -1]),
        ('NOT 0 + "HOLD  time"', [5, 5, 5]),
        ("TIME = 0 OR TIME &gt; 0 AND LOG10(100 * TIME) &lt;&gt; 2", [1, 0, 1]),
        ("PULSE(1, 1)", [0, 4, 0]),
    ],
)
def test_the_standards_meanings(equation, expected, tmp_path):
    found = msd.solve(msd.load(with_signal(tmp_path, equation)), [0, 1, 2], method="euler")
    close(found["Signal"], expected)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("continuous", [2, 4, 4]), ("extrapolate", [2, 4, 8]), ("discrete", [0, 4, 4])],
)
def test_graphical_functions(kind, expected, tmp_path):
    table = f'<isee:x/><gf type="{kind}"><xpts sep=";">0;2</xpts><ypts>0,4</ypts></gf>'
    model = msd.load(saved(tmp_path, "<eqn>1</eqn>", f"<eqn>TIME</eqn>{table}"))
    close(msd.solve(model, [1, 2, 4], method="euler")["signal"], expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "<eqn>1</eqn>",
            '<dimensions><dim name="d"/></dimensions><eqn>1</eqn>',
            "'signal': arrays",
        ),
        ("<eqn>1</eqn>", "<eqn>drain[1]</eqn>", "'signal': arrays"),
        ("<eqn>10</eqn>", "<eqn>10</eqn><conveyor/>", "line 6, 'Water Level': conveyors"),
        ("<model>", '<macro name="m"/><model>', "'m': macros"),
        (SIGNAL, '<module name="part"/>', "'part': modules"),
        ("<eqn>1</eqn>", "<eqn>CGROWTH(1)</eqn>", "line 10, 'signal': the function 'CGROWTH'"),
        ("<eqn>1</eqn>", "<eqn>fill</eqn>", "algebraic loop"),
        ("<eqn>1</eqn>", "", "'signal': it has no equation"),
        ("<inflow>fill", "<inflow>fil", "unknown flow 'fil'"),
        ("<xmile ", '<!DOCTYPE x [<!ENTITY e "1">]><xmile ', "entity 'e' is not read"),
        ("</model>", "", "line 13: this is not valid XML"),
        (SIGNAL, "<a>" * 300, "nest deeper"),
    ],
)
def test_what_is_not_read_is_refused_by_name(old, new, message, tmp_path):
    with pytest.raises(msd.ModelError, match=message):
        msd.load(saved(tmp_path, old, new))


def test_any_model_survives_a_round_trip(tmp_path):
    equations = {
        'a "b" <&>': "if not (t > 2 or x < 0) then tanh(t) else max(1, t, 3) + step(t - 4)",
        "X": "active_initial(f(t) + log(8, 2) + ramp(1, 1, 3), 7) ",
    }
    model = tanks(
        {"x": '"a \\"b\\" <&>" - X', "time": "-time"},
        {"x": "k", "time": 1},
        ["x"],
        auxiliaries=equations,
        parameters={"k": 20},
        lookups={"f": msd.Lookup({0: 0, 1: 2}, "extrapolate")},
        start=-1,
        until=6,
        dt=0.125,
        time_unit="h",
    )
    chain = msd.stock_flow(msd.example("standby-generator")).replace(dt=0.5)
    for original in model, fleet(), chain:
        msd.save(original, tmp_path / "m.toml")
        assert msd.load(tmp_path / "m.toml") == original
    msd.save(model, tmp_path / "m.xmile")
    tables = [
        msd.solve(original, range(-1, 7), method="euler").to_frame()
        for original in (model, msd.load(tmp_path / "m.xmile"))
    ]
    close(tables[1][tables[0].columns], tables[0])
    root = ElementTree.parse(tmp_path / "m.xmile")
    assert root.find(".//{*}options/{*}has_model_view") is not None
    assert root.find("{*}sim_specs").get("time_units") == "h"
    assert float(root.find(".//{*}view").get("width")) > 200


def test_the_command_takes_it(tmp_path):
    path, output = str(saved(tmp_path)), tmp_path / "levels.json"
    assert main(["solve", path, "--set", "hold_time=2", "--output", str(output)]) == 0
    close(json.loads(output.read_text())["Water Level"][-1], 2 + 8 * np.exp(-4), 1e-9)
    assert main(["compare", path]) == main(["draw", path, "--plot", str(tmp_path / "x.png")]) == 0


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("12 // 4 + 100", [103, 103, 103]),
        ("12//TIME + 100", [100, 112, 106]),
        ("3 * 8 // TIME / 2 * 5", [0, 60, 30]),
        ("24 // 2 // -TIME^2", [0, -12, -3]),
        ("12 {a // b} //\n hold_time", [3, 3, 3]),
    ],
)
def test_safe_division(equation, expected, tmp_path):
    models = [msd.load(with_signal(tmp_path, equation))]
    for copy in tmp_path / "copy.toml", tmp_path / "copy.xmile":
        msd.save(models[0], copy)
        models.append(msd.load(copy))
    for model in models:
        close(msd.solve(model, [0, 1, 2], method="euler")["signal"], expected)


def test_text_after_two_slashes_is_never_dropped_silently(tmp_path):
    with pytest.warns(msd.ModelWarning, match="line 10, 'signal': '// per day'.*braces"):
        model = msd.load(with_signal(tmp_path, "12 // 4 // per day\n + 100"))
    close(msd.solve(model, 1, method="euler")["signal"], 103)
    for equation, message in ("12 // ODD(4)", "'ODD'"), ("12 // drain[1]", "arrays"):
        with pytest.raises(msd.ModelError, match=message):
            msd.load(with_signal(tmp_path, equation))
