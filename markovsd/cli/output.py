"""Tables on the terminal, and the files of numbers and figures."""

import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd._common.text.display import text_table
from markovsd._common.text.names import printable
from markovsd.formats import disk
from markovsd.formats.tables import delimited
from markovsd.formats.tables.workbooks import writer

NUMBERS = (".csv", ".tsv", ".xlsx", ".json")
FIGURES = (".png", ".svg", ".pdf")


def check(path: Path | None, extensions: tuple[str, ...], model: str) -> None:
    """Refuse a file that cannot or must not be written, before any work is done."""
    if path is None:
        return
    if path.suffix.lower() not in extensions:
        raise ModelError(f"{path}: the extension must be one of {', '.join(extensions)}")
    if not path.resolve().parent.is_dir():
        raise ModelError(f"{path}: there is no such folder")
    if path.exists() and Path(model).exists() and path.samefile(model):
        raise ModelError(f"{path} is the model itself, which would be lost; choose another name")


def say(text: str) -> None:
    """Print text, with no control character of the user's reaching the terminal."""
    print(printable(text, "\n"))


def say_json(content: Any) -> None:
    """Print JSON."""
    print(json.dumps(_finite(content), indent=1))


def as_content(times: Floats, columns: Mapping[str, Floats]) -> dict[str, Any]:
    """Return columns as JSON holds them."""
    return {"t": times.tolist()} | {name: column.tolist() for name, column in columns.items()}


def table(times: Floats, columns: Mapping[str, Floats]) -> str:
    """Return a row of text for each time."""
    numbers = zip(times, *columns.values(), strict=True)
    rows = [[f"{t:g}", *(f"{value:.10g}" for value in row)] for t, *row in numbers]
    return text_table([["t", *columns], *rows])


def save_numbers(
    path: Path, times: Floats, columns: Mapping[str, Floats], metadata: Mapping[str, Any]
) -> None:
    """Save the columns. JSON holds the metadata too."""
    extension = path.suffix.lower()
    rows = [["t", *columns], *np.column_stack([times, *columns.values()]).tolist()]
    if extension == ".json":
        content = as_content(times, columns) | dict(metadata)
        disk.write({path: json.dumps(_finite(content), indent=1) + "\n"})
    elif extension == ".xlsx":
        disk.write({path: writer.as_workbook(rows)})
    else:
        disk.write({path: delimited.as_text(rows, "\t" if extension == ".tsv" else ",")})


def _finite(item: Any) -> Any:
    """JSON has no infinity, so write it as text."""
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list):
        return list(map(_finite, item))
    return str(item) if isinstance(item, float) and not math.isfinite(item) else item


def save_figure(path: Path, ax: Any) -> None:
    """Save and close the figure of some axes."""
    from matplotlib import pyplot

    data = io.BytesIO()
    ax.figure.savefig(data, format=path.suffix[1:].lower(), dpi=170)
    pyplot.close(ax.figure)
    disk.write({path: data.getvalue()})
