"""A record for each node of a model: each block, clock and shared resource.

A default is the value at the start of a run, or that of a model without the feature.
"""

import math
from collections.abc import Sequence
from dataclasses import field

from markovsd._common.arrays import Floats, Int64s
from markovsd.simulation.data.codes import Duty, Policy, Role, Stage, Status
from markovsd.simulation.data.distributions import Distribution
from markovsd.simulation.data.epochs import Epoch, SparseRows
from markovsd.simulation.data.heap import Heap
from markovsd.simulation.translator.runtime import UNSET, Record

# A proof test finds a failure if its coverage exceeds the failure's concealment, from 0 to 1.
DIAGNOSED, UNTESTABLE = -1.0, 2.0  # the concealments of those found at once, and by no test
MEMBERS_PER_WORD = 64  # of a bit set
BY_RATE, BY_CLOCK = -1, -1  # in place of a timer's row, and of a rate's entry


class Saved(Record):
    """A record that changes in a run, and so is saved in the undo log first."""

    saved_depth: int = 0  # of the latest path that has saved it


class Stream(Saved):
    """Anything that has random numbers of its own."""

    seed: int = 0
    draws: int = 0  # so far


class Node(Stream):
    """Anything that has events, or takes steps on the agenda."""

    index: int = 0  # among the nodes; of simultaneous events, the lower index goes first
    calendar_due: float = math.inf  # its next event, by the calendar
    ageing_due: float = math.inf  # its next event, by the clock that stops in a suspension
    stage: Stage = Stage.NONE  # of its step on the agenda
    order: int = 0  # of that step, within the stage
    source: "FailureSource" = UNSET  # for leaves, common causes and delay timers


# Blocks


class BlockNode(Node):
    """A leaf or a group."""

    up: bool = False
    apparently_up: bool = False  # as it would be if every unseen failure were none
    capacity: float = 0.0  # that it delivers now
    duty: Duty = Duty.RUNNING
    load_factor: float = 1.0  # by which load sharing changes the speed at which its units age
    holders: list["Slot"] = field(default_factory=list)  # its places in groups


class LeafNode(BlockNode):
    """A unit or a chain."""

    full_capacity: float
    status: Status = Status.WORKING


class UnitNode(LeafNode):
    """A unit, or the switch of a standby group.

    It fails when its cumulative hazard reaches `failure_hazard`. That carries a spare's wear from
    its dormant distribution to its running one.
    """

    running_lifetime: Distribution | None
    dormant_lifetime: Distribution | None
    repair_time: Distribution | None
    running_speed: float  # at which it ages
    dormant_speed: float
    initial_age: float
    can_hide_initial_failure: bool
    is_renewed_instantly: bool  # when a failure is found
    demand_failure_probability: float  # that it fails to start
    repair_cost: float
    trade: "Trade" = UNSET  # if it has a repair time
    store: "Store | None" = None
    overhaul: "OverhaulClock | None" = None

    lifetime: Distribution | None = None  # the one that its duty calls for
    failure_hazard: float = 0.0
    failure_age: float = 0.0  # at which `lifetime` reaches the `failure_hazard`
    age: float = 0.0  # at `aged_until`
    aged_until: float = 0.0  # by the ageing clock
    speed: float = 0.0  # at which it has aged since

    has_failed_initially: bool = False
    is_cold: bool = False  # whether it must start before it runs
    concealment: float = 0.0  # of its failure
    struck_instant: int = 0  # at which a common cause failed it
    has_request: bool = False  # whether it has yet to ask for its part or its crew
    next_in_store_queue: "UnitNode | None" = None
    repair_length: float = 0.0
    repair_left: float = 0.0  # when its repair last began or was interrupted
    repair_due: float = math.inf  # by its trade's clock
    queue_key: float = math.inf  # while it waits for a crew; the least is served first
    preemption_key: float = math.inf  # while it has a crew; the least is the first to lose it


class ChainNode(LeafNode):
    """A subsystem, or a whole chain or mission."""

    initial: SparseRows  # one row, with the probability of starting in each state
    epoch: Epoch
    state: int = 0
    exit_rate: float = 0.0  # from the state


class Timer(Stream):
    """One clock of a state diagram."""

    time: Distribution
    last_visit: int = 0  # of its chain, in which it ran; 0 if it has fired since
    started: float = 0.0
    length: float = 0.0  # that was drawn for it
    due: float = 0.0  # when it ends, which is this plus the remainder
    remainder: float = 0.0


class ClockedChainNode(ChainNode):
    """A chain with clocks. It has a *row* for each clock of each state, in the order of ties.

    Its timers are no nodes. The chain has one event, by the first of them or by a rate.
    """

    first_rows: Int64s  # by state, and then the number of rows
    timers: Sequence[Timer]  # by row
    outcomes: SparseRows  # by row: the probability of each target
    amounts: Floats  # by entry of the outcomes: the reward of a passage
    leaving_speeds: Floats  # by state: roughly the rate at which its clocks lead out of it

    visits: int = 1  # to states, so far
    instant: float = 0.0  # of its latest event, which is this plus the remainder
    remainder: float = 0.0
    firing: int = BY_RATE  # the row of its next transition
    fired: int = BY_RATE  # the row of its latest
    earned: float = 0.0  # by that


class Slot(Saved):
    """One member's place in a group, with what the group last counted of it."""

    group: "GroupNode"
    member: BlockNode
    role: Role = Role.IN_SERVICE
    up: bool = False
    apparently_up: bool = False
    capacity: float = 0.0
    load_factor: float = 1.0  # that this group gives to the member


class GroupNode(BlockNode):
    """A group that is up with `required` members, and adds their capacities."""

    required: int
    slots: Sequence[Slot] = ()
    up_count: int = 0
    apparently_up_count: int = 0
    delivering_count: int = 0  # of members with any capacity
    unlimited_count: int = 0  # of members with an infinite one
    finite_capacity: float = 0.0  # the sum over the others


class SeriesNode(GroupNode):
    """A group that delivers the least of its members' capacities."""


class PairNode(GroupNode):
    """A block that is up as its first member is, and delivers what its second does."""


class LoadSharingNode(GroupNode):
    """A group whose members age faster as they carry more."""

    loads: Sequence[float]  # by member, in proportion
    exponent: float


class Arc(Record):
    """A way from one junction of a network to another."""

    head: int
    slot: Slot | None  # of the member that must be up, if any


class NetworkNode(GroupNode):
    """A group that is up if its source, junction 0, is connected to its sink, junction 1."""

    arcs: Sequence[Sequence[Arc]] = ()  # by the junction that they leave
    reached: list[bool]  # by junction, during a search
    search_queue: list[int]  # of junctions


class RideThroughNode(GroupNode):
    """A block that stays up for a time after its one member goes down."""

    time: Distribution
    has_run_out: bool = False
    held_capacity: float = 0.0  # that the member had when it was last up
    is_planned: bool = False  # whether an overhaul took the member down
    trigger: Node = UNSET  # what took the member down


class CommonSpare(Record):
    """A unit that several standby groups may call on."""

    places: int  # how many of them it can serve at once
    claims: Sequence["StandbySlot"]  # the slots that hold it, group by group


class StandbySlot(Slot):
    """One member's place in a standby group."""

    group: "StandbyNode"
    position: int
    common_spares: list[CommonSpare] = field(default_factory=list)  # inside the member
    is_lost: bool = False  # it cannot serve, and is yet to be taken out
    is_back: bool = False  # it is out, and can serve again


class StandbyNode(GroupNode):
    """A standby group. Its four bit sets index its slots by position."""

    slots: Sequence[StandbySlot] = ()
    places: int  # for members in service
    spare_duty: Duty
    switches_back: bool
    switch: UnitNode | None
    demand_failure_probability: float  # that a changeover fails although the switch is up
    delay: Distribution | None  # of a changeover
    timers: Sequence["DelayTimer"] = ()  # one for each place, if there is a delay
    shares_spares: bool = False  # with another group
    in_service_bits: list[int]
    waiting_bits: list[int]
    lost_bits: list[int]
    back_bits: list[int]

    in_service_count: int
    lost_count: int = 0
    back_count: int = 0
    vacancies: int = 0  # the places for which a changeover is due now
    has_switched: bool = False  # whether the changeover for the first of those has succeeded
    called: StandbySlot | None = None  # the spare that is starting in that place
    running_delays: int = 0
    started_delays: int = 0  # in all
    waiting_order: int = 0  # among the groups that lack a common spare; 0 if it lacks none


# Clocks


class DelayTimer(Node):
    """The delay of one changeover."""

    group: StandbyNode
    serial: int = 0  # among its group's delays


class CommonCauseNode(Node):
    """A shock that fails several units at once."""

    rate: float
    units: Sequence[UnitNode]


class Dates(Saved):
    """Dates at equal intervals."""

    first: float
    interval: float
    scheduled: int = 0  # how many of them so far


class ProofTestClock(Node):
    """The proof tests of all the units that share dates and a coverage."""

    dates: Dates
    coverage: float
    units: Sequence[UnitNode]


class OverhaulClock(Node):
    """The preventive maintenance of one unit."""

    unit: UnitNode
    duration: Distribution | None
    cost: float


class CalendarOverhaulClock(OverhaulClock):
    """Overhauls on fixed dates."""

    dates: Dates


class AgeOverhaulClock(OverhaulClock):
    """Overhauls at an age, which counts only the time for which the unit runs."""

    interval: Distribution
    running_speed: float
    initial_age: float
    overhaul_age: float = 0.0
    age: float = 0.0  # at `aged_until`
    aged_until: float = 0.0  # by the ageing clock
    speed: float = 0.0  # at which it has aged since


class EpochClock(Node):
    """The end of a chain's epoch."""

    chain: ChainNode


# Resources


class Trade(Saved):
    """Crews, with their queue. Repairs run on the trade's clock, which slows if they share."""

    policy: Policy
    crews: int
    repairs: Heap  # by `repair_due`
    queue: Heap  # by `queue_key`
    preemptions: Heap  # by `preemption_key`
    failed_count: int = 0  # of units that are being repaired or wait
    served_count: int = 0  # of units that are being repaired
    clock: float = 0.0  # at the time `clock_set`
    clock_set: float = 0.0
    clock_speed: float = 1.0


class Store(Node):
    """A stock of spare parts, with the units that wait for one."""

    stock: int
    lead_time: Distribution
    free_order: "Order" = UNSET  # the first of those that are not on their way
    first_waiting: UnitNode | None = None
    last_waiting: UnitNode = UNSET


class Order(Node):
    """One part on its way to a store."""

    store: Store
    next_free: "Order" = UNSET


# Splitting: see kernel/splitting.py


class Damage(Saved):
    """How far some leaves are from working: the failed units, and the steps of the chains."""

    amount: int = 0
    recovery_rate: float = 0.0  # the sum over the damaged leaves
    clock: "GroupForcingClock | None" = None  # that it drives


class FailureSource(Record):
    """What stays fixed about the failures of a leaf, a common cause or a delayed changeover."""

    initial_failure_probability: float = 0.0
    is_tested: bool = False
    diagnostic_coverage: float = 0.0
    nominal_rate: float = 0.0  # roughly, of its failures
    recovery_rate: float = 0.0  # roughly, one over the length of its outage
    root_forcing_rate: float = 0.0  # at a splitting intensity of 1
    has_short_outages: bool = False  # against the length of a run
    damage: Damage = field(default_factory=Damage)
    # Of the groups around it, the innermost first, and then of the common causes that strike it.
    outer_damages: list[Damage] = field(default_factory=list)
    # What stays damaged if a start or a changeover fails after it; None unless that is rare.
    demand_damage: Damage | None = None


class ForcingClock(Node):
    """A Poisson process, at whose events a branch starts in which one more failure is forced."""

    targets: Sequence[Node]  # the leaves and the common causes
    rate: float = 0.0


class RootForcingClock(ForcingClock):
    """Forces first failures that are rare. It also draws what belongs to the run as a whole."""

    total_rate: float  # at a splitting intensity of 1
    earlier_shares: Floats  # by target: the share of the rate that goes to those before it


class GroupForcingClock(ForcingClock):
    """Forces further failures in a redundant block, or a chain, while that is damaged."""

    block: BlockNode
    damage: Damage = field(default_factory=Damage)
    tries: float  # that it takes to pick a target that can fail
