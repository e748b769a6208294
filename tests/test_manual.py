"""The examples in the README, the docs and the notebooks work, and public names are documented."""

import doctest
import inspect
import re
import runpy
import subprocess
import sys

import nbclient
import nbformat
import pytest

import markovsd as msd
from markovsd.cli.main import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def each_page_with(*languages):
    pages = [page for page in PAGES if any(blocks(page, language) for language in languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@each_page_with("pycon")
def test_examples(page):
    assert doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed == 0


@each_page_with("python")
def test_scripts_print_what_their_comments_say(page, capsys):
    code = "".join(blocks(page, "python"))
    exec(code, {})
    printed, promised = capsys.readouterr().out.split(), re.findall(r"# ([\d.]+?)\.\.\.", code)
    assert all(line.startswith(start) for line, start in zip(printed, promised, strict=True))


@each_page_with("toml", "csv")
def test_files(page, tmp_path):
    for language in "toml", "csv":
        for text in blocks(page, language):
            (path := tmp_path / f"model.{language}").write_text(text)
            assert isinstance(msd.load(path), msd.Chain | msd.Phased | msd.System | msd.StockFlow)


@each_page_with("console")
def test_commands(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "console")).splitlines():
        assert main(line.split()[2:]) == 0


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.stem)
def test_links(page):
    for target in re.findall(r"\]\(([\w./-]+\.\w+|LICENSE)[#)]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_print_what_is_stored(path, monkeypatch):
    def printed(notebook):
        return [
            "".join(output.text for output in cell.outputs if output.get("name") == "stdout")
            for cell in notebook.cells
            if cell.cell_type == "code"
        ]

    monkeypatch.delenv("MPLBACKEND")
    stored = nbformat.read(path, 4)
    assert any(cell.get("outputs") for cell in stored.cells)
    assert printed(nbclient.execute(nbformat.read(path, 4))) == printed(stored)


def test_one_command_redraws_every_figure(tmp_path):
    subprocess.run([sys.executable, ROOT / "figures" / "redraw.py", tmp_path], check=True)
    assert {f.name for f in tmp_path.iterdir()} == {f.name for f in ROOT.glob("figures/*.png")}


def test_public_names_have_examples_and_are_listed():
    listed = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in msd.__all__:
        assert ">>>" in inspect.getdoc(getattr(msd, name)), name
        assert f"`{name}`" in listed


def test_a_small_chain_loads_no_heavy_library():
    code = (
        "import sys, markovsd as msd; chain = msd.example('standby-generator');"
        "msd.solve(chain, range(9)); msd.mttf(chain); msd.availability(chain);"
        "msd.compare(chain, 1); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"matplotlib", "pandas", "numba", "pygraphviz", "scipy.stats", "sympy", "ipywidgets"}
    assert not heavy & set(loaded.stdout.split())


def test_a_users_script_runs_and_passes_strict_mypy(tmp_path):
    script = ROOT / "tests" / "typed_script.py"
    runpy.run_path(script)
    options = ["--strict", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *options, script], capture_output=True, cwd=ROOT
    )
    assert checked.returncode == 0, checked.stdout.decode()
