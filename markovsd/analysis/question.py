"""The question that a measure asks of a model, and the answer that a route returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from markovsd._common.arrays import Floats, Mask
from markovsd._common.error_estimates import ErrorEstimate
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System

Solvable: TypeAlias = Chain | Phased | System  # a system has numbers for its parameters
Basis: TypeAlias = Literal["exact", "bounds", "statistical", "estimate"]
BASES: tuple[Basis, ...] = get_args(Basis)  # the strongest first

# How the model is looked at:
#   first_passage  at the times, if it stays down once it is down
#   transient      at the times
#   cumulative     in total from zero to the times
#   total          in total for ever, of a chain's reward
#   steady_state   in the long run
#   mttf           the mean time to its first failure
#   quantile       when its reliability has fallen to each of the values given as `times`
View: TypeAlias = Literal[
    "first_passage", "transient", "cumulative", "total", "steady_state", "mttf", "quantile"
]

# What is read:
#   up, down, flow, hazard  their probabilities, the failure frequency, and the hazard rate
#   capacity, shortfall     the mean of what a diagram delivers, and of what its demand lacks
#   levels                  the probability of each capacity
#   cost                    what a diagram's failures, overhauls and down time cost
#   spread                  in the view mttf, the standard deviation in place of the mean
#   reward                  a chain's reward of the question's `name`
#   importance              the five measures of each unit
#   contributions           each unit's failures, outage, system failures, and outage while down
Quantity: TypeAlias = Literal[
    "up",
    "down",
    "flow",
    "hazard",
    "capacity",
    "shortfall",
    "levels",
    "cost",
    "spread",
    "reward",
    "importance",
    "contributions",
]


@dataclass(frozen=True, eq=False)
class Question:
    """One view of some quantities. Only up, down and flow may be asked together.

    `times` is None if the view needs none, or if the user states that nothing changes with time.
    """

    view: View
    quantities: tuple[Quantity, ...] = ("up",)
    times: Floats | None = None
    age: float = 0.0  # for a first passage: the time already survived
    name: str = ""

    @property
    def at(self) -> Floats:
        """The times of the answer's rows."""
        return np.zeros(1) if self.times is None else self.times


@dataclass(frozen=True, eq=False)
class Answer:
    """Values by time and quantity, each with an interval, and how they were found.

    `error` is the largest relative error, and `reason` says where it comes from and what to do.
    Levels and units give a column each, and stand in `labels`.
    """

    value: Floats
    low: Floats
    high: Floats
    basis: Basis
    error: float = 0.0
    reason: str = ""
    steps: Callable[[], Sequence[str]] = list  # only `explain` asks for them
    labels: tuple[Any, ...] = ()
    declined: Mapping[str, str] = field(default_factory=dict)  # other routes' reasons, by name
    conflict: str = ""  # how another route contradicted it
    plan: Any = None  # of a simulation, so that another can use common random numbers
    # Jackknife replicates of a simulation: the values with each group of runs left out in turn.
    replicates: Sequence[Floats] = ()

    @classmethod
    def estimated(
        cls,
        value: Floats,
        worst: ErrorEstimate,
        tolerance: float,
        steps: Callable[[], Sequence[str]],
        exact: bool = True,
    ) -> "Answer":
        """Build the answer of a numerical method, from the worst error that it noted."""
        with np.errstate(invalid="ignore"):
            half_width = np.abs(value) * max(worst.error, tolerance)
            half_width = np.where(np.isinf(value) | np.isnan(half_width), 0.0, half_width)
        low, high = value - half_width, value + half_width
        if worst.error == np.inf:
            low, high = np.full_like(low, -np.inf), np.full_like(high, np.inf)
        basis: Basis = "exact" if exact and worst.error <= tolerance else "estimate"
        return cls(value, low, high, basis, worst.error, worst.reason, steps)

    @classmethod
    def between(
        cls, ends: Floats, errors: Floats, basis: Basis, reason: str, steps: Sequence[str]
    ) -> "Answer":
        """Build an answer from its values, lower ends and upper ends, and their relative errors."""
        value, low, high = ends
        return cls(value, low, high, basis, float(errors.max(initial=0.0)), reason, lambda: steps)

    def mapped(self, function: Callable[[Floats], Floats]) -> "Answer":
        """Return the answer for a function of the values and of their ends."""
        arrays = self.value, self.low, self.high, *self.replicates
        value, low, high, *replicates = map(function, arrays)
        return replace(self, value=value, low=low, high=high, replicates=replicates)

    def amended(self, rows: Mask, other: "Answer") -> "Answer":
        """Return the answer with some rows replaced by another's one row, and the larger error."""
        value = np.where(rows[:, None], other.value, self.value)
        low = np.where(rows[:, None], other.low, self.low)
        high = np.where(rows[:, None], other.high, self.high)
        worse = max(self, other, key=lambda answer: answer.error)
        merged = replace(worse, conflict=self.conflict or other.conflict, replicates=())
        return replace(merged, value=value, low=low, high=high, steps=self.steps, plan=self.plan)


def relative_errors(ends: Floats, sizes: Floats) -> Floats:
    """Return how far each value is from the further end of its interval, over its size."""
    with np.errstate(all="ignore"):
        half_width = np.fmax(ends[2] - ends[0], ends[0] - ends[1])
        errors = np.nan_to_num(half_width / np.abs(sizes), nan=np.inf, posinf=np.inf)
        return np.where(half_width > 0, errors, 0.0)
