"""Plan the long run of a chain with clocks from pilot runs.

The runs show how often each clock fires in each state, which gives a Markov chain of much the same
speed. A clock that may fire but never did gets a rate so small that, if the long run depends on it,
the warm-up is too long to simulate. The ages of the clocks and their phases add their own times.
"""

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import SolverError
from markovsd.simulation import time_scales
from markovsd.simulation.building.experiment import build_experiment
from markovsd.simulation.data.nodes import BY_RATE
from markovsd.simulation.data.scoring import LogColumn, Mode, Scoring
from markovsd.simulation.estimation.batches import Driver, Job
from markovsd.simulation.timed_edges import TimedEdges
from markovsd.solvers.numerics.connectivity import components
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.regenerative.process import ClockedChain, ClockTime
from markovsd.solvers.stationary import long_run
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment

PILOT_SEED = 4  # the same for every seed of the user's, so that all have the same plan
RUNS, EVENTS = 4, 20_000  # from the true start, and the events of each
SHORT_RUNS, SHORT_RUN_EVENTS = 400, 400  # at most, that start in the states which those seldom see
FEWEST_VISITS = 100  # to a state, after which a clock that has not fired there may be very rare
UNSEEN_FIRINGS = 1e-6  # that a clock which never fired is taken to have had in all those runs
NEGLIGIBLE_SHARE = 1e-100  # of the time in a state, which splitting cannot reach
FEWEST_CYCLES = 8  # of a clock, from which to tell how regular they are
EXACT_VARIATION = 1e-18  # of cycles, below which they differ only by rounding
TAIL_SHARE = 1e-4  # of a clock's mean, that may lie beyond the warm-up
TAIL_HAZARDS = np.geomspace(1e-6, 60, 600)  # cumulative, at which that tail is looked for
# A state that is left for ever may be the only one to score, so hardly a run may still be in it.
TRANSIENT_WARM_UPS = 3
CYCLE_EVENTS = 4000  # at least, in a run: a part of a cycle then matters less than one more run


class Pilot(NamedTuple):
    """The time scales of a chain with clocks."""

    warm_up: float
    many_cycles: float  # over which a part of one makes a difference of second order
    event_rate: float  # in the long run
    early_events: float  # that a run has before it settles
    keeps_phases: bool  # whether fixed cycles run side by side, and so remember how they began
    shares: Floats  # of the time in each state, roughly
    entry_rates: Floats  # into each state


class _Run(NamedTuple):
    """The time of each event, with the state that it entered and the timed row that it fired."""

    times: Floats
    states: Integers
    rows: Integers


def pilot(chain: ClockedChain) -> Pilot:
    """Make the pilot runs of a chain whose rates are constant."""
    edges, driver = TimedEdges(chain), _driver(chain, EVENTS)
    runs = [_run(driver, number, EVENTS) for number in range(RUNS)]
    elapsed = sum(run.times[-1] for run in runs)
    frequencies = _frequencies(edges, runs, elapsed)
    rates = _markov_rates(edges, frequencies, np.ones(len(edges.rows), dtype=bool))
    process = PiecewiseChain([Segment(rates, chain.down)], chain.start)
    relaxation = time_scales.chain_relaxation_time(process, NEGLIGIBLE_SHARE)
    ages, lengths = _clock_times(edges, frequencies)
    phase_loss, keeps_phases = _phase_loss(edges, runs)
    warm_up = max(time_scales.RELAXATION_TIMES * relaxation, ages, phase_loss)
    if (edges.is_reachable & ~components(rates)[1] & ~edges.is_vanishing).any():
        warm_up *= TRANSIENT_WARM_UPS
    events = rates.exits + np.bincount(edges.states, frequencies, chain.size)
    limit = long_run.limit(rates, chain.start, time_scales.ROUGH.tolerance)
    # In that sum a clock that leads out of its state counts twice, which errs on the safe side.
    event_rate = float(limit @ events)
    for_events = CYCLE_EVENTS / event_rate if event_rate else 0.0
    cycles = max(time_scales.MANY_CYCLES * lengths, min(for_events, CYCLE_EVENTS * warm_up))
    early_rate = sum(len(run.times) - 1 for run in runs) / elapsed if elapsed else 0.0
    early_events, entry_rates = early_rate * relaxation, limit * rates.exits
    return Pilot(warm_up, cycles, event_rate, early_events, keeps_phases, limit, entry_rates)


def _driver(chain: ClockedChain, events: int) -> Driver:
    scoring = Scoring(mode=Mode.AT_TIMES, times=np.array([np.inf]), log_rows=2 * events + 4)
    return Driver(build_experiment(chain, scoring), 0.0, PILOT_SEED)


def _run(driver: Driver, number: int, events: int) -> _Run:
    log = driver.run_batch(Job(number, 1, events)).log
    log = log[log[:, LogColumn.LEAF] == 0]
    states, rows = log[:, [LogColumn.STATE, LogColumn.FIRING]].astype(int).T
    return _Run(log[:, LogColumn.TIME], states, rows)


def _frequencies(edges: TimedEdges, runs: list[_Run], elapsed: float) -> Floats:
    """Return how often each row fires in a unit of time in its state."""
    visits, spent, fired = _with_rare_states(edges, *_totals(edges, runs))
    scales = edges.chain.scales or [1.0]
    spent = np.where(spent > 0, spent, np.maximum(visits, 1) * min(scales))[edges.states]
    rough = np.where(edges.speeds > 0, edges.speeds, 1 / min(scales))
    least = np.minimum(UNSEEN_FIRINGS / (elapsed or max(scales)), rough)
    unseen = np.where(visits[edges.states] < FEWEST_VISITS, np.minimum(rough, 1 / spent), least)
    return np.asarray(np.where(fired > 0, fired / spent, unseen) * edges.may_fire)


def _with_rare_states(
    edges: TimedEdges, visits: Floats, spent: Floats, fired: Floats
) -> tuple[Floats, Floats, Floats]:
    """Add to some totals by runs that start in the states of which too little has been seen."""
    driver, starts = None, 0
    for number in range(SHORT_RUNS):
        unfired = edges.any_row(edges.may_fire & (fired == 0))
        rare = edges.is_reachable & unfired & (visits < FEWEST_VISITS)
        if not rare.any():
            break
        if driver is None or 2 * rare.sum() <= starts:
            starts = int(rare.sum())
            driver = _driver(replace(edges.chain, start=rare / starts), SHORT_RUN_EVENTS)
        more_visits, more_spent, more_fired = _totals(
            edges, [_run(driver, number, SHORT_RUN_EVENTS)]
        )
        # No true run may have the ages of such a start, so it says nothing of the other states.
        visits, spent = visits + more_visits * rare, spent + more_spent * rare
        fired = fired + more_fired * rare[edges.states]
    return visits, spent, fired


def _totals(edges: TimedEdges, runs: list[_Run]) -> tuple[Floats, Floats, Floats]:
    """Return each state's ended visits and their time, and each row's firings."""
    states = np.concatenate([run.states[:-1] for run in runs])
    sojourns = np.concatenate([np.diff(run.times) for run in runs])
    rows, size = np.concatenate([run.rows for run in runs]), edges.chain.size
    counts = np.bincount(states, minlength=size), np.bincount(states, sojourns, size)
    fired = np.bincount(rows[rows != BY_RATE], minlength=len(edges.states))
    return counts[0].astype(float), counts[1].astype(float), fired.astype(float)


def _markov_rates(edges: TimedEdges, frequencies: Floats, chosen: Mask) -> Rates:
    """Return the chain's rates, with those of some of its timed arcs."""
    arcs, (sources, targets, rates) = edges.chain.arcs, edges.chain.rates.at(0).arcs()
    return Rates.from_arcs(
        edges.chain.size,
        np.append(sources, arcs.sources),
        np.append(targets, arcs.targets),
        np.append(
            rates * ~edges.is_vanishing[sources],
            frequencies[edges.rows] * arcs.probabilities * chosen,
        ),
    )


def _clock_times(edges: TimedEdges, frequencies: Floats) -> tuple[float, float]:
    """Return the age that hardly any clock outlives, and the longest that one usually runs."""
    chain, oldest, longest = edges.chain, 0.0, 0.0
    tails = {time: _tail_age(time) for time in set(chain.times)}
    is_used = edges.may_fire & edges.is_reachable[edges.states]
    speeds = dict(zip(edges.clocks[is_used].tolist(), edges.speeds[is_used].tolist(), strict=True))
    for clock in sorted(speeds, key=lambda clock: -tails[chain.times[clock]]):
        tail, typical = tails[chain.times[clock]], 1 / (speeds[clock] or math.inf)
        if tail > oldest or typical > longest:
            stay = _time_to_cancel(edges, frequencies, clock)
            oldest = max(oldest, min(tail, time_scales.RELAXATION_TIMES * stay))
            longest = max(longest, min(typical, stay))
    if oldest == math.inf:
        raise SolverError("a clock has no finite mean, so there is no long run; give a time t")
    return oldest, longest


def _tail_age(time: ClockTime) -> float:
    """Return an age beyond which a clock spends only a negligible share of its time."""
    if isinstance(time, float):
        return time
    if time.expectation() == math.inf:
        return math.inf
    ages = time.age_at(TAIL_HAZARDS)
    beyond = np.cumsum((np.diff(ages, prepend=0.0) * np.exp(-TAIL_HAZARDS))[::-1])[::-1]
    return float(ages[np.count_nonzero(beyond > TAIL_SHARE * beyond[0]) - 1])


def _time_to_cancel(edges: TimedEdges, frequencies: Floats, clock: int) -> float:
    """Return roughly how long a clock would run if it never fired."""
    rates = _markov_rates(edges, frequencies, edges.chain.arcs.clocks != clock)
    has_clock = np.isin(np.arange(rates.size), edges.states[edges.clocks == clock])
    has_clock &= edges.is_reachable
    if has_clock.sum() == 1:
        return float(1 / exits) if (exits := rates.exits[has_clock][0]) else math.inf
    inside = rates.merged(np.arange(rates.size), rates.size, has_clock)
    start, tolerance = has_clock / has_clock.sum(), time_scales.ROUGH.tolerance
    # No state's own mean time exceeds the sum over all the starts.
    return float(long_run.occupancy(inside, start, ~has_clock, tolerance).sum() * has_clock.sum())


def _phase_loss(edges: TimedEdges, runs: list[_Run]) -> tuple[float, bool]:
    """Return when clocks that run side by side are out of step, and whether some never will be."""
    cycles = {}  # each clock's mean time between firings, and its squared coefficient of variation
    times, _, rows = max(runs, key=lambda run: len(run.times))
    times, clocks = times[rows != BY_RATE], edges.clocks[rows[rows != BY_RATE]]
    for clock in np.flatnonzero(np.bincount(clocks) > FEWEST_CYCLES).tolist():
        if mean := float((gaps := np.diff(times[clocks == clock])[1:]).mean()):
            cycles[clock] = mean, float((gaps / mean).var())
    pairs = {
        pair
        for own in np.split(edges.clocks, edges.first_rows[1:-1])
        for pair in combinations(sorted(cycles.keys() & own.tolist()), 2)
    }
    longest, keeps_phases = 0.0, False
    for pair in pairs:
        means, variations = zip(*(cycles[clock] for clock in pair), strict=True)
        drift = time_scales.MANY_CYCLES * time_scales.beat_period(*sorted(means))
        if max(variations) < EXACT_VARIATION:
            longest, keeps_phases = max(longest, drift), True
        else:
            spread = sum(
                variation / mean for mean, variation in zip(means, variations, strict=True)
            )
            diffusion = time_scales.RELAXATION_TIMES * time_scales.PHASE_LOSS / spread
            longest = max(longest, min(diffusion, drift or math.inf))
    return longest, keeps_phases
