import pytest

import markovsd as msd
from tests.support import chain_of

NAME = "<b>$x$"
CHAIN = chain_of((NAME, "down", 1))
UNIT = msd.Unit(NAME, failure=1)
SHOWN = {
    "chain": lambda: CHAIN,
    "mission": lambda: msd.Phased([msd.Phase(CHAIN.replace(down=NAME), 1)]),
    "unit": lambda: UNIT,
    "system": lambda: msd.System(msd.Series(UNIT), crews=1),
    "solution": lambda: msd.solve(CHAIN, range(100)),
    "comparison": lambda: msd.compare(CHAIN.replace(down=[]), 1),
    "importance": lambda: msd.importance(UNIT, 1),
}


@pytest.mark.parametrize("name", SHOWN)
def test_a_notebook_shows_names_as_text(name):
    page = SHOWN[name]()._repr_html_()
    assert "&lt;b&gt;$x$" in page
    assert "<b>" not in page
    assert "mathjax_ignore" in page


def test_latex_shows_names_as_text():
    for result in msd.stock_flow(CHAIN), msd.equation(UNIT):
        assert r"<\text{b}>\$\text{x}\$" in result._repr_latex_()


def test_frames_are_labelled():
    assert msd.solve(CHAIN, [0, 1]).to_frame().loc[0, NAME] == 1
    assert list(msd.compare(CHAIN, [0, 1]).to_frame()) == ["euler", "ode", "expm"]
