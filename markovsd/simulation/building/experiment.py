"""Put a model's records together with what is to be scored, ready to be run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.functions import check_capacities
from markovsd.simulation.building import forcing, resources
from markovsd.simulation.building.builder import ModelBuilder
from markovsd.simulation.building.groups import GroupBuilder
from markovsd.simulation.data import nodes, state
from markovsd.simulation.data.heap import empty_heap
from markovsd.simulation.data.scoring import CHANNELS, LEAF_CHANNELS, Mode, PassageChannel, Scoring
from markovsd.simulation.time_scales import Simulated
from markovsd.simulation.translator.image import Image, pack
from markovsd.simulation.translator.runtime import UNSET
from markovsd.solvers.regenerative.process import ClockedChain

MOST_PROBES = 16  # sources that are tried at each time, for a frequency or a density
COPIES_OF_SCORES = 8  # that the sums and their intervals take at once


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model and its scoring, which can be sent to another process."""

    image: Image  # of a `SimulationState` before any run
    scoring: Scoring
    shape: tuple[int, int]  # of the scores: the times and the channels
    leaf_names: list[str]
    size: int  # the number of nodes, slots and episodes
    # By source, as in `FailureSource`:
    nominal_rates: Floats
    recovery_rates: Floats
    root_forcing_rates: Floats
    repair_costs: Floats


def build_experiment(
    model: Simulated, scoring: Scoring, rewards: Sequence[Floats] = ()
) -> Experiment:
    """Build a system whose parameters are numbers, or a process with `rewards` by segment."""
    builder = ModelBuilder(scoring.times)
    system = model if isinstance(model, System) else None
    tracks_capacity = bool(system and (scoring.needs_capacity or system.demand is not None))
    if isinstance(model, System):
        if tracks_capacity:
            check_capacities(model.block)
        builder.add_sources(model)
        root = GroupBuilder(builder, tracks_capacity).add_diagram(model.block)
        resources.add_maintenance(builder)
        resources.add_stores(builder, model)
    elif isinstance(model, ClockedChain):
        (of_states,) = rewards or [np.zeros(model.size)]
        root = builder.add_clocked_chain(
            "chain", model, np.where(model.down, 0.0, np.inf), of_states, scoring.passage_rewards
        )
    else:
        capacities = [np.where(segment.down, 0.0, np.inf) for segment in model.segments]
        rewards = rewards or [np.zeros(model.size)] * len(model.segments)
        root = builder.add_chain("chain", model, capacities, rewards)
    leaves = [*builder.leaves]
    for leaf in leaves:
        if isinstance(leaf, nodes.ChainNode):
            builder.add(nodes.EpochClock(chain=leaf))
    sources = [*leaves, *builder.causes]
    forcing.add_group_clocks(builder)
    root_clock, forcing_window = forcing.add_root_clock(builder, sources, scoring)

    times, count = len(scoring.times), len(builder.nodes)
    channels = CHANNELS + len(scoring.levels) + LEAF_CHANNELS * len(leaves) * scoring.by_leaf
    channels += len(PassageChannel) * bool(len(scoring.passage_rewards))
    budget.require_memory(COPIES_OF_SCORES * times * channels, f"{times:,} times", "ask for fewer")
    groups = [node for node in builder.nodes if isinstance(node, nodes.GroupNode)]
    slots = sum(len(group.slots) for group in groups)
    records = state.SimulatedModel(
        nodes=builder.nodes,
        leaves=leaves,
        sources=sources,
        trades=resources.make_trades(builder, system) if system else (),
        spare_sharing_groups=[
            group
            for group in groups
            if isinstance(group, nodes.StandbyNode) and group.shares_spares
        ],
        root=root,
        root_clock=root_clock,
        demand=_demand_levels(system, scoring) if system else None,
        tracks_capacity=tracks_capacity,
        suspends_when_down=system.suspend_when_down if system else False,
        has_planned_outages=system.has_planned_outages if system else False,
        downtime_cost=system.downtime_cost if system else 0.0,
        scoring=scoring,
        channels=channels,
        frequency_probes=min(len(sources), MOST_PROBES) if scoring.frequencies else 0,
        forcing_window=forcing_window,
        least_initial_probability=forcing.least_initial_probability(sources),
        episodes=[state.Episode() for _ in range(state.MOST_EPISODES + 1)],
        calendar=empty_heap(count, count),
        ageing=empty_heap(count, count),
        agenda=[UNSET] * count,
        stack=[UNSET] * slots,
        capacities_without_overhauls=[0.0] * count,
        holds_overhaul=[False] * count,
    )
    return Experiment(
        pack(state.SimulationState(model=records)),
        scoring,
        (times, channels),
        [*builder.leaves.values()],
        count + slots + len(records.episodes),
        np.array([node.source.nominal_rate for node in sources]),
        np.array([node.source.recovery_rate for node in sources]),
        np.array([node.source.root_forcing_rate for node in sources]),
        np.array([n.repair_cost if isinstance(n, nodes.UnitNode) else 0.0 for n in sources]),
    )


def _demand_levels(system: System, scoring: Scoring) -> state.DemandLevels | None:
    if system.demand is None:
        return None
    levels, weights = system.demand.distinct_levels
    shares, means = (np.append(x[::-1].cumsum()[::-1], 0) for x in (weights, weights * levels))
    shares[0] = 1.0  # whatever the rounding
    has_memory = system.suspend_when_down or system.has_planned_outages
    drawn = len(levels) == 1 or has_memory or scoring.mode >= Mode.FIRST_FAILURES
    return state.DemandLevels(levels=levels, shares_from=shares, means_from=means, is_drawn=drawn)
