"""What a system delivers, and what it leaves unserved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd.analysis.routes import fit_errors
from markovsd.analysis.routes.choice import ask_diagram, options_of, over_time
from markovsd.analysis.routes.modular import DiagramRoute
from markovsd.markov.chain import Chain
from markovsd.rbd.combinatorial import integrals, ugf
from markovsd.rbd.combinatorial.basic_modules import Output
from markovsd.rbd.combinatorial.modules import Module
from markovsd.rbd.model.blocks import Block, Subsystem
from markovsd.rbd.model.levels import SLACK
from markovsd.rbd.model.system import Demand, System, as_system
from markovsd.solvers.transient.problem import TOLERANCE, Options

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Capacity:
    """The distribution of what a system delivers.

    Attributes
    ----------
    levels : array
        In increasing order.
    probabilities : array
        By level; for several times, by time and level.
    times : array or None

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> msd.capacity(pumps)
    <Capacity: 3 levels from 0 to 100, mean 90>
    """

    levels: Floats
    probabilities: Floats
    times: Floats | None

    @property
    def mean(self) -> Any:
        """The expected capacity."""
        mean = self.probabilities @ self.levels
        return mean if mean.ndim else float(mean)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each level, with a column for each time if there are several."""
        import pandas as pd

        several = self.times is not None and self.times.ndim
        columns = pd.Index(self.times, name="t") if several else ["probability"]
        return pd.DataFrame(self.probabilities.T, pd.Index(self.levels, name="capacity"), columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the chance of delivering at least each level."""
        from markovsd.plots import charts

        at_least = np.atleast_2d(self.probabilities)[:, ::-1].cumsum(axis=1)[:, ::-1]
        names = ["long run"] if self.times is None else [f"t = {t:g}" for t in self.times.ravel()]
        return charts.exceedance(self.levels, dict(zip(names, at_least, strict=True)), ax)

    def __repr__(self) -> str:
        mean = f", mean {self.mean:g}" if self.probabilities.ndim == 1 else ""
        span = f"from {self.levels[0]:g} to {self.levels[-1]:g}"
        return f"<Capacity: {len(self.levels):,} levels {span}{mean}>"


def capacity(
    system: Block | System | Chain,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Capacity:
    """Return the distribution of a system's capacity, by the universal generating function.

    Parameters
    ----------
    system : block or System, or a Chain with a reward ``"capacity"``
    t : float or array, optional
        By default the long run.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    Capacity

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> msd.capacity(pumps).probabilities.round(2)
    array([0.01, 0.18, 0.81])
    """
    whole = as_system(Subsystem("chain", system) if isinstance(system, Chain) else system)
    times = None if t is None else values.times_array(t, "t")
    options = options_of(method, dt, tolerance)
    levels = np.zeros(0)

    def question(route: DiagramRoute) -> Floats:
        nonlocal levels
        part = route.delivery("steady_state" if times is None else "transient")
        levels = _output(part, np.zeros(1)).levels
        return _read(part, lambda t: _output(part, t).probabilities.T, times, False, route)

    probabilities = ask_diagram(whole, question, options)
    possible = probabilities.any(axis=0)
    single = times is None or not times.ndim
    return Capacity(
        levels[possible],
        probabilities[0, possible] if single else probabilities[:, possible],
        times,
    )


def unserved_demand(
    system: System,
    t: Any = None,
    *,
    method: str = "auto",
    dt: float | None = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """Return the expected shortfall of the capacity below the demand.

    Times the length of the period, it is the expected energy not served.

    Parameters
    ----------
    system : System
        With a demand.
    t : float or array, optional
        By default the long run.
    method, dt, tolerance
        As in `solve`. Naming a method turns a block diagram into one chain.

    Returns
    -------
    float or array

    Examples
    --------
    >>> pumps = msd.Parallel(msd.Unit("pump", reliability=0.9, capacity=50).copies(2))
    >>> round(msd.unserved_demand(msd.System(pumps, demand=80)), 6)
    6.2
    """
    whole, options = as_system(system), options_of(method, dt, tolerance)
    demand = whole.numeric.demand
    if demand is None:
        raise ModelError("there is no demand; give System(block, demand=...)")

    def mean(times: Floats | None) -> Floats:
        if not whole.suspend_when_down:
            return mean_of_capacity(whole, partial(_shortfall, demand), times, options)
        # Each level suspends the system in its own way.
        levels, weights = demand.distinct_levels
        systems = (whole.replace(demand=level) for level in levels)
        each = [mean_of_capacity(s, partial(_shortfall, s.demand), times, options) for s in systems]
        return np.asarray(weights @ each)

    return mean(None).item() if t is None else over_time(t, mean)


def _shortfall(demand: Demand, capacities: Floats) -> Floats:
    wanted = np.array(demand.levels)
    gaps = (np.where(wanted * (1 - SLACK) > level, wanted - level, 0.0) for level in capacities)
    return np.array([gap @ demand.weights for gap in gaps])


def mean_of_capacity(
    system: System,
    worth: Callable[[Floats], Floats],
    times: Floats | None,
    options: Options,
    accumulate: bool = False,
) -> Floats:
    """Return the expectation of a function of the capacity, at times or in the long run."""

    def question(route: DiagramRoute) -> Floats:
        part = route.delivery("steady_state" if times is None else "transient")
        worths = worth(_output(part, np.zeros(1)).levels)[:, None]
        return _read(
            part, lambda t: _output(part, t).probabilities.T @ worths, times, accumulate, route
        )

    return ask_diagram(system, question, options)[:, 0]


def _output(part: Module, times: Floats) -> Output:
    return ugf.collected(*ugf.output(part, lambda atom: atom.output(times)))


def _read(
    part: Module,
    function: integrals.Function,
    times: Floats | None,
    accumulate: bool,
    route: DiagramRoute,
) -> Floats:
    if times is None:
        return integrals.steady_state_mean(part, function, route.options.tolerance)[None]
    if accumulate:
        fit_errors.note_in_totals(route.expansion, times)
        return integrals.totals(part, function, times, route.options.tolerance)
    fit_errors.note_at_times(route.expansion, len(route.system.units), times.ravel(), None)
    return function(times.ravel())
