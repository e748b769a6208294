"""Measures and rewards of a Markov chain or a phased mission."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import EPSILON, Floats
from markovsd._common.errors import ModelError, SolverError, check_known
from markovsd.analysis.evaluation import standard_deviation
from markovsd.analysis.evaluation.quantile import quantiles
from markovsd.analysis.question import Question
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.markov.transitions import varies
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.units import Subsystem
from markovsd.solvers.numerics.rates import VaryingRates
from markovsd.solvers.stationary import horizon
from markovsd.solvers.transient import state_measures
from markovsd.solvers.transient.piecewise import PiecewiseChain, RewardStructure
from markovsd.solvers.transient.problem import Options

REWARD_ROUNDING = 32 * EPSILON  # the relative rounding error of the gains, and of the losses


def has_down_state(process: PiecewiseChain) -> bool:
    """Tell whether any state is down in any segment."""
    return any(segment.down.any() for segment in process.segments)


def can_fail(model: Chain | Phased) -> bool:
    """Tell whether a chain or a mission has a down state."""
    return (
        bool(model.core.down.any()) if isinstance(model, Chain) else has_down_state(model.process())
    )


def recovers(model: Chain | Phased) -> bool:
    """Tell whether anything leads from a down state to an up state."""
    return (model.core.clocked if isinstance(model, Chain) else model.process()).recovers


def failing_process(model: Chain | Phased) -> PiecewiseChain:
    """Return the process of a model that has a down state."""
    process = model.process()
    require_down_state(has_down_state(process))
    return process


def require_down_state(has_any: object) -> None:
    """Reject a chain that has no down state."""
    if not has_any:
        raise ModelError("the chain has no down state, so it cannot fail; name them with down=")


def solved(
    process: PiecewiseChain, question: Question, options: Options, absorbed: bool = False
) -> Floats:
    """Answer a question on up and down. An `absorbed` process ends at its first failure."""
    view, age = question.view, question.age
    quantities = cast(tuple[state_measures.Reading, ...], question.quantities)
    if view == "steady_state":
        limit = horizon.steady_state(process, options)
        structures = state_measures.reward_structures(limit, *quantities)
        return horizon.mean(limit, structures, options)[None]
    if view not in ("transient", "cumulative"):
        lifetime = process if absorbed else process.until_failure()
        if question.quantities == ("spread",):
            return np.array([[standard_deviation.of_process(lifetime, options)]])
        if view == "mttf":
            return np.array([[horizon.time_to_absorption(lifetime, options)]])
        if view == "quantile":
            curve = partial(state_measures.survival, lifetime, options=options)
            return quantiles(curve, process.scales, question.at)
        if question.quantities == ("hazard",):
            return state_measures.survival(lifetime, question.at, options).hazard[:, None]
        check_timeless(question, process.scales)
        survivors = state_measures.survivors(lifetime, age, options) if age else lifetime
        if survivors is None:
            raise no_survivors_error(age)
        process = survivors
    rewards = state_measures.reward_structures(process, *quantities)
    return state_measures.read(process, question.at, rewards, options, view == "cumulative")


def check_timeless(question: Question, scales: Sequence[float]) -> None:
    """Raise an error if no time is given for a reliability that changes with time."""
    if question.times is None and scales:
        raise ModelError("this reliability changes with time; give a time t")


def no_survivors_error(age: float) -> ModelError:
    """Return the error for an age that is never reached."""
    return ModelError(f"the system cannot survive to age {age:g}, so nothing follows from that")


def expected_reward(model: Chain | Phased, question: Question, options: Options) -> Floats:
    """Return a reward. Gains and losses are solved separately, so that the solvers only add."""
    process, rates = model.process(), rewards_by_segment(model, question.name)
    has_losses = any(callable(rate) or rate[:, 1].any() for rate in rates)

    def read(question: Question) -> Floats:
        if question.view != "total":
            rewards = [_columns(rate, slice(1 + has_losses)) for rate in rates]
            return read_rewards(process, rewards, question, options)
        sides = ([_columns(rate, slice(n, n + 1)) for rate in rates] for n in range(1 + has_losses))
        return np.array([[horizon.total(process, side, options) for side in sides]])

    return net_reward(read, question)


def net_reward(read: Callable[[Question], Floats], question: Question) -> Floats:
    """Return a reward from a function that reads its gains and, in a second column, any losses."""
    parts = read(question)
    if parts.shape[1] == 1:
        return parts
    if question.view == "total" and np.isinf(parts).all():
        drift = net_reward(read, replace(question, view="steady_state")).item()
        if not drift:
            raise SolverError("the gains and the losses go on for ever, and balance; give a time")
        return np.array([[math.copysign(math.inf, drift)]])
    net = parts[:, :1] - parts[:, 1:]
    amplification = np.nan_to_num(parts.sum(axis=1, keepdims=True) / np.abs(net), posinf=0.0)
    error = REWARD_ROUNDING * amplification.max(initial=0.0)
    error_estimates.note(error, "the gains and the losses nearly cancel")
    return np.asarray(net)


def read_rewards(
    process: PiecewiseChain, rewards: list[RewardStructure], question: Question, options: Options
) -> Floats:
    """Read each segment's rewards at the question's times, up to them, or in the long run."""
    if question.view == "steady_state":
        long_run = horizon.steady_state(process, options)
        return horizon.mean(long_run, rewards[-len(long_run.segments) :], options)[None]
    is_cumulative = question.view == "cumulative"
    return state_measures.read(process, question.at, rewards, options, is_cumulative)


def _columns(rates: Floats | Callable[[float], Floats], chosen: slice) -> RewardStructure:
    if callable(rates):
        return RewardStructure(lambda time: rates(time)[:, chosen])
    return RewardStructure(rates[:, chosen])


def rewards_by_segment(
    model: Chain | Phased, name: str
) -> list[Floats | Callable[[float], Floats]]:
    """Return each state's gains and losses, perhaps by time. A phase may lack the reward."""
    if isinstance(model, Chain):
        check_known("reward", [name], model.core.reward_names)
        return [_rewards(model, name, np.asarray)]
    names = [known for phase in model.phases for known in phase.chain.core.reward_names]
    check_known("reward", [name], names)
    return [_rewards(phase.chain, name, partial(model.spread, phase)) for phase in model.visited()]


def _rewards(
    chain: Chain, name: str, spread_out: Callable[[Floats], Floats]
) -> Floats | Callable[[float], Floats]:
    rates, paying = chain.core.reward_rates(name), chain.core.transitions.paying
    if paying is None or not any(map(varies, paying.rates)):
        return spread_out(rates(0.0))
    if not isinstance(chain.core.rates, VaryingRates):
        raise SolverError("a self loop's rate can change with time only if another rate does")
    return lambda time: spread_out(rates(time))


def subsystem_chains(block: Block) -> dict[str, Chain]:
    """Return the chain of each subsystem in a block, by name."""
    return {name: leaf.chain for name, leaf in block.leaves.items() if isinstance(leaf, Subsystem)}
