"""Users' names and texts, made safe to show or to add to."""

from collections.abc import Container


def unused(name: str, taken: Container[object], mark: str = "_") -> str:
    """Return the name, with as many marks added as make it differ from those taken."""
    while name in taken:
        name += mark
    return name


def printable(text: str, keep: str = "") -> str:
    """Return the text with a space for each control character, but those to `keep`."""
    return "".join(c if c.isprintable() or c in keep else " " for c in text)
