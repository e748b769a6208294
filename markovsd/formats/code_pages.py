"""Guess the code page of a text that is not Unicode."""

import re
from itertools import islice

WESTERN = "cp1252"
SAMPLE_BYTES, SAMPLE_LINES = 1 << 20, 500

# Western words never have three accents in a row, or two with no plain letter beside them.
_OTHER_SCRIPT = re.compile(
    rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z])[\xc0-\xff][\x80-\xff](?![A-Za-z])"
)
# What the letters of other Latin alphabets become in the Western code page, in places where no
# Western language has that character. A statistical guess fails on the few words of a list.
_MISPLACED = re.compile(
    r"[ðþýÐÞÝŸ]|(?<!m)³[a-z]|[a-ln-z]³|[a-z][¹¿¾¼£¯¥]|[¿£¯¥¾¼][a-z]{2}|[a-z][º¶±][a-z]{2}|[œŒ](?![uiUI])|"
    r"\b[èÈ](?!re\b|me\b)\w|è[aiouyíìá]|è[nkt][ýíáao]|[aiouáí]è\b|ê[bdgkpz]|ñ(?![aeiouáéíóú])|"
    r"[ìù][^\W\d]|[øØ][aiáíé]|æ\b|æ[iw]|õ(?!e)|[áí]\w*[øìè]|ø\w*[áíì]"
)
_ALPHABETS = (
    ("cp1250", "ąćęłńóśźż"),  # Polish
    ("cp1250", "áčďéěíňóřšťúůýž"),  # Czech
    ("cp1254", "çğıöşüâîû"),  # Turkish
    ("cp1250", "áäčďéíĺľňóôŕšťúýž"),  # Slovak
    ("cp1250", "áéíóöőúüű"),  # Hungarian
    ("cp1250", "čćđšž"),  # Croatian and Slovene
    ("cp1250", "ăâîşţ"),  # Romanian
    ("iso8859-2", "ąćęłńóśźż"),
)


def guess(data: bytes) -> str | None:
    """Return the likeliest code page, or None if the text is plainly Western."""
    lines = (line for line in data[:SAMPLE_BYTES].splitlines() if not line.isascii())
    sample = b"\n".join(islice(lines, SAMPLE_LINES))
    western = sample.decode(WESTERN, "replace")
    if not _OTHER_SCRIPT.search(sample) and not _MISPLACED.search(western):
        return None
    is_latin = len(re.findall(rb"[A-Za-z][\x80-\xff]", sample)) >= len(
        re.findall(rb"[\x80-\xff]{3}", sample)
    )
    fitting = [page for page, letters in _ALPHABETS if is_latin and _is_in(sample, page, letters)]
    if fitting:  # Czech ý and Turkish dotless i are the same byte
        is_turkish = "cp1254" in fitting and not re.search(r"[vV]ý|ý(ch|m)\b", western)
        return "cp1254" if is_turkish else fitting[0]
    import chardet

    return chardet.detect(sample)["encoding"] or WESTERN


def _is_in(sample: bytes, code_page: str, letters: str) -> bool:
    """Return whether a text has only these letters beyond ASCII, and signs that lists have."""
    text = sample.decode(code_page, "replace").replace("İ", "i").lower()
    signs = "\N{NO-BREAK SPACE}°µ§€„“”\N{EN DASH}\N{MULTIPLICATION SIGN}"
    return {character for character in text if not character.isascii()} <= {*letters, *signs}
