"""The route for a chain that is too large to build: proven bounds from its likeliest states."""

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
from markovsd.solvers.transient import readings
from markovsd.solvers.transient.piecewise import RewardStructure
from markovsd.solvers.transient.problem import Options

NAME = "proven bounds"
SUPPORTS = features.MARKOVIAN
REACH = 1e-6
WORK = 8e8  # about four seconds
LOOSE = 3e-3  # a tolerance that simulation can meet too, so that a sixth of that work will do
MOST_UNITS = 400


def applies(model: Solvable, options: Options) -> bool:
    """Take a diagram that may need a chain."""
    return is_diagram_by_default(model, options) and not model.is_plain


def cost(system: System, question: Question, options: Options) -> float:
    """Take plain measures of a system that is a Markov chain."""
    plain = set(question.quantities) <= {"up", "down", "flow", "capacity", "shortfall"}
    if not plain or question.view == "quantile" or question.age:
        raise Unsuited("bounds are not known for this measure")
    if len(system.block.leaves) > MOST_UNITS:
        raise Unsuited(f"the diagram has over {MOST_UNITS} units")
    if system.demand is not None and len(system.demand.levels) > 1:
        raise Unsuited("bounds take one level of demand")
    if not all(map(is_exact, system.laws)):
        raise Unsuited("bounds need times that are exponential or phase-type")
    if question.view == "first_passage" and question.times is None:
        raise Unsuited("no time is given")
    return 5.0


def answer(model: System, question: Question, options: Options) -> Answer:
    """Widen the explored states, by what each could add, until the bounds are close enough."""
    # The search counts the work of plain transitions. This stops one whose changeovers cost more.
    with budget.scope(most=max(options.time_limit or 2 * budget.current().usual, 1.0)):
        return _narrowed(_Search(model, question, options), options)


def _narrowed(search: "_Search", options: Options) -> Answer:
    target = options.tolerance
    while True:
        gap = search.survey()
        over = search.is_spent() or search.is_hopeless(gap)
        if gap <= target or over:
            found = search.bounded()
            if found.error <= options.tolerance or over or gap < 1e-13:
                return found
            target = gap * options.tolerance / min(found.error, 1.0) / 2
        search.widen(max(target / gap, 1e-3) / 2 if gap < math.inf else 1e-2)


class _Search:
    """A truncation, and what the question reads from it."""

    def __init__(self, system: System, question: Question, options: Options) -> None:
        self.system, self.question, self.options = system, question, options
        self.endless = question.view in ("steady_state", "mttf")
        self.horizon = float(question.at.max(initial=0.0))
        of_capacity = question.quantities[0] in ("capacity", "shortfall")
        if of_capacity or system.demand is not None:
            check_capacities(system.block)
        stops = question.view in ("first_passage", "mttf")
        self.states = Truncation(system, stops, self.endless, of_capacity)
        self.precision = max(min(options.tolerance / 20, 1e-10), 1e-14)
        self.shares = np.zeros(0)

    def is_spent(self) -> bool:
        """Tell whether there is nothing left to explore, or no more work is allowed."""
        return not self.states.frontier.any() or self._room() < 1

    def is_hopeless(self, gap: float) -> bool:
        """Tell whether simulation will do better. The gap shrinks about as the work grows."""
        work = self.states.work
        return (
            self.options.time_limit is None and work > WORK / 40 and gap * work > LOOSE * 10 * WORK
        )

    def _room(self) -> float:
        """Return how many more states can be afforded."""
        states, limit = self.states, self.options.time_limit
        share = budget.current().usual / budget.USUAL
        allowed = WORK * (1 / 6 if self.options.tolerance >= LOOSE else share)
        allowed = min(allowed, 4 * states.work + WORK / 40)  # so that hope is checked in time
        if limit is not None:  # half of it is left for a simulation
            in_time = states.work * limit / 2 / max(limit - budget.current().left(), 1e-3)
            allowed = min(in_time, 3 * states.work + allowed)
        arcs = max(len(states.arcs[0]), 1) / max(states.explored.sum(), 1)
        in_memory = (states.explorer.limit / 2 - len(states.keys)) / arcs
        return float(min((allowed - states.work) / (arcs * (states.cost_of_arc + 60)), in_memory))

    def _reward(self, quantity: Quantity) -> tuple[Floats, float]:
        """Return a quantity in each state found, and the most that it can be in any."""
        states, system = self.states, self.system
        if quantity == "flow":
            encoding = states.encoding
            rates = [*encoding.moves.rates, *(event.rate for event in encoding.common_causes)]
            return states.falls(), float(np.sum(rates))
        if quantity == "capacity":
            return states.facts[1], full_capacity(system.block)
        if quantity == "shortfall":
            lacking = system.demand.levels[0] - states.facts[1]
            return lacking * states.down, system.demand.levels[0]
        return np.asarray(states.down == (quantity == "down"), dtype=float), 1.0

    def _beyond(self, quantity: Quantity) -> Floats:
        """Return the most of a quantity that an excursion from each state can bring."""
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
    def _deciding(self) -> Quantity:
        """The quantity by which states are ranked."""
        quantity = self.question.quantities[-1]
        return "down" if quantity == "up" else quantity

    def _stakes(self) -> Floats:
        """Return how much each state of the frontier widens the bounds."""
        states = self.states
        if self.endless:
            stakes = self._beyond(self._deciding)
        else:
            stakes = np.full(len(states.flux), 1.0 if states.stops else self.horizon)
        return np.asarray(states.flux * stakes * states.frontier)

    def survey(self) -> float:
        """Solve for the flux, and return the relative width that the bounds should have."""
        if not self.endless and not self.horizon:
            return 0.0
        self.shares = self.states.restarted(
            0.0 if self.endless else 1 / self.horizon, self.precision
        )
        reward, most = self._reward("flow" if self.states.stops else self._deciding)
        size = float(self.shares @ reward) / (
            1.0 if self.endless or self.states.stops else most or 1.0
        )
        stakes = float(self._stakes().sum())
        return stakes / size if size else math.inf if stakes else 0.0

    def widen(self, share: float) -> None:
        """Explore the frontier's largest stakes, until about a share of them all is left."""
        left, enough = self._stakes().sum() * share, 2 * self.states.work + WORK / 50
        for _ in range(6):
            stakes, room = self._stakes(), int(self._room())
            if stakes.sum() <= left or room < 1 or self.states.work > enough:
                break
            order = np.flatnonzero(stakes)
            order = order[np.argsort(stakes[order], kind="stable")]
            # What they lead to adds stakes again, so go further than is needed.
            kept = np.searchsorted(stakes[order].cumsum(), max(left / 2, stakes.sum() / 300))
            self.states.explore(np.sort(order[kept:][-room:]))
        if not left:  # the flux has underflowed
            self.states.explore(np.flatnonzero(self.states.frontier)[: max(int(self._room()), 1)])

    def bounded(self) -> Answer:
        """Return the bounds that hold now."""
        asked, explored = (
            self.question.quantities,
            f"{self.states.explored.sum():,} likeliest states",
        )
        if self.question.view == "mttf":
            ends = self._mean_life()
            errors = relative_errors(ends, ends[0])
        else:
            read = self._in_the_long_run if self.endless else self._over_time
            each = read(("up", "down", *asked))
            ends, chances = each[..., 2:], [name in ("up", "down") for name in asked]
            # Of a chance and its complement, the smaller has the digits.
            up, down = relative_errors(each[..., :2], each[0, :, :2]).T
            of_smaller = np.where(each[0, :, 0] < each[0, :, 1], up, down)[:, None]
            errors = np.where(chances, of_smaller, relative_errors(ends, ends[0]))
        reason = f"the bounds from the {explored} are that far apart; allow a time_limit"
        steps = [f"the chain's {explored}, with bounds on what all others can do"]
        return Answer.between(_loosened(ends, 4 * EPSILON), errors, "bounds", reason, steps)

    def _mean_life(self) -> Floats:
        """Bound the time for each failure, of a system that starts afresh after one."""
        if not self.states.explored.any():  # it is down from the start
            return np.zeros((3, 1, 1))
        flux = self.states.flux * self.states.frontier
        failures = self.shares @ self.states.falls()
        time, _, risk = self.states.facts[2:] @ flux
        ends = np.array([1 / failures, 1 / (failures + risk), (1 + time) / failures])
        return _loosened(ends.reshape(3, 1, 1), self.precision)

    def _in_the_long_run(self, quantities: Sequence[Quantity]) -> Floats:
        """Bound each reward of a cycle over its length, as 3 x 1 x quantity."""
        flux = self.states.flux * self.states.frontier
        inside = np.array([self.shares @ self._reward(name)[0] for name in quantities])
        beyond = np.array([flux @ self._beyond(name) for name in quantities])
        ends = np.array([inside, inside / (1 + flux @ self.states.facts[2]), inside + beyond])
        ends = _loosened(ends, self.precision)
        for column, name in enumerate(quantities):
            if name == "up" and inside[1] < 0.5:
                ends[:, column] = 1 - ends[[0, 2, 1], 1]
        return ends[:, None]

    def _over_time(self, quantities: Sequence[Quantity]) -> Floats:
        """Give the chance of having left the explored states to none of a quantity, or to all."""
        states, process = self.states, self.states.projected()
        rewards, most = zip(*map(self._reward, quantities), strict=True)
        weights = np.zeros((process.size, 1 + len(quantities)))
        weights[:-2, 1:] = np.array(rewards).T[states.explored]
        weights[-2, 0], weights[-1, 1:] = 1.0, [name == "down" for name in quantities]
        options = replace(self.options, tolerance=max(self.precision, self.options.tolerance / 20))
        summed = self.question.view == "cumulative"
        longest = self.options.time_limit or 2 * budget.USUAL
        with error_estimates.gathered() as noted, budget.scope(longest_step=longest):
            read = readings.read(
                process, self.question.at, [RewardStructure(weights)], options, summed
            )
        inside, beyond = read[:, 1:], read[:, :1] * np.array(most)
        # What is in the frontier is far more often up than down.
        likely = beyond * [name in ("up", "capacity") for name in quantities]
        states.work += 200 * len(states.arcs[0])
        ends = _loosened(
            np.array([inside + likely, inside, inside + beyond]), error_estimates.worst(noted).error
        )
        whole = self.question.at if summed else 1.0
        for column, name in enumerate(quantities):
            if name == "up":
                rare = inside[:, 1] < inside[:, 0]
                ends[:, rare, column] = (whole - ends[[0, 2, 1], :, 1])[:, rare]
        return ends


def _loosened(ends: Floats, error: float) -> Floats:
    """Widen values' lower and upper ends by a solver's own relative error."""
    return np.array([ends[0], ends[1] * (1 - error), ends[2] * (1 + error)])
