"""A block diagram's reliability as a formula in those of its units."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from markovsd._common.errors import ModelError, SolverError
from markovsd._common.text.notation import latex_text
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure import dependencies, functions
from markovsd.rbd.structure.bdd import FALSE, TRUE, Diagram

LONGEST_TERM = 70  # characters, beyond which a term gets a name of its own
MOST_NODES = 5000  # lines of an equation, beyond which nobody can read it


class Term(NamedTuple):
    """A piece of the formula, as text and as LaTeX."""

    text: str
    latex: str
    is_sum: bool = False

    @property
    def factor(self) -> "Term":
        """The term, in brackets if it is a sum."""
        return Term(f"({self.text})", f"({self.latex})") if self.is_sum else self

    @property
    def complement(self) -> "Term":
        """One minus the term."""
        return Term(f"1 - {self.factor.text}", f"1 - {self.factor.latex}", True)


@dataclass(frozen=True, repr=False)
class Equation:
    """The system's reliability, then that of each sub-block which it refers to.

    Attributes
    ----------
    text, latex : str

    See Also
    --------
    equation : The reliability as a formula in those of the units.

    Examples
    --------
    >>> msd.equation(msd.Series(msd.Unit("link", failure=0.1).copies(2))).text
    'R = R[link1] * R[link2]'
    """

    text: str
    latex: str

    def __repr__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex}\n$$"


def equation(model: Block | System) -> Equation:
    """Return the reliability as a formula in those of independent units.

    Long terms get names of their own. So does a standby or load-sharing group, whose
    reliability is an integral. For repaired units, read R as the availability.

    Parameters
    ----------
    model : block or System

    Returns
    -------
    Equation

    See Also
    --------
    formula : A measure as a symbolic expression.
    cut_sets : The minimal cut sets.

    Notes
    -----
    Independent blocks in series or in parallel give products. Any other structure is written by
    pivotal decomposition (Shannon's expansion).

    Examples
    --------
    >>> msd.equation(msd.Parallel(msd.Unit("fan", failure=0.1).copies(2)))
    R = 1 - (1 - R[fan1]) * (1 - R[fan2])
    """
    system = dependencies.with_causes_as_units(as_system(model).numeric)
    if system.demand is not None or dependencies.Dependencies(system).sets:
        raise ModelError("a demand or shared crews and causes leave no such formula; see to_markov")
    if system.suspend_when_down and system.block.recovers:
        raise ModelError("suspend_when_down leaves no such formula for repaired units")
    writer = _Writer(dependencies.Dependencies(system))
    lines = [(Term("R", "R"), writer.term(system.block)), *reversed(writer.definitions)]
    text = "\n".join(f"{name.text} = {term.text}" for name, term in lines)
    latex = " \\\\\n".join(f"{name.latex} &= {term.latex}" for name, term in lines)
    return Equation(text, f"\\begin{{aligned}}\n{latex}\n\\end{{aligned}}")


def _product(terms: list[Term]) -> Term:
    if len(terms) == 1:
        return terms[0]
    factors = [term.factor for term in terms]
    return Term(" * ".join(f.text for f in factors), r"\,".join(f.latex for f in factors))


class _Writer:
    """Writes terms, and gathers the definitions of those that get a name."""

    def __init__(self, links: dependencies.Dependencies) -> None:
        self.links, self.numbers = links, count(1)
        self.definitions: list[tuple[Term, Term]] = []

    def named(self, term: Term) -> Term:
        number = next(self.numbers)
        self.definitions.append((Term(f"R{number}", f"R_{{({number})}}"), term))
        return self.definitions[-1][0]

    def short(self, term: Term) -> Term:
        return term if len(term.text) <= LONGEST_TERM else self.named(term)

    def term(self, block: Block) -> Term:
        """Return a block's reliability: a product where that is exact, or else an expansion."""
        if not block.members:
            return Term(f"R[{block.title}]", f"R_{{{latex_text(block.title)}}}")
        if block.has_state:
            words = f"reliability of {block.outline()}"
            return self.named(Term(words, latex_text(words)))
        apart = len(self.links.clusters(block.members)) == len(block.members)
        if apart and (block.in_series or block.in_parallel):
            members = [self.short(self.term(member)) for member in block.members]
            if block.in_series:
                return _product(members)
            return _product([member.complement for member in members]).complement
        return self.by_expansion(block)

    def by_expansion(self, whole: Block) -> Term:
        variables = self.links.variables(whole)
        if variables is None:
            raise ModelError("a unit is both in and outside a standby or load-sharing group")
        terms = [self.named(self.term(b)) if b.members else self.term(b) for b in variables]
        return _expanded(*functions.diagram_of(whole, variables), terms, self.short)


def _expanded(
    diagram: Diagram, root: int, terms: list[Term], short: Callable[[Term], Term]
) -> Term:
    """Write Shannon's expansion about each variable in turn."""
    nodes = diagram.beneath([root])
    if len(nodes) > MOST_NODES:
        raise SolverError(f"the equation would have {len(nodes):,} lines")
    written = {TRUE: Term("1", "1")}
    for node in nodes:
        variable, high, low = diagram.nodes[node]
        factor = terms[variable]
        term = _product([factor] if high == TRUE else [factor, written[high]])
        if low != FALSE:
            other = _product([factor.complement, written[low]])
            term = Term(f"{term.text} + {other.text}", f"{term.latex} + {other.latex}", True)
        written[node] = term if node == root else short(term)
    return written[root]
