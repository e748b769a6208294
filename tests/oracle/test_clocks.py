"""Random state diagrams with clocks: the exact route and the simulator, against the oracle."""

import math
from functools import cache

import pytest

import markovsd as msd
from markovsd.analysis.routes import choice, regenerative
from markovsd.solvers.regenerative.periods import NotRegenerative
from tests.oracle import clocks
from tests.oracle.answers import TooLarge
from tests.oracle.clocked_models import KINDS, Generator, as_chain
from tests.oracle.clocks import Diagram, Edge, Erlang, Fixed, Uniform
from tests.oracle.test_intervals import nearly_within
from tests.oracle.test_random_models import SEEDS
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be reached")
UNITS = 8  # in the time at which curves are read; many of them jump there
FINE, COARSE = (4, 6, 8, 12, 16, 24, 32, 48), (3, 4, 6, 8)  # ticks in a unit
MOST_CONFIGURATIONS = 2000
EXACT = 1e-8


def explained(chain, name, time, **options):
    arguments = {"name": "gain"} if "reward" in name else {}
    arguments |= {} if time is None else {"t": time}
    arguments |= {"t": time / 2, "age": time / 2} if name == "reliability" else {}
    return msd.explain(chain, getattr(msd, name), **arguments, **options)


@cache
def case(seed, regular):
    """Return a seed's first chain that has clocks and can fail, with the oracle's answers."""
    kind = KINDS[seed % len(KINDS)]
    ticks = (2, 3) if kind == "fixed" else FINE if regular else COARSE
    for attempt in range(100):
        diagram = Generator(f"{seed}/{attempt}", kind, regular).diagram()
        try:
            if (chain := as_chain(diagram)).core.timed:
                if regular:
                    msd.embedded_chain(chain)
                expected = clocks.answers(diagram, UNITS, ticks, MOST_CONFIGURATIONS)
                if expected["expected_failures", UNITS * clocks.UNIT][0]:
                    return chain, expected
        except (TooLarge, NotRegenerative, msd.ModelError):
            continue
    raise TooLarge


def test_the_oracle_on_a_cold_pair():
    """The cycle from the start of one repair to the next gives these."""
    repair = {"time": Fixed(3), "clock": "repair"}
    edges = [Edge(0, 1, 2.0), Edge(1, 2, 2.0), Edge(1, 0, **repair), Edge(2, 1, **repair)]
    found = clocks.answers(Diagram(edges, {0: 1.0}, {2}, {}), UNITS, FINE, MOST_CONFIGURATIONS)
    spared = math.exp(-0.6)
    close(found["mttf", None][0], (1 + 1 / (1 - spared)) / 2, 1e-10)
    close(found["unavailability", None][0], 1 - 0.5 / (0.3 + spared / 2), 1e-10)


def test_the_oracle_on_a_race():
    edges = [Edge(0, 1, time=Uniform(1, 3)), Edge(0, 2, time=Erlang(2, 5.0))]
    found = clocks.answers(Diagram(edges, {0: 1.0}, {1}, {}), UNITS, FINE, MOST_CONFIGURATIONS)
    close(found["unavailability", None][0], 2.5 * math.exp(-0.5) - 3.5 * math.exp(-1.5), 1e-10)


@pytest.mark.parametrize("seed", SEEDS if len(SEEDS) > 100 else range(9))
def test_the_exact_route(seed, monkeypatch):
    monkeypatch.setattr(choice, "ROUTES", (regenerative,))
    chain, expected = case(seed, True)
    for (name, time), (value, error) in expected.items():
        found = explained(chain, name, time)
        assert error <= EXACT * abs(value), "the oracle needs more ticks"
        assert found.value == pytest.approx(value, rel=EXACT, abs=0), (name, time)


@pytest.mark.parametrize("seed", SEEDS if len(SEEDS) > 100 else range(6))
def test_every_measure_by_simulation(seed, little_work):
    little_work.allow(4e4)
    chain, expected = case(seed, False)
    for (name, time), (value, error) in expected.items():
        try:
            found = explained(chain, name, time, method="simulation", tolerance=0.05, seed=seed)
        except msd.SolverError as refusal:
            assert "at an instant" in str(refusal)  # noqa: PT017 - most questions are answered
            continue
        ends = found.low - error, found.value, found.high + error
        assert nearly_within(value, *ends), (name, time, found, value)
