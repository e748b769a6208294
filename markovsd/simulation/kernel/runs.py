"""The event loop: follow whole runs, each with all its branches, and add up their scores."""

import math

from markovsd._common.split_mix import split_mix
from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Status
from markovsd.simulation.data.epochs import pick_entry
from markovsd.simulation.data.heap import FIRST
from markovsd.simulation.data.scoring import Channel, Mode, Reward
from markovsd.simulation.data.state import SAME_INSTANT, Batch, SimulationState
from markovsd.simulation.kernel import scores, splitting, timers
from markovsd.simulation.kernel.clocks import draw_uniform, failure_rate
from markovsd.simulation.kernel.crews import next_repair_end, repair_rate
from markovsd.simulation.kernel.events import fire
from markovsd.simulation.kernel.start import prepare_diagram, start_run
from markovsd.simulation.kernel.undo_log import branch, save, undo_branch
from markovsd.simulation.translator.runtime import divide

SCORES_PER_EVENT = 16  # that take about as long to collect as an event does


def follow_runs(sim: SimulationState, batch: Batch) -> None:
    """Follow the runs of a batch, until all have ended or its work limit is passed."""
    sim.batch = batch
    prepare_diagram(sim)
    while batch.ended_runs < batch.runs:
        batch.branches = 0
        sim.salt = split_mix(split_mix(batch.seed) + batch.first_run + batch.ended_runs)
        branch(sim)  # a run is itself a branch, so undoing it resets the model
        start_run(sim)
        while sim.depth:
            if batch.work > batch.work_limit:
                return
            batch.work += 1
            if _step(sim):
                undo_branch(sim)
        batch.work += len(sim.model.leaves) + len(batch.scores) // SCORES_PER_EVENT
        _collect_scores(sim)
        batch.ended_runs += 1


def _step(sim: SimulationState) -> bool:
    """Go on to the next event, or to the end of a row of scores. Tell whether the path ends."""
    if _has_first_failure(sim):
        _score_first_failure(sim)
        return True
    if not sim.pending:  # a path that was set aside in mid-event has one already
        node = _advance_to_next_event(sim)
        if not node:
            return _end_row(sim)
        _choose_event(sim, node)
    return _carry_out(sim, sim.pending) if sim.pending else False


def _advance_to_next_event(sim: SimulationState) -> nodes.Node | None:
    """Move the time on to the next event and return its node, unless the row ends first.

    At one instant, repairs end first, then come the calendar's events, and failures are last.
    """
    model = sim.model
    time, index = model.calendar.keys[FIRST], model.calendar.indexes[FIRST]
    for trade in reversed(model.trades):
        if trade.repairs.length:
            repair_end = next_repair_end(trade)
            if repair_end <= time * SAME_INSTANT and repair_end < math.inf:
                time, index = repair_end, trade.repairs.indexes[FIRST]
    failure_time = model.ageing.keys[FIRST] + sim.suspended_time
    if failure_time * SAME_INSTANT < time and not _is_suspended(sim):
        time, index = failure_time, model.ageing.indexes[FIRST]
    time = max(time, sim.now)
    _pass_time(sim, min(time, sim.row_time))
    return None if time > sim.row_time * SAME_INSTANT or time == math.inf else model.nodes[index]


def _is_suspended(sim: SimulationState) -> bool:
    return sim.model.suspends_when_down and sim.down > 0


def _pass_time(sim: SimulationState, until: float) -> None:
    if sim.model.scoring.mode == Mode.TOTALS:
        if sim.down or sim.reward_rate or len(sim.model.scoring.levels):
            scores.score_state(sim, sim.weight * (until - sim.now))
        else:
            scores.score(sim, Channel.UP, sim.weight * (until - sim.now))
    if _is_suspended(sim):
        sim.suspended_time += until - sim.now
    sim.now = until


def _choose_event(sim: SimulationState, due: nodes.Node) -> None:
    """Make a node's event the pending one. A forcing clock may start a branch with a failure."""
    node = splitting.force_failure(sim, due) if isinstance(due, nodes.ForcingClock) else due
    if isinstance(due, nodes.ChainNode):
        _pick_transition(sim, due)
    sim.pending = node
    if node and sim.batch.splitting_intensity:
        is_working = isinstance(node, nodes.LeafNode) and node.status == Status.WORKING
        if is_working or isinstance(node, nodes.CommonCauseNode):
            splitting.weigh_failure(sim, node, node is not due)
            splitting.watch_demands(sim, node)
        elif isinstance(node, nodes.DelayTimer):
            splitting.watch_demands(sim, node)


def _pick_transition(sim: SimulationState, chain: nodes.ChainNode) -> None:
    if isinstance(chain, nodes.ClockedChainNode) and chain.firing != nodes.BY_RATE:
        sim.pending_entry = nodes.BY_CLOCK
    else:
        sim.pending_entry = pick_entry(chain.epoch.rates, chain.state, draw_uniform(sim, chain))


def _carry_out(sim: SimulationState, node: nodes.Node) -> bool:
    """Fire the pending event and score what it does. Tell whether the path ends."""
    sim.batch.events += 1
    failed_before, sim.pending = sim.failed, None
    fire(sim, node)
    if splitting.weigh_demands(sim, node):
        return True
    scores.read_system(sim)
    if sim.model.scoring.reward == Reward.COST:
        scores.score(sim, Channel.REWARD, sim.weight * sim.cost_due)
    sim.cost_due = 0.0
    is_counted = sim.now > 0  # what fails at time zero has failed from the start
    if isinstance(node, nodes.ClockedChainNode) and sim.model.scoring.mode == Mode.TOTALS:
        is_counted = True  # but every passage of an edge counts
        scores.score_passage(sim, node, sim.weight)
    if sim.failed > failed_before:
        sim.has_ever_failed = True
        if sim.model.scoring.mode == Mode.TOTALS and is_counted:
            scores.score_system_failure(sim, sim.weight * (sim.failed - failed_before))
    scores.log_changes(sim)
    # The next step scores a first failure, with the weight that it has now.
    return sim.episode_count > 0 and not _has_first_failure(sim) and splitting.close_episodes(sim)


def _has_first_failure(sim: SimulationState) -> bool:
    return sim.failed > 0 and sim.model.scoring.mode >= Mode.FIRST_FAILURES


def _score_first_failure(sim: SimulationState) -> None:
    scoring = sim.model.scoring
    if scoring.mode == Mode.FIRST_FAILURES:
        scaled_time = sim.now / scoring.time_scale
        scores.score(sim, Channel.DOWN, sim.weight)
        scores.score(sim, Channel.FAILURE_TIME, sim.weight * sim.now)
        scores.score(sim, Channel.SQUARED_FAILURE_TIME, sim.weight * (scaled_time * scaled_time))
    else:  # a hazard needs the probability of having failed by each time
        while sim.row < len(scoring.times):
            scores.score(sim, Channel.EVER_DOWN, sim.weight)
            sim.row += 1


def _end_row(sim: SimulationState) -> bool:
    """Score at one of the times, and tell whether it was the last."""
    model, scoring = sim.model, sim.model.scoring
    if scoring.mode == Mode.AT_TIMES or scoring.mode == Mode.DENSITIES:
        scores.score_state(sim, sim.weight)
        for index in range(model.frequency_probes):
            if model.frequency_probes < len(model.sources):  # then they are a random sample
                index = int(draw_uniform(sim, model.root_clock) * len(model.sources))
            source = model.sources[index]
            if isinstance(source, nodes.ClockedChainNode):
                _probe_clocked_chain(sim, source)
            else:
                _probe_frequency(sim, source)
    elif scoring.mode == Mode.FIRST_FAILURES:
        scores.score(sim, Channel.UP, sim.weight)
    sim.row += 1
    if sim.row == len(scoring.times):
        return True
    sim.row_time = scoring.times[sim.row] + sim.shift
    return False


def _probe_frequency(sim: SimulationState, node: nodes.Node) -> None:
    """Score a source's part in the frequency of system failures, by firing it now in a branch."""
    rate, down_before = _event_rate(sim, node), sim.down
    if not rate > 0:
        return
    sim.batch.work += 1
    branch(sim)
    if isinstance(node, nodes.ChainNode):
        _pick_transition(sim, node)
    fire(sim, node)
    scores.read_system(sim)
    rise = sim.down - down_before
    undo_branch(sim)
    if rise > 0:
        frequency = sim.weight * rate * rise * len(sim.model.sources) / sim.model.frequency_probes
        scores.score(sim, Channel.FAILURES, frequency)


def _probe_clocked_chain(sim: SimulationState, chain: nodes.ClockedChainNode) -> None:
    """Score the frequencies of a chain with clocks: that of its rates, and that of each timer."""
    _probe_transition(sim, chain, nodes.BY_RATE, chain.exit_rate)
    for row in range(chain.first_rows[chain.state], chain.first_rows[chain.state + 1]):
        _probe_transition(sim, chain, row, timers.firing_rate(sim, chain.timers[row]))


def _probe_transition(
    sim: SimulationState, chain: nodes.ClockedChainNode, row: int, rate: float
) -> None:
    """Take a transition now in a branch, and those that follow at once, and score their rate."""
    if not rate > 0:
        return
    branch(sim)
    save(sim, chain)
    timers.note_other_event(sim, chain)
    chain.firing, goes_on = row, True
    if row != nodes.BY_RATE:
        timers.set_timer(sim, chain, chain.timers[row], 0.0)
    while goes_on:
        sim.batch.work += 1
        down_before = sim.down
        _pick_transition(sim, chain)
        fire(sim, chain)
        scores.read_system(sim)
        scores.score_passage(sim, chain, sim.weight * rate)
        if sim.down > down_before:
            scores.score(sim, Channel.FAILURES, sim.weight * rate)
        is_at_once = chain.firing != nodes.BY_RATE and chain.timers[chain.firing].length == 0
        goes_on = is_at_once and not _has_first_failure(sim)
    undo_branch(sim)


def _event_rate(sim: SimulationState, node: nodes.Node) -> float:
    """Return the hazard of a source's next event at this instant."""
    if isinstance(node, nodes.ChainNode):
        is_ageing = node.ageing_due < math.inf and not _is_suspended(sim)
        return node.exit_rate if is_ageing or node.calendar_due < math.inf else 0.0
    if isinstance(node, nodes.UnitNode) and node.status == Status.UNDER_REPAIR:
        return repair_rate(sim, node)
    return 0.0 if _is_suspended(sim) else failure_rate(sim, node)


def _collect_scores(sim: SimulationState) -> None:
    """Add a run's scores to the batch's sums, and clear them."""
    batch, scoring, channels = sim.batch, sim.model.scoring, sim.model.channels
    values = batch.scores
    has_totals = scoring.mode == Mode.TOTALS or scoring.mode == Mode.FIRST_FAILURES
    if has_totals and scoring.first_cumulative_row:
        # The share that survives to each time is not a total.
        totals = Channel.UP if scoring.mode == Mode.FIRST_FAILURES else channels
        for row in range(scoring.first_cumulative_row, len(scoring.times)):
            for cell in range(row * channels, row * channels + totals):
                values[cell] += values[cell - channels]
    for cell in range(len(values)):
        value, largest = values[cell], batch.largest[cell]
        if not value:
            continue
        if scoring.keeps_runs:
            batch.scores_by_run[batch.ended_runs * len(values) + cell] = value
        batch.sums[cell] += value
        if abs(value) > largest:  # a plain square would overflow or underflow
            ratio = largest / value
            batch.squares[cell] = 1 + batch.squares[cell] * (ratio * ratio)
            batch.largest[cell] = abs(value)
        else:
            ratio = divide(value, largest)
            batch.squares[cell] += ratio * ratio
        values[cell] = 0.0
