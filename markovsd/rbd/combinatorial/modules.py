"""Independent modules, and the structures that combine their curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from markovsd._common.arrays import Floats, Integers, log, log_sum
from markovsd.rbd.model.block import Block
from markovsd.rbd.structure.node_table import NodeTable
from markovsd.solvers.numerics.curve import CERTAIN_FAILURE, Curve, pivot

CELLS = 40_000  # nodes of one level x times: what the processor's cache holds
SECONDS_PER_TIME = 1e-7  # of a closed form
# Below these shares of the age and of its cumulative hazard, a difference would lose digits.
SHORT_TIME, SMALL_GAIN = 1e-4, 1e-3

Pair: TypeAlias = Floats | Curve  # a curve, or the probabilities of up and down


class _Algebra(NamedTuple):
    """Shannon's expansion for one kind of pair, with the pairs for certainly down and up."""

    expand: Callable[[Pair, Floats, Floats], Pair]
    ends: Floats


_CURVES = _Algebra(
    lambda module, if_up, if_down: pivot(Curve(*module), Curve(*if_up), Curve(*if_down)),
    np.array([[np.inf, 0.0], [0.0, 0.0]]),
)
_PROBABILITIES = _Algebra(
    lambda module, if_up, if_down: module[0] * if_up + module[1] * if_down,
    np.array([[0.0, 1.0], [1.0, 0.0]]),
)


def _as_curve(pair: Floats) -> Curve:
    return Curve(np.minimum(pair[0], CERTAIN_FAILURE), pair[1])


def normalized(probabilities: Floats) -> Floats:
    """Compute the larger of two probabilities from the smaller, which is more accurate."""
    return np.where(probabilities > 0.5, 1 - probabilities[::-1], probabilities)


class Module:
    """A part of a system that is up or down independently of everything outside it."""

    children: Sequence["Module"] = ()

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the curve after running for `times`, as a spare that first `waited`."""
        raise NotImplementedError

    def probabilities(self, times: Floats) -> Floats:
        """Return the probabilities of up and of down, which cost far less than a hazard."""
        curve = self.at(times)
        return np.array([curve.up, curve.down])

    def curves(self, times: Floats, waited: Floats | None = None) -> list[Curve]:
        """Return the children's curves. Identical children are one object, evaluated once."""
        distinct = {child: child.at(times, waited) for child in dict.fromkeys(self.children)}
        return [distinct[child] for child in self.children]

    def child_probabilities(self, times: Floats) -> list[Floats]:
        """Return the children's probabilities of up and of down."""
        distinct = {child: child.probabilities(times) for child in dict.fromkeys(self.children)}
        return [distinct[child] for child in self.children]

    @property
    def scales(self) -> list[float]:
        """The time scales on which its curve changes."""
        return [scale for child in dict.fromkeys(self.children) for scale in child.scales]

    @cached_property
    def seconds_per_time(self) -> float:
        """The rough cost of the curve at one time, with the sums that go with it."""
        return SECONDS_PER_TIME + sum(child.seconds_per_time for child in set(self.children))

    @cached_property
    def kinks(self) -> list[float]:
        """The running times at which the density is known not to be smooth."""
        return sorted({kink for child in self.children for kink in child.kinks})

    def may_never_fail(self) -> bool:
        """Return whether it may work forever. By default it may if its only child may."""
        (child,) = self.children
        return child.may_never_fail()

    @property
    def periods(self) -> list[float]:
        """The lengths of the cycles of proof tests inside."""
        return [period for child in self.children for period in child.periods]

    def boundaries(self, until: float) -> Floats:
        """Return the times at which the curve may jump."""
        times = (child.boundaries(until) for child in dict.fromkeys(self.children))
        return np.unique(np.concatenate([np.zeros(0), *times]))


@dataclass(eq=False)
class Threshold(Module):
    """Up while `k` of its children are. Their capacities add, unless they are in `series`."""

    k: int
    children: Sequence[Module] = field()
    series: bool = False

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the curve: a sum of hazards for a series, or else Shannon's expansion."""
        curves = self.curves(times, waited)
        if self.k == len(curves):
            cumulative_hazard, hazard = (reduce(np.add, part) for part in zip(*curves, strict=True))
            return Curve(np.minimum(cumulative_hazard, CERTAIN_FAILURE), hazard)
        return _as_curve(self._fold(curves, _CURVES))

    def probabilities(self, times: Floats) -> Floats:
        """Return the probabilities of up and down, by Shannon's expansion about each child."""
        return normalized(self._fold(self.child_probabilities(times), _PROBABILITIES))

    def may_never_fail(self) -> bool:
        """Return whether at least `k` children may never fail."""
        permanent = {child for child in dict.fromkeys(self.children) if child.may_never_fail()}
        return sum(child in permanent for child in self.children) >= self.k

    def _fold(self, pairs: Sequence[Pair], algebra: _Algebra) -> Floats:
        """Run the recurrence of Barlow and Heidtmann (1984), IEEE Trans. Reliab. 33."""
        # Row j is for needing j more of the children taken so far.
        table = np.empty((2, self.k + 1, *np.broadcast_shapes(*(pair[0].shape for pair in pairs))))
        table.T[:], table.T[..., 0, :] = algebra.ends
        for taken, pair in enumerate(pairs, 1):
            first, last = max(1, self.k - len(pairs) + taken), min(self.k, taken)
            rows, fewer = slice(first, last + 1), slice(first - 1, last)
            table[:, rows] = algebra.expand(pair, table[:, fewer], table[:, rows])
        return table[:, -1]


@dataclass(eq=False)
class Logic(Module):
    """Any coherent structure: a decision diagram whose variables are the children."""

    block: Block
    variables: Sequence[Block]
    table: NodeTable
    children: Sequence[Module]

    @cached_property
    def _levels(self) -> list[tuple[int, Integers, Integers]]:
        """Each variable from the bottom up, with the rows that its nodes lead to."""
        table = self.table
        return [(variable, table.highs[rows], table.lows[rows]) for variable, rows in table.levels]

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Expand curves from the bottom of the diagram up."""
        parts = np.broadcast_arrays(*chain.from_iterable(self.curves(times, waited)))
        flat = np.reshape(parts, (len(self.children), 2, -1))
        return _as_curve(self._fold(flat, _CURVES).reshape(2, *parts[0].shape))

    def probabilities(self, times: Floats) -> Floats:
        """Expand probabilities from the bottom of the diagram up."""
        return normalized(self._fold(self.child_probabilities(times), _PROBABILITIES))

    def may_never_fail(self) -> bool:
        """Evaluate the diagram with only those children up that may never fail."""
        permanent = np.array([child.may_never_fail() for child in self.children], dtype=float)
        return bool(self.table.probabilities(permanent, 1 - permanent)[self.table.root])

    def _fold(self, pairs: Sequence[Floats] | Floats, algebra: _Algebra) -> Floats:
        """Take the nodes a variable at a time, and the times in blocks that fit the cache."""
        widths = [len(high) for _, high, _ in self._levels]
        size = max(1, min(CELLS // max(widths, default=1), 200 * CELLS // (2 + sum(widths))))
        result = np.empty_like(pairs[0])
        table = np.empty((2, 2 + sum(widths), min(size, result.shape[1])))
        table.T[:, :2] = algebra.ends
        for first in range(0, result.shape[1], size):
            times, filled = slice(first, first + size), 2
            rows = table[..., : result.shape[1] - first]
            for variable, high, low in self._levels:
                branches = rows.take(high, axis=1), rows.take(low, axis=1)
                after = algebra.expand(pairs[variable][:, times], *branches)
                rows[:, filled : filled + len(high)] = after
                filled += len(high)
            result[:, times] = rows[:, -1]
        return result


@dataclass(eq=False)
class Mixture(Module):
    """One of its children, chosen with the given probabilities."""

    weights: Floats
    children: Sequence[Module]

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Return the mixture's curve. Each hazard is weighted by its share of the survivors."""
        each = Curve(*np.moveaxis(np.array(self.curves(times)), 0, -1))
        log_up = log_sum(log(self.weights) - each.cumulative_hazard)
        least = each.cumulative_hazard.min(axis=-1, keepdims=True)
        shares = self.weights * np.exp(least - each.cumulative_hazard)
        hazard = (shares * each.hazard).sum(axis=-1) / shares.sum(axis=-1)
        return Curve.from_logs(log_up, log(each.down @ self.weights), hazard)

    def may_never_fail(self) -> bool:
        """Return whether any child with a positive weight may never fail."""
        pairs = zip(self.weights, self.children, strict=True)
        return any(weight and module.may_never_fail() for weight, module in pairs)


def since(curve: Callable[[Floats], Curve], age: Floats | float, times: Floats) -> Curve:
    """Return the conditional curve, given survival to an age."""
    start = np.broadcast_to(age, np.broadcast_shapes(np.shape(age), times.shape))
    spent = curve(np.atleast_1d(np.asarray(age, dtype=float))).cumulative_hazard
    cumulative_hazard, hazard = curve(start + times)
    gained = np.maximum(cumulative_hazard - spent, 0.0)
    # Where the difference would cancel, the hazard hardly changes: so integrate that.
    close = (times < SHORT_TIME * start) & (gained < SMALL_GAIN * spent)
    if close.any():
        spans = np.broadcast_to(times, close.shape)[close]
        nodes = start[close] + spans * np.array([[0.5 - 3**-0.5 / 2], [0.5 + 3**-0.5 / 2]])
        gained[close] = spans * curve(nodes).hazard.mean(axis=0)
    return Curve(gained, hazard)
