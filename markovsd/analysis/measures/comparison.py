"""Several methods side by side."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.errors import ModelError, held_warnings, warn
from markovsd.analysis.measures.asking import options_of
from markovsd.analysis.measures.models import AnyModel, as_markov
from markovsd.analysis.measures.solution import solved
from markovsd.analysis.results.comparison import Comparison
from markovsd.solvers.transient.problem import TOLERANCE

DENSE_LIMIT = 1500  # states, beyond which the exponential is applied without being formed


def compare(
    model: AnyModel,
    times: Any,
    *,
    methods: Iterable[str] = ("euler", "ode", "expm"),
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Comparison:
    """Solve a model by several methods, and measure how far they differ.

    Beyond 1,500 states, ``"expm"`` stands for the quickest sparse form of the exponential.

    Parameters
    ----------
    model : Chain, Phased, block or System
    times : float or array
    methods : sequence of str
        As in `solve`.
    dt : float, optional
        Euler's step.
    tolerance : float
        The relative error allowed to the other methods.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> chain = msd.example("standby-generator")
    >>> msd.compare(chain, [30], methods=["euler", "expm"], dt=0.25)
    reliability
    t      euler           expm
    30     0.882508616984  0.882571187239
    error  1.1e-04         reference
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise ModelError("compare needs at least one method")
    options = {name: options_of(name, dt if name == "euler" else None, tolerance) for name in names}
    markov, given = as_markov(model), values.times_array(times)
    process = markov.process()
    if "expm" in options and process.size > DENSE_LIMIT and not process.varying:
        options["expm"] = options_of("auto", None, tolerance)
    solutions, held = {}, {}
    for name, own in options.items():
        with held_warnings() as held[name]:
            solutions[name] = solved(markov, given, own)
    doubts = {name: max(solution.error, tolerance) for name, solution in solutions.items()}
    reference = min(doubts, key=lambda name: (name == "euler", doubts[name], name != "expm"))
    for name in {"euler", reference} & held.keys():  # the others' errors are the very result
        for warning in held[name]:
            warn(warning)
    exact = solutions[reference].probabilities
    errors = {
        name: float(np.abs(s.probabilities - exact).max(initial=0)) for name, s in solutions.items()
    }
    fails = any(segment.down.any() for segment in process.segments)
    quantity = "availability" if process.recovers else "reliability"
    return Comparison(solutions, reference, errors, quantity if fails else None)
