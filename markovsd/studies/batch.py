"""Solve a small chain for many values of its parameters at once."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.expressions import parse
from markovsd.analysis.measures.first_failure import mttf, reliability, unreliability
from markovsd.analysis.measures.up_and_down import availability, unavailability
from markovsd.markov.chain import Chain, absorbing
from markovsd.markov.transitions import varies
from markovsd.solvers.numerics.connectivity import components
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.stationary import gth
from markovsd.solvers.transient import stacked

MOST_STATES = 16  # a larger chain gains little from being solved in batches
CELLS = 22_000  # in one batch: what the processor's cache holds


def batched(
    model: object,
    measure: Callable[..., Any],
    points: Mapping[str, Floats],
    arguments: Mapping[str, Any],
) -> Floats | None:
    """Return the measure at each point, or None where they must be taken one at a time."""
    if (
        not isinstance(model, Chain)
        or model.core.timed
        or model.core.exponential  # whose probabilities must be checked at each point
        or len(model.core.space) > MOST_STATES
        or not model.core.down.any()
    ):
        return None
    plain = arguments.keys() <= ({"t"} if measure is not mttf else set())
    if not (plain and points and points.keys() <= model.parameters.keys()):
        return None
    solve = _solver(model, measure, arguments.get("t"))
    if solve is None or (rate_table := _rates_at_points(model, points)) is None:
        return None
    transitions, size = model.core.transitions, len(model.core.space)
    edges = list(zip(transitions.sources, transitions.targets, transitions.rate_index, strict=True))
    results = []
    for part in np.array_split(rate_table, 1 + rate_table.shape[1] * size**2 // CELLS, axis=1):
        rates = np.zeros((size, size, part.shape[1]))
        for source, target, kind in edges:
            rates[source, target] += part[kind]
        results.append(solve(rates))
    return np.concatenate(results)


def _rates_at_points(chain: Chain, points: Mapping[str, Floats]) -> Floats | None:
    """Return each rate at each point, if all are positive, so that the graph is the same at all."""
    expressions: Any = chain.core.transitions.rates
    known = {**chain.parameters, **points}
    if any(map(varies, expressions)):
        return None
    rates = np.empty((len(expressions), len(next(iter(points.values())))))
    for row, rate in enumerate(expressions):
        rates[row] = parse(rate).evaluate(known) if isinstance(rate, str) else rate
    return rates if np.all((rates > 0) & (rates < np.inf)) else None


def _solver(chain: Chain, measure: Callable[..., Any], t: Any) -> Callable[[Floats], Floats] | None:
    """Return the measure as a function of source x target x point, if it has such a form."""
    down, start = chain.core.down, chain.core.initial
    counted = down if measure in (unreliability, unavailability) else ~down
    first_failure = measure in (reliability, unreliability)
    if (first_failure or measure in (availability, unavailability)) and values.is_number(t):
        moving = ~absorbing(chain.core) & ~(down & first_failure)
        order, time = np.argsort(~moving, kind="stable"), values.number(t, "t")
        cells, start, counted = np.ix_(order[: moving.sum()], order), start[order], counted[order]
        return lambda rates: stacked.probabilities(rates[cells], start, time)[counted].sum(axis=0)
    transitions = chain.core.transitions
    links = np.zeros((len(down), len(down), 1))
    links[transitions.sources, transitions.targets] = 1.0
    if measure in (availability, unavailability) and t is None and _irreducible(links):
        return lambda rates: gth.stationary(rates)[counted].sum(axis=0)
    if measure is mttf and not start[down].any() and _irreducible(_renewed(links, down, start)):
        return lambda rates: _mttf(_renewed(rates, down, start))
    return None


def _irreducible(links: Floats) -> bool:
    return not components(Rates(links[..., 0]))[0].any()


def _renewed(rates: Floats, down: Mask, start: Floats) -> Floats:
    """Merge the down states into a last one, which leads back to the start at rate 1."""
    up = rates[~down]
    renewed = np.zeros((len(up) + 1, len(up) + 1, rates.shape[2]))
    renewed[:-1, :-1], renewed[:-1, -1] = up[:, ~down], up[:, down].sum(axis=1)
    renewed[-1, :-1] = start[~down, None]
    return renewed


def _mttf(renewed: Floats) -> Floats:
    probabilities = gth.stationary(renewed)
    return np.asarray(probabilities[:-1].sum(axis=0) / probabilities[-1])
