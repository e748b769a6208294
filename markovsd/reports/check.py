"""The cross-check: the main answer by a second method, and the methods side by side."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import AccuracyWarning, MarkovSDError, SolverError, held_warnings
from markovsd.analysis import summary
from markovsd.analysis.measures.explain import explain
from markovsd.analysis.results.explanation import Explanation
from markovsd.analysis.routes.route import has_clocks
from markovsd.analysis.solutions.comparison import OF_CLOCKS, OF_MARKOV_CHAINS, compare
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.conversion import to_markov
from markovsd.reports import digits, markup
from markovsd.reports.answers import BASES
from markovsd.reports.scope import Scope, short_budget
from markovsd.solvers.regenerative.process import typical_time
from markovsd.stockflow.model import StockFlow

MOST_STATES = 200  # states, of a diagram's chain that is solved by every method
STEADY_STATE_JUMPS = 1e15  # after so many of its fastest transitions, a chain is taken to be steady
FEW_PHASES = 4  # that solve_ivp integrates through: it restarts at each
FEW_CYCLES = 10  # of the longest clock, that Euler steps through: it must resolve the shortest
MOST_UNITS = 20  # with more, a chain is seldom that small, so none is built
TOLERANCE = 1e-7  # of the second solution: ten times finer than the report's default
METHODS = {
    OF_MARKOV_CHAINS: "independent methods: Euler's stock-flow stepping, solve_ivp and the matrix "
    "exponential",
    OF_CLOCKS: "three methods: Euler's stepping of the states by the age of their clocks, the "
    "inverted Laplace transform, and the Markov renewal equations. The last two share one kernel",
}


def section(scope: Scope) -> str:
    """Return the two answers, and where there is a chain, its solution by three methods."""
    chain = _small_chain(scope, scope.model) if isinstance(scope.model, System) else scope.model
    parts = [markup.attempt(_two_routes, scope, chain)] if summary.can_fail(scope.model) else []
    if scope.has_simulated_clocks:
        return "".join(parts)
    # The tests of a diagram would restart solve_ivp too often.
    if chain is not None and (isinstance(chain, Chain) or chain is scope.model):
        parts.append(markup.attempt(side_by_side, chain, _times(chain, scope.horizon), scope.dt))
    return "".join(parts)


def _times(chain: Chain | Phased, until: float) -> Floats:
    """Return the times at which the methods are compared."""
    if not has_clocks(chain):
        return np.linspace(0, _end_of_early_phases(chain, until), 201)
    longest = max(map(typical_time, chain.core.clocked.times))
    last = min(until, float(f"{FEW_CYCLES * longest:.0e}") or until)
    return np.linspace(0, last, 51)


def _end_of_early_phases(chain: Chain | Phased, until: float) -> float:
    """Return the time, or the end of the first few phases if that comes sooner."""
    ends = chain.process().boundaries(min(until, FEW_PHASES * chain.process().period))
    return float(ends[FEW_PHASES - 1]) if len(ends) >= FEW_PHASES else until


def _small_chain(scope: Scope, system: System) -> Chain | Phased | None:
    """Return the one chain of a whole diagram, if that is small and needs no fit."""
    if len(system.units) > MOST_UNITS or scope.is_timeless:
        return None
    try:
        with held_warnings() as held:
            chain = to_markov(system, absorbing=not scope.is_repaired, max_states=MOST_STATES)
    except MarkovSDError:
        return None
    return None if any(isinstance(warning, AccuracyWarning) for warning in held) else chain


def _two_routes(scope: Scope, chain: Chain | Phased | None) -> str:
    """Return both answers, and whether their intervals meet."""
    first = scope.down
    how, second = _second(scope, chain)
    rows = [
        (route, *digits.rounded(answer.value, answer.low, answer.high), BASES[answer.basis])
        for route, answer in (("First", first), ("Second", second))
    ]
    what = "unavailability" if scope.is_repaired else "probability of failure"
    if first.low <= second.high and second.low <= first.high:
        loose = second.high - second.low > first.value > 0
        caveat = ", though the second is too wide to prove much" if loose else ""
        verdict = markup.paragraph(f"The two agree{caveat}.")
    else:
        text = "The two intervals do not meet. "
        if "statistical" in (first.basis, second.basis):
            text += "A simulation misses once in a hundred times; try another seed. "
        verdict = markup.paragraph(f"{text}Do not rely on either yet.", "warning")
    return (
        markup.paragraph(f"The {what} {scope.when}, found twice.")
        + markup.table(("Route", "Value", "Interval", "Basis"), rows)
        + verdict
        + markup.bullets([f"First: {_steps(first)}.", f"Second: {how}."])
    )


def _steps(found: Explanation) -> str:
    more = len(found.steps) - 4
    return "; ".join(found.steps[:4]) + (f"; and {more} more" if more > 0 else "")


def _second(scope: Scope, chain: Chain | Phased | None) -> tuple[str, Explanation]:
    """Return the most independent route that can be afforded, and its answer."""
    model = scope.model
    if chain is not None and (alternative := _by_chain(scope, chain)):
        with short_budget(), suppress(SolverError):
            how, t, method = alternative
            return how, explain(chain, scope.question, t=t, method=method, tolerance=TOLERANCE)
    if isinstance(model, System) and model.is_plain:
        return "the sum over the minimal cut sets, and the most probable one", _by_cut_sets(scope)
    seed = (scope.options["seed"] or 0) + 1
    found = scope.explained(scope.question, t=scope.span, method="simulation", seed=seed)
    if scope.down.basis != "statistical":
        return f"{_steps(found)}, which share no solver with the first", found
    caveat = "No other route was quick enough, so this checks the interval and not the simulator"
    return f"{_steps(found)}, on other random numbers. {caveat}", found


def _by_chain(scope: Scope, chain: Chain | Phased) -> tuple[str, float, str] | None:
    """Return another way to solve the chain: in words, its time and its method."""
    if has_clocks(chain):  # its numerical methods share the split into regeneration periods
        return None
    if scope.span is None:
        if isinstance(chain, Phased):
            return None
        late = STEADY_STATE_JUMPS / chain.process().segments[0].rates.at(0).fastest
        return "the matrix exponential of the whole chain, after a very long time", late, "expm"
    if _end_of_early_phases(chain, scope.span) == scope.span:
        return "the whole chain, integrated by solve_ivp", scope.span, "ode"
    if isinstance(scope.model, System):
        return "the whole chain, by the matrix exponential", scope.span, "expm"
    return None


def _by_cut_sets(scope: Scope) -> Explanation:
    """Return the rare-event approximation, which is an upper bound."""
    family, probabilities = scope.cut_sets[0], scope.unit_probabilities
    low = next(family.most_probable(probabilities), (0.0,))[0]
    high = min(family.total(probabilities), 1.0)
    return replace(scope.down, value=high, low=low * (1 - 1e-9), high=high, basis="bounds")


def side_by_side(model: Chain | Phased | StockFlow, times: Floats, dt: float | None) -> str:
    """Return the three methods, without Euler if that would take too long."""
    notes, methods = [], OF_CLOCKS if has_clocks(model) else OF_MARKOV_CHAINS
    with held_warnings():
        try:
            with short_budget():
                comparison = compare(model, times, dt=dt)
        except SolverError as error:
            with short_budget():
                comparison = compare(model, times, methods=methods[1:])
            notes.append(f"Euler is left out: {error}.")
    quantity, (header, *rows) = comparison.table(6)
    text = (
        f"The table follows {quantity} by {METHODS[methods]}. Each error is the largest "
        "difference from the reference at any time: first in the column above it, then in any one "
        "state or stock."
    )
    return (
        markup.element("h3", "The methods side by side")
        + "".join(map(markup.paragraph, [text, *notes]))
        + markup.table(header, rows, "dense")
        + markup.image(comparison.plot(), "the methods side by side")
    )
