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
REACH = 0.0


def applies(model: Solvable, options: Options) -> bool:
    """Take a diagram that is short of crews."""
    return is_diagram_by_default(model, options) and model.short_of_crews


def cost(system: System, question: Question, options: Options) -> float:
    """Take repairable units in series, parallel and k out of n that share too few crews.

    The effort must be shared evenly. A queue comes to the same if all repairs have one constant
    rate: first come first served, or by priority among units that are all alike in one group.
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
        raise Unsuited("fixed lives may stay in step for ever, and a repair of no time has no rate")
    one_rate = len({unit.repair for unit in units}) == 1 and not isinstance(
        units[0].repair, Lifetime
    )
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
    levels, chances = form.distribution()
    met, missed = ugf.shares_met(levels, demand or Demand(1))
    known: dict[str, Any] = {
        "up": met @ chances,
        "down": missed @ chances,
        "capacity": levels @ chances,
    }
    if demand is not None:
        known["shortfall"] = ugf.shortfalls(levels, demand) @ chances
    if question.quantities == ("cost",):
        repairs = form.activity(np.array([unit.repair_cost for unit in form.units]))[1].sum()
        known["cost"] = repairs + model.downtime_cost * known.get("shortfall", known["down"])
    if "flow" in question.quantities:
        # Within the down states, or within the up ones, failures and repairs balance.
        repairs, failures = form.activity()
        sides = (missed @ repairs, missed @ failures), (met @ failures, met @ repairs)
        whole, inner = min((float(own), float(other)) for own, other in sides)
        known["flow"] = max(whole - inner, 0.0)
        error = len(form.units) * EPSILON * whole / known["flow"] if whole else 0.0
    row = chances if question.quantities == ("levels",) else [known[q] for q in question.quantities]
    worst = ErrorEstimate(error, "the frequency is a small difference", False)
    steps = [
        f"the product form of {len(form.units):,} units and {sum(model.queues.values())} crews"
    ]
    found = Answer.estimated(np.array([row]), worst, options.tolerance, lambda: steps)
    return replace(found, labels=tuple(levels.tolist()))
