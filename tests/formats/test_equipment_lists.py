import io
from random import Random

import pandas as pd
import pytest

import markovsd as msd
from tests.support import close

LIST = """Tag,Description,Group,Qty,Needed,Standby,MTBF (years),MTTR (h),Capacity
CH-1,Chiller,,3,2,yes,2,48,50
P-1A,Pump,pumps,,,no,1,12,100
P-1B,Diesel pump,pumps,,,yes,0.5,24,100
fan,Fan,,4,3,,5,8,40
V-1,Valve,,,,,20,4,
"""


def by_hand(**settings):
    def unit(name, years, mttr, capacity=None):
        return msd.Unit(name, mttf=years * 8760, mttr=mttr, capacity=capacity)

    chillers = msd.Standby(unit("CH-1", 2, 48, 50).copies(3, separator="/"), k=2)
    pumps = msd.Standby(unit("P-1A", 1, 12, 100), unit("P-1B", 0.5, 24, 100))
    fans = msd.KOutOfN(3, unit("fan", 5, 8, 40).copies(4))
    return msd.System(msd.Series(chillers, pumps, fans, unit("V-1", 20, 4)), **settings)


def load(text, **settings):
    return msd.load(pd.read_csv(io.StringIO(text), dtype=str), **settings)


def test_a_list_is_the_system_built_by_hand(tmp_path):
    settings = {"crews": 1, "policy": "fifo", "demand": 100}
    frame = pd.read_csv(io.StringIO(LIST))
    frame.to_excel(tmp_path / "x.xlsx", index=False)
    frame.to_csv(tmp_path / "x.csv", sep=";", decimal=",")
    for source in frame, frame.set_index("Tag"), tmp_path / "x.xlsx", tmp_path / "x.csv":
        system = msd.load(source, time_unit="h", **settings)
        assert system == by_hand(**settings)
    msd.save(system, tmp_path / "x.toml")
    names = [block.name for block in msd.load(tmp_path / "x.toml").block.members]
    assert names == ["CH-1", "pumps", "fan", "V-1"]


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("Failure rate (FIT),MTTR\n1,0", {"failure": 1e-9, "repair": msd.Fixed(0)}),
        ("Beta,Eta (days)\n2,10", {"failure": msd.Weibull(shape=2, scale=240)}),
        (
            "failure,dormant,Fail to start\n2,1,25%",
            {"failure": 2, "dormant": 1, "start_probability": 0.75},
        ),
        (
            "λ,Test interval (y),Coverage (%)\n1e-6,1,50",
            {"failure": 1e-6, "test": msd.ProofTest(8760, coverage=0.5)},
        ),
        ("MTBF,Overhaul age\n9,3", {"mttf": 9, "overhaul": msd.Overhaul(age=3)}),
    ],
)
def test_further_columns(text, arguments):
    header, row = text.split("\n")
    assert load(f"Name,{header}\na,{row}", time_unit="h").block == msd.Unit("a", **arguments)


def test_what_units_share():
    text = "Tag,Redundancy,MTBF,MTTR,Crew,Beta,Stock,Lead time\na,2oo3,1/lam,8,fitter,0.1,1,99"
    system = load(text, crews={"fitter": 1}, parameters={"lam": 0.01})
    units = msd.Unit("a", mttf=100, mttr=8, crew="fitter").copies(3)
    assert system.numeric.block == msd.KOutOfN(2, units)
    assert system.common_causes == (msd.CommonCause(units, 0.1),)
    assert system.spare_parts == (msd.SpareParts(units, 1, 99),)


def test_a_path_takes_the_copies_of_a_tag_and_no_other_tag():
    system = load("Tag,Count,Needed,MTBF\nP-1,2,1,10\nP-10,1,1,10", parameters={"P-1.mttf": 5})
    assert [unit.mttf for unit in system.units.values()] == [5, 5, 10]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Tag,MTBF\na,1\na,2", "row 3: 'a' is in row 2 too"),
        ("Tag,MTBF,MTTR\na,,2", "row 2: 'a' has no failure rate"),
        ("Tag,MTBF\n,2", "row 2, column 'Tag': the name is missing"),
        ("Tag,MTBF,Count,Needed\na,1,2,3", "row 2: 3 are needed, but there are 2"),
        ("Tag,MTBF,Count\na,1,2.5", "row 2, column 'Count'.*whole"),
        ("Tag,MTBF,Count\na,1,1e9", "row 2.*over 100,000"),
        ("Tag,MTBF,Standby\na,1,perhaps", "yes or no"),
        ("Tag,MTBF,Group,Needed\na,1,g,1\nb,1,g,2", "rows 2 and 3 of a group differ in needed"),
        ("Tag,MTBF,λ\na,10,0.5", "say the same thing"),
        ("Tag,MTBF,MTTR,Crew\na,1,1,fitter", "crews={'fitter': 1}"),
        ("Tag,MTBF (y),MTTR (h)\na,1,1", "time_unit="),
    ],
)
def test_bad_lists(text, message):
    with pytest.raises(msd.ModelError, match=message):
        load(text)


def test_a_misspelt_column_is_reported():
    with pytest.warns(msd.ModelWarning, match="'Neded' is not understood.*'needed'"):
        load("Tag,MTBF,Voting,Neded\na,1,2oo3,2")


@pytest.mark.parametrize("seed", range(3))
def test_eighty_random_lines_against_the_binomial(seed):
    from scipy.stats import binom

    random, rows, expected = Random(seed), ["Tag,Count,Needed,MTBF,MTTR"], 1.0
    for line in range(80):
        count, mttf, mttr = random.randint(1, 4), random.uniform(1e3, 1e5), random.uniform(1, 99)
        needed = random.randint(1, count)
        rows.append(f"E-{line},{count},{needed},{mttf},{mttr}")
        expected *= binom.sf(needed - 1, count, mttf / (mttf + mttr))
    close(msd.availability(load("\n".join(rows))), expected)


def test_half_trains_deliver_their_half_and_a_turnaround_never_fails():
    columns = [
        "Tag",
        "Voting",
        "Capacity",
        "MTBF",
        "MTTR",
        "Turnaround interval",
        "Turnaround duration",
    ]
    rows = [["K", "3x50%", 50, 90, 10, None, None], ["TAR", None, None, None, None, 1000, 50]]
    plant = msd.load(pd.DataFrame(rows, columns=columns), demand=100)
    close(msd.availability(plant), 0.972 * 0.95, 1e-9)
    close(msd.production_availability(plant), (0.972 + 0.027 / 2) * 0.95, 1e-9)


@pytest.mark.parametrize("word", ["yes", "no"])
def test_a_list_can_say_whether_a_repaired_unit_takes_its_place_back(word, tmp_path):
    text = f"Tag,Qty,Standby,Switch back,MTBF,Shape,MTTR\nPump,2,yes,{word},900,3,24\n"
    (tmp_path / "list.csv").write_text(text)
    pair = msd.load(tmp_path / "list.csv")
    assert pair.block.switch_back is (word == "yes")
    assert msd.unavailability(pair, 0) == 0  # and no warning
