"""The kernel of the Markov renewal equations, as piecewise polynomials of the age of a period."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from markovsd._common import budget
from markovsd._common.arrays import NEGLIGIBLE, Floats, Integers, Mask
from markovsd.solvers.numerics.quadrature import gauss
from markovsd.solvers.regenerative.one_period import moves_from_entries
from markovsd.solvers.regenerative.periods import Periods, Subordinated
from markovsd.solvers.regenerative.process import RandomTime, typical_time
from markovsd.solvers.regenerative.race import Race

TERMS = 14  # of each polynomial
TOLERANCE = 2e-12  # of a polynomial's last terms, relative to its values
NOISE = 1e-13  # of a narrow peak's density, for each time that its panel fits into its age
SMALL_SHARE = 1e-3  # of the integral so far, below which a panel needs no relative accuracy
SLIVER = 1e-9  # of its age: a narrower panel takes the mean of a density, which may be infinite
FIRST_SLIVER = 1e-13  # the same for the panel at zero, of the shortest time that matters
MOST_LEVELS = 80  # of halving
MISSED_PROBABILITY = 1e-13  # of a clock, by a panel's nodes, from which a peak lies between them
RIVAL_HAZARD = 1e-11  # cumulative, up to which a second clock may end in the sliver at zero
FEW_POSITIONS = 150  # up to which one call is quicker than the recurrence of the polynomials


class Atom(NamedTuple):
    """A clock that fires at one age: where it leads from each entry, and what that earns."""

    age: float
    moves: Floats
    rewards: Floats


def basis(positions: Floats, terms: int = TERMS) -> Floats:
    """Return the Legendre polynomials at positions from 0 to 1, along a new last axis."""
    if positions.size <= FEW_POSITIONS:
        return np.asarray(special.eval_legendre(np.arange(terms), 2 * positions[..., None] - 1))
    return np.asarray(legendre.legvander(2 * positions - 1, terms - 1))


def contracted(polynomials: Floats, coefficients: Floats) -> Floats:
    """Return the values of point x term polynomials, with coefficients by point, term and more."""
    columns = coefficients.reshape(*polynomials.shape, math.prod(coefficients.shape[2:]))
    return (polynomials[:, None] @ columns).reshape(len(polynomials), *coefficients.shape[2:])


@cache
def _to_coefficients() -> Floats:
    return np.asarray(np.linalg.inv(basis(gauss(TERMS)[0])))


@dataclass(frozen=True, eq=False)
class Kernel:
    """Legendre coefficients by panel, term and the regeneration state in which a period begins."""

    edges: Floats
    densities: Floats  # that the period ends at an age, and the next begins in each state
    rewards: Floats  # the rate of each reward at an age, within the period
    atoms: list[Atom]

    @cached_property
    def widths(self) -> Floats:
        """The widths of the panels."""
        return np.diff(self.edges)

    @cached_property
    def earned(self) -> Floats:
        """The integrals of the rewards from zero, with one more term."""
        within = (
            legendre.legint(self.rewards, lbnd=-1, axis=1) * self.widths[:, None, None, None] / 2
        )
        whole = self.rewards[:, 0] * self.widths[:, None, None]
        within[1:, 0] += whole[:-1].cumsum(axis=0)
        return np.asarray(within)

    def locate(self, ages: Floats, sides: Floats) -> tuple[Integers, Floats]:
        """Return each age's panel and its position there. At an edge, `sides` decides the panel."""
        panels = self.edges[1:-1].searchsorted(ages + sides)
        return panels, ((ages - self.edges[panels]) / self.widths[panels]).clip(0.0, 1.0)

    def read(self, table: Floats, ages: Floats, sides: Floats) -> Floats:
        """Return one of the tables at some ages."""
        panels, positions = self.locate(ages, sides)
        return contracted(basis(positions, table.shape[1]), table[panels])


def tabulated(periods: Periods, earliest: float, latest: float, tail_share: float) -> Kernel:
    """Tabulate the kernel up to the `latest` age, with relative accuracy from the `earliest` on.

    A function that has fallen to a `tail_share` of its integral so far needs no relative accuracy.
    """
    states = periods.regeneration_states
    count, knots = len(states), _knots(periods, earliest, latest)
    lows, highs = knots[:-1], knots[1:]
    first_sliver = min(FIRST_SLIVER * knots[1], *(_rivalry_age(p.race) for p in periods.parts))
    times = {time for part in periods.parts for time in part.race.random.values()}
    finished: list[tuple[Floats, Floats, Floats]] = []
    for level in range(MOST_LEVELS):
        panels = len(lows) + sum(len(part[0]) for part in finished)
        numbers = 8 * panels * TERMS * count * (count + len(periods.initial_reward))
        budget.require_memory(numbers, "the renewal equations", "use method='simulation'")
        is_sliver = (highs - lows <= SLIVER * highs) | (highs <= first_sliver)
        values = np.concatenate(
            [_sampled(p, states, lows, highs, is_sliver) for p in periods.parts], 2
        )
        coefficients = np.einsum("an,pn...->pa...", _to_coefficients(), values, optimize=True)
        every = [
            np.concatenate(parts)
            for parts in zip(*finished, (lows, highs, coefficients), strict=True)
        ]
        done = _is_resolved(every, len(lows), earliest, tail_share)
        for time in times:
            done &= ~_misses_a_peak(time, lows, highs)
        done |= is_sliver | (level == MOST_LEVELS - 1)
        finished.append((lows[done], highs[done], coefficients[done]))
        if done.all():
            break
        lows, highs = _halved(lows[~done], highs[~done], level)
    starts, _, table = (np.concatenate(parts) for parts in zip(*finished, strict=True))
    table = table[np.argsort(starts)]
    edges = np.append(np.sort(starts), knots[-1])
    return Kernel(edges, table[..., :count], table[..., count:], _atoms(periods, latest))


def _knots(periods: Periods, earliest: float, latest: float) -> Floats:
    """Return the first panels' edges: every kink, and a geometric series from the shortest time."""
    kinks = [kink for part in periods.parts for kink in part.race.kinks]
    unbounded = (p.race for p in periods.parts if p.race.random and not p.race.kinks)
    typical = [typical_time(time) for race in unbounded for time in race.times]
    fastest = max(part.rates.fastest for part in periods.parts)
    first: float = min(earliest, 1 / (fastest or NEGLIGIBLE), *filter(None, typical))
    knots = np.unique([0.0, *kinks, latest])
    series = first * 4.0 ** np.arange(math.log(latest / first, 4))
    gaps = np.abs(knots[:, None] - series).min(axis=0)  # one near a kink would add a needless panel
    return np.asarray(np.union1d(knots[knots <= latest], series[gaps > series / 3]))


def _rivalry_age(race: Race) -> float:
    """Return an age before which two clocks hardly both end, so that their order is no matter."""
    ages = sorted(time.age_at(np.array([RIVAL_HAZARD]))[0] for time in race.random.values())
    return ages[1] or math.inf if len(ages) > 1 else math.inf


def _misses_a_peak(time: RandomTime, lows: Floats, highs: Floats) -> Mask:
    """Return whether a panel's nodes miss some of the probability that a time ends in it."""
    density = _tabulated_time(time, lows, highs, np.zeros(len(lows), bool))[1]
    found = density @ gauss(TERMS)[1] * (highs - lows)
    exact = _probability_within(time, lows, highs)
    return np.asarray(np.abs(found - exact) > MISSED_PROBABILITY + 1000 * TOLERANCE * exact)


def _probability_within(time: RandomTime, lows: Floats, highs: Floats) -> Floats:
    ends = time.curve(np.array([lows, highs]))
    return np.asarray(
        np.where(ends.down[1] < 0.5, ends.down[1] - ends.down[0], ends.up[0] - ends.up[1])
    )


def _halved(lows: Floats, highs: Floats, level: int) -> tuple[Floats, Floats]:
    """Halve panels: in the logarithm if they span a wide ratio, and that at zero far towards it."""
    middles = np.where(highs > 3 * lows, np.sqrt(lows) * np.sqrt(highs), (lows + highs) / 2)
    middles = np.where(lows > 0, middles, highs / 2 ** min(level + 2, 12))
    return np.append(lows, middles), np.append(middles, highs)


def _is_resolved(panels: list[Floats], count: int, earliest: float, tail_share: float) -> Mask:
    """Return whether each of the last `count` panels is accurate enough, in every column."""
    lows, highs, table = panels
    order, widths = np.argsort(lows), (highs - lows)[:, None, None]
    masses = np.abs(table[:, 0]) * widths
    errors = (np.abs(table[:, -2:]).max(axis=1) * widths)[-count:]
    so_far = masses[order].cumsum(axis=0)

    def up_to(ages: Floats) -> Floats:
        return np.asarray(so_far[np.searchsorted(lows[order], ages) - 1])

    soon, now = up_to(np.maximum(2 * highs[-count:], earliest)), up_to(highs[-count:])
    floor = np.maximum(SMALL_SHARE * (soon - now), tail_share * now)
    noise = np.clip(
        NOISE * (highs / (highs - lows))[-count:, None, None], TOLERANCE, 100 * TOLERANCE
    )
    fits = errors <= noise * np.maximum(masses[-count:], floor) + NEGLIGIBLE
    return np.asarray(fits.all(axis=(1, 2)))


def _sampled(
    part: Subordinated, states: Integers, lows: Floats, highs: Floats, is_sliver: Mask
) -> Floats:
    """Return panel x node x entry x column: the densities, and then the rates of the rewards."""
    race, size = part.race, len(part.entries)
    values = np.zeros((len(lows), TERMS, size, len(states) + part.reward_rates.shape[1]))
    running = (lows < race.deadline) & (race.survival(lows) > 0)
    if not running.any():
        return values
    lows, highs, is_sliver = lows[running], highs[running], is_sliver[running]
    ages = lows[:, None] + (highs - lows)[:, None] * gauss(TERMS)[0]
    moves = moves_from_entries(part, ages.ravel()).reshape(*ages.shape, size, -1)
    curves = [_tabulated_time(time, lows, highs, is_sliver) for time in race.random.values()]
    survivals = np.reshape([survival for survival, _ in curves], (-1, *ages.shape))
    outlets = np.hstack([part.exits[:, states].toarray(), part.reward_rates])
    found = survivals.prod(axis=0)[..., None, None] * (moves @ outlets)
    for row, place in enumerate(race.random):
        density = curves[row][1] * np.delete(survivals, row, axis=0).prod(axis=0)
        outlets = np.hstack([part.firings[place][:, states].toarray(), part.impulses[place]])
        found += density[..., None, None] * (moves @ outlets)
    values[running] = found
    return values


def _tabulated_time(
    time: RandomTime, lows: Floats, highs: Floats, is_sliver: Mask
) -> tuple[Floats, Floats]:
    """Return the survival and the density by panel and node. In a sliver the time is uniform."""
    positions, widths = gauss(TERMS)[0], (highs - lows)[:, None]
    curve = time.curve(lows[:, None] + widths * positions)
    survival, density = curve.up.copy(), np.where(curve.up > 0, curve.hazard * curve.up, 0.0)
    if is_sliver.any():
        within = _probability_within(time, lows[is_sliver], highs[is_sliver])[:, None]
        survival[is_sliver] = time.curve(highs[is_sliver, None]).up + within * (1 - positions)
        density[is_sliver] = within / widths[is_sliver]
    return survival, density


def _atoms(periods: Periods, latest: float) -> list[Atom]:
    """Return one atom for each age at which any clock has one."""
    states, first = periods.regeneration_states, 0
    found: dict[float, Atom] = {}
    for part in periods.parts:
        rows = slice(first, first := first + len(part.entries))
        for place, age, probability in part.race.atoms():
            if age <= latest:
                shapes = (len(states),) * 2, (len(states), len(periods.initial_reward))
                atom = found.setdefault(age, Atom(age, *map(np.zeros, shapes)))
                moves = probability * moves_from_entries(part, np.array([age]))[0]
                atom.moves[rows] += moves @ part.firings[place][:, states].toarray()
                atom.rewards[rows] += moves @ part.impulses[place]
    return list(found.values())
