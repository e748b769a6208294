"""A unit with its own crew and any distributions: the renewal equations, on a lattice.

Each time is spread over its two nearest lattice points so as to keep its mean, as in Gerber (1982),
"On the numerical evaluation of the distribution of aggregate claims", Insurance Math. Econom. 1.
The error is then of second order, even where a repair is far shorter than a step, and Richardson's
extrapolation removes that order. The recurrences only add, so small values keep their digits.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import Floats, log, relative_error
from markovsd.distributions.fitting import Remaining, squared_variation
from markovsd.distributions.lifetimes import Exponential, Fixed, Lifetime
from markovsd.distributions.standard_form import lifetime
from markovsd.rbd.combinatorial.basic_modules import KNOT_HAZARDS, BasicModule
from markovsd.rbd.model.units import Unit
from markovsd.solvers.numerics import poisson
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.numerics.quadrature import running_integral

SPAN = 8.0  # the ratio of the times that share a lattice
COARSEST_STRIDE = 4
KINKED_REPAIRS = 300  # fixed repair times, up to which kinks in the availability show
SECONDS_PER_STEP, SECONDS_PER_TIME = 2e-5, 1.5e-6  # to solve the lattices, and to read them
REASON = "the renewal equations are no finer there; check with method='simulation'"


class Renewal(BasicModule):
    """An alternating renewal process. If `summed`, errors count relative to the values' sum."""

    method = "the renewal equations"

    def __init__(self, unit: Unit, steps: int, summed: bool) -> None:
        self.capacity, self.speed = unit.full_capacity, unit.duty_cycle
        self.steps, self.summed = steps, summed
        self.failure, self.repair = lifetime(unit.failure), lifetime(unit.repair)
        self.first = Remaining(self.failure, unit.age) if unit.age else self.failure
        self._splines: dict[float, list[Any]] = {}

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Solve for the probabilities and the frequency of failures."""
        return Curve.from_probabilities(*self._solved(times, 3))

    def probabilities(self, times: Floats) -> Floats:
        """Solve for the probabilities, whose error is smaller than the frequency's."""
        return self._solved(times, 2)[:2]

    @property
    def scales(self) -> list[float]:
        """The typical lifetime and repair."""
        failure, repair = (
            float(time.age_at(np.ones(1))[0]) for time in (self.failure, self.repair)
        )
        return [span for span in (failure / self.speed, repair) if span]

    def _solved(self, times: Floats, checked: int) -> Floats:
        """Return up, down and the flow, and note the error of the first few of those."""
        flat = times.ravel()
        budget.spend(len(flat) * SECONDS_PER_TIME, "the renewal equations")
        values, errors = np.zeros((2, 3, len(flat)))
        start = self.first.curve(np.zeros(1))
        values[:, flat == 0] = start.up, start.down, start.flow * self.speed
        horizons = np.where(flat > 0, SPAN ** np.ceil(log(flat) / math.log(SPAN)), 0.0)
        if isinstance(self.repair, Fixed) and isinstance(self.failure, Exponential):
            near = (flat > 0) & (flat <= KINKED_REPAIRS * self.repair.time)
            rate = self.failure.rate * self.speed
            values[:, near] = _with_fixed_repair(rate, self.repair.time, flat[near])
            horizons[near] = 0.0
        for horizon in np.unique(horizons[horizons > 0]).tolist():
            here = horizons == horizon
            # Three nearby times, since at one time two lattices may agree by coincidence.
            around = flat[here] * np.array([[1.0], [0.997], [1.003]])
            fine, middle, coarse = (spline(around) for spline in self._lattices(horizon))
            better, worse = fine + (fine - middle) / 3, middle + (middle - coarse) / 3
            values[:, here] = np.maximum(better[:, 0], 0.0)
            errors[:, here] = 2 * np.abs(better - worse).max(axis=1)
            missed = self._missed_oscillation(flat[here], horizon / self.steps)
            errors[:, here] += values[:, here] * missed
        if self.summed:
            error = relative_error(errors[:checked].sum(axis=1), values[:checked].sum(axis=1))
        else:
            error = relative_error(errors[:checked], values[:checked])
        error_estimates.note(error if error < 1 else math.inf, REASON)
        return values.reshape(3, *times.shape)

    def _missed_oscillation(self, times: Floats, step: float) -> Floats | float:
        """Return the relative size of a regular cycle's oscillation, if the lattices miss it.

        They all miss it if their steps are longer than the spread of a cycle. After n cycles with
        the squared coefficient of variation v, its first harmonic is 2 exp(-2 pi^2 n v).
        """
        means = np.array([self.failure.expectation() / self.speed, self.repair.expectation()])
        cycle, shares = means.sum(), means / means.sum()
        variation = shares**2 @ [squared_variation(time) for time in (self.failure, self.repair)]
        if not COARSEST_STRIDE * step > cycle * math.sqrt(variation):
            return 0.0
        return np.asarray(3 * np.exp(-2 * math.pi**2 * variation * times / cycle))

    def _lattices(self, horizon: float) -> list[Any]:
        """Return splines through the solutions at one step, at twice that and at four times."""
        from scipy.interpolate import CubicSpline

        if horizon not in self._splines:
            budget.spend(self.steps * SECONDS_PER_STEP, "the renewal equations")
            grid: Floats = np.arange(self.steps + 17.0) * float(horizon / self.steps)
            times = (self.first, self.speed), (self.failure, self.speed), (self.repair, 1.0)
            integrals = {time: _integrals(*time, grid) for time in set(times)}
            self._splines[horizon] = []
            for stride in 1, 2, COARSEST_STRIDE:
                points = grid[::stride]
                solution = _on_lattice(points, *(integrals[time][:, ::stride] for time in times))
                self._splines[horizon].append(CubicSpline(points[1:-1], solution[:, 1:], axis=1))
        return self._splines[horizon]


def _integrals(distribution: Lifetime, speed: float, grid: Floats) -> Floats:
    """Return the integrals of F, of S and of t S from zero to each point."""

    def integrands(times: Floats) -> Floats:
        curve = distribution.curve(speed * times)
        return np.column_stack([curve.down, curve.up, times * curve.up])

    marks = np.array([*distribution.kinks, *distribution.age_at(np.array(KNOT_HAZARDS))]) / speed
    knots = np.union1d(grid, marks[marks < grid[-1]])
    sums, _ = running_integral(integrands, knots, 1e-11)
    return np.asarray(sums[np.searchsorted(knots, grid)].T)


def _on_lattice(grid: Floats, first: Floats, failure: Floats, repair: Floats) -> Floats:
    """Return up, down and the flow at each point but the last, from the three times' integrals."""
    from scipy.signal import lfilter

    step, count = grid[1], len(grid) - 1

    def masses(integrals: Floats) -> Floats:
        down, up = np.diff(integrals[:2]) / step
        gained = np.where(down < 0.5, np.diff(down, prepend=0), -np.diff(up, prepend=1))
        return np.where(gained > 0, gained, 0.0)

    def survival(integrals: Floats) -> Floats:
        """Return the integral of S times each point's hat function, divided by the step."""
        up, state = np.diff(integrals[1:])
        rising = np.clip((state - grid[:-1] * up) / step, 0.0, up)
        return np.asarray((up - rising + np.append(0.0, rising[:-1])) / step)

    def convolved(one: Floats, other: Floats) -> Floats:
        return np.convolve(one, other)[:count]

    cycle = convolved(masses(failure), masses(repair))
    failures = lfilter([1.0], np.append(1 - cycle[0], -cycle[1:]), masses(first))
    up = survival(first) + convolved(convolved(failures, masses(repair)), survival(failure))
    return np.array([up, convolved(failures, survival(repair)), failures / step])


def _with_fixed_repair(rate: float, repair: float, times: Floats) -> Floats:
    """Return up, down and the flow exactly: after n repairs, the time up has been t - n repairs."""
    counts = np.arange(times.max(initial=0.0) // repair + 1)[:, None]
    late, early = (rate * np.maximum(times - n * repair, 0.0) for n in (counts, counts + 1))
    up = (poisson.probabilities(counts, late) * (late > 0)).sum(axis=0)
    rarely = special.gammainc(counts + 1, late) - special.gammainc(counts + 1, early)
    often = special.gammaincc(counts + 1, early) - special.gammaincc(counts + 1, late)
    return np.array([up, np.where(late < counts + 1, rarely, often).sum(axis=0), rate * up])
