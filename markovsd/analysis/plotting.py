"""Pictures of models and of their measures."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd.analysis.evaluation.chains import subsystem_chains
from markovsd.analysis.measures.first_failure import reliability
from markovsd.analysis.measures.models import AnyModel, checked
from markovsd.analysis.measures.query import answer_behind, measure_name, recorded
from markovsd.analysis.measures.up_and_down import mean_unavailability, unavailability
from markovsd.analysis.routes.route import has_clocks
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure.schedule import dates
from markovsd.stockflow.model import StockFlow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 400  # on a curve: enough to look smooth


def draw(model: AnyModel, ax: "Axes | None" = None, *, group: str | None = None) -> "Axes":
    """Draw a state diagram, a mission's phases, a block diagram or a stock-flow diagram.

    A picture is made to fit an A4 page. A long series wraps, identical units share one box, and
    then groups collapse to their names. A large chain is drawn in layers, with a key to its states.
    Down states are dark, and a node's ``pos`` is respected. An edge with a time is dashed, a
    regeneration state has a dot, and a vanishing state has a dotted border.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    ax : matplotlib Axes, optional
        By default a new figure, as large as the picture needs.
    group : str, optional
        Draw only this group of a block diagram. One with no name has a title such as
        ``"group 3"`` in the picture of the whole.

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    plot : A measure over time.
    report : An HTML page with the main results.

    Examples
    --------
    >>> ax = msd.draw(msd.example("standby-generator"))
    """
    from markovsd.plots import block_diagram, state_diagram, stock_flow_diagram

    if group is not None:
        return block_diagram.blocks(as_system(model), group).show(ax)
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

    A curve that is not exact has a band: its bounds, its estimated error or its 99 % interval.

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

    See Also
    --------
    draw : The diagram of a model.
    plot_pfd : The probability of failure on demand over time.
    explore : A notebook figure with a slider for each parameter.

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
    found = {
        str(name): with_band(partial(measure, variant, t=grid, **arguments))
        for name, variant in models.items()
    }
    return curves.banded(grid, found, label, log, ax)


def with_band(question: Callable[[], Any]) -> Floats:
    """Return a measure's values as a row, with rows of their lower and upper ends unless exact."""
    with recorded() as answers:
        found = np.asarray(question())
    answer = answer_behind(found, answers)
    if answer is None or answer.basis == "exact":
        return found[None]
    return np.array([found, answer.low, answer.high])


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

    See Also
    --------
    mean_unavailability : The mean unavailability over an interval, or PFDavg.
    ProofTest : A periodic test that finds hidden failures.
    plot : A measure over time.

    Examples
    --------
    >>> valve = msd.Unit("valve", failure=2e-6, test=msd.ProofTest(8760))
    >>> ax = msd.plot_pfd(valve, 3 * 8760)
    """
    from markovsd.plots import curves

    end = values.number(until, "until", "positive")
    times = around_jumps(checked(model), end, 10 * POINTS)
    down = with_band(partial(unavailability, model, times))
    return curves.saw_tooth(times, down, mean_unavailability(model, end), ax)


def around_jumps(model: Chain | Phased | System, until: float, points: int) -> Floats:
    """Return times that follow the saw-tooth of the unavailability."""
    jumps = np.concatenate([[0.0], _jumps(model, until), [until]])
    shares = np.linspace(0, 1 - 1e-9, max(3, points // len(jumps))) ** 2  # close after a jump
    shares[0] = 1e-9  # exactly on its date, a left-continuous test has not yet acted
    return np.asarray(jumps[:-1, None] + np.diff(jumps)[:, None] * shares).ravel()


def _jumps(model: Chain | Phased | System, until: float) -> Floats:
    """Return the times before `until` at which the unavailability may jump."""
    if has_clocks(model):  # whose cycles have no dates
        return np.zeros(0)
    if not isinstance(model, System):
        return model.process().boundaries(until)
    block = model.numeric.block
    times = [chain.process().boundaries(until) for chain in subsystem_chains(block).values()]
    schedules = (schedule for unit in block.all_units for schedule in dates(unit))
    times += [np.arange(schedule.first, until, schedule.interval) for schedule in schedules]
    return np.unique(np.concatenate([np.zeros(0), *times]))
