"""The plant of trains in SimPy and in RePyability."""

import math
import random
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import simpy
import surpyval
from repyability import RepairableRBD

from tests.plants import TWENTY_YEARS, trains


def simpy_trains(runs: int) -> int:
    """Simulate the trains for twenty years, with a minimal SimPy model; count the events."""
    events = 0

    def unit(environment: Any, data: Any, places: Any, crews: Any) -> Iterator[Any]:
        nonlocal events
        while True:
            with places.request() as place:  # a cold spare waits for one of the two places
                yield place
                yield environment.timeout(
                    random.weibullvariate(data.failure.scale, data.failure.shape)
                )
            with crews.request() as crew:
                yield crew
                yield environment.timeout(math.exp(random.gauss(data.repair.mu, data.repair.sigma)))
            events += 2

    random.seed(1)
    for _ in range(runs):
        environment = simpy.Environment()
        crews = simpy.Resource(environment, 2)
        for group in trains().block.blocks:
            places = simpy.Resource(environment, 2)
            for data in group.blocks:
                environment.process(unit(environment, data, places, crews))
        environment.run(TWENTY_YEARS)
    return events


def repyability_trains(runs: int) -> None:
    """Simulate the trains for twenty years in RePyability."""
    groups = {}
    for number, group in enumerate(trains().block.blocks):
        lifetime, repair = group.blocks[0].failure, group.blocks[0].repair
        groups[number] = {
            "reliability": surpyval.Weibull.from_params([lifetime.scale, lifetime.shape]),
            "repairability": surpyval.LogNormal.from_params([repair.mu, repair.sigma]),
            "standby": {"units": 3, "k": 2},
        }
    diagram = RepairableRBD(list(pairwise(["s", *groups, "t"])), groups, repair_crews=2)
    diagram.availability(TWENTY_YEARS, mc_samples=runs, seed=1)
