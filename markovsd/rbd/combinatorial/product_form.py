"""The long run of units that share their crews evenly, which needs only the means of their times.

The chance that just the set S is in repair goes as the product over S of mean repair over mean
life, times max(1, j / crews) for j = 1 ... |S|: Baskett, Chandy, Muntz and Palacios (1975), "Open,
closed, and mixed networks of queues with different classes of customers", J. ACM 22. So a block is
summed up by a polynomial for each capacity, whose powers count the units in repair.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovsd._common.arrays import Floats, log, log_sum
from markovsd._common.errors import SolverError
from markovsd.distributions.laws import lifetime
from markovsd.rbd.model.block import Block, Wiring
from markovsd.rbd.model.system import System

Graded: TypeAlias = dict[float, NDArray[Any]]
MOST_PRODUCTS = 1_500_000  # of polynomials, a few seconds' worth


class _CountingFlows:
    """The operations of a rule for capacity, on independent members' polynomials."""

    def __init__(self) -> None:
        self.products = 0

    def _combined(
        self, first: Mapping[Any, NDArray[Any]], second: Graded, join: Callable[[Any, float], Any]
    ) -> dict[Any, NDArray[Any]]:
        self.products += len(first) * len(second)
        if self.products > MOST_PRODUCTS:
            raise SolverError("the capacities have too many different sums for the product form")
        result: dict[Any, NDArray[Any]] = {}
        for (key, so_far), (level, own) in product(first.items(), second.items()):
            joined = join(key, level)
            result[joined] = result.get(joined, 0) + np.convolve(so_far, own)
        return result

    def least(self, inputs: Sequence[Graded]) -> Graded:
        return reduce(lambda first, second: self._combined(first, second, min), inputs)

    def total(self, k: int, inputs: Sequence[Graded]) -> Graded:
        """Count whichever is decided sooner: the members that deliver, or those that do not."""
        counts_givers, enough = k <= len(inputs) - k, min(k, len(inputs) - k + 1)

        def join(key: tuple[int, float], level: float) -> tuple[int, float]:
            count = min(key[0] + ((level > 0) == counts_givers), enough)
            lost = count == enough and not counts_givers
            return count, 0.0 if lost else float(f"{key[1] + level:.13g}")

        sums = {(0, 0.0): np.ones(1)}
        for member in inputs:
            sums = self._combined(sums, member, join)
        result: Graded = {}
        for (count, level), own in sums.items():
            level = level if (count == enough) == counts_givers else 0.0
            result[level] = result.get(level, 0) + own
        return result

    def maximum_flow(self, wiring: Wiring, inputs: Sequence[Graded]) -> Graded:
        raise SolverError("the product form does not take a Network")


class ProductForm:
    """A system's units, each of which appears once. Capacities count only if `multi_state`."""

    def __init__(self, system: System, multi_state: bool) -> None:
        self.block, self.multi_state, self.units = system.block, multi_state, system.block.all_units
        self.failures = np.array(
            [u.duty_cycle / lifetime(u.failure).expectation() for u in self.units]
        )
        repairs = np.array([lifetime(unit.repair).expectation() for unit in self.units])
        self.repairs, ratios = 1 / repairs, self.failures * repairs
        counts = np.arange(len(ratios) + 1)
        self.effort = np.minimum(sum(system.queues.values()) / np.maximum(counts, 1), 1.0)
        crowding = -np.log(self.effort).cumsum()
        # Scale the ratios so that the likeliest counts neither overflow nor underflow.
        likeliest = np.argmax(crowding + _log_symmetric_sums(ratios))
        self.ratios = ratios / self.effort[likeliest]
        self._logs = crowding + counts * np.log(self.effort[likeliest])

    def _polynomials(
        self, if_up: NDArray[Any], if_down: NDArray[Any]
    ) -> tuple[Floats, NDArray[Any]]:
        """Return the capacities and capacity x count, with a factor on each unit's two states."""
        flows, known = _CountingFlows(), {}
        for unit, ratio, up, down in zip(self.units, self.ratios, if_up, if_down, strict=True):
            level = unit.full_capacity if self.multi_state else math.inf
            known[unit.name] = {0.0: np.array([0, down * ratio]) / (1 + ratio)}
            known[unit.name][level] = known[unit.name].get(level, 0) + np.array([up, 0]) / (
                1 + ratio
            )

        def of(block: Block) -> Graded:
            if not block.members:
                return known[next(iter(block.leaves))]
            return block.delivery(flows, list(map(of, block.members)))

        whole = of(self.block)
        return np.array(sorted(whole)), np.array([whole[level] for level in sorted(whole)])

    def _weighted(self, polynomials: Floats) -> Floats:
        return np.asarray(np.exp(log(polynomials) + self._logs - self._scale))

    @cached_property
    def _plain(self) -> tuple[Floats, Floats]:
        return self._polynomials(*np.ones((2, len(self.units))))

    @cached_property
    def _scale(self) -> float:
        return float(log_sum((log(self._plain[1]) + self._logs).ravel()))

    def distribution(self) -> tuple[Floats, Floats]:
        """Return the capacities and the chance of each."""
        return self._plain[0], self._weighted(self._plain[1]).sum(axis=1)

    def activity(self, prices: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Return by capacity the frequency of all repairs, and of all failures at their prices.

        Each is a derivative by a factor on the units' states, which a complex step finds exactly.
        """
        ones, result = np.ones(len(self.units)), []
        for rates, of_repairs in (self.repairs, True), (prices * self.failures, False):
            tiny = 1e-20 / (rates.max() or 1.0)
            marked = ones + 1j * tiny * rates
            slopes = self._polynomials(*((ones, marked) if of_repairs else (marked, ones)))[1].imag
            result.append(
                self._weighted(np.abs(slopes) / tiny)
                @ (self.effort if of_repairs else np.ones_like(self.effort))
            )
        return result[0], result[1]


def _log_symmetric_sums(ratios: Floats) -> Floats:
    """Return the logarithm of the sum of the products of each number of the ratios."""
    sums = np.append(0.0, np.full(len(ratios), -np.inf))
    for ratio in log(ratios):
        sums[1:] = np.logaddexp(sums[1:], sums[:-1] + ratio)
    return sums
