"""The scope of a report: the model, the period that it covers, and the work allowed."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from markovsd._common import budget
from markovsd._common.errors import MarkovSDError, held_warnings, warn
from markovsd._common.time_units import YEAR, TimeUnit
from markovsd.analysis import summary
from markovsd.analysis.evaluation.chains import subsystem_chains
from markovsd.analysis.measures import first_failure, up_and_down
from markovsd.analysis.measures.explain import explain
from markovsd.analysis.measures.query import recorded
from markovsd.analysis.results.explanation import Explanation
from markovsd.analysis.routes.route import has_clocks
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure.bdd import FALSE
from markovsd.rbd.structure.minimal_sets import against_demand, zdd_of
from markovsd.rbd.structure.zdd import ZDD
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment

WORK_SHARE = 0.22  # of the usual work, for each of a dozen questions
EXTRA_SECONDS = 3.0  # nominal, for a cross-check or a figure
SERVICE_LIFE = 20  # years: a usual mission time for a safety function
NARROW = 0.2  # the relative width of an interval that is good enough: a tenth on each side


def short_budget() -> AbstractContextManager[object]:
    """Refuse a check or a figure that would take over a few seconds, or stop it then."""
    return budget.scope(longest_step=EXTRA_SECONDS, max_seconds=3 * EXTRA_SECONDS)


@dataclass(frozen=True, eq=False)
class Scope:
    """A model with the user's choices. `options` go to every measure."""

    model: Chain | Phased | System
    until: float | None
    unit: TimeUnit
    options: Mapping[str, Any]
    dt: float | None = None  # Euler's step, in the check
    _outcomes: dict[object, Explanation | MarkovSDError] = field(default_factory=dict, init=False)

    def explained(self, measure: Callable[..., Any], **arguments: Any) -> Explanation:
        """Answer one question."""
        with budget.scope(share=WORK_SHARE), recorded() as answers:
            found = explain(self.model, measure, **{**self.options, **arguments})
        if conflict := answers[0].conflict:  # which belongs at the top of the page
            warn(UserWarning(f"for {measure.__name__}, {conflict}"))
        return found

    def _once(self, measure: Callable[..., Any], **arguments: Any) -> Explanation:
        """Answer a question that many sections use. An error is cached too: it may be slow."""
        if measure not in self._outcomes:
            try:
                self._outcomes[measure] = self.explained(measure, **arguments)
            except MarkovSDError as error:
                self._outcomes[measure] = error
        if isinstance(outcome := self._outcomes[measure], MarkovSDError):
            raise outcome
        return outcome

    @property
    def year(self) -> float:
        """A year in the model's unit of time."""
        return YEAR / self.unit.hours

    def time(self, amount: float) -> str:
        """Return a time with its unit."""
        return f"{amount:,.6g} {self.unit.text}"

    @cached_property
    def is_repaired(self) -> bool:
        """Whether it comes up again, so that its availability is what counts."""
        return summary.is_repaired(self.model)

    @cached_property
    def is_timeless(self) -> bool:
        """Whether it has only fixed probabilities."""
        if not isinstance(self.model, System) or self.model.numeric.distributions:
            return False
        return all(leaf.own_units and not leaf.recovers for leaf in self.model.units.values())

    @cached_property
    def is_safety_function(self) -> bool:
        """Whether most of what fails in it is found by proof tests."""
        units = self.model.block.all_units if isinstance(self.model, System) else ()
        return 2 * sum(bool(unit.test) for unit in units) > sum(bool(u.failure) for u in units)

    @cached_property
    def longest_test_interval(self) -> float:
        """The longest time that a unit waits for one of its proof tests."""
        tests = (t for unit in as_system(self.model).numeric.block.all_units for t in unit.tests)
        return max((max(test.interval, test.first or 0.0) for test in tests), default=0.0)

    @cached_property
    def has_steady_state(self) -> bool:
        """Whether it has a long run in which no failure is permanent."""
        if not isinstance(self.model, System):
            return _comes_up_again(self.model)
        block = self.model.numeric.block
        return all(map(_comes_up_again, subsystem_chains(block).values())) and all(
            not unit.failure or (unit.recovers and max(unit.coverages, default=1) == 1)
            for unit in block.all_units
        )

    @cached_property
    def span(self) -> float | None:
        """The time that the answers cover. None is the long run, or no time at all."""
        if self.until is not None or self.is_timeless:
            return self.until
        if self.is_safety_function:
            return SERVICE_LIFE * self.year
        if self.is_repaired or not summary.can_fail(self.model):
            return None if self.has_steady_state else self.year
        try:
            mttf = self.mttf.value
        except MarkovSDError:
            return self.year
        return float(f"{mttf / 2:.0e}") if 0 < mttf < self.year else self.year

    @property
    def horizon(self) -> float:
        """The last time of a curve."""
        return self.span or self.year

    @property
    def mttf(self) -> Explanation:
        """The mean time to the first failure."""
        return self._once(first_failure.mttf)

    @property
    def question(self) -> Callable[..., Any]:
        """The measure of being down that the other answers derive from, to be asked at `span`."""
        if not self.is_repaired:
            return first_failure.unreliability
        return up_and_down.mean_unavailability if self.span else up_and_down.unavailability

    @property
    def down(self) -> Explanation:
        """The value of that measure."""
        return self._once(self.question, t=self.span)

    @cached_property
    def structure(self) -> Block | None:
        """What must be up for a diagram to meet its demand, if a structure can say that."""
        return against_demand(as_system(self.model).numeric)

    @cached_property
    def cut_sets(self) -> tuple[ZDD, Mapping[int, str]]:
        """The minimal cut sets of `structure`, or else of the diagram; and the variables' names."""
        return zdd_of(self.structure or as_system(self.model).numeric.block, FALSE)

    @cached_property
    def unit_probabilities(self) -> list[float]:
        """The probability that each unit has failed if it runs alone, by its variable."""
        units, (_, names) = as_system(self.model).numeric.units, self.cut_sets
        alone = (units.get(names.get(number, "")) for number in range(max(names) + 1))
        with held_warnings():  # about arguments that act only within the system
            return [first_failure.unreliability(unit, self.span) if unit else 0.0 for unit in alone]

    @property
    def is_narrow(self) -> bool:
        """Whether the main answer can be computed to within a tenth."""
        with suppress(MarkovSDError):
            return bool(self.down.high - self.down.low <= NARROW * self.down.value)
        return False

    @property
    def has_simulated_clocks(self) -> bool:
        """Whether it is a chain with clocks that no numerical method has solved."""
        with suppress(MarkovSDError):
            return has_clocks(self.model) and self.down.basis == "statistical"
        return False

    def over_service_life_if_narrower(self) -> "Scope":
        """Use the service life in place of a long run that a simulation is too slow to reach."""
        if self.span or not self.is_repaired or self.is_narrow:
            return self
        finite = replace(self, until=SERVICE_LIFE * self.year)
        return finite if finite.is_narrow else self

    @property
    def when(self) -> str:
        """The span in words."""
        if self.span is None:
            return "at any time" if self.is_timeless else "in the long run"
        return f"{'over the first' if self.is_repaired else 'by'} {self.time(self.span)}"


def outline(model: Chain | Phased) -> PiecewiseChain:
    """Return a process with the model's phases, down states and arcs, if not with its times."""
    if has_clocks(model):
        return PiecewiseChain([Segment(model.core.clocked.links, model.core.down)], model.initial)
    return model.process()


def _comes_up_again(model: Chain | Phased) -> bool:
    process = outline(model)
    up = ~process.segments[-1].down
    varies = model.core.clocked.varying if has_clocks(model) else process.varying
    return not varies and (horizon.recurrent(process) & up).any().item()
