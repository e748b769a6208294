"""A list is read as a person reads it, or the reader says what it doubts and how to correct it."""

import ast
import json
import pickle
import re
import zipfile
from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font

import markovsd as msd
from markovsd.cli.main import main
from tests.support import close

LISTS = Path(__file__).parent / "equipment_lists"
EXPECTED = json.loads((LISTS / "expected.json").read_text("utf-8"))
# For each list that is not read without doubt: what the message names, and keywords that repair it.
NOT_READ = {
    "oreda_lower_mean_upper_nokw.csv": (
        "time_unit=",
        {"time_unit": "h", "columns": {"Lower": None, "Upper": None}},
    ),
    "oreda_unit_in_title_row.csv": (
        "row 1.*million hours",
        {"columns": {"Failure rate": "(per 10^6 h)"}},
    ),
    "oreda_modes.csv": ("'P-101' is in row 2 too", None),
    "fmeda_du_comma.csv": ("none of undetected", None),
    "hierarchy_group.csv": ("'Rotating' makes 'P-101', 'K-201'", {"columns": {"Group": None}}),
    "duty_standby_rows.csv": ("row 3.*Duty/Standby.*group", {"columns": {"Service": "group"}}),
    "qty_and_capacity_percent.csv": ("row 2.*no demand", {"demand": 100}),
    "qty_parts_count.csv": ("row 2.*40.*needed", {"columns": {"Quantity": "count in series"}}),
    "mtbf_yrs_mttr_bare.csv": ("'MTTR' is taken", {"time_unit": "h", "columns": {"MTTR": "(h)"}}),
    "mtbf_000h.csv": ("'000 h.*time_unit=", {"time_unit": "h"}),
    "failures_count.csv": ("'Failures' seems to be a count", None),
    "downtime_per_year.csv": (r"unit of 'Downtime \(h/yr\)'", None),
    "mttr_plus_logistics.csv": ("'Logistic delay .h.' is not understood", None),
    "mttr_range.csv": ("row 2.*'24-8' looks like a range", None),
    "mttr_range2.csv": ("row 2.*'8-24' looks like a range", None),
    "german.csv": (
        "'Anzahl', 'Benötigt'",
        {"columns": {"Anlagenteil": "tag", "Anzahl": "count", "Benötigt": "needed"}},
    ),
    "german_name.csv": ("'Anzahl'", {"columns": {"Anzahl": "qty", "Erforderlich": "needed"}}),
    "german_redundanz_text.csv": ("'Reserve'.*yes or no", None),
    "french.csv": ("'Repère'", {"columns": {"Quantité": "count", "Requis": "needed"}}),
    "blank_as_above_mttr.csv": ("row 3: 'P-102' has no MTTR", None),
    "blank_as_above_group.csv": ("row 2: 'Feed' is a group of one", None),
    "group_voting_short.csv": ("3 are installed.*2 in rows 2, 3", None),
    "status_removed.csv": ("'Status'.*Decommissioned", None),
    "two_tables.csv": ("row 4: this header differs", None),
    "merged_group_qty.xlsx": ("row 2: 'Qty' is merged", None),
}


@pytest.fixture
def inspect(tmp_path):
    def saved_and_inspected(text, **keywords):
        (tmp_path / "list.csv").write_text(text, "utf-8")
        return msd.inspect_table(tmp_path / "list.csv", **keywords)

    return saved_and_inspected


def messages(reading):
    return "\n".join([reading.error or "", *reading.doubts]).strip()


def clean_model(reading):
    assert not messages(reading)
    return reading.model


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_lists(name):
    expected, (cause, remedy) = EXPECTED[name], NOT_READ.get(name, (None, {}))
    reading = msd.inspect_table(LISTS / name, **expected["load"])
    if cause:
        assert re.search(cause, messages(reading))
        outcome = "refuse" if reading.error else "read" if name == "two_tables.csv" else "warn"
        assert outcome in expected["must"] or "needs" in expected
    if remedy is not None:
        reading = msd.inspect_table(LISTS / name, **expected["load"] | remedy)
        assert not messages(reading)
    if remedy is not None or name == "two_tables.csv":
        close(msd.unavailability(reading.model), expected["unavailability"], expected["within"])


def test_the_eighty_units_give_no_warning():
    assert len(msd.load(LISTS / "eighty-units.csv").units) == 80


@pytest.mark.parametrize(
    ("titles", "cells", "words"),
    [
        ("Voting", "2oo3", "3 installed, 2 needed, all running"),
        ("Voting", "3 x 50 % (standby)", "3 installed, 2 needed, cold standby"),
        ("Voting", "1oo2 hot standby", "2 installed, 1 needed, all running"),
        ("Voting", '"3x33,3%"', "3 installed, 3 needed, all running"),
        ("Voting", "D/S", "2 installed, 1 needed, cold standby"),
        ("Voting", "Duty / Duty / Stand-by", "3 installed, 2 needed, cold standby"),
        ("Voting", "3W+1S", "4 installed, 3 needed, cold standby"),
        ("Voting", "2 duty + 1 hot standby", "3 installed, 2 needed, all running"),
        ("Qty,Voting", "7,2N+1", "7 installed, 3 needed, all running"),
        ("Qty,Voting", "8,2(N+1)", "8 installed, 3 needed, all running"),
        ("Qty,Voting", "3,None", "3 installed, 3 needed, all running"),
        ("Needed,Voting", "3,N+2", "5 installed, 3 needed, all running"),
        ("Qty,Needed,Voting", "3,2,Duty/Standby", "3 installed, 2 needed, cold standby"),
        ("Qty,Sparing,Duty/Standby", "2,2x50%,Duty", "2 installed, 2 needed, all running"),
        ("Qty", "2+1", "3 installed, 2 needed, all running"),
        ("Qty,Needed", "4,all", "4 installed, 4 needed, all running"),
        ("Qty,Qty (required)", "4,3", "4 installed, 3 needed, all running"),
        ("Duty/Standby", "2/1", "3 installed, 2 needed, cold standby"),
        ("Duty,Standby", "3,2", "5 installed, 3 needed, cold standby"),
        ("Qty,No. standby", "3,1", "3 installed, 2 needed, cold standby"),
        ("Qty,Running,Standby", "4,2,1", "4 installed, 2 needed, cold standby"),
        ("Qty,Running,Needed", "3,2,1", "3 installed, 1 needed, 2 running, cold standby"),
        ("Qty,Standby,Dormant rate", "2,warm,1e-6", "2 installed, 1 needed, warm standby"),
        ("Qty,Standby,Beta,Arrangement", "1,N/A,n/a,vertical", "1 installed, 1 needed"),
    ],
)
def test_statements_of_redundancy(inspect, titles, cells, words):
    reading = inspect(f"Tag,{titles},MTBF,MTTR\nPump,{cells},9000,10")
    block = clean_model(reading).block
    assert reading.groups["reading"].tolist() == [f"Pump: {words}"]
    assert words.startswith(f"{len(block.units)} installed, {block.required} needed")
    assert block.is_standby == words.endswith("standby")


@pytest.mark.parametrize(
    ("titles", "rows", "words"),
    [
        ("Duty/Standby", "Standby Duty Duty", "2 needed, cold standby (B, C, A)"),
        ("Duty/Standby", "Duty Duty Duty", "3 needed, all running (A, B, C)"),
        ("Duty,Standby", "1,0 1,0 0,1", "2 needed, cold standby (A, B, C)"),
        ("Voting", "1x50% 1x50% 1x50%", "2 needed, all running (A, B, C)"),
        ("Voting", "N+1 - -", "2 needed, all running (A, B, C)"),
    ],
)
def test_statements_over_the_rows_of_a_group(inspect, titles, rows, words):
    lines = [f"{tag},Feed,{cells},9000,10" for tag, cells in zip("ABC", rows.split(), strict=True)]
    reading = inspect("\n".join([f"Tag,Group,{titles},MTBF,MTTR", *lines]))
    assert not messages(reading)
    assert reading.groups["reading"].tolist() == [f"Feed: 3 installed, {words}"]


PLAIN = "Tag,MTBF (h),MTTR (h)\nP-1,12000,24\nK-2,8000,72"


@pytest.mark.parametrize(
    "text",
    [
        "Tag,Mean time,Repair\n,to failure (h),time (h)\nP-1,12000,24\nK-2,8000,72",
        "Tag,Reliability data,\n,MTBF,MTTR\n,[h],[min]\nP-1,12000,1440\nK-2,8000,4320",
        ",Times (days),\nTag,MTBF,MTTR\nP-1,500,1\nK-2,(1000/3),3",
        PLAIN + "\nMax,12000,72",
        "Details,Values,\n" + PLAIN,
        "Plant list,,\nRev:,B,\n" + PLAIN + "\nTag,MTBF,MTTR\nPrepared by the owner,,",
        "Tag,MTBF (h),MTTR (h)\n1. Oil,,\nP-1,12000,24\nOil total,12000,\nGas,,\nK-2,8000,72",
        PLAIN + "\nTotal of the plant,4800,",
        "Tag,MTBF (h),MTTR (hh:mm)\nP-1,12 000 h,24:00\nK-2,8000,72:00:00",
        "Machine,MTBF,MTBF UoM,MTTR,MTTR UoM\nP-1,500,days,24,h\nK-2,8000,h,3,days",
        "Tag,MTBF (h),MTTR (h),λSU (FIT)\nP-1,12000,24,100\nK-2,8000,72,ditto",
    ],
)
def test_one_plant_in_many_layouts(inspect, text):
    system = clean_model(inspect(text, time_unit="h"))
    assert list(system.units) == ["P-1", "K-2"]
    close(msd.availability(system), 12000 / 12024 * 8000 / 8072)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Tag,Qty,Standby,MTBF\nP,3,yes,9", "row 2: nothing says how many of the 3"),
        ("Tag,Group,Standby,MTBF\na,g,no,9\nb,g,no,9\nc,g,yes,9", "row 2: the group 'g'"),
        ("Tag,Group,MTBF\nXV-301,Valves,9\nXV-302,Valves,9", "'Valves' makes"),
        ("Tag,Group,Qty,Needed,MTBF\nP-1,Oil,2,1,9\nK-2,Oil,2,1,7", "one group, with 1 of 4"),
        ("Tag,Group,Qty,Needed,MTBF\nPA,g,2,1,9\nPB,g,2,1,9", "'g' has 4 units"),
        ("Tag,Group,Needed,MTBF\na,Feed,1,9\nb,feed,1,9", "row 3: 'feed' and 'Feed'"),
        ("Tag,Qty,Needed,MTBF\na,2,1,9\nb,,1,9", "row 3: 'b' has a number needed but no"),
        ("Tag,MTBF\nP-1A,9\nP-1B,9", "'P-1A', 'P-1B' are read as in series"),
        ("Tag,Voting,MTBF\nPT-1A,1oo2,9\nPT-1B,1oo2,9", "each as 2 units"),
        ("Tag,Voting,MTBF\nP-1A/B/C,1oo2,9", "seems to be 3 units"),
        ("Tag,MTBF,Remarks\nP,9,has an installed spare", "says 'installed spare'"),
        ("Tag,Voting,MTBF,Remarks\nP,2x100%,9,one on standby", "all of 'P' run"),
        ("Tag,MTBF\nP,9\nNote: all pumps are 2 x 100 %", "row 3: a note says"),
        ("Tag,MTBF,Remarks\nP,9,Decommissioned in May", "says 'Decommissioned'"),
        ("Tag,Qty,Standby,MTBF\nP,2,warm,9", "no dormant rate"),
        ("Tag,MTBF,MTTR\nP,13.805,40", "row 2: 'P' is down 74 %"),
        ("Tag,MTBF,MTTR (h)\nP,150,4", "'P' is down 3 %"),
        ("Tag,λDU,MTTR\nP,1e-6,8", "no test interval"),
        (PLAIN + "\nPlant,10000,48", "row 4: 'Plant' equals the mean"),
        (PLAIN + "\nX-3,4800,96", "row 4: 'X-3' equals the sum"),
        ("Tag,MTBF\nFeed pump,9\nCooler,\nExport valve,7", "row 3: 'Cooler' has no data"),
        ("Tag,MTBF,Beta\nP,9,1.8", "Weibull's shape"),
        ("Tag,Voting,MTBF,Beta (%)\nP,1oo2,9,0.1", "only 0.1 %"),
        ("Tag,Qty (spare),MTBF\nP,1,9", "without its 'spare'"),
        ("Tag,No.,MTBF\nP,2,9\nK,2,7", "'No.'.*quantity"),
        ("Tag,MTBF,MTTR,Unit\nP,900,2,days", "'MTBF' has none"),
        ("Tag,MTBF,Mode\nP,9,Lead\nK,7,Lag", "'Mode'.*duty or standby"),
        ("Tag,MTBF,Aktiv\nP,9,tak", "'Aktiv'.*yes or no"),
        ("Tag,MTBF,MTTR\nPump,20,2\nValve,30,1\nTotal flow meter,50,4", "read as equipment"),
        (PLAIN + "\nExport valve,,", "row 4: 'Export valve' has no data"),
        ("Tag,Power (kW),,MTBF\n,Installed,Required,\nP,30,22,9", r"without its 'Power \(kW"),
        ("Tag,MTBF,Fail to start (per 1000)\nP,9,0.5", "without its 'per 1000'"),
        ("Tag,Group,Qty,Needed,MTBF\nPump,Mech,2,1,9\nValve,Mech,1,,7", "as one group"),
        ("Tag,Group,Role,MTBF\na,1,Duty,9\nb,1,Standby,9\nc,1,Duty,7\nd,1,Standby,7", "one group"),
        ("Tag,Group,Voting,MTBF\nPT-101,G,2oo3,9\nPT-102,,,9", "group of one row"),
        ("Tag,Failures\nP,3", "count of failures"),
    ],
)
def test_doubts(inspect, text, doubt):
    reading = inspect(text)
    assert reading.error is None
    assert re.search(doubt, messages(reading))
    assert all("; " in message for message in reading.doubts)  # the remedy


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("Tag,MTBF,MTTR\nP,900,8/24", "row 2, column 'MTTR'.*two values"),
        ("Tag,MTBF,MTTR\nP,900,8 to 24 h", "range"),
        ("Tag,λ\nP,10-5", "range"),
        ("Tag,Qty,MTBF\nP,2/1,9", "two values"),
        ("Tag,MTBF,MTTR (min)\nP,900,4:30", "hours or minutes"),
        ("Tag,Qty,Voting,MTBF\nP,2,2oo3,9", "disagrees"),
        ("Tag,Qty,Voting,MTBF\nP,3,2N,9", "disagrees"),
        ("Tag,Voting,MTBF\nP,N+1,9", "need the number installed"),
        ("Tag,Qty,Voting,MTBF\nP,1,Duty/Standby,9", "quantity of 1"),
        ("Tag,Qty,Duty,Standby,MTBF\nP,3,2,2,9", "are not the 3"),
        ("Tag,Voting,MTBF\nP,Duty/Assist,9", "not of the form"),
        (PLAIN + "\nExport valve,-,-\nE-3,9000,4", "'Export valve' has no failure rate"),
        ("Tag,MTBF\nP-1,9\nP-2,", "'P-2' has no failure rate"),
        ('Tag,Group,MTBF\na,g,9\nb,",9\nc,h,7\nd,",7', "row 3: a quotation mark"),
        ("Tag,λDU,TI,PST interval\nP,1e-6,8760,730", "both an interval and a coverage"),
        ("Tag,λDU,λDD,DC,TI\nP,1e-6,1e-6,0.9,8760", "diagnostic coverage of 0.5"),
        ("Nr;Gerät;Ist;Soll;MTBF\n1;a;3;2;9\n2;b;3;2;8\n3;c;2;1;7", "columns="),
    ],
)
def test_refusals(inspect, text, error):
    reading = inspect(text)
    assert reading.model is None
    assert re.search(error, reading.error)


@pytest.mark.parametrize("rates", ["λDD (FIT)\nV,200,1,90,60%,800", "DC\nV,200,1,90,60%,0.8"])
def test_an_fmeda_with_a_partial_stroke(inspect, rates):
    text = f"Tag,λDU (FIT),TI (years),PST interval (days),PST coverage,{rates}"
    valve = clean_model(inspect(text, time_unit="h")).block
    close(msd.mean_unavailability(valve, 8760), 2e-7 * (0.4 * 4380 + 0.6 * 1066.85), 1e-3)
    close(valve.failure, 1e-6)


@pytest.mark.parametrize(
    "title", ["PST every", "MTTD", "Logistic delay", "Lambda NE", "Quality", "Beta D", "Share"]
)
def test_no_hint_changes_the_meaning(inspect, title):
    (doubt,) = inspect(f"Tag,MTBF,{title}\nP,9,3").doubts
    meanings = [ast.literal_eval(entry)[title] for entry in re.findall(r"columns=(\{.*?\})", doubt)]
    assert meanings == ["...", None]


def test_stated_columns(inspect):
    text = "Gerät,Ausfälle pro Jahr,Dauer [Tage],,MTTR\nP,0.5,2,7,99"
    columns = {"gerät": "tag", "Ausfälle pro Jahr": "failure rate", "Dauer": "mttr", 4: None}
    system = clean_model(inspect(text, time_unit="h", columns=columns | {"MTTR": None}))
    assert system.block == msd.Unit("P", failure=0.5 / 8760, mttr=48)
    assert "did you mean 'Gerät'" in inspect(text, columns=columns | {"Geraet": None}).error
    assert "'cont' is not None or one of" in inspect(text, columns=columns | {4: "cont"}).error
    chain = clean_model(
        inspect("A,B,Taux\nup,down,2", columns={1: "from", 2: "to", "Taux": "rate"})
    )
    close(msd.mttf(chain), 0.5)


def test_a_column_with_no_unit_beside_one_that_is_converted(inspect):
    reading = inspect("Tag,λDU (FIT),λDD,TI (h)\nP,50,400,8760", time_unit="h")
    assert "'λDD' is taken to be in h" in messages(reading)


def test_merged_units_and_votings(tmp_path):
    book = openpyxl.Workbook()
    rows = ["Tag", "MTBF", "MTTR", "Voting"], [None, "days"], ["a", 90, 1, "1oo2"], ["b", 90, 1]
    for row in rows:
        book.active.append(row)
    for cells in "B2:C2", "D3:D4":
        book.active.merge_cells(cells)
    book.save(tmp_path / "x.xlsx")
    reading = msd.inspect_table(tmp_path / "x.xlsx", time_unit="h")
    assert reading.model.units["a1"].mttr == 24
    assert "'Voting' is merged down to row 4" in messages(reading)


def test_a_frame_with_two_levels_of_titles():
    titles = pd.MultiIndex.from_tuples([("Tag", "Unnamed: 0_level_1"), ("MTBF", "years")])
    assert msd.load(pd.DataFrame([["P", 2]], columns=titles), time_unit="h").block.mttf == 17520


def test_many_rows_share_one_warning(tmp_path):
    rows = "".join(f"E-{number},2,{900 + number % 7}\n" for number in range(100))
    (tmp_path / "list.csv").write_text(f"Tag,Qty,MTBF\n{rows}")
    with pytest.warns(msd.ModelWarning, match="row 2: .* rows 3, 4, .* and 87 more") as caught:
        msd.load(tmp_path / "list.csv")
    assert len(caught) == 1


def test_the_account_reaches_the_report(inspect):
    text = "Title\nTag,Description,Qty,MTBF (years),MTTR (years)\nP,<b>Feed</b>,2,9,0.01\nK,,0,1,1"
    reading = inspect(text)
    assert reading.skipped.to_numpy().tolist() == [
        [1, "Title", "above the header"],
        [4, "K", "a quantity of 0"],
    ]
    assert reading.columns["read_as"].tolist() == ["name", "description", "count", "mtbf", "mttr"]
    page = msd.report(pickle.loads(pickle.dumps(reading.model.replace(crews=1)))).html
    for shown in page, reading._repr_html_():
        assert "P: 2 installed, 1 needed, all running" in shown
        assert "&lt;b&gt;Feed" in shown
        assert "Times are in year" in shown
        assert "nothing says how many" in shown
    assert "are in year, but are shown as h" in msd.report(reading.model, time_unit="h").html


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["template", "plant.xlsx"]) == 0
    assert len(msd.load("plant.xlsx").units) == 5  # with no warning
    assert main(["template", "plant.xlsx"]) == 1
    german = ["check", str(LISTS / "german.csv")]
    assert main(german) == 1
    assert re.search("Anzahl +not understood", capsys.readouterr().out)
    assert main([*german, "--columns", "Anzahl=count", "--columns", "{'Benötigt': 'needed'}"]) == 0
    assert "P-101: 2 installed, 1 needed" in capsys.readouterr().out


@pytest.mark.parametrize(("cell", "demand"), [(0.5, 100), (0.5, 1), ("50 %", 100), ("50 %", 1)])
def test_a_capacity_in_per_cent_suits_either_demand(tmp_path, cell, demand):
    book = openpyxl.Workbook()
    for row in ["Tag", "Qty", "Capacity", "MTBF", "MTTR"], ["K", 3, cell, 90, 10]:
        book.active.append(row)
    book.active["C2"].number_format = "0%"
    book.save(tmp_path / "x.xlsx")
    close(msd.availability(msd.load(tmp_path / "x.xlsx", demand=demand)), 0.972)


def test_what_a_workbook_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Tag", "MTBF"], ["a", 2], ["b", 700], ["c", 800]:
        book.active.append(row)
    book.active["B2"].number_format = '0.0 "yr"'
    book.active["A3"].font = Font(strike=True)
    book.active.row_dimensions[4].hidden = True
    book.save(tmp_path / "x.xlsx")
    reading = msd.inspect_table(tmp_path / "x.xlsx", time_unit="h")
    assert reading.model.units["a"].mttf == 17520
    assert re.search("row 4: the row is hidden.*\nrow 3: the row is struck", messages(reading))


PAIR = msd.Unit("P-101", mttf=12000, mttr=36).copies(["A", "B"])
FEED = msd.System(msd.Parallel(PAIR, name="Feed"), common_causes=[msd.CommonCause(PAIR, 0.1)])


def test_an_xls_workbook():
    read = partial(msd.inspect_table, Path(__file__).parent / "formatted.xls")
    assert clean_model(read()) == FEED  # with a merged group, a duration and a percentage
    assert "#REF!" in read(sheet="Faulty").error
    assert "row 3: the row is struck" in messages(read(sheet="Struck"))


def write_ods(path, *rows):
    names = ("office", "table", "text")
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in names)
    end = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    body = "".join(f"<table:table-row>{row}{end}" for row in rows)
    body += f'<table:table-row table:number-rows-repeated="1048000">{end}'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="List">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def test_an_ods_workbook(tmp_path):
    def cell(text, attributes=""):
        return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"

    def number(kind, value):
        name = "time-value" if kind == "time" else "value"
        return cell("shown", f'office:value-type="{kind}" office:{name}="{value}"')

    titles = "".join(map(cell, ["Group", "Tag", "MTBF<text:s/>(h)", "MTTR (h)", "Beta (%)"]))
    data = number("float", 12000) + number("time", "PT36H00M00S") + number("percentage", 0.1)
    first = cell("Feed", 'table:number-rows-spanned="2"') + cell("P-<text:span>101</text:span>A")
    second = "<table:covered-table-cell/>" + cell("P-101B")
    write_ods(tmp_path / "x.ods", titles, first + data, second + data)
    assert msd.load(tmp_path / "x.ods") == FEED
    write_ods(tmp_path / "x.ods", titles, first + cell("#DIV/0!"))
    with pytest.raises(msd.ModelError, match=r"row 2.*#DIV/0!"):
        msd.load(tmp_path / "x.ods")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", "Pompa główna, Sprężarka, Wał, Wymiennik ciepła, Pompa wstępna, Urządzenie"),
        ("cp1250", "Čerpadlo, Hořák, Výměník, Těsnění, Spínač, Hűtő, Měřič průtoku"),
        ("cp1254", "Soğutucu, Isı eşanjörü, Basınç vanası, Kazan besleme pompası"),  # noqa: RUF001
        ("cp1252", "Chaudière, Arrêt, Nœud, Kühler 5 m³/h, Cañería, Válvula, Kjøler, Pressões"),
        ("cp1252", "Unità è, Pære, Três, Größe, Bomba nº 1, Près du 2ème, Où, £20, Potência"),
    ],
)
def test_latin_code_pages(tmp_path, encoding, names):
    for name in [*names.split(", "), names]:
        (tmp_path / "x.csv").write_bytes(f"Tag;MTBF\n{name};9".encode(encoding))
        reading = msd.inspect_table(tmp_path / "x.csv")
        assert list(reading.model.units) == [name]
        assert ("encoding=" in messages(reading)) == (encoding != "cp1252")
