"""Euler's method on the supplementary-variable equations, as stocks and flows.

Each state is an ageing chain, with a stock for each step of its clocks' age. See Cox (1955), "The
analysis of non-Markovian stochastic processes by the inclusion of supplementary variables", Proc.
Camb. Phil. Soc. 51.
"""

import math

import numpy as np
from scipy import sparse

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.progress import progress
from markovsd.solvers.regenerative import periods
from markovsd.solvers.regenerative.periods import Subordinated
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards, typical_time
from markovsd.solvers.regenerative.race import Race
from markovsd.solvers.transient import euler
from markovsd.solvers.transient.problem import Answer

STEPS_IN_A_CLOCK = 4  # at least, by default, in the typical time of the quickest clock
OLDEST_HAZARD = 45.0  # cumulative, at which the last stock of an ageing chain is emptied


def default_step(chain: ClockedChain, horizon: float, fewest: int = 1000) -> float:
    """Return a round step that is safe for the rates, and short beside the clocks."""
    shortest = min(filter(None, map(typical_time, chain.times)), default=math.inf)
    of_rates = euler.default_step(chain.rates, 0.0, horizon, fewest)
    return euler.round_step(min(of_rates, shortest / STEPS_IN_A_CLOCK))


def solve(
    chain: ClockedChain, rewards: ClockedRewards, times: Floats, accumulate: bool, dt: float | None
) -> Answer:
    """Step to the last time. Values between two steps are interpolated."""
    horizon = times.max(initial=0.0)
    dt = dt or default_step(chain, horizon or 1.0)
    split, steps = periods.split(chain, rewards, joins_rates=True), math.ceil(horizon / dt) + 1
    lengths = [_length(part.race, dt, steps) for part in split.parts]
    stocks = sum(
        len(part.states) * length for part, length in zip(split.parts, lengths, strict=True)
    )
    seconds = 20 * len(lengths) * budget.SECONDS_PER_CALL + 5 * stocks * budget.SECONDS_PER_ENTRY
    advice = "use a larger dt or method='auto'"
    budget.require_time(steps * seconds, f"euler would take {steps:.3g} steps", advice)
    budget.require_memory(3 * stocks + steps * rewards.by_state.shape[1], "euler", advice)
    euler.warn_if_unsafe(dt, max(part.rates.fastest for part in split.parts))
    chains = [_AgeingChain(p, dt, length) for p, length in zip(split.parts, lengths, strict=True)]
    earned, arriving = np.zeros((steps + 1, len(split.initial_reward))), split.start
    with np.errstate(over="ignore", invalid="ignore"), progress("euler", steps) as report:
        for step in range(steps + 1):
            flows = [ageing.step(arriving) for ageing in chains]
            arriving, earned[step] = (np.sum(parts, axis=0) for parts in zip(*flows, strict=True))
            report(step)
    if accumulate:
        earned = split.initial_reward + dt * np.vstack([0 * earned[:1], earned[:-1].cumsum(axis=0)])
    whole, fraction = np.divmod(times / dt, 1)
    before, after = earned[whole.astype(int)], earned[whole.astype(int) + 1]
    return Answer(before + fraction[:, None] * (after - before), "euler", math.inf, math.inf)


def _length(race: Race, dt: float, steps: int) -> int:
    """Return how many stocks a state has. One with no clock does not age."""
    return min(math.ceil(race.end(OLDEST_HAZARD) / dt) + 1, steps + 2) if race.times else 1


class _AgeingChain:
    """The stocks of one subordinated chain, by state and age."""

    def __init__(self, part: Subordinated, dt: float, length: int) -> None:
        self.part, self.dt = part, dt
        self.levels = np.zeros((len(part.states), length))
        leaving = part.inner.sum(axis=1) + part.exits.sum(axis=1)
        self._moves = sparse.csr_array(dt * part.inner.T + sparse.diags_array(1 - dt * leaving))
        self._outlets = sparse.vstack([dt * part.exits, *part.firings]).T.tocsr()
        self._firing, self._staying = _shares(part.race, dt, length)

    def step(self, arriving: Floats) -> tuple[Floats, Floats]:
        """Take in the arrivals, and make one step. Return the departures and the rewards' rates."""
        part = self.part
        self.levels[:, 0] += arriving[part.states]
        totals, moved = self.levels.sum(axis=1), self._moves @ self.levels
        fired = self._firing @ moved.T
        if part.race.times:
            self.levels[:, 0], self.levels[:, 1:] = 0.0, (moved * self._staying)[:, :-1]
        else:
            self.levels = moved
        impulses = np.einsum("cs,csq->q", fired, part.impulses) / self.dt
        return self._outlets @ np.append(totals, fired), totals @ part.reward_rates + impulses


def _shares(race: Race, dt: float, length: int) -> tuple[Floats, Floats]:
    """Return the share of each age's stock that each clock takes in a step, and the share left."""
    ages = dt * np.arange(1.0, length + 1)
    firing, staying = np.zeros((len(race.times), length)), np.ones(length)
    for place, time in enumerate(race.times):
        if isinstance(time, float):  # between two steps, it is shared so as to keep its mean
            ended = np.clip((ages - time) / dt + 1, 0.0, 1.0)
        else:
            hazards = time.curve(ages).cumulative_hazard
            ended = np.where(hazards < OLDEST_HAZARD, -np.expm1(-np.diff(hazards, prepend=0.0)), 1)
        firing[place], staying = staying * ended, staying * (1 - ended)
    return firing, staying
