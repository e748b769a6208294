"""The edges of a state diagram that have a time, and the clocks that they share."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from markovsd._common import values
from markovsd._common.errors import ModelError, listing, located, quote
from markovsd._common.expressions import parse
from markovsd._common.values import Value
from markovsd.distributions.lifetimes import Exponential, Lifetime
from markovsd.distributions.standard_form import checked_time
from markovsd.markov.transitions import edge_name
from markovsd.solvers.regenerative.process import ClockTime, TimedArcs


class TimedEdge(NamedTuple):
    """An edge between numbered states that a clock sets off. A number is a fixed time."""

    source: int
    target: int
    time: Value | Lifetime
    clock: str | None = None
    probability: Value | None = None
    rewards: Mapping[str, float] = values.Frozen()

    @property
    def share(self) -> Value:
        """The probability that its clock leads here."""
        return 1.0 if self.probability is None else self.probability

    @property
    def rate(self) -> Value | None:
        """The rate that it amounts to, if its time is exponential."""
        if not isinstance(self.time, Exponential):
            return None
        return values.product(self.share, self.time.rate)

    def attributes(self) -> dict[str, Any]:
        """Return the attributes of its edge in a graph."""
        given = {"clock": self.clock, "probability": self.probability}
        stated = {name: value for name, value in given.items() if value is not None}
        return {"time": self.time, **stated} | (
            {"rewards": dict(self.rewards)} if self.rewards else {}
        )


def timed_edge(
    source: int, target: int, data: Mapping[str, Any], rewards: dict[str, float]
) -> TimedEdge:
    """Check the attributes of an edge that has a time."""
    clock, probability = data.get("clock"), data.get("probability")
    if clock is not None and not isinstance(clock, str):
        raise ModelError(f"a clock's name must be text, not {quote(clock)}")
    if probability is not None:
        probability = values.value(probability, "probability", "between 0 and 1")
    time = checked_time(data["time"], "time")
    return TimedEdge(source, target, time, clock, probability, values.Frozen(rewards))


def clock_numbers(edges: Sequence[TimedEdge]) -> list[int]:
    """Return each edge's clock. A state's unnamed edges that have a probability share one."""
    numbers: dict[Hashable, int] = {}

    def key(place: int, edge: TimedEdge) -> Hashable:
        unnamed = ("edge", place) if edge.probability is None else ("state", edge.source)
        return unnamed if edge.clock is None else edge.clock

    return [numbers.setdefault(key(*entry), len(numbers)) for entry in enumerate(edges)]


def check_one_time(edges: Sequence[TimedEdge], names: Sequence[Hashable]) -> None:
    """Reject a clock that has two different times."""
    firsts: dict[int, TimedEdge] = {}
    for clock, edge in zip(clock_numbers(edges), edges, strict=True):
        if (first := firsts.setdefault(clock, edge)).time != edge.time:
            shared = "a state's edges with a probability share one clock, which"
            raise ModelError(
                f"{_name(edge, names)}: {f'clock {quote(edge.clock)}' if edge.clock else shared} "
                f"has the time {edge.time!r} here, but {first.time!r} on {_name(first, names)}; "
                "give both the same time, or different names with clock="
            )


def compiled(
    edges: Sequence[TimedEdge], names: Sequence[Hashable], parameters: Mapping[str, float]
) -> tuple[tuple[ClockTime, ...], TimedArcs]:
    """Return each clock's time and the arcs, with numbers in place of the expressions."""

    @cache
    def evaluated(item: Any, what: str, allowed: values.Range) -> Any:
        if isinstance(item, Lifetime):
            return item.bound(parameters)
        number = parse(item).evaluate(parameters) if isinstance(item, str) else item
        return values.number(number, what, allowed)

    clocks, times, shares = clock_numbers(edges), dict[int, ClockTime](), []
    for clock, edge in zip(clocks, edges, strict=True):
        try:
            times[clock] = evaluated(edge.time, "time", "zero or more")
            shares.append(evaluated(edge.share, "probability", "between 0 and 1"))
        except ModelError as error:
            raise ModelError(f"{_name(edge, names)}: {error}") from None
    ends = np.array([edge[:2] for edge in edges], dtype=int).reshape(-1, 2).T
    probabilities = _normalized(edges, clocks, shares, names)
    arcs = TimedArcs(ends[0], ends[1], np.array(clocks, dtype=int), np.array(probabilities))
    _check_zero_times(
        [e for e, c, p in zip(edges, clocks, shares, strict=True) if times[c] == 0 and p], names
    )
    return tuple(times.values()), arcs


def _normalized(
    edges: Sequence[TimedEdge], clocks: list[int], shares: list[float], names: Sequence[Hashable]
) -> list[float]:
    """Check that each clock's probabilities add up to 1 in each state, and remove any rounding."""
    splits = defaultdict[tuple[int, int], list[float]](list)
    for edge, clock, share in zip(edges, clocks, shares, strict=True):
        splits[edge.source, clock].append(share)
    totals = {split: math.fsum(parts) for split, parts in splits.items()}
    for edge, clock in zip(edges, clocks, strict=True):
        if abs((total := totals[edge.source, clock]) - 1) > values.SUM_TOLERANCE:
            whose = f"clock {quote(edge.clock)}" if edge.clock else "its clock"
            raise ModelError(
                f"{_name(edge, names)}: in this state the probabilities of {whose} add up to "
                f"{total:.12g}, not 1; give each of its edges its share as probability="
            )
    return [share / totals[e.source, c] for e, c, share in zip(edges, clocks, shares, strict=True)]


def _check_zero_times(immediate: Sequence[TimedEdge], names: Sequence[Hashable]) -> None:
    """Reject a loop of edges that take no time."""
    before = defaultdict[int, set[int]](set)
    for edge in immediate:
        before[edge.target].add(edge.source)
    try:
        graphlib.TopologicalSorter(before).prepare()
    except graphlib.CycleError as error:
        loop = [names[state] for state in error.args[1]]
        with located(edge_name(*loop[:2])):
            raise ModelError(
                f"{listing(loop)} is a loop of zero times; give one of its edges a time or a rate"
            ) from None


def _name(edge: TimedEdge, names: Sequence[Hashable]) -> str:
    return edge_name(names[edge.source], names[edge.target])
