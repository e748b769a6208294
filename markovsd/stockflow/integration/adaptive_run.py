"""One run of an adaptive method, restarted at each discontinuity."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

from markovsd._common import budget
from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import MarkovSDError, SolverError, quote
from markovsd._common.progress import progress
from markovsd.solvers.numerics.rosenbrock import Rosenbrock
from markovsd.solvers.transient.ode import LSODA_IN_USE
from markovsd.stockflow.integration import delays
from markovsd.stockflow.integration.evaluator import HUGE, Evaluator
from markovsd.stockflow.integration.regime import Regime
from markovsd.stockflow.model import StockFlow

CHECKPOINTS = np.array([0.25, 0.5, 0.75, 1.0])  # fractions of a step, where switches are checked
SECONDS_PER_STEP = 1e-4  # of one of scipy's steppers, with its checks
STALL_STEPS = 3000  # steps, or a tenth as many switches, within a millionth of the run
MIN_PROGRESS = 1e-6  # of the elapsed time; a smaller advance counts as none
MIN_INTERVAL = 200  # spacings of floating-point numbers; the steppers fail on less
Dense = Callable[[Floats], Floats]
# As shares of the run: how closely a switch is located, and a value that is not finite; and the
# time between switches below which they never end.
SWITCH_RESOLUTION, OVERFLOW_RESOLUTION, CHATTER_TIME = 1e-17, 1e-9, 1e-7


class Settings(NamedTuple):
    """The method and the tolerances of a run."""

    stepper: str  # "exponential", or one of solve_ivp's methods
    rtol: float
    sizes: Floats  # of the levels
    floors: Floats  # below which a level's error counts as if it were that large
    min_steps: int
    max_steps: float = 2e6


class Run:
    """Solves up to the last of some increasing times, and keeps the outputs at each."""

    def __init__(
        self, model: StockFlow, dt: float | None, times: Floats, settings: Settings
    ) -> None:
        self.evaluator = evaluator = Evaluator(model, dt)
        self.times, self.settings = times, settings
        self.span = float(times[-1] - model.start) or 1.0
        self.regime = Regime(evaluator, settings.sizes, self.span)
        self.outputs = np.empty((len(times), len(evaluator.outputs)))
        self.lowest, self.highest = evaluator.initial.copy(), evaluator.initial.copy()
        self.steps = 0
        self._done = 0
        self._changed: Integers = np.zeros(0, dtype=np.int64)
        self._last_progress = model.start, 0  # its time, and the count of steps then
        lock = LSODA_IN_USE if settings.stepper == "LSODA" else nullcontext()
        with lock, np.errstate(all="ignore"), progress("stocks and flows", self.span) as report:
            self._report = report
            self._solve(model.start, evaluator.initial)

    def _solve(self, time: float, levels: Floats) -> None:
        regime, delay_lines = self.regime, self.regime.delay_lines
        end, switched = float(self.times[-1]), True
        while True:
            delay_lines.begin(time, end, switched)
            levels, self._changed = regime.enter(time, levels)
            point = regime.points(np.array([time]), levels)
            if len(delay_lines.lags) and delay_lines.jumps(self._delay_inputs(point)[0]):
                delay_lines.propagate_jump(time)
            self._outputs_at(point)  # raises if a value is not finite
            if time >= end:
                self._store_outputs(math.inf, _constant(levels))
                return
            self.steps += 10  # a switch costs about as much as ten steps
            time, levels, switched = self._solve_smooth(time, levels, delay_lines.span[1])

    def _solve_smooth(self, time: float, levels: Floats, stop: float) -> tuple[float, Floats, bool]:
        """Integrate until `stop` or until the regime ends, and return whether it ended."""
        if stop - time <= MIN_INTERVAL * np.spacing(abs(stop)):
            self._store_outputs(stop, _constant(levels))
            return stop, levels, False
        solver = self._solver(time, levels, stop)
        while solver.status == "running":
            solver.step()
            self.steps += 1
            if (
                not np.isfinite(solver.y).all()
                and solver.t - time > OVERFLOW_RESOLUTION * self.span
            ):
                # Start again with short steps, to pass the place or to find it.
                solver = self._solver(time, levels, min(stop, solver.t), (solver.t - time) / 4)
                stop = solver.t_bound
                continue
            if solver.status == "failed" or not np.isfinite(solver.y).all() or self._stalls(time):
                raise self._failure(time, levels)
            if solver.t == time:
                continue
            switched, last, dense = False, solver.t, _lazy_interpolant(solver, self.evaluator.size)
            if self.regime.can_switch:
                last, switched = self._first_switch(time, last, dense)
            self._record_delays(time, last, dense)
            self._store_outputs(last, dense)
            levels = dense(np.array([last]))[:, 0] if switched else solver.y[: len(levels)]
            time = last
            np.minimum(self.lowest, levels, out=self.lowest)
            np.maximum(self.highest, levels, out=self.highest)
            if switched:
                return time, levels, True
        return stop, levels, False

    def _solver(self, time: float, levels: Floats, stop: float, longest: float = math.inf) -> Any:
        settings, regime = self.settings, self.regime
        longest = min([longest, self.span / settings.min_steps, *regime.delay_lines.lags])
        if not len(levels):  # a model of auxiliaries alone
            first = min(longest, stop - time)
            return integrate.RK23(lambda t, y: 0 * y, time, [0.0], stop, longest, first_step=first)
        options: dict[str, Any] = {"rtol": settings.rtol, "atol": settings.rtol * settings.floors}
        options["max_step"] = longest
        if settings.stepper == "exponential":
            options |= {"jac": regime.derivatives, "first_step": longest}
            return Rosenbrock(regime.slope, time, levels, stop, **options)
        if settings.stepper != "DOP853":
            options["jac"] = lambda time, levels: regime.derivatives(time, levels)[:, 1:]
        options["first_step"] = min(max(1e-6 * longest, 100 * np.spacing(abs(time))), stop - time)
        return getattr(integrate, settings.stepper)(regime.slope, time, levels, stop, **options)

    def _first_switch(self, first: float, last: float, dense: Dense) -> tuple[float, bool]:
        """Return the first time in a step at which the regime ends, or else the step's end."""
        switched = False
        while True:
            times = np.append(first + (last - first) * CHECKPOINTS[:-1], last)
            has_ended = self.regime.has_ended(self.regime.points(times, dense(times).T))
            if not has_ended.any():
                return last, switched
            place, switched = int(has_ended.argmax()), True
            first, last = float(times[place - 1]) if place else first, float(times[place])
            if last - first <= max(np.spacing(abs(last)), SWITCH_RESOLUTION * self.span):
                return last, True

    def _delay_inputs(self, points: Floats) -> Floats:
        inputs = self.evaluator.program.delays[:, 1].copy()
        return self.regime.read(points, inputs)[:, : len(inputs)]

    def _record_delays(self, first: float, last: float, dense: Dense) -> None:
        if len(self.regime.delay_lines.lags):
            times = first + (last - first) * delays.SHARES
            inputs = self._delay_inputs(self.regime.points(times, dense(times).T))
            self.regime.delay_lines.record(first, last, inputs)

    def _store_outputs(self, before: float, dense: Dense) -> None:
        """Store the outputs before a time. One at a switch belongs to the regime that follows."""
        if self._done < len(self.times) and self.times[self._done] < before:
            rows = slice(self._done, int(np.searchsorted(self.times, before)))
            points = self.regime.points(self.times[rows], dense(self.times[rows]).T)
            guarded = 1 + self.regime.guarded
            points[:, guarded] = np.maximum(points[:, guarded], 0.0)
            self.outputs[rows], self._done = self._outputs_at(points), rows.stop

    def _outputs_at(self, points: Floats) -> Floats:
        return self.regime.under_modes(self.evaluator.checked_outputs, points)

    def _stalls(self, time: float) -> bool:
        """Return whether the steps have stopped advancing the time."""
        last_time, last_steps = self._last_progress
        if time - last_time > MIN_PROGRESS * (elapsed := time - self.evaluator.model.start):
            budget.spend((self.steps - last_steps) * SECONDS_PER_STEP, "stocks and flows")
            self._last_progress = time, self.steps
            self._report(elapsed)
        stalled = self.steps - self._last_progress[1] > STALL_STEPS
        return stalled or self.steps > self.settings.max_steps

    def _failure(self, time: float, levels: Floats) -> MarkovSDError:
        """Return the error for a run that cannot continue, naming the variable that causes it."""
        evaluator, program = self.evaluator, self.evaluator.program
        if self.steps > self.settings.max_steps:
            return SolverError(f"{self.steps:,} steps reach only t={time:g}; use method='euler'")
        nets = self.regime.slope(time, levels)
        here = self._outputs_at(self.regime.points(np.array([time]), levels))[0]
        if np.abs(levels).max(initial=0.0) < HUGE:
            for reach in 1e-15, 1e-12, 1e-9, 1e-6:  # a value may become undefined just ahead
                ahead = reach * self.span
                point = self.regime.points(np.array([time + ahead]), levels + ahead * nets)
                evaluator.checked_outputs(point, evaluator.free, self.regime.spare)
        if len(self._changed) and time - self.regime.delay_lines.span[0] < CHATTER_TIME * self.span:
            name = quote(program.owners[evaluator.switches[self._changed[0], 1]])
            return SolverError(f"{name} switches without end at t={time:g}; use method='euler'")
        first = self.regime.points(np.array([evaluator.model.start]), evaluator.initial)
        start = evaluator.at(first, evaluator.outputs, evaluator.free, evaluator.unlimited)[0]
        initial = np.abs(start[: len(here)])
        growth = np.abs(here) / (initial + 1e-3 * initial.max() + 1e-300)
        stock = program.owners[program.levels[np.argmax(np.abs(nets) / self.settings.sizes)]]
        worst = program.owners[evaluator.outputs[1 + np.nan_to_num(growth[1:]).argmax()]]
        driven = "" if worst == stock else f", and with it the net flow of {quote(stock)}"
        return SolverError(f"{quote(worst)} grows without bound at t={time:g}{driven}")


def _lazy_interpolant(solver: Any, size: int) -> Dense:
    """Return the levels within the last step, built on first use: most steps never need them."""
    interpolant = cache(solver.dense_output)
    return lambda times: interpolant()(times)[:size]


def _constant(levels: Floats) -> Dense:
    return lambda times: np.tile(levels[:, None], len(times))
