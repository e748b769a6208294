"""The one place that picks a route."""

import numpy as np

from markovsd._common import budget
from markovsd._common.errors import SolverError
from markovsd.analysis.routes import (
    bounds,
    chain,
    idle_crews,
    modular,
    product_form,
    relay,
    simulation,
)
from markovsd.analysis.routes.route import Answer, Question, Route, Solvable, Unsuited
from markovsd.solvers.transient.problem import Options

ROUTES: tuple[Route, ...] = (chain, relay, product_form, modular, idle_crews, bounds, simulation)


def answer(model: Solvable, question: Question, options: Options) -> Answer:
    """Put a question to the routes, the quickest first, until one meets the tolerance.

    Failing that, return the narrowest answer.
    """
    costs, reasons = {}, []
    with budget.timed(), np.errstate(all="ignore"):
        for route in ROUTES:
            try:
                costs[route] = route.cost(model, question, options)
            except Unsuited as reason:
                reasons.append(str(reason))
        best, failures = None, []
        for route in sorted(costs, key=costs.__getitem__):
            if best is not None and not _is_worth_trying(route, best, options):
                continue
            try:
                found = route.answer(model, question, options)
            except SolverError as failure:
                failures.append(failure)
                continue
            best = found if best is None or _width(found) < _width(best) else best
    if best is not None:
        return best
    if len(failures) == 1:
        raise failures[0]
    raise SolverError(f"no route can answer this: {'; '.join(map(str, failures or reasons))}")


def _is_worth_trying(route: Route, best: Answer, options: Options) -> bool:
    """Tell whether a route may do better, in the time that is left."""
    if best.error <= options.tolerance:
        return False
    if options.time_limit is not None:  # in which any route may get further than it usually does
        return budget.elapsed() < options.time_limit and best.error > route.REACH / 30
    return best.error > route.REACH or options.tolerance >= route.REACH / 3 > 0


def _width(answer: Answer) -> tuple[float, float]:
    """Rank by the error, and where no digit holds, by the interval."""
    return answer.error, float(np.nansum(answer.high - answer.low))
