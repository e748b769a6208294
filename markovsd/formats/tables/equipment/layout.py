"""Tell the rows of equipment from headings, totals and footnotes, and fill in ditto marks."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from markovsd._common.errors import ModelError, quote
from markovsd.formats.tables import headers
from markovsd.formats.tables.equipment import cells, titles
from markovsd.formats.tables.grid import BLANKS, Grid, Row, as_name
from markovsd.formats.tables.headers import Heading
from markovsd.formats.tables.reading import Account

SHORTEST_SENTENCE = 6  # words; a longer text with no data is a note, and no name

_DITTO = re.compile(
    r"-? ?(\"+|''|[“”„〃»″]) ?-?|ditto|dito|do\.|-do-|idem|dto\.?|(same|as) (as )?above|same",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"((system|plant|overall|grand) ?)?(average|avg|mean|overall|totals?|sums?)|"
    r".*\bsub.?totals?\b.*|.* total|"
    r"[∑\u03c3]|(zwischen|gesamt)?summe|gesamt|mittelwert|sous.total|moyenne|totale|razem|итого"
)
_HEADING = re.compile(
    r".*(:|\b(sub)?(system|section|area|train|package|plant|stage|equipment)s?( \w{1,3})?)"
    r"|(\d+(\.\d*)*|[A-Z][.)]) .*|[-=*].*|(system|section|area|unit)\b.*|end of .*",
    re.IGNORECASE,
)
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
    names = (rows[number][name.place] for number in rows.keys() - without_data - summaries)
    styles = Counter(map(style, names) if without_data else ())
    usual = {kind for kind, count in styles.items() if 2 * count >= max(styles.values())}
    kept: dict[int, Row] = {}
    above: Row = []
    for number, row in rows.items():
        if number in summaries:
            account.skip(number, row, "a total or an average")
        elif number not in without_data or not _skip_heading(number, row, name, usual, account):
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


def _skip_heading(number: int, row: Row, name: Heading, styles: set[str], account: Account) -> bool:
    """Skip a row with no data, unless it looks like equipment whose data are missing."""
    first = row[name.place]
    if first is None or headers.is_remark(first, False):
        skip_text(number, row, "a heading or a note", account)
        return True
    texts = [cell for cell in row[name.place + 1 :] if cell is not None]
    is_heading = style(first) not in styles or bool(_HEADING.fullmatch(as_name(first)))
    if style(first) == "tag" or (texts and not is_heading):
        return False
    skip_text(number, row, "a heading or a note", account)
    if not is_heading and len(as_name(first).split()) < SHORTEST_SENTENCE:
        problem = f"{quote(first)} has no data, and is skipped as a heading"
        account.doubt(number, problem, "fill in its data, or end a heading with a colon")
    return True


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


def check_marks(
    rows: dict[int, Row], columns: Iterable[Heading], grid: Grid, account: Account
) -> None:
    """Doubt what a person sees otherwise: hidden or struck rows, and a merged quantity."""
    for numbers, mark in (grid.marks.hidden, "hidden"), (grid.marks.struck, "struck through"):
        for number in sorted(numbers & rows.keys()):
            remedy = f"if what is {mark} does not count, delete it or give it a quantity of 0"
            account.doubt(number, f"the row is {mark}, and is read all the same", remedy)
    counts = {c.place: c.title for c in columns if c.meaning in ("count", "stock", "waiting")}
    for first, last, left, _ in grid.marks.merged:
        if left in counts and sum(number in rows for number in range(first, last + 1)) > 1:
            problem = f"{quote(counts[left])} is merged down to row {last}, and counts for each row"
            account.doubt(first, problem, "unmerge it, and give each row its own quantity")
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
