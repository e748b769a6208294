"""Users' names as the plain identifiers that other programs need."""

import re
import unicodedata
from collections.abc import Callable

from markovsd._common.text.notation import greek_name


class Identifiers:
    """Allocates ASCII names that differ from one another in more than case."""

    def __init__(self, is_reserved: Callable[[str], object]) -> None:
        self._is_reserved = is_reserved
        self._taken: set[str] = set()

    def new(self, name: object, prefix: str) -> str:
        """Return the name unchanged if that is safe, or else a similar one."""
        spelled = "".join(map(_transliterated, unicodedata.normalize("NFKD", str(name))))
        plain = "_".join(re.findall("[A-Za-z0-9]+", spelled))[:80].rstrip("_")
        if not plain[:1].isalpha() or self._is_reserved(plain.lower()):
            plain = f"{prefix}_{plain}".rstrip("_")
        unique, count = plain, 1
        while unique.lower() in self._taken:
            count += 1
            unique = f"{plain}_{count}"
        self._taken.add(unique.lower())
        return unique


def _transliterated(character: str) -> str:
    if unicodedata.name(character, "").startswith("GREEK"):
        return greek_name(character)
    return "" if unicodedata.combining(character) else character
