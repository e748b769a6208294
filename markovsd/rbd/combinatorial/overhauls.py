"""Closed forms for a unit with preventive maintenance: age and block replacement.

Barlow and Hunter (1960), "Optimum preventive maintenance policies", Oper. Res. 8.
"""

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.values import is_number
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.standard_form import lifetime, of_time
from markovsd.rbd.combinatorial.basic_modules import KNOT_HAZARDS, BasicModule, UnitLifetime
from markovsd.rbd.model import features
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.structure.schedule import BEGIN, MOST_TESTS, dates
from markovsd.solvers.numerics.curve import CERTAIN_FAILURE, Curve
from markovsd.solvers.numerics.quadrature import running_integral

SUPPORTS = features.STATIC | features.REPAIRS | features.OVERHAULS
# None of these stops a unit's age, outside a standby group.
ALWAYS_RUNNING = features.MARKOVIAN | features.PROOF_TESTS | features.OVERHAULS
ALWAYS_RUNNING -= {"System.suspend_when_down"}


class OverhauledLifetime(BasicModule):
    """A unit up to its first failure: a first run, then equal cycles of overhaul and running."""

    method = "the closed form of a lifetime that is renewed"

    def __init__(self, unit: Unit) -> None:
        plan, self.capacity = unit.overhaul, unit.full_capacity
        assert plan
        self.first = UnitLifetime(unit)
        self.later = UnitLifetime(unit.replace(age=0, reliability=None))
        self.pause = float(plan.duration)
        if plan.every:
            self.first_run, self.run = plan.first or plan.every, plan.every - self.pause
        else:
            self.first_run = max(plan.age - unit.age, 0.0) / unit.duty_cycle
            self.run = plan.age / unit.duty_cycle
        self.in_first, self.in_each = (
            float(module.at(np.array([span])).cumulative_hazard[0])
            for module, span in ((self.first, self.first_run), (self.later, self.run))
        )

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Add up the cumulative hazards of the runs so far."""
        cycles, offset = np.divmod(np.maximum(times - self.first_run, 0.0), self.pause + self.run)
        first = self.first.at(np.minimum(times, self.first_run))
        latest, early = self.later.at(np.maximum(offset - self.pause, 0.0)), times < self.first_run
        so_far = self.in_first + cycles * self.in_each + latest.cumulative_hazard
        hazard = np.where(early, first.hazard, np.where(offset < self.pause, 0.0, latest.hazard))
        later = np.minimum(so_far, CERTAIN_FAILURE)
        return Curve(np.where(early, first.cumulative_hazard, later), hazard)

    def may_never_fail(self) -> bool:
        """Return whether each overhaul comes before the unit can fail."""
        return self.in_first < CERTAIN_FAILURE and not self.in_each

    @property
    def scales(self) -> list[float]:
        """The time scales of the lifetime, and the cycle."""
        return [*self.later.scales, *self.periods]

    @property
    def periods(self) -> list[float]:
        """The time from one overhaul to the next."""
        return [self.pause + self.run]

    def boundaries(self, until: float) -> Floats:
        """Return the two ends of each overhaul."""
        starts = np.arange(self.first_run, until, self.pause + self.run)
        times = np.union1d(starts, starts + self.pause)
        return np.asarray(times[(times > 0) & (times < until)])


class AgeReplacement(BasicModule):
    """The long run of a unit with its own crew that is overhauled at a fixed age."""

    method = "the renewal-reward formula"

    def __init__(self, unit: Unit) -> None:
        plan, self.capacity = unit.overhaul, unit.full_capacity
        assert plan
        distribution = lifetime(unit.failure)
        marks = np.array([*distribution.kinks, *distribution.age_at(np.array(KNOT_HAZARDS))])
        knots = np.union1d([0.0, plan.age], marks[marks < plan.age])
        up_time = running_integral(lambda ages: distribution.curve(ages).up, knots, 1e-14)[0][-1, 0]
        end = distribution.curve(np.array([plan.age]))
        fails, survives = float(end.down[0]), float(end.up[0])
        down = fails * lifetime(unit.repair).expectation()
        down += survives * lifetime(of_time(plan.duration)).expectation()
        cycle = up_time / unit.duty_cycle + down
        self.readings = np.array([up_time / unit.duty_cycle, down, fails]) / cycle
        self.cost_rate = float((fails * unit.repair_cost + survives * plan.cost) / cycle)

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the steady-state values, which are the same at all times."""
        return Curve.from_probabilities(*np.multiply.outer(self.readings, np.ones(times.shape)))


def closed_form(unit: Unit, view: str) -> BasicModule | None:
    """Return the module of an overhauled unit, if it has a closed form."""
    plan = unit.overhaul
    assert plan
    if not unit.features <= SUPPORTS or isinstance(plan.age, Lifetime) or not unit.duty_cycle:
        return None
    if view == "steady_state":
        return AgeReplacement(unit) if plan.age and unit.repair else None
    unseen = view == "first_passage" or not plan.duration
    if unit.repair or isinstance(plan.duration, Lifetime) or not unseen:
        return None
    return OverhauledLifetime(unit)


def with_ages_as_dates(system: System, counts_failures: bool) -> System:
    """Put an overhaul by age on the calendar, if its unit always runs and never fails.

    On a date that it shares with a test or with another overhaul's end, the system may be up for
    an instant before an overhaul by age, but not before one by the calendar. That would change a
    count of failures, and refill a ride-through.
    """
    if "Overhaul.age" not in system.features or not system.features <= ALWAYS_RUNNING:
        return system

    def dated(unit: Unit) -> Unit:
        plan, speed = unit.overhaul, unit.duty_cycle
        if not (plan and is_number(plan.age) and is_number(plan.duration) and speed):
            return unit
        may_fail = unit.failure or unit.initial_failure_probability
        if may_fail or unit.name in system.block.in_standby or unit.age >= plan.age:
            return unit
        every, first = plan.age / speed + plan.duration, (plan.age - unit.age) / speed
        return unit.replace(overhaul=plan.replace(age=None, every=every, first=first))

    changed = system.replace(block=system.block.map_units(dated))
    instants_matter = counts_failures or "RideThrough" in system.features
    return system if instants_matter and _begins_on_a_return(changed) else changed


def _begins_on_a_return(system: System) -> bool:
    """Return whether an overhaul ever begins on the date of a test or of an overhaul's end."""
    plans = {plan for unit in system.block.all_units for plan in dates(unit)}
    returns = [plan for plan in plans if plan.kind != BEGIN]
    for begin in (plan for plan in plans if plan.kind == BEGIN):
        times = begin.first + begin.interval * np.arange(MOST_TESTS)
        if any(plan.fall_on(times).any() for plan in returns):
            return True
    return False
