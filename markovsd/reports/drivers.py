"""What drives the answers: the ranked units or states, and the leading cut sets."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from markovsd._common import budget
from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError, SolverError, held_warnings
from markovsd.analysis.evaluation.importance_table import with_fixed_units
from markovsd.analysis.measures.contributions import contributions
from markovsd.analysis.measures.importance import importance
from markovsd.analysis.results.explanation import Explanation
from markovsd.analysis.solutions.chain_solution import space_of
from markovsd.analysis.solutions.solution import solve, steady_state
from markovsd.rbd.descriptions import likeness
from markovsd.rbd.model.system import System, as_system
from markovsd.reports import digits, markup
from markovsd.reports.answers import BASES
from markovsd.reports.scope import WORK_SHARE, Scope, outline, short_budget
from markovsd.solvers.transient.problem import TOLERANCE
from markovsd.studies.differences import on_common_runs, reading, uncertainty_of
from markovsd.studies.study import Study

LISTED = 10  # rows in a ranking
MOST_TRIED = 40  # rows of units, each of which takes one more exact solution
CANDIDATES = 3000  # cut sets, among which the leading ones are sought


class Ranking(NamedTuple):
    """The table of units, and if known each one's probability of being down when the system is."""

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
    """Return the indices of the largest shares. Equal ones stay in their order."""
    order = sorted(range(len(shares)), key=lambda place: -float(f"{shares[place]:.6g}"))
    return [place for place in order[:LISTED] if shares[place] > 0]


def _of_outages(scope: Scope, system: System) -> Ranking:
    """Rank the units of a repaired system by their criticality, with identical units in one row."""
    found = scope.explained(contributions, t=scope.span)
    failures, _, system_failures, while_down = found.value.T
    places = {name: place for place, name in enumerate(system.units)}
    groups = [[leaf.title for leaf in group] for group in likeness.kinds(system.block)]
    members = [[places[name] for name in group] for group in groups]
    # A group's criticality is at most the share of the down time in which it is down.
    bounds = np.array([while_down[units].sum() for units in members])
    shares, error = _criticalities(scope, groups, bounds)
    rows = [
        (
            likeness.span(groups[group]),
            digits.percent(shares[group]),
            digits.percent(system_failures[members[group]].sum() / (system_failures.sum() or 1)),
            f"{failures[members[group]].sum() * scope.year:.3g}",
        )
        for group in _leading(shares)
    ]
    header = "Units", "Criticality", "Of the failures", "Own failures a year"
    basis = f"{BASES[scope.down.basis]}; each criticality to within {_points(error)} %"
    text = (
        f"The leading units {scope.when}. The criticality is the share of the unavailability that "
        "would go if these units were perfect. An outage that takes two rows counts in both, so "
        "the column need not add up. A system failure goes to the unit that caused it. A common "
        "cause counts under its units, and a switch under the units that call on it. "
        f"Basis: {'exact' if scope.down.basis == 'exact' else basis}."
    )
    table = markup.table(header, rows) + markup.paragraph(text, "note")
    return Ranking(table, dict(zip(places, while_down.tolist(), strict=True)))


def _criticalities(scope: Scope, groups: list[list[str]], bounds: Floats) -> tuple[Floats, float]:
    """Return the criticality of the groups that may rank highest, and the largest error."""
    system = as_system(scope.model).numeric
    study = Study(system, scope.question, {**scope.options, "t": scope.span})
    shares, worst = np.zeros(len(groups)), 0.0

    def criticality(values: Floats) -> float:
        return float(1 - values[1] / values[0])

    with budget.scope(share=WORK_SHARE) as allowed, held_warnings():
        nominal = reading(study, {})
        if nominal.plan:
            seconds = (scope.options["time_limit"] or allowed.default_seconds) / 4
            study = on_common_runs(study, nominal, seconds)
            nominal = reading(study, {})
        tried = MOST_TRIED if scope.down.basis == "exact" else LISTED
        for group in sorted(range(len(groups)), key=lambda place: -bounds[place])[:tried]:
            if bounds[group] <= np.sort(np.append(shares, np.zeros(LISTED)))[-LISTED]:
                break
            perfect = replace(study, model=with_fixed_units(system, groups[group], 1))
            readings = nominal, reading(perfect, {})
            shares[group] = criticality(np.array([one.value for one in readings]))
            worst = max(worst, uncertainty_of(criticality, readings))
    return np.where(shares > TOLERANCE, shares, 0.0), worst


def _of_failure(scope: Scope) -> Ranking:
    """Rank the units of a system that is not repaired by their criticality."""
    found = scope.explained(importance, t=scope.span)
    names = found.labels
    _, criticality, _, risk_achievement, _ = np.nan_to_num(found.value[0].T)
    rows = [
        (names[place], digits.percent(criticality[place]), f"{risk_achievement[place]:.3g}")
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
    error = np.nan_to_num(np.fmax(found.high - found.value, found.value - found.low))
    points = _points(error[..., column].max())
    return f"Basis: {BASES[found.basis]}; each unit's part to within {points} %."


def _points(share: float) -> str:
    """Return a share in per cent, rounded up."""
    return f"{math.ceil(1000 * min(share, 1)) / 10:g}"


def _cut_sets(scope: Scope, system: System, while_down: Mapping[str, float]) -> str:
    """List the sets by a bound on their share, or else by their probability if independent."""
    family, names = scope.cut_sets
    text = f"Minimal cut sets in all: {sum(family.counts()):,}"
    text += ". " if scope.structure else ". These stop all delivery; less may miss the demand. "
    if while_down:
        weights = [while_down.get(names.get(unit, ""), 0.0) for unit in range(max(names) + 1)]
        sets = [cut for _, cut in islice(family.most_probable(weights), CANDIDATES)]
        bounds = np.array([min((weights[unit] for unit in cut), default=1.0) for cut in sets])
        column = "Share of the down time, at most"
        rows = [(_named(sets[n], names), digits.percent(bounds[n])) for n in _leading(bounds)]
        text += "Each share is at most that of the set's least involved unit. "
    elif scope.is_repaired:
        smallest = (cut for size in range(len(family.counts())) for cut in family.of_size(size))
        column = "Order"
        rows = [(_named(cut, names), str(len(cut))) for cut in islice(smallest, LISTED)]
    else:
        most_probable = islice(family.most_probable(scope.unit_probabilities), LISTED)
        column = "Probability" if system.is_plain else "Probability, if each unit ran alone"
        rows = [(_named(cut, names), f"{probability:.3g}") for probability, cut in most_probable]
    if not system.is_plain:
        text += "Switches, common causes and ride-through times are not members."
    return markup.table(("Units that are all out", column), rows) + markup.paragraph(text, "note")


def _named(variables: tuple[int, ...], names: Mapping[int, str]) -> str:
    return ", ".join(names[unit] for unit in variables) or "none is needed"


def _down_states(scope: Scope) -> str:
    """Rank a chain's down states at the end of the span, or in the long run."""
    model = scope.model
    assert not isinstance(model, System)
    with short_budget():
        found = steady_state(model) if scope.span is None else solve(model, scope.span)
    process = outline(model)
    varies = any((segment.down != process.segments[0].down).any() for segment in process.segments)
    if scope.span is None and varies:
        raise SolverError("which states are down differs from phase to phase; give a time")
    down = process.segments[process.locate(np.array([scope.span or 0.0]))[1][0]].down
    probabilities = found.probabilities.ravel() * down
    names = space_of(model).names
    shares = probabilities / probabilities.sum() if probabilities.any() else probabilities
    rows = [
        (names[state], f"{probabilities[state]:.4g}", digits.percent(shares[state]))
        for state in _leading(probabilities)
    ]
    when = "in the long run" if scope.span is None else f"at {scope.time(scope.span)}"
    text = f"The down states {when}. A chain has no units, and so no cut sets."
    return markup.table(("State", "Probability", "Share"), rows) + markup.paragraph(text, "note")
