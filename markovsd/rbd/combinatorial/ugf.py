"""Capacity by the universal generating function, and a system that must meet a demand.

Lisnianski and Levitin (2003), "Multi-State System Reliability", World Scientific, chapter 3.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import count

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError, quote
from markovsd.rbd.combinatorial.basic_modules import BasicModule, Output
from markovsd.rbd.combinatorial.modules import Logic, Mixture, Module, Threshold
from markovsd.rbd.model.levels import SLACK, rounded
from markovsd.rbd.model.system import Demand
from markovsd.rbd.structure.functions import capacity_of
from markovsd.solvers.numerics.curve import Curve

MOST_COMBINATIONS = 2**22


def collected(levels: Floats, probabilities: Floats) -> Output:
    """Add up the chances of equal levels."""
    levels = rounded(levels)
    order = np.argsort(levels, kind="stable")
    firsts = np.flatnonzero(np.append(True, levels[order[1:]] != levels[order[:-1]]))
    return Output(levels[order[firsts]], np.add.reduceat(probabilities[order], firsts))


def combined(first: Output, second: Output, operation: np.ufunc) -> Output:
    """Return the distribution of an operation on two independent capacities."""
    pairs = len(first.levels) * len(second.levels)
    budget.require_memory(
        3 * pairs * first.probabilities.shape[1],
        f"{pairs:,} capacity levels",
        "round the capacities to a common step",
    )
    probabilities = (first.probabilities[:, None] * second.probabilities).reshape(pairs, -1)
    return collected(operation.outer(first.levels, second.levels).ravel(), probabilities)


def output(module: Module, of_basic: Callable[[BasicModule], Output]) -> Output:
    """Return what a module delivers. `of_basic` is called for each basic module in turn."""
    if isinstance(module, BasicModule):
        return of_basic(module)
    outputs = [output(child, of_basic) for child in module.children]
    if isinstance(module, Logic):
        return _enumerated(module, outputs)
    if isinstance(module, Mixture):
        shares = zip(module.weights, outputs, strict=True)
        return _stacked([Output(own.levels, weight * own.probabilities) for weight, own in shares])
    assert isinstance(module, Threshold)
    if module.series or module.k == 1:
        operation = np.minimum if module.series else np.add
        return reduce(lambda first, second: combined(first, second, operation), outputs)
    return _at_least(module.k, outputs)


def distribution(module: Module, times: Floats) -> Output:
    """Return the chance of each capacity of a module at each time."""
    return collected(*output(module, lambda basic: basic.output(times)))


def shortfalls(capacities: Floats, demand: Demand) -> Floats:
    """Return the mean of what the demand lacks at each capacity."""
    wanted = np.array(demand.levels)
    gaps = (np.where(wanted * (1 - SLACK) > level, wanted - level, 0.0) for level in capacities)
    return np.array([gap @ demand.weights for gap in gaps])


def _at_least(k: int, outputs: list[Output]) -> Output:
    """Return the distribution of the sum, which counts only if `k` deliver something."""
    # The sum so far, apart for each count of working members up to k.
    sums = {0: Output(np.zeros(1), np.ones_like(outputs[0].probabilities[:1]))}
    for levels, probabilities in outputs:
        parts: dict[int, list[Output]] = {}
        for working, so_far in sums.items():
            for gain, chosen in enumerate([levels == 0, levels > 0]):
                if chosen.any():
                    both = combined(so_far, Output(levels[chosen], probabilities[chosen]), np.add)
                    parts.setdefault(min(working + gain, k), []).append(both)
        sums = {working: _stacked(alike) for working, alike in parts.items()}
    short = [Output(np.zeros_like(s.levels), s.probabilities) for n, s in sums.items() if n < k]
    return _stacked([*short, sums[k]] if k in sums else short)


def _stacked(outputs: list[Output]) -> Output:
    return collected(*map(np.concatenate, zip(*outputs, strict=True)))


def _enumerated(module: Logic, outputs: list[Output]) -> Output:
    """Return the distribution of any structure's capacity, from each combination of levels."""
    shape = [len(levels) for levels, _ in outputs]
    if math.prod(shape) > MOST_COMBINATIONS:
        raise SolverError(
            f"the flow through {quote(module.block)} has {math.prod(shape):.3g} combinations of "
            "levels; gather its series and parallel runs into blocks, or use method='simulation'"
        )
    parts = []
    size = max(1, 2_000_000 // (len(shape) + outputs[0].probabilities.shape[1]))
    for first in range(0, math.prod(shape), size):
        picks = np.unravel_index(np.arange(first, min(first + size, math.prod(shape))), shape)
        chosen = [
            Output(levels[i], probabilities[i])
            for (levels, probabilities), i in zip(outputs, picks, strict=True)
        ]
        known = {block: own.levels for block, own in zip(module.variables, chosen, strict=True)}
        flow = capacity_of(module.block, known)
        parts.append(
            collected(flow, reduce(np.multiply, (probabilities for _, probabilities in chosen)))
        )
    return _stacked(parts)


def shares_met(levels: Floats, demand: Demand) -> tuple[Floats, Floats]:
    """Return for each capacity the share of the time that it is enough, and that it is not."""
    order = np.argsort(demand.levels)
    weights = demand.weights[order]
    place = np.searchsorted(np.array(demand.levels)[order] * (1 - SLACK), levels, side="right")
    return np.append(0, weights.cumsum())[place], np.append(weights[::-1].cumsum()[::-1], 0)[place]


@dataclass(eq=False)
class DemandModule(Module):
    """Up while its one child meets the demand. The hazard is costly, and so optional."""

    children: list[Module] = field()
    demand: Demand
    with_hazard: bool

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Find the flow by holding each basic module at its level before and after a drop."""
        flat = times.ravel()
        basics = list(basic_modules(self.children[0]))
        outputs = {basic: basic.output(flat) for basic in dict.fromkeys(basics)}

        def probabilities(place: int = -1, level: float = 0.0) -> Floats:
            """Return up and down, with the basic module in one place held at a level."""
            places, held = count(), Output(np.array([level]), np.ones((1, len(flat))))
            whole = output(
                self.children[0], lambda a: held if next(places) == place else outputs[a]
            )
            return np.array(shares_met(whole.levels, self.demand)) @ whole.probabilities

        up, down = probabilities()
        flow = np.zeros(len(flat))
        for place, basic in enumerate(basics if self.with_hazard else ()):
            for (high, low), frequency in basic.drops(flat).items():
                before, after = probabilities(place, high), probabilities(place, low)
                flow += frequency * np.where(
                    after[1] < 0.5, after[1] - before[1], before[0] - after[0]
                )
        error_estimates.note(float(not up.all()), "the reliability underflows", in_tail=True)
        return Curve.from_probabilities(*np.reshape([up, down, flow], (3, *times.shape)))

    def may_last(self) -> bool:
        """Tell whether what may last for ever is enough for some of the demand."""

        def lasting(basic: BasicModule) -> Output:
            return Output(np.array([basic.lasting_output()]), np.ones((1, 1)))

        levels, probabilities = output(self.children[0], lasting)
        return bool(shares_met(levels, self.demand)[0] @ probabilities)


def basic_modules(module: Module) -> Iterator[BasicModule]:
    """Yield the modules that are not split further, each as often as it appears."""
    if isinstance(module, BasicModule):
        yield module
    else:
        for child in module.children:
            yield from basic_modules(child)
