from itertools import pairwise
from xml.etree import ElementTree

import pysd
import pytest

import markovsd as msd
from tests.support import chain_of, close

TRAPS = ["time", "not working", "A b", "a_B", "1", "if", "x < & y", "dt", "λ", "lambda", "R12"]
MODELS = {
    "paper": lambda: msd.example("standby-generator"),
    "blocks": lambda: msd.to_markov(msd.example("pump-station")),
    "names": lambda: chain_of(
        *((*pair, "note*Time") for pair in pairwise(TRAPS)), parameters={"note": 0.1, "Time": 2}
    ),
    "formulas": lambda: chain_of(
        ("a", "b", "0.1*exp(-t/9)*(1 + sin(pi*t)^2) + 1e-3*step(t - 3)"),
        ("b", "c", "min(1, t/7, 2^-1^2) - (-0.1)/(2/3) + -2^2 + 4"),
    ),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:XMILE does not hold")
@pytest.mark.parametrize("name", MODELS)
def test_pysd_matches_our_euler(name, tmp_path):
    chain, path = MODELS[name](), tmp_path / "model.xmile"
    msd.save(chain, path, until=10, dt=0.25)
    root = ElementTree.parse(path)
    stocks = root.findall(".//{*}variables/{*}stock")
    assert [stock.findtext("{*}doc") for stock in stocks] == list(chain.states)
    places = {(node.get("x"), node.get("y")) for node in root.findall(".//{*}view/{*}stock")}
    assert len(places) == len(stocks)

    levels = pysd.read_xmile(str(path)).run(return_columns=[node.get("name") for node in stocks])
    ours = msd.solve(chain, levels.index, method="euler", dt=0.25)
    assert len(levels) == 41
    close(levels[[node.get("name") for node in stocks]], ours.probabilities, 1e-10)


def test_it_needs_a_last_time(tmp_path):
    with pytest.raises(msd.ModelError, match="until="):
        msd.save(msd.example("duplex"), tmp_path / "x.xmile")
