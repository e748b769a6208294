"""The route that always applies: simulate, and give a 99 % interval."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING

from markovsd.analysis.routes.route import Answer, Question, Solvable, diagram_for
from markovsd.solvers.transient.problem import Options

if TYPE_CHECKING:
    from markovsd.simulation.estimator import Plan

REACH = 3e-3
_plan: ContextVar["Plan | None"] = ContextVar("plan", default=None)


def cost(model: Solvable, question: Question, options: Options) -> float:
    """Take any question on a diagram, and by name on a chain too. Only a loose one is cheap."""
    if options.method != "simulation":
        diagram_for(model, options)
    return 6.0 if options.tolerance >= REACH else 1e6


def answer(model: Solvable, question: Question, options: Options) -> Answer:
    """Simulate. This is what loads numba."""
    from markovsd.analysis.routes.simulated import Estimates

    estimates = Estimates(model, options, _plan.get())
    ends, errors = estimates.of(question)
    sample, plan = estimates.simulator.sample, estimates.simulator.made
    steps = ["the structure alone"]
    if sample is not None and plan is not None:
        branched = ", branching towards failures" if plan.boost else ""
        steps = [f"{sample.runs:,} simulated runs with {sample.events:,} events{branched}"]
    reason = f"that is the 99 % interval of {steps[0]}; allow a time_limit"
    found = Answer.between(ends, errors, "statistical", reason, steps)
    return replace(found, plan=plan, labels=estimates.labels)


@contextmanager
def following(plan: "Plan | None") -> Iterator[None]:
    """Make every simulation inside take the same runs, so that differences have little noise."""
    token = _plan.set(plan)
    try:
        yield
    finally:
        _plan.reset(token)
