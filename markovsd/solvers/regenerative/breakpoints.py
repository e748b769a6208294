"""The times at which the solution of the renewal equations may jump, or have a kink."""

import heapq
from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd.solvers.regenerative.kernel import Kernel
from markovsd.solvers.regenerative.periods import Periods

SAME_TIME = 1e-11  # relative: sums of times that differ by less are one
HIGHEST_ORDER = 7  # of the derivative that jumps; a smoother kink needs no edge of its own
MOST_POINTS, TRIAL_PANELS = 12_000, 200
LASTING = 1e-6  # a jump of this size that is not at an edge would take dozens of panels


class Breakpoints(NamedTuple):
    """The first breakpoints, and whether jumps may go on after them."""

    times: Floats
    are_too_many: bool

    def check(self, panels: int, time: float) -> None:
        """Give up early if they are too many, and the panels so far have had to end at them."""
        if self.are_too_many and panels > max(TRIAL_PANELS, self.times.searchsorted(time) / 2):
            raise SolverError(f"fixed times make the curve jump more than {MOST_POINTS:,} times")


def of_solution(periods: Periods, kernel: Kernel) -> Breakpoints:
    """Return the sums of fixed times and kinks along the paths of the embedded chain.

    A fixed time passes a jump on as it is, and a density makes it smoother by one order.
    """
    count = kernel.densities.shape[2]
    smoothing = np.where(np.abs(kernel.densities).sum(axis=(0, 1)) > 0, 1.0, np.inf)
    shifts = {atom.age: np.where(atom.moves > 0, 0.0, np.inf) for atom in kernel.atoms}
    at_once, first = np.minimum(smoothing, shifts.pop(0.0, np.inf)), 0
    for part in periods.parts:
        rows = slice(first, first := first + len(part.entries))
        for kink in part.race.kinks:
            orders = shifts.setdefault(kink, np.full((count, count), np.inf))
            orders[rows] = np.minimum(orders[rows], smoothing[rows])
    ages, steps = list(shifts), np.array(list(shifts.values())).reshape(-1, count, count)
    for _ in range(HIGHEST_ORDER.bit_length()):  # the lowest order along any path of no time
        at_once[np.diag_indices(count)] = 0.0
        at_once = _then(at_once, at_once)
    steps = np.array([_then(at_once, step) for step in steps]).reshape(steps.shape)
    found: list[float] = []
    pending = [(0.0, 0, np.zeros(count))]
    while pending and len(found) < MOST_POINTS:
        time, _, orders = heapq.heappop(pending)
        while pending and pending[0][0] <= time * (1 + SAME_TIME):
            orders = np.minimum(orders, heapq.heappop(pending)[2])
        found.append(time)
        later = (steps + orders).min(axis=2)
        for place in np.flatnonzero(later.min(axis=1, initial=np.inf) <= HIGHEST_ORDER).tolist():
            if time + ages[place] < kernel.edges[-1]:
                tie_break = len(found) * len(ages) + place
                heapq.heappush(pending, (time + ages[place], tie_break, later[place]))
    return Breakpoints(np.array(found[1:]), bool(pending) and _jumps_last(kernel, found[-1]))


def _jumps_last(kernel: Kernel, time: float) -> bool:
    """Tell whether cycles of fixed times alone still carry some probability at a time."""
    if not (longest := max((atom.age for atom in kernel.atoms), default=0.0)):
        return False
    cycling = np.abs(np.linalg.eigvals(np.sum([atom.moves for atom in kernel.atoms], axis=0))).max()
    return bool(cycling ** (time / longest) > LASTING)


def _then(first: Floats, second: Floats) -> Floats:
    """Return the lowest sum of orders through any middle state."""
    return np.array([(row[:, None] + second).min(axis=0) for row in first])


def impulses(kernel: Kernel) -> tuple[Floats, Floats]:
    """Return the times at which fixed times alone lead to a reward, and state x reward of each."""
    pending = [(a.age, -1 - i, a.rewards) for i, a in enumerate(kernel.atoms) if a.rewards.any()]
    heapq.heapify(pending)
    times, amounts = list[float](), list[Floats]()
    while pending and len(times) < MOST_POINTS:
        time, _, earned = heapq.heappop(pending)
        while pending and pending[0][0] <= time * (1 + SAME_TIME):
            earned = earned + heapq.heappop(pending)[2]
        for atom in kernel.atoms:
            if not atom.age:
                earned = np.linalg.solve(np.eye(len(earned)) - atom.moves, earned).astype(float)
        times.append(time)
        amounts.append(earned)
        for place, atom in enumerate(kernel.atoms):
            later = atom.moves @ earned
            if atom.age and later.max() > 1e-300 and time + atom.age < kernel.edges[-1]:
                heapq.heappush(
                    pending, (time + atom.age, len(times) * len(kernel.atoms) + place, later)
                )
    if pending:
        raise SolverError("fixed times earn a reward at too many different instants")
    return np.array(times), np.array(amounts)
