"""Whatever is done to a file, reading it gives a model or a ModelError."""

import os
import re
from random import Random

import pytest

import markovsd as msd
from tests.formats import test_equipment_lists, test_fault_trees
from tests.formats.test_stock_flow_files import SAMPLE
from tests.formats.test_tables import CLEAN, EXPECTED, MATRIX
from tests.formats.test_toml import KEPT

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 200))
SCRAPS = [
    *[
        "0",
        "-1",
        "1e999",
        "nan",
        "inf",
        "1e-320",
        "true",
        "[]",
        "{}",
        "[[]]",
        "[1]",
        "{a=1}",
        '""',
        '"t"',
        '"1/0"',
        '"x"',
        "1979-05-27",
    ],
    *[
        "=",
        ",",
        ";",
        ":",
        "(",
        ")",
        "[",
        "]",
        "#",
        '"',
        "'",
        "/",
        ".",
        "1,000",
        "99999999999999999999",
        "²",
        "☃",
        "a",
        "pump",
        "all",
        "new",
    ],
    *["", " ", "\n", "\t", "\0", "9" * 400],
]
PRISM = {
    "m.tra": "3 3\n0 1 1/4 fail\n1 2:0 0.5:2\n",
    "m.lab": '0="init" 1="down"\n0: 0\n2: 1\n',
    "m.sta": "(n,on)\n0:(0,true)\n1:(1,true)\n2:(1,false)\n",
    "m.srew": "3 1\n1 8\n",
}
SAMPLES = {path.name: path.read_text() for path in sorted(KEPT.iterdir())}
SAMPLES |= {"list.csv": CLEAN, "matrix.csv": MATRIX, "tank.xmile": SAMPLE} | PRISM
SAMPLES |= {
    "equipment.csv": test_equipment_lists.LIST.replace("years", "h"),
    "two-way.csv": "From;To;λ (1/h);MTTR (h);Note\na;b;2/8.760;0,5;x\nb;c;0,1;;\n",
    "totals.csv": ",a,b,Total\na,-0.33,0.333,0\nb,2,-2,0\nTotal,2,0.333,\n",
    "times.csv": "from,to,rate,time,clock,probability\na,b,1\n"
    "b,a,,Weibull(shape=2; scale=3),c,0.5\nb,c,,Weibull(shape=2; scale=3),c,50%\n"
    "c,a,,PhaseType(initial=[1]; generator=[[-1]])\nc,b,,2\n",
    "times.toml": "format = 1\n[chain]\ntransitions = [{ from = 1, to = 2, time = 2 }, "
    '{ from = 2, to = 1, probability = 1, time = { distribution = "normal", mean = 2, sd = 1 } }]',
    "tree.xml": test_fault_trees.SAMPLE,
}


def damaged(text, random):
    tokens = re.findall(r'"\w*"|[\w.]+|\{[^{}]*\}|\[[^][]*\]|.', text, re.DOTALL)
    for _ in range(random.randint(1, 2)):
        places = [i for i in range(2, len(tokens)) if tokens[i - 2] == "="]  # values, in TOML
        place = random.choice(places if places and random.random() < 0.7 else range(len(tokens)))
        inner = tokens[place]
        if len(inner) > 8 and inner[0] in "[{" and random.random() < 0.8:
            tokens[place] = inner[0] + damaged(inner[1:-1], random) + inner[-1]
        else:
            tokens[place] = random.choice(random.choice([SCRAPS, SCRAPS, tokens]))
    return "".join(tokens)


def outcome(path):
    try:
        repr(msd.load(path))
    except msd.ModelError as error:
        return "refused" if str(error).startswith(str(path)) else f"no file is named in {error}"
    return "read"


@pytest.mark.filterwarnings("ignore::markovsd.ModelWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_text(name, tmp_path):
    random, outcomes = Random(name), set()
    for other, text in PRISM.items():
        (tmp_path / other).write_text(text)
    for _ in range(ROUNDS):
        (tmp_path / name).write_text(damaged(SAMPLES[name], random), encoding="utf-8")
        outcomes.add(outcome(tmp_path / ("m.tra" if name in PRISM else name)))
    assert outcomes == {"read", "refused"}


@pytest.mark.filterwarnings("ignore::markovsd.ModelWarning")
@pytest.mark.parametrize("sample", [None, "formatted.xls", "equipment_lists/list.ods"])
def test_workbooks(tmp_path, sample):
    random, path = Random(1), tmp_path / "book.xlsx"
    msd.save(EXPECTED, path)
    whole, outcomes = (KEPT.parent / sample if sample else path).read_bytes(), set()
    for _ in range(ROUNDS // 2):
        place = random.randrange(len(whole))
        path.write_bytes(whole[:place] + random.randbytes(2) + whole[place + 2 :])
        outcomes.add(outcome(path))
    assert outcomes == {"read", "refused"}
