"""The clocks of a state diagram: when each ends, and which of them fires first.

An instant is kept as a sum of two floats. So fixed times add up with no rounding, and two that end
together are seen to do so however long the run has lasted.
"""

import math

from markovsd.simulation.data.distributions import hazard_at
from markovsd.simulation.data.nodes import BY_RATE, ClockedChainNode, Timer
from markovsd.simulation.data.state import SAME_INSTANT, SimulationState
from markovsd.simulation.kernel.undo_log import count_steps, save


def set_timer(sim: SimulationState, chain: ClockedChainNode, timer: Timer, length: float) -> None:
    """Make a timer end so long after the chain's latest transition."""
    save(sim, timer)
    total = chain.instant + length
    timer.started, timer.length = chain.instant, length
    timer.due, timer.remainder = total, 0.0
    if total < math.inf:  # Knuth's two-sum gives what the addition has lost
        added = total - chain.instant
        lost = (chain.instant - (total - added)) + (length - added) + chain.remainder
        timer.due = total + lost
        timer.remainder = lost - (timer.due - total)


def _time_left(chain: ClockedChainNode, timer: Timer) -> float:
    """Return the time from the chain's latest transition until a timer ends."""
    return (timer.due - chain.instant) + (timer.remainder - chain.remainder)


def choose_firing(sim: SimulationState, chain: ClockedChainNode, sojourn: float) -> None:
    """Set which of the state's timers fires next, unless a rate ends the sojourn before that."""
    start, stop = chain.first_rows[chain.state], chain.first_rows[chain.state + 1]
    count_steps(sim, stop - start)
    first = BY_RATE
    for row in range(start, stop):
        timer = chain.timers[row]
        if timer.due < math.inf and (first == BY_RATE or _precedes(timer, chain.timers[first])):
            first = row
    if first != BY_RATE and _time_left(chain, chain.timers[first]) > sojourn:
        first = BY_RATE
    chain.firing = first


def _precedes(timer: Timer, listed_earlier: Timer) -> bool:
    if not (timer.time.scale and listed_earlier.time.scale):  # a time of zero comes before all
        return listed_earlier.time.scale > 0
    return _gap(timer, listed_earlier) < 0 and not _is_tie(timer, listed_earlier)


def _gap(timer: Timer, other: Timer) -> float:
    return (timer.due - other.due) + (timer.remainder - other.remainder)


def _is_tie(timer: Timer, other: Timer) -> bool:
    return abs(_gap(timer, other)) <= (SAME_INSTANT - 1) * max(timer.length, other.length)


def stop_timer(sim: SimulationState, chain: ClockedChainNode, fired: Timer) -> None:
    """Move the chain's instant to the end of a timer, and end just then those that tie with it."""
    chain.instant, chain.remainder = fired.due, fired.remainder
    for row in range(chain.first_rows[chain.state], chain.first_rows[chain.state + 1]):
        timer = chain.timers[row]
        if fired.length and timer.due < math.inf and _is_tie(timer, fired):
            save(sim, timer)
            timer.due, timer.remainder = fired.due, fired.remainder
    save(sim, fired)
    fired.last_visit = 0


def note_other_event(sim: SimulationState, chain: ClockedChainNode) -> None:
    """Move the chain's instant to an event that no timer sets off."""
    chain.instant, chain.remainder, chain.fired, chain.earned = sim.now, 0.0, BY_RATE, 0.0


def firing_rate(sim: SimulationState, timer: Timer) -> float:
    """Return the hazard of a running timer at this instant. A fixed time has none."""
    return hazard_at(timer.time, max(sim.now - timer.started, 0.0))
