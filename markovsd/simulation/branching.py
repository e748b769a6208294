"""Find rare failures, by branching a run wherever a further failure would matter.

While a redundant group is damaged, its stream spawns branches in which one more of its units fails
at once. If a unit fails at the rate h and is made to at the rate g, then such a failure is
(h + g) / h times too common. So it opens an *episode*, in which the path counts for h / (h + g),
whether the failure was made or came by itself. The episode closes when the unit is back and the
group's damage is down again. A branch ends there, and any other path gets its weight back.

Switches and starts that seldom fail are treated alike: an event that asks them may spawn a branch
in which each fails half the time, and any path in which one has failed opens an episode.

This is unbiased for any lives, and no weight exceeds 1. It joins the splitting of
Villen-Altamirano and Villen-Altamirano (1991), "RESTART", ITC 13, to the forced failures of
Heidelberger, Shahabuddin and Nicola (1994), "Bounded relative error in estimating transient
measures of highly dependable non-Markovian systems", ACM TOMACS 4.
"""

import math

import numpy as np

from markovsd.simulation.chains import STATES, worse_move
from markovsd.simulation.clocks import failure_rate
from markovsd.simulation.compiler import inlined, step
from markovsd.simulation.laws import last_below
from markovsd.simulation.records import CALENDAR, CHAIN, MOST_EPISODES, OWN_CREWS, STREAM, World
from markovsd.simulation.store import Record, branch, edit, set_key, uniform

TRUSTY = 0.2  # the chance of failing, below which that of a switch or a start is looked for
ODDS = 0.6  # of a branch that looks for it


@step
def set_damage(w: World, leaf: Record, damage: int, recovery: float) -> None:
    """Record a leaf's damage, and how soon it may pass, in each set that the leaf belongs to."""
    run = w.runs[0]
    urgency = recovery if damage else 0.0
    added, quicker = damage - leaf.damage, urgency - leaf.urgency
    leaf.damage, leaf.urgency = damage, urgency
    for place in range(leaf.sets_at, leaf.sets_at + leaf.sets):
        own = edit(w, w.ints[place])
        own.damage += added
        own.urgency = max(own.urgency + quicker, 0.0) if own.damage else 0.0
        if own.kind == STREAM:
            # About `boost` branches start before the next of the damaged units is back.
            trade = w.nodes[max(leaf.trade, 0)]  # only a trade has a policy
            crews = min(1.0, trade.crews / max(own.damage, 1)) if trade.policy != OWN_CREWS else 1.0
            own.rate = run.boost * own.spread * own.urgency * crews
            wind_stream(w, own)


@step
def wind_stream(w: World, stream: Record) -> None:
    """Draw when a stream next spawns. It is idle until a time is near at which that could count."""
    run = w.runs[0]
    stream.alarm = np.inf
    if stream.rate > 0:
        start = max(run.now, run.begin, w.reals[run.times_at + run.slot] - run.window)
        stream.alarm = start - math.log(uniform(w, stream)) / stream.rate
    set_key(w, CALENDAR, stream.index, stream.alarm)


@step
def is_spawning(w: World, stream: Record) -> bool:
    """Tell whether a stream counts now. In an episode only those around its leaf do."""
    run = w.runs[0]
    near = run.now >= max(run.begin, w.reals[run.times_at + run.slot] - run.window)
    if not (near and stream.rate > 0 and run.down < 1 and run.episodes < MOST_EPISODES):
        return False
    if stream.index == run.root_stream:
        return bool(run.episodes == 0)
    if not w.nodes[stream.child].up:
        return False
    if run.episodes == 0:
        return True
    leaf = w.nodes[w.nodes[run.episodes_at + run.episodes - 1].leaf]
    for place in range(leaf.sets_at, leaf.sets_at + leaf.sets):
        if w.ints[place] == stream.index:
            return True
    return not leaf.blocks


@step
def spawn(w: World, index: int) -> int:
    """Let a stream ring. If a branch starts, return the node that is to fail in it, or else -1."""
    run, stream = w.runs[0], edit(w, index)
    wind_stream(w, stream)
    if not is_spawning(w, stream):
        return -1
    share = uniform(w, stream)
    if index == run.root_stream:  # its leaves and causes each have a rate of their own
        target = w.nodes[max(last_below(w.reals, stream.data_at, stream.k, share), 0)]
    else:
        target = w.nodes[w.ints[stream.data_at + int(share * stream.k)]]
    move = 0
    if target.kind == CHAIN:
        moves = worse_move(w.reals, target.epoch_at, target.state, -1)
        if not moves or target.life_due == np.inf:
            return -1
        move = worse_move(w.reals, target.epoch_at, target.state, int(uniform(w, stream) * moves))
    elif not failure_rate(w, target) > 0:
        return -1
    branch(w)
    run.move = move
    return int(target.index)


@step
def open_for_failure(w: World, node: Record, is_branch: bool) -> None:
    """Open an episode for a failure that is about to happen, if any stream could have made it."""
    run = w.runs[0]
    made, watched = 0.0, node.index
    if node.root_rate and is_spawning(w, w.nodes[run.root_stream]):
        made = run.boost * node.root_rate
    for place in range(node.sets_at + node.sets - 1, node.sets_at - 1, -1):  # the innermost last
        stream = w.nodes[w.ints[place]]
        if stream.kind == STREAM and is_spawning(w, stream):
            made, watched = made + stream.rate / stream.k, stream.index
    if not made:
        return
    if node.kind == CHAIN:
        damages = int(w.reals[node.epoch_at + STATES]) + 2
        if w.reals[damages + 3 * int(w.reals[run.move])] <= node.damage:
            return
        rate = w.reals[run.move + 1]
        made /= worse_move(w.reals, node.epoch_at, node.state, -1)
    else:
        rate = failure_rate(w, node)
    if rate > 0:  # a life that ends at a fixed age has no rate, and no stream can end it
        level = w.nodes[watched].damage + 1
        open_episode(w, node.index, watched, level, 1 / (1 + made / rate), is_branch)


@inlined
def goes_wrong(w: World, node: Record) -> bool:
    """Draw whether a switch refuses or a unit fails to start, and keep the odds of that draw."""
    run, chance = w.runs[0], node.refusal
    if not chance:
        return False
    if not (run.asked and chance < TRUSTY):
        return bool(uniform(w, node) < chance)
    wrong = uniform(w, node) < (0.5 if run.forced else chance)
    run.odds *= 0.5 / (chance if wrong else 1 - chance)
    run.refused |= wrong
    return bool(wrong)


@step
def open_episode(w: World, leaf: int, watched: int, level: int, factor: float, made: bool) -> None:
    """Scale the path's weight for as long as the damage of a node stays at a level or above."""
    run = w.runs[0]
    episode = edit(w, run.episodes_at + run.episodes)
    episode.leaf, episode.watched, episode.level = leaf, watched, level
    episode.factor, episode.branch = factor, made
    run.episodes += 1
    run.weight *= factor


@step
def close_episodes(w: World) -> bool:
    """Drop the episodes that are over, and tell whether the path ends with one of them."""
    run = w.runs[0]
    kept, run.weight = 0, run.base_weight
    for index in range(run.episodes_at, run.episodes_at + run.episodes):
        old = w.nodes[index]
        leaf = w.nodes[old.leaf]
        if w.nodes[old.watched].damage < old.level and (leaf.kind == CHAIN or not leaf.damage):
            if old.branch:
                return True
            continue
        if index != run.episodes_at + kept:
            new = edit(w, run.episodes_at + kept)
            new.leaf, new.watched, new.level = old.leaf, old.watched, old.level
            new.factor, new.branch = old.factor, old.branch
        kept += 1
        run.weight *= old.factor
    run.episodes = kept
    return False
