"""The one driver: each run's results by period, and the same results on any workers."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import markovsd as msd
from markovsd.simulation.data.scoring import Channel, Mode, Scoring
from markovsd.simulation.estimation import batches
from markovsd.simulation.estimation.simulator import Simulator
from markovsd.solvers.transient.problem import Options
from tests.support import close


def by_period(unit, ends, runs, executor=None):
    times = np.array(ends, float)
    scoring = Scoring(mode=Mode.TOTALS, times=times, first_cumulative_row=0, keeps_runs=True)
    return Simulator(msd.System(unit), Options(executor=executor)).plain_runs(scoring, runs)


def test_each_period_has_its_own_down_time_and_failures():
    unit = msd.Unit("a", failure=msd.Fixed(7), repair=msd.Fixed(4))  # down from 7, 18 and 29
    runs = by_period(unit, [10, 20, 30], 3).by_run
    close(runs[..., Channel.DOWN], [[3, 3, 3]] * 3)
    close(runs[..., Channel.FAILURES], [[1, 1, 1]] * 3)


def test_failures_by_run_and_period_have_their_distribution():
    sample = by_period(msd.Unit("a", failure=2, repair=1e9), [1, 3], 4001)
    assert sample.by_run.shape[:2] == (4001, 2)
    close(sample.by_run.sum(axis=0), sample.sums)
    for counts, mean in zip(sample.by_run[..., Channel.FAILURES].T, [2, 4], strict=True):
        seen = np.bincount(np.minimum(counts, 6).astype(int))
        expected = np.append(stats.poisson.pmf(range(6), mean), stats.poisson.sf(5, mean))
        assert stats.chisquare(seen, 4001 * expected).pvalue > 0.01


def test_runs_do_not_depend_on_their_batches_or_workers(monkeypatch):
    unit = msd.Unit("a", failure=1, repair=msd.Lognormal(mu=0, sigma=1))
    alone = by_period(unit, [5, 10], 50).by_run
    monkeypatch.setattr(batches, "BATCH_WORK", 100)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert np.array_equal(by_period(unit, [5, 10], 80, executor).by_run[:50], alone)


def test_too_many_runs_to_keep_are_refused():
    with pytest.raises(msd.SolverError, match="keeping 1,000,000,000 runs"):
        by_period(msd.Unit("a", failure=1), range(1, 100), 10**9)
