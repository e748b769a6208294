"""Standby with any number of spares, by a sequence of single integrals.

With one member running, the density of needing each spare follows from that of needing the
one before: a Volterra recursion, held in tables. With several identical members running and
identical cold spares, each place is a renewal process of its own.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats, log, log_add, log_sum
from markovsd.rbd.combinatorial import refinement
from markovsd.rbd.combinatorial.modules import Module
from markovsd.rbd.combinatorial.nested_convolution import ZERO, Changeover, group_may_never_fail
from markovsd.rbd.combinatorial.refinement import REASON, Integrated, Rule, counted, integrate
from markovsd.rbd.model.dynamic import Standby
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.numerics.table import UNDERFLOW, LogTable

WITH_KINKS = 1e-4  # the accuracy of a table of logarithms for a density with a jump
LOG_SURVIVAL_LIMIT = -3  # above it, one minus the survival probability would lose digits


def _log_density(curve: Curve) -> Floats:
    return log(curve.hazard) - curve.cumulative_hazard


class VolterraRecursion(Integrated):
    """A standby group in which one member runs at a time."""

    many = 300

    def __init__(self, lifetimes: Sequence[Module], switch: Changeover, tolerance: float) -> None:
        self.children, self.switch, self.tolerance = lifetimes, switch, tolerance
        if self.kinks:
            self.tolerance = max(tolerance, WITH_KINKS)
        self._earliest = 1e-30 * min(self.scales, default=1.0)
        # The probability of needing each member at time zero, and its density after that.
        self._at_start = np.cumsum([0.0, *(log(module.at(ZERO).down[0]) for module in lifetimes)])
        self.needs: list[Callable[[Floats], Floats]] = [lambda t: _log_density(lifetimes[0].at(t))]
        self.needs += [self._tabulated(partial(self._need, j)) for j in range(1, len(lifetimes))]
        self._density = self._tabulated(lambda times: self._up_and_density(times)[1:])

    def may_never_fail(self) -> bool:
        """Return whether a member that may never fail can be brought into service."""
        return group_may_never_fail(self, self.children, 1, self.switch)

    def _tabulated(self, function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """Return a log density as a table, carried on towards zero as a power of time."""
        table = LogTable(function, self.tolerance)

        def read(times: Floats) -> Floats:
            logs, early = table(np.maximum(times, self._earliest))[0], times < self._earliest
            if early.any():  # this near to zero, a density is a power of time
                first, later = table(self._earliest * np.array([1, np.e**2]))[0]
                power = (later - first) / 2 if first > -np.inf else 0.0
                logs[early] += power * np.log(np.maximum(times[early] / self._earliest, 1e-300))
            return np.asarray(logs)

        return read

    def logs(self, times: Floats) -> Floats:
        """Return the log probabilities. A small unreliability is integrated, for accuracy."""
        up, density = self._up_and_density(times)
        failed = self._at_start[-1] - self._at_start[1] if self._at_start[1] > -np.inf else 0.0
        aged = self.switch.cumulative_hazard(ZERO)
        at_start = self._at_start[1] + self.switch.no_recovery(aged, np.array([failed]))
        down, early = log(-np.expm1(np.minimum(up, 0.0))), up > LOG_SURVIVAL_LIMIT
        if early.any():
            down[early] = log_add(at_start, self.integral(self._density, times[early]))
        error_estimates.note(float(np.abs(np.exp(up) + np.exp(down) - 1).max()), REASON)
        error_estimates.note(10 * WITH_KINKS * bool(self.kinks), REASON)
        error_estimates.note(1e-3 * (up.min() < UNDERFLOW), REASON, in_tail=True)
        return np.array([up, down, density])

    def integral(self, log_density: Callable[[Floats], Floats], times: Floats) -> Floats:
        """Return the logarithm of a density's integral from zero to each time."""

        def evaluate(times: Floats, rule: Rule) -> Floats:
            nodes, _, log_weights = rule.over(times, refinement.summed_kinks(self.children))
            return log_sum(np.fmax(log_weights + log_density(nodes), -np.inf))[None]

        return np.asarray(integrate(evaluate, times, 1, self.children, self.tolerance)[0])

    def _calls(self, member: int, times: Floats, rule: Rule) -> tuple[Floats, Floats, Curve]:
        """Return the nodes for when a member starts, their weights, and its curve at `times`."""
        cuts = [times[:, None] - kink for kink in self.children[member].kinks]
        earlier = refinement.summed_kinks(self.children[:member])
        nodes, rest, log_weights = rule.over(times, [*earlier, *cuts])
        starts = np.column_stack([np.zeros(len(times)), nodes])
        weights = log_weights + self.needs[member - 1](nodes)
        weights = np.column_stack([np.full(len(times), self._at_start[member]), weights])
        curve = counted(self.children[member], np.column_stack([times, rest]), starts)
        return starts, self.switch.granted + np.fmax(weights, -np.inf), curve

    def _need(self, member: int, times: Floats) -> Floats:
        """Return the density of needing the member after this one."""
        skipped = self.needs[member - 1](times) + log(self.children[member].at(ZERO, times).down)

        def evaluate(times: Floats, rule: Rule) -> Floats:
            _, weights, curve = self._calls(member, times, rule)
            return log_sum(weights + _log_density(curve))[None]

        return log_add(skipped, integrate(evaluate, times, 1, self.children, self.tolerance))

    def running(self, member: int, times: Floats) -> Floats:
        """Return the log probability that a member runs, and the log density that it is last."""

        def no_recovery(aged: Floats, times: Floats) -> Floats:
            later = (log(spare.at(ZERO, times).down) for spare in self.children[member + 1 :])
            return self.switch.no_recovery(aged, sum(later, ZERO))

        if member == 0:
            curve, aged = self.children[0].at(times), self.switch.cumulative_hazard(times)
            density = _log_density(curve) + no_recovery(aged, times)
            return np.array([-curve.cumulative_hazard, density])

        def evaluate(times: Floats, rule: Rule) -> Floats:
            starts, weights, curve = self._calls(member, times, rule)
            spent = self.switch.cumulative_hazard(starts)
            aged = self.switch.cumulative_hazard(times[:, None]) - spent
            ends = no_recovery(aged, times[:, None])
            terms = -curve.cumulative_hazard, _log_density(curve) + ends
            return np.array([log_sum(weights - spent + term) for term in terms])

        return integrate(evaluate, times, 1, self.children, self.tolerance)

    def _up_and_density(self, times: Floats) -> Floats:
        return reduce(log_add, (self.running(j, times) for j in range(len(self.children))))


class Renewals(Integrated):
    """Several identical members run, with identical cold spares and a switch that never ages."""

    many = 300

    def __init__(self, group: Standby, module: Module, tolerance: float) -> None:
        self.k, self.spares = group.k, len(group.blocks) - group.k
        self.children, self.switch, self.tolerance = [module], Changeover.of(group), tolerance
        self._place = VolterraRecursion([module] * (self.spares + 1), Changeover(), tolerance)

    def logs(self, times: Floats) -> Floats:
        """Convolve the places' counts of failures."""
        # By the number of failures so far: in one place, and in all the other places.
        counts = np.arange(self.spares + 1)
        one = np.array([self._place.running(count, times)[0] for count in counts.tolist()])
        beyond = self._place.logs(times)[1]
        others, over = log(np.eye(len(counts), 1) * np.ones(len(times))), log(np.zeros(len(times)))

        def joined(first: Floats, second: Floats) -> Floats:
            return np.array([log_sum(first[: n + 1] + second[n::-1], axis=0) for n in counts])

        more_than = np.logaddexp.accumulate(np.vstack([beyond, one[:0:-1]]))[::-1]
        for _ in range(self.k):
            over = log_add(over, log_sum(others + more_than[::-1], axis=0))
            fewer, others = others, joined(others, one)
        needs = np.array([need(times) for need in self._place.needs])
        failing = np.log(self.k) + joined(fewer, needs)
        granted = np.append(0.0, counts[1:] * self.switch.granted)[:, None]
        fatal = np.where(counts < self.spares, self.switch.refused, 0.0)[:, None]
        down = log_add(over, log_sum(others + log(-np.expm1(granted)), axis=0))
        return np.array([log_sum(others + granted, 0), down, log_sum(failing + granted + fatal, 0)])
