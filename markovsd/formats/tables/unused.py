"""Decide whether a column that is not read holds only notes, and warn of it if not."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from markovsd._common import time_units
from markovsd._common.errors import ModelWarning, listing, quote, warn
from markovsd.formats.tables.grid import BLANKS, tidy
from markovsd.formats.tables.headers import Vocabulary, columns_entry
from markovsd.formats.tables.reading import Account, ColumnRead

_NOTE = re.compile(
    r"(^|\W)(notes?|remarks?|comments?|descriptions?|desc|sources?|references?|refs?|id|nr|pos|"
    r"index|row|line|labels?|names?|tags?|date|rev|revision|page|drawing|location|area|model|"
    r"manufacturer|vendor|supplier|serial|(?<!in )service|function|event|cause|transition)\W*$"
    r"|^(#|no\.?|item|unit|unnamed: 0|(item|part|serial|tag) (no\.?|number))$"
)
_COUNT_OR_NUMBER = re.compile(r"(#|no|nr)\.?")  # a row's number, unless a value repeats
_QUANTITY = re.compile(
    r"rate|time|prob|chance|mt[btf]|mdt|lambda|[λμ%]|freq|durat|interval|delay|coverage|factor|"
    r"availab|reliab|distrib|pfd|hours|redund|stand.?by|spar(e|ing)|back.?up|\b(mu|fit|p|q|beta)\b"
)
_DISTRIBUTION = re.compile(
    r"exp(onential)?|weibull|(log.?)?normal|gamma|erlang|uniform|deterministic|fixed", re.IGNORECASE
)
_NUMBER = re.compile(r"[-+.,]?[0-9]|n ?\+", re.IGNORECASE)
# Cells that decide whether a row counts, or how, in the languages that lists most often have
_SETTINGS = {
    "yes or no": r"yes|no|y|n|true|false|x|[✓✔☑]|ja|nein|nee|nei|nej|oui|non|s[ií]|sim|não|tak|"
    r"nie|ano|ne|evet|hayır|да|нет",  # noqa: RUF001
    "voting": r"(\d+ ?(oo|of|out of) ?\d+|\d+ ?[x\u00d7] ?\d+([.,]\d+)? ?%|n ?\+ ?\d|2n)(\W.*)?",
    "duty or standby": r"((cold|warm|hot|installed) )?(stand.?by|spare)|cold|warm|hot|duty.*|d/s|"
    r"lead|lag|assist|back.?up|redundant|parallel|series|reserv[ea]|rezerwa|secours",
    "a status": r"(not )?(in|out of) (service|use|scope|operation)|(in)?active|o(n|ff).?line|"
    r"decommissioned|removed|retired|mothballed|abandoned|deleted|scrapped|obsolete|future|"
    r"planned|(not )?installed|(in|ex)cluded?|running|operating|operational|inak|dlfl",
}


class _Suspicion(NamedTuple):
    """Why a column may be more than a note, and which kind of setting its values read like."""

    reason: str
    kind: str = ""


def report(
    place: int,
    titles: Sequence[Any],
    cells: Collection[Any],
    words: Vocabulary,
    account: Account,
    hint: str = "",
) -> bool:
    """Note a column that is not read, by its whole title and any parts of it.

    Return whether it is taken for notes: it gives no warning, and the user did not set it aside.
    """
    title = titles[0]
    filled = [cell for cell in map(tidy, dict.fromkeys(cells)) if cell not in BLANKS]
    is_index = title is None and place == 0 and len(filled) == len(cells)  # as pandas writes it
    is_set_aside = words.statement_for(place, titles) is not None
    doubt = None if is_index or is_set_aside else _suspicion(title, filled, len(cells), words)
    if filled or title is not None:
        read_as = "not understood" if doubt else "ignored" if is_set_aside else "a note"
        account.columns.append(ColumnRead(place + 1, str(title or ""), read_as, ""))
    if doubt:
        _warn_of(place, title, doubt, words, account, hint)
    return not doubt and not is_set_aside


def _warn_of(
    place: int, title: Any, doubt: _Suspicion, words: Vocabulary, account: Account, hint: str
) -> None:
    """Warn of a column that is not read. Only a slip in spelling gets a guess at its meaning."""
    name, shown = title or place + 1, quote(title) if title else f"{place + 1}, with no title,"
    account.unused_titles.append(name)
    reason, kind = doubt
    if meaning := words.misspelt(str(title)):
        remedy = f"if it is misspelt, give {columns_entry(name, meaning)}"
    elif kind in words.labels.values():
        remedy = f"give {columns_entry(name, kind)} if it says that, or {columns_entry(name, None)}"
    elif kind == "a status":
        remedy = f"delete the rows that do not count, then give {columns_entry(name, None)}"
    else:
        remedy = (
            f"say what it means with {columns_entry(name, '...')}, "
            f"or set it aside with {columns_entry(name, None)}"
        )
    message = f"column {shown} is not understood, and so not used: {reason}; {remedy}"
    warn(ModelWarning(message + hint))


def _suspicion(title: Any, filled: list[Any], length: int, words: Vocabulary) -> _Suspicion | None:
    """Return why a column with these distinct cells may be more than a note."""
    if not filled:
        return None
    text = unicodedata.normalize("NFKC", str(title or "")).casefold().replace("_", " ")
    if _COUNT_OR_NUMBER.fullmatch(text) and len(filled) < length:
        return _Suspicion("it may be a quantity")
    if all(isinstance(cell, str) and len(cell) > 1 and time_units.parsed(cell) for cell in filled):
        return _Suspicion(f"it holds units of time ({listing(filled, 3)})")
    if all(isinstance(cell, str) and _DISTRIBUTION.fullmatch(cell) for cell in filled) and any(
        not cell.casefold().startswith(("exp", "normal", "fixed")) for cell in filled
    ):
        return _Suspicion(f"its values ({listing(filled, 4)}) read like distributions")
    if _NOTE.search(text):
        return None
    for kind, pattern in _SETTINGS.items():
        if any(isinstance(c, str) and re.fullmatch(pattern, c, re.IGNORECASE) for c in filled):
            return _Suspicion(f"its values ({listing(filled, 4)}) read like {kind}", kind)
    if any(not isinstance(cell, str) or _NUMBER.match(cell) for cell in filled):
        return _Suspicion("it holds numbers")
    if _QUANTITY.search(text) or words.misspelt(text):
        return _Suspicion("its title is like that of an input")
    return None
