"""Monte Carlo simulation with the true distributions."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from markovsd._common import values
from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import ModelError
from markovsd._common.workers import run_all
from markovsd.analysis.measures.models import AnyModel, checked
from markovsd.analysis.results.simulation import Simulation
from markovsd.analysis.routes.chain import failing_process
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model import spares
from markovsd.rbd.model.levels import one_demand
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.block_runs import run_blocks
from markovsd.rbd.structure.functions import check_capacities
from markovsd.simulation.chain_runs import run_process
from markovsd.simulation.tally import Tally

CELLS = 60_000  # runs times units in one batch. A change here changes what a seed gives.


def simulate(
    model: AnyModel,
    times: Any,
    *,
    runs: int,
    seed: int | None = None,
    confidence: float = 0.95,
    executor: Executor | None = None,
) -> Simulation:
    """Simulate a model event by event. A block diagram is followed as it is, with no chain.

    Parameters
    ----------
    model : Chain, Phased, block or System
    times : float or array
    runs : int
    seed : int, optional
        The same seed gives the same numbers, whatever the executor.
    confidence : float
    executor : concurrent.futures.Executor, optional

    Returns
    -------
    Simulation

    Examples
    --------
    >>> result = msd.simulate(msd.example("standby-generator"), 30, runs=100_000, seed=1)
    >>> low, high = result.reliability_interval
    >>> low < 0.88257 < high
    True
    """
    model, given = checked(model), values.times_array(times)
    runs = values.whole_number(runs, "runs")
    confidence = values.number(confidence, "confidence", "between 0 and 1")
    if not given.size:
        raise ModelError("simulate needs at least one time")
    if isinstance(model, System):
        model = model.numeric
        one_demand(model)
        spares.warn_of_unsaid_places(model.block)
        if model.demand is not None:
            check_capacities(model.block)
    else:
        failing_process(model)
    distinct, order = np.unique(given.ravel(), return_inverse=True)
    size = max(200, CELLS // (2 + (len(model.units) if isinstance(model, System) else 0)))
    sizes = [min(size, runs - first) for first in range(0, runs, size)]
    jobs = list(zip(sizes, seeds(seed).spawn(len(sizes)), strict=True))
    tallies = run_all(partial(_run, model, distinct), jobs, executor, "simulate")

    def estimate(changes: list[Integers]) -> tuple[Any, tuple[Any, Any]]:
        up = runs - np.sum(changes, axis=0).cumsum()[order].reshape(given.shape)
        parts = (
            up / runs,
            _lower_end(up, runs, confidence),
            1 - _lower_end(runs - up, runs, confidence),
        )
        share, low, high = (part if given.ndim else float(part) for part in parts)
        return share, (low, high)

    never_down, never_interval = estimate([tally.first_failures for tally in tallies])
    up, up_interval = estimate([tally.changes for tally in tallies])
    events = sum(tally.events for tally in tallies)
    return Simulation(
        given.ravel(), never_down, up, never_interval, up_interval, confidence, runs, events
    )


def seeds(seed: int | None) -> np.random.SeedSequence:
    """Check a seed, and return the source of the batches' seeds."""
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise ModelError(f"seed must be a whole number, zero or more, not {seed!r}")
    return np.random.SeedSequence(seed)


def _run(
    model: Chain | Phased | System, times: Floats, job: tuple[int, np.random.SeedSequence]
) -> Tally:
    runs, random = job[0], np.random.default_rng(job[1])
    if isinstance(model, System):
        return run_blocks(model, times, runs, random)
    return run_process(model.process(), times, runs, random)


def _lower_end(count: Integers, runs: int, confidence: float) -> Floats:
    end = special.betaincinv(np.maximum(count, 1), runs - count + 1, (1 - confidence) / 2)
    return np.where(count > 0, end, 0.0)
