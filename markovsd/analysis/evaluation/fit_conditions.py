"""The conditions under which phase-type fits of rising order reveal their own error.

A phase-type fit gives a nearly fixed time too much variance. The change from one fit to the next
shows most of the resulting error, except where all fits have the same error. There are two such
cases.

- A race. Of two equal times that start together, each fit lets either end first half of the time.
- A regular cycle. Every fit loses the timing of the cycle after a few periods, but the system keeps
  it.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import quote
from markovsd.analysis.evaluation.chains import subsystem_chains
from markovsd.analysis.question import Question
from markovsd.distributions import fitting
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.phases import is_nearly_fixed
from markovsd.distributions.standard_form import TimeDistribution, lifetime, of_time
from markovsd.rbd.model import features
from markovsd.rbd.model.dynamic import Standby
from markovsd.rbd.model.system import System
from markovsd.rbd.structure import dependencies
from markovsd.rbd.structure.schedule import dates

# With these features, no event fails two units at once, or finds two failures.
SINGLE_FAILURES = (
    (features.GROUPS | features.NETWORKS | features.LIFETIMES | features.CAPACITIES)
    | (features.COSTS | features.REPAIRS | features.SPARE_PARTS | features.SUSPENSION)
    | (features.STANDBY | features.PART_LOAD | features.SWITCH_DELAYS | features.LOAD_SHARING)
    | (features.RIDE_THROUGH | features.SUBSYSTEMS | features.named(Unit="dormant places"))
) - {"Standby.monitored"}
# The ratio of a fixed time to the standard deviation of the time between failures. Up to this
# value, the oscillation of an alternating renewal process dies out within a few cycles.
IRREGULAR = 2.0
CLEARANCE = 2.0  # the factor by which a date must differ from the end of a fixed time
DIED_OUT = 1e-10  # the amplitude of an oscillation that is below the default tolerance
MOST_DATES = 100_000  # beyond it, the dates are too many to examine
PERIODS_EXAMINED = 12  # of each schedule, to see how close different schedules' dates come

Role = Literal["lifetime", "overhaul age", "overhaul", "repair", "lead time", "timer"]
GAP_ROUNDING = 1e-12  # a smaller relative gap between two dates is rounding


class Clock(NamedTuple):
    """A nearly fixed time, its role, and the name of the unit that it belongs to."""

    time: Lifetime
    role: Role
    owner: str

    def __str__(self) -> str:
        return f"the {self.role} of {quote(self.owner)}, {self.time!r}"


def objection(system: System, question: Question, times: Floats, order: int) -> str | None:
    """Return why fits of up to `order` phases may hide their error at some times, or None."""
    parts = {part: list(_clocks(part, order)) for part in dependencies.independent_parts(system)}
    objections = [
        *(_race(part, clocks) for part, clocks in parts.items()),
        *(_regular_cycle(part, clocks, question) for part, clocks in parts.items()),
        *(_near_a_date(system, *part, question, times) for part in parts.items()),
    ]
    if question.view == "mttf":  # which integrates the product of all the parts' curves
        all_clocks = [clock for clocks in parts.values() for clock in clocks]
        objections.append(_regular_cycle(system, all_clocks, question))
    return next(filter(None, objections), None)


def _clocks(part: System, order: int) -> Iterator[Clock]:
    """Yield each nearly fixed time of a part, as often as it can run at once."""
    found: list[tuple[TimeDistribution | None, Role, str]] = []
    for unit in part.block.all_units:
        found += [(unit.failure or unit.dormant, "lifetime", unit.name)]
        found += [(unit.repair, "repair", unit.name)]
        if (plan := unit.overhaul) and not plan.ends_on_a_date:
            found += [(plan.age and of_time(plan.age), "overhaul age", unit.name)]
            found += [(plan.duration and of_time(plan.duration), "overhaul", unit.name)]
    for block in dict.fromkeys(block for block in part.block.walk() if block.members):
        places = block.k if isinstance(block, Standby) else 1
        found += [(time, "timer", block.title) for time in block.own_times] * places
    for store in part.spare_parts:
        orders = min(store.stock + len(store.units), 2)
        found += [(of_time(store.lead_time), "lead time", store.units[0])] * orders
    for time, role, owner in found:
        if isinstance(time, Lifetime) and is_nearly_fixed(time, order) and time.expectation():
            yield Clock(time, role, owner)


def _race(part: System, clocks: list[Clock]) -> str | None:
    """Describe a possible race. None arises if the clocks run in turn, or never start together."""
    roles, owners = {clock.role for clock in clocks}, {clock.owner for clock in clocks}
    in_turn = roles <= {"lifetime", "repair"} or roles <= {"overhaul age", "overhaul", "repair"}
    if len(clocks) < 2 or (len(owners) == 1 and in_turn):
        return None
    if roles in ({"repair"}, {"lead time"}) and part.features <= SINGLE_FAILURES:
        return None
    trades = {unit.crew for unit in part.block.all_units if unit.name in owners}
    one_crew = len(trades) == 1 and part.queues.get(*trades) == 1 and part.policy != "shared"
    if roles == {"repair"} and one_crew:
        return None
    competitor = next((clock for clock in clocks if clock != clocks[0]), "another like it")
    return f"{clocks[0]}, may race with {competitor}"


def _regular_cycle(part: System, clocks: list[Clock], question: Question) -> str | None:
    """Describe a regular cycle, unless it is the only one and the question asks for a mean."""
    has_dates = any(map(dates, part.block.all_units))
    is_mean = question.view in ("steady_state", "mttf") and not has_dates
    from_new = [clock for clock in clocks if clock.role in ("lifetime", "overhaul age")]
    if from_new and (len(from_new) > 1 or not is_mean):
        return f"{from_new[0]}, falls at regular times, which phases do not keep"
    longest = max(clocks, key=lambda clock: clock.time.expectation(), default=None)
    if longest and not is_mean and longest.time.expectation() * _irregularity(part) > IRREGULAR:
        return f"{longest}, takes up so much of the time that it makes a regular cycle"
    return None


def _irregularity(part: System) -> float:
    """Return one over the standard deviation of the time between a part's failures, roughly."""
    total = 0.0
    for unit in part.block.all_units:
        if unit.failure:
            time = lifetime(unit.failure)
            deviation = time.expectation() * math.sqrt(fitting.squared_variation(time))
            total += unit.duty_cycle / deviation if deviation else math.inf
    for chain in subsystem_chains(part.block).values():
        total += float(chain.initial @ chain.core.rates.at(0).exits)
    return total


def _near_a_date(
    system: System, part: System, clocks: list[Clock], question: Question, times: Floats
) -> str | None:
    """Describe a date, or a requested time, that comes too soon after time zero or another date.

    Clocks that start together also end together, which makes the curve oscillate. Each further
    cycle of a failure and a fixed time multiplies the amplitude by about a quarter of their ratio.
    """
    if not clocks:
        return None
    lengths = [clock.time.expectation() for clock in clocks]
    ratio = min(max(lengths) * _irregularity(part), IRREGULAR)
    cycles = math.log(DIED_OUT) / math.log(ratio / 4) if ratio else 0.0
    soonest = min(lengths) / CLEARANCE
    latest = CLEARANCE * sum(lengths) + cycles * max(lengths)  # they may queue
    # In the long run, a part with no dates of its own is the same at all times.
    has_dates = any(map(dates, part.block.all_units))
    dated = system if has_dates or question.view != "steady_state" else part
    plans = {plan[:2] for unit in dated.block.all_units for plan in dates(unit)}
    is_long_run = question.view in ("steady_state", "mttf")
    until = max((first + PERIODS_EXAMINED * step for first, step in plans), default=0.0)
    until = max(until, 0.0 if is_long_run else times.max(initial=0.0))
    if sum(until / step for _, step in plans) > MOST_DATES:
        return f"{clocks[0]}, may end on one of very many dates"
    calendar = [np.arange(first, until + step, step) for first, step in plans]
    starts = np.unique(np.concatenate([[0.0], *calendar]))
    gaps = np.diff(starts)
    if ((gaps > GAP_ROUNDING * starts[1:]) & (gaps < latest)).any():
        return f"{clocks[0]}, may end close to a date"
    since = times - starts[np.searchsorted(starts, times, "right") - 1]
    if not is_long_run and ((since > soonest) & (since < latest)).any():
        return f"{clocks[0]}, may end close to a time that is asked for"
    return None
