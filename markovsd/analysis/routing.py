"""Pick the route for a model, and put a question to it."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from markovsd import accuracy
from markovsd.analysis.chain_route import ChainRoute
from markovsd.analysis.diagram_route import DiagramRoute
from markovsd.errors import ModelError, held_warnings, quote, unknown, warn
from markovsd.markov import values
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.blocks import Block
from markovsd.rbd.dynamics.conversion import to_markov
from markovsd.rbd.dynamics.exploration import TooManyStates
from markovsd.rbd.dynamics.phases import Expander
from markovsd.rbd.lifetimes import Lifetime
from markovsd.rbd.system import System, as_system
from markovsd.solvers.arrays import Floats, relative_error
from markovsd.solvers.course import Course
from markovsd.solvers.problem import TOLERANCE, Options
from markovsd.solvers.transient import METHODS

AnyModel: TypeAlias = Chain | Phased | Block | System | Lifetime
Route: TypeAlias = ChainRoute | DiagramRoute

ORDERS = (4, 8, 16, 32, 64)  # of the phase-type fits, tried in turn
SETTLED = 1e-5  # the change at which a finer fit is no longer worth its cost
MOST_STATES = 150_000  # that a finer fit may bring
HANDY = 5_000  # states that it may bring, where each of them is to be shown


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
    with held_warnings() as misfits:
        markov: Chain | Phased = to_markov(model, absorbing=absorbing, phases=2)
    for phases in (4, 8, 16) if misfits else ():
        try:
            with held_warnings() as latest:
                markov = to_markov(model, absorbing=absorbing, phases=phases, max_states=HANDY)
        except TooManyStates:
            break
        misfits = latest
    for warning in misfits:
        warn(warning)
    return markov


def failing_course(model: Chain | Phased) -> Course:
    course = model._course()
    if not any(stage.down.any() for stage in course.stages):
        raise ModelError("the chain has no down state, so it cannot fail; name them with down=")
    return course


def ask(
    model: AnyModel, question: Callable[[Route], Any], options: Options, tail_matters: bool = False
) -> Floats:
    model = checked(model)
    if isinstance(model, System):
        return ask_diagram(model, question, options, tail_matters)
    with accuracy.watched(options.tolerance, tail_matters), np.errstate(all="ignore"):
        return np.asarray(question(ChainRoute(failing_course(model), options)))


def ask_diagram(
    system: System,
    question: Callable[[DiagramRoute], Any],
    options: Options,
    tail_matters: bool = False,
) -> Floats:
    with accuracy.watched(options.tolerance, tail_matters), np.errstate(all="ignore"):
        return _refined(
            lambda expander: np.asarray(question(DiagramRoute(system._numeric, expander, options))),
            max(options.tolerance, SETTLED),
        )


def _refined(answer: Callable[[Expander], Floats], wanted: float) -> Floats:
    """Where times are fitted by phases, double their number until the answer settles."""
    expander = Expander(ORDERS[0])
    result, changes = answer(expander), list[float]()
    if not expander.misfits:
        return result
    growth = 1.0
    for order in ORDERS[1:]:
        if expander.states * growth > MOST_STATES:
            break
        finer = Expander(order)
        try:
            latest = answer(finer)
        except TooManyStates:
            break
        comparable = np.isfinite(latest) & np.isfinite(result)
        changes.append(relative_error(np.abs(latest - result)[comparable], latest[comparable]))
        growth, expander, result = finer.states / max(expander.states, 1), finer, latest
        if _remaining_error(changes) <= wanted:
            break
    laws = ", ".join(map(repr, list(expander.misfits)[:3]))
    reason = f"{laws} is fitted by up to {expander.order} phases; check with simulate"
    accuracy.note(_remaining_error(changes), reason)
    return result


def _remaining_error(changes: list[float]) -> float:
    """Allow for slow convergence, and for two fits that agree by chance."""
    if len(changes) < 2:
        return min(4 * sum(changes), 1.0) if changes else 1.0
    *_, earlier, latest = changes
    ratio = min(latest / earlier, 0.8) if earlier else 0.0
    to_come = latest * ratio / (1 - ratio)  # if the changes go on shrinking so
    return min(max(2 * latest, 1.5 * to_come, earlier / 4), 1.0)


def over_time(t: Any, answer: Callable[[Floats], Floats], what: str = "t") -> Any:
    """Give a float for a scalar time, and an array of the same shape for an array."""
    times = values.times_array(t, what)
    result = answer(times.ravel()).reshape(times.shape)
    return result if times.ndim else float(result)
