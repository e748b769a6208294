"""The route for the long run of a queue for crews that has a product form."""

from dataclasses import replace
from typing import Any

import numpy as np

from markovsd._common.arrays import EPSILON
from markovsd._common.error_estimates import ErrorEstimate
from markovsd.analysis.question import Answer, Question, Solvable
from markovsd.analysis.routes.route import Unsuited, is_diagram_by_default
from markovsd.distributions.lifetimes import Fixed, Lifetime
from markovsd.rbd.combinatorial import ugf
from markovsd.rbd.combinatorial.product_form import ProductForm
from markovsd.rbd.model import features
from markovsd.rbd.model.system import Demand, System
from markovsd.rbd.structure.functions import check_capacities
from markovsd.solvers.transient.problem import Options

NAME = "the product form"
SUPPORTS = (features.STATIC - features.NETWORKS) | features.REPAIRS
ATTAINABLE_ERROR = 0.0


def applies(model: Solvable, options: Options) -> bool:
    """Accept a block diagram that has too few crews."""
    return is_diagram_by_default(model, options) and model.short_of_crews


def cost(system: System, question: Question, options: Options) -> float:
    """Accept repairable units in series, parallel and k out of n that share too few crews.

    The policy must be processor sharing. If all repairs have the same constant rate, two other
    policies give the same result: first come first served, and priority among identical units in
    one group.
    """
    if question.view != "steady_state" or question.quantities[0] in ("importance", "contributions"):
        raise Unsuited("the product form gives only the long run of the system")
    block, units = system.block, system.block.all_units
    one_queue = all(system.queues.get(unit.crew) for unit in units) and len(system.queues) == 1
    if not one_queue:
        raise Unsuited("the units do not share one queue for crews")
    if block.uses.total() > len(units) or not all(unit.repair and unit.failure for unit in units):
        raise Unsuited("not all units appear once, fail and are repaired")
    if any(isinstance(unit.failure, Fixed) or unit.repair == Fixed(0) for unit in units):
        raise Unsuited("fixed lifetimes may stay in step, and an instant repair has no rate")
    times = {unit.repair for unit in units}
    one_rate = len(times) == 1 and not isinstance(units[0].repair, Lifetime)
    alike = block.depth == 2 and len({unit.structural_key for unit in units}) == 1
    if not (system.policy == "shared" or (one_rate and (system.policy == "fifo" or alike))):
        raise Unsuited("the order of the queue matters")
    return 0.0


def answer(model: System, question: Question, options: Options) -> Answer:
    """Read the quantities from the distribution of the capacity."""
    demand, error = model.demand, 0.0
    multi_state = demand is not None or question.quantities[0] in ("capacity", "levels")
    if multi_state:
        check_capacities(model.block)
    form = ProductForm(model, multi_state)
    levels, probabilities = form.distribution()
    met, missed = ugf.shares_met(levels, demand or Demand(1))
    known: dict[str, Any] = {"up": met @ probabilities, "down": missed @ probabilities}
    known["capacity"] = levels @ probabilities
    if demand is not None:
        known["shortfall"] = ugf.shortfalls(levels, demand) @ probabilities
    if question.quantities == ("cost",):
        repairs = form.activity(np.array([unit.repair_cost for unit in form.units]))[1].sum()
        known["cost"] = repairs + model.downtime_cost * known.get("shortfall", known["down"])
    if "flow" in question.quantities:
        # Within the down states, or within the up ones, failures and repairs balance.
        repairs, failures = form.activity()
        sides = (missed @ repairs, missed @ failures), (met @ failures, met @ repairs)
        total, inner = min((float(outer), float(other)) for outer, other in sides)
        known["flow"] = max(total - inner, 0.0)
        error = len(form.units) * EPSILON * total / known["flow"] if total else 0.0
    of_levels = question.quantities == ("levels",)
    row = probabilities if of_levels else [known[quantity] for quantity in question.quantities]
    worst = ErrorEstimate(error, "the frequency is a small difference", False)
    crews = sum(model.queues.values())
    steps = [f"the product form of {len(form.units):,} units and {crews} crews"]
    found = Answer.estimated(np.array([row]), worst, options.tolerance, lambda: steps)
    return replace(found, labels=tuple(levels.tolist()))
