"""Put a report together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from markovsd._common import time_units, values
from markovsd._common.errors import AccuracyWarning, ModelError, ModelWarning, held_warnings, warn
from markovsd.analysis import plotting, summary
from markovsd.analysis.measures.models import AnyModel, CheckedModel, checked_or_stock_flow
from markovsd.analysis.measures.query import options_of
from markovsd.formats import disk, files
from markovsd.formats.tables.reading import TableReading
from markovsd.rbd.model.system import System
from markovsd.reports import (
    answers,
    assumptions,
    check,
    curves,
    drivers,
    inputs,
    markup,
    stock_flows,
)
from markovsd.reports.scope import Scope
from markovsd.stockflow.model import StockFlow

TOLERANCE = 1e-6  # enough for the digits that are shown
EXTENSIONS = (".html", ".htm")


@dataclass(frozen=True, repr=False)
class Report:
    """A page that needs no network, and prints on A4. A notebook shows it as it is.

    Attributes
    ----------
    title : str
    html : str
        The whole page.

    See Also
    --------
    report : An HTML page with the main results.

    Examples
    --------
    >>> msd.report(msd.example("standby-generator"), 30, title="Backup power")
    <Report: Backup power>
    """

    title: str
    _body: str

    @property
    def html(self) -> str:
        """The whole page."""
        return markup.document(self.title, self._body)

    def save(self, path: Any) -> None:
        """Write the page to a file that ends in ``.html``."""
        file = files.checked_path(path)
        if file.suffix.lower() not in EXTENSIONS:
            raise ModelError(f"{file}: the extension must be .html; a browser prints it to PDF")
        disk.write({file: self.html})

    def __repr__(self) -> str:
        return f"<Report: {self.title}>"

    def _repr_html_(self) -> str:
        return self._body


def report(
    model: AnyModel,
    until: float | None = None,
    *,
    title: str = "Reliability report",
    time_unit: str | None = None,
    dt: float | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int | None = None,
) -> Report:
    """Return a page with the answers, their causes, a cross-check, the diagram and the inputs.

    Each answer has its interval and its basis, so there are no accuracy warnings. A part that
    cannot be computed gives the reason, and the other parts are kept.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    until : float, optional
        The time that the answers cover. By default it is the long run; 20 years for a safety
        function; and a year, or half the MTTF if that is less, if failures are permanent.
    title : str
    time_unit : str, optional
        The unit of the model's times and rates: by default that of its equipment list, or else
        hours. Nothing is converted.
    dt : float, optional
        Euler's step, in the check.
    tolerance, time_limit, seed
        As in `explain`, for each of about ten questions. With no limit, each gets about two
        seconds' work, and the same call gives the same page.

    Returns
    -------
    Report

    See Also
    --------
    explain : Any measure with its interval and its method.
    contributions : Each unit's share of the failures and the down time.
    draw : The diagram of a model.

    Examples
    --------
    >>> page = msd.report(msd.example("duplex"))
    >>> "Down time" in page.html
    True
    """
    given = dict[str, Any](
        until=until, time_unit=time_unit, dt=dt, time_limit=time_limit, seed=seed
    )
    given |= {} if tolerance == TOLERANCE else {"tolerance": tolerance}
    call = "".join(f", {name}={value!r}" for name, value in given.items() if value is not None)
    command = f"msd.report(model{call})"
    return composed(checked_or_stock_flow(model), str(title), given, [command], [])


def composed(
    model: CheckedModel,
    title: str,
    given: Mapping[str, Any],
    command_lines: list[str],
    earlier: Iterable[Warning],
) -> Report:
    """Return the page. The warnings stand at its top, the `earlier` ones from loading too."""
    options: dict[str, Any] = {name: given.get(name) for name in ("time_limit", "seed")}
    options["tolerance"] = TOLERANCE if given.get("tolerance") is None else given["tolerance"]
    options_of(**options)
    dt = None if given.get("dt") is None else values.number(given["dt"], "dt", "positive")
    reading = given.get("reading") or getattr(model, "reading", None)
    with held_warnings() as held:
        if isinstance(model, StockFlow):
            sections = _of_stocks(model, given, options["tolerance"], dt)
        else:
            until = given.get("until")
            until = None if until is None else values.number(until, "until", "positive")
            stated_unit = _time_unit(given.get("time_unit"), reading)
            scope = Scope(model, until, time_units.checked(stated_unit or "h"), options, dt)
            sections = _of_failures(scope, stated_unit, reading)
    versions = ", ".join(f"{name} {version(name)}" for name in ("markovsd", "numpy", "scipy"))
    commands = markup.element("pre", "\n".join(command_lines))
    sections["To reproduce it"] = markup.paragraph(f"Made with {versions}.") + commands
    shown = (warning for warning in held if not isinstance(warning, AccuracyWarning))
    warnings = dict.fromkeys(map(str, [*earlier, *(reading.doubts if reading else ()), *shown]))
    parts = [markup.paragraph(f"Warning: {text}", "warning") for text in warnings]
    parts += [f"{markup.element('h2', name)}\n{body}" for name, body in sections.items() if body]
    return Report(title, markup.article(title, parts))


def _time_unit(given: str | None, reading: TableReading | None) -> str | None:
    """Return the unit of time that the user names, or else that of the model's table."""
    of_table = reading.time_unit if reading else None
    if given and of_table and not time_units.checked(given).same_span(time_units.checked(of_table)):
        remedy = f"to convert them, load the table with time_unit={given!r}"
        warn(
            ModelWarning(f"the table's times are in {of_table}, but are shown as {given}; {remedy}")
        )
    return given or of_table


def _of_failures(
    scope: Scope, stated_unit: str | None, reading: TableReading | None
) -> dict[str, str]:
    """Return the sections for a chain, a mission or a block diagram."""
    model, unit = scope.model, scope.unit.text
    scope = scope.over_service_life_if_narrower()
    time_note = f"Times are in {unit} and rates per {unit}, and a year is 8,760 hours."
    if not stated_unit:
        time_note += " The model states no unit of time; if it has another, name it."
    time_note = "" if scope.is_timeless else markup.paragraph(time_note, "note")
    if summary.can_fail(model):
        opening = markup.attempt(answers.section, scope) + time_note
        causes = markup.attempt(drivers.section, scope)
    else:
        opening, causes = markup.attempt(answers.of_rewards_alone, scope), ""
    return {
        "Answers": opening,
        "What drives them": causes,
        "Over time": curves.section(scope),
        "Cross-check": markup.attempt(check.section, scope),
        "Diagram": markup.attempt(_diagram, model),
        "How the table was read": inputs.of_table(reading) if reading else "",
        "Inputs": inputs.section(model, unit),
        "Rules assumed": markup.bullets(assumptions.of(model)),
    }


def _of_stocks(
    model: StockFlow, given: Mapping[str, Any], tolerance: float, dt: float | None
) -> dict[str, str]:
    """Return the sections for a stock-flow model."""
    until = model.until if given.get("until") is None else given["until"]
    if until is None or values.number(until, "until", "finite") <= model.start:
        raise ModelError(f"a stock-flow model needs a last time, until, after {model.start:g}")
    times = np.linspace(model.start, until, 201)
    unit = given.get("time_unit") or model.time_unit or ""
    return {
        "Answers": markup.attempt(stock_flows.levels, model, times, tolerance, unit),
        "What drives them": markup.attempt(stock_flows.flows, model, times),
        "Cross-check": markup.attempt(check.side_by_side, model, times, dt),
        "Diagram": markup.attempt(_diagram, model),
        "Inputs": stock_flows.equations(model),
        "Rules assumed": markup.bullets(stock_flows.rules(model)),
    }


def _diagram(model: CheckedModel) -> str:
    key = "Down states are dark. The initial state has a heavy border."
    if isinstance(model, System):
        key = "Dashed blocks wait as spares." if model.block.in_standby else ""
    ax = plotting.draw(model.numeric if isinstance(model, System) else model)
    picture = markup.image(ax, "the diagram of the model")
    return picture + markup.paragraph("" if isinstance(model, StockFlow) else key, "note")
