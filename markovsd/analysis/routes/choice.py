"""The one place that picks a route."""

import numpy as np

from markovsd._common import budget
from markovsd._common.errors import SolverError
from markovsd.analysis.routes import chain, modular, relay
from markovsd.analysis.routes.route import Answer, Question, Route, Solvable, Unsuited
from markovsd.solvers.transient.problem import Options

ROUTES: tuple[Route, ...] = (chain, relay, modular)


def answer(model: Solvable, question: Question, options: Options) -> Answer:
    """Put a question to the route that expects to be quickest."""
    costs, reasons = {}, []
    for route in ROUTES:
        try:
            costs[route] = route.cost(model, question, options)
        except Unsuited as reason:
            reasons.append(str(reason))
    if not costs:
        raise SolverError(f"no route can answer this: {'; '.join(reasons)}")
    with budget.timed(), np.errstate(all="ignore"):
        return min(costs, key=costs.__getitem__).answer(model, question, options)
