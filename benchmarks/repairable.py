"""Repairable diagrams, simulation and allocation."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import markovsd as msd
from benchmarks.timing import Row, Run, run, standalone, within_seconds
from tests import tables


def rows() -> Iterator[Row]:
    yield from _pairs()
    yield from _simulation()
    yield from _allocation()


def _pairs() -> Iterator[Row]:
    failures, repair = 1e-3 * (1 + np.arange(500) / 500), 0.1
    pairs = msd.Series(
        msd.Parallel(msd.Unit(f"pump{number}_", failure=failure, repair=repair).copies(2))
        for number, failure in enumerate(failures)
    )
    expected = np.prod(1 - (failures / (failures + repair)) ** 2)
    ours = run(lambda: msd.availability(pairs), expected)
    yield within_seconds("500 different repairable pairs in series: availability", ours, 1)

    total = 3 * failures + repair
    fast = (total + np.sqrt(total**2 - 8 * failures**2)) / 2
    slow = 2 * failures**2 / fast
    expected = np.prod((fast * np.exp(-100 * slow) - slow * np.exp(-100 * fast)) / (fast - slow))
    yield within_seconds("their reliability", run(lambda: msd.reliability(pairs, 100), expected), 1)


def _simulation() -> Iterator[Row]:
    lifetime, repair = msd.Weibull(shape=2, scale=1000), msd.Lognormal(mean=24, sd=12)
    spares = msd.Standby(
        msd.Unit("unit", failure=lifetime, repair=repair).copies(2), switch_back=True
    )
    models = {
        "the chain `duplex`": msd.example("duplex"),
        "the diagram `pump-station`": msd.example("pump-station"),
        "a standby pair, Weibull lifetimes, lognormal repairs": msd.System(
            spares, crews=1, policy="priority"
        ),
    }
    msd.simulate(msd.example("duplex"), 1, runs=1)  # translates the simulator to machine code
    for name, model in models.items():
        simulate = partial(msd.simulate, model, 20_000, runs=40_000, seed=1)
        ours = run(simulate)
        throughput = simulate().events / ours.seconds
        yield standalone(
            f"simulate {name}", ours, f"{throughput / 1e6:.1f}M events/s", "1M", throughput >= 1e6
        )


def _allocation() -> Iterator[Row]:
    def cost(target: float, mixing: bool) -> float:
        catalog, demand = tables.FIVE_CATALOG, tables.FIVE_DEMAND
        return msd.allocate(catalog, demand=demand, target=target, mixing=mixing).cost

    for mixing, costs in (False, [16.45, 16.52, 17.05]), (True, [12.855, 14.77, 15.87]):
        cases = zip((0.975, 0.98, 0.99), costs, strict=True)
        runs = [run(partial(cost, target, mixing), expected) for target, expected in cases]
        task = f"allocate five subsystems{', mixed types' * mixing}: the slowest of three targets"
        yield within_seconds(task, Run(*np.max(runs, axis=0)), 3)
    limits = {"cost": 130, "weight": 170}
    ours = run(partial(msd.allocate, tables.FYFFE_CATALOG, limits=limits, mixing=True))
    yield within_seconds("Fyffe's 14 subsystems with mixed types", ours, 3)
