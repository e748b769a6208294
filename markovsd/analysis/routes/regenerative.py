"""The route for a chain with clocks: its embedded chain, and the Markov renewal equations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import Floats
from markovsd.analysis.evaluation import chains, clocked
from markovsd.analysis.question import Answer, Question, Solvable
from markovsd.analysis.routes.route import has_clocks
from markovsd.markov import expansion
from markovsd.markov.chain import Chain
from markovsd.markov.expansion import Expanded
from markovsd.solvers.regenerative import over_time
from markovsd.solvers.regenerative.periods import NotRegenerative
from markovsd.solvers.transient.problem import Options

NAME = "regeneration points"
SUPPORTS = frozenset[str]()
ATTAINABLE_ERROR = 0.0
AFFORDABLE = 3.0  # times the usual work, after which simulation gets its turn
MOST_STATES = 100_000  # with exact phases, which take several seconds to find

Result = TypeVar("Result")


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
    if question.quantities != ("reward",):  # its phases leave out the states that are never reached
        chains.require_down_state(model.core.down.any())
    allowed = options.time_limit or AFFORDABLE * budget.current().default_seconds
    limit = max(allowed, 1.0) if options.method == "auto" else budget.HOUR
    with error_estimates.gathered() as noted, budget.scope(max_seconds=limit):
        value, phased = solved_exactly(model, partial(_values, question=question, options=options))
    is_embedded = question.view in ("steady_state", "mttf", "total")
    method = "its embedded chain" if is_embedded else "the Markov renewal equations"
    steps = [f"the chain of {len(model.core.space):,} states with clocks, by {method}"]
    if phased:
        rest = f"by {method}" if phased.chain.core.timed else "solved as it is"
        steps = [f"a chain of {len(phased.origins):,} states with the clocks' exact phases, {rest}"]
    worst = error_estimates.worst(noted, question.quantities == ("hazard",))
    found = Answer.estimated(value, worst, options.tolerance, lambda: steps)
    is_read = (
        question.view != "quantile" and question.quantities != ("hazard",) and not question.age
    )
    if worst.error > options.tolerance and is_read:  # a tiny value that is lost spoils no other
        gap = 2 * worst.absolute + options.tolerance * np.abs(value)  # of the gains and the losses
        return replace(
            found, low=np.fmax(found.low, value - gap), high=np.fmin(found.high, value + gap)
        )
    return found


def _values(model: Chain, question: Question, options: Options) -> Floats:
    is_reward = question.quantities == ("reward",)
    if not applies(model, options):  # all its clocks have become phases
        if is_reward:
            return chains.expected_reward(model, question, options)
        return chains.solved(model.process(), question, options)
    if is_reward:
        return clocked.expected_reward(model.core, question, options)
    return clocked.solved(model.core.clocked, question, options)


def solved_exactly(
    model: Chain, solve: Callable[[Chain], Result]
) -> tuple[Result, Expanded | None]:
    """Solve a chain, or if that is not regenerative, the same with its exact phases.

    Return also the chain with phases, if it was needed.
    """
    try:
        return solve(model), None
    except NotRegenerative as failure:
        reason = str(failure)
    try:
        if phased := expansion.with_exact_phases(model, MOST_STATES):
            return solve(phased.chain), phased
    except NotRegenerative as failure:
        reason = str(failure)
    if overlap := expansion.overlap_of_clocks(model):
        reason = f"{overlap}, so the diagram is not Markov-regenerative"
    raise NotRegenerative(
        f"{reason}; measures such as availability simulate it, and to_markov(chain, phases=16) "
        "approximates it by a Markov chain"
    )
