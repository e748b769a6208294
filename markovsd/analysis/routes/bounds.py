"""The route for a chain that is too large to build: bounds from its most probable states."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import EPSILON, Floats
from markovsd.analysis.question import Answer, Quantity, Question, Solvable, relative_errors
from markovsd.analysis.routes.route import Unsuited, is_diagram_by_default
from markovsd.distributions.phases import is_exact
from markovsd.rbd.model import features
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.truncation import Truncation
from markovsd.rbd.structure.functions import check_capacities, full_capacity
from markovsd.solvers.transient import state_measures
from markovsd.solvers.transient.piecewise import RewardStructure
from markovsd.solvers.transient.problem import Options

NAME = "proven bounds"
SUPPORTS = features.MARKOVIAN
ATTAINABLE_ERROR = 1e-6
WORK = 8e8  # operations allowed to the search: about four seconds
MINIMUM_WORK = WORK / 40  # that is always done, so that the rate of convergence can be judged
LOOSE_TOLERANCE = 3e-3  # simulation can meet it too, so the search gets only a sixth of the work
MOST_UNITS = 400  # beyond it, the states with one or two failures alone take up the work
SECONDS = 5.0  # the nominal cost, which puts this route after any affordable exact one
SMALLEST_GAP = 1e-13  # the relative width of bounds at which only rounding error is left
SOLVER_MARGIN = 20  # the solver's error must be this many times smaller than the tolerance
SOLVER_WORK_PER_ARC = 60  # operations to solve for the flux, for each transition


def applies(model: Solvable, options: Options) -> bool:
    """Accept a block diagram that may need a chain."""
    return is_diagram_by_default(model, options) and not model.is_plain


def cost(system: System, question: Question, options: Options) -> float:
    """Accept the basic measures of a system that is a Markov chain."""
    plain = set(question.quantities) <= {"up", "down", "flow", "capacity", "shortfall"}
    if not plain or question.view == "quantile" or question.age:
        raise Unsuited("bounds are not known for this measure")
    if len(system.block.leaves) > MOST_UNITS:
        raise Unsuited(f"the diagram has over {MOST_UNITS} units")
    if system.demand is not None and len(system.demand.levels) > 1:
        raise Unsuited("bounds take one level of demand")
    if not all(map(is_exact, system.distributions)):
        raise Unsuited("bounds need times that are exponential or phase-type")
    if question.view == "first_passage" and question.times is None:
        raise Unsuited("no time is given")
    return SECONDS


def answer(model: System, question: Question, options: Options) -> Answer:
    """Explore more states, those that affect the bounds most first, until the bounds are close."""
    # The search counts the work of plain transitions. The limit stops costly changeovers.
    seconds = options.time_limit or 2 * budget.current().default_seconds
    with budget.scope(max_seconds=max(seconds, 1.0)):
        return _refined_bounds(_Search(model, question, options), options)


def _refined_bounds(search: "_Search", options: Options) -> Answer:
    target = options.tolerance
    while True:
        gap = search.estimated_gap()
        must_stop = search.is_finished() or search.converges_too_slowly(gap)
        if gap <= target or must_stop:
            found = search.bounded()
            if found.error <= options.tolerance or must_stop or gap < SMALLEST_GAP:
                return found
            target = gap * options.tolerance / min(found.error, 1.0) / 2
        search.expand(max(target / gap, 1e-3) / 2 if gap < math.inf else 1e-2)


class _Search:
    """A truncated state space, and the bounds that it gives for one question."""

    def __init__(self, system: System, question: Question, options: Options) -> None:
        self.system, self.question, self.options = system, question, options
        self.is_long_run = question.view in ("steady_state", "mttf")
        self.horizon = float(question.at.max(initial=0.0))
        of_capacity = question.quantities[0] in ("capacity", "shortfall")
        if of_capacity or system.demand is not None:
            check_capacities(system.block)
        stops = question.view in ("first_passage", "mttf")
        self.states = Truncation(system, stops, self.is_long_run, of_capacity)
        self.precision = max(min(options.tolerance / SOLVER_MARGIN, 1e-10), 1e-14)
        self.shares = np.zeros(0)

    def is_finished(self) -> bool:
        """Tell whether there is nothing left to explore, or no more work is allowed."""
        return not self.states.frontier.any() or self._affordable_states() < 1

    def converges_too_slowly(self, gap: float) -> bool:
        """Tell whether simulation will do better. The gap falls about as 1 / work."""
        work = self.states.work
        is_slow = work > MINIMUM_WORK and gap * work > LOOSE_TOLERANCE * 10 * WORK
        return is_slow and self.options.time_limit is None

    def _affordable_states(self) -> float:
        """Return how many more states can be afforded."""
        states, limit = self.states, self.options.time_limit
        share = budget.current().default_seconds / budget.DEFAULT_SECONDS
        allowed = WORK * (1 / 6 if self.options.tolerance >= LOOSE_TOLERANCE else share)
        allowed = min(allowed, 4 * states.work + MINIMUM_WORK)  # to check convergence early
        if limit is not None:  # half of it is left for a simulation
            work_in_time = states.work * limit / 2 / max(limit - budget.current().left(), 1e-3)
            allowed = min(work_in_time, 3 * states.work + allowed)
        arcs = max(len(states.arcs[0]), 1) / max(states.explored.sum(), 1)
        states_in_memory = (states.explorer.limit / 2 - len(states.keys)) / arcs
        work_per_state = arcs * (states.cost_of_arc + SOLVER_WORK_PER_ARC)
        return float(min((allowed - states.work) / work_per_state, states_in_memory))

    def _reward(self, quantity: Quantity) -> tuple[Floats, float]:
        """Return a quantity's value in each state found, and its maximum over all states."""
        states, system = self.states, self.system
        if quantity == "flow":
            encoding = states.encoding
            rates = [*encoding.moves.rates, *(event.rate for event in encoding.common_causes)]
            return states.falls(), float(np.sum(rates))
        if quantity == "capacity":
            return states.facts[1], full_capacity(system.block)
        if quantity == "shortfall":
            shortfall = system.demand.levels[0] - states.facts[1]
            return shortfall * states.down, system.demand.levels[0]
        return np.asarray(states.down == (quantity == "down"), dtype=float), 1.0

    def _excursion_reward(self, quantity: Quantity) -> Floats:
        """Bound the reward earned on an excursion beyond the explored states, from each state."""
        (time, down_time, risk), excursions = self.states.facts[2:], self.states.excursions
        assert excursions is not None
        if self.question.view == "mttf":
            return np.asarray(risk)
        if quantity == "flow":  # each failure may be one of the system, and so may its repair
            if not excursions.only_failures_harm:
                return np.asarray(self._reward("flow")[1] * time)
            return np.asarray(excursions.failure_rate * time)
        most = self._reward(quantity)[1]
        return np.asarray(most * (down_time if quantity in ("down", "shortfall") else time))

    @property
    def _ranking_quantity(self) -> Quantity:
        """The quantity by which states are ranked."""
        quantity = self.question.quantities[-1]
        return "down" if quantity == "up" else quantity

    def _gap_contributions(self) -> Floats:
        """Return how much each state of the frontier widens the bounds."""
        states = self.states
        if self.is_long_run:
            gaps = self._excursion_reward(self._ranking_quantity)
        else:
            gaps = np.full(len(states.flux), 1.0 if states.stops else self.horizon)
        return np.asarray(states.flux * gaps * states.frontier)

    def estimated_gap(self) -> float:
        """Solve for the flux, and return the relative width that the bounds should have."""
        if not self.is_long_run and not self.horizon:
            return 0.0
        restart_rate = 0.0 if self.is_long_run else 1 / self.horizon
        self.shares = self.states.restarted(restart_rate, self.precision)
        reward, most = self._reward("flow" if self.states.stops else self._ranking_quantity)
        scale = 1.0 if self.is_long_run or self.states.stops else most or 1.0
        size = float(self.shares @ reward) / scale
        gaps = float(self._gap_contributions().sum())
        return gaps / size if size else math.inf if gaps else 0.0

    def expand(self, share: float) -> None:
        """Explore the frontier states that widen the bounds most, leaving `share` of the gap."""
        left, enough = self._gap_contributions().sum() * share, 2 * self.states.work + WORK / 50
        for _ in range(6):
            gaps, room = self._gap_contributions(), int(self._affordable_states())
            if gaps.sum() <= left or room < 1 or self.states.work > enough:
                break
            order = np.flatnonzero(gaps)
            order = order[np.argsort(gaps[order], kind="stable")]
            # Their successors add to the gap again, so explore more than is needed.
            kept = np.searchsorted(gaps[order].cumsum(), max(left / 2, gaps.sum() / 300))
            self.states.explore(np.sort(order[kept:][-room:]))
        if not left:  # the flux has underflowed
            room = max(int(self._affordable_states()), 1)
            self.states.explore(np.flatnonzero(self.states.frontier)[:room])

    def bounded(self) -> Answer:
        """Return the bounds that the explored states give."""
        asked = self.question.quantities
        explored = f"{self.states.explored.sum():,} most probable states"
        if self.question.view == "mttf":
            ends = self._mttf()
            errors = relative_errors(ends, ends[0])
        else:
            read = self._in_the_long_run if self.is_long_run else self._over_time
            with_sides = read(("up", "down", *asked))
            ends, is_probability = with_sides[..., 2:], [name in ("up", "down") for name in asked]
            # The error is relative to the smaller of a probability and its complement.
            up, down = relative_errors(with_sides[..., :2], with_sides[0, :, :2]).T
            of_smaller = np.where(with_sides[0, :, 0] < with_sides[0, :, 1], up, down)[:, None]
            errors = np.where(is_probability, of_smaller, relative_errors(ends, ends[0]))
        reason = f"the bounds from the {explored} are that far apart; allow a time_limit"
        steps = [f"the chain's {explored}, with bounds on what all others can do"]
        return Answer.between(_widened(ends, 4 * EPSILON), errors, "bounds", reason, steps)

    def _mttf(self) -> Floats:
        """Bound the mean time between failures of a system that restarts after each one."""
        if not self.states.explored.any():  # it is down from the start
            return np.zeros((3, 1, 1))
        flux = self.states.flux * self.states.frontier
        failures = self.shares @ self.states.falls()
        time, _, risk = self.states.facts[2:] @ flux
        ends = np.array([1 / failures, 1 / (failures + risk), (1 + time) / failures])
        return _widened(ends.reshape(3, 1, 1), self.precision)

    def _in_the_long_run(self, quantities: Sequence[Quantity]) -> Floats:
        """Bound each reward per unit of time over a regeneration cycle, as 3 x 1 x quantity."""
        flux = self.states.flux * self.states.frontier
        inside = np.array([self.shares @ self._reward(name)[0] for name in quantities])
        beyond = np.array([flux @ self._excursion_reward(name) for name in quantities])
        ends = np.array([inside, inside / (1 + flux @ self.states.facts[2]), inside + beyond])
        ends = _widened(ends, self.precision)
        for column, name in enumerate(quantities):
            if name == "up" and inside[1] < 0.5:
                ends[:, column] = 1 - ends[[0, 2, 1], 1]
        return ends[:, None]

    def _over_time(self, quantities: Sequence[Quantity]) -> Floats:
        """Bound by finite state projection: unexplored states earn nothing, or the maximum."""
        states, process = self.states, self.states.projected()
        rewards, most = zip(*map(self._reward, quantities), strict=True)
        weights = np.zeros((process.size, 1 + len(quantities)))
        weights[:-2, 1:] = np.array(rewards).T[states.explored]
        weights[-2, 0], weights[-1, 1:] = 1.0, [name == "down" for name in quantities]
        tolerance = max(self.precision, self.options.tolerance / SOLVER_MARGIN)
        options = replace(self.options, tolerance=tolerance)
        summed = self.question.view == "cumulative"
        longest = self.options.time_limit or 2 * budget.DEFAULT_SECONDS
        with error_estimates.gathered() as noted, budget.scope(longest_step=longest):
            structures = [RewardStructure(weights)]
            read = state_measures.read(process, self.question.at, structures, options, summed)
        inside, beyond = read[:, 1:], read[:, :1] * np.array(most)
        # The point estimate counts the frontier as up, which it usually is.
        likely = beyond * [name in ("up", "capacity") for name in quantities]
        states.work += 200 * len(states.arcs[0])
        ends = np.array([inside + likely, inside, inside + beyond])
        ends = _widened(ends, error_estimates.worst(noted).error)
        whole = self.question.at if summed else 1.0
        for column, name in enumerate(quantities):
            if name == "up":
                rare = inside[:, 1] < inside[:, 0]
                ends[:, rare, column] = (whole - ends[[0, 2, 1], :, 1])[:, rare]
        return ends


def _widened(ends: Floats, error: float) -> Floats:
    """Widen the lower and upper bounds by the solver's relative error."""
    return np.array([ends[0], ends[1] * (1 - error), ends[2] * (1 + error)])
