"""State diagrams with clocks, for tests and benchmarks. The first four are reference cases."""

import networkx as nx
from scipy import stats

import markovsd as msd


def timed_chain(*edges, **settings):
    return msd.Chain(nx.MultiDiGraph(edges), **settings)


def inspected_pair():
    inspection = {"time": 2, "clock": "inspection"}
    jobs = {"repair": (0.7, msd.Weibull(shape=2, scale=10)), "replace": (0.3, stats.uniform(2, 4))}
    edges = [("idle", "inspect", {"rate": 0.02}), ("inspect", "inspect+wait", {"rate": 0.02})]
    for job, (share, time) in jobs.items():
        edges += [
            ("inspect", job, inspection | {"probability": share}),
            ("inspect+wait", f"{job}+wait", inspection | {"probability": share}),
            (job, f"{job}+wait", {"rate": 0.02}),
            (job, "idle", {"time": time, "clock": job}),
            (f"{job}+wait", "inspect", {"time": time, "clock": job}),
        ]
    return timed_chain(*edges, down=["inspect+wait", "repair+wait", "replace+wait"])


def patience_time():
    rates = [("ok", "regular", 0.5), ("regular", "ok", 0.35), ("regular", "down", 0.5)]
    rates += [("expert", "ok", 0.75), ("expert", "down", 0.5), ("down", "expert", 0.75)]
    edges = [(source, target, {"rate": rate}) for source, target, rate in rates]
    return timed_chain(*edges, ("regular", "expert", {"time": 1.5}), down="down")


def rejuvenation():
    return timed_chain(
        ("ok", "degraded", {"rate": 1 / 50}),
        ("degraded", "repair", {"rate": 1 / 225}),
        ("ok", "rejuvenate", {"time": 25, "clock": "timer"}),
        ("degraded", "rejuvenate", {"time": 25, "clock": "timer"}),
        ("repair", "ok", {"time": stats.uniform(2, 4), "rewards": {"cost": 2}}),
        ("rejuvenate", "ok", {"time": stats.uniform(0.06, 0.04)}),
        down=["repair", "rejuvenate"],
        rewards={"cost": {"degraded": 0.01, "repair": 5, "rejuvenate": 5}},
    )


def weibull_edge():
    illness = ("well", "ill", {"time": msd.Weibull(shape=2, scale=10)})
    return timed_chain(illness, ("ill", "well", {"rate": 0.5}), ("ill", "dead", {"rate": 0.1}))


def repair_queue(states, rate, time, **settings):
    """Return a count of failed units, which one crew repairs. The last state is down."""
    edges = [(count, count + 1, {"rate": rate}) for count in range(states - 1)]
    edges += [(count, count - 1, {"time": time, "clock": "repair"}) for count in range(1, states)]
    return timed_chain(*edges, **{"down": states - 1} | settings)


def lognormal_pair():
    pumps = msd.Unit("pump", failure=1e-3, repair=msd.Lognormal(mean=24, sd=12)).copies(2)
    return msd.System(msd.Standby(pumps, switch_back=False), crews=1, policy="fifo")


REFERENCES = [  # from the reference file state-diagrams.json
    (inspected_pair, msd.mttf, {}, 347.32860124),
    (inspected_pair, msd.unavailability, {}, 0.0195190790799),
    (inspected_pair, msd.failure_frequency, {}, 0.00329763405481),
    (inspected_pair, msd.reliability, {"t": 100}, 0.757193259405),
    (patience_time, msd.mttf, {}, 5.73387532734),
    (patience_time, msd.availability, {}, 0.760779508429),
    (rejuvenation, msd.unavailability, {}, 0.00678115432032),
    (rejuvenation, msd.reward_rate, {"name": "cost"}, 0.0377842069175),
    (weibull_edge, msd.mttf, {}, 63.173615527),
]
