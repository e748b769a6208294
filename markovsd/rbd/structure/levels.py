"""Capacities and demands, compared as the decimals that they were written as."""

import numpy as np

from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError
from markovsd.rbd.model.system import System

SLACK = 1e-11  # relative, so that 0.1 + 0.7 meets 0.8


def meets(capacity: Floats, demand: Floats | float) -> Mask:
    """Return where a capacity is enough."""
    return np.asarray(capacity >= demand * (1 - SLACK))


def rounded(capacities: Floats) -> Floats:
    """Round to 13 digits, so that sums taken in different orders give the same level."""
    real = np.isfinite(capacities) & (capacities > 0)
    digits = 12 - np.floor(np.log10(np.where(real, capacities, 1.0)))
    up, down = 10.0 ** np.clip(digits, 0, 300), 10.0 ** np.maximum(-digits, 0)
    return np.asarray(np.round(capacities * up / down) * down / up)


def one_demand(system: System) -> None:
    """Reject several levels of demand, where each state must be either up or down."""
    if system.demand is not None and len(set(system.demand.levels)) > 1:
        raise ModelError(
            "a state is up or down against one demand level, but there are several; "
            "take them one at a time with system.replace(demand=level)"
        )
