"""Branch a path, and later undo all that the branch did.

The records hold all the state. The heaps and the bit sets only index them, so they are not saved
but brought up to date as each record is restored.
"""

from markovsd._common.split_mix import split_mix
from markovsd.simulation.data.codes import Role
from markovsd.simulation.data.heap import set_key
from markovsd.simulation.data.nodes import MEMBERS_PER_WORD, Node, Saved, StandbySlot, UnitNode
from markovsd.simulation.data.state import SimulationState

STEPS_PER_EVENT = 32  # turns of a short loop that take about as long as an event


def save(sim: SimulationState, record: Saved) -> None:
    """Keep a copy of a record that is about to change, unless this path already has one."""
    if record.saved_depth != sim.depth:
        sim.batch.undo_log.push(record)
        record.saved_depth = sim.depth


def branch(sim: SimulationState) -> None:
    """Set the path aside, and go on with a copy that has its own random numbers."""
    sim.batch.undo_log.push(sim)
    sim.batch.branches += 1
    sim.depth += 1
    sim.salt = split_mix(sim.salt + sim.batch.branches)


def undo_branch(sim: SimulationState) -> None:
    """Return to the path that the latest `branch` set aside."""
    while True:
        record = sim.batch.undo_log.restore()
        if record is sim:
            return
        if isinstance(record, Node):
            set_key(sim.model.ageing, record.index, record.ageing_due)
            set_key(sim.model.calendar, record.index, record.calendar_due)
        if isinstance(record, UnitNode) and record.repair_time:
            set_key(record.trade.repairs, record.index, record.repair_due)
            set_key(record.trade.queue, record.index, record.queue_key)
            set_key(record.trade.preemptions, record.index, record.preemption_key)
        if isinstance(record, StandbySlot):
            index_role(record)
            index_change(record)


def index_role(slot: StandbySlot) -> None:
    """Enter a standby member's role in its group's bit sets."""
    _set_bit(slot.group.in_service_bits, slot.position, slot.role == Role.IN_SERVICE)
    _set_bit(slot.group.waiting_bits, slot.position, slot.role == Role.WAITING)


def index_change(slot: StandbySlot) -> None:
    """Enter in its group's bit sets whether a standby member is due to go out or come back."""
    _set_bit(slot.group.lost_bits, slot.position, slot.is_lost)
    _set_bit(slot.group.back_bits, slot.position, slot.is_back)


def _set_bit(bits: list[int], position: int, is_set: bool) -> None:
    word, bit = position // MEMBERS_PER_WORD, 1 << position % MEMBERS_PER_WORD
    bits[word] = bits[word] | bit if is_set else bits[word] & ~bit


def count_steps(sim: SimulationState, steps: int) -> None:
    """Count the work of a loop whose length grows with the model."""
    sim.batch.work += steps // STEPS_PER_EVENT
