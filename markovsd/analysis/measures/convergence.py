"""How Euler's error falls with its step."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd.analysis.measures.asking import options_of
from markovsd.analysis.measures.models import AnyModel, as_markov
from markovsd.analysis.measures.solution import solved
from markovsd.analysis.results.convergence import Convergence
from markovsd.solvers.transient import euler
from markovsd.solvers.transient.segments import evaluate

HALVINGS = 7


def convergence(
    model: AnyModel, times: Any, *, steps: Iterable[float] | None = None
) -> Convergence:
    """Measure Euler's error against the exact solution, for shorter and shorter steps.

    Parameters
    ----------
    model : Chain, Phased, block or System
    times : float or array
        The error is the largest in any state at any of these.
    steps : sequence of float, optional
        By default a safe step, halved seven times.

    Returns
    -------
    Convergence

    Examples
    --------
    >>> msd.convergence(msd.example("standby-generator"), range(0, 31, 5)).dt_for(1e-4)
    0.052
    """
    markov, given = as_markov(model), values.times_array(times).ravel()
    if not given.any():
        raise ModelError("convergence needs a time after zero")
    if steps is None:
        segments = markov.process().segments
        longest = min(
            euler.default_step(segment.rates, 0.0, given.max(), 20) for segment in segments
        )
        steps = longest / 2.0 ** np.arange(HALVINGS + 1)
    lengths = np.unique(values.times_array(steps, "steps"))[::-1]
    if not len(lengths):
        raise ModelError("convergence needs at least one step")
    exact = solved(markov, given, options_of()).probabilities
    process = markov.process()
    stepped = (evaluate(process, given, None, options_of("euler", dt)).values for dt in lengths)
    return Convergence(lengths, np.array([np.abs(levels - exact).max() for levels in stepped]))
