"""The state of a simulation as a whole, and the batch of runs that it works on."""

import math
from collections.abc import Sequence

from markovsd._common.arrays import Floats
from markovsd.simulation.data.codes import Outage
from markovsd.simulation.data.heap import Heap
from markovsd.simulation.data.nodes import (
    BlockNode,
    Damage,
    LeafNode,
    Node,
    RootForcingClock,
    Saved,
    StandbyNode,
    Trade,
)
from markovsd.simulation.data.scoring import Scoring
from markovsd.simulation.translator.runtime import UNSET, Record, RecordStack

MOST_EPISODES = 40  # open at once: far more failures than any path with a weight worth counting
PLAIN_DEPTH = 2  # of paths with no splitting: the run's own, and one that probes a frequency
MOST_DEPTH = PLAIN_DEPTH + MOST_EPISODES + 1  # with one for each episode, and one for demands
SAME_INSTANT = 1 + 1e-12  # times within this ratio differ only by rounding


class DemandLevels(Record):
    """The distribution of the demand."""

    levels: Floats  # which increase
    shares_from: Floats  # the probability of each level or a higher one, and then 0
    means_from: Floats  # the same sums, of the probabilities times the levels
    is_drawn: bool  # once for each run, because its past matters; otherwise it is averaged over


class SimulatedModel(Record):
    """What stays fixed: the lists of nodes, the rules of the system, and room to work in."""

    nodes: Sequence[Node]  # by index: the leaves, the common causes, and groups after their members
    leaves: Sequence[LeafNode]
    sources: Sequence[Node]  # the leaves and the common causes
    trades: Sequence[Trade]
    spare_sharing_groups: Sequence[StandbyNode]
    root: BlockNode
    root_clock: RootForcingClock
    demand: DemandLevels | None
    tracks_capacity: bool
    suspends_when_down: bool
    has_planned_outages: bool
    downtime_cost: float

    scoring: Scoring
    channels: int  # in each row of scores
    frequency_probes: int  # how many sources are tried at each time
    forcing_window: float  # before each time, within which a failure can still matter
    least_initial_probability: float  # to which splitting raises that of an initial failure

    episodes: Sequence["Episode"]
    calendar: Heap  # of the nodes, by `calendar_due`
    ageing: Heap  # of the nodes, by `ageing_due`
    agenda: list[Node]  # those with a step to take at this instant
    stack: list[BlockNode]  # for a walk up or down the diagram
    capacities_without_overhauls: list[float]  # by node index, while an outage is judged
    holds_overhaul: list[bool]  # likewise


class Episode(Saved):
    """A failure whose effect still lasts, and for which a path's weight is scaled."""

    node: Node = UNSET  # that failed
    damage: Damage = UNSET
    level: int = 0  # the episode lasts while the damage is at least this
    odds: float = 0.0  # that such a failure is a forced one; the weight is divided by 1 + odds
    was_forced: bool = False  # then the path ends with the episode


class Batch(Record):
    """Some runs to follow, and their results. The undo log restores none of this."""

    seed: int
    first_run: int
    runs: int
    work_limit: int
    splitting_intensity: float  # about how many branches start in each outage; 0 for plain runs
    undo_log: RecordStack

    scores: Floats  # of the present run, row by row
    sums: Floats  # of each score, over the runs
    largest: Floats  # its largest magnitude
    squares: Floats  # the sum of its squares, in units of the largest
    scores_by_run: Floats  # if the runs are kept
    log: Floats
    latest_rows: Floats  # of the log, for each leaf and then the system

    ended_runs: int = 0
    work: int = 0  # about one for each event
    events: int = 0
    branches: int = 0  # of the present run
    logged_rows: int = 0


class SimulationState(Record):
    """The path that is being followed. A branch saves this whole record."""

    model: SimulatedModel
    batch: Batch = UNSET
    depth: int = 0  # 1 on a run's own path, and more in its branches
    salt: int = 0  # which gives each run and each branch its own random numbers

    now: float = 0.0
    suspended_time: float = 0.0  # by which the ageing clock is behind
    instant: int = 0  # the number of events so far
    agenda_length: int = 0
    pending: Node | None = None  # whose event is next, once that is decided
    pending_entry: int = 0  # the transition of a pending chain
    trigger: Node = UNSET  # to which a system failure at this instant is put down

    demand_level: float = 0.0  # if it is drawn
    down: float = 0.0  # the probability, over the demand, that the system is down
    failed: float = 0.0  # the same, but 0 in a planned outage
    outage: Outage = Outage.NONE
    has_overhaul_begun: bool = False  # at this instant
    has_ever_failed: bool = False
    reward_rate: float = 0.0
    cost_due: float = 0.0  # of this instant's failures and overhauls

    row: int = 0  # of the scores
    row_time: float = math.inf  # at which that row ends
    warm_up: float = 0.0
    shift: float = 0.0  # by which this run puts off the warm-up and the times

    initial_weight: float = 1.0  # the likelihood ratio of the initial failures
    weight: float = 1.0  # that, scaled by each open episode
    episode_count: int = 0
    watches_demands: bool = False  # whether rare failures on demand open an episode in this event
    forces_demands: bool = False  # whether this is the branch in which they are made likely
    has_demand_failed: bool = False
    demand_odds: float = 0.0  # of this event's outcome in that branch, against any other path
