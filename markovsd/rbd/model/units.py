"""The two kinds of block that hold no other: `Unit` and `Subsystem`."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.model import Model
from markovsd.distributions.laws import law
from markovsd.distributions.lifetimes import Fixed
from markovsd.markov.chain import Chain
from markovsd.rbd.model.block import Leaf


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
            self._check_fixed_lives()
            if self.reliability is not None:
                probability = values.value(self.reliability, "reliability", "between 0 and 1")
                self._set(reliability=probability)
                if (self.repair, self.dormant, self.test) != (None, None, None):
                    raise ModelError("repair, dormant and test need failure=, not reliability=")
            self._set(duty_cycle=values.value(self.duty_cycle, "duty_cycle"))
            self._set(age=values.value(self.age, "age"))
            if self.capacity is not None:
                self._set(capacity=values.value(self.capacity, "capacity"))
            if self.cost is not None:
                self._set(cost=amounts(self.cost, "cost"))
            if not isinstance(self.test, ProofTest | None):
                raise ModelError(f"test must be a ProofTest, not {quote(self.test)}")

    def _check_fixed_lives(self) -> None:
        """Refuse a fixed life that is over at the start, or whose wear no other law can take on."""
        fixed = [life for life in (self.failure, self.dormant) if isinstance(life, Fixed)]
        if len(fixed) == 1 and self.failure and self.dormant:
            raise ModelError("failure and dormant must both be Fixed, or neither")
        if any(life.time == 0 for life in fixed):
            raise ModelError("a life cannot be Fixed(0); for a dead unit, give reliability=0")
        known = isinstance(self.failure, Fixed) and not self.symbols
        if known and values.is_number(self.age) and self.age >= self.failure.time:
            raise ModelError(f"it cannot have survived to age {self.age:g} with {self.failure!r}")

    @property
    def own_units(self) -> tuple["Unit", ...]:
        """The unit itself."""
        return (self,)

    @cached_property
    def is_static(self) -> bool:
        """Whether it stays failed, and is known to have."""
        return self.repair is None and self.test is None

    @cached_property
    def recovers(self) -> bool:
        """Whether it is repaired, or restored on the spot once a test finds it failed."""
        return bool(self.repair) or (self.test is not None and self.repair is None)

    @property
    def full_capacity(self) -> float:
        """Its capacity, or inf."""
        return np.inf if self.capacity is None else float(self.capacity)

    def bound(self, parameters: Mapping[str, float]) -> Self:
        """Name the unit in any error."""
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

    @cached_property
    def recovers(self) -> bool:
        """Whether any transition raises its capacity."""
        transitions, capacities = self.chain.core.transitions, self.capacities
        return bool((capacities[transitions.targets] > capacities[transitions.sources]).any())

    @property
    def capacities(self) -> Floats:
        """What each state delivers."""
        core = self.chain.core
        return core.rewards.get("capacity", np.where(core.down, 0.0, np.inf))

    @property
    def full_capacity(self) -> float:
        """What the best state delivers."""
        return float(self.capacities.max())

    @property
    def down_states(self) -> Mask:
        """The states that deliver nothing."""
        return np.asarray(self.capacities == 0)
