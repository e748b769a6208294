"""Pick the route for a model, and put a question to it."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from markovsd._common import budget, error_estimates, values
from markovsd._common.arrays import Floats
from markovsd._common.errors import AccuracyWarning, ModelError, held_warnings, quote, unknown, warn
from markovsd.analysis.routes.chain import ChainRoute
from markovsd.analysis.routes.fit_errors import refined
from markovsd.analysis.routes.modular import DiagramRoute
from markovsd.distributions.lifetimes import Lifetime
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model import spares
from markovsd.rbd.model.blocks import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.statespace.conversion import to_markov
from markovsd.rbd.statespace.exploration import TooManyStates
from markovsd.solvers.transient.methods import METHODS
from markovsd.solvers.transient.piecewise import PiecewiseChain
from markovsd.solvers.transient.problem import TOLERANCE, Options

AnyModel: TypeAlias = Chain | Phased | Block | System | Lifetime
Route: TypeAlias = ChainRoute | DiagramRoute

HANDY = 5_000  # states that a finer fit may bring, where each of them is to be shown


def options_of(
    method: str = "auto", dt: float | None = None, tolerance: float = TOLERANCE
) -> Options:
    if not isinstance(method, str) or method not in ("auto", *METHODS):
        raise unknown("method", method, ("auto", *METHODS))
    if dt is not None and method != "euler":
        raise ModelError(f"dt is the step of method='euler'; method={method!r} has none")
    step = None if dt is None else values.number(dt, "dt", "positive")
    if not 1e-15 <= values.number(tolerance, "tolerance", "positive") < 1:
        raise ModelError(f"tolerance is relative, from 1e-15 up to 1, not {tolerance:g}")
    return Options(method, step, float(tolerance))


def checked(model: object) -> Chain | Phased | System:
    if isinstance(model, Chain | Phased):
        return model
    if not isinstance(model, Block | System | Lifetime):
        hint = "; wrap the graph in Chain(graph)" * hasattr(model, "is_directed")
        hint += "; open a file with load(path)" * isinstance(model, str)
        raise ModelError(f"a model is a Chain, a Phased or a block, not {quote(model)}{hint}")
    return as_system(model)


def as_markov(model: AnyModel, absorbing: bool = False) -> Chain | Phased:
    """Convert a block diagram. Fitted times get as many phases as leave the chain handy."""
    model = checked(model)
    if not isinstance(model, System):
        return model
    with held_warnings() as held:
        markov: Chain | Phased = to_markov(model, absorbing=absorbing, phases=2)
    fitted = any(isinstance(warning, AccuracyWarning) for warning in held)
    for phases in (4, 8, 16) if fitted else ():
        try:
            with held_warnings() as latest:
                markov = to_markov(model, absorbing=absorbing, phases=phases, max_states=HANDY)
        except TooManyStates:
            break
        held = latest
    for warning in held:
        warn(warning)
    return markov


def failing_process(model: Chain | Phased) -> PiecewiseChain:
    process = model.process()
    if not any(segment.down.any() for segment in process.segments):
        raise ModelError("the chain has no down state, so it cannot fail; name them with down=")
    return process


def ask(
    model: AnyModel, question: Callable[[Route], Any], options: Options, tail_matters: bool = False
) -> Floats:
    model = checked(model)
    if isinstance(model, System):
        return ask_diagram(model, question, options, tail_matters)
    with error_estimates.watched(options.tolerance, tail_matters), np.errstate(all="ignore"):
        return np.asarray(question(ChainRoute(failing_process(model), options)))


def ask_diagram(
    system: System,
    question: Callable[[DiagramRoute], Any],
    options: Options,
    tail_matters: bool = False,
) -> Floats:
    spares.warn_of_unsaid_places(system.block)
    watched = error_estimates.watched(options.tolerance, tail_matters)
    with watched, budget.timed(), np.errstate(all="ignore"):
        return refined(
            lambda expansion: np.asarray(
                question(DiagramRoute(system.numeric, expansion, options))
            ),
            options.tolerance,
        )


def over_time(t: Any, answer: Callable[[Floats], Floats], what: str = "t") -> Any:
    """Give a float for a scalar time, and an array of the same shape for an array."""
    times = values.times_array(t, what)
    result = answer(times.ravel()).reshape(times.shape)
    return result if times.ndim else float(result)
