"""The phase-type expansion of lifetimes and repair times."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd._common.values import Value
from markovsd.distributions import fitting
from markovsd.distributions.lifetimes import Fixed, Gamma, Lifetime, PhaseType, Weibull
from markovsd.distributions.standard_form import TimeDistribution, lifetime
from markovsd.solvers.transient import state_measures
from markovsd.solvers.transient.problem import Options

END = -1
INSTANT = 1e4  # times the fastest other rate: the rate that stands for a time of zero
LONGEST_ERLANG = 1000  # stages, beyond which a dense generator is too costly and the time is fitted


class Phases(NamedTuple):
    """The initial phases with their probabilities, and each phase's ``(rate, next or END)``."""

    start: list[tuple[Value, int]]
    moves: list[list[tuple[Value, int]]]
    clock: Lifetime | None = None  # the time itself, if the phases only mark where its clock runs

    def scaled(self, factor: Value) -> "Phases":
        """Return the same phases, run so many times as fast."""
        moves = [[(values.product(factor, rate), to) for rate, to in row] for row in self.moves]
        return self._replace(moves=moves)


@dataclass
class PhaseTypeExpansion:
    """Expands distributions into phases. Fits up to `order` phases where none are exact."""

    order: int
    fits: dict[Lifetime, tuple[Floats, Floats]] = field(default_factory=dict)
    lifetimes: set[Lifetime] = field(default_factory=set)  # those of the fits that are not repairs
    instant_rate: float = 1.0  # far faster than all else, for a time of zero
    by_wear: bool = False  # whether any lifetime has bands of cumulative hazard as phases
    states: int = 0  # in the largest chain built with it

    def time(self, distribution: TimeDistribution, age: float = 0.0) -> Phases:
        """Return the phases of the residual time at an age."""
        if not isinstance(distribution, Lifetime):
            return Phases([(1.0, 0)], [[(distribution, END)]])
        if isinstance(distribution, PhaseType):
            return _exact(distribution, age)
        if is_erlang(distribution):
            assert isinstance(distribution, Gamma)
            steps = np.eye(int(distribution.shape), k=1) - np.eye(int(distribution.shape))
            erlang = PhaseType(initial=np.eye(len(steps))[0], generator=steps / distribution.scale)
            return _exact(erlang, age)
        if isinstance(distribution, Fixed):
            distribution, age = Fixed(max(distribution.time - age, 0.0)), 0.0
            if not distribution.time:  # the limit of ever faster times
                rate = self.order * self.instant_rate
                return self._fitted(distribution, np.zeros(1), np.array([rate]))
        left = fitting.Remaining(distribution, age) if age else distribution
        return self._fitted(left, *fitting.coxian(left, self.order))

    def _fitted(self, distribution: Lifetime, onward: Floats, ending: Floats) -> Phases:
        self.fits[distribution] = onward, ending
        return _coxian_phases(onward, ending)

    def worst_misfit(self) -> tuple[Lifetime, float]:
        """Return the distribution whose distribution function is furthest off, and by how much."""
        misfits = {time: fitting.misfit(time, *rates) for time, rates in self.fits.items()}
        return max(misfits.items(), key=lambda item: item[1])

    def unit_phases(
        self, active: TimeDistribution, dormant: TimeDistribution, age: float, renewed: bool
    ) -> tuple[Phases, Phases, Phases]:
        """Return the phases of a unit's first lifetime, of its later ones, and while dormant."""
        inner = replace(self, fits={}, lifetimes=set())
        phases = inner._unit_phases(active, dormant, age, renewed)
        self.fits |= inner.fits
        self.lifetimes |= inner.fits.keys()
        self.by_wear |= inner.by_wear
        return phases

    def _unit_phases(
        self, active: TimeDistribution, dormant: TimeDistribution, age: float, renewed: bool
    ) -> tuple[Phases, Phases, Phases]:
        """Give the active and the dormant lifetime one set of phases, so that wear carries over."""
        if not isinstance(active, Lifetime) and not isinstance(dormant, Lifetime):
            return self.time(active), self.time(active), self.time(dormant)
        if (ratio := dormancy_factor(active, dormant)) is not None:
            first = self.time(active, age)
            later = self.time(active) if renewed and age else first
            first, later = joined(first, later)
            return first, later, first.scaled(ratio)
        if not active:  # it wears only while it waits
            waiting = self.time(dormant)
            return waiting.scaled(0.0), waiting.scaled(0.0), waiting
        return self._by_wear(lifetime(active), lifetime(dormant), age)

    def _by_wear(
        self, active: Lifetime, dormant: Lifetime, age: float
    ) -> tuple[Phases, Phases, Phases]:
        """Use bands of cumulative hazard as the phases of two lifetimes of different families."""
        self.by_wear = True
        later, waiting = (
            self._fitted(time, *fitting.by_wear(time, self.order)) for time in (active, dormant)
        )
        worn = active.curve(np.array([age])).down[0]
        band = min(round(self.order * np.arcsin(np.sqrt(worn)) * 2 / np.pi), self.order - 1)
        return later._replace(start=[(1.0, band)]), later, waiting


def is_erlang(time: TimeDistribution | None) -> bool:
    """Return whether a distribution is an Erlang one: a whole number of identical stages."""
    return isinstance(time, Gamma) and time.shape == int(time.shape) <= LONGEST_ERLANG


def is_exact(time: TimeDistribution | None) -> bool:
    """Return whether a chain represents a distribution exactly, with no fit."""
    return not isinstance(time, Lifetime) or isinstance(time, PhaseType) or is_erlang(time)


def is_nearly_fixed(time: Lifetime, order: int) -> bool:
    """Return whether a time needs a fit, and varies too little for so few phases to follow it.

    No fit varies less than Erlang's, by 1 / order. It takes twice the phases to match the shape.
    """
    return not is_exact(time) and fitting.squared_variation(time) * order < 2


def dormancy_factor(
    active: TimeDistribution | None, dormant: TimeDistribution | None
) -> float | None:
    """Return a dormant unit's relative speed of ageing, or None if it is not just slower."""
    if not dormant or dormant == active:
        return float(bool(dormant))
    if isinstance(active, Weibull | Gamma) and isinstance(dormant, type(active)):
        return float(active.scale / dormant.scale) if active.shape == dormant.shape else None
    if isinstance(active, Fixed) and isinstance(dormant, Fixed):
        return float(active.time / dormant.time)
    if isinstance(active, PhaseType) and isinstance(dormant, PhaseType):
        factor = float(dormant.generator[0][0] / active.generator[0][0])
        alike = active.initial == dormant.initial and np.allclose(
            factor * np.array(active.generator), dormant.generator, rtol=1e-14, atol=0
        )
        return factor if alike else None
    return None


def _coxian_phases(onward: Floats, ending: Floats) -> Phases:
    rows = enumerate(zip(onward.tolist(), ending.tolist(), strict=True))
    return Phases([(1.0, 0)], [[(on, phase + 1), (end, END)] for phase, (on, end) in rows])


def _exact(distribution: PhaseType, age: float) -> Phases:
    """Return a phase-type time's own phases, started as they stand at an age."""
    count, rates = len(distribution.initial), distribution.rates.dense()
    if (left := state_measures.survivors(distribution.process, age, Options())) is None:
        raise SolverError(f"the probability of surviving to age {age:g} is beyond floating point")
    start = left.start[:count]
    moves: list[list[tuple[Value, int]]] = [
        [(float(row[to]), END if to == count else int(to)) for to in np.flatnonzero(row)]
        for row in rates[:count]
    ]
    return Phases([(float(start[i] / start.sum()), int(i)) for i in np.flatnonzero(start)], moves)


def joined(first: Phases, later: Phases) -> tuple[Phases, Phases]:
    """Give the phases of two lifetimes one numbering."""
    if first.moves == later.moves:
        return first, later
    shift = len(first.moves)
    moves = first.moves + [
        [(rate, END if to == END else to + shift) for rate, to in row] for row in later.moves
    ]
    start = [(probability, phase + shift) for probability, phase in later.start]
    return Phases(first.start, moves), Phases(start, moves)
