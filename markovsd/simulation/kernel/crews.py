"""Give each trade's crews to the units that need repair."""

import math

from markovsd.simulation.data.codes import Policy
from markovsd.simulation.data.distributions import hazard_at
from markovsd.simulation.data.heap import FIRST, Heap, set_key
from markovsd.simulation.data.nodes import Trade, UnitNode
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel.clocks import draw_time
from markovsd.simulation.kernel.undo_log import save
from markovsd.simulation.translator.runtime import divide


def request_repair(sim: SimulationState, unit: UnitNode) -> None:
    """Draw a repair's length. Start the repair if a crew is free, or else put it in the queue."""
    assert unit.repair_time
    trade = unit.trade
    save(sim, unit)
    save(sim, trade)
    unit.repair_left = unit.repair_length = draw_time(sim, unit, unit.repair_time)
    is_crew_free = trade.served_count == trade.failed_count and trade.served_count < trade.crews
    trade.failed_count += 1
    if is_crew_free or trade.policy == Policy.UNLIMITED or trade.policy == Policy.SHARED:
        _set_served(sim, unit, True)
    elif trade.policy == Policy.PRIORITY:
        _set_queue_key(sim, unit, unit.index)
    else:  # by the instant of the request, and then in listed order
        _set_queue_key(sim, unit, sim.instant * len(sim.model.leaves) + unit.index)


def end_repair(sim: SimulationState, unit: UnitNode) -> None:
    """Free a unit's crew."""
    _set_served(sim, unit, False)
    unit.trade.failed_count -= 1


def dispatch_crews(sim: SimulationState, trade: Trade) -> None:
    """Give out a trade's crews, once everything else at an instant has happened."""
    if trade.policy == Policy.SHARED:
        speed = min(1.0, trade.crews / max(trade.failed_count, 1))
        if speed != trade.clock_speed:
            save(sim, trade)
            trade.clock, trade.clock_set = _trade_time(sim, trade), sim.now
            trade.clock_speed = speed
    while trade.served_count < trade.failed_count:
        unit = _first_unit(sim, trade.queue)
        if trade.served_count == trade.crews:
            if not trade.preemptions.length:
                return
            interrupted = _first_unit(sim, trade.preemptions)
            if interrupted.index < unit.index:
                return
            _set_served(sim, interrupted, False)
            _set_queue_key(sim, interrupted, interrupted.index)
        _set_queue_key(sim, unit, math.inf)
        _set_served(sim, unit, True)


def next_repair_end(trade: Trade) -> float:
    """Return when the first of a trade's repairs ends, by the calendar."""
    return trade.clock_set + divide(trade.repairs.keys[FIRST] - trade.clock, trade.clock_speed)


def repair_rate(sim: SimulationState, unit: UnitNode) -> float:
    """Return the hazard of the end of a unit's repair at this instant."""
    if not unit.repair_time or unit.repair_due == math.inf:
        return 0.0
    done = unit.repair_length - (unit.repair_due - _trade_time(sim, unit.trade))
    return unit.trade.clock_speed * hazard_at(unit.repair_time, max(done, 0.0))


def _trade_time(sim: SimulationState, trade: Trade) -> float:
    return trade.clock + (sim.now - trade.clock_set) * trade.clock_speed


def _first_unit(sim: SimulationState, heap: Heap) -> UnitNode:
    unit = sim.model.nodes[heap.indexes[FIRST]]
    assert isinstance(unit, UnitNode)
    return unit


def _set_queue_key(sim: SimulationState, unit: UnitNode, key: float) -> None:
    save(sim, unit)
    unit.queue_key = key
    set_key(unit.trade.queue, unit.index, key)


def _set_served(sim: SimulationState, unit: UnitNode, is_served: bool) -> None:
    """Give a unit a crew, or take its crew away."""
    trade = unit.trade
    save(sim, unit)
    save(sim, trade)
    if not is_served:
        unit.repair_left = unit.repair_due - _trade_time(sim, trade)
    unit.repair_due = _trade_time(sim, trade) + unit.repair_left if is_served else math.inf
    set_key(trade.repairs, unit.index, unit.repair_due)
    trade.served_count += 1 if is_served else -1
    if trade.policy == Policy.PRIORITY:  # the last in listed order is the first to lose its crew
        unit.preemption_key = -unit.index if is_served else math.inf
        set_key(trade.preemptions, unit.index, unit.preemption_key)
