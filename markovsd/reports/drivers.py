"""What drives the answers: the ranked units or states, and the leading cut sets."""

import math
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError
from markovsd.analysis.measures import first_failure
from markovsd.analysis.measures.contributions import contributions
from markovsd.analysis.measures.importance import importance
from markovsd.analysis.measures.solution import solve, steady_state
from markovsd.analysis.results.explanation import Explanation
from markovsd.markov.phased import Phased
from markovsd.rbd.model import likeness
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.bdd import FALSE
from markovsd.rbd.structure.minimal_sets import against_demand, family_of
from markovsd.reports import digits, markup
from markovsd.reports.answers import BASES
from markovsd.reports.scope import Scope

LISTED = 10
CANDIDATES = 3000  # cut sets, among which the leading ones are sought


class Ranking(NamedTuple):
    """The table of units, and for each unit its chance of being out while the system is."""

    markup: str
    while_down: Mapping[str, float]


def section(scope: Scope) -> str:
    """Return the contributors and the cut sets of a diagram, or the down states of a chain."""
    if not isinstance(scope.model, System):
        return _down_states(scope)
    if not scope.down.value:
        return markup.paragraph("The system was never found down.")
    try:
        ranking = (_of_outages if scope.is_repaired else _of_failure)(scope, scope.model)
    except MarkovSDError as error:
        ranking = Ranking(markup.paragraph(f"Left out: {error}.", "note"), {})
    sets = markup.attempt(_cut_sets, scope, scope.model, ranking.while_down)
    return ranking.markup + markup.element("h3", "The leading cut sets") + sets


def _leading(shares: Floats) -> list[int]:
    """Return the places of the largest. Like ones stay in their order."""
    order = sorted(range(len(shares)), key=lambda place: -float(f"{shares[place]:.6g}"))
    return [place for place in order[:LISTED] if shares[place] > 0]


def _of_outages(scope: Scope, system: System) -> Ranking:
    """Rank by how much more a unit is out while the system is down than at any time."""
    names = list(system.units)
    found = scope.explained(contributions, t=scope.span)
    failures, out, trips, while_down = found.value.T
    shares = np.clip((while_down - out) / np.maximum(1 - out, 1e-12), 0, 1)
    places = {name: place for place, name in enumerate(names)}
    runs = likeness.kinds(system.block)
    members = [[places[leaf.title] for leaf in run] for run in runs]
    largest = np.array([shares[own].max() for own in members])
    rows = [
        (
            likeness.span([leaf.title for leaf in runs[run]]),
            digits.percent(largest[run]),
            digits.percent(trips[members[run]].sum() / (trips.sum() or 1)),
            f"{failures[members[run]].sum() * scope.year:.3g}",
        )
        for run in _leading(largest)
    ]
    header = "Units", "Down time", "System failures", "Own failures a year"
    text = (
        f"Shares {scope.when}, among {len(names):,} units. That of the down time is the part in "
        "which a unit is out, less what coincidence would give; units that are out together each "
        "count in full, and of like units the largest stands. That of the system's failures is "
        f"the part that they set off. {_basis(found, 3)}"
    )
    table = markup.table(header, rows) + markup.paragraph(text, "note")
    return Ranking(table, dict(zip(names, while_down.tolist(), strict=True)))


def _of_failure(scope: Scope, system: System) -> Ranking:
    """Rank the units of a system that is not repaired by their criticality."""
    names = list(system.units)
    found = scope.explained(importance, t=scope.span)
    _, criticality, in_cut, worth, _ = np.nan_to_num(found.value[0].T)
    rows = [
        (names[place], digits.percent(criticality[place]), f"{worth[place]:.3g}")
        for place in _leading(criticality)
    ]
    text = (
        f"Of {len(names):,} units, {scope.when}. The criticality is the share of the probability "
        "of failure that would go if the unit were perfect. The risk achievement worth is how "
        f"many times it grows with the unit failed. {_basis(found, 1)}"
    )
    table = markup.table(("Unit", "Criticality", "Risk achievement worth"), rows)
    shares = dict(zip(names, in_cut.tolist(), strict=True))
    return Ranking(table + markup.paragraph(text, "note"), shares)


def _basis(found: Explanation, column: int) -> str:
    if found.basis == "exact":
        return "Basis: exact."
    reach = np.nan_to_num(np.fmax(found.high - found.value, found.value - found.low))
    points = math.ceil(1000 * min(reach[..., column].max(), 1)) / 10
    return f"Basis: {BASES[found.basis]}; each share to within {points:g} points."


def _cut_sets(scope: Scope, system: System, while_down: Mapping[str, float]) -> str:
    """List the sets by their chance where units are independent, and otherwise by a bound on it."""
    structure = against_demand(system.numeric)
    family, names = family_of(structure or system.numeric.block, FALSE)
    count = f"There are {sum(family.counts()):,} minimal cut sets"
    if system.is_plain:
        chances = unit_chances(scope, system, names)
        leading = list(islice(family.likeliest(chances), LISTED))
        header = "Units that have all failed", "Probability", "Share"
        rows = [
            (_named(own, names), f"{chance:.3g}", digits.percent(chance / scope.down.value))
            for chance, own in leading
        ]
        return markup.table(header, rows) + markup.paragraph(f"{count}.", "note")
    weights = [while_down.get(names.get(own, ""), 0.5) for own in range(max(names) + 1)]
    candidates = [own for _, own in islice(family.likeliest(weights), CANDIDATES)]
    bounds = np.array([min((weights[unit] for unit in own), default=1.0) for own in candidates])
    rows = [
        (
            _named(candidates[place], names),
            str(len(candidates[place])),
            digits.percent(bounds[place]) if while_down else "not known",
        )
        for place in _leading(bounds)
    ]
    text = (
        f"{count}{'' if structure else ' that stop all delivery; less may miss the demand'}. "
        "Each is held to the share of its least involved unit, which is true however the units "
        "depend on each other. Switches, common causes and ride-through times are not members."
    )
    header = "Units that are all out", "Order", "Share, at most"
    return markup.table(header, rows) + markup.paragraph(text, "note")


def unit_chances(scope: Scope, system: System, names: Mapping[int, str]) -> list[float]:
    """Return the chance that each independent unit has failed, by its variable."""
    units = system.numeric.units
    return [first_failure.unreliability(units[names[own]], scope.span) for own in sorted(names)]


def _named(variables: tuple[int, ...], names: Mapping[int, str]) -> str:
    return ", ".join(names[own] for own in variables) or "none is needed"


def _down_states(scope: Scope) -> str:
    """Rank a chain's down states at the end of the span, or in the long run."""
    model = scope.model
    assert not isinstance(model, System)
    with budget.cut_off(4):
        found = steady_state(model) if scope.span is None else solve(model, scope.span)
    down = np.logical_or.reduce([own.down for own in model.process().segments])
    chances = found.probabilities.ravel() * down
    names = model.space.names if isinstance(model, Phased) else model.core.space.names
    rows = [
        (names[state], f"{chances[state]:.4g}", digits.percent(chances[state] / chances.sum()))
        for state in _leading(chances)
    ]
    when = "in the long run" if scope.span is None else f"at {scope.time(scope.span)}"
    text = f"The down states {when}. A chain has no units, and so no cut sets."
    return markup.table(("State", "Probability", "Share"), rows) + markup.paragraph(text, "note")
