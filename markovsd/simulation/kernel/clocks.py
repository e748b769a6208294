"""Draw times, and schedule each node's next event on the calendar or on the ageing clock."""

import math

from markovsd._common.split_mix import INCREMENT, as_uniform, split_mix
from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Duty, Status
from markovsd.simulation.data.distributions import (
    Distribution,
    age_at,
    cumulative_hazard_at,
    hazard_at,
)
from markovsd.simulation.data.heap import set_key
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel.timers import choose_firing
from markovsd.simulation.kernel.undo_log import save
from markovsd.simulation.translator.runtime import divide


def draw_uniform(sim: SimulationState, node: nodes.Stream) -> float:
    """Draw a node's next number between 0 and 1.

    The seed comes from the node's name, so two variants of a model have common random numbers.
    """
    save(sim, node)
    node.draws += 1
    return as_uniform(split_mix((node.seed ^ sim.salt) + node.draws * INCREMENT))


def draw_exponential(sim: SimulationState, node: nodes.Stream) -> float:
    """Draw an exponential variate with a mean of 1."""
    return -math.log(draw_uniform(sim, node))


def draw_time(sim: SimulationState, node: nodes.Stream, time: Distribution) -> float:
    """Draw a time from a distribution."""
    return age_at(time, draw_exponential(sim, node))


def schedule(sim: SimulationState, node: nodes.Node, time: float) -> None:
    """Set a node's event on the calendar, or with inf cancel it."""
    save(sim, node)
    node.calendar_due = time
    set_key(sim.model.calendar, node.index, time)


def schedule_ageing(sim: SimulationState, node: nodes.Node, time: float) -> None:
    """Set a node's event on the ageing clock, or with inf cancel it."""
    save(sim, node)
    node.ageing_due = time
    set_key(sim.model.ageing, node.index, time)


def ageing_time(sim: SimulationState) -> float:
    """Return the time on the ageing clock, which stands still while the system is suspended."""
    return sim.now - sim.suspended_time


def draw_lifetime(sim: SimulationState, unit: nodes.UnitNode, is_new: bool) -> None:
    """Draw the ages of a unit's next failure and overhaul. `schedule_failure` must follow."""
    save(sim, unit)
    lifetime, clock = unit.running_lifetime, unit.overhaul
    if lifetime:
        unit.lifetime, unit.age, unit.speed = lifetime, 0.0 if is_new else unit.initial_age, 0.0
        unit.failure_hazard = cumulative_hazard_at(lifetime, unit.age) + draw_exponential(sim, unit)
        unit.failure_age = age_at(lifetime, unit.failure_hazard)
    if isinstance(clock, nodes.AgeOverhaulClock):
        save(sim, clock)
        clock.age, clock.speed = 0.0 if is_new else clock.initial_age, 0.0
        hazard = cumulative_hazard_at(clock.interval, clock.age) + draw_exponential(sim, clock)
        clock.overhaul_age = age_at(clock.interval, hazard)


def schedule_failure(sim: SimulationState, unit: nodes.UnitNode) -> None:
    """Set when a unit fails, after a change in its status, its duty or its load."""
    save(sim, unit)
    now, is_running, due = ageing_time(sim), unit.duty == Duty.RUNNING, math.inf
    unit.age += unit.speed * (now - unit.aged_until)
    unit.aged_until, unit.speed = now, 0.0
    if unit.status == Status.WORKING:
        unit.speed = unit.running_speed * unit.load_factor if is_running else unit.dormant_speed
        lifetime = unit.running_lifetime if is_running else unit.dormant_lifetime
        if lifetime and lifetime is not unit.lifetime:  # go on from the age of equal wear
            wear = cumulative_hazard_at(unit.lifetime, unit.age) if unit.lifetime else 0.0
            unit.lifetime, unit.age = lifetime, age_at(lifetime, wear)
            unit.failure_age = age_at(lifetime, unit.failure_hazard)
        if unit.speed > 0 and unit.failure_age < math.inf:
            due = now + max(unit.failure_age - unit.age, 0.0) / unit.speed
    schedule_ageing(sim, unit, due)
    clock = unit.overhaul
    if isinstance(clock, nodes.AgeOverhaulClock):
        _schedule_overhaul(sim, clock, unit.apparently_up and is_running)


def _schedule_overhaul(
    sim: SimulationState, clock: nodes.AgeOverhaulClock, is_running: bool
) -> None:
    save(sim, clock)
    now = ageing_time(sim)
    clock.age += clock.speed * (now - clock.aged_until)
    clock.aged_until, clock.speed = now, clock.running_speed if is_running else 0.0
    left = max(clock.overhaul_age - clock.age, 0.0)
    schedule_ageing(sim, clock, now + left / clock.speed if clock.speed > 0 else math.inf)


def schedule_transition(sim: SimulationState, chain: nodes.ChainNode) -> None:
    """Draw a chain's sojourn afresh. While the chain is down, that runs by the calendar."""
    save(sim, chain)
    chain.exit_rate = chain.epoch.rates.totals[chain.state]
    sojourn = divide(draw_exponential(sim, chain), chain.exit_rate)
    ageing_due, calendar_due = ageing_time(sim) + sojourn, sim.now + sojourn
    if isinstance(chain, nodes.ClockedChainNode):
        choose_firing(sim, chain, sojourn)
        if chain.firing != nodes.BY_RATE:  # such a chain is the whole model, so it never pauses
            ageing_due = calendar_due = chain.timers[chain.firing].due
    is_ageing = chain.up and chain.duty == Duty.RUNNING
    schedule_ageing(sim, chain, ageing_due if is_ageing else math.inf)
    schedule(sim, chain, math.inf if chain.up else calendar_due)


def schedule_shock(sim: SimulationState, cause: nodes.CommonCauseNode) -> None:
    """Draw when a common cause next strikes."""
    schedule_ageing(sim, cause, ageing_time(sim) + divide(draw_exponential(sim, cause), cause.rate))


def failure_rate(sim: SimulationState, node: nodes.Node) -> float:
    """Return the hazard of a unit or a common cause at this instant."""
    if isinstance(node, nodes.CommonCauseNode):
        return node.rate
    if isinstance(node, nodes.UnitNode) and node.lifetime and node.ageing_due < math.inf:
        age = node.age + node.speed * (ageing_time(sim) - node.aged_until)
        return node.speed * hazard_at(node.lifetime, age)
    return 0.0
