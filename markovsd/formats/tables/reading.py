"""The account of how a table was read: its columns, its groups, what was skipped, and doubts."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from markovsd._common.text.display import html_table, text_table
from markovsd._common.text.names import printable
from markovsd.formats.tables.grid import as_name
from markovsd.markov.chain import Chain
from markovsd.rbd.model.system import System

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS_NAMED = 12  # in one warning
LONGEST_TEXT = 80  # characters of a skipped row that are shown


class ColumnRead(NamedTuple):
    """A column's number and title, and what it was taken for."""

    column: int
    title: str
    read_as: str
    unit: str


class GroupRead(NamedTuple):
    """A group's rows, its structure in words, and the descriptions of its units."""

    rows: str
    reading: str
    description: str


class RowSkipped(NamedTuple):
    """A row that is not part of the model."""

    row: int
    text: str
    reason: str


@dataclass
class Account:
    """What the reader of a table notes as it goes."""

    columns: list[ColumnRead] = field(default_factory=list)
    groups: list[GroupRead] = field(default_factory=list)
    skipped: list[RowSkipped] = field(default_factory=list)
    texts: dict[int, str] = field(default_factory=dict)  # of titles, headings and notes, by row
    unused_titles: list[Any] = field(default_factory=list)  # of the columns that gave a warning
    _doubts: dict[str, list[tuple[int, str]]] = field(default_factory=lambda: defaultdict(list))

    def skip(self, number: int, row: Iterable[Any], reason: str) -> None:
        """Note a row that is not used."""
        text = " | ".join(as_name(cell) for cell in row if cell is not None)
        shown = text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 3] + "..."
        self.skipped.append(RowSkipped(number, shown, reason))

    def doubt(self, number: int, problem: str, remedy: str) -> None:
        """Note a row that may be misread. Rows with the same remedy share one warning."""
        self._doubts[remedy].append((number, problem))

    def doubts(self) -> list[str]:
        """Return the text of each warning about rows."""
        messages = []
        for remedy, ((number, problem), *others) in self._doubts.items():
            rows = sorted({other for other, _ in others} - {number})
            more = f". Likewise {row_numbers(rows)}" if rows else ""
            messages.append(f"row {number}: {problem}; {remedy}{more}")
        return messages


def row_numbers(numbers: Sequence[int]) -> str:
    """Return "row 2", or the first of several rows and a count of the others."""
    named, more = numbers[:MOST_ROWS_NAMED], len(numbers) - MOST_ROWS_NAMED
    text = f"{'rows' if numbers[1:] else 'row'} {', '.join(map(str, named))}"
    return f"{text} and {more:,} more" if more > 0 else text


@dataclass(frozen=True, repr=False, eq=False)
class TableReading:
    """How a table was read, as `inspect_table` returns it. Print it, or show it in a notebook.

    Attributes
    ----------
    model : System, Chain or None
        What `load` returns, or None if it refuses the table.
    error : str or None
        Why `load` refuses the table.
    doubts : tuple of str
        The warnings of `load`, each with its remedy.
    time_unit : str or None
        The unit of the model's times and rates, if the table or the user states one.
    columns, groups, skipped : pandas.DataFrame
        What each column was read as; each group in words; and the rows that were not used.

    See Also
    --------
    inspect_table : Show how a table is read.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"Tag": ["Fan"], "Voting": ["2oo3"], "MTBF (h)": [9000]})
    >>> msd.inspect_table(table).groups["reading"].tolist()
    ['Fan: 3 installed, 2 needed, all running']
    """

    model: System | Chain | None
    error: str | None
    doubts: tuple[str, ...]
    time_unit: str | None
    _account: Account

    @property
    def columns(self) -> "pd.DataFrame":
        """A row for each column of the table: `column`, `title`, `read_as` and `unit`."""
        return _frame(self._account.columns, ColumnRead._fields)

    @property
    def groups(self) -> "pd.DataFrame":
        """A row for each group of an equipment list: `rows`, `reading` and `description`."""
        return _frame(self._account.groups, GroupRead._fields)

    @property
    def skipped(self) -> "pd.DataFrame":
        """A row for each row of the table that was not used: `row`, `text` and `reason`."""
        return _frame(sorted(self._account.skipped), RowSkipped._fields)

    def __repr__(self) -> str:
        parts = [summary_of(self)]
        for caption, header, rows in tables_of(self):
            cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
            parts.append(f"{caption}\n{text_table(cells)}")
        if self.doubts or self.model is not None:
            doubts = (f"- {printable(doubt)}" for doubt in self.doubts or ["None"])
            parts.append("\n".join(["Doubts", *doubts]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        doubts = [[doubt] for doubt in self.doubts or ["None"]]
        tables = [(summary_of(self), ["Doubts"], doubts), *tables_of(self)]
        return "".join(html_table(*table, most_rows=None) for table in tables)


def _frame(rows: Sequence[tuple[Any, ...]], titles: Sequence[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=list(titles))


def summary_of(reading: TableReading) -> str:
    """Return what kind of model the table gave, and its unit of time; or why it gave none."""
    if reading.model is None:
        return printable(f"The table is refused: {reading.error}")
    unit = reading.time_unit
    times = f"Times are in {unit}." if unit else "No unit of time is stated."
    if isinstance(reading.model, Chain):
        return printable(f"{repr(reading.model)[1:-1]}. {times}")
    return f"An equipment list of {len(reading.model.units):,} units. {times}"


def tables_of(reading: TableReading) -> list[tuple[str, Sequence[str], Sequence[Sequence[Any]]]]:
    """Return the caption, the header and the rows of each part of a reading that has rows."""
    account = reading._account
    width = len(GroupRead._fields) - (not any(group.description for group in account.groups))
    groups = [group[:width] for group in account.groups]
    tables: list[tuple[str, Sequence[str], Sequence[Sequence[Any]]]] = [
        ("Columns", ("Column", "Title", "Read as", "Unit"), account.columns),
        ("Groups, in series", ("Rows", "Read as", "Description")[:width], groups),
        ("Skipped rows", ("Row", "Text", "Why"), sorted(account.skipped)),
    ]
    return [table for table in tables if table[2]]
