"""The route that always applies: simulate, and give a 99 % interval."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING

from markovsd.analysis.question import Answer, Question, Solvable
from markovsd.analysis.routes.route import has_clocks, is_diagram_by_default
from markovsd.solvers.transient.problem import Options

if TYPE_CHECKING:
    from markovsd.simulation.estimation.simulator import Plan

NAME = "simulation"
SUPPORTS = None  # a new feature starts here
ATTAINABLE_ERROR = 3e-3
_plan: ContextVar["Plan | None"] = ContextVar("plan", default=None)


def applies(model: Solvable, options: Options) -> bool:
    """Take a block diagram or a chain with clocks, and by name any model."""
    by_default = options.method == "auto" and has_clocks(model)
    return by_default or options.method == "simulation" or is_diagram_by_default(model, options)


def cost(model: Solvable, question: Question, options: Options) -> float:
    """Take any question. Only one with a loose tolerance is cheap."""
    return 6.0 if options.tolerance >= ATTAINABLE_ERROR else 1e6


def answer(model: Solvable, question: Question, options: Options) -> Answer:
    """Simulate. The simulator is imported only now, since that takes a tenth of a second."""
    from markovsd.analysis.evaluation.simulation_estimates import Estimates

    estimates = Estimates(model, options, _plan.get())
    ends, errors = estimates.of(question)
    simulator = estimates.simulator
    sample, plan = simulator.last_sample, simulator.last_plan
    steps = ["the structure alone"]
    if sample is not None and plan is not None:
        method = ", with splitting and importance sampling" if plan.splitting_intensity else ""
        steps = [f"{sample.runs:,} simulated runs with {sample.events:,} events{method}"]
    reason = f"that is the 99 % interval of {steps[0]}; allow a time_limit"
    found = Answer.between(ends, errors, "statistical", reason, steps)
    return replace(found, plan=plan, labels=estimates.labels, replicates=simulator.replicates)


@contextmanager
def following(plan: "Plan | None") -> Iterator[None]:
    """Give every simulation inside common random numbers, so that differences have little noise."""
    token = _plan.set(plan)
    try:
        yield
    finally:
        _plan.reset(token)
