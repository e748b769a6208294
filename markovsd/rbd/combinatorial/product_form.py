"""The steady state under processor sharing of the crews, which depends only on mean times.

The probability that exactly the set S is in repair is proportional to the product over S of MTTR /
MTTF, times max(1, j / crews) for j = 1 ... |S|: Baskett, Chandy, Muntz and Palacios (1975), "Open,
closed, and mixed networks of queues with different classes of customers", J. ACM 22. So a block is
described by a polynomial for each capacity, whose powers count the units in repair.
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
from markovsd.distributions.standard_form import lifetime
from markovsd.rbd.model.block import Block, Wiring
from markovsd.rbd.model.system import System

Polynomials: TypeAlias = dict[float, NDArray[Any]]
MOST_PRODUCTS = 1_500_000  # of polynomials, which take a few seconds


class _CountingFlows:
    """The operations of a rule for capacity, on independent members' polynomials."""

    def __init__(self) -> None:
        self.products = 0

    def _combined(
        self,
        first: Mapping[Any, NDArray[Any]],
        second: Polynomials,
        join: Callable[[Any, float], Any],
    ) -> dict[Any, NDArray[Any]]:
        self.products += len(first) * len(second)
        if self.products > MOST_PRODUCTS:
            raise SolverError("the capacities have too many different sums for the product form")
        result: dict[Any, NDArray[Any]] = {}
        for (key, so_far), (level, polynomial) in product(first.items(), second.items()):
            joined = join(key, level)
            result[joined] = result.get(joined, 0) + np.convolve(so_far, polynomial)
        return result

    def least(self, inputs: Sequence[Polynomials]) -> Polynomials:
        return reduce(lambda first, second: self._combined(first, second, min), inputs)

    def total(self, k: int, inputs: Sequence[Polynomials]) -> Polynomials:
        """Count whichever is decided sooner: the members that deliver, or those that do not."""
        counts_working, enough = k <= len(inputs) - k, min(k, len(inputs) - k + 1)

        def join(key: tuple[int, float], level: float) -> tuple[int, float]:
            count = min(key[0] + ((level > 0) == counts_working), enough)
            lost = count == enough and not counts_working
            return count, 0.0 if lost else float(f"{key[1] + level:.13g}")

        sums = {(0, 0.0): np.ones(1)}
        for member in inputs:
            sums = self._combined(sums, member, join)
        result: Polynomials = {}
        for (count, level), polynomial in sums.items():
            level = level if (count == enough) == counts_working else 0.0
            result[level] = result.get(level, 0) + polynomial
        return result

    def maximum_flow(self, wiring: Wiring, inputs: Sequence[Polynomials]) -> Polynomials:
        raise SolverError("the product form does not take a Network")


class ProductForm:
    """A system's units, each of which appears once. Capacities count only if `multi_state`."""

    def __init__(self, system: System, multi_state: bool) -> None:
        self.block, self.multi_state, self.units = system.block, multi_state, system.block.all_units
        means = np.array([lifetime(unit.failure).expectation() for unit in self.units])
        self.failures = np.array([unit.duty_cycle for unit in self.units]) / means
        repairs = np.array([lifetime(unit.repair).expectation() for unit in self.units])
        self.repairs, ratios = 1 / repairs, self.failures * repairs
        counts = np.arange(len(ratios) + 1)
        self.effort = np.minimum(sum(system.queues.values()) / np.maximum(counts, 1), 1.0)
        log_waiting = -np.log(self.effort).cumsum()
        # Scale the ratios so that the most probable counts neither overflow nor underflow.
        mode = np.argmax(log_waiting + _log_symmetric_sums(ratios))
        self.ratios = ratios / self.effort[mode]
        self._logs = log_waiting + counts * np.log(self.effort[mode])

    def _polynomials(
        self, if_up: NDArray[Any], if_down: NDArray[Any]
    ) -> tuple[Floats, NDArray[Any]]:
        """Return the capacities and capacity x count, with a factor on each unit's two states."""
        flows, known = _CountingFlows(), {}
        for unit, ratio, up, down in zip(self.units, self.ratios, if_up, if_down, strict=True):
            level = unit.full_capacity if self.multi_state else math.inf
            states = known[unit.name] = {0.0: np.array([0, down * ratio]) / (1 + ratio)}
            states[level] = states.get(level, 0) + np.array([up, 0]) / (1 + ratio)

        def combine(block: Block, members: list[Polynomials]) -> Polynomials:
            return block.delivery(flows, members) if members else known[block.title]

        whole = self.block.folded(combine)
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
        """Return the capacities and the probability of each."""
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
            effort = self.effort if of_repairs else np.ones_like(self.effort)
            result.append(self._weighted(np.abs(slopes) / tiny) @ effort)
        return result[0], result[1]


def _log_symmetric_sums(ratios: Floats) -> Floats:
    """Return the logarithms of the elementary symmetric polynomials of the ratios."""
    sums = np.append(0.0, np.full(len(ratios), -np.inf))
    for ratio in log(ratios):
        sums[1:] = np.logaddexp(sums[1:], sums[:-1] + ratio)
    return sums
