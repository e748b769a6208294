"""The one place that chooses how a question is answered."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, SolverError, held_warnings
from markovsd.analysis.question import BASES, Answer, Question, Solvable
from markovsd.analysis.routes import (
    bounds,
    chain,
    idle_crews,
    modular,
    product_form,
    regenerative,
    simulation,
)
from markovsd.analysis.routes.route import Route, Unbounded, Unsuited, check_features
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.markov.chain import Chain
from markovsd.rbd.combinatorial.decomposition import ModularDecomposition, View
from markovsd.rbd.model.system import System
from markovsd.solvers.transient.piecewise import PiecewiseChain
from markovsd.solvers.transient.problem import Options
from markovsd.stockflow.linear import chain_of
from markovsd.stockflow.model import StockFlow

ROUTES: tuple[Route, ...] = (
    chain,
    regenerative,
    product_form,
    modular,
    idle_crews,
    bounds,
    simulation,
)
ROUNDING = 1e-12  # two intervals with a smaller relative gap are taken to overlap
TIME_LIMIT_GAIN = 30  # the factor by which a time limit may reduce a route's usual error
DENSE_LIMIT = 1500  # states, beyond which the dense matrix exponential is too slow to compare with
STOCK_FLOW_METHODS = ("auto", "euler", "ode", "expm")  # those that need no chain
COMMON_RUNS = {"method": "simulation"}  # for variants that must all use common random numbers


def answer(model: Solvable, question: Question, options: Options) -> Answer:
    """Put a question to the routes, the quickest first, until one meets the tolerance.

    Failing that, return the narrowest answer.
    """
    with budget.scope(time_limit=options.time_limit), np.errstate(all="ignore"):
        costs, declined = _costs(model, question, options)
        best, failures = None, list[SolverError]()
        for route in sorted(costs, key=costs.__getitem__):
            if best is not None and not _may_improve(route, best, options):
                continue
            try:
                with budget.scope():
                    found = route.answer(model, question, options)
            except SolverError as failure:
                declined[route.NAME] = str(failure)
                failures.append(failure)
                continue
            found = _within_range(found, model, question, options)
            best = found if best is None else _better(best, found)
        if best is None:
            best = _within_range(_unbounded_answer(failures, declined), model, question, options)
    return replace(best, declined=declined) if declined else best


def independent_modules(system: System, view: View, options: Options) -> ModularDecomposition:
    """Return a diagram's decomposition, or raise `Unsuited` if the modular route declines it."""
    modular.cost(system, Question(view, ("down",)), options)
    return modular.Solver(system, PhaseTypeExpansion(4), options, {}).decomposition(view)


def exponential_method(process: PiecewiseChain | None) -> str:
    """Return the method that stands for the matrix exponential in a comparison of methods."""
    return "auto" if process and process.size > DENSE_LIMIT and not process.varying else "expm"


def stock_flow_method(model: StockFlow, method: str) -> tuple[str, Chain | None]:
    """Return the method for a stock-flow model, and the chain to solve in its place, if any.

    A linear and closed model is solved as a chain, which keeps very small levels accurate.
    """
    if model.chain is not None:
        return method, model.chain
    if method == "auto" and model.program.instants and model.dt is not None:
        return "euler", None  # only the model's own steps meet the instant that an equation tests
    if method not in STOCK_FLOW_METHODS:
        return method, chain_of(model)
    has_memory = len(model.program.levels) > len(model.stocks) or len(model.program.delays)
    if method in ("auto", "expm") and not has_memory:
        with suppress(ModelError), held_warnings():
            if not (linear := chain_of(model)).process().varying:
                return method, linear
    return method, None


def _costs(
    model: Solvable, question: Question, options: Options
) -> tuple[dict[Route, float], dict[str, str]]:
    """Return the cost of each route that accepts the question, and the others' reasons by name."""
    costs, declined = {}, {}
    for route in ROUTES:
        try:
            if route.applies(model, options):
                check_features(model, route.SUPPORTS)
                costs[route] = route.cost(model, question, options)
        except Unsuited as reason:
            declined[route.NAME] = str(reason)
    return costs, declined


def _may_improve(route: Route, best: Answer, options: Options) -> bool:
    """Tell whether a route may do better, in the time that is left."""
    if best.error <= options.tolerance:
        return False
    if options.time_limit is not None:
        return budget.current().left() > 0 and best.error > route.ATTAINABLE_ERROR / TIME_LIMIT_GAIN
    attainable = route.ATTAINABLE_ERROR
    return best.error > attainable or options.tolerance >= attainable / 3 > 0


def _better(first: Answer, second: Answer) -> Answer:
    """Return the narrower answer, or if the intervals are disjoint, that of the stronger basis."""
    strong, weak = sorted((first, second), key=lambda answer: BASES.index(answer.basis))
    if strong.labels == weak.labels and strong.value.shape == weak.value.shape:
        gap = np.maximum(strong.low - weak.high, weak.low - strong.high)
        if (apart := gap > ROUNDING * np.abs(strong.value)).any():
            conflict = (
                f"two routes disagree: {weak.value[apart][0]:.6g} ({weak.basis}) lies outside the "
                f"interval of {strong.value[apart][0]:.6g} ({strong.basis}), which is returned "
                "since its basis is the stronger"
            )
            return replace(strong, conflict=conflict)
    narrower = min(first, second, key=_width)
    return replace(narrower, conflict=first.conflict)


def _width(answer: Answer) -> tuple[float, float]:
    """Rank answers by their error, and where both errors are infinite, by their intervals."""
    return answer.error, float(np.nansum(answer.high - answer.low))


def _unbounded_answer(failures: list[SolverError], declined: dict[str, str]) -> Answer:
    """Return a value whose error is unknown, if a route offers one. Otherwise raise."""
    for failure in failures:
        if isinstance(failure, Unbounded):
            return failure.rough_answer()
    if len(failures) == 1:
        raise failures[0]
    reasons = map(str, failures) if failures else declined.values()
    raise SolverError(f"no route can answer this: {'; '.join(reasons)}")


def _within_range(answer: Answer, model: Solvable, question: Question, options: Options) -> Answer:
    """Keep each value in its quantity's range, and its interval around it."""
    least = -np.inf if question.quantities[0] in ("reward", "importance") else 0.0
    most, value = _largest(model, question), answer.value
    if options.method != "euler":  # whose steps are never clipped
        value = np.minimum(np.maximum(value, least), most)
    low, high = np.maximum(answer.low, least), np.minimum(answer.high, most)
    return replace(answer, value=value, low=np.fmin(low, value), high=np.fmax(high, value))


def _largest(model: Solvable, question: Question) -> Floats:
    """Return each quantity's upper limit, in a shape that broadcasts over an answer."""
    if question.quantities == ("contributions",):
        return np.array([np.inf, 1.0, np.inf, 1.0])
    limits = {"up": 1.0, "down": 1.0, "levels": 1.0}
    if isinstance(model, System) and model.demand is not None:
        limits["shortfall"] = float(model.demand.weights @ model.demand.levels)
    if question.view in ("mttf", "quantile"):
        limits = {}
    most = np.array([limits.get(quantity, np.inf) for quantity in question.quantities])
    if question.view != "cumulative":
        return most
    return np.where(most < np.inf, most * question.at[:, None], most)
