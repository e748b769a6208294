"""Read XML as plain data. No entity is expanded, no link followed, and no prefix checked."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from markovsd._common.errors import ModelError, quote
from markovsd.formats import disk

MAX_BYTES = 100 << 20  # bytes
MAX_DEPTH = 200  # of nested elements, well within Python's recursion limit


@dataclass(slots=True)
class Node:
    """An element, with the line on which it starts."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Node"] = field(default_factory=list)

    def all(self, *tags: str) -> list["Node"]:
        """Return the children that have one of these tags."""
        return [child for child in self.children if child.tag in tags]

    def one(self, tag: str) -> "Node | None":
        """Return the child with a tag, of which there may not be two."""
        found = self.all(tag)
        if found[1:]:
            raise ModelError(f"<{tag}> is given a second time on line {found[1].line}")
        return found[0] if found else None

    def walk(self) -> Iterator["Node"]:
        """Yield the element and all within it."""
        yield self
        for child in self.children:
            yield from child.walk()

    def needs(self, attribute: str) -> str:
        """Return an attribute that must be there."""
        if not self.attributes.get(attribute, "").strip():
            raise ModelError(f"<{self.tag}> on line {self.line} has no {attribute}")
        return self.attributes[attribute]


def read(path: Path, root: str | None, encoding: str | None = None) -> Node:
    """Return the top element of a file. If `root` is given, that must be its tag."""
    start = disk.read_bytes(path, MAX_BYTES)[:200]
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start)
    hint = declared[1].decode() if declared else None
    top = _parsed(disk.read_text(path, MAX_BYTES, encoding, hint))
    if root is not None and top.tag != root:
        raise ModelError(f"the top element is {quote(top.tag)}, not {root!r}")
    return top


def _parsed(text: str) -> Node:
    parser, stack = expat.ParserCreate(), [Node("", {}, 0)]
    skipped = text[: len(text) - len(text.lstrip())].count("\n")

    def opened(tag: str, attributes: dict[str, str]) -> None:
        node = Node(tag, attributes, parser.CurrentLineNumber + skipped)
        if len(stack) > MAX_DEPTH:
            raise ModelError(f"line {node.line}: the elements nest deeper than {MAX_DEPTH}")
        stack[-1].children.append(node)
        stack.append(node)

    def read_text(part: str) -> None:
        if stack[-1].text or not part.isspace():
            stack[-1].text += part

    def refuse(name: str, *_: object) -> None:
        line = parser.CurrentLineNumber + skipped
        raise ModelError(f"line {line}: the entity {quote(name)} is not read; write its text out")

    def check_type(_: str, system: str | None, *rest: object) -> None:
        if system:  # expat would then drop unknown entities from attributes in silence
            for name in re.findall(r"&(?!(?:lt|gt|amp|quot|apos);)([\w.:-]+);", text)[:1]:
                refuse(name)

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = opened, lambda _: stack.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = read_text, check_type
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise ModelError(f"line {error.lineno + skipped}: this is not valid XML: {cause}") from None
    return stack[0].children[0]
