"""Refine a quadrature over failure times until it converges, and tabulate costly curves."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import EPSILON, Floats, log
from markovsd._common.progress import progress
from markovsd.rbd.combinatorial.basic_modules import BasicModule
from markovsd.rbd.combinatorial.modules import Module
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.numerics.quadrature import tanh_sinh
from markovsd.solvers.numerics.table import UNDERFLOW, LogTable

CELLS = 60_000  # nodes evaluated at once: what the processor's cache holds
MOST_NODES = (20_000, 1_000_000, 6_000_000)  # for one time, by the depth of the integral
MOST_KINKS = 12  # each splits the integral, and later ones are smoother
PATIENCE = 2.0  # times the usual work, after which a question refines no more
ASYMPTOTIC = 1e-5  # the change below which each refinement shrinks the error by a steady factor
REASON = "the quadrature of a standby or load-sharing group does not converge; "
FINEST_TAIL_STEP = 1e-3  # below which a value that has underflowed is not refined further
NEGLIGIBLE_WEAR = 1e-13  # the share of a cumulative hazard that may lie before the first node
REASON += "use method='simulation'"


class Rule(NamedTuple):
    """A quadrature rule: its nodes, their distances from the far end, and its weights' logs."""

    nodes: Floats
    complements: Floats
    log_weights: Floats

    def over(self, lengths: Floats, cuts: Sequence[Floats | float] = ()) -> "Rule":
        """Return the rule from zero to each length, on a new last axis, split at each cut.

        The cuts broadcast against ``lengths[..., None]``.
        """
        whole = lengths[..., None]
        if not cuts:
            return Rule(whole * self.nodes, whole * self.complements, self.log_weights + log(whole))
        inner = np.broadcast_arrays(0.0, *(np.clip(cut, 0.0, whole) for cut in cuts), whole)
        edges = np.sort(np.concatenate(inner, axis=-1))
        nodes, complements, log_weights = self.over(np.diff(edges))
        nodes += edges[..., :-1, None]
        complements += (whole - edges[..., 1:])[..., None]
        return Rule(*(p.reshape(*edges.shape[:-1], -1) for p in (nodes, complements, log_weights)))


def cuts_at_kinks(depth: int) -> bool:
    """Return whether integrals nested so deep are split at kinks, which multiplies their nodes."""
    return depth < len(MOST_NODES)


def summed_kinks(lifetimes: Iterable[Module]) -> list[float]:
    """Return the first kinks of lifetimes that follow one another."""
    sums = [0.0]
    for module in lifetimes:
        sums = sorted({so_far + kink for so_far in sums for kink in (0.0, *module.kinks)})
        del sums[MOST_KINKS + 1 :]
    return sums[1:]


def integrate(
    evaluate: Callable[[Floats, Rule], Floats],
    times: Floats,
    depth: int,
    lifetimes: Sequence[Module],
    tolerance: float,
) -> Floats:
    """Return logarithms by quantity and time, each time with as fine a rule as it needs.

    The first quantity says whether the answer underflows. There only the ratio of the last
    to it, a hazard, still matters.
    """
    smallest, step = _smallest_node(lifetimes, times), 1 / 4 if depth > 1 else 1 / 8
    # Each kink cuts the rule in two places.
    kinks = len({kink for module in lifetimes for kink in module.kinks})
    pieces = min(1 + 2 * kinks, 8) if cuts_at_kinks(depth) else 1
    pending, errors, changes = np.arange(len(times)), np.ones(len(times)), np.zeros(len(times))
    values = _in_chunks(evaluate, times, Rule(*tanh_sinh(step, smallest)), depth)
    compared = False
    while len(pending):
        step /= 1.4 if depth > 1 else 2
        rule = Rule(*tanh_sinh(step, smallest))
        if (pieces * len(rule.nodes)) ** depth > MOST_NODES[depth - 1]:
            break
        if compared and budget.current().left(PATIENCE) < 0:
            break
        compared = True
        old, new = values[:, pending], _in_chunks(evaluate, times[pending], rule, depth)
        change = np.nan_to_num(np.abs(np.maximum(new, UNDERFLOW) - np.maximum(old, UNDERFLOW)))
        tail = np.maximum(new[0], old[0]) < UNDERFLOW
        in_tail = np.abs(new[-1] - new[0] - old[-1] + old[0]) - EPSILON * new[0]
        change = np.where(tail, np.nan_to_num(in_tail), change.max(axis=0))
        # The last change is the coarser rule's error; the finer one's has shrunk in step.
        shrinking = np.where(change < ASYMPTOTIC, np.fmin(change / changes[pending], 1.0), 1.0)
        values[:, pending], changes[pending], errors[pending] = new, change, change * shrinking
        is_final = tail & ((depth > 1) | (step < FINEST_TAIL_STEP))
        pending = pending[(errors[pending] > tolerance) & ~is_final]
    tail = values[0] < UNDERFLOW
    error_estimates.note(errors[~tail].max(initial=0.0), REASON)
    error_estimates.note(errors[tail].max(initial=0.0), REASON, in_tail=True)
    return values


def _smallest_node(lifetimes: Iterable[Module], times: Floats) -> float:
    """Return how close to an end the nodes must come, so that no early failures are missed."""
    shares = np.array([1e-14, 1e-20, 1e-30, 1e-50, 1e-90])
    needed = shares[0]
    for module in dict.fromkeys(lifetimes):
        cumulative_hazard = module.at(times.max() * np.array([0.0, *shares, 1.0])).cumulative_hazard
        missed = cumulative_hazard[1:-1] - cumulative_hazard[0]
        enough = missed <= NEGLIGIBLE_WEAR * min(cumulative_hazard[-1] - cumulative_hazard[0], 1.0)
        needed = min(needed, shares[enough.argmax() if enough.any() else -1])
    return float(needed)


def _in_chunks(
    evaluate: Callable[[Floats, Rule], Floats], times: Floats, rule: Rule, depth: int
) -> Floats:
    """Evaluate a few times at once, so that the nested nodes fit the cache."""
    size, parts = max(1, CELLS // len(rule.nodes) ** depth), []
    with progress("quadrature", len(times)) as report:
        for first in range(0, len(times), size):
            with budget.scope() as chunk:
                parts.append(evaluate(times[first : first + size], rule))
            report(first)
            # The first chunk may also have filled the tables that the others read.
            budget.require_time(
                chunk.spent * (len(times) - first - size) / size * bool(first),
                "the quadrature of a standby or load-sharing group would take too long",
                "ask for fewer times or a looser tolerance, or use method='simulation'",
            )
    return np.concatenate(parts, axis=1)


def counted(module: Module, times: Floats, waited: Floats | None = None) -> Curve:
    """Return a lifetime's curve at the nodes of a quadrature, and count that against the budget."""
    curve = module.at(times, waited)
    budget.spend(module.seconds_per_time * curve.hazard.size, "quadrature")
    return curve


class Integrated(BasicModule):
    """A lifetime that takes quadrature. Asked for very many times, it reads them from a table."""

    tolerance: float
    many = 5_000  # times, beyond which a table is cheaper
    method = "quadrature over the times of the failures"

    def logs(self, times: Floats) -> Floats:
        """Return the logarithms of the probabilities of up and down, and of the density."""
        raise NotImplementedError

    def at(self, times: Floats, waited: Floats | None = None) -> Curve:
        """Integrate for a few times, and read many from a table. Such a module never waits."""
        flat = times.ravel()
        logs, direct = np.empty((3, len(flat))), (flat == 0) | (len(flat) <= self.many)
        if direct.any():
            distinct, which = np.unique(flat[direct], return_inverse=True)
            logs[:, direct] = self.logs(distinct)[:, which]
        if not direct.all():
            logs[:, ~direct] = self._table(flat[~direct])
        up, down, flow = logs.reshape(3, *times.shape)
        return Curve.from_logs(up, down, np.where(up > -np.inf, np.exp(flow - up), 0.0))

    @cached_property
    def _table(self) -> LogTable:
        return LogTable(self.logs, self.tolerance)


class Tabulated(Integrated):
    """Another lifetime, such as a chain's, that a quadrature asks for at very many times."""

    def __init__(self, module: Module, tolerance: float) -> None:
        self.children, self.tolerance = [module], tolerance

    def logs(self, times: Floats) -> Floats:
        """Return the logarithms of the inner module's curve."""
        curve = self.children[0].at(times)
        log_up = -curve.cumulative_hazard
        return np.array([log_up, log(curve.down), log(curve.hazard) + log_up])
