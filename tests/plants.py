"""Plants of a real size, for the tests and the benchmarks."""

import math
from functools import reduce

import numpy as np
import pandas as pd
from scipy import integrate, sparse

import markovsd as msd

TWENTY_YEARS = 175_200


def standby_pairs(groups, scale=1.0, crews=2):
    pairs = [
        msd.Standby(
            msd.Unit(f"a{i}", failure=1e-4 * (1 + i / 10) * scale, repair=0.05 * (1 + i % 5 / 2)),
            msd.Unit(f"b{i}", failure=1.2e-4 * (1 + i / 10) * scale, repair=0.04 * (1 + i % 3 / 2)),
        )
        for i in range(groups)
    ]
    return msd.System(msd.Series(pairs), crews=crews, policy="fifo")


def shared_crews():
    units = [
        msd.Unit(f"u{i}", failure=1e-5 * (1 + i / 10), repair=0.05 * (1 + i % 5 / 2))
        for i in range(100)
    ]
    return msd.System(msd.KOutOfN(97, units), crews=2, policy="shared")


def trains(groups=25, crews=2, **settings):
    def group(i):
        lifetime = msd.Weibull(shape=1.8, mean=3000 * (1 + i % 7 / 4))
        repair = msd.Lognormal(mean=20 + 6 * (i % 5), sd=10 + 3 * (i % 5))
        unit = msd.Unit(f"train{i}_", failure=lifetime, repair=repair, capacity=50)
        return msd.Standby(unit.copies(3), k=2, switch_back=False, **settings)

    return msd.System(msd.Series(map(group, range(groups))), crews=crews, policy="fifo", demand=100)


def wind_farm():
    lifetime = msd.Weibull(shape=1.5, mean=4000)
    turbines = msd.Unit("turbine", failure=lifetime, repair=1 / 72, capacity=1).copies(80)
    return msd.System(msd.Parallel(turbines), crews=2)


def fixed_repair():
    pumps = msd.Unit("pump", failure=1e-3, repair=msd.Fixed(24)).copies(2)
    return msd.System(msd.Standby(pumps), crews=1, policy="fifo")


def disk_array(failure=1e-5, crews=None):
    disks = msd.Unit("disk", failure=failure, repair=msd.Fixed(24)).copies(11)
    return msd.System(msd.KOutOfN(8, disks), crews=crews, policy="fifo")


def safety_function(crews=None):
    def copies(name, count, failure, interval, stagger, diagnosed, coverage):
        test = msd.ProofTest(interval, coverage=coverage, diagnostic_coverage=diagnosed)
        return [
            msd.Unit(
                f"{name}{i}",
                failure=failure,
                repair=1 / 8,
                test=test.replace(first=stagger and stagger * (i + 1)),
            )
            for i in range(count)
        ]

    sensors = copies("sensor", 3, 6e-7, 8760, 2920, 0.6, 0.95)
    solvers = copies("solver", 2, 1e-6, 26280, None, 0.99, 0.99)
    solenoids = copies("solenoid", 2, 6e-7, 4380, 2190, 0, 0.95)
    valves = copies("valve", 2, 2e-6, 4380, 2190, 0, 0.9)
    legs = msd.Parallel(map(msd.Series, solenoids, valves))
    betas = (sensors, 0.05), (solvers, 0.02), (solenoids, 0.1), (valves, 0.1)
    return msd.System(
        msd.Series(msd.KOutOfN(2, sensors), msd.Parallel(solvers), legs),
        crews=crews,
        common_causes=[msd.CommonCause(*cause) for cause in betas],
    )


def generators():
    sets = [
        msd.Unit(
            f"set{i}",
            failure=1 / (450 + 60 * (i % 40)),
            repair=1 / (20 + 10 * (i % 13)),
            capacity=12 + 37 * i % 344,
        )
        for i in range(90)
    ]
    hours = np.arange(8760)
    shares = 0.6 + 0.12 * np.sin(math.tau * hours / 24) + 0.1 * np.cos(math.tau * hours / 8760)
    levels = np.round(sum(unit.capacity for unit in sets) * shares, 1)
    return msd.System(msd.Parallel(sets), demand=msd.Demand(levels))


def equipment_list(lines=80):
    """Return a plant's equipment list, as an engineer would write it."""
    kinds = [  # the tag, how many, how many are needed, whether the rest wait, MTBF and MTTR
        ("Pump P", 2, 1, "yes", 12_000, 24),
        ("Valve XV", 1, 1, "no", 400_000, 6),
        ("Cooler E", 3, 2, "no", 60_000, 36),
        ("Transmitter PT", 3, 2, "no", 90_000, 4),
        ("Compressor K", 2, 1, "yes", 8_000, 72),
    ]
    rows = []
    for line in range(lines):
        tag, *redundancy, mtbf, mttr = kinds[line % len(kinds)]
        rows.append([f"{tag}-{101 + line}", *redundancy, mtbf * (10 + line % 7) // 10, mttr])
    return pd.DataFrame(rows, columns=["Tag", "Qty", "Needed", "Standby", "MTBF (h)", "MTTR (h)"])


def repeating_mission(count, normal, stressed):
    """Return a mission in which all units but two are needed, and its long-run unavailability.

    `normal` and `stressed` are the durations of its two phases. In the second, the units fail three
    times as often and are not repaired. They are independent, so each has a closed form.
    """
    failure, repair = 1e-3 * (1 + np.arange(count) / 10), 0.05 * (1 + np.arange(count) % 5 / 2)
    states = np.arange(2**count)[:, None]
    failed, others = (states >> np.arange(count)) & 1, states ^ (1 << np.arange(count))
    down = np.flatnonzero(failed.sum(axis=1) > 2).tolist()

    def phase(duration, failing, repairing):
        cells = np.where(failed, repairing, failing).ravel(), (states.repeat(count), others.ravel())
        chain = msd.Chain.from_generator(sparse.csr_array(cells), down=down)
        return msd.Phase(chain, duration)

    mission = msd.Phased(
        [phase(normal, failure, repair), phase(stressed, 3 * failure, 0)], repeat=True
    )
    steady_up, decay = repair / (failure + repair), np.exp(-(failure + repair) * normal)
    survived = np.exp(-3 * failure * stressed)
    middle = steady_up * (1 - decay) / (1 - decay * survived)

    def down_probability(t):
        up = steady_up + (middle * survived - steady_up) * np.exp(-(failure + repair) * t)
        up = up if t < normal else middle * np.exp(-3 * failure * (t - normal))
        return reduce(np.convolve, np.column_stack([up, 1 - up]))[3:].sum()

    period = normal + stressed
    down_time, _ = integrate.quad(
        down_probability, 0, period, points=[normal], epsabs=0, epsrel=1e-12
    )
    return mission, down_time / period


def spare_that_may_not_start():
    main = msd.Unit("main", failure=1e-3, repair=0.05)
    return msd.Standby(main, msd.Unit("spare", failure=2e-3, repair=0.04, start_probability=0.97))


def stocked_pair():
    pumps = msd.Unit("pump", failure=1e-3, repair=0.1).copies(2)
    store = msd.SpareParts(pumps, stock=1, lead_time=msd.Exponential(mean=500))
    return msd.System(msd.Parallel(pumps), spare_parts=[store])


def partial_stroke():
    tests = [msd.ProofTest(730, coverage=0.6), msd.ProofTest(26280)]
    return msd.Unit("valve", failure=3e-6, test=tests)


def age_replacement(age=493.04695759663):
    lifetime, plan = msd.Weibull(shape=2.5, scale=1000), msd.Overhaul(age=age, cost=1)
    return msd.Unit("pump", failure=lifetime, repair=msd.Fixed(0), repair_cost=5, overhaul=plan)


def known_answers():
    """Yield small models with a closed form: frequent and rare, constant rates and Weibull."""
    lifetime = msd.Weibull(shape=2, scale=100)
    wear_out = msd.Unit("u", failure=lifetime, repair=msd.Lognormal(mean=0.2, sd=0.2))
    down = 0.2 / (0.2 + 50 * math.sqrt(math.pi))
    yield msd.Parallel(wear_out.copies(2)), msd.unavailability, {}, down**2
    yield (
        msd.Parallel(msd.Unit("u", failure=lifetime).copies(2)),
        msd.unreliability,
        {"t": 2},
        (math.expm1(-4e-4) ** 2),
    )
    rare = msd.Unit("u", failure=1e-5, repair=0.1)
    yield msd.System(msd.Standby(rare.copies(2)), crews=1), msd.mttf, {}, 0.10002 / 1e-10
    down = -math.expm1(-0.10001 * 30) * 1e-5 / 0.10001
    yield msd.Parallel(rare.copies(3)), msd.unavailability, {"t": 30}, down**3
    yield msd.Unit("u", failure=0.5, repair=1), msd.unavailability, {}, 1 / 3
