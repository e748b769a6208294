"""Seeded small systems that mix every feature. Each draws a few, so that no route is starved."""

import itertools
from random import Random

import networkx as nx

import markovsd as msd
from tests.oracle.rules import tests_of
from tests.support import bridge, chain_of

# The share of the systems that have each feature.
FEATURES = {
    "repair": 0.7,
    "phases": 0.25,
    "dormancy": 0.5,
    "tests": 0.3,
    "capacities": 0.4,
    "shared units": 0.35,
    "common spares": 0.15,
    "fixed chances": 0.2,
    "subsystems": 0.2,
    "causes": 0.25,
    "crews": 0.5,
    "suspension": 0.2,
    "like blocks": 0.15,
    "starts": 0.3,
    "unsound starts": 0.15,
    "delays": 0.2,
    "ride-through": 0.15,
    "trades": 0.15,
    "spare parts": 0.15,
    "overhauls": 0.2,
    "costs": 0.3,
}
FIRST_FEATURES = 21  # any further one has its own stream, so adding it leaves other models alone
TESTS = [(1, None), (1, 0.25), (0.5, None), (2, 0.5), (1, 2.5)]  # interval, first
GROUPS = ["series", "parallel", "k", "standby", "standby", "standby", "load", "network"]


class Generator:
    tests, groups = TESTS, GROUPS

    def __init__(self, seed):
        self.random = Random(seed)
        self.features = set()
        for number, (name, share) in enumerate(FEATURES.items()):
            stream = self.random if number < FIRST_FEATURES else Random(f"{seed}/{name}")
            if stream.random() < share:
                self.features.add(name)
        self.coverages = self.pick(1, 1, 0.75), self.pick(0, 0, 0.5)
        self.reads_before_tests = Random(seed).random() < 0.2
        self.has_partial_tests = self.pick(False, False, True)

    def pick(self, *options):
        return self.random.choice(options)

    def uses(self, feature, share=1.0):
        assert feature in FEATURES, f"add {feature!r} to FEATURES"
        return feature in self.features and self.random.random() < share

    def rate(self, low=0.2, high=1.0):
        return round(self.random.uniform(low, high), 2)

    def distribution(self, rate, shape):
        if shape == "erlang":
            return msd.Gamma(shape=2, scale=0.5 / rate)
        if shape == "phases":
            generator = [[-2 * rate, rate], [rate / 4, -rate / 2]]
            return msd.PhaseType(initial=[0.75, 0.25], generator=generator)
        return rate

    def shape(self):
        return self.pick("erlang", "phases") if self.uses("phases", 0.4) else "constant"

    def kind_of_unit(self):
        capacity = self.pick(1, 2, 2, 3, 3, 5, 0) if self.uses("capacities") else None
        if self.uses("fixed chances", 0.35):
            return msd.Unit("u", reliability=self.pick(0.5, 0.875, 0.875, 0, 1), capacity=capacity)
        if self.uses("subsystems", 0.35):
            return self.subsystem()
        shape, rate = self.shape(), self.rate()
        unit = msd.Unit(
            "u",
            failure=self.distribution(rate, shape) if self.random.random() < 0.97 else 0,
            duty_cycle=self.pick(1, 1, 1, 0.5),
            age=self.pick(0, 0, 0.75),
            capacity=capacity,
        )
        if self.uses("repair", 0.8):
            unit = unit.replace(repair=self.distribution(self.rate(1, 3), self.shape()))
        if self.uses("dormancy", 0.7):
            slower = self.distribution(rate * self.pick(0.25, 0.25, 1), shape)
            unit = unit.replace(dormant=slower if unit.failure else 0.25)
        if self.uses("tests", 0.7):
            (interval, first), (coverage, diagnosed) = self.pick(*self.tests), self.coverages
            settings = {"first": first, "coverage": coverage, "diagnostic_coverage": diagnosed}
            tests = [msd.ProofTest(interval, **settings, left_continuous=self.reads_before_tests)]
            if self.has_partial_tests:
                tests.append(msd.ProofTest(0.5, coverage=0.25))
            unit = unit.replace(test=tests)
        return self.with_maintenance(unit)

    def time(self):
        distribution = self.distribution(self.rate(1, 3), self.shape())
        return (
            distribution
            if isinstance(distribution, msd.Lifetime)
            else msd.Exponential(rate=distribution)
        )

    def with_maintenance(self, unit):
        if self.uses("starts", 0.8):
            unit = unit.replace(start_probability=self.pick(0.75, 0.75, 0.9375, 0))
        if self.uses("unsound starts", 0.6):
            unit = unit.replace(reliability=self.pick(0.75, 0.875))
        if self.uses("costs", 0.8):
            unit = unit.replace(repair_cost=self.pick(1, 3))
        if self.uses("overhauls", 0.6):
            unit = self.overhauled(unit, 2 * self.uses("costs"))
        if unit.repair and self.uses("trades", 0.8):
            unit = unit.replace(crew=self.pick("fitters", "fitters", "electricians"))
        return unit

    def overhauled(self, unit, cost):
        duration = self.pick(0, self.time(), self.time())
        by_age = msd.Overhaul(age=self.time(), duration=duration, cost=cost)
        first, duration = self.pick(None, 0.5), self.pick(duration, 0.125)
        by_date = msd.Overhaul(every=1, first=first, duration=duration, cost=cost)
        return unit.replace(overhaul=self.pick(by_age, by_date))

    def subsystem(self):
        arcs = [("new", "worn", self.rate()), ("worn", "out", self.rate())]
        arcs += self.random.sample([("new", "out", 0.25), ("worn", "spent", 0.5)], self.pick(0, 1))
        if self.uses("repair", 0.8):
            arcs.append(self.pick(("out", "new", 2), ("worn", "new", 1), ("out", "worn", 3)))
        chain = chain_of(*arcs, down="out", initial=self.pick("new", {"new": 0.75, "out": 0.25}))
        if self.uses("capacities"):
            chain = chain.replace(rewards={"capacity": {"new": 3, "worn": self.pick(1, 2, 4)}})
        return msd.Subsystem("u", chain)

    def units(self, count):
        kinds = [self.kind_of_unit() for _ in range(self.pick(1, 2, count))]
        return [self.pick(*kinds).replace(name=name) for name in "abcdef"[:count]]

    def switch(self):
        return self.pick(
            None,
            None,
            None,
            msd.Switch(probability=self.pick(0.75, 0.75, 0)),
            msd.Switch(probability=0.5, restarts=1, restart_probability=self.pick(None, 0.25)),
            msd.Switch(
                probability=self.pick(1, 0.875),
                failure=self.distribution(0.3, self.shape()),
                repair=2 if self.uses("repair", 0.6) else None,
            ),
        )

    def standby(self, members, k=1):
        flags = {"monitored": self.pick(True, False), "switch_back": self.pick(True, False)}
        switch, needed = self.switch(), self.pick(None, 1) if k > 1 else None
        if self.uses("delays", 0.8):
            switch = (switch or msd.Switch()).replace(delay=self.time())
        return msd.Standby(members, k=k, needed=needed, switch=switch, **flags)

    def group(self, members):
        members = list(dict.fromkeys(members))
        kind, k = self.pick(*self.groups), self.random.randint(1, max(1, len(members) - 1))
        leaves = [leaf for member in members for leaf in member.units.values()]
        if kind == "standby":
            return self.standby(members, k)
        if kind == "load" and not any(isinstance(leaf, msd.Subsystem) for leaf in leaves):
            loads = self.pick(None, [self.pick(1, 2) for _ in members])
            return msd.LoadSharing(members, k=k, loads=loads, exponent=self.pick(1, 2, 0.5, 0))
        if kind == "network":
            return self.network(members)
        if kind == "k":
            return msd.KOutOfN(self.random.randint(1, len(members)), members)
        return (msd.Series if kind == "series" else msd.Parallel)(members)

    def network(self, members):
        kind = self.pick(nx.Graph, nx.DiGraph)
        if self.uses("shared units") and all(len(member.units) == 1 for member in members):
            return bridge([self.pick(*members) for _ in range(5)], kind)
        graph = kind([("s", "m"), ("m", "t")])
        spots = [graph.nodes["m"], graph.edges["s", "m"], graph.edges["m", "t"]]
        if len(members) > 1:
            graph.add_edge("s", "t")
            spots.insert(1, graph.edges["s", "t"])
        for spot, member in zip(spots, members, strict=False):
            spot["block"] = member
        return msd.Network(graph, "s", "t")

    def block(self, units, everyone):
        block = self.plain_block(units, everyone)
        return msd.RideThrough(block, self.time()) if self.uses("ride-through", 0.4) else block

    def plain_block(self, units, everyone):
        if len(units) == 1:
            if self.uses("shared units", 0.3):
                return self.group(self.random.sample([units[0], self.pick(*everyone)], 2))
            return units[0] if self.random.random() < 0.95 else self.group(units)
        cuts = sorted(
            self.random.sample(range(1, len(units)), self.pick(1, min(2, len(units) - 1)))
        )
        bounds = itertools.pairwise([0, *cuts, len(units)])
        return self.group([self.block(units[low:high], everyone) for low, high in bounds])

    def pool(self):
        """Return groups that draw on one or two common spares."""
        mains, count = self.pick((2, 1), (2, 1), (3, 1), (2, 2))
        units = self.units(mains + count)
        spares = [unit.replace(places=self.pick(1, 1, 1, 2)) for unit in units[mains:]]
        groups = []
        for main in units[:mains]:
            chosen = self.random.sample(spares, self.pick(1, count))
            wrapped = [self.pick(spare, spare, msd.Series(spare)) for spare in chosen]
            groups.append(self.standby([main, *wrapped]))
        return self.group(groups)

    def diagram(self):
        if self.uses("common spares"):
            return self.pool()
        twice = self.uses("like blocks")
        units = self.units(self.pick(1, 2, 2) if twice else self.pick(1, 2, 3, 3, 3, 4, 4, 5))
        block = self.block(units, units)
        return self.group(block.copies(2)) if twice else block

    def causes(self, block):
        units = [unit for unit in block.units.values() if isinstance(unit, msd.Unit)]
        rated = [unit for unit in units if isinstance(unit.failure, float)]
        drawn = [
            u
            for u in units
            if u.reliability is not None and not isinstance(u.failure, msd.Lifetime)
        ]
        affected = max(rated, drawn, key=len)[: self.pick(2, 3, 5)]
        if not affected or not self.uses("causes"):
            return []
        causes = [msd.CommonCause(affected, self.pick(0.25, 0.5))]
        return self.pick(causes, causes, [*causes, msd.CommonCause(affected[:2], 0.5)])

    def stores(self, block):
        units = [unit for unit in block.units.values() if isinstance(unit, msd.Unit)]
        repaired = [unit for unit in units if unit.repair or unit.test][: self.pick(1, 2, 3)]
        if not repaired or not self.uses("spare parts"):
            return []
        return [msd.SpareParts(repaired, self.pick(0, 1, 1), self.time())]

    def crews(self, block):
        if trades := sorted(
            {getattr(unit, "crew", None) for unit in block.units.values()} - {None}
        ):
            return {trade: self.pick(1, 1, 1, 2, 0) for trade in trades}
        return self.pick(1, 1, 1, 1, 2, 2, 0) if self.uses("crews") else None

    def system(self):
        block, demand = self.diagram(), None
        if self.uses("capacities", 0.75):
            demand = self.pick(1, 2, 2, 3, 4, msd.Demand([1, 3], durations=[2, 1]))
        return msd.System(
            block,
            crews=self.crews(block),
            spare_parts=self.stores(block),
            downtime_cost=5 * self.uses("costs"),
            policy=self.pick("priority", "fifo", "shared"),
            suspend_when_down=self.uses("suspension"),
            common_causes=self.causes(block),
            demand=demand,
        )


class FixedTimeGenerator(Generator):
    """Systems whose fixed times and dates are multiples of 0.5, so that they race and tie."""

    tests = ((2, None), (2, 0.5), (1, None))
    groups = tuple(kind for kind in GROUPS if kind != "load")  # which would leave the lattice

    def __init__(self, seed):
        super().__init__(seed)
        self.features -= {"phases", "common spares", "fixed chances"}
        self.features |= {"repair", self.pick("ride-through", "delays", "overhauls", "spare parts")}
        self.reads_before_tests = self.has_partial_tests = False

    def rate(self, low=0.2, high=1.0):
        return super().rate(low / 2, high / 2)

    def time(self):
        return self.pick(0.5, 0.5, 1, super().time())

    def with_maintenance(self, unit):
        unit = super().with_maintenance(unit).replace(age=self.pick(0, 0, 0.5))
        if unit.repair:
            unit = unit.replace(repair=self.pick(unit.repair, msd.Fixed(0.5), msd.Fixed(1)))
        if self.random.random() < 0.1:
            unit = unit.replace(failure=msd.Fixed(self.pick(1, 1.5)), dormant=None)
        return unit

    def overhauled(self, unit, cost):
        when = self.pick({"age": 1}, {"age": 1.5}, {"age": 2}, {"every": 2})
        plan = msd.Overhaul(**when, duration=self.pick(0, 0.5, self.time()), cost=cost)
        return unit.replace(overhaul=plan, failure=self.pick(unit.failure, unit.failure, 0))

    def diagram(self):
        twice = self.uses("like blocks")
        units = self.units(1 if twice else self.pick(1, 2, 2, 2, 3))
        block = self.block(units, units)
        return self.group(block.copies(2)) if twice else block

    def system(self):
        system = super().system()
        demand = system.demand and system.demand.levels[-1]
        return system.replace(policy=self.pick("priority", "fifo"), demand=demand)

    def horizon(self, system):
        """Return one to three periods of the longest fixed cycle."""
        period = 0.5 + max(
            time.time for time in system.distributions if isinstance(time, msd.Fixed)
        )
        return self.random.randint(int(2 * period), int(6 * period)) / 2


def random_system(seed):
    return Generator(seed).system()


def rebuilt(block, change):
    """Return a block with `change` applied to each unit, subsystem, switch and ride-through."""
    if isinstance(block, msd.Unit | msd.Subsystem):
        return change(block)
    if isinstance(block, msd.Network):
        graph = block.graph
        for *_, data in (*graph.nodes(data=True), *graph.edges(data=True)):
            if "block" in data:
                data["block"] = rebuilt(data["block"], change)
        return block.replace(graph=graph)
    if isinstance(block, msd.RideThrough):
        return change(block.replace(block=rebuilt(block.block, change)))
    if isinstance(block, msd.Standby) and block.switch:
        block = block.replace(switch=change(block.switch))
    return block.replace(blocks=[rebuilt(member, change) for member in block.blocks])


def with_laws(part, change):
    distributions = {name: getattr(part, name, None) for name in ("failure", "repair", "dormant")}
    return part.replace(
        **{
            name: change(distribution)
            for name, distribution in distributions.items()
            if distribution
        }
    )


def slowed(system, factor):
    """Return the system in which everything takes `factor` times as long."""

    def slower(given):
        if isinstance(given, msd.Gamma):
            return given.replace(scale=given.scale * factor)
        if isinstance(given, msd.PhaseType):
            return given.replace(generator=[[x / factor for x in row] for row in given.generator])
        if isinstance(given, msd.Exponential):
            return given.replace(rate=given.rate / factor)
        return given / factor

    def with_times(model, *names):
        given = {name: getattr(model, name, None) for name in names}
        longer = {
            n: slower(t) if isinstance(t, msd.Lifetime) else t * factor
            for n, t in given.items()
            if t
        }
        return model.replace(**longer)

    def change(part):
        if isinstance(part, msd.Subsystem):
            graph = part.chain.graph
            for *_, data in graph.edges(data=True):
                data["rate"] /= factor
            return part.replace(chain=part.chain.replace(graph=graph))
        if isinstance(part, msd.Unit):
            tests = [with_times(test, "interval", "first") for test in tests_of(part)]
            plan = part.overhaul and with_times(part.overhaul, "age", "every", "first", "duration")
            part = with_times(part, "age").replace(test=tests, overhaul=plan)
        return with_laws(with_times(part, "delay", "time"), slower)

    return system.replace(
        block=rebuilt(system.block, change),
        spare_parts=[with_times(store, "lead_time") for store in system.spare_parts],
        downtime_cost=system.downtime_cost / factor,
    )


def rarer(system, factor):
    """Return the system with its constant failure rates, running and dormant, so much lower."""

    def change(part):
        rates = {name: getattr(part, name, None) for name in ("failure", "dormant")}
        return part.replace(**{n: r / factor for n, r in rates.items() if isinstance(r, float)})

    return system.replace(block=rebuilt(system.block, change))


def with_parameters(system):
    """Return the system with a named parameter for each constant rate."""
    names = {}

    def named(distribution):
        return (
            names.setdefault(distribution, f"r{len(names)}")
            if isinstance(distribution, float)
            else distribution
        )

    block = rebuilt(system.block, lambda part: with_laws(part, named))
    return system.replace(block=block, parameters={name: rate for rate, name in names.items()})


def disguised(system):
    """Return the system with its lifetimes in a form that no chain holds as it stands."""

    def change(part):
        held = any(getattr(part, "name", None) in cause.units for cause in system.common_causes)
        if held or not isinstance(getattr(part, "failure", None), float) or not part.failure:
            return part
        return part.replace(failure=msd.Weibull(shape=1 + 1e-14, scale=1 / part.failure))

    return system.replace(block=rebuilt(system.block, change))
