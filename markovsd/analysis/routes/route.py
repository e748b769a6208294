"""What a route is asked, what it answers, and what it must offer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from markovsd._common.arrays import Floats, Mask
from markovsd._common.error_estimates import ErrorEstimate
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System
from markovsd.solvers.transient.problem import Options

Solvable: TypeAlias = Chain | Phased | System  # a system has numbers for its parameters
Basis: TypeAlias = Literal["exact", "bounds", "estimate", "statistical"]  # the weakest last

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
#   up, down, flow, hazard  their chances, the frequency of going down, and that given up
#   capacity, shortfall     the mean of what a diagram delivers, and of what its demand lacks
#   levels                  the chance of each capacity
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

    With no `times`, the view needs none, or the user holds that nothing changes with time.
    """

    view: View
    quantities: tuple[Quantity, ...] = ("up",)
    times: Floats | None = None
    age: float = 0.0  # that a first passage has survived to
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
    plan: Any = None  # a simulation's, with which a like one sees the same luck
    labels: tuple[Any, ...] = ()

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
            slack = np.abs(value) * max(worst.error, tolerance)
            slack = np.where(np.isinf(value) | np.isnan(slack), 0.0, slack)
        basis: Basis = "exact" if exact and worst.error <= tolerance else "estimate"
        return cls(
            value,
            np.where(value < 0, value - slack, np.maximum(value - slack, 0.0)),
            value + slack,
            basis,
            worst.error,
            worst.reason,
            steps,
        )

    @classmethod
    def between(
        cls, ends: Floats, errors: Floats, basis: Basis, reason: str, steps: Sequence[str]
    ) -> "Answer":
        """Build an answer from its values, lower ends and upper ends, and their relative errors."""
        value, low, high = ends
        return cls(value, low, high, basis, float(errors.max(initial=0.0)), reason, lambda: steps)

    def mapped(self, function: Callable[[Floats], Floats]) -> "Answer":
        """Return the answer for a function of the values and of their ends."""
        return replace(
            self, value=function(self.value), low=function(self.low), high=function(self.high)
        )

    def amended(self, rows: Mask, other: "Answer") -> "Answer":
        """Return the answer with another's one row in place of some, and the larger error."""
        value, low, high = (
            np.where(rows[:, None], new, old)
            for new, old in (
                (other.value, self.value),
                (other.low, self.low),
                (other.high, self.high),
            )
        )
        worse = max(self, other, key=lambda answer: answer.error)
        return replace(
            self, value=value, low=low, high=high, error=worse.error, reason=worse.reason
        )


def relative_errors(ends: Floats, sizes: Floats) -> Floats:
    """Return how far each value is from the further end of its interval, over its size."""
    with np.errstate(all="ignore"):
        reach = np.fmax(ends[2] - ends[0], ends[0] - ends[1])
        return np.where(
            reach > 0, np.nan_to_num(reach / np.abs(sizes), nan=np.inf, posinf=np.inf), 0.0
        )


def diagram_for(model: Solvable, options: Options) -> System:
    """Return the system, for a route that takes only diagrams and is no method by name."""
    if not isinstance(model, System):
        raise Unsuited("the model is not a block diagram")
    if options.method != "auto":
        raise Unsuited(f"method {options.method!r} was named")
    return model


class Unsuited(Exception):
    """A route's reason for not taking a question."""


class Route(Protocol):
    """A way to answer questions. Each is a module with these two functions.

    One that turns out to be unable raises a `SolverError`, and the next route is tried.
    """

    REACH: float  # the error beyond which another route's answer makes this one worth a try

    def cost(self, model: Solvable, question: Question, options: Options) -> float:
        """Return roughly the seconds that an answer would take, at once; or raise `Unsuited`."""

    def answer(self, model: Solvable, question: Question, options: Options) -> Answer:
        """Answer a question that `cost` took. Errors go into the answer, and not into warnings."""
