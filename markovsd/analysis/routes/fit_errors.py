"""The error of fitting times by phases: what finer fits show of it, and what they cannot."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import NEGLIGIBLE, Floats, relative_error
from markovsd._common.error_estimates import ErrorEstimate
from markovsd.distributions import fitting
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.statespace.exploration import TooManyStates
from markovsd.solvers.transient.problem import Options

Attempt: TypeAlias = tuple[PhaseTypeExpansion, Floats, list[ErrorEstimate]]

# Of the Erlang times that stand for a fixed one, in turn. The last few count.
STAGES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
NODES = 8
SMALL = 1500  # states, up to which a chain gets more stages than the first of those
NEARLY_FIXED = 1 / 64  # the variance over the squared mean, below which no fit has phases enough
ORDERS = (4, 8, 16, 32, 64)  # of the phase-type fits, tried in turn
CHECK = "check with method='simulation'"
SETTLED = 1e-5  # the change at which a finer fit is no longer worth its cost
MOST_STATES = 150_000  # that a finer fit may bring
PATIENCE = 60.0  # seconds, if the next fit takes as much longer as it is larger


def refined(answer: Callable[[PhaseTypeExpansion], Floats], options: Options) -> Floats:
    """Where times are fitted by phases, double their number until the answer settles."""
    tolerance, patience = options.tolerance, options.time_limit or PATIENCE * budget.effort() ** 2

    def attempt(order: int) -> Attempt:
        with error_estimates.gathered() as estimates:
            return (expansion := PhaseTypeExpansion(order)), answer(expansion), estimates

    expansion, result, estimates = attempt(ORDERS[0])
    spreads = [fitting.squared_variation(law) for law in expansion.fits]
    if spreads and max(spreads) <= NEARLY_FIXED and not expansion.by_wear:
        return _extrapolated(attempt, (expansion, result, estimates), spreads, options)
    first, changes, growth = result, list[float](), 1.0
    for order in ORDERS[1:] if expansion.fits else ():
        if (
            expansion.states * growth > MOST_STATES * budget.effort() ** 2
            or budget.elapsed() * growth > patience
        ):
            break
        try:
            finer, latest, estimates = attempt(order)
        except TooManyStates:
            break
        changes.append(_change(result, latest))
        growth, expansion, result = finer.states / max(expansion.states, 1), finer, latest
        if _remaining_error(changes) <= max(tolerance, SETTLED):
            break
    for estimate in estimates:
        error_estimates.note(*estimate)
    if not expansion.fits:
        return result
    for order in (2, 1)[: max(0, 2 - len(changes))]:
        # With no room for finer fits, coarser ones must show the trend.
        coarser = attempt(order)[1]
        changes.insert(0, _change(coarser, first))
        first = coarser
    laws = ", ".join(map(repr, list(expansion.fits)[:3]))
    reason = f"{laws} is fitted by up to {expansion.order} phases; {CHECK}"
    error_estimates.note(_remaining_error(changes), reason)
    return result


def _extrapolated(
    attempt: Callable[[int], Attempt], first: Attempt, spreads: list[float], options: Options
) -> Floats:
    """Extrapolate over Erlang times of more and more stages, to the times' true variance.

    With n stages the squared variation is 1 / n, and most measures are smooth in that. This is
    Richardson's extrapolation, as in Ramaswami, Woolford and Stanford (2008), "The Erlangization
    method for Markovian fluid flows", Ann. Oper. Res. 160.
    """
    spread, results = (min(spreads) + max(spreads)) / 2, list[Floats]()
    expansion, _, estimates = first
    states, best = 0, (math.inf, False, 1)
    patience = (options.time_limit or PATIENCE * budget.effort()) / 3

    def at(variation: float, in_logs: bool, count: int) -> Floats:
        return _through(results[:count], variation, in_logs)

    for stages in STAGES:
        most = MOST_STATES if len(results) < NODES else SMALL
        if stages > ORDERS[0] and expansion.states**2 > most * max(states, 1):
            break
        if len(results) > 2 and budget.elapsed() > patience:
            break
        try:
            states = expansion.states
            expansion, result, estimates = first if stages == ORDERS[0] else attempt(stages)
        except TooManyStates:
            break
        results.append(result)
        # What falls off exponentially with a fixed time is smoother in its logarithm.
        for in_logs in (
            (False, True) if len(results) > 4 and np.min(results, initial=1) > 0 else (False,)
        ):
            counts = range(max(len(results) - 2, 1), len(results) + 1)
            changes = [_change(*pair) for pair in pairwise(at(spread, in_logs, n) for n in counts)]
            if len(results) < 5 or _remaining_error(changes) < best[0]:
                best = _remaining_error(changes), in_logs, len(results)
        if len(results) > 3 and best[0] <= options.tolerance:
            break
    error, in_logs, count = best
    for estimate in estimates:
        error_estimates.note(*estimate)
    # The variance is matched only on average, and no higher moment is.
    value, least, most_varied, fixed = (
        at(own, in_logs, count) for own in (spread, min(spreads), max(spreads), 0.0)
    )
    unmatched = _change(least, most_varied) + 8 * max(spreads) ** 0.5 * _change(fixed, most_varied)
    laws = ", ".join(map(repr, list(expansion.fits)[:3]))
    reason = f"{laws} is extrapolated from up to {expansion.order} phases; {CHECK}"
    if (blur := error_estimates.worst(estimates).error) > max(error, SETTLED):
        # Near the end of a fixed life nothing is smooth, and the finest fit is the better guess.
        value, error = results[-1], blur + _change(value, results[-1])
    error_estimates.note(error + unmatched, reason)
    return value


def _through(results: list[Floats], variation: float, in_logs: bool) -> Floats:
    """Evaluate the polynomial through the last results, which are those of the first `STAGES`."""
    nodes, last = 1 / np.array(STAGES[: len(results)][-NODES:]), results[-1]
    weights = [np.prod((variation - nodes[nodes != x]) / (x - nodes[nodes != x])) for x in nodes]
    if in_logs:
        limit = np.exp(np.tensordot(weights, np.log(results[-NODES:]), 1))
    else:
        limit = np.tensordot(weights, results[-NODES:], 1)
    limit = np.where(np.isfinite(last), limit, last)
    # Rounding is all that is left of what vanishes with the variance.
    return np.where(np.abs(limit) < 1e-9 * np.abs(last), 0.0, np.maximum(limit, 0.0))


def _change(before: Floats, after: Floats) -> float:
    comparable = np.isfinite(after) & np.isfinite(before)
    return relative_error(np.abs(after - before)[comparable], after[comparable])


def _remaining_error(changes: list[float]) -> float:
    """Allow for slow convergence, and for two fits that agree by chance."""
    if len(changes) < 2:
        return math.inf
    *_, earlier, latest = changes
    ratio = min(latest / earlier, 0.8) if earlier else 0.0
    to_come = latest * ratio / (1 - ratio)  # if the changes go on shrinking so
    return _of_true_value(max(2 * latest, 1.5 * to_come, earlier / 2))


def _of_true_value(share: float) -> float:
    """Return an error that is this share of the result, as a share of the least true value."""
    return share / (1 - share) if share < 1 else math.inf


def note_at_times(
    expansion: PhaseTypeExpansion, units: int, times: Floats, probabilities: Floats | None
) -> None:
    """Own up to what all fits miss alike, in chances at these times, or else in densities.

    Phases cannot end at time zero itself. And they blur a nearly fixed life, so that around its
    end every fit gives about a half.
    """
    if not expansion.fits or not times.size:
        return
    smallest = NEGLIGIBLE if probabilities is None else max(probabilities.min(), NEGLIGIBLE)
    for law in expansion.lives if not times.all() else ():
        share = units * float(law.curve(np.zeros(1)).down[0]) / smallest
        error_estimates.note(_of_true_value(share), f"phases miss the share of {law!r} below zero")
    for law in expansion.lives:  # fits may agree with one another at a time, and not with the law
        gaps, own = np.abs(fitting.gaps_at(law, *expansion.fits[law], times)), law.curve(times)
        sizes = (
            own.down
            if probabilities is None
            else np.maximum(np.minimum(own.up, own.down), probabilities)
        )
        share = 2 * float(np.max(gaps / np.maximum(sizes, NEGLIGIBLE)))
        error_estimates.note(_of_true_value(share), f"phases fit {law!r} no better; {CHECK}")
    for law in expansion.blurred_lives():
        gap = units * fitting.misfit(law, *expansion.fits[law], until=times.max())
        error_estimates.note(_of_true_value(gap / smallest), _blurred(law))


def note_in_totals(expansion: PhaseTypeExpansion, times: Floats) -> None:
    """Own up to the same in totals, which may be off by one life in as many as have passed."""
    for law in expansion.blurred_lives() if expansion.fits and times.any() else ():
        error_estimates.note(
            _of_true_value(law.expectation() / times[times > 0].min()), _blurred(law)
        )


def _blurred(law: object) -> str:
    return f"phases blur {law!r}, which is nearly a fixed time; use method='simulation'"
