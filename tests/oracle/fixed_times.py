"""The oracle for fixed times: they run down in the ticks of one clock, which is made ever finer.

All fixed times share the ticks, so a race keeps its winner and a cycle its timing. The error is a
series in the length of a tick, and Richardson's extrapolation removes it. No phases are involved.
"""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

import markovsd as msd
from tests.oracle.answers import Calendar, OneLevel, TooLarge, one_level
from tests.oracle.rules import APPARENTLY_UP, RUNNING, Rules, phase_moves, then

LATTICE = Fraction(1, 2)  # every fixed time, date and horizon is a multiple of this
DIVISIONS = (1, 2, 3, 4, 5, 6, 8)
FEWEST = 5  # of those
TICK = ("tick", 0, 0)
MEASURES = {"reliability", "availability", "mean_availability", "production_availability", "mttf"}
MEASURES |= {"unreliability", "unavailability", "mean_unavailability"}
MEASURES |= {"expected_failures", "cost_rate"}


class TickingRules(Rules):
    """A fixed time's phase is the time that it has left."""

    def __init__(self, system, tick):
        super().__init__(system)
        self.tick, self.ending = tick, False

    def phase_moves(self, distribution, phase, speed=1.0):
        if not self.ending:
            return phase_moves(distribution, phase, speed)
        return [(float(isinstance(distribution, msd.Fixed) and phase <= 0 < speed), None)]

    def dated(self, state, due):
        dates = sorted(item for item in due if item != TICK)
        # A time that ran out just as its unit stopped ends once the unit runs again.
        branches = self.ended([(1.0, replace(state, falls=0))], self.lifetimes)
        branches = self.ended([(w, self.advanced(one)) for w, one in branches], self.repairs)
        branches = [
            (weight * share, after)
            for weight, one in branches
            for share, after in self.through_dates(dates, one)
        ]
        result = Counter()
        for weight, after in self.ended(branches, self.repairs, self.timers, self.lifetimes):
            seen = state.outage != "failed" and after.outage == "failed"
            result[replace(after, falls=after.falls - seen)] += weight
        return result

    def through_dates(self, dates, state):
        """Keep all dates at once, unless a timer comes between overhauls' ends and the rest."""
        branches = [(1.0, state)]
        if self.due(state, [self.timers]):
            ends, dates = (
                [d for d in dates if (d[0] == "end") == first] for first in (True, False)
            )
            branches = self.ended(
                self.counting(branches, partial(self.on_dates, ends)), self.timers
            )
        return self.counting(branches, partial(self.on_dates, dates)) if dates else branches

    def due(self, state, kinds):
        self.ending = True
        events = [event for kind in kinds for event in kind(state) if any(w for w, _ in event)]
        self.ending = False
        return events

    def on_dates(self, dates, state):
        branches = [(1.0, state)]
        for item in dates:
            branches = then(branches, partial(self.kept, *item))
        return branches

    def counting(self, branches, event):
        """Let an event happen and settle, and count the system failures."""
        return [
            (weight * share, replace(after, falls=after.falls + fell))
            for weight, state in branches
            for after, share in self.settled(event(state)).items()
            for fell in [state.outage != "failed" and after.outage == "failed"]
        ]

    def ended(self, branches, *kinds):
        """End the times that have run out, one by one, in the order of the rules."""
        pending, done = list(branches), []
        while pending:
            weight, state = pending.pop()
            if events := self.due(state, kinds):
                pending += self.counting([(weight, state)], lambda _, first=events[0]: first)
            else:
                done.append((weight, state))
        return done

    def repairs(self, state):
        for wanted in "repair", "overhaul":
            for part, (condition, _) in enumerate(state.parts):
                if condition == wanted:
                    yield self.unit_moves(part, state, RUNNING, 1.0)

    def timers(self, state):
        moves = []
        for block in inner_first(self.system.block):
            if isinstance(block, msd.Standby | msd.RideThrough):
                timed = self.delay_moves if isinstance(block, msd.Standby) else self.ride_moves
                moves += timed(state, only=self.number[id(block)])
        return [[move] for move in (*moves, *self.order_moves(state))]

    def lifetimes(self, state):
        running = self.ageing(state)
        for part in running:
            if state.parts[part][0] == "working" and isinstance(self.parts[part], msd.Unit):
                yield self.unit_moves(part, state, RUNNING, 1.0)
        yield from (self.age_moves(part, state) for part in running if state.ages[part] is not None)

    def ageing(self, state):
        live, duties = self.is_up(state) or not self.system.suspend_when_down, self.duties(state)[0]
        able = (
            part for part, (condition, _) in enumerate(state.parts) if condition in APPARENTLY_UP
        )
        return [part for part in able if live and duties[part] == RUNNING]

    def advanced(self, state):
        """Take a tick off every fixed time that runs."""

        def less(phase, speed=1):
            return phase - self.tick * Fraction(speed) if isinstance(phase, Fraction) else phase

        running, parts, ages = self.ageing(state), list(state.parts), list(state.ages)
        for part, (condition, phase) in enumerate(state.parts):
            duty = getattr(self.parts[part], "duty_cycle", 1) * (part in running)
            speed = self.effort(part, state) if condition == "repair" else 1
            parts[part] = condition, less(phase, duty if condition == "working" else speed)
            ages[part] = less(ages[part], duty)
        return replace(
            state,
            parts=tuple(parts),
            ages=tuple(ages),
            delays=tuple(tuple(map(less, timers)) for timers in state.delays),
            rides=tuple((less(phase), *rest) for phase, *rest in state.rides),
            orders=tuple(tuple(map(less, orders)) for orders in state.orders),
        )


def inner_first(block):
    for member in block.members:
        yield from inner_first(member)
    yield block


def on_ticks(system, time, divisions, most_states):
    tick = LATTICE / divisions
    rules = TickingRules(system, tick)
    calendar = Calendar(rules.parts)
    calendar.add(TICK, tick, tick)
    calendar.lead_in = max(calendar.lead_in, LATTICE)
    chain = OneLevel(system, most_states, rules, calendar)
    demand = system.demand and system.demand.levels[0]
    found = one_level(chain, demand, time, system.downtime_cost)
    wanted = [key for key in found if key[0] in MEASURES] + [("failure_frequency", None)]
    scales = {"production_availability": demand}
    return {key: found[key] / scales.get(key[0], 1) for key in wanted}


def at_zero(ticks, values):
    weights = [math.prod(other / (other - h) for other in ticks if other != h) for h in ticks]
    return float(np.dot(weights, values))


def answers(system, time, most_states=300):
    """Return each measure by its name and time, with a bound on its error."""
    results = []
    for divisions in DIVISIONS[FEWEST - 1 :]:
        try:
            results.append(on_ticks(system, time, divisions, most_states))
        except TooLarge:
            if not results:
                raise
            break
    results[:0] = [on_ticks(system, time, n, math.inf) for n in DIVISIONS[: FEWEST - 1]]
    ticks, found = [1 / divisions for divisions in DIVISIONS[: len(results)]], {}
    for key in results[-1]:
        values = [result.get(key, 0.0) for result in results]
        if all(map(math.isfinite, values)):
            best = at_zero(ticks, values)
            others = at_zero(ticks[1:], values[1:]), at_zero(ticks[:-1], values[:-1])
            found[key] = best, 2 * max(abs(best - other) for other in others) + 1e-11 * max(values)
        elif min(values) == math.inf:
            found[key] = math.inf, 0.0
    return found
