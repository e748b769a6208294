"""The blocks that hold a list of others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from markovsd._common import values
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.model import Model
from markovsd._common.values import Value
from markovsd.distributions.laws import law
from markovsd.rbd.model.blocks import Block, Leaf, Subsystem, Unit

DEEPEST = 100
SHOWN = 6  # members, in a repr


class Composite(Block):
    """A block made of the `blocks` in it."""

    blocks: tuple[Block, ...]
    formula_fields: ClassVar[tuple[str, ...]] = ("blocks",)

    @property
    def members(self) -> tuple[Block, ...]:
        return self.blocks

    def with_members(self, members: Sequence[Block]) -> Self:
        return self.rebuild(self.arguments() | {"blocks": members})

    def _check_members(self) -> None:
        if self.depth > DEEPEST:
            raise ModelError(f"blocks nest deeper than {DEEPEST}; put them in one list")
        _ = self.leaves  # refuses clashing names

    def outline(self, depth: int = 3) -> str:
        """Return the members, by name."""

        def short(block: Block) -> str:
            if isinstance(block, Composite):
                return f"{type(block).__name__}({block.outline(depth - 1) if depth else '...'})"
            return block.name if isinstance(block, Leaf) else quote(block)

        more = f", ... {len(self.blocks)} in all" * (len(self.blocks) > SHOWN)
        return ", ".join(map(short, self.blocks[:SHOWN])) + more

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.outline()})"


class Group(Composite):
    """A list of blocks, of which `k` must work."""

    k: int

    def _gather(self, blocks: tuple[Any, ...], k: object = 1) -> None:
        listed = len(blocks) == 1 and isinstance(blocks[0], Iterable)
        self._set(blocks=tuple(blocks[0]) if listed and not isinstance(blocks[0], str) else blocks)
        with located(Composite.__repr__(self)):
            if not self.blocks:
                raise ModelError("a group needs at least one block")
            for block in self.blocks:
                if not isinstance(block, Block):
                    hint = "; wrap it in Subsystem(name, chain)" * hasattr(block, "generator_at")
                    hint += "; unpack the list with *" * isinstance(block, list)
                    raise ModelError(f"{quote(block)} is not a block{hint}")
            self._check_members()
            seen: dict[tuple[str, ...], list[Block]] = {}
            for block in self.blocks:
                if block in seen.setdefault(tuple(block.leaves), []):
                    name = quote(block.name if isinstance(block, Leaf) else block)
                    raise ModelError(f"{name} is listed twice; make like units with copies(n)")
                seen[tuple(block.leaves)].append(block)
            self._set(k=values.whole_number(k, "k"))
            if self.k > len(self.blocks):
                raise ModelError(f"k is {self.k}, but there are only {len(self.blocks)} blocks")

    @classmethod
    def rebuild(cls, arguments: dict[str, Any]) -> Self:
        build: Any = cls
        return build(arguments.pop("blocks"), **arguments)  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        settings = [
            f", {name}={item!r}"
            for name, item in self.given_arguments().items()
            if name != "blocks"
        ]
        return f"{type(self).__name__}({self.outline()}{''.join(settings)})"


@dataclass(frozen=True, repr=False, init=False)
class Series(Group):
    """Up while all its blocks are. Its capacity is the least of theirs.

    Parameters
    ----------
    *blocks : blocks, or one list of them

    Examples
    --------
    >>> round(msd.mttf(msd.Series(msd.Unit("link", failure=0.001).copies(4))), 6)
    250.0
    """

    blocks: tuple[Block, ...]

    def __init__(self, *blocks: Block | Iterable[Block]) -> None:
        self._gather(blocks)
        self._set(k=len(self.blocks))


@dataclass(frozen=True, repr=False, init=False)
class Parallel(Group):
    """Up while any of its blocks is. Its capacity is the sum of theirs.

    Parameters
    ----------
    *blocks : blocks, or one list of them

    Examples
    --------
    >>> round(msd.reliability(msd.Parallel(msd.Unit("fan", reliability=0.9).copies(2))), 6)
    0.99
    """

    blocks: tuple[Block, ...]

    def __init__(self, *blocks: Block | Iterable[Block]) -> None:
        self._gather(blocks)


@dataclass(frozen=True, repr=False, init=False)
class KOutOfN(Group):
    """Up while at least `k` of its blocks are. Its capacity is then the sum of theirs.

    Parameters
    ----------
    k : int
    *blocks : blocks, or one list of them

    Examples
    --------
    >>> round(msd.reliability(msd.KOutOfN(2, msd.Unit("sensor", reliability=0.9).copies(3))), 6)
    0.972
    """

    k: int
    blocks: tuple[Block, ...]

    def __init__(self, k: int, *blocks: Block | Iterable[Block]) -> None:
        self._gather(blocks, k)

    @classmethod
    def rebuild(cls, arguments: dict[str, Any]) -> Self:
        return cls(arguments["k"], arguments["blocks"])

    def __repr__(self) -> str:
        return f"KOutOfN({self.k}, {self.outline()})"


@dataclass(frozen=True, repr=False, kw_only=True)
class Switch(Model):
    """What brings a spare in. It matters only at a changeover.

    Parameters
    ----------
    probability : float or str
        The chance that a request succeeds, if the switch has not failed.
    failure, repair : rate or lifetime, optional
        The switch's own life and repair. A failure is found at once.
    restarts : int
        Further attempts after a request fails.
    restart_probability : float or str, optional
        The chance of each of those; by default `probability`.

    Examples
    --------
    >>> pumps = msd.Unit("pump", failure=0.001).copies(2)
    >>> round(msd.mttf(msd.Standby(pumps, switch=msd.Switch(probability=0.9, restarts=1))), 6)
    1990.0
    """

    probability: Any = 1
    failure: Any = None
    repair: Any = None
    restarts: int = 0
    restart_probability: Any = None
    formula_fields = ("probability", "failure", "repair", "restart_probability")

    def __post_init__(self) -> None:
        with located("Switch"):
            self._set(restarts=values.whole_number(self.restarts, "restarts", 0))
            for name in (
                "probability",
                *["restart_probability"] * (self.restart_probability is not None),
            ):
                self._set(**{name: values.value(getattr(self, name), name, "between 0 and 1")})
            for name in "failure", "repair":
                if getattr(self, name) is not None:
                    self._set(**{name: law(getattr(self, name), name)})
            if self.failure is None and self.repair is not None:
                raise ModelError("repair needs failure=")

    def as_unit(self, name: str) -> Unit:
        return Unit(name, failure=self.failure, repair=self.repair)

    @property
    def request_probabilities(self) -> tuple[Value, Value]:
        """The chances that a working switch grants a request, and that it does not."""
        refused = values.complement(self.probability)
        if not self.restarts:
            return self.probability, refused
        again = self.probability if self.restart_probability is None else self.restart_probability
        refused = values.formula("{}*(1 - {})^{}", refused, again, self.restarts)
        return values.complement(refused), refused


@dataclass(frozen=True, repr=False, init=False)
class Standby(Group):
    """The first `k` blocks run; the others wait, and are called on in order.

    A spare that is switched in starts at the active age with the same survival probability
    as it reached while dormant. A failed changeover leaves the place empty until a repaired
    block fills it.

    Parameters
    ----------
    *blocks : blocks, or one list of them
    k : int
    switch : Switch, optional
        By default a perfect one.
    monitored : bool
        A spare that fails goes to repair at once. Otherwise only when called on or tested.
    switch_back : bool
        A repaired block takes its place back from a later one.

    Examples
    --------
    >>> primary = msd.Unit("primary", failure=0.01, repair=0.1)
    >>> backup = msd.Unit("backup", failure=0.1, dormant=0.001)
    >>> round(msd.mttf(msd.Standby(primary, backup)), 3)
    191.667
    """

    blocks: tuple[Block, ...]
    k: int = 1
    switch: Switch | None = None
    monitored: bool = True
    switch_back: bool = True
    formula_fields = ("blocks", "switch")
    is_static = False

    def __init__(
        self,
        *blocks: Block | Iterable[Block],
        k: int = 1,
        switch: Switch | None = None,
        monitored: bool = True,
        switch_back: bool = True,
    ) -> None:
        self._gather(blocks, k)
        with located(Composite.__repr__(self)):
            if not isinstance(switch, Switch | None):
                raise ModelError(f"switch must be a Switch, not {quote(switch)}")
            self._set(switch=switch, monitored=values.flag(monitored, "monitored"))
            self._set(switch_back=values.flag(switch_back, "switch_back"))

    @property
    def is_cold(self) -> bool:
        """Whether nothing fails while it waits: neither a spare nor the switch."""
        dormant = any(getattr(leaf, "dormant", None) for leaf in self.leaves.values())
        return not dormant and (self.switch is None or not self.switch.failure)


@dataclass(frozen=True, repr=False, init=False)
class LoadSharing(Group):
    """Blocks that share a load, so that each failure wears the survivors faster.

    Lives are stated at the whole load. A survivor with share s ages at ``s ** exponent``.

    Parameters
    ----------
    *blocks : blocks, or one list of them
    k : int
        How many must work.
    loads : sequence of float, optional
        The proportions in which the survivors share; by default equal.
    exponent : float

    Examples
    --------
    >>> round(msd.mttf(msd.LoadSharing(msd.Unit("rope", failure=0.001).copies(2))), 6)
    2000.0
    """

    blocks: tuple[Block, ...]
    k: int = 1
    loads: tuple[float, ...] | None = None
    exponent: float = 1

    is_static = False

    def __init__(
        self,
        *blocks: Block | Iterable[Block],
        k: int = 1,
        loads: Iterable[float] | None = None,
        exponent: float = 1,
    ) -> None:
        self._gather(blocks, k)
        with located(Composite.__repr__(self)):
            if loads is not None:
                listed = loads if isinstance(loads, Iterable) else [loads]
                loads = tuple(values.number(load, "a load", "positive") for load in listed)
                if len(loads) != len(self.blocks):
                    raise ModelError(f"there are {len(loads)} loads for {len(self.blocks)} blocks")
            self._set(loads=loads, exponent=values.number(exponent, "exponent"))
            for name, leaf in self.leaves.items():
                if isinstance(leaf, Subsystem):
                    raise ModelError(f"nothing says which rates of {quote(name)} a load speeds up")

    @property
    def proportions(self) -> tuple[float, ...]:
        return self.loads or (1.0,) * len(self.blocks)
