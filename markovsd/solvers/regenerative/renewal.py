"""Rewards over time, by the Markov renewal equations on panels that adapt to the solution.

The integrals of the rewards are solved beside the rewards themselves, since a short pulse that
falls between the points of a panel still leaves a step in them. Each panel's error is passed
through the same equations, which tells what it does to later times.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import NEGLIGIBLE, Floats, relative_error
from markovsd._common.errors import SolverError
from markovsd._common.progress import progress
from markovsd.solvers.regenerative import breakpoints, collocation, kernel, periods
from markovsd.solvers.regenerative.breakpoints import SAME_TIME
from markovsd.solvers.regenerative.collocation import Panel
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards
from markovsd.solvers.transient.problem import Answer

NAME = "renewal"
MOST_STATES = 250  # of regeneration, beyond which a panel's dense equations take too long
PANEL_SHARE = 1 / 50  # of the tolerance, for the last terms of one panel
LOOSEST = 1e-6  # tolerance, beyond which a panel's last terms may hide its error
SAFETY = 2.0  # on the error that is estimated from the last terms
NOISE = 1e-40  # of a column's largest value, which the linear solver may leave in place of zero
NARROWEST = 100 * SAME_TIME  # of its time, for a panel
ROUGH = 1e-5  # relative error of a polynomial, from which its panel holds a singularity
ROUNDING = 1e-14  # relative, of the values on one panel
SMALL = 1e-3  # of the typical value, below which the floors may have cost accuracy
UNDERFLOW = 1e-260  # below which the products of a panel lose digits
AIM, ERROR_ORDER = 0.1, 9  # the share of the allowed error, and the power of the width that it has
BEYOND = 1.001  # times the last time, so that a jump at that time is passed
CALM_PANELS = 3  # that end at the next breakpoint, after a longer one has failed


class _Floors(NamedTuple):
    """The sizes below which a run gives up relative accuracy."""

    tail_share: float  # as in `kernel.tabulated`
    of_typical: float  # as a share of what a period typically earns


USUAL, FOR_RARE, FOR_DECAYED = _Floors(1e-6, 1e-22), _Floors(1e-6, 0.0), _Floors(1e-300, 0.0)


class Renewal:
    """Solves for some rewards, and keeps the solution for further times."""

    def __init__(
        self,
        chain: ClockedChain,
        rewards: ClockedRewards,
        accumulate: bool,
        tolerance: float,
        floor: float = 0.0,
    ) -> None:
        # One more reward is 1 in every state, which the equations of a panel need.
        ones, zeros = np.ones((chain.size, 1)), np.zeros((len(rewards.by_arc), 1))
        with_one = np.hstack([rewards.by_state, ones]), np.hstack([rewards.by_arc, zeros])
        self.periods = periods.split(chain, ClockedRewards(*with_one), joins_rates=True)
        if (count := len(self.periods.regeneration_states)) > MOST_STATES:
            raise SolverError(
                f"the renewal equations of {count:,} regeneration states are too large; ask for "
                "the long run, or use method='simulation' or to_markov(chain, phases=)"
            )
        self.accumulate, self.tolerance = accumulate, min(tolerance, LOOSEST)
        self.scale = min(chain.scales, default=1.0)
        self.floor = max(floor, UNDERFLOW)  # as in `over_time.solver`
        self._run: _Run | None = None

    def solve(self, times: Floats) -> Answer:
        """Return time x reward. A value at a jump is that just after it."""
        if self._run and times.max(initial=0.0) < self._run.horizon:
            known = self._read(self._run, times)
            if known.relative <= self.tolerance:
                return known
        positive = np.union1d(times[times > 0], [times.max(initial=0.0) or self.scale])
        self._run = _Run(self, positive, USUAL)
        best = self._read(self._run, times)
        is_small = best.values[times > 0] <= SMALL * self._run.typical
        if best.relative > self.tolerance and is_small.any():
            floors = FOR_DECAYED if self._run.has_decayed else FOR_RARE
            with suppress(SolverError), budget.scope(max_seconds=budget.current().default_seconds):
                self._run = _Run(self, positive, floors)
                best = min(best, self._read(self._run, times), key=lambda answer: answer.relative)
        return best

    def _read(self, run: "_Run", times: Floats) -> Answer:
        values, errors = run.at(times)
        at_zero = times == 0
        if not any(atom.age == 0 for atom in run.kernel.atoms):
            values[at_zero] = 0.0 if self.accumulate else self.periods.first_rates[:-1]
        errors[at_zero] = 0.0
        values += self.periods.initial_reward[:-1] * self.accumulate
        relative = relative_error(errors, np.maximum(values, self.floor))
        return Answer(np.maximum(values, 0.0), NAME, errors.max(initial=0.0), relative)


class _Reference(NamedTuple):
    """The size of the solution on a panel that failed, which its narrow parts are judged by."""

    end: float
    width: float
    sizes: Floats


class _Run:
    """One solution from zero on.

    Its columns are the rewards asked for, any integrals that guard them, the errors of the
    rewards asked for, and the reward of 1.
    """

    def __init__(self, problem: Renewal, times: Floats, floors: _Floors) -> None:
        self.problem, self.times, self.horizon = problem, times, BEYOND * times[-1]
        self.kernel = kernel.tabulated(problem.periods, times[0], self.horizon, floors.tail_share)
        self.asked = len(problem.periods.initial_reward) - 1
        self.checked = self.asked * (1 if problem.accumulate else 2)
        columns = self.checked + 1 + self.asked
        self.history = collocation.History(self.kernel, columns, floors is FOR_DECAYED)
        earned = self.kernel.read(self.kernel.earned, times, 0 * times)[..., : self.asked].max(
            axis=1
        )
        self.typical = (earned / (1 if problem.accumulate else times[:, None])).max(axis=0)
        self._floor = floors.of_typical * self.typical
        self.start = problem.periods.start[problem.periods.regeneration_states]
        self.impulses = (
            (np.zeros(0),) * 2 if problem.accumulate else breakpoints.impulses(self.kernel)
        )
        self._errors: list[Floats] = []  # of each panel's polynomials, at its start and within it
        self._march(breakpoints.of_solution(problem.periods, self.kernel))

    def _march(self, points: breakpoints.Breakpoints) -> None:
        """Add panels up to the horizon, each as long as its error allows."""
        breaks = points.times
        shortest = min(self.times[0], self.problem.scale)
        width, calm = shortest, CALM_PANELS
        reference: _Reference | None = None
        with progress("renewal equations") as report:
            while (start := float(self.history.edges[-1])) < self.horizon:
                end = _end(start, min(start + width, self.horizon), breaks, calm > 0)
                reference = reference if reference and start < reference.end else None
                panel = self._solved(end)
                excess = self._excess(panel, start, end, reference)
                is_narrowest = end - start <= NARROWEST * max(end, shortest)
                if excess <= 1 or is_narrowest:
                    self._accept(panel, start, end)
                    unused = width if end < start + width else 0.0  # as it ended at a breakpoint
                    width = max(unused, _width_factor(min(excess, 1.0)) * (end - start))
                    calm -= 1
                    points.check(len(self._errors), end)
                    report(len(self._errors))
                elif _end(start, end, breaks, True) < end:
                    calm = CALM_PANELS
                else:
                    width, reference = self._shorter(panel.values, start, end, excess, reference)

    def _solved(self, end: float) -> Panel:
        """Return the next panel. Its noise includes that of the first period's rewards."""
        table, asked = self.kernel, self.asked
        times, sides = self.history.points(end)
        panel = self.history.solved(end, self._source(times, sides))
        first, last = table.locate(times[[0, -1]], sides[[0, -1]])[0]
        tables = [table.earned] if self.problem.accumulate else [table.rewards, table.earned]
        last_terms = np.concatenate([t[first : last + 1, -2:, :, :asked] for t in tables], axis=3)
        noise = panel.noise[:, : self.checked] + np.abs(last_terms[-1]).max(axis=0)
        return panel._replace(noise=noise)

    def _source(self, times: Floats, sides: Floats) -> Floats:
        """Return what the first period earns, at the points of the next panel."""
        table, asked, end = self.kernel, self.asked, times[-1]
        rates = table.read(table.rewards, times, sides)
        if not times[0]:  # where a polynomial leaves its rounding in place of a zero
            rates[0] *= self.problem.periods.first_rates_by_state > 0
        earned = table.read(table.earned, times, sides) * (times > 0)[:, None, None]
        for atom in table.atoms:
            earned += atom.rewards * (times + sides > atom.age)[:, None, None]
        for time, amounts in zip(*self.impulses, strict=True):
            if time < end and time + self.history.ages[-1] > times[0]:
                densities = table.read(table.densities, times - time, sides)
                rates += densities @ amounts * (times + sides > time)[:, None, None]
        wanted = (
            [earned[..., :asked]]
            if self.problem.accumulate
            else [rates[..., :asked], earned[..., :asked]]
        )
        return np.concatenate([*wanted, np.zeros_like(wanted[0]), rates[..., asked:]], axis=2)

    def _excess(
        self, panel: Panel, start: float, end: float, reference: _Reference | None
    ) -> float:
        """Return the largest ratio of a panel's error to what is allowed."""
        values, tails = panel.values, _last_terms(panel.values)
        errors, sizes = tails[:, : self.checked], np.abs(values[..., : self.checked])
        share = max(PANEL_SHARE * self.problem.tolerance, ROUNDING)
        largest = sizes.max(axis=0)
        scales = np.maximum(sizes[-1], largest / 20)
        if reference and not len(self._inside(start, end)):
            scales = np.maximum(scales, reference.sizes * 1e-3 * reference.width / (end - start))
        noise = panel.noise + NOISE * largest.max(axis=0) * (errors > SMALL * largest)
        allowed = share * scales + noise + NEGLIGIBLE
        allowed += np.append(self._floor, self._floor * end)[: self.checked]
        inherited = np.abs(values[..., self.checked : -1]).max(axis=0)
        allowed[:, : self.asked] += inherited / 2
        allowed[:, self.asked :] += (inherited * end / 2)[:, : self.checked - self.asked]
        excess = float((errors / allowed).max(initial=0.0))
        if len(inside := self._inside(start, end)):  # where the value may be far below the largest
            positions = kernel.basis((inside - start) / (end - start)) @ collocation.nodes()[1]
            found = np.abs(positions @ (self.start @ values[..., : self.asked])).min(axis=0)
            room = 10 * share * found + self.start @ (inherited + noise[:, : self.asked])
            room += self._floor
            excess = max(excess, (self.start @ errors[:, : self.asked] / (room + NEGLIGIBLE)).max())
        return excess

    def _inside(self, start: float, end: float) -> Floats:
        """Return the times asked for within a panel, apart from its ends."""
        ends = np.searchsorted(self.times, [start * (1 + NARROWEST), end * (1 - NARROWEST)])
        return self.times[ends[0] : ends[1]]

    def _shorter(
        self, values: Floats, start: float, end: float, excess: float, reference: _Reference | None
    ) -> tuple[float, _Reference | None]:
        """Return the width to try after a panel has failed, and the reference for its parts."""
        width = (end - start) * _width_factor(excess)
        if len(self._inside(start, end)) or reference:
            return width, reference
        return width, _Reference(end, end - start, np.abs(values[-1, :, : self.checked]))

    def _accept(self, panel: Panel, start: float, end: float) -> None:
        """Store a panel, with the errors that it passes on to later times.

        A rate that no polynomial follows, such as one that is infinite at the start, passes on
        just its mean. That is known far better from the ends of its integral.
        """
        values, asked = panel.values, self.asked
        tails, first = _last_terms(values), values[0].copy()
        noise, errors = panel.noise[:, :asked], tails[:, :asked]
        at_start, within = 0 * errors, np.maximum(errors, noise)
        if not self.problem.accumulate:
            rates, integrals = values[..., :asked], values[..., asked : self.checked]
            means = (integrals[-1] - integrals[0]) / (end - start)
            of_ends = panel.coupling @ tails[:, asked : self.checked] + ROUNDING * integrals[-1]
            of_means = np.abs(of_ends) / (end - start)
            is_rough = errors > np.maximum(of_means, ROUGH * np.abs(rates[-1]))
            at_start = errors * is_rough * (rates[0] > 2 * means)
            rates[:], errors = (
                np.where(is_rough, means, rates),
                np.where(is_rough, of_means, errors),
            )
        self._errors.append(self.start @ np.array([at_start, within]))
        carried = values[..., self.checked : -1]
        carried[:] = np.maximum(np.abs(carried), np.maximum(errors, noise))
        self.history.append(end, first, values)

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """Return the values and their errors, from the initial state."""
        edges = self.history.edges
        panels = np.searchsorted(edges, times * (1 + SAME_TIME), side="right") - 1
        elapsed = times - edges[panels]
        polynomials = kernel.basis(np.maximum(elapsed, 0.0) / np.diff(edges)[panels])
        found = np.einsum(
            "nb,nbq->nq", polynomials, (self.start @ self.history.coefficients)[panels]
        )
        at_start = elapsed <= SAME_TIME * times
        found[at_start] = (self.start @ np.array(self.history.firsts))[panels[at_start]]
        values = found[:, : self.asked]
        own_errors = np.array(self._errors)[panels, np.where(at_start, 0, 1)]
        errors = np.maximum(np.abs(found[:, self.checked : -1]), own_errors)
        return values, SAFETY * (errors + ROUNDING * np.sqrt(panels + 1)[:, None] * np.abs(values))

    @property
    def has_decayed(self) -> bool:
        """Whether any value has fallen far below an earlier one."""
        means = np.abs(self.start @ self.history.coefficients[:, 0, :, : self.asked])
        earlier = np.maximum.accumulate(means)
        return bool(((means < SMALL * earlier) & (earlier > self._floor / ROUNDING)).any())


def _width_factor(excess: float) -> float:
    """Return the factor on a panel's width that would bring its error to the aim."""
    factor = (AIM / max(excess, NEGLIGIBLE)) ** (1 / ERROR_ORDER)
    return min(max(factor, 1.0), 4.0) if excess <= 1 else min(max(factor, 0.2), 0.7)


def _last_terms(values: Floats) -> Floats:
    """Return the size of the last terms of a panel's polynomials, which estimates their error."""
    return np.asarray(np.abs(collocation.to_coefficients(values)[-2:]).max(axis=0))


def _end(start: float, wanted: float, breaks: Floats, stops_at_first: bool) -> float:
    """Return where a panel ends: at the first or the last breakpoint within it, if there is one."""
    first, last = np.searchsorted(breaks, [start * (1 + 2 * SAME_TIME), wanted * (1 + SAME_TIME)])
    if first >= last:
        return wanted
    return float(breaks[first if stops_at_first else last - 1])
