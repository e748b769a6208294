"""docs/rules.md, one state at a time, as plainly as it can be written.

It reads models through their public attributes, and shares no code with the package.
"""

import math
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from scipy import linalg

import markovsd as msd

RUNNING, WATCHED, UNWATCHED = range(3)
DIAGNOSED, TESTABLE, UNTESTABLE = "diagnosed", "testable", "untestable"
IN_LINE = ("in line", "called")


@dataclass(frozen=True)
class State:
    parts: tuple  # for each part: its condition, and its phase or what can find its failure
    roles: tuple  # for each standby group: each member's role
    changeovers: tuple  # for each standby group: the places to fill, and if the switch agreed
    queue: tuple = ()  # the parts in repair, in the order in which they were found
    short: tuple = ()  # the competing groups that lack a member, the longest first

    def with_part(self, part, condition):
        return replace(self, parts=changed(self.parts, part, condition))

    def with_role(self, group, member, role):
        roles = changed(self.roles[group], member, role)
        return replace(self, roles=changed(self.roles, group, roles))

    def with_changeover(self, group, places, agreed):
        return replace(self, changeovers=changed(self.changeovers, group, (places, agreed)))


def changed(items, place, item):
    return (*items[:place], item, *items[place + 1 :])


def phases(law):
    """Return a time's chance of starting in each phase, and the rates among the phases."""
    if isinstance(law, msd.PhaseType):
        return np.array(law.initial), np.array(law.generator)
    if isinstance(law, msd.Gamma):
        count = int(law.shape)
        return np.eye(count)[0], (np.eye(count, k=1) - np.eye(count)) / law.scale
    return np.ones(1), np.array([[-(law or 0.0)]])


def started(law, condition, age=0):
    start, rates = phases(law)
    if age:
        start = start @ linalg.expm(rates * age)
    return [(share / start.sum(), (condition, n)) for n, share in enumerate(start) if share > 0]


def detection(unit):
    if unit.test is None:
        return [(1.0, DIAGNOSED)]
    at_once, coverage = unit.test.diagnostic_coverage, unit.test.coverage
    shares = at_once, (1 - at_once) * coverage, (1 - at_once) * (1 - coverage)
    return list(zip(shares, (DIAGNOSED, TESTABLE, UNTESTABLE), strict=True))


def found(unit):
    """Return the chances of what a unit's failure becomes once it is known."""
    if unit.repair:
        return started(unit.repair, "repair")
    if unit.test and unit.repair is None:
        return started(unit.failure, "working")
    return [(1.0, ("failed", 0))]


def failed(unit, duty, finder):
    if unit.test is None:
        return [(1.0, ("latent", UNTESTABLE))] if duty == UNWATCHED else found(unit)
    if finder == DIAGNOSED:
        return found(unit)
    return [(1.0, ("hidden" if duty == RUNNING else "latent", finder))]


def chain_capacity(chain, number):
    state = chain.states[number]
    if "capacity" in chain.rewards:
        return chain.rewards["capacity"].get(state, 0.0)
    return 0.0 if state in chain.down else math.inf


def chain_condition(chain, number):
    return "working" if chain_capacity(chain, number) else "failed", number


def drawn(branches, part, outcomes):
    return [
        (chance * share, state.with_part(part, condition))
        for chance, state in branches
        for share, condition in outcomes
    ]


class Rules:
    """What can happen in a system with numbers for its rates, and at most one demand level."""

    def __init__(self, system):
        self.system = system
        self.parts, self.groups = [], []  # in listed order
        self.number = {}  # of a part by its name, or of a group by its id
        self.switches = {}
        self.serves = {}  # for each unit, the groups and members that it is in
        self.graphs = {}
        self.list_parts(system.block)
        self.list_places(system.block, None)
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
        if isinstance(block, msd.Network):
            self.graphs[id(block)] = block.graph
        if isinstance(block, msd.Standby):
            if block not in self.groups:
                self.groups.append(block)
                if block.switch and block.switch.failure is not None:
                    self.switches[len(self.groups) - 1] = len(self.parts)
                    life, repair = block.switch.failure, block.switch.repair
                    self.parts.append(msd.Unit("switch", failure=life, repair=repair))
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
        return sum(self.works(m, state, good) for m in self.counted(block, state)) >= block.k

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
        amounts = [self.delivers(member, state) for member in self.counted(block, state)]
        if isinstance(block, msd.Series):
            return min(amounts)
        return sum(amounts) if sum(amount > 0 for amount in amounts) >= block.k else 0.0

    def is_up(self, state):
        if self.system.demand is None:
            return self.works(self.system.block, state)
        (level,) = self.system.demand.levels
        return self.delivers(self.system.block, state) >= level

    def duties(self, state):
        """Return each part's most active duty, and the fastest speed of its running places."""
        duties, speeds = [UNWATCHED] * len(self.parts), [0.0] * len(self.parts)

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
                waiting = max(duty, WATCHED if block.monitored else UNWATCHED)
                for member, role in zip(block.blocks, state.roles[group], strict=True):
                    visit(member, duty if role in IN_LINE else waiting, speed)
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
        crews, policy = self.system.crews, self.system.policy
        if crews is None:
            return 1.0
        if policy == "shared":
            return min(1.0, crews / len(state.queue))
        return float(part in state.queue[:crews])

    # Events.

    def start(self):
        roles = tuple(
            tuple("in line" if n < group.k else "waiting" for n in range(len(group.blocks)))
            for group in self.groups
        )
        branches = [(1.0, State((None,) * len(self.parts), roles, ((0, False),) * len(roles)))]
        for number, part in enumerate(self.parts):
            if isinstance(part, msd.Subsystem):
                chances = enumerate(part.chain.initial)
                outcomes = [(chance, chain_condition(part.chain, n)) for n, chance in chances]
            elif part.reliability is not None:
                sound = part.reliability
                outcomes = [(sound, ("working", 0)), (1 - sound, ("failed", 0))]
            else:
                outcomes = started(part.failure, "working", part.age)
            branches = drawn(branches, number, outcomes)
        return self.settled(branches)

    def moves(self, state):
        """Return the rates at which a state leads to others."""
        duties, speeds = self.duties(state)
        live = self.is_up(state) or not self.system.suspend_when_down
        branches = []
        for number, part in enumerate(self.parts):
            if state.parts[number][0] == "working" and not live:
                continue
            if isinstance(part, msd.Subsystem):
                outcomes = self.chain_moves(part.chain, state.parts[number], duties[number])
            else:
                outcomes = self.unit_moves(number, state, duties[number], speeds[number])
            branches += drawn([(1.0, state)], number, outcomes)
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
        if condition == "repair":
            law, speed = unit.repair, self.effort(number, state)
            endings = started(unit.failure, "working")
        elif condition == "working":
            law = unit.failure if duty == RUNNING else unit.dormant
            betas = [cause.beta for cause in self.system.common_causes if unit.name in cause.units]
            speed = speed * unit.duty_cycle * (1 - sum(betas)) if duty == RUNNING else 1.0
            endings = [
                (share * chance, after)
                for share, finder in detection(unit)
                for chance, after in failed(unit, duty, finder)
            ]
        else:
            return []
        if not law:
            return []
        rates = speed * phases(law)[1][phase]
        onward = [(rate, (condition, n)) for n, rate in enumerate(rates) if n != phase]
        return onward + [(-rates.sum() * share, after) for share, after in endings]

    def struck(self, cause, state, duties):
        victims = [self.number[name] for name in cause.units]
        units = [self.parts[victim] for victim in victims]
        typical = next((unit for unit in units if unit.test), units[0])
        result = []
        for share, finder in detection(typical):
            branches = [(cause.beta * typical.failure * typical.duty_cycle * share, state)]
            for victim, unit in zip(victims, units, strict=True):
                if state.parts[victim][0] == "working":
                    branches = drawn(branches, victim, failed(unit, duties[victim], finder))
            result += branches
        return result

    def tested(self, state, parts):
        branches = [(1.0, state)]
        for part in parts:
            if state.parts[part] in (("hidden", TESTABLE), ("latent", TESTABLE)):
                branches = drawn(branches, part, found(self.parts[part]))
        return self.settled(branches)

    # The steps that take no time.

    def settled(self, branches):
        """Return the states in which weighted branches come to rest, with their weights."""
        pending, rested = list(branches), {}
        while pending:
            weight, state = pending.pop()
            if weight <= 0:
                continue
            if (outcomes := self.step(state)) is not None:
                pending += [(weight * chance, after) for chance, after in outcomes]
            else:
                state = self.queued(state)
                rested[state] = rested.get(state, 0.0) + weight
        return rested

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
        latent = [part for part, (condition, _) in enumerate(state.parts) if condition == "latent"]
        if shown := [part for part in latent if self.duties(state)[0][part] == RUNNING]:
            branches = [(1.0, state)]
            for part in shown:
                branches = drawn(branches, part, found(self.parts[part]))
            return branches
        for group in range(len(self.groups)):
            outcomes = self.change_over(group, state)
            if outcomes is None and group not in self.competing:
                outcomes = self.come_back(group, state)
            if outcomes is not None:
                return outcomes
        listed = sorted(self.competing)
        short = [group for group in (*state.short, *listed) if self.is_short(group, state)]
        for group in *short, *listed:
            if (outcomes := self.come_back(group, state)) is not None:
                return outcomes
        return None

    def seems_up(self, group, member, state):
        for part, places in self.serves.items():
            served = {g for g, m in places if g != group and state.roles[g][m] in IN_LINE}
            if (group, member) in places and len(served) >= (self.parts[part].places or math.inf):
                return False
        block = self.groups[group].blocks[member]
        return self.works(block, state, ("working", "hidden", "latent"))

    def change_over(self, group, state):
        roles, (places, agreed) = state.roles[group], state.changeovers[group]
        lost = [
            member
            for member, role in enumerate(roles)
            if role != "out" and not self.seems_up(group, member, state)
        ]
        if lost:
            for member in lost:
                places += roles[member] == "in line"
                state = state.with_role(group, member, "out")
            return [(1.0, state.with_changeover(group, places, agreed))]
        if not places:
            return None
        over = state.with_changeover(group, places - 1, False)
        if "called" in roles:
            return [(1.0, over.with_role(group, roles.index("called"), "in line"))]
        if "waiting" not in roles:
            return [(1.0, over)]
        if agreed:
            return [(1.0, state.with_role(group, roles.index("waiting"), "called"))]
        refusal = self.refusal(group, state)
        return [(refusal, over), (1 - refusal, state.with_changeover(group, places, True))]

    def refusal(self, group, state):
        switch = self.groups[group].switch
        if switch is None:
            return 0.0
        if group in self.switches and state.parts[self.switches[group]][0] != "working":
            return 1.0
        again = switch.restart_probability
        again = switch.probability if again is None else again
        return (1 - switch.probability) * (1 - again) ** switch.restarts

    def come_back(self, group, state):
        roles = state.roles[group]
        for member, role in enumerate(roles):
            if role == "out" and self.seems_up(group, member, state):
                if self.is_short(group, state):
                    return [(1.0, state.with_role(group, member, "in line"))]
                last = max(n for n, role in enumerate(roles) if role == "in line")
                if self.groups[group].switch_back and last > member:
                    state = state.with_role(group, last, "waiting")
                    return [(1.0, state.with_role(group, member, "in line"))]
                return [(1.0, state.with_role(group, member, "waiting"))]
        return None
