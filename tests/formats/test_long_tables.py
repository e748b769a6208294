"""A long table is split by whole arrays, and must read as a short one does."""

import warnings
from random import Random

import pytest

import markovsd as msd
from markovsd.formats.tables import delimited, long_text

NAMES = ["a", "B", " c", "1", "01", "dégradé", '"x, y"', '"say ""no"""', "'=d", "a long name " * 3]
RATES = ["0.5", "2", "1e-3", " 0.25", '"0.125"', "0"]
ODD = ["", "-", "lam", "#N/A", '5" pipe', '"two\nlines"', "# note", "Total", "to", '"open', "1,5"]
HEADERS = ["from,to,rate", "From,To,λ,μ", "a title\n\nfrom,to,mean time,note", "rate,from,to"]


def outcome(file):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = msd.load(file, parameters={"lam": 3})
        except msd.ModelError as error:
            return str(error)
    return found.states, found, {str(warning.message) for warning in caught}


@pytest.mark.parametrize("seed", range(4))
def test_random_tables(tmp_path, monkeypatch, seed):
    random, chains = Random(seed), 0
    for _ in range(60):
        header, delimiter = random.choice(HEADERS), random.choice(",,;\t")
        titles = header.lower().rpartition("\n")[2].split(",")
        lines = [header.replace(",", delimiter)]
        for _ in range(random.randint(1, 12)):
            cells = [random.choice(NAMES if title in ("from", "to") else RATES) for title in titles]
            if random.random() < 0.08:
                cells[random.randrange(len(cells))] = random.choice(ODD)
            lines.append(delimiter.join(cells[: random.choice([0, 1, *[9] * 40])]))
        file = tmp_path / "table.csv"
        file.write_text("\n".join(lines) + random.choice(["", "\n", "\n\n"]), encoding="utf-8")
        monkeypatch.setattr(delimited, "LONG", 10**9)
        expected = outcome(file)
        monkeypatch.setattr(delimited, "LONG", 0)
        assert outcome(file) == expected, file.read_text()
        chains += not isinstance(expected, str)
    assert chains > 15


def test_cells_with_one_hash_are_not_taken_for_one(monkeypatch):
    text = "from,to\n" + "first   same,x\nsecond  same,x\n" * 2
    assert long_text.columns(text, ",", 1)[0].cells == ["first   same", "second  same"]
    monkeypatch.setattr(long_text, "MIXER", long_text.MASKS[0])
    assert long_text.columns(text, ",", 1) is None
