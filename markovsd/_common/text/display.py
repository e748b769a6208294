"""Tables for a notebook or a terminal, with users' text escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

ROWS = 30


def html_table(
    caption: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    most_rows: int | None = ROWS,
) -> str:
    """Return the first rows as a table that Jupyter's MathJax leaves alone."""

    def line(cells: Sequence[object], tag: str) -> str:
        inner = (f'<{tag} style="text-align:left">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    shown = list(islice(rows, most_rows and most_rows + 1))
    if most_rows and len(shown) > most_rows:
        shown[-1] = ["..."] * len(header)
    body = line(header, "th") + "".join(line(row, "td") for row in shown)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>'
        f"<table>{body}</table></div>"
    )


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Return rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
