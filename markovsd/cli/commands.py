"""What each command does."""

import hashlib
import shlex
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, ModelWarning, held_warnings, unknown, warn
from markovsd._common.text.display import text_table
from markovsd.analysis import plotting, summary
from markovsd.analysis.measures.models import CheckedModel, as_markov
from markovsd.analysis.results.explanation import MEANINGS, Explanation
from markovsd.analysis.results.solution import Solution
from markovsd.analysis.routes.route import has_clocks
from markovsd.analysis.solutions import solution
from markovsd.analysis.solutions.comparison import OF_CLOCKS, OF_MARKOV_CHAINS
from markovsd.cli import explaining, loading, output
from markovsd.formats import disk, files
from markovsd.formats.prism.reader import companions
from markovsd.formats.tables.equipment import template as list_template
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure import minimal_sets
from markovsd.rbd.structure.bdd import FALSE
from markovsd.rbd.structure.zdd import MOST_SETS
from markovsd.reports import page
from markovsd.solvers.regenerative.periods import NotRegenerative
from markovsd.stockflow.model import StockFlow, stock_flow

PRINTED, SAVED, MOST_POINTS = 11, 201, 1_000_001  # numbers of times, with both ends
MOST_STATES = 1000  # whose probabilities are saved


def _check_files(given: Namespace) -> None:
    output.check(given.output, output.NUMBERS, given.model)
    output.check(given.plot, output.FIGURES, given.model)


def _times(given: Namespace, model: CheckedModel) -> tuple[Floats, slice]:
    """Return the times to solve at, and which of them to print."""
    start, until = loading.span(given, model)
    count = SAVED if given.points is None else values.whole_number(given.points, "--points", 2)
    if count > MOST_POINTS:
        raise ModelError(f"--points is at most {MOST_POINTS:,}")
    stride = (SAVED - 1) // (PRINTED - 1) if given.points is None else 1
    return start + (until - start) * np.arange(count) / (count - 1), slice(None, None, stride)


def _deliver(
    given: Namespace, text: str, times: Floats, columns: dict[str, Floats], metadata: dict[str, Any]
) -> None:
    """Print the text or the JSON, and save the numbers if that is asked."""
    if given.json:
        output.say_json(output.as_content(times, columns) | metadata)
    else:
        output.say(text)
    if given.output:
        output.save_numbers(given.output, times, columns, metadata)


def solve(given: Namespace) -> None:
    """Print the measures over time and the scalar measures."""
    _check_files(given)
    model = loading.model(given)
    times, shown = _times(given, model)
    options = {"method": given.method or ("auto" if given.dt is None else "euler"), "dt": given.dt}
    accuracy = explaining.accuracy_options(given)
    tolerance = {name: value for name, value in accuracy.items() if name == "tolerance"}
    if isinstance(model, StockFlow):
        _show_levels(given, solution.solve(model, times, **options, **tolerance), shown)
        return
    found = summary.curves(model, times, **options, **accuracy)
    columns = {name: rows[0] for name, rows in found.items()}
    printed, states = dict(columns), None
    if not isinstance(model, System) and (given.output or given.plot or not columns):
        by_method = {} if given.method == "simulation" else options
        try:
            states = solution.solve(model, times, **by_method, **tolerance)
        except NotRegenerative as error:
            if not columns:
                raise
            warn(ModelWarning(f"the probabilities of the states are left out: {error}"))
    if states:
        printed = printed or states.series(None)
        by_state = states.series(None, MOST_STATES)
        columns |= {f"P({state})": column for state, column in by_state.items()}
    figures = summary.figures(model, times[-1], **accuracy)
    hint = "No state is down. Name them with --down to get the reliability."
    table = output.table(times[shown], {name: column[shown] for name, column in printed.items()})
    rows = [(name, _figure(figure)) for name, figure in figures.items()]
    text = f"{table}\n\n{text_table(rows) or hint}"
    _deliver(given, text, times, columns, _metadata(figures, found))
    if given.plot:
        from markovsd.plots import curves

        ups = {name: rows for name, rows in found.items() if not name.startswith("un")}
        ax = states.plot() if states else curves.banded(times, ups, "probability", False, None)
        output.save_figure(given.plot, ax)


def _figure(found: Explanation | str) -> str:
    if isinstance(found, str):
        return found
    interval = f", from {found.low:.10g} to {found.high:.10g} ({MEANINGS[found.basis]})"
    return f"{found.value:.10g}{'' if found.basis == 'exact' else interval}"


def _metadata(figures: dict[str, Explanation | str], curves: dict[str, Floats]) -> dict[str, Any]:
    """Return the scalar measures, their intervals, and those of any curve with a band."""
    answered = {name: figure for name, figure in figures.items() if not isinstance(figure, str)}
    metadata = figures | {name: figure.value for name, figure in answered.items()}
    intervals = {name: explaining.as_dict(figure) for name, figure in answered.items()}
    for name, rows in curves.items():
        if len(rows) == 3:
            intervals[name] = {"low": rows[1].tolist(), "high": rows[2].tolist()}
    return metadata | {"intervals": intervals}


def _show_levels(given: Namespace, levels: Solution, shown: slice) -> None:
    """Print the stocks, and save every variable."""
    stocks = {name: level[shown] for name, level in levels.series(None).items()}
    whole = levels.to_frame().items() if given.output or given.json else ()
    columns = {str(name): column.to_numpy() for name, column in whole}
    _deliver(given, output.table(levels.times[shown], stocks), levels.times, columns, {})
    if given.plot:
        output.save_figure(given.plot, levels.plot())


def cut_sets(given: Namespace) -> None:
    """Print the minimal cut sets, the smallest first."""
    system = as_system(loading.model(given)).numeric
    if (block := minimal_sets.against_demand(system)) is None:
        warn(ModelWarning("these sets stop all delivery; less may miss the demand"))
        block = system.block
    found = minimal_sets.MinimalSets(block, FALSE, given.max_size)
    if (count := sum(found.counts)) > MOST_SETS:
        raise ModelError(f"there are {count:,} cut sets; list the smallest with --max-size")
    sets = [sorted(names) for names in found]
    if given.json:
        output.say_json(sets)
    else:
        output.say("\n".join(map(", ".join, sets)))


def compare(given: Namespace) -> None:
    """Print several methods side by side."""
    _check_files(given)
    model = loading.model(given)
    times, shown = _times(given, model)
    usual = OF_CLOCKS if has_clocks(model) else OF_MARKOV_CHAINS
    methods = given.method or list(usual)
    if len(methods) == 1:
        methods.append(usual[1] if methods[0] == usual[2] else usual[2])
    accuracy = explaining.accuracy_options(given)
    comparison = summary.cross_check(model, times, methods=methods, dt=given.dt, **accuracy)
    quantity, rows = comparison.table(len(times[shown]))
    metadata = {
        "quantity": quantity,
        "reference": comparison.reference,
        "errors": comparison.errors,
        "quantity_errors": comparison.quantity_errors,
    }
    _deliver(given, f"{quantity}\n{text_table(rows)}", times, comparison.series(None)[1], metadata)
    if given.plot:
        output.save_figure(given.plot, comparison.plot())


def draw(given: Namespace) -> None:
    """Save a picture of the model, its states, or its stocks and flows."""
    output.check(given.plot, output.FIGURES, given.model)
    shown: Any = loading.model(given)
    if given.view == "states" or (given.view != "model" and not isinstance(shown, StockFlow)):
        shown = as_markov(shown)
    if given.view == "stock-flow" and not isinstance(shown, StockFlow):
        shown = stock_flow(shown)
    output.save_figure(given.plot, plotting.draw(shown, group=given.group))


def convert(given: Namespace) -> None:
    """Save the model in another format."""
    if (given.target is None) == (given.output is None):
        raise ModelError("name one file to write: markovsd convert MODEL FILE")
    target = given.target or given.output
    output.check(target, files.WRITTEN, given.model)
    model = loading.model(given)
    options = loading.stated(given, ("until", "dt", "form"))
    files.save(as_markov(model) if given.markov else model, target, **options)


def report(given: Namespace) -> None:
    """Write the HTML page, and say where if that was not given."""
    name = Path(given.model)
    target = given.output or Path(f"{name.stem}-report.html")
    output.check(target, page.EXTENSIONS, given.model)
    with held_warnings() as held:
        model, reading = loading.with_reading(given)
    for warning in held:
        warn(warning)
    if not isinstance(model, StockFlow) and not summary.can_fail(model):
        warn(ModelWarning("no state is down; name them with --down to get the reliability"))
    command_lines = [shlex.join(["markovsd", *given.line])]
    sources = loading.paths(given)
    for file in sources + (companions(name) if name.suffix.lower() == ".tra" else []):
        digest = hashlib.sha256(disk.read_bytes(file)).hexdigest()
        command_lines.append(f"# {file.name}: SHA-256 {digest}")
    choices = loading.stated(given, ("until", "dt")) | explaining.accuracy_options(given)
    choices |= {"time_unit": given.time_unit, "reading": reading}
    page.composed(model, given.title or name.name, choices, command_lines, held).save(target)
    if given.output is None:
        output.say(str(target))


def check(given: Namespace) -> None:
    """Print how a table is read. One that is refused gives its error as well."""
    reading = files.inspect_table(given.model, **loading.keywords(given))
    output.say(repr(reading))
    if "columns=" in repr(reading):
        output.say("\nHere, columns={'Title': 'meaning'} is typed as --columns 'Title=meaning'.")
    if reading.error:
        raise ModelError(f"{given.model}: {reading.error}")


def template(given: Namespace) -> None:
    """Write an equipment list to fill in."""
    output.check(given.file, (".xlsx",), "")
    if given.file.exists():
        raise ModelError(f"{given.file} exists, and would be lost; choose another name")
    disk.write({given.file: list_template.workbook()})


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


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "solve": solve,
    "explain": explaining.run,
    "cut-sets": cut_sets,
    "compare": compare,
    "draw": draw,
    "convert": convert,
    "report": report,
    "check": check,
    "template": template,
    "examples": examples,
}
