"""When the proof tests and the overhauls by the calendar fall, as one pattern that repeats."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import ModelWarning, SolverError, listing, quote, warn
from markovsd._common.values import is_number
from markovsd.distributions.lifetimes import Fixed
from markovsd.distributions.standard_form import TimeDistribution, lifetime, of_time
from markovsd.rbd.model.block import Block, Leaf
from markovsd.rbd.model.units import Unit

MOST_TESTS = 20_000  # in one cycle; each is a segment of the chain, so more would take too long
# Relative. It exceeds the rounding of a schedule, and what the simulator takes for one instant.
SAME_DATE = 2e-12


TEST, BEGIN, END = range(3)  # what can be due: a test, and an overhaul's two ends


class Dates(NamedTuple):
    """A periodic event. A test's `level` is the rank of its coverage, from 1 for the lowest."""

    first: float
    interval: float
    kind: int
    level: int = 1
    left_continuous: bool = False

    def nearest(self, times: Floats) -> Floats:
        """Return the number of the date that is nearest to each time, from 0."""
        return np.maximum(np.round((times - self.first) / self.interval), 0)

    def fall_on(self, times: Floats) -> Mask:
        """Return for each time whether it is one of the dates."""
        gaps = self.first + self.nearest(times) * self.interval - times
        return np.abs(gaps) <= SAME_DATE * times


class Schedule(NamedTuple):
    """The `times`, and what is `due` at each as kind x leaf. Those after `lead_in` repeat."""

    times: Floats
    due: list[Integers]
    lead_in: int


def dates(unit: Unit) -> list[Dates]:
    """Return the dates of a unit's proof tests and calendar-based overhauls."""
    found = []
    for test in unit.tests:
        first, level = test.first or test.interval, 1 + unit.coverages.index(test.coverage)
        found.append(Dates(first, test.interval, TEST, level, test.left_continuous))
    if (plan := unit.overhaul) and plan.every:
        found.append(Dates(plan.first or plan.every, plan.every, BEGIN))
        if plan.ends_on_a_date:
            found.append(Dates(found[-1].first + plan.duration, plan.every, END))
    return found


def fixed_cycles(whole: Block) -> dict[str, float]:
    """Return the cycle length of each unit whose cycle has no random time in it.

    A spare may take over during a repair or an overhaul, so only its running time must be fixed.
    """
    cycles = {}
    for unit in whole.all_units:
        plan, distribution = unit.overhaul, unit.failure or 0.0
        if plan and is_number(plan.age) and not _may_end_before(distribution, plan.age):
            running, out = plan.age, of_time(plan.duration)
        elif isinstance(distribution, Fixed) and unit.repair:
            running, out = distribution.time, unit.repair
        else:
            continue
        if unit.duty_cycle and (isinstance(out, Fixed) or unit.name in whole.in_standby):
            cycles[unit.name] = running / unit.duty_cycle + getattr(out, "time", 0.0)
    return cycles


def _may_end_before(distribution: TimeDistribution, age: float) -> bool:
    with np.errstate(all="ignore"):
        return bool(lifetime(distribution).curve(np.array([np.nextafter(age, 0)])).down[0])


def reading_times(units: Sequence[Unit], times: Floats) -> Floats:
    """Return the times, with those on the date of a left-continuous test moved just before it."""
    if not any(test.left_continuous for unit in units for test in unit.tests):
        return times
    shifts, after = np.zeros(times.shape), dict[str, Mask]()
    for plan, name in {plan: unit.name for unit in units for plan in dates(unit)}.items():
        due = plan.fall_on(times)
        if plan.left_continuous:
            # The rounding of a late first date enters the cycle's length, and so adds up.
            drift = plan.nearest(times) * max(plan.first - plan.interval, 0.0)
            shifts = np.maximum(shifts, due * SAME_DATE * (times + drift))
        else:
            after[name] = after.get(name, False) | due
    for name, due in after.items():  # the whole system is read at one instant
        if (clash := due & (shifts > 0)).any():
            message = (
                f"unit {quote(name)} is read after its test or overhaul at t={times[clash][0]:g}, "
                "and so are the left-continuous tests of that date; ask for a slightly earlier "
                "time, or load the fault tree with mission_time="
            )
            warn(ModelWarning(message))
            shifts = np.where(due, 0.0, shifts)
    return np.asarray(times - shifts)


def common_period(intervals: Sequence[float]) -> float:
    """Return the least common multiple of some intervals. Raise an error if it is too long."""
    shortest = min(intervals)
    ratios = [Fraction(interval / shortest).limit_denominator(MOST_TESTS) for interval in intervals]
    cycles = math.lcm(*(ratio.numerator for ratio in ratios))
    exact = np.allclose(np.array(ratios, float) * shortest, intervals, rtol=1e-11, atol=0)
    if cycles > MOST_TESTS or not exact:
        raise SolverError(
            f"the test intervals {listing(sorted(set(intervals)))} share no cycle of under "
            f"{MOST_TESTS:,} tests; round them to multiples of one step"
        )
    return shortest * cycles


def schedule(leaves: Sequence[Leaf]) -> Schedule | None:
    """Return the leaves' dates, to the end of their first common cycle, if there are any."""
    plans = [(row, d) for row, leaf in enumerate(leaves) for u in leaf.own_units for d in dates(u)]
    if not plans:
        return None
    period = common_period([plan.interval for _, plan in plans])
    periodic_from = max(max(plan.first - plan.interval, 0.0) for _, plan in plans)
    if periodic_from > MOST_TESTS * min(plan.interval for _, plan in plans):
        raise SolverError(f"over {MOST_TESTS:,} tests come before the last unit's first one")
    due: dict[float, Integers] = {}

    def due_at(time: float) -> Integers:
        return due.setdefault(float(f"{time:.13g}"), np.zeros((3, len(leaves)), dtype=np.int8))

    due_at(periodic_from + period)
    for row, (first, interval, kind, level, _) in plans:
        for count in range(math.floor((periodic_from + period - first) / interval + 1e-9) + 1):
            levels = due_at(first + count * interval)[kind]
            levels[row] = max(levels[row], level)
    if periodic_from:
        due_at(periodic_from)
    times = np.array(sorted(due))
    lead_in = int(np.searchsorted(times, periodic_from * (1 + 1e-12), side="right"))
    return Schedule(times, [due[time] for time in times], lead_in)
