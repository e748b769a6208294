"""The BDD of a large structure: simplify its gates, then try several variable orders.

No one order suits all fault trees (Bouissou, Bruyère and Rauzy 1997, "BDD based fault-tree
processing: a comparison of variable ordering heuristics", ESREL). So several are tried in turn,
each time with a higher limit on the nodes, and the first that fits is used.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

from markovsd._common.errors import SolverError
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.groups import KOutOfN, Parallel, Series
from markovsd.rbd.structure.bdd import MOST_NODES, Diagram, bdd_too_large
from markovsd.rbd.structure.functions import DiagramGates, in_order
from markovsd.rbd.structure.node_table import NodeTable

FEW_STEPS = 500  # of `ite`, which Python takes in less time than OxiDD needs to start
NODE_LIMITS = (120_000, 600_000, MOST_NODES)  # steps of five waste little work


@dataclass(eq=False)
class _Gate:
    """A block with its inputs. One with none is a variable."""

    block: Block
    inputs: list["_Gate"]

    @property
    def kind(self) -> type[Series | Parallel] | None:
        """Its kind, if its inputs may be regrouped at will."""
        kind = Series if self.block.in_series else Parallel if self.block.in_parallel else None
        return kind if self.inputs else None


def compiled(
    whole: Block, variables: Mapping[Block, int], may_merge: bool
) -> tuple[list[Block], NodeTable]:
    """Return the variables in order, and the function. Those that always go together may merge."""
    with suppress(SolverError):
        gates = DiagramGates(Diagram(FEW_STEPS))
        return list(variables), gates.diagram.table(gates.function(whole, variables))
    leaves = {block: _Gate(block, []) for block in variables}
    is_variable = leaves.__contains__
    top = whole.folded(lambda block, inputs: leaves.get(block) or _Gate(block, inputs), is_variable)
    _coalesce(top)
    if may_merge:
        _merge(top)
    return _first_order_that_fits(top)


def _below(
    top: _Gate, arranged: Callable[[_Gate], list[_Gate]] = lambda g: g.inputs
) -> list[_Gate]:
    """Return all gates and variables, depth first, each after its inputs."""
    found: dict[_Gate, None] = {}

    def visit(gate: _Gate) -> None:
        if gate not in found:
            for child in arranged(gate):
                visit(child)
            found[gate] = None

    visit(top)
    return list(found)


def _coalesce(top: _Gate) -> None:
    """Merge into each gate its input gates of the same kind that nothing else uses."""
    gates = _below(top)
    uses = Counter(child for gate in gates for child in gate.inputs)
    for gate in gates:
        if kind := gate.kind:
            parts = (g.inputs if uses[g] == 1 and g.kind is kind else [g] for g in gate.inputs)
            gate.inputs = list(dict.fromkeys(child for part in parts for child in part))


def _merge(top: _Gate) -> None:
    """Make one variable of those that feed the same gates, all of one kind."""
    users, alike = defaultdict(list), defaultdict(list)
    for gate in _below(top):
        for child in gate.inputs:
            if not child.inputs:
                users[child].append(gate)
    for variable, gates in users.items():
        alike[tuple(gates)].append(variable)
    for shared, (first, *rest) in alike.items():
        kind, gone = shared[0].kind, set(rest)
        if rest and kind and all(gate.kind is kind for gate in shared):
            first.block = kind(child.block for child in (first, *rest))
            for gate in shared:
                gate.inputs = [child for child in gate.inputs if child not in gone]


def _first_order_that_fits(top: _Gate) -> tuple[list[Block], NodeTable]:
    """Return the variables and the BDD of the first order that fits within a node limit."""
    gates = _below(top)
    uses, beneath = Counter(child for gate in gates for child in gate.inputs), dict[_Gate, int]()
    for number, gate in enumerate(gates):
        beneath[gate] = 0 if gate.inputs else 1 << number
        for child in gate.inputs:
            beneath[gate] |= beneath[child]
    orders: list[Callable[[_Gate], int]] = [
        lambda child: beneath[child].bit_count(),
        lambda child: -uses[child],
        lambda child: -beneath[child].bit_count(),
    ]
    for limit, key in product(NODE_LIMITS, orders):
        with suppress(SolverError):
            return _built(top, key, limit)
    raise bdd_too_large()


def _built(top: _Gate, key: Callable[[_Gate], int], limit: int) -> tuple[list[Block], NodeTable]:
    """Build the diagram with the inputs of each gate sorted by a key."""
    from markovsd.rbd.structure.large_diagram import LargeDiagram

    def arranged(gate: _Gate) -> list[_Gate]:
        if not gate.inputs or isinstance(gate.block, Series | Parallel | KOutOfN):
            return sorted(gate.inputs, key=key)
        return in_order(gate.block, [[child] for child in gate.inputs])

    order = _below(top, arranged)
    variables = [gate for gate in order if not gate.inputs]
    diagram = LargeDiagram(len(variables), limit)
    functions = {variable: diagram.node(number) for number, variable in enumerate(variables)}
    for gate in order:
        if gate.inputs:
            inputs = [functions[child] for child in gate.inputs]
            functions[gate] = gate.block.structure(DiagramGates(diagram), inputs)
    return [variable.block for variable in variables], diagram.table(functions[top])
