"""The embedded chain of the regeneration states, and from it the long run and the mean totals.

Kulkarni (2017), "Modeling and Analysis of Stochastic Systems", 3rd ed., chapter 9. A Markov chain
with the embedded chain's probabilities and mean durations has the same long run and the same mean
visits, so the subtraction-free solvers of Markov chains serve.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from markovsd._common import error_estimates
from markovsd._common.arrays import NEGLIGIBLE, Floats, Mask
from markovsd._common.errors import ModelError
from markovsd.solvers.numerics.connectivity import components, reachable
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.regenerative import one_period, periods
from markovsd.solvers.regenerative.one_period import PeriodMeans
from markovsd.solvers.regenerative.periods import Subordinated
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards, TimedArcs
from markovsd.solvers.stationary import long_run

MARKING_SHARES = (1e-16, 1e-20)  # of the lifetimes, that are marked to find a second moment
SETTLED = 1e-3  # change between those two, beyond which the rest of the tail may be far larger


class EmbeddedChain:
    """The regeneration states of a chain, with its rewards."""

    def __init__(self, chain: ClockedChain, rewards: ClockedRewards, tolerance: float) -> None:
        self.size, self.tolerance = chain.size, tolerance
        self.periods = periods.split(chain, rewards, joins_rates=False)
        self.states = self.periods.regeneration_states
        self._means = [
            one_period.of_part(part) if part.race.times else _of_rates(part)
            for part in self.periods.parts
        ]
        # By regeneration state: where the next period begins, and how long this one lasts.
        self.ends = sparse.vstack([means.ends for means in self._means], "csr")[:, self.states]
        self.durations = np.concatenate([means.durations for means in self._means])
        self._start = self.periods.start[self.states]

    @property
    def is_absorbing(self) -> Mask:
        """The regeneration states that have no clock and no rate."""
        parts = self.periods.parts
        return np.concatenate([(p.rates.exits[p.entries] == 0) & (not p.race.times) for p in parts])

    @cached_property
    def _scales(self) -> Floats:
        """The durations, with any finite time in place of an infinite one."""
        finite = np.isfinite(self.durations)
        return np.where(finite, self.durations, self.durations[finite].max(initial=0.0) or 1.0)

    @cached_property
    def _rates(self) -> Rates:
        cells = self.ends.tocoo()
        rates = cells.data / self._scales[cells.row]
        return Rates.from_arcs(len(self.states), cells.row, cells.col, rates)

    def long_run(self) -> tuple[Floats, Floats]:
        """Return the share of the time in each state, and the rate of each reward."""
        times, rewards = self._totals(self._limit / self._scales)
        if np.isinf(times).any():
            raise ModelError("a clock has no finite mean, so there is no long run; give a time t")
        self._note_neglected(times.sum(), rewards if len(rewards) else times[times > 0])
        return times, rewards

    @cached_property
    def _limit(self) -> Floats:
        return long_run.limit(self._rates, self._start, self.tolerance)

    def totals(self) -> Floats:
        """Return each reward's total over all time, which is inf if it is earned for ever."""
        closed = components(self._rates)[1] & reachable(self._rates, self._start > 0)
        goes_on = self._totals(closed.astype(float))[1] > 0
        visits = long_run.occupancy(self._rates, self._start, closed, self.tolerance) / self._scales
        rewards = self._totals(visits)[1] + self.periods.initial_reward
        if not goes_on.all():
            self._note_neglected(visits.sum(), np.ones(1))
        return np.where(goes_on, np.inf, rewards)

    def _totals(self, counts: Floats) -> tuple[Floats, Floats]:
        """Return the time in each state and each reward, of so many periods from each entry."""
        times, rewards, first = np.zeros(self.size), np.zeros_like(self.periods.initial_reward), 0
        for part, means in zip(self.periods.parts, self._means, strict=True):
            spent, fired = means.totals(counts[first : first + len(part.entries)])
            first += len(part.entries)
            times[part.states] = spent
            earned = np.where(part.reward_rates > 0, spent[:, None], 0.0) * part.reward_rates
            rewards += earned.sum(axis=0) + np.einsum("cs,csq->q", fired, part.impulses)
        return times, rewards

    def _note_neglected(self, periods: float, values: Floats) -> None:
        """Note that a period which is not followed to its end may lead to any state."""
        neglected = max(means.neglected for means in self._means) * periods * self.size
        error = neglected / max(values[values > 0].min(initial=math.inf), NEGLIGIBLE)
        reason = "the longest times of a clock bring too many transitions to follow"
        error_estimates.note(error if error < 1 else math.inf, reason)


def _of_rates(part: Subordinated) -> PeriodMeans:
    """Return the means of the states that have no clock, each of which is a period of its own."""
    speeds = part.exits.sum(axis=1)
    scales = 1 / np.where(speeds > 0, speeds, 1.0)
    absorbing = np.flatnonzero(speeds == 0)
    staying = sparse.csr_array(
        (np.ones(len(absorbing)), (absorbing, part.states[absorbing])), part.exits.shape
    )
    ends = sparse.csr_array(sparse.diags_array(scales) @ part.exits + staying)
    no_firings = np.zeros((0, len(speeds)))
    return PeriodMeans(ends, scales, lambda periods: (periods * scales, no_firings), 0.0)


def time_to_failure(lifetime: ClockedChain, tolerance: float, order: int) -> float:
    """Return the first or the second moment of the time up, of a chain that stays down."""
    mean = float(EmbeddedChain(lifetime, lifetime.readings("up"), tolerance).totals()[0])
    if order == 1 or not 0 < mean < math.inf:
        return mean
    coarse, fine = (_second_moment(lifetime, share / mean, tolerance) for share in MARKING_SHARES)
    if fine > 2 * coarse:
        return math.inf
    change = abs(fine / coarse - 1)
    error = change if change < SETTLED else math.inf
    error_estimates.note(error, "a clock's tail is too heavy for a second moment")
    return fine


def _second_moment(lifetime: ClockedChain, rate: float, tolerance: float) -> float:
    """Mark the chain at a tiny rate r. The mean time that it is up and marked is r E[T²] / 2."""
    size, arcs = lifetime.size, lifetime.arcs
    sources, targets, rates = lifetime.rates.at(0).arcs()
    up = np.flatnonzero(~lifetime.down)
    doubled = replace(
        lifetime,
        rates=Rates.from_arcs(
            2 * size,
            np.concatenate([sources, sources + size, up]),
            np.concatenate([targets, targets + size, up + size]),
            np.concatenate([rates, rates, np.full(len(up), rate)]),
        ),
        arcs=TimedArcs(
            np.append(arcs.sources, arcs.sources + size),
            np.append(arcs.targets, arcs.targets + size),
            np.tile(arcs.clocks, 2),
            np.tile(arcs.probabilities, 2),
        ),
        start=np.append(lifetime.start, np.zeros(size)),
        down=np.tile(lifetime.down, 2),
    )
    marked = doubled.state_rewards(np.append(np.zeros(size), ~lifetime.down).astype(float)[:, None])
    return float(2 * EmbeddedChain(doubled, marked, tolerance).totals()[0] / rate)
