"""Open and save models by their file's extension."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, cast

from markovsd._common.errors import (
    ModelError,
    ModelWarning,
    check_known,
    located,
    quote,
    unknown,
    warn,
)
from markovsd.analysis.measures.models import AnyModel, as_markov, checked_or_stock_flow
from markovsd.formats import disk
from markovsd.formats.open_psa import reader as open_psa_reader
from markovsd.formats.prism import reader as prism_reader
from markovsd.formats.prism import writer as prism_writer
from markovsd.formats.tables import delimited, frames
from markovsd.formats.tables import reader as tables_reader
from markovsd.formats.tables.chains import writer as tables_writer
from markovsd.formats.tables.reading import TableReading
from markovsd.formats.tables.workbooks import reader as workbook_reader
from markovsd.formats.tables.workbooks import writer as workbook_writer
from markovsd.formats.toml import reader as toml_reader
from markovsd.formats.toml import writer as toml_writer
from markovsd.formats.xmile import reader as xmile_reader
from markovsd.formats.xmile import writer as xmile_writer
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System
from markovsd.stockflow.model import StockFlow, stock_flow

Loaded: TypeAlias = Chain | Phased | Block | System | StockFlow
EXAMPLES = Path(__file__).parent.parent / "examples"
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
TABLES = (".csv", ".tsv", ".txt", *WORKBOOKS)
READ = (".toml", *TABLES, ".tra", ".xmile", ".stmx", ".xml", ".opsa")
WRITTEN = (".toml", ".csv", ".tsv", ".xlsx", ".tra", ".xmile", ".stmx")


def load(path: Any, **changes: Any) -> Loaded:
    """Open a model: TOML, a table, an equipment list, a fault tree, XMILE or PRISM's files.

    Parameters
    ----------
    path : path, list of paths, or pandas.DataFrame
        The extension tells the format. In a table, the states' names are text: ``"1"``, not
        ``1``. A list holds the files of one fault tree.
    **changes
        As for the model's `replace`: ``down=``, ``initial=``, ``parameters=``, ``crews=`` and
        so on; and those below.

    Other Parameters
    ----------------
    columns : dict
        For a table: what a title means, as in ``{"Anzahl": "count", "Status": None}``. None sets a
        column aside. A meaning may have a unit, as in ``"mtbf (years)"``.
    time_unit : str
        For a table: convert each column that states a unit to this one, such as ``"h"``.
    sheet : str
        One of a workbook's sheets.
    encoding : str
        A text file's code page, such as ``"cp1251"``.
    top : str
        A fault tree's top gate; by default the one that no other uses.
    mission_time : float
        For a fault tree: give each event its fixed probability at this time.

    Returns
    -------
    Chain, Phased, block, System or StockFlow

    See Also
    --------
    inspect_table : Show how a table is read.
    save : Write a model to a file.
    example : Load a bundled model.

    Notes
    -----
    Fault trees follow the Open-PSA Model Exchange Format 2.0, and must be coherent. Stock-flow
    models follow OASIS XMILE 1.0. Expressions are parsed, and never run as Python code.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"from": ["up", "down"], "to": ["down", "up"], "mean time": [99, 1]})
    >>> round(msd.availability(msd.load(table, down="down")), 6)
    0.99
    """
    return opened(path, changes)[0]


def opened(path: Any, given: Mapping[str, Any]) -> tuple[Loaded, TableReading | None]:
    """Return a model and, for a table, how it was read."""
    changes = dict(given)
    if hasattr(path, "columns"):
        return _accepted(inspect_table(path, **changes))
    file, *more = map(checked_path, path if isinstance(path, list | tuple) and path else [path])
    with located(str(file)), disk.explained("cannot be read"):
        extension, encoding = _extension(file, READ), changes.pop("encoding", None)
        if extension in (".xml", ".opsa"):
            return open_psa_reader.read([file, *more], encoding, changes), None
        if more:
            raise ModelError("only a fault tree is read from several files")
        match extension:
            case ".toml":
                return _changed(toml_reader.read(file, encoding), changes), None
            case ".xmile" | ".stmx":
                return _changed(xmile_reader.read(file, encoding), changes), None
            case ".tra":
                return prism_reader.read(file, changes), None
        return _accepted(_read_table(file, encoding, changes))


def _accepted(reading: TableReading) -> tuple[Loaded, TableReading]:
    """Return the model of a table with its reading, and issue the error or the warnings."""
    if reading.model is None:
        raise ModelError(reading.error)
    for doubt in reading.doubts:
        warn(ModelWarning(doubt))
    return reading.model, reading


def _read_table(file: Path, encoding: str | None, changes: dict[str, Any]) -> TableReading:
    if file.suffix.lower() in WORKBOOKS:
        grids = workbook_reader.grids(file, changes.pop("sheet", None), encoding)
        return tables_reader.read(grids, changes)
    return tables_reader.read(delimited.grids(file, encoding), changes)


def inspect_table(table: Any, **keywords: Any) -> TableReading:
    """Show how a table is read: each column, each group, the skipped rows, and each doubt.

    It issues no warnings, but lists them. If `load` would refuse the table, the result says why,
    with what was read up to there. Only a file in which no table is found raises an error.

    Parameters
    ----------
    table : path or pandas.DataFrame
    **keywords
        As for `load`: ``columns=``, ``time_unit=``, ``sheet=``, ``demand=`` and so on.

    Returns
    -------
    TableReading

    See Also
    --------
    load : Open a model.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     [["Feed", 2, "yes", 12000, 24]], columns=["Tag", "Anzahl", "Standby", "MTBF", "MTTR"]
    ... )
    >>> msd.inspect_table(table, columns={"Anzahl": "count"}).groups["reading"].tolist()
    ['Feed: 2 installed, 1 needed, cold standby']
    """
    if hasattr(table, "columns"):
        return tables_reader.read([frames.grid(table)], keywords)
    file = checked_path(table)
    with located(str(file)), disk.explained("cannot be read"):
        _extension(file, TABLES)
        return _read_table(file, keywords.pop("encoding", None), keywords)


def save(model: AnyModel, path: Any, **options: Any) -> None:
    """Save a model. A file is replaced only once the new one is complete.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    path : path
        ``.toml`` holds any model with no loss. ``.xmile`` holds stocks and flows, and ``.csv``,
        ``.tsv``, ``.xlsx`` and ``.tra`` hold a chain, so a block diagram is converted first.
    **options
        For XMILE, the last time ``until`` and Euler's step ``dt``. For ``.tra``,
        ``form="storm"`` writes the files as Storm reads them.

    See Also
    --------
    load : Read a model from a file.
    to_markov : Convert a block diagram to a chain.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     msd.save(msd.example("bridge"), f"{folder}/bridge.toml")
    ...     msd.load(f"{folder}/bridge.toml") == msd.example("bridge")
    True
    """
    file = checked_path(path)
    with located(str(file)), disk.explained("cannot be written"):
        files = _contents(model, file, options)
    disk.write(files)


def _contents(model: AnyModel, file: Path, options: dict[str, Any]) -> Mapping[Path, str | bytes]:
    """Return each file that saving the model makes, with its contents."""
    extension = _extension(file, WRITTEN)
    is_xmile = extension in (".xmile", ".stmx")
    allowed = ("until", "dt") if is_xmile else ("form",) if extension == ".tra" else ()
    check_known(f"option for {extension}", options, allowed)
    if extension == ".toml":
        written = model if isinstance(model, Block) else checked_or_stock_flow(model)
        return {file: toml_writer.document(written)}
    if is_xmile and isinstance(model, StockFlow):
        return {file: xmile_writer.document(model, **options)}
    chain = as_markov(model)
    if not isinstance(chain, Chain):
        advice = "with no phases or proof tests; save as .toml"
        raise ModelError(f"{extension} holds one chain, {advice}")
    if extension == ".tra":
        return prism_writer.files_of(chain, file, **options)
    if is_xmile:
        chain.core.require_generator("XMILE")
        return {file: xmile_writer.document(stock_flow(chain), **options)}
    rows = tables_writer.rows_of(chain)
    if extension == ".xlsx":
        return {file: workbook_writer.as_workbook(rows)}
    return {file: delimited.as_text(rows, "\t" if extension == ".tsv" else ",")}


def example(name: str) -> Chain | Phased | Block | System:
    """Return a bundled model. The command ``markovsd examples`` lists them.

    Parameters
    ----------
    name : str

    Returns
    -------
    Chain, Phased, block or System

    See Also
    --------
    load : Read a model from a file.

    Examples
    --------
    >>> msd.example("standby-generator")
    <Chain: 4 states, 5 transitions, down: 'S4'>
    """
    if not isinstance(name, str) or name not in examples():
        raise unknown("example", name, examples())
    return cast(Chain | Phased | Block | System, load(examples()[name]))


def examples() -> dict[str, Path]:
    """Return the bundled models' files, by name."""
    return {file.stem: file for file in sorted(EXAMPLES.glob("*.toml"))}


def _changed(model: Loaded, changes: Mapping[str, Any]) -> Loaded:
    if isinstance(model, Block) and changes.keys() - model.arguments().keys():
        model = System(model, parameters=changes.get("parameters") if model.symbols else None)
    return model.replace(**changes) if changes else model


def checked_path(path: object) -> Path:
    """Check that something is the path of a file."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ModelError(f"expected the path of a file, not {quote(path)}")
    return Path(os.path.expanduser(path))


def _extension(file: Path, known: tuple[str, ...]) -> str:
    if file.suffix.lower() not in known:
        raise ModelError(f"the extension must be one of {', '.join(known)}")
    return file.suffix.lower()
