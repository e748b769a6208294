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
from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import SolverError, quote
from markovsd.rbd.combinatorial.basic_modules import BasicModule, Output
from markovsd.rbd.combinatorial.modules import Logic, Mixture, Module, Threshold
from markovsd.rbd.model.system import Demand
from markovsd.rbd.structure.functions import capacity_of
from markovsd.rbd.structure.levels import SLACK, rounded
from markovsd.solvers.numerics.curve import Curve

MOST_COMBINATIONS = 2**22  # of levels, that are enumerated in a few seconds
CELLS = 2_000_000  # combinations x times in one pass, which bounds the memory
CANCELLATION_LIMIT = 1e-3  # below this share of its terms, a difference has lost too many digits
MANY_LEVELS, MOST_GAPS = 100, 4  # from where, and how sparse, a table is faster than sorting


def collected(levels: Floats, probabilities: Floats) -> Output:
    """Add up the probabilities of equal levels."""
    levels = rounded(levels)
    order = np.argsort(levels, kind="stable")
    firsts = np.flatnonzero(np.append(True, levels[order[1:]] != levels[order[:-1]]))
    return Output(levels[order[firsts]], np.add.reduceat(probabilities[order], firsts))


def combined(first: Output, second: Output, operation: np.ufunc) -> Output:
    """Return the distribution of an operation on two independent capacities."""
    pairs = len(first.levels) * len(second.levels)
    budget.require_memory(
        3 * pairs * first.probabilities[0].size,
        f"{pairs:,} capacity levels",
        "round the capacities to a common step",
    )
    if operation is np.add and (on_a_lattice := _whole_sums(first, second)):
        return on_a_lattice
    # Each level of the second makes a sorted run, which a stable sort merges quickly.
    probabilities = _product(second.probabilities[:, None], first.probabilities)
    levels = operation.outer(second.levels, first.levels).ravel()
    return collected(levels, probabilities.reshape(pairs, *probabilities.shape[2:]))


def _product(first: Floats, second: Floats) -> Floats:
    """Multiply probabilities. Flows in and out, on a last axis, follow the product rule."""
    if second.ndim < 3:
        return first * second
    product = first[..., :1] * second
    product[..., 1:] += first[..., 1:] * second[..., :1]
    return product


def _whole_sums(first: Output, second: Output) -> Output | None:
    """Add many levels with no sorting, if all are whole numbers with few gaps between them."""
    many, few = sorted((first, second), key=lambda part: -len(part.levels))
    highest = many.levels.max() + few.levels.max()
    if len(many.levels) < MANY_LEVELS or not highest < MOST_GAPS * len(many.levels):
        return None
    places, shifts = many.levels.astype(int), few.levels.astype(int)
    if (places != many.levels).any() or (shifts != few.levels).any() or not np.diff(places).all():
        return None
    table = np.zeros((places.max() + 1, *many.probabilities.shape[1:]), order="F")
    possible = np.zeros(len(table), dtype=bool)
    table[places], possible[places] = many.probabilities, True
    sums = np.zeros((int(highest) + 1, *table.shape[1:]), order="F")
    reached = np.zeros(len(sums), dtype=bool)
    for shift, probabilities in zip(shifts.tolist(), few.probabilities, strict=True):
        sums[shift : shift + len(table)] += _product(probabilities, table)
        reached[shift : shift + len(table)] |= possible
    return Output(np.flatnonzero(reached).astype(float), sums.compress(reached, axis=0))


def output(module: Module, of_basic: Callable[[BasicModule], Output]) -> Output:
    """Return what a module delivers. `of_basic` is called for each basic module in turn."""
    if isinstance(module, BasicModule):
        return of_basic(module)
    outputs = [output(child, of_basic) for child in module.children]
    if isinstance(module, Logic):
        return _enumerated(module, outputs)
    if isinstance(module, Mixture):
        shares = zip(module.weights, outputs, strict=True)
        return _stacked([Output(levels, weight * table) for weight, (levels, table) in shares])
    assert isinstance(module, Threshold)
    if module.series or module.k == 1:
        operation = np.minimum if module.series else np.add
        return reduce(lambda first, second: combined(first, second, operation), outputs)
    return _at_least(module.k, outputs)


def distribution(module: Module, times: Floats) -> Output:
    """Return the probability of each capacity of a module at each time."""
    return collected(*output(module, lambda basic: basic.output(times)))


def shortfalls(capacities: Floats, demand: Demand) -> Floats:
    """Return the expected unserved demand at each capacity."""
    wanted, weights = demand.distinct_levels
    above = weights[::-1].cumsum()[::-1]
    at_levels = np.append((np.diff(wanted) * above[1:])[::-1].cumsum()[::-1], 0.0)
    unmet = np.searchsorted(wanted * (1 - SLACK), capacities, side="right")  # the first of them
    short = unmet < len(wanted)
    lacking, first = np.zeros(len(capacities)), unmet[short]
    lacking[short] = at_levels[first] + (wanted[first] - capacities[short]) * above[first]
    return lacking


def _at_least(k: int, outputs: list[Output]) -> Output:
    """Return the distribution of the sum, which counts only if `k` deliver something."""
    # The sum so far, apart for each count of working members up to k.
    sure = np.ones_like(outputs[0].probabilities[:1])
    if sure.ndim == 3:  # and nothing flows
        sure[..., 1:] = 0.0
    sums = {0: Output(np.zeros(1), sure)}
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
    size = max(1, CELLS // (len(shape) + outputs[0].probabilities[0].size))
    for first in range(0, math.prod(shape), size):
        picks = np.unravel_index(np.arange(first, min(first + size, math.prod(shape))), shape)
        pairs = zip(outputs, picks, strict=True)
        chosen = [Output(levels[i], probabilities[i]) for (levels, probabilities), i in pairs]
        known = {block: part.levels for block, part in zip(module.variables, chosen, strict=True)}
        flow = capacity_of(module.block, known)
        parts.append(collected(flow, reduce(_product, (part.probabilities for part in chosen))))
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
        """Weight each capacity by the share of the demand that it meets."""
        flat = times.ravel()
        basics = dict.fromkeys(basic_modules(self.children[0]))
        outputs = {basic: basic.output(flat) for basic in basics}
        if self.with_hazard:
            up, down, flow = self._with_flow(outputs, flat)
        else:
            (up, down), flow = self._probabilities(outputs.__getitem__), np.zeros(len(flat))
        error_estimates.note(float(not up.all()), "the reliability underflows", in_tail=True)
        return Curve.from_probabilities(*np.reshape([up, down, flow], (3, *times.shape)))

    def _probabilities(self, of_basic: Callable[[BasicModule], Output]) -> Floats:
        levels, probabilities = output(self.children[0], of_basic)
        return np.tensordot(shares_met(levels, self.demand), probabilities, 1)

    def _with_flow(self, outputs: dict[BasicModule, Output], times: Floats) -> Floats:
        """Carry the drops into and out of each level along with its probability, in one pass.

        This is the outage table with frequencies of Billinton and Allan (1996), "Reliability
        Evaluation of Power Systems", Plenum, chapter 3.
        """
        drops, flowing = {basic: basic.drops(times) for basic in outputs}, {}
        for basic, (levels, probabilities) in outputs.items():
            table = np.stack([probabilities, *np.zeros((2, *probabilities.shape))], axis=-1)
            for (high, low), frequency in drops[basic].items():
                table[np.searchsorted(levels, low), :, 1] += frequency
                table[np.searchsorted(levels, high), :, 2] += frequency
            flowing[basic] = Output(levels, table)
        with np.errstate(invalid="ignore"):  # a hazard that is infinite at zero
            both = self._probabilities(flowing.__getitem__).transpose(0, 2, 1)
            (up, met_in, met_out), (down, missed_in, missed_out) = both
            flow = np.where(missed_in < met_out, missed_in - missed_out, met_out - met_in)
        inaccurate = ~(flow >= CANCELLATION_LIMIT * np.minimum(missed_in, met_out))
        if inaccurate.any():
            flow[inaccurate] = self._flow_by_conditioning(outputs, drops, inaccurate)
        return np.array([up, down, flow])

    def _flow_by_conditioning(
        self,
        outputs: dict[BasicModule, Output],
        drops: dict[BasicModule, dict[tuple[float, float], Floats]],
        times: Mask,
    ) -> Floats:
        """Return the flow at some times, by fixing each module at the levels around each drop."""
        chosen = {b: Output(levels, table[:, times]) for b, (levels, table) in outputs.items()}

        def holding(place: int, level: float) -> Floats:
            seen, held = count(), Output(np.array([level]), np.ones((1, times.sum())))
            return self._probabilities(lambda basic: held if next(seen) == place else chosen[basic])

        flow = np.zeros(times.sum())
        for place, basic in enumerate(basic_modules(self.children[0])):
            for (high, low), frequency in drops[basic].items():
                before, after = holding(place, high), holding(place, low)
                decisive = np.where(after[1] < 0.5, after[1] - before[1], before[0] - after[0])
                flow += frequency[times] * decisive
        return flow

    def may_never_fail(self) -> bool:
        """Return whether the capacity that may remain forever meets some of the demand."""

        def permanent(basic: BasicModule) -> Output:
            return Output(np.array([basic.permanent_capacity()]), np.ones((1, 1)))

        levels, probabilities = output(self.children[0], permanent)
        return bool(shares_met(levels, self.demand)[0] @ probabilities)


def basic_modules(module: Module) -> Iterator[BasicModule]:
    """Yield the modules that are not split further, each as often as it appears."""
    if isinstance(module, BasicModule):
        yield module
    else:
        for child in module.children:
            yield from basic_modules(child)
