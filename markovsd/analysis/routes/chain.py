"""Answer questions from the process of one chain or mission."""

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
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure
from markovsd.solvers.transient.problem import Options
from markovsd.solvers.transient.readings import Quantity


@dataclass(eq=False)
class ChainRoute:
    """A process that is `absorbed` ends at its first failure already."""

    process: PiecewiseChain
    options: Options
    absorbed: bool = False

    @cached_property
    def _life(self) -> PiecewiseChain:
        return self.process if self.absorbed else self.process.until_failure()

    def _survivors(self, age: float) -> PiecewiseChain:
        process = readings.survivors(self._life, age, self.options) if age else self._life
        if process is None:
            raise none_survive(age)
        return process

    def first_failure(self, quantity: Quantity, times: Floats, age: float) -> Floats:
        return self._read(self._survivors(age), quantity, times)

    def life_curve(self, times: Floats) -> Curve:
        return readings.survival(self._life, times, self.options)

    def life_scales(self) -> list[float]:
        return self.process.scales

    def mttf(self) -> float:
        return horizon.time_to_absorption(self._life, self.options)

    def point(self, quantity: Quantity, times: Floats) -> Floats:
        return self._read(self.process, quantity, times)

    def total(self, quantity: Quantity, times: Floats) -> Floats:
        return self._read(self.process, quantity, times, accumulate=True)

    def long_run(self, *quantities: Quantity) -> Floats:
        settled = horizon.steady_state(self.process, self.options)
        return steady_state_mean(
            settled, readings.reward_structures(settled, *quantities), self.options
        )

    def earnings(self, rates: Sequence[Floats], times: Floats | None, accumulate: bool) -> Floats:
        """Read a reward, given for each segment. The solvers take gains and losses apart."""
        signs = [sign for sign in (1, -1) if sign > 0 or min(map(np.min, rates)) < 0]
        rewards = [RewardStructure(np.maximum(np.outer(own, signs), 0.0)) for own in rates]
        if times is not None:
            return readings.read(self.process, times, rewards, self.options, accumulate) @ signs
        settled = horizon.steady_state(self.process, self.options)
        mean = steady_state_mean(settled, rewards[-len(settled.segments) :], self.options)
        return np.asarray(mean @ signs)

    def _read(
        self, process: PiecewiseChain, quantity: Quantity, times: Floats, accumulate: bool = False
    ) -> Floats:
        rewards = readings.reward_structures(process, quantity)
        return readings.read(process, times, rewards, self.options, accumulate)[:, 0]


def steady_state_mean(
    settled: PiecewiseChain, rewards: Sequence[RewardStructure], options: Options
) -> Floats:
    """Return the readings of a process in its long run: their mean over a cycle, if it has one."""
    if settled.period == math.inf:
        return np.asarray(readings.read(settled, np.zeros(1), rewards, options)[0])
    totals = readings.read(settled, np.array([settled.period]), rewards, options, accumulate=True)
    return np.asarray(totals[0] / settled.period)


def none_survive(age: float) -> ModelError:
    return ModelError(f"the system cannot survive to age {age:g}, so nothing follows from that")
