"""The embedded chain of a state diagram, as a table."""

from typing import TYPE_CHECKING

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.errors import ModelError, quote
from markovsd.markov.chain import Chain
from markovsd.solvers.regenerative.embedded import EmbeddedChain
from markovsd.solvers.transient.problem import TOLERANCE

if TYPE_CHECKING:
    import pandas as pd

SOJOURN = "mean_sojourn"


def embedded_chain(chain: Chain) -> "pd.DataFrame":
    """Return the transition probabilities and the mean sojourn times of the regeneration states.

    A regeneration state is one that is entered with all its clocks starting afresh. These are the
    p_ij and the m_i of the regenerative-point technique.

    Parameters
    ----------
    chain : Chain
        Semi-Markov or Markov-regenerative. One with no clocks gives its jump chain.

    Returns
    -------
    pandas.DataFrame
        A row for each regeneration state. A column for each holds the probability that it is the
        next one, and ``mean_sojourn`` the mean time until then. That includes the time in other
        states, through which a clock keeps running. A state that is never left leads to itself,
        and has an infinite sojourn. States that take no time are left out.

    See Also
    --------
    Chain : A state diagram.
    steady_state : The probability of each state in the long run.

    References
    ----------
    Kulkarni (2017), "Modeling and Analysis of Stochastic Systems", 3rd ed., chapter 9.

    Examples
    --------
    >>> import networkx as nx
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("both", "one", rate=0.1)
    >>> graph.add_edge("one", "none", rate=0.1)
    >>> graph.add_edge("one", "both", time=2, clock="repair")
    >>> graph.add_edge("none", "one", time=2, clock="repair")
    >>> msd.embedded_chain(msd.Chain(graph, down="none")).round(4)  # doctest: +NORMALIZE_WHITESPACE
             both     one  mean_sojourn
    state
    both   0.0000  1.0000          10.0
    one    0.8187  0.1813           2.0
    """
    import pandas as pd

    if not isinstance(chain, Chain):
        advice = "for a block diagram, pass to_markov(system, clocks=True)"
        raise ModelError(f"embedded_chain takes a Chain, not {quote(chain)}; {advice}")
    process = chain.core.clocked
    with error_estimates.gathered() as noted, np.errstate(all="ignore"):
        found = EmbeddedChain(process, process.readings("up"), TOLERANCE)
    error_estimates.warn_if_inaccurate(TOLERANCE, *error_estimates.worst(noted)[:2])
    order = np.argsort(found.states)
    names = [chain.states[state] for state in found.states[order].tolist()]
    if SOJOURN in names:
        raise ModelError(f"a state is called {SOJOURN!r}, as the last column is; rename it")
    sojourns = np.where(found.is_absorbing, np.inf, found.durations)
    table = np.column_stack([found.ends.toarray()[:, order], sojourns])[order]
    index = pd.Index(names, name="state", tupleize_cols=False)
    return pd.DataFrame(table, index, pd.Index([*names, SOJOURN], tupleize_cols=False))
