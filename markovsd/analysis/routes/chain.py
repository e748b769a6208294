"""The route for a chain or a mission: solve it as it is."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, unknown
from markovsd.analysis.routes.quantile import quantiles
from markovsd.analysis.routes.route import Answer, Question, Solvable, Unsuited
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import readings
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure
from markovsd.solvers.transient.problem import Options

REACH = 0.0


def cost(model: Solvable, question: Question, options: Options) -> float:
    """Take every question on a chain, for which there is no other route."""
    if isinstance(model, System):
        raise Unsuited("the model is not a chain")
    if options.method == "simulation":
        raise Unsuited("simulation was named")
    return 0.0


def answer(model: Solvable, question: Question, options: Options) -> Answer:
    """Solve the chain."""
    assert not isinstance(model, System)
    with error_estimates.gathered() as noted:
        if question.quantities == ("reward",):
            value = _earned(model, question, options)
        else:
            value = solved(failing_process(model), question, options)
    worst = error_estimates.worst(noted, question.quantities == ("hazard",))
    return Answer.estimated(
        value,
        worst,
        options.tolerance,
        lambda: [f"the chain of {model.process().size:,} states, solved as it is"],
    )


def failing_process(model: Chain | Phased) -> PiecewiseChain:
    """Return the process of a model that has a down state."""
    process = model.process()
    if not any(segment.down.any() for segment in process.segments):
        raise ModelError("the chain has no down state, so it cannot fail; name them with down=")
    return process


def solved(
    process: PiecewiseChain, question: Question, options: Options, absorbed: bool = False
) -> Floats:
    """Answer a question on up and down. A process that is `absorbed` ends at its first failure."""
    view, quantities = question.view, cast(tuple[readings.Reading, ...], question.quantities)
    if view == "steady_state":
        late = horizon.steady_state(process, options)
        return horizon.mean(late, readings.reward_structures(late, *quantities), options)[None]
    if view not in ("transient", "cumulative"):
        life = process if absorbed else process.until_failure()
        if view == "mttf":
            return np.array([[horizon.time_to_absorption(life, options)]])
        if view == "quantile":
            curve = partial(readings.survival, life, options=options)
            return quantiles(curve, process.scales, question.at)
        if question.quantities == ("hazard",):
            return readings.survival(life, question.at, options).hazard[:, None]
        check_timeless(question, process.scales)
        survivors = readings.survivors(life, question.age, options) if question.age else life
        if survivors is None:
            raise none_survive(question.age)
        process = survivors
    rewards = readings.reward_structures(process, *quantities)
    return readings.read(process, question.at, rewards, options, view == "cumulative")


def check_timeless(question: Question, scales: Sequence[float]) -> None:
    """Refuse to leave out the time of a reliability that changes."""
    if question.times is None and scales:
        raise ModelError("this reliability changes with time; give a time t")


def none_survive(age: float) -> ModelError:
    """Return the error for an age that is never reached."""
    return ModelError(f"the system cannot survive to age {age:g}, so nothing follows from that")


def _earned(model: Chain | Phased, question: Question, options: Options) -> Floats:
    """Read a reward. The solvers take gains and losses apart, so that they only ever add."""
    process, rates = model.process(), rewards_by_segment(model, question.name)
    signs = [1, -1] if min(map(np.min, rates)) < 0 else [1]
    rewards = [RewardStructure(np.maximum(np.outer(own, signs), 0.0)) for own in rates]
    if question.view == "steady_state":
        late = horizon.steady_state(process, options)
        parts = horizon.mean(late, rewards[-len(late.segments) :], options)[None]
    else:
        parts = readings.read(process, question.at, rewards, options, question.view == "cumulative")
    return np.asarray(parts @ signs)[:, None]


def rewards_by_segment(model: Chain | Phased, name: str) -> list[Floats]:
    """Return the reward of each state. In a phase that lacks the reward, it is zero."""
    chains = [model] if isinstance(model, Chain) else [phase.chain for phase in model.visited()]
    known = [reward for chain in chains for reward in chain.rewards]
    if name not in known:
        raise unknown("reward", name, known)
    own = [chain.core.rewards.get(name, np.zeros_like(chain.core.initial)) for chain in chains]
    return own if isinstance(model, Chain) else list(map(model.spread, model.visited(), own))
