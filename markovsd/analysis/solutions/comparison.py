"""Several methods side by side."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from markovsd._common.errors import ModelError, held_warnings, warn
from markovsd.analysis.evaluation.chains import can_fail, recovers
from markovsd.analysis.measures.models import AnyModel
from markovsd.analysis.measures.query import options_of
from markovsd.analysis.results.comparison import Comparison
from markovsd.analysis.results.solution import Solution
from markovsd.analysis.routes import choice
from markovsd.analysis.routes.route import has_clocks
from markovsd.analysis.solutions.solution import prepared, solved
from markovsd.solvers.transient.problem import TOLERANCE
from markovsd.stockflow.model import StockFlow

OF_MARKOV_CHAINS, OF_CLOCKS = ("euler", "ode", "expm"), ("euler", "laplace", "renewal")


def compare(
    model: AnyModel,
    times: Any,
    *,
    methods: Iterable[str] = OF_MARKOV_CHAINS,
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Comparison:
    """Solve a model by several methods, and measure how far they differ.

    Beyond 1,500 states, ``"expm"`` stands for the quickest sparse form of the exponential.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    times : float or array
    methods : sequence of str
        As in `solve`. For a chain with clocks, the default stands for ``"euler"``, ``"laplace"``
        and ``"renewal"``.
    dt : float, optional
        Euler's step.
    tolerance : float
        The relative error allowed to the other methods.

    Returns
    -------
    Comparison

    See Also
    --------
    solve : The probability of each state over time.
    convergence : The error of Euler's method against its step.

    Notes
    -----
    The reference is the method with the smallest stated error, and ``"expm"`` on a tie. Euler's
    method is the reference only if no other is asked for.

    Examples
    --------
    >>> chain = msd.example("standby-generator")
    >>> msd.compare(chain, [30], methods=["euler", "expm"], dt=0.25)
    reliability
    t                     euler           expm
    30                    0.882508616984  0.882571187239
    error in this column  6.3e-05         reference
    error in any state    1.1e-04         reference
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise ModelError("compare needs at least one method")
    names = list(OF_CLOCKS) if has_clocks(model) and tuple(names) == OF_MARKOV_CHAINS else names
    options = {name: options_of(name, dt if name == "euler" else None, tolerance) for name in names}
    solvable, given = prepared(model, times)
    if isinstance(solvable, StockFlow) and dt is not None and "euler" in options:
        solvable = solvable.replace(dt=dt)  # a pulse is as wide in every method
    markov = solvable.chain if isinstance(solvable, StockFlow) else solvable
    process = None if markov is None or has_clocks(markov) else markov.process()
    if "expm" in options:
        options["expm"] = options_of(choice.exponential_method(process), None, tolerance)
    solutions, held = {}, {}
    for name, method_options in options.items():
        with held_warnings() as held[name]:
            solutions[name] = solved(solvable, given, method_options, model)
    ranks = {name: _rank(solutions[name], name, tolerance) for name in names if name != "euler"}
    reference = min(ranks, key=ranks.__getitem__, default="euler")
    for name in {"euler", reference} & held.keys():  # the others' errors are what is reported
        for warning in held[name]:
            warn(warning)
    exact = solutions[reference].probabilities
    errors = {
        name: float(np.abs(s.probabilities - exact).max(initial=0)) for name, s in solutions.items()
    }
    if markov is None or not can_fail(markov):
        return Comparison(solutions, reference, errors, None)
    quantity = "availability" if recovers(markov) else "reliability"
    return Comparison(solutions, reference, errors, quantity)


def _rank(solution: Solution, method: str, tolerance: float) -> tuple[float, bool]:
    """Rank a candidate for the reference by its error to three digits, with "expm" first."""
    error = max(solution.error, tolerance * np.abs(solution.probabilities).max(initial=1.0))
    return float(f"{error:.3g}"), method not in ("expm", "renewal")
