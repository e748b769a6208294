"""The pieces of a page. Users' text is escaped here, and nowhere else."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape
from itertools import islice
from typing import Any

from markovsd._common.errors import MarkovSDError
from markovsd._common.text.names import printable

MOST_ROWS = 500  # in a table, to keep the page small
# Every rule names the class, so that a notebook around the report keeps its own look.
STYLE = """
.msd { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 54rem;
       margin: 1rem auto; padding: .5rem 1rem; overflow-wrap: anywhere }
.msd h2 { margin: 1.8em 0 .5em; border-bottom: 1px solid #ccc }
.msd .table { overflow-x: auto; margin: .8em 0 }
.msd table { border-collapse: collapse; font-variant-numeric: tabular-nums; color: inherit;
             overflow-wrap: break-word; margin: 0 }
.msd th, .msd td { text-align: left; vertical-align: baseline; padding: .2em 1.1em .2em 0;
                   border-bottom: 1px solid #e4e4e4; background: #fff }
.msd .answers td:nth-child(2) { font-weight: 600; font-size: 1.1em; white-space: nowrap }
.msd .dense { font-size: .85em }
.msd .dense td { padding-right: .8em }
.msd img { display: block; max-width: 100%; margin: .8em 0 }
.msd pre { white-space: pre-wrap; background: #f4f4f4; padding: .5em .8em }
.msd .note { color: #555; font-size: .9em }
.msd .warning { border-left: 4px solid #D55E00; background: #FDF1E8; padding: .4em .8em }
@media print {
  .msd { font-size: 9.5pt; max-width: none; margin: 0; padding: 0 }
  .msd .table { overflow: visible }
  .msd img, .msd tr, .msd .answers { break-inside: avoid }
  .msd h2, .msd h3 { break-after: avoid }
}
"""


def element(tag: str, text: object, kind: str = "") -> str:
    """Return text in an element, perhaps of a class."""
    shown = printable(str(text), "\n")
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(shown)}</{tag}>"


def paragraph(text: str, kind: str = "") -> str:
    """Return a paragraph, or nothing for no text."""
    return element("p", text, kind) + "\n" if text else ""


def bullets(lines: Iterable[str]) -> str:
    """Return a list."""
    return f"<ul>{''.join(element('li', line) for line in lines)}</ul>\n"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "") -> str:
    """Return a table, or nothing if it has no rows."""

    def line(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(element(tag, cell) for cell in cells)}</tr>\n"

    lines = [line(row, "td") for row in islice(rows, MOST_ROWS + 1)]
    if not lines:
        return ""
    body = f"<thead>{line(header, 'th')}</thead>{''.join(lines[:MOST_ROWS])}"
    cut = f"Only the first {MOST_ROWS} rows are listed." if lines[MOST_ROWS:] else ""
    return f'<div class="table {kind}"><table>{body}</table></div>\n{paragraph(cut, "note")}'


def image(ax: Any, description: str) -> str:
    """Embed a figure as an image, in which no text of the user's can act as markup."""
    import matplotlib
    from matplotlib import pyplot

    data = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "markovsd"}):  # the same bytes each time
        ax.figure.savefig(data, format="svg", metadata={"Date": None, "Creator": None})
    pyplot.close(ax.figure)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{encoded}">\n'


def attempt(part: Callable[..., str], *arguments: Any) -> str:
    """Return a part of the page, or the reason that it cannot be computed."""
    try:
        return part(*arguments)
    except (MarkovSDError, MemoryError) as error:
        return paragraph(f"Left out: {str(error) or 'there is too little memory'}.", "note")


def article(title: str, parts: Iterable[str]) -> str:
    """Return the report as it goes into a notebook, whose MathJax leaves it alone."""
    body = element("h1", title) + "\n" + "".join(parts)
    return f'<style>{STYLE}</style>\n<div class="msd tex2jax_ignore mathjax_ignore">{body}</div>'


def document(title: str, body: str) -> str:
    """Return a whole page."""
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title)}\n<style>@page {{ size: A4; margin: 15mm }}</style>\n"
        f"{body}\n</html>\n"
    )
