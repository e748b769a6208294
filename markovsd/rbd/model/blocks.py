"""What all blocks share, and the two kinds that hold no other: `Unit` and `Subsystem`."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.display import html_table
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.model import Model
from markovsd.distributions.laws import law
from markovsd.markov.chain import Chain

MOST_COPIES = 100_000


class Block(Model):
    """A part of a block diagram."""

    @property
    def units(self) -> dict[str, "Leaf"]:
        """The units and subsystems inside, by name, in the order listed."""
        return dict(self.leaves)

    def copies(self, n: int) -> list[Self]:
        """Return `n` like blocks, whose units' names end in 1, 2, ... n.

        Examples
        --------
        >>> [pump.name for pump in msd.Unit("pump", failure=0.01).copies(3)]
        ['pump1', 'pump2', 'pump3']
        """
        count = values.whole_number(n, "the number of copies")
        if count * len(self.leaves) > MOST_COPIES:
            raise ModelError(f"{count:,} copies would make over {MOST_COPIES:,} units")
        numbers = range(1, count + 1)
        plain = {f"{name}{number}" for name in self.leaves for number in numbers}
        joint = "_" * (len(plain) < count * len(self.leaves))  # pump1 + 11 is pump11 + 1
        return [self.renamed(f"{joint}{number}") for number in numbers]

    def renamed(self, suffix: str) -> Self:
        renamed: Self = self.map_leaves(lambda leaf: leaf.replace(name=leaf.name + suffix))
        return renamed

    @property
    def members(self) -> tuple["Block", ...]:
        return ()

    def with_members(self, members: Sequence["Block"]) -> Self:
        """Return a block of this kind with other members."""
        return self

    def map_leaves(self, change: Callable[["Leaf"], "Block"]) -> Any:
        """Return a copy with each leaf changed."""
        return self.with_members([member.map_leaves(change) for member in self.members])

    def walk(self) -> Iterator["Block"]:
        yield self
        for member in self.members:
            yield from member.walk()

    @cached_property
    def leaves(self) -> Mapping[str, "Leaf"]:
        leaves: dict[str, Leaf] = {}
        for member in self.members:
            for name, leaf in member.leaves.items():
                if leaves.setdefault(name, leaf) is not leaf and leaves[name] != leaf:
                    raise ModelError(
                        f"two different units are called {quote(name)}; a name is one physical "
                        "unit, so rename one, or make like units with copies(n)"
                    )
        return leaves

    @cached_property
    def uses(self) -> Counter[str]:
        """How often each name appears."""
        uses: Counter[str] = Counter()
        for member in self.members:
            uses.update(member.uses)
        return uses

    @cached_property
    def is_static(self) -> bool:
        """Whether all inside are units that age by themselves and stay failed."""
        return all(member.is_static for member in self.members)

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What is costly to work out again, and is neither compared nor pickled."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name != "memo"}

    @cached_property
    def depth(self) -> int:
        return 1 + max((member.depth for member in self.members), default=0)

    @cached_property
    def structural_key(self) -> tuple[Any, ...]:
        """What like blocks have in common: everything but their names and costs."""
        ignored = ("name", "cost", "blocks")
        settings = [item for name, item in self.arguments().items() if name not in ignored]
        sharing: tuple[int, ...] = ()
        if self.uses.total() > len(self.leaves):
            numbers = {name: number for number, name in enumerate(self.leaves)}
            sharing = tuple(numbers[leaf.name] for leaf in self.walk() if isinstance(leaf, Leaf))
        return type(self), *settings, sharing, *(member.structural_key for member in self.members)

    def _repr_html_(self) -> str:
        rows = [(name, leaf.details()) for name, leaf in self.leaves.items()]
        return html_table(repr(self), ("unit", "data"), rows)


@dataclass(frozen=True, repr=False)
class Leaf(Block):
    """A block with a name."""

    name: str

    if TYPE_CHECKING:  # each kind has this as its last field

        @property
        def places(self) -> int | None: ...

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ModelError(f"a {type(self).__name__}'s name must be text, not {quote(self.name)}")
        if self.places is not None:
            self._set(places=values.whole_number(self.places, f"unit {quote(self.name)}: places"))

    def map_leaves(self, change: Callable[["Leaf"], Block]) -> Any:
        return change(self)

    @property
    def leaves(self) -> Mapping[str, "Leaf"]:
        return {self.name: self}

    @property
    def uses(self) -> Counter[str]:
        return Counter({self.name: 1})

    @property
    def full_capacity(self) -> float:
        """The most that it can deliver."""
        raise NotImplementedError

    def details(self) -> str:
        return ", ".join(
            f"{key}={item!r}" for key, item in self.given_arguments().items() if key != "name"
        )


@dataclass(frozen=True, repr=False)
class ProofTest(Model):
    """A periodic test. The unit's failures stay hidden until one finds them.

    Parameters
    ----------
    interval : float or str
    first : float or str, optional
        The time of the first test; by default one interval.
    coverage : float or str
        The share of the hidden failures that a test can find. The rest are never found.
    diagnostic_coverage : float or str
        The share of the failures that diagnostics find at once.

    Examples
    --------
    >>> valve = msd.Unit("valve", failure=2e-6, test=msd.ProofTest(8760))
    >>> round(msd.mean_unavailability(valve, 8760), 6)
    0.008709
    """

    interval: Any
    _: KW_ONLY
    first: Any = None
    coverage: Any = 1
    diagnostic_coverage: Any = 0
    formula_fields = ("interval", "first", "coverage", "diagnostic_coverage")

    def __post_init__(self) -> None:
        with located("ProofTest"):
            self._set(interval=values.value(self.interval, "interval", "positive"))
            self._set(first=None if self.first is None else values.value(self.first, "first"))
            for name in "coverage", "diagnostic_coverage":
                self._set(**{name: values.value(getattr(self, name), name, "between 0 and 1")})


@dataclass(frozen=True, repr=False)
class Unit(Leaf):
    """One component. A name is one physical unit, wherever it appears.

    Any number but `cost` may be an expression over the parameters of a `System`.

    Parameters
    ----------
    name : str
    failure : rate or lifetime
        Its life while it runs.
    repair : rate or lifetime, optional
        The time that a repair takes; it leaves the unit as new. By default there is none.
    dormant : rate or lifetime, optional
        Its life while it waits as a spare. By default a spare is cold.
    reliability : float, optional
        A fixed chance of working, in place of `failure`.
    duty_cycle : float
        How fast it ages while it runs: 0.3 for 30 % of the time, over 1 under stress.
    age : float
        The age that it has survived to at time zero.
    capacity : float, optional
        What it delivers while it works. By default it sets no limit.
    cost : float or dict, optional
        A number or ``{resource: amount}``, for `allocate`.
    test : ProofTest, optional
    places : int, optional
        As a spare of several standby groups, it serves at most this many at once, first come
        first served. Left unsaid it serves them all, with a `ModelWarning`.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.availability(pump), 6)
    0.9
    """

    _: KW_ONLY
    failure: Any = None
    repair: Any = None
    dormant: Any = None
    reliability: Any = None
    duty_cycle: Any = 1
    age: Any = 0
    capacity: Any = None
    cost: Any = field(default=None, hash=False)
    test: ProofTest | None = None
    places: int | None = None

    formula_fields = (
        *("failure", "repair", "dormant", "reliability"),
        *("duty_cycle", "age", "capacity", "test"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        with located(f"unit {quote(self.name)}"):
            if (self.failure is None) == (self.reliability is None):
                raise ModelError("give either failure= or reliability=")
            for name in "failure", "repair", "dormant":
                if getattr(self, name) is not None:
                    self._set(**{name: law(getattr(self, name), name)})
            if self.reliability is not None:
                probability = values.value(self.reliability, "reliability", "between 0 and 1")
                self._set(reliability=probability)
                if (self.repair, self.dormant, self.test) != (None, None, None):
                    raise ModelError("repair, dormant and test need failure=, not reliability=")
            for name in "duty_cycle", "age", *["capacity"] * (self.capacity is not None):
                self._set(**{name: values.value(getattr(self, name), name)})
            if self.cost is not None:
                self._set(cost=amounts(self.cost, "cost"))
            if not isinstance(self.test, ProofTest | None):
                raise ModelError(f"test must be a ProofTest, not {quote(self.test)}")

    @cached_property
    def is_static(self) -> bool:
        return self.repair is None and self.test is None

    @property
    def full_capacity(self) -> float:
        return np.inf if self.capacity is None else float(self.capacity)

    def bound(self, parameters: Mapping[str, float]) -> Self:
        try:
            return super().bound(parameters)
        except ModelError as error:
            place = f"unit {quote(self.name)}: "
            raise ModelError(place + str(error).removeprefix(place)) from None


def amounts(given: Any, what: str) -> float | dict[str, float]:
    """Check a number, or ``{resource: amount}``."""
    if not isinstance(given, Mapping):
        return values.number(given, what)
    return values.Frozen(
        (str(name), values.number(amount, f"{what} {quote(name)}"))
        for name, amount in given.items()
    )


@dataclass(frozen=True, repr=False)
class Subsystem(Leaf):
    """A chain as one block. It takes no crew, and stands still while it waits as a spare.

    Parameters
    ----------
    name : str
    chain : Chain
        With a reward ``"capacity"`` it is a multi-state unit, down where that is zero.
    places : int, optional
        As for a `Unit`.

    Examples
    --------
    >>> power = msd.Subsystem("power", msd.example("standby-generator"))
    >>> round(msd.reliability(msd.Series(power, msd.Unit("bus", reliability=0.99)), 30), 4)
    0.8737
    """

    chain: Chain
    _: KW_ONLY
    places: int | None = None

    is_static = False

    def __post_init__(self) -> None:
        super().__post_init__()
        with located(f"subsystem {quote(self.name)}"):
            if not isinstance(self.chain, Chain):
                raise ModelError(f"it takes a Chain, not {quote(self.chain)}")
            if "capacity" not in self.chain.rewards and not self.chain.core.down.any():
                raise ModelError("its chain needs a down state, or a reward 'capacity'")
            if self.capacities.min() < 0:
                raise ModelError("a capacity cannot be negative")

    @property
    def capacities(self) -> Floats:
        core = self.chain.core
        return core.rewards.get("capacity", np.where(core.down, 0.0, np.inf))

    @property
    def full_capacity(self) -> float:
        return float(self.capacities.max())

    @property
    def down_states(self) -> Mask:
        return np.asarray(self.capacities == 0)
