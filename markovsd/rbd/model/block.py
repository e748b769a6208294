"""The base class of all blocks, and the look-up of a block's kind in a table of handlers."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, cast

from markovsd._common import values
from markovsd._common.errors import ModelError, listing, quote
from markovsd._common.model import Model
from markovsd._common.text.display import html_table
from markovsd.distributions.standard_form import TimeDistribution

# A `Unit`. It is a subclass of `Block`, so importing it here would be a cycle.
AnyUnit = Any
MOST_COPIES = 100_000  # of units; more is almost surely a typing error

Item = TypeVar("Item")
BlockKind = TypeVar("BlockKind", bound="Block")


class Wiring(NamedTuple):
    """The graph of a network, by node number. Each node and edge has a block's number, or None."""

    names: tuple[Hashable, ...]
    nodes: tuple[int | None, ...]
    edges: tuple[tuple[int, int, int | None], ...]
    directed: bool
    source: int
    sink: int

    @property
    def arcs(self) -> list[tuple[int, int, int | None]]:
        """The edges, in each direction in which they conduct."""
        back = [] if self.directed else [(head, tail, block) for tail, head, block in self.edges]
        return [*self.edges, *back]


class Gates(Protocol[Item]):
    """The operations of a structure function: on decision diagrams, or on arrays of states."""

    def at_least(self, k: int, inputs: Sequence[Item]) -> Item:
        """Return what is true where `k` or more of the inputs are."""

    def connected(self, wiring: Wiring, inputs: Sequence[Item]) -> Item:
        """Return what is true where a path of true inputs leads from the source to the sink."""


class Flows(Protocol[Item]):
    """The operations of a rule for capacity."""

    def least(self, inputs: Sequence[Item]) -> Item:
        """Return the smallest input."""

    def total(self, k: int, inputs: Sequence[Item]) -> Item:
        """Return the sum of the inputs where `k` or more are positive, and elsewhere zero."""

    def maximum_flow(self, wiring: Wiring, inputs: Sequence[Item]) -> Item:
        """Return the most that can pass from the source to the sink."""


class Block(Model):
    """A part of a block diagram: the base of `Unit`, `Series` and the rest, for annotations.

    See Also
    --------
    Unit : One component.
    Series : Up while all its blocks are.
    System : A block diagram with its shared resources.

    Notes
    -----
    For contributors. A kind of block defines its `members`, its `structure` function, its rule for
    capacity (`delivery`), and the state that it adds: `has_state` and `own_units`. All else is
    derived from those. Each evaluation, the drawing and TOML look the kind up with `handler`.

    Examples
    --------
    >>> def doubled(block: msd.Block) -> msd.Block:
    ...     return msd.Parallel(block.copies(2))
    >>> doubled(msd.Unit("fan", failure=0.01))
    Parallel(fan1, fan2)
    """

    in_series: ClassVar[bool] = False  # it needs every member, and delivers the least of them
    in_parallel: ClassVar[bool] = False  # it needs any one member, and all members run
    is_standby: ClassVar[bool] = False  # its members may wait as spares
    has_state: ClassVar[bool] = False  # how a member ages depends on the others

    if TYPE_CHECKING:

        @property
        def name(self) -> str | None:
            """The block's name. A group's name is only a title, and may be left out."""

    else:
        name = None

    @property
    def members(self) -> tuple["Block", ...]:
        """The blocks directly inside."""
        return ()

    def with_members(self, members: Sequence["Block"]) -> Self:
        """Return a block of this kind with other members."""
        return self

    def structure(self, gates: Gates[Item], members: Sequence[Item]) -> Item:
        """Return whether the block is up, given whether each member is."""
        raise ModelError(f"{type(self).__name__} is a kind of block with no structure function")

    def delivery(self, flows: Flows[Item], members: Sequence[Item]) -> Item:
        """Return the block's capacity, given that of each member."""
        raise ModelError(f"{type(self).__name__} is a kind of block with no rule for capacity")

    def constant_output(self, outputs: Sequence[float]) -> float | None:
        """Return the capacity whenever the block is up, given each member's; None if it varies."""
        decided = self.in_series or len(outputs) == 1 or min(outputs) == math.inf
        return min(outputs) if decided else None

    @property
    def required(self) -> int:
        """The least number of members that must work."""
        return 1

    @property
    def spares(self) -> tuple["Block", ...]:
        """The members that wait at time zero."""
        return ()

    @property
    def own_units(self) -> tuple[AnyUnit, ...]:
        """The units of the block itself, without its members': a unit, or a switch."""
        return ()

    @property
    def own_times(self) -> tuple[TimeDistribution, ...]:
        """The distributions of the block's timers: a delay, a ride-through or an overhaul."""
        return ()

    @property
    def may_strengthen(self) -> bool:
        """Whether a failure in the block itself can raise its capacity."""
        return False

    @property
    def units(self) -> dict[str, "Leaf"]:
        """The units and subsystems inside, by name, in the order listed."""
        return dict(self.leaves)

    def copies(self, n: int | Iterable[str], *, separator: str = "") -> list[Self]:
        """Return identical blocks, whose units' names end in 1, 2, ... n, or in given endings.

        Examples
        --------
        >>> [pump.name for pump in msd.Unit("pump", failure=0.01).copies(3)]
        ['pump1', 'pump2', 'pump3']
        >>> pumps = msd.Unit("P-101", failure=0.01).copies(["A", "B"], separator="/")
        >>> [pump.name for pump in pumps]
        ['P-101/A', 'P-101/B']
        """
        if not isinstance(separator, str):
            raise ModelError(f"separator must be text, not {quote(separator)}")
        given = list(n) if isinstance(n, Iterable) and not isinstance(n, str) else None
        count = values.whole_number(n if given is None else len(given), "the number of copies")
        if count * len(self.leaves) > MOST_COPIES:
            raise ModelError(f"{count:,} copies would make over {MOST_COPIES:,} units")
        endings = list(map(str, given or range(1, count + 1)))
        if len(set(endings)) < count:
            raise ModelError(f"the copies' endings must differ, but they are {listing(endings)}")
        plain = {f"{name}{separator}{ending}" for name in self.leaves for ending in endings}
        if len(plain) < count * len(self.leaves):  # pump1 + 11 is pump11 + 1
            separator += "_"
        return [self._renamed(separator + ending) for ending in endings]

    def _renamed(self, suffix: str) -> Self:
        def renamed(block: Block, members: list[Block]) -> Any:
            copy = block.with_members(members)
            return copy if copy.name is None else copy.replace(name=copy.name + suffix)

        return cast(Self, self.folded(renamed))

    def map_leaves(self, change: Callable[["Leaf"], "Block"]) -> Any:
        """Return a copy with each leaf changed."""
        return self.folded(lambda b, new: change(b) if isinstance(b, Leaf) else b.with_members(new))

    def map_units(self, change: Callable[[AnyUnit], "Block"]) -> Any:
        """Return a copy with each `Unit` changed. Subsystems and switches stay as they are."""
        return self.map_leaves(lambda leaf: change(*leaf.own_units) if leaf.own_units else leaf)

    def blocks_of_kind(self, kind: type[BlockKind]) -> list[BlockKind]:
        """Return the distinct blocks of one kind, among this block and those inside it."""
        return list(dict.fromkeys(block for block in self.walk() if isinstance(block, kind)))

    def folded(
        self,
        combine: Callable[["Block", list[Item]], Item],
        stops: Callable[["Block"], bool] = lambda _: False,
    ) -> Item:
        """Combine results from the leaves upwards. A repeated block is evaluated only once.

        A block for which `stops` is true is treated as a leaf.
        """
        found: dict[int, Item] = {}

        def visit(block: Block) -> Item:
            if id(block) not in found:
                members = [] if stops(block) else [visit(member) for member in block.members]
                found[id(block)] = combine(block, members)
            return found[id(block)]

        return visit(self)

    def walk(self) -> Iterator["Block"]:
        """Yield the block and all inside it, the outer first. A group met again is not entered."""
        entered, pending = set(), [self]
        while pending:
            yield (block := pending.pop())
            if block.members and id(block) not in entered:
                entered.add(id(block))
                pending += reversed(block.members)

    @cached_property
    def leaves(self) -> Mapping[str, "Leaf"]:
        """The same as `units`, but cached. Two different units with one name are an error."""
        leaves: dict[str, Leaf] = {}
        for member in self.members:
            inside = member.leaves
            for name in leaves.keys() & inside.keys():
                if leaves[name] is not inside[name] and leaves[name] != inside[name]:
                    raise ModelError(
                        f"two different units are called {quote(name)}; a name is one physical "
                        "unit, so rename one, or make identical units with copies(n)"
                    )
            leaves.update(inside)
        return leaves

    @cached_property
    def uses(self) -> Counter[str]:
        """How often each name appears."""
        uses: Counter[str] = Counter()
        for member in self.members:
            uses.update(member.uses)
        return uses

    @cached_property
    def all_units(self) -> tuple[AnyUnit, ...]:
        """Every unit and switch inside, once."""
        owners = dict.fromkeys(block for block in self.walk() if block.own_units)
        return tuple(unit for block in owners for unit in block.own_units)

    @cached_property
    def has_initial_failures(self) -> bool:
        """Whether any unit may have failed at time zero."""
        return any(unit.initial_failure_probability for unit in self.all_units)

    @cached_property
    def in_standby(self) -> frozenset[str]:
        """The names of the leaves that lie in a standby group."""
        if self.is_standby:
            return frozenset(self.leaves)
        return frozenset[str]().union(*(member.in_standby for member in self.members))

    @cached_property
    def is_static(self) -> bool:
        """Whether all leaves are units that age independently and stay failed."""
        return not self.has_state and all(member.is_static for member in self.members)

    @cached_property
    def recovers(self) -> bool:
        """Whether anything inside can return to a better state, as by a repair."""
        return any(block.recovers for block in (*self.members, *self.own_units))

    def outline(self, depth: int = 3) -> str:
        """Return a short description of the block, down to some depth."""
        return quote(self)

    @property
    def title(self) -> str:
        """Its name, or else its outline."""
        return self.name or self.outline(1)

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """A cache of costly results, which is neither compared nor pickled."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name != "memo"}

    @cached_property
    def depth(self) -> int:
        """How deep its blocks nest."""
        return 1 + max((member.depth for member in self.members), default=0)

    @cached_property
    def structural_key(self) -> tuple[Any, ...]:
        """What identical blocks have in common: everything but their names and costs."""
        ignored = ("name", "cost", "blocks", "block")
        settings = [item for name, item in self.arguments().items() if name not in ignored]
        sharing: tuple[int, ...] = ()
        if self.uses.total() > len(self.leaves):
            numbers = {name: number for number, name in enumerate(self.leaves)}
            sharing = tuple(numbers[name] for member in self.members for name in member.leaves)
        return type(self), *settings, sharing, *(member.structural_key for member in self.members)

    def _repr_html_(self) -> str:
        rows = [(name, leaf.details()) for name, leaf in self.leaves.items()]
        return html_table(repr(self), ("unit", "data"), rows)


@dataclass(frozen=True, repr=False)
class Leaf(Block):
    """A block with a name."""

    name: str = field()

    if TYPE_CHECKING:  # each kind has this as a field

        @property
        def places(self) -> int | None:
            """How many standby groups it can serve at once."""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ModelError(f"a {type(self).__name__}'s name must be text, not {quote(self.name)}")

    @property
    def leaves(self) -> Mapping[str, "Leaf"]:
        """The leaf itself, by its name."""
        return {self.name: self}

    @property
    def uses(self) -> Counter[str]:
        """Its own name, once."""
        return Counter({self.name: 1})

    @property
    def full_capacity(self) -> float:
        """The most that it can deliver."""
        raise NotImplementedError

    def outline(self, depth: int = 3) -> str:
        """Return the name."""
        return self.name

    def details(self) -> str:
        """Return its arguments as text."""
        given = self.given_arguments().items()
        return ", ".join(f"{key}={item!r}" for key, item in given if key != "name")


def unit_names(given: Any, kind: str) -> tuple[str, ...]:
    """Check the units that something is shared among: a block, or a list of blocks and names."""
    units = [given] if isinstance(given, Block) else given
    listed = list(units) if isinstance(units, Iterable) and not isinstance(units, str) else []
    if not listed or not all(isinstance(unit, Block | str) for unit in listed):
        raise ModelError(f"a {kind} takes a list of units, not {quote(given)}")
    names = tuple(name for u in listed for name in (u.leaves if isinstance(u, Block) else [u]))
    if len(set(names)) < len(names):
        remedy = "make identical units with copies(n)"
        raise ModelError(f"{kind} of {listing(names)}: a unit is listed twice; {remedy}")
    return names


def handler(table: Mapping[type[Block], Item], block: Block, job: str) -> Item:
    """Return a table's entry for a block's kind, or for its nearest base class."""
    for kind in type(block).__mro__:
        if kind in table:
            return table[kind]
    raise ModelError(f"{type(block).__name__} is not a kind of block that {job} knows")
