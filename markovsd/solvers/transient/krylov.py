"""Shift-and-invert Arnoldi, whose cost does not grow with stiffness or the horizon.

Van den Eshof and Hochbruck (2006), "Preconditioning Lanczos approximations to the matrix
exponential", SIAM J. Sci. Comput. 27. Arnoldi is accurate in norm only. So each state is
first divided by a rough estimate of its probability, which lets rare states count in that
norm, and the error is estimated for the very quantities asked for.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from markovsd._common import budget
from markovsd._common.arrays import EPSILON, NEGLIGIBLE, Floats, relative_error
from markovsd._common.errors import SolverError
from markovsd._common.progress import progress
from markovsd.solvers.numerics.elimination import Factors, factorise
from markovsd.solvers.transient.problem import Answer, Problem

WINDOW = 16.0  # the ratio of the times that share one shift
SHIFT = 20.0  # over the latest of those times
MAX_BASIS = 120  # basis vectors
CHECK_EVERY = 6  # basis vectors between two tests of convergence
SAFETY = 20  # for a rare quantity, the last change understates the error
MAX_SECONDS = 600.0  # nominal, for the LU factors
BREAKDOWN = 1e-14  # a shorter new basis vector is only rounding
DECAYED = 1e-3  # an eigenvalue of H below this belongs to a mode that has decayed


def solve(problem: Problem) -> Answer:
    """Solve, or raise a SolverError if the LU factors are too expensive."""
    answer = attempt(problem, seconds=MAX_SECONDS)
    if answer is None:
        raise SolverError(
            f"krylov cannot factorise this {problem.rates.size:,}-state chain, as fill-in would "
            "explode; use method='uniformization'"
        )
    return answer


def attempt(problem: Problem, seconds: float) -> Answer | None:
    """Solve, or return None if the factors would take longer than this."""
    rates, _ = problem.constant()
    if 8 * MAX_BASIS * rates.size > budget.memory():
        return None
    values = np.zeros((len(problem.times), problem.width))
    errors = np.zeros_like(values)
    positive = problem.times > 0
    if not problem.accumulate:
        values[~positive] = problem.observe(problem.start, 0.0)
    windows = np.full(len(values), -1)
    windows[positive] = np.log(problem.horizon / problem.times[positive]) // np.log(WINDOW)
    distinct = np.unique(windows[positive])
    with progress("krylov", len(distinct)) as report:
        for done, window in enumerate(distinct):
            rows = windows == window
            part = replace(problem, times=problem.times[rows])
            factors = factorise(rates, SHIFT / part.horizon, seconds / len(distinct))
            if factors is None:
                return None
            values[rows], errors[rows] = _arnoldi(part, factors, SHIFT / part.horizon)
            report(done + 1)
    return Answer.within(np.maximum(values, 0.0), "krylov", errors)


def _arnoldi(problem: Problem, factors: Factors, shift: float) -> tuple[Floats, Floats]:
    """Return the values and their errors, by time and quantity, for times that share a shift."""
    size, weights = problem.rates.size, problem.constant()[1]

    def resolvent(vector: Floats) -> Floats:
        """Apply the inverse of I - R / shift, with the accumulated rewards as further states."""
        probabilities = factors.solve(shift * vector[:size])
        if not problem.accumulate:
            return probabilities
        rewards = vector[size:] + problem.observe(probabilities, 0.0) / shift
        return np.concatenate([probabilities, rewards])

    start = np.concatenate([problem.start, np.zeros(problem.width * problem.accumulate)])
    scale, rough = start.copy(), start
    for _ in range(8):
        rough = resolvent(rough)
        scale = np.maximum(scale, rough)
    used = scale > 0
    if weights is not None:  # states too rare to affect the answer share one scale
        typical = (scale[:size] @ weights) / np.maximum(weights.sum(axis=0), NEGLIGIBLE)
        scale[:size] = np.maximum(scale[:size], np.min(typical[typical > 0], initial=1.0))
    scale = np.maximum(scale, NEGLIGIBLE)

    def observe(vectors: Floats) -> Floats:
        return vectors[..., size:] if problem.accumulate else problem.observe(vectors, 0.0)

    norm = np.linalg.norm(start / scale)
    basis, hessenberg = np.empty((MAX_BASIS + 1, len(start))), np.zeros((MAX_BASIS + 1, MAX_BASIS))
    basis[0] = start / scale / norm
    times = shift * problem.times
    probes = times[[0, len(times) // 2, -1]] if len(times) > 3 else times

    def estimate(count: int, times: Floats) -> Floats:
        coordinates = _exponential(hessenberg[:count, :count], times)
        return np.asarray(norm * coordinates @ observe(basis[:count] * scale))

    previous, exhausted = None, False
    for count in range(1, MAX_BASIS + 1):
        vector = resolvent(basis[count - 1] * scale) / scale
        for _ in range(2):  # Gram-Schmidt, repeated once to remove rounding
            overlap = basis[:count] @ vector
            vector -= overlap @ basis[:count]
            hessenberg[:count, count - 1] += overlap
        length = hessenberg[count, count - 1] = np.linalg.norm(vector)
        exhausted = bool(length < BREAKDOWN or count == used.sum())
        if exhausted:
            break
        basis[count] = vector / length
        if count % CHECK_EVERY == 0:
            latest = estimate(count, probes)
            change = np.inf if previous is None else relative_error(abs(latest - previous), latest)
            if change <= problem.options.tolerance / (3 * SAFETY):
                break
            previous = latest
    values = estimate(count, times)
    errors = 200 * EPSILON * observe(scale * used)
    if not exhausted:
        errors = errors + np.abs(values - estimate(count - CHECK_EVERY, times))
    # A converged basis may still magnify rounding: perturb it by that much to measure this.
    perturbation = np.random.default_rng(0).standard_normal(hessenberg.shape)
    hessenberg += EPSILON * np.abs(hessenberg).max() * perturbation
    return values, SAFETY * errors + 3 * np.abs(values - estimate(count, times))


def _exponential(hessenberg: Floats, times: Floats) -> Floats:
    """Return the first column of exp(t (I - inverse(H))) for each time.

    Eigenvalues of H near zero are modes that have decayed. Inverting them would cause large
    rounding errors in the other modes, so they are split off first.
    """
    form, vectors, kept = linalg.schur(hessenberg, "complex", sort=lambda z: abs(z) > DECAYED)
    slow, first = form[:kept, :kept], vectors[0].conj()
    start = first[:kept]
    if kept < len(form):
        coupling = linalg.solve_sylvester(slow, -form[kept:, kept:], form[:kept, kept:])
        start = start + coupling @ first[kept:]
    exponent = np.eye(kept) - np.linalg.inv(slow)
    with np.errstate(all="ignore"):  # an unconverged basis may have growing modes
        columns = np.array([linalg.expm(time * exponent) @ start for time in times])
        coordinates = np.nan_to_num((columns @ vectors[:, :kept].T).real)
    return np.asarray(np.clip(coordinates, -1e100, 1e100))
