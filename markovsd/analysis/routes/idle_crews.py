"""The route for crews that are seldom all busy: give each unit its own, and allow for the waits.

Run the two systems on the same failures. A unit that waits an hour for a crew is down an hour
longer, and in that hour misses a failure with the chance of its rate, which may then stay hidden.
So the down times differ by at most the hours waited, times one plus the rate times how long a
failure may last. Each wait is for another repair that is under way, and those pairs are counted.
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
from markovsd.rbd.model.schedule import dates
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.solvers.transient.problem import Options

NAME = "idle crews"
# With any other feature, a wait for a crew may change more than one unit's state.
SUPPORTS = (features.STATIC - {"Unit.reliability"}) | (
    features.REPAIRS | features.PROOF_TESTS | features.COMMON_CAUSES | features.SUBSYSTEMS
)
REACH = 1e-5
BUSIEST = 0.1  # repairs under way on average, even just after a test: beyond it, pairs are too few
MOST_UNITS, MOST_TESTS = 300, 20_000
QUICK = 1.0  # seconds


class Work(NamedTuple):
    """The repairs that a unit brings: a rate of those found at once, and the chances at tests."""

    rate: float
    times: Floats
    chances: Floats


def applies(model: Solvable, options: Options) -> bool:
    """Take a diagram with proof tests that is short of crews."""
    return (
        is_diagram_by_default(model, options)
        and model.short_of_crews
        and "Unit.test" in model.features
    )


def cost(system: System, question: Question, options: Options) -> float:
    """Take the mean availability of tested units whose one chain would take long."""
    units = system.block.all_units
    if question.view != "cumulative" or question.quantities not in (("up",), ("down",)):
        raise Unsuited("the question is not a mean availability")
    if not all(map(is_number, system.laws)):
        raise Unsuited("the waits are counted only for constant rates")
    tests = sum(question.at.max(initial=0) / own.interval for u in units for own in dates(u))
    if len(units) > MOST_UNITS or tests > MOST_TESTS:
        raise Unsuited("there are too many pairs of repairs to count")
    exactly = math.inf
    with suppress(Unsuited):
        exactly = modular.cost(system, question, options)
    if exactly < QUICK:
        raise Unsuited("the one chain is quick")
    return modular.cost(_with_own_crews(system), question, options)


def answer(model: System, question: Question, options: Options) -> Answer:
    """Widen the answer for a crew each by what the waits can change."""
    slack = np.array([[_doubt(model, until)] for until in question.at.tolist()])
    free = modular.answer(
        _with_own_crews(model), question, replace(options, tolerance=min(options.tolerance, 1e-8))
    )
    spans = question.at[:, None]
    ends = np.array(
        [free.value, np.maximum(free.low - slack, 0), np.minimum(free.high + slack, spans)]
    )
    errors = relative_errors(ends, np.minimum(free.value, spans - free.value))
    reason = "repairs seldom wait for a crew, and the waits are allowed for but not solved"
    return Answer.between(ends, errors, "estimate", reason, [*free.steps(), reason])


def _with_own_crews(system: System) -> System:
    block = system.block.map_leaves(
        lambda leaf: leaf.replace(crew=None) if leaf.own_units else leaf
    )
    return system.replace(block=block, crews=None)


def _doubt(system: System, until: float) -> float:
    """Return by how much the waits up to a time can change the time down."""
    repaired = [unit for unit in system.block.all_units if unit.repair and unit.failure]
    if not repaired:
        return 0.0
    mean = 1 / min(unit.repair for unit in repaired)
    work = {unit.name: _work(unit, unit.failure * unit.duty_cycle, until) for unit in repaired}
    rate = sum(own.rate for own in work.values())
    times, chances = (np.concatenate(own) for own in list(zip(*work.values(), strict=True))[1:])
    order = np.argsort(times)
    # Pairs of unrelated failures: the repairs under way as each is found.
    pairs, left, last, busiest = rate * mean * (rate * until + 2 * chances.sum()), 0.0, 0.0, 0.0
    for time, chance in zip(times[order].tolist(), chances[order].tolist(), strict=True):
        left *= math.exp((last - time) / (2 * mean))
        pairs, left, last = pairs + chance * left, left + chance, time
        busiest = max(busiest, left)
    busiest += rate * mean
    for cause in system.common_causes:
        shared = float(causes.strength(cause, system.block.leaves).rate)
        victims = [_work(unit, shared, until) for unit in repaired if unit.name in cause.units]
        lasting = len(victims) * mean
        pairs += sum(_together(*pair, lasting, until) for pair in combinations(victims, 2))
        busiest += len(victims) * sum(own.rate for own in victims) * mean
    if busiest > BUSIEST:
        raise SolverError("the crews are too busy for their waits to be left out")
    missed = max(unit.failure for unit in repaired) * until
    return float(pairs * mean * (1 + missed) / (1 - busiest) ** 2)


def _work(unit: Unit, rate: float, until: float) -> Work:
    """Return the most repairs that failures at a rate can bring."""
    if not unit.test:
        return Work(rate, np.zeros(0), np.zeros(0))
    times, chances = [], []
    diagnosed = rate * float(unit.diagnostic_coverage)
    for level, share in enumerate(np.diff(unit.coverages, prepend=0.0), 1):
        finding = [own for own in dates(unit) if own.level >= level]
        due = np.unique(
            np.concatenate([np.arange(own.first, until, own.interval) for own in finding])
        )
        times.append(due)
        chances.append((rate - diagnosed) * share * np.diff(due, prepend=0.0))
    return Work(diagnosed, np.concatenate(times), np.concatenate(chances))


def _together(first: Work, second: Work, lasting: float, until: float) -> float:
    """Return how often two victims of one cause are in repair at once, if a queue lasts so long."""
    pairs = min(first.rate, second.rate) * until
    for early, late in (first, second), (second, first):
        due = np.append(np.sort(late.times), np.inf)
        gaps = (
            due[np.searchsorted(due, early.times, "left" if early is first else "right")]
            - early.times
        )
        pairs += float(early.chances @ np.exp(-gaps / lasting))
        if early.rate > late.rate:  # one may be found at once, just before the other's test
            pairs += early.rate * lasting * len(late.times)
    return pairs
