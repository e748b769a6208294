"""The probability of each state of a chain or a mission."""

import math
from dataclasses import replace

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, SolverError
from markovsd.analysis.results.solution import Solution
from markovsd.analysis.routes import regenerative
from markovsd.markov.chain import Chain
from markovsd.markov.core import StateSpace
from markovsd.markov.phased import Phased
from markovsd.solvers.regenerative import over_time
from markovsd.solvers.transient import segments
from markovsd.solvers.transient.problem import Answer, Options


def solved(model: Chain | Phased, given: Floats, options: Options) -> Solution:
    """Solve for every state, and warn if the least probable ones miss the tolerance."""
    if options.method == "simulation":
        raise ModelError("simulation gives measures, not each state's probability; see simulate")
    if given.ndim > 1:
        raise ModelError(f"times must be a number or a flat list, not of shape {given.shape}")
    times = given.ravel()
    answer = probabilities(model, times, options)
    if answer.method == "euler":
        error = _euler_error(answer.values, model, times)
    else:
        error = answer.absolute
        reason = (
            f"method {answer.method!r} resolves probabilities to {answer.absolute:.0e}, "
            f"which is coarse for the rarest states; {answer.advice_on_method}"
        )
        error_estimates.warn_if_inaccurate(options.tolerance, answer.relative, reason)

    if isinstance(model, Chain):
        down = model.core.down
    else:
        process = model.process()
        down = np.array([segment.down for segment in process.segments])[process.locate(times)[1]]
    sides = up_and_down_of(answer.values, down)
    space, is_scalar = space_of(model), not given.ndim
    return Solution(answer.values, space, sides, times, answer.method, error, is_scalar)


def probabilities(model: Chain | Phased, times: Floats, options: Options) -> Answer:
    """Return time x state, by a method that suits the model."""

    def solve(markov: Chain | Phased) -> Answer:
        if not (isinstance(markov, Chain) and regenerative.applies(markov, options)):
            return segments.evaluate(markov.process(), times, None, options)
        chain = markov.core.clocked
        with np.errstate(all="ignore"):
            return over_time.solver(chain, chain.state_rewards(np.eye(chain.size)), options)(times)

    if not isinstance(model, Chain):
        return solve(model)
    answer, phased = regenerative.solved_exactly(model, solve)
    if phased is None:
        return answer
    parts = int(np.bincount(phased.origins).max())  # whose absolute errors add up
    summed = phased.summed(answer.values, len(model.core.space))
    return replace(answer, values=summed, absolute=parts * answer.absolute)


def _euler_error(stepped: Floats, model: Chain | Phased, times: Floats) -> float:
    """Measure Euler's error, since a run at half the step can understate it."""
    try:
        exact = probabilities(model, times, Options())
    except SolverError:
        return math.inf
    return float(np.abs(stepped - exact.values).max(initial=0.0) + exact.absolute)


def space_of(model: Chain | Phased) -> StateSpace:
    """Return the states, with their labels."""
    return model.core.space if isinstance(model, Chain) else model.space


def up_and_down_of(probabilities: Floats, down: Mask) -> dict[str, Floats]:
    """Return the probabilities of being up and of being down."""
    up = probabilities.sum(axis=-1, where=~down)
    return {"up": up, "down": probabilities.sum(axis=-1, where=down)}
