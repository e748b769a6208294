"""The two kinds of block that hold no other: `Unit` and `Subsystem`."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, located, quote
from markovsd._common.fields import Kind, argument
from markovsd._common.values import Value
from markovsd.distributions.lifetimes import Fixed, Lifetime
from markovsd.distributions.standard_form import TimeDistribution, lifetime, of_time
from markovsd.markov.chain import Chain
from markovsd.rbd.model import features, kinds
from markovsd.rbd.model.block import Leaf
from markovsd.rbd.model.maintenance import PROOF_TESTS, Overhaul, ProofTest
from markovsd.solvers.numerics.curve import CERTAIN_FAILURE

OTHER_FORMS = {"mttf": "failure", "mttr": "repair", "unreliability": "reliability"}
DISTRIBUTION_FIELDS = ("failure", "repair", "dormant", "mttf", "mttr")


def amounts(given: Any, what: str) -> float | dict[str, float]:
    """Check a number, or ``{resource: amount}``."""
    if not isinstance(given, Mapping):
        return values.number(given, what)
    return values.Frozen(
        (str(name), values.number(amount, f"{what} {quote(name)}"))
        for name, amount in given.items()
    )


def _trade(given: Any, what: str) -> str:
    if not isinstance(given, str):
        raise ModelError(f"{what} must be the name of a trade, not {quote(given)}")
    return given


AMOUNTS = Kind(amounts, takes_expressions=False, column="number")
TRADE = Kind(_trade, takes_expressions=False)


@dataclass(frozen=True, repr=False)
class Unit(Leaf):
    """One component. A name is one physical unit, wherever it appears.

    Any number but `cost` may be an expression over the parameters of a `System`.

    Parameters
    ----------
    name : str
    failure : rate or lifetime
        Its lifetime while it runs.
    repair : rate or lifetime, optional
        The time that a repair takes; it leaves the unit as new. By default there is none.
    dormant : rate or lifetime, optional
        Its lifetime while it waits as a spare. By default a spare is cold.
    mttf, mttr : float, optional
        Constant rates by their means, in place of `failure` and `repair`.
    reliability : float, optional
        The probability that it works at time zero. With no `failure`, it then never fails.
    unreliability : float, optional
        One minus `reliability`, in its place, for a probability too small to write that way.
    start_probability : float
        The probability that it starts when called from standby. Otherwise it has failed.
    duty_cycle : float
        How fast it ages while it runs: 0.3 for 30 % of the time, over 1 under stress.
    age : float
        The age that it has survived to at time zero.
    capacity : float, optional
        What it delivers while it works. By default it sets no limit.
    cost : float or dict, optional
        A number or ``{resource: amount}``, for `allocate`.
    test : ProofTest or list of them, optional
    overhaul : Overhaul, optional
    crew : str, optional
        The trade that repairs it, among the system's `crews`.
    repair_cost : float
        What each failure costs, for `cost_rate`.
    places : int, optional
        As a spare of several standby groups, it serves at most this many at once, first come
        first served. By default it serves them all, with a `ModelWarning`.

    See Also
    --------
    Subsystem : A Markov chain as one block.
    ProofTest : A periodic test for hidden failures.
    Overhaul : Preventive maintenance.

    Examples
    --------
    >>> pump = msd.Unit("pump", failure=0.01, repair=0.09)
    >>> round(msd.availability(pump), 6)
    0.9
    """

    _: KW_ONLY
    failure: Any = argument(kinds.RATE_OR_DISTRIBUTION, None, varied=True)
    repair: Any = argument(kinds.RATE_OR_DISTRIBUTION, None, varied=True)
    dormant: Any = argument(kinds.RATE_OR_DISTRIBUTION, None, varied=True)
    reliability: Any = argument(kinds.PROBABILITY, None, varied=True)
    duty_cycle: Any = argument(kinds.FACTOR, 1)
    age: Any = argument(kinds.TIME, 0)
    capacity: Any = argument(kinds.AMOUNT, None)
    cost: Any = argument(AMOUNTS, None, is_feature=False, hash=False)
    test: Any = argument(PROOF_TESTS, None, varied=True)
    places: int | None = argument(kinds.COUNT, None)
    start_probability: Any = argument(kinds.PROBABILITY, 1, varied=True)
    overhaul: Overhaul | None = argument(kinds.instance_of(Overhaul), None, varied=True)
    crew: str | None = argument(TRADE, None)
    repair_cost: Any = argument(kinds.AMOUNT, 0)
    mttf: Any = argument(kinds.POSITIVE_TIME, None, varied=True, is_feature=False, compare=False)
    mttr: Any = argument(kinds.POSITIVE_TIME, None, varied=True, is_feature=False, compare=False)
    unreliability: Any = argument(kinds.PROBABILITY, None, varied=True, is_feature=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        with located(f"unit {quote(self.name)}"):
            self._check_fields()
            self._take_other_forms()
            self._check_agreement()
            self._check_lifetimes()

    def _take_other_forms(self) -> None:
        """Compute `failure`, `repair` and `reliability` from `mttf`, `mttr`, `unreliability`."""
        for form, name in OTHER_FORMS.items():
            if (given := getattr(self, form)) is None:
                continue
            if getattr(self, name) is not None:
                raise ModelError(f"{name}= and {form}= say the same thing; give only one of them")
            convert = values.complement if name == "reliability" else values.reciprocal
            self._set(**{name: values.value(convert(given), name)})

    def _check_agreement(self) -> None:
        """Reject an argument that is given without another that it needs."""
        if self.failure is None and self.reliability is None:
            raise ModelError("give either failure= or reliability=")
        needing_failure = self.repair, self.dormant, self.test, self.overhaul
        if self.failure is None and needing_failure != (None,) * 4:
            raise ModelError("repair, dormant, test and overhaul need failure=, which may be 0")
        if any(test.first == 0 for test in self.tests) and self.initial_failure_probability:
            raise ModelError("a test with first=0 finds nothing; to test it at once, give 1e-9")
        if self.crew is not None and self.repair is None:
            raise ModelError("a crew has nothing to do; give repair= or mttr=")

    def arguments(self) -> dict[str, Any]:
        """Return the arguments, without those that were computed from another form."""
        given = super().arguments()
        return given | {name: None for form, name in OTHER_FORMS.items() if given[form] is not None}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed. A rate replaces its mean, and the reverse.

        Examples
        --------
        >>> msd.Unit("pump", failure=0.01).replace(mttf=500)
        Unit('pump', mttf=500.0)
        """
        pairs = (pair for pair in OTHER_FORMS.items() if changes.keys() & pair)
        return super().replace(**{name: None for pair in pairs for name in pair} | changes)

    def _check_lifetimes(self) -> None:
        """Reject a lifetime that has ended at time zero, and a mix of fixed and random ones."""
        fixed = [time for time in (self.failure, self.dormant) if isinstance(time, Fixed)]
        if len(fixed) == 1 and self.failure and self.dormant:
            raise ModelError("failure and dormant must both be Fixed, or neither")
        if any(time.time == 0 for time in fixed):
            raise ModelError("a lifetime cannot be Fixed(0); for a failed unit, give reliability=0")
        if self.age and isinstance(self.failure, Lifetime) and not self.symbols:
            with np.errstate(all="ignore"):
                wear = self.failure.curve(np.array([self.age])).cumulative_hazard[0]
                over = wear >= CERTAIN_FAILURE
            if over:
                raise ModelError(
                    f"it cannot have survived to age {self.age:g} with {self.failure!r}"
                )

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def own_units(self) -> tuple["Unit", ...]:
        """The unit itself."""
        return (self,)

    @property
    def own_times(self) -> tuple[TimeDistribution, ...]:
        """The age and the duration of its overhauls, where no calendar gives them."""
        if self.overhaul is None or self.overhaul.ends_on_a_date:
            return ()
        return tuple(of_time(time) for time in (self.overhaul.age, self.overhaul.duration) if time)

    @property
    def distributions(self) -> list[TimeDistribution]:
        """Its `failure`, `repair` and `dormant`, where they are given and not zero."""
        return [time for time in (self.failure, self.repair, self.dormant) if time]

    @property
    def tests(self) -> tuple[ProofTest, ...]:
        """Its proof tests, however many."""
        return self.test if isinstance(self.test, tuple) else (self.test,) if self.test else ()

    @property
    def diagnostic_coverage(self) -> Value:
        """The share of its failures that are found at once, if it is tested."""
        return next((t.diagnostic_coverage for t in self.tests if t.diagnostic_coverage), 0.0)

    @property
    def coverages(self) -> tuple[Value, ...]:
        """The different coverages of its tests, the lowest first. Several must be numbers."""
        return tuple(sorted({test.coverage for test in self.tests}))

    @property
    def initial_failure_probability(self) -> Value:
        """The probability that it has failed at time zero."""
        if self.unreliability is not None:
            return cast(Value, self.unreliability)
        return 0.0 if self.reliability is None else values.complement(self.reliability)

    @property
    def may_never_fail(self) -> bool:
        """Whether it can run forever: it does not age, or some of its lifetimes never end."""
        ages = self.failure and self.duty_cycle
        return not ages or lifetime(self.failure).total_hazard < np.inf

    @property
    def is_renewed_instantly(self) -> bool:
        """Whether it is renewed as soon as a failure is found: it has a test and no repair."""
        return self.test is not None and self.repair is None

    @property
    def has_planned_outages(self) -> bool:
        """Whether its overhauls take time."""
        return bool(self.overhaul and self.overhaul.duration)

    @property
    def is_priced(self) -> bool:
        """Whether its failures or its overhauls cost anything."""
        return bool(self.repair_cost or (self.overhaul and self.overhaul.cost))

    @cached_property
    def is_static(self) -> bool:
        """Whether its failures are found at once, and it is never repaired or renewed."""
        return self.features <= features.STATIC

    @cached_property
    def recovers(self) -> bool:
        """Whether it can return to work: after a repair, a test or an overhaul."""
        renews_hidden = self.overhaul is not None and self.test is not None
        repaired = bool(self.repair) or self.is_renewed_instantly or renews_hidden
        return repaired or self.has_planned_outages

    @property
    def full_capacity(self) -> float:
        """Its capacity, or inf."""
        return np.inf if self.capacity is None else float(self.capacity)

    def bound(self, parameters: Mapping[str, float]) -> Self:
        """Substitute the parameters, and name the unit in any error."""
        try:
            return super().bound(parameters)
        except ModelError as error:
            place = f"unit {quote(self.name)}: "
            raise ModelError(place + str(error).removeprefix(place)) from None


@dataclass(frozen=True, repr=False)
class Subsystem(Leaf):
    """A Markov chain as one block. It needs no crew, and does not age as a waiting spare.

    Parameters
    ----------
    name : str
    chain : Chain
        With a reward ``"capacity"`` it is a multi-state unit, down where that is zero.
    places : int, optional
        As for a `Unit`.

    See Also
    --------
    Unit : One component.
    Chain : A continuous-time Markov chain.

    Examples
    --------
    >>> power = msd.Subsystem("power", msd.example("standby-generator"))
    >>> round(msd.reliability(msd.Series(power, msd.Unit("bus", reliability=0.99)), 30), 4)
    0.8737
    """

    chain: Chain
    _: KW_ONLY
    places: int | None = argument(kinds.COUNT, None)

    is_static = False

    def __post_init__(self) -> None:
        super().__post_init__()
        with located(f"subsystem {quote(self.name)}"):
            self._check_fields()
            if not isinstance(self.chain, Chain):
                raise ModelError(f"it takes a Chain, not {quote(self.chain)}")
            self.chain.core.require_generator("it")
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
