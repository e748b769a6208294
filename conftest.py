"""What the tests and the examples in the docstrings share."""

import os
import sys
from types import SimpleNamespace

import pytest

import markovsd

os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a worker already


@pytest.fixture(autouse=True)
def _doctest_setup(doctest_namespace):
    doctest_namespace["msd"] = markovsd
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def little_work(monkeypatch):
    """Let a simulation give up after a few hundredths of a second, in place of ten seconds."""
    from markovsd.simulation import estimator, sampling

    def allow(work):
        monkeypatch.setattr(estimator, "WORK", work)

    allow(2e5)
    monkeypatch.setattr(estimator, "TRIAL", 3000)
    monkeypatch.setattr(sampling, "BATCH", 20_000)
    return SimpleNamespace(allow=allow)


def pytest_collection_modifyitems(items):
    """Start with what never simulates, so that one worker compiles the simulator for all."""

    def priority(item):
        if item.name == "test_the_simulator_compiles":
            return 0
        if item.path.parent.name in ("formats", "solvers", "stockflow"):
            return 1
        return 2 if item.path.name == "test_manual.py" else 3  # long ones must not come last

    items.sort(key=priority)
