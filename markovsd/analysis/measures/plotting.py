"""Pictures of models and of their measures."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, quote
from markovsd.analysis.measures.first_failure import reliability
from markovsd.analysis.measures.models import AnyModel, checked
from markovsd.analysis.measures.up_and_down import mean_unavailability, unavailability
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.schedule import dates
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem
from markovsd.stockflow.model import StockFlow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 400


def draw(model: AnyModel, ax: "Axes | None" = None) -> "Axes":
    """Draw a state diagram, a mission's phases, a block diagram or a stock-flow diagram.

    Down states are dark. A node's ``pos`` is respected; Graphviz places the rest.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    ax : matplotlib Axes, optional
        By default a new figure, as large as the picture needs.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = msd.draw(msd.example("standby-generator"))
    """
    from markovsd.plots import block_diagram, state_diagram, stock_flow_diagram

    if isinstance(model, StockFlow):
        return stock_flow_diagram.stocks_and_flows(model).show(ax)
    model = checked(model)
    if isinstance(model, Chain):
        return state_diagram.states(model).show(ax)
    if isinstance(model, Phased):
        return state_diagram.phases(model).show(ax)
    return block_diagram.blocks(model).show(ax)


def plot(
    model: AnyModel | Mapping[str, AnyModel],
    times: Any,
    measure: Callable[..., Any] = reliability,
    *,
    log: bool = False,
    ax: "Axes | None" = None,
    **arguments: Any,
) -> "Axes":
    """Plot a measure over time, for one model or for several.

    Parameters
    ----------
    model : a model, or ``{name: model}``
    times : float or array
        A single time means from zero to there.
    measure : function
        Such as `reliability`, `density`, `hazard` or `unavailability`.
    log : bool
        Use a log scale for the measure.
    ax : matplotlib Axes, optional
    **arguments
        For the measure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> msd.plot(msd.example("bridge"), 3000, msd.hazard).get_ylabel()
    'hazard'
    """
    from markovsd.plots import curves

    grid = values.times_array(times)
    grid = grid.ravel() if grid.ndim else np.linspace(0, grid, POINTS + 1)
    label = measure_name(measure).replace("_", " ")
    models = model if isinstance(model, Mapping) else {label: model}
    series = {str(name): measure(own, t=grid, **arguments) for name, own in models.items()}
    return curves.lines(grid, series, label, log, ax)


def plot_pfd(model: AnyModel, until: float, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the saw-tooth of the unavailability, with its mean and the SIL bands.

    The bands are those of IEC 61508 for low demand.

    Parameters
    ----------
    model : Chain, Phased, block or System
    until : float
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> valve = msd.Unit("valve", failure=2e-6, test=msd.ProofTest(8760))
    >>> ax = msd.plot_pfd(valve, 3 * 8760)
    """
    from markovsd.plots import curves

    end = values.number(until, "until", "positive")
    jumps = np.concatenate([[0.0], _jumps(checked(model), end), [end]])
    shares = np.linspace(0, 1 - 1e-9, max(3, 10 * POINTS // len(jumps))) ** 2  # close after a jump
    times = (jumps[:-1, None] + np.diff(jumps)[:, None] * shares).ravel()
    return curves.saw_tooth(
        times, unavailability(model, times), mean_unavailability(model, end), ax
    )


def _jumps(model: Chain | Phased | System, until: float) -> Floats:
    """Return the times before `until` at which the unavailability may jump."""
    if not isinstance(model, System):
        return model.process().boundaries(until)
    times = [np.zeros(0)]
    for leaf in model.numeric.units.values():
        if isinstance(leaf, Subsystem):
            times.append(leaf.chain.process().boundaries(until))
        for first, interval, _, _ in (own for unit in leaf.own_units for own in dates(unit)):
            times.append(np.arange(first, until, interval))
    return np.unique(np.concatenate(times))


def measure_name(measure: object) -> str:
    """Check that a measure is a function, and return a name for its axis or column."""
    if not callable(measure):
        raise ModelError(f"a measure is a function such as msd.reliability, not {quote(measure)}")
    name = getattr(getattr(measure, "func", measure), "__name__", "")
    return name if name.isidentifier() else "value"
