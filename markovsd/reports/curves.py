"""The figures of a report that run over time."""

from collections.abc import Callable

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.analysis import plotting, summary
from markovsd.analysis.measures import first_failure
from markovsd.analysis.measures.up_and_down import unavailability
from markovsd.analysis.results.explanation import Explanation
from markovsd.analysis.solutions.solution import solve
from markovsd.distributions.lifetimes import Lifetime
from markovsd.rbd.model.system import System
from markovsd.reports import markup
from markovsd.reports.answers import BASES
from markovsd.reports.scope import SERVICE_LIFE, Scope, short_budget

RARE = 100  # with an MTTF of this many times the period, the unreliability is plotted
DOMINANT = 0.95  # if one state always has this probability, a linear scale would hide the others


def section(scope: Scope) -> str:
    """Return the curves that are informative for this model."""
    if scope.is_timeless:
        return ""
    has_states = not isinstance(scope.model, System) and not scope.has_simulated_clocks
    shown: list[Callable[[Scope], str]] = [_states] * has_states
    if summary.can_fail(scope.model):
        shown.insert(0, _saw_tooth if scope.is_safety_function else _reliability)
    if isinstance(scope.model, System) and scope.is_repaired and not scope.is_safety_function:
        shown.append(_unavailability)
    return "".join(markup.attempt(figure, scope) for figure in shown)


def _figure(scope: Scope, name: str, times: Floats, found: Explanation) -> str:
    from markovsd.plots import curves, style

    ax = curves.banded(times, {name: _rows(found)}, name, False, style.axes(None, 6.4, 2.8))
    ax.set_xlabel(f"time ({scope.unit.text})")
    return markup.image(ax, f"the {name} over time")


def _rows(found: Explanation) -> Floats:
    """Return a curve as `banded` takes it."""
    ends = [] if found.basis == "exact" else [found.low, found.high]
    return np.array([found.value, *ends])


def _reliability(scope: Scope) -> str:
    last = scope.horizon
    if scope.is_repaired and 0 < scope.mttf.value < np.inf:  # it is near 0 after a few MTTFs
        last = min(scope.until or SERVICE_LIFE * scope.year, float(f"{4 * scope.mttf.value:.0e}"))
    times = np.linspace(0, last, 101 if scope.down.basis == "exact" else 26)
    rare = last < scope.mttf.value / RARE < np.inf  # the reliability would be a line at 1
    measure = first_failure.unreliability if rare else first_failure.reliability
    found = scope.explained(measure, t=times)
    band = "" if found.basis == "exact" else f" The band is its interval: {BASES[found.basis]}."
    text = f"The probability of {'a' if rare else 'no'} system failure so far.{band}"
    return _figure(scope, measure.__name__, times, found) + markup.paragraph(text, "note")


def _unavailability(scope: Scope) -> str:
    """Return the curve, if it is cheap: a simulation needs a long time for each instant."""
    assert isinstance(scope.model, System)
    distributions = scope.model.numeric.distributions
    is_exponential = not any(isinstance(time, Lifetime) for time in distributions)
    if scope.down.basis != "exact" or not is_exponential:
        return ""
    times = scope.horizon * np.linspace(0, 1, 101) ** 2  # closer while it settles
    return _figure(scope, "unavailability", times, scope.explained(unavailability, t=times))


def _saw_tooth(scope: Scope) -> str:
    from markovsd.plots import curves

    points = 4000 if scope.down.basis == "exact" else 0  # 0 gives a few for each test interval
    times = plotting.around_jumps(scope.model, scope.horizon, points)
    down = _rows(scope.explained(unavailability, t=times))
    ax = curves.saw_tooth(times, down, scope.down.value, None)
    ax.set_xlabel(f"time ({scope.unit.text})")
    return markup.image(ax, "the probability of failure on demand")


def _states(scope: Scope) -> str:
    with short_budget():
        found = solve(scope.model, np.linspace(0, scope.horizon, 101))
    ax = found.plot(log=found.probabilities.max(axis=1).min() > DOMINANT)
    ax.set_xlabel(f"time ({scope.unit.text})")
    return markup.image(ax, "the probability of each state")
