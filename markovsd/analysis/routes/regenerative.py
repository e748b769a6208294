"""The route for a chain with clocks: its embedded chain, and the Markov renewal equations."""

from markovsd._common import budget, error_estimates
from markovsd.analysis.evaluation import chains, clocked
from markovsd.analysis.question import Answer, Question, Solvable
from markovsd.analysis.routes.route import has_clocks
from markovsd.markov.chain import Chain
from markovsd.solvers.regenerative import over_time
from markovsd.solvers.transient.problem import Options

NAME = "regeneration points"
SUPPORTS = frozenset[str]()
ATTAINABLE_ERROR = 0.0
AFFORDABLE = 3.0  # times the usual work, after which simulation gets its turn


def applies(model: Solvable, options: Options) -> bool:
    """Accept a chain with clocks unless it is to be simulated, and by name any chain."""
    is_named = isinstance(model, Chain) and options.method in over_time.METHODS
    return is_named or (has_clocks(model) and options.method != "simulation")


def cost(model: Chain, question: Question, options: Options) -> float:
    """Accept every question. A diagram with no regeneration points is declined by `answer`."""
    return 0.0


def answer(model: Chain, question: Question, options: Options) -> Answer:
    """Solve the chain."""
    over_time.check_method(options.method)
    allowed = options.time_limit or AFFORDABLE * budget.current().default_seconds
    limit = max(allowed, 1.0) if options.method == "auto" else budget.HOUR
    with error_estimates.gathered() as noted, budget.scope(max_seconds=limit):
        if question.quantities == ("reward",):
            value = clocked.expected_reward(model.core, question, options)
        else:
            chains.require_down_state(model.core.down.any())
            value = clocked.solved(model.core.clocked, question, options)
    is_embedded = question.view in ("steady_state", "mttf", "total")
    method = "its embedded chain" if is_embedded else "the Markov renewal equations"
    steps = [f"the chain of {len(model.core.space):,} states with clocks, by {method}"]
    return Answer.estimated(value, error_estimates.worst(noted), options.tolerance, lambda: steps)
