"""The conditions under which finer and finer phases show the error of a nearly fixed time.

Phases spread such a time out. The change from one fit to the next reveals most of what that does,
but not where every fit errs alike. That happens in two ways.

- A race. Of two like times that start together, each fit lets either end first half of the time.
- A regular cycle. Every fit loses the cycle's timing after a few rounds, and the system does not.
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
from markovsd.distributions.laws import Law, lifetime, of_time
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.phases import is_nearly_fixed
from markovsd.rbd.model import features
from markovsd.rbd.model.dynamic import Standby
from markovsd.rbd.model.schedule import dates
from markovsd.rbd.model.system import System
from markovsd.rbd.structure import dependencies

# With these features, no event fails two units at once, or finds two failures.
SINGLE_FAILURES = (
    (features.GROUPS | features.NETWORKS | features.LIFETIMES | features.CAPACITIES)
    | (features.COSTS | features.REPAIRS | features.SPARE_PARTS | features.SUSPENSION)
    | (features.STANDBY | features.PART_LOAD | features.SWITCH_DELAYS | features.LOAD_SHARING)
    | (features.RIDE_THROUGH | features.SUBSYSTEMS | features.named(Unit="dormant places"))
) - {"Standby.monitored"}
# A fixed time over the spread of the time between failures. Up to here cycles are irregular: the
# ripple in an alternating renewal process then dies out within a few rounds.
IRREGULAR = 2.0
CLEARANCE = 2.0  # the factor by which a date must miss the end of a fixed time
DIED_OUT = 1e-10  # the size of a ripple that is below the default tolerance
MOST_DATES = 100_000  # that are listed

Role = Literal["lifetime", "overhaul age", "overhaul", "repair", "lead time", "timer"]


class Clock(NamedTuple):
    """A nearly fixed time, what it times, and the name of the unit that it belongs to."""

    time: Lifetime
    role: Role
    owner: str

    def __str__(self) -> str:
        return f"the {self.role} of {quote(self.owner)}, {self.time!r}"


def objection(system: System, question: Question, times: Floats, order: int) -> str | None:
    """Return why fits of up to `order` phases may hide their error at some times, if they may."""
    parts = {part: list(_clocks(part, order)) for part in dependencies.independent_parts(system)}
    objections = [
        *(_race(part, clocks) for part, clocks in parts.items()),
        *(_regular_cycle(part, clocks, question) for part, clocks in parts.items()),
        *(_near_a_date(system, *part, question, times) for part in parts.items()),
    ]
    if question.view == "mttf":  # which integrates the product of all the parts' curves
        everyone = [clock for clocks in parts.values() for clock in clocks]
        objections.append(_regular_cycle(system, everyone, question))
    return next(filter(None, objections), None)


def _clocks(part: System, order: int) -> Iterator[Clock]:
    """Yield each nearly fixed time of a part, as often as it can run at once."""
    found: list[tuple[Law | None, Role, str]] = []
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
    """Object unless the clocks run one at a time, or never start at the same instant."""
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
    rival = next((clock for clock in clocks if clock != clocks[0]), "another like it")
    return f"{clocks[0]}, may race with {rival}"


def _regular_cycle(part: System, clocks: list[Clock], question: Question) -> str | None:
    """Object to a regular cycle, unless it is the only one and the question is a mean."""
    has_dates = any(map(dates, part.block.all_units))
    is_mean = question.view in ("steady_state", "mttf") and not has_dates
    from_new = [clock for clock in clocks if clock.role in ("lifetime", "overhaul age")]
    if from_new and (len(from_new) > 1 or not is_mean):
        return f"{from_new[0]}, falls at regular times, which phases do not keep"
    longest = max(clocks, key=lambda clock: clock.time.expectation(), default=None)
    if longest and not is_mean and longest.time.expectation() * _randomness(part) > IRREGULAR:
        return f"{longest}, takes up so much of the time that it makes a regular cycle"
    return None


def _randomness(part: System) -> float:
    """Return one over the standard deviation of the time between a part's failures, roughly."""
    total = 0.0
    for unit in part.block.all_units:
        if unit.failure:
            life = lifetime(unit.failure)
            spread = life.expectation() * math.sqrt(fitting.squared_variation(life))
            total += unit.duty_cycle / spread if spread else math.inf
    for chain in subsystem_chains(part.block).values():
        total += float(chain.initial @ chain.core.rates.at(0).exits)
    return total


def _near_a_date(
    system: System, part: System, clocks: list[Clock], question: Question, times: Floats
) -> str | None:
    """Object if another date, or a time asked for, comes too soon after time zero or a date.

    Clocks that start there end together. That leaves a ripple in the curve, which each further
    round of failures and fixed times damps by about a quarter of their ratio.
    """
    if not clocks:
        return None
    lengths = [clock.time.expectation() for clock in clocks]
    ratio = min(max(lengths) * _randomness(part), IRREGULAR)
    rounds = math.log(DIED_OUT) / math.log(ratio / 4) if ratio else 0.0
    soonest = min(lengths) / CLEARANCE
    latest = CLEARANCE * sum(lengths) + rounds * max(lengths)  # they may queue
    # In the long run, a part with no dates of its own is the same at all times.
    has_dates = any(map(dates, part.block.all_units))
    dated = system if has_dates or question.view != "steady_state" else part
    plans = {plan[:2] for unit in dated.block.all_units for plan in dates(unit)}
    endless = question.view in ("steady_state", "mttf")
    until = max((first + 12 * step for first, step in plans), default=0.0)
    until = max(until, 0.0 if endless else times.max(initial=0.0))
    if sum(until / step for _, step in plans) > MOST_DATES:
        return f"{clocks[0]}, may end on one of very many dates"
    calendar = [np.arange(first, until + step, step) for first, step in plans]
    starts = np.unique(np.concatenate([[0.0], *calendar]))
    gaps = np.diff(starts)
    if ((gaps > 1e-12 * starts[1:]) & (gaps < latest)).any():
        return f"{clocks[0]}, may end close to a date"
    since = times - starts[np.searchsorted(starts, times, "right") - 1]
    if not endless and ((since > soonest) & (since < latest)).any():
        return f"{clocks[0]}, may end close to a time that is asked for"
    return None
