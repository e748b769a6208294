"""Rough spans of time in a model, from which a simulation is planned."""

import math
from collections import Counter, defaultdict
from itertools import combinations
from typing import TypeAlias

import numpy as np

from markovsd._common.errors import SolverError, quote
from markovsd.distributions.fitting import squared_variation
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.standard_form import TimeDistribution, lifetime, of_time, typical_age
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.dynamic import LoadSharing, Standby
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.rbd.structure.schedule import common_period, dates, fixed_cycles
from markovsd.simulation.timed_edges import TimedEdges
from markovsd.solvers.regenerative.process import ClockedChain
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient.piecewise import PiecewiseChain
from markovsd.solvers.transient.problem import Options
from markovsd.solvers.transient.segments import evaluate

Simulated: TypeAlias = System | PiecewiseChain | ClockedChain

RELAXATION_TIMES = 12  # in a warm-up, after which exp(-12) of the start's effect is left
MANY_CYCLES = 100  # over which a part of one makes a difference of second order
MANY_DATES = 1000  # likewise, of dates that have no common period
MOST_CYCLES = 2000  # that a nearly fixed cycle is given to lose its phase
# A cycle with a squared coefficient of variation v loses its phase in 1 / (2 pi^2 v) cycles.
PHASE_LOSS = 0.05
SHORTEST_TIME, LONGEST_TIME = 1e-300, 1e200  # that stand in for 0 and inf
ROUGH = Options(tolerance=1e-3)
SAME_RATIO = 1e-11  # a smaller drift between two intervals is rounding


def failure_pace(model: Simulated) -> float:
    """Return roughly how many failures come in each unit of time."""
    if isinstance(model, System):
        of_units = sum(map(nominal_rate, model.block.all_units))
        return of_units + sum(map(failure_pace, _processes(model.block)))
    if isinstance(model, ClockedChain):  # that is how soon its first states are left
        edges, late = TimedEdges(model), max(model.scales, default=1)
        speeds = model.rates.at(late).exits + edges.leaving_speeds
        first = speeds[edges.at_once_from(model.start > 0) & ~edges.is_vanishing]
        return float(first.max(initial=0.0) or speeds.max())
    # That is the rate of leaving the start, in whichever segment that is quickest.
    late = model.starts[-1] if model.starts[-1] < math.inf else max(model.scales, default=1)
    return max(float(model.start @ segment.rates.at(late).exits) for segment in model.segments)


def _mean(time: TimeDistribution | None) -> float:
    return lifetime(time).expectation() if time else math.inf


def _mean_repair(unit: Unit) -> float:
    """Return the mean time from the start of a unit's repair until it works again."""
    return _mean(unit.repair)


def nominal_rate(unit: Unit) -> float:
    """Return one over the time by which a running unit has probably failed."""
    if not unit.failure:
        return 0.0
    return float(unit.duty_cycle / (typical_age(lifetime(unit.failure)) or SHORTEST_TIME))


def highest_hazard(model: Simulated, pace: float) -> float:
    """Return the frequency of failures in a run whose units are all unusually old."""
    units = model.block.all_units if isinstance(model, System) else ()
    counts = Counter((u.failure, u.duty_cycle) for u in units if isinstance(u.failure, Lifetime))
    if isinstance(model, ClockedChain):
        counts = Counter({(time, 1.0) for time in model.times if isinstance(time, Lifetime)})
        pace = max(pace, model.rates.at(max(model.scales, default=1)).fastest)
    for (failure, speed), count in counts.items():
        late = np.array([typical_age(failure, RELAXATION_TIMES)])
        pace += count * speed * float(np.nan_to_num(failure.curve(late).hazard[0], posinf=0.0))
    return pace


def outage_length(unit: Unit) -> float:
    """Return roughly how long a failed unit stays out; inf if for ever."""
    if unit.test is None:
        return _mean_repair(unit)
    hidden = (1 - float(unit.diagnostic_coverage)) * min(test.interval for test in unit.tests) / 2
    return float(hidden + (0.0 if unit.repair is None else _mean_repair(unit)))


def has_permanent_failures(model: Simulated) -> bool:
    """Tell whether a diagram has a unit that is never repaired, or a transient state."""
    if not isinstance(model, System):
        return False
    processes = _processes(model.block)
    return not all(horizon.recurrent(process).all() for process in processes) or any(
        (unit.failure or unit.dormant)
        and (outage_length(unit) == math.inf or not model.queues.get(unit.crew, 1))
        for unit in model.block.all_units
    )


def end_of_initial_repairs(model: Simulated) -> float:
    """Return a time by which the units that have failed at the start are surely back."""
    return 3 * RELAXATION_TIMES * _longest_initial_outage(model) if isinstance(model, System) else 0


def _longest_initial_outage(system: System) -> float:
    outages = (outage_length(u) for u in system.block.all_units if u.initial_failure_probability)
    return max(filter(math.isfinite, outages), default=0.0)


def warm_up(model: System | PiecewiseChain) -> float:
    """Return a time after which a model's state no longer depends on how it started."""
    if isinstance(model, PiecewiseChain):
        return RELAXATION_TIMES * chain_relaxation_time(model)
    units, spans = model.block.all_units, [0.0]
    for trade, crews in model.queues.items():  # a queue of all of them
        work = sum(_mean_repair(unit) for unit in units if unit.repair and unit.crew == trade)
        spans.append(work / (crews or math.inf))
    spans += [_mean(time) * max(1.0, _variation(time)) for time in model.timers]
    spans.append(_longest_initial_outage(model))
    # In these groups, which member runs or has failed unseen outlasts any repair.
    groups = model.block.blocks_of_kind(Standby)
    lasting = {name for g in groups if not (g.switch_back and g.monitored) for name in g.leaves}
    gains = _load_sharing_gains(model)
    for unit in units:
        spans += [max(date.interval, date.first / RELAXATION_TIMES) for date in dates(unit)]
        has_crew = model.queues.get(unit.crew) != 0
        spans += _unit_times(unit, unit.name in lasting, has_crew, gains[unit.name])
    spans += map(chain_relaxation_time, _processes(model.block))
    for group in groups:  # a spare that ages only while in service does so for little of the time
        spans += _spare_times(group, lasting) if group.switch_back else _rotation_times(group)
    return RELAXATION_TIMES * max(spans)


def _load_sharing_gains(system: System) -> dict[str, float]:
    """Return by how much the sharing of a load can lengthen each unit's lifetime."""
    factors = defaultdict[str, float](lambda: 1.0)
    for group in system.block.walk():
        if isinstance(group, LoadSharing):
            loads = group.proportions
            for member, load in zip(group.blocks, loads, strict=True):
                for name in member.leaves:
                    factors[name] *= max((sum(loads) / load) ** group.exponent, 1.0)
    return factors


def _unit_times(unit: Unit, order_dependent: bool, has_crew: bool, gain: float) -> list[float]:
    """Return a unit's relaxation times: the spans for which its past matters."""
    mttf = gain * _mean(unit.failure) / unit.duty_cycle if unit.duty_cycle else math.inf
    mttf = mttf if mttf < math.inf else _mean(unit.dormant)
    if mttf == math.inf:
        if isinstance(unit.failure, Lifetime) and unit.duty_cycle:
            raise SolverError(
                f"unit {quote(unit.name)} has no finite mean lifetime, so it has no long run"
            )
        return []
    mttf = max(mttf, _with_overhauls(unit))
    if not (unit.is_renewed_instantly or (unit.repair and has_crew)):
        return [mttf * max(1.0, _variation(unit.failure))]
    repair = _mean_repair(unit) if unit.repair else 0.0
    spans = [repair * max(1.0, _variation(unit.repair))]
    if unit.test and not (unit.overhaul and unit.overhaul.every):
        missed = (1 - float(unit.diagnostic_coverage)) * (1 - float(unit.coverages[-1]))
        spans.append(mttf / missed if missed else 0)
    if unit.overhaul and unit.overhaul.age:  # only failures put its overhauls out of step
        spans.append(mttf / 2)
    if isinstance(unit.failure, Lifetime):
        up = mttf / (mttf + repair)
        variation = _variation(unit.failure) * up**2 + _variation(unit.repair) * (1 - up) ** 2
        variation = max(variation, PHASE_LOSS / MOST_CYCLES)
        spans.append((mttf + repair) * max(0.5, variation, PHASE_LOSS / variation))
    elif order_dependent:
        spans.append(mttf)
    return spans


def _with_overhauls(unit: Unit) -> float:
    """Return roughly the mean lifetime of a unit that overhauls keep young, or else 0."""
    plan = unit.overhaul
    if not (plan and unit.failure and unit.duty_cycle) or (plan.every and unit.repair):
        return 0.0
    age = plan.every * unit.duty_cycle if plan.every else _mean(of_time(plan.age))
    fails = float(lifetime(unit.failure).curve(np.array([age])).down[0])
    return float(min(age, _mean(unit.failure)) / unit.duty_cycle / fails) if fails else 0.0


def _spare_times(group: Standby, order_dependent: set[str]) -> list[float]:
    """Return how long the spares that wear, or are never repaired, take to do so in service."""
    busy, spans = min(sum(map(_share_failed, group.blocks[: group.k])), 1.0), []
    for member in group.blocks[group.k :]:
        if not busy:
            break
        for unit in member.all_units:
            lasting = (
                isinstance(unit.failure, Lifetime)
                or unit.own_times
                or (unit.name in order_dependent and member.has_state)
                or not (unit.repair or unit.test)
            )
            if lasting and nominal_rate(unit):
                spans.append(1 / (nominal_rate(unit) * busy + 1 / _mean(unit.dormant)))
        spans += [chain_relaxation_time(process) / busy for process in _processes(member)]
        busy *= min(_share_failed(member) * group.k, 1.0)  # the next is called only while it is out
    return spans


def _processes(block: Block) -> list[PiecewiseChain]:
    return [leaf.chain.process() for leaf in block.blocks_of_kind(Subsystem)]


def _share_failed(block: Block) -> float:
    """Return roughly the share of the time in which something in a running block has failed."""
    late = (
        horizon.steady_state(leaf.chain.process(), ROUGH).start @ leaf.down_states
        for leaf in block.blocks_of_kind(Subsystem)
        if not leaf.chain.process().varying
    )
    rated = (unit for unit in block.all_units if nominal_rate(unit))
    return float(sum(nominal_rate(unit) * outage_length(unit) for unit in rated) + sum(late))


def _rotation_times(group: Standby) -> list[float]:
    """Return how long a member stays active. With no switch, only a double failure ends that."""
    granted = float(group.request_probabilities[0])
    if any(switch.failure and not switch.repair for switch in group.own_units):
        granted = 0.0
    spans = []
    for unit in (unit for unit in group.all_units if nominal_rate(unit)):
        rate, passes = nominal_rate(unit), granted
        if group.delay and unit.repair:  # a repair that ends within the delay keeps it active
            passes *= float(lifetime(unit.repair).curve(np.array([_mean(group.delay)])).up[0])
        if passes := min(passes + rate * outage_length(unit), 1.0):
            spans.append(1 / rate / passes)
    return spans


def _variation(time: TimeDistribution | None) -> float:
    return squared_variation(time) if isinstance(time, Lifetime) else 1.0


def chain_relaxation_time(process: PiecewiseChain, negligible: float = 0.0) -> float:
    """Return a time by which a chain is within 1/e of its long run, found by doubling."""
    time = min(process.scales, default=0.0)
    late = horizon.steady_state(process, ROUGH).start
    lead_in = process.starts[process.final_index]
    time = time if process.loop is None else process.period
    while 0 < time < LONGEST_TIME:
        now = evaluate(process, np.array([lead_in + time]), None, ROUGH).values[0]
        if np.all(np.abs(now - late) <= np.where(late > negligible, late, 1.0) / math.e):
            break
        time *= 2
    return lead_in + time


def span_of_fixed_cycles(model: System | PiecewiseChain) -> float:
    """Return a time over which to score a model with fixed cycles, or 0 if it has none.

    Other units may hold such a cycle up, so its true period is not known. The long run is then
    scored over many cycles, from a random time. Spares may take many turns to repeat a pattern.
    """
    if isinstance(model, PiecewiseChain):
        return 0.0
    cycles, spares = fixed_cycles(model.block).items(), model.block.in_standby
    spans = (cycle * (MOST_CYCLES if name in spares else MANY_CYCLES) for name, cycle in cycles)
    return max(spans, default=0.0)


def period(model: System | PiecewiseChain) -> float:
    """Return the length of a model's cycle of dates or phases, or 0 if it has none."""
    if isinstance(model, PiecewiseChain):
        return 0.0 if model.loop is None else model.period
    intervals = {date.interval for unit in model.block.all_units for date in dates(unit)}
    intervals |= {*fixed_cycles(model.block).values()}
    if not intervals:
        return 0.0
    try:
        cycle = common_period(list(intervals))
    except SolverError:
        cycle = math.inf
    # Over so many dates and beats, a part of a cycle makes no difference.
    beats = (beat_period(*pair) for pair in combinations(sorted(intervals), 2))
    return min(cycle, max(MANY_DATES * max(intervals), MANY_CYCLES * max(beats, default=0.0)))


def beat_period(short: float, long: float) -> float:
    """Return the time in which two intervals of nearly a simple ratio drift through all offsets."""
    drifts = (abs(math.remainder(count * long, short)) / count for count in range(1, 5))
    return max((long * short / drift for drift in drifts if drift > SAME_RATIO * long), default=0.0)
