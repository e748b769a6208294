"""What failures, renewals and transitions do to a unit or a chain."""

from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Duty, Status
from markovsd.simulation.data.epochs import pick_entry
from markovsd.simulation.data.state import SimulationState
from markovsd.simulation.kernel import clocks, timers
from markovsd.simulation.kernel.agenda import plan_unit_step
from markovsd.simulation.kernel.diagram import propagate_up
from markovsd.simulation.kernel.scores import score_leaf_failure, score_leaf_outage
from markovsd.simulation.kernel.splitting import fails_on_demand, set_damage
from markovsd.simulation.kernel.undo_log import save


def set_status(sim: SimulationState, unit: nodes.UnitNode, status: Status) -> None:
    """Change a unit's status, and tell all that depends on it."""
    save(sim, unit)
    was_up = unit.up
    unit.status = status
    unit.up, unit.apparently_up = status == Status.WORKING, status <= Status.LATENT
    unit.capacity = unit.full_capacity if unit.up else 0.0
    clocks.schedule_failure(sim, unit)
    propagate_up(sim, unit)
    plan_unit_step(sim, unit)
    if unit.up != was_up:
        score_leaf_outage(sim, unit)
        set_damage(sim, unit, not unit.up, unit.source.recovery_rate)


def fail(sim: SimulationState, unit: nodes.UnitNode, concealment: float) -> None:
    """Fail a unit, which may go unseen."""
    save(sim, unit)
    _count_failure(sim, unit)
    unit.concealment = concealment if unit.source.is_tested else nodes.UNTESTABLE
    is_monitored = unit.duty != Duty.UNMONITORED and not unit.source.is_tested
    if is_monitored or unit.concealment == nodes.DIAGNOSED:
        detect_failure(sim, unit)
    else:
        set_status(sim, unit, Status.HIDDEN if unit.duty == Duty.RUNNING else Status.LATENT)


def _count_failure(sim: SimulationState, unit: nodes.UnitNode) -> None:
    sim.cost_due += unit.repair_cost
    score_leaf_failure(sim, unit)


def draw_concealment(sim: SimulationState, node: nodes.Node) -> float:
    """Draw what can find the failure of a unit, or of a common cause's units."""
    if not node.source.is_tested:
        return nodes.DIAGNOSED
    coverage = node.source.diagnostic_coverage
    excess = clocks.draw_uniform(sim, node) - coverage
    return nodes.DIAGNOSED if excess < 0 else excess / (1 - coverage)


def strike(sim: SimulationState, cause: nodes.CommonCauseNode) -> None:
    """Fail all of a common cause's units that are working."""
    clocks.schedule_shock(sim, cause)
    concealment = draw_concealment(sim, cause)
    for unit in cause.units:
        if unit.status == Status.WORKING:
            save(sim, unit)
            unit.struck_instant = sim.instant
            fail(sim, unit, concealment)


def start_unit(sim: SimulationState, unit: nodes.UnitNode) -> None:
    """Start a unit that has been called. That shows a latent failure, or may itself fail."""
    save(sim, unit)
    unit.is_cold = False
    if unit.status == Status.LATENT:
        detect_failure(sim, unit)
    elif fails_on_demand(sim, unit, unit.demand_failure_probability):
        _count_failure(sim, unit)
        detect_failure(sim, unit)


def detect_failure(sim: SimulationState, unit: nodes.UnitNode) -> None:
    """Act on a failure that has become known."""
    if unit.store:
        save(sim, unit)
        unit.has_request = True
        set_status(sim, unit, Status.AWAITING_PART)
    else:
        begin_repair(sim, unit)


def begin_repair(sim: SimulationState, unit: nodes.UnitNode) -> None:
    """Act on a known failure that needs no part, or has it."""
    if unit.is_renewed_instantly:
        renew(sim, unit)
    else:
        save(sim, unit)
        unit.has_request = unit.repair_time is not None
        set_status(sim, unit, Status.UNDER_REPAIR if unit.repair_time else Status.FAILED)


def renew(sim: SimulationState, unit: nodes.UnitNode) -> None:
    """Make a unit work, as good as new."""
    clocks.draw_lifetime(sim, unit, True)
    set_status(sim, unit, Status.WORKING)


def take_transition(sim: SimulationState, chain: nodes.ClockedChainNode) -> None:
    """Move a chain with clocks by its pending rate, or else by the timer that is due."""
    save(sim, chain)
    if sim.pending_entry == nodes.BY_CLOCK:
        timer = chain.timers[chain.firing]
        timers.stop_timer(sim, chain, timer)
        entry = pick_entry(chain.outcomes, chain.firing, clocks.draw_uniform(sim, timer))
        chain.fired, chain.earned = chain.firing, chain.amounts[entry]
        enter_state(sim, chain, chain.outcomes.columns[entry])
    else:
        timers.note_other_event(sim, chain)
        enter_state(sim, chain, chain.epoch.rates.columns[sim.pending_entry])


def _start_timers(sim: SimulationState, chain: nodes.ClockedChainNode) -> None:
    """Start those of the state's clocks that have not kept running from the state before."""
    for row in range(chain.first_rows[chain.state], chain.first_rows[chain.state + 1]):
        timer = chain.timers[row]
        if timer.last_visit != chain.visits:
            timers.set_timer(sim, chain, timer, clocks.draw_time(sim, timer, timer.time))
        save(sim, timer)
        timer.last_visit = chain.visits + 1
    chain.visits += 1


def enter_state(sim: SimulationState, chain: nodes.ChainNode, state: int) -> None:
    """Move a chain to a state, and tell all that depends on it."""
    save(sim, chain)
    was_up = chain.up
    chain.state, chain.capacity = state, chain.epoch.capacities[state]
    chain.up = chain.apparently_up = chain.capacity > 0
    chain.status = Status.WORKING if chain.up else Status.FAILED
    clocks_speed = 0.0
    if isinstance(chain, nodes.ClockedChainNode):
        _start_timers(sim, chain)
        clocks_speed = chain.leaving_speeds[state]
    clocks.schedule_transition(sim, chain)
    propagate_up(sim, chain)
    if was_up and not chain.up:
        score_leaf_failure(sim, chain)
    if chain.up != was_up:
        score_leaf_outage(sim, chain)
    set_damage(sim, chain, chain.epoch.damages[state], chain.exit_rate + clocks_speed)
