"""What drives the answers: the ranked units or states, and the leading cut sets."""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError, SolverError
from markovsd.analysis.measures.chain_solution import space_of
from markovsd.analysis.measures.contributions import contributions
from markovsd.analysis.measures.importance import importance
from markovsd.analysis.measures.solution import solve, steady_state
from markovsd.analysis.results.explanation import Explanation
from markovsd.rbd.model import likeness
from markovsd.rbd.model.system import System
from markovsd.reports import digits, markup
from markovsd.reports.answers import BASES
from markovsd.reports.scope import Scope

LISTED = 10
CANDIDATES = 3000  # cut sets, among which the leading ones are sought


class Ranking(NamedTuple):
    """The table of units, and where known their chances of being out while it is down."""

    markup: str
    while_down: Mapping[str, float]


def section(scope: Scope) -> str:
    """Return the contributors and the cut sets of a diagram, or the down states of a chain."""
    if not isinstance(scope.model, System):
        return _down_states(scope)
    if not scope.down.value:
        return markup.paragraph("The system was never found down.")
    try:
        ranking = _of_outages(scope, scope.model) if scope.is_repaired else _of_failure(scope)
    except MarkovSDError as error:
        ranking = Ranking(markup.paragraph(f"Left out: {error}.", "note"), {})
    sets = markup.attempt(_cut_sets, scope, scope.model, ranking.while_down)
    return ranking.markup + markup.element("h3", "The leading cut sets") + sets


def _leading(shares: Floats) -> list[int]:
    """Return the places of the largest. Like ones stay in their order."""
    order = sorted(range(len(shares)), key=lambda place: -float(f"{shares[place]:.6g}"))
    return [place for place in order[:LISTED] if shares[place] > 0]


def _of_outages(scope: Scope, system: System) -> Ranking:
    """Rank by how much more a unit is out while the system is down than at any time.

    An outage that takes two units is halved between them, so that the shares add up.
    """
    names = list(system.units)
    found = scope.explained(contributions, t=scope.span)
    failures, out, trips, while_down = found.value.T
    shares = np.clip((while_down - out) / np.maximum(1 - out, 1e-12), 0, 1)
    shares /= _orders(scope, names)
    shares /= shares.sum() or 1
    places = {name: place for place, name in enumerate(names)}
    runs = likeness.kinds(system.block)
    members = [[places[leaf.title] for leaf in run] for run in runs]
    totals = np.array([shares[own].sum() for own in members])
    rows = [
        (
            likeness.span([leaf.title for leaf in runs[run]]),
            digits.percent(totals[run]),
            digits.percent(trips[members[run]].sum() / (trips.sum() or 1)),
            f"{failures[members[run]].sum() * scope.year:.3g}",
        )
        for run in _leading(totals)
    ]
    header = "Units", "Share of the down time", "Of the failures", "Own failures a year"
    text = (
        f"The leading units {scope.when}. An outage is split among the units that it takes, which "
        "is a ranking and not an exact account; a system failure goes to the unit that set it off. "
        f"A common cause counts under its units. {_basis(found, 3)}"
    )
    table = markup.table(header, rows) + markup.paragraph(text, "note")
    return Ranking(table, dict(zip(names, while_down.tolist(), strict=True)))


def _orders(scope: Scope, units: list[str]) -> Floats:
    """Return how many units it takes at least to stop the system, with each among them."""
    known: dict[str, float] = {}
    with suppress(SolverError):
        if scope.structure:
            family, names = scope.cut_sets
            known = {names[variable]: size for variable, size in family.orders().items()}
    return np.array([known.get(name, 1.0) for name in units])


def _of_failure(scope: Scope) -> Ranking:
    """Rank the units of a system that is not repaired by their criticality."""
    found = scope.explained(importance, t=scope.span)
    names = found.labels
    _, criticality, _, worth, _ = np.nan_to_num(found.value[0].T)
    rows = [
        (names[place], digits.percent(criticality[place]), f"{worth[place]:.3g}")
        for place in _leading(criticality)
    ]
    text = (
        f"The leading units {scope.when}. The criticality is the share of the probability "
        "of failure that would go if the unit were perfect. The risk achievement worth is how "
        f"many times it grows with the unit failed. {_basis(found, 1)}"
    )
    table = markup.table(("Unit", "Criticality", "Risk achievement worth"), rows)
    return Ranking(table + markup.paragraph(text, "note"), {})


def _basis(found: Explanation, column: int) -> str:
    if found.basis == "exact":
        return "Basis: exact."
    reach = np.nan_to_num(np.fmax(found.high - found.value, found.value - found.low))
    points = math.ceil(1000 * min(reach[..., column].max(), 1)) / 10
    return f"Basis: {BASES[found.basis]}; each unit's part to within {points:g} %."


def _cut_sets(scope: Scope, system: System, while_down: Mapping[str, float]) -> str:
    """List the sets by a bound on their share, or else by their chance among independent units."""
    family, names = scope.cut_sets
    text = f"Minimal cut sets in all: {sum(family.counts()):,}"
    text += ". " if scope.structure else ". These stop all delivery; less may miss the demand. "
    if while_down:
        weights = [while_down.get(names.get(own, ""), 0.0) for own in range(max(names) + 1)]
        sets = [own for _, own in islice(family.likeliest(weights), CANDIDATES)]
        bounds = np.array([min((weights[unit] for unit in own), default=1.0) for own in sets])
        column = "Share of the down time, at most"
        rows = [(_named(sets[n], names), digits.percent(bounds[n])) for n in _leading(bounds)]
        text += "Each is held to the share of its least involved unit, whatever ties its units. "
    elif scope.is_repaired:
        smallest = (own for size in range(len(family.counts())) for own in family.of_size(size))
        column = "Order"
        rows = [(_named(own, names), str(len(own))) for own in islice(smallest, LISTED)]
    else:
        likeliest = islice(family.likeliest(scope.unit_chances), LISTED)
        column = "Probability" if system.is_plain else "Probability, if each unit ran alone"
        rows = [(_named(own, names), f"{chance:.3g}") for chance, own in likeliest]
    if not system.is_plain:
        text += "Switches, common causes and ride-through times are not members."
    return markup.table(("Units that are all out", column), rows) + markup.paragraph(text, "note")


def _named(variables: tuple[int, ...], names: Mapping[int, str]) -> str:
    return ", ".join(names[own] for own in variables) or "none is needed"


def _down_states(scope: Scope) -> str:
    """Rank a chain's down states at the end of the span, or in the long run."""
    model = scope.model
    assert not isinstance(model, System)
    with budget.cut_off(4):
        found = steady_state(model) if scope.span is None else solve(model, scope.span)
    process = model.process()
    if scope.span is None and any(
        (own.down != process.segments[0].down).any() for own in process.segments
    ):
        raise SolverError("which states are down differs from phase to phase; give a time")
    down = process.segments[process.locate(np.array([scope.span or 0.0]))[1][0]].down
    chances = found.probabilities.ravel() * down
    names = space_of(model).names
    rows = [
        (names[state], f"{chances[state]:.4g}", digits.percent(chances[state] / chances.sum()))
        for state in _leading(chances)
    ]
    when = "in the long run" if scope.span is None else f"at {scope.time(scope.span)}"
    text = f"The down states {when}. A chain has no units, and so no cut sets."
    return markup.table(("State", "Probability", "Share"), rows) + markup.paragraph(text, "note")
