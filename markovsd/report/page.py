"""One self-contained HTML page about a model."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np

from markovsd._common import budget, values
from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError, SolverError, held_warnings
from markovsd.analysis.measures import plotting, summary
from markovsd.analysis.measures.solution import solve
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.dynamic import Standby
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem

MOST_ROWS = 500
PATIENCE = 120.0  # seconds, for one method of the cross-check
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { text-align: left; padding: .2rem 1.4rem .2rem 0; border-bottom: 1px solid #e4e4e4 }
img { display: block; max-width: 100%; margin: 1rem 0 }
.warning { border-left: 4px solid #D55E00; background: #FDF1E8; padding: .4rem .8rem }
@media print { img, tr { break-inside: avoid } h2 { break-after: avoid } }
"""


def page(
    model: Chain | Phased | System,
    title: str,
    until: float,
    dt: float | None,
    earlier: Iterable[Warning],
) -> str:
    """Return the page. The warnings stand at its top, the `earlier` ones from loading too."""
    times = np.linspace(0, until, 201)
    with held_warnings() as held:
        sections = {
            "Measures": _measures(model, times[::20]),
            "Diagram": _attempt(lambda: _diagram(model)),
            "Inputs": _inputs(model),
        }
        found = summary.curves(model, times)
        sections["Plots"] = _plots(model, times, found)
        sections["Cross-check"] = _attempt(lambda: _cross_check(model, times, found, dt))
    doubts, maker = dict.fromkeys(map(str, [*earlier, *held])), f"markovsd {version('markovsd')}"
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n<h1>{escape(title)}</h1>",
            _paragraph(f"From time 0 to {until:g}, in the unit of the rates. By {maker}."),
            *(f'<p class="warning">Warning: {escape(doubt)}</p>' for doubt in doubts),
            *(f"<h2>{heading}</h2>\n{body}" for heading, body in sections.items()),
            "</html>\n",
        ]
    )


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _attempt(section: Callable[[], str]) -> str:
    try:
        return section()
    except MarkovSDError as error:
        return _paragraph(f"Left out: {error}.")


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return an escaped table, or nothing if it has no rows."""

    def line(cells: Sequence[object], tag: str) -> str:
        texts = (f"{cell:.10g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    lines = [line(row, "td") for row in rows]
    return (
        f'<div class="table"><table>{line(header, "th")}{"".join(lines)}</table></div>'
        if lines
        else ""
    )


def _image(ax: Any, description: str) -> str:
    """Embed a figure as an image, in which no text of the user's can act as markup."""
    from matplotlib import pyplot

    data = io.BytesIO()
    ax.figure.savefig(data, format="svg", metadata={"Date": None})
    pyplot.close(ax.figure)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'


def _diagram(model: Chain | Phased | System) -> str:
    key = "Down states are dark. The initial state has a heavy border."
    if isinstance(model, System):
        spares = any(isinstance(block, Standby) for block in model.block.walk())
        key = "Dashed blocks wait as spares." if spares else ""
    return _image(plotting.draw(model), "the diagram of the model") + _paragraph(key)


def _measures(model: Chain | Phased | System, times: Floats) -> str:
    """Return the single figures and the measures over time."""
    if not summary.can_fail(model):
        return _paragraph(
            "The chain has no down state, so it has no reliability; name them with --down."
        )
    curves = summary.curves(model, times)
    over_time = _table(["t", *curves], np.column_stack([times, *curves.values()]).tolist())
    return _table(["measure", "value"], summary.figures(model, times[-1]).items()) + over_time


def _inputs(model: Chain | Phased | System) -> str:
    if isinstance(model, Phased):
        return _mission_inputs(model)
    own = _chain_inputs(model) if isinstance(model, Chain) else _system_inputs(model)
    return _table(["parameter", "value"], model.parameters.items()) + own


def _mission_inputs(mission: Phased) -> str:
    """Return each phase's chain and move."""
    parts = []
    for count, phase in enumerate(mission.phases, 1):
        moves = [(i, j, share) for i, to in (phase.then or {}).items() for j, share in to.items()]
        parts.append(f"<h3>Phase {count}, lasting {phase.duration:g}</h3>{_inputs(phase.chain)}")
        parts.append(_table(["at its end, from", "to", "share"], moves))
    again = f"Repeats from phase {mission.lead_in + 1}."
    return "".join(parts) + _paragraph(again if mission.repeat else "The last chain then goes on.")


def _system_inputs(system: System) -> str:
    """Return the units, the blocks, the settings and the subsystems' chains."""
    settings = [
        item for item in system.given_arguments().items() if item[0] not in ("block", "parameters")
    ]
    groups = dict.fromkeys(repr(block) for block in system.block.walk() if block.members)
    parts = [
        _table(["unit", "data"], [(name, leaf.details()) for name, leaf in system.units.items()]),
        _table(["block"], [[group] for group in groups]),
        _table(["setting", "value"], settings),
    ]
    for name, leaf in system.units.items():
        if isinstance(leaf, Subsystem):
            parts.append(f"<h3>{escape(name)}</h3>{_inputs(leaf.chain)}")
    return "".join(parts)


def _chain_inputs(chain: Chain) -> str:
    """Return the states and the transitions, if they are few enough to list."""
    core, names = chain.core, chain.core.space.names
    if len(core.transitions) > MOST_ROWS:
        return _paragraph(f"{repr(chain)[8:-1]}. That is too many to list.")
    states = zip(
        names,
        np.where(core.down, "down", "up"),
        core.initial.tolist(),
        *core.rewards.values(),
        strict=True,
    )
    arcs = [
        (names[i], names[j], "f(t)" if callable(rate) else values.text(rate))
        for i, j, rate in core.transitions.listed()
    ]
    return _table(["state", "system", "initial probability", *core.rewards], states) + _table(
        ["from", "to", "rate"], arcs
    )


def _plots(model: Chain | Phased | System, times: Floats, found: dict[str, Floats]) -> str:
    """Return the curves, with the states of a chain or the saw-tooth of tested units."""
    from markovsd.plots import curves

    parts = [
        _image(curves.lines(times, {name: found[name]}, name, False, None), name)
        for name in ("reliability", "unavailability")
        if name in found
    ]
    if not isinstance(model, System):
        parts.append(
            _attempt(lambda: _image(solve(model, times).plot(), "the probability of each state"))
        )
    elif any(unit.test for unit in model.block.all_units):
        parts[1:] = [
            _image(plotting.plot_pfd(model, times[-1]), "the probability of failure on demand")
        ]
    return "".join(parts)


def _cross_check(
    model: Chain | Phased | System, times: Floats, found: dict[str, Floats], dt: float | None
) -> str:
    """Return the methods side by side, without Euler if that would take too long."""
    notes = []
    with held_warnings() as held, budget.limited(PATIENCE):
        try:
            comparison = summary.cross_check(model, times, dt=dt)
        except SolverError as error:
            comparison = summary.cross_check(model, times, methods=("ode", "expm"))
            notes.append(f"Euler is left out: {error}.")
    quantity, (header, *rows) = comparison.table()
    text = (
        f"The {quantity} by independent methods: Euler's stock-flow stepping, solve_ivp and the "
        "matrix exponential. The error is the largest difference from the reference, in any "
        "state at any time."
    )
    if isinstance(model, System):
        gap = np.abs(found["reliability"] - comparison.solutions[comparison.reference]["up"]).max()
        text += f" They solve the diagram's chain, which is within {gap:.1e} of the measures above."
    notes += [f"For this check only: {doubt}." for doubt in dict.fromkeys(map(str, held))]
    return (
        "".join(map(_paragraph, [text, *notes]))
        + _table(header, rows)
        + _image(comparison.plot(), "the methods side by side")
    )
