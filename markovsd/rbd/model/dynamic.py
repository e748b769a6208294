"""The blocks with a state of their own: standby, load sharing and ride-through."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from markovsd._common import values
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.fields import UnstatedFlag, argument, is_unstated
from markovsd._common.model import Model
from markovsd._common.values import Value
from markovsd.distributions.standard_form import TimeDistribution, of_time
from markovsd.rbd.model import kinds
from markovsd.rbd.model.block import Block, Flows, Gates, Item
from markovsd.rbd.model.groups import Composite, Redundant
from markovsd.rbd.model.units import Subsystem, Unit

UNSTATED_TRUE: Any = UnstatedFlag(True)


@dataclass(frozen=True, repr=False, kw_only=True)
class Switch(Model):
    """The switch that brings a spare into service. It matters only at a changeover.

    Parameters
    ----------
    probability : float or str
        The probability that a request succeeds, if the switch has not failed.
    failure, repair : rate or lifetime, optional
        The switch's own lifetime and repair. A failure is found at once.
    restarts : int
        Further attempts after a request fails.
    restart_probability : float or str, optional
        The probability of each of those; by default `probability`.
    delay : time
        How long a place stays empty before the changeover is tried. A number is a fixed time, and
        a lifetime a random one. Switching back takes no time.

    See Also
    --------
    Standby : Running blocks with waiting spares.

    Examples
    --------
    >>> pumps = msd.Unit("pump", failure=0.001).copies(2)
    >>> round(msd.mttf(msd.Standby(pumps, switch=msd.Switch(probability=0.9, restarts=1))), 6)
    1990.0
    """

    probability: Any = argument(kinds.PROBABILITY, 1)
    failure: Any = argument(kinds.RATE_OR_DISTRIBUTION, None)
    repair: Any = argument(kinds.RATE_OR_DISTRIBUTION, None)
    restarts: int = argument(kinds.COUNT_FROM_ZERO, 0)
    restart_probability: Any = argument(kinds.PROBABILITY, None)
    delay: Any = argument(kinds.TIME_OR_DISTRIBUTION, 0)

    def __post_init__(self) -> None:
        with located("Switch"):
            self._check_fields()
            if self.failure is None and self.repair is not None:
                raise ModelError("repair needs failure=")

    @property
    def request_probabilities(self) -> tuple[Value, Value]:
        """The probabilities that a request to a working switch succeeds, and that it fails."""
        refused = values.complement(self.probability)
        if not self.restarts:
            return self.probability, refused
        again = self.probability if self.restart_probability is None else self.restart_probability
        refused = values.formula("{}*(1 - {})^{}", refused, again, self.restarts)
        return values.complement(refused), refused


@dataclass(frozen=True, repr=False, init=False, eq=False)
class Standby(Redundant):
    """The first `k` blocks run; the others wait as spares, and are started in order.

    A spare that is switched in starts at the active age with the same survival probability
    as it reached while dormant. A failed changeover leaves the place empty until a repaired
    block fills it.

    Parameters
    ----------
    *blocks : blocks, or one list of them
    k : int
        How many run, if they can.
    needed : int, optional
        How many must run for the group to be up; by default `k`. 3 x 50 % is ``k=2, needed=1``.
    switch : Switch, optional
        By default a perfect one.
    monitored : bool
        A spare that fails goes to repair at once. Otherwise only when called on or tested.
    switch_back : bool
        A repaired block takes its place back from a later one.
    name : str, optional
        What drawings and reports call it.

    See Also
    --------
    Switch : The switch of a standby group.
    Parallel : Up while any of its blocks is.
    LoadSharing : Blocks that share a load.

    Notes
    -----
    A spare is cold by default, warm if its unit has a `dormant` lifetime, and hot if that equals
    its `failure`.

    Examples
    --------
    >>> primary = msd.Unit("primary", failure=0.01, repair=0.1)
    >>> backup = msd.Unit("backup", failure=0.1, dormant=0.001)
    >>> round(msd.mttf(msd.Standby(primary, backup)), 3)
    191.667
    """

    blocks: tuple[Block, ...]
    k: int = 1
    switch: Switch | None = argument(kinds.instance_of(Switch), None)
    monitored: bool = argument(kinds.FLAG, True)
    switch_back: bool = argument(kinds.FLAG, UNSTATED_TRUE)
    needed: int | None = argument(kinds.COUNT, None)
    name: str | None = None

    states_switch_back = False  # whether the user gave that argument
    has_state = True
    is_standby = True

    def __init__(
        self,
        *blocks: Block | Iterable[Block],
        k: int = 1,
        switch: Switch | None = None,
        monitored: bool = True,
        switch_back: bool = UNSTATED_TRUE,
        needed: int | None = None,
        name: str | None = None,
    ) -> None:
        self._gather(blocks, name, k)
        with located(self.outline()):
            stated = not is_unstated(switch_back)
            self._set(switch_back=switch_back if stated else True, states_switch_back=stated)
            self._set(switch=switch, monitored=monitored, needed=needed)
            self._check_fields()
            if self.required > self.k:
                raise ModelError(
                    f"needed is {needed}, but only k={self.k} run; raise k, or lower needed"
                )

    def arguments(self) -> dict[str, Any]:
        """Return the arguments, with `switch_back` still unstated if the user left it out."""
        given = super().arguments()
        return given if self.states_switch_back else given | {"switch_back": UNSTATED_TRUE}

    @property
    def spares(self) -> tuple[Block, ...]:
        """The members after the first `k`."""
        return self.blocks[self.k :]

    def constant_output(self, outputs: Sequence[float]) -> float | None:
        """Return the sum of the `k` running members, if all are needed and deliver the same."""
        output = super().constant_output(outputs)
        if output is None and self.required == self.k and len(set(outputs)) == 1:
            return self.k * outputs[0]
        return output

    @property
    def required(self) -> int:
        """How many members must run."""
        return self.needed or self.k

    @property
    def delay(self) -> TimeDistribution | None:
        """The distribution of a changeover's delay, if there is one."""
        waits = self.switch and self.switch.delay and self.spares
        return of_time(self.switch.delay) if self.switch and waits else None

    @property
    def own_times(self) -> tuple[TimeDistribution, ...]:
        """The delay."""
        return (self.delay,) if self.delay else ()

    @cached_property
    def recovers(self) -> bool:
        """Whether anything can recover. The group itself does when a delay ends."""
        inside = (*self.members, *self.own_units)
        return bool(self.delay) or any(block.recovers for block in inside)

    @cached_property
    def own_units(self) -> tuple[Unit, ...]:
        """The switch, if it can fail."""
        if self.switch is None or self.switch.failure is None:
            return ()
        name = f"switch of {next(iter(self.leaves))}"
        return (Unit(name, failure=self.switch.failure, repair=self.switch.repair),)

    @property
    def request_probabilities(self) -> tuple[Value, Value]:
        """The probabilities that a request to a working switch succeeds, and that it fails."""
        return self.switch.request_probabilities if self.switch else (1.0, 0.0)

    @property
    def may_strengthen(self) -> bool:
        """Whether a spare may deliver more than the member that it replaces."""
        if all(leaf.full_capacity == math.inf for leaf in self.leaves.values()):
            return False
        units = (unit for member in self.blocks if not member.members for unit in member.own_units)
        full = [unit.full_capacity for unit in units]
        return len(full) < len(self.blocks) or full != sorted(full, reverse=True)

    @property
    def is_cold(self) -> bool:
        """Whether nothing fails while it waits: neither a spare nor the switch."""
        dormant = any(unit.dormant for unit in self.all_units)
        return not dormant and not any(switch.failure for switch in self.own_units)


@dataclass(frozen=True, repr=False, init=False, eq=False)
class LoadSharing(Redundant):
    """Blocks that share a load, so that each failure makes the survivors age faster.

    Lifetimes are stated at full load. A survivor with share s ages at ``s ** exponent``.

    Parameters
    ----------
    *blocks : blocks, or one list of them
    k : int
        How many must work.
    loads : sequence of float, optional
        The proportions in which the survivors share; by default equal.
    exponent : float
    name : str, optional
        What drawings and reports call it.

    See Also
    --------
    Parallel : Up while any of its blocks is.
    Standby : Running blocks with waiting spares.

    Notes
    -----
    This is an accelerated failure time model with a power law: a survivor keeps the age that it has
    reached when its load changes.

    Examples
    --------
    >>> round(msd.mttf(msd.LoadSharing(msd.Unit("rope", failure=0.001).copies(2))), 6)
    2000.0
    """

    blocks: tuple[Block, ...]
    k: int = 1
    loads: tuple[float, ...] | None = None
    exponent: float = 1
    name: str | None = None

    has_state = True

    def __init__(
        self,
        *blocks: Block | Iterable[Block],
        k: int = 1,
        loads: Iterable[float] | None = None,
        exponent: float = 1,
        name: str | None = None,
    ) -> None:
        self._gather(blocks, name, k)
        with located(self.outline()):
            if loads is not None:
                listed = loads if isinstance(loads, Iterable) else [loads]
                loads = tuple(values.number(load, "a load", "positive") for load in listed)
                if len(loads) != len(self.blocks):
                    raise ModelError(f"there are {len(loads)} loads for {len(self.blocks)} blocks")
            self._set(loads=loads, exponent=values.number(exponent, "exponent"))
            for leaf in self.blocks_of_kind(Subsystem):
                raise ModelError(f"nothing says which rates of {quote(leaf.name)} a load speeds up")

    @property
    def proportions(self) -> tuple[float, ...]:
        """The loads, which by default are equal."""
        return self.loads or (1.0,) * len(self.blocks)


@dataclass(frozen=True, repr=False, eq=False)
class RideThrough(Composite):
    """A battery, a tank or thermal inertia, which bridges a block's short outages.

    It is up, at the block's last capacity, until the block has been down for `time` without a
    break. It refills at once.

    Parameters
    ----------
    block : block
    time : time
        A number is a fixed time, and a lifetime a random one.
    name : str, optional
        What drawings and reports call it.

    See Also
    --------
    Standby : Running blocks with waiting spares.
    Switch : The switch of a standby group.

    Examples
    --------
    >>> grid = msd.Unit("grid", mttf=4000, mttr=1)
    >>> f"{msd.unavailability(msd.RideThrough(grid, 2), tolerance=1e-6):.4e}"
    '3.3825e-05'
    """

    block: Block
    time: Any = argument(kinds.TIME_OR_DISTRIBUTION)
    name: str | None = None

    formula_fields = ("block",)
    has_state = True

    def __post_init__(self) -> None:
        if not isinstance(self.block, Block):
            raise ModelError(f"a RideThrough takes one block, not {quote(self.block)}")
        self._set(blocks=(self.block,))
        with located(self.outline()):
            self._check_members()
            self._check_name()
            self._check_fields()

    def with_members(self, members: Sequence[Block]) -> Self:
        """Return a ride-through of another block."""
        return self.replace(block=members[0])

    def structure(self, gates: Gates[Item], members: Sequence[Item]) -> Item:
        """Return the state of the inner block, which applies once the time has run out."""
        return gates.at_least(1, members)

    def delivery(self, flows: Flows[Item], members: Sequence[Item]) -> Item:
        """Return the capacity of the inner block."""
        return flows.least(members)

    @property
    def own_times(self) -> tuple[TimeDistribution, ...]:
        """Its time, unless that is zero."""
        return (of_time(self.time),) if self.time else ()

    def __repr__(self) -> str:
        return f"RideThrough({self._listed()}, {self.time!r})"
