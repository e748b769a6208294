"""The error of fitting times by phases: what finer fits show of it, and what they cannot."""

import math
from collections.abc import Callable

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import NEGLIGIBLE, Floats, relative_error
from markovsd.distributions.phases import Expander
from markovsd.rbd.statespace.exploration import TooManyStates

ORDERS = (4, 8, 16, 32, 64)  # of the phase-type fits, tried in turn
SETTLED = 1e-5  # the change at which a finer fit is no longer worth its cost
MOST_STATES = 150_000  # that a finer fit may bring
PATIENCE = 60.0  # seconds, if the next fit takes as much longer as it is larger


def refined(answer: Callable[[Expander], Floats], tolerance: float) -> Floats:
    """Where times are fitted by phases, double their number until the answer settles."""

    def attempt(order: int) -> tuple[Expander, Floats, list[error_estimates.Doubt]]:
        with error_estimates.gathered() as doubts:
            return (expander := Expander(order)), answer(expander), doubts

    expander, result, doubts = attempt(ORDERS[0])
    first, changes, growth = result, list[float](), 1.0
    for order in ORDERS[1:] if expander.fits else ():
        if expander.states * growth > MOST_STATES or budget.elapsed() * growth > PATIENCE:
            break
        try:
            finer, latest, doubts = attempt(order)
        except TooManyStates:
            break
        changes.append(_change(result, latest))
        growth, expander, result = finer.states / max(expander.states, 1), finer, latest
        if _remaining_error(changes) <= max(tolerance, SETTLED):
            break
    for doubt in doubts:
        error_estimates.note(*doubt)
    if not expander.fits:
        return result
    for order in (2, 1)[: max(0, 2 - len(changes))]:
        # With no room for finer fits, coarser ones must show the trend.
        coarser = attempt(order)[1]
        changes.insert(0, _change(coarser, first))
        first = coarser
    laws = ", ".join(map(repr, list(expander.fits)[:3]))
    reason = f"{laws} is fitted by up to {expander.order} phases; check with simulate"
    error_estimates.note(_remaining_error(changes), reason)
    return result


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


def note_at_times(expander: Expander, units: int, times: Floats, chances: Floats | None) -> None:
    """Own up to what all fits miss alike, in chances at these times, or else in densities.

    Phases cannot end at time zero itself. And they blur a nearly fixed life, so that around its
    end every fit gives about a half.
    """
    if not expander.fits or not times.size:
        return
    from markovsd.distributions import fitting

    smallest = NEGLIGIBLE if chances is None else max(chances.min(), NEGLIGIBLE)
    for law in expander.fits if not times.all() else ():
        share = units * float(law._curve(np.zeros(1)).down[0]) / smallest
        error_estimates.note(_of_true_value(share), f"phases miss the share of {law!r} below zero")
    for law in expander.lives:  # fits may agree with one another at a time, and not with the law
        gaps, own = np.abs(fitting.gaps_at(law, *expander.fits[law], times)), law._curve(times)
        sizes = own.down if chances is None else np.maximum(np.minimum(own.up, own.down), chances)
        share = 2 * float(np.max(gaps / np.maximum(sizes, NEGLIGIBLE)))
        error_estimates.note(
            _of_true_value(share), f"phases fit {law!r} no better; check with simulate"
        )
    for law in expander.blurred_lives():
        gap = units * fitting.misfit(law, *expander.fits[law], until=times.max())
        error_estimates.note(_of_true_value(gap / smallest), _blurred(law))


def note_in_totals(expander: Expander, times: Floats) -> None:
    """Own up to the same in totals, which may be off by one life in as many as have passed."""
    for law in expander.blurred_lives() if expander.fits and times.any() else ():
        error_estimates.note(_of_true_value(law._mean() / times[times > 0].min()), _blurred(law))


def _blurred(law: object) -> str:
    return f"phases blur {law!r}, which is nearly a fixed time; use simulate"
