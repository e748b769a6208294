"""Uniformization: the discrete chain's steps, weighted by the Poisson probability of each count.

Jensen (1953), "Markoff chains as an aid in the study of Markoff processes", Skand.
Aktuarietidskr. 36. Every term is non-negative, and the series is cut only where its tail
is small relative to each value. One pass serves all times.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special

from markovsd._common import budget
from markovsd._common.arrays import EPSILON, NEGLIGIBLE, Floats, relative_error
from markovsd._common.progress import progress
from markovsd.solvers.numerics import poisson
from markovsd.solvers.transient.problem import Answer, Problem
from markovsd.solvers.transient.uniformized_chain import QuasiStationary, UniformizedChain

MARGIN = 1.02  # every state keeps a self loop, so the discrete chain cannot oscillate
BUFFER = 8_000_000  # numbers in a block of whole distributions
TRIAL_SECONDS = 60.0  # for which a run that is too long to finish may still converge early
MAX_MEAN = 1e20  # of a Poisson count, beyond which its spread is negligible
SERIES_DECAY = 1e-5  # below which a closed form would cancel, and its series is used


def seconds(problem: Problem) -> float:
    """Estimate the time that `solve` takes if the distribution does not converge early."""
    rates, _ = problem.constant()
    jumps = MARGIN * rates.fastest * problem.horizon
    return (jumps + 8 * math.sqrt(jumps) + 20) * (rates.entries + 50) * budget.SECONDS_PER_ENTRY


def solve(problem: Problem) -> Answer:
    """Step in blocks until the Poisson tail is small, or the chain has provably converged."""
    rates, weights = problem.constant()
    uniformization_rate = MARGIN * rates.fastest or 1 / problem.horizon
    means = uniformization_rate * problem.times
    last = float(means[-1] + poisson.reach(means[-1]))
    tolerance = problem.options.tolerance / 10
    columns = np.empty((0, rates.size)) if weights is None else np.ascontiguousarray(weights.T)
    largest_weights = 1.0 if weights is None else weights.max(axis=0)
    # An even number of steps, short enough for Ctrl-C and for the memory they fill.
    widest = max(rates.size * (weights is None), len(means))
    longest = 2 * max(1, min(100_000_000 // rates.entries, BUFFER // widest // 2, 4096))
    trial = min(200_000, TRIAL_SECONDS / (rates.entries * budget.SECONDS_PER_ENTRY))

    values = np.zeros((len(means), problem.width))
    earned = np.zeros(problem.width)
    vectors = np.empty((longest + 1 if weights is None else 2, rates.size))
    vectors[0] = problem.start
    done, next_test, error = 0, 32, tolerance
    with ThreadPoolExecutor() as pool, progress("uniformization", means[-1]) as report:
        chain = UniformizedChain(rates, uniformization_rate, pool)
        while True:
            steps = min(longest, 16 + done // 32 * 2)
            sums = chain.run(vectors, columns, steps)
            terms = vectors[:steps] if weights is None else sums
            if problem.accumulate:  # each step lasts 1 / uniformization_rate on average
                running = earned + np.cumsum(terms, axis=0) / uniformization_rate
                terms, earned = np.vstack([earned, running[:-1]]), running[-1]
            _add_terms(values, terms, done, means)
            before, after = vectors[(steps - 1) % len(vectors)], vectors[steps % len(vectors)]
            done += steps
            budget.spend(steps * rates.entries * budget.SECONDS_PER_ENTRY, "uniformization")
            report(min(done, means[-1]))

            if done > means[-1]:
                left = poisson.tail(done - 1, means) * (problem.times if problem.accumulate else 1)
                allowed = tolerance * values + NEGLIGIBLE * EPSILON
                if np.all(left[:, None] * largest_weights <= allowed):
                    break
            if weights is not None and not problem.accumulate:
                final, bound = _if_stationary(weights, values, before, after, done, means)
                if bound <= problem.options.tolerance / 2:
                    values, error = final, bound
                    break
            if done >= next_test:
                next_test = done + max(32, done // 8)
                if limit := chain.quasi_stationary(before, after, done, last - done, tolerance):
                    values += _remainder(problem, limit, done, uniformization_rate, earned)
                    error = limit.error
                    break
            if done > trial:
                budget.require_time(
                    seconds(problem),
                    f"the chain has not converged, and uniformization needs {last:.3g} steps",
                    "ask for an earlier time, for the long run, or for method='krylov'",
                )
            vectors[0] = after
    return Answer.rounded(values, "uniformization", error + done * EPSILON / 4)


def _add_terms(values: Floats, terms: Floats, first: int, means: Floats) -> None:
    """Add a block of steps to the times whose Poisson weights reach it."""
    near = np.abs(first + len(terms) / 2 - means) <= poisson.reach(means) + len(terms)
    rows = np.flatnonzero(near)
    counts = first + np.arange(len(terms), dtype=float)
    for part in np.array_split(rows, 1 + len(rows) * values.shape[1] // BUFFER):
        # einsum, since BLAS leaves threads spinning on the cores that the next step needs.
        weights = poisson.probabilities(counts, means[part, None])
        values[part] += np.einsum("tk,kq->tq", weights, terms)


def _if_stationary(
    weights: Floats, values: Floats, before: Floats, after: Floats, done: int, means: Floats
) -> tuple[Floats, float]:
    """Return the values if the distribution changed no more, and a bound on their error.

    No later step moves more probability than the last one did, the matrix being stochastic.
    So that amount, times the steps to come, bounds the error whatever slow modes there are.
    """
    moved = np.abs(after - before).sum() + EPSILON  # rounding may hide that much
    unfinished = special.gammainc(done, means)
    to_come = np.maximum(means - done, 0.0) + np.sqrt(means * unfinished)  # by Cauchy-Schwarz
    final = values + np.outer(unfinished, np.einsum("s,sq->q", after, weights))
    return final, relative_error(np.outer(moved * to_come, weights.max(axis=0)), final)


def _remainder(
    problem: Problem, limit: QuasiStationary, done: int, uniformization_rate: float, earned: Floats
) -> Floats:
    """Return the sum of the terms from step `done` on, which follow a closed form."""
    parts = limit.absorbed, limit.live, limit.gain
    observed = np.array([problem.observe(part, 0.0) for part in parts])
    loss = min(limit.loss, 1 - EPSILON)
    factors = np.zeros((len(problem.times), 5))
    for row, mean in enumerate(uniformization_rate * problem.times):
        reach = float(poisson.reach(mean))
        if mean - reach <= done:
            counts = np.arange(done, max(done, mean + reach), dtype=float)
            weights = poisson.probabilities(counts, mean)
        elif mean < MAX_MEAN:  # the whole peak, which a coarse trapezoid rule sums exactly
            counts = np.round(mean) + np.arange(-reach, reach, math.isqrt(int(mean)) // 4).round()
            weights = poisson.probabilities(counts, mean)
            weights /= weights.sum()
        else:
            counts, weights = np.array([mean]), np.ones(1)
        steps = counts - done
        decay = steps * math.log1p(-loss)
        once = -np.expm1(decay) / loss if loss else steps  # the sum of the decay so far
        twice = steps * (steps - 1) / 2 * (1 - (steps - 2) * loss / 3)  # and the sum of that
        twice = np.where(decay < -SERIES_DECAY, (steps - once) / (loss or 1), twice)
        factors[row] = np.array([np.ones_like(steps), np.exp(decay), steps, once, twice]) @ weights
    if problem.accumulate:
        integrals = np.vstack([earned, observed / uniformization_rate])
        return np.asarray(factors[:, [0, 2, 3, 4]] @ integrals)
    return np.asarray(factors[:, [0, 1, 3]] @ observed)
