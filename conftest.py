"""What the tests and the examples in the docstrings share."""

import os
import sys
from types import SimpleNamespace

import pytest

import markovsd

os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a worker already


@pytest.fixture(autouse=True)
def _setting(doctest_namespace):
    doctest_namespace["msd"] = markovsd
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def little_work(monkeypatch):
    """Let a simulation give up after a few hundredths of a second, in place of ten seconds."""
    from markovsd.simulation.estimation import batches, estimator

    def allow(work):
        monkeypatch.setattr(estimator, "DEFAULT_WORK", work)

    allow(2e5)
    monkeypatch.setattr(estimator, "TRIAL_WORK", 3000)
    monkeypatch.setattr(batches, "BATCH_WORK", 20_000)
    return SimpleNamespace(allow=allow)


def pytest_collection_modifyitems(items):
    """Start with the manual, whose tests are long and so must not come last."""
    items.sort(key=lambda item: item.path.name != "test_manual.py")
