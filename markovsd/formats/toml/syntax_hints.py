"""Explain common syntax errors in TOML."""

import re

from markovsd._common.errors import ModelError, quote

_TEXT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")  # strings and comments

# What to look for in a line without its strings, and what to say of the match.
_HINTS = (
    (
        r"[\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb]",
        'the curly quote {} must be a straight one, "',
    ),
    (r"[\u2212\u2013]", "the dash {} must be a plain minus, -"),
    (r"\u00a0", "a no-break space must be a plain one"),
    (r"(?<==)\s*[-+]?[0-9][0-9.]*,[0-9][0-9eE+-]*", "{} has a decimal comma; write a point"),
    (r"(?<==)\s*(?:True|False|TRUE|FALSE)\b", "write {} in lower case"),
    (r"(?<==)\s*[-+]?(?:\.[0-9]+|[0-9]+\.(?![0-9]))", "{} needs a digit on each side of its point"),
    (r"""["'].*""", "a quotation mark is left open"),
    (r"^\s*[\w.-]+\s*:", "write = after a key, not a colon"),
    (r"^\s*[\w.-]*[^\x00-\x7f][\w.-]*(?=\s*=)", "put the key {} in quotes"),
    (r"^\s*\w+(?: +\w+)+(?=\s*=)", "put the key {} in quotes"),
)
_VALUE = re.compile(r"(?:[=\[,])\s*([^\s=\[\]{},][^=\[\]{},]*?)\s*(?=[,\]}]|$)")
_PLAIN = re.compile(r"\0+|true|false|[-+]?(?:inf|nan|[0-9][0-9_]*(?:\.[0-9_]+)?(?:[eE][-+]?\d+)?)")


def explained(source: str, error: Exception) -> ModelError:
    """Return the parser's error with its line, and with its cause if that is a usual one."""
    if isinstance(error, RecursionError):
        return ModelError("this is not valid TOML: it nests too deep")
    lines = source.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    message = str(error)[: place.start()] if place else str(error)
    cause = _cause(lines[number - 1][:2000], message) or message
    return ModelError(f"line {number}: this is not valid TOML: {cause}")


def _cause(line: str, message: str) -> str | None:
    """Return the probable cause of an error in a line, given the parser's `message`."""
    if "\\" in line and re.search("(?i)escape|hex", message):
        return "a backslash starts an escape; double it, or put the text in 'single quotes'"
    if message.startswith(("Cannot", "Duplicate")):
        return f"a key or a table is given twice ({message})"
    stripped = _TEXT.sub(lambda text: "" if text[0][0] == "#" else "\0", line)
    for pattern, advice in _HINTS:
        if match := re.search(pattern, stripped):
            return advice.format(match[0].strip())
    is_title = re.fullmatch(r"\s*\[+[^=,]*\]+\s*", stripped) and "declaration" in message
    for value in () if is_title else _VALUE.findall(stripped):
        if "\0" not in value and not _PLAIN.fullmatch(value):
            return f'the bare word {quote(value)} needs quotes: "{value[:60]}"'
    return None
