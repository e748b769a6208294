"""The interface of a route: one method of answering questions."""

from collections.abc import Callable
from typing import Any, Protocol, TypeGuard

from markovsd._common.errors import SolverError
from markovsd.analysis.question import Answer, Question, Solvable
from markovsd.markov.chain import Chain
from markovsd.rbd.model import features
from markovsd.rbd.model.system import System
from markovsd.solvers.transient.problem import Options


def is_diagram_by_default(model: Solvable, options: Options) -> TypeGuard[System]:
    """Tell whether the model is a block diagram, and no method was named."""
    return options.method == "auto" and isinstance(model, System)


def has_clocks(model: object) -> TypeGuard[Chain]:
    """Tell whether the model is a chain with fixed or general times."""
    return isinstance(model, Chain) and bool(model.core.timed)


def check_features(model: Solvable, supported: frozenset[str] | None) -> None:
    """Decline a block diagram with a feature that is not supported. None supports all."""
    if supported is not None and isinstance(model, System) and not model.features <= supported:
        raise Unsuited(f"it does not support {features.unsupported(model, supported)}")


class Unsuited(Exception):
    """A route's reason for declining a question."""


class Unbounded(SolverError):
    """A route cannot bound its error. Its rough answer serves only if no other route has one."""

    def __init__(self, reason: str, rough_answer: Callable[[], Answer]) -> None:
        super().__init__(reason)
        self.rough_answer = rough_answer


class Route(Protocol):
    """A way to answer questions. Each is a module with these names.

    One that turns out to be unable raises a `SolverError`, and the next route is tried.
    """

    NAME: str  # as `explain` shows it
    ATTAINABLE_ERROR: float  # the error that it can usually attain: it is tried if others do worse

    @property
    def SUPPORTS(self) -> frozenset[str] | None:
        """The features of a block diagram that it supports. Simulation has None, for all."""

    def applies(self, model: Solvable, options: Options) -> bool:
        """Tell whether it is a route for this type of model, and for the method asked."""

    def cost(self, model: Any, question: Question, options: Options, /) -> float:
        """Return roughly the seconds that an answer would take, at once; or raise `Unsuited`."""

    def answer(self, model: Any, question: Question, options: Options, /) -> Answer:
        """Answer a question that `cost` accepted. Errors go into the answer, not into warnings."""
