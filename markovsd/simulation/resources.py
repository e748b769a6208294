"""Lay out what keeps a plant's units: the calendar, the overhauls, the trades and the stores."""

from collections import defaultdict
from typing import TYPE_CHECKING

from markovsd.distributions.laws import of_time
from markovsd.rbd.model.system import System
from markovsd.simulation.records import (
    AGE,
    DATE,
    FIFO,
    OF_TRADES,
    ORDER,
    OWN_CREWS,
    PRIORITY,
    SHARED,
    STORE,
    TEST,
    TRADE,
)

if TYPE_CHECKING:
    from markovsd.simulation.plant import Plant

POLICIES = {"priority": PRIORITY, "fifo": FIFO, "shared": SHARED}


def add_calendar(plant: "Plant") -> None:
    """Add a clock for each different schedule of tests, and for each unit's overhauls."""
    schedules = defaultdict(list)
    for index, unit in plant.units.items():
        for test in unit.tests:
            schedules[test.first or test.interval, test.interval, test.coverage].append(index)
        if plan := unit.overhaul:
            lasts = plant.laws.place(plan.duration and of_time(plan.duration))
            clock = plant.add(
                AGE if plan.age else DATE, unit.name, child=index, repair=lasts, price=plan.cost
            )
            plant.nodes[index]["overhaul"] = clock
            if plan.age:
                age = plant.laws.place(of_time(plan.age))
                plant.nodes[clock] |= {
                    "life": age,
                    "start_age": unit.age,
                    "running_speed": unit.duty_cycle,
                }
            else:
                plant.nodes[clock] |= {"since": plan.first or plan.every, "interval": plan.every}
    for (first, interval, coverage), units in schedules.items():
        tested = {"data_at": plant.add_ints(units), "k": len(units)}
        plant.add(TEST, "", since=first, interval=interval, coverage=coverage, **tested)


def add_trades(plant: "Plant", system: System) -> None:
    """Add a trade for each queue, and one for all the units that never wait for a crew."""
    trades = defaultdict(list)
    for index, unit in plant.units.items():
        if unit.repair:
            trades[(unit.crew,) if unit.crew in system.queues else ()].append(index)
    plant.run |= {"trades_at": len(plant.nodes), "trades": len(trades)}
    for number, (queue, units) in enumerate(trades.items()):
        heap, crews = OF_TRADES + 3 * number, system.queues[queue[0]] if queue else 0
        policy = POLICIES[system.policy] if queue else OWN_CREWS
        trade = plant.add(TRADE, heap=heap, crews=crews, policy=policy)
        for index in units:
            plant.nodes[index] |= {"trade": trade, "heap": heap}


def add_stores(plant: "Plant", system: System) -> None:
    """Add each store, with as many free orders as can be on their way."""
    for parts in system.spare_parts:
        lead_time, first = plant.laws.place(of_time(parts.lead_time)), len(plant.nodes) + 1
        store = plant.add(STORE, " ".join(parts.units), k=parts.stock, life=lead_time, called=first)
        for number in range(parts.stock + len(parts.units)):
            plant.add(ORDER, parent=store, next=first + number + 1)
        for name in parts.units:
            plant.nodes[plant.of_leaf(system.block.leaves[name])]["store"] = store
