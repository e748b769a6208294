"""The route that solves a diagram's independent modules, or one chain if a method is named."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from markovsd._common import budget, error_estimates
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, SolverError, quote
from markovsd._common.values import is_number
from markovsd.analysis.evaluation import (
    chains,
    clocked,
    contributions,
    costs,
    fit_conditions,
    fit_errors,
    importance_table,
    standard_deviation,
)
from markovsd.analysis.evaluation.quantile import quantiles
from markovsd.analysis.question import Answer, Quantity, Question, Solvable
from markovsd.analysis.routes.route import Unbounded, Unsuited
from markovsd.distributions.lifetimes import Fixed
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.combinatorial import decomposition, integrals, overhauls, ugf
from markovsd.rbd.combinatorial.basic_modules import ChainModule, ClockedModule, SteadyStateModule
from markovsd.rbd.combinatorial.costs import chain_seconds, seconds_of_chains
from markovsd.rbd.combinatorial.decomposition import ClockedModules, ModularDecomposition, View
from markovsd.rbd.combinatorial.mean_lifetime import cold_standby, mean_lifetime
from markovsd.rbd.combinatorial.modules import Mixture, Module, since
from markovsd.rbd.model.dynamic import RideThrough
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.conversion import MAX_STATES
from markovsd.rbd.structure.dependencies import is_restored
from markovsd.rbd.structure.schedule import dates, fixed_cycles
from markovsd.solvers.numerics.curve import CERTAIN_FAILURE, Curve
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import state_measures
from markovsd.solvers.transient.problem import Options

OF_CAPACITY = ("capacity", "shortfall", "levels")
# The modules that each view of a question needs.
VIEWS: dict[str, View] = {
    "first_passage": "first_passage",
    "mttf": "first_passage",
    "quantile": "first_passage",
    "transient": "transient",
    "cumulative": "transient",
    "steady_state": "steady_state",
}


NAME = "independent modules"
SUPPORTS = decomposition.SUPPORTS
ATTAINABLE_ERROR = 0.0
AFFORDABLE = 2.5  # times the usual work, by the estimate, beyond which other routes take over
FEWEST_SECONDS = 0.5  # allowed, however short the time limit: no other route is quicker
ROUGH_SHARE = 0.1  # of the usual work, for a fit whose error is not known anyway
OVERRUN = 4.0  # times what can be afforded, at which work is stopped as the estimate was too low
BASE_SECONDS = 0.1  # the nominal cost of a diagram that needs no chain
SECONDS_PER_STATE_AND_UNIT = 2.5e-7  # to build a chain, counting at least ten units
FEWEST_STATES = 50_000  # that a chain may always have, however short the time limit
UNDERFLOW_MARGIN = 1e30  # a reliability this far above underflow is not affected by it


def applies(model: Solvable, options: Options) -> bool:
    """Accept a block diagram, unless it is to be simulated."""
    return isinstance(model, System) and options.method != "simulation"


def cost(model: System, question: Question, options: Options) -> float:
    """Accept every question on a diagram whose modules' chains can be afforded."""
    counts_failures = _counts_failures(question)
    model = overhauls.with_ages_as_dates(model, counts_failures)
    (quantity, *_), block = question.quantities, model.block
    _check_suited(model, question, counts_failures)
    if options.method != "auto" or model.is_plain or _as_sum(model, question, options):
        return BASE_SECONDS
    is_long_run = question.view in ("steady_state", "mttf", "quantile")
    until = math.inf if is_long_run else float(question.at.max(initial=0.0)) + question.age
    try:
        if quantity == "contributions" and contributions.is_one_chain(model):
            seconds = chain_seconds(model, False, until, lump=False)
        else:
            of_capacity, lump = quantity in OF_CAPACITY, quantity != "contributions"
            view = VIEWS[question.view]
            seconds = seconds_of_chains(model, view, of_capacity, until, lump, counts_failures)
    except SolverError:
        return BASE_SECONDS  # `answer` raises the same error at once
    if quantity == "importance":
        seconds *= 1 + len(block.leaves) if model.short_of_crews else 1
    if seconds > _affordable(options):
        raise Unsuited(f"its chains would take about {seconds:.2g} seconds")
    return BASE_SECONDS + seconds


def _as_sum(system: System, question: Question, options: Options) -> Module | None:
    """Return the module of a cold standby, if its MTTF is asked for and is a sum."""
    is_mean = (question.view, question.quantities) == ("mttf", ("up",))
    return cold_standby(system, options) if is_mean else None


def _counts_failures(question: Question) -> bool:
    return bool({"flow", "hazard", "contributions"} & {*question.quantities})


def _affordable(options: Options) -> float:
    return max(options.time_limit or AFFORDABLE * budget.current().default_seconds, FEWEST_SECONDS)


def _check_suited(system: System, question: Question, counts_failures: bool) -> None:
    """Decline events that neither a frequency nor a chain's rewards can count."""
    units, quantity = system.block.all_units, question.quantities[0]
    fixed = any(isinstance(unit.failure, Fixed) for unit in units)
    timers = [group.time for group in system.block.blocks_of_kind(RideThrough)]
    jumps = fixed or (any(map(is_number, timers)) and system.block.has_initial_failures)
    # A single unit that starts up and stays down: its expected failures are its unreliability.
    alone = len(system.block.leaves) == 1 and not system.block.has_initial_failures
    counts = quantity in ("contributions", "cost") or (quantity == "flow" and not alone)
    if jumps and counts and question.view == "cumulative":
        raise Unsuited("the end of a fixed time has no frequency to add up")
    starts = any(unit.start_probability < 1 for unit in units) and any(map(dates, units))
    if quantity == "contributions" and (system.fails_by_timers or starts):
        raise Unsuited("the chain does not tell which unit set off a timer or a test's changeover")
    levels = len(set(system.demand.levels)) if system.demand else 1
    has_memory = counts_failures or VIEWS[question.view] == "first_passage"
    if levels > 1 and system.has_planned_outages and has_memory:
        raise Unsuited("each level of demand has its own planned outages")
    regular = fixed_cycles(system.block) if question.view == "steady_state" else {}
    if regular and len({*regular, *(unit.name for unit in units if dates(unit))}) > 1:
        name = quote(next(iter(regular)))
        raise Unsuited(f"{name} has a fixed cycle, and may stay in step with another unit")


def answer(model: System, question: Question, options: Options) -> Answer:
    """Solve the modules: with clocks where that is exact, or else with fits of rising order."""
    model = overhauls.with_ages_as_dates(model, _counts_failures(question))
    limits = {}
    if options.method == "auto":  # so that another route gets its turn
        limits["max_seconds"] = _affordable(options) * (1 if options.time_limit else OVERRUN)
        longest = 2 * AFFORDABLE * budget.DEFAULT_SECONDS
        limits["longest_step"] = max(options.time_limit or 0, longest)

    def refined(needs_bound: bool, tried: ClockedModules | None) -> Answer:
        solvers, share = [], 1.0 if needs_bound else ROUGH_SHARE

        def attempt(expansion: PhaseTypeExpansion, options: Options) -> Floats:
            values = (solver := Solver(model, expansion, options, tried)).values(question)
            solvers.append(solver)
            return values

        def objection(value: Floats, order: int) -> str | None:
            times = value[np.isfinite(value)] if question.view == "quantile" else question.at
            return fit_conditions.objection(model, question, times + question.age, order)

        with error_estimates.gathered() as noted, budget.scope(share=share, **limits):
            value = fit_errors.refined(attempt, options, objection, needs_bound)
        worst = error_estimates.worst(noted, question.quantities == ("hazard",))
        finest = max(solvers, key=lambda solver: solver.expansion.order)
        exact = not finest.expansion.fits
        found = Answer.estimated(value, worst, options.tolerance, finest.steps, exact)
        return replace(found, labels=finest.labels)

    def solved(needs_bound: bool) -> Answer:
        tried: ClockedModules = {}
        try:
            return refined(needs_bound, tried if options.method == "auto" else None)
        except SolverError:
            if not any(tried.values()):
                raise
        return refined(needs_bound, None)  # the renewal equations were too much work

    try:
        return solved(needs_bound=True)
    except fit_errors.HiddenError as reason:
        raise Unbounded(str(reason), partial(solved, needs_bound=False)) from None


@dataclass(eq=False)
class Solver:
    """Answers questions on one system, with one expansion of its times into phases."""

    system: System
    expansion: PhaseTypeExpansion
    options: Options
    clocked: ClockedModules | None = None  # if clocks are to be tried
    labels: tuple[Any, ...] = ()
    _solved: Module | None = None
    _summed: bool = False

    def steps(self) -> list[str]:
        """Describe the parts that the last question was answered from."""
        parts = defaultdict(list)
        for module in ugf.basic_modules(self._solved) if self._solved else ():
            parts[module.method].append(module.title)
        steps = []
        for method, titles in parts.items():
            more = f" and {len(titles) - 1:,} more" if len(titles) > 1 else ""
            steps.append(f"{titles[0]}{more}: {method}")
        order = self.expansion.order
        return steps + [f"{time!r}: up to {order} phases" for time in self.expansion.fits]

    def values(self, question: Question) -> Floats:
        """Return the values by time and quantity, and note their errors."""
        quantity, times = question.quantities[0], question.at + question.age
        self._summed = question.view == "cumulative"
        if quantity == "contributions":
            modules = self.decomposition(VIEWS[question.view])
            self._solved, read = contributions.terms(modules, self.system)
            self.labels = tuple(self.system.units)
            return contributions.table(self._viewed(self._solved, read, question), question)
        if quantity == "importance":
            return self._importance(question)
        if quantity == "cost":
            return self._cost(question)
        of_capacity = quantity in OF_CAPACITY
        values = self._of_capacity(question) if of_capacity else self._up_and_down(question)
        if question.view not in ("cumulative", "steady_state", "mttf"):
            probabilities = values[:, 0] if quantity in ("up", "down") else None
            if question.view == "quantile":
                times, probabilities = values[np.isfinite(values)], None
            fit_errors.note_at_times(self.expansion, len(self.system.units), times, probabilities)
        return values

    def decomposition(self, view: View, multi_state: bool = False) -> ModularDecomposition:
        """Return the decomposition that builds the system's modules."""
        modules = ModularDecomposition(self.system, view, self.expansion, self.options, multi_state)
        modules.summed, modules.clocked = self._summed, self.clocked
        if self.options.method == "auto":  # in case the estimate was too low
            seconds = self.options.time_limit or AFFORDABLE * budget.DEFAULT_SECONDS
            units = max(len(self.system.block.leaves), 10)
            affordable = seconds / SECONDS_PER_STATE_AND_UNIT / units
            modules.most_states = int(np.clip(affordable, FEWEST_STATES, MAX_STATES))
        if self.expansion.order > fit_errors.ORDERS[0]:
            modules.most_states = min(modules.most_states, 2 * fit_errors.MOST_STATES)
        return modules

    def _whole(self, view: View, with_hazard: bool) -> Module:
        """Return the module that is up when the system is."""
        if self.options.method != "auto":  # a method is a way to solve a chain
            return self.decomposition(view).joint()
        if not self.system.is_plain:
            return self.decomposition(view).whole(with_hazard)
        # A plain structure depends on nothing but its block, which keeps it for later questions.
        if view not in self.system.block.memo:
            self.system.block.memo[view] = self.decomposition(view).whole()
        whole: Module = self.system.block.memo[view]
        return whole

    def _up_and_down(self, question: Question) -> Floats:
        """Answer from the module that is up when the system is."""
        view, quantities, times = question.view, question.quantities, question.at
        with_hazard = bool({"flow", "hazard"} & {*quantities} or question.age)
        standby = _as_sum(self.system, question, self.options)
        whole = self._solved = standby or self._whole(VIEWS[view], with_hazard)
        if isinstance(whole, SteadyStateModule):
            rewards = state_measures.reward_structures(whole.process, *cast(Any, quantities))
            return horizon.mean(whole.process, rewards, self.options)[None]
        if isinstance(whole, ClockedModule):
            with whole.limited():
                if VIEWS[view] == "first_passage":
                    return clocked.solved(whole.chain, question, self.options)
                readings = whole.readings(*quantities)
                return clocked.read_rewards(whole.chain, readings, question, self.options)
        if isinstance(whole, ChainModule):
            return chains.solved(whole.process, question, self.options, whole.absorbing)
        for found in filter(None, (self.clocked or {}).values()):
            found.module.only_up = view == "mttf"
        if quantities == ("spread",):
            return np.array([[standard_deviation.of_module(whole, self.options.tolerance)]])
        if view == "mttf":
            return np.array([[mean_lifetime(whole, self.options.tolerance)]])
        if view == "quantile":
            return quantiles(partial(_survival_curve, whole), whole.scales, times)
        if view == "first_passage" and question.times is None:
            chains.check_timeless(question, whole.scales)
        if question.age:
            if whole.at(np.array([question.age])).cumulative_hazard[0] >= CERTAIN_FAILURE:
                raise chains.no_survivors_error(question.age)
            return _columns(since(whole.at, question.age, times), quantities)
        is_count = view == "cumulative" and quantities == ("flow",)
        if is_count and not is_restored(self.system) and not whole.probabilities(np.zeros(1))[1, 0]:
            return _read(whole, ("down",), times)  # it starts up, and fails at most once
        return self._viewed(whole, partial(_read, whole, quantities), question)

    def _viewed(self, whole: Module, read: integrals.Function, question: Question) -> Floats:
        """Return a function of time at the question's times, its integral, or its long-run mean."""
        if question.view == "steady_state":
            return integrals.steady_state_mean(whole, read, self.options.tolerance)[None]
        if question.view == "cumulative":
            return integrals.totals(whole, read, question.at, self.options.tolerance)
        return read(question.at)

    def _of_capacity(self, question: Question) -> Floats:
        """Answer from the distribution of the capacity."""
        system, (quantity,) = self.system, question.quantities
        if system.suspend_when_down and system.demand is not None:
            # Each level of demand suspends the system in its own way.
            levels, weights = system.demand.distinct_levels
            solvers = [replace(self, system=system.replace(demand=level)) for level in levels]
            if quantity == "shortfall" and len(solvers) > 1:
                shortfalls = [solver.values(question) for solver in solvers]
                return np.asarray(np.tensordot(weights, shortfalls, 1))
            by_level = [solver.decomposition(VIEWS[question.view]).joint() for solver in solvers]
            whole: Module = Mixture(weights, by_level)
        else:
            without_demand = replace(self, system=system.replace(demand=None))
            modules = without_demand.decomposition(VIEWS[question.view], multi_state=True)
            whole = modules.delivery() if self.options.method == "auto" else modules.joint()
        with error_estimates.gathered():  # the probabilities at time zero are not used
            self._solved, levels = whole, ugf.distribution(whole, np.zeros(1)).levels
        rewards = levels
        if quantity == "shortfall" and system.demand is not None:
            rewards = ugf.shortfalls(levels, system.demand)

        def read(times: Floats) -> Floats:
            probabilities = ugf.distribution(whole, times).probabilities.T
            return probabilities if quantity == "levels" else probabilities @ rewards[:, None]

        if quantity == "levels":
            self.labels = tuple(levels.tolist())
        return self._viewed(whole, read, question)

    def _cost(self, question: Question) -> Floats:
        """Add up the costs of the independent parts and the cost of down time."""
        system, total = self.system, np.zeros((len(question.at), 1))
        for part, count in costs.priced_parts(system).items():
            if part.demand is None:
                total += count * self._maintenance_cost(part, question)
            else:  # each level suspends the system in its own way
                for level, weight in zip(*part.demand.distinct_levels, strict=True):
                    total += weight * self._maintenance_cost(part.replace(demand=level), question)
        if system.downtime_cost:
            loss: Quantity = "down" if system.demand is None else "shortfall"
            total += system.downtime_cost * self.values(replace(question, quantities=(loss,)))
        return total

    def _maintenance_cost(self, part: System, question: Question) -> Floats:
        """Return what one part's failures and overhauls cost."""
        unit, view = costs.lone_unit(part), VIEWS[question.view]
        if unit and not unit.overhaul:
            failures = replace(self, system=part).values(replace(question, quantities=("flow",)))
            return np.asarray(unit.repair_cost * failures)
        module = overhauls.closed_form(unit, view) if unit else None
        if isinstance(module, overhauls.AgeReplacement):
            self._solved = module
            return np.array([[module.cost_rate]])
        return costs.by_chain(part, self.decomposition(view), question)

    def _importance(self, question: Question) -> Floats:
        """Compute importance in one pass over the modules, or else from two solutions per unit."""
        modules = self.decomposition(VIEWS[question.view])
        whole = self._solved = modules.whole(with_hazard=False)
        if question.view == "first_passage" and question.times is None and whole.scales:
            raise ModelError("give a time t, or measure=availability for the long run")
        viewed = partial(self._viewed, whole, question=question)
        down, terms = importance_table.by_modules(modules, whole, viewed)
        if_down = replace(question, quantities=("down",))
        for name in self.system.units:
            if name not in terms:
                systems = importance_table.failed_and_perfect(self.system, name)
                ends = (replace(self, system=variant).values(if_down)[:, 0] for variant in systems)
                terms[name] = importance_table.by_difference(down, *ends)
        self.labels = tuple(dict.fromkeys([*self.system.units, *terms]))
        return importance_table.measures(down, [terms[name] for name in self.labels])


def _columns(curve: Curve, quantities: Sequence[Quantity]) -> Floats:
    return np.column_stack([getattr(curve, quantity) for quantity in quantities])


def _read(module: Module, quantities: Sequence[Quantity], times: Floats) -> Floats:
    if quantities in (("up",), ("down",)):  # which cost far less than a hazard
        return np.asarray(module.probabilities(times)[int(quantities == ("down",))])[:, None]
    return _columns(_survival_curve(module, times), quantities)


def _survival_curve(module: Module, times: Floats) -> Curve:
    """Return the curve. At time zero, an infinite hazard times a zero probability is its limit."""
    with error_estimates.gathered() as noted:
        cumulative_hazard, hazard = module.at(times)
    # Underflow in one module does not matter while the system's reliability is far above it.
    in_tail = bool(np.any(np.exp(-cumulative_hazard) < state_measures.UNDERFLOW * UNDERFLOW_MARGIN))
    for estimate in noted:
        if in_tail or not estimate.in_tail:
            error_estimates.note(*estimate)
    undefined = np.isnan(hazard) & (times == 0)
    if undefined.any():
        near, nearer = module.at(min(module.scales) * np.array([1e-100, 1e-200])).hazard
        limit = near if math.isclose(near, nearer) else 0.0 if nearer < near else math.inf
        hazard = np.where(undefined, limit, hazard)
    return Curve(cumulative_hazard, hazard)
