"""Make the records of a system's maintenance: its tests, overhauls, stores and trades."""

from collections import defaultdict

from markovsd.distributions.standard_form import of_time
from markovsd.rbd.model.system import System
from markovsd.simulation.building.builder import ModelBuilder
from markovsd.simulation.data import nodes
from markovsd.simulation.data.codes import Policy
from markovsd.simulation.data.heap import empty_heap


def add_maintenance(builder: ModelBuilder) -> None:
    """Add a clock for each unit's overhauls, and one for each different schedule of tests."""
    schedules = defaultdict(list)
    for node, unit in builder.units.items():
        for test in unit.tests:
            schedules[test.first or test.interval, test.interval, test.coverage].append(node)
        if not (plan := unit.overhaul):
            continue
        duration = builder.distributions.if_any(plan.duration and of_time(plan.duration))
        if plan.age:
            node.overhaul = nodes.AgeOverhaulClock(
                unit=node,
                duration=duration,
                cost=plan.cost,
                interval=builder.distributions.of(of_time(plan.age)),
                running_speed=unit.duty_cycle,
                initial_age=unit.age,
            )
        else:
            dates = nodes.Dates(first=plan.first or plan.every, interval=plan.every)
            node.overhaul = nodes.CalendarOverhaulClock(
                unit=node, duration=duration, cost=plan.cost, dates=dates
            )
        builder.add(node.overhaul, unit.name)
    for (first, interval, coverage), units in schedules.items():
        dates = nodes.Dates(first=first, interval=interval)
        builder.add(nodes.ProofTestClock(dates=dates, coverage=coverage, units=units))


def add_stores(builder: ModelBuilder, system: System) -> None:
    """Add each store, with as many free orders as can be on their way."""
    for parts in system.spare_parts:
        lead_time = builder.distributions.of(of_time(parts.lead_time))
        store = nodes.Store(stock=parts.stock, lead_time=lead_time)
        builder.add(store, " ".join(parts.units))
        count = parts.stock + len(parts.units)
        orders = [builder.add(nodes.Order(store=store)) for _ in range(count)]
        for order in reversed(orders):
            order.next_free, store.free_order = store.free_order, order
        for name in parts.units:
            builder.unit_named(name).store = store


def make_trades(builder: ModelBuilder, system: System) -> list[nodes.Trade]:
    """Return a trade for each queue, and one for all the units that never wait for a crew."""
    units_by_queue = defaultdict(list)
    for node, unit in builder.units.items():
        if unit.repair:
            units_by_queue[(unit.crew,) if unit.crew in system.queues else ()].append(node)
    trades = []
    for queue, units in units_by_queue.items():
        trade = nodes.Trade(
            policy=Policy[system.policy.upper()] if queue else Policy.UNLIMITED,
            crews=system.queues[queue[0]] if queue else 0,
            repairs=empty_heap(len(builder.leaves), len(units)),
            queue=empty_heap(len(builder.leaves), len(units)),
            preemptions=empty_heap(len(builder.leaves), len(units)),
        )
        trades.append(trade)
        for node in units:
            node.trade = trade
    return trades
