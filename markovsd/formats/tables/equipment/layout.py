"""Tell the rows of equipment from headings, totals and footnotes, and fill in ditto marks."""

import re
from collections import Counter
from typing import Any

from markovsd._common.errors import ModelError, quote
from markovsd.formats.tables import headers
from markovsd.formats.tables.equipment import cells, titles
from markovsd.formats.tables.grid import BLANKS, Grid, Row, as_name
from markovsd.formats.tables.headers import Heading
from markovsd.formats.tables.reading import Account

_DITTO = re.compile(
    r"-? ?(\"+|''|[“”„〃»″]) ?-?|ditto|dito|do\.|-do-|idem|dto\.?|(same|as) (as )?above|same",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"((system|plant|overall|grand) ?)?(average|avg|mean|overall|totals?|sums?)|"
    r"max(imum)?|min(imum)?|median|target|"
    r".*\bsub.?totals?\b.*|.* total|"
    r"[∑\u03c3]|(zwischen|gesamt)?summe|gesamt|mittelwert|sous.total|moyenne|totale|razem|итого"
)
_HEADING = re.compile(
    r".*(:|\b(sub)?(system|section|area|train|package|plant|stage|equipment)s?( \w{1,3})?)"
    r"|(\d+(\.\d*)*|[A-Z][.)]) .*|[-=*].*|(system|section|area|unit)\b.*|end of .*",
    re.IGNORECASE,
)
_NOTE = re.compile(r":| by |\.$|(\S+\s+){5}")  # a sentence, which is no name
_TAG = re.compile(r"(\d+[-_ ]?)?[A-Za-z]{1,5}[-_./]?\d\S*( ?[A-Z](/[A-Z])*)?")


def style(name: Any) -> str:
    """Return how a name is written: as a tag such as P-101, in capitals, or in words."""
    text = as_name(name)
    return "tag" if _TAG.fullmatch(text) else "capitals" if text.isupper() else "words"


def equipment_rows(
    rows: dict[int, Row], name: Heading, columns: list[Heading], account: Account
) -> dict[int, Row]:
    """Return the rows of equipment, with the cell above in place of each ditto mark."""
    data = [(c.place, c.meaning) for c in columns if c.meaning not in titles.TEXTS]
    without_data = {
        number
        for number, row in rows.items()
        if all(cells.is_blank(row[place], meaning) for place, meaning in data)
    }
    summaries = {number for number, row in rows.items() if _is_summary(row, name)}
    with_data = rows.keys() - without_data - summaries
    names, last = (rows[number][name.place] for number in with_data), max(with_data, default=0)
    styles = Counter(map(style, names) if without_data else ())
    usual = {kind for kind, count in styles.items() if 2 * count >= max(styles.values())}
    kept: dict[int, Row] = {}
    above: Row = []
    for number, row in rows.items():
        if number in summaries:
            account.skip(number, row, "a total or another summary")
        elif number in without_data and _is_text(row, name, usual):
            _skip_heading(number, row, name, usual if number < last else None, account)
        else:
            kept[number] = above = _without_dittos(number, row, above, name)
    return kept


def _is_summary(row: Row, name: Heading) -> bool:
    """Return whether a row calls itself a total: by its name or, if it has none, any other cell."""
    if (text := row[name.place]) in BLANKS:
        texts = (cell.casefold() for cell in row if isinstance(cell, str))
        return any(text.startswith("total") or _is_summary_label(text) for text in texts)
    return isinstance(text, str) and _is_summary_label(text.casefold())


def _is_summary_label(text: str) -> bool:
    return bool(_SUMMARY.fullmatch(text.strip(" :.")))


def _is_text(row: Row, name: Heading, styles: set[str]) -> bool:
    """Return whether a row with no data is a heading or a note, and not a unit that lacks them."""
    first, after = row[name.place], [cell for cell in row[name.place + 1 :] if cell is not None]
    if first is None or headers.is_remark(first, False):
        return True
    has_dashes = any(cell in BLANKS for cell in after)
    return style(first) != "tag" and not has_dashes and (not after or _is_heading(first, styles))


def _is_heading(name: Any, styles: set[str]) -> bool:
    return style(name) not in styles or bool(_HEADING.fullmatch(as_name(name)))


def _skip_heading(
    number: int, row: Row, name: Heading, styles: set[str] | None, account: Account
) -> None:
    """Skip a text. Doubt one written in the `styles` of the names, or with no equipment below."""
    skip_text(number, row, "a heading or a note", account)
    text = as_name(row[name.place] or "")
    is_note = not text or headers.is_remark(text, False) or _NOTE.search(text)
    if not is_note and not _is_heading(text, styles or {style(text)}):
        problem = f"{quote(text)} has no data, and is skipped as a heading"
        account.doubt(number, problem, "fill in its data, or end a heading with a colon")


def skip_text(number: int, row: Row, reason: str, account: Account) -> None:
    """Skip a row of text. It is kept for the checks of what it says."""
    account.skip(number, row, reason)
    account.texts[number] = " | ".join(cell for cell in row if isinstance(cell, str))


def _without_dittos(number: int, row: Row, above: Row, name: Heading) -> Row:
    places = [i for i, c in enumerate(row) if isinstance(c, str) and _DITTO.fullmatch(c)]
    places = [place for place in places if place != name.place]
    if places and not above:
        raise ModelError(f"row {number}: {quote(row[places[0]])} repeats nothing; write it out")
    return [above[i] if i in places else cell for i, cell in enumerate(row)] if places else row


def check_marks(rows: dict[int, Row], columns: list[Heading], grid: Grid, account: Account) -> None:
    """Doubt what a person sees otherwise: hidden or struck rows, and a merged quantity."""
    for numbers, mark in (grid.marks.hidden, "hidden"), (grid.marks.struck, "struck through"):
        for number in sorted(numbers & rows.keys()):
            remedy = f"if what is {mark} does not count, delete it or give it a quantity of 0"
            account.doubt(number, f"the row is {mark}, and is read all the same", remedy)
    for_each_row = {"count", "count_in_series", "stock", "waiting"}
    if not any(column.meaning == "group" for column in columns):
        for_each_row |= {"voting", "role", "running", "needed"}
    counts = {column.place: column.title for column in columns if column.meaning in for_each_row}
    for first, last, left, _ in grid.marks.merged:
        if left in counts and sum(number in rows for number in range(first, last + 1)) > 1:
            problem = f"{quote(counts[left])} is merged down to row {last}, and counts for each row"
            remedy = (
                "give each row its own quantity, and the rows of a group one name under 'Group'"
            )
            account.doubt(first, problem, remedy)
    for number, row in rows.items() if grid.delimiter else ():
        for cell in row:
            if (
                isinstance(cell, str)
                and "\n" in cell
                and _holds_rows(cell, grid.delimiter, len(row))
            ):
                raise ModelError(
                    f"row {number}: a quotation mark runs on into the rows below; "
                    'write a ditto mark as """" or as the word ditto'
                )


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Return whether a cell of several lines is the end of one row and the start of another."""
    has_numbers = re.search(rf"{re.escape(delimiter)} ?\d", cell)
    return bool(has_numbers) and cell.startswith(delimiter) and cell.count(delimiter) >= width - 1
