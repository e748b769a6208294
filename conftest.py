"""What the tests and the examples in the docstrings share."""

import os
import sys

import pytest

import markovsd

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def _setting(doctest_namespace):
    doctest_namespace["msd"] = markovsd
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
