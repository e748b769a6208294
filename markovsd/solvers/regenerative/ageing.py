"""Euler's method on the supplementary-variable equations, as stocks and flows.

Each state is an ageing chain, with a stock for each step of its clocks' age. See Cox (1955), "The
analysis of non-Markovian stochastic processes by the inclusion of supplementary variables", Proc.
Camb. Phil. Soc. 51.
"""

import itertools
import math
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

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
SECONDS_PER_STEP, SECONDS_PER_FLOW, NUMBERS_PER_FLOW = 1e-5, 1.5e-9, 10


def default_step(chain: ClockedChain, horizon: float, fewest: int = 1000) -> float:
    """Return a round step that is safe for the rates, and short beside the clocks."""
    shortest = min(filter(None, map(typical_time, chain.times)), default=math.inf)
    of_rates = euler.default_step(chain.rates, 0.0, horizon, fewest)
    return euler.round_step(min(of_rates, shortest / STEPS_IN_A_CLOCK))


def affordable_halvings(chain: ClockedChain, horizon: float, dt: float, seconds: float) -> int:
    """Return how often a step can be halved before a run takes longer than so many seconds."""
    parts = periods.split(chain, chain.readings("up"), joins_rates=True).parts
    costs = (_size(parts, horizon, dt / 2**count).seconds for count in itertools.count(1))
    return next(count for count, cost in enumerate(costs) if cost > seconds)


def solve(
    chain: ClockedChain, rewards: ClockedRewards, times: Floats, accumulate: bool, dt: float | None
) -> Answer:
    """Step to the last time. Values between two steps are interpolated."""
    horizon = times.max(initial=0.0)
    dt = dt or default_step(chain, horizon or 1.0)
    split = periods.split(chain, rewards, joins_rates=True)
    size, advice = _size(split.parts, horizon, dt), "use a larger dt or method='auto'"
    budget.require_time(size.seconds, f"euler would take {size.steps:.3g} steps", advice)
    budget.require_memory(NUMBERS_PER_FLOW * size.flows, "euler", advice)
    euler.warn_if_unsafe(dt, max(part.rates.fastest for part in split.parts))
    chains = [_ageing_chain(p, dt, ages) for p, ages in zip(split.parts, size.ages, strict=True)]
    within, ending, entering, earning = zip(*chains, strict=True)
    entries = sparse.vstack(entering)
    flows = sparse.csr_array(sparse.block_diag(within) + entries @ sparse.hstack(ending))
    whole, fraction = np.divmod(times / dt, 1)
    wanted, places = np.unique([whole, whole + 1], return_inverse=True)
    levels, passed, readings = entries @ split.start, np.zeros(flows.shape[0]), []
    reader, step = sparse.hstack(earning, "csr"), 0
    with np.errstate(over="ignore", invalid="ignore"), progress("euler", size.steps) as report:
        for target in wanted:
            while step < target:
                if accumulate:
                    passed += levels
                levels, step = flows @ levels, step + 1
                report(step)
            readings.append(reader @ (dt * passed if accumulate else levels))
    earned = np.reshape(readings, (-1, reader.shape[0])) + split.initial_reward * accumulate
    before, after = earned[places.reshape(2, -1)]
    return Answer(before + fraction[:, None] * (after - before), "euler", math.inf, math.inf)


class _Size(NamedTuple):
    """The size of a run."""

    steps: int
    ages: list[int]  # by subordinated chain: the stocks of a state, or 1 if it has no clock
    flows: int

    @property
    def seconds(self) -> float:
        return self.steps * (SECONDS_PER_STEP + SECONDS_PER_FLOW * self.flows)


def _size(parts: list[Subordinated], horizon: float, dt: float) -> _Size:
    steps = math.ceil(horizon / dt) + 1
    oldest = [part.race.end(OLDEST_HAZARD) if part.race.times else 0.0 for part in parts]
    ages = [math.ceil(min(age / dt, steps + 1)) + 1 for age in oldest]
    at_each_age = (
        len(p.states) + sum(m.nnz for m in (p.inner, p.exits, *p.firings)) for p in parts
    )
    return _Size(steps, ages, sum(map(operator.mul, ages, at_each_age)))


def _ageing_chain(part: Subordinated, dt: float, ages: int) -> tuple[sparse.coo_array, ...]:
    """Return the matrices of one subordinated chain, whose stocks are by age and state.

    They take the stocks to the stocks a step later; the stocks to the states of the whole chain
    in which new periods begin; those to the stocks; and the stocks to the rates of the rewards.
    """
    leaving = part.inner.sum(axis=1) + part.exits.sum(axis=1)
    moves = dt * part.inner.T + sparse.diags_array(1 - dt * leaving)
    firing, staying = _shares(part.race, dt, ages)
    ageing = np.ones((1, 1))
    if part.race.times:
        ageing = sparse.diags_array(staying[:-1], offsets=-1, shape=(ages, ages))

    def by_age(of_rates: Any, of_clocks: Iterable[Any]) -> sparse.coo_array:
        fired = (
            sparse.kron(shares[None], outcome.T @ moves, "coo")
            for shares, outcome in zip(firing, of_clocks, strict=True)
        )
        return sparse.coo_array(sum(fired, sparse.kron(np.ones((1, ages)), of_rates.T, "coo")))

    count, shape = len(part.states), (ages * len(part.states), part.exits.shape[1])
    return (
        sparse.kron(ageing, moves, "coo"),
        by_age(dt * part.exits, part.firings),
        sparse.coo_array((np.ones(count), (np.arange(count), part.states)), shape),
        by_age(part.reward_rates, part.impulses / dt),
    )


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
