"""Rewards on a system's chain that measure each unit's failures, outages and costs."""

import numpy as np

from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import SolverError
from markovsd.markov.chain import Chain
from markovsd.rbd.statespace import maintenance, rules
from markovsd.rbd.statespace.automata import Mode
from markovsd.rbd.statespace.conversion import Converted
from markovsd.solvers.transient.piecewise import RewardStructure

TERMS = 5  # for each unit: failures, outage, system failures set off, outage while down, while up


def fails_by_rates(converted: Converted) -> bool:
    """Return whether no clock fails a unit or the system, so that the rewards below hold."""
    if not isinstance(converted.model, Chain):
        return True
    core = converted.model.core
    falls = any(core.down[edge.target] and not core.down[edge.source] for edge in core.timed)
    ages = any(clock.is_ageing for clock in converted.clocks)
    return not (falls or ages or (core.timed and converted.explorer.encoding.starters))


def unit_rewards(converted: Converted) -> Floats:
    """Return state x (unit and term), for a chain that was neither lumped nor made absorbing."""
    _, explorer, states, space, _ = converted
    encoding, codes = explorer.encoding, states.packing.unpack(states.keys)
    working, activity = encoding.working(codes), rules.activity(encoding, codes)
    failures = _failures(converted, codes, activity)
    transitions, moves = space.arcs, len(encoding.moves.target)
    falls = ~space.down[transitions.sources] & space.down[transitions.targets]
    sources, index = transitions.sources[falls], transitions.rate_index[falls]
    rates, origins = np.array(explorer.rates)[index], np.array(explorer.origins, dtype=int)[index]
    firsts = encoding.moves.first[len(Mode) * encoding.offsets[:, 0]]
    triggered, by_leaf = np.zeros_like(failures), origins < moves
    movers = np.searchsorted(firsts, origins[by_leaf], side="right") - 1
    np.add.at(triggered, (movers, sources[by_leaf]), rates[by_leaf])
    for number, event in enumerate(encoding.common_causes, moves):  # shared among its units
        struck = working[event.rows] & activity.live
        fatal = np.bincount(sources[origins == number], rates[origins == number], len(space.down))
        triggered[event.rows] += fatal * struck / np.maximum(struck.sum(axis=0), 1)

    short = ~working
    if encoding.system.demand is not None:  # which a subsystem can miss by being degraded
        short = short | (encoding.capacities[encoding.entries(codes)] < encoding.full_capacities)
    terms = np.array([failures, ~working, triggered, short & space.down, short & ~space.down])
    rows = [encoding.row[name] for name in encoding.system.block.leaves]
    return np.asarray(terms[:, rows].T.reshape(len(space.down), -1))


def _failures(converted: Converted, codes: Integers, activity: rules.Activity) -> Floats:
    """Return leaf x state: the frequency of each unit's failures, and of each timer's expiry."""
    _, explorer, states, space, _ = converted
    if any(isinstance(rate, str) for rate in explorer.rates):
        raise SolverError("what each unit does needs rates that do not change with time")
    encoding, working = explorer.encoding, explorer.encoding.working(codes)
    failing = [
        automaton.failing.get((code, mode), 0.0)
        for automaton in encoding.automata
        for code in range(len(automaton.codes))
        for mode in Mode
    ]
    failures: Floats = np.array(failing)[len(Mode) * encoding.entries(codes) + activity.modes]
    failures *= activity.going * (1.0 if activity.speeds is None else activity.speeds)
    for event in encoding.common_causes:
        failures[event.rows] += float(event.rate) * (working[event.rows] & activity.live)
    for row in encoding.starters:
        counts = np.array([rows.count(row) for rows in explorer.failed_starts])
        rates = counts[explorer.marks] * np.array(explorer.rates)
        for events in space.arcs, space.loops:
            failures[row] += np.bincount(events.sources, rates[events.rate_index], states.size)
    return failures


def cost_rewards(converted: Converted) -> list[RewardStructure]:
    """Return what the failures and the overhauls cost, in each segment of a chain's process."""
    _, explorer, states, _, dates = converted
    encoding, codes = explorer.encoding, states.packing.unpack(states.keys)
    prices, overhauls = np.zeros((2, len(encoding.leaves)))
    for row, leaf in enumerate(encoding.leaves):
        for unit in leaf.own_units:
            prices[row] = unit.repair_cost
            overhauls[row] = unit.overhaul.cost if unit.overhaul else 0
    for row, timer in encoding.timers.ages.items():
        overhauls[timer] = overhauls[row]
    timed = np.isin(np.arange(len(prices)), list(encoding.timers.ages.values()))
    failures = _failures(converted, codes, rules.activity(encoding, codes))
    running = (np.where(timed, overhauls, prices) @ failures)[:, None]
    start_costs = np.array([prices[list(rows)].sum() for rows in explorer.failed_starts])
    by_mark = start_costs * explorer.probabilities
    structures = []
    for due, step in dates:
        at_move = overhauls @ maintenance.overhauls_begun(encoding, codes, due)
        at_move += np.bincount(step.sources, by_mark[step.rate_index], states.size)
        structures.append(RewardStructure(running, at_move[:, None]))
    return structures or [RewardStructure(running)]
