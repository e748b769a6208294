"""Maintenance of units: proof tests, overhauls, spare parts and repair crews."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, cast

from markovsd._common import values
from markovsd._common.errors import ModelError, check_known, listing, located, quote
from markovsd._common.fields import Kind, argument
from markovsd._common.model import Model
from markovsd.distributions.lifetimes import Lifetime
from markovsd.rbd.model import kinds
from markovsd.rbd.model.block import MOST_COPIES, Block, unit_names


@dataclass(frozen=True, repr=False)
class ProofTest(Model):
    """A periodic test. The unit's failures stay hidden until one finds them.

    Parameters
    ----------
    interval : float or str
    first : float or str, optional
        The time of the first test; by default one interval.
    coverage : float or str
        The share of the hidden failures that a test can find. It finds all that a test of lower
        coverage does. What no test covers stays hidden until an overhaul.
    diagnostic_coverage : float or str
        The share of the failures that diagnostics find at once.
    left_continuous : bool
        On the date of a test, a measure has the value just before the test, as in Open-PSA.
        By default it has the value just after.

    See Also
    --------
    Overhaul : Preventive maintenance.
    mean_unavailability : The mean unavailability over a period.

    Notes
    -----
    The mean unavailability of a tested unit is its average probability of failure on demand
    (PFDavg).

    Examples
    --------
    >>> valve = msd.Unit("valve", failure=2e-6, test=msd.ProofTest(8760))
    >>> round(msd.mean_unavailability(valve, 8760), 6)
    0.008709
    """

    interval: Any = argument(kinds.POSITIVE_TIME)
    _: KW_ONLY
    first: Any = argument(kinds.TIME, None)
    coverage: Any = argument(kinds.PROBABILITY, 1)
    diagnostic_coverage: Any = argument(kinds.PROBABILITY, 0)
    left_continuous: bool = argument(kinds.FLAG, False)

    def __post_init__(self) -> None:
        with located("ProofTest"):
            self._check_fields()


def _checked_tests(given: object, what: str) -> ProofTest | tuple[ProofTest, ...] | None:
    """Check a unit's tests: none, one or a list."""
    tests = tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)
    if not all(isinstance(test, ProofTest) for test in tests):
        raise ModelError(f"{what} must be a ProofTest or a list of them, not {quote(given)}")
    if len({test.diagnostic_coverage for test in tests} - {0}) > 1:
        raise ModelError("its tests differ in diagnostic_coverage; give that on one of them")
    return tests if len(tests) > 1 else next(iter(tests), None)


PROOF_TESTS = Kind(_checked_tests, model=ProofTest)


@dataclass(frozen=True, repr=False, kw_only=True)
class Overhaul(Model):
    """Preventive maintenance that renews a unit. It needs no crew or part, and is no failure.

    A spare takes over meanwhile. An overhaul is skipped if the unit is known to have failed.

    Parameters
    ----------
    age : time, optional
        The running age at which the unit is renewed. A repair starts that age again.
    every : float or str, optional
        The interval by the calendar, in place of `age`.
    first : float or str, optional
        The date of the first; by default one interval.
    duration : time
        A number is a fixed time, and a lifetime a random one.
    cost : float or str

    See Also
    --------
    ProofTest : A periodic test for hidden failures.
    cost_rate : The cost for each unit of time.
    optimize : Find the best values of parameters.

    Notes
    -----
    With `age` this is age replacement, and with `every` block replacement.

    References
    ----------
    Barlow and Hunter (1960), "Optimum preventive maintenance policies", Oper. Res. 8.

    Examples
    --------
    >>> turnaround = msd.Unit("stop", failure=0, overhaul=msd.Overhaul(every=8760, duration=219))
    >>> round(msd.availability(turnaround), 6), msd.reliability(turnaround, 1e5)
    (0.975, 1.0)
    """

    age: Any = argument(kinds.TIME_OR_DISTRIBUTION, None)
    every: Any = argument(kinds.POSITIVE_TIME, None)
    first: Any = argument(kinds.POSITIVE_TIME, None)
    duration: Any = argument(kinds.TIME_OR_DISTRIBUTION, 0)
    cost: Any = argument(kinds.AMOUNT, 0)

    def __post_init__(self) -> None:
        with located("Overhaul"):
            if (self.age is None) == (self.every is None):
                raise ModelError("give either age= or every=")
            if self.age is not None and self.first is not None:
                raise ModelError("first= is a date, so it goes with every=; give the unit an age=")
            self._check_fields()
            if self.age == 0:
                raise ModelError("age must be positive, not 0")
            if self.ends_on_a_date and not self.symbols and self.duration >= self.every:
                raise ModelError(
                    f"a duration of {self.duration:g} leaves nothing of every={self.every:g}"
                )

    @property
    def ends_on_a_date(self) -> bool:
        """Whether it starts by the calendar and takes a fixed time, which is not zero."""
        return bool(self.every and self.duration and not isinstance(self.duration, Lifetime))


def _checked_stock(given: object, what: str) -> int | str:
    stock = values.value(given, what)
    if isinstance(stock, str):
        return stock
    if stock > MOST_COPIES:
        raise ModelError(f"{what} is at most {MOST_COPIES:,}")
    return values.whole_number(stock, what, 0)


@dataclass(frozen=True, repr=False)
class SpareParts(Model):
    """A store of parts. A failure takes a part and orders one, and orders arrive independently.

    With no part, the repair waits and holds no crew. Parts go out in order of failure.

    Parameters
    ----------
    units : units or their names, or a block
    stock : int or str
        How many parts there are at the start.
    lead_time : time
        A number is a fixed time, and a lifetime a random one.

    See Also
    --------
    System : A block diagram with its shared resources.

    Notes
    -----
    This is the one-for-one, or base-stock, ordering policy.

    Examples
    --------
    >>> pumps = msd.Unit("pump", failure=1e-3, repair=0.1).copies(2)
    >>> store = msd.SpareParts(pumps, stock=1, lead_time=msd.Exponential(mean=500))
    >>> round(msd.unavailability(msd.System(msd.Parallel(pumps), spare_parts=[store])), 6)
    0.033451
    """

    units: Any
    stock: Any = argument(Kind(_checked_stock))
    lead_time: Any = argument(kinds.TIME_OR_DISTRIBUTION)

    def __post_init__(self) -> None:
        self._set(units=unit_names(self.units, "SpareParts"))
        with located(f"spare parts of {listing(self.units)}"):
            self._check_fields()


def checked_crews(given: Any, block: Block) -> int | Mapping[str, int] | None:
    """Check the number of crews, or their numbers by trade, and that each unit's trade exists."""
    crews: Any = given
    if hasattr(given, "items"):
        if not all(isinstance(trade, str) for trade, _ in given.items()):
            raise ModelError(f"crews: the trades' names must be text, not {quote(given)}")
        counts = ((t, values.whole_number(n, f"crews of {quote(t)}", 0)) for t, n in given.items())
        crews = values.Frozen(counts) or None
    elif given is not None:
        crews = values.whole_number(given, "crews", 0)
    for unit in block.all_units:
        if unit.crew is None:
            continue
        with located(f"unit {quote(unit.name)}"):
            if not isinstance(crews, dict):
                remedy = f"give System(block, crews={{{quote(unit.crew)}: 1}})"
                raise ModelError(f"unknown crew {quote(unit.crew)}; {remedy}")
            check_known("crew", [unit.crew], crews)
    return cast(int | Mapping[str, int] | None, crews)


def check_stores(stores: Sequence[SpareParts], block: Block) -> None:
    """Reject spare parts for a unit that is unknown, is never repaired, or has another store."""
    served = set()
    for store in stores:
        with located(f"spare parts of {listing(store.units)}"):
            check_known("unit", store.units, block.leaves)
            for name in store.units:
                units = block.leaves[name].own_units
                if not any(unit.repair is not None or unit.test for unit in units):
                    raise ModelError(f"{quote(name)} is never repaired; give it repair= or mttr=")
                if name in served:
                    raise ModelError(f"{quote(name)} takes parts from two stores; list it in one")
                served.add(name)


def stores_for(stores: Sequence[SpareParts], names: Container[str]) -> list[SpareParts]:
    """Return the stores, restricted to the named units."""
    served = ((store, [name for name in store.units if name in names]) for store in stores)
    return [store.replace(units=units) for store, units in served if units]
