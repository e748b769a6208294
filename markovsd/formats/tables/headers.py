"""The meanings of column titles: the usual ones, and those that the user states."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

from markovsd._common import time_units, values
from markovsd._common.errors import ModelError, listing, quote, unknown
from markovsd.formats.tables.grid import narrowed

AGREEMENT = 0.01  # relative, between a rate and a mean time in one row, which may both be rounded
MAX_TITLE = 200  # characters; a longer cell is a remark, and is slow to match
MAX_TITLES = 1000  # columns whose titles are read
SHORTEST_MISSPELT = 5  # letters; shorter words are abbreviations, which one letter changes
IGNORED = "ignored"  # the meaning of a column that the user sets aside

FAILURE_RATE = (
    "failure rate, failure rates, fail rate, failure, failures, fr, lambda, lam, λ, fit, fpmh, "
    "hazard rate, failure intensity, failure frequency, ausfallrate"
)
REPAIR_RATE = "repair rate, repair rates, repair, repairs, mu, μ, restoration rate, recovery rate"
MTTF = "mtbf, mttf, mean time to failure, mean time between failures, time to failure, mean life"
MTTR = (
    "mttr, mdt, mrt, mean time to repair, mean time to restore, mean time to restoration, "
    "mean time to recovery, time to repair, repair time, mean repair time, mean down time, "
    "down time, restoration time, repair duration"
)

BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_FOR_EACH = ("each", "perunit", "peritem")  # as all data of a row are
_BEFORE_A_UNIT = re.compile(r"[/,]|[\s_](?:per|in)[\s_]", re.IGNORECASE)


class Rank(IntEnum):
    """How sure a title's meaning is. Of two columns with one meaning, the surer one is read."""

    STATED = 0  # by the user, in columns=
    USUAL = 1
    FALLBACK = 2


class Heading(NamedTuple):
    """A column that is understood. Its `unit` is any text that followed the known words."""

    place: int
    title: str
    meaning: str
    unit: str
    rank: Rank = Rank.USUAL


def key(title: object) -> str:
    """Return a title without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(title)).casefold())


@dataclass(frozen=True)
class Vocabulary:
    """The titles of one kind of table."""

    known: Mapping[str, tuple[str, Rank]]  # by a title's key
    spellings: tuple[str, ...]
    labels: Mapping[str, str]  # what each meaning is called in messages
    stated: Mapping[Any, str | None] = field(default_factory=dict)  # the argument columns=

    @classmethod
    def of(cls, usual: Mapping[str, str], fallback: Mapping[str, str] | None = None) -> Self:
        """Build it from each meaning's titles, separated by commas. The first is its label."""
        known, spellings, labels = dict[str, tuple[str, Rank]](), [], dict[str, str]()
        for titles, rank in (usual, Rank.USUAL), (fallback or {}, Rank.FALLBACK):
            for meaning, text in titles.items():
                spellings += (listed := text.split(", "))
                known |= {key(title): (meaning, rank) for title in listed}
                labels.setdefault(meaning, listed[0])
        return cls(known, tuple(spellings), labels)

    def stating(self, columns: Mapping[Any, str | None]) -> Self:
        """Return the vocabulary with the user's own titles."""
        return replace(self, stated=columns)

    def meaning(self, title: object) -> str | None:
        """Return the meaning of a title that has no unit."""
        return self.known.get(key(title), (None,))[0]

    def statement_for(self, place: int, titles: Iterable[Any]) -> Any:
        """Return the key of columns= that names a column, by a title or by its number."""
        if not self.stated:
            return None
        by_form = {_plain(name): name for name in self.stated}
        texts = [str(title) for title in titles if title is not None]
        forms = [*texts, *(BRACKETS.sub(" ", text) for text in texts), place + 1]
        return next((by_form[form] for form in map(_plain, forms) if form in by_form), None)

    def check_stated(self, titles: Sequence[tuple[int, Sequence[Any]]]) -> None:
        """Reject an entry of columns= with no meaning, or for none of these places and titles."""
        used = {self.statement_for(place, forms): forms for place, forms in titles}
        for name, meaning in self.stated.items():
            if name not in used:
                error = unknown(
                    "title", name, (title for _, forms in titles for title in forms if title)
                )
                raise ModelError(f"columns=: {error}")
            if (
                meaning is not None
                and stated_heading(0, str(used[name][0]), meaning, self).meaning == IGNORED
            ):
                labels = ", ".join(self.labels.values())
                raise ModelError(f"columns=: {quote(meaning)} is not None or one of {labels}")

    def misspelt(self, title: str) -> str | None:
        """Return the known title from which a title differs by one slip in one long word."""
        words = re.findall(r"[^\W_]+", BRACKETS.sub(" ", title[:MAX_TITLE]).casefold())
        for spelling in self.spellings:
            if len(known := spelling.split()) == len(words):
                pairs = [pair for pair in zip(words, known, strict=True) if pair[0] != pair[1]]
                if len(pairs) == 1 and _is_slip(*pairs[0]):
                    return spelling
        return None


def _plain(title: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(title)).casefold().split())


def _is_slip(typed: str, word: str) -> bool:
    """Return whether a letter was dropped, doubled, or swapped with the next."""
    slips = set()
    for place, letter in enumerate(word):
        before, after = word[:place], word[place + 1 :]
        slips |= {before + after, before + 2 * letter + after}
        slips.add(before + after[:1] + letter + after[1:])
    return len(word) >= SHORTEST_MISSPELT and typed in slips


def checked_columns(given: object) -> dict[Any, str | None]:
    """Check the argument ``columns``."""
    columns = values.mapping(given, "columns")
    for title, meaning in columns.items():
        if meaning is not None and not isinstance(meaning, str):
            raise ModelError(f"columns=: give {quote(title)} text or None, not {quote(meaning)}")
    return columns


def columns_entry(title: object, meaning: str | None) -> str:
    """Return the argument that gives a column a meaning, as the user would type it."""
    return f"columns={{{title!r}: {meaning!r}}}"


def heading(place: int, cell: Any, words: Vocabulary) -> Heading | None:
    """Return what a title means, by the user's statement or else by its words."""
    if (name := words.statement_for(place, [cell])) is not None:
        return stated_heading(place, str(cell or place + 1), words.stated[name], words)
    return _by_known_words(place, cell, words)


def stated_heading(place: int, title: str, meaning: str | None, words: Vocabulary) -> Heading:
    """Return a column with the meaning that the user gave. A unit given with it comes first."""
    if meaning and time_units.parsed(meaning) and BRACKETS.fullmatch(meaning):  # only a unit
        own = _by_known_words(place, BRACKETS.sub("", title), words)
        meaning = own and f"{words.labels[own.meaning]} {meaning}"
    found = _by_known_words(place, meaning, words)
    if found is None:
        return Heading(place, title, IGNORED, "", Rank.STATED)
    return Heading(place, title, found.meaning, found.unit or _unit_in(title), Rank.STATED)


def _unit_in(title: str) -> str:
    """Return the unit in a title of unknown words: its brackets, or its last words."""
    if bracketed := BRACKETS.findall(narrowed(title)):
        return next(filter(time_units.parsed, bracketed), " ".join(bracketed))
    tails = [
        title[word.start() :] for word in re.finditer(r"\d+|[^\W\d_]+|[/%]", title[:MAX_TITLE])
    ]
    scales = (tail for tail in tails if re.match(r"\d{3}|10\W", tail))  # as in 1000 Stunden
    return next((tail for tail in tails[1:] if time_units.parsed(tail)), next(scales, ""))


def _by_known_words(place: int, cell: Any, words: Vocabulary) -> Heading | None:
    """Read a title as known words, then perhaps their symbol, and a unit."""
    if not isinstance(cell, str) or len(cell) > MAX_TITLE:
        return None
    bracketed = [text for text in BRACKETS.findall(narrowed(cell)) if key(text) or "%" in text]
    bracketed = [text for text in bracketed if key(text) not in _FOR_EACH]
    plain = BRACKETS.sub(" ", narrowed(cell)).strip()
    for text in bracketed:  # as in Qty (required)
        if key(text) and not time_units.parsed(text) and words.meaning(f"{plain} {text}"):
            plain, bracketed = f"{plain} {text}", [other for other in bracketed if other != text]
    ends = [match.end() for match in re.finditer(r"[^\W_]+", plain)]
    for end in reversed(ends):
        if key(plain[:end]) not in words.known:
            continue
        (meaning, rank), rest = (
            words.known[key(plain[:end])],
            plain[end:].strip(".").rstrip(":.?* "),
        )
        if symbol := re.match(r"[\s,]*([^\W\d_]+)", rest):
            repeats = words.meaning(symbol[1]) == meaning and not time_units.parsed(symbol[1])
            rest = rest[symbol.end() :] if repeats else rest
        if rest.strip() in ("", "%") or time_units.parsed(rest) or _BEFORE_A_UNIT.match(rest):
            units = [b for b in bracketed if not words.meaning(b) or time_units.parsed(b)]
            unit = " ".join([*units, rest.strip(" ,_")]).strip()
            implied = plain[:end] if key(plain[:end]) in ("fit", "fpmh") else ""
            return Heading(place, cell, meaning, unit or implied, rank)
    return None


def headings(row: Sequence[Any], words: Vocabulary) -> list[Heading]:
    """Return the titles that are understood, and not set aside."""
    found = (heading(place, cell, words) for place, cell in enumerate(row[:MAX_TITLES]))
    return [column for column in found if column and column.meaning != IGNORED]


def check_single(columns: Sequence[Heading], header: int) -> None:
    """Reject several columns that have the same meaning."""
    if len(columns) > 1:
        titles, last = listing(column.title for column in columns), columns[-1]
        name = last.place + 1 if last.title == columns[0].title else last.title
        remedy = f"set one aside, as with {columns_entry(name, None)}"
        raise ModelError(f"row {header}: {titles} mean the same; {remedy}")


def is_total(cell: Any) -> bool:
    """Return whether a cell is the title of a sum."""
    sums = r"((row|column|col|grand)?(totals?|sums?)|summe|gesamt|\u03c3)"
    return isinstance(cell, str) and (cell == "∑" or bool(re.fullmatch(sums, key(cell))))


def is_remark(first: Any, has_amounts: bool) -> bool:
    """Return whether a row is a total or, judging by its first words, a footnote."""
    footnote = re.match(r"(?i)[*#]|(notes?|sources?|remarks?|comments?)\b", str(first))
    return is_total(first) or (bool(footnote) and not has_amounts)
