import datetime
import json
from functools import partial

import openpyxl
import pandas as pd
import pytest

import markovsd as msd
from tests.support import chain_of, close, shared

CLEAN = "from,to,rate\nall up,dégradé,0.025\ndégradé,all up,0.5\ndégradé,failed,0.004\n"
MATRIX = ",all up,dégradé,failed\nall up,-0.025,0.025,0\ndégradé,0.5,-0.504,0.004\nfailed,0,0,0\n"
EXPECTED = chain_of(
    ("all up", "dégradé", 0.025), ("dégradé", "all up", 0.5), ("dégradé", "failed", 0.004)
)


@pytest.fixture
def load(tmp_path):
    def saved_and_loaded(text, encoding="utf-8", **changes):
        (tmp_path / "model.csv").write_bytes(text.encode(encoding))
        return msd.load(tmp_path / "model.csv", **changes)

    return saved_and_loaded


def with_column(text, title, cell):
    header, *rows = text.splitlines()
    return "\n".join([f"{header},{title}", *(f"{row},{cell}" for row in rows)])


@pytest.mark.parametrize("text", [CLEAN, MATRIX], ids=["list", "matrix"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"]
)
def test_encodings(load, text, encoding):
    assert load(text, encoding) == EXPECTED


SPELLINGS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "declared delimiter": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Pump study, revision 2\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "padding": lambda text: text.replace(",", " , "),
    "loud header": lambda text: text.partition("\n")[0].upper() + text[text.index("\n") :],
    "no-break space": lambda text: text.replace("all up", "all\N{NO-BREAK SPACE}up", 1),
    "remarks": lambda text: with_column(text, "Remarks", "checked"),
    "columns reversed": lambda text: "\n".join(
        ",".join(row.split(",")[::-1]) for row in text.splitlines()
    ),
}


@pytest.mark.parametrize("text", [CLEAN, MATRIX], ids=["list", "matrix"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_people_save_them(load, text, spelling):
    assert load(SPELLINGS[spelling](text)) == EXPECTED


@pytest.mark.parametrize(
    "header", ["Source, Target ,Rate (1/h)", "From state,to_state,λ", "from,to,rate\n,,1/h"]
)
def test_headers(load, header):
    assert load(CLEAN.replace("from,to,rate", header)) == EXPECTED


def test_a_mean_time_in_place_of_a_rate(load):
    rows = "all up,dégradé,0.025,40\ndégradé,all up,,2\ndégradé,failed,0.004,\n"
    assert load("from,to,rate,Mean time [h]\n" + rows) == EXPECTED


def test_names_stay_as_typed(load):
    chain = load("from,to,rate\nNA,1,1\n1,01,2\n01,null,4\n")
    assert chain.states == ("NA", "1", "01", "null")
    close(msd.mttf(chain), 1.75)


def test_expressions_take_parameters(load):
    close(msd.mttf(load("from;to;rate\na;b;0,5*lam\n", parameters={"lam": 4})), 0.5)


def test_two_rows_for_one_pair_add_up(load):
    with pytest.warns(msd.ModelWarning, match="rows 2 and 3 .* add up"):
        close(msd.mttf(load("from,to,rate\na,b,1\na,b,3\n")), 0.25)


@pytest.mark.parametrize(("other", "mttf"), [("0,5", 3), ("0.5", 2.001)])
def test_an_unambiguous_cell_decides_an_ambiguous_one(load, other, mttf):
    close(msd.mttf(load(f"from;to;rate\na;b;1,000\nb;c;{other}\n")), mttf)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('from,to,rate\na,b,"1,000"\n', "row 2, column 'rate': '1,000' may mean 1000 or 1"),
        ("from,to,rate\na,b,0,5\n", "row 2, column 'rate': a comma splits 0,5"),
        ("from,to,rate\na,b,-1\n", "row 2, column 'rate'.*zero or more"),
        ("from,to,rate\na,b,#DIV/0!\n", "row 2, column 'rate'.*finite"),
        ("from,to,rate\na,b,\n", "row 2, column 'rate'.*missing"),
        ("from,to,rate\n,,2\n", "row 2, column 'from'.*missing"),
        ("from,to,rate\na,b,lam\n", "row 2.*'lam'"),
        ("from,to,rate,mean time\na,b,1,2\n", "row 2.*disagree"),
        ("from,to,mean time\na,b,0\n", "row 2.*positive"),
        ("from,to,rat\na,b,1\n", "nearest is 'from', 'to', 'rat'"),
        ("from,to,rate\n", "no transitions"),
        ("", "found neither"),
        (",a,b\na,-1,2\nb,1,-2\n", "transpose"),
        (",a,b,c\na,0,1,1\nb,1,0,0\n", "'c' has a column but no row"),
        (",a,b\na,0,0,5\nb,1,0\n", "row 2: a number has no state above it"),
        (",a,b\na,0,1\nb,1,0\nc,1,1\n", "row 4: unknown state 'c'"),
    ],
)
def test_bad_tables(load, text, message):
    with pytest.raises(msd.ModelError, match=f"model.csv: .*{message}"):
        load(text)


def test_a_damaged_character_is_placed(tmp_path):
    (tmp_path / "x.csv").write_bytes(b"\xef\xbb\xbffrom,to,rate\na,\xe9,1\n")
    with pytest.raises(msd.ModelError, match="line 2"):
        msd.load(tmp_path / "x.csv")


def test_frames():
    rows = [row.split(",") for row in CLEAN.splitlines()]
    assert msd.load(pd.DataFrame(rows[1:], columns=rows[0]).astype({"rate": float})) == EXPECTED
    names = list(EXPECTED.states)
    assert msd.load(pd.DataFrame(EXPECTED.generator.toarray(), names, names)) == EXPECTED
    numbered = pd.DataFrame({"from": [1, 2], "to": [2, 3], "rate": [0.5, 0.25]})
    assert msd.load(numbered).states == ("1", "2", "3")


def test_a_workbook_with_several_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "study.xlsx"
    book.active.append(["Notes"])
    for title, rate in ("old", 0.5), ("new", 0.25):
        sheet = book.create_sheet(title)
        for row in ["A title"], [], [None, "From", "To", "Rate"], [None, 1, "01", rate]:
            sheet.append(row)
    book.save(path)
    with pytest.raises(msd.ModelError, match=r"'old', 'new'.*sheet="):
        msd.load(path)
    assert msd.load(path, sheet="new") == chain_of(("1", "01", 0.25))


@pytest.mark.parametrize("extension", ["csv", "tsv", "xlsx"])
def test_names_that_look_like_formulas_stay_text(tmp_path, extension):
    chain = chain_of(("=1+1", "@x", 0.1), ("@x", "'=y", 3e-9), ("'=y", '-a,"b"', 2))
    msd.save(chain, path := tmp_path / f"chain.{extension}")
    assert msd.load(path) == chain
    if extension == "xlsx":
        assert openpyxl.load_workbook(path).active["A2"].data_type == "s"
    else:
        assert path.read_text().splitlines()[1].startswith("'=1+1")


def test_what_a_table_cannot_hold_is_warned_of(tmp_path):
    with pytest.warns(msd.ModelWarning, match="down states, rewards"):
        msd.save(msd.example("duplex"), tmp_path / "duplex.csv")


def test_a_number_that_spills_into_the_notes_is_warned_of(load):
    with pytest.warns(msd.ModelWarning, match="row 2: 10,000 is read as two cells"):
        load("from,to,mean time,note\nup,down,10,000\ndown,up,8,crew\n")


def test_a_formula_with_no_result_is_not_a_blank(tmp_path):
    book = openpyxl.Workbook()
    for row in [None, "a", "b"], ["a", None, 1], ["b", "=C2/100", None]:
        book.active.append(row)
    book.save(tmp_path / "x.xlsx")
    with pytest.raises(msd.ModelError, match=r"row 3, column 'a'.*B3 is a formula with no result"):
        msd.load(tmp_path / "x.xlsx")


REFERENCE_TABLES = """rate-and-mttr.csv lambda-and-mu.csv mixed-units.csv header-failure-rate.csv
header-bare-unit.csv symbolic-transposed.csv symbolic-discrete.csv rounded-diagonal.csv
matrix-without-row-names.csv decimal-comma-expression.csv date-as-rate.csv error-cell.csv
total-row.csv total-row-and-column.csv micro-sign.csv windows-1251.csv gbk.csv merged-source.xlsx
from-to-bands.xlsx hidden-sheet.xlsx title-and-note-formula.xlsx formulas-stored-as-zero.xlsx
equipment-list.csv"""
REFUSALS = {"transposed": "columns .* zero", "discrete": "add up to 1", "date": "row 3.*date"}


@pytest.mark.filterwarnings("ignore:the file is not in UTF-8")
@pytest.mark.parametrize("name", REFERENCE_TABLES.split())
def test_reference_tables(name):
    expected = json.loads(shared("tables/expected.json").read_text("utf-8"))[name]
    opened = partial(msd.load, shared(f"tables/{name}"), **expected.get("load", {}))
    if "refused" in expected:
        cause = next((text for key, text in REFUSALS.items() if key in name), "row 3.*error #N/A")
        with pytest.raises(msd.ModelError, match=cause):
            opened()
        return
    model = opened()
    (measure,) = expected.keys() & {"mttf", "unavailability"}
    close(getattr(msd, measure)(model), expected[measure], 1e-9)
    assert "states" not in expected or list(model.states) == expected["states"]


PAIR = "both,one,0.002\none,both,0.1\none,none,0.001\n"  # whose MTTF is 51,500
SQUARE = "both,,0.002,\none,0.1,,0.001\nnone,,,\n"


@pytest.mark.parametrize(
    "text",
    [
        "From,To,Failure rate λ [1/h],Repair rate (µ)\nboth,one,0.002,0.1\none,none,0.001,-",
        "From,To,MTBF_hours,MTTR (min)\nboth,one,500,600\none,none,1000,",
        "From,To,MTTF,MTTR\nboth,one,500,\none,both,,10\none,none,1000,",
        "From,To,Rate,MTTR\nboth,one,0.002,\none,both,0.1,10\none,none,0.001,",
        "From,To,Rate,Back rate\nboth,one,0.002,0.1\nnone,one,,0.001",
        "From,To,FIT,MTTR\nboth,one,2e6,10\none,none,1e6,",
        "From,To,Failures per 10⁶ h,MTTR\nboth,one,2000,10\none,none,1000,",
        "From,To,λ (x 1E-3/h),MTTR\nboth,one,2,10\none,none,1,",
        "From,To,Rate,Mean time\n,,[1/a],days\nboth,one,17.52,\none,both,,10/24\none,none,8.76,",
        "From,To,Rate,Unit\nboth,one,17.52,per year\none,both,0.1,1/h\none,none,1e6,FIT",
        "From,To,Mean time\nboth,one,500 h\none,both,600 min\none,none,1000",
        "From;To;Rate\nboth;one;2/1.000\none;both;0,1\none;none;1/1 000",
        f"From,To,Rate,Source\n{PAIR}Total,,0.103\nNote: from the vendor",
        "From \\ To (1/day),both,one,none\nboth,,0.048,\none,2.4,,0.024\nnone,,,",
        "To \\ From,both,one,none\nboth,-0.002,0.1,0\none,0.002,-0.101,0\nnone,0,0.001,0",
        "Mean time,both,one,none\nboth,,500,\none,10,,1000\nnone,,,",
        ",,To,,\n,,both,one,none\nFrom,both,,0.002,\n,one,0.1,,0.001\n,none,,,",
        ",both,one,total\n" + SQUARE.replace("none", "total"),
        ",both,one,none,Sum\nboth,-0.002,0.002,0,0\none,0.1,-0.10,0.001,0\nnone,0,0,0,0",
        "both,one,none\n,0.002,\n0.1,,0.001\n,,",
    ],
)
def test_one_pair_of_pumps_in_many_layouts(load, text):
    close(msd.mttf(load(text, time_unit="h")), 51500)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,λ (1/year),MTTR (h)\na,b,1,2", "'h', but '1/year'.*time_unit="),
        ("from,to,λ,μ\na,b,1,2\nb,c,,3", "row 3: 'μ' leads back in other rows"),
        ("from,to,MTTR (1/h)\na,b,1", "unit of rate"),
        ("from,to,rate\na,b,2026-10-01", "row 2.*date"),
        ("from,to,rate\na,b,10-Jan", "row 2.*date"),
        ("from,to,rate\n#REF!,b,1", "row 2, column 'from'.*#REF!"),
        ("from;to;rate\na;b;1/8.760", "'8.760' may mean"),
        (",a,b\na,0.9,0.1\nb,0.5,0.5", "probabilities of a step"),
        (",a,b\na,-0.35,0.33\nb,0,0", "does not sum to zero"),
        (",a,b\na,,1\nb,2,\nTotal,2,7", "'Total' is neither a state nor the sum"),
    ],
)
def test_what_would_be_misread_is_refused(load, text, message):
    with pytest.raises(msd.ModelError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("title", "cell"), [("Probability", "high"), ("Coverage", 0.9), ("Active", "no"), ("x", 3)]
)
def test_a_column_that_is_no_note_is_reported(load, title, cell):
    with pytest.warns(msd.ModelWarning, match=f"column '{title}' is not understood"):
        assert load(with_column(CLEAN, title, cell)) == EXPECTED


def test_unclear_units_are_reported(load):
    with pytest.warns(msd.ModelWarning, match="'MTTR' is taken to be in the same time"):
        load("from,to,λ (1/year),MTTR\na,b,1,2")
    with pytest.raises(msd.ModelError, match="'1/cycle' is not known"):
        load("from,to,rate (1/cycle)\na,b,1", time_unit="h")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1251", ("работает", "отказ")), ("shift_jis", ("正常運転", "故障している"))],
)
def test_other_code_pages(load, tmp_path, encoding, names):
    text = "from,to,rate\n{},{},1\n".format(*names)
    with pytest.warns(msd.ModelWarning, match="is read as .* encoding="):
        load(text, encoding)
    assert msd.load(tmp_path / "model.csv", encoding=encoding).states == names


def test_a_workbook_is_read_as_it_is_seen(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "x.xlsx"
    rows = ["From", "To", "Rate"], ["both", "one", "=2/1000"], ["one", "both", 0.1]
    for row in (*rows, [None, "none", 0.001]):
        book.active.append(row)
    book.active.merge_cells("A3:A4")
    old = book.create_sheet("old")
    old.sheet_state = "hidden"
    for row in rows[0], ["a", "b", datetime.date(2026, 1, 10)]:
        old.append(row)
    book.save(path)
    close(msd.mttf(msd.load(path)), 51500)
    with pytest.raises(msd.ModelError, match=r"row 2.*date, 2026-01-10"):
        msd.load(path, sheet="old")


def test_a_long_table_names_its_bad_row(load):
    rows = [f"s{n},s{n + 1},{1 + n % 7}" for n in range(3000)]
    close(msd.mttf(load("\n".join(["from,to,mean time", *rows]))), 3000 + 428 * 21 + 6)
    rows[2500] += "x"
    with pytest.raises(msd.ModelError, match="row 2502"):
        load("\n".join(["from,to,mean time", *rows]))


def test_full_width_digits_and_brackets(load):
    wide = "(h)2.5".translate({code: code + 0xFEE0 for code in range(33, 127)})
    close(msd.mttf(load(f"from,to,mean time{wide[:3]}\na,b,{wide[3:]}", time_unit="min")), 150)
