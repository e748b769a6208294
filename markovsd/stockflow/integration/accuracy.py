"""Run an adaptive method with tighter and tighter tolerances, until two runs agree."""

from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError, quote
from markovsd.solvers.transient.ode import FINEST
from markovsd.stockflow.integration.adaptive_run import Run, Settings
from markovsd.stockflow.integration.evaluator import Evaluator
from markovsd.stockflow.model import StockFlow

EMPTY_LEVEL = 1e-30  # relative to its largest level, below which a decaying stock counts as empty
ROUNDING = 2e-14  # the relative rounding error of one step
MIN_STEPS = 200  # steps of the first run, so that a short smooth pulse is not stepped over
NOISE = 1e-13  # relative to a stock's throughput, below which its level is only rounding
SIGN_TOLERANCE = 1e-7  # relative to its size, within which a level counts as zero


class Solved(NamedTuple):
    """The evaluator's outputs by time, with the largest errors of any stock."""

    outputs: Floats
    absolute: float
    relative: float
    reason: str


def solved(
    model: StockFlow, dt: float | None, times: Floats, exponential: bool, tolerance: float
) -> Solved:
    """Solve at increasing times.

    An error is relative to its stock's largest level. For a stock that decays without changing
    sign, it is relative to the level at that time, as for the probabilities of a chain.
    """
    # On a busy machine, threads make the algebra of small matrices fifty times slower.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return _refined(model, dt, times, exponential, tolerance)


_thread_pools = cache(ThreadpoolController)  # finding the pools is slow


def _refined(
    model: StockFlow, dt: float | None, times: Floats, exponential: bool, tolerance: float
) -> Solved:
    """Estimate the sizes of the levels in a pilot run, and then refine until two runs agree."""
    evaluator = Evaluator(model, dt)
    budget.require_memory(8 * evaluator.size**2, f"{evaluator.size:,} stocks", "use method='euler'")
    stepper = "exponential" if exponential else "LSODA"
    guess = np.abs(evaluator.initial)
    guess = np.where(guess > 0, guess, guess.max(initial=0.0) * 1e-3 or 1.0)
    pilot = Run(model, dt, times, Settings(stepper, 1e-6, guess, 1e-3 * guess, MIN_STEPS))
    sizes = _sizes(pilot)
    decaying = _decaying(pilot, sizes)
    # The exponential method's estimate is of a lower order than its result, and so is cautious.
    rtol = min(max(tolerance / (2 if exponential else 100), 100 * FINEST), 1e-7)
    from_dt = 0 if model.dt is None else pilot.span / model.dt / 4
    min_steps = int(np.clip(from_dt, MIN_STEPS, 2000)) + 37  # 37: not the grid of the pilot run
    settings = Settings(stepper, rtol, sizes, 1e-3 * sizes, min_steps)
    rough = _run_with_low_floors(model, dt, times, settings, decaying)
    best = None
    for attempt in range(3):
        settings = rough.settings._replace(
            rtol=max(rough.settings.rtol / 10, FINEST),
            min_steps=rough.settings.min_steps * 3 // 2 + 1,
            max_steps=20 * rough.steps + 10_000,
        )
        if attempt and not exponential:  # more accurate than LSODA, but slower
            settings = settings._replace(stepper="Radau" if _is_stiff(pilot) else "DOP853")
        try:
            fine = Run(model, dt, times, settings)
        except SolverError:
            break
        found = _compared(rough, fine, sizes, decaying)
        best, rough = found if best is None or found.relative < best.relative else best, fine
        if best.relative <= tolerance:
            break
    return best or _compared(pilot, rough, sizes, decaying)


def _levels(run: Run) -> Floats:
    return run.outputs[:, 1 : 1 + run.evaluator.size]


def _sizes(run: Run) -> Floats:
    """Return each level's largest size. One that changes only by rounding gets its throughput."""
    sizes = np.maximum(np.maximum(run.highest, -run.lowest), np.abs(_levels(run)).max(axis=0))
    model, throughput = run.evaluator.model, np.zeros(len(sizes))
    numbers = {stock: number for number, stock in enumerate(model.stocks)}
    flows = np.abs(run.outputs[:, len(run.evaluator.inputs) :]).max(axis=0)
    for flow, largest in zip(model.flows, flows, strict=False):
        for end in {flow.source, flow.target} & numbers.keys():
            throughput[numbers[end]] += largest * run.span
    sizes = np.where(sizes > NOISE * throughput, sizes, throughput)
    return np.where(sizes > 0, sizes, sizes.max(initial=0.0) or 1.0)


def _is_stiff(run: Run) -> bool:
    """Return whether some level drains far faster than the run had to step."""
    points = run.outputs[[0, len(run.outputs) // 2, -1], : len(run.evaluator.inputs)]
    fastest = run.evaluator.drain_rates(points).max(initial=0.0)
    return bool(fastest * run.span > 3 * run.steps)


def _decaying(run: Run, sizes: Floats) -> Floats:
    """Return which levels drain in proportion to themselves, and never go below zero."""
    rates = run.evaluator.drain_rates(run.outputs[-1:, : len(run.evaluator.inputs)])
    zero = SIGN_TOLERANCE * sizes
    return np.asarray((rates > 0) & (run.lowest > -zero) & (run.highest > zero))


def _run_with_low_floors(
    model: StockFlow, dt: float | None, times: Floats, settings: Settings, decaying: Floats
) -> Run:
    """Run, and lower the absolute tolerances of decaying stocks until below their levels."""
    run, lowest = Run(model, dt, times, settings), EMPTY_LEVEL * settings.sizes
    while True:
        levels, floors = np.abs(_levels(run)), run.settings.floors
        smallest = np.min(levels, axis=0, where=levels > 0, initial=np.inf)
        hidden = np.logical_and(decaying, (smallest < floors) & (floors > lowest))
        if not hidden.any():
            return run
        floors = np.where(hidden, np.maximum(1e-3 * smallest, lowest), floors)
        try:
            tighter = settings._replace(floors=floors, max_steps=5 * run.steps + 5000)
            run = Run(model, dt, times, tighter)
        except SolverError:  # rounding in the flows hides so small a level
            return run


def _compared(rough: Run, fine: Run, sizes: Floats, decaying: Floats) -> Solved:
    """Take the finer run, with twice its difference from the other as its error."""
    stocks, levels = list(fine.evaluator.model.stocks), _levels(fine)
    if not len(sizes):
        return Solved(fine.outputs, 0.0, 0.0, "")
    scales = np.where(decaying, np.maximum(np.abs(levels), EMPTY_LEVEL * sizes), sizes)
    errors = 2 * np.abs(levels - _levels(rough))
    errors += (ROUNDING * fine.steps**0.5 + fine.settings.rtol) * np.minimum(scales, sizes)
    row, level = np.unravel_index(np.argmax(errors / scales), errors.shape)
    name = quote(fine.evaluator.program.owners[fine.evaluator.program.levels[level]])
    reason = f"two runs differ in {name} at t={fine.times[row]:g}"
    absolute = float(errors[:, : len(stocks) or None].max())
    return Solved(fine.outputs, absolute, float(np.max(errors / scales)), reason)
