"""Every measure of a small system, from the plain rules and dense matrices that only add."""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from tests.oracle.rules import Rules, chain_capacity, tests_of

DOUBLINGS = 60  # of a cycle, which stands for the long run


class TooLarge(Exception):
    pass


def stochastic(matrix):
    return matrix / matrix.sum(axis=1, keepdims=True)


def exponential(rates, time, earnings):
    """Return where each state leads in a time, and the integral of the earnings on the way."""
    size, exits = len(rates), rates.sum(axis=1)
    fastest = exits.max() or 1.0
    halvings = max(0, math.ceil(math.log2(fastest * time + 1e-300)) + 2)
    step = time / 2**halvings
    # Earnings are further states; adding the fastest rate to the diagonal leaves none negative.
    shifted = fastest * np.eye(size + earnings.shape[1])
    shifted[:size] += np.hstack([rates - np.diag(exits), earnings])
    term = total = np.eye(len(shifted))
    for count in range(1, 25):
        term = term @ shifted * (step / count)
        total = total + term
    total = total * math.exp(-fastest * step)
    return doubled(total[:size, :size], total[:size, size:], halvings)


def doubled(moves, earned, times):
    for _ in range(times):
        moves, earned = stochastic(moves @ moves), earned + moves @ earned
    return moves, earned


def chain_capacities(leaf):
    chain = getattr(leaf, "chain", None)
    return [chain_capacity(chain, n) for n in range(len(chain.states))] if chain else []


class Process:
    """A chain with moves at tests. `earnings` is state x quantity; `at_test` adds to those."""

    def __init__(self, start, rates, moves, earnings, at_test, calendar):
        self.start, self.rates, self.moves = start, rates, moves
        self.earnings, self.at_test, self.calendar = earnings, at_test, calendar
        self.stretches = {}

    def carried(self, rows, since, until):
        """Carry rows of probabilities through (since, until], and return their earnings too."""
        tests = self.calendar.tests(until)
        earned = np.zeros((len(rows), self.earnings.shape[1]))
        for low, high in pairwise(sorted({since, until, *(t for t in tests if t > since)})):
            if high - low not in self.stretches:
                length = float(high - low)
                self.stretches[high - low] = exponential(self.rates, length, self.earnings)
            moves, gains = self.stretches[high - low]
            rows, earned = rows @ moves, earned + rows @ gains
            if high in tests:
                earned += rows @ self.at_test[tests[high]]
                rows = rows @ self.moves[tests[high]]
        return rows, earned

    def at(self, time):
        rows, earned = self.carried(self.start[None], 0, Fraction(time))
        return rows[0], earned[0]

    @cached_property
    def in_the_end(self):
        """The distribution at a late cycle's start, its mean earnings, and all before it."""
        first, period = self.calendar.lead_in, self.calendar.period
        start, before = self.at(first)
        moves, earned = self.carried(np.eye(len(start)), first, first + period)
        limit, total = doubled(moves, earned, DOUBLINGS)
        late = start @ limit  # from which the mean is over many cycles, as they need not be alike
        return late, late @ total / float(period) / 2**DOUBLINGS, before + start @ total


class Calendar:
    """When the tests fall, in exact fractions."""

    def __init__(self, parts):
        self.plans = []
        for number, part in enumerate(parts):
            for test in tests_of(part):
                self.add(
                    ("test", number, test.coverage), test.first or test.interval, test.interval
                )
            if (plan := getattr(part, "overhaul", None)) and plan.every:
                self.add(("begin", number, 0), plan.first or plan.every, plan.every)
                if isinstance(plan.duration, float) and plan.duration:
                    self.add(
                        ("end", number, 0), (plan.first or plan.every) + plan.duration, plan.every
                    )
        self.lead_in = max((first for _, first, _ in self.plans), default=0)
        self.period = Fraction(1)
        for *_, interval in self.plans:
            self.period *= (self.period / interval).denominator

    def add(self, due, first, interval):
        self.plans.append((due, Fraction(first), Fraction(interval)))

    def tests(self, until):
        due = {}
        for number, time, interval in self.plans:
            while time <= until:
                due[time] = (*due.get(time, ()), number)
                time += interval
        return due


class OneLevel:
    """The chain of a system with at most one level of demand."""

    def __init__(self, system, most_states, rules=None, calendar=None):
        rules = rules or Rules(system)
        self.calendar = calendar or Calendar(rules.parts)
        patterns = set(self.calendar.tests(self.calendar.lead_in + self.calendar.period).values())
        start, links = Counter(), {key: [] for key in (None, *patterns)}
        for state, probability in rules.start().items():  # what fails at time zero costs nothing
            start[replace(state, cost=0.0)] += probability
        numbers = {state: number for number, state in enumerate(start)}
        states, costs = list(numbers), {key: {} for key in links}
        for source, state in enumerate(states):  # which grows meanwhile
            for key, arcs in links.items():
                after = rules.moves(state) if key is None else rules.dated(state, key)
                costs[key][source] = sum(target.cost * weight for target, weight in after.items())
                for target, weight in after.items():
                    target = replace(target, cost=0.0)
                    if target not in numbers:
                        numbers[target] = len(states)
                        states.append(target)
                    arcs.append((source, numbers[target], weight))
            if len(states) > most_states:
                raise TooLarge
        self.moves = {key: np.zeros((len(states), len(states))) for key in links}
        for key, arcs in links.items():
            for source, target, weight in arcs:
                self.moves[key][source, target] += weight
        self.rates = self.moves.pop(None)
        np.fill_diagonal(self.rates, 0.0)
        self.start = np.array([start.get(state, 0.0) for state in states])
        self.up = np.array([rules.is_up(state) for state in states])
        self.failed = np.array([state.outage == "failed" for state in states])
        self.falls = np.array([state.falls for state in states])
        self.has_failed = self.failed | (self.falls > 0)
        self.costs = {key: np.array(list(by_state.values())) for key, by_state in costs.items()}
        self.capacities = np.array([rules.delivers(system.block, state) for state in states])
        self.levels = np.unique(self.capacities)
        units = system.units.values()
        self.out = np.array([[not rules.works(unit, state) for unit in units] for state in states])
        amounts = np.array([[rules.delivers(unit, state) for unit in units] for state in states])
        best = [max(chain_capacities(unit), default=0) for unit in units]
        self.short = self.out | ((amounts < best) & (system.demand is not None))

    def process(self, rates, moves, down):
        """Earn a column for each capacity, then for costs, being up, being down, and failing."""
        columns = [self.capacities == level for level in self.levels]
        falls = (rates @ self.failed) * ~self.failed
        earnings = np.array([*columns, self.costs[None], ~down, down, falls], dtype=float).T
        at_test = {key: np.zeros_like(earnings) for key in moves}
        for key, move in moves.items():
            at_test[key][:, -4] = self.costs[key]
            at_test[key][:, -1] = (move @ self.failed) * ~self.failed + move @ self.falls
        return Process(self.start, rates, moves, earnings, at_test, self.calendar)

    @cached_property
    def repaired(self):
        return self.process(self.rates, self.moves, ~self.up)

    @cached_property
    def stopped(self):
        """The process in which a down state is never left."""
        up, stay = ~self.has_failed[:, None], np.eye(len(self.up))
        moves = {key: np.where(up, move, stay) for key, move in self.moves.items()}
        return self.process(self.rates * up, moves, self.has_failed)

    def mttf(self):
        late, _, total = self.stopped.in_the_end
        return math.inf if late @ ~self.has_failed > 0 else total[-3]

    def mean_square(self):
        """Return the lifetime's second moment, for a chain with no dates that is sure to fail."""
        alive = ~self.failed
        moves, stays = exponential(self.stopped.rates, 1.0, np.diag(alive.astype(float)))
        visits = doubled(moves, stays, DOUBLINGS)[1]  # the mean time in each state, from each
        return 2 * self.start @ visits @ visits @ alive

    def outages(self, time):
        """Return the means up to a time of each unit's being out, and of that while down."""
        earnings = np.column_stack([self.out, self.short & ~self.up[:, None], ~self.up]).astype(
            float
        )
        nothing = {key: np.zeros_like(earnings) for key in self.moves}
        process = Process(self.start, self.rates, self.moves, earnings, nothing, self.calendar)
        return process.in_the_end[1] if time is None else process.at(time)[1] / time


def by_level(system, most_states=250):
    """Yield each level of demand with its weight and its chain."""
    levels = system.demand.levels if system.demand else [None]
    weights = np.array((system.demand and system.demand.durations) or [1] * len(levels))
    for level, weight in zip(levels, weights / weights.sum(), strict=True):
        yield level, weight, OneLevel(system.replace(demand=level), most_states)


def outages(system, time):
    """Return each unit's unavailability, and its probability of being out when the system is."""
    means = sum(weight * chain.outages(time) for _, weight, chain in by_level(system))
    alone, together = means[:-1].reshape(2, -1)
    return alone, together / (means[-1] or math.inf)


def answers(system, time, most_states=250):
    """Return each measure by its name and time, where None stands for the long run."""
    result, demanded = {}, 0.0
    for level, weight, chain in by_level(system, most_states):
        demanded += weight * (level or 0)
        for key, value in one_level(chain, level, time, system.downtime_cost).items():
            result[key] = result.get(key, 0.0) + weight * value
    for when in time, None:
        if ("production_availability", when) in result:
            result["production_availability", when] /= demanded
    if (square := result.pop("mean square", 0)) and result["mttf", None] < math.inf:
        result["ttf_sd", None] = math.sqrt(square - result["mttf", None] ** 2)
    if result["reliability", time]:
        result["hazard", time] = result["density", time] / result["reliability", time]
    if flow := result["failure_frequency", None]:
        result["mean_up_time", None] = result["availability", None] / flow
        result["mean_down_time", None] = result["unavailability", None] / flow
        result["mtbf", None] = 1 / flow
    return result


def one_level(chain, demand, time, downtime_cost):
    surviving, _ = chain.stopped.at(time)
    now, so_far = chain.repaired.at(time)
    now, late = now @ chain.repaired.earnings, chain.repaired.in_the_end[1]
    result = {("mttf", None): chain.mttf()}
    if not chain.calendar.plans:
        result["mean square"] = chain.mean_square()
    for names, when, values in [
        ("reliability unreliability density", time, surviving @ chain.stopped.earnings),
        ("availability unavailability failure_frequency", time, now),
        ("availability unavailability failure_frequency", None, late),
        ("mean_availability mean_unavailability expected_failures", time, so_far / time),
    ]:
        result |= {(name, when): v for name, v in zip(names.split(), values[-3:], strict=True)}
    result["expected_failures", time] = so_far[-1]
    for when, means in (time, so_far / time), (None, late):
        lacking = means[-2] if demand is None else means[:-4] @ np.maximum(demand - chain.levels, 0)
        if cost := means[-4] + downtime_cost * lacking:
            result["cost_rate", when] = cost
    if np.isfinite(chain.levels).all() and chain.levels.any():
        result["accumulated_reward", time] = so_far[:-4] @ chain.levels
        for when, probabilities in (time, now[:-4]), (None, late[:-4]):
            result["reward_rate", when] = probabilities @ chain.levels
            result["capacity", when] = probabilities @ chain.levels**2  # its second moment
            if demand is not None:
                result["unserved_demand", when] = probabilities @ np.maximum(
                    demand - chain.levels, 0
                )
        for when, probabilities in (
            ((time, so_far[:-4] / time), (None, late[:-4])) if demand else ()
        ):
            result["production_availability", when] = probabilities @ np.minimum(
                chain.levels, demand
            )
    return result
