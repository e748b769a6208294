"""Answer questions from the course of one chain or mission."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import readings
from markovsd.solvers.transient.piecewise import Course, Gauge
from markovsd.solvers.transient.problem import Options
from markovsd.solvers.transient.readings import Quantity


@dataclass(eq=False)
class ChainRoute:
    """A course that is `absorbed` ends at its first failure already."""

    course: Course
    options: Options
    absorbed: bool = False

    @cached_property
    def _life(self) -> Course:
        return self.course if self.absorbed else self.course.until_failure()

    def _survivors(self, age: float) -> Course:
        course = readings.survivors(self._life, age, self.options) if age else self._life
        if course is None:
            raise none_survive(age)
        return course

    def first_failure(self, quantity: Quantity, times: Floats, age: float) -> Floats:
        return self._read(self._survivors(age), quantity, times)

    def life_curve(self, times: Floats) -> Curve:
        return readings.survival(self._life, times, self.options)

    def life_scales(self) -> list[float]:
        return self.course.scales

    def mttf(self) -> float:
        return horizon.time_to_absorption(self._life, self.options)

    def point(self, quantity: Quantity, times: Floats) -> Floats:
        return self._read(self.course, quantity, times)

    def total(self, quantity: Quantity, times: Floats) -> Floats:
        return self._read(self.course, quantity, times, accumulate=True)

    def long_run(self, *quantities: Quantity) -> Floats:
        settled = horizon.settled(self.course, self.options)
        return settled_mean(settled, readings.gauges(settled, *quantities), self.options)

    def earnings(self, rewards: Sequence[Floats], times: Floats | None, accumulate: bool) -> Floats:
        """Read a reward, given for each stage. The solvers take gains and losses apart."""
        signs = [sign for sign in (1, -1) if sign > 0 or min(map(np.min, rewards)) < 0]
        gauges = [Gauge(np.maximum(np.outer(reward, signs), 0.0)) for reward in rewards]
        if times is not None:
            return readings.read(self.course, times, gauges, self.options, accumulate) @ signs
        settled = horizon.settled(self.course, self.options)
        mean = settled_mean(settled, gauges[-len(settled.stages) :], self.options)
        return np.asarray(mean @ signs)

    def _read(
        self, course: Course, quantity: Quantity, times: Floats, accumulate: bool = False
    ) -> Floats:
        gauges = readings.gauges(course, quantity)
        return readings.read(course, times, gauges, self.options, accumulate)[:, 0]


def settled_mean(settled: Course, gauges: Sequence[Gauge], options: Options) -> Floats:
    """Return the readings of a course in its long run: their mean over a cycle, if it has one."""
    if settled.period == math.inf:
        return np.asarray(readings.read(settled, np.zeros(1), gauges, options)[0])
    totals = readings.read(settled, np.array([settled.period]), gauges, options, accumulate=True)
    return np.asarray(totals[0] / settled.period)


def none_survive(age: float) -> ModelError:
    return ModelError(f"the system cannot survive to age {age:g}, so nothing follows from that")
