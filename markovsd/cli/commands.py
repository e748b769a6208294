"""What each command does."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.display import text_table
from markovsd._common.errors import ModelError, held_warnings, unknown, warn
from markovsd.analysis.measures import plotting, solution, summary
from markovsd.analysis.measures.models import CheckedModel, as_markov, checked
from markovsd.analysis.results.solution import Solution
from markovsd.cli import arguments, output
from markovsd.formats import disk, files
from markovsd.rbd.model.system import System
from markovsd.report import page as reports
from markovsd.stockflow.model import StockFlow, stock_flow

PRINTED, SAVED, MOST_POINTS = 11, 201, 1_000_001
MOST_STATES = 1000  # whose probabilities are saved


def _check_files(given: Namespace) -> None:
    output.check(given.output, output.NUMBERS, given.model)
    output.check(given.plot, output.FIGURES, given.model)


def _times(given: Namespace, model: CheckedModel) -> tuple[Floats, slice]:
    """Return the times to solve at, and which of them to print."""
    start, until = arguments.span(given, model)
    count = SAVED if given.points is None else values.whole_number(given.points, "--points", 2)
    if count > MOST_POINTS:
        raise ModelError(f"--points is at most {MOST_POINTS:,}")
    stride = (SAVED - 1) // (PRINTED - 1) if given.points is None else 1
    return start + (until - start) * np.arange(count) / (count - 1), slice(None, None, stride)


def solve(given: Namespace) -> None:
    """Print the measures over time and the single figures."""
    _check_files(given)
    model = arguments.model(given)
    times, shown = _times(given, model)
    options = {"method": given.method or ("auto" if given.dt is None else "euler"), "dt": given.dt}
    if isinstance(model, StockFlow):
        _show_levels(given, solution.solve(model, times, **options), shown)
        return
    columns, figures = summary.curves(model, times, **options), summary.figures(model, times[-1])
    printed, states = dict(columns), None
    if not isinstance(model, System) and (given.output or given.plot or not columns):
        states = solution.solve(model, times, **({} if given.method == "simulation" else options))
        printed = printed or states.series(None)
        each = states.series(None, MOST_STATES)
        columns |= {f"P({state})": own for state, own in each.items()}
    output.say(output.table(times[shown], {name: own[shown] for name, own in printed.items()}))
    rows = [
        (name, f"{own:.10g}" if isinstance(own, float) else own) for name, own in figures.items()
    ]
    hint = "No state is down. Name them with --down to get the reliability."
    output.say(f"\n{text_table(rows) or hint}")
    if given.output:
        output.save_numbers(given.output, times, columns, figures)
    if given.plot:
        from markovsd.plots import curves

        ups = {name: own for name, own in columns.items() if not name.startswith("un")}
        ax = states.plot() if states else curves.lines(times, ups, "probability", False, None)
        output.save_figure(given.plot, ax)


def _show_levels(given: Namespace, levels: Solution, shown: slice) -> None:
    """Print the stocks, and save every variable."""
    stocks = {name: own[shown] for name, own in levels.series(None).items()}
    output.say(output.table(levels.times[shown], stocks))
    if given.output:
        columns = {str(name): own.to_numpy() for name, own in levels.to_frame().items()}
        output.save_numbers(given.output, levels.times, columns, {})
    if given.plot:
        output.save_figure(given.plot, levels.plot())


def compare(given: Namespace) -> None:
    """Print several methods side by side."""
    _check_files(given)
    model = arguments.model(given)
    times, shown = _times(given, model)
    methods = given.method or ["euler", "ode", "expm"]
    if len(methods) == 1:
        methods.append("ode" if methods == ["expm"] else "expm")
    comparison = summary.cross_check(model, times, methods=methods, dt=given.dt)
    quantity, rows = comparison.table(len(times[shown]))
    output.say(f"{quantity}\n{text_table(rows)}")
    if given.output:
        facts = {
            "quantity": quantity,
            "reference": comparison.reference,
            "errors": comparison.errors,
        }
        output.save_numbers(given.output, times, comparison.series(None)[1], facts)
    if given.plot:
        output.save_figure(given.plot, comparison.plot())


def draw(given: Namespace) -> None:
    """Save a picture of the model, its states, or its stocks and flows."""
    output.check(given.plot, output.FIGURES, given.model)
    shown: Any = arguments.model(given)
    if given.view == "states" or (given.view != "model" and not isinstance(shown, StockFlow)):
        shown = as_markov(shown)
    if given.view == "stock-flow" and not isinstance(shown, StockFlow):
        shown = stock_flow(shown)
    output.save_figure(given.plot, plotting.draw(shown))


def convert(given: Namespace) -> None:
    """Save the model in another format."""
    if (given.target is None) == (given.output is None):
        raise ModelError("name one file to write: markovsd convert MODEL FILE")
    target = given.target or given.output
    output.check(target, files.WRITTEN, given.model)
    model = arguments.model(given)
    options = {name: own for name in ("until", "dt") if (own := getattr(given, name)) is not None}
    files.save(as_markov(model) if given.markov else model, target, **options)


def report(given: Namespace) -> None:
    """Write the HTML page."""
    output.check(given.output, (".html", ".htm"), given.model)
    dt = None if given.dt is None else values.number(given.dt, "--dt", "positive")
    with held_warnings() as held:
        model = arguments.model(given)
    for warning in held:
        warn(warning)
    until = arguments.span(given, model)[1]
    disk.write(
        {given.output: reports.page(checked(model), Path(given.model).name, until, dt, held)}
    )


def examples(given: Namespace) -> None:
    """List the bundled models, or print one."""
    texts = {name: disk.read_text(path) for name, path in files.examples().items()}
    if given.name is None:
        titles = [(name, text.partition("\n")[0].lstrip("# ")) for name, text in texts.items()]
        output.say(text_table(titles))
    elif given.name in texts:
        output.say(texts[given.name].rstrip())
    else:
        raise unknown("example", given.name, texts)
