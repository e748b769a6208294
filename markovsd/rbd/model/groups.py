"""The blocks that hold a list of others, and only combine them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

from markovsd._common import values
from markovsd._common.errors import ModelError, quote
from markovsd.markov.chain import Chain
from markovsd.rbd.model.block import Block, Flows, Gates, Item

DEEPEST = 100  # levels of nesting, which keeps recursion within Python's limit
SHOWN = 6  # members, in a repr


class Composite(Block):
    """A block made of the `blocks` in it."""

    blocks: tuple[Block, ...]
    formula_fields: ClassVar[tuple[str, ...]] = ("blocks",)

    @property
    def members(self) -> tuple[Block, ...]:
        """Its `blocks`."""
        return self.blocks

    def with_members(self, members: Sequence[Block]) -> Self:
        """Return a copy with other `blocks`."""
        return self.rebuild(self.arguments() | {"blocks": members})

    def __hash__(self) -> int:
        if "hash" not in self.memo:  # a fault tree's gates lie on very many paths
            self.memo["hash"] = hash((type(self), self.blocks))
        return cast(int, self.memo["hash"])

    def __eq__(self, other: object) -> bool:
        compared: set[tuple[int, int]] = set()
        pending: list[tuple[Block, Any]] = [(self, other)]
        while pending:
            first, second = pending.pop()
            if first is second or (id(first), id(second)) in compared:
                continue
            if not isinstance(first, Composite):
                if first != second:
                    return False
            elif type(first) is not type(second) or first._settings() != second._settings():
                return False
            compared.add((id(first), id(second)))
            pending += zip(first.members, second.members, strict=True)
        return True

    def _settings(self) -> tuple[Any, ...]:
        """Return all that equal blocks share, but for the members themselves."""
        given = self.arguments().items()
        settings = (item for key, item in given if key not in ("blocks", "block", "name"))
        return len(self.blocks), *settings

    def bound(self, parameters: Mapping[str, float]) -> Self:
        """Substitute the parameters, only once for a block that appears in many places."""
        key = dict(parameters)
        last = self.memo.get("bound") if self.symbols else (key, self)
        if last is None or last[0] != key:
            last = self.memo["bound"] = key, super().bound(parameters)
        return cast(Self, last[1])

    def _check_members(self) -> None:
        if self.depth > DEEPEST:
            raise ModelError(f"blocks nest deeper than {DEEPEST}; put them in one list")
        _ = self.leaves  # raises an error if two different units share a name

    def _check_name(self) -> None:
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise ModelError(f"a group's name must be text, not {quote(self.name)}")

    def outline(self, depth: int = 3) -> str:
        """Return the kind and the members, by name."""
        return f"{type(self).__name__}({self._listed(depth) if depth >= 0 else '...'})"

    def _listed(self, depth: int = 3) -> str:
        names = [  # the error for a member that is not a block shows the outline too
            block.outline(depth - 1) if isinstance(block, Block) else quote(block)
            for block in self.blocks[:SHOWN]
        ]
        if len(self.blocks) > SHOWN:
            names.append(f"... {len(self.blocks)} in all")
        return ", ".join(names)

    def __repr__(self) -> str:
        return self.outline()


def _hint(given: object) -> str:
    if isinstance(given, Chain):
        return "; wrap it in Subsystem(name, chain)"
    return "; unpack the list with *" if isinstance(given, list) else ""


class Group(Composite):
    """A list of blocks, of which `k` must work."""

    k: int

    def _gather(self, blocks: tuple[Any, ...], name: object, k: object = 1) -> None:
        """Check and set the blocks, given one by one or as one list, the name and `k`."""
        listed = len(blocks) == 1 and isinstance(blocks[0], Iterable)
        self._set(blocks=tuple(blocks[0]) if listed and not isinstance(blocks[0], str) else blocks)
        try:
            self._check_blocks()
            self._set(k=values.whole_number(k, "k"), name=name)
            if self.k > len(self.blocks):
                raise ModelError(f"k is {self.k}, but there are only {len(self.blocks)} blocks")
            self._check_name()
        except ModelError as error:
            raise ModelError(f"{self.outline()}: {error}") from None

    def _check_blocks(self) -> None:
        if not self.blocks:
            raise ModelError("a group needs at least one block")
        for block in self.blocks:
            if not isinstance(block, Block):
                raise ModelError(f"{quote(block)} is not a block{_hint(block)}")
        self._check_members()
        seen = set()
        for block in self.blocks:
            if block in seen:
                name = quote(block if block.members else block.name)
                raise ModelError(f"{name} is listed twice; make identical units with copies(n)")
            seen.add(block)

    @property
    def required(self) -> int:
        """How many members must work."""
        return self.k

    @classmethod
    def rebuild(cls, arguments: dict[str, Any]) -> Self:
        """Build the group from its arguments, passing the blocks by position."""
        build: Any = cls
        return build(arguments.pop("blocks"), **arguments)  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        given = self.given_arguments().items()
        settings = (f", {name}={item!r}" for name, item in given if name not in ("blocks", "name"))
        return f"{type(self).__name__}({self._listed()}{''.join(settings)})"


class Redundant(Group):
    """A group that is up while `k` members are, and then delivers their sum."""

    def structure(self, gates: Gates[Item], members: Sequence[Item]) -> Item:
        """Return whether enough members are up."""
        return gates.at_least(self.required, members)

    def delivery(self, flows: Flows[Item], members: Sequence[Item]) -> Item:
        """Return the sum of the members' capacities."""
        return flows.total(self.required, members)

    def constant_output(self, outputs: Sequence[float]) -> float | None:
        """Return the sum of the members' capacities, if all members are needed."""
        output = super().constant_output(outputs)
        if output is None and self.required == len(outputs):
            return sum(outputs) if all(outputs) else 0.0
        return output


@dataclass(frozen=True, repr=False, init=False, eq=False)
class Series(Group):
    """Up while all its blocks are. Its capacity is the least of theirs.

    Parameters
    ----------
    *blocks : blocks, or one list of them
    name : str, optional
        What drawings and reports call it.

    See Also
    --------
    Parallel : Up while any of its blocks is.
    KOutOfN : Up while at least k of its blocks are.

    Notes
    -----
    For independent blocks, the reliability is the product of theirs.

    Examples
    --------
    >>> round(msd.mttf(msd.Series(msd.Unit("link", failure=0.001).copies(4))), 6)
    250.0
    """

    blocks: tuple[Block, ...]
    name: str | None = None

    def __init__(self, *blocks: Block | Iterable[Block], name: str | None = None) -> None:
        self._gather(blocks, name)
        self._set(k=len(self.blocks))

    in_series = True

    def structure(self, gates: Gates[Item], members: Sequence[Item]) -> Item:
        """Return whether every member is up."""
        return gates.at_least(len(members), members)

    def delivery(self, flows: Flows[Item], members: Sequence[Item]) -> Item:
        """Return the smallest of the members' capacities."""
        return flows.least(members)


@dataclass(frozen=True, repr=False, init=False, eq=False)
class Parallel(Redundant):
    """Up while any of its blocks is. Its capacity is the sum of theirs.

    Parameters
    ----------
    *blocks : blocks, or one list of them
    name : str, optional
        What drawings and reports call it.

    See Also
    --------
    KOutOfN : Up while at least k of its blocks are.
    Standby : Running blocks with waiting spares.
    LoadSharing : Blocks that share a load.

    Notes
    -----
    All blocks run: this is active redundancy. For independent blocks that are not repaired, the
    unreliability is the product of theirs.

    Examples
    --------
    >>> round(msd.reliability(msd.Parallel(msd.Unit("fan", reliability=0.9).copies(2))), 6)
    0.99
    """

    blocks: tuple[Block, ...]
    name: str | None = None

    in_parallel = True

    def __init__(self, *blocks: Block | Iterable[Block], name: str | None = None) -> None:
        self._gather(blocks, name)


@dataclass(frozen=True, repr=False, init=False, eq=False)
class KOutOfN(Redundant):
    """Up while at least `k` of its blocks are. Its capacity is then the sum of theirs.

    Parameters
    ----------
    k : int
    *blocks : blocks, or one list of them
    name : str, optional
        What drawings and reports call it.

    See Also
    --------
    Series : Up while all its blocks are.
    Parallel : Up while any of its blocks is.
    Standby : Running blocks with waiting spares.

    Notes
    -----
    Independent blocks, which may differ, are combined by a recurrence over the blocks.

    References
    ----------
    Barlow and Heidtmann (1984), IEEE Trans. Reliab. 33.

    Examples
    --------
    >>> round(msd.reliability(msd.KOutOfN(2, msd.Unit("sensor", reliability=0.9).copies(3))), 6)
    0.972
    """

    k: int
    blocks: tuple[Block, ...]
    name: str | None = None

    def __init__(self, k: int, *blocks: Block | Iterable[Block], name: str | None = None) -> None:
        self._gather(blocks, name, k)

    @classmethod
    def rebuild(cls, arguments: dict[str, Any]) -> Self:
        """Build the group from its arguments, passing `k` first."""
        return cls(arguments["k"], arguments["blocks"], name=arguments.get("name"))

    def __repr__(self) -> str:
        return f"KOutOfN({self.k}, {self._listed()})"
