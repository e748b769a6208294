"""docs/rules.md, one state at a time, as plainly as it can be written.

It reads models through their public attributes, and shares no code with the package.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import networkx as nx
import numpy as np
from scipy import linalg

import markovsd as msd

RUNNING, MONITORED, UNMONITORED = range(3)
DIAGNOSED, UNTESTABLE = -1, 2  # or else the least coverage that finds a failure
APPARENTLY_UP = ("working", "hidden", "latent")
FOUND = ("found", 0)
IN_SERVICE = ("in line", "called")


@dataclass(frozen=True)
class State:
    parts: tuple  # for each part: its condition, and its phase or what can find its failure
    roles: tuple  # for each standby group: each member's role
    changeovers: tuple  # for each standby group: the places to fill, and if the switch agreed
    queue: tuple = ()  # the parts in repair, in the order in which they were found
    short: tuple = ()  # the competing groups that lack a member, the longest first
    delays: tuple = ()  # for each standby group: the phases of its timers, the oldest first
    rides: tuple = ()  # for each ride-through: "full", a phase or "empty"; its level; if planned
    ages: tuple = ()  # for each part: the phase of the age until its overhaul
    orders: tuple = ()  # for each store: the phases of the parts on their way
    awaiting: tuple = ()  # for each store: the parts that wait, the longest first
    cold: frozenset = frozenset()  # the parts that have to start when they next run
    outage: str = "up"  # or "planned" or "failed"
    begun: bool = False  # whether an overhaul has begun in this event
    cost: float = 0.0  # of this event
    falls: int = 0  # system failures at this instant that its outage does not show

    def with_item(self, name, place, item):
        return replace(self, **{name: changed(getattr(self, name), place, item)})

    def paying(self, amount):
        return replace(self, cost=self.cost + amount)

    def with_part(self, part, condition):
        return replace(self, parts=changed(self.parts, part, condition))

    def with_role(self, group, member, role):
        roles = changed(self.roles[group], member, role)
        return replace(self, roles=changed(self.roles, group, roles))

    def with_changeover(self, group, places, agreed):
        return replace(self, changeovers=changed(self.changeovers, group, (places, agreed)))


def changed(items, place, item):
    return (*items[:place], item, *items[place + 1 :])


def phases(distribution):
    """Return a time's probability of starting in each phase, and the rates among the phases."""
    if isinstance(distribution, msd.PhaseType):
        return np.array(distribution.initial), np.array(distribution.generator)
    if isinstance(distribution, msd.Gamma):
        count = int(distribution.shape)
        return np.eye(count)[0], (np.eye(count, k=1) - np.eye(count)) / distribution.scale
    rate = distribution.rate if isinstance(distribution, msd.Exponential) else distribution
    return np.ones(1), np.array([[-(rate or 0.0)]])


def as_time(given):
    """Return the distribution of an argument that is named as a time."""
    return given if isinstance(given, msd.Lifetime) else msd.Fixed(given)


def started(distribution, condition, age=0):
    if isinstance(distribution, msd.Fixed):  # its phase is the time that it has left
        return [(1.0, (condition, Fraction(distribution.time) - Fraction(age)))]
    start, rates = phases(distribution)
    if age:
        start = start @ linalg.expm(rates * age)
    return [(share / start.sum(), (condition, n)) for n, share in enumerate(start) if share > 0]


def phase_moves(distribution, phase, speed=1.0):
    """Return the rates into the other phases, and last the rate of ending, whose phase is None."""
    if isinstance(distribution, msd.Fixed):
        return [(0.0, None)]
    rates = speed * phases(distribution)[1][phase]
    return [(rate, n) for n, rate in enumerate(rates) if n != phase] + [(-rates.sum(), None)]


def timer(distribution, age=0):
    return [(share, phase) for share, (_, phase) in started(as_time(distribution), None, age)]


def ends_on_a_date(plan):
    return plan.every and not isinstance(plan.duration, msd.Lifetime)


def tests_of(part):
    test = getattr(part, "test", None)
    return [] if test is None else list(test) if isinstance(test, tuple) else [test]


def failed_at_start(part):
    return 0.0 if part.reliability is None else 1 - part.reliability


def detection(unit):
    if unit.test is None:
        return [(1.0, DIAGNOSED)]
    at_once = max(test.diagnostic_coverage for test in tests_of(unit))
    levels = sorted({test.coverage for test in tests_of(unit)})
    shares = (1 - at_once) * np.diff([0, *levels, 1])
    return [(at_once, DIAGNOSED), *zip(shares, [*levels, UNTESTABLE], strict=True)]


def after_detection(unit):
    """Return the outcomes of a detected failure, once it has any part that it needs."""
    if unit.repair:
        return started(unit.repair, "repair")
    if unit.test and unit.repair is None:
        return started(unit.failure, "working")
    return [(1.0, ("failed", 0))]


def failed(unit, duty, finder):
    if unit.test is None:
        return ("latent", UNTESTABLE) if duty == UNMONITORED else FOUND
    return FOUND if finder == DIAGNOSED else ("hidden" if duty == RUNNING else "latent", finder)


def chain_capacity(chain, number):
    state = chain.states[number]
    if "capacity" in chain.rewards:
        return chain.rewards["capacity"].get(state, 0.0)
    return 0.0 if state in chain.down else math.inf


def chain_condition(chain, number):
    return "working" if chain_capacity(chain, number) else "failed", number


def drawn(branches, part, outcomes):
    return [
        (probability * share, state.with_part(part, condition))
        for probability, state in branches
        for share, condition in outcomes
    ]


def then(branches, outcomes):
    """Follow each branch by the outcomes that a function gives for its state."""
    return [
        (probability * share, after)
        for probability, state in branches
        for share, after in outcomes(state)
    ]


def needed(group):
    return getattr(group, "needed", None) or group.k


class Rules:
    """What can happen in a system with numbers for its rates, and at most one demand level."""

    phase_moves = staticmethod(phase_moves)

    def __init__(self, system):
        self.system = system
        self.parts, self.groups, self.rides = [], [], []  # in listed order
        self.number = {}  # of a part by its name, or of a group by its id
        self.switches = {}
        self.serves = {}  # for each unit, the groups and members that it is in
        self.graphs = {}
        self.list_parts(system.block)
        self.list_places(system.block, None)
        self.stores = [[self.number[name] for name in item.units] for item in system.spare_parts]
        self.plans = [getattr(part, "overhaul", None) for part in self.parts]
        self.competing = set()
        for part, places in self.serves.items():
            groups = {group for group, _ in places}
            if len(groups) > (self.parts[part].places or math.inf):
                self.competing |= groups

    def list_parts(self, block):
        if isinstance(block, msd.Unit | msd.Subsystem):
            if block.name not in self.number:
                self.number[block.name] = len(self.parts)
                self.parts.append(block)
            return
        for member in block.blocks:
            self.list_parts(member)
        if isinstance(block, msd.RideThrough):
            self.rides += [block] * (block not in self.rides)
            self.number[id(block)] = self.rides.index(block)
        if isinstance(block, msd.Network):
            self.graphs[id(block)] = block.graph
        if isinstance(block, msd.Standby):
            if block not in self.groups:
                self.groups.append(block)
                if block.switch and block.switch.failure is not None:
                    self.switches[len(self.groups) - 1] = len(self.parts)
                    failure, repair = block.switch.failure, block.switch.repair
                    self.parts.append(msd.Unit("switch", failure=failure, repair=repair))
            self.number[id(block)] = self.groups.index(block)

    def list_places(self, block, place):
        if isinstance(block, msd.Unit | msd.Subsystem):
            if place:
                self.serves.setdefault(self.number[block.name], set()).add(place)
            return
        for position, member in enumerate(block.blocks):
            if isinstance(block, msd.Standby):
                place = self.number[id(block)], position
            self.list_places(member, place)

    # What a state means.

    def counted(self, block, state):
        """Return the members of a group that count: in a standby group, those in line."""
        if not isinstance(block, msd.Standby):
            return block.blocks
        roles = state.roles[self.number[id(block)]]
        return [m for m, role in zip(block.blocks, roles, strict=True) if role == "in line"]

    def works(self, block, state, good=("working",)):
        if isinstance(block, msd.Unit | msd.Subsystem):
            return state.parts[self.number[block.name]][0] in good
        if isinstance(block, msd.Network):
            return self.flow(block, lambda member: float(self.works(member, state, good))) > 0
        if isinstance(block, msd.RideThrough):
            left = state.rides[self.number[id(block)]][0] != "empty"
            return left or self.works(block.block, state, good)
        return sum(self.works(m, state, good) for m in self.counted(block, state)) >= needed(block)

    def flow(self, network, amount):
        """Return the maximum flow, with each node split into its way in and its way out."""
        graph, pipes = self.graphs[id(network)], nx.DiGraph()

        def add(start, end, data):
            more = amount(data["block"]) if "block" in data else math.inf
            so_far = pipes.get_edge_data(start, end, {"capacity": 0})["capacity"]
            pipes.add_edge(start, end, capacity=so_far + more)

        for node, data in graph.nodes(data=True):
            add((node, "in"), (node, "out"), data)
        for start, end, data in graph.edges(data=True):
            add((start, "out"), (end, "in"), data)
            if not graph.is_directed():
                add((end, "out"), (start, "in"), data)
        try:
            return nx.maximum_flow_value(pipes, (network.source, "in"), (network.sink, "out"))
        except nx.NetworkXUnbounded:
            return math.inf

    def delivers(self, block, state):
        if isinstance(block, msd.Subsystem):
            return chain_capacity(block.chain, state.parts[self.number[block.name]][1])
        if isinstance(block, msd.Unit):
            most = math.inf if block.capacity is None else block.capacity
            return most if self.works(block, state) else 0.0
        if isinstance(block, msd.Network):
            return self.flow(block, lambda member: self.delivers(member, state))
        if isinstance(block, msd.RideThrough):
            timing, held, _ = state.rides[self.number[id(block)]]
            return max(
                self.delivers(block.block, state), 0.0 if timing in ("full", "empty") else held
            )
        amounts = [self.delivers(member, state) for member in self.counted(block, state)]
        if isinstance(block, msd.Series):
            return min(amounts)
        return sum(amounts) if sum(amount > 0 for amount in amounts) >= needed(block) else 0.0

    def is_up(self, state):
        if self.system.demand is None:
            return self.works(self.system.block, state)
        (level,) = self.system.demand.levels
        return self.delivers(self.system.block, state) >= level

    def duties(self, state):
        """Return each part's most active duty, and the fastest speed of its running places."""
        duties, speeds = [UNMONITORED] * len(self.parts), [0.0] * len(self.parts)

        def give(part, duty, speed):
            duties[part] = min(duties[part], duty)
            if duty == RUNNING:
                speeds[part] = max(speeds[part], speed)

        def visit(block, duty, speed):
            if isinstance(block, msd.Unit | msd.Subsystem):
                give(self.number[block.name], duty, speed)
            elif isinstance(block, msd.Standby):
                group = self.number[id(block)]
                if group in self.switches:
                    give(self.switches[group], duty, 1.0)
                waiting = max(duty, MONITORED if block.monitored else UNMONITORED)
                for member, role in zip(block.blocks, state.roles[group], strict=True):
                    visit(member, duty if role in IN_SERVICE else waiting, speed)
            elif isinstance(block, msd.LoadSharing):
                loads = zip(block.blocks, block.loads or [1] * len(block.blocks), strict=True)
                carried = [load * self.works(member, state) for member, load in loads]
                for member, load in zip(block.blocks, carried, strict=True):
                    share = load / sum(carried) if load else 0.0
                    visit(member, duty, speed * share**block.exponent)
            else:
                for member in block.blocks:
                    visit(member, duty, speed)

        visit(self.system.block, RUNNING, 1.0)
        return duties, speeds

    def effort(self, part, state):
        crews, trade = self.system.crews, self.parts[part].crew
        if isinstance(crews, dict):
            crews = crews.get(trade)
        if crews is None:
            return 1.0
        queue = [other for other in state.queue if self.parts[other].crew == trade]
        if self.system.policy == "shared":
            return min(1.0, crews / len(queue))
        return float(part in queue[:crews])

    def strength(self, cause):
        """Return a cause's rate, and its probability of having struck at the start."""
        units = [self.parts[self.number[name]] for name in cause.units]
        rate = min((unit.failure or 0) * unit.duty_cycle for unit in units)
        return cause.beta * rate, cause.beta * min(map(failed_at_start, units))

    def taken(self, unit):
        """Return the common causes' part of a unit's rate, and of its failures at time zero."""
        causes = [cause for cause in self.system.common_causes if unit.name in cause.units]
        return np.sum([(0, 0), *map(self.strength, causes)], axis=0)

    # Events.

    def start(self):
        roles = tuple(
            tuple("in line" if n < group.k else "waiting" for n in range(len(group.blocks)))
            for group in self.groups
        )
        blank = State(
            (("working", 0),) * len(self.parts),
            roles,
            ((0, False),) * len(roles),
            delays=((),) * len(roles),
            rides=(("full", 0.0, False),) * len(self.rides),
            ages=(None,) * len(self.parts),
            orders=((),) * len(self.stores),
            awaiting=((),) * len(self.stores),
        )
        for number, part in enumerate(self.parts):  # what a ride-through holds is what is best
            if isinstance(part, msd.Subsystem):
                best = max(range(len(part.chain.states)), key=partial(chain_capacity, part.chain))
                blank = blank.with_part(number, ("working", best))
        branches, duties = [(1.0, self.tangible(blank))], self.duties(blank)[0]
        for number, part in enumerate(self.parts):
            if isinstance(part, msd.Subsystem):
                probabilities = enumerate(part.chain.initial)
                outcomes = [
                    (probability, chain_condition(part.chain, n))
                    for n, probability in probabilities
                ]
                branches = drawn(branches, number, outcomes)
                continue
            failing = failed_at_start(part) - self.taken(part)[1]
            working = started(part.failure, "working", part.age)
            outcomes = [((1 - failing) * share, item) for share, item in working]
            outcomes += [
                (failing * share, item) for share, item in self.initially_failed(number, duties)
            ]
            branches = then(drawn(branches, number, outcomes), partial(self.aged, number, part.age))
        for cause in self.system.common_causes:
            probability, struck = self.strength(cause)[1], branches
            for member in map(self.number.get, cause.units):
                struck = drawn(struck, member, self.initially_failed(member, duties))
            branches = [((1 - probability) * share, state) for share, state in branches]
            branches += [(probability * share, state) for share, state in struck if probability]
        return self.settled(branches)

    def initially_failed(self, part, duties):
        unit = self.parts[part]
        if unit.failure is None:
            return [(1.0, FOUND)]
        return [(share, failed(unit, duties[part], finder)) for share, finder in detection(unit)]

    def aged(self, part, age, state):
        """Start the age until a part's overhaul."""
        if not (self.plans[part] and self.plans[part].age):
            return [(1.0, state)]
        return [
            (share, state.with_item("ages", part, n))
            for share, n in timer(self.plans[part].age, age)
        ]

    def moves(self, state):
        """Return the rates at which a state leads to others."""
        state, (duties, speeds) = replace(state, falls=0), self.duties(state)
        live = self.is_up(state) or not self.system.suspend_when_down
        branches = []
        for number, part in enumerate(self.parts):
            if state.parts[number][0] == "working" and not live:
                continue
            if isinstance(part, msd.Subsystem):
                outcomes = self.chain_moves(part.chain, state.parts[number], duties[number])
                branches += drawn([(1.0, state)], number, outcomes)
            else:
                branches += self.unit_moves(number, state, duties[number], speeds[number])
        for number, phase in enumerate(state.ages):
            if phase is not None and live and duties[number] == RUNNING:
                branches += self.age_moves(number, state)
        branches += [*self.delay_moves(state), *self.ride_moves(state), *self.order_moves(state)]
        if live:
            for cause in self.system.common_causes:
                branches += self.struck(cause, state, duties)
        return self.settled(branches)

    def chain_moves(self, chain, condition, duty):
        if condition[0] == "working" and duty != RUNNING:
            return []
        rates = chain.generator.toarray()[condition[1]]
        return [(rate, chain_condition(chain, n)) for n, rate in enumerate(rates) if rate > 0]

    def unit_moves(self, number, state, duty, speed):
        unit, (condition, phase) = self.parts[number], state.parts[number]
        endings = drawn([(1.0, state)], number, started(unit.failure, "working"))
        if condition == "repair":
            distribution, speed = unit.repair, self.effort(number, state)
        elif condition == "overhaul" and not ends_on_a_date(unit.overhaul):
            distribution, speed = as_time(unit.overhaul.duration), 1.0
        elif condition == "working":
            distribution = unit.failure if duty == RUNNING else unit.dormant
            common = self.taken(unit)[0] and self.taken(unit)[0] / unit.failure
            speed = speed * max(unit.duty_cycle - common, 0) if duty == RUNNING else 1.0
            outcomes = [(share, failed(unit, duty, finder)) for share, finder in detection(unit)]
            endings = drawn([(1.0, state.paying(unit.repair_cost))], number, outcomes)
        else:
            return []
        if not distribution:
            return []
        *onward, (ending, _) = self.phase_moves(distribution, phase, speed)
        moved = [(rate, state.with_part(number, (condition, n))) for rate, n in onward]
        return moved + [(ending * share, after) for share, after in endings]

    def age_moves(self, part, state):
        if state.parts[part][0] not in APPARENTLY_UP:
            return []
        speed = self.parts[part].duty_cycle
        *onward, (ending, _) = self.phase_moves(
            as_time(self.plans[part].age), state.ages[part], speed
        )
        moved = [(rate, state.with_item("ages", part, n)) for rate, n in onward]
        return moved + then([(ending, state)], partial(self.overhauled, part))

    def overhauled(self, part, state):
        plan, unit = self.plans[part], self.parts[part]
        if state.parts[part][0] not in APPARENTLY_UP:
            return [(1.0, state)]
        branches = self.aged(
            part, 0, replace(state, begun=state.begun or plan.duration != 0).paying(plan.cost)
        )
        if plan.duration == 0:
            return drawn(branches, part, started(unit.failure, "working"))
        lasts = 0 if ends_on_a_date(plan) else as_time(plan.duration)
        return drawn(branches, part, started(lasts, "overhaul"))

    def delay_moves(self, state, only=None):
        for group, timers in enumerate(state.delays):
            for place, phase in enumerate(timers if only in (None, group) else ()):
                *onward, (ending, _) = self.phase_moves(
                    as_time(self.groups[group].switch.delay), phase
                )
                for rate, n in onward:
                    yield rate, state.with_item("delays", group, changed(timers, place, n))
                others = state.with_item("delays", group, timers[:place] + timers[place + 1 :])
                yield ending, others.with_changeover(group, 1, False)

    def ride_moves(self, state, only=None):
        for ride, (phase, held, planned) in enumerate(state.rides):
            if phase not in ("full", "empty") and only in (None, ride):
                *onward, (ending, _) = self.phase_moves(as_time(self.rides[ride].time), phase)
                for rate, n in onward:
                    yield rate, state.with_item("rides", ride, (n, held, planned))
                yield (
                    ending,
                    replace(state, begun=planned).with_item("rides", ride, ("empty", 0.0, False)),
                )

    def order_moves(self, state):
        for store, orders in enumerate(state.orders):
            for place, phase in enumerate(orders):
                others = orders[:place] + orders[place + 1 :]
                for rate, n in self.phase_moves(
                    as_time(self.system.spare_parts[store].lead_time), phase
                ):
                    left = others if n is None else tuple(sorted([*others, n]))
                    yield rate, state.with_item("orders", store, left)

    def struck(self, cause, state, duties):
        affected = [self.number[name] for name in cause.units]
        units = [self.parts[part] for part in affected]
        typical = next((unit for unit in units if unit.test), units[0])
        result = []
        for share, finder in detection(typical):
            branches = [(self.strength(cause)[0] * share, state)]
            for part, unit in zip(affected, units, strict=True):
                if state.parts[part][0] == "working":
                    after = [(1.0, failed(unit, duties[part], finder))]
                    branches = [
                        (c, s.paying(unit.repair_cost)) for c, s in drawn(branches, part, after)
                    ]
            result += branches
        return result

    def dated(self, state, due):
        """Return what follows from all that is due: overhauls, and then tests."""
        branches = [(1.0, state)]
        for item in sorted(due):
            branches = then(branches, partial(self.kept, *item))
        return self.settled(branches)

    def kept(self, kind, part, coverage, state):
        condition, finder = state.parts[part]
        if kind == "begin":
            return self.overhauled(part, state)
        if kind == "end" and condition == "overhaul":
            return drawn([(1.0, state)], part, started(self.parts[part].failure, "working"))
        if kind == "test" and condition in ("hidden", "latent") and finder <= coverage:
            return [(1.0, state.with_part(part, FOUND))]
        return [(1.0, state)]

    # The steps that take no time.

    def settled(self, branches):
        """Return the states in which weighted branches come to rest, with their weights."""
        pending, totals = list(branches), {}
        while pending:
            weight, state = pending.pop()
            if weight <= 0:
                continue
            if (outcomes := self.step(state)) is not None:
                pending += [(weight * probability, after) for probability, after in outcomes]
            else:
                state = self.tangible(state)
                totals[state] = totals.get(state, 0.0) + weight
        return totals

    def tangible(self, state):
        """Bring all that is read once no step is left up to date."""
        duties = self.duties(state)[0]
        cold = frozenset(
            number
            for number, part in enumerate(self.parts)
            if getattr(part, "start_probability", 1) < 1
            and state.parts[number][0] == "working"
            and duties[number] != RUNNING
        )
        for number, ride in enumerate(self.rides):
            if state.rides[number][0] == "full":
                state = state.with_item(
                    "rides", number, ("full", self.delivers(ride.block, state), False)
                )
        planned_start = state.outage == "planned" or (state.outage == "up" and state.begun)
        planned = planned_start and self.only_overhauls_stop_it(state)
        outage = "up" if self.is_up(state) else "planned" if planned else "failed"
        return replace(self.queued(state), cold=cold, outage=outage, begun=False)

    def only_overhauls_stop_it(self, state):
        out = {part for part, (condition, _) in enumerate(state.parts) if condition == "overhaul"}
        for part in out:
            state = state.with_part(part, ("working", 0))
        for number, group in enumerate(self.groups):
            if any(self.number[name] in out for name in group.units):
                state = state.with_item("roles", number, ("in line",) * len(group.blocks))
        return bool(out) and self.is_up(state)

    def queued(self, state):
        def kept_then_new(old, now):
            return (*(item for item in old if item in now), *(i for i in now if i not in old))

        broken = [part for part, (condition, _) in enumerate(state.parts) if condition == "repair"]
        in_turn = self.system.policy == "fifo" and self.system.crews is not None
        queue = kept_then_new(state.queue if in_turn else (), broken)
        short = [group for group in sorted(self.competing) if self.is_short(group, state)]
        return replace(state, queue=queue, short=kept_then_new(state.short, short))

    def is_short(self, group, state):
        return state.roles[group].count("in line") < self.groups[group].k

    def step(self, state):
        """Return the outcomes of the next step, or None if there is none."""
        if (outcomes := self.called_on(state) or self.sent_to_repair(state)) is not None:
            return outcomes
        for group in range(len(self.groups)):
            outcomes = self.change_over(group, state)
            if outcomes is None and group not in self.competing:
                outcomes = self.return_to_service(group, state)
            if outcomes is not None:
                return outcomes
        listed = sorted(self.competing)
        short = [group for group in (*state.short, *listed) if self.is_short(group, state)]
        for group in *short, *listed:
            if (outcomes := self.return_to_service(group, state)) is not None:
                return outcomes
        return self.bridged(state)

    def called_on(self, state):
        """Show the latent failures of the parts that run, and start those that were waiting."""
        candidates = [
            n
            for n, item in enumerate(state.parts)
            if item[0] == "latent" or (item[0] == "working" and n in state.cold)
        ]
        called = [part for part in candidates if self.duties(state)[0][part] == RUNNING]
        branches = [(1.0, replace(state, cold=state.cold - set(called)))]
        for part in called:
            unit, latent = self.parts[part], state.parts[part][0] == "latent"
            starts, cost = (0.0, 0.0) if latent else (unit.start_probability, unit.repair_cost)
            failing = [
                ((1 - starts) * c, s.with_part(part, FOUND).paying(cost)) for c, s in branches
            ]
            branches = [(starts * probability, item) for probability, item in branches] + failing
        return branches if called else None

    def sent_to_repair(self, state):
        """Let the first failure that has been found order its part, or hand one out."""
        if FOUND in state.parts:
            part = state.parts.index(FOUND)
            store = next((n for n, parts in enumerate(self.stores) if part in parts), None)
            if store is None:
                return drawn(self.aged(part, 0, state), part, after_detection(self.parts[part]))
            state = state.with_part(part, ("awaiting", 0))
            state = state.with_item("awaiting", store, (*state.awaiting[store], part))
            ordered = [
                (share, state.with_item("orders", store, tuple(sorted([*state.orders[store], n]))))
                for share, n in timer(self.system.spare_parts[store].lead_time)
            ]
            return then(ordered, partial(self.aged, part, 0))
        for store, queue in enumerate(state.awaiting):
            in_stock = self.system.spare_parts[store].stock - len(state.orders[store]) + len(queue)
            if queue and in_stock > 0:
                served = [(1.0, state.with_item("awaiting", store, queue[1:]))]
                return drawn(served, queue[0], after_detection(self.parts[queue[0]]))
        return None

    def bridged(self, state):
        for number, ride in enumerate(self.rides):
            (timing, held, _), up = state.rides[number], self.works(ride.block, state)
            if up and timing != "full":
                return [(1.0, state.with_item("rides", number, ("full", held, False)))]
            if not up and timing == "full":
                timers = timer(ride.time)
                return [
                    (c, state.with_item("rides", number, (n, held, state.begun))) for c, n in timers
                ]
        return None

    def apparently_up(self, group, member, state):
        for part, places in self.serves.items():
            served = {g for g, m in places if g != group and state.roles[g][m] in IN_SERVICE}
            if (group, member) in places and len(served) >= (self.parts[part].places or math.inf):
                return False
        block = self.groups[group].blocks[member]
        return self.works(block, state, APPARENTLY_UP)

    def change_over(self, group, state):
        roles, (places, agreed) = state.roles[group], state.changeovers[group]
        lost = [
            member
            for member, role in enumerate(roles)
            if role != "out" and not self.apparently_up(group, member, state)
        ]
        if lost:
            emptied = sum(roles[member] == "in line" for member in lost)
            for member in lost:
                state = state.with_role(group, member, "out")
            block, branches = self.groups[group], [(1.0, state)]
            if not (block.switch and block.switch.delay and len(roles) > block.k):
                return [(1.0, state.with_changeover(group, places + emptied, agreed))]
            for _ in range(emptied):
                branches = [
                    (
                        probability * share,
                        item.with_item("delays", group, (*item.delays[group], phase)),
                    )
                    for probability, item in branches
                    for share, phase in timer(block.switch.delay)
                ]
            return branches
        if not places:
            return None
        over = state.with_changeover(group, places - 1, False)
        if "called" in roles:
            return [(1.0, over.with_role(group, roles.index("called"), "in line"))]
        if "waiting" not in roles:
            return [(1.0, over)]
        if agreed:
            return [(1.0, state.with_role(group, roles.index("waiting"), "called"))]
        refused = self.demand_failure_probability(group, state)
        return [(refused, over), (1 - refused, state.with_changeover(group, places, True))]

    def demand_failure_probability(self, group, state):
        switch = self.groups[group].switch
        if switch is None:
            return 0.0
        if group in self.switches and state.parts[self.switches[group]][0] != "working":
            return 1.0
        again = switch.restart_probability
        again = switch.probability if again is None else again
        return (1 - switch.probability) * (1 - again) ** switch.restarts

    def return_to_service(self, group, state):
        roles = state.roles[group]
        for member, role in enumerate(roles):
            if role == "out" and self.apparently_up(group, member, state):
                if self.is_short(group, state):
                    empty = self.groups[group].k - roles.count("in line") - 1
                    state = state.with_item("delays", group, state.delays[group][:empty])
                    return [(1.0, state.with_role(group, member, "in line"))]
                last = max(n for n, role in enumerate(roles) if role == "in line")
                if self.groups[group].switch_back and last > member:
                    state = state.with_role(group, last, "waiting")
                    return [(1.0, state.with_role(group, member, "in line"))]
                return [(1.0, state.with_role(group, member, "waiting"))]
        return None
