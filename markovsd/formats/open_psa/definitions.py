"""Gather what a model's files define, following their includes, and look names up."""

import graphlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from markovsd._common.errors import ModelError, ModelWarning, listing, located, quote, unknown, warn
from markovsd.formats import xml_tree
from markovsd.formats.xml_tree import Node

MAX_FILES = 1000
MAX_DEFINITIONS = 100_000
MAX_DEPTH = 100  # components and includes within one another

NOTES = ("label", "attributes")
EVENTS = ("gate", "basic-event", "house-event")
_CONTAINERS = ("opsa-mef", "model-data", "define-fault-tree", "define-component")
# Elements that do not affect the probability of a top event.
_IGNORED = re.compile(
    r"define-(event-tree|initiating-event|consequence|rule|alignment|extern)[\w-]*"
)


@dataclass(frozen=True, eq=False)
class Definition:
    """A gate, an event or a parameter. A member of a common-cause group has the group's `node`."""

    kind: str
    name: str  # with its path if it is private
    node: Node
    scope: str  # the path of the tree or component around it
    file: str  # unless it is the first

    @property
    def place(self) -> str:
        """Its location, for an error message."""
        within = f"{self.file}: " if self.file else ""
        return f"{within}line {self.node.line}, {self.kind.replace('-', ' ')} {quote(self.name)}"

    @property
    def body(self) -> Node | None:
        """Its formula or expression, if it has one."""
        return only_child(self.node)


def only_child(node: Node) -> Node | None:
    """Return the one child that is not a note, if there is any."""
    children = [child for child in node.children if child.tag not in NOTES]
    if children[1:]:
        raise ModelError(f"<{node.tag}> holds one formula or expression, not {len(children)}")
    return children[0] if children else None


class Definitions:
    """All that some files define. Events share one set of names, and parameters have another."""

    def __init__(self, paths: Sequence[Path], encoding: str | None) -> None:
        self.all: list[Definition] = []
        self._known: dict[tuple[bool, str], Definition] = {}  # by name, and by whole path
        self._files: list[Path] = []
        self._encoding, self._ignored = encoding, dict[str, None]()
        for path in paths:
            self._file(path.resolve(), path.resolve().parent, "", False, 0)
        if self._ignored:
            warn(ModelWarning(f"only fault trees are read, not {listing(self._ignored)}"))

    def find(self, reference: Node, scope: str) -> Definition:
        """Return what a reference names: in its own scope if that has it, or else anywhere."""
        name, is_parameter = reference.needs("name"), reference.tag == "parameter"
        kind = reference.attributes.get("type", reference.tag)
        for spelled in f"{scope}.{name}", name:
            found = self._known.get((is_parameter, spelled))
            if found and kind in ("event", found.kind):
                return found
        candidates = (known.name for known in self.all if kind in ("event", known.kind))
        raise unknown(kind.replace("-", " "), name, candidates)

    def _file(self, path: Path, folder: Path, scope: str, private: bool, depth: int) -> None:
        """Read a file, unless it has been read."""
        if path in self._files:
            return
        if len(self._files) == MAX_FILES:
            raise ModelError(f"the model has over {MAX_FILES:,} files")
        place: AbstractContextManager[None] = located(path.name) if self._files else nullcontext()
        self._files.append(path)
        with place:
            top = xml_tree.read(path, None if depth else "opsa-mef", self._encoding)
            self._element(top, path, folder, scope, private, depth + 1)

    def _element(
        self, node: Node, path: Path, folder: Path, scope: str, private: bool, depth: int
    ) -> None:
        """Read one element and all its descendants."""
        if depth > MAX_DEPTH:
            message = f"components and includes nest deeper than {MAX_DEPTH}"
            raise ModelError(f"line {node.line}: {message}")
        kind = node.tag.removeprefix("define-")
        private = node.attributes.get("role", "private" if private else "") == "private"
        if node.tag in _CONTAINERS:
            inner = f"{scope}.{node.needs('name')}".lstrip(".") if kind != node.tag else scope
            for child in node.children:
                self._element(child, path, folder, inner, private, depth + 1)
        elif kind != node.tag and kind in (*EVENTS, "parameter"):
            self._define(kind, node.needs("name"), node, path, scope, private)
        elif node.tag == "define-CCF-group":
            for name in members(node):
                self._define("basic-event", name, node, path, scope, private)
        elif node.tag.rpartition(":")[2] == "include":
            self._file(_included(node, path, folder), folder, scope, private, depth)
        elif _IGNORED.fullmatch(node.tag):
            self._ignored[node.tag] = None
        elif node.tag not in NOTES:
            raise ModelError(f"line {node.line}: <{node.tag}> cannot be read")

    def _define(
        self, kind: str, name: str, node: Node, path: Path, scope: str, private: bool
    ) -> None:
        whole = f"{scope}.{name}".lstrip(".")
        file = "" if path == self._files[0] else path.name
        definition = Definition(kind, whole if private else name, node, scope, file)
        for spelled in {whole, definition.name}:
            earlier = self._known.setdefault((kind == "parameter", spelled), definition)
            if earlier is not definition:
                message = f"{quote(name)} is defined already: {earlier.place}"
                raise ModelError(f"line {node.line}: {message}")
        self.all.append(definition)
        if len(self.all) > MAX_DEFINITIONS:
            limit = f"{MAX_DEFINITIONS:,} gates, events and parameters"
            raise ModelError(f"the model has over {limit}")


def members(group: Node) -> list[str]:
    """Return the names in a common-cause group."""
    return [member.needs("name") for listed in group.all("members") for member in listed.children]


def _included(node: Node, path: Path, folder: Path) -> Path:
    """Return the file that an include names, which must lie within the model's folder."""
    link = node.attributes.get("href") or node.needs("file")
    pointer = re.sub(r"\s|^xpointer\(|\)$", "", node.attributes.get("xpointer", ""))
    if pointer not in ("", "/opsa-mef/*", "/*/*") or node.attributes.get("parse", "xml") != "xml":
        raise ModelError(f"line {node.line}: only a whole file of definitions can be included")
    file = (path.parent / link.replace("\\", "/")).resolve()
    if ":" in link or not file.is_relative_to(folder):
        raise ModelError(
            f"line {node.line}: {quote(link)} is outside the model's folder, and is not followed; "
            "to read it, list it among the paths"
        )
    if not file.is_file():
        raise ModelError(f"line {node.line}: there is no file {quote(link)}")
    return file


def in_order(
    last: Definition, needs: Callable[[Definition], list[Definition]]
) -> Iterator[Definition]:
    """Yield a definition after all its dependencies, with no limit on their depth."""
    graph, pending = dict[Definition, list[Definition]](), [last]
    while pending:
        if (definition := pending.pop()) not in graph:
            graph[definition] = needs(definition)
            pending += graph[definition]
    try:
        return iter(list(graphlib.TopologicalSorter(graph).static_order()))
    except graphlib.CycleError as error:
        loop = error.args[1][::-1]
        names = " -> ".join(quote(member.name) for member in loop[:8])
        raise ModelError(f"{loop[0].place}: it depends on itself: {names}") from None
