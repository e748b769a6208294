"""The error of fitting times by phases: what finer fits show of it, and what they cannot."""

import math
from collections.abc import Callable

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import NEGLIGIBLE, Floats, relative_error
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.statespace.exploration import TooManyStates

ORDERS = (4, 8, 16, 32, 64)  # of the phase-type fits, tried in turn
SETTLED = 1e-5  # the change at which a finer fit is no longer worth its cost
MOST_STATES = 150_000  # that a finer fit may bring
PATIENCE = 60.0  # seconds, if the next fit takes as much longer as it is larger


def refined(answer: Callable[[PhaseTypeExpansion], Floats], tolerance: float) -> Floats:
    """Where times are fitted by phases, double their number until the answer settles."""

    def attempt(
        order: int,
    ) -> tuple[PhaseTypeExpansion, Floats, list[error_estimates.ErrorEstimate]]:
        with error_estimates.gathered() as estimates:
            return (expansion := PhaseTypeExpansion(order)), answer(expansion), estimates

    expansion, result, estimates = attempt(ORDERS[0])
    first, changes, growth = result, list[float](), 1.0
    for order in ORDERS[1:] if expansion.fits else ():
        if expansion.states * growth > MOST_STATES or budget.elapsed() * growth > PATIENCE:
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
    reason = f"{laws} is fitted by up to {expansion.order} phases; check with simulate"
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


def note_at_times(
    expansion: PhaseTypeExpansion, units: int, times: Floats, probabilities: Floats | None
) -> None:
    """Own up to what all fits miss alike, in chances at these times, or else in densities.

    Phases cannot end at time zero itself. And they blur a nearly fixed life, so that around its
    end every fit gives about a half.
    """
    if not expansion.fits or not times.size:
        return
    from markovsd.distributions import fitting

    smallest = NEGLIGIBLE if probabilities is None else max(probabilities.min(), NEGLIGIBLE)
    for law in expansion.fits if not times.all() else ():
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
        error_estimates.note(
            _of_true_value(share), f"phases fit {law!r} no better; check with simulate"
        )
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
    return f"phases blur {law!r}, which is nearly a fixed time; use simulate"
