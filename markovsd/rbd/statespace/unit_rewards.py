"""What each unit does in each state of a system's chain, as rewards."""

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd.markov.phased import Phased
from markovsd.rbd.statespace import rules
from markovsd.rbd.statespace.automata import Mode
from markovsd.rbd.statespace.conversion import Converted

TERMS = 5  # for each unit: failures, outage, system failures set off, outage while down, while up


def unit_rewards(converted: Converted) -> Floats:
    """Return state x (unit and term), for a chain that was neither lumped nor made absorbing."""
    model, explorer, states = converted
    encoding, core = (
        explorer.encoding,
        (model.phases[0].chain if isinstance(model, Phased) else model).core,
    )
    if any(isinstance(rate, str) for rate in explorer.rates):
        raise SolverError("the units' contributions need rates that do not change with time")
    codes = states.packing.unpack(states.keys)
    working, activity = encoding.working(codes), rules.activity(encoding, codes)
    failing = [
        automaton.failing.get((code, mode), 0.0)
        for automaton in encoding.automata
        for code in range(len(automaton.codes))
        for mode in Mode
    ]
    failures = np.array(failing)[len(Mode) * encoding.entries(codes) + activity.modes]
    failures *= activity.going * (1.0 if activity.speeds is None else activity.speeds)

    transitions, moves = core.transitions, len(encoding.moves.target)
    falls = ~core.down[transitions.sources] & core.down[transitions.targets]
    sources, index = transitions.sources[falls], transitions.rate_index[falls]
    rates, origins = np.array(explorer.rates)[index], np.array(explorer.origins, dtype=int)[index]
    firsts = encoding.moves.first[len(Mode) * encoding.offsets[:, 0]]
    trips, own = np.zeros_like(failures), origins < moves
    movers = np.searchsorted(firsts, origins[own], side="right") - 1
    np.add.at(trips, (movers, sources[own]), rates[own])
    for number, event in enumerate(encoding.common_causes, moves):  # shared among its victims
        struck = working[event.victims] & activity.live
        failures[event.victims] += float(event.rate) * struck
        fatal = np.bincount(sources[origins == number], rates[origins == number], len(core.down))
        trips[event.victims] += fatal * struck / np.maximum(struck.sum(axis=0), 1)

    terms = np.array([failures, ~working, trips, ~working & core.down, ~working & ~core.down])
    rows = [encoding.row[name] for name in encoding.system.block.leaves]
    return np.asarray(terms[:, rows].T.reshape(len(core.down), -1))
