"""A model's inputs as tables, each with its unit."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from markovsd._common.fields import declared
from markovsd._common.model import Model
from markovsd._common.values import Value
from markovsd.analysis.evaluation.chains import subsystem_chains
from markovsd.distributions.lifetimes import Lifetime, PhaseType
from markovsd.formats.tables.reading import TableReading, tables_of
from markovsd.markov.chain import Chain
from markovsd.markov.clocks import clock_numbers
from markovsd.markov.core import Core
from markovsd.markov.phased import Phased
from markovsd.rbd.descriptions import likeness, wording
from markovsd.rbd.descriptions.wording import brief
from markovsd.rbd.model.block import Block, Wiring
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import System
from markovsd.reports import markup

# The arguments of a unit that have a column. Its others go together in the last.
COLUMNS = {
    **dict.fromkeys(("failure", "mttf", "reliability", "unreliability"), "Failure"),
    **dict.fromkeys(("repair", "mttr"), "Repair"),
    "capacity": "Capacity",
    "crew": "Crew",
    "repair_cost": "Cost of a repair",
}
MOST_LEVELS, MOST_NAMED, MOST_PHASES = 8, 120, 24  # that are listed, to keep the page readable


def section(model: Chain | Phased | System, unit: str) -> str:
    """Return the tables of any model."""
    if isinstance(model, Phased):
        return _mission(model, unit)
    tables = _chain(model, unit) if isinstance(model, Chain) else _system(model.numeric, unit)
    put_in = model.parameters and isinstance(model, System)
    note = markup.paragraph("The tables below have these values put in." if put_in else "", "note")
    return parameters(model.parameters) + note + tables


def of_table(reading: TableReading) -> str:
    """Return the account of how a table was read."""
    parts = [markup.paragraph("This is the table as it was loaded, before any change.", "note")]
    for caption, header, rows in tables_of(reading):
        parts += [markup.element("h3", caption), markup.table(header, rows, "dense")]
    return "".join(parts)


def parameters(given: Mapping[str, float]) -> str:
    """Return the table of parameters."""
    rows = [(name, brief(value)) for name, value in given.items()]
    return markup.table(("Parameter", "Value"), rows)


def _mission(mission: Phased, unit: str) -> str:
    """Return each phase's chain and move."""
    parts, previous = [], None
    for count, phase in enumerate(mission.phases[:MOST_PHASES], 1):
        moves = [(i, j, brief(p)) for i, to in (phase.then or {}).items() for j, p in to.items()]
        parts.append(markup.element("h3", f"Phase {count}, lasting {phase.duration:g} {unit}"))
        same = phase.chain == previous
        parts.append(markup.paragraph("The same chain.") if same else section(phase.chain, unit))
        parts.append(markup.table(("At its end, from", "To", "Share"), moves, "dense"))
        previous = phase.chain
    more = len(mission.phases) - MOST_PHASES
    parts.append(markup.paragraph(f"{more:,} more phases are not listed." if more > 0 else ""))
    again = f"Repeats from phase {mission.lead_in + 1}."
    return "".join(parts) + markup.paragraph(again if mission.repeat else "The last chain goes on.")


def _chain(chain: Chain, unit: str) -> str:
    """Return the states and the transitions, if they are few enough to list."""
    core, names = chain.core, chain.core.space.names
    if len(core.transitions) + len(core.timed) > markup.MOST_ROWS:
        return markup.paragraph(f"{repr(chain)[8:-1]}. That is too many to list.")
    numbers = [map(brief, column.tolist()) for column in (core.initial, *core.rewards.values())]
    states = zip(names, np.where(core.down, "down", "up"), *numbers, strict=True)
    arcs = [
        [names[i], names[j], "f(t)" if callable(rate) else brief(rate)]
        + [brief(paid.get(name, 0.0)) for name in core.transitions.amounts]
        for i, j, rate, paid in core.transitions.with_rewards()
    ]
    header = "From", "To", f"Rate (1/{unit})", *core.transitions.amounts
    state_header = "State", "System", "Initial probability", *core.rewards
    tables = markup.table(state_header, states, "dense") + markup.table(header, arcs, "dense")
    return tables + _timed_edges(core, unit)


def _timed_edges(core: Core, unit: str) -> str:
    """Return the edges that have a time, in their order. Clocks with no name are numbered."""
    names, clocks = core.space.names, clock_numbers(core.timed)
    rewards = dict.fromkeys(name for edge in core.timed for name in edge.rewards)
    unnamed = dict.fromkeys(c for c, edge in zip(clocks, core.timed, strict=True) if not edge.clock)
    titles = {clock: f"(unnamed {count})" for count, clock in enumerate(unnamed, 1)}
    rows = [
        [names[edge.source], names[edge.target], edge.clock or titles[clock], _time(edge.time)]
        + [brief(item) for item in (edge.share, *(edge.rewards.get(key, 0.0) for key in rewards))]
        for clock, edge in zip(clocks, core.timed, strict=True)
    ]
    header = "From", "To", "Clock", f"Time ({unit})", "Probability", *rewards
    return markup.table(header, rows, "dense")


def _time(time: Value | Lifetime) -> str:
    """Return a time with all its arguments."""
    if isinstance(time, PhaseType):
        return repr(time)
    return wording.with_names(time) + ("" if isinstance(time, Lifetime) else ", fixed")


def _system(system: System, unit: str) -> str:
    """Return the units, the groups, what they share, and the subsystems' chains."""
    groups = likeness.kinds(system.block)
    lines = [_cells(group[0], unit) for group in groups]
    titles = dict.fromkeys([*COLUMNS.values(), "More"])
    used = [title for title in titles if any(title in line for line in lines)]
    header = "Unit", "Count", *used
    names = (likeness.span([leaf.title for leaf in group]) for group in groups)
    rows = [
        (name, len(group), *(line.get(key, "") for key in used))
        for name, group, line in zip(names, groups, lines, strict=True)
    ]
    parts = [
        markup.table(header, rows, "dense"),
        markup.table(("Group", "Rule", "Members"), _groups(system.block, unit), "dense"),
        markup.table(("Shared", "Setting"), _shared(system, unit), "dense"),
    ]
    for first, *_ in groups:
        for name, chain in subsystem_chains(first).items():
            parts += [markup.element("h3", name), section(chain, unit)]
    return "".join(parts)


def _cells(leaf: Block, unit: str) -> dict[str, str]:
    """Return a unit's data by column."""
    if not leaf.own_units:
        return {"More": "a chain, listed below"}
    columns = defaultdict(list)
    for name, item in leaf.given_arguments().items():
        if name != "name":
            column, text = COLUMNS.get(name, "More"), _spelt_out(leaf, {name: item}, unit)
            implied = name in ("failure", "repair", "capacity", "crew", "repair_cost")
            columns[column].append(text[len(name) + 1 :] if implied else text)
    return {column: ", ".join(texts) for column, texts in columns.items()}


def _spelt_out(model: Model, arguments: Mapping[str, Any], unit: str) -> str:
    """Return some of a model's arguments as words, with the unit of each time and rate."""
    parts, fields = [], declared(type(model))
    suffixes = {"time": f" {unit}", "rate": f" per {unit}"}
    for name, item in arguments.items():
        for entry in item if name == "test" and isinstance(item, tuple) else [item]:
            if isinstance(entry, Lifetime):
                text = f"{brief(entry)} {unit}"
            elif isinstance(entry, Model):
                text = f"({_spelt_out(entry, entry.given_arguments(), unit)})"
            elif isinstance(entry, bool):
                text = "yes" if entry else "no"
            else:
                dimension = fields[name].kind.column if name in fields else None
                text = brief(entry) + suffixes.get(dimension or "", "")
            label = name.upper() if name.startswith("mtt") else name.replace("_", " ")
            parts.append(f"{label} {text}")
    return ", ".join(parts)


def _groups(whole: Block, unit: str) -> Iterator[tuple[str, str, str]]:
    """Yield each group's title, its rule with every setting, and its members."""
    titles = likeness.titles(whole)
    for block in {id(group): group for group in whole.walk() if group.members}.values():
        members = [titles[id(member)] for member in block.members]
        listed = ", ".join(members) if len(members) <= MOST_NAMED else likeness.span(members)
        if isinstance(block, Network):
            listed = _links(block.wiring, members)
        apart = "blocks", "block", "name", "k", "wiring"
        given = {key: value for key, value in block.given_arguments().items() if key not in apart}
        kind = "ride-through" if "time" in given else " ".join(wording.rule(block)[:2])
        rule = ", ".join(filter(None, [kind, _spelt_out(block, given, unit)]))
        yield titles[id(block)], rule, listed


def _links(wiring: Wiring, members: list[str]) -> str:
    """Return a network's edges between its numbered nodes."""

    def node(number: int) -> str:
        held = wiring.nodes[number]
        plain = {wiring.source: "in", wiring.sink: "out"}.get(number, str(number))
        return plain if held is None else f"{plain} [{members[held]}]"

    link = " → " if wiring.directed else " to "
    return "; ".join(
        node(tail) + link + node(head) + ("" if held is None else f": {members[held]}")
        for tail, head, held in wiring.edges
    )


def _shared(system: System, unit: str) -> Iterator[tuple[str, str]]:
    if system.crews is not None:
        trades = system.crews if isinstance(system.crews, dict) else {"": system.crews}
        counts = ", ".join(f"{count} {trade}".strip() for trade, count in trades.items())
        yield "Crews", f"{counts}; {system.policy}"
    if system.demand is not None:
        levels, weights = map(brief, system.demand.levels), system.demand.weights
        shares = zip(levels, weights, strict=True)
        each = [f"{level} for {100 * share:.3g} %" for level, share in shares]
        many = f"{len(each):,} levels, the highest {max(system.demand.levels):g}"
        few = ", ".join(each) + " of the time" if each[1:] else brief(system.demand.levels[0])
        yield "Demand", many if each[MOST_LEVELS:] else few
    if system.downtime_cost:
        basis = "each unit of unserved demand, each" if system.demand else "each"
        yield "Cost of down time", f"{brief(system.downtime_cost)} for {basis} {unit}"
    for cause in system.common_causes:
        yield "Common cause", f"beta {brief(cause.beta)}: {', '.join(cause.units)}"
    for store in system.spare_parts:
        stock = _spelt_out(store, {"stock": store.stock, "lead_time": store.lead_time}, unit)
        yield "Spare parts", f"{stock}: {', '.join(store.units)}"
