"""The one entry point of the methods that solve a chain with clocks over time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats, relative_error
from markovsd._common.errors import ModelError
from markovsd.solvers.regenerative import ageing, laplace, renewal
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards
from markovsd.solvers.transient.problem import Answer, Options

METHODS = (renewal.NAME, laplace.NAME)  # that only such a chain has


def check_method(method: str) -> None:
    """Reject a method of Markov chains."""
    if method not in ("auto", "euler", *METHODS):
        raise ModelError(
            f"method {method!r} needs a generator, and a chain with fixed or general times has "
            "none; use 'renewal', 'laplace' or 'euler', or approximate it by "
            "to_markov(chain, phases=16)"
        )


def solver(
    chain: ClockedChain,
    rewards: ClockedRewards,
    options: Options,
    accumulate: bool = False,
    floor: float = 0.0,
) -> Callable[[Floats], Answer]:
    """Return a function from times to the rewards' rates or integrals.

    A value below the `floor` needs only the absolute accuracy of one of that size.
    """
    check_method(options.method)
    if options.method == "euler":
        return partial(ageing.solve, chain, rewards, accumulate=accumulate, dt=options.dt)
    exact = renewal.Renewal(chain, rewards, accumulate, options.tolerance, floor).solve

    def inverted(times: Floats) -> Answer:
        values, reference = laplace.solve(chain, rewards, times, accumulate), exact(times)
        errors = np.abs(np.where(values == reference.values, 0.0, values - reference.values))
        absolute = float(errors.max(initial=0.0)) + reference.absolute
        relative = relative_error(errors, values) + reference.relative
        return Answer(values, laplace.NAME, absolute, relative)

    return inverted if options.method == laplace.NAME else exact


def reader(
    chain: ClockedChain,
    rewards: ClockedRewards,
    options: Options,
    accumulate: bool = False,
    floor: float = 0.0,
) -> Callable[[Floats], Floats]:
    """Return the same function, but one that gives time x reward and notes the error."""
    solve = solver(chain, rewards, options, accumulate, floor)

    def read(times: Floats) -> Floats:
        with np.errstate(all="ignore"):
            answer = solve(times)
        if answer.method != "euler":  # its error is the user's choice
            reason = (
                f"method {answer.method!r} can do no better here; check with method='simulation'"
            )
            error = answer.relative if answer.relative < 1 else np.inf
            error_estimates.note(error, reason, absolute=answer.absolute)
        return answer.values

    return read
