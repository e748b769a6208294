"""Set up the clocks that force failures, for kernel/splitting.py. Any rates are unbiased."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from markovsd.simulation.building.builder import ModelBuilder
from markovsd.simulation.data.nodes import GroupForcingClock, Node, RootForcingClock
from markovsd.simulation.data.scoring import Mode, Scoring

OUTAGES_IN_WINDOW = 8  # before a time: an earlier failure has been repaired, but for one in 3,000
FORCED_IN_WINDOW = 3  # first failures
NATURAL_PER_FORCED = 5  # first failures, where totals are scored
MUCH_RARER = 10  # than it would be forced: only such a first failure is worth forcing
SHORT_OUTAGES_IN_RUN = 10  # at least, that fit in a run, for them to count as short
MOST_OUTAGES_IN_RUN = 1e15  # beyond which their lengths are lost in rounding
# Splitting makes about two of the initial failures happen, but none more probable than this.
INITIAL_FAILURES, MOST_INITIAL_PROBABILITY = 2, 0.3


def add_group_clocks(builder: ModelBuilder) -> None:
    """Add a clock for each redundant block, and tell each source whose damage it adds to."""
    causes_of = defaultdict(list)
    for cause in builder.causes:
        for unit in cause.units:
            causes_of[unit.index].append(cause)
            if unit.source.demand_damage:
                cause.source.demand_damage = cause.source.damage
    for block, leaves, tries, timers in builder.redundancies:
        causes = dict.fromkeys(cause for leaf in leaves for cause in causes_of[leaf.index])
        clock = GroupForcingClock(block=block, targets=[*leaves, *causes], tries=tries)
        clock.damage.clock = builder.add(clock, f"{len(clock.targets)} {builder.leaves[leaves[0]]}")
        for target in clock.targets:
            target.source.outer_damages.append(clock.damage)
        for timer in timers:
            timer.source.demand_damage = clock.damage
    for cause in builder.causes:
        for unit in cause.units:
            unit.source.outer_damages.append(cause.source.damage)


def add_root_clock(
    builder: ModelBuilder, targets: Sequence[Node], scoring: Scoring
) -> tuple[RootForcingClock, float]:
    """Add the clock that forces first failures. Return it with the forcing window."""
    sources, span = (
        [target.source for target in targets],
        scoring.times[-1] - scoring.warm_up or 1.0,
    )
    for source in sources:  # no outage lasts beyond the run
        source.has_short_outages = bool(source.recovery_rate * span > SHORT_OUTAGES_IN_RUN)
        source.recovery_rate = min(max(source.recovery_rate, 1 / span), MOST_OUTAGES_IN_RUN / span)
    rates = np.array([source.nominal_rate for source in sources])
    recovery_rates = np.array([source.recovery_rate for source in sources])
    if scoring.mode in (Mode.AT_TIMES, Mode.DENSITIES):
        window = OUTAGES_IN_WINDOW / recovery_rates.min()
        wanted = np.full(len(rates), FORCED_IN_WINDOW / min(window, span))
    else:
        window = math.inf
        wanted = np.minimum(max(rates.sum() / NATURAL_PER_FORCED, 1 / span), recovery_rates)
    wanted = np.where(MUCH_RARER * rates * len(rates) < wanted, wanted / len(rates), 0.0)
    for source, rate in zip(sources, wanted.tolist(), strict=True):
        source.root_forcing_rate = rate
    shares = (wanted.cumsum() - wanted) / (wanted.sum() or 1.0)
    clock = RootForcingClock(targets=targets, total_rate=wanted.sum(), earlier_shares=shares)
    return builder.add(clock), window


def least_initial_probability(targets: Sequence[Node]) -> float:
    """Return the probability to which splitting raises that of each initial failure."""
    count = sum(target.source.initial_failure_probability > 0 for target in targets)
    return min(MOST_INITIAL_PROBABILITY, INITIAL_FAILURES / max(count, 1))
