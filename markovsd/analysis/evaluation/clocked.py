"""Measures and rewards of a chain with clocks."""

import contextlib
from functools import partial

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats, relative_error
from markovsd._common.errors import SolverError, check_known
from markovsd.analysis.evaluation import chains, standard_deviation
from markovsd.analysis.evaluation.quantile import quantiles
from markovsd.analysis.question import Question
from markovsd.markov.core import Core
from markovsd.solvers.numerics.curve import Curve
from markovsd.solvers.regenerative import embedded, over_time
from markovsd.solvers.regenerative.embedded import EmbeddedChain
from markovsd.solvers.regenerative.process import ClockedChain, ClockedRewards
from markovsd.solvers.transient.problem import Options

OVERSHOOT = (
    1.1  # times the quantile of an exponential lifetime, so that one run passes the true one
)


def solved(chain: ClockedChain, question: Question, options: Options) -> Floats:
    """Answer a question on up and down."""
    view, quantities = question.view, question.quantities
    if view in ("steady_state", "transient", "cumulative"):
        return read_rewards(chain, chain.readings(*quantities), question, options)
    lifetime = chain.until_failure()
    if view == "mttf":
        moment = partial(embedded.time_to_failure, lifetime)
        if quantities == ("spread",):
            spread = standard_deviation.from_moments(moment, options.tolerance)
            if spread == 0 and lifetime.is_random:
                error_estimates.note(np.inf, "the lifetime varies too little beside its mean")
            return np.array([[spread]])
        return np.array([[moment(options.tolerance, 1)]])
    if view == "quantile":
        return _quantiles(lifetime, question.at, options)
    if quantities == ("hazard",):
        up, flow = over_time.reader(lifetime, lifetime.readings("up", "flow"), options)(
            question.at
        ).T
        return np.asarray(np.where(up > 0, flow / up, 0.0)[:, None])
    chains.check_timeless(question, chain.scales)
    if question.age:
        return _given_survival(lifetime, question, options)
    return over_time.reader(lifetime, lifetime.readings(*quantities), options)(question.at)


def _quantiles(lifetime: ClockedChain, levels: Floats, options: Options) -> Floats:
    """Return when the reliability falls to each level. Values far beyond those need no digits."""
    sides = np.append(levels, 1 - levels)
    floor = sides[sides > 0].min(initial=1.0)
    read = over_time.reader(lifetime, lifetime.readings("up", "down"), options, floor=floor)

    def curve(times: Floats) -> Curve:
        up, down = read(times).T
        return Curve.from_probabilities(up, down, 0 * up)

    return quantiles(curve, [_search_start(lifetime, levels, options)], levels)


def _search_start(lifetime: ClockedChain, levels: Floats, options: Options) -> float:
    """Return where the search for a quantile starts, since each longer time needs a new run."""
    with contextlib.suppress(SolverError), error_estimates.gathered():
        if 0 < (mean := embedded.time_to_failure(lifetime, options.tolerance, 1)) < np.inf:
            lowest = min(levels[(levels > 0) & (levels < 1)], default=0.5)
            return float(-np.log(lowest) * mean * OVERSHOOT)
    return min(lifetime.scales, default=1.0)


def _given_survival(lifetime: ClockedChain, question: Question, options: Options) -> Floats:
    """Return up or down after an age. The clocks keep their ages, so this is a ratio."""
    read = over_time.reader(lifetime, lifetime.readings("up", "down"), options)
    with error_estimates.gathered() as noted:
        up, down = read(question.age + np.append(0.0, question.at)).T
    if not up[0] > 0:
        raise chains.no_survivors_error(question.age)
    # The probability of failing since then is a difference, of whichever side is the smaller.
    since = np.maximum(np.where(down < up[0], down - down[0], up[0] - up), 0.0)[1:]
    sizes = np.minimum(down, up[0])[1:] * (question.at > 0)
    worst = error_estimates.worst(noted)
    of_down = relative_error(2 * worst.error * sizes, since) if "down" in question.quantities else 0
    error = 2 * worst.error + of_down
    error_estimates.note(
        error if error < 1 else np.inf, "few fail after that age, beside before it"
    )
    sides = {"up": up[1:], "down": since}
    return np.column_stack([sides[name] / up[0] for name in question.quantities])


def expected_reward(core: Core, question: Question, options: Options) -> Floats:
    """Return a reward. Gains and losses are solved separately, so that the solvers only add."""
    check_known("reward", [question.name], core.reward_names)
    sides = ClockedRewards(core.reward_rates(question.name)(0.0), core.timed_rewards(question.name))
    count = 1 + any(side[:, 1].any() for side in sides)
    rewards = ClockedRewards._make(side[:, :count] for side in sides)
    return chains.net_reward(
        partial(read_rewards, core.clocked, rewards, options=options), question
    )


def read_rewards(
    chain: ClockedChain, rewards: ClockedRewards, question: Question, options: Options
) -> Floats:
    """Read rewards at the question's times, up to them, in the long run, or in total."""
    if question.view == "steady_state":
        return EmbeddedChain(chain, rewards, options.tolerance).long_run()[1][None]
    if question.view == "total":
        return EmbeddedChain(chain, rewards, options.tolerance).totals()[None]
    return over_time.reader(chain, rewards, options, question.view == "cumulative")(question.at)
