"""Models of a basic event's probability over time, and the blocks that represent them."""

from dataclasses import dataclass
from typing import Any

import networkx as nx

from markovsd._common import values
from markovsd._common.errors import ModelError, held_warnings
from markovsd.analysis.measures.up_and_down import unavailability
from markovsd.distributions.lifetimes import Weibull
from markovsd.markov.chain import Chain
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.groups import Parallel
from markovsd.rbd.model.maintenance import ProofTest
from markovsd.rbd.model.units import Subsystem, Unit

ARGUMENT_COUNTS = {"exponential": (2,), "GLM": (4,), "Weibull": (4,), "periodic-test": (4, 5, 11)}


@dataclass(frozen=True)
class EventModel:
    """A `share` of the probability that a unit with these `arguments` is down."""

    arguments: dict[str, Any]
    share: float = 1.0

    def at(self, time: float) -> float:
        """Return the probability at a time. At the date of a test, it is that just before."""
        unit = Unit("event", **self.arguments)
        return self.share * unavailability(unit, values.number(time, "the time"))

    def times(self, factor: float) -> "EventModel":
        """Return a multiple of the probability."""
        return EventModel(self.arguments, self.share * factor)


def built_in_model(tag: str, given: list[float], speed: float) -> EventModel:
    """Return a built-in model from all its arguments but the time, which runs at `speed`."""
    if tag == "exponential":
        return EventModel({"failure": given[0] * speed})
    if tag == "GLM":
        demand, failure, repair = given
        rates = {"failure": failure * speed, "repair": repair * speed or None}
        return EventModel(rates | {"unreliability": demand or None})
    if tag == "Weibull":
        scale, shape, shift = given[0] / speed, given[1], given[2] / speed
        lifetime: Any = Weibull(shape=shape, scale=scale)
        if values.number(shift, "the time shift"):
            from scipy import stats

            lifetime = stats.weibull_min(shape, loc=shift, scale=scale)
        return EventModel({"failure": lifetime})
    return _tested(given, speed)


def _tested(given: list[float], speed: float) -> EventModel:
    if len(given) == 10:
        failure, _, repair, interval, first = given[:5]
        failure_at_test, duration, _, detection, bad_restart = given[5:]
        if failure_at_test or duration or detection != 1 or bad_restart:
            raise ModelError(
                "a periodic test that takes time, misses failures or causes them cannot be read"
            )
        given = [failure, repair, interval, first]
    failure, *repairs, interval, first = given
    test = ProofTest(interval / speed, first=first / speed or None, left_continuous=True)
    if repairs == [0]:  # a failure that is found is never repaired
        return EventModel({"failure": failure * speed})
    repair_rate = repairs[0] * speed if repairs else None
    return EventModel({"failure": failure * speed, "repair": repair_rate, "test": test})


def block_of(name: str, probability: float | EventModel) -> Block:
    """Return a block that is down with a fixed probability, or as an event model says."""
    if not isinstance(probability, EventModel):
        fixed = values.number(probability, "the probability", "between 0 and 1")
        return Unit(name, unreliability=fixed)
    unit = Unit(name, **probability.arguments)
    share = values.number(probability.share, "the factor of a distribution", "between 0 and 1")
    if share == 1:
        return unit
    # Scaling a probability is not scaling a rate: the event may never occur at all.
    if unit.test or not isinstance(unit.failure, float):
        return Parallel(unit, Unit(f"{name} (factor)", unreliability=share), name=name)
    graph, failed = nx.DiGraph(), float(unit.initial_failure_probability)
    graph.add_node("immune")
    graph.add_edge("up", "down", rate=unit.failure)
    if unit.repair:
        graph.add_edge("down", "up", rate=unit.repair)
    initial = {"immune": 1 - share, "up": share * (1 - failed), "down": share * failed}
    with held_warnings():  # about states that a factor of 0 makes unreachable
        return Subsystem(name, Chain(graph, initial=initial, down="down"))
