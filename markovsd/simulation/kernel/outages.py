"""Tell a planned outage from a failure."""

import math

from markovsd.rbd.structure.levels import SLACK
from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Outage, Role, Status
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel.diagram import Sense, is_connected
from markovsd.simulation.kernel.undo_log import count_steps


def classify_outage(sim: SimulationState) -> None:
    """Set the kind of outage, once it is known whether the system is down."""
    has_begun_as_planned = sim.outage == Outage.NONE and sim.has_overhaul_begun
    may_be_planned = has_begun_as_planned or sim.outage == Outage.PLANNED
    sim.outage, sim.has_overhaul_begun = Outage.UNPLANNED if sim.down else Outage.NONE, False
    if sim.down and may_be_planned and _is_down_only_by_overhauls(sim):
        sim.outage, sim.failed = Outage.PLANNED, 0.0


def _is_down_only_by_overhauls(sim: SimulationState) -> bool:
    """Evaluate the diagram with the units under overhaul back: as capacities, or as 0 and 1."""
    model, root = sim.model, sim.model.root.index
    capacities = model.capacities_without_overhauls
    count_steps(sim, 2 * root)
    for index in range(root + 1):  # members come before their groups
        node = model.nodes[index]
        if isinstance(node, nodes.LeafNode):
            is_overhauled = model.holds_overhaul[index] = node.status == Status.UNDER_OVERHAUL
            capacity = node.full_capacity if is_overhauled else node.capacity
            capacities[index] = capacity if model.demand else float(node.up or is_overhauled)
        elif isinstance(node, nodes.GroupNode):
            model.holds_overhaul[index] = False
            for slot in node.slots:
                model.holds_overhaul[index] |= model.holds_overhaul[slot.member.index]
            capacities[index] = _capacity_without_overhauls(sim, node)
    capacity = capacities[root]
    is_enough = capacity >= sim.demand_level * (1 - SLACK) if model.demand else capacity > 0
    return model.holds_overhaul[root] and is_enough


def _capacity_without_overhauls(sim: SimulationState, group: nodes.GroupNode) -> float:
    """Evaluate one group. With an overhaul inside, a standby group counts all its members."""
    model, capacities = sim.model, sim.model.capacities_without_overhauls
    if isinstance(group, nodes.NetworkNode):
        return is_connected(sim, group, Sense.WITHOUT_OVERHAULS)
    if isinstance(group, nodes.PairNode):
        return capacities[group.slots[1 if model.demand else 0].member.index]
    delivering, total, least = 0, 0.0, math.inf
    for slot in group.slots:
        counts = slot.role == Role.IN_SERVICE or model.holds_overhaul[group.index]
        capacity = capacities[slot.member.index] if counts else 0.0
        delivering += capacity > 0
        total, least = total + capacity, min(least, capacity)
    if isinstance(group, nodes.SeriesNode):
        return least
    if isinstance(group, nodes.RideThroughNode):
        return max(total, group.capacity if model.demand else float(group.up))
    return total if delivering >= group.required else 0.0
