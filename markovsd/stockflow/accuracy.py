"""Run an adaptive method more and more closely, until two runs agree within the tolerance."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError, quote
from markovsd.solvers.transient.ode import FINEST
from markovsd.stockflow.evaluator import Evaluator
from markovsd.stockflow.integration import Run, Settings
from markovsd.stockflow.model import StockFlow

FAINTEST = 1e-30  # of its size, below which a fading stock counts as empty
ROUNDING = 2e-14
FEWEST = 200  # steps of the first run, so that a short smooth pulse is not stepped over


class Solved(NamedTuple):
    """The evaluator's outputs by time, with the largest errors of any stock."""

    outputs: Floats
    absolute: float
    relative: float
    reason: str


def solved(
    model: StockFlow, dt: float | None, times: Floats, exponential: bool, tolerance: float
) -> Solved:
    """Solve at rising times.

    An error is relative to its stock's largest level. For a stock that fades away without changing
    sign, it is relative to the level at that time, as for the probabilities of a chain.
    """
    # On a busy machine, threads make the algebra of small matrices fifty times slower.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return _refined(model, dt, times, exponential, tolerance)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _refined(
    model: StockFlow, dt: float | None, times: Floats, exponential: bool, tolerance: float
) -> Solved:
    """Survey the sizes of the levels, and then run until two runs agree."""
    evaluator = Evaluator(model, dt)
    budget.require_memory(8 * evaluator.size**2, f"{evaluator.size:,} stocks", "use method='euler'")
    stepper = "exponential" if exponential else "LSODA"
    guess = np.abs(evaluator.initial)
    guess = np.where(guess > 0, guess, guess.max(initial=0.0) * 1e-3 or 1.0)
    survey = Run(model, dt, times, Settings(stepper, 1e-6, guess, 1e-3 * guess, FEWEST))
    sizes = _sizes(survey)
    fading = _fading(survey, sizes)
    # The exponential method's estimate is of a lower order than its result, and so is cautious.
    rtol = min(max(tolerance / (2 if exponential else 100), 100 * FINEST), 1e-7)
    fewest = FEWEST if model.dt is None else int(np.clip(survey.span / model.dt / 4, FEWEST, 2000))
    settings = Settings(stepper, rtol, sizes, 1e-3 * sizes, fewest + 37)
    rough = _beneath_the_faintest(model, dt, times, settings, fading)
    best = None
    for attempt in range(3):
        settings = rough.settings._replace(
            rtol=max(rough.settings.rtol / 10, FINEST),
            fewest=rough.settings.fewest * 3 // 2 + 1,
            most=20 * rough.steps + 10_000,
        )
        if attempt and not exponential:  # these go further than LSODA, but cost more
            settings = settings._replace(stepper="Radau" if _is_stiff(survey) else "DOP853")
        try:
            fine = Run(model, dt, times, settings)
        except SolverError:
            break
        found = _compared(rough, fine, sizes, fading)
        best, rough = found if best is None or found.relative < best.relative else best, fine
        if best.relative <= tolerance:
            break
    return best or _compared(survey, rough, sizes, fading)


def _levels(run: Run) -> Floats:
    return run.outputs[:, 1 : 1 + run.evaluator.size]


def _sizes(run: Run) -> Floats:
    """Return each level's largest size. One that only rounding moves takes that of the others."""
    sizes = np.maximum(np.maximum(run.highest, -run.lowest), np.abs(_levels(run)).max(axis=0))
    model, passing = run.evaluator.model, np.zeros(len(sizes))
    numbers = {stock: number for number, stock in enumerate(model.stocks)}
    flows = np.abs(run.outputs[:, len(run.evaluator.inputs) :]).max(axis=0)
    for flow, largest in zip(model.flows, flows, strict=False):
        for end in {flow.source, flow.target} & numbers.keys():
            passing[numbers[end]] += largest * run.span
    sizes = np.where(sizes > 1e-13 * passing, sizes, passing)
    return np.where(sizes > 0, sizes, sizes.max(initial=0.0) or 1.0)


def _is_stiff(run: Run) -> bool:
    """Tell whether some level drains far faster than the run had to step."""
    points = run.outputs[[0, len(run.outputs) // 2, -1], : len(run.evaluator.inputs)]
    fastest = run.evaluator.drain_rates(points).max(initial=0.0)
    return bool(fastest * run.span > 3 * run.steps)


def _fading(run: Run, sizes: Floats) -> Floats:
    """Tell which levels drain in proportion to themselves, and never go below zero."""
    rates = run.evaluator.drain_rates(run.outputs[-1:, : len(run.evaluator.inputs)])
    return np.asarray((rates > 0) & (run.lowest > -1e-7 * sizes) & (run.highest > 1e-7 * sizes))


def _beneath_the_faintest(
    model: StockFlow, dt: float | None, times: Floats, settings: Settings, fading: Floats
) -> Run:
    """Run, and lower the floors of the fading stocks until they are beneath their levels."""
    run = Run(model, dt, times, settings)
    while True:
        levels, floors, lowest = (
            np.abs(_levels(run)),
            run.settings.floors,
            FAINTEST * settings.sizes,
        )
        faintest = np.min(levels, axis=0, where=levels > 0, initial=np.inf)
        hidden = np.logical_and(fading, (faintest < floors) & (floors > lowest))
        if not hidden.any():
            return run
        floors = np.where(hidden, np.maximum(1e-3 * faintest, lowest), floors)
        try:
            run = Run(model, dt, times, settings._replace(floors=floors, most=5 * run.steps + 5000))
        except SolverError:  # rounding in the flows hides so faint a level
            return run


def _compared(rough: Run, fine: Run, sizes: Floats, fading: Floats) -> Solved:
    """Take the finer run, with twice its difference from the other as its error."""
    stocks, levels = list(fine.evaluator.model.stocks), _levels(fine)
    if not len(sizes):
        return Solved(fine.outputs, 0.0, 0.0, "")
    scales = np.where(fading, np.maximum(np.abs(levels), FAINTEST * sizes), sizes)
    errors = 2 * np.abs(levels - _levels(rough))
    errors += (ROUNDING * fine.steps**0.5 + fine.settings.rtol) * np.minimum(scales, sizes)
    row, level = np.unravel_index(np.argmax(errors / scales), errors.shape)
    name = quote(fine.evaluator.program.owners[fine.evaluator.program.levels[level]])
    reason = f"two runs differ in {name} at t={fine.times[row]:g}"
    absolute = float(errors[:, : len(stocks) or None].max())
    return Solved(fine.outputs, absolute, float(np.max(errors / scales)), reason)
