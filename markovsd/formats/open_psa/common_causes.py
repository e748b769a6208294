"""Expand a common-cause group into an event for each set of members that fail together.

Mosleh, Rasmuson and Marshall (1998), "Guidelines on Modeling Common-Cause Failures in
Probabilistic Risk Assessment", NUREG/CR-5485. Alpha factors are for tests that are not staggered.
"""

import math
from itertools import combinations

from markovsd._common import values
from markovsd._common.errors import ModelError, ModelWarning, check_known, quote, warn
from markovsd.formats.open_psa import event_models
from markovsd.formats.open_psa.definitions import Definition, only_child
from markovsd.formats.open_psa.expressions import Expressions
from markovsd.formats.xml_tree import Node
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.groups import Series

MAX_EVENTS = 5000
MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
PHI_TOLERANCE = 1e-4  # in the sum of the phi factors: they may be rounded, and SCRAM allows as much


def expanded(members: list[Definition], expressions: Expressions) -> dict[Definition, Block]:
    """Return each member as the events that fail it. Its independent failure keeps its name."""
    group, scope, size = members[0].node, members[0].scope, len(members)
    check_known("common-cause model", [model := group.needs("model")], MODELS)
    if size < 2:
        raise ModelError("a common-cause group needs two members or more")
    total = expressions.probability(_expression(group.one("distribution")), scope)
    shares = _shares(model, _factors(group, model, size, expressions, scope), size)
    if model == "phi-factor" and abs((phi_sum := math.fsum(shares.values())) - 1) > PHI_TOLERANCE:
        name = quote(group.attributes.get("name"))
        message = (
            f"{members[0].place}: the phi factors of its group {name} add up to {phi_sum:.6g}, "
            "not 1, and are used as they are; correct them, or divide each by their sum"
        )
        warn(ModelWarning(message))
    if sum(math.comb(size, count) for count in shares if shares[count]) > MAX_EVENTS:
        raise ModelError(f"its common-cause group would make over {MAX_EVENTS:,} events")
    events: dict[Definition, list[Block]] = {member: [] for member in members}
    for count, share in shares.items():
        for chosen in combinations(members, count) if share or count == 1 else ():
            names = " ".join(member.name for member in chosen)
            probability = total * share if isinstance(total, float) else total.times(share)
            event = event_models.block_of(names if count == 1 else f"[{names}]", probability)
            for member in chosen:
                events[member].append(event)
    return {member: Series(parts) if parts[1:] else parts[0] for member, parts in events.items()}


def _expression(holder: Node | None) -> Node:
    if holder is None or (body := only_child(holder)) is None:
        raise ModelError("its common-cause group lacks a distribution, or a factor's value")
    return body


def _factors(
    group: Node, model: str, size: int, expressions: Expressions, scope: str
) -> list[float]:
    """Return the factors from the lowest level up. One that names no level follows the last."""
    lowest = {"beta-factor": size, "MGL": 2}.get(model, 1)
    nodes = [node for holder in (group, *group.all("factors")) for node in holder.all("factor")]
    factors, level = {}, lowest - 1
    for node in nodes:
        given = node.attributes.get("level", str(level + 1))
        level = int(given) if given.isdecimal() and len(given) < 9 else 0
        number = expressions.number(_expression(node), scope)
        factors[level] = values.number(number, "a factor", "between 0 and 1")
    if model == "beta-factor" and len(nodes) == 1:
        return list(factors.values())
    expected_levels = list(range(lowest, size + 1))[: len(nodes)]
    if not nodes or sorted(factors) != expected_levels or len(factors) < len(nodes):
        raise ModelError(f"its {model} group takes a factor for each level from {lowest} to {size}")
    return [factors[level] for level in sorted(factors)]


def _shares(model: str, factors: list[float], size: int) -> dict[int, float]:
    """Return, for each group size, the share of a member's probability in one such event."""
    if model == "beta-factor":
        return {1: 1 - factors[0], size: factors[0]}
    if model == "phi-factor":
        return dict(enumerate(factors, 1))
    if model == "MGL":
        ends = enumerate([*factors, 0.0])
        parts = [math.prod(factors[:count]) * (1 - following) for count, following in ends]
    else:
        weighted = [count * alpha for count, alpha in enumerate(factors, 1)]
        if not any(weighted):
            raise ModelError("its alpha factors are all zero")
        parts = [part / math.fsum(weighted) for part in weighted]
    return {count: part / math.comb(size - 1, count - 1) for count, part in enumerate(parts, 1)}
