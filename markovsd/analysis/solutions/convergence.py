"""How Euler's error falls with its step."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd.analysis.measures.models import AnyModel
from markovsd.analysis.measures.query import options_of
from markovsd.analysis.results.convergence import Convergence
from markovsd.analysis.routes.route import has_clocks
from markovsd.analysis.solutions.chain_solution import probabilities
from markovsd.analysis.solutions.solution import prepared, solved
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.solvers.regenerative import ageing
from markovsd.solvers.transient import euler
from markovsd.stockflow.compilation.program import DT
from markovsd.stockflow.model import StockFlow

HALVINGS = 7  # of the first step, which gives errors over two decades
FEWEST_HALVINGS, SECONDS_FOR_A_RUN = 2, 2.0  # with clocks, where half the step is 4 times the work
FEWEST_STEPS = 20  # up to the last time, with the longest step
EXACT = 1e-8  # the tolerance of the reference solution, far below the error of any step


def convergence(
    model: AnyModel, times: Any, *, steps: Iterable[float] | None = None
) -> Convergence:
    """Measure Euler's error against the exact solution, for shorter and shorter steps.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    times : float or array
        The error is the largest in any state at any of these.
    steps : sequence of float, optional
        By default a safe step, halved seven times, or fewer if clocks make that slow.

    Returns
    -------
    Convergence

    See Also
    --------
    compare : Several numerical methods side by side.
    solve : The probability of each state over time.

    Notes
    -----
    Euler's method is of first order: halving a short step about halves the error.

    Examples
    --------
    >>> msd.convergence(msd.example("standby-generator"), range(0, 31, 5)).dt_for(1e-4)
    0.052
    """
    solvable, given = prepared(model, times)
    if isinstance(solvable, StockFlow) and solvable.chain is not None:
        solvable = solvable.chain
    given, start = given.ravel(), solvable.start if isinstance(solvable, StockFlow) else 0.0
    if not (given > start).any():
        raise ModelError(f"convergence needs a time after {f'{start:g}' if start else 'zero'}")
    if steps is None:
        steps = _default_steps(solvable, given.max())
    lengths = np.unique(values.times_array(steps, "steps"))[::-1]
    if not len(lengths):
        raise ModelError("convergence needs at least one step")
    if isinstance(solvable, StockFlow):
        return Convergence(lengths, np.array(_errors_of_stocks(solvable, given, lengths)))
    return Convergence(lengths, np.array(_errors_of_states(solvable, given, lengths)))


def _default_steps(model: Chain | Phased | StockFlow, last: float) -> Floats:
    if not has_clocks(model):
        return _longest_step(model, last) / 2.0 ** np.arange(HALVINGS + 1)
    longest = ageing.default_step(model.core.clocked, last, FEWEST_STEPS)
    affordable = ageing.affordable_halvings(model.core.clocked, last, longest, SECONDS_FOR_A_RUN)
    return longest / 2.0 ** np.arange(min(max(affordable, FEWEST_HALVINGS), HALVINGS) + 1)


def _longest_step(model: Chain | Phased | StockFlow, last: float) -> float:
    if isinstance(model, StockFlow):
        from markovsd.stockflow.integration import stepping

        return model.dt or stepping.default_step(model, last, FEWEST_STEPS)
    segments = model.process().segments
    return min(euler.default_step(segment.rates, 0.0, last, FEWEST_STEPS) for segment in segments)


def _errors_of_states(model: Chain | Phased, times: Floats, steps: Floats) -> list[float]:
    exact = solved(model, times, options_of()).probabilities
    stepped = (probabilities(model, times, options_of("euler", dt)).values for dt in steps)
    return [np.abs(levels - exact).max() for levels in stepped]


def _errors_of_stocks(model: StockFlow, times: Floats, steps: Floats) -> list[float]:
    """Return each step's error. Where the equations use dt, each has an exact answer of its own."""
    errors, exact = [], None
    for dt in steps:
        stepped = solved(model, times, options_of("euler", dt)).probabilities
        if exact is None or DT in model.program.needs:
            exact = solved(
                model.replace(dt=dt), times, options_of("ode", None, EXACT)
            ).probabilities
        errors.append(np.abs(stepped - exact).max(initial=0.0))
    return errors
