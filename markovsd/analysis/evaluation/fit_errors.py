"""Estimate the error of phase-type approximations, by comparing fits of rising order."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import NEGLIGIBLE, Floats, relative_error
from markovsd._common.error_estimates import ErrorEstimate
from markovsd._common.errors import SolverError
from markovsd.distributions import fitting
from markovsd.distributions.phases import PhaseTypeExpansion, is_nearly_fixed
from markovsd.solvers.transient.problem import TOLERANCE, Options

# The stages of the Erlang distributions that replace a fixed time, in the order tried.
STAGES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
NODES = 8  # the extrapolation uses only this many of the latest results
FEWEST_NODES = 6  # that are needed to see how an extrapolation converges
SMALL_CHAIN = 1500  # states: only a chain this small is solved more than `NODES` times
NEARLY_FIXED = 1 / 64  # the squared coefficient of variation that the largest order can reach
ORDERS = (4, 8, 16, 32, 64)  # of the phase-type fits, tried in turn
CHECK = "check with method='simulation'"
CONVERGED = 1e-5  # the change at which a finer fit is not worth its cost
COARSEST = 1e-3  # the error at which refinement may stop: two coarse fits often agree by accident
LARGEST_ERROR = 0.1  # beyond which the changes from fit to fit say little of what is to come
MOST_STATES = 150_000  # that a finer fit may bring
WORK_FACTOR = 4.0  # times the usual work, if the next fit grows as the last one did
# The error as a multiple of the last change. The slowest term that `fit_conditions` admits falls
# as 1 / sqrt(stages). It leaves 7 times the last change of an extrapolation, and 2.4 of a doubling.
EXTRAPOLATION_SAFETY, DOUBLING_SAFETY = 20.0, 4.0
SLOWEST_RATIO = 0.8  # of successive changes, which keeps their geometric series finite
MOMENT_SAFETY = 8  # on the effect of the unmatched moments, which is estimated from the variance's


class HiddenError(Exception):
    """The fits cannot show their own error."""


class Attempt(NamedTuple):
    """The answer with one expansion into phases, the errors noted on the way, and its work."""

    expansion: PhaseTypeExpansion
    value: Floats
    estimates: list[ErrorEstimate]
    work: float

    def has_too_few_phases(self, order: int) -> bool:
        """Tell whether any fitted time has less variance than so many phases can have."""
        return any(is_nearly_fixed(time, order) for time in self.expansion.fits)


def refined(
    answer: Callable[[PhaseTypeExpansion, Options], Floats],
    options: Options,
    objection: Callable[[Floats, int], str | None],
    needs_bound: bool,
) -> Floats:
    """Refine the phase-type fits until the answer converges.

    `objection` says why nearly fixed times hide their error in a value, at a number of phases. In
    that case, or if the fits do not converge, raise `HiddenError` if `needs_bound` is set.
    Otherwise note an infinite error.
    """
    # The differences between fits must not be the solvers' own errors.
    fine = replace(options, tolerance=TOLERANCE) if options.tolerance > TOLERANCE else options

    def attempt(order: int, options: Options = fine) -> Attempt:
        expansion = PhaseTypeExpansion(order)
        with error_estimates.gathered() as estimates, budget.scope() as work:
            return Attempt(expansion, answer(expansion, options), estimates, work.spent)

    def check(fit: Attempt, order: int) -> None:
        if fit.has_too_few_phases(order) and (reason := objection(fit.value, order)):
            give_up(reason)

    def give_up(reason: str) -> None:
        reason = f"the error of a fit by phases is not known: {reason}"
        if needs_bound:
            raise HiddenError(reason)
        error_estimates.note(math.inf, reason)

    first = attempt(ORDERS[0], options)
    if not first.expansion.fits:
        for estimate in first.estimates:
            error_estimates.note(*estimate)
        return first.value
    check(first, ORDERS[-1])
    first = first if options is fine else attempt(ORDERS[0])
    variations = [fitting.squared_variation(time) for time in first.expansion.fits]
    tolerance = min(options.tolerance, COARSEST)
    names = ", ".join(map(repr, list(first.expansion.fits)[:3]))
    if max(variations) <= NEARLY_FIXED and not first.expansion.by_wear:
        finest, error = _extrapolated(attempt, first, variations, tolerance)
        reason = f"{names} is extrapolated from up to {finest.expansion.order} phases"
        check(finest, ORDERS[-1])
    else:
        finest, error = _doubled(attempt, first, tolerance)
        reason = f"{names} is fitted by up to {finest.expansion.order} phases"
        check(finest, finest.expansion.order)
    for estimate in [*finest.estimates, ErrorEstimate(error, f"{reason}; {CHECK}", False)]:
        error_estimates.note(*estimate)
    if not max(error, error_estimates.worst(finest.estimates).error) <= LARGEST_ERROR:
        give_up(f"{reason}, and the answer has not converged")
    return finest.value


def _doubled(
    attempt: Callable[[int], Attempt], first: Attempt, tolerance: float
) -> tuple[Attempt, float]:
    """Double the number of phases. Return the finest fit and its error."""
    finest, changes, growth, slowing = first, list[float](), 1.0, 1.0
    most_states = MOST_STATES * budget.current().default_seconds / budget.DEFAULT_SECONDS

    def error() -> float:
        slow = first.has_too_few_phases(finest.expansion.order) or finest.expansion.by_wear
        return max(_remaining_error(changes), _true_relative(DOUBLING_SAFETY * changes[-1] * slow))

    for order in ORDERS[1:]:
        too_long = finest.work * max(growth, slowing) > budget.current().left(WORK_FACTOR)
        if too_long or finest.expansion.states * growth > most_states:
            break
        try:
            finer = attempt(order)
        except SolverError:  # too many states, or too much work
            break
        changes.append(_change(finest.value, finer.value))
        growth = finer.expansion.states / max(finest.expansion.states, 1)
        slowing, finest = min(finer.work / (finest.work or math.inf), growth**3), finer
        same_regime = first.has_too_few_phases(order) == first.has_too_few_phases(ORDERS[-1])
        if error() <= max(tolerance, CONVERGED) and same_regime:
            break
    coarsest = first.value
    for order in (2, 1)[: max(0, 2 - len(changes))]:
        # With no room for finer fits, coarser ones must show the trend.
        coarser = attempt(order).value
        changes.insert(0, _change(coarser, coarsest))
        coarsest = coarser
    return finest, error()


def _extrapolated(
    attempt: Callable[[int], Attempt], first: Attempt, variations: list[float], tolerance: float
) -> tuple[Attempt, float]:
    """Extrapolate over Erlang times of more and more stages, to the times' true variance.

    With n stages the squared coefficient of variation is 1 / n, and most measures are smooth in it.
    This is Richardson's extrapolation: Ramaswami, Woolford and Stanford (2008), "The Erlangization
    method for Markovian fluid flows", Ann. Oper. Res. 160. Return the finest fit, with the
    extrapolated value, and its error.
    """
    middle, results = (min(variations) + max(variations)) / 2, list[Floats]()
    finest, states, (error, in_logs, count) = first, 0, (math.inf, False, 0)
    for stages in STAGES:
        most = MOST_STATES if len(results) < NODES else SMALL_CHAIN
        if stages > ORDERS[0] and finest.expansion.states**2 > most * max(states, 1):
            break
        if len(results) > 2 and budget.current().left(WORK_FACTOR / 2) < 0:
            break
        try:
            states = finest.expansion.states
            finest = first if stages == ORDERS[0] else attempt(stages)
        except SolverError:  # too many states, or too much work
            break
        results.append(finest.value)
        if len(results) < FEWEST_NODES:
            continue
        # A value that decays exponentially with a fixed time has a smoother logarithm.
        for logs in (False, True) if np.min(results, initial=1) > 0 else (False,):
            earliest, earlier, latest = (
                _polynomial_at(results[: len(results) - fewer], middle, logs) for fewer in (2, 1, 0)
            )
            change = max(_change(earlier, latest), _change(earliest, earlier) / 2)
            if (estimate := _true_relative(EXTRAPOLATION_SAFETY * change)) < error:
                error, in_logs, count = estimate, logs, len(results)
        if error <= tolerance:
            break
    if not count:
        return finest, error
    # The variance is matched only on average, and no higher moment is.
    value, least, most_varied, fixed = (
        _polynomial_at(results[:count], variation, in_logs)
        for variation in (middle, min(variations), max(variations), 0.0)
    )
    higher_moments = MOMENT_SAFETY * max(variations) ** 0.5 * _change(fixed, most_varied)
    unmatched = _change(least, most_varied) + higher_moments
    return finest._replace(value=value), error + unmatched


def _polynomial_at(results: list[Floats], variation: float, in_logs: bool) -> Floats:
    """Evaluate the polynomial through the last results, which are those of the first `STAGES`."""
    nodes, last = 1 / np.array(STAGES[: len(results)][-NODES:]), results[-1]
    weights = [np.prod((variation - nodes[nodes != x]) / (x - nodes[nodes != x])) for x in nodes]
    if in_logs:
        limit = np.exp(np.tensordot(weights, np.log(results[-NODES:]), 1))
    else:
        limit = np.tensordot(weights, results[-NODES:], 1)
    return np.where(np.isfinite(last), limit, last)


def _change(before: Floats, after: Floats) -> float:
    comparable = np.isfinite(after) & np.isfinite(before)
    return relative_error(np.abs(after - before)[comparable], after[comparable])


def _remaining_error(changes: list[float]) -> float:
    """Estimate the error left, allowing for slow convergence and for accidental agreement."""
    if len(changes) < 2:
        return math.inf
    *_, earlier, latest = changes
    ratio = min(latest / earlier, SLOWEST_RATIO) if earlier else 0.0
    to_come = latest * ratio / (1 - ratio)  # the sum of the geometric series
    return _true_relative(max(2 * latest, 1.5 * to_come, earlier / 2))


def _true_relative(share: float) -> float:
    """Convert an error relative to the result into one relative to the smallest true value."""
    return share / (1 - share) if share < 1 else math.inf


def note_at_times(
    expansion: PhaseTypeExpansion, units: int, times: Floats, probabilities: Floats | None
) -> None:
    """Note how far the fitted lifetimes are off at some times, which finer fits may not show.

    A phase-type fit has no mass at time zero. With no `probabilities`, the values are densities.
    """
    if not expansion.fits or not times.size:
        return
    smallest = NEGLIGIBLE if probabilities is None else max(probabilities.min(), NEGLIGIBLE)
    for time in expansion.lifetimes if not times.all() else ():
        share = units * float(time.curve(np.zeros(1)).down[0]) / smallest
        error_estimates.note(_true_relative(share), f"phases miss the share of {time!r} below zero")
    for time in expansion.lifetimes:  # fits may agree with each other at a time, and all be wrong
        gaps, exact = np.abs(fitting.gaps_at(time, *expansion.fits[time], times)), time.curve(times)
        sizes = exact.down
        if probabilities is not None:
            sizes = np.maximum(np.minimum(exact.up, exact.down), probabilities)
        share = 2 * float(np.max(gaps / np.maximum(sizes, NEGLIGIBLE)))
        error_estimates.note(_true_relative(share), f"phases fit {time!r} no better; {CHECK}")
