"""The route for crews that are seldom all busy: give each unit a crew, and bound the waiting.

Couple the two systems on the same failures. A unit that waits an hour for a crew is down an hour
longer. In that hour it avoids a failure with a probability equal to its rate, and that failure
might have stayed hidden. So the down times differ by at most the waiting time, multiplied by one
plus the rate times the longest duration of a failure. Each wait is caused by another repair in
progress, so the expected number of such pairs of repairs is counted.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd._common.values import is_number
from markovsd.analysis.question import Answer, Question, Solvable, relative_errors
from markovsd.analysis.routes import modular
from markovsd.analysis.routes.route import Unsuited, is_diagram_by_default
from markovsd.rbd.model import causes, features
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.structure.schedule import dates
from markovsd.solvers.transient.problem import Options

NAME = "idle crews"
# With any other feature, a wait for a crew may change more than one unit's state.
SUPPORTS = (features.STATIC - {"Unit.reliability"}) | (
    features.REPAIRS | features.PROOF_TESTS | features.COMMON_CAUSES | features.SUBSYSTEMS
)
ATTAINABLE_ERROR = 1e-5
BUSIEST = 0.1  # the mean repairs in progress, at any time, up to which counting pairs suffices
MOST_UNITS, MOST_TESTS = 300, 20_000  # beyond these, counting the pairs takes too long
QUICK = 1.0  # seconds: an exact answer that costs less is preferred
UNQUEUED_TOLERANCE = 1e-8  # of the solution with a crew each: negligible beside the margin


class RepairDemand(NamedTuple):
    """A unit's repairs: the rate of failures found at once, and the probabilities at tests."""

    rate: float
    times: Floats
    probabilities: Floats


def applies(model: Solvable, options: Options) -> bool:
    """Accept a block diagram that has proof tests and too few crews."""
    if not is_diagram_by_default(model, options):
        return False
    return model.short_of_crews and "Unit.test" in model.features


def cost(system: System, question: Question, options: Options) -> float:
    """Accept the mean availability of tested units, if their joint chain would take long."""
    units = system.block.all_units
    if question.view != "cumulative" or question.quantities not in (("up",), ("down",)):
        raise Unsuited("the question is not a mean availability")
    if not all(map(is_number, system.distributions)):
        raise Unsuited("the waits are counted only for constant rates")
    tests = sum(question.at.max(initial=0) / plan.interval for u in units for plan in dates(u))
    if len(units) > MOST_UNITS or tests > MOST_TESTS:
        raise Unsuited("there are too many pairs of repairs to count")
    exact_seconds = math.inf
    with suppress(Unsuited):
        exact_seconds = modular.cost(system, question, options)
    if exact_seconds < QUICK:
        raise Unsuited("the one chain is quick")
    return modular.cost(_with_own_crews(system), question, options)


def answer(model: System, question: Question, options: Options) -> Answer:
    """Solve with a crew for each unit, and widen the interval by the effect of waiting."""
    margin = np.array([[_down_time_margin(model, until)] for until in question.at.tolist()])
    finer = replace(options, tolerance=min(options.tolerance, UNQUEUED_TOLERANCE))
    unqueued = modular.answer(_with_own_crews(model), question, finer)
    spans = question.at[:, None]
    low, high = np.maximum(unqueued.low - margin, 0), np.minimum(unqueued.high + margin, spans)
    ends = np.array([unqueued.value, low, high])
    errors = relative_errors(ends, np.minimum(unqueued.value, spans - unqueued.value))
    reason = "repairs seldom wait for a crew, and the waits are allowed for but not solved"
    return Answer.between(ends, errors, "estimate", reason, [*unqueued.steps(), reason])


def _with_own_crews(system: System) -> System:
    block = system.block.map_leaves(
        lambda leaf: leaf.replace(crew=None) if leaf.own_units else leaf
    )
    return system.replace(block=block, crews=None)


def _down_time_margin(system: System, until: float) -> float:
    """Bound the change in down time, up to a time, that waiting for crews can cause."""
    repaired = [unit for unit in system.block.all_units if unit.repair and unit.failure]
    if not repaired:
        return 0.0
    repair_time = 1 / min(unit.repair for unit in repaired)
    demands = [_repair_demand(unit, unit.failure * unit.duty_cycle, until) for unit in repaired]
    rate = sum(demand.rate for demand in demands)
    times = np.concatenate([demand.times for demand in demands])
    probabilities = np.concatenate([demand.probabilities for demand in demands])
    order = np.argsort(times)
    # Pairs of unrelated failures: the repairs under way as each is found.
    pairs = rate * repair_time * (rate * until + 2 * probabilities.sum())
    in_repair = last = busiest = 0.0
    for time, probability in zip(times[order].tolist(), probabilities[order].tolist(), strict=True):
        in_repair *= math.exp((last - time) / (2 * repair_time))
        pairs, in_repair, last = pairs + probability * in_repair, in_repair + probability, time
        busiest = max(busiest, in_repair)
    busiest += rate * repair_time
    for cause in system.common_causes:
        shared = float(causes.strength(cause, system.block.leaves).rate)
        units = [unit for unit in repaired if unit.name in cause.units]
        affected = [_repair_demand(unit, shared, until) for unit in units]
        queue_time = len(affected) * repair_time
        pairs += sum(_overlaps(*pair, queue_time, until) for pair in combinations(affected, 2))
        busiest += len(affected) * sum(demand.rate for demand in affected) * repair_time
    if busiest > BUSIEST:
        raise SolverError("the crews are too busy for their waits to be left out")
    missed = max(unit.failure for unit in repaired) * until
    return float(pairs * repair_time * (1 + missed) / (1 - busiest) ** 2)


def _repair_demand(unit: Unit, rate: float, until: float) -> RepairDemand:
    """Return an upper bound on the repairs that failures at a rate cause."""
    if not unit.test:
        return RepairDemand(rate, np.zeros(0), np.zeros(0))
    times, probabilities = [], []
    diagnosed = rate * float(unit.diagnostic_coverage)
    for level, share in enumerate(np.diff(unit.coverages, prepend=0.0), 1):
        tests = [np.arange(t.first, until, t.interval) for t in dates(unit) if t.level >= level]
        due = np.unique(np.concatenate(tests))
        times.append(due)
        probabilities.append((rate - diagnosed) * share * np.diff(due, prepend=0.0))
    return RepairDemand(diagnosed, np.concatenate(times), np.concatenate(probabilities))


def _overlaps(first: RepairDemand, second: RepairDemand, queue_time: float, until: float) -> float:
    """Return how often two units that one common cause fails are in repair at the same time."""
    pairs = min(first.rate, second.rate) * until
    for early, late in (first, second), (second, first):
        due = np.append(np.sort(late.times), np.inf)
        following = np.searchsorted(due, early.times, "left" if early is first else "right")
        gaps = due[following] - early.times
        pairs += float(early.probabilities @ np.exp(-gaps / queue_time))
        if early.rate > late.rate:  # one may be found at once, just before the other's test
            pairs += early.rate * queue_time * len(late.times)
    return pairs
