"""The meanings of column titles, and the warning for a column that is not used."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from markovsd._common import time_units
from markovsd._common.errors import ModelError, ModelWarning, listing, quote, warn
from markovsd.formats.tables.grid import narrowed, tidy

Vocabulary: TypeAlias = Mapping[str, str]  # from a title's key to its meaning
AGREEMENT = 0.01  # relative, between a rate and a mean time in one row, which may both be rounded

FAILURE_RATE = (
    "failure rate, failure rates, fail rate, failure, failures, fr, lambda, lam, λ, fit, fpmh, "
    "hazard rate, failure intensity, failure frequency, ausfallrate"
)
REPAIR_RATE = "repair rate, repair rates, repair, repairs, mu, μ, restoration rate, recovery rate"
MTTF = "mttf, mtbf, mean time to failure, mean time between failures, time to failure, mean life"
MAX_TITLE = 200  # characters; a longer cell is a remark, and is slow to match
MTTR = (
    "mttr, mdt, mrt, mean time to repair, mean time to restore, mean time to restoration, "
    "mean time to recovery, time to repair, repair time, mean repair time, mean down time, "
    "down time, restoration time, repair duration"
)

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BEFORE_A_UNIT = re.compile(r"[/,]|[\s_](?:per|in)[\s_]", re.IGNORECASE)
_NOTE = re.compile(
    r"(^|\W)(notes?|remarks?|comments?|descriptions?|desc|sources?|references?|refs?|id|nr|pos|"
    r"index|row|line|labels?|names?|tags?|date|rev|revision|page|drawing|location|area|model|"
    r"manufacturer|vendor|supplier|serial|service|function|event|cause|transition)\W*$"
    r"|^(#|no\.?|item|unnamed: 0|(item|part|serial|tag) (no\.?|number))$"
)
_QUANTITY = re.compile(
    r"rate|time|prob|chance|mt[btf]|mdt|lambda|[λμ%]|freq|durat|interval|delay|coverage|factor|"
    r"availab|reliab|distrib|pfd|hours|\b(mu|fit|p|q|beta)\b"
)
_SETTING = re.compile(r"[-+.,]?[0-9]|(yes|no|true|false|standby|spare|cold|warm|hot)$|n ?\+", re.I)


class Heading(NamedTuple):
    """A column that is understood. Its `unit` is any text that followed the known words."""

    place: int
    title: str
    meaning: str
    unit: str


def key(title: object) -> str:
    """Return a title without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(title)).casefold())


def vocabulary(titles: Mapping[str, str]) -> Vocabulary:
    """Map each title's key to its meaning, given each meaning's titles separated by commas."""
    return {key(title): meaning for meaning, text in titles.items() for title in text.split(",")}


def heading(place: int, cell: Any, words: Vocabulary) -> Heading | None:
    """Return what a title means: known words, then perhaps their symbol, and a unit."""
    if not isinstance(cell, str) or len(cell) > MAX_TITLE:
        return None
    bracketed = [text for text in _BRACKETS.findall(narrowed(cell)) if key(text)]
    plain = _BRACKETS.sub(" ", narrowed(cell)).strip()
    ends = [match.end() for match in re.finditer(r"[^\W_]+", plain)]
    for end in reversed(ends):
        meaning, rest = words.get(key(plain[:end])), plain[end:].rstrip(":.?* ")
        if meaning is None:
            continue
        if symbol := re.match(r"[\s,]*([^\W\d_]+)", rest):
            repeats = words.get(key(symbol[1])) == meaning and not time_units.parsed(symbol[1])
            rest = rest[symbol.end() :] if repeats else rest
        if not rest.strip() or time_units.parsed(rest) or _BEFORE_A_UNIT.match(rest):
            units = [b for b in bracketed if key(b) not in words or time_units.parsed(b)]
            unit = " ".join([*units, rest.strip(" ,_")]).strip()
            implied = plain[:end] if key(plain[:end]) in ("fit", "fpmh") else ""
            return Heading(place, cell, meaning, unit or implied)
    return None


def headings(row: Sequence[Any], words: Vocabulary) -> list[Heading]:
    """Return the titles that are understood."""
    found = (heading(place, cell, words) for place, cell in enumerate(row[:1000]))
    return [column for column in found if column is not None]


def check_single(columns: Sequence[Heading], header: int) -> None:
    """Reject several columns that have the same meaning."""
    if len(columns) > 1:
        titles = listing(column.title for column in columns)
        raise ModelError(f"row {header}: {titles} mean the same; keep one")


def report_unused(place: int, title: Any, cells: Iterable[Any], words: Vocabulary) -> None:
    """Warn of a column that is not used, unless it holds notes."""
    filled = [cell for cell in map(tidy, dict.fromkeys(cells)) if cell not in (None, "-")]
    text = unicodedata.normalize("NFKC", str(title or "")).casefold().replace("_", " ")
    is_index = title is None and place == 0  # as pandas writes its index
    if not filled or is_index or _NOTE.search(text):
        return
    nearest = difflib.get_close_matches(key(text)[:MAX_TITLE], words, n=1, cutoff=0.8)
    of_values = any(not isinstance(cell, str) or _SETTING.match(cell) for cell in filled)
    if nearest or of_values or _QUANTITY.search(text):
        name = quote(title) if title else f"{place + 1}, which has no title,"
        advice = f"did you mean {nearest[0]!r}?" if nearest else "if it is a note, title it so"
        warn(ModelWarning(f"column {name} is not understood, and so not used; {advice}"))


def is_total(cell: Any) -> bool:
    """Return whether a cell is the title of a sum."""
    sums = r"((row|column|col|grand)?(totals?|sums?)|summe|gesamt|\u03c3)"
    return isinstance(cell, str) and (cell == "∑" or bool(re.fullmatch(sums, key(cell))))


def is_remark(first: Any, has_amounts: bool) -> bool:
    """Return whether a row is a total or, judging by its first words, a footnote."""
    footnote = re.match(r"(?i)[*#]|(notes?|sources?|remarks?|comments?)\b", str(first))
    return is_total(first) or (bool(footnote) and not has_amounts)
