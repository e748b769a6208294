"""Make users' names unique, and their texts printable."""

from collections.abc import Container


def unused(name: str, taken: Container[object], mark: str = "_") -> str:
    """Return the name, with `mark` appended until it differs from all that are `taken`."""
    while name in taken:
        name += mark
    return name


def printable(text: str, keep: str = "") -> str:
    """Return the text with a space for each control character, but those to `keep`."""
    return "".join(c if c.isprintable() or c in keep else " " for c in text)
