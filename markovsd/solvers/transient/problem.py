"""The input and the output of every transient method."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from markovsd._common.arrays import Floats, relative_error
from markovsd.solvers.numerics.rates import Rates, VaryingRates

TOLERANCE = 1e-9

# State x quantity, never negative. Weights that are flows vary with time when the rates do.
Weights: TypeAlias = Floats | Callable[[float], Floats] | None


@dataclass(frozen=True)
class Options:
    """How the user wants a question answered. The solvers read only the first three."""

    method: str = "auto"
    dt: float | None = None
    tolerance: float = TOLERANCE
    time_limit: float | None = None
    seed: int = 0
    executor: Executor | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Find P(t) W, or its integral over time if `accumulate`, where dP/dt = P R.

    P is `start` at the absolute time `origin`. The `times` count from there, and increase.
    With no `weights` W, find P itself.
    """

    rates: Rates | VaryingRates
    start: Floats
    times: Floats
    weights: Weights = None
    accumulate: bool = False
    origin: float = 0.0
    options: Options = Options()

    @property
    def horizon(self) -> float:
        """The last time."""
        return float(self.times[-1])

    @property
    def width(self) -> int:
        """How many quantities are asked for."""
        weights = self.weights_at(self.origin + self.horizon)
        return self.rates.size if weights is None else weights.shape[1]

    def weights_at(self, clock: float) -> Floats | None:
        """Return the weights at an absolute time."""
        return self.weights(clock) if callable(self.weights) else self.weights

    def observe(self, probabilities: Floats, clock: float) -> Floats:
        """Return the quantities that are asked for, given the state probabilities."""
        weights = self.weights_at(clock)
        return probabilities if weights is None else probabilities @ weights

    def constant(self) -> tuple[Rates, Floats | None]:
        """Return the rates and weights of a problem in which they do not vary."""
        return self.rates.at(self.origin), self.weights_at(self.origin)


@dataclass(frozen=True, eq=False)
class Answer:
    """Values by time and quantity, with estimates of their largest errors."""

    values: Floats
    method: str
    absolute: float
    relative: float

    @property
    def advice_on_method(self) -> str:
        """The advice to give if the answer is not accurate enough."""
        if self.method in ("renewal", "laplace"):
            return f"try method={'renewal' if self.method == 'laplace' else 'laplace'!r}"
        return f"try method={'ode' if self.method == 'expm' else 'expm'!r}"

    @classmethod
    def within(cls, values: Floats, method: str, errors: Floats) -> "Answer":
        """Build an answer from an error for each value."""
        return cls(values, method, float(errors.max(initial=0.0)), relative_error(errors, values))

    @classmethod
    def rounded(cls, values: Floats, method: str, relative: float) -> "Answer":
        """Build an answer whose values all have one relative error."""
        return cls(values, method, relative * float(np.max(values, initial=0.0)), relative)
