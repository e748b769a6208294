"""Clocks that start together, of which the first to end fires."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd.solvers.numerics.quadrature import integral
from markovsd.solvers.regenerative.process import ClockTime, RandomTime, typical_time

TOLERANCE = 1e-12  # of each integral over a distribution
# Cumulative hazards at which a tail is cut off: for a lognormal's, and for a light or a heavy one.
USUAL_TAIL, FAR_TAIL = 120.0, 660.0
LIGHT_TAIL = 1e9  # times the typical time, within which the far tail is cheap to include
LONGEST_TIME = 1e200
POWER_SPAN, POWER_ROUNDING = 5.0, 1e-10  # in the log of the age, over which a power is measured
SAFETY = 10.0  # on the change of that power from one span to the next
EARLY_SHARE = 1e-17  # of the cumulative hazard that matters, below which a time counts as zero
LOG_HAZARD_KNOTS = np.append(np.arange(-700.0, -3.0, 5.0), [-2, -0.5, 1, 2, 3, 4, 5, 6])
QUANTILE_HAZARDS = np.array([1e-12, 1e-6, 1e-3, 0.1, 0.7, 3, 10, 30])  # that outline a density


@dataclass(frozen=True)
class Race:
    """The times of the clocks. Of those that are fixed, only the one that ends first is kept."""

    times: tuple[ClockTime, ...]

    @cached_property
    def random(self) -> dict[int, RandomTime]:
        """The random times, by their places."""
        return {i: time for i, time in enumerate(self.times) if not isinstance(time, float)}

    @cached_property
    def deadline(self) -> float:
        """The fixed time, or inf."""
        return min((time for time in self.times if isinstance(time, float)), default=math.inf)

    @cached_property
    def kinks(self) -> list[float]:
        """The ages after zero at which a density is not smooth."""
        ages = [kink for time in self.random.values() for kink in time.kinks] + [self.deadline]
        return sorted({age for age in ages if age <= self.deadline and age < math.inf})

    def landmarks(self) -> Floats:
        """Return ages between which no density has a narrow peak."""
        ages = [time.age_at(QUANTILE_HAZARDS) for time in self.random.values()]
        found = np.concatenate([self.kinks, *ages])
        return np.asarray(found[found <= self.deadline])

    def survival(self, ages: Floats) -> Floats:
        """Return the probability that no random time has ended."""
        hazards = (time.curve(ages).cumulative_hazard for time in self.random.values())
        return np.exp(-sum(hazards, np.zeros(ages.shape)))

    def atoms(self) -> list[tuple[int, float, float]]:
        """Return each clock that fires at one age with some probability, that age, and that."""
        found, left = [], 1.0
        for place, time in self.random.items():  # a normal time's share below zero
            at_zero = time.curve(np.zeros(1))
            found.append((place, 0.0, left * float(at_zero.down[0])))
            left *= float(at_zero.up[0])
        if self.deadline < math.inf:
            probability = float(self.survival(np.array([self.deadline]))[0])
            found.append((self.times.index(self.deadline), self.deadline, probability))
        return [atom for atom in found if atom[2] > 0]

    def end(self, cumulative_hazard: float) -> float:
        """Return an age by which the race's cumulative hazard has reached a value."""
        ages = (time.age_at(np.array([cumulative_hazard]))[0] for time in self.random.values())
        return float(np.fmin.reduce([self.deadline, LONGEST_TIME, *ages]))

    @cached_property
    def tail_hazard(self) -> float:
        """The cumulative hazard beyond which the tail is left out."""
        if self.deadline == math.inf and all(
            t.total_hazard < math.inf for t in self.random.values()
        ):
            raise SolverError("a clock that may never fire has no mean time; give a time t")
        typical = min(map(typical_time, self.times))
        is_light = self.end(FAR_TAIL) <= LIGHT_TAIL * typical
        is_heavy = self.end(USUAL_TAIL) * math.exp(-USUAL_TAIL) > EARLY_SHARE * typical
        return FAR_TAIL if is_light or is_heavy else USUAL_TAIL

    def tail(self) -> tuple[float, float, float]:
        """Return the probability that is cut off, the mean time beyond the cut, and its error.

        The survival is continued as a power of the age. With a power of 1 there is no mean.
        """
        last = self.end(self.tail_hazard)
        ages = last * np.exp([-2 * POWER_SPAN, -POWER_SPAN, 0.0])
        hazards = np.sum(
            [time.curve(ages).cumulative_hazard for time in self.random.values()], axis=0
        )
        left = math.exp(-hazards[-1])
        powers = np.diff(hazards) / POWER_SPAN
        if not left and last == LONGEST_TIME:  # a heavy tail whose survival is lost in rounding
            near, far = self.end(USUAL_TAIL / 2), self.end(USUAL_TAIL)
            powers[:] = USUAL_TAIL / 2 / math.log(far / near) if far > near else 0.0
            left = math.exp(-USUAL_TAIL) * (far / last) ** powers[-1]
        if not left or not hazards[-2]:  # a light tail, or one that ends
            return left, 0.0, left * last
        if powers[-1] <= 1 + POWER_ROUNDING:
            return left, math.inf, 0.0
        earlier, beyond = left * last / np.maximum(powers - 1, POWER_ROUNDING)
        return left, beyond, min(abs(earlier - beyond), beyond) * SAFETY

    def expected(self, function: Callable[[Floats], Floats], shortest: float) -> Floats:
        """Return clock x quantity: the mean of a function of the age at which each clock wins.

        The function is never negative, and changes little within the `shortest` time. A race is a
        mixture of fixed times. Integrating over the logarithm of the cumulative hazard needs no
        density, so one that is infinite or has a heavy tail is no harder than any other.
        """
        atoms = self.atoms()
        at_atoms = function(np.array([0.0, *(age for _, age, _ in atoms)]))
        means = np.zeros((len(self.times), at_atoms.shape[1]))
        for (place, _, probability), values in zip(atoms, at_atoms[1:], strict=True):
            means[place] += probability * values
        for place in self.random:
            means[place] += self._integrated(place, function, shortest)
        return means

    def _integrated(
        self, place: int, function: Callable[[Floats], Floats], shortest: float
    ) -> Floats | float:
        """Return the share of one random clock in a mean, without its atom at zero."""
        time = self.random[place]
        rivals = Race(tuple(other for i, other in self.random.items() if i != place))
        earliest = min(shortest, *map(typical_time, self.times))
        ages = np.array([0.0, earliest, self.end(self.tail_hazard), *rivals.landmarks()])
        at_zero, early, last, *marks = time.curve(ages).cumulative_hazard
        last = min(last, self.tail_hazard)
        first = max(at_zero, EARLY_SHARE * min(early or EARLY_SHARE, last, 1.0), 1e-300)
        if not first < last:
            return 0.0

        def integrand(logs: Floats) -> Floats:
            hazards = np.exp(logs)
            ages = np.fmin(time.age_at(hazards), min(self.deadline, LONGEST_TIME))
            weights = hazards * np.exp(-hazards) * rivals.survival(ages)
            return np.asarray(weights[:, None] * function(ages))

        inner = np.append(LOG_HAZARD_KNOTS, np.log(np.maximum(marks, first)))
        knots = np.unique(np.clip([-np.inf, *inner, np.inf], math.log(first), math.log(last)))
        mean, error = integral(integrand, knots, TOLERANCE)
        error_estimates.note(error, f"the integral over {time!r} converges no further")
        return mean
