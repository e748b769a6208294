"""Check the model that a user gives, and convert it to a chain where every state is needed."""

from typing import TypeAlias

import networkx as nx

from markovsd._common.errors import AccuracyWarning, ModelError, held_warnings, located, quote, warn
from markovsd.distributions.lifetimes import Lifetime
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.statespace.conversion import to_markov
from markovsd.rbd.statespace.exploration import TooManyStates
from markovsd.stockflow.linear import chain_of
from markovsd.stockflow.model import StockFlow

AnyModel: TypeAlias = Chain | Phased | Block | System | Lifetime | StockFlow
CheckedModel: TypeAlias = Chain | Phased | System | StockFlow


MAX_STATES = 5_000  # that a finer phase-type fit may bring, when every state is to be shown


def checked(model: object) -> Chain | Phased | System:
    """Return the model, with a bare block or lifetime as its System, and stocks as a chain."""
    if isinstance(model, StockFlow):
        with located("only a chain has this measure; use solve"):
            return chain_of(model)
    if isinstance(model, Chain | Phased):
        return model
    if not isinstance(model, Block | System | Lifetime):
        hint = "; open a file with load(path)" if isinstance(model, str) else ""
        if isinstance(model, nx.Graph):
            hint = "; wrap the graph in Chain(graph)"
        raise ModelError(f"a model is a Chain, a Phased or a block, not {quote(model)}{hint}")
    return as_system(model)


def checked_or_stock_flow(model: object) -> CheckedModel:
    """Check a model as `checked` does, but leave a stock-flow model as it is."""
    return model if isinstance(model, StockFlow) else checked(model)


def as_markov(model: AnyModel, absorbing: bool = False) -> Chain | Phased:
    """Convert a block diagram to a chain, with as many phases as fit within `MAX_STATES`."""
    model = checked(model)
    if not isinstance(model, System):
        return model
    with held_warnings() as held:
        markov: Chain | Phased = to_markov(model, absorbing=absorbing, phases=2)
    fitted = any(isinstance(warning, AccuracyWarning) for warning in held)
    for phases in (4, 8, 16) if fitted else ():
        try:
            with held_warnings() as latest:
                markov = to_markov(model, absorbing=absorbing, phases=phases, max_states=MAX_STATES)
        except TooManyStates:
            break
        held = latest
    for warning in held:
        warn(warning)
    return markov
