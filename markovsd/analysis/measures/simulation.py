"""Monte Carlo simulation with the true distributions."""

import math
from collections.abc import Hashable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, SolverError
from markovsd._common.text.names import unused
from markovsd.analysis.evaluation.chains import can_fail, require_down_state, subsystem_chains
from markovsd.analysis.measures.models import AnyModel, checked
from markovsd.analysis.measures.query import seed_of
from markovsd.analysis.results.history import SYSTEM, Change, History
from markovsd.analysis.results.simulation import Simulation
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace.naming import PLANNED
from markovsd.rbd.structure.functions import full_capacity
from markovsd.rbd.structure.levels import one_demand
from markovsd.rbd.structure.likely_mistakes import warn_of_likely_mistakes
from markovsd.simulation.data.codes import Status
from markovsd.solvers.transient.problem import Options

if TYPE_CHECKING:
    from markovsd.simulation.estimation.simulator import Simulator

MOST_LOGGED = 1_000_000  # events or changes in a history, which then takes some hundred megabytes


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
        By default a thread for each core.

    Returns
    -------
    Simulation

    See Also
    --------
    history : One run, with every event.
    explain : Any measure with its interval; with ``method="simulation"``, rare ones too.

    Notes
    -----
    This is plain discrete-event Monte Carlo simulation, with no importance sampling. The intervals
    are the exact binomial ones of Clopper and Pearson.

    Examples
    --------
    >>> result = msd.simulate(msd.example("standby-generator"), 30, runs=100_000, seed=1)
    >>> low, high = result.reliability_interval
    >>> low < 0.88257 < high
    True
    """
    from markovsd.simulation.data.scoring import Channel, Mode, Scoring

    model, given = checked(model), values.times_array(times)
    runs = values.whole_number(runs, "runs")
    confidence = values.number(confidence, "confidence", "between 0 and 1")
    if not given.size:
        raise ModelError("simulate needs at least one time")
    distinct, order = np.unique(given.ravel(), return_inverse=True)
    simulator = _simulator(model, Options(seed=seed_of(seed), executor=executor))
    sample = simulator.plain_runs(Scoring(mode=Mode.AT_TIMES, times=distinct), runs)

    def estimate(channel: int) -> tuple[Any, tuple[Any, Any]]:
        up = runs - sample.sums[order, channel].reshape(given.shape)
        ends = _lower_end(up, runs, confidence), 1 - _lower_end(runs - up, runs, confidence)
        share, low, high = (part if given.ndim else float(part) for part in (up / runs, *ends))
        return share, (low, high)

    (never_down, never_interval), (up, up_interval) = map(
        estimate, (Channel.EVER_DOWN, Channel.DOWN)
    )
    events = sample.events
    return Simulation(
        given.ravel(), never_down, up, never_interval, up_interval, confidence, runs, events
    )


def _simulator(model: Chain | Phased | System, options: Options) -> "Simulator":
    """Return the simulator of a model that is either up or down in each state."""
    from markovsd.analysis.evaluation.simulation_estimates import simulated
    from markovsd.simulation.estimation.simulator import Simulator

    if not isinstance(model, System):
        require_down_state(can_fail(model))
        return Simulator(simulated(model), options)
    one_demand(model.numeric)
    warn_of_likely_mistakes(model)
    return Simulator(model.numeric, options)


def _lower_end(count: Floats, runs: int, confidence: float) -> Floats:
    end = special.betaincinv(np.maximum(count, 1), runs - count + 1, (1 - confidence) / 2)
    return np.where(count > 0, end, 0.0)


def history(model: AnyModel, until: float, *, seed: int | None = None) -> History:
    """Simulate one run, and keep every event.

    Parameters
    ----------
    model : Chain, Phased, block or System
    until : float
    seed : int, optional
        The same seed gives the same run.

    Returns
    -------
    History

    See Also
    --------
    simulate : The reliability and the availability, from many runs.

    Examples
    --------
    >>> run = msd.history(msd.example("pump-station"), 8760, seed=1)
    >>> list(run.to_frame())[:4]
    ['time', 'unit', 'state', 'up']
    """
    from markovsd.simulation.data.scoring import Mode, Scoring

    model, end = checked(model), values.number(until, "until", "positive")
    simulator = _simulator(model, Options(seed=seed_of(seed)))
    has_capacity = isinstance(model, System) and (
        model.demand is not None or full_capacity(model.numeric.block) < math.inf
    )
    scoring = Scoring(
        mode=Mode.AT_TIMES, times=np.array([end]), needs_capacity=has_capacity, log_rows=MOST_LOGGED
    )
    experiment = simulator.build(scoring)
    run = simulator.trial(experiment, 1, MOST_LOGGED)
    if not run.is_complete:
        raise SolverError(f"the run has over {MOST_LOGGED:,} events; ask for an earlier time")
    names = [*experiment.leaf_names, unused(SYSTEM, experiment.leaf_names)]
    if isinstance(model, System):
        states = {name: chain.states for name, chain in subsystem_chains(model.block).items()}
    else:
        states = {names[0]: model.states}
    changes, latest = [], dict[str, tuple[Hashable, bool]]()
    for time, leaf, status, duty, state, capacity in run.log.tolist():
        name, up = names[int(leaf)], not status
        word: Hashable
        if name == names[-1]:
            word = ("up", "down", PLANNED)[int(status)]
            capacity = capacity if has_capacity else math.inf
        elif name in states:
            word = states[name][int(state)]
        else:
            word = "queued" if state else "standby" if up and duty else Status(int(status)).word
        # A chain with clocks logs every event, also one that leaves it in its state.
        if isinstance(model, System) or latest.get(name) != (word, up):
            changes.append(Change(time, name, word, up, capacity))
        latest[name] = word, up
    return History(end, tuple(changes))
