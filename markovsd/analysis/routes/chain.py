"""The route for a chain or a mission: solve it as it is."""

from markovsd._common import error_estimates
from markovsd.analysis.evaluation.chains import expected_reward, failing_process, solved
from markovsd.analysis.question import Answer, Question, Solvable
from markovsd.analysis.routes import regenerative
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System
from markovsd.solvers.transient.problem import Options

NAME = "the chain"
SUPPORTS = frozenset[str]()
ATTAINABLE_ERROR = 0.0


def applies(model: Solvable, options: Options) -> bool:
    """Accept a Markov chain or a mission, unless it is to be simulated."""
    if isinstance(model, System) or regenerative.applies(model, options):
        return False
    return options.method != "simulation"


def cost(model: Chain | Phased, question: Question, options: Options) -> float:
    """Accept every question, since a chain has no other route."""
    return 0.0


def answer(model: Chain | Phased, question: Question, options: Options) -> Answer:
    """Solve the chain."""
    with error_estimates.gathered() as noted:
        if question.quantities == ("reward",):
            value = expected_reward(model, question, options)
        else:
            value = solved(failing_process(model), question, options)
    worst = error_estimates.worst(noted, question.quantities == ("hazard",))
    step = "the chain of {:,} states, solved as it is"
    return Answer.estimated(
        value, worst, options.tolerance, lambda: [step.format(model.process().size)]
    )
